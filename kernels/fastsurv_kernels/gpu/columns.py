"""Permuted or candidate columns on the device, and their scores against a fitted model."""

import numpy as np

from fastsurv_kernels.cox.backend import ColumnScores
from fastsurv_kernels.cox.data import CoxData
from fastsurv_kernels.cox.derived_data import ExtraColumns
from fastsurv_kernels.cox.likelihood import Likelihood
from fastsurv_kernels.gpu.approximate import TimeSums, own_weights
from fastsurv_kernels.gpu.device import DeviceArray
from fastsurv_kernels.gpu.likelihood import DeviceLikelihood
from fastsurv_kernels.gpu.resident import ResidentRows
from fastsurv_kernels.gpu.sums import column_sums
from fastsurv_kernels.rows.draws import LONGEST_SHUFFLE, Permutations
from fastsurv_kernels.runtime.arrays import NO_INTS, Array, Floats, Ints
from fastsurv_kernels.runtime.threads import run_tasks


def _arrange_on_host(plan: Permutations, part: slice) -> Ints:
    """(units, R)"""
    arranged = np.empty((part.stop - part.start, len(plan.labels)), np.int32)

    def task(k: int) -> None:
        arranged[k] = plan.arrange(slice(part.start + k, part.start + k + 1))[0]

    run_tasks(task, len(arranged))
    return arranged.T


class DeviceColumns(ExtraColumns):
    """Columns from the host are copied up. Permuted ones are made here, and never come down."""

    def __init__(self, rows: ResidentRows, data: CoxData, kept: Array, count: int) -> None:
        super().__init__(data, kept, count)
        self._rows, self.z = rows, rows.device.full(0.0, rows.n, len(kept) + count)
        self._plan: tuple[Permutations, list[DeviceArray]] | None = None
        self._place(0, len(kept))

    def likelihood(self, ties: str) -> Likelihood:
        return DeviceLikelihood(self._rows, self.z, ties)

    def replace(self, block: Floats, position: Ints = NO_INTS) -> bool:
        finite = super().replace(block, position)
        if finite:
            self._place(self._first, block.shape[1])
        return finite

    def permute(self, plan: Permutations, part: slice) -> None:
        device, (n, step), R = self._rows.device, self.z.shape, part.stop - part.start
        if self._plan is None or self._plan[0] is not plan:
            arrays = plan.offsets, plan.labels, plan.unit, plan.fitted, plan.residuals
            self._plan = plan, [device.upload(array) for array in arrays]
        offsets, labels, *columns = self._plan[1]
        if len(plan.totals) or np.diff(plan.offsets).max() > LONGEST_SHUFFLE:
            arranged = device.upload(_arrange_on_host(plan, part))
        else:
            arranged, groups = device.empty(len(labels), R, dtype=np.int32), len(offsets) - 1
            device.launch(
                "shuffle_labels", groups * R,
                plan.seed, part.start, offsets, labels, groups, R, arranged,
            )  # fmt: skip
        q, n_labels = plan.residuals.shape
        device.launch(
            "write_permuted", n * R * q,
            arranged, *columns, n, n_labels, R, q, self._first, step, self.z,
        )  # fmt: skip
        self._set_reach(np.tile(plan.reach, R))

    def _place(self, first: int, count: int) -> None:
        device, (n, step) = self._rows.device, self.z.shape
        if count:
            block = device.upload(self.data.covariates.matrix[:, first : first + count])
            device.launch("place_columns", n * count, block, n, count, first, step, self.z)


class DeviceScorer:
    """See `Scorer`. With a new column's coefficient at zero, the risk scores are the model's."""

    def __init__(self, rows: ResidentRows, z: DeviceArray, efron: bool, beta: Floats) -> None:
        self._rows, self._weights, self._p = rows, own_weights(rows, efron), len(beta)
        self._risks = rows.risks(z, beta[None] if len(beta) else np.zeros((1, 1)), rows.weight)
        sums = TimeSums(rows, self._weights, self._risks, z)
        self._expected, self._residual, _ = sums.row_terms()
        self._compensators = sums.compensators(True)
        own = DeviceLikelihood(rows, z, "efron" if efron else "breslow").evaluate(beta)
        _, self.own_score, self.own_information, self.own_magnitude = own

    def scores(self, columns: ExtraColumns) -> ColumnScores:
        assert isinstance(columns, DeviceColumns)
        device, new = self._rows.device, columns.z
        means = TimeSums(self._rows, self._weights, self._risks, new).mean_rows()[0]
        magnitude = column_sums(device, new, self._expected, squared=True)
        return ColumnScores(
            device.matmul(self._residual.T, new).get()[0],
            magnitude - column_sums(device, means, squared=True),
            magnitude,
            device.matmul(new.T, self._compensators).get()[:, 1 : 1 + self._p],
        )
