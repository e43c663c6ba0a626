"""State probabilities for given covariates, from a proportional hazard for each transition."""

import math
from typing import NamedTuple

import numpy as np

from fastsurv_kernels.curves.step_influence import Moves, running_variances
from fastsurv_kernels.runtime.arrays import Floats, Ints
from fastsurv_kernels.runtime.jit import helper, inlined, keep_rolled, keep_small, kernel
from fastsurv_kernels.runtime.simd import add_to, clear, get, put
from fastsurv_kernels.runtime.threads import run_tasks
from fastsurv_kernels.runtime.vector_math import add_scaled

_STEPS_PER_TASK = 1 << 17
_TAYLOR_TERMS = 14


class Jumps(NamedTuple):
    """The e rises of k baseline hazards, in order of time, at m distinct times."""

    offsets: Ints
    """(m + 1,)"""
    transition: Ints
    """(e,)"""
    steps: Floats
    """(e, 2 + p) at η = 0: the rise h, its variance, and h z̄."""
    origin: Ints
    """(k,)"""
    target: Ints
    """(k,)"""
    column: Ints
    """(k,) where the transition's p coefficients begin among all q."""


def follow_paths(
    jumps: Jumps, risk: Floats, z: Floats, initial: Floats, covariance: Floats, reads: Ints,
    exponential: bool, errors: bool, moves: Moves | None = None,
) -> Floats:  # fmt: skip
    """(2, n, t, s) probabilities and variances after the ascending numbers of times `reads` (t,).

    For risk scores (n, k), covariates z (n, k, p), `initial` (s,) and the coefficients' (q, q).
    With `moves`, which has a step for each rise, the rises' robust variance is added.
    """
    n, s, q = len(risk), len(initial), len(covariance)
    out = np.zeros((2, n, len(reads), s))
    size = 1 if moves else max(_STEPS_PER_TASK // max(len(jumps.transition), 1), 1)
    traced = int(jumps.offsets[reads[-1]]) if moves and len(reads) else 0

    def task(k: int) -> None:
        for_rows = slice(k * size, (k + 1) * size)
        work = np.empty((1 + s, s)), np.empty((s, q)), np.empty((s, q)), np.empty((3, s, s))
        rows = risk[for_rows], z[for_rows], out[0, for_rows], out[1, for_rows]
        carry, effect = np.tile(np.eye(s), (traced, 1, 1)), np.zeros((traced, s))
        _follow(jumps, *rows, initial, covariance, reads, exponential, errors, *work, carry, effect)
        if moves and traced:
            out[1, k] += running_variances(moves, effect, carry)[jumps.offsets[reads]]

    run_tasks(task, -(-n // size))
    return out


@helper
def _product(out: Floats, x: Floats, y: Floats, factor: float) -> None:
    keep_small()
    for a in range(len(x)):
        for b in range(len(y)):
            total = 0.0
            for c in range(len(y)):
                total += x[a, c] * y[c, b]
            out[a, b] = factor * total


@helper
def _exponentiate(work: Floats) -> None:
    """work[0] (s, s), a matrix of rates A, becomes exp(A) − I."""
    keep_small()
    rate, term, spare = work[0], work[1], work[2]
    s, sources, fastest = len(rate), 0, 0.0
    for a in range(s):
        sources += rate[a, a] < 0
        fastest = max(fastest, -rate[a, a])
    if sources == 1:
        factor = -math.expm1(-fastest) / fastest
        for a in range(s):
            for b in range(s):
                rate[a, b] *= factor
    elif sources:
        halvings = max(math.frexp(fastest)[1] + 2, 0)
        for a in range(s):
            for b in range(s):
                term[a, b] = a == b
        for power in range(_TAYLOR_TERMS, 0, -1):
            _product(spare, rate, term, 0.5**halvings / power)
            for a in range(s):
                for b in range(s):
                    term[a, b] = spare[a, b] + (a == b and power > 1)
        for _ in range(halvings):
            _product(spare, term, term, 1.0)
            for a in range(s):
                for b in range(s):
                    term[a, b] = spare[a, b] + 2 * term[a, b]
        for a in range(s):
            for b in range(s):
                rate[a, b] = term[a, b]


@helper
def _carry(x: Floats, row: int, rate: Floats, old: Floats) -> None:
    """x[row] (s,) gains itself times rate (s, s)."""
    keep_small()
    s = len(rate)
    for a in range(s):
        old[0, a] = x[row, a]
    for a in range(s):
        for b in range(s if rate[a, a] else 0):
            x[row, b] += old[0, a] * rate[a, b]


@helper
def _carry_all(
    state: Floats, slope: Floats, errors: bool, rate: Floats, old: Floats, old_slope: Floats
) -> None:
    """P, and with `errors` V and the slope too, take the step T = I + rate."""
    keep_small()
    s, q = slope.shape
    for a in range(1 + s * errors):
        _carry(state, a, rate, old)
    for a in range(s * errors):
        for b in range(a):
            state[1 + a, b], state[1 + b, a] = state[1 + b, a], state[1 + a, b]
        for j in range(q if rate[a, a] else 0):
            old_slope[a, j] = slope[a, j]
    for a in range(s * errors):
        _carry(state, 1 + a, rate, old)
        for b in range(s if rate[a, a] else 0):
            add_scaled(slope, b * q, rate[a, b], old_slope, a * q, q)


@kernel
def _follow(
    jumps: Jumps, risk: Floats, z: Floats, probability: Floats, variance: Floats, initial: Floats,
    covariance: Floats, reads: Ints, exponential: bool, errors: bool,
    state: Floats, slope: Floats, old_slope: Floats, work: Floats, carry: Floats, effect: Floats,
) -> None:  # fmt: skip
    """At each time P ← P T, with T = exp(A) or I + A for the hazards' rises A.

    Its variance at fixed coefficients is V ← TᵀV T + Σ (P at the origin)² var(h) c cᵀ, where c is
    1 at a transition's target and -1 at its origin. Its slope (s, q) in the coefficients follows
    alike. exp(A) is taken in two halves, with the new terms added between them: the midpoint rule
    for its derivative. `state` (1 + s, s) holds P and V, and `work` is (3, s, s).

    Unless they are empty, carry (e, s, s) receives each time's T at its first rise, and effect
    (e, s) the slope of P in each rise.
    """
    keep_small()
    s, rate, old, before = len(slope), work[0], work[1], work[2]
    for row in range(len(risk)):
        clear(state, 0, state.size)
        clear(slope, 0, slope.size)
        for b in range(s):
            put(state, b, initial[b])
        done = 0
        for read in range(len(reads)):
            while done < reads[read]:
                first, end = jumps.offsets[done], jumps.offsets[done + 1]
                done += 1
                _fill_rates(jumps, first, end, risk, row, exponential, rate)
                if exponential:
                    _exponentiate(work)
                    _carry_all(state, slope, errors, rate, old, old_slope)
                for b in range(s):
                    put(before, b, get(state, b))
                if not exponential:
                    _carry_all(state, slope, errors, rate, old, old_slope)
                for e in range(first, end if errors else first):
                    k = jumps.transition[e]
                    a, b = jumps.origin[k], jumps.target[k]
                    size = get(before, a) * risk[row, k]
                    _add_rise(jumps.steps, e, size, z[row, k], a, b, jumps.column[k], state, slope)
                    for j in range(s if len(effect) else 0):
                        through = (rate[b, j] - rate[a, j]) * exponential
                        effect[e, j] = size * (through + (j == b) - (j == a))
                for a in range(s if len(effect) else 0):
                    for _ in range(1 + exponential):
                        _carry(carry[first], a, rate, old)
                if exponential:
                    _carry_all(state, slope, errors, rate, old, old_slope)
            for a in range(s):
                probability[row, read, a] = get(state, a)
                variance[row, read, a] = _variance(state, slope, covariance, a, errors)


@inlined
def _fill_rates(
    jumps: Jumps, first: int, end: int, risk: Floats, row: int, exponential: bool, rate: Floats
) -> None:
    """rate (s, s) = A from the rises `first` to `end` - 1, or A / 2 for the exponential."""
    keep_rolled()
    s = len(rate)
    clear(rate, 0, s * s)
    for e in range(first, end):
        k = jumps.transition[e]
        rise = min(risk[row, k] * jumps.steps[e, 0], 1e100) / (1 + exponential)
        add_to(rate, jumps.origin[k] * s + jumps.target[k], rise)
        add_to(rate, jumps.origin[k] * (s + 1), -rise)
    for a in range(0 if exponential else s):
        # No more can leave a state than are in it.
        excess = max(-get(rate, a * (s + 1)), 1.0)
        for at in range(a * s, (a + 1) * s):
            put(rate, at, get(rate, at) / excess)


@inlined
def _add_rise(
    steps: Floats, e: int, size: float, z: Floats, a: int, b: int, column: int,
    state: Floats, slope: Floats,
) -> None:  # fmt: skip
    """For a move from a to b: V gains size² var(h) c cᵀ, and the slope gains size · c h (z - z̄)."""
    keep_rolled()
    (s, q), noise = slope.shape, size * size * steps[e, 1]
    add_to(state, (1 + a) * s + a, noise)
    add_to(state, (1 + b) * s + b, noise)
    add_to(state, (1 + a) * s + b, -noise)
    add_to(state, (1 + b) * s + a, -noise)
    for j in range(len(z)):
        change = size * (steps[e, 0] * z[j] - steps[e, 2 + j])
        add_to(slope, a * q + column + j, -change)
        add_to(slope, b * q + column + j, change)


@inlined
def _variance(state: Floats, slope: Floats, covariance: Floats, a: int, errors: bool) -> float:
    """V[a, a], and with `errors` the delta method's slope[a] · covariance · slope[a] too."""
    keep_rolled()
    s, q = slope.shape
    total: float = get(state, (1 + a) * s + a)
    for i in range(q * errors):
        for j in range(q):
            total += get(slope, a * q + i) * covariance[i, j] * get(slope, a * q + j)
    return total
