"""The exact likelihood of any number of tied failures, as one integral. See `likelihood`.

    L = ∫ Π (1 - exp(-s)) exp(-t) dt,  s = a t,  a = exp(θ)

In u = log t the integrand is smooth and log-concave, so the trapezoid rule converges geometrically.
With φ(s) = s / (eˢ - 1), ψ = φ (1 - φ - s), and means E taken under the integrand, the score is
E Σ φ y and the Hessian is Σ (E ψ) y yᵀ + Var(Σ φ y).

A "light" row has s <= 1/4 at every node. Then log(1 - exp(-s)) = log s + Σ cₖ sᵏ, so all such rows
enter through a few power sums. The others are worked out node by node.
"""

import math

from fastsurv_kernels.cox.data import count_of
from fastsurv_kernels.cox.exact.nodes import MOST_NODES, THETA_LIMIT, factor, minus_psi, place_nodes
from fastsurv_kernels.runtime.arrays import Floats
from fastsurv_kernels.runtime.jit import helper, inlined, keep_small, shared
from fastsurv_kernels.runtime.outer_sums import LOGLIK, SCORE, add_outer
from fastsurv_kernels.runtime.simd import (
    LANES,
    fma,
    get,
    lane,
    lane_numbers,
    load,
    prefetch,
    put,
    smaller,
    splat,
    split_exponent,
    store,
)
from fastsurv_kernels.runtime.vector_math import add_four_rows, add_scaled, dot, exp, padded

_LIGHT = math.log(0.25)
_MOST_MULTIPLIED = 4
# The series' powers k, and cₖ = Bₖ / (k · k!) from the Bernoulli numbers.
_POWERS = (0, 1, 2, 4, 6, 8, 10)
_SERIES = (0.0, -1 / 2, 1 / 24, -1 / 2880, 1 / 181_440, -1 / 9_676_800, 1 / 479_001_600)
_TERMS = len(_POWERS)

# The work space starts with y for four heavy rows, by column and followed by their frequencies,
# and the light rows' power sums Σ f sᵏ [y, 1]. Then come these lines of nodes.
_TIME, _MANTISSA, _EXPONENT, _LOG, _PHI = range(5)
_WAVE, _TOTALS = _PHI + LANES, _PHI + LANES + 1


@shared
def _head(p: int) -> int:
    return (LANES + _TERMS) * (padded(p) + LANES)


def quadrature_space(p: int) -> int:
    return _head(p) + (_TOTALS + p + 1) * MOST_NODES


@helper
def integrate_orderings(
    z: Floats, p: int, eta: Floats, frequency: Floats, first: int, end: int,
    log_survivors: float, mean: Floats, work: Floats, sums: Floats,
) -> float:  # fmt: skip
    """Add log L, Σ φ y and -Yᵀ (∂² log L/∂θ²) Y for rows `first` to `end`. Returns Σ φ."""
    keep_small()
    lowest, step, count = place_nodes(eta, frequency, first, end, log_survivors, work)
    width, lines, highest = padded(p), work[_head(p) :], lowest + (count - 1) * step
    for k in range(_head(p) + (_TOTALS + p + 1) * count):
        put(work, k, 0.0)
    for k in range(count):
        put(lines, _TIME * count + k, math.exp(lowest + k * step))
        put(lines, _MANTISSA * count + k, 1.0)

    loglik, waiting = 0.0, 0
    for row in range(first, end):
        for j in range(0, p, 8):
            prefetch(z, (row + 8) * p + j)
        theta, f = get(eta, row) - log_survivors, count_of(frequency, row)
        if theta + highest <= _LIGHT:
            loglik += f * (theta + highest)
            _add_light_row(z, row, p, mean, f, math.exp(theta + highest), work)
        else:
            for j in range(p):
                put(work, LANES * j + waiting, f * (get(z, row * p + j) - get(mean, j)))
            put(work, LANES * p + waiting, f)
            _add_heavy_row(math.exp(min(theta, THETA_LIMIT)), f, waiting, count, lines)
            waiting += 1
        if waiting == LANES or (waiting and row == end - 1):
            for j in range(p + 1):
                add_four_rows(
                    lines, _PHI * count, count, load(work, LANES * j), lines, (_TOTALS + j) * count
                )
                store(work, LANES * j, splat(0.0))
            waiting = 0
    _spread_light_rows(p, step, count, work, lines)
    put(sums, LOGLIK, get(sums, LOGLIK) + loglik + _normalise(lowest, step, count, lines))

    # The head is free now, for y, the score and the series of E(-ψ).
    weights, average, series = _LOG * count, width, 2 * width
    for j in range(p):
        put(work, average + j, dot(lines, weights, lines, (_TOTALS + j) * count, count))
    add_scaled(sums, SCORE, 1.0, work, average, p)
    for k in range(count):
        if get(lines, weights + k) > 1e-20:
            for j in range(p):
                put(work, j, get(lines, (_TOTALS + j) * count + k) - get(work, average + j))
            add_outer(sums, p, -get(lines, weights + k), work, 0)
    for term in range(_TERMS):
        _fill_wave(_POWERS[term], step, count, lines)
        moment = dot(lines, weights, lines, _WAVE * count, count)
        put(work, series + term, -_POWERS[term] * _POWERS[term] * _SERIES[term] * moment)
    for row in range(first, end):
        theta = get(eta, row) - log_survivors
        if theta + highest <= _LIGHT:
            s, curvature = math.exp(theta + highest), 0.0
            for term in range(_TERMS - 1, 1, -1):
                curvature = (curvature + get(work, series + term)) * (s * s)
            curvature += get(work, series + 1) * s
        else:
            a = splat(math.exp(min(theta, THETA_LIMIT)))
            for k in range(0, count, LANES):
                at_nodes, phi, _, _ = factor(a * load(lines, _TIME * count + k))
                store(lines, _PHI * count + k, minus_psi(at_nodes, phi))
            curvature = dot(lines, weights, lines, _PHI * count, count)
        for j in range(0, width, LANES):
            store(work, j, load(z, row * p + j) - load(mean, j))
        add_outer(sums, p, count_of(frequency, row) * curvature, work, 0)
    return dot(lines, weights, lines, (_TOTALS + p) * count, count)


