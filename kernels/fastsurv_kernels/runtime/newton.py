"""Newton's method for a concave log-likelihood.

The method is a state machine in a kernel: it takes an evaluation and says what it needs next. So
the loop around it can be in Python, where any backend can serve it and Ctrl-C gets through, or
inside another kernel.

Steps are sized by the most that one coefficient can change any row's linear predictor, so nothing
depends on a column's units.
"""

import math
from typing import NamedTuple

import numpy as np

from fastsurv_kernels.runtime.arrays import Bools, Floats
from fastsurv_kernels.runtime.cholesky import SINGULAR, invert
from fastsurv_kernels.runtime.jit import helper, keep_small, kernel, shared
from fastsurv_kernels.runtime.objective import Objective
from fastsurv_kernels.runtime.simd import get, put
from fastsurv_kernels.runtime.vector_math import add_scaled, dot

MAX_ITER = 100
TOLERANCE = 1e-8
IMPRECISE = 1e-9
"""Rounding errors in the results are about 1e-15 divided by `Solution.precision`."""

# For bootstrap replicates. The last step is taken too, which leaves an error several times smaller.
REPLICATE_TOLERANCE = 2e-7
REPLICATE_ITERATIONS = 25
REPLICATE_PRECISION = 1e-7

# A step this long, or as long as the coefficients if they are longer, can overshoot only so far
# that the information is still above its rounding error.
_LONGEST_STEP = 10.0
_MOST_HALVINGS = 60
# A coefficient that still moves this far when the likelihood has stopped rising is infinite.
_STILL_MOVING = 0.01

FINISHED, NEED_INFORMATION, NEED_SCORE = range(3)

# A search is a table of p columns and a vector of scalars, which start as zeros. The table has
# these rows, then the covariance (p rows) and work space (2p rows). FIXED and INFINITE are 0 or 1.
TRIAL, BETA, FIXED, INFINITE, _STEP, _LAST_STEP, _SCORE, _SHARE, _CHANGE, _INITIAL = range(10)
COVARIANCE = 10
LOGLIK, BASE_LOGLIK, BASE_STATISTIC, ITERATIONS, CONVERGED, PRECISION, _LEAST_PRECISE = range(7)
_EVALUATIONS, _HALVINGS, _DECREMENT, _EXACT, APPROXIMATE, _AT_INITIAL = range(7, 13)
SCALARS = 13
# APPROXIMATE is 0 for Newton steps throughout, 1 for BFGS steps between the first and the last, or
# this for BFGS steps to the end, which leaves the covariance inexact.
ESTIMATE_ONLY = 2


class Solution(NamedTuple):
    beta: Floats
    """(p,)"""
    covariance: Floats
    """(p, p) the inverse information, zero for coefficients that were not estimated."""
    estimated: Bools
    """(p,) free, and not determined by earlier columns."""
    infinite: Bools
    """(p,)"""
    loglik: float
    base_loglik: float
    base_statistic: float
    """The score statistic at the base point."""
    iterations: int
    converged: bool
    """Whether the likelihood stopped rising. Coefficients may still be infinite."""
    precision: float
    """The smallest pivot of a finite coefficient, as a share of the terms that it came from."""
    least_precise: int
    """Its column."""


def maximize(
    likelihood: Objective,
    reach: Floats,
    noise: float,
    *,
    base: Floats | None = None,
    free: Bools | None = None,
    initial: Floats | None = None,
    max_iter: int = MAX_ITER,
    tolerance: float = TOLERANCE,
) -> Solution:
    """Maximise over the `free` coefficients (all by default), keeping the others at `base`.

    `base` (zero by default) is evaluated first and decides which columns can be estimated. The
    search starts there, or at `initial`. `reach` (p,) is each column's largest absolute value.
    `noise` comes from `negligible_gain`.
    """
    table, state = np.zeros((table_rows(len(reach)), len(reach))), np.zeros(SCALARS)
    trial = table[TRIAL]
    if free is not None:
        table[FIXED] = ~free
    if base is not None:
        trial[:] = base
    if initial is not None:
        table[_INITIAL], state[_AT_INITIAL] = initial, 1
    if likelihood.information_is_costly and max_iter >= MAX_ITER:
        state[APPROXIMATE] = 1

    need = NEED_INFORMATION
    while need != FINISHED:
        exact = need == NEED_INFORMATION
        evaluation = likelihood.evaluate(trial, exact)
        need = advance(*evaluation, exact, reach, noise, max_iter, tolerance, table, state)
    return read_solution(table, state)


