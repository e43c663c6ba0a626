"""Inputs of kinds that have broken other survival libraries."""

import numpy as np
import pandas as pd
import pytest

import fastsurv as fs
from tests.support import pitfall


def assert_expected(fit, expect):
    np.testing.assert_allclose(fit.coef, expect["coef"], rtol=1e-8)
    np.testing.assert_allclose(fit.se, expect["se"], rtol=1e-8)
    assert fit.loglik == pytest.approx(expect["loglik"], rel=1e-9)


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("calendar_year", "Surv(time, status) ~ age + year"),
        ("near_tied_times", "Surv(time, status) ~ treated"),
        ("entry_at_event_time", "Surv(entry, exit, status) ~ exposed"),
        ("start_stop_spike", "Surv(start, stop, status) ~ marker"),
    ],
)
def test_fit(name, formula):
    data, expect = pitfall(name)
    assert_expected(fs.coxph(formula, data), expect)


def test_near_ties_can_be_taken_literally():
    data, _ = pitfall("near_tied_times")
    fit = fs.coxph("Surv(time, status) ~ treated", data, merge_times=False)
    assert round(fit.coef[0], 3) == 1.129


def test_separation():
    data, _ = pitfall("separation")
    with pytest.warns(fs.InfiniteCoefficientWarning, match="'carrier'.*minus infinity") as caught:
        fit = fs.coxph("Surv(time, status) ~ age + carrier", data)
    assert "age" not in str(caught[0].message)
    assert caught[0].filename == __file__
    actual = fit.coef[0], fit.se[0], fit.loglik
    assert actual == pytest.approx((0.03977027593, 0.02184495209, -62.00908323), rel=1e-8)


def test_redundant_columns():
    data, _ = pitfall("redundant_columns")
    message = "'stage1' is determined by 'stage2', 'stage3'; 'dose' is constant"
    with pytest.warns(fs.CollinearityWarning, match=message):
        fit = fs.coxph("Surv(time, status) ~ age + stage2 + stage3 + stage1 + dose", data)
    expect = {
        "coef": [0.02569855207, 0.08641981561, 0.9363467888, np.nan, np.nan],
        "se": [0.01686879334, 0.4474303252, 0.5003721342, np.nan, np.nan],
        "loglik": -84.53972679,
    }
    assert_expected(fit, expect)


def test_status_one_two():
    data, _ = pitfall("status_one_two")
    with pytest.raises(fs.DataError, match=r"values are 1, 2;.*status == 2"):
        fs.coxph("Surv(time, status) ~ smoker", data)
    fit = fs.coxph("Surv(time, status == 2) ~ smoker", data)
    assert fit.n_events == 15
    assert_expected(fit, {"coef": [0.4327798232], "se": [0.6189383173], "loglik": -36.68323925})


def test_weights_robust_ties():
    data, expect = pitfall("weights_robust_ties")
    fit = fs.coxph("Surv(time, status) ~ treated + age", data, weights="w")
    assert_expected(fit, expect)
    np.testing.assert_allclose(np.diag(fit.cov_model) ** 0.5, expect["se_model_based"], rtol=1e-8)


@pytest.mark.parametrize("nullable", [False, True])
def test_repeated_row_labels(nullable):
    data, expect = pitfall("repeated_row_labels")
    data = (data.convert_dtypes() if nullable else data).set_index("row")
    formula = "Surv(`follow-up days`, `died?`) ~ `age (years)` + class + strata(site)"
    fit = fs.coxph(formula, data)
    assert fit.names == ["age (years)", "class"]
    assert_expected(fit, expect)


def test_negative_duration():
    data, _ = pitfall("negative_duration")
    with pytest.raises(fs.DataError, match=r"'time' has 1 negative value: -41 in row 7"):
        fs.coxph("Surv(time, status) ~ age", data)


def test_timedelta_durations_are_days():
    data, _ = pitfall("timedelta_durations")
    data = data.assign(**{name: pd.to_datetime(data[name]) for name in ("enrolled", "last_seen")})
    data["days"] = (data.last_seen - data.enrolled).dt.days
    data["wait"] = pd.to_timedelta(np.arange(len(data)) % 5, unit="D")
    by_dates = fs.coxph("Surv(wait, last_seen - enrolled, status) ~ wait", data)
    by_days = fs.coxph("Surv(wait, days, status) ~ wait", data.assign(wait=data.wait.dt.days))
    assert (by_dates.loglik, by_dates.coef[0]) == (by_days.loglik, by_days.coef[0])
