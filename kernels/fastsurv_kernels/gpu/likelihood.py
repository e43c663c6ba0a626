"""The GPU backend's partial likelihoods."""

import numpy as np

from fastsurv_kernels.cox.likelihood import NO_SPLIT_BY_ROW, is_wide
from fastsurv_kernels.gpu.approximate import evaluate_weightings, own_weights, score_variance
from fastsurv_kernels.gpu.device import DeviceArray
from fastsurv_kernels.gpu.resident import ResidentRows
from fastsurv_kernels.gpu.tied import TiedTimes
from fastsurv_kernels.runtime.arrays import Floats, Ints
from fastsurv_kernels.runtime.objective import Evaluation


class DeviceLikelihood:
    """See `Likelihood`. A model with no columns has a column of zeros in z, and ignores it."""

    def __init__(self, rows: ResidentRows, z: DeviceArray, ties: str) -> None:
        self._rows, self._z, self._weights = rows, z, own_weights(rows, ties == "efron")
        exact = ties in ("exact", "discrete") and rows.data.has_ties
        self._tied = TiedTimes(rows, ties == "discrete") if exact else None

    @property
    def information_is_costly(self) -> bool:
        return self._tied is None and is_wide(*self._z.shape)

    def evaluate(self, beta: Floats, information: bool = True) -> Evaluation:
        p, beta = len(beta), beta if len(beta) else np.zeros(1)
        # The device does not warn of a trial step that overflows, and the host need not either.
        with np.errstate(all="ignore"):
            if self._tied:
                result = self._tied.evaluate(self._z, beta)
            else:
                (result,) = evaluate_weightings(
                    self._rows, self._z, self._weights, beta[None], information
                )
        return result if p else Evaluation(result.loglik, beta[:0], np.empty((0, 0)), beta[:0])

    def score_variance(self, beta: Floats, cluster: Ints | None, n_clusters: int) -> Floats:
        if self._tied:
            raise NotImplementedError(NO_SPLIT_BY_ROW)
        if not len(beta):
            return np.empty((0, 0))
        return score_variance(self._rows, self._z, self._weights, beta, cluster, n_clusters)