@inlined
def _add_light_row(
    z: Floats, row: int, p: int, mean: Floats, f: float, s: float, work: Floats
) -> None:
    """`s` is the row's at the last node."""
    width = padded(p)
    power = f
    for term in range(_TERMS):
        at = (LANES + term) * (width + LANES)
        for j in range(0, width, LANES):
            y = load(z, row * p + j) - load(mean, j)
            store(work, at + j, fma(splat(power), y, load(work, at + j)))
        put(work, at + width, get(work, at + width) + power)
        power *= s if term < 2 else s * s


@helper
def _spread_light_rows(p: int, step: float, count: int, work: Floats, lines: Floats) -> None:
    """Turn their power sums into values at the nodes. φ = 1 + Σ k cₖ sᵏ."""
    keep_small()
    width = padded(p)
    for term in range(_TERMS):
        at = (LANES + term) * (width + LANES)
        _fill_wave(_POWERS[term], step, count, lines)
        add_scaled(
            lines, _LOG * count, _SERIES[term] * get(work, at + width), lines, _WAVE * count, count
        )
        in_phi = _POWERS[term] * _SERIES[term] if term else 1.0
        for j in range(p + 1):
            total = in_phi * get(work, at + (j if j < p else width))
            add_scaled(lines, (_TOTALS + j) * count, total, lines, _WAVE * count, count)
    light = get(work, LANES * (width + LANES) + width)
    for k in range(count):
        put(lines, _LOG * count + k, get(lines, _LOG * count + k) - light * (count - 1 - k) * step)


@helper
def _fill_wave(power: int, step: float, count: int, lines: Floats) -> None:
    """(t / the last t) to this power."""
    keep_small()
    for k in range(0, count, LANES):
        fall = (splat(count - 1 - k) - lane_numbers()) * splat(power * step)
        store(lines, _WAVE * count + k, exp(splat(0.0) - smaller(fall, splat(200.0))))


@helper
def _add_heavy_row(a: float, f: float, place: int, count: int, lines: Floats) -> None:
    """Multiply the integrand by (1 - exp(-s))ᶠ, and leave φ in the row's line."""
    keep_small()
    for k in range(0, count, LANES):
        _, phi, failed, survived = factor(splat(a) * load(lines, _TIME * count + k))
        store(lines, (_PHI + place) * count + k, phi)
        if f <= _MOST_MULTIPLIED:
            product = load(lines, _MANTISSA * count + k)
            for _ in range(int(f)):
                product = product * failed
            product, power = split_exponent(product)
            store(lines, _MANTISSA * count + k, product)
            store(lines, _EXPONENT * count + k, load(lines, _EXPONENT * count + k) + power)
        else:
            for n in range(LANES):
                left, at = lane(survived, n), _LOG * count + k + n
                log = math.log1p(-left) if left < 0.5 else math.log(lane(failed, n))
                put(lines, at, get(lines, at) + f * log)


@helper
def _normalise(lowest: float, step: float, count: int, lines: Floats) -> float:
    """Turn the line of logs into the nodes' weights. Returns the log of the integral."""
    keep_small()
    logs, top, middle = _LOG * count, -math.inf, get(lines, _EXPONENT * count + count // 2)
    for k in range(count):
        exponent = get(lines, _EXPONENT * count + k) - middle
        log = math.log(get(lines, _MANTISSA * count + k)) + exponent * math.log(2)
        log += get(lines, logs + k) + (lowest + k * step - get(lines, _TIME * count + k))
        put(lines, logs + k, log)
        top = max(top, log)
    mass = 0.0
    for k in range(count):
        put(lines, logs + k, math.exp(max(get(lines, logs + k) - top, -100.0)))
        mass += get(lines, logs + k)
    for k in range(count):
        put(lines, logs + k, get(lines, logs + k) / mass)
    log_integral: float = middle * math.log(2) + top + math.log(mass * step)
    return log_integral
