"""Robust variances of anything that is built up from the steps of baseline hazards.

At fixed coefficients, a row's influence on the step at event time g is

    jump · [it fails at g]  −  risk · loss[g] · [it is at risk at g]

and a unit's is the sum over its rows. One sweep gives Σ over units of the squared influence on a
running quantity at every time, with no array of units by times.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastsurv_kernels.curves.counts import running_sums
from fastsurv_kernels.curves.influence import _add
from fastsurv_kernels.rows.risk_sets import counting_order
from fastsurv_kernels.runtime.arrays import Array, Floats, Ints
from fastsurv_kernels.runtime.jit import helper, inlined, keep_small, kernel

_EXITS, _ENTRIES, _FAILURES, _PHASES = range(4)
_SEEN, _PLACE, _OPEN_ROWS = range(3)
# Once Σ Y² has fallen this far, what rounding left of its larger past would begin to show.
_FALL = 1e-6


class Channel(NamedTuple):
    """The n rows and m steps of one hazard."""

    unit: Array
    """(n,)"""
    risk: Floats
    """(n,)"""
    jump: Floats
    """(n,) zero for a censored row."""
    first: Array
    """(n,) a row is at risk for the steps `first` to `end` - 1, which are one or more."""
    end: Array
    own: Array
    """(n,) the step at which it would fail."""
    loss: Floats
    """(m,)"""

    def part(self, rows: slice, steps: slice) -> "Channel":
        first, end, own = (at[rows] - steps.start for at in (self.first, self.end, self.own))
        return Channel(
            self.unit[rows], self.risk[rows], self.jump[rows], first, end, own, self.loss[steps]
        )

    def after(self, count: int) -> "Channel":
        """Without its first steps."""
        kept = np.flatnonzero(self.end > count)
        first, end, own = (at[kept] - count for at in (self.first, self.end, self.own))
        rows = self.unit[kept], self.risk[kept], self.jump[kept]
        return Channel(*rows, np.maximum(first, 0), end, own, self.loss[count:])

    def backwards(self) -> "Channel":
        m = len(self.loss)
        return self._replace(
            first=m - self.end, end=m - self.first, own=m - 1 - self.own, loss=self.loss[::-1]
        )

    def influence(self, effect: Floats, offsets: Ints) -> Floats:
        """(n,) each row's, on Σ effect (m,) · step. No row's steps cross one of the `offsets`."""
        lost = running_sums(offsets, each := effect * self.loss)
        met = lost[self.end - 1] - lost[self.first] + each[self.first]
        return np.asarray(self.jump * effect[self.own] - self.risk * met)


class Moves(NamedTuple):
    """What happens to the units at each of m steps, which belong to k hazards."""

    offsets: Ints
    """(3m + 4,) where each step's exits, entries and failures begin among the e moves."""
    unit: Ints
    """(e,)"""
    channel: Ints
    """(e,)"""
    amount: Floats
    """(e,) the row's risk, or for a failure its jump."""
    step_channel: Ints
    """(m,)"""
    loss: Floats
    """(m,)"""
    n_units: int
    n_channels: int


def merge_channels(channels: Sequence[Channel], order: Array | None = None) -> Moves:
    """Their steps, laid end to end, are taken in `order`, which keeps each channel's own."""
    sizes = [len(channel.loss) for channel in channels]
    order = np.arange(sum(sizes)) if order is None else order
    place = np.empty(len(order), np.int32)
    place[order] = np.arange(len(order))
    parts = []
    for k, (c, at) in enumerate(zip(channels, np.split(place, np.cumsum(sizes)), strict=False)):
        fails = np.flatnonzero(c.jump)
        for phase, step, unit, amount in (
            (_EXITS, at[c.end - 1] + 1, c.unit, c.risk),
            (_ENTRIES, at[c.first], c.unit, c.risk),
            (_FAILURES, at[c.own[fails]], c.unit[fails], c.jump[fails]),
        ):
            parts.append((_PHASES * step + phase, unit, np.full(len(step), k, np.int32), amount))
    keys, unit, channel, amount = map(np.concatenate, zip(*parts, strict=True))
    if unit.max(initial=0) > len(unit):
        unit = np.unique(unit, return_inverse=True)[1]
    moves, offsets = counting_order(keys, _PHASES * (len(order) + 1))
    return Moves(
        offsets,
        unit[moves].astype(np.int32),
        channel[moves],
        amount[moves],
        np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)[order],
        np.concatenate([c.loss for c in channels])[order],
        int(unit.max(initial=0)) + 1,
        len(channels),
    )


def running_variances(moves: Moves, effect: Floats, carry: Floats | None = None) -> Floats:
    """(m + 1, s) Σ over units of u², at the start and after each step.

    A unit's influence u (s,) starts at zero, and at step j becomes u · carry[j] (s, s) plus
    effect[j] (s,) times its influence on that step. By default `carry` is the identity. The
    sweep ends with `effect`, which may have fewer steps than `moves`.
    """
    (m, s), k = effect.shape, moves.n_channels
    maps = np.zeros((m + 1, s + k, s))
    maps[:m, :s] = np.eye(s) if carry is None else carry
    with np.errstate(over="ignore", invalid="ignore"):
        maps[np.arange(m), s + moves.step_channel[:m]] = -moves.loss[:m, None] * effect
    units = _Units(
        np.zeros((moves.n_units, s + 2 * k)),
        np.zeros((moves.n_units, _OPEN_ROWS + k), np.int32),
        np.empty(moves.n_units, np.int32),
        maps,
        np.arange(1, m + 2, dtype=np.int32),
        np.empty(s),
    )
    out, sums = np.zeros((m + 1, s)), np.zeros((s + k, s + k))
    _sweep(moves, np.array(effect, order="C"), units, sums, np.zeros(k), out)
    return out


