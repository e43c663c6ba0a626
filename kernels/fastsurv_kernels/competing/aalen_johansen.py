"""State probabilities from counted transitions, with the infinitesimal jackknife's variance.

Give each independent unit the vector x = [u, w]: its influence on the s probabilities, and its
weight at risk in each state. A step of the estimator is one linear map of every x, so Σ xᵀx follows
without visiting them. A unit is brought up to date only when one of its rows starts or ends, by
products of 1, 2, 4, ... neighbouring maps. No map is inverted, as one may be singular.
"""

from typing import NamedTuple

import numpy as np

from fastsurv_kernels.rows.risk_sets import counting_order
from fastsurv_kernels.runtime.arrays import Array, Floats, Ints
from fastsurv_kernels.runtime.jit import helper, keep_small, kernel


class Stays(NamedTuple):
    """n rows, each at risk in one state for the steps `first` to `end` - 1."""

    first: Array
    end: Array
    origin: Array
    target: Array
    """The state entered at its last step, or -1."""
    weight: Floats
    unit: Array
    """Numbered from zero."""
    scale: Floats
    """Its weight in the unit's influence."""


def state_probabilities(
    stays: Stays, n_risk: Floats, initial: Floats | None
) -> tuple[Floats, Floats]:
    """(m + 1, s) probabilities and variances, before the first step and after each.

    `n_risk` (m, s) is the weight at risk. Without `initial` (s,), those at risk for the first step
    give the starting distribution.
    """
    m, s = n_risk.shape
    moved, diagonal = np.flatnonzero(stays.target >= 0), np.arange(s)
    places = ((stays.end[moved] - 1) * s + stays.origin[moved]) * s + stays.target[moved]
    inverse = np.divide(1.0, n_risk, out=np.zeros((m, s)), where=n_risk > 0)
    rate = np.bincount(places, stays.weight[moved], m * s * s).reshape(m, s, s) * inverse[..., None]
    rate[:, diagonal, diagonal] -= rate.sum(axis=2)

    # Map 0 stands for the estimation of the starting distribution.
    maps, probability = np.zeros((2 * m + 2, 2 * s, s)), np.zeros((m + 1, s))
    maps[0, :s], maps[1 : m + 1, :s] = np.eye(s), np.maximum(np.eye(s) + rate, 0)
    if initial is None:
        initial = n_risk[0] / n_risk[0].sum()
        maps[0, s:] = (np.eye(s) - initial) / n_risk[0].sum()
    probability[0] = initial
    _multiply_out(maps[1 : m + 1], probability)
    share = probability[:-1] * inverse
    maps[1 : m + 1, s:] = -share[..., None] * rate

    rows = np.flatnonzero(stays.end > stays.first)
    first, end = stays.first[rows], stays.end[rows]
    boundaries = np.concatenate([first + (first > 0), end + 1]).astype(np.int32)
    order, offsets = counting_order(boundaries, m + 2)
    row, leaves = np.tile(rows, 2)[order], order >= len(rows)
    unit, origin = (values[row].astype(np.int32) for values in (stays.unit, stays.origin))
    target = np.where(leaves, stays.target[row], -1).astype(np.int32)
    change = np.where(leaves, -stays.scale[row], stays.scale[row])
    units, variance = np.zeros((int(stays.unit.max()) + 1, 2 * s + 1)), np.zeros((m + 1, s))
    work = np.zeros((2 * s, 2 * s)), np.zeros((2 * s, 2 * s)), np.empty(s)
    moves = offsets, unit, origin, target, change
    _sum_squares(*moves, share, maps, _add_tiers(maps, m + 1), units, *work, variance)
    return probability, np.maximum(variance, 0)


def _add_tiers(maps: Floats, count: int) -> Ints:
    """After the first `count` maps, put the products of their pairs, of those pairs, and so on."""
    s, starts = maps.shape[2], [0]
    while count > 1:
        tier = maps[starts[-1] : starts[-1] + count]
        starts.append(starts[-1] + count)
        count //= 2
        earlier, later, out = tier[: 2 * count : 2], tier[1::2], maps[starts[-1] :][:count]
        np.matmul(earlier, later[:, :s], out=out)
        out[:, s:] += later[:, s:]
    return np.array(starts, np.int32)


@kernel
def _multiply_out(maps: Floats, probability: Floats) -> None:
    """probability[j + 1] = probability[j] (s,) times the first s rows of maps[j] (2s, s)."""
    keep_small()
    s = probability.shape[1]
    for j in range(len(maps)):
        for a in range(s):
            for b in range(s):
                probability[j + 1, b] += probability[j, a] * maps[j, a, b]


@helper
def _apply(x: Floats, row: int | np.int64, maps: Floats, j: int, line: Floats) -> None:
    """The first s of x[row] become its first 2s times maps[j] (2s, s)."""
    keep_small()
    s = len(line)
    for b in range(s):
        total = 0.0
        for a in range(2 * s):
            total += x[row, a] * maps[j, a, b]
        line[b] = total
    for b in range(s):
        x[row, b] = line[b]


@kernel
def _sum_squares(
    offsets: Ints, unit: Ints, origin: Ints, target: Ints, change: Floats, share: Floats,
    maps: Floats, tiers: Ints, units: Floats, square: Floats, turned: Floats, line: Floats,
    variance: Floats,
) -> None:  # fmt: skip
    """variance (m + 1, s) = the diagonal of square = Σ xᵀx (2s, 2s), after each map.

    The moves between offsets (m + 3,) come after that many maps. Each adds `change` to its unit's
    weight in `origin`, and with a `target`, moves weight · share (m, s) of influence there. A row
    of `units` is x, then one more than the number of maps that it has had, or 0 if it is new.
    """
    keep_small()
    s = len(line)
    for done in range(len(offsets) - 1):
        if done:
            for a in range(2 * s):
                _apply(square, a, maps, done - 1, line)
                for b in range(2 * s):
                    turned[b, a] = square[a, b]
            for a in range(2 * s):
                _apply(turned, a, maps, done - 1, line)
            square, turned = turned, square
        for move in range(offsets[done], offsets[done + 1]):
            own = np.int64(unit[move])
            had = int(units[own, 2 * s]) - 1 if units[own, 2 * s] else done
            while had < done:
                tier = 0
                while had & (1 << tier) == 0 and had + (2 << tier) <= done:
                    tier += 1
                _apply(units, own, maps, tiers[tier] + (had >> tier), line)
                had += 1 << tier
            units[own, 2 * s] = done + 1
            for a in range(2 * s):
                for b in range(2 * s):
                    turned[a, b] = units[own, a] * units[own, b]
            units[own, s + origin[move]] += change[move]
            if target[move] >= 0:
                jump = -change[move] * share[done - 2, origin[move]]
                units[own, origin[move]] -= jump
                units[own, target[move]] += jump
            for a in range(2 * s):
                for b in range(2 * s):
                    square[a, b] += units[own, a] * units[own, b] - turned[a, b]
        if done:
            for a in range(s):
                variance[done - 1, a] = square[a, a]
