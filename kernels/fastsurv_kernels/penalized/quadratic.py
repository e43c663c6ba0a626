"""Maximise a quadratic model of the log-likelihood, less the penalty.

Coordinate descent is quickest for columns that are little correlated. Where it crawls, pivoting
takes over; or, with more columns than rows, linear solves for the nonzero coefficients help it on.
"""

import math
from typing import NamedTuple

import numpy as np

from fastsurv_kernels.penalized.curvature import Curvature
from fastsurv_kernels.penalized.pivoting import SLACK, ActiveSet, pivot
from fastsurv_kernels.runtime.arrays import Array, Floats
from fastsurv_kernels.runtime.jit import keep_small, kernel
from fastsurv_kernels.runtime.simd import get, put
from fastsurv_kernels.runtime.vector_math import add_scaled, dot

_MOST_ROUNDS = 60


class Penalty(NamedTuple):
    """Σ lasso · |β| + ridge · β² / 2, with a value of each for every column."""

    lasso: Floats
    ridge: Floats

    def at(self, beta: Floats) -> float:
        return float(np.add.reduce(self.lasso * np.abs(beta) + 0.5 * self.ridge * beta * beta))

    def within(self, columns: Array) -> "Penalty":
        return Penalty(self.lasso[columns], self.ridge[columns])


class Point(NamedTuple):
    beta: Floats
    loglik: float
    score: Floats


class Step(NamedTuple):
    target: Floats
    size: float
    """The largest change in a coefficient, times its column's spread."""
    solved: bool


def best_step(
    curvature: Curvature,
    point: Point,
    penalty: Penalty,
    spread: Floats,
    tolerance: float,
    start: Floats | None = None,
) -> Step:
    """Maximise scoreᵀδ - δᵀHδ / 2 - penalty(β + δ), searching from β + δ = `start`."""
    start = point.beta if start is None else start
    if curvature.active is None:
        beta, diagonal = start.copy(), curvature.diagonal()
        for _ in range(_MOST_ROUNDS):
            # At first, about as many as the other methods cost.
            sweeps = 3 if curvature.crawls else 16 + min(curvature.rows.shape) // 16
            image = curvature.image(beta - point.beta)
            size, solved = _descend(
                curvature.rows, curvature.factored, diagonal, curvature.damping, point.beta,
                point.score, *penalty, spread, tolerance, sweeps, beta, image,
            )  # fmt: skip
            if solved or not math.isfinite(size):
                return Step(beta, size, solved)
            curvature.crawls = True
            if not curvature.factored:
                break
            beta = _solve_nonzero(curvature, point, penalty, beta, image)
        else:
            return Step(beta, size, False)
        curvature.active = ActiveSet.empty(len(beta))

    active, beta, moved = curvature.active, start.copy(), start - point.beta
    if np.any(active.ridge != penalty.ridge):
        active.clear()
        active.ridge[:] = penalty.ridge
    slope = point.score - curvature.times(moved, curvature.image(moved))
    solved = pivot(curvature.rows, curvature.damping, penalty.lasso, active, beta, slope)
    return Step(beta, float(np.max(np.abs(beta - point.beta) * spread)), solved)


def _solve_nonzero(
    curvature: Curvature, point: Point, penalty: Penalty, beta: Floats, image: Floats
) -> Floats:
    """Move towards the optimum that has the present signs, stopping coefficients at zero."""
    slope = point.score - curvature.times(beta - point.beta, image)
    free = np.flatnonzero((beta != 0) | (penalty.lasso == 0))
    (lasso, ridge), values = penalty.within(free), beta[free]
    pull = slope[free] - lasso * np.sign(values) - ridge * values
    direction = curvature.solve(free, ridge, pull)
    crossing = (lasso > 0) & (values * direction < 0)
    room = np.full(len(free), np.inf)
    room[crossing] = -values[crossing] / direction[crossing]
    # Up to the first zero the model must rise. A longer move may remove many columns at once.
    safe, moved = room.min(initial=1.0), beta.copy()
    for share in (1.0, 0.5, 0.25, 0.125, safe):
        moved[free] = np.where(room <= max(share, safe), 0.0, values + max(share, safe) * direction)
        if share <= safe:
            break
        change = moved - beta
        rise = change @ (slope - curvature.times(change, curvature.image(change)) / 2)
        if rise > penalty.at(moved) - penalty.at(beta):
            break
    return moved


@kernel
def _descend(
    rows: Floats, factored: bool, diagonal: Floats, damping: Floats, origin: Floats, score: Floats,
    lasso: Floats, ridge: Floats, spread: Floats, tolerance: float, sweeps: int,
    beta: Floats, image: Floats,
) -> tuple[float, bool]:  # fmt: skip
    """Sweep over beta (k,): βⱼ ← soft(slopeⱼ + Hⱼⱼ βⱼ, lassoⱼ) / (Hⱼⱼ + ridgeⱼ).

    The slope is score - H (β - origin); see `Curvature` for rows (k, w) and image (w,). Returns
    the size of β - origin, and whether its error is under a thousandth of that or of `tolerance`.
    """
    keep_small()
    width, size, previous = len(image), 0.0, math.inf
    for sweep in range(sweeps):
        largest = size = 0.0
        for j in range(len(beta)):
            old, bend = get(beta, j), get(diagonal, j)
            pull = dot(rows, j * width, image, 0, width) if factored else get(image, j)
            free = get(score, j) - pull - get(damping, j) * (old - get(origin, j)) + bend * old
            if not math.isfinite(free):
                return math.nan, False
            new = 0.0
            if abs(free) > SLACK * get(lasso, j):
                new = (free - math.copysign(get(lasso, j), free)) / (bend + get(ridge, j))
            if new != old:
                put(beta, j, new)
                add_scaled(image, 0, new - old, rows, j * width, width)
                largest = max(largest, abs(new - old) * get(spread, j))
            size = max(size, abs(new - get(origin, j)) * get(spread, j))
        # Changes that shrink by a factor r have about 1 / (1 - r) of the last one still to come.
        allowed = 1e-3 * max(size, tolerance) * max(1.0 - largest / previous, 1e-4)
        if largest == 0.0 or (sweep > 0 and largest <= allowed):
            return size, True
        previous = largest
    return size, False
