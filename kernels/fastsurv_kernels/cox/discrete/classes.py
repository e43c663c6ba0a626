"""A moving risk set, kept as classes of rows with about the same risk score.

A row's class is ⌈η⌉, its level, so that r = u · exp(level) with 1/e < u <= 1. A class lists its
members and, on demand, keeps their power sums Σ uᵏ [1, z] for k = 1, 2, ... Rows of very different
sizes are thus never in one sum, and no sum overflows.

The information needs a weight for each row that is a polynomial in u, added over the row's time at
risk. Each class keeps the running coefficients. A row takes their value when it leaves, less their
value when it joined.
"""

import math
from typing import NamedTuple

import numpy as np

from fastsurv_kernels.cox.data import count_of
from fastsurv_kernels.runtime.arrays import Floats, Ints
from fastsurv_kernels.runtime.jit import helper, inlined, keep_small
from fastsurv_kernels.runtime.simd import LANES, fma, get, lane, load, prefetch, put, splat, store
from fastsurv_kernels.runtime.vector_math import padded

MOST_TERMS = 28
HEAD = LANES
"""A power sum is Σ uᵏ, then from this place Σ uᵏ z."""

# More than the levels that can matter at one time, so those never share a slot.
_SLOTS = 128
# Sums are kept in two parts, recent and settled, which keeps their rounding error small.
_MOST_RECENT = 128
_MOST_TURNOVER = 64.0

# The columns of `Classes.slots`.
_OWNER, _TERMS, _NEEDED, _UNTIL_REVIEW, _RECENT = range(5)


class Rows(NamedTuple):
    p: int
    z: Floats
    eta: Floats
    u: Floats
    frequency: Floats
    class_of: Ints
    members: Ints
    """(n,) each class's rows at risk, in a part of their stratum's range."""
    place: Ints
    """(n,) each row's place in `members`."""
    weight: Floats
    """(n,) receives the row's weight in Σ weight · z zᵀ."""


class Classes(NamedTuple):
    """c classes, with s slots for the power sums of those in use."""

    level: Floats
    """(c,) ascending."""
    active: Ints
    """(c,) the `n_active[0]` classes that have members, ascending."""
    n_active: Ints
    first: Ints
    """(c,) where a class's members begin."""
    size: Ints
    mass: Floats
    """(c,) the members' frequencies."""
    coefficients: Floats
    """(c, MOST_TERMS) of u, u², ..."""
    slots: Ints
    """(s, 5)"""
    removed: Floats
    """(s,) the frequencies taken out of the sums since they were built."""
    sums: Floats
    """(s, 2, MOST_TERMS, HEAD + w) recent and settled."""


def new_classes(levels: Floats, p: int) -> Classes:
    c = len(levels)
    s = min(_SLOTS, 1 << c.bit_length())
    active, first, size = np.empty((3, c), np.int32)
    return Classes(
        levels, active, np.zeros(1, np.int32), first, size, np.empty(c), np.empty((c, MOST_TERMS)),
        np.full((s, 5), -1, np.int32), np.empty(s), np.empty((s, 2, MOST_TERMS, HEAD + padded(p))),
    )  # fmt: skip


@helper
def open_stratum(rows: Rows, classes: Classes, first: int, end: int) -> None:
    """Give each class room for its share of rows `first` to `end`, none of them yet at risk."""
    keep_small()
    for row in range(first, end):
        put(classes.size, get(rows.class_of, row), 0)
    for row in range(first, end):
        c = get(rows.class_of, row)
        put(classes.size, c, get(classes.size, c) + 1)
    taken = first
    for row in range(first, end):
        c = get(rows.class_of, row)
        if get(classes.size, c):
            put(classes.first, c, taken)
            taken += get(classes.size, c)
            put(classes.size, c, 0)


@helper
def close_stratum(rows: Rows, classes: Classes) -> None:
    keep_small()
    for k in range(classes.n_active[0]):
        c = get(classes.active, k)
        for place in range(classes.first[c], classes.first[c] + classes.size[c]):
            _take_weight(rows, classes, get(rows.members, place), 1.0)
        _release(classes, c)
    classes.n_active[0] = 0


@inlined
def add_row(rows: Rows, classes: Classes, row: int) -> None:
    for j in range(0, rows.p, 8):
        prefetch(rows.z, (row + 12) * rows.p + j)
    c = get(rows.class_of, row)
    if get(classes.size, c) == 0:
        k = classes.n_active[0]
        classes.n_active[0] += 1
        while k > 0 and get(classes.active, k - 1) > c:
            put(classes.active, k, get(classes.active, k - 1))
            k -= 1
        put(classes.active, k, c)
        put(classes.mass, c, 0.0)
        for term in range(0, MOST_TERMS, LANES):
            store(classes.coefficients, c * MOST_TERMS + term, splat(0.0))
    place = get(classes.first, c) + get(classes.size, c)
    put(rows.members, place, row)
    put(rows.place, row, place)
    _change(rows, classes, row, 1)


@inlined
def remove_row(rows: Rows, classes: Classes, row: int) -> None:
    c = get(rows.class_of, row)
    _change(rows, classes, row, -1)
    last = get(rows.members, get(classes.first, c) + get(classes.size, c))
    put(rows.members, get(rows.place, row), last)
    put(rows.place, last, get(rows.place, row))
    if get(classes.size, c) == 0:
        _release(classes, c)
        classes.n_active[0] -= 1
        k = classes.n_active[0]
        moved = get(classes.active, k)
        while moved != c:
            k -= 1
            moved, classes.active[k] = get(classes.active, k), moved


@inlined
def is_negligible(classes: Classes, k: int, shift: float, at_risk: float) -> bool:
    """Whether active class k and all below it have Σ exp(η + shift) under 1e-18."""
    return math.exp(classes.level[classes.active[k]] + shift) * at_risk < 1e-18


