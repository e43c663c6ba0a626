"""The gamma distribution."""

import math

from fastsurv_kernels.parametric import jets
from fastsurv_kernels.parametric.distributions import Distribution
from fastsurv_kernels.parametric.log_gamma import log_gamma
from fastsurv_kernels.runtime.arrays import Array, Floats
from fastsurv_kernels.runtime.jit import kernel


@kernel
def terms(kinds: Array, time: Floats, log_time: Floats, theta: Floats, out: Floats) -> None:
    """T exp(−a) has density ∝ xᵏ⁻¹ exp(−x), for theta = (a, log k). So σ = Q = 1 / √k."""
    for i in range(len(kinds)):
        a, b, _ = jets.variables(theta, i)
        log_q = jets.affine(b, -0.5, 0.0)
        jets.write(out, i, log_gamma(kinds[i], log_time[i], jets.add(a, b), log_q, jets.exp(log_q)))


def _start(centre: float, spread: float) -> list[tuple[float, ...]]:
    log_shape = -math.log(spread * min(spread, 1.0))
    return [(centre + spread - log_shape, log_shape), (centre + 5 * spread, 0.0)]


DISTRIBUTION = Distribution("gamma", terms, ("log(shape)",), _start)