def read_solution(table: Floats, state: Floats) -> Solution:
    scalars = state.tolist()
    return Solution(
        table[BETA].copy(),
        table[COVARIANCE : COVARIANCE + table.shape[1]].copy(),
        table[FIXED] == 0,
        table[INFINITE] != 0,
        scalars[LOGLIK],
        scalars[BASE_LOGLIK],
        scalars[BASE_STATISTIC],
        int(scalars[ITERATIONS]),
        bool(scalars[CONVERGED]),
        scalars[PRECISION],
        int(scalars[_LEAST_PRECISE]),
    )


@shared
def table_rows(p: int) -> int:
    return COVARIANCE + 3 * p


@shared
def negligible_gain(event_weight: float, n_events: float) -> float:
    """A rise in log-likelihood too small to matter, yet well above its derivatives' rounding."""
    return 1e-12 * event_weight * max(1.0, 100 / n_events)


@shared
def is_clean(table: Floats, state: Floats, least_precision: float) -> bool:
    """Whether a finished search found a finite, well-determined estimate of every coefficient."""
    clean: bool = (state[CONVERGED] != 0) & (state[PRECISION] >= least_precision)
    for j in range(table.shape[1]):
        clean &= (table[FIXED, j] == 0) & (table[INFINITE, j] == 0)
    return clean


@kernel
def advance(
    loglik: float,
    score: Floats,
    information: Floats,
    magnitude: Floats,
    exact: bool,
    reach: Floats,
    noise: float,
    max_iter: int,
    tolerance: float,
    table: Floats,
    state: Floats,
) -> int:
    """Take the evaluation at the trial point, set the next trial point, and say what it needs.

    `exact` says whether `information` (p, p) was computed. Otherwise the covariance gets a BFGS
    update, and the search ends only after an exact one.
    """
    keep_small()
    p = len(reach)
    first = get(state, _EVALUATIONS) == 0
    at_initial = not first and get(state, _AT_INITIAL) != 0
    state[_EVALUATIONS] += 1
    if at_initial:
        state[_AT_INITIAL] = 0

    rounding = 1e-13 * abs(state[LOGLIK]) + noise
    accept = first | (math.isfinite(loglik) & (at_initial | (loglik >= state[LOGLIK] - rounding)))
    vanished = False
    if accept & exact:
        vanished = _factorise(information, magnitude, first, table)
        # Information also vanishes far beyond a finite maximum, where the score points back.
        overshot = vanished & (dot(score, 0, table, _STEP * p, p) < -rounding)
        accept = (not overshot) | (at_initial & (max_iter == 0))
    if not accept:
        state[_HALVINGS] += 1
        state[APPROXIMATE] = 0
        if state[_HALVINGS] > _MOST_HALVINGS:
            return FINISHED
        # After the last halving, return to the accepted point to restore its covariance.
        return _try_step(table, 0.5 * (state[_HALVINGS] < _MOST_HALVINGS), True)

    if not exact:
        _update_inverse(score, table)
    size, length = _take_point(score, reach, table)
    if vanished:
        _mark_lost_directions(information, reach, table)
    decrement = dot(score, 0, table, _STEP * p, p)
    previous, was_exact, stuck = (
        state[_DECREMENT],
        state[_EXACT] != 0,
        state[_HALVINGS] == _MOST_HALVINGS,
    )
    state[_DECREMENT], state[_EXACT], state[LOGLIK], state[_HALVINGS] = decrement, exact, loglik, 0
    if first:
        state[BASE_LOGLIK], state[BASE_STATISTIC] = loglik, decrement
        if state[_AT_INITIAL]:
            for j in range(p):
                put(
                    table,
                    _STEP * p + j,
                    (1 - table[FIXED, j]) * (table[_INITIAL, j] - table[BETA, j]),
                )
            return _try_step(table, 1.0, True)

    # Near a finite maximum the decrement is squared at each step. Towards infinity it falls by e.
    slow = (not (first | at_initial)) & (decrement > previous / 8)
    arrived = size <= tolerance
    if exact | (arrived & (not slow) & (state[APPROXIMATE] == ESTIMATE_ONLY)):
        stalled = was_exact & slow & (decrement <= noise)
        converged = math.isfinite(loglik + decrement) & (arrived | stalled)
        if converged | stuck | (state[ITERATIONS] >= max_iter) | math.isnan(decrement):
            state[CONVERGED] = converged
            _finish(arrived & (max_iter > 0), stalled, vanished, noise, reach, table, state)
            return FINISHED

    state[ITERATIONS] += 1
    if slow & (not exact):
        state[APPROXIMATE] = 0
    next_size = size * math.sqrt(decrement / previous) if previous > 0 else size
    nearly_done = ((next_size <= tolerance / 2) & (state[APPROXIMATE] == 1)) | (
        state[ITERATIONS] >= max_iter
    )
    factor = min(1.0, max(_LONGEST_STEP, length) / size)
    return _try_step(table, factor, nearly_done | (state[APPROXIMATE] == 0))


