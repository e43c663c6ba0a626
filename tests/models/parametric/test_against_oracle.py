"""Every model and kind of data, against a likelihood written from the survival function."""

import contextlib
import functools
import itertools

import numpy as np
import pytest
from scipy import integrate, optimize

import fastsurv as fs
from tests.models.parametric import oracle
from tests.models.parametric.oracle import MODELS

pytestmark = pytest.mark.filterwarnings("ignore:The weights are not whole numbers")

SETTINGS = {
    "plain": ("Surv(time, status) ~ x + z", {}),
    "everything": (
        "Surv(entry, left, right, type='interval2') ~ x + z + strata(g) + offset(o)",
        {"weights": "w", "frequency": "count"},
    ),
    "cure": ("Surv(entry, left, right, type='interval2') ~ x + z", {"cure": "~ z"}),
}
EVERY = pytest.mark.parametrize(("name", "setting"), [(n, s) for n in MODELS for s in SETTINGS])


@functools.cache
def fitted(name, setting, **more):
    (function, own), (formula, options) = MODELS[name], SETTINGS[setting]
    data = oracle.simulate(n=400, cured=0.3 * (setting == "cure"))
    idle = name == "exponential" and "strata" in formula
    with pytest.warns(fs.InferenceWarning, match="no effect") if idle else contextlib.nullcontext():
        return function(formula, data, **own, **options, **more), data


@EVERY
def test_maximum_and_variance(name, setting):
    fit, data = fitted(name, setting)
    weight, count = (
        data[c].to_numpy() if setting == "everything" else np.ones(400) for c in ("w", "count")
    )
    rows, axes = functools.partial(oracle.row_logliks, fit, data=data), oracle.axes(fit)
    assert fit.converged
    assert fit.loglik == pytest.approx(weight * count @ rows(fit.all_coef), abs=1e-6)
    scores = oracle.slopes(rows, fit.all_coef, axes, 1e-2)
    np.testing.assert_allclose(weight * count @ scores, 0, atol=1e-5)
    np.testing.assert_allclose(fit.residuals("score") @ axes.T, scores, atol=1e-6)

    # Along any direction that is one standard error long, the curvature is 1.
    for mix in np.random.default_rng(1).normal(size=(3, len(axes))):
        step = 0.02 * mix @ axes / np.linalg.norm(mix)
        f = [weight * count @ rows(fit.all_coef + k * step) for k in range(-2, 3)]
        assert np.dot([1, -16, 30, -16, 1], f) / (12 * 0.02**2) == pytest.approx(1, abs=1e-3)

    influence = scores @ axes * weight[:, None]
    sums = np.array([count[data.site == k] @ influence[data.site == k] for k in range(40)])
    scale = np.outer(fit.all_se, fit.all_se)
    for options, expected in (
        ({"robust": True}, influence.T * count @ influence),
        ({"cluster": "site"}, sums.T @ sums),
    ):
        robust = fitted(name, setting, **options)[0]
        np.testing.assert_allclose(robust.all_cov / scale, expected / scale, atol=1e-4)


@EVERY
def test_predictions(name, setting, tmp_path):
    original, data = fitted(name, setting)
    original.save(tmp_path / "model.json")
    fit, new, times = fs.load(tmp_path / "model.json"), data[:3], [0.5, 6.0, 25.0]
    assert str(fit) == str(original)

    def check(values, se, function, tolerance=1e-8):
        np.testing.assert_allclose(values, function(fit.all_coef), rtol=tolerance)
        np.testing.assert_allclose(se, oracle.delta_se(fit, function), rtol=1e-4, atol=1e-9)

    def curves(values, at=times):
        return np.column_stack([oracle.survival(fit, values, new, t) for t in at])

    def hazards(values, rows=new):
        at = times[1:]
        return np.column_stack(
            [
                oracle.density(fit, values, rows, t) / oracle.survival(fit, values, rows, t)
                for t in at
            ]
        )

    predicted = fit.predict_survival(new, [0, *times])
    assert (predicted.survival[:, 0] == 1).all()
    check(predicted.survival[:, 1:], predicted.se[:, 1:], curves)
    given = fit.predict_survival(new, times[1:], given=3)
    check(given.survival, given.se, lambda v: curves(v, times[1:]) / curves(v, [3.0]))
    hazard = fit.predict_hazard(new, times[1:])
    check(hazard.hazard, hazard.se, lambda v: hazards(v).ravel(), 1e-6)
    ratio = fit.predict_hazard(new[:2], times[1:], reference=new[2:])
    check(ratio.hazard_ratio, ratio.se, lambda v: (hazards(v)[:2] / hazards(v)[2]).ravel(), 1e-6)

    quantile = fit.predict_quantile(new, 0.2, given=1)
    time = quantile.time.to_numpy()
    slope = oracle.density(fit, fit.all_coef, new, time) / oracle.survival(
        fit, fit.all_coef, new, 1
    )
    check(
        0.8,
        quantile.se * slope,
        lambda v: oracle.survival(fit, v, new, time) / curves(v, [1.0])[:, 0],
    )

    # Simpson's rule in √t, in which even a cusp at zero is smooth.
    edges = np.sqrt([0, 4, 9, 20])
    roots = np.concatenate(
        [np.linspace(a, b, 401)[:-1] for a, b in itertools.pairwise(edges)] + [edges[-1:]]
    )
    first = new.iloc[np.zeros(len(roots), int)]
    mean = fit.predict_restricted_mean(new[:1], 20)
    check(
        mean["rmst"][0],
        mean.se[0],
        lambda v: integrate.simpson(2 * roots * oracle.survival(fit, v, first, roots**2), x=roots),
    )


