"""The `Backend` that runs on a CUDA device."""

from functools import cached_property

from fastsurv_kernels.cox.backend import Fitter, Scorer
from fastsurv_kernels.cox.data import CoxData
from fastsurv_kernels.cox.derived_data import ExtraColumns
from fastsurv_kernels.cox.likelihood import Likelihood
from fastsurv_kernels.gpu.columns import DeviceColumns, DeviceScorer
from fastsurv_kernels.gpu.device import Device, DeviceArray
from fastsurv_kernels.gpu.likelihood import DeviceLikelihood
from fastsurv_kernels.gpu.replicates import DeviceFitter
from fastsurv_kernels.gpu.resident import ResidentRows
from fastsurv_kernels.gpu.sums import GRAM_VALUES
from fastsurv_kernels.rows.draws import Draws
from fastsurv_kernels.runtime.arrays import Array, Floats

# Beyond these, a batch keeps the device no busier.
_MOST_REPLICATES = 1024
_MOST_VALUES = 1 << 26


class _Resident:
    def __init__(self, device: Device, data: CoxData) -> None:
        self.data, self.rows = data, ResidentRows(device, data)

    @cached_property
    def z(self) -> DeviceArray:
        device, covariates = self.rows.device, self.data.covariates
        return (
            device.upload(covariates.matrix) if covariates.p else device.full(0.0, covariates.n, 1)
        )


class GpuBackend:
    """Serves one job. Its data stay on the device until the job lets go of this."""

    name = "gpu"
    threaded = False

    def __init__(self, device: Device) -> None:
        self.device = device
        self._latest: _Resident | None = None

    def likelihood(self, data: CoxData, ties: str, one_of_many: bool = False) -> Likelihood:
        resident = self._resident(data)
        return DeviceLikelihood(resident.rows, resident.z, ties)

    def fitter(self, data: CoxData, draws: Draws, efron: bool, start: Floats) -> Fitter:
        resident = self._resident(data)
        return DeviceFitter(resident.rows, resident.z, draws, efron, start)

    def columns(self, data: CoxData, kept: Array, count: int) -> ExtraColumns:
        return DeviceColumns(self._resident(data).rows, data, kept, count)

    def scorer(self, data: CoxData, efron: bool, beta: Floats) -> Scorer:
        resident = self._resident(data)
        return DeviceScorer(resident.rows, resident.z, efron, beta)

    def most_at_once(self, data: CoxData, columns_each: int) -> int:
        resident, n, m = self._resident(data), data.covariates.n, len(data.failures)
        # The model's own columns go up first, so that they count as used.
        weighted_copy, cells = min(n * resident.z.shape[1], GRAM_VALUES), resident.rows.n_cells
        values = 8 * n + 12 * m + (1 + columns_each) * (3 * cells + 8 * m + n // 8)
        values += 3 * columns_each**2
        # The host holds several p × p matrices for each replicate.
        most = _MOST_VALUES // (n + 8 * columns_each**2)
        free = self.device.free_bytes() // 8 - weighted_copy
        return int(max(min(free // (2 * values), most, _MOST_REPLICATES), 1))

    def _resident(self, data: CoxData) -> _Resident:
        if self._latest is None or self._latest.data is not data:
            self._latest = None  # Frees the device before the next data set goes up.
            self._latest = _Resident(self.device, data)
        return self._latest
