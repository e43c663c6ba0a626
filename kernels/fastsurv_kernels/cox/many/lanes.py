"""The Breslow or Efron likelihood of four resamples at once, one in each SIMD lane.

They share the sorted rows and differ in the rows' weights and in the coefficients. Every array of
`Lanes` has a last axis of four. The formulas are those of `scan_times` and `derivatives`.
"""

import math
from typing import NamedTuple

from fastsurv_kernels.rows.risk_sets import RiskSets
from fastsurv_kernels.runtime.arrays import Floats
from fastsurv_kernels.runtime.jit import helper, inlined, keep_rolled, keep_small
from fastsurv_kernels.runtime.simd import (
    LANES,
    Vector,
    add_to,
    broadcast,
    clear,
    fma,
    get,
    lane,
    larger_magnitude,
    load,
    smaller,
    splat,
    split_exponent,
    store,
)
from fastsurv_kernels.runtime.vector_math import add_four_products, exp

LOGLIK, LARGEST_ETA, TURNOVER = range(3)


class Lanes(NamedTuple):
    weight: Floats
    """(n,) zero for a row that was not drawn."""
    tied: Floats
    """(m,) Efron's d. For Breslow 1, and 0 if no failure was drawn."""
    failure_weight: Floats
    """(m,)"""
    beta: Floats
    """(p,)"""
    risk: Floats
    """(n,)"""
    hazard: Floats
    """(2m + 1,)"""
    mix: Floats
    """(3m,)"""
    scalars: Floats
    """(3,) LOGLIK, LARGEST_ETA and TURNOVER."""
    score: Floats
    """(p,)"""
    magnitude: Floats
    """(p,)"""
    information: Floats
    """(p, p) the lower triangle."""
    work: Floats
    """(3p + 8,)"""


@helper
def evaluate_lanes(
    sets: RiskSets, z: Floats, offset: Floats, unit_weights: bool, information: bool, s: Lanes
) -> None:
    """`unit_weights` says that the failures' mean weight is one at every event time."""
    p = len(s.beta)
    _score_rows(sets, z, offset, s)
    _scan_times(sets, unit_weights, s)
    clear(s.score, 0, LANES * p)
    clear(s.information, 0, LANES * p * p * information)
    _add_rows(sets, z, information, s)
    if information:
        for j in range(p):
            store(s.magnitude, LANES * j, load(s.information, LANES * j * (p + 1)))
        _subtract_means(sets, z, s)


@inlined
def _positive_part(x: Vector) -> Vector:
    return splat(0.0) - smaller(splat(0.0) - x, splat(0.0))


@helper
def _score_rows(sets: RiskSets, z: Floats, offset: Floats, s: Lanes) -> None:
    keep_small()
    n, p = len(s.risk), len(s.beta)
    loglik = largest = splat(0.0)
    for row in range(0, n, LANES):
        a = b = c = d = splat(0.0)
        for j in range(p):
            beta, at = load(s.beta, LANES * j), row * p + j
            a, b = fma(broadcast(z, at), beta, a), fma(broadcast(z, at + p), beta, b)
            c, d = fma(broadcast(z, at + 2 * p), beta, c), fma(broadcast(z, at + 3 * p), beta, d)
        store(s.work, 0, a)
        store(s.work, LANES, b)
        store(s.work, 2 * LANES, c)
        store(s.work, 3 * LANES, d)
        for i in range(row, min(row + LANES, n)):
            eta = load(s.work, LANES * (i - row)) + splat(get(offset, i) if len(offset) else 0.0)
            weight = load(s.weight, LANES * i)
            largest = larger_magnitude(largest, eta)
            loglik = fma(eta, weight * splat(get(sets.slot, i) & 1), loglik)
            store(s.risk, LANES * i, weight * exp(eta))
    store(s.scalars, LANES * LOGLIK, loglik)
    store(s.scalars, LANES * LARGEST_ETA, largest)


