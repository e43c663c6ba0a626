import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import fastsurv as fs
from tests.models.censoring.test_weights import simulate
from tests.support import textbook

MODEL = "Surv(time, status) ~ z + x"


def test_waiting_for_a_liver():
    data, expected = textbook("ex14.1")
    found = fs.censoring_sensitivity(
        "Surv(time, status) ~ age + gender + bmi + ukeld", data, phi=0.3
    )

    def percent(score):
        return 100 * found.at(score).median_reduction[0]

    ours = [found.censoring_score.mean(), brentq(percent, -8, -5), percent(-5.5)]
    assert_allclose(ours, list(expected.values()), rtol=1e-7)


def test_against_the_formula():
    data = simulate(0, 200)
    found = fs.censoring_sensitivity(MODEL, data, censoring="Surv(time, withdrew) ~ arm", phi=0.2)
    event, lost = fs.aft(MODEL, data), fs.aft("Surv(time, withdrew) ~ arm", data)
    risk, score = (-fit.predict() / fit.scale for fit in (event, lost))
    assert_allclose([found.risk_score, found.censoring_score], [risk, score], rtol=1e-6)
    assert found.correlation == pytest.approx(np.corrcoef(risk, score)[0, 1])

    t, shape = data.time.to_numpy(), 1 / event.scale
    terms = np.exp(score[:3, None]) * t ** (1 / lost.scale) - data.withdrew.to_numpy()
    shift = 0.2 * terms @ t**shape / np.sum(t**shape)
    assert_allclose(found.at(score[:3])["shift"], shift, rtol=1e-6)
    hazard = np.exp(risk[:3, None] + np.outer(shift, [0, 1])).ravel()
    survival = found.predict_survival(data[:3], [2, 1])
    assert survival.phi.tolist() == [0, 0, 0.2, 0.2] * 3
    assert_allclose(survival.survival, np.exp(-np.outer(hazard, [2**shape, 1])).ravel(), rtol=1e-6)
    medians = found.predict_quantile(data[:3]).time.to_numpy()
    assert_allclose(medians, (np.log(2) / hazard) ** (1 / shape), rtol=1e-6)
    assert_allclose(
        found.at(score[:3]).median_reduction, 1 - medians[1::2] / medians[::2], rtol=1e-6
    )


def test_units_frequencies_and_missing_values():
    data = simulate(1, 100).assign(f=lambda d: 1 + d.id % 3)
    repeated = fs.censoring_sensitivity(MODEL, data.loc[data.index.repeat(data.f)])
    extra = data[:2].assign(x=[np.nan, 0], time=[1, np.nan])
    changed = pd.concat([extra, data]).assign(time=lambda d: d.time * 1e9, x=lambda d: d.x + 2000)
    changed["status"] = np.where(changed.status, "Yes", "no")
    counted = fs.censoring_sensitivity(MODEL, changed, frequency="f")
    assert_allclose(counted.summary().median_reduction, repeated.summary().median_reduction, 1e-6)
    assert counted.correlation == pytest.approx(repeated.correlation)
    assert (counted.n, counted.n_dropped) == (repeated.n, 2)
    assert np.flatnonzero(np.isnan(counted.censoring_score)).tolist() == [0, 1]


def test_the_report_and_plots():
    data = simulate(2)
    found = fs.censoring_sensitivity(MODEL, data)
    assert f"censored = {sum(~data.status)}" in str(found)
    ends = found.summary().median_reduction.to_numpy()[[5, 9]]
    assert_allclose(found.plot().lines[2].get_ydata()[[0, -1]], 100 * ends)
    assert_allclose(found.plot_scores().lines[0].get_ydata(), found.risk_score)
    pyplot.close("all")
    assert np.isnan(fs.censoring_sensitivity("Surv(time, status) ~ 1", data).correlation)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (MODEL, {"phi": 2}, "between -1 and 1"),
        (MODEL, {"censoring": "strata(z)"}, "Leave out strata"),
        ("Surv(time / 2, time, status) ~ z", {}, "no form for delayed entry"),
    ],
)
def test_bad_input(formula, options, message):
    with pytest.raises(fs.FastsurvError, match=message):
        fs.censoring_sensitivity(formula, simulate(3), **options)


@pytest.mark.parametrize("censoring", [None, "Surv(time, withdrew)"])
def test_the_two_extremes(censoring):
    data = simulate(4, grid=3)
    lost = data.withdrew if censoring else ~data.status
    table = fs.censoring_extremes(MODEL, data, censoring=censoring, ties="breslow")
    changed = {
        "independent": data,
        "high risk": data.assign(status=data.status | lost),
        "low risk": data.assign(time=data.time.where(~lost, 999)),
    }
    for name, rows in changed.items():
        assert_allclose(table.loc[name], fs.coxph(MODEL, rows, ties="breslow").summary())
    if censoring is None:
        rows = fs.split_follow_up("Surv(time, status)", data, [1, 3], origin=-1)
        formula = "Surv(start, time, status) ~ z + x"
        assert_allclose(fs.censoring_extremes(formula, rows, subject="id", ties="breslow"), table)
