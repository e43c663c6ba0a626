"""Worked examples: Collett's chapter 2 and section 11.3, and the Sheffield course notes."""

import numpy as np
import pandas as pd
import pytest

import fastsurv as fs
from tests.support import textbook

POOLED = "Surv(time, status) ~ 1"


def check(actual, expected):
    """The cases hold ten digits, and null for what is undefined."""
    np.testing.assert_allclose(actual, np.array(expected, float), rtol=2e-9)


def at_events(fit):
    return fit.summary().query("n_event > 0")


def test_printed_iud_tables():
    """Tables 1.1 and 2.4 of D. Collett, Modelling Survival Data in Medical Research, 3rd ed."""
    events, censored = (
        [10, 19, 30, 36, 59, 75, 93, 97, 107],
        [13, 18, 23, 38, 54, 56, 104, 107, 107],
    )
    data = {"time": events + censored, "status": [1] * 9 + [0] * 9}
    fit = fs.kaplan_meier(POOLED, data, interval="plain")
    table = at_events(fit)
    survival = [0.9444, 0.8815, 0.8137, 0.7459, 0.6526, 0.5594, 0.4662, 0.3729, 0.2486]
    se = [0.0540, 0.0790, 0.0978, 0.1107, 0.1303, 0.1412, 0.1452, 0.1430, 0.1392]
    assert (table.survival.round(4).tolist(), table.se.round(4).tolist()) == (survival, se)
    assert fit.quantile(method="delta").round(2).iloc[0].tolist() == [93, 17.13, 59.42, 126.58]


def test_printed_myeloma_life_table(myeloma):
    """Tables 2.1 and 2.5 of the same book."""
    table = fs.life_table(POOLED, myeloma, [0, 12, 24, 36, 48, 60, 96]).summary().round(4)
    assert table.survival.tolist() == [1, 0.6522, 0.4013, 0.3727, 0.2832, 0.2124]
    assert table.hazard.tolist() == [0.0351, 0.0397, 0.0062, 0.0227, 0.0238, 0.0444]


def test_empirical_survivor_function():
    data, case = textbook("ex2.1")
    fit = fs.kaplan_meier("Surv(time, 1) ~ 1", data)
    # The example has P(T >= t), the curve just before each time.
    check(fit.at(np.array([11, 13, 14, 15, 17]) - 0.5).survival, case["surv"])


def test_life_table_and_its_hazard():
    data, case = textbook("ex2.2")
    table = fs.life_table(POOLED, data, [0, 12, 24, 36, 48, 60, 96]).summary()
    names = {"deaths": "n_event", "censored": "n_censor", "n_start": "n_risk", "surv": "survival"}
    for theirs, ours in (names | {"n_effective": "n_effective"}).items():
        check(table[ours], case[theirs])
    check(1 - table.probability, case["p_interval"])
    check(table.hazard, textbook("ex2.6")[1]["hazard"])


@pytest.mark.parametrize(
    ("name", "estimate", "interval"),
    [
        ("ex2.3", fs.kaplan_meier, "log"),
        ("ex2.4", fs.nelson_aalen, "log"),
        ("ex2.5", fs.kaplan_meier, "plain"),
        ("notes-km", fs.kaplan_meier, "log"),
    ],
)
def test_curves(name, estimate, interval):
    data, case = textbook(name)
    fit = estimate(POOLED, data, interval=interval)
    table = at_events(fit).rename(columns={"survival": "surv"})
    shared = case.keys() & set(table)
    assert len(shared) > 1
    for column in shared:
        check(table[column], case[column])
    if "median" in case:
        check(fit.quantile().time, case["median"])


def test_step_hazard():
    data, case = textbook("ex2.7")
    table = fs.kaplan_meier(POOLED, data).hazard()
    check(table.end - table.start, case["width"])
    check(table.hazard, case["hazard"])
    check(table.se, case["se"])


def test_percentiles():
    data, median = textbook("ex2.8")
    fit, quartiles, delta = (
        fs.kaplan_meier(POOLED, data),
        *(textbook(f"ex2.{k}")[1] for k in (9, 10)),
    )
    check(
        fit.quantile([0.25, 0.5, 0.75]).time, [quartiles["q25"], median["median"], quartiles["q75"]]
    )
    check(fit.quantile(method="delta").iloc[0, 1:], [delta["se_median"], *delta["ci"]])


def test_percentiles_by_group():
    data, case = textbook("ex6.2")
    table = fs.kaplan_meier("Surv(time, status) ~ stain", data).quantile(np.arange(1, 10) / 10)
    check(table.time, case["percentiles_negative"] + case["percentiles_positive"])