@helper
def _scan_times(sets: RiskSets, unit_weights: bool, s: Lanes) -> None:
    keep_small()
    zero, one = splat(0.0), splat(1.0)
    product, exponent, turnover = one, zero, zero
    for stratum in range(len(sets.stratum_rows) - 1):
        first, end = sets.stratum_times[stratum], sets.stratum_times[stratum + 1]
        row = sets.stratum_rows[stratum]
        added = removed = running = zero
        for i in range(row, sets.end[end - 1] if first < end else row):
            running = running + load(s.risk, LANES * i)
            store(s.hazard, LANES * get(sets.slot, i), running)
        for g in range(first, end):
            before = load(s.hazard, 2 * LANES * g) if get(sets.first_failure, g) > row else added
            added, row = load(s.hazard, LANES * (2 * g + 1)), get(sets.end, g)
            if len(sets.entry):
                for k in range(sets.entry_offsets[g], sets.entry_offsets[g + 1]):
                    removed = removed + load(s.risk, LANES * get(sets.by_entry, k))
            d = load(s.tied, LANES * g)
            present = smaller(d, one)
            # A lane with no failure here gets a harmless risk set of 1. One that cancellation has
            # emptied gets a tiny one, and so a huge turnover.
            at_risk = fma(present, _positive_part(added - removed), (one - present) + splat(1e-200))
            inverse, unit = one / at_risk, one / (d + (one - present))
            survive = smaller(_positive_part(before - removed) * inverse, one)
            ww, wr, rr, terms, exponent = _efron_sums(d, unit, survive, at_risk, exponent)
            mean = load(s.failure_weight, LANES * g) * unit
            if unit_weights:
                product, power = split_exponent(product * terms)
                exponent = exponent + power
            else:
                _subtract_log(s.scalars, mean, terms, exponent)
                exponent = zero
            step = _put_terms(g, mean * inverse, inverse, survive, ww, wr, rr, s.hazard, s.mix)
            turnover = fma(step, added, turnover)
        earlier = zero
        for g in range(end - 1, first - 1, -1):
            add_to(s.hazard, LANES * (2 * g + 1), earlier)
            earlier = earlier + load(s.hazard, 2 * LANES * g)
            store(s.hazard, 2 * LANES * g, earlier)
    _subtract_log(s.scalars, one, product, exponent)
    store(s.scalars, LANES * TURNOVER, turnover)


@inlined
def _efron_sums(
    d: Vector, unit: Vector, survive: Vector, at_risk: Vector, exponent: Vector
) -> tuple[Vector, Vector, Vector, Vector, Vector]:
    """The last three of `efron_sums`, then m and k with m · 2ᵏ = 2^exponent Π D. unit = 1 / d."""
    keep_rolled()
    one = splat(1.0)
    ww, wr, rr, terms = one, splat(0.0), splat(0.0), at_risk
    for k in range(1, int(max(max(lane(d, 0), lane(d, 1)), max(lane(d, 2), lane(d, 3))))):
        active = smaller(_positive_part(d - splat(k)), one)
        f = active * splat(k) * unit
        t = fma(f, survive, one - f)
        share = active / t
        whole, rest = (one - f) * share, f * share
        ww, wr, rr = fma(whole, whole, ww), fma(whole, rest, wr), fma(rest, rest, rr)
        terms, power = split_exponent(terms)
        terms, exponent = terms * fma(active * t, at_risk, one - active), exponent + power
    return ww, wr, rr, terms, exponent


@inlined
def _subtract_log(scalars: Floats, weight: Vector, mantissa: Vector, exponent: Vector) -> None:
    """The log-likelihood loses weight · log(mantissa · 2^exponent)."""
    keep_rolled()
    for k in range(LANES):
        log = math.log(lane(mantissa, k)) + math.log(2.0) * lane(exponent, k)
        add_to(scalars, LANES * LOGLIK + k, -(lane(weight, k) * log))


@inlined
def _put_terms(
    g: int, rate: Vector, inverse: Vector, survive: Vector, ww: Vector, wr: Vector, rr: Vector,
    hazard: Floats, mix: Floats,
) -> Vector:  # fmt: skip
    """Set an event time's hazard steps and mix, from v / S and 1 / S. Returns a survivor's step."""
    own_step = rate * fma(survive, wr, ww)
    step = fma(rate, fma(survive, rr, wr), own_step)
    store(hazard, 2 * LANES * g, step)
    store(hazard, LANES * (2 * g + 1), own_step)
    # Here the second Gram matrix takes three factors, which spares the square roots.
    store(mix, 3 * LANES * g, rate * inverse * ww)
    store(mix, LANES * (3 * g + 1), rate * inverse * wr)
    store(mix, LANES * (3 * g + 2), rate * inverse * rr)
    return step


