"""Sums over all pairs of rows, in n log n: for measures of concordance."""

from typing import NamedTuple

import numpy as np

from fastsurv_kernels.rows.risk_sets import RiskSets
from fastsurv_kernels.runtime.arrays import Floats, Ints
from fastsurv_kernels.runtime.jit import inlined, kernel
from fastsurv_kernels.runtime.simd import get, prefetch, put
from fastsurv_kernels.runtime.threads import run_tasks

_BITS = 3
_FAN = 1 << _BITS


class Pairing(NamedTuple):
    """A failure at event time g is paired with the rows at risk before `compared_end[g]`."""

    sets: RiskSets
    compared_end: Ints
    rank: Ints
    """(n,) of the risk scores. Equal scores have one rank."""
    n_ranks: int
    weight: Floats
    """(n,)"""
    time_weight: Floats
    """(m,)"""


def count_pairs(pairing: Pairing) -> tuple[Floats, Floats]:
    """Each (n, 3): the weight of a row's concordant, discordant and tied partners.

    The first is for the pairs in which it fails first, and the second for those that it outlives.
    """
    sizes = [-(-pairing.n_ranks // _FAN) * _FAN]
    while sizes[-1] > _FAN:
        sizes.append(-(-sizes[-1] // _FAN**2) * _FAN)
    starts = np.cumsum([0, *sizes])
    counts = [np.zeros((len(pairing.rank), 3)) for _ in range(2)]

    def task(side: int) -> None:
        count = _count_as_survivor if side else _count_as_failure
        count(pairing, starts[:-1], np.zeros(starts[-1] + 2 * _FAN), counts[side])

    run_tasks(task, 2)
    return counts[0], counts[1]


# The tree has a tier for each digit of the rank in base _FAN. An entry holds the weight of its
# smaller and equal siblings, so a look-up reads one entry a tier and an update one cache line.


@inlined
def _add(tree: Floats, starts: Ints, rank: int, weight: float) -> None:
    for tier in range(len(starts)):
        line, digit = get(starts, tier) + (rank & -_FAN), rank & (_FAN - 1)
        for j in range(_FAN):
            put(tree, line + j, get(tree, line + j) + (weight if j >= digit else 0.0))
        rank >>= _BITS


@inlined
def _clear(tree: Floats, starts: Ints, rank: int) -> None:
    for tier in range(len(starts)):
        for j in range(_FAN):
            put(tree, get(starts, tier) + (rank & -_FAN) + j, 0.0)
        rank >>= _BITS


@inlined
def _look_up(tree: Floats, starts: Ints, rank: int) -> tuple[float, float, float]:
    """The weight below, above and at this rank."""
    below = above = 0.0
    equal = get(tree, rank) - (get(tree, rank - 1) if rank & (_FAN - 1) else 0.0)
    for tier in range(len(starts)):
        at = get(starts, tier) + rank
        below += get(tree, at - 1) if rank & (_FAN - 1) else 0.0
        above += get(tree, at | (_FAN - 1)) - get(tree, at)
        rank >>= _BITS
    return below, above, equal


@kernel
def _count_as_failure(p: Pairing, starts: Ints, tree: Floats, out: Floats) -> None:
    """From the latest time back, the tree holds those who outlive it. out (n, 3) comes zeroed."""
    sets, last = p.sets, len(p.rank) - 1
    for stratum in range(len(sets.stratum_rows) - 1):
        row = sets.stratum_rows[stratum]
        for g in range(sets.stratum_times[stratum], sets.stratum_times[stratum + 1]):
            while row < p.compared_end[g]:
                prefetch(tree, get(p.rank, min(row + 16, last)))
                if len(sets.entry) == 0 or get(sets.entry, row) > g:
                    _add(tree, starts, get(p.rank, row), get(p.weight, row))
                row += 1
            for k in (
                range(sets.entry_offsets[g], sets.entry_offsets[g + 1])
                if len(sets.entry)
                else range(0)
            ):
                left = get(sets.by_entry, k)
                if g > sets.stratum_times[stratum] and left < p.compared_end[g - 1]:
                    _add(tree, starts, get(p.rank, left), -get(p.weight, left))
            for failed in range(sets.first_failure[g], sets.end[g]):
                prefetch(tree, get(p.rank, min(failed + 16, last)))
                below, above, equal = _look_up(tree, starts, get(p.rank, failed))
                put(out, 3 * failed, p.time_weight[g] * below)
                put(out, 3 * failed + 1, p.time_weight[g] * above)
                put(out, 3 * failed + 2, p.time_weight[g] * equal)
        for added in range(
            sets.stratum_rows[stratum], row if stratum + 2 < len(sets.stratum_rows) else 0
        ):
            _clear(tree, starts, get(p.rank, added))


@inlined
def _add_outlived(
    p: Pairing, starts: Ints, tree: Floats, row: int, sign: float, out: Floats
) -> None:
    below, above, equal = _look_up(tree, starts, get(p.rank, row))
    put(out, 3 * row, get(out, 3 * row) + sign * above)
    put(out, 3 * row + 1, get(out, 3 * row + 1) + sign * below)
    put(out, 3 * row + 2, get(out, 3 * row + 2) + sign * equal)


@kernel
def _count_as_survivor(p: Pairing, starts: Ints, tree: Floats, out: Floats) -> None:
    """From the earliest time on, the tree holds the failures. out (n, 3) comes zeroed."""
    sets = p.sets
    for stratum in range(len(sets.stratum_rows) - 1):
        latest, end = sets.stratum_times[stratum], sets.stratum_times[stratum + 1]
        for g in range(end - 1, latest - 1, -1):
            for row in range(sets.first_failure[g], sets.end[g]):
                prefetch(tree, get(p.rank, max(row - 16, 0)))
                _add(tree, starts, get(p.rank, row), p.time_weight[g] * get(p.weight, row))
            first = p.compared_end[g - 1] if g > latest else sets.stratum_rows[stratum]
            for row in range(first, p.compared_end[g]):
                prefetch(tree, get(p.rank, min(row + 16, len(p.rank) - 1)))
                if len(sets.entry) == 0 or get(sets.entry, row) > g:
                    _add_outlived(p, starts, tree, row, 1.0, out)
            for k in (
                range(sets.entry_offsets[g], sets.entry_offsets[g + 1])
                if len(sets.entry)
                else range(0)
            ):
                if get(sets.by_entry, k) < first:
                    _add_outlived(p, starts, tree, get(sets.by_entry, k), -1.0, out)
        for g in range(latest, end if stratum + 2 < len(sets.stratum_rows) else 0):
            for row in range(sets.first_failure[g], sets.end[g]):
                _clear(tree, starts, get(p.rank, row))


def logistic_pair_sum(ascending: Floats, weight: Floats) -> float:
    """Σ wᵢ wⱼ / (1 + exp(ηⱼ - ηᵢ)) over j < i.

    Cohen, Rodriguez Villegas and Zagier's weights turn 1 / (1 + y) into a polynomial of degree 20
    in y = exp(ηⱼ - ηᵢ), with an error under 1e-15, and each power of y is a running sum.
    """
    terms = 21
    scale = (3 + 8**0.5) ** terms
    scale = (scale + 1 / scale) / 2
    b, c, coefficients = -1.0, -scale, np.empty(terms)
    for k in range(terms):
        c = b - c
        coefficients[k] = c / scale
        b *= (k + terms) * (k - terms) / ((k + 0.5) * (k + 1))
    by_row = np.exp(-np.diff(ascending, prepend=ascending[0]))
    _sum_earlier(by_row, weight, coefficients, np.zeros(terms))
    return float(np.sum(by_row * weight))


@kernel
def _sum_earlier(decay: Floats, weight: Floats, coefficients: Floats, running: Floats) -> None:
    """decay (n,) holds y between neighbours, and becomes each row's Σ wⱼ · polynomial(y)."""
    for i in range(len(decay)):
        power, total = 1.0, 0.0
        for k in range(len(running)):
            running[k] *= power
            total += coefficients[k] * running[k]
            running[k] += weight[i]
            power *= decay[i]
        decay[i] = total
