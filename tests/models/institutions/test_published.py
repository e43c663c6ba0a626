"""Collett's section 11.4, and R's coxph, glm and poisson.test on the lung data."""

import json

import numpy as np
import pytest

import fastsurv as fs
from tests.support import FIXTURES, r_dataset, textbook


def close(found, expected, tolerance=1e-7):
    np.testing.assert_allclose(found, expected, rtol=tolerance)


def centres(name):
    data, expected = textbook(name)
    formula = "Surv(tsurv, tcens) ~ dage + dtype + rage + diab + cit"
    found = fs.compare_institutions(formula, data, group="centre", time=365, ties="breslow")
    return found, expected


def test_rates_from_survival():
    found, expected = centres("ex11.3")
    close(found.cox.coef, expected["beta"])
    close(found.overall_rate, expected["overall_failure_rate"])
    assert list(found.summary().n) == expected["n"]
    keys = "unadjusted_survival", "adjusted_survival", "rafr"
    close(found.survival().T, [expected[key] for key in keys])


def test_rates_from_counts():
    found, expected = centres("ex11.4")
    table = found.summary()[["observed", "expected", "rate"]]
    close(table.T, [expected[key] for key in ("observed", "expected", "rafr")])


def test_poisson_limits():
    found, expected = centres("ex11.5")
    for interval, key in (("exact", "exact"), ("log", "approx")):
        table = found.summary(interval=interval)
        close(table.lower, expected[f"{key}_lower"])
        close(table.upper, expected[f"{key}_upper"])
        counts = table[["lower", "upper"]].mul(table.expected / found.overall_rate, axis=0)
        close(counts.loc[1], expected[f"count23_{key}"])
        if interval == "exact":
            close(counts.loc[6], expected["count9_exact"])


def effects_of(expected):
    return [expected[key] for key in ("c", "se", "rafr", "lower95", "upper95")]


def test_fixed_effects():
    found, expected = centres("ex11.6")
    table = found.summary(interval="log")[["effect", "se", "rate", "lower", "upper"]]
    close(table.T, effects_of(expected))


def test_random_effects():
    found, expected = centres("ex11.7")
    fit = found.random_effects(integration="laplace")
    keys = "alpha", "variance", "se_variance"
    close([fit.mean, fit.variance, fit.variance_se], [expected[key] for key in keys], 1e-5)
    close(fit.summary().T, effects_of(expected), 1e-5)
    assert found.random_effects().variance == pytest.approx(0.05384, abs=5e-6)


def test_against_r():
    expected = json.loads((FIXTURES / "r_frailty.json").read_text())["institutions"]
    formula = "Surv(time, status == 2) ~ age + `ph.ecog` + strata(sex)"
    data = r_dataset("cancer")
    found = fs.compare_institutions(formula, data, group="inst", time=365, ties="breslow")
    table = found.summary()
    for name in ("observed", "expected", "effect", "se"):
        close(table[name], expected[name])
    close(table[["lower", "upper"]], expected["limits"])
    close([found.overall_rate, found.test().statistic], [expected["overall"], expected["deviance"]])
