import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastsurv as fs
from tests.models.competing.data import NEW, TIMES, by_time, illness_death, recorded

MODEL = "Surv(start, stop, to) ~ age + male"


@pytest.mark.parametrize("case", ["plain", "weighted", "late"])
def test_state_probabilities(case):
    data, options, times = illness_death(), {"weights": "w" if case == "weighted" else None}, TIMES
    if case == "late":
        data = data[data.stop > 60].assign(start=lambda rows: rows.start.clip(60))
        options, times = {"state": "spent"}, TIMES[2:]
    formula = f"Surv(start, stop, to) ~ {'sex' if case == 'plain' else 1}"
    curves, expected = (
        fs.state_probabilities(formula, data, subject="id", **options),
        recorded("states")[case],
    )
    assert curves.states == ["entry", "pcm", "death"]
    assert_allclose(by_time(curves.at(times), "probability", 3), expected["value"], atol=1e-12)
    assert_allclose(by_time(curves.at(times), "se", 3), expected["se"], atol=1e-9)


def test_a_cox_model_for_each_transition():
    fit, expected = fs.multistate_coxph(MODEL, illness_death(), subject="id"), recorded("states")
    moves = ("entry -> pcm", "entry -> death", "pcm -> death")
    names = [f"{term}:strata(transition)[{move}]" for move in moves for term in ("age", "male")]
    assert_allclose(fit.summary().coef[names], list(expected["coef"].values()), rtol=1e-6)
    assert_allclose(fit.summary().se[names], expected["se"], rtol=1e-6)
    assert fit.cox.loglik == pytest.approx(expected["loglik"], rel=1e-10)
    common = fs.multistate_coxph(MODEL, illness_death(), subject="id", shared="male")
    assert common.cox.loglik == pytest.approx(expected["common_loglik"], rel=1e-10)


def test_predicted_states():
    fit = fs.multistate_coxph(MODEL, illness_death(), subject="id", ties="breslow")
    expected = np.array(recorded("states")["predicted"])
    assert_allclose(fit.predict_states(NEW, TIMES).probability, expected, atol=1e-7)
