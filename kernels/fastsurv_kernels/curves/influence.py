"""What each row does to a curve: robust variances at every time, and the jackknife."""

from typing import NamedTuple

import numpy as np

from fastsurv_kernels.curves.counts import Counts, RowCells
from fastsurv_kernels.rows.risk_sets import counting_order
from fastsurv_kernels.runtime.arrays import Floats, Ints, read_only
from fastsurv_kernels.runtime.jit import inlined, keep_small, kernel
from fastsurv_kernels.runtime.simd import get, put

_INFLUENCE, _AT_RISK, _SEEN, _OPEN_ROWS, _STATE = range(5)


class Units(NamedTuple):
    """The independent units of n rows. No unit has rows in two curves."""

    of_row: Ints
    """(n,)"""
    n_units: int
    weight: Floats
    """(n,)"""
    copies: Floats
    """(n,) how many units like its own a row stands for. The same for all of a unit's rows."""


def robust_variances(counts: Counts, rows: RowCells, units: Units, jumps: Floats) -> Floats:
    """(k, m) at each cell, Σ over units of (Σ weight · jump · (dN − Y d / n))² up to there.

    That is the infinitesimal jackknife's variance of log survival for a jump of 1 / (n − d), and of
    the cumulative hazard for 1 / n. `jumps` is (k, m).
    """
    m = len(counts.time)
    first_cell = counts.offsets[counts.curve[rows.stop]] if rows.start is None else rows.start + 1
    # A cell's entries come first, then its events, then everyone who leaves.
    failing = np.flatnonzero(rows.event)
    row = np.concatenate([np.arange(len(rows.stop)), failing, np.arange(len(rows.stop))])
    keys = np.concatenate([3 * first_cell, 3 * rows.stop[failing] + 1, 3 * rows.stop + 2])
    order, moves = counting_order(keys, 3 * m)
    row = row[order]
    hazard = counts.n_event / np.where(counts.n_risk > 0, counts.n_risk, 1)
    unit, weight, copies = units.of_row[row], units.weight[row], units.copies[row]
    variances = np.empty_like(jumps)
    for jump, variance in zip(jumps, variances, strict=True):
        state = np.zeros((units.n_units, _STATE))
        _sum_squares(counts.offsets, moves, unit, weight, copies, jump, hazard, state, variance)
    return variances


def jackknife(
    counts: Counts, survival: Floats, share: Floats, people: Floats, exact: bool
) -> Floats:
    """(m, 2) the pseudo-value of Σ share · survival, less that sum, for one person in each cell.

    The columns are for a censored person and for one who fails. Nobody may enter late. `share` is
    (m,), and `people` (c,) the size of each curve.
    """
    result = np.empty((len(survival), 2))
    n_risk, n_event, survival = map(read_only, (counts.n_risk, counts.n_event, survival))
    _jackknife(counts.offsets, n_risk, n_event, survival, share, people, exact, result)
    return result


@inlined
def _add(total: float, error: float, value: float) -> tuple[float, float]:
    """A sum that keeps what rounding takes from it."""
    new = total + value
    kept = new - total
    return new, error + ((total - (new - kept)) + (value - kept))


@kernel
def _sum_squares(
    offsets: Ints,
    moves: Ints,
    unit: Ints,
    weight: Floats,
    copies: Floats,
    jump: Floats,
    hazard: Floats,
    state: Floats,
    variance: Floats,
) -> None:
    """variance (m,) = Σ U² over units, where U is a unit's influence and Y its weight at risk.

    Each cell takes Y · jump · hazard from every U. Keeping Σ U Y and Σ Y² does that to all units at
    once, and a unit's own U is brought up to date only when one of its rows moves. Cell j's
    entries, events and exits start at moves[3j], [3j + 1] and [3j + 2]. `state` comes zeroed.
    """
    keep_small()
    for curve in range(len(offsets) - 1):
        uu = uy = yy = yy_error = taken = 0.0
        for j in range(get(offsets, curve), get(offsets, curve + 1)):
            for phase in range(3):
                if phase == 1:
                    step = get(jump, j) * get(hazard, j)
                    uu += step * (step * (yy + yy_error) - 2 * uy)
                    uy -= step * (yy + yy_error)
                    taken += step
                for k in range(get(moves, 3 * j + phase), get(moves, 3 * j + phase + 1)):
                    at, w, many = get(unit, k) * _STATE, get(weight, k), get(copies, k)
                    y = get(state, at + _AT_RISK)
                    u = get(state, at + _INFLUENCE) - y * (taken - get(state, at + _SEEN))
                    if phase == 1:
                        change = w * get(jump, j)
                        uu += many * change * (2 * u + change)
                        uy += many * change * y
                        u += change
                    else:
                        sign = 1.0 - phase
                        open_rows = get(state, at + _OPEN_ROWS) + sign
                        new = y + sign * w if open_rows else 0.0
                        uy += many * u * (new - y)
                        yy, yy_error = _add(yy, yy_error, -many * y * y)
                        yy, yy_error = _add(yy, yy_error, many * new * new)
                        put(state, at + _AT_RISK, new)
                        put(state, at + _OPEN_ROWS, open_rows)
                    put(state, at + _INFLUENCE, u)
                    put(state, at + _SEEN, taken)
            put(variance, j, max(uu, 0.0))


@kernel
def _jackknife(
    offsets: Ints,
    n_risk: Floats,
    n_event: Floats,
    survival: Floats,
    share: Floats,
    people: Floats,
    exact: bool,
    result: Floats,
) -> None:
    """result (m, 2) = (people − 1) Σ share (S − S without the person), or its linear form.

    Leaving someone out multiplies S by 1 − d / ((n − 1)(n − d)) at each time that they survive, and
    by n / (n − 1) at their event. The product is carried as its difference from 1, which is of
    order 1 / n, so that multiplying by the number of people magnifies no rounding.
    """
    keep_small()
    for curve in range(len(offsets) - 1):
        first, end = get(offsets, curve), get(offsets, curve + 1)
        later = 0.0
        for j in range(end - 1, first - 1, -1):
            later += get(survival, j) * get(share, j)
            put(result, 2 * j, later)
        scale = get(people, curve) - exact
        ratio = earlier = 0.0
        for j in range(first, end):
            n, d, later = get(n_risk, j), get(n_event, j), get(result, 2 * j)
            grown = 1.0 + ratio if exact else 1.0
            if n > d:
                failed = (ratio + grown / (n - exact)) * later if d else 0.0
                ratio -= grown * d / ((n - exact) * (n - d)) if d else 0.0
            elif exact and n == 1:
                # Without the last person, the curve stays where it was instead of falling to zero.
                failed = grown * (get(survival, j - 1) if j > first else 1.0) * get(share, j)
            else:
                failed = 0.0
            put(result, 2 * j, -scale * (earlier + ratio * later))
            put(result, 2 * j + 1, -scale * (earlier + failed))
            earlier += ratio * get(survival, j) * get(share, j)
