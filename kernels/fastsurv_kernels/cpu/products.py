"""Matrix products on our own threads, so that results do not depend on how BLAS is set up."""

import numpy as np

from fastsurv_kernels.arrays import Floats
from fastsurv_kernels.covariates import Covariates
from fastsurv_kernels.cpu.chunks import chunk_size
from fastsurv_kernels.cpu.gram import BLOCK, PANEL, add_gram, aligned_zeros, packed_size
from fastsurv_kernels.cpu.simd import LANES, get, put
from fastsurv_kernels.cpu.vector_math import add_scaled, dot, padded
from fastsurv_kernels.jit import kernel
from fastsurv_kernels.threads import run_tasks


def linear_predictor(covariates: Covariates, beta: Floats) -> Floats:
    """(n,) z β."""
    eta = np.empty(covariates.n)
    _row_products(covariates.flat, np.array(beta), eta)
    return eta


def weighted_sum(covariates: Covariates, weight: Floats) -> Floats:
    """(p,) Σ weight · z."""
    sums = np.zeros(covariates.p)
    _add_rows(covariates.flat, weight, np.empty(covariates.p), sums)
    return sums


def weighted_gram(rows: Floats, weight: Floats, first_column: int = 0) -> Floats:
    """(p, p) Σ weight · x xᵀ, for weight (n,) >= 0 and x = rows[:, first_column:]."""
    n, p = len(rows), rows.shape[1] - first_column
    size, width = chunk_size(n, p), padded(p)
    grams = np.zeros((-(-n // size), width, width))
    rows = np.ascontiguousarray(rows)

    def task(chunk: int) -> None:
        part = slice(chunk * size, (chunk + 1) * size)
        packed = aligned_zeros(packed_size(p))
        _gram(rows[part], np.sqrt(weight[part]), first_column, packed, grams[chunk])

    run_tasks(task, len(grams))
    lower: Floats = np.tril(grams.sum(axis=0)[:p, :p])
    return lower + np.tril(lower, -1).T


@kernel
def _row_products(z: Floats, beta: Floats, eta: Floats) -> None:
    """eta (n,) = z (n · p,) times beta (p,)."""
    for i in range(len(eta)):
        eta[i] = dot(z, i * len(beta), beta, 0, len(beta))


@kernel
def _add_rows(z: Floats, weight: Floats, block_sums: Floats, sums: Floats) -> None:
    """sums (p,) gains Σ weight (n,) times the rows of z (n · p,)."""
    p = len(sums)
    for row in range(0, len(weight), BLOCK):
        for j in range(p):
            block_sums[j] = 0.0
        for i in range(row, min(row + BLOCK, len(weight))):
            add_scaled(block_sums, 0, weight[i], z, i * p, p)
        add_scaled(sums, 0, 1.0, block_sums, 0, p)


@kernel
def _gram(rows: Floats, root: Floats, first_column: int, packed: Floats, gram: Floats) -> None:
    """gram (w, w) gains Σ root² x xᵀ, for root (n,) and x = rows[:, first_column:]."""
    n, step = rows.shape
    for row in range(0, n, BLOCK):
        count = min(BLOCK, n - row)
        for k in range(count):
            for j in range(step - first_column):
                value = get(root, row + k) * get(rows, (row + k) * step + first_column + j)
                put(packed, (j >> 2) * PANEL + LANES * k + (j & 3), value)
        add_gram(packed, count, 1.0, gram, 0, len(gram), rows, (row + count) * step)