@helper
def _factorise(information: Floats, magnitude: Floats, first: bool, table: Floats) -> bool:
    """Invert the information. A singular column is fixed at first; later, it has "vanished"."""
    keep_small()
    p = len(magnitude)
    covariance, work = table[COVARIANCE:], table[COVARIANCE + p :]
    invert(information, magnitude, table[FIXED], work, covariance, table[_SHARE])
    vanished = False
    for j in range(p):
        if _is_lost(table, j):
            put(table, FIXED * p + j, first)
            vanished = not first
    return vanished


@helper
def _is_lost(table: Floats, j: int) -> bool:
    p = table.shape[1]
    lost: bool = (get(table, FIXED * p + j) == 0) & (not get(table, _SHARE * p + j) > SINGULAR)
    return lost


@helper
def _take_point(score: Floats, reach: Floats, table: Floats) -> tuple[float, float]:
    """Move to the trial point and find its Newton step. Returns the sizes of the step and point."""
    keep_small()
    p = len(reach)
    size = length = 0.0
    for j in range(p):
        beta, step = get(table, TRIAL * p + j), dot(table, (COVARIANCE + j) * p, score, 0, p)
        put(table, BETA * p + j, beta)
        put(table, _SCORE * p + j, get(score, j))
        put(table, _LAST_STEP * p + j, get(table, _STEP * p + j))
        put(table, _STEP * p + j, step)
        size, length = max(size, abs(step) * get(reach, j)), max(length, abs(beta) * get(reach, j))
    return size, length


@helper
def _try_step(table: Floats, factor: float, exact: bool) -> int:
    keep_small()
    p = table.shape[1]
    for j in range(p):
        step = factor * get(table, _STEP * p + j)
        put(table, _STEP * p + j, step)
        put(table, TRIAL * p + j, get(table, BETA * p + j) + step)
    return NEED_INFORMATION if exact else NEED_SCORE


@helper
def _mark_lost_directions(information: Floats, reach: Floats, table: Floats) -> None:
    """Mark as infinite the coefficients that moved along a direction with no information left."""
    keep_small()
    p = len(reach)
    for lost in range(p):
        if _is_lost(table, lost):
            for j in range(p):
                regression = dot(table, (COVARIANCE + j) * p, information, lost * p, p)
                moved = abs(get(table, _LAST_STEP * p + j)) * get(reach, j) > _STILL_MOVING
                if moved & (abs(regression) * get(reach, j) > 1e-3 * get(reach, lost)):
                    put(table, INFINITE * p + j, 1.0)


@helper
def _finish(
    last_step: bool,
    stalled: bool,
    vanished: bool,
    noise: float,
    reach: Floats,
    table: Floats,
    state: Floats,
) -> None:
    keep_small()
    p = len(reach)
    state[PRECISION], diverged = 1.0, vanished
    for j in range(p):
        diverged |= stalled & (abs(get(table, _STEP * p + j)) * get(reach, j) > _STILL_MOVING)
    for j in range(p):
        step, share = get(table, _STEP * p + j), get(table, _SHARE * p + j)
        if last_step:
            put(table, BETA * p + j, get(table, BETA * p + j) + step)
        moving = stalled & (abs(step) * get(reach, j) > _STILL_MOVING)
        infinite = moving | (vanished & (_is_lost(table, j) | (get(table, INFINITE * p + j) != 0)))
        # One that runs off can take with it all the information about another.
        variance = get(table, (COVARIANCE + j) * p + j) * get(reach, j) * get(reach, j)
        infinite |= diverged & (variance * noise > 0.01)
        put(table, INFINITE * p + j, infinite)
        if (not infinite) & (get(table, FIXED * p + j) == 0) & (share < state[PRECISION]):
            state[PRECISION], state[_LEAST_PRECISE] = share, j


@helper
def _update_inverse(score: Floats, table: Floats) -> None:
    """BFGS. With step s, fall in score y and c = sᵀy: H ← (I - s yᵀ/c) H (I - y sᵀ/c) + s sᵀ/c."""
    keep_small()
    p = len(score)
    step, fall, image = _STEP * p, _SCORE * p, _CHANGE * p
    add_scaled(table, fall, -1.0, score, 0, p)
    curvature = dot(table, step, table, fall, p)
    if curvature > 0.0:
        for j in range(p):
            put(table, image + j, dot(table, (COVARIANCE + j) * p, table, fall, p) / curvature)
        outer = (1.0 + dot(table, fall, table, image, p)) / curvature
        for j in range(p):
            along = get(table, step + j)
            row = (COVARIANCE + j) * p
            add_scaled(table, row, outer * along - get(table, image + j), table, step, p)
            add_scaled(table, row, -along, table, image, p)
