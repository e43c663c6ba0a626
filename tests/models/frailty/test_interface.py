"""What must not matter, the edges, and bad input."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest

import fastsurv as fs
from tests.models.frailty.data import FORMULA, grouped
from tests.support import assert_close

TABLE = grouped(1, grid=10)
MODELS = [
    {"baseline": baseline, "dist": dist}
    for baseline in ("cox", "weibull")
    for dist in ("gamma", "lognormal")
]
every_model = pytest.mark.parametrize("model", MODELS, ids=lambda model: "-".join(model.values()))


def fit_to(table=TABLE, formula=FORMULA, **options):
    return fs.frailty(formula, table, **{"group": "group", **options})


def without_frailty(table, model):
    return (fs.coxph if model["baseline"] == "cox" else fs.parametric_ph)(FORMULA, table)


def assert_same(first, second, units=1.0):
    assert first.variance == pytest.approx(second.variance, rel=1e-6)
    assert first.loglik == pytest.approx(second.loglik, abs=1e-6)
    assert_close(first.coef * units, second.coef, 1e-6)
    assert_close(first.se * units, second.se, 1e-6)
    assert_close(first.frailties(), second.frailties(), 1e-6)


@every_model
def test_changes_that_do_not_matter(model):
    fit = fit_to(**model)
    assert_same(fit_to(TABLE.sample(frac=1, random_state=0), **model), fit)
    assert_same(fit_to(TABLE.assign(x=TABLE.x * 1e6 + 3e7), **model), fit, [1e6, 1])
    assert_same(fit_to(pl.from_pandas(TABLE), **model), fit)
    assert_same(fit_to(group=[f"g{k:02}" for k in TABLE.group], **model), fit)
    halves = (
        TABLE.assign(start=0.0, time=TABLE.time / 2, status=0),
        TABLE.assign(start=TABLE.time / 2),
    )
    assert_same(fit_to(pd.concat(halves), FORMULA.replace("time", "start, time"), **model), fit)


@every_model
def test_frequencies_are_repeated_rows(model):
    counted = fit_to(frequency="count", **model)
    repeated = fit_to(TABLE.loc[TABLE.index.repeat(TABLE["count"])], **model)
    assert_same(counted, repeated)
    assert (counted.n, counted.n_events) == (repeated.n, repeated.n_events)


@every_model
def test_fractional_weights_are_flagged(model):
    with pytest.warns(fs.InferenceWarning, match="sampling weights"):
        fit = fit_to(weights=TABLE["count"] / 2, **model)
    assert "sampling weights" in repr(fit)


@every_model
def test_a_variance_of_zero(model):
    # Groups with the very same rows differ less than chance would have them.
    table = pd.concat([TABLE[:40].assign(group=k) for k in range(4)])
    fit, plain = fit_to(table, **model), without_frailty(table, model)
    assert (fit.variance, fit.converged, fit.frailty_test().pvalue) == (0, True, 1)
    assert np.isnan(fit.variance_se)
    assert fit.loglik == fit.loglik_no_frailty == pytest.approx(plain.loglik)
    assert_close(fit.cov, plain.cov, 1e-8)
    assert np.all(fit.frailties()[["frailty", "lower", "upper"]] == 1)
    assert fit.parameters().loc["variance"].lower == 0 < fit.parameters().loc["variance"].upper
    assert "estimated as zero" in repr(fit)
    expected = plain.predict_survival(table[:3], [0.5, 1.0])
    for kind in ("marginal", "conditional", "group"):
        found = fit.predict_survival(table[:3], [0.5, 1.0], kind=kind)
        assert_close([found.survival, found.se], [expected.survival, expected.se], 1e-7)


@every_model
def test_a_tiny_variance_is_next_to_zero(model):
    fit, plain = fit_to(variance=1e-11, **model), without_frailty(TABLE, model)
    assert fit.loglik == pytest.approx(plain.loglik, abs=1e-7)
    assert_close(fit.coef, plain.coef, 1e-7)
    assert (fit.method, fit.df) == ("fixed", plain.df)


@every_model
def test_tests_of_coefficients(model):
    fit, ml = fit_to(**model), fit_to(method="ml", **model)
    held = fit_to(formula="Surv(time, status) ~ x + offset(0.2 * arm)", method="ml", **model)
    assert fit.test("arm", value=0.2).statistic == pytest.approx(2 * (ml.loglik - held.loglik))
    empty = fit_to(formula="Surv(time, status) ~ 1", method="ml", **model)
    assert (fit.test().df, fit.test().statistic) == (
        2,
        pytest.approx(2 * (ml.loglik - empty.loglik)),
    )
    assert fit.test("x", method="wald").pvalue == pytest.approx(fit.summary().pvalue["x"])
    assert fit.frailty_test().statistic == pytest.approx(2 * (ml.loglik - ml.loglik_no_frailty))


@every_model
def test_columns_without_an_estimate(model):
    with pytest.warns(fs.CollinearityWarning, match="'twice'"):
        fit = fit_to(TABLE.assign(twice=2 * TABLE.x), FORMULA + " + twice", **model)
    assert_close(fit.coef[:2], fit_to(**model).coef, 1e-7)
    assert np.isnan(fit.coef[2])
    safe = (TABLE.status == 0) & (TABLE.index % 3 == 0)
    with pytest.warns(fs.InfiniteCoefficientWarning, match="'safe'"):
        fit = fit_to(TABLE.assign(safe=safe * 1), FORMULA + " + safe", **model)
    limit = fit_to(TABLE[~safe], **model)
    assert (fit.converged, fit.se[2]) == (False, np.inf)
    assert_close([*fit.coef[:2], fit.variance], [*limit.coef, limit.variance], 1e-5)


@every_model
def test_a_search_that_fails_says_so(model):
    with pytest.warns(fs.ConvergenceWarning):
        fit = fit_to(max_iter=1, **model)
    assert not fit.converged
    assert "no result is usable" in repr(fit)


def test_a_variance_without_a_finite_estimate():
    table = TABLE.assign(time=TABLE.group + 1 + TABLE.time / 100, status=1)
    with pytest.warns(fs.ConvergenceWarning, match="no finite estimate"):
        assert not fit_to(table, baseline="weibull", dist="lognormal").converged


@every_model
def test_the_result_is_a_value(model):
    table = TABLE.assign(group=TABLE.group.map("<{}>".format).where(TABLE.index > 4))
    fit, new = fit_to(table, **model), table[3:8].copy()
    before = fit.predict_survival(new, [1.0], kind="group").survival
    assert np.isnan(before[:, 0]).tolist() == [True, True, False, False, False]
    assert (fit.n, fit.n_dropped, fit.n_groups) == (115, 5, 12)
    assert set(fit.frailties().index) == set(table.group.dropna())
    assert "cluster" not in repr(fit_to(table, group=table.group, **model))
    table.loc[:, ["x", "time"]] = 1.0
    copy = pickle.loads(pickle.dumps(fit))
    np.testing.assert_array_equal(copy.predict_survival(new, [1.0], kind="group").survival, before)
    assert repr(copy) == repr(fit)
    assert "<table" in fit._repr_html_()
    assert not fit.coef.flags.writeable
    assert not copy.coef.flags.writeable
    assert np.all(np.diff(fit.predict_survival(new).survival) <= 0)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"dist": "stable"}, fs.OptionError, "dist"),
        ({"baseline": "spline"}, fs.OptionError, "baseline"),
        ({"ties": "exact"}, fs.OptionError, "ties"),
        ({"method": "reml"}, fs.OptionError, "lognormal"),
        ({"method": "ml", "variance": 1}, fs.OptionError, "not both"),
        ({"variance": -1}, fs.OptionError, "variance"),
        ({"variance": 1e4}, fs.OptionError, "variance"),
        ({"integration": "laplace"}, fs.OptionError, "parametric"),
        ({"baseline": "weibull", "sparse": True}, fs.OptionError, "baseline='cox'"),
        ({"baseline": "piecewise"}, fs.OptionError, "cuts"),
        ({"group": "nowhere"}, fs.FormulaError, "nowhere"),
        ({"group": [1, 2]}, fs.DataError, "group"),
        ({"group": np.ones(120)}, fs.DataError, "'group' has only one value"),
        ({"group": None, "frequency": "count"}, fs.OptionError, "one person"),
        ({"group": None, "weights": "count"}, fs.OptionError, "one person"),
        ({"group": None, "formula": "Surv(start, time, status) ~ x"}, fs.OptionError, "group="),
        ({"group": None, "formula": "Surv(time, status) ~ 1"}, fs.DataError, "Without a covariate"),
        ({"formula": FORMULA + " + cluster(site)"}, fs.FormulaError, "group="),
        ({"formula": FORMULA + " + x:time()"}, fs.FormulaError, "time"),
        ({"formula": FORMULA + " + strata(group)"}, fs.DataError, "at risk together"),
        ({"formula": FORMULA + " + C(group)"}, fs.DataError, "effect of its own"),
        ({"group": "arm", "dist": "lognormal"}, fs.DataError, "effect of its own"),
        ({"table": TABLE.assign(status=0)}, fs.DataError, "no events"),
        (
            {"formula": "Surv(start, time, type='interval2') ~ x", "baseline": "weibull"},
            fs.DataError,
            "not intervals",
        ),
    ],
)
def test_bad_input(options, error, words):
    with pytest.raises(error, match=words):
        fit_to(**options)


def test_bad_predictions():
    fit = fit_to(formula=FORMULA + " + strata(site)")
    with pytest.raises(fs.DataError, match="kind='marginal'"):
        fit.predict_survival(TABLE.assign(group=99), [1.0], kind="group")
    with pytest.raises(fs.OptionError, match="name of a column"):
        fit_to(group=TABLE.group).predict_survival(TABLE, [1.0], kind="group")
    with pytest.raises(fs.OptionError, match="one row"):
        fit.marginal_hazard_ratio(TABLE, [1.0], reference=TABLE)
    with pytest.raises(fs.OptionError, match="different strata"):
        fit.marginal_hazard_ratio(TABLE, [1.0], reference=TABLE[:1])
