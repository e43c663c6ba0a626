"""Each kernel's values against SciPy and derivatives against differences, into the far tails."""

from functools import partial

import numpy as np
import pytest
from scipy import integrate, special, stats

from fastsurv_kernels.parametric.baselines import piecewise_terms, spline_terms
from fastsurv_kernels.parametric.distributions import distributions
from fastsurv_kernels.parametric.standard import CDF, DENSITY, HAZARD, SURVIVAL
from fastsurv_kernels.parametric.terms import evaluate_terms
from tests.models.parametric.oracle import slopes

E = np.exp
KERNELS = {name: own.terms for name, own in distributions().items()}
KERNELS |= {"piecewise": piecewise_terms} | {
    f"spline{k}": partial(spline_terms, k) for k in range(3)
}
SCIPY = {
    "exponential": lambda a: stats.expon(scale=E(a)),
    "weibull": lambda a, b: stats.weibull_min(E(-b), scale=E(a)),
    "loglogistic": lambda a, b: stats.fisk(E(-b), scale=E(a)),
    "lognormal": lambda a, b: stats.lognorm(E(b), scale=E(a)),
    "gamma": lambda a, b: stats.gamma(E(b), scale=E(a)),
    "gengamma": lambda a, b, q: stats.gengamma(q**-2, q / E(b), scale=E(a) * (q * q) ** (E(b) / q)),
    "invgauss": lambda a, b: stats.invgauss(E(-b), scale=E(a + b)),
    "gompertz": lambda a, b: stats.gompertz(E(a) / b, scale=1 / b),
}
POINTS = [
    ("exponential", [0.4]),
    *((name, [0.4, b]) for name in ("weibull", "loglogistic", "lognormal") for b in (-1.0, 0.5)),
    *(("gamma", [0.4, b]) for b in (-2.0, 0.0, 2.0, 4.5, 7.0)),
    *(
        ("gengamma", [0.4, -0.3, q])
        for q in (-3.0, -0.7, -0.11, -0.09, 0.03, 0.099, 0.101, 0.29, 0.31, 1.0, 4.0)
    ),
    *(("invgauss", [0.4, b]) for b in (-3.0, 0.0, 4.0)),
    *(("gompertz", [-1.0, b]) for b in (0.01, 0.8)),
]
MORE = [
    ("gengamma", [0.4, -0.3, 0.0]),
    *(("gompertz", [-1.0, b]) for b in (-0.5, 0.0)),
    ("piecewise", [0.3, 1.4, 0.8]),
    *((f"spline{k}", [a, 1.3]) for k in range(3) for a in (-30.0, -1.0, 2.0, 8.0)),
]


def terms(name, kind, time, theta):
    time = np.atleast_1d(np.asarray(time, float))
    columns = np.tile(np.array(theta, float)[:, None], len(time))
    return evaluate_terms(
        KERNELS[name], np.full(len(time), kind, np.int8), time, np.log(time), columns
    )


def test_every_distribution_is_listed():
    assert {name for name, _ in POINTS} == set(distributions()) == set(SCIPY)


@pytest.mark.parametrize(("name", "theta"), POINTS)
def test_values(name, theta):
    law = SCIPY[name](*theta)
    time = law.ppf([1e-5, 0.01, 0.3, 0.5, 0.56, 0.7, 0.9, 0.999, 1 - 1e-5])
    expected = (
        law.logsf(time),
        law.logpdf(time),
        law.logcdf(time),
        law.logpdf(time) - law.logsf(time),
    )
    for kind, values in zip((SURVIVAL, DENSITY, CDF, HAZARD), expected, strict=True):
        np.testing.assert_allclose(
            terms(name, kind, time, theta).value, values, rtol=1e-9, atol=1e-11
        )


