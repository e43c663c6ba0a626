"""Real data, against values that tests/fixtures/r/abilities.R recorded."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastsurv as fs
from tests.support import FIXTURES, r_dataset

R = json.loads((FIXTURES / "r_abilities.json").read_text())
MODEL, NEW = "Surv(time, status) ~ trt * karno + factor(celltype) + age", [0, 39, 69, 129]


@pytest.mark.parametrize("dist", R["aft"])
def test_survreg(dist):
    data, r = r_dataset("veteran"), R["aft"][dist]
    fit = fs.aft(MODEL, data, dist=dist)
    assert_allclose(fit.anova().loglik, r["anova"], rtol=1e-9)
    assert_allclose(fit.drop1().statistic[1:], r["drop1"], rtol=1e-6)
    assert_allclose(fit.drop1().aic, r["aic"], rtol=1e-9)
    linear = fit.predict_linear(data.iloc[NEW])
    assert_allclose([linear.linear, linear.se], [r["linear"], r["se"]], rtol=1e-7)
    assert_allclose([fit.concordance().estimate, fit.concordance().se], r["concordance"], rtol=1e-9)


def test_coxph():
    data, r = r_dataset("veteran"), R["cox"]
    fit, new = fs.coxph(MODEL, data), data.iloc[NEW]
    linear, terms = fit.predict_linear(new), fit.predict_linear(new, by_term=True)
    assert_allclose([linear.linear, linear.se], [r["linear"], r["se"]], rtol=1e-7)
    assert_allclose(terms.linear, np.ravel(r["terms"]), rtol=1e-7, atol=1e-12)
    assert_allclose(terms.se, np.ravel(r["terms_se"]), rtol=1e-7, atol=1e-12)
    assert_allclose(fit.predict_restricted_mean(new, 200).rmst, r["rmst"], rtol=1e-7)


@pytest.mark.parametrize("name", R["competing"])
def test_competing_risks(name):
    data, r = r_dataset("pbc"), R["competing"][name]
    data = data.assign(time=data.time + np.arange(1, len(data) + 1) / 1000)
    if name == "fine_gray":
        fit, which = fs.fine_gray("Surv(time, status) ~ age + bili", data, cause=2), {}
    else:
        fit, which = fs.cause_specific("Surv(time, status) ~ age + log(bili)", data), {"cause": 2}
    score = fit.brier_score([1000, 3000], **which)
    assert_allclose([score.null, score.brier], [r["null"], r["brier"]], rtol=1e-7)
    found = fit.concordance(method="uno", tau=3000, **which)
    assert found.estimate == pytest.approx(r["concordance"], rel=1e-7)
