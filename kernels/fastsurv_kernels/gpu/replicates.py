"""Fit a batch of bootstrap replicates side by side, starting from the full data's estimate."""

from functools import cached_property

import numpy as np

from fastsurv_kernels.gpu.approximate import Weights, evaluate_weightings
from fastsurv_kernels.gpu.device import DeviceArray
from fastsurv_kernels.gpu.resident import ResidentRows
from fastsurv_kernels.gpu.sums import column_sums
from fastsurv_kernels.rows.draws import Draws
from fastsurv_kernels.runtime import newton
from fastsurv_kernels.runtime.arrays import Floats


class DeviceFitter:
    """See `Fitter`. Each replicate has its own search on the host, and they share evaluations."""

    def __init__(
        self, rows: ResidentRows, z: DeviceArray, draws: Draws, efron: bool, start: Floats
    ) -> None:
        self._rows, self._z, self._draws, self._efron, self._start = rows, z, draws, efron, start
        self._unit = rows.device.upload(draws.how.unit)
        self._weight, self._people = map(rows.device.upload, (draws.how.weight, draws.how.people))

    def fit(self, part: slice) -> Floats:
        count, p = part.stop - part.start, len(self._start)
        weights, noise = self._weights(part)
        tables, states = (
            np.zeros((count, newton.table_rows(p), p)),
            np.zeros((count, newton.SCALARS)),
        )
        tables[:, newton.TRIAL], states[:, newton.APPROXIMATE] = self._start, newton.ESTIMATE_ONLY
        needs = np.where(noise > 0, newton.NEED_INFORMATION, newton.FINISHED)
        limits = newton.REPLICATE_ITERATIONS, newton.REPLICATE_TOLERANCE
        while len(running := np.flatnonzero(needs != newton.FINISHED)):
            exact = needs == newton.NEED_INFORMATION
            with np.errstate(all="ignore"):
                evaluations = evaluate_weightings(
                    self._rows, self._z, weights, tables[:, newton.TRIAL], bool(exact.any())
                )
            for k in running.tolist():
                needs[k] = newton.advance(
                    *evaluations[k], bool(exact[k]), self._rows.data.covariates.reach, noise[k],
                    *limits, tables[k], states[k],
                )  # fmt: skip
        clean = [
            newton.is_clean(*search, newton.REPLICATE_PRECISION)
            for search in zip(tables, states, strict=True)
        ]
        return np.where(np.array(clean)[:, None], tables[:, newton.BETA], np.nan)

    def _weights(self, part: slice) -> tuple[Weights, Floats]:
        """With each replicate's negligible gain, or zero if it has no events."""
        rows, device, R = self._rows, self._rows.device, part.stop - part.start
        multipliers, weight = self._multipliers(part), device.empty(rows.n, R)
        device.launch(
            "reweigh_rows", rows.n * R, multipliers, self._unit, self._weight, rows.n, R, weight
        )
        tied, of_failures = device.empty(rows.m, R), device.empty(rows.m, R)
        device.launch(
            "count_failures", rows.m * R,
            multipliers, self._unit, weight, self._people, self._draws.how.repeats,
            rows.first_failure, rows.end, rows.m, R, tied, of_failures,
        )  # fmt: skip
        totals = zip(column_sums(device, of_failures), column_sums(device, tied), strict=True)
        noise = [
            newton.negligible_gain(total, events) if events else 0.0 for total, events in totals
        ]
        return Weights(weight, tied if self._efron else None, of_failures), np.array(noise)

    def _multipliers(self, part: slice) -> DeviceArray:
        """(units, R)"""
        device, draws, R = self._rows.device, self._draws, part.stop - part.start
        if not draws.are_plain:
            return device.upload(draws.multipliers(part).T)
        offsets, group = self._groups
        counts = device.full(0.0, len(group), R)
        device.launch(
            "draw_counts", len(group) * R,
            draws.seed, part.start, offsets, group, len(group), R, counts,
        )  # fmt: skip
        return counts

    @cached_property
    def _groups(self) -> tuple[DeviceArray, DeviceArray]:
        device, sizes = self._rows.device, np.diff(self._draws.offsets)
        group = np.repeat(np.arange(len(sizes)), sizes)
        return device.upload(self._draws.offsets), device.upload(group)
