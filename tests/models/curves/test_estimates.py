"""Survival curves: awkward data, input, and what must not change a result."""

import dataclasses
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pandas.testing import assert_frame_equal

import fastsurv as fs
from fastsurv._models.curves.estimates import Settings, estimate_curves
from fastsurv_kernels.curves.counts import counts_from_table
from tests.models.curves import oracle
from tests.support import assert_close, run_python

POOLED, BY_GROUP = "Surv(time, status) ~ 1", "Surv(time, status) ~ group"
ENTERING = "Surv(start, time, status) ~ 1"
NAN = np.nan


@pytest.fixture
def three():
    """One group falls to zero, one never reaches a half, and one has no events."""
    rows = {
        "time": [1, 2, 3, 1, 4, 5, 6, 2, 7],
        "status": [1, 1, 1, 1, 0, 0, 0, 0, 0],
        "group": list("aaabbbbcc"),
    }
    return fs.kaplan_meier(BY_GROUP, rows)


def test_before_and_beyond_follow_up(three):
    table = three.at([6.5, -1])
    assert list(table) == ["group", "time", "survival", "se", "lower", "upper"]
    np.testing.assert_array_equal(table.survival, [0, 1, NAN, 1, 1, 1])
    np.testing.assert_array_equal(table.se, [NAN, 0, NAN, 0, 0, 0])
    assert three.at(99, extend=True).survival.tolist() == [0, 0.75, 1]
    assert three.at_risk([0, 4, 99]).n_risk.tolist() == [3, 0, 0, 4, 3, 0, 2, 1, 0]
    np.testing.assert_array_equal(three.cumulative_hazard(5).cumulative_hazard, [NAN, 0.25, 0])
    assert three.at([]).empty


def test_medians_that_are_not_reached(three):
    table = three.quantile(0.5)
    assert list(table) == ["group", "time", "lower", "upper"]
    np.testing.assert_array_equal(table.time, [2, NAN, NAN])
    assert three.quantile(0.5, method="delta").se.isna().tolist() == [False, True, True]
    assert "group=c  2       0  not reached" in str(three)
    # The curve rests at 0.75 until follow-up ends.
    assert three.quantile(0.25).time[1] == 3.5


def test_restricted_mean_beyond_follow_up(three):
    mean = three.restricted_mean()
    assert (mean.tau, mean.estimate.tolist(), mean.se[2]) == (6, pytest.approx([2, 4.75, 6]), 0)
    with pytest.warns(fs.InferenceWarning, match=r"'group=b' ends before tau = 7.*up to 6"):
        mean = three.restricted_mean(7)
    assert mean.difference().difference.isna().tolist() == [True, False]
    assert three.restricted_mean(7, extend=True).estimate[1] == 5.5
    assert three.restricted_mean(0.5).estimate.tolist() == [0.5] * 3
    with pytest.raises(fs.OptionError, match=r"reference names 'z'.*'a', 'b', 'c'"):
        mean.ratio("z")


@pytest.mark.parametrize("interval", ["log", "plain", "log-log", "logit"])
def test_limits_of_the_cumulative_hazard_match_those_of_survival(interval):
    data = oracle.simulate(1).assign(status=lambda rows: rows.status * (rows.time > 0))
    for estimate in (fs.kaplan_meier, fs.nelson_aalen):
        fit = estimate(BY_GROUP, data, interval=interval)
        curve, hazard = fit.at(range(5)), fit.cumulative_hazard(range(5), estimator=fit.estimator)
        mapped = np.exp(-hazard[["cumulative_hazard", "upper", "lower"]])
        assert_close(mapped, curve[["survival", "lower", "upper"]].to_numpy(), 1e-13)
        assert curve.iloc[0, 2:].tolist() == [1, 0, 1, 1]


def test_peto_errors_use_the_number_at_risk_at_the_last_event():
    data = {"time": [1, 2, 3, 4, 5, 6], "status": [0, 1, 0, 1, 0, 1]}
    se = fs.kaplan_meier(POOLED, data, variance="peto").summary().se
    first, second = 0.8 * (0.2 / 5) ** 0.5, 8 / 15 * (7 / 15 / 3) ** 0.5
    np.testing.assert_allclose(se, [0, first, first, second, second, NAN])


def test_gaps_and_early_zeros_under_delayed_entry():
    data = {"start": [0, 0, 5, 5], "time": [1, 2, 6, 7], "status": [1, 0, 1, 0]}
    fit = fs.kaplan_meier(ENTERING, data)
    assert fit.at([1, 4, 6]).survival.tolist() == [0.5, 0.5, 0.25]
    assert fit.at_risk([0, 2, 5, 5.5]).n_risk.tolist() == [0, 1, 0, 2]
    assert "at risk from time 2 to 5" in str(fit)
    data["status"][1] = 1
    with pytest.warns(fs.InferenceWarning, match="falls to zero at time 2"):
        assert fs.kaplan_meier(ENTERING, data).at(6).survival[0] == 0
    later = fs.kaplan_meier(ENTERING, data, start_time=3)
    assert (later.at(6).survival[0], later.n_dropped) == (0.5, 2)


