"""Collett's chapter 12."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.stats import chi2

import fastsurv as fs
from tests.support import textbook

LIVER = "Surv(time, cof) ~ age + I(gender == 1) + C(disease, ref=3)"
MICE = "Surv(time, causeofdeath) ~ I(environment - 1)"
RATIOS = ["hazard_ratio", "hr_lower", "hr_upper"]


def test_kaplan_meier_for_each_cause():
    data, expected = textbook("ex12.2")
    for cause, name in enumerate(["km_rejection", "km_thrombosis"], 1):
        table = fs.kaplan_meier(f"Surv(time, cause == {cause}) ~ 1", data).summary()
        assert_allclose(table.survival[table.n_event > 0], expected[name])


def test_incidence():
    data, expected = textbook("ex12.3")
    table = fs.cumulative_incidence("Surv(time, cause) ~ 1", data).summary()
    assert_allclose(table.incidence, expected["cif_rejection"] + expected["cif_thrombosis"])
    assert_allclose(table.n_risk, expected["n_risk"] * 2)
    data, expected = textbook("ex12.4")
    curves = fs.cumulative_incidence("Surv(time, cof) ~ 1", data)
    assert (curves.n, curves.n_events) == (expected["n"], expected["failures"])
    assert_allclose(curves.at(4383).incidence, expected["cif_12_years"])


@pytest.mark.parametrize("case", ["ex12.5", "ex12.6"])
def test_liver_transplants(case):
    data, expected = textbook(case)
    if case == "ex12.5":
        fits = fs.cause_specific(LIVER, data, ties="breslow").fits.values()
    else:
        fits = [fs.fine_gray(LIVER, data[data.time > 0], cause=k) for k in (1, 2, 3, 4)]
    for fit, name in zip(fits, ["rejection", "thrombosis", "recurrent", "other"], strict=True):
        wanted = [expected[f"{name}_{part}"] for part in ("hr", "lower95", "upper95")]
        # crr stops once the score is under 1e-6 of the log-likelihood.
        assert_allclose(fit.summary()[RATIOS].T, wanted, rtol=1e-6 if case == "ex12.5" else 2e-4)


def test_mice():
    data, expected = textbook("ex12.7a")
    table = fs.cause_specific(MICE, data, ties="breslow").summary()
    assert_allclose(table[RATIOS].T, list(expected.values())[:3], rtol=1e-6)
    fits = [fs.fine_gray(MICE, data, cause=k) for k in (1, 2, 3)]
    table = np.vstack([fit.summary()[[*RATIOS, "pvalue"]] for fit in fits])
    assert_allclose(table.T, list(textbook("ex12.7b")[1].values()), rtol=2e-4)

    expected = textbook("ex12.7c")[1]
    timed = [fs.fine_gray(MICE + " * log(time())", data, cause=k) for k in (1, 2, 3)]
    pvalues = [chi2.sf(2 * (a.loglik - b.loglik), 1) for a, b in zip(timed, fits, strict=True)]
    assert_allclose(pvalues[:2], [expected["p_lymphoma"], expected["p_sarcoma"]], rtol=1e-6)

    def excess(day):
        return timed[2].contrast([1, np.log(day)]).pvalue - 0.05

    crossings = [brentq(excess, 100, 500), brentq(excess, 500, 900)]
    assert_allclose(crossings, expected["band_crossing_days"], rtol=2e-4)
