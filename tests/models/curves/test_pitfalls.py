"""Inputs that have broken other libraries."""

import numpy as np
import pandas as pd
import pytest

import fastsurv as fs
from tests.support import pitfall

POOLED = "Surv(time, status) ~ 1"


def assert_curve(fit, expected):
    table = fit.summary().query("n_event > 0")
    np.testing.assert_allclose(table.time, expected["times"], rtol=1e-12)
    np.testing.assert_allclose(table.survival, expected["survival"], rtol=1e-9)
    np.testing.assert_allclose(fit.at(expected["times"]).survival, expected["survival"], rtol=1e-9)
    if "median" in expected:
        assert fit.quantile().time[0] == pytest.approx(expected["median"])


def test_near_tied_times():
    data, expected = pitfall("near_tied_times")
    fit = fs.kaplan_meier(POOLED, data)
    assert_curve(fit, expected)
    assert len(fit.summary()) == expected["distinct_times"]
    assert len(fs.kaplan_meier(POOLED, data, merge_times=False).summary()) == data.time.nunique()


def test_time_zero():
    data, expected = pitfall("logrank_time_zero")
    weightings = {"logrank": {}, "fh_1_0": {"rho": 1}, "fh_1_1": {"rho": 1, "gamma": 1}}
    for name, options in weightings.items():
        test = fs.logrank("Surv(time, status) ~ arm", data, **options)
        assert test.statistic == pytest.approx(expected[f"chisq_{name}"], rel=1e-9)
    assert fs.kaplan_meier(POOLED, data).at(0).survival[0] == pytest.approx(
        expected["survival_at_0"]
    )


def test_entry_at_an_event_time():
    data, expected = pitfall("entry_at_event_time")
    assert_curve(fs.kaplan_meier("Surv(entry, exit, status) ~ 1", data), expected)


def test_median_exactly_half():
    data, expected = pitfall("median_exactly_half")
    fit = fs.kaplan_meier("Surv(time, status) ~ group", data)
    for rule, key in {"midpoint": "median", "first": "first_time_at_half"}.items():
        assert fit.quantile(0.5, rule=rule).time.tolist() == [expected[g][key] for g in "ab"]


def test_durations_are_days():
    data, expected = pitfall("timedelta_durations")
    assert_curve(fs.kaplan_meier("Surv(last_seen - enrolled, status) ~ 1", data), expected)
    data["time"] = pd.to_datetime(data.last_seen) - pd.to_datetime(data.enrolled)
    fit = fs.kaplan_meier(POOLED, data)
    assert_curve(fit, expected)
    for time in (pd.Timedelta(days=335), np.timedelta64(335 * 24, "h"), [pd.Timedelta(days=335)]):
        pd.testing.assert_frame_equal(fit.at(time), fit.at(335))


def test_negative_duration():
    data, _ = pitfall("negative_duration")
    with pytest.raises(fs.DataError, match=r"'time' has 1 negative value: -41 in row 7"):
        fs.kaplan_meier(POOLED, data)


@pytest.mark.parametrize("option", ["weights", "frequency"])
def test_registry_counts(option):
    data, expected = pitfall("registry_counts")
    fit = fs.kaplan_meier(POOLED, data, **{option: "count"})
    assert_curve(fit, expected)
    np.testing.assert_allclose(fit.at(expected["times"]).se, expected["se"], rtol=1e-9)
    hazard = fit.cumulative_hazard(expected["times"])
    np.testing.assert_allclose(hazard.cumulative_hazard, expected["cumulative_hazard"], rtol=1e-9)
    np.testing.assert_allclose(hazard.se, expected["cumulative_hazard_se"], rtol=1e-9)
    test = fs.logrank("Surv(time, status) ~ group", data, **{option: "count"})
    assert test.statistic == pytest.approx(expected["chisq_logrank"], rel=1e-9)