def test_weights_that_leave_the_risk_set_leave_nothing_behind():
    weights = [0.1, 0.2, 1e25 / 3, 0.7e20]
    data = {"start": [0, 0, 3, 4], "time": [1, 2, 5, 6], "status": [1, 0, 1, 1]}
    fit = fs.kaplan_meier(ENTERING, data, weights=weights, robust=False)
    np.testing.assert_allclose(fit.at_risk([1, 2, 3, 6]).n_risk, [0.3, 0.2, 0, 0.7e20], rtol=1e-15)
    assert fit.at(6).survival[0] == 0


def test_splitting_rows_changes_nothing():
    data = oracle.simulate(4, 50, ("weights", "cluster"), None)
    cut = data.time * 0.4
    split = pd.concat([data.assign(start=0, time=cut, status=0), data.assign(start=cut)])
    whole, pieces = (fs.kaplan_meier(**oracle.arguments(rows)) for rows in (data, split))
    assert_frame_equal(whole.at([0.3, 1]), pieces.at([0.3, 1]), rtol=1e-12)
    with pytest.warns(fs.InferenceWarning, match="pieces of one person"):
        pieces.median_follow_up()


def test_robust_errors_keep_their_digits_in_a_large_sample():
    """For independent rows of equal weight, the infinitesimal jackknife is Greenwood's formula."""
    data = oracle.simulate(0, 200_000, (), None, n_groups=1)
    data.loc[data.time.idxmax(), "status"] = 0
    plain = fs.kaplan_meier(POOLED, data).summary().se
    for options in ({"robust": True}, {"cluster": data.index, "weights": np.full(len(data), 0.3)}):
        robust = fs.kaplan_meier(POOLED, data, **options).summary().se
        np.testing.assert_allclose(robust, plain, rtol=1e-10)


def test_follow_up_is_the_curve_of_the_censoring_times():
    data = oracle.simulate(2, 200, ("weights", "cluster"))
    fit = fs.kaplan_meier(**oracle.arguments(data))
    reverse = fs.kaplan_meier(**oracle.arguments(data.assign(status=1 - data.status)))
    assert_frame_equal(fit.median_follow_up(), reverse.quantile(0.5))


def test_curves_from_a_table_of_counts():
    table = np.array([[[1, 2], [0, 0], [3, 1], [2, 1]]])
    counts = counts_from_table(np.array([1.0, 2, 3, 4]), table)
    curves = estimate_curves(counts, Settings()).survival.value
    assert counts.time.tolist() == [1, 3, 4]
    np.testing.assert_allclose(curves, np.cumprod([8 / 10, 6 / 7, 2 / 3]))


def test_threads_row_order_and_units_change_nothing():
    data = oracle.simulate(0, 450_000, grid=300)
    expected = fs.kaplan_meier(BY_GROUP, data).summary()
    assert expected.n_event.sum() == data.status.sum()
    threads = fs.get_num_threads()
    try:
        for count in (1, 2):
            fs.set_num_threads(count)
            assert_frame_equal(fs.kaplan_meier(BY_GROUP, data[::-1]).summary(), expected, rtol=0)
    finally:
        fs.set_num_threads(threads)
    for unit in (1 / 7, 3, 1e9):
        scaled = fs.kaplan_meier(BY_GROUP, data.assign(time=data.time * unit)).summary()
        assert_frame_equal(scaled, expected.assign(time=expected.time * unit), rtol=0)


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.DataFrame, pa.table])
def test_missing_values_and_zero_weights(convert):
    rows = {
        "time": [1.0, None, 3.0, 4.0, 5.0, 6.0, 7.0],
        "status": [1, 1, None, 1, 0, 1, 1],
        "group": ["b", "a", "a", None, "a", "z", "b"],
        "w": [1, 1, 1, 1, 2, 0, 1],
    }
    fit = fs.kaplan_meier(BY_GROUP, convert(rows), weights="w")
    assert (fit.n, fit.n_events, fit.n_dropped) == (3, 2, 4)
    assert fit.groups.to_dict("list") == {"group": ["a", "b"], "n": [1, 2], "n_events": [0, 2]}
    assert "3 rows with a missing value (time: 1, status: 1, group: 1)" in str(fit)
    assert "1 row with zero weight" in str(fit)