@pytest.mark.parametrize("name", ["weibull", "gompertz-ph", "piecewise", "survival-odds"])
def test_tests_match_smaller_fits(name):
    (function, own), (fit, data) = MODELS[name], fitted(name, "plain")
    smaller = function("Surv(time, status) ~ x", data, **own)
    assert fit.test("z").statistic == pytest.approx(2 * (fit.loglik - smaller.loglik), rel=1e-8)
    null = function("Surv(time, status) ~ 1", data, **own)
    assert fit.loglik_null == pytest.approx(null.loglik, rel=1e-12)
    held = function("Surv(time, status) ~ x + offset(0.1 * z)", data, **own)
    assert fit.test("z", value=0.1).statistic == pytest.approx(
        2 * (fit.loglik - held.loglik), rel=1e-8
    )
    j = fit.names.index("z")
    assert fit.test("z", method="wald").statistic == pytest.approx((fit.coef[j] / fit.se[j]) ** 2)
    for limit in fit.confint(method="profile")[j]:
        assert fit.test("z", value=limit).pvalue == pytest.approx(0.05, rel=1e-6)


def test_score_test():
    fit, data = fitted("weibull", "plain")
    smaller, axes = fs.aft("Surv(time, status) ~ x", data), oracle.axes(fit)
    point = np.insert(smaller.all_coef, 2, 0.0)

    def score(values):
        return oracle.slopes(lambda v: oracle.row_logliks(fit, v, data).sum(), values, axes, 0.05)

    expected = -score(point) @ np.linalg.solve(
        oracle.slopes(score, point, axes, 0.05), score(point)
    )
    assert fit.test("z", method="score").statistic == pytest.approx(expected, rel=1e-4)


def test_tests_of_other_parameters():
    fit, data = fitted("weibull", "plain")
    exponential, general = fitted("exponential", "plain")[0], fitted("gengamma", "plain")[0]
    assert fit.test("log(scale)").statistic == pytest.approx(2 * (fit.loglik - exponential.loglik))
    assert general.test("Q", value=1).statistic == pytest.approx(2 * (general.loglik - fit.loglik))
    best = optimize.minimize(
        lambda v: -oracle.row_logliks(fit, [2.0, *v], data).sum(),
        fit.all_coef[1:],
        method="Nelder-Mead",
        tol=1e-8,
    )
    assert fit.test("(Intercept)", value=2).statistic == pytest.approx(
        2 * (fit.loglik + best.fun), abs=1e-5
    )
    varying = fitted("varying", "plain")[0]
    constant = fs.royston_parmar(varying.formula, data, knots=1, form="survival-odds")
    test = varying.test("z:time()")
    assert (test.statistic, test.df) == (pytest.approx(2 * (varying.loglik - constant.loglik)), 2)
    cure, data = fitted("weibull", "cure")
    common = fs.aft(cure.formula, data, cure=True)
    assert cure.test("cure:z").statistic == pytest.approx(2 * (cure.loglik - common.loglik))
    logit = cure.all_coef[-2] + cure.all_coef[-1] * data.z
    np.testing.assert_allclose(cure.predict(kind="cure"), 1 / (1 + np.exp(-logit)))


def test_conversion_is_the_delta_method():
    for name, form, sign in (("weibull", "hazard", -1), ("loglogistic", "survival-odds", 1)):
        fit = fitted(name, "plain", cluster="site")[0]

        def converted(v, sign=sign):
            return np.array([-v[0], 1, *(sign * v[1:3])]) / np.exp(v[3])

        other = fit.convert(form)
        np.testing.assert_allclose(other.all_coef, converted(fit.all_coef), rtol=1e-9)
        np.testing.assert_allclose(other.all_se, oracle.delta_se(fit, converted), rtol=1e-7)
        np.testing.assert_allclose(other.convert("time").all_coef, fit.all_coef)
    with pytest.raises(fs.OptionError, match="different models"):
        fitted("weibull", "everything")[0].convert("hazard")
    with pytest.raises(fs.OptionError, match="form must be one of 'time'"):
        fitted("lognormal", "plain")[0].convert("hazard")


def test_residuals_of_intervals():
    fit, data = fitted("weibull-ph", "everything")
    # A proportional hazards model's martingale residual is its score for a shift in the hazard.
    expected = fit.residuals("score")[:, :2].sum(axis=1)
    np.testing.assert_allclose(fit.residuals(), expected, atol=1e-10)
    fit = fs.aft("Surv(left, right, type='interval2') ~ x + z", data, dist="gamma")
    for row in range(10):

        def own(shift, row=row):
            return oracle.row_logliks(
                fit, fit.all_coef + np.eye(4)[0] * shift, data[row : row + 1]
            )[0]

        open_ended = data.left[row] == 0 or np.isnan(data.right[row])
        best = 0 if open_ended else -optimize.minimize_scalar(lambda s: -own(s), (-0.1, 0.1)).fun
        expected = np.sign(own(0.01) - own(-0.01)) * np.sqrt(2 * (best - own(0)))
        assert fit.residuals("deviance")[row] == pytest.approx(expected, abs=1e-6)
