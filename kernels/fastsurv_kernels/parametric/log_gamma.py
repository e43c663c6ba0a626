"""Prentice's log-gamma distribution, which is smooth in its shape Q through the normal at Q = 0.

With k = 1 / Q², k exp(Q w) has a gamma distribution of shape k. The tail that lies away from the
mode is found as its ratio to the density, so it cannot underflow.
"""

import math

import numpy as np

from fastsurv_kernels.parametric import jets
from fastsurv_kernels.parametric.jets import Curve, Jet
from fastsurv_kernels.parametric.standard import (
    CDF,
    DENSITY,
    HAZARD,
    LOG_ROOT_TWO_PI,
    exp_remainder,
)
from fastsurv_kernels.runtime.jit import helper, keep_small

# Below this |Q|, the gamma function's series are long and their derivatives in Q cancel.
_NEARLY_NORMAL = 0.1
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(28)
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)


@helper
def log_gamma(kind: int, log_time: float, location: Jet, log_scale: Jet, q: Jet) -> Jet:
    """For log T = location + scale · W.

    W has log density −log √2π − R(k) − (exp(Qw) − 1 − Qw) / Q², with R the remainder of Stirling's
    formula.
    """
    keep_small()
    rate = jets.exp(jets.affine(log_scale, -1.0, 0.0))
    w = jets.multiply(jets.affine(location, -1.0, log_time), rate)
    qw = jets.multiply(q, w)
    fall = jets.multiply(jets.multiply(w, w), jets.chain(qw, exp_remainder(2, qw[0])))
    density = jets.affine(jets.add(fall, jets.chain(q, _stirling(q[0]))), -1.0, -LOG_ROOT_TWO_PI)
    log_unit = jets.affine(log_scale, 1.0, log_time)
    if kind == DENSITY:
        return jets.subtract(density, log_unit)
    if abs(q[0]) < _NEARLY_NORMAL:
        ratio, upper = _ratio_by_quadrature(w, q, qw), w[0] > 0
    else:
        ratio, upper = _ratio_by_series(q, qw)
    if kind == HAZARD and upper:
        return jets.affine(jets.add(ratio, log_unit), -1.0, 0.0)
    tail = jets.add(density, ratio)
    if upper == (kind == CDF):
        tail = jets.log_complement(tail) if tail[0] > -745 else jets.affine(q, 0.0, 0.0)
    return jets.subtract(jets.subtract(density, log_unit), tail) if kind == HAZARD else tail


@helper
def _stirling(q: float) -> Curve:
    """R = log Γ(k) − (k − ½) log k + k − log √2π, as a function of Q."""
    keep_small()
    value = slope = bend = 0.0
    if abs(q) < 0.3:
        power = 1.0
        for j in range(len(_STIRLING)):
            term, n = _STIRLING[j] * power, 4 * j + 2
            value, slope, bend = value + term, slope + n * term, bend + n * (n - 1) * term
            power *= q * q * q * q
        return value * q * q, slope * q, bend
    # R(x) − R(x + 1) = (x + ½) log(1 + 1/x) − 1 climbs to where the series holds.
    x = k = 1 / (q * q)
    while x < 11:
        step, product = math.log1p(1 / x), x * (x + 1)
        value += (x + 0.5) * step - 1
        slope += step - (x + 0.5) / product
        bend += 0.5 / (product * product)
        x += 1
    power = 1 / x
    for j in range(len(_STIRLING)):
        term, n = _STIRLING[j] * power, 2 * j + 1
        value, slope, bend = value + term, slope - n * term / x, bend + n * (n + 1) * term / (x * x)
        power /= x * x
    return value, -2 * k / q * slope, (4 * k * bend + 6 * slope) * k * k


@helper
def _ratio_by_quadrature(w: Jet, q: Jet, qw: Jet) -> Jet:
    """log ∫ f(w + d) / f(w) dd, outwards until the integrand is about e⁻⁵⁰."""
    keep_small()
    curvature, slope = jets.exp(qw), jets.multiply(w, jets.chain(qw, exp_remainder(1, qw[0])))
    length = 100 / (abs(slope[0]) + math.hypot(slope[0], 10 * math.sqrt(curvature[0])))
    total = jets.affine(q, 0.0, 0.0)
    for j in range(len(_NODES)):
        d = (_NODES[j] + 1) / 2 * (length if w[0] > 0 else -length)
        rest = jets.chain(jets.affine(q, d, 0.0), exp_remainder(2, q[0] * d))
        fall = jets.add(slope, jets.affine(jets.multiply(curvature, rest), d, 0.0))
        total = jets.add(total, jets.affine(jets.exp(jets.affine(fall, -d, 0.0)), _WEIGHTS[j], 0.0))
    return jets.affine(jets.log(total), 1.0, math.log(length / 2))


@helper
def _ratio_by_series(q: Jet, qw: Jet) -> tuple[Jet, bool]:
    """The log ratio by the incomplete gamma function at eᵘ, and whether it is W's upper tail."""
    keep_small()
    log_k = jets.affine(jets.log(jets.multiply(q, q)), -1.0, 0.0)
    shape, u = jets.exp(log_k), jets.add(log_k, qw)
    k, x = shape[0], math.exp(u[0])
    upper = not x < k + 2
    # Each of these has its first and second derivatives in k, and its slope in u.
    if upper:
        count = int(12 + 120 / x + 6 * math.sqrt(k)) if x > 0 else 0
        value, slope, bend, along = x + 2 * count + 1 - k, -1.0, 0.0, x
        for n in range(count, 0, -1):
            inverse = 1 / value
            part = n * (k - n) * inverse
            change = (n - part * slope) * inverse
            bend = -(2 * change * slope + part * bend) * inverse
            value, slope, along = x + 2 * n - 1 - k + part, change - 1, x - part * along * inverse
    else:
        value = slope = bend = along = first = second = 0.0
        term, n = 1.0, 0
        while term > 1e-18 * value:
            inverse = 1 / (k + n)
            term, first, second = term * inverse, first + inverse, second + inverse * inverse
            value, slope, along = value + term, slope - term * first, along + term * n
            bend += term * (first * first + second)
            term, n = term * x, n + 1
    sign = -1.0 if upper else 1.0
    in_k, in_u = sign * slope / value, sign * along / value
    in_kk = sign * (bend / value - in_k * in_k)
    tail_slope = -value if upper else 1 / value
    ratio = jets.chain_two(
        u,
        shape,
        (sign * math.log(value), in_u, x - tail_slope * in_u),
        (in_k, -tail_slope * in_k - 1, in_kk),
    )
    return jets.add(ratio, jets.affine(log_k, 0.5, 0.0)), upper == (q[0] > 0)