@pytest.mark.parametrize(
    ("right", "values", "expected"),
    [
        ("g", np.array([5, 2, 5, 2], np.uint8), {"g": [2, 5]}),
        ("g", [2**60 + 1, 2**60, -1, -1], {"g": [-1, 2**60, 2**60 + 1]}),
        ("g", [0.5, 2.0, 0.5, 2.0], {"g": [0.5, 2.0]}),
        ("g", [True, False, True, True], {"g": [False, True]}),
        ("g", pd.Categorical(list("xzxz"), list("zyx")), {"g": ["z", "x"]}),
        (
            "g",
            pd.to_datetime(["2020-01-02", "2020-01-01"] * 2),
            {"g": ["2020-01-01", "2020-01-02"]},
        ),
        ("C(g, ref=3)", [1, 2, 3, 3], {"g": [3, 1, 2]}),
        ("I(g > 1)", [1, 2, 3, 3], {"g > 1": [False, True]}),
        ("g * status", [1, 1, 2, 2], {"g": [1, 1, 2], "status": [0, 1, 1]}),
        ("strata(g)", [1, 1, 2, 2], {"g": [1, 2]}),
        ("time", [0] * 4, {"time_group": [1, 2, 3, 4]}),
    ],
)
def test_groups(right, values, expected):
    data = pd.DataFrame({"time": [1, 2, 3, 4], "status": [1, 0, 1, 1], "g": values})
    table = fs.kaplan_meier(f"Surv(time, status) ~ {right}", data).at(0)
    assert table.iloc[:, :-5].to_dict("list") == expected


def test_a_result_is_a_value():
    data = {name: v.to_numpy(copy=True) for name, v in oracle.simulate(1, 60, ["weights"]).items()}
    data["status"] = data["status"] == 1
    before = {name: values.copy() for name, values in data.items()}
    fit = fs.kaplan_meier(BY_GROUP, data, weights="weights")
    table, mean = fit.summary(), fit.restricted_mean(2)
    for name, values in data.items():
        np.testing.assert_array_equal(values, before[name])
        values[:] = 0
    scribbled = fit.summary()
    scribbled.iloc[:, 1:] = 0.0
    again = pickle.loads(pickle.dumps(fit))
    assert_frame_equal(again.summary(), table)
    assert str(again.restricted_mean(2)) == str(mean)
    assert not pickle.loads(pickle.dumps(mean)).se.flags.writeable
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.n = 1
    assert "<table>" in fit._repr_html_()


def test_one_cluster_in_a_group_is_reported():
    data = oracle.simulate(1).assign(cluster=lambda rows: rows.group * (1 + rows.index % 3))
    with pytest.warns(fs.InferenceWarning, match="only one cluster in 'group=0'"):
        fs.kaplan_meier(**oracle.arguments(data))


@pytest.mark.parametrize(
    ("change", "options", "error", "message"),
    [
        ({"status": 0}, {}, fs.DataError, "no events"),
        ({"status": 2}, {}, fs.DataError, "status == 2"),
        ({"time": np.inf}, {}, fs.DataError, "'time' has 60 infinite"),
        ({"time": "x"}, {}, fs.DataError, "'time' should hold numbers"),
        ({"time": NAN}, {}, fs.DataError, "Every row has a missing"),
        ({"group": np.inf}, {}, fs.DataError, "'group' has 60 infinite"),
        ({"w": -1}, {"weights": "w"}, fs.DataError, "'w' has 60 negative"),
        ({"w": 0}, {"weights": "w"}, fs.DataError, "60 rows with zero weight"),
        ({"w": 0.5}, {"frequency": "w"}, fs.DataError, "fractional"),
        ({"w": 0.5}, {"weights": "w", "variance": "peto"}, fs.OptionError, "peto"),
        ({"w": 1}, {"cluster": "w"}, fs.DataError, "one cluster"),
        ({}, {"weights": [1, 2]}, fs.DataError, "'weights' has 2 rows"),
        ({}, {"interval": "arcsin"}, fs.OptionError, "interval must be"),
        ({}, {"confidence_level": 95}, fs.OptionError, "confidence_level"),
        ({}, {"start_time": 1e9}, fs.DataError, "ended before start_time"),
    ],
)
def test_bad_input(change, options, error, message):
    with pytest.raises(error, match=message):
        fs.kaplan_meier(BY_GROUP, oracle.simulate(0).assign(**change), **options)


@pytest.mark.parametrize(
    ("method", "value", "message"),
    [
        ("at", NAN, "times must be"),
        ("at", "12", "times must be"),
        ("at", [[1, 2]], "times must be"),
        ("quantile", 50, "probability must lie"),
        ("restricted_mean", 0, "tau must be above"),
        ("restricted_mean", [1, 2], "tau must be one number"),
    ],
)
def test_bad_arguments(three, method, value, message):
    with pytest.raises(fs.OptionError, match=message):
        getattr(three, method)(value)


def test_curves_load_no_plotting_library():
    code = "import sys, fastsurv as fs; fs.kaplan_meier; print('matplotlib' in sys.modules)"
    assert run_python(code).stdout == "False\n"
