"""Counts against their definitions, random effects, the funnel plot and bad input."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fastsurv as fs
from tests.models.frailty import oracle
from tests.models.frailty.data import FORMULA, grouped
from tests.oracle import Data, risk_sets
from tests.support import assert_close

TABLE = grouped(1, n=300, grid=8)


def compare(table=TABLE, formula=FORMULA, **options):
    return fs.compare_institutions(formula, table, **{"group": "group", "time": 1.0, **options})


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_counts_with_entries_strata_offsets_and_frequencies(ties):
    formula = "Surv(start, time, status) ~ x + arm + strata(site) + offset(shift)"
    found = compare(formula=formula, ties=ties, frequency="count")
    rows = TABLE.loc[TABLE.index.repeat(TABLE["count"])]
    time, status, start, site = (rows[k].to_numpy() for k in ("time", "status", "start", "site"))
    risk = np.exp(rows[["x", "arm"]].to_numpy() @ found.cox.coef + rows["shift"].to_numpy())
    expected = np.zeros(len(rows))
    for at_risk, fails in risk_sets(Data(time, status, None, start, site)):
        for k in range(fails.sum() * (time[at_risk][fails][0] <= 1)):
            own = risk[at_risk] * (1 - fails * k / fails.sum() * (ties == "efron"))
            expected[at_risk] += own / own.sum()
    table = found.summary()
    assert list(table.n) == list(np.bincount(rows.group))
    assert list(table.observed) == list(np.bincount(rows.group, status * (time <= 1)))
    assert_close(table.expected, np.bincount(rows.group, expected), 1e-10)
    pooled = [(f.mean(), time[r][f][0]) for r, f in risk_sets(Data(time, status, None, start))]
    assert found.overall_rate == pytest.approx(1 - np.prod([1 - h for h, t in pooled if t <= 1]))


def test_rates_from_survival_curves():
    found = compare(
        formula=FORMULA + " + strata(site) + offset(shift)", time=0.5, frequency="count"
    )
    predicted = found.cox.predict_survival(TABLE, [0.5]).survival[:, 0]
    mean = np.bincount(TABLE.group, predicted * TABLE["count"]) / found.summary().n
    own = fs.kaplan_meier("Surv(time, status) ~ group", TABLE, frequency="count").at(0.5)
    assert_close(found.survival().expected, mean, 1e-10)
    assert_close(found.survival().observed, own.survival, 1e-10)


def test_limits_and_pvalues_are_the_poisson_tails():
    found = compare()
    table = found.summary(confidence_level=0.9)
    each = table.expected / found.overall_rate
    assert_close(stats.poisson.sf(table.observed - 1, table.lower * each), [0.05] * 12, 1e-9)
    assert_close(stats.poisson.cdf(table.observed, table.upper * each), [0.05] * 12, 1e-9)
    null = stats.poisson(table.expected)
    tail = np.minimum(null.cdf(table.observed), null.sf(table.observed - 1))
    np.testing.assert_allclose(table.pvalue, np.minimum(2 * tail, 1))


def test_institutions_without_failures_or_without_time_at_risk():
    table = TABLE.assign(status=TABLE.status * (TABLE.group > 1))
    table.loc[table.group == 0, "time"] = 0.01
    found = compare(table)
    nothing, none = found.summary().loc[0], found.summary().loc[1]
    assert nothing[["rate", "lower", "upper", "pvalue", "effect", "se"]].isna().all()
    assert (none.rate, none.lower, none.effect, none.se) == (0, 0, -np.inf, np.inf)
    assert none.upper == pytest.approx(-np.log(0.025) / none.expected * found.overall_rate)
    assert found.summary(interval="log").loc[1, ["lower", "upper"]].tolist() == [0, np.inf]
    assert np.isnan(found.survival().rate[0])
    assert found.test().df == 10
    random = found.random_effects()
    assert random.summary().effect[0] == pytest.approx(random.mean)
    assert 0 < random.summary().rate[1] < found.overall_rate
    assert len(found.plot().texts) == 11
    assert "NaN" in repr(found)


def test_random_effects_maximise_their_likelihood():
    found = compare()
    fit, table = found.random_effects(), found.summary()
    observed, exposure = table.observed.to_numpy(), table.expected.to_numpy() / found.overall_rate

    def loglik(point):
        each = oracle.log_integral(observed, exposure * np.exp(point[0]), "lognormal", point[1])
        return observed.sum() * point[0] + each.sum()

    point = np.array([fit.mean, fit.variance])
    cov = np.linalg.inv(-oracle.hessian(loglik, point))
    assert np.abs(cov @ oracle.gradient(loglik, point)).max() < 1e-7
    np.testing.assert_allclose([fit.mean_se, fit.variance_se], np.sqrt(cov.diagonal()), rtol=1e-4)
    null = observed.sum() * (np.log(found.overall_rate) - 1)
    assert fit.test().pvalue == pytest.approx(stats.chi2.sf(2 * (loglik(point) - null), 1) / 2)


def test_random_effects_with_a_variance_of_zero():
    found = compare(pd.concat([TABLE.assign(group=k) for k in range(3)]))
    fit = found.random_effects()
    assert (fit.variance, fit.converged, fit.test().pvalue) == (0, True, 1)
    assert_close(fit.summary().rate, [found.overall_rate] * 3, 1e-9)
    assert "estimated as zero" in repr(fit)


def test_levels_and_shrinkage_by_simulation():
    alike = compare(grouped(2, n=100_000, groups=1000, variance=0.0, grid=200))
    assert abs(np.mean(alike.summary().pvalue < 0.05) - 0.05) < 3 * np.sqrt(0.05 * 0.95 / 1000)
    assert alike.random_effects().variance < 0.005
    # The failures are few, so the Poisson model holds.
    table = grouped(3, n=100_000, groups=1000, variance=0.1, dist="lognormal", grid=200)
    found, truth = compare(table, time=0.2), np.log(table.groupby("group").z.first())
    fit = found.random_effects()
    assert abs(fit.variance - 0.1) < 3 * fit.variance_se < 0.035
    error = fit.summary().effect - fit.mean - truth
    assert 0.93 < np.mean(np.abs(error) < 1.96 * fit.summary().se) < 0.97
    assert "970 more" in repr(found)


def test_the_funnel_agrees_with_the_tests():
    found = compare(grouped(4, n=6000, groups=150, variance=0.15))
    table, axes = found.summary(), found.plot(confidence_level=0.9)
    overall, upper, lower, inside, outside = axes.lines
    assert overall.get_ydata()[0] == found.overall_rate
    for points, flagged in ((inside, False), (outside, True)):
        own = table[(table.pvalue < 0.1) == flagged]
        np.testing.assert_array_equal(points.get_xydata(), own[["expected", "rate"]])
        low, high = (np.interp(own.expected, *line.get_data()) for line in (lower, upper))
        assert np.all(((own.rate < low) | (own.rate > high)) == flagged)
    assert [text.get_text() for text in axes.texts] == list(
        map(str, table.nsmallest(12, "pvalue").index)
    )
    assert not found.plot(annotate=False).texts
    assert len(found.plot(annotate=True).texts) == 150


def test_names_stay_text_and_results_pickle():
    found = compare(TABLE.assign(group=TABLE.group.map(r"<i>$\oops{}$".format)))
    found.plot().figure.canvas.draw()
    for result in (found, found.random_effects()):
        assert "<i>" not in result._repr_html_()
        assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"group": None}, fs.OptionError, "group"),
        ({"group": np.zeros(300)}, fs.DataError, "only one value"),
        ({"time": 0.01}, fs.DataError, "no events by"),
        ({"time": 99}, fs.OptionError, "follow-up ends"),
        ({"time": np.nan}, fs.OptionError, "time"),
        ({"ties": "exact"}, fs.OptionError, "ties"),
        ({"formula": FORMULA + " + C(group)"}, fs.FormulaError, "adjust away"),
        ({"formula": FORMULA + " + strata(group)"}, fs.FormulaError, "adjust away"),
    ],
)
def test_bad_input(options, error, words):
    with pytest.raises(error, match=words):
        compare(**options)


def test_bad_requests():
    found = compare(formula="Surv(start, time, status) ~ x")
    with pytest.raises(fs.OptionError, match="from time zero"):
        found.survival()
    with pytest.raises(fs.OptionError, match="confidence_level"):
        found.plot(confidence_level=95)
    with pytest.raises(fs.OptionError, match="interval"):
        found.summary(interval="plain")
