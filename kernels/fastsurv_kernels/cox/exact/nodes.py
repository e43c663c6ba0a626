"""The integrand of `quadrature`, and where to put its nodes."""

import math

from fastsurv_kernels.cox.data import count_of
from fastsurv_kernels.runtime.arrays import Floats
from fastsurv_kernels.runtime.jit import helper, inlined, keep_small
from fastsurv_kernels.runtime.simd import LANES, Vector, fma, get, load, put, smaller, splat, total
from fastsurv_kernels.runtime.vector_math import exp, exp_parts, padded

THETA_LIMIT = 150.0
"""Beyond this, the nodes do not depend on θ."""
MOST_NODES = 8192

_LARGEST_S = 200.0
# The nodes reach until the integrand is this far down, in logs.
_DROP = 37.0


@inlined
def minus_psi(s: Vector, phi: Vector) -> Vector:
    return phi * (s - (splat(1.0) - phi))


@inlined
def factor(s: Vector) -> tuple[Vector, Vector, Vector, Vector]:
    """s, kept finite; φ(s); 1 - exp(-s); and exp(-s)."""
    s = smaller(s, splat(_LARGEST_S))
    power, rest = exp_parts(splat(0.0) - s)
    survived, failed = fma(power, rest, power), (splat(1.0) - power) - power * rest
    return s, s * survived / failed, failed, survived


@helper
def place_nodes(
    eta: Floats, frequency: Floats, first: int, end: int, log_survivors: float, work: Floats
) -> tuple[float, float, int]:
    """The first node in u, the step, and the number of nodes, which is a multiple of four."""
    keep_small()
    d = 0.0
    for row in range(first, end):
        d += count_of(frequency, row)
    # The mode solves Σ φ + 1 - t = 0. That is convex, so Newton's method closes in from the left.
    t, curvature = d + 1.0, 1.0
    for _ in range(200):
        phis = psis = splat(0.0)
        for block in range(first, end, LANES):
            for i in range(LANES):
                row = min(block + i, end - 1)
                put(work, i, min(max(get(eta, row) - log_survivors, -THETA_LIMIT), THETA_LIMIT))
                put(work, LANES + i, count_of(frequency, row) * (block + i < end))
            s, phi, _, _ = factor(exp(load(work, 0)) * splat(t))
            counts = load(work, LANES)
            phis, psis = fma(counts, phi, phis), fma(counts, minus_psi(s, phi), psis)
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
    count = min(padded(int((left + right) * pitch / (2.0 * math.pi)) + 2), MOST_NODES)
    return math.log(t) - left, (left + right) / (count - 1), count
