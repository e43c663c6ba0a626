import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy.linalg import expm

import fastsurv as fs
from tests.models.competing import oracle
from tests.support import textbook

CURVES, MODEL = "Surv(start, stop, to) ~ 1", "Surv(start, stop, to) ~ x"
RATES = np.array([[0, 0.8, 0.2], [0.6, 0, 0.5], [0, 0, 0]])
EFFECTS = np.array([[0, 0.5, 0], [-0.3, 0, 0.4], [0, 0, 0]])


def simulate(seed, n=40, grid=None):
    """States 1 and 2 lead to each other and to 3. On a grid, some enter late."""
    rng, rows = np.random.default_rng(seed), []
    for who in range(n):
        x, w, state, end = (
            rng.standard_normal(),
            rng.uniform(0.5, 2),
            int(rng.random() < 0.3),
            rng.uniform(1, 4),
        )
        now = float(rng.integers(3) * bool(grid) * (who % 2))
        while state < 2 and now < end * (grid or 1):
            rates = RATES[state] * np.exp(EFFECTS[state] * x)
            wait, to = rng.exponential(1 / rates.sum()), int(rng.random() < rates[2] / rates.sum())
            stop = now + np.ceil(wait * grid) if grid else min(now + wait, end)
            to = (2 if to else 1 - state) if stop < end * (grid or 1) else -1
            rows.append((who, now, stop, state + 1, to + 1, x, w))
            now, state = stop, to if to >= 0 else 2
    table = pd.DataFrame(rows, columns=["id", "start", "stop", "spent", "to", "x", "w"])
    return table.sample(frac=1, random_state=0, ignore_index=True)


@pytest.mark.parametrize("start_state", [None, 2])
@pytest.mark.parametrize("grid", [3, None])
def test_against_the_definition(grid, start_state):
    data, until = simulate(0, 25, grid), 1.5 * (grid or 1)
    rows = (data[["start", "stop"]].to_numpy().T, data[["spent", "to"]].to_numpy().T - 1)

    def estimate(weight):
        initial = start_state and np.eye(3)[start_state - 1]
        return oracle.aalen_johansen(*rows[0], *rows[1], weight, 3, until, initial)

    options = {"state": "spent", "weights": "w", "start_state": start_state}
    table = fs.state_probabilities(CURVES, data, subject="id", **options).at(until)
    weight = data.w.to_numpy()
    assert_allclose(table.probability, estimate(weight))
    assert_allclose(
        table.se**2, oracle.jackknife_variance(estimate, weight, data.id.to_numpy()), rtol=1e-6
    )


@pytest.mark.parametrize("table", [pl.from_pandas, pa.table, dict])
def test_a_plain_table_of_transitions(table):
    data = simulate(1).groupby("id").filter(lambda rows: rows.spent[rows.start.idxmin()] == 1)
    brief = table(data[["id", "stop", "to", "x"]].reset_index(drop=True))
    full, short = {"subject": "id", "state": "spent"}, {"subject": "id", "initial": 1}
    curves = fs.state_probabilities("Surv(stop, to) ~ 1", brief, **short)
    assert_allclose(curves.summary(), fs.state_probabilities(CURVES, data, **full).summary())
    assert (
        curves.transitions.n_events.tolist()
        == data[data.to > 0].groupby(["spent", "to"]).size().tolist()
    )
    fit = fs.multistate_coxph("Surv(stop, to) ~ .", brief, **short)
    assert_allclose(fit.cox.cov, fs.multistate_coxph(MODEL, data, **full).cox.cov)
    assert (fit.n, fit.n_events) == (len(data), sum(data.to > 0))


def test_predictions_multiply_out_the_hazards():
    data = simulate(2, 80, grid=2).assign(g=lambda d: d.id % 2)
    fit = fs.multistate_coxph(MODEL + " + strata(g)", data, subject="id", state="spent")
    new, expected = {"x": [2.5], "g": [1]}, np.eye(3)[1]
    for time in (2, 3, 4):
        rates = np.zeros((3, 3))
        for a, b, _ in fit.transitions.to_numpy():
            row = new | {"transition": [f"{a} -> {b}"]}
            rates[a - 1, b - 1] = fit.cox.predict_survival(
                row, time, given=time - 1
            ).cumulative_hazard.item()
        expected = expected @ expm(rates - np.diag(rates.sum(axis=1)))
    predicted = fit.predict_states(new, 4, start_state=2, start_time=1)
    assert_allclose(predicted.probability[0, 0], expected, rtol=1e-12)
    assert len(fit.predict_states(new).plot(stacked=True).collections) == 3
    pyplot.close("all")