class _Units(NamedTuple):
    state: Floats
    """(units, s + 2k) x = [u, Y], where Y is the risk in each channel and u may be out of date;
    then what rounding took from Y."""
    marks: Ints
    """(units, 2 + k) the steps that u has taken, 1 + its place in `active`, and its open rows."""
    active: Ints
    """Those with an open row."""
    maps: Floats
    """(m + 1, s + k, s) with no move of its own, x at step j gives u = x · maps[j] at ahead[j]."""
    ahead: Ints
    spare: Floats
    """(s,)"""


@inlined
def _apply(x: Floats, row: int, maps: Floats, j: int, spare: Floats) -> None:
    """The first s of x[row] become x[row] · maps[j]."""
    size, s = maps.shape[1:]
    for b in range(s):
        total = 0.0
        for a in range(size):
            total += x[row, a] * maps[j, a, b]
        spare[b] = total
    for b in range(s):
        x[row, b] = spare[b]


@helper
def _catch_up(units: _Units, unit: int, now: int) -> None:
    """Bring u to step `now`. Maps are joined on the way, so that later walks are short."""
    maps, ahead, spare = units.maps, units.ahead, units.spare
    (size, s), j = maps.shape[1:], units.marks[unit, _SEEN]
    while j < now:
        then = ahead[j]
        if then < now:
            for row in range(size):
                for b in range(s):
                    total = maps[then, row, b] if row >= s else 0.0
                    for a in range(s):
                        total += maps[j, row, a] * maps[then, a, b]
                    spare[b] = total
                for b in range(s):
                    maps[j, row, b] = spare[b]
            ahead[j] = ahead[then]
        _apply(units.state, unit, maps, j, spare)
        j = ahead[j]
    units.marks[unit, _SEEN] = now


@inlined
def _change(sums: Floats, state: Floats, unit: int, at: int, value: float) -> None:
    """Set one element of a unit's x, and keep sums = Σ x xᵀ."""
    amount = value - state[unit, at]
    for a in range(len(sums)):
        sums[at, a] += amount * state[unit, a]
    state[unit, at] = value
    for a in range(len(sums)):
        sums[a, at] += amount * state[unit, a]


@helper
def _move(units: _Units, unit: int, channel: int, sign: int, n_active: int) -> int:
    """Count a row in or out, and return the number of active units."""
    marks, active = units.marks, units.active
    marks[unit, _OPEN_ROWS + channel] += sign
    if not marks[unit, _PLACE]:
        active[n_active], marks[unit, _PLACE] = unit, n_active + 1
        return n_active + 1
    for a in range(_OPEN_ROWS, marks.shape[1]):
        if marks[unit, a]:
            return n_active
    last = active[n_active - 1]
    active[marks[unit, _PLACE] - 1], marks[last, _PLACE] = last, marks[unit, _PLACE]
    marks[unit, _PLACE] = 0
    return n_active - 1


@helper
def _sum_again(units: _Units, n_active: int, now: int, sums: Floats, peak: Floats) -> None:
    """The sums that involve Y, from the units that have any."""
    keep_small()
    size, s = units.maps.shape[1:]
    for a in range(s, size):
        for b in range(size):
            sums[a, b] = 0.0
    for place in range(n_active):
        unit = units.active[place]
        _catch_up(units, unit, now)
        for a in range(s, size):
            for b in range(size):
                sums[a, b] += units.state[unit, a] * units.state[unit, b]
    for a in range(s, size):
        peak[a - s] = sums[a, a]
        for b in range(s):
            sums[b, a] = sums[a, b]


@kernel
def _sweep(
    moves: Moves, effect: Floats, units: _Units, sums: Floats, peak: Floats, out: Floats
) -> None:
    """See `running_variances`. sums (s + k, s + k) is Σ x xᵀ, and peak (k,) the most of Σ Y².

    A step maps every unit's x alike, so it is applied to `sums` alone. A unit's own u is brought up
    to date only when one of its rows moves.
    """
    keep_small()
    state, (size, s), n_active = units.state, units.maps.shape[1:], 0
    for j in range(len(effect)):
        for phase in range(_PHASES):
            if phase == _FAILURES:
                own = moves.step_channel[j]
                if sums[s + own, s + own] < _FALL * peak[own]:
                    _sum_again(units, n_active, j, sums, peak)
                for a in range(size):
                    _apply(sums, a, units.maps, j, units.spare)
                for a in range(s):
                    for b in range(a + 1, size):
                        sums[a, b], sums[b, a] = sums[b, a], sums[a, b]
                for a in range(s):
                    _apply(sums, a, units.maps, j, units.spare)
                for a in range(s):
                    for b in range(s, size):
                        sums[b, a] = sums[a, b]
            place = _PHASES * j + phase
            for e in range(moves.offsets[place], moves.offsets[place + 1]):
                unit, own, amount = moves.unit[e], moves.channel[e], moves.amount[e]
                _catch_up(units, unit, j + (phase == _FAILURES))
                if phase == _FAILURES:
                    for a in range(s):
                        _change(sums, state, unit, a, state[unit, a] + amount * effect[j, a])
                    continue
                sign = 1 if phase == _ENTRIES else -1
                n_active = _move(units, unit, own, sign, n_active)
                risk = error = 0.0
                if units.marks[unit, _OPEN_ROWS + own]:
                    risk, error = _add(state[unit, s + own], state[unit, size + own], sign * amount)
                    risk, error = _add(risk, 0.0, error)
                state[unit, size + own] = error
                _change(sums, state, unit, s + own, risk)
                peak[own] = max(peak[own], sums[s + own, s + own])
        for a in range(s):
            out[j + 1, a] = 0.0 if sums[a, a] < 0 else sums[a, a]