@pytest.mark.parametrize(("name", "method"), [("ex2.12", "logrank"), ("ex2.13", "gehan-wilcoxon")])
def test_two_groups(name, method):
    data, case = textbook(name)
    test = fs.logrank("Surv(time, status) ~ stain", data, method=method)
    ours = [test.observed[0] - test.expected[0], test.cov[0, 0], test.statistic, test.pvalue]
    check(ours, [case[key] for key in ("U", "V", "chisq", "p")])


def test_stratified():
    data, case = textbook("ex2.15")
    formula = "Surv(time, status) ~ treatment"
    test = fs.logrank(formula + " + strata(age)", data)
    check([(test.observed - test.expected)[0], test.cov[0, 0]], [case["U"], case["V"]])
    check(test.statistic, case["chisq_stratified"])
    check(fs.logrank(formula, data).statistic, case["chisq_unstratified"])
    within = [fs.logrank(formula, rows).statistic for _, rows in data.groupby("age")]
    check(within, case["chisq_by_stratum"])


def test_trend():
    data, case = textbook("ex2.16")
    arguments = "Surv(time, status) ~ age", data[data.treatment == 1]
    test = fs.logrank(*arguments)
    check([test.statistic, test.pvalue], [case["chisq_3group"], case["p_3group"]])
    check(test.expected, case["expected"])
    trend = fs.logrank(*arguments, trend=[-1, 0, 1], variance="approximate")
    check([trend.statistic, trend.pvalue], [case["chisq_trend"], case["p_trend"]])
    assert fs.logrank(*arguments, trend=True).statistic == pytest.approx(2.7598822, abs=5e-8)


def test_both_forms_of_the_logrank_statistic():
    data, case = textbook("notes-log-rank")
    test = fs.logrank("Surv(time, status) ~ group", data)
    check([*test.observed, *test.expected], case["observed"] + case["expected"])
    check([test.statistic, test.pvalue], [case["chisq"], case["p"]])
    rough = fs.logrank("Surv(time, status) ~ group", data, variance="approximate")
    check(rough.statistic, case["chisq_oe"])


def test_restricted_mean():
    data, case = textbook("ex11.2a")
    fit = fs.kaplan_meier("Surv(time, status) ~ treat", data)
    table = fit.restricted_mean(1826, correction=True).summary()
    check(table.iloc[:, 1:].T, [case[key] for key in ("rmst", "se", "lower95", "upper95")])


def test_pseudo_values():
    data, case = textbook("ex11.2b")
    values = fs.pseudo_values(POOLED, data, 1826, estimand="rmst")
    check(values.mean(), case["rmst_all"])
    assert np.isclose(values, 1826, rtol=1e-12).sum() == case["n_pseudo_equal_1826"]
    options = {"estimand": "rmst", "link": "log", "robust": False}
    fit = fs.pseudo_regression("Surv(time, status) ~ treat", data, 1826, **options)
    check([fit.deviance_null, fit.deviance], case["deviance"])
    assert f"F test: {case['F']:.2f} on 1 and 88 df, p = {case['p']:.4f}" in str(fit)


def test_grouped_counts():
    data, case = textbook("notes-actuarial")
    table = fs.life_table_from_counts(data.start, data.died, data.withdrawn).summary()
    check(100 * table.survival, case["percent_surviving"])
    closed = table[:-1].rename(columns={"probability": "q"})
    for name in ("n_effective", "q", "density", "hazard"):
        check(closed[name], case[name])


def test_cohorts_that_leave_at_anniversaries():
    """Those who leave were at risk for the whole year, which makes it a Kaplan-Meier curve."""
    data, case = textbook("notes-cohort-life-table")
    rows = []
    for alive in data.drop(columns="year").to_numpy():
        alive = alive[~np.isnan(alive)]
        rows += [(year, 1, died) for year, died in enumerate(-np.diff(alive), 1)]
        rows.append((len(alive) - 1, 0, alive[-1]))
    counts = pd.DataFrame(rows, columns=["time", "status", "count"])
    table = fs.kaplan_meier(POOLED, counts, frequency="count").summary()
    check(table.n_risk, case["n_observed"])
    check(1000 * table.survival, case["survivors"])


def test_log_log_plot():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    data, case = textbook("ex5.1")
    ax = fs.kaplan_meier(POOLED, data).plot("log-log")
    x, y = ax.lines[0].get_data()
    pyplot.close(ax.figure)
    steps = np.diff(y, prepend=np.inf) != 0
    check(np.polyfit(np.log(x[steps]), y[steps], 1), [case["slope"], case["intercept"]])
