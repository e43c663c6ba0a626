"""The lognormal distribution: log T = a + σ W, with W normal."""

import math

from fastsurv_kernels.parametric import jets
from fastsurv_kernels.parametric.distributions import Distribution
from fastsurv_kernels.parametric.standard import location_scale, normal, standardise
from fastsurv_kernels.runtime.arrays import Array, Floats
from fastsurv_kernels.runtime.jit import kernel


@kernel
def terms(kinds: Array, time: Floats, log_time: Floats, theta: Floats, out: Floats) -> None:
    """S = Φ(−z) with z = (log t − a) / σ, for theta = (a, log σ)."""
    rate = 1.0
    for i in range(len(kinds)):
        z, rate = standardise(log_time, theta, i, rate)
        g = normal(kinds[i], z)
        jets.write(out, i, location_scale(kinds[i], g, z, rate, theta[1, i] + log_time[i]))


DISTRIBUTION = Distribution(
    "lognormal",
    terms,
    ("log(scale)",),
    lambda centre, spread: [(centre, math.log(spread))],
    link="normal",
)
