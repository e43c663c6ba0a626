"""From columns to predictors, and from the rows' derivatives back to sums over the columns.

`columns` is (q, w): each column of the design is a row of it, padded with zeros to whole vectors.
Predictor k is made of those from `starts[k]` to `starts[k + 1]`.
"""

from fastsurv_kernels.runtime.arrays import Floats, Ints
from fastsurv_kernels.runtime.jit import helper, inlined, keep_small, kernel
from fastsurv_kernels.runtime.simd import (
    LANES,
    Vector,
    fma,
    get,
    load,
    prefetch,
    put,
    splat,
    store,
    totals,
)
from fastsurv_kernels.runtime.vector_math import add_scaled, dot, padded

TILE = 256

Three = tuple[Vector, Vector, Vector]


@kernel
def transpose(rows: Floats, columns: Floats) -> None:
    """columns[j, i] = rows[i, j], for rows (m, c) and columns (c, w), a cache line at a time."""
    (m, c), width = rows.shape, columns.shape[1]
    whole = m & -8
    for first in range(0, whole, 8):
        for j in range(c):
            for i in range(8):
                put(columns, j * width + first + i, get(rows, (first + i) * c + j))
    for i in range(whole, m):
        for j in range(c):
            columns[j, i] = rows[i, j]


@kernel
def add_predictors(columns: Floats, starts: Ints, coef: Floats, theta: Floats) -> None:
    """theta[k] += Σ coef[j] · columns[j] over predictor k's columns, for theta (k, m)."""
    keep_small()
    width, m = columns.shape[1], theta.shape[1]
    whole = m & -LANES
    for k in range(len(theta)):
        j = starts[k]
        while j + 4 <= starts[k + 1]:
            a, b, c, d = splat(coef[j]), splat(coef[j + 1]), splat(coef[j + 2]), splat(coef[j + 3])
            for i in range(0, whole, LANES):
                at = j * width + i
                first = fma(b, load(columns, at + width), a * load(columns, at))
                rest = fma(d, load(columns, at + 3 * width), c * load(columns, at + 2 * width))
                store(theta, k * m + i, load(theta, k * m + i) + (first + rest))
            for i in range(whole, m):
                for own in range(j, j + 4):
                    theta[k, i] += coef[own] * columns[own, i]
            j += 4
        for own in range(j, starts[k + 1]):
            add_scaled(theta, k * m, coef[own], columns, own * width, m)


@kernel
def add_sums(
    columns: Floats, starts: Ints, weight: Floats, value: Floats, gradient: Floats,
    hessian: Floats, work: Floats, sums: Floats,
) -> float:  # fmt: skip
    """Returns Σ weight · value, over m rows, and adds to sums (q, q + 4).

    With l and j columns of the predictors a and b: sums[l, j] gains Σ weight · hessian[a, b] xₗ xⱼ
    for j >= l, and sums[l, q] gains Σ weight · gradient[a] xₗ. `work` is (5 · TILE,).
    """
    keep_small()
    (q, width), (k, m) = columns.shape, gradient.shape
    loglik = 0.0
    for first in range(0, m, TILE):
        count = min(TILE, m - first)
        loglik += dot(weight, first, value, first, count)
        for a in range(k):
            b, known = a, -1
            for group in range(starts[a], q + 1 if starts[a] < starts[a + 1] else 0, 4):
                for j in range(group, min(group + 4, q + 1)):
                    to = (j - group) * TILE
                    if j == q:
                        _multiply(weight, first, gradient, a * m + first, count, work, to)
                        continue
                    while j >= starts[b + 1]:
                        b += 1
                    if b != known:
                        known, at = b, (a * k + b) * m + first
                        _multiply(weight, first, hessian, at, count, work, 4 * TILE)
                    _multiply(work, 4 * TILE, columns, j * width + first, count, work, to)
                end = min(group + 4, starts[a + 1])
                for own in range(starts[a], end, 3):
                    _add_block(columns, own, end, first, padded(count), work, sums, group)
    return loglik


@helper
def _multiply(x: Floats, x_at: int, y: Floats, y_at: int, count: int, out: Floats, to: int) -> None:
    """out[to + i] = x[x_at + i] · y[y_at + i] for i < count, then zeros up to a whole vector."""
    keep_small()
    whole = count & -LANES
    for i in range(0, whole, LANES):
        # There are too many columns for the processor to see that each is read in order.
        prefetch(y, y_at + i + TILE)
        store(out, to + i, load(x, x_at + i) * load(y, y_at + i))
    for i in range(whole, padded(count)):
        put(out, to + i, get(x, x_at + i) * get(y, y_at + i) if i < count else 0.0)


@inlined
def _add_three(sums: Three, x: Three, y: Vector) -> Three:
    return fma(x[0], y, sums[0]), fma(x[1], y, sums[1]), fma(x[2], y, sums[2])


@helper
def _add_block(
    columns: Floats, own: int, end: int, first: int, count: int, work: Floats, sums: Floats, to: int
) -> None:
    """The products of the four vectors in `work` with up to three columns, from `own` to `end`."""
    keep_small()
    width, zero = columns.shape[1], splat(0.0)
    a = b = c = d = (zero, zero, zero)
    at = own * width + first
    second, third = at + width * (own + 1 < end), at + 2 * width * (own + 2 < end)
    for i in range(0, count, LANES):
        # Twelve sums, three columns and one factor at a time fill AVX2's registers exactly.
        x = load(columns, at + i), load(columns, second + i), load(columns, third + i)
        a = _add_three(a, x, load(work, i))
        b = _add_three(b, x, load(work, TILE + i))
        c = _add_three(c, x, load(work, 2 * TILE + i))
        d = _add_three(d, x, load(work, 3 * TILE + i))
    rows = (
        totals(a[0], b[0], c[0], d[0]),
        totals(a[1], b[1], c[1], d[1]),
        totals(a[2], b[2], c[2], d[2]),
    )
    for row in range(min(3, end - own)):
        place = (own + row) * sums.shape[1] + to
        store(sums, place, load(sums, place) + rows[row])
