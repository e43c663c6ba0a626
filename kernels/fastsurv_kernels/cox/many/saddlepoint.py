"""Tail probabilities of a score Σ g M, where each row's M is drawn from its group's residuals.

With K the cumulant generating function of that sum and K'(t) = u, Barndorff-Nielsen's formula is
P(sum >= u) ≈ 1 - Φ(w + log(v/w)/w), where w = √(2 (t u - K(t))) and v = t √K''(t).

Values of g and of M are each gathered into bins. What that loses of the variance is put back as a
normal term.
"""

import math

from fastsurv_kernels.runtime.arrays import Floats, Ints
from fastsurv_kernels.runtime.jit import helper, kernel
from fastsurv_kernels.runtime.simd import LANES, fma, load, smaller, splat, total
from fastsurv_kernels.runtime.vector_math import exp

G_BINS = 48
M_BINS = 64


@kernel
def gather_bins(values: Floats, counts: Floats, group: Ints, bins: Floats) -> None:
    """bins (groups, 2, b), zeroed, gets the total count and the mean value in equal-width bins."""
    least, most, b = math.inf, -math.inf, bins.shape[2]
    for value in values:
        least, most = min(least, value), max(most, value)
    scale = b / (most - least) if most > least else 0.0
    for i in range(len(values)):
        k = min(int((values[i] - least) * scale), b - 1)
        bins[group[i], 0, k] += counts[i]
        bins[group[i], 1, k] += counts[i] * values[i]
    for g in range(len(bins)):
        for k in range(b):
            bins[g, 1, k] = bins[g, 1, k] / bins[g, 0, k] if bins[g, 0, k] > 0 else 0.0


@kernel
def upper_tail(u: float, sign: float, g_bins: Floats, m_bins: Floats, variance: float) -> float:
    """P(sign · Σ g M >= u) for u > 0, given the sum's true `variance`.

    g_bins (groups, 2, ·) holds counts and values; m_bins holds chances and values with mean zero.
    """
    normal = max(variance - _cumulants(0.0, g_bins, m_bins)[2], 1e-9 * variance)
    low, high, t = 0.0, u / normal, 0.5 * u / variance
    k = second = 0.0
    for _ in range(200):
        k, first, second = _cumulants(sign * t, g_bins, m_bins)
        k, first, second = k + 0.5 * normal * t * t, sign * first + normal * t, second + normal
        if abs(first - u) < 1e-7 * u:
            break
        low, high = (t, high) if first < u else (low, t)
        # K' can grow exponentially, so Newton's method works on its logarithm.
        t = min(t + math.log(u / first) * first / second, 8.0 * t)
        if not low < t < high:
            t = 0.5 * (low + high)
    w = math.sqrt(max(2.0 * (t * u - k), 1e-12))
    z = w + math.log(t * math.sqrt(second) / w) / w
    # Near the largest value that the sum can take the correction fails, but Chernoff's bound holds.
    return min(0.5 * math.erfc(z / math.sqrt(2.0)), math.exp(-0.5 * w * w))


@helper
def _cumulants(t: float, g_bins: Floats, m_bins: Floats) -> tuple[float, float, float]:
    k = first = second = 0.0
    for group in range(len(g_bins)):
        chances, values = m_bins[group, 0], m_bins[group, 1]
        least = most = 0.0
        for value in values:
            least, most = min(least, value), max(most, value)
        for b in range(g_bins.shape[2]):
            count, g = g_bins[group, 0, b], g_bins[group, 1, b]
            if count == 0:
                continue
            top = most if t * g > 0 else least
            mass = mean = square = splat(0.0)
            for i in range(0, len(values), LANES):
                away = load(values, i) - splat(top)
                fall = smaller(splat(-t * g) * away, splat(300.0))
                weight = load(chances, i) * exp(splat(0.0) - fall)
                mass, mean, square = (
                    mass + weight,
                    fma(weight, away, mean),
                    fma(weight * away, away, square),
                )
            shifted = total(mean) / total(mass)
            k += count * (t * g * top + math.log(total(mass)))
            first += count * g * (top + shifted)
            second += count * g * g * max(total(square) / total(mass) - shifted * shifted, 0.0)
    return k, first, second
