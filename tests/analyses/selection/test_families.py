"""Deviance tables and comparisons beyond the plain Cox model."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastsurv as fs
from tests.api.families import FAMILIES, cohort, fitted, histories

DATA, Y = cohort(5, 400).dropna().eval("twice = 2 * x"), "Surv(time, status) ~ "
aft, ph, spline = (
    lambda terms="x", f=f, **options: f(Y + terms, DATA, **options)
    for f in (fs.aft, fs.parametric_ph, fs.royston_parmar)
)
frailty = partial(lambda terms="x", **options: fs.frailty(Y + terms, DATA, **options), group="site")
cox = lambda terms: fs.coxph(Y + terms, DATA)  # noqa: E731
CURED = DATA.assign(
    status=DATA.status * (DATA.id % 3 > 0), time=DATA.time + 40 * (DATA.id % 3 == 0)
)


def cure(terms, share):
    return fs.aft(Y + terms, CURED, cure=share)


NESTED = [
    (lambda: aft(dist="exponential"), lambda: aft("x + arm"), 3),
    (lambda: aft(dist="lognormal"), lambda: aft(dist="gengamma"), 1),
    (ph, lambda: aft(dist="gengamma"), 1),
    (lambda: aft(dist="exponential"), lambda: ph(dist="gompertz"), 1),
    (lambda: ph(dist="piecewise", cuts=[5]), lambda: ph(dist="piecewise", cuts=[5, 9]), 1),
    (aft, lambda: spline(knots=2), 2),
    (lambda: aft(dist="loglogistic"), lambda: spline(knots=1, form="survival-odds"), 1),
    (lambda: spline(knots=[6]), lambda: spline(knots=[6], varying="x"), 2),
    (lambda: aft("x + ward"), lambda: aft("x + ward + strata(ward)"), 1),
    (lambda: ph("x + ward"), lambda: ph("x + strata(ward)"), 1),
    (lambda: aft("offset(x / 50)"), aft, 1),
    (lambda: aft("0 + x"), aft, 1),
    (lambda: cure("x", True), lambda: cure("x", "arm"), 2),
    (lambda: cox("x"), lambda: cox("x + x:log(time())"), 1),
    (lambda: frailty(variance=0.3), lambda: frailty("x + arm"), 3),
    (lambda: frailty(baseline="exponential"), lambda: frailty(baseline="weibull"), 1),
]
APART = [
    (aft, lambda: aft("x + arm", dist="lognormal")),
    (lambda: ph(dist="piecewise", cuts=[4]), lambda: ph(dist="piecewise", cuts=[5, 9])),
    (lambda: spline(knots=1), lambda: spline(knots=2)),
    (aft, lambda: spline(knots=2, form="odds")),
    (lambda: aft("x + strata(ward)"), lambda: ph("x + arm + strata(ward)")),
    (lambda: aft("x + strata(ward)"), lambda: aft("x + arm")),
    (lambda: ph("x + strata(ward)"), lambda: ph("x + ward + arm")),
    (aft, lambda: aft("0 + x + w + ward")),
    (lambda: aft("x + offset(w)"), lambda: aft("x + arm")),
    (lambda: fs.aft(Y + "x", CURED), lambda: cure("x", True)),
    (lambda: cure("x", "ward"), lambda: cure("x + ward", "arm")),
    (lambda: cox("x + x:time()"), lambda: cox("x + arm + x:log(time())")),
    (frailty, lambda: frailty("x + arm", dist="lognormal")),
    (frailty, lambda: frailty("x + arm", variance=0.3)),
    (frailty, lambda: frailty("x + arm", baseline="weibull")),
]


@pytest.mark.parametrize(("small", "large", "df"), NESTED)
def test_nested_models(small, large, df):
    small, large = small(), large()
    last = fs.compare(large, small).iloc[1]
    assert (last.df, last.aic, last.bic) == (df, pytest.approx(small.aic), pytest.approx(small.bic))
    assert last.statistic == pytest.approx(2 * (large.loglik - small.loglik), abs=1e-9)


@pytest.mark.parametrize(("small", "large"), APART)
def test_models_that_are_not_nested(small, large):
    with pytest.raises(fs.DataError, match="not nested"):
        fs.compare(small(), large())


def test_other_refusals():
    with pytest.raises(fs.DataError, match="differ in their groups"):
        fs.compare(frailty(), frailty("x + arm", group=DATA.site // 2))
    with pytest.raises(fs.OptionError, match="frailty_test"):
        fs.compare(frailty(variance=0), frailty())
    with pytest.raises(fs.OptionError, match=r"one family.*frailty_test"):
        fs.compare(cox("x"), frailty())
    with pytest.raises(fs.OptionError, match="not chi-squared"):
        fitted("fine-gray")[0].anova(method="lr")


def test_effects_in_time_and_a_cure_are_terms():
    whole = spline("x + arm", knots=[6], varying="x")
    assert list(whole.anova().index) == ["(null)", "x", "arm", "x:time()"]
    expected = [spline("x", knots=[6], varying="x"), spline("x + arm", knots=[6])]
    assert_allclose(whole.drop1().loglik[1:], [fit.loglik for fit in expected], rtol=1e-9)
    dropped = cure("x + arm", "x").drop1()
    assert list(dropped.index) == ["(full)", "x", "arm", "cure:x"]
    assert dropped.loglik["cure:x"] == pytest.approx(cure("x + arm", True).loglik, rel=1e-9)
    varying = cox("x + arm + x:time()").anova()
    assert_allclose(varying.loglik[1:3], [cox("x").loglik, cox("x + arm").loglik], rtol=1e-9)


def test_after_reml_the_tables_are_by_maximum_likelihood():
    fits = [frailty(terms, dist="lognormal") for terms in ("x", "x + arm")]
    expected = [frailty(t, dist="lognormal", method="ml").loglik for t in ("x", "x + arm")]
    assert_allclose(fits[1].anova().loglik[1:], expected, rtol=1e-8)
    assert_allclose(fs.compare(*fits).loglik, expected, rtol=1e-8)


@pytest.mark.filterwarnings("ignore::fastsurv.CollinearityWarning")
@pytest.mark.parametrize("name", ["aft", "cause-specific", "frailty", "frailty lognormal"])
def test_a_collinear_column_stands_in_for_one_that_is_dropped(name):
    fit = FAMILIES[name].fit(DATA, "x + twice + arm")
    table = fit.drop1()
    assert list(table.df[1:3]) == [0, 0]
    assert_allclose(table.loglik[:3], fit.loglik, rtol=1e-9)


@pytest.mark.parametrize("dist", [None, "weibull"])
def test_robust_tests_of_all_causes_allow_for_their_correlation(dist):
    fit = fs.cause_specific("Surv(time, cause) ~ x + arm", DATA, dist=dist, cluster="site")
    assert np.all(fit.cov[:3, 3:] != 0)
    test = fit.contrast([{name: 1} for name in fit.terms["arm"]])
    assert fit.drop1(method="wald").statistic["arm"] == pytest.approx(test.statistic, rel=1e-8)
    with pytest.warns(fs.InferenceWarning, match="rows as independent"):
        fit.anova()


def test_the_covariance_between_causes_is_that_of_the_stacked_model():
    fit = fs.cause_specific("Surv(time, cause) ~ x", DATA, weights="w")
    stacked = fs.multistate_coxph("Surv(time, cause) ~ x", DATA, subject="id", weights="w")
    assert_allclose(fit.cov, stacked.cov, rtol=1e-7)


def test_a_multi_state_ratio_warns_only_where_subjects_are_clusters():
    model, data = "Surv(start, time, to) ~ x", histories(1)
    for options in ({"cluster": "site"}, {"weights": "w"}):
        with pytest.warns(fs.InferenceWarning, match="rows as independent"):
            fs.multistate_coxph(model, data, subject="id", **options).anova()
    recovering = data.replace({"to": {"dead": "entry"}}).query("start > 0 or to != 'entry'")
    with pytest.warns(fs.InferenceWarning, match="rows as independent"):
        fs.multistate_coxph(model, recovering, subject="id").anova()
