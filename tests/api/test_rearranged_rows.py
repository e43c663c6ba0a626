"""Analyses that cut or copy the user's rows must answer for the rows as they were given."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastsurv as fs
from tests.models.competing.data import illness_death, simulate

DATA = simulate(5, 150, None).assign(id=range(150), status=lambda d: d.cause % 2, entry=0.0)
ANALYSES = {
    "states": lambda terms, d: fs.multistate_coxph(f"Surv(time, cause) ~ {terms}", d, subject="id"),
    "weighted": lambda terms, d: fs.ipcw_coxph(f"Surv(time, status) ~ {terms}", d, censoring="b"),
    "marginal": lambda terms, d: fs.marginal_coxph(
        {"a": "Surv(time, cause == 1)", "b": "Surv(time, cause == 2)"}, terms, d
    ),
}


@pytest.mark.parametrize("run", ANALYSES.values(), ids=ANALYSES)
def test_means_and_knots_come_from_the_input_rows(run):
    scaled = DATA.assign(z=(DATA.x - DATA.x.mean()) / DATA.x.std())
    assert_allclose(run("scale(x)", DATA).coef, run("z", scaled).coef, rtol=1e-7)
    knots = np.quantile(DATA.x, [1 / 3, 2 / 3]).tolist()
    given = run(f"ns(x, knots={knots})", DATA)
    assert_allclose(run("ns(x, df=3)", DATA).coef, given.coef, rtol=1e-6)


def test_rows_that_risk_more_transitions_count_once():
    data, response = illness_death(), "Surv(start, stop, to) ~ "
    scaled = data.assign(z=(data.age - data.age.mean()) / data.age.std())
    fits = [fs.multistate_coxph(response + z, scaled, subject="id") for z in ("scale(age)", "z")]
    assert_allclose(fits[0].coef, fits[1].coef, rtol=1e-7)


@pytest.mark.parametrize("run", ANALYSES.values(), ids=ANALYSES)
def test_odd_names_and_text_survive_in_a_formula(run):
    data = DATA.assign(TRUE=DATA.x, path=np.array(["a\\b", "c"])[DATA.b])
    odd = run("I(`TRUE` * 2) + I(path == 'a\\b')", data)
    assert_allclose(odd.coef, run("I(x * 2) + I(b == 0)", data).coef)


@pytest.mark.parametrize("dist", [None, "weibull"])
@pytest.mark.parametrize("cuts", [None, 3, [0.2, 0.6]])
def test_splitting_a_row_changes_no_censoring_weight(dist, cuts):
    middle = DATA.time * np.random.default_rng(0).uniform(0.1, 0.9, len(DATA))
    split = pd.concat([DATA.assign(time=middle, status=0), DATA.assign(entry=middle)])
    options = {"censoring": "x", "dist": dist, "cuts": cuts}
    whole = fs.ipcw_coxph("Surv(time, status) ~ b", DATA, **options)
    parts = fs.ipcw_coxph("Surv(entry, time, status) ~ b", split, subject="id", **options)
    assert_allclose([parts.coef, parts.se], [whole.coef, whole.se], rtol=1e-6)


def test_copies_of_a_subject_are_refused():
    with pytest.raises(fs.OptionError, match="different subjects"):
        fs.recurrent_coxph("Surv(time, status) ~ x", DATA, subject="id", frequency="f")


def test_dropped_rows_keep_their_reasons():
    data = DATA.assign(x=DATA.x.where(DATA.id >= 3), w=1.0 * (DATA.id < 146))
    report = str(fs.multistate_coxph("Surv(time, cause) ~ x", data, subject="id", weights="w"))
    assert "Dropped 3 rows with a missing value (x: 3)\nDropped 4 rows with zero weight" in report


def test_a_state_cannot_also_mean_censoring():
    data = {"id": [1, 1, 2, 2, 3], "time": [1, 2, 1, 3, 4], "to": [1, 0, 1, 0, 1]}
    options = {"subject": "id", "initial": 0, "transitions": [(0, 1), (1, 0)]}
    with pytest.raises(fs.OptionError, match="read as censoring"):
        fs.state_probabilities("Surv(time, to) ~ 1", data, **options)
    curves = fs.state_probabilities("Surv(time, to) ~ 1", data, censored=[], **options)
    assert_allclose(curves.at(3).probability, [1, 0])


def test_too_many_states_for_the_memory(monkeypatch):
    monkeypatch.setattr("fastsurv._models.curves.occupancy.available_memory", lambda: 10**8)
    data = {"id": range(2000), "time": np.arange(1, 2001), "to": np.arange(2000) % 40}
    with pytest.raises(fs.DataError, match=r"40 states.*Round the times"):
        fs.state_probabilities("Surv(time, to) ~ 1", data, subject="id")