@inlined
def _expected(sets: RiskSets, s: Lanes, row: int) -> tuple[Vector, Vector]:
    """A row's expected events and its residual. Zero past the last row."""
    if row >= len(s.risk):
        return splat(0.0), splat(0.0)
    slot = get(sets.slot, row)
    met = load(s.hazard, LANES * slot)
    if len(sets.entry):
        met = met - load(s.hazard, 2 * LANES * get(sets.entry, row))
    expected = load(s.risk, LANES * row) * met
    return expected, load(s.weight, LANES * row) * splat(slot & 1) - expected


@helper
def _add_rows(sets: RiskSets, z: Floats, information: bool, s: Lanes) -> None:
    keep_small()
    p = len(s.beta)
    for row in range(0, len(s.risk), LANES):
        (ea, ma), (eb, mb) = _expected(sets, s, row), _expected(sets, s, row + 1)
        (ec, mc), (ed, md) = _expected(sets, s, row + 2), _expected(sets, s, row + 3)
        for j in range(p):
            add_four_products(s.score, LANES * j, ma, mb, mc, md, z, row * p + j, p)
        for j in range(p * information):
            at = row * p + j
            a, b = ea * broadcast(z, at), eb * broadcast(z, at + p)
            c, d = ec * broadcast(z, at + 2 * p), ed * broadcast(z, at + 3 * p)
            for k in range(j + 1):
                add_four_products(s.information, LANES * (j * p + k), a, b, c, d, z, row * p + k, p)


@inlined
def _add_moment(s: Lanes, z: Floats, row: int, sign: float) -> None:
    p, risk = len(s.beta), splat(sign) * load(s.risk, LANES * row)
    for j in range(p):
        store(s.work, LANES * j, fma(risk, broadcast(z, row * p + j), load(s.work, LANES * j)))


@helper
def _subtract_means(sets: RiskSets, z: Floats, s: Lanes) -> None:
    """Take each event time's risk-set means out of the information. `work` holds S₁, then A₁."""
    keep_small()
    p = len(s.beta)
    rest = LANES * p
    for stratum in range(len(sets.stratum_rows) - 1):
        row = sets.stratum_rows[stratum]
        clear(s.work, 0, rest)
        for g in range(sets.stratum_times[stratum], sets.stratum_times[stratum + 1]):
            for i in range(row, get(sets.first_failure, g)):
                _add_moment(s, z, i, 1.0)
            if len(sets.entry):
                for k in range(sets.entry_offsets[g], sets.entry_offsets[g + 1]):
                    _add_moment(s, z, get(sets.by_entry, k), -1.0)
            for j in range(0, rest, LANES):
                store(s.work, rest + j, load(s.work, j))
            row = get(sets.end, g)
            for i in range(get(sets.first_failure, g), row):
                _add_moment(s, z, i, 1.0)
            _subtract_time(s.mix, g, s.work, p, s.information)


@inlined
def _subtract_time(mix: Floats, g: int, sums: Floats, p: int, information: Floats) -> None:
    """The lower triangle loses mix₀ S₁S₁ᵀ + mix₁ (S₁A₁ᵀ + A₁S₁ᵀ) + mix₂ A₁A₁ᵀ."""
    keep_rolled()
    ww, wr = load(mix, 3 * LANES * g), load(mix, LANES * (3 * g + 1))
    rr, rest = load(mix, LANES * (3 * g + 2)), LANES * p
    for j in range(0, rest, LANES):
        whole, left = load(sums, j), load(sums, rest + j)
        by_whole = splat(0.0) - fma(ww, whole, wr * left)
        by_rest = splat(0.0) - fma(wr, whole, rr * left)
        for k in range(0, j + LANES, LANES):
            partial = fma(by_whole, load(sums, k), load(information, j * p + k))
            store(information, j * p + k, fma(by_rest, load(sums, rest + k), partial))
