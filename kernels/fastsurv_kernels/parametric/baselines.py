"""Models whose dependence on time is in their columns: splines and piecewise hazards."""

from fastsurv_kernels.parametric import jets
from fastsurv_kernels.parametric.standard import extreme, from_hazards, logistic, normal
from fastsurv_kernels.parametric.terms import Kernel
from fastsurv_kernels.runtime.arrays import Array, Floats
from fastsurv_kernels.runtime.jit import kernel

LINKS = ("hazard", "odds", "normal")


@kernel
def spline_terms(
    link: int, kinds: Array, time: Floats, log_time: Floats, theta: Floats, out: Floats
) -> None:
    """S(t) = S₀(a), for the standard distribution of `LINKS[link]`; b is da / d log t."""
    for i in range(len(kinds)):
        a, b, _ = jets.variables(theta, i)
        kind, z = kinds[i], a[0]
        g = extreme(kind, z) if link == 0 else logistic(kind, z) if link == 1 else normal(kind, z)
        term = jets.chain(a, g)
        if kind & 1:
            term = jets.add(term, jets.affine(jets.log(b), 1.0, -log_time[i]))
        jets.write(out, i, term)


@kernel
def piecewise_terms(
    kinds: Array, time: Floats, log_time: Floats, theta: Floats, out: Floats
) -> None:
    """H(t) = eᵃ b and h(t) = eᵃ c, where b and c are the baseline's at t."""
    for i in range(len(kinds)):
        a, b, c = jets.variables(theta, i)
        log_hazard = jets.add(a, jets.log(c)) if kinds[i] & 1 else a
        jets.write(out, i, from_hazards(kinds[i], jets.multiply(jets.exp(a), b), log_hazard))


def level_of(terms: Kernel) -> int:
    """The predictor through which time acts on survival. The next one is its rate of change."""
    return int(terms is piecewise_terms)
