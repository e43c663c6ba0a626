"""The exponential distribution."""

from fastsurv_kernels.parametric import jets
from fastsurv_kernels.parametric.distributions import Distribution
from fastsurv_kernels.parametric.standard import CDF, extreme, from_hazards
from fastsurv_kernels.runtime.arrays import Array, Floats
from fastsurv_kernels.runtime.jit import kernel


@kernel
def terms(kinds: Array, time: Floats, log_time: Floats, theta: Floats, out: Floats) -> None:
    """h = exp(−a), for theta = (a,), the log of the mean."""
    for i in range(len(kinds)):
        log_rate = jets.affine(jets.variables(theta, i)[0], -1.0, 0.0)
        z = jets.affine(log_rate, 1.0, log_time[i])
        if kinds[i] == CDF:
            jets.write(out, i, jets.chain(z, extreme(kinds[i], z[0])))
        else:
            jets.write(out, i, from_hazards(kinds[i], jets.exp(z), log_rate))


DISTRIBUTION = Distribution(
    "exponential",
    terms,
    (),
    lambda centre, spread: [(centre + spread,), (centre + 5 * spread,)],
    allows_zero=True,
    link="hazard",
)