@pytest.mark.parametrize(("name", "theta"), POINTS + MORE)
@pytest.mark.parametrize("kind", [SURVIVAL, DENSITY, CDF, HAZARD])
def test_derivatives(name, theta, kind):
    time = np.array([1e-3, 0.1, 0.7, 1.4, 1.6, 4.0, 20.0])
    if (name, theta) in POINTS:
        time = SCIPY[name](*theta).ppf([1e-12, 1e-3, 0.3, 0.5, 0.56, 0.7, 0.99, 1 - 1e-12])
    exact, directions = terms(name, kind, time, theta), np.eye(len(theta))
    for order in (0, 1):
        numeric = slopes(lambda t, k=order: terms(name, kind, time, t)[k], theta, directions, 2e-5)
        np.testing.assert_allclose(
            exact[order + 1], np.moveaxis(numeric, -1, 0), rtol=2e-6, atol=1e-7
        )


@pytest.mark.parametrize(("name", "theta"), [p for p in POINTS if p[0] != "gompertz"])
@pytest.mark.parametrize("kind", [SURVIVAL, CDF])
def test_far_tails_do_not_underflow(name, theta, kind):
    """Where the density of log time is about exp(−900), the tail is its integral."""
    side = 1 if kind == SURVIVAL else -1
    grid = theta[0] + side * np.geomspace(0.01, 600, 4000)

    def log_density(y):
        return terms(name, DENSITY, E(y), theta).value + y

    with np.errstate(all="ignore"):
        beyond = (log_density(grid) < -900) & (np.gradient(log_density(grid)) < 0)
    y = grid[beyond.argmax() if beyond.any() else -1]
    peak = log_density(y)[0]
    rate = abs(log_density(y + 1e-4)[0] - peak) / 1e-4
    length = min(45 / rate, 100)
    area = integrate.quad(
        lambda d: E(log_density(y + side * d)[0] - peak), 0, length, epsrel=1e-10
    )[0]
    tail = terms(name, kind, E(y), theta)
    assert tail.value[0] == pytest.approx(peak + np.log(area), abs=1e-5 if length == 100 else 1e-8)
    assert np.isfinite(tail.hessian).all()


@pytest.mark.parametrize(
    "theta", [[0.0, -30.0], [0.0, -12.0], [0.0, -3.0], [0.0, 4.0]], ids=lambda theta: str(theta[1])
)
def test_the_inverse_gaussian_where_its_two_terms_cancel(theta):
    """1 / h(t) is the integral of f(t + s) / f(t), whose exponent is written without cancelling."""
    shape, time = E(theta[1]), 10.0 ** np.array([2, 4, 4.9, 5.1, 7, 9, 12, 16, 17, 40])

    def mean_wait(t):
        def ratio(y):
            s = E(y)
            return s * (1 + s / t) ** -1.5 * E(-shape * s / 2 * (1 - 1 / (t * (t + s))))

        return integrate.quad(ratio, -40, 6 - theta[1], epsrel=1e-12, epsabs=0, limit=200)[0]

    hazard = terms("invgauss", HAZARD, time, theta)
    np.testing.assert_allclose(E(-hazard.value), list(map(mean_wait, time)), rtol=1e-7)
    exact = terms("invgauss", SURVIVAL, time, theta)
    for order in (0, 1):
        numeric = slopes(
            lambda t, k=order: terms("invgauss", SURVIVAL, time, t)[k], theta, np.eye(2), 1e-2
        )
        np.testing.assert_allclose(
            exact[order + 1], np.moveaxis(numeric, -1, 0), rtol=1e-5, atol=1e-5
        )


def test_the_generalised_gamma_at_zero_is_lognormal():
    time = E(np.linspace(-40, 40, 41))
    for kind, sign in ((SURVIVAL, -1), (CDF, 1)):
        expected = special.log_ndtr(sign * np.log(time))
        np.testing.assert_allclose(
            terms("gengamma", kind, time, [0, 0, 0]).value, expected, rtol=1e-11, atol=1e-300
        )
