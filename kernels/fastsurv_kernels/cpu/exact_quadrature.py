"""The exact likelihood of any number of tied failures, as one integral. See `exact`.

    L = ∫ Π (1 - exp(-s)) exp(-t) dt,  s = a t,  a = exp(θ)

In u = log t the integrand is smooth and log-concave, so the trapezoid rule converges geometrically.
With φ(s) = s / (eˢ - 1), ψ = φ (1 - φ - s), and means E taken under the integrand, the score is
E Σ φ y and the Hessian is Σ (E ψ) y yᵀ + Var(Σ φ y).
"""

import math

from fastsurv_kernels.arrays import Floats
from fastsurv_kernels.cpu.outer_sums import LOGLIK, SCORE, add_outer
from fastsurv_kernels.cpu.simd import (
    LANES,
    Vector,
    fma,
    get,
    lane,
    load,
    prefetch,
    put,
    smaller,
    splat,
    split_exponent,
    store,
    total,
)
from fastsurv_kernels.cpu.vector_math import add_four_rows, dot, exp, exp_parts, padded
from fastsurv_kernels.jit import helper, inlined, keep_small

# Beyond this, L is constant in θ or proportional to exp(θ).
_THETA_LIMIT = 150.0
_LARGEST_S = 200.0
# The nodes reach until the integrand is this far down, in logs.
_DROP = 37.0
_MOST_NODES = 8192
_MOST_MULTIPLIED = 4
_MOST_KEPT = 1 << 15


def quadrature_space(p: int) -> int:
    return (p + 9) * _MOST_NODES + (LANES + 1) * (padded(p) + LANES)


