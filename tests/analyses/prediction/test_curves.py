"""Predicted curves against the definitions."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import fastsurv as fs
from tests import oracle
from tests.support import OPTIONS, assert_close, fit_data, pitfall, simulate

NEW = np.array([[0.5, 1, -1], [-1, 0, 0.3]])
TIMES = np.array([0, 1, 2.5, 4])


def along(data, beta, ties, path, stratum=None):
    """The cumulative hazard at TIMES over pieces (start, stop, x), and its variance at fixed β."""
    time, step, variance = oracle.hazard_steps(data, beta, ties, stratum)
    risk = sum(np.exp(x @ beta) * ((start < time) & (time <= stop)) for start, stop, x in path)
    passed = time <= TIMES[:, None]
    return passed @ (risk * step), passed @ (risk**2 * variance)


def slopes(function, beta, h=1e-5):
    return np.array([function(beta + s) - function(beta - s) for s in h * np.eye(len(beta))]) / (
        2 * h
    )


def check(curves, k, fit, data, ties, path, stratum=None):
    hazard, variance = along(data, fit.coef, ties, path, stratum)
    gradient = slopes(lambda beta: along(data, beta, ties, path, stratum)[0], fit.coef)
    se = np.exp(-hazard) * np.sqrt(variance + np.sum(gradient * (fit.cov @ gradient), axis=0))
    assert_close(curves.cumulative_hazard[k], hazard, 1e-10)
    assert_close(curves.se[k], se, 1e-8)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("given", [None, 1, [2, 0]])
def test_every_option_and_conditioning(ties, given):
    data = simulate(0, options=OPTIONS)
    fit = fit_data(data, ties=ties, robust=False)
    curves = fit.predict_survival(NEW, TIMES, given=given, strata=[2, 0], offset=0)
    for k, stratum in enumerate([2, 0]):
        start = -1 if given is None else np.broadcast_to(given, 2)[k]
        check(curves, k, fit, data, ties, [(start, np.inf, NEW[k])], stratum)


@pytest.mark.parametrize(("ties", "used"), [("exact", "efron"), ("discrete", "breslow")])
def test_after_exact_ties(ties, used):
    data = simulate(1)
    fit = fit_data(data, ties=ties)
    check(fit.predict_survival(NEW, TIMES), 0, fit, data, used, [(-1, np.inf, NEW[0])])


def test_a_path_with_a_gap():
    data = simulate(2, options=("start",))
    table = pd.DataFrame(data.X, columns=[*"abc"]).assign(
        t0=data.start, t1=data.time, event=data.event
    )
    fit = fs.coxph("Surv(t0, t1, event) ~ a + b + c", table)
    new = pd.DataFrame(NEW[[1, 0, 0]], columns=[*"abc"]).assign(
        t0=[2, 0, 0], t1=[9, 3, 1], who=[*"yxy"]
    )
    curves = fit.predict_survival(new, TIMES, subject="who")
    assert curves.labels == ["y", "x"]
    check(curves, 0, fit, data, "efron", [(0, 1, NEW[0]), (2, 9, NEW[1])])
    assert np.isnan(curves.survival[1]).tolist() == [False, False, False, True]
    assert list(curves.summary().columns[:3]) == ["who", "time", "survival"]
    with pytest.raises(fs.DataError, match=r"who 'y' overlap, in row 3 .* and row 1"):
        fit.predict_survival(new.assign(t1=[9, 3, 2.5]), TIMES, subject="who")


def test_the_product_limit_baseline_of_the_null_model_is_kaplan_meier(myeloma):
    fit = fs.coxph("Surv(time, status) ~ strata(sex)", myeloma)
    km, baseline = (
        fs.kaplan_meier("Surv(time, status) ~ sex", myeloma),
        fit.baseline(method="kalbfleisch-prentice"),
    )
    for sex, own in baseline.groupby("sex"):
        assert_close(own["survival"], km.at(own["time"]).query(f"sex == {sex}")["survival"], 1e-12)
    for level in (0.95, None):
        medians = fit.predict_quantile(
            {"sex": [1, 2]}, method="kalbfleisch-prentice", confidence_level=level
        )
        assert medians["time"].tolist() == km.quantile(0.5)["time"].tolist()


def test_a_curve_that_rests_at_one_half():
    table = {"time": [1, 2, 3, 4], "status": [1, 1, 1, 1]}
    fit = fs.coxph("Surv(time, status) ~ 1", table)
    for level in (0.95, None):
        median = fit.predict_quantile(table, method="kalbfleisch-prentice", confidence_level=level)
        assert median["time"].tolist() == [2.5] * 4


@pytest.mark.parametrize("given", [None, 3])
def test_both_ways_to_a_percentile_agree(given):
    data = simulate(0, n=300, options=("strata",), grid=None, n_strata=40)
    data.event[data.strata == 7] = 0
    options = {"given": given, "strata": data.strata}
    fit = fit_data(data)
    quick = fit.predict_quantile(data.X, 0.6, confidence_level=None, **options)["time"]
    assert 0 < quick.isna().sum() < 300
    pd.testing.assert_series_equal(quick, fit.predict_quantile(data.X, 0.6, **options)["time"])


@pytest.mark.parametrize("n", [60, 1500])
def test_adjusted_curves_are_means_with_the_delta_method_s_error(n):
    data = simulate(0, n=n, options=("strata", "weights"), grid=3, n_strata=2)
    fit, share = fit_data(data, ties="breslow", robust=False), data.weights / data.weights.sum()
    curves = fit.adjusted_survival(times=TIMES[:3])

    def mean(beta, with_variance=False):
        total = variance = 0
        for stratum in (0, 1):
            hazard, spread = along(data, beta, "breslow", [(-1, np.inf, np.zeros(3))], stratum)
            risk, own = np.exp(data.X @ beta), share * (data.strata == stratum)
            survival = np.exp(-np.outer(hazard, risk))
            total, variance = (
                total + survival @ own,
                variance + (survival @ (own * risk)) ** 2 * spread,
            )
        return variance[:3] if with_variance else total[:3]

    gradient = slopes(mean, fit.coef)
    assert_close(curves.survival[0], mean(fit.coef), 1e-11)
    variance = mean(fit.coef, True) + np.sum(gradient * (fit.cov @ gradient), axis=0)
    assert_close(curves.se[0], np.sqrt(variance), 1e-8)


@pytest.mark.parametrize("term", ["C(sex) * hb", "strata(sex) + hb"])
def test_adjusted_curves_by_group(myeloma, term):
    fit, times = fs.coxph(f"Surv(time, status) ~ bun + {term}", myeloma), [12, 24]
    myeloma.loc[3, "hb"] = np.nan
    same_mix, own_mix = (
        fit.adjusted_survival(myeloma, times, by="sex", standardize=s) for s in (True, False)
    )
    assert same_mix.labels == [1, 2]
    for k, sex in enumerate([1, 2]):
        for curves, rows in (
            (same_mix, myeloma.assign(sex=sex)),
            (own_mix, myeloma[myeloma.sex == sex]),
        ):
            assert_close(
                curves.survival[k],
                np.nanmean(fit.predict_survival(rows, times).survival, axis=0),
                1e-12,
            )
    with pytest.raises(fs.OptionError, match="standardize=False"):
        fit.adjusted_survival(myeloma, by="protein")


@pytest.mark.parametrize(
    ("name", "formula", "new", "times"),
    [
        (
            "calendar_year",
            "Surv(time, status) ~ age + year",
            {"age": 65, "year": 2020},
            [100, 300, 600],
        ),
        (
            "entry_at_event_time",
            "Surv(entry, exit, status) ~ exposed",
            {"exposed": 0},
            [10, 20, 30],
        ),
    ],
)
def test_pitfalls(name, formula, new, times):
    table, expected = pitfall(name)
    assert_close(
        fs.coxph(formula, table).predict_survival(new, times).survival[0],
        expected["predicted_survival"],
        1e-8,
    )


def test_expected_events_beside_a_huge_risk_score():
    table, _ = pitfall("start_stop_spike")
    fit = fs.coxph("Surv(start, stop, status) ~ marker", table, ties="breslow")
    np.testing.assert_allclose(
        fit.predict(table, kind="expected"), fit.predict(kind="expected"), rtol=1e-10
    )
    assert fit.predict(kind="expected").sum() == pytest.approx(fit.n_events)


def test_units_and_origins_change_nothing():
    data, scale, shift = simulate(0), np.array([1e150, 1, 1e-150]), np.array([0, 2020, 0])
    expected = fit_data(data).predict_survival(NEW, TIMES)
    curves = fit_data(replace(data, X=data.X * scale + shift)).predict_survival(
        NEW * scale + shift, TIMES
    )
    assert_close(curves.summary(), expected.summary(), 1e-9)


def test_edges_of_time(myeloma):
    fit = fs.coxph("Surv(time / 10, status) ~ hb", myeloma)
    curves = fit.predict_survival({"hb": 10}, [0, 0.1 * 3 * 2, 0.6 - 1e-15, 0.6 - 1e-6])
    assert (curves.survival[0, 0], curves.se[0, 0], curves.lower[0, 0]) == (1, 0, 1)
    assert curves.survival[0, 1] == curves.survival[0, 2] < curves.survival[0, 3]
    with pytest.warns(fs.InferenceWarning, match="ends at 9.1, before the time 20"):
        late = fit.predict_survival({"hb": 10}, [9.1, 20]).survival[0]
    assert late[0] == late[1]
    assert len(fit.predict_survival({"hb": 10}).times) == len(fit.baseline())
    extreme = fit.predict_survival({"hb": [-1e5, 1e5]}, [0, 2])
    assert extreme.survival.tolist() == [[1, 0], [1, 1]]
