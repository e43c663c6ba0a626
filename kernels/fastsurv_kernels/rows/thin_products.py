"""Products of the covariates with a few vectors at once.

One vector's product waits on memory. A dozen share each row while it is in the cache.
"""

import numpy as np

from fastsurv_kernels.rows.covariates import Covariates
from fastsurv_kernels.runtime.arrays import NO_FLOATS, Floats
from fastsurv_kernels.runtime.gram import Tile, aligned_zeros
from fastsurv_kernels.runtime.jit import inlined, keep_small, kernel
from fastsurv_kernels.runtime.simd import (
    LANES,
    Vector,
    broadcast,
    fma,
    get,
    load,
    prefetch,
    splat,
    store,
    totals,
)
from fastsurv_kernels.runtime.threads import run_tasks
from fastsurv_kernels.runtime.vector_math import padded

_TASK_VALUES = 1 << 18
_MOST_TASKS = 64
_BLOCK_ROWS = 16


def row_vectors(count: int, n: int) -> Floats:
    """Zeros for `count` vectors of one value a row, with the spare room that the kernels use."""
    return np.zeros((padded(count), padded(n) + 2 * LANES))


def linear_predictors(covariates: Covariates, beta: Floats, out: Floats) -> None:
    """out[k, :n] = Z beta[k] for beta (count, p). `out` comes from `row_vectors`."""
    z, n, p = covariates[:3]
    count, size = len(beta) + len(beta) % 2, _task_rows(n, p)
    coefficients = aligned_zeros(count * padded(p)).reshape(count, padded(p))
    coefficients[: len(beta), :p] = beta

    def task(chunk: int) -> None:
        _multiply_rows(z, p, chunk * size, min((chunk + 1) * size, n), coefficients, out)

    run_tasks(task, -(-n // size))


def column_products(covariates: Covariates, vectors: Floats, count: int) -> Floats:
    """(count, p) Zᵀ vectors[k, :n] for the first `count` of some `row_vectors`."""
    z, n, p = covariates[:3]
    size = _task_rows(n, p)
    shape = -(-n // size), padded(count), (p + 7) & -8
    sums = aligned_zeros(shape[0] * shape[1] * shape[2]).reshape(shape)

    def task(chunk: int) -> None:
        _add_products(z, p, chunk * size, min((chunk + 1) * size, n), vectors, sums[chunk])

    run_tasks(task, len(sums))
    return np.asarray(sums[:, :count, :p].sum(axis=0))


def standard_deviations(covariates: Covariates, weight: Floats = NO_FLOATS) -> Floats:
    """(p,) with the total weight as divisor. Exactly zero for a constant column."""
    z, n, p = covariates[:3]
    size = _task_rows(n, p)
    sums = np.zeros((-(-n // size), 2, padded(p)))
    mean, total = np.zeros(padded(p)), weight.sum() if len(weight) else n

    def task(chunk: int) -> None:
        _add_moments(z, p, chunk * size, min((chunk + 1) * size, n), weight, mean, sums[chunk])

    # The columns are roughly centred already. Uneven weights can call for a second pass.
    for _ in range(2):
        sums[:] = 0.0
        run_tasks(task, len(sums))
        shift, square = sums.sum(axis=0)[:, :p] / total
        mean[:p] += shift
        if np.all(shift**2 <= 0.99 * square):
            break
    return np.asarray(np.sqrt(np.maximum(square - shift**2, 0.0)))


def _task_rows(n: int, p: int) -> int:
    return padded(max(_TASK_VALUES // max(p, 1), n // _MOST_TASKS + 1, 4 * _BLOCK_ROWS))


@inlined
def _add_scaled(tile: Tile, four: Tile, by: Vector) -> Tile:
    return (
        fma(four[0], by, tile[0]),
        fma(four[1], by, tile[1]),
        fma(four[2], by, tile[2]),
        fma(four[3], by, tile[3]),
    )


@inlined
def _load_four(x: Floats, at: int, step: int) -> Tile:
    return load(x, at), load(x, at + step), load(x, at + 2 * step), load(x, at + 3 * step)


@kernel
def _multiply_rows(z: Floats, p: int, begin: int, end: int, beta: Floats, out: Floats) -> None:
    """out[k, i] = z[i] · beta[k] for beta (even, w), in tiles of four rows by two vectors."""
    keep_small()
    count, width = beta.shape
    step, zero = out.shape[1], splat(0.0)
    pace = 2 * LANES * LANES // count + 1
    for row in range(begin, end, LANES):
        ahead = (row + 2 * LANES) * p
        for k in range(0, count, 2):
            first = second = (zero, zero, zero, zero)
            for j in range(0, p, LANES):
                prefetch(z, ahead)
                ahead += pace
                rows = _load_four(z, row * p + j, p)
                first = _add_scaled(first, rows, load(beta, k * width + j))
                second = _add_scaled(second, rows, load(beta, (k + 1) * width + j))
            store(out, k * step + row, totals(first[0], first[1], first[2], first[3]))
            store(out, (k + 1) * step + row, totals(second[0], second[1], second[2], second[3]))


@kernel
def _add_products(z: Floats, p: int, begin: int, end: int, by: Floats, sums: Floats) -> None:
    """sums (count, w) gains Σ by[k, i] · z[i], in tiles of four vectors by eight columns."""
    keep_small()
    count, width = sums.shape
    step = by.shape[1]
    pace = 2 * LANES * LANES // count + 1
    for block in range(begin, end, _BLOCK_ROWS):
        last, ahead = min(block + _BLOCK_ROWS, end), (block + _BLOCK_ROWS) * p
        for j in range(0, p, 2 * LANES):
            for k in range(0, count, LANES):
                at = k * width + j
                left, right = _load_four(sums, at, width), _load_four(sums, at + LANES, width)
                for i in range(block, last):
                    prefetch(z, ahead)
                    ahead += pace
                    first = k * step + i
                    factors = (
                        broadcast(by, first),
                        broadcast(by, first + step),
                        broadcast(by, first + 2 * step),
                        broadcast(by, first + 3 * step),
                    )
                    left = _add_scaled(left, factors, load(z, i * p + j))
                    right = _add_scaled(right, factors, load(z, i * p + j + LANES))
                _store_four(sums, at, width, left)
                _store_four(sums, at + LANES, width, right)


@inlined
def _store_four(x: Floats, at: int, step: int, tile: Tile) -> None:
    store(x, at, tile[0])
    store(x, at + step, tile[1])
    store(x, at + 2 * step, tile[2])
    store(x, at + 3 * step, tile[3])


@kernel
def _add_moments(
    z: Floats, p: int, begin: int, end: int, weight: Floats, centre: Floats, sums: Floats
) -> None:
    """sums (2, w) gains Σ weight · (z - centre) and Σ weight · (z - centre)²."""
    keep_small()
    width = len(centre)
    for i in range(begin, end):
        by = splat(get(weight, i) if len(weight) else 1.0)
        for j in range(0, p, LANES):
            x = load(z, i * p + j) - load(centre, j)
            store(sums, j, fma(by, x, load(sums, j)))
            store(sums, width + j, fma(by * x, x, load(sums, width + j)))
