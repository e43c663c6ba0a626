"""R's survreg on its own data sets, as recorded by fixtures/r/parametric.R."""

import json

import numpy as np
import pytest

import fastsurv as fs
from tests.support import FIXTURES, pitfall, r_dataset

pytestmark = pytest.mark.filterwarnings("ignore:The weights are not whole numbers")

CASES = json.loads((FIXTURES / "r_parametric.json").read_text())["cases"]


def load(name):
    data = r_dataset(name).copy()
    if name == "cancer":
        exact = (np.arange(len(data)) % 5 == 0) | (data.status == 1)
        left = data.time.where(exact, (np.ceil(data.time / 90) - 1) * 90)
        data["right"] = data.time.where(exact, left + 90).where(data.status == 2)
        data["left"], data["w"] = left.where(left > 0), 0.5 + data.age % 7 / 3
    return data


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['name']}-{case['dist']}")
def test_survreg(case):
    data = load(case["data"])
    fit = fs.aft(case["formula"], data, **case["options"])
    se = np.sqrt(np.diag(case["cov"]))
    np.testing.assert_allclose(fit.coef, case["coef"], rtol=1e-7)
    np.testing.assert_allclose(fit.scale, case["scale"], rtol=1e-7)
    np.testing.assert_allclose(
        fit.all_cov / se / se[:, None], case["cov"] / se / se[:, None], atol=1e-7
    )
    np.testing.assert_allclose([fit.loglik_null, fit.loglik], case["loglik"], rtol=1e-9)
    if after := case.get("after"):
        quantile = fit.predict_quantile(data[:8], 0.3)
        ours = {
            "linear": fit.predict()[:8],
            "ldcase": fit.residuals("likelihood-displacement")[:8],
            **{kind: fit.residuals(kind)[:8] for kind in ("deviance", "dfbeta", "dfbetas")},
        }
        for name, values in ours.items():
            np.testing.assert_allclose(values, after[name], rtol=1e-6, err_msg=name)
        np.testing.assert_allclose(quantile.time, after["quantile"]["fit"], rtol=1e-7)
        np.testing.assert_allclose(quantile.se, after["quantile"]["se.fit"], rtol=1e-7)


def test_calendar_year():
    data, expected = pitfall("calendar_year")
    fit = fs.aft("Surv(time, status) ~ age + year", data)
    for name, value in expected["weibull"].items():
        np.testing.assert_allclose(getattr(fit, name), value, rtol=1e-8)
    new = {"age": 65, "year": 2020}
    z = (np.log(300) - fit.coef @ [1, 65, 2020]) / fit.scale
    for form in ("time", "hazard"):
        survival = fit.convert(form).predict_survival(new, [300]).survival
        assert survival[0, 0] == pytest.approx(np.exp(-np.exp(z)), rel=1e-9)
