"""Collett's chapter 3 on choosing a model. The book uses Breslow ties."""

import numpy as np
import pytest

import fastsurv as fs
from tests.support import textbook

MYELOMA = "Surv(time, status) ~ . - patient"


def test_ex3_4():
    data, expected = textbook("ex3.4")
    table = fs.coxph("Surv(time, status) ~ C(age) * nephrectomy", data, ties="breslow").anova()
    np.testing.assert_allclose(-2 * table.loglik, np.take(expected["m2loglik"], [0, 1, 3, 4]))
    dropped = fs.coxph("Surv(time, status) ~ C(age) + nephrectomy", data, ties="breslow").drop1()
    np.testing.assert_allclose([table.pvalue.iloc[-1], *dropped.pvalue[1:]], expected["p"], 1e-6)


def test_printed_steps_of_the_strategy(myeloma):
    """Example 3.5 and table 3.9: bun, hb and protein pass the screen, and protein then goes."""
    options = {"direction": "collett", "ties": "breslow"}
    chosen = fs.stepwise(MYELOMA, myeloma, p_enter=0.1, **options)
    assert chosen.fit.formula == "Surv(time, status) ~ bun + hb"
    assert (-2 * chosen.summary().loglik).round(3).tolist() == [215.94, 207.453, 211.068, 202.938]
    steps = fs.stepwise(MYELOMA, myeloma, **options).summary()
    assert steps.action.tolist() == ["start", "screen", "screen", "combine", "add"]
    assert (steps.term.iloc[-1], round(-2 * steps.loglik.iloc[-1], 3)) == ("protein", 200.503)


def test_ex3_5():
    data, expected = textbook("ex3.5")
    chosen = fs.stepwise(MYELOMA, data, direction="collett", p_enter=0.16, ties="breslow")
    screened = chosen.summary().query("action == 'screen'")
    np.testing.assert_allclose(screened.pvalue, expected["p_single"], rtol=1e-6)
    np.testing.assert_allclose(chosen.fit.drop1().statistic[1:], expected["lr_drop"], rtol=1e-6)


@pytest.mark.parametrize("direction", ["forward", "backward"])
@pytest.mark.parametrize("criterion", ["aic", "bic"])
def test_ex3_6a(criterion, direction):
    data, expected = textbook("ex3.6a")
    formula = "Surv(time, status) ~ age + shb + size + index"
    fit = fs.stepwise(formula, data, criterion=criterion, direction=direction, ties="breslow").fit
    assert fit.names == ["size", "index"]
    assert getattr(fit, criterion) == pytest.approx(min(expected[criterion]), abs=1e-6)


def test_ex3_6c():
    data, expected = textbook("ex3.6c")
    with pytest.warns(fs.InfiniteCoefficientWarning):
        fit = fs.coxph("Surv(time, status) ~ (index + size) * C(treatment)", data, ties="breslow")
    limit = expected["m2loglik_with_treat_index"]
    assert -2 * fit.anova().loglik["index:C(treatment)"] == pytest.approx(limit, abs=1e-6)
    assert -2 * fit.drop1().loglik["size:C(treatment)"] == pytest.approx(limit, abs=1e-6)


def test_ex3_9():
    data, expected = textbook("ex3.9")
    options = {"terms": "hb", "repeated_powers": False, "ties": "breslow"}
    found = fs.fractional_polynomials("Surv(time, status) ~ bun + hb", data, **options)
    table = found.candidates().sort_values("powers")
    for degree in (1, 2):
        deviances = -2 * table.loglik[table.powers.map(len) == degree]
        np.testing.assert_allclose(deviances, expected[f"m2loglik_fp{degree}"], rtol=1e-9)
    assert found.powers == {"hb": (1.0,)}