def test_the_truth_is_recovered_with_honest_errors():
    rates, z = RATES * np.exp(EFFECTS), []
    truth = expm(rates - np.diag(rates.sum(axis=1)))[0]
    for seed in range(100):
        fit = fs.multistate_coxph(MODEL, simulate(seed, 200), subject="id", state="spent")
        at = fit.predict_states({"x": 1}, 1)
        z.append((at.probability[0, 0] - truth) / at.se[0, 0])
    assert_allclose(np.mean(z, axis=0), 0, atol=0.3)
    assert_allclose(np.std(z, axis=0), 1, atol=0.21)


def test_faults_are_named():
    rows = [
        *(("fine", 0, 2, "well", "ill"), ("fine", 2, 3, "ill", "dead")),
        *(("overlap", 0, 3, "well", "ill"), ("overlap", 2, 4, "ill", "censored")),
        *(("instant", 0, 2, "well", "ill"), ("instant", 2, 2, "ill", "dead")),
        *(("impossible", 0, 2, "well", "dead"), ("impossible", 2, 3, "dead", "ill")),
        *(("mismatch", 0, 2, "well", "ill"), ("mismatch", 2, 3, "well", "dead")),
        *(("jump", 0, 2, "well", "censored"), ("jump", 3, 4, "ill", "dead")),
        *(("gap", 0, 2, "well", "censored"), ("gap", 3, 4, "well", "dead")),
    ]
    data = pd.DataFrame(rows, columns=["id", "start", "stop", "spent", "to"])
    allowed = [("well", "ill"), ("well", "dead"), ("ill", "dead"), ("ill", "unseen")]
    options = {"subject": "id", "state": "spent", "transitions": allowed}
    data["to"] = data.to.astype("category")
    found = fs.check_transitions("Surv(start, stop, to)", data, **options).sort_values("position")
    assert found.subject.tolist() == found.problem.tolist() == data.id[3::2].tolist()
    assert found.position.tolist() == list(range(3, 14, 2))
    assert fs.check_transitions("Surv(start, stop, to)", data[:2], **options).empty
    for problem in data.id[3:10:2]:
        with pytest.raises(fs.DataError, match=f"id '{problem}', row 4 .* are '{problem}'\\."):
            fs.multistate_coxph(CURVES, data[data.id.isin(["fine", problem])], **options)
    with pytest.warns(fs.DataWarning, match="gap is not counted, as in id 'jump'"):
        fs.state_probabilities(CURVES, data[10:], **options)
    with pytest.raises(fs.DataError, match="'stop' has 1 missing value: nan in row 2"):
        fs.state_probabilities(CURVES, data[:2].assign(stop=[2, None]), **options)


def test_missing_and_bad_covariates_are_reported_by_input_row():
    data = simulate(3)
    data.loc[4, "x"] = np.nan
    fit = fs.multistate_coxph(MODEL, data, subject="id", state="spent")
    assert "Dropped 1 row with a missing value (x: 1)" in str(fit)
    data.loc[4, "x"] = np.inf
    with pytest.raises(fs.DataError, match=r"row 5 \(position 4\)"):
        fs.multistate_coxph(MODEL, data, subject="id", state="spent")
    with pytest.raises(fs.OptionError, match="shared names 'w', but the terms are 'x'"):
        fs.multistate_coxph(MODEL, data, subject="id", state="spent", shared="w")


def test_bone_marrow_transplants():
    data, expected = textbook("ex13.4")
    recovers = (data.pcens == 1) & (data.ptime < data.rdtime)
    rows = pd.concat(
        [
            data[recovers].assign(time=data.ptime, to=2),
            data.assign(time=data.rdtime, to=3 * data.rdcens),
        ]
    )
    formula = "Surv(time, to) ~ C(leukaemia, ref='AML') + C(age, ref='<=20') + tcell"
    fit = fs.multistate_coxph(
        formula, rows, subject="id", initial=1, shared="tcell", ties="breslow"
    )
    assert fit.transitions.n_events.tolist() == expected["transition_counts"]
    table = fit.summary()
    table = pd.concat(
        [table.filter(like=move, axis=0) for move in ("1 -> 2", "1 -> 3", "2 -> 3", "tcell")]
    )
    wanted = [expected[name] for name in ("hazard_ratio", "lower95", "upper95")]
    assert_allclose(table[["hazard_ratio", "hr_lower", "hr_upper"]].T, wanted, rtol=1e-6)


def test_a_file_and_a_row_with_no_length(tmp_path):
    data = simulate(4)
    fit = fs.multistate_coxph(MODEL, data, subject="id", state="spent")
    empty = data[data.to == 0][:1].assign(start=lambda d: d.stop)
    pd.concat([data, empty]).to_parquet(tmp_path / "data.parquet")
    options = {"data": tmp_path / "data.parquet", "subject": "id", "state": "spent"}
    padded = fs.multistate_coxph(MODEL, **options)
    assert_allclose(padded.cox.cov, fit.cox.cov)
    assert padded.n_dropped == fs.state_probabilities(CURVES, **options).n_dropped == 1
