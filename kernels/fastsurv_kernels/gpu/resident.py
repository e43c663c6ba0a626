"""A data set's rows on the device, and the sums between them and its event times."""

from typing import NamedTuple

from fastsurv_kernels.cox.data import CoxData
from fastsurv_kernels.gpu.cells import plan_cells
from fastsurv_kernels.gpu.device import Device, DeviceArray
from fastsurv_kernels.gpu.sums import Records, Segments, new_records, running_sums
from fastsurv_kernels.runtime.arrays import Floats


class Risks(NamedTuple):
    eta: DeviceArray
    """(n, R)"""
    scores: Records
    """Each row's weight times exp(η)."""


class ResidentRows:
    """All of a `CoxData` but its covariates. Those are passed as z (n, p), or None for none."""

    def __init__(self, device: Device, data: CoxData) -> None:
        sets, cells = data.sets, plan_cells(data.sets)
        self.device, self.data = device, data
        self.n, self.m, self.n_cells = len(sets.slot), len(sets.end), len(cells.run)
        self.slot, self.first_failure, self.end = map(device.upload, sets[:3])
        self.tied, self.failure_weight = map(device.upload, (data.failures, data.failure_weight))
        self.weight, self.offset = device.optional(data.weight), device.optional(data.offset)
        self._failures = Segments(device, sets.first_failure, sets.end)
        self._cells, self._run = Segments(device, *cells.rows), device.upload(cells.run)
        self._left, self._right = device.upload(cells.left), device.optional(cells.right)
        self._times = cells.times and Segments(device, *cells.times)
        self._covering = cells.covering and Segments(device, *cells.covering)

    def risks(
        self, z: DeviceArray, beta: Floats, weight: DeviceArray | None, powers: bool = False
    ) -> Risks:
        """For each row of beta (R, p). See risk_scores in cuda/cox.cu."""
        device, n, R = self.device, self.n, len(beta)
        eta, scores = device.matmul(z, device.upload(beta.T)), new_records(device, n, R, 1)
        device.launch("risk_scores", n * R, self.offset, weight, powers, n, R, eta, *scores)
        return Risks(eta, scores)

    def over_survivors(self, scores: Records, z: DeviceArray | None) -> Records:
        """(m, R, 1 + p) Σ r [1, z] over those who survive each event time."""
        cells = running_sums(self.device, self._cells.sum(scores, z), self._run, reverse=False)
        return self._covering.sum(cells) if self._covering else cells

    def over_failures(self, scores: Records, z: DeviceArray | None) -> Records:
        return self._failures.sum(scores, z)

    def over_times(
        self,
        scores: Records,
        survived: Records,
        failed: Records | None,
        z: DeviceArray | None = None,
    ) -> DeviceArray:
        """(n, R · C) each row's Σ r [h, h z - k] over the event times at which it is at risk.

        [h, k] comes from `survived` (m, R, C), or at the row's own failure from `failed`.
        """
        device, n, (_, R, C) = self.device, self.n, survived.values.shape
        cells = self._times.sum(survived) if self._times else survived
        cells, out = running_sums(device, cells, self._run, reverse=True), device.empty(n, R * C)
        device.launch(
            "compensators", n * R * C,
            self._left, self._right, *cells, self.slot, *(failed or (None, None)), *scores,
            z, n, R, C, out,
        )  # fmt: skip
        return out
