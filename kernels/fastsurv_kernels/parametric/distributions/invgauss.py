"""The inverse Gaussian distribution, with mean μ and with λ = φμ, so that μ only stretches time."""

import math

from fastsurv_kernels.parametric import jets
from fastsurv_kernels.parametric.distributions import Distribution
from fastsurv_kernels.parametric.jets import Jet
from fastsurv_kernels.parametric.standard import CDF, DENSITY, HAZARD, SURVIVAL, extreme, normal
from fastsurv_kernels.runtime.arrays import Array, Floats
from fastsurv_kernels.runtime.jit import helper, kernel


@kernel
def terms(kinds: Array, time: Floats, log_time: Floats, theta: Floats, out: Floats) -> None:
    """F = Φ(v) + exp(2φ) Φ(−w), with v, w = √(φμ/t) (t/μ ∓ 1), for theta = (log μ, log φ).

    The second term is Φ(∓v) times a ratio of normal hazards, which cannot overflow.
    """
    for i in range(len(kinds)):
        a, b, _ = jets.variables(theta, i)
        kind, u = kinds[i], jets.affine(a, -1.0, log_time[i])
        root = jets.exp(jets.affine(b, 0.5, 0.0))
        sinh, cosh = math.sinh(u[0] / 2), math.cosh(u[0] / 2)
        v = jets.multiply(root, jets.chain(u, (2 * sinh, cosh, sinh / 2)))
        term = jets.affine(jets.subtract(b, u), 0.5, -log_time[i])
        if kind == DENSITY:
            jets.write(out, i, jets.add(term, jets.chain(v, normal(kind, v[0]))))
            continue
        w = jets.multiply(root, jets.chain(u, (2 * cosh, sinh, cosh / 2)))
        lower = kind == CDF and v[0] < 0
        v = jets.affine(v, -1.0 if lower else 1.0, 0.0)
        hazard = jets.chain(v, normal(HAZARD, v[0]))
        ratio = jets.subtract(hazard, jets.chain(w, normal(HAZARD, w[0])))
        if lower:
            factor = jets.log(jets.affine(jets.exp(ratio), 1.0, 1.0))
        elif w[0] - v[0] < 2e-5 * max(w[0], 1.0):
            factor = _close_factor(b, u)
        else:
            factor = jets.log_complement(ratio)
        if kind == HAZARD:
            term = jets.add(term, jets.subtract(hazard, factor))
        else:
            term = jets.add(jets.chain(v, normal(SURVIVAL, v[0])), factor)
        jets.write(out, i, jets.log_complement(term) if kind == CDF and not lower else term)


@helper
def _close_factor(log_shape: Jet, u: Jet) -> Jet:
    """log(1 − h(v) / h(w)) where the normal hazards h all but cancel, as in the far right tail.

    The log of their ratio is then (v − w) g(z), with z midway and g = h − z, the slope of log h.
    """
    middle = jets.exp(jets.affine(jets.add(log_shape, u), 0.5, 0.0))
    z = middle[0]
    if z > 100:
        r = 1 / (z * z)
        log_g = (r * (8 * r - 2) - math.log(z), (r * (4 - 32 * r) - 1) / z, r * (1 - 12 * r))
    else:
        _, g, slope = normal(HAZARD, z)
        log_g = (math.log(g), slope / g, (g + z) * (g + slope / g) - (slope / g) ** 2)
    log_width = jets.affine(jets.subtract(log_shape, u), 0.5, math.log(2.0))
    log_fall = jets.add(log_width, jets.chain(middle, log_g))
    return jets.chain(log_fall, extreme(CDF, log_fall[0]))


def _start(centre: float, spread: float) -> list[tuple[float, ...]]:
    variance = min(spread * spread, 20.0)
    return [(centre + variance / 2, -math.log(math.expm1(variance))), (centre, 0.0)]


DISTRIBUTION = Distribution(
    "inverse Gaussian",
    terms,
    ("log(shape)",),
    _start,
    limit="With a long tail or heavy censoring, the likelihood rises as the mean grows.",
)
