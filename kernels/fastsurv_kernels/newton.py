"""Newton's method for a concave log-likelihood.

The method is a state machine in a kernel: it takes an evaluation and says what it needs next. The
loop around it stays in Python, so any backend can supply the evaluations and Ctrl-C gets through.

Steps are sized by the most that one coefficient can change any row's linear predictor, so nothing
depends on a column's units.
"""

import math
from typing import NamedTuple

import numpy as np

from fastsurv_kernels.arrays import Bools, Floats
from fastsurv_kernels.backend import Likelihood
from fastsurv_kernels.cholesky import SINGULAR, invert
from fastsurv_kernels.cpu.vector_math import add_scaled, dot
from fastsurv_kernels.jit import helper, kernel

MAX_ITER = 100
TOLERANCE = 1e-8

# A step this long, or as long as the coefficients if they are longer, can overshoot only so far
# that the information is still above its rounding error.
_LONGEST_STEP = 10.0
_MOST_HALVINGS = 60
# A coefficient that still moves this far when the likelihood has stopped rising is infinite.
_STILL_MOVING = 0.01

_FINISHED, _NEED_INFORMATION, _NEED_SCORE = range(3)

# Rows of the table of vectors.
_TRIAL, _BETA, _STEP, _LAST_STEP, _SCORE, _SHARE, _CHANGE, _INITIAL = range(8)
# Rows of the table of flags.
_ACTIVE, _INFINITE = range(2)
# The scalars.
(
    _EVALUATIONS,
    _ITERATIONS,
    _HALVINGS,
    _LOGLIK,
    _BASE_LOGLIK,
    _BASE_STATISTIC,
    _DECREMENT,
    _EXACT,
    _APPROXIMATE,
    _AT_INITIAL,
    _CONVERGED,
    _LEAST_SHARE,
    _LEAST_COLUMN,
    _SCALARS,
) = range(14)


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
    likelihood: Likelihood,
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
    `noise` is a gain in log-likelihood too small to matter.
    """
    p = len(reach)
    vectors, flags = np.zeros((_INITIAL + 1, p)), np.zeros((2, p), np.bool_)
    scalars, covariance, work = np.zeros(_SCALARS), np.zeros((p, p)), np.empty((2, p, p))
    trial = vectors[_TRIAL]
    flags[_ACTIVE] = True if free is None else free
    if base is not None:
        trial[:] = base
    if initial is not None:
        vectors[_INITIAL], scalars[_AT_INITIAL] = initial, 1
    if likelihood.information_is_costly and max_iter >= MAX_ITER:
        scalars[_APPROXIMATE] = 1

    need = _NEED_INFORMATION
    while need != _FINISHED:
        exact = need == _NEED_INFORMATION
        need = _advance(
            *likelihood.evaluate(trial, exact),
            exact,
            reach,
            noise,
            max_iter,
            tolerance,
            vectors,
            flags,
            scalars,
            covariance,
            work,
        )
    state = scalars.tolist()
    return Solution(
        vectors[_BETA],
        covariance,
        flags[_ACTIVE],
        flags[_INFINITE],
        state[_LOGLIK],
        state[_BASE_LOGLIK],
        state[_BASE_STATISTIC],
        int(state[_ITERATIONS]),
        bool(state[_CONVERGED]),
        state[_LEAST_SHARE],
        int(state[_LEAST_COLUMN]),
    )


@kernel
def _advance(
    loglik: float,
    score: Floats,
    information: Floats,
    magnitude: Floats,
    exact: bool,
    reach: Floats,
    noise: float,
    max_iter: int,
    tolerance: float,
    vectors: Floats,
    flags: Bools,
    state: Floats,
    covariance: Floats,
    work: Floats,
) -> int:
    """Take the evaluation at the trial point, set the next trial point, and say what it needs.

    `exact` says whether `information` (p, p) was computed. Otherwise `covariance` gets a BFGS
    update, and the search ends only after an exact one.
    """
    p = len(reach)
    first = state[_EVALUATIONS] == 0
    at_initial = not first and state[_AT_INITIAL] != 0
    state[_EVALUATIONS] += 1

    rounding = 1e-13 * abs(state[_LOGLIK]) + noise
    accept = first or (
        math.isfinite(loglik) and (at_initial or loglik >= state[_LOGLIK] - rounding)
    )
    vanished = False
    if accept and exact:
        invert(information, magnitude, flags[_ACTIVE], work, covariance, vectors[_SHARE])
        for j in range(p):
            singular = flags[_ACTIVE, j] and not vectors[_SHARE, j] > SINGULAR
            flags[_ACTIVE, j] &= not (first and singular)
            vanished |= singular and not first
        # Information also vanishes far beyond a finite maximum, where the score points back.
        overshot = vanished and dot(score, 0, vectors, _STEP * p, p) < -rounding
        accept = not overshot or (at_initial and max_iter == 0)
    if not first:
        state[_AT_INITIAL] = 0
    if not accept:
        # After the last halving, return to the accepted point to leave its covariance.
        state[_HALVINGS] += 1
        state[_APPROXIMATE] = 0
        if state[_HALVINGS] > _MOST_HALVINGS:
            return _FINISHED
        return _try_step(vectors, 0.5 if state[_HALVINGS] < _MOST_HALVINGS else 0.0, True)

    stuck = state[_HALVINGS] == _MOST_HALVINGS
    if not exact:
        _update_inverse(score, vectors, covariance)
    for j in range(p):
        vectors[_BETA, j], vectors[_SCORE, j] = vectors[_TRIAL, j], score[j]
        vectors[_LAST_STEP, j] = vectors[_STEP, j]
        vectors[_STEP, j] = dot(covariance, j * p, score, 0, p)
        if vanished and abs(vectors[_LAST_STEP, j]) * reach[j] > _STILL_MOVING:
            flags[_INFINITE, j] |= _shares_lost_direction(
                j, information, reach, vectors, flags, covariance
            )
    decrement = dot(score, 0, vectors, _STEP * p, p)
    previous, state[_DECREMENT] = state[_DECREMENT], decrement
    was_exact, state[_EXACT] = state[_EXACT] != 0, exact
    state[_LOGLIK], state[_HALVINGS] = loglik, 0
    if first:
        state[_BASE_LOGLIK], state[_BASE_STATISTIC] = loglik, decrement
        if state[_AT_INITIAL]:
            for j in range(p):
                vectors[_STEP, j] = flags[_ACTIVE, j] * (vectors[_INITIAL, j] - vectors[_BETA, j])
            return _try_step(vectors, 1.0, True)

    size = length = 0.0
    for j in range(p):
        size = max(size, abs(vectors[_STEP, j]) * reach[j])
        length = max(length, abs(vectors[_BETA, j]) * reach[j])
    # Near a finite maximum the decrement is squared at each step. Towards infinity it falls by e.
    slow = not (first or at_initial) and decrement > previous / 8
    if exact:
        stalled = was_exact and slow and decrement <= noise
        state[_CONVERGED] = math.isfinite(loglik + decrement) and (size <= tolerance or stalled)
        if state[_CONVERGED] or stuck or state[_ITERATIONS] >= max_iter or math.isnan(decrement):
            state[_LEAST_SHARE] = 1.0
            for j in range(p):
                if size <= tolerance and max_iter > 0:
                    vectors[_BETA, j] += vectors[_STEP, j]
                moving = stalled and abs(vectors[_STEP, j]) * reach[j] > _STILL_MOVING
                flags[_INFINITE, j] = moving or (vanished and flags[_INFINITE, j])
                if vanished and flags[_ACTIVE, j] and not vectors[_SHARE, j] > SINGULAR:
                    flags[_INFINITE, j] = True
                finite = flags[_ACTIVE, j] and not flags[_INFINITE, j]
                if finite and vectors[_SHARE, j] < state[_LEAST_SHARE]:
                    state[_LEAST_SHARE], state[_LEAST_COLUMN] = vectors[_SHARE, j], j
            return _FINISHED

    state[_ITERATIONS] += 1
    if slow and not exact:
        state[_APPROXIMATE] = 0
    next_size = size * math.sqrt(decrement / previous) if previous > 0 else size
    want_exact = (
        not state[_APPROXIMATE] or next_size <= tolerance / 2 or state[_ITERATIONS] >= max_iter
    )
    return _try_step(vectors, min(1.0, max(_LONGEST_STEP, length) / size), want_exact)


@helper
def _try_step(vectors: Floats, factor: float, exact: bool) -> int:
    for j in range(vectors.shape[1]):
        vectors[_STEP, j] *= factor
        vectors[_TRIAL, j] = vectors[_BETA, j] + vectors[_STEP, j]
    return _NEED_INFORMATION if exact else _NEED_SCORE


@helper
def _shares_lost_direction(
    j: int, information: Floats, reach: Floats, vectors: Floats, flags: Bools, covariance: Floats
) -> bool:
    """Whether coefficient j moves along a direction in which the information has vanished."""
    p = len(reach)
    for lost in range(p):
        if flags[_ACTIVE, lost] and not vectors[_SHARE, lost] > SINGULAR:
            regression = dot(covariance, j * p, information, lost * p, p)
            if lost == j or abs(regression) * reach[j] > 1e-3 * reach[lost]:
                return True
    return False


@helper
def _update_inverse(score: Floats, vectors: Floats, inverse: Floats) -> None:
    """BFGS. With step s, fall in score y and c = sᵀy: H ← (I - s yᵀ/c) H (I - y sᵀ/c) + s sᵀ/c."""
    p = len(score)
    step, fall, image = _STEP * p, _SCORE * p, _CHANGE * p
    add_scaled(vectors, fall, -1.0, score, 0, p)
    curvature = dot(vectors, step, vectors, fall, p)
    if curvature > 0.0:
        for j in range(p):
            vectors[_CHANGE, j] = dot(inverse, j * p, vectors, fall, p) / curvature
        outer = (1.0 + dot(vectors, fall, vectors, image, p)) / curvature
        for j in range(p):
            along = outer * vectors[_STEP, j] - vectors[_CHANGE, j]
            add_scaled(inverse, j * p, along, vectors, step, p)
            add_scaled(inverse, j * p, -vectors[_STEP, j], vectors, image, p)
