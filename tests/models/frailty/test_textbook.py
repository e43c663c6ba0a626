"""Collett's chapter 10."""

import numpy as np
import pytest
from scipy import special, stats

import fastsurv as fs
from tests.support import textbook

LUNG = (
    "Surv(time, status) ~ age + I(gender == 1) + bmi + I(disease == 1) + I(disease == 2) "
    "+ I(disease == 4)"
)
TRANSPLANT = "Surv(time, status) ~ age + diabetes + cit"


def close(found, expected, tolerance=1e-5):
    np.testing.assert_allclose(found, expected, rtol=tolerance)


def assert_weibull(fit, expected):
    own = fit.parameters().loc[["gamma", "lambda"]]
    close([*fit.coef, *own.estimate], expected["estimates"], 1e-4)
    close([*fit.se, *own.se], expected["se"], 1e-4)
    close(-2 * fit.loglik, expected["minus2loglik"], 1e-9)
    if "lr" in expected:
        close(fit.frailty_test().statistic, expected["lr"])


@pytest.mark.parametrize(("name", "variance", "df"), [("ex10.1", 0, 42), ("ex10.2", None, 41)])
def test_breast_cancer(name, variance, df):
    data, expected = textbook(name)
    formula = "Surv(time, status) ~ I(stain - 1)"
    fit = fs.frailty(formula, data, baseline="weibull", variance=variance)
    rate, shape, _ = fit.parameters().estimate
    close([fit.coef[0], rate, shape], [expected[key] for key in ("beta", "lambda", "gamma")])
    close(fit.summary().hazard_ratio, expected["hazard_ratio"])
    close(np.exp(stats.t.interval(0.95, df, fit.coef[0], fit.se[0])), expected["ci95"], 1e-4)
    if variance is None:
        frailty, positive = fit.frailties().frailty.to_numpy(), data.stain.to_numpy() == 2
        close(fit.variance, expected["frailty_variance"])
        close(frailty, expected["frailty"])
        median = (np.log(2) / (frailty * rate * np.exp(fit.coef[0] * positive))) ** (1 / shape)
        for key, own in (("positive", median[positive]), ("negative", median[~positive])):
            close([own.min(), own.max()], expected[f"median_range_{key}"])
        assert np.sum(median < median[~positive].min()) == expected["n_positive_below_all_negative"]


def test_lung_weibull_without_frailty():
    data, expected = textbook("ex10.3a")
    assert_weibull(fs.frailty(LUNG, data, baseline="weibull", variance=0), expected)


def test_lung_weibull_lognormal():
    data, expected = textbook("ex10.3b")
    fit = fs.frailty(LUNG, data, baseline="weibull", dist="lognormal", integration="laplace")
    assert_weibull(fit, expected)
    moments = stats.lognorm.stats(np.sqrt(fit.variance))
    close([fit.variance, *moments], [expected[key] for key in ("var_u", "mean_z", "var_z")])


def test_lung_weibull_gamma():
    data, expected = textbook("ex10.3c")
    fit = fs.frailty(LUNG, data, baseline="weibull")
    assert_weibull(fit, expected)
    moments = stats.loggamma.stats(1 / fit.variance, np.log(fit.variance))
    close([fit.variance, *moments], [expected[key] for key in ("var_z", "mean_u", "var_u")])


def lung_cox(name, **options):
    data, expected = textbook(name)
    fit = fs.frailty(LUNG, data, ties="breslow", **options)
    close(fit.coef, expected["beta"])
    close(fit.se, expected["se"])
    return fit, data, expected


def test_lung_cox_without_frailty():
    fit, _, expected = lung_cox("ex10.3d", variance=0)
    close(-2 * fit.loglik, expected["minus2loglik"], 1e-9)


def test_lung_cox_lognormal():
    fit, data, expected = lung_cox("ex10.3e", dist="lognormal")
    close(fit.variance, expected["var_u"])
    close(stats.lognorm.var(np.sqrt(fit.variance)), expected["var_z"])
    assert list(data.patient[fit.frailties().frailty > 3]) == expected["patients_frailty_above_3"]
    ml = fs.frailty(LUNG, data, ties="breslow", dist="lognormal", method="ml")
    close(-2 * ml.loglik, expected["minus2_marginal_loglik"], 1e-8)
    # The book's p-value is not halved.
    test = fit.frailty_test()
    close([test.statistic, 2 * test.pvalue], [expected["lr"], expected["p"]])


def test_lung_cox_gamma():
    fit, _, expected = lung_cox("ex10.3f")
    close(fit.variance, expected["var_z"])
    close(special.polygamma(1, 1 / fit.variance), expected["var_u"])
    close(-2 * fit.loglik, expected["minus2_adjusted"], 1e-9)
    close(fit.loglik - fit.n_events, expected["marginal_loglik"], 1e-9)
    test = fit.frailty_test()
    close([test.statistic, 2 * test.pvalue], [expected["lr"], expected["p"]])


def test_donors_weibull():
    data, expected = textbook("ex10.4a")
    fit = fs.frailty(TRANSPLANT, data, group="donor", baseline="weibull", dist="lognormal")
    close([-2 * fit.loglik_no_frailty, -2 * fit.loglik], expected["minus2loglik"], 1e-9)
    test = fit.frailty_test()
    close([test.statistic, test.pvalue], [expected["lr"], expected["p_mixture"]])


def test_donors_cox():
    data, expected = textbook("ex10.4b")
    fit = fs.frailty(TRANSPLANT, data, group="donor", dist="lognormal", ties="breslow")
    close(-2 * fit.loglik_no_frailty, expected["minus2loglik_no_frailty"], 1e-9)
    close(-2 * fit.loglik, expected["minus2_marginal_loglik"], 1e-9)
