"""R's survfit, survdiff and pseudo, as recorded by tests/fixtures/r/curves.R."""

import json

import numpy as np
import pytest

import fastsurv as fs
from fastsurv._models.inference.hypotheses import adjust_pvalues
from tests.support import FIXTURES, assert_close, r_dataset

R = json.loads((FIXTURES / "r_curves.json").read_text())
OPTIONS = {
    "conf.type": "interval",
    "conf.int": "confidence_level",
    "start.time": "start_time",
    "robust": "robust",
}
CANCER = "Surv(time, status == 2) ~ "


def load(name):
    data = r_dataset(name)
    row = np.arange(1, len(data) + 1)
    return data.assign(whole=1 + row % 3, fractional=0.5 + row % 7 / 4)


def case_name(case):
    return f"{case['data']}: {case['formula']}"


def assert_columns(frame, expected):
    for name, values in expected.items():
        actual, wanted = frame[name].to_numpy(), np.array(values, float)
        if name in ("lower", "upper") and "survival" in frame:
            # On some scales R has no limits for an estimate of 1.
            wanted[frame.survival == 1] = 1
        np.testing.assert_allclose(actual, wanted, rtol=1e-9, atol=1e-14, err_msg=name)


@pytest.mark.filterwarnings("ignore:The curve of")
@pytest.mark.parametrize("case", R["curves"], ids=case_name)
def test_curves(case):
    given = dict(case["options"])
    estimate = fs.nelson_aalen if given.pop("stype", 1) == 2 else fs.kaplan_meier
    options = {OPTIONS[name]: value for name, value in given.items()}
    options |= {name: case.get(name) for name in ("weights", "cluster")}
    fit = estimate(case["formula"], load(case["data"]), **options)
    assert len(fit.summary()) == case["n_rows"]
    assert_columns(fit.summary().iloc[case["rows"]], case["table"])
    assert_columns(fit.cumulative_hazard().iloc[case["rows"]], case["hazard"])
    assert_columns(fit.quantile([0.25, 0.5, 0.75]), case["quartiles"])
    mean = fit.restricted_mean(case["tau"]).summary()
    # R gives the mean Greenwood's error whatever the curve's is.
    greenwood = not fit.robust and estimate is fs.kaplan_meier
    assert_columns(mean, case["mean"] if greenwood else {"rmst": case["mean"]["rmst"]})


@pytest.mark.parametrize("case", R["tests"], ids=case_name)
def test_survdiff(case):
    test = fs.logrank(case["formula"], load(case["data"]), rho=case["rho"])
    assert test.statistic == pytest.approx(case["statistic"], rel=1e-9)
    for name in ("observed", "expected", "cov"):
        assert_close(getattr(test, name).ravel(), case[name], 1e-10)


@pytest.mark.parametrize("case", R["robust_tests"], ids=case_name)
def test_robust_score_test(case):
    options = {name: case[name] for name in ("weights", "cluster")}
    test = fs.logrank(case["formula"], load(case["data"]), **options)
    assert test.statistic == pytest.approx(case["statistic"], rel=1e-9)


@pytest.mark.parametrize("estimand", ["survival", "rmst"])
@pytest.mark.parametrize("method", ["jackknife", "infinitesimal"])
def test_pseudo_values(method, estimand):
    values = fs.pseudo_values(CANCER + "1", load("cancer"), 365, estimand=estimand, method=method)
    assert_close(values[R["pseudo"]["rows"]], R["pseudo"][method][estimand], 1e-10)


@pytest.mark.parametrize("case", R["regressions"], ids=lambda case: case["link"])
def test_glm_of_pseudo_values(case):
    options = {"estimand": case["estimand"], "link": case["link"], "robust": False}
    fit = fs.pseudo_regression(CANCER + "age + C(sex)", load("cancer"), 365, **options)
    np.testing.assert_allclose(fit.coef, case["coef"], rtol=1e-7)
    np.testing.assert_allclose(fit.se, case["se"], rtol=1e-7)
    assert fit.deviance == pytest.approx(case["deviance"], rel=1e-10)


def test_median_follow_up():
    fit = fs.kaplan_meier("Surv(futime, death) ~ sex", load("mgus2"))
    assert_columns(fit.median_follow_up(), R["follow_up"])


@pytest.mark.parametrize("method", R["adjusted"])
def test_adjusted_pvalues(method):
    adjusted = adjust_pvalues(np.array(R["pvalues"], float), method)
    np.testing.assert_allclose(adjusted, np.array(R["adjusted"][method], float), rtol=1e-12)
