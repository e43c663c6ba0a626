"""Real data, against values that tests/fixtures/r/cox.R recorded from R's survival."""

import json

import numpy as np
import pytest

import fastsurv as fs
from tests.support import FIXTURES, r_dataset

CASES = json.loads((FIXTURES / "r_cox.json").read_text())["cases"]


def fit_case(name, ties, **options):
    case = CASES[name]
    options |= dict(case["options"])
    return fs.coxph(case["formula"], r_dataset(case["data"]), ties=ties, **options), case[ties]


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("name", CASES)
def test_fit_matches_r(name, ties):
    fit, r = fit_case(name, ties)
    assert (fit.n, fit.n_events, fit.robust) == (r["n"], r["n_events"], r["robust"])
    np.testing.assert_allclose(fit.coef, r["coef"], rtol=1e-7)
    np.testing.assert_allclose(fit.se, r["se"], rtol=1e-7)
    for field in ("loglik", "loglik_null", "aic", "bic"):
        assert getattr(fit, field) == pytest.approx(r[field], abs=1e-7)
    assert fit.test(method="wald").statistic == pytest.approx(r["wald"], rel=1e-7)
    assert fit.test(method="score", robust=False).statistic == pytest.approx(r["score"], rel=1e-7)
    if fit.robust:
        assert fit.test(method="score").statistic == pytest.approx(r["robust_score"], rel=1e-7)


@pytest.mark.parametrize("name", ["lung_missing", "cgd", "heart", "veteran_whole_weights"])
def test_first_step_matches_r(name):
    with pytest.warns(fs.ConvergenceWarning, match="did not converge in 1 iterations"):
        fit, r = fit_case(name, "efron", max_iter=1)
    assert not fit.converged
    np.testing.assert_allclose(fit.coef, r["one_step"], rtol=1e-9)


def test_three_tests_of_the_colon_trial():
    """The values printed in the lecture notes on ties and tests."""
    colon = r_dataset("colon").query("rx != 'Obs'")
    formula = "Surv(time, status) ~ rx + sex + age + obstruct + perfor + adhere + nodes"
    fit = fs.coxph(formula, colon, ties="breslow")
    assert (fit.n, round(fit.coef[0], 4), round(fit.se[0], 4)) == (1198, -0.3854, 0.0867)
    assert round(fit.test("rx", method="wald").statistic, 2) == 19.75
    assert round(fit.test("rx", method="lr").statistic, 3) == 20.037
    assert round(fit.test("rx", method="score").statistic, 2) == 19.99
