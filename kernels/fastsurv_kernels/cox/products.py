"""Matrix products on our own threads, so that results do not depend on how BLAS is set up."""

from typing import NamedTuple

import numpy as np

from fastsurv_kernels.cox.data import CoxData
from fastsurv_kernels.rows.chunks import chunk_size
from fastsurv_kernels.runtime.arrays import Floats, Ints
from fastsurv_kernels.runtime.jit import kernel
from fastsurv_kernels.runtime.objective import Evaluation
from fastsurv_kernels.runtime.outer_sums import SCORE, add_outer, finish_sums, sum_tasks
from fastsurv_kernels.runtime.simd import (
    LANES,
    broadcast,
    fma,
    get,
    load,
    prefetch,
    put,
    splat,
    store,
    total,
)
from fastsurv_kernels.runtime.threads import run_tasks
from fastsurv_kernels.runtime.vector_math import exp, padded


class Scores(NamedTuple):
    """Each is (n,). The risk score is exp(η) = rest · exp(level), so that nothing overflows."""

    eta: Floats
    level: Floats
    rest: Floats


def risk_scores(data: CoxData, beta: Floats, step: float, top: float) -> Scores | None:
    """Levels are multiples of `step`, with η - level in (top - step, top]. None for a wild η."""
    z, n, p = data.covariates[:3]
    coefficients = np.zeros(padded(p))
    coefficients[:p] = beta
    scores = Scores(*np.empty((3, n)))
    size = chunk_size(n, p)
    finite = np.empty(-(-n // size), np.bool_)

    def task(chunk: int) -> None:
        rows = slice(chunk * size, (chunk + 1) * size)
        offset, eta, level, rest = (array[rows] for array in (data.offset, *scores))
        finite[chunk] = _score_rows(
            z[rows.start * p :],
            p,
            coefficients,
            step,
            top,
            offset,
            eta,
            level,
            rest,
            np.zeros(LANES),
        )

    run_tasks(task, len(finite))
    return scores if finite.all() else None


def new_rows(n: int, p: int) -> Floats:
    """(n, p) zeros, followed in memory by the spare elements that vector loads may touch."""
    return np.zeros(n * p + LANES)[: n * p].reshape(n, p)


def _with_spare(rows: Floats) -> Floats:
    """(n · p + 4,) the rows and their spare elements: a view if they have those, or else a copy."""
    owner, size = rows.base, rows.size + LANES
    if isinstance(owner, np.ndarray) and owner.flags.c_contiguous and rows.flags.c_contiguous:
        start = rows.__array_interface__["data"][0] - owner.__array_interface__["data"][0]
        if start + 8 * size <= owner.nbytes:
            return np.frombuffer(owner.data, count=size, offset=start)
    return np.append(rows, np.zeros(LANES))


def weighted_sums(rows: Floats, linear: Floats, square: Floats, first: int = 0) -> Evaluation:
    """Σ linear · x as the score and Σ square · x xᵀ as the information, for x = rows[:, first:].

    Either weight (n,) may be empty. `rows` are copied, unless they are the covariates or come
    from `new_rows`.
    """
    (n, step), p = rows.shape, rows.shape[1] - first
    size, flat = chunk_size(n, p), _with_spare(rows)

    def task(chunk: int, sums: Floats) -> None:
        part = slice(chunk * size, (chunk + 1) * size)
        _add_rows(flat[part.start * step :], step, first, linear[part], square[part], sums)

    return sum_tasks(task, -(-n // size), p)


def transform_rows(rows: Floats, factor: Floats, matrix: Floats, position: Ints) -> Floats:
    """Row i is factor · x · matrix (p, q), with x the last p of rows[position[i]]. NaN for -1."""
    (p, q), size = matrix.shape, chunk_size(len(position), len(matrix))
    wide, out = np.zeros((p, padded(q))), np.empty((len(position), q))
    wide[:, :q] = matrix

    def task(chunk: int) -> None:
        part = slice(chunk * size, (chunk + 1) * size)
        _transform_rows(rows, factor, wide, position[part], np.empty(padded(q)), out[part])

    run_tasks(task, -(-len(position) // size))
    return out


@kernel
def _transform_rows(
    rows: Floats, factor: Floats, matrix: Floats, position: Ints, line: Floats, out: Floats
) -> None:
    """See `transform_rows`. `matrix` is (p, w), and `line` is (w,)."""
    (p, width), step, (n, q) = matrix.shape, rows.shape[1], out.shape
    for i in range(n):
        ahead = max(get(position, min(i + 8, n - 1)), 0)
        prefetch(factor, ahead)
        for j in range(0, step + 7, 8):
            prefetch(rows, ahead * step + j)
        row = max(get(position, i), 0)
        by, at = splat(get(factor, row) if get(position, i) >= 0 else np.nan), (row + 1) * step - p
        for k in range(0, width, LANES):
            sums = splat(0.0)
            for j in range(p):
                sums = fma(broadcast(rows, at + j), load(matrix, j * width + k), sums)
            store(line, k, sums * by)
        for k in range(q):
            put(out, i * q + k, get(line, k))


@kernel
def _score_rows(
    z: Floats, p: int, beta: Floats, step: float, top: float,
    offset: Floats, eta: Floats, level: Floats, rest: Floats, tail: Floats,
) -> bool:  # fmt: skip
    """Fill eta, level and rest (n,) from z (n · p,) and beta (w,). False unless η is in range."""
    n, finite = len(eta), True
    for i in range(n):
        sums = splat(0.0)
        for j in range(0, p, LANES):
            prefetch(z, i * p + j + 512)
            sums = fma(load(z, i * p + j), load(beta, j), sums)
        value = total(sums) + (get(offset, i) if len(offset) else 0.0)
        finite &= abs(value) < 1e15
        put(eta, i, value)
        put(level, i, step * np.ceil((value - top) / step))
    whole = n & -LANES
    for i in range(0, whole, LANES):
        store(rest, i, exp(load(eta, i) - load(level, i)))
    for i in range(whole, n):
        store(tail, 0, exp(splat(get(eta, i) - get(level, i))))
        put(rest, i, get(tail, 0))
    return finite


@kernel
def _add_rows(
    x: Floats, step: int, first: int, linear: Floats, square: Floats, sums: Floats
) -> None:
    """See `weighted_sums`. x holds the rows, of `step` elements each, and their spare elements."""
    p = step - first
    for i in range(max(len(linear), len(square))):
        if len(linear):
            weight = splat(get(linear, i))
            for j in range(0, p, LANES):
                store(
                    sums,
                    SCORE + j,
                    fma(weight, load(x, first + i * step + j), load(sums, SCORE + j)),
                )
        if len(square):
            add_outer(sums, p, get(square, i), x, first + i * step)
    finish_sums(sums, p)
