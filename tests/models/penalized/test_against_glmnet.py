"""Real data, against values that tests/fixtures/r/glmnet.R recorded, and the book's lasso."""

import json

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import fastsurv as fs
from tests.support import FIXTURES, r_dataset, textbook

CASES = json.loads((FIXTURES / "r_glmnet.json").read_text())["cases"]
MYELOMA = "Surv(time, status) ~ . - patient"


def fit_case(name, **options):
    case = CASES[name]
    options |= case["options"]
    return fs.coxnet(case["formula"], r_dataset(case["data"]), ties="breslow", **options), case


@pytest.mark.parametrize("name", CASES)
def test_path_matches_glmnet(name):
    path, case = fit_case(name, penalties=CASES[name]["penalties"])
    expected = np.array(case["coef"])
    size = np.abs(expected).max(axis=0)
    np.testing.assert_allclose(path.coef / size, expected / size, rtol=0, atol=1e-4)
    assert np.array_equal(path.coef[1:] == 0, expected[1:] == 0)


@pytest.mark.parametrize("name", CASES)
def test_default_penalties_match_glmnet(name):
    path, case = fit_case(name, n_penalties=12)
    np.testing.assert_allclose(path.penalties, case["penalties"], rtol=1e-4)


@pytest.mark.parametrize("name", [name for name in CASES if "cv" in CASES[name]])
def test_cross_validation_matches_glmnet(name):
    expected = CASES[name]["cv"]
    labels = np.arange(1, len(r_dataset(CASES[name]["data"])) + 1) % expected["folds"]
    path, _ = fit_case(name, penalties=CASES[name]["penalties"], folds=labels)
    np.testing.assert_allclose(path.cv_deviance, expected["deviance"], rtol=1e-6)
    np.testing.assert_allclose(path.cv_se, expected["se"], rtol=1e-4)
    assert (path.penalty_min, path.penalty_1se) == (expected["min"], expected["se1"])


def test_printed_lasso_estimates(myeloma):
    """Collett's example 3.7. The book's penalty is n times ours."""
    coef = fs.coxnet(MYELOMA, myeloma, ties="breslow").coef_at(3.9 / 48)
    assert coef[coef != 0].round(3).to_dict() == {"bun": 0.015, "hb": -0.08, "protein": -0.33}


def test_ex3_7a():
    data, expected = textbook("ex3.7a")
    path = fs.coxnet(MYELOMA, data, ties="breslow", penalties=3.9 / 48)
    assert path.n_nonzero.tolist() == [expected["n_nonzero"]]
    coef = path.coef_at(3.9 / 48)[["hb", "bun", "protein"]]
    np.testing.assert_allclose(coef, expected["coef_lasso"], rtol=1e-6)
    refit = fs.coxph(f"Surv(time, status) ~ {' + '.join(coef.index)}", data, ties="breslow")
    np.testing.assert_allclose(refit.coef, expected["coef_unpenalised"], rtol=1e-6)


def test_ex3_7b():
    data, expected = textbook("ex3.7b")

    def loss(penalty):
        options = {"folds": 48, "rescale_folds": False, "ties": "breslow"}
        return -fs.coxnet(MYELOMA, data, penalties=penalty / 48, **options).cv_loglik[0]

    best = minimize_scalar(loss, bounds=(3.5, 4.3), options={"xatol": 2e-4})
    assert best.x == pytest.approx(expected["lambda_opt"], abs=1e-3)
    assert best.fun == pytest.approx(137.700665, abs=1e-6)
