"""The Gompertz distribution. With θ < 0, a share exp(λ / θ) never fails."""

from fastsurv_kernels.parametric import jets
from fastsurv_kernels.parametric.distributions import Distribution
from fastsurv_kernels.parametric.standard import exp_remainder, from_hazards
from fastsurv_kernels.runtime.arrays import Array, Floats
from fastsurv_kernels.runtime.jit import kernel


@kernel
def terms(kinds: Array, time: Floats, log_time: Floats, theta: Floats, out: Floats) -> None:
    """h = λ exp(θt), for theta = (log λ, θ)."""
    for i in range(len(kinds)):
        a, b, _ = jets.variables(theta, i)
        growth = jets.affine(b, time[i], 0.0)
        level = jets.exp(jets.affine(a, 1.0, log_time[i]))
        cumulative = jets.multiply(level, jets.chain(growth, exp_remainder(1, growth[0])))
        jets.write(out, i, from_hazards(kinds[i], cumulative, jets.add(a, growth)))


DISTRIBUTION = Distribution(
    "Gompertz",
    terms,
    ("theta",),
    lambda centre, spread: [(-centre - spread, 0.0), (-centre - 5 * spread, 0.0)],
    form="hazard",
    rates=("theta",),
    allows_zero=True,
)
