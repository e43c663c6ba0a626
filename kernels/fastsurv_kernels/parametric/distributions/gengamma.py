"""The generalised gamma distribution, in Prentice's form. Q = 1 is Weibull and Q = 0 lognormal."""

import math

from fastsurv_kernels.parametric import jets
from fastsurv_kernels.parametric.distributions import Distribution
from fastsurv_kernels.parametric.log_gamma import log_gamma
from fastsurv_kernels.runtime.arrays import Array, Floats
from fastsurv_kernels.runtime.jit import kernel


@kernel
def terms(kinds: Array, time: Floats, log_time: Floats, theta: Floats, out: Floats) -> None:
    """log T = a + σ W with W log-gamma of shape Q, for theta = (a, log σ, Q)."""
    for i in range(len(kinds)):
        a, b, c = jets.variables(theta, i)
        jets.write(out, i, log_gamma(kinds[i], log_time[i], a, b, c))


DISTRIBUTION = Distribution(
    "generalised gamma",
    terms,
    ("log(scale)", "Q"),
    lambda centre, spread: [(centre, math.log(spread), q) for q in (1.0, 0.0, -1.0)],
    limit="With few events, or times that end sharply, the likelihood rises as |Q| grows.",
)
