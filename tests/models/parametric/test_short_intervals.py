"""An interval's log probability and its derivatives against mpmath, at every width."""

from functools import partial

import mpmath as mp
import numpy as np
import pytest

from fastsurv_kernels.parametric.baselines import piecewise_terms, spline_terms
from fastsurv_kernels.parametric.distributions import distributions
from fastsurv_kernels.parametric.likelihood import ParametricLikelihood, Part
from fastsurv_kernels.parametric.pieces import make_piece

WIDTHS = [1e-13, 1e-9, 1e-6, 1.01e-5, 1.01e-4, 3e-4, 6e-4, 2e-3, 0.02, 0.5]


def gengamma(t, a, b, q):
    x = mp.exp(q * (mp.log(t) - a) / mp.exp(b)) / q**2
    return mp.gammainc(q**-2, *((x, mp.inf) if q > 0 else (0, x)), regularized=True)


def invgauss(t, a, b):
    x, shape = t / mp.exp(a), mp.exp(b)
    root = mp.sqrt(shape / x)
    return mp.ncdf(root * (1 - x)) - mp.exp(2 * shape) * mp.ncdf(-root * (x + 1))


STANDARD = [lambda z: mp.exp(-mp.exp(z)), lambda z: 1 / (1 + mp.exp(z)), lambda z: mp.ncdf(-z)]
SURVIVAL = {
    "exponential": lambda t, a: mp.exp(-t / mp.exp(a)),
    **{
        name: lambda t, a, b, law=law: law((mp.log(t) - a) / mp.exp(b))
        for name, law in zip(("weibull", "loglogistic", "lognormal"), STANDARD, strict=True)
    },
    "gamma": lambda t, a, b: mp.gammainc(mp.exp(b), t / mp.exp(a), regularized=True),
    "gengamma": gengamma,
    "gompertz": lambda t, a, b: mp.exp(-mp.exp(a) * mp.expm1(b * t) / b),
    "invgauss": invgauss,
}
USUAL = [0.05, 1.3, 9.0]
CASES = [
    ("exponential", [0.4], [1e-40, *USUAL]),
    *((name, [0.4, -0.5], USUAL) for name in ("weibull", "loglogistic", "lognormal")),
    *((name, [0.0, -7.0], [0.998, 1.001]) for name in ("weibull", "loglogistic", "lognormal")),
    ("gamma", [0.4, 0.9], USUAL),
    ("gengamma", [0.4, -0.3, 0.7], [0.05, 1.3]),
    ("gengamma", [0.4, -0.3, -0.09], [1.3]),
    *(("gompertz", [-1.0, b], USUAL) for b in (0.3, -0.5)),
    *(("invgauss", [0.4, b], [0.02, 1.3, 40.0]) for b in (-4.0, 0.5)),
]


def check(piece, survival, theta, tolerance):
    """The piece has one row. Differences in many digits give the derivatives to 16."""
    (lower, upper), k = map(mp.mpf, piece.time[:, 0]), len(theta)
    likelihood = ParametricLikelihood([Part(piece, slice(1), 1.0)], np.ones(1), np.zeros(k, bool))
    found = likelihood.evaluate(np.array(theta))
    with mp.workdps(120 if lower < 0.03 else 80):
        h, axes = mp.mpf(10) ** -17, np.eye(k, dtype=object)

        def at(move):
            point = [a + h * b for a, b in zip(theta, move, strict=True)]
            return mp.log(survival(lower, *point) - survival(upper, *point))

        value, single = at(0 * axes[0]), [at(a) for a in axes]
        score = [(own - value) / h for own in single]
        information = [
            [(single[i] + single[j] - at(axes[i] + axes[j]) - value) / h**2 for j in range(k)]
            for i in range(k)
        ]
    for actual, exact in zip(found, (value, score, information), strict=False):
        exact = np.array(exact, float)
        atol = tolerance * max(np.abs(exact).max(), 1)
        np.testing.assert_allclose(actual, exact, rtol=0, atol=atol, err_msg=str(piece.time))


def test_every_distribution_is_listed():
    assert {case[0] for case in CASES} == set(distributions())


@pytest.mark.parametrize(("name", "theta", "times"), CASES, ids=str)
def test_distributions(name, theta, times):
    predictors = [[(np.array([j]), np.ones((1, 1)))] for j in range(len(theta))]
    for time in (np.array([[t], [t * (1 + width)]]) for t in times for width in WIDTHS):
        if theta[-1] != -7.0 or time[1, 0] < 1.03:
            kernel = distributions()[name].terms
            piece = make_piece(kernel, len(theta), predictors, None, None, None, time)
            check(piece, SURVIVAL[name], theta, 2e-11)


def moving_pieces(kernel, k, columns):
    """`columns` gives each predictor's numbers and values at a time."""
    for t in USUAL:
        for width in WIDTHS:
            time = np.array([[t], [t * (1 + width)]])
            predictors = [
                [(np.array(numbers), np.array(values, float)[:, None])]
                for end in time[:, 0]
                for numbers, values in columns(end)
            ]
            piece = make_piece(kernel, k, predictors, None, None, None, time)
            yield piece._replace(narrow=np.array([width < 1e-4]))


@pytest.mark.parametrize("link", range(3))
def test_splines(link):
    def columns(t):
        y = np.log(t)
        return ([0, 1, 2], [1, y, y**3]), ([1, 2], [1, 3 * y * y])

    def survival(t, a, b, c):
        return STANDARD[link](a + b * mp.log(t) + c * mp.log(t) ** 3)

    for piece in moving_pieces(partial(spline_terms, link), 2, columns):
        check(piece, survival, [-0.5, 0.8, 0.02], 1e-10)


def test_piecewise_hazards():
    def columns(t):
        return ([0], [0.7]), ([1, 2], [min(t, 1.31), max(t - 1.31, 0)]), ([1, 2], [t < 2, t > 2])

    def survival(t, a, b, c):
        return mp.exp(-mp.exp(0.7 * a) * (b * min(t, 1.31) + c * max(t - 1.31, 0)))

    for piece in moving_pieces(piecewise_terms, 3, columns):
        check(piece, survival, [0.3, 0.4, 0.9], 1e-10)
