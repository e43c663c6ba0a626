"""The standard extreme-value, logistic and normal distributions, on the log scale in both tails."""

import math

from fastsurv_kernels.parametric import jets
from fastsurv_kernels.parametric.jets import Curve, Jet
from fastsurv_kernels.runtime.arrays import Floats
from fastsurv_kernels.runtime.jit import helper, inlined

SURVIVAL, DENSITY, CDF, HAZARD = range(4)
"""Which function's logarithm is wanted. The odd ones are rates, and so depend on the time unit."""

LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


@inlined
def extreme(kind: int, z: float) -> Curve:
    """S(z) = exp(−eᶻ)."""
    e = math.exp(z)
    if kind < CDF:
        return kind * z - e, kind - e, -e
    if kind == HAZARD:
        return z, 1.0, 0.0
    if e < 1e-5:
        return z - e / 2 + e * e / 24, 1 - e / 2 + e * e / 12, -e / 2 + e * e / 6
    if e > 700:
        return -math.exp(-e), 0.0, 0.0
    odds = 1 / math.expm1(e)
    return -math.log1p(odds), e * odds, e * odds * (1 - e - e * odds)


@inlined
def logistic(kind: int, z: float) -> Curve:
    """S(z) = 1 / (1 + eᶻ). The density is F S, and the hazard is F."""
    e = math.exp(-abs(z))
    larger, shared = 1 / (1 + e), math.log1p(e)
    below, above = (larger, e * larger) if z > 0 else (e * larger, larger)
    of_s, of_f = 1.0 * (kind < CDF), 1.0 * (kind != SURVIVAL)
    value = of_f * (min(z, 0.0) - shared) - of_s * (max(z, 0.0) + shared)
    return value, of_f * above - of_s * below, -(of_s + of_f) * below * above


@helper
def normal(kind: int, z: float) -> Curve:
    """S(z) = Φ(−z). Far out, the hazard comes from Laplace's continued fraction."""
    sign = -1.0 if kind == CDF else 1.0
    z *= sign
    density = -z * z / 2 - LOG_ROOT_TWO_PI
    if kind == DENSITY:
        return density, -z, -1.0
    if z > 6:
        excess = 0.0
        for k in range(24, 0, -1):
            excess = k / (z + excess)
        hazard = z + excess
        log_hazard = math.log(hazard)
        survival = density - log_hazard
    else:
        tail = math.erfc(abs(z) / math.sqrt(2.0)) / 2
        survival = math.log(tail) if z > 0 else math.log1p(-tail)
        log_hazard = density - survival
        hazard = math.exp(log_hazard)
        excess = hazard - z
    if kind == HAZARD:
        return log_hazard, excess, hazard * excess - 1
    return survival, -sign * hazard, -hazard * excess


@inlined
def standardise(log_time: Floats, theta: Floats, i: int, rate: float) -> tuple[float, float]:
    """z = (log t − a) / σ and 1 / σ, for theta = (a, log σ). `rate` is the previous row's."""
    if i == 0 or theta[1, i] != theta[1, i - 1]:
        rate = math.exp(-theta[1, i])
    return (log_time[i] - theta[0, i]) * rate, rate


@inlined
def location_scale(kind: int, g: Curve, z: float, rate: float, log_unit: float) -> Jet:
    """From g(z) of the standard distribution. `log_unit` is log σt, which is log dt/dz."""
    odd, mixed = kind & 1, g[1] + z * g[2]
    return (
        g[0] - odd * log_unit, -g[1] * rate, -g[1] * z - odd, 0.0,
        g[2] * rate * rate, mixed * rate, mixed * z, 0.0, 0.0, 0.0,
    )  # fmt: skip


@helper
def from_hazards(kind: int, cumulative: Jet, log_hazard: Jet) -> Jet:
    """For a distribution that is given by its cumulative hazard and log hazard."""
    if kind == SURVIVAL:
        return jets.affine(cumulative, -1.0, 0.0)
    if kind == DENSITY:
        return jets.subtract(log_hazard, cumulative)
    if kind == HAZARD:
        return log_hazard
    z = jets.log(cumulative)
    return jets.chain(z, extreme(kind, z[0]))


@helper
def exp_remainder(order: int, x: float) -> Curve:
    """Σ xⁿ / (n + order)!: (eˣ − 1) / x for order 1, and (eˣ − 1 − x) / x² for order 2."""
    if abs(x) < 0.5:
        value, slope, bend = 1.0, 0.0, 0.0
        for n in range(16 + order, order, -1):
            share = 1.0 / n
            bend = (2 * slope + x * bend) * share
            slope = (value + x * slope) * share
            value = 1 + x * value * share
        return value / order, slope / order, bend / order
    value = slope = bend = math.exp(x)
    for _ in range(order):
        value = (value - 1) / x
        slope = (slope - value) / x
        bend = (bend - 2 * slope) / x
    return value, slope, bend