@helper
def integrate_orderings(
    z: Floats, p: int, eta: Floats, frequency: Floats, first: int, end: int,
    log_survivors: float, mean: Floats, work: Floats, sums: Floats,
) -> float:  # fmt: skip
    """Add log L, Σ φ y and -Yᵀ (∂² log L/∂θ²) Y for rows `first` to `end`. Returns Σ φ."""
    keep_small()
    lowest, step, count = _place_nodes(eta, frequency, first, end, log_survivors, work)
    # Lines of `count` nodes: t, the integrand in three parts, φ for four rows, and Σ φ [y, 1].
    times, mantissa, exponent, logs, phis, totals = (
        0,
        count,
        2 * count,
        3 * count,
        4 * count,
        8 * count,
    )
    y = totals + (p + 1) * count
    # Each row's -ψ is kept for the second pass if there is room, and else worked out again.
    psis = y + (LANES + 1) * (padded(p) + LANES)
    kept = psis + (end - first) * count <= min(len(work), psis + _MOST_KEPT)
    for k in range(logs, y):
        put(work, k, 0.0)
    for k in range(count):
        put(work, times + k, math.exp(lowest + k * step))
        put(work, mantissa + k, 1.0)
        put(work, exponent + k, 0.0)

    loglik = 0.0
    for block in range(first, end, LANES):
        for i in range(LANES):
            row = min(block + i, end - 1)
            for j in range(0, p, 8):
                prefetch(z, (row + 2 * LANES) * p + j)
            f = _count(frequency, row) * (block + i < end)
            for j in range(p):
                put(work, y + LANES * j + i, f * (get(z, row * p + j) - get(mean, j)))
            put(work, y + LANES * p + i, f)
            if f == 0:
                continue
            theta = get(eta, row) - log_survivors
            loglik += f * min(theta + _THETA_LIMIT, 0.0)
            a = splat(_relative_risk(theta))
            for k in range(0, count, LANES):
                s, phi, failed, survived = _factor(a * load(work, times + k))
                store(work, phis + i * count + k, phi)
                if kept:
                    store(work, psis + (row - first) * count + k, _minus_psi(s, phi))
                if f <= _MOST_MULTIPLIED:
                    product = load(work, mantissa + k) * failed
                    for _ in range(1, int(f)):
                        product = product * failed
                        product, power = split_exponent(product)
                        store(work, exponent + k, load(work, exponent + k) + power)
                    product, power = split_exponent(product)
                    store(work, mantissa + k, product)
                    store(work, exponent + k, load(work, exponent + k) + power)
                else:
                    for n in range(LANES):
                        left = lane(survived, n)
                        log = math.log1p(-left) if left < 0.5 else math.log(lane(failed, n))
                        put(work, logs + k + n, get(work, logs + k + n) + f * log)
        for j in range(p + 1):
            add_four_rows(work, phis, count, load(work, y + LANES * j), work, totals + j * count)

    # `logs` becomes the nodes' normalised weights.
    highest, middle = -math.inf, get(work, exponent + count // 2)
    for k in range(count):
        product_log = math.log(get(work, mantissa + k)) + (
            get(work, exponent + k) - middle
        ) * math.log(2)
        log = get(work, logs + k) + product_log + (lowest + k * step - get(work, times + k))
        put(work, logs + k, log)
        highest = max(highest, log)
    mass = 0.0
    for k in range(count):
        put(work, logs + k, math.exp(max(get(work, logs + k) - highest, -100.0)))
        mass += get(work, logs + k)
    for k in range(count):
        put(work, logs + k, get(work, logs + k) / mass)
    loglik += middle * math.log(2) + highest + math.log(mass * step)
    put(sums, LOGLIK, get(sums, LOGLIK) + loglik)

    width = padded(p)
    average = y + width
    for j in range(p):
        put(work, average + j, dot(work, logs, work, totals + j * count, count))
        put(sums, SCORE + j, get(sums, SCORE + j) + get(work, average + j))
    for k in range(count):
        if get(work, logs + k) > 1e-20:
            for j in range(p):
                put(work, y + j, get(work, totals + j * count + k) - get(work, average + j))
            add_outer(sums, p, -get(work, logs + k), work, y)
    for row in range(first, end):
        if not kept:
            a = splat(_relative_risk(get(eta, row) - log_survivors))
            for k in range(0, count, LANES):
                s, phi, _, _ = _factor(a * load(work, times + k))
                store(work, phis + k, _minus_psi(s, phi))
        curvature = dot(work, logs, work, psis + (row - first) * count if kept else phis, count)
        for j in range(0, width, LANES):
            store(work, y + j, load(z, row * p + j) - load(mean, j))
        add_outer(sums, p, _count(frequency, row) * curvature, work, y)
    return dot(work, logs, work, totals + p * count, count)


@inlined
def _count(frequency: Floats, row: int) -> float:
    count: float = get(frequency, row) if len(frequency) else 1.0
    return count


@inlined
def _relative_risk(theta: float) -> float:
    return math.exp(min(max(theta, -_THETA_LIMIT), _THETA_LIMIT))


@inlined
def _minus_psi(s: Vector, phi: Vector) -> Vector:
    return phi * (s - (splat(1.0) - phi))


@inlined
def _factor(s: Vector) -> tuple[Vector, Vector, Vector, Vector]:
    """s, kept finite; φ(s); 1 - exp(-s); and exp(-s)."""
    s = smaller(s, splat(_LARGEST_S))
    power, rest = exp_parts(splat(0.0) - s)
    survived, failed = fma(power, rest, power), (splat(1.0) - power) - power * rest
    return s, s * survived / failed, failed, survived


@helper
def _place_nodes(
    eta: Floats, frequency: Floats, first: int, end: int, log_survivors: float, work: Floats
) -> tuple[float, float, int]:
    """The first node in u, the step, and the number of nodes, which is a multiple of four."""
    keep_small()
    d = 0.0
    for row in range(first, end):
        d += _count(frequency, row)
    # The mode solves Σ φ + 1 - t = 0. That is convex, so Newton's method closes in from the left.
    t, curvature = d + 1.0, 1.0
    for _ in range(200):
        phis = psis = splat(0.0)
        for block in range(first, end, LANES):
            for i in range(LANES):
                row = min(block + i, end - 1)
                put(work, i, min(max(get(eta, row) - log_survivors, -_THETA_LIMIT), _THETA_LIMIT))
                put(work, LANES + i, _count(frequency, row) * (block + i < end))
            s, phi, _, _ = _factor(exp(load(work, 0)) * splat(t))
            counts = load(work, LANES)
            phis, psis = fma(counts, phi, phis), fma(counts, _minus_psi(s, phi), psis)
        slope, curvature = total(phis) + 1.0 - t, t + total(psis)
        t = max(t + t * slope / curvature, 1.0)
        if abs(slope) < 0.01 * math.sqrt(t):
            break

    # As φ falls with t, the integrand drops at least as fast as a gamma density of shape t.
    drop = _DROP / t
    left, right = drop + math.sqrt(2.0 * drop), math.sqrt(2.0 * drop)
    for _ in range(3):
        left -= (left + math.expm1(-left) - drop) / -math.expm1(-left)
        right = min(right, math.log1p(drop + right))
    # The first frequency is enough for any a: it is what a gamma density of shape d + 1 needs. The
    # second follows the peak's own width, and the cliff of width 1/log d that equal a's can make.
    pitch = min(
        9.0 * math.sqrt(d + 1.0) + 28.0, 9.5 * math.sqrt(curvature) + 25.0 * (math.log(d) + 1.0)
    )
    count = min(padded(int((left + right) * pitch / (2.0 * math.pi)) + 2), _MOST_NODES)
    return math.log(t) - left, (left + right) / (count - 1), count
