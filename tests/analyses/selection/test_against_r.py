"""Real data, against values that tests/fixtures/r/selection.R recorded from R's survival."""

import json

import numpy as np
import pytest

import fastsurv as fs
from tests.support import FIXTURES, assert_same_fit, r_dataset

CASES = json.loads((FIXTURES / "r_selection.json").read_text())["cases"]


def factors(label):
    """R orders an interaction's factors by the model of the moment."""
    return set(label.split(":"))


@pytest.mark.parametrize("name", CASES)
def test_tables(name):
    case = CASES[name]
    fit = fs.coxph(case["formula"], r_dataset(case["data"]))
    table, r = fit.anova(), case["anova"]
    assert table.index.tolist() == ["(null)", *r["term"]]
    assert table.df[1:].tolist() == r["df"]
    np.testing.assert_allclose(table.loglik, r["loglik"], rtol=0, atol=1e-7)
    np.testing.assert_allclose(table.pvalue[1:], r["pvalue"], rtol=1e-6)
    table, r = fit.drop1(), case["drop1"]
    assert table.index.tolist() == ["(full)", *r["term"]]
    assert table.df[1:].tolist() == r["df"]
    np.testing.assert_allclose(table.aic, r["aic"], rtol=0, atol=1e-7)
    np.testing.assert_allclose(table.statistic[1:], r["statistic"], rtol=0, atol=1e-7)


@pytest.mark.parametrize("search", ["backward", "forward", "both", "both_from_null"])
@pytest.mark.parametrize("criterion", ["aic", "bic"])
@pytest.mark.parametrize("name", CASES)
def test_steps(name, criterion, search):
    case = CASES[name]
    data, r = r_dataset(case["data"]), case[criterion][search]
    options = {"initial": []} if search == "both_from_null" else {"direction": search}
    chosen = fs.stepwise(case["formula"], data, criterion=criterion, **options)
    steps = chosen.summary()[1:]
    assert list(zip(steps.action, map(factors, steps.term), strict=True)) == [
        ({"+": "add", "-": "drop"}[step[0]], factors(step[2:])) for step in r["steps"]
    ]
    assert chosen.fit.loglik == pytest.approx(r["loglik"], abs=1e-7)
    assert chosen.summary().loglik.iloc[-1] == pytest.approx(r["loglik"], abs=1e-7)
    assert_same_fit(chosen.fit, fs.coxph(chosen.fit.formula, data[chosen.used]))