@helper
def combine_sums(
    rows: Rows, classes: Classes, k: int, shift: float, terms: int, out: Floats, at: int, size: int
) -> None:
    """Row j of the (terms, size) table out[at:] gains active class k's Σ exp(η + shift)ʲ⁺¹ [1, z].

    `size` is HEAD for the scalars alone, or else HEAD + w.
    """
    keep_small()
    c = get(classes.active, k)
    slot = c & (len(classes.slots) - 1)
    state = classes.slots[slot]
    stale = classes.removed[slot] > _MOST_TURNOVER * classes.mass[c]
    if state[_OWNER] != c or state[_TERMS] < terms or stale:
        _rebuild(rows, classes, c, slot, min(terms + terms // 4, MOST_TERMS))
    state[_NEEDED] = max(state[_NEEDED], terms)
    line = classes.sums.shape[3]
    recent, settled = 2 * slot * MOST_TERMS * line, (2 * slot + 1) * MOST_TERMS * line
    factor = power = splat(math.exp(classes.level[c] + shift))
    for term in range(terms):
        for j in range(0, size, LANES):
            i, to = term * line + j, at + term * size + j
            both = load(classes.sums, recent + i) + load(classes.sums, settled + i)
            store(out, to, fma(power, both, load(out, to)))
        power = power * factor


@helper
def add_weights(classes: Classes, k: int, shift: float, terms: int, by: Floats, at: int) -> None:
    """Each member of active class k gains the weight Σⱼ by[at + j] · exp(η + shift)ʲ⁺¹."""
    keep_small()
    c = get(classes.active, k)
    factor = power = math.exp(classes.level[c] + shift)
    for term in range(terms):
        i = c * MOST_TERMS + term
        put(classes.coefficients, i, get(classes.coefficients, i) + power * get(by, at + term))
        power *= factor


@inlined
def _release(classes: Classes, c: int) -> None:
    slot = c & (len(classes.slots) - 1)
    if classes.slots[slot, _OWNER] == c:
        classes.slots[slot, _OWNER] = -1


@inlined
def _take_weight(rows: Rows, classes: Classes, row: int, sign: float) -> None:
    u, at = get(rows.u, row), get(rows.class_of, row) * MOST_TERMS
    fourth, value = splat((u * u) * (u * u)), splat(0.0)
    for term in range(MOST_TERMS - LANES, -1, -LANES):
        value = fma(value, fourth, load(classes.coefficients, at + term))
    polynomial = u * (
        lane(value, 0) + u * (lane(value, 1) + u * (lane(value, 2) + u * lane(value, 3)))
    )
    put(rows.weight, row, get(rows.weight, row) + sign * count_of(rows.frequency, row) * polynomial)


@inlined
def _change(rows: Rows, classes: Classes, row: int, sign: int) -> None:
    """Count a row in (1) or out (-1) of its class."""
    c, count = get(rows.class_of, row), count_of(rows.frequency, row)
    put(classes.size, c, get(classes.size, c) + sign)
    put(classes.mass, c, get(classes.mass, c) + sign * count)
    _take_weight(rows, classes, row, -sign)
    slot = c & (len(classes.slots) - 1)
    state = classes.slots[slot]
    if state[_OWNER] == c:
        if sign < 0:
            classes.removed[slot] += count
        _add_powers(rows.z, rows.p, row, get(rows.u, row), sign * count, classes.sums, slot, state)
        # Drop the powers not asked for since the class last turned over. By then, enough rows
        # have passed to pay for building them again.
        state[_UNTIL_REVIEW] -= 1
        if state[_UNTIL_REVIEW] < 0 and state[_NEEDED] > 0:
            state[_TERMS] = min(state[_TERMS], state[_NEEDED] + state[_NEEDED] // 4)
            state[_NEEDED], state[_UNTIL_REVIEW] = 0, get(classes.size, c) + _MOST_RECENT


@helper
def _add_powers(
    z: Floats, p: int, row: int, u: float, count: float, sums: Floats, slot: int, state: Ints
) -> None:
    keep_small()
    line = sums.shape[3]
    recent, terms = 2 * slot * MOST_TERMS * line, get(state, _TERMS)
    power = count
    for at in range(recent, recent + terms * line, line):
        power *= u
        put(sums, at, get(sums, at) + power)
        for j in range(0, p, LANES):
            to = at + HEAD + j
            store(sums, to, fma(splat(power), load(z, row * p + j), load(sums, to)))
    state[_RECENT] += 1
    if state[_RECENT] == _MOST_RECENT:
        state[_RECENT] = 0
        for at in range(recent, recent + terms * line, LANES):
            store(sums, at + MOST_TERMS * line, load(sums, at + MOST_TERMS * line) + load(sums, at))
            store(sums, at, splat(0.0))


@helper
def _rebuild(rows: Rows, classes: Classes, c: int, slot: int, terms: int) -> None:
    keep_small()
    state, line = classes.slots[slot], classes.sums.shape[3]
    state[_OWNER], state[_TERMS], state[_NEEDED], state[_RECENT] = c, terms, 0, 0
    state[_UNTIL_REVIEW], classes.removed[slot] = classes.size[c] + _MOST_RECENT, 0.0
    for part in range(2 * slot, 2 * slot + 2):
        for j in range(0, terms * line, LANES):
            store(classes.sums, part * MOST_TERMS * line + j, splat(0.0))
    for place in range(classes.first[c], classes.first[c] + classes.size[c]):
        row = get(rows.members, place)
        count = count_of(rows.frequency, row)
        _add_powers(rows.z, rows.p, row, get(rows.u, row), count, classes.sums, slot, state)
