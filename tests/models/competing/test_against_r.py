import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastsurv as fs
from tests.models.competing.data import NEW, TIMES, by_time, mgus, recorded
from tests.support import assert_close, r_dataset

MODEL = "Surv(time, cause) ~ age + male + hgb"


def test_incidence_with_aalens_variance():
    table = fs.cumulative_incidence("Surv(time, cause) ~ sex", mgus()).at(TIMES)
    table, expected = table.sort_values(["cause", "sex", "time"]), recorded("incidence")
    assert_allclose(table.incidence, np.ravel(expected["value"]), rtol=1e-11)
    assert_allclose(table.se**2, np.ravel(expected["variance"]), rtol=1e-7)


@pytest.mark.parametrize(
    ("case", "response", "options"),
    [
        ("greenwood", "time", {"variance": "greenwood"}),
        ("greenwood", "time", {"robust": True}),
        ("weighted", "time", {"weights": "w"}),
        ("entry", "entry, time", {"cluster": "id"}),
    ],
)
def test_incidence_as_in_survfit(case, response, options):
    table = fs.cumulative_incidence(f"Surv({response}, cause) ~ sex", mgus(), **options).at(TIMES)
    for ours, theirs in {
        "incidence": "value",
        "se": "se",
        "lower": "lower",
        "upper": "upper",
    }.items():
        expected = np.nan_to_num(recorded("incidence")[case][theirs])[:, 1:]
        assert_allclose(by_time(table, ours, 2), expected, rtol=1e-9, atol=1e-14)


@pytest.mark.parametrize(
    ("case", "terms", "rho"),
    [
        ("two", "sex", 0),
        ("three", "band", 1),
        ("strata", "band + strata(sex)", -0.5),
        ("pbc", "stage", 0),
    ],
)
def test_grays_test(case, terms, rho):
    data = r_dataset("pbc").rename(columns={"status": "cause"}) if case == "pbc" else mgus()
    tests = [fs.gray_test(f"Surv(time, cause) ~ {terms}", data, cause=k, rho=rho) for k in (1, 2)]
    assert_allclose([test.statistic for test in tests], recorded("gray")[case], rtol=1e-9)


@pytest.mark.parametrize(
    ("case", "extra", "options"),
    [
        ("first", "", {}),
        ("second", "", {"cause": 2}),
        ("grouped", "", {"censoring_by": "band"}),
        ("timed", " + male:log(time())", {"cause": 2}),
    ],
)
def test_fine_gray(case, extra, options):
    fit, expected = fs.fine_gray(MODEL + extra, mgus(), **options), recorded("fine_gray")[case]
    assert_allclose(fit.coef, expected["coef"], rtol=1e-7)
    assert_allclose(
        [fit.loglik, fit.loglik_null], [expected["loglik"], expected["loglik_null"]], rtol=1e-11
    )
    assert_allclose(
        fit.predict_incidence(NEW, TIMES[1:]).incidence, expected["incidence"], rtol=1e-7
    )
    known = mgus().time[np.isfinite(fit.residuals()[:, 0])]
    summed = [fit.residuals()[known.index[known == t]].sum(axis=0) for t in np.unique(known)[:6]]
    assert_close(summed, expected["schoenfeld"], 1e-7)
    assert_allclose(fit.cov, expected["cov"], rtol=1e-7)


def test_fine_gray_with_strata_and_efron_ties():
    data = mgus().assign(time=lambda m: m.time + 0.5 * (m.cause == 0))
    fit = fs.fine_gray(MODEL + " + strata(band)", data, cause=2, ties="efron")
    assert_allclose(fit.coef, recorded("fine_gray")["efron"], rtol=1e-7)


@pytest.mark.parametrize("method", ["exponential", "product-limit"])
def test_cause_specific(method):
    fit = fs.cause_specific("Surv(time, cause) ~ age + male", mgus(), ties="breslow")
    expected = recorded("cause_specific")
    assert_allclose(fit.summary().coef, expected["coef"], rtol=1e-7)
    for cause in (1, 2):
        predicted = fit.predict_incidence(NEW, TIMES[:3], cause=cause, method=method).incidence
        assert_allclose(
            predicted, np.array(expected[method.split("-")[0]])[:, :3, cause], rtol=1e-7, atol=1e-14
        )
