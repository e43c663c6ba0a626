"""The same indexed rows with some of their columns, or with others."""

import numpy as np

from fastsurv_kernels.cox.data import CoxData
from fastsurv_kernels.rows.chunks import chunk_size
from fastsurv_kernels.rows.covariates import Covariates, flat_size, zero_covariates
from fastsurv_kernels.runtime.arrays import NO_FLOATS, Array, Floats
from fastsurv_kernels.runtime.jit import keep_small, kernel
from fastsurv_kernels.runtime.simd import get, put
from fastsurv_kernels.runtime.threads import run_tasks


def take_columns(data: CoxData, columns: Array, buffer: Floats = NO_FLOATS) -> CoxData:
    """A copy of the given columns, made in `buffer` if that is large enough."""
    z, n, p, centre, scale, reach = data.covariates
    k, columns = len(columns), columns.astype(np.intp)
    length = flat_size(n, k)
    flat = buffer[:length] if len(buffer) >= length else np.empty(length)
    flat[n * k :] = 0.0
    size = chunk_size(n, k)

    def task(chunk: int) -> None:
        first = chunk * size
        _gather(z[first * p :], p, min(size, n - first), columns, flat[first * k :])

    run_tasks(task, -(-n // size) if k else 0)
    taken = Covariates(flat, n, k, centre[columns], scale[columns], reach[columns])
    return data._replace(covariates=taken)


def with_matrix(data: CoxData, matrix: Floats) -> CoxData:
    """With the columns of matrix (n, k), whose rows are sorted already, as they stand."""
    n, k = matrix.shape
    reach = np.abs(matrix).max(axis=0)
    covariates = zero_covariates(n, k)._replace(reach=reach)
    covariates.matrix[:] = matrix
    return data._replace(covariates=covariates)


@kernel
def _gather(z: Floats, p: int, n: int, columns: Array, out: Floats) -> None:
    """out (n · k,) = the columns (k,) of z (n · p,)."""
    keep_small()
    k = len(columns)
    for i in range(n):
        for j in range(k):
            put(out, i * k + j, get(z, i * p + get(columns, j)))
