"""The discrete likelihood of a small stratum, such as a matched set, by recursion.

Taking the people at risk in turn, eₖ(i) = eₖ(i - 1) + rᵢ eₖ₋₁(i - 1). Only the ratios
Rₖ = eₖ / eₖ₋₁ are kept, which are of the size of one r. A random subset of k among the first i
holds person i with chance ρ = rᵢ / (Rₖ(i - 1) + rᵢ). Drawing it from the last person back is a
Markov chain, so the variance of Σ z is a sum over its states of P(state) ρ (1 - ρ) Δ Δᵀ, where Δ is
the difference that the choice makes to the mean. No term is negative.
"""

import math

from fastsurv_kernels.cox.data import count_of
from fastsurv_kernels.cox.discrete.classes import Rows
from fastsurv_kernels.rows.risk_sets import RiskSets
from fastsurv_kernels.runtime.arrays import Floats
from fastsurv_kernels.runtime.jit import helper, inlined, keep_rolled, keep_small
from fastsurv_kernels.runtime.outer_sums import LOGLIK, SCORE, add_outer
from fastsurv_kernels.runtime.simd import LANES, add_to, clear, fma, get, load, put, splat, store
from fastsurv_kernels.runtime.vector_math import add_scaled, padded

MOST_PEOPLE = 24

_WIDEST_RANGE = 300.0
# With d of n failing, d (n - d + 1) states can be reached.
_STATES = (MOST_PEOPLE + 2) ** 2 // 4
_RATIO, _REACHED, _TAKEN = 0, MOST_PEOPLE + 1, 2 * (MOST_PEOPLE + 1)
_LEFT = _TAKEN + _STATES
_MEANS = _LEFT + _STATES
# From this row of the means on, each state has its Δ.
_CHANGES = MOST_PEOPLE + 1


def recursion_space(p: int) -> int:
    return _MEANS + (_CHANGES + _STATES) * padded(p)


@helper
def recurse_stratum(
    sets: RiskSets, failures: Floats, stratum: int, rows: Rows, work: Floats, sums: Floats
) -> bool:
    """Add the whole stratum to `sums`. False if it has too many people or too wide a range of η."""
    keep_small()
    first, end_time = sets.stratum_rows[stratum], sets.stratum_times[stratum + 1]
    people, least, most = 0.0, math.inf, -math.inf
    for row in range(first, sets.end[end_time - 1]):
        people += count_of(rows.frequency, row)
        least, most = min(least, get(rows.eta, row)), max(most, get(rows.eta, row))
    if people > MOST_PEOPLE or most - least > _WIDEST_RANGE:
        return False
    for g in range(sets.stratum_times[stratum], end_time):
        at_risk = 0
        for row in range(first, sets.end[g]):
            if len(sets.entry) == 0 or get(sets.entry, row) > g:
                at_risk += int(count_of(rows.frequency, row))
        if at_risk > failures[g]:
            _add_time(sets, g, first, int(failures[g]), at_risk, most, rows, work, sums)
    return True


@helper
def _add_time(
    sets: RiskSets, g: int, first: int, d: int, n: int, shift: float,
    rows: Rows, work: Floats, sums: Floats,
) -> None:  # fmt: skip
    """Row k of the means is that of Σ z over subsets of k. Row 0 holds the person at hand."""
    keep_small()
    p, z, width = rows.p, rows.z, padded(rows.p)
    origin = sets.first_failure[g] * p
    clear(work, _RATIO, d + 1)
    clear(work, _MEANS + width, d * width)

    i = state = 0
    loglik = 0.0
    for row in range(first, sets.end[g]):
        if len(sets.entry) and get(sets.entry, row) <= g:
            continue
        # Measured from one row, a covariate that is constant in the stratum is exactly zero.
        for j in range(0, width, LANES):
            store(work, _MEANS + j, load(z, row * p + j) - load(z, origin + j))
        risk = math.exp(get(rows.eta, row) - shift)
        if row >= sets.first_failure[g]:
            loglik += count_of(rows.frequency, row) * (get(rows.eta, row) - shift)
            add_scaled(sums, SCORE, count_of(rows.frequency, row), work, _MEANS, p)
        for _ in range(int(count_of(rows.frequency, row))):
            i += 1
            state = _add_person(risk, min(i, d), d - (n - i), width, state, work)

    for k in range(1, d + 1):
        loglik -= math.log(get(work, _RATIO + k))
    add_to(sums, LOGLIK, loglik)
    add_scaled(sums, SCORE, -1.0, work, _MEANS + d * width, p)
    _add_variance(d, n, p, state, work, sums)


@inlined
def _add_person(risk: float, most: int, least: int, width: int, state: int, work: Floats) -> int:
    """Update Rₖ for k <= `most`. For k >= `least`, note ρ and Δ as a state, and the mean gains ρ Δ.

    Returns the number of states so far.
    """
    keep_rolled()
    for k in range(most, 0, -1):
        ratio, below = get(work, _RATIO + k), get(work, _RATIO + k - 1)
        put(work, _RATIO + k, (ratio + risk) * (below / (below + risk) if k > 1 else 1.0))
        if k < least:
            continue
        taken = risk / (ratio + risk)
        put(work, _TAKEN + state, taken)
        put(work, _LEFT + state, ratio / (ratio + risk))
        for j in range(0, width, LANES):
            at = _MEANS + k * width + j
            fewer = load(work, at - width) if k > 1 else splat(0.0)
            change = load(work, _MEANS + j) + fewer - load(work, at)
            store(work, _MEANS + (_CHANGES + state) * width + j, change)
            store(work, at, fma(splat(taken), change, load(work, at)))
        state += 1
    return state


@inlined
def _add_variance(d: int, n: int, p: int, state: int, work: Floats, sums: Floats) -> None:
    """The information gains Σ P(state) ρ (1 - ρ) Δ Δᵀ, from the last state back."""
    keep_rolled()
    clear(work, _REACHED, d)
    put(work, _REACHED + d, 1.0)
    for i in range(n, 0, -1):
        for k in range(max(d - (n - i), 1), min(i, d) + 1):
            state -= 1
            reached, left = get(work, _REACHED + k), get(work, _LEFT + state)
            taken = reached * get(work, _TAKEN + state)
            if k < i:
                add_outer(sums, p, taken * left, work, _MEANS + (_CHANGES + state) * padded(p))
            add_to(work, _REACHED + k - 1, taken)
            put(work, _REACHED + k, reached * left)
