"""R's coxph with a frailty() term, on its own data."""

import json

import numpy as np
import pytest

import fastsurv as fs
from tests.support import FIXTURES, r_dataset

CASES = json.loads((FIXTURES / "r_frailty.json").read_text())["frailty"]


@pytest.mark.parametrize("dist", ["gamma", "lognormal"])
@pytest.mark.parametrize("name", CASES)
def test_cox(name, dist):
    case = CASES[name]
    data = r_dataset(case["data"])
    fits = [each for each in case["fits"] if each["dist"].replace("gaussian", "lognormal") == dist]
    assert len(fits) >= 3
    for expected in fits:
        fit = fs.frailty(
            case["formula"],
            data,
            group=case["group"],
            dist=dist,
            ties=case["ties"],
            sparse=expected["sparse"],
            variance=expected["held"],
            weights=1 + np.arange(1, len(data) + 1) % 3 if expected["weighted"] else None,
        )
        np.testing.assert_allclose(fit.coef, expected["coef"], rtol=0, atol=1e-6)
        np.testing.assert_allclose(fit.se, expected["se"], rtol=1e-6)
        if expected["loglik"] is not None:
            assert fit.loglik == pytest.approx(expected["loglik"], abs=1e-8)
        table = fit.frailties().head(12)
        assert fit.variance == pytest.approx(expected["variance"], rel=1e-6)
        np.testing.assert_allclose(table.effect, expected["effects"], rtol=0, atol=1e-6)
        np.testing.assert_allclose(table.se, expected["effects_se"], rtol=1e-6)
