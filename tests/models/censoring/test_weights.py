import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import fastsurv as fs
from tests.models.competing.data import recorded
from tests.support import assert_same_fit, r_dataset, textbook

RESPONSE = "Surv(time, status)"


def simulate(seed, n=60, grid=None):
    """z raises the hazards of both failure and withdrawal. On a grid, failure is seen first."""
    rng = np.random.default_rng(seed)
    z, arm = rng.integers(2, size=(2, n))
    rates = np.array([0.3 * np.exp(1.6 * z), 0.2 * np.exp(2 * z * arm), np.full(n, 0.1)])
    times = rng.exponential(1 / rates)
    times = times if grid is None else np.floor(times * grid)
    kind = times.argmin(axis=0)
    outcome = {"time": times.min(axis=0), "status": kind == 0, "withdrew": kind == 1}
    return pd.DataFrame({"id": range(n), **outcome, "z": z, "arm": arm, "x": rng.normal(size=n)})


def uncensored(rows, lost, pieces, columns):
    """Each piece's chance, from Efron's steps at earlier censoring times; and Kaplan-Meier's."""
    rows = rows.assign(lost=lost, end=rows.time - 1e-7 * rows.status)
    fit = fs.coxph(f"Surv(start, end, lost) ~ {' + '.join(columns)}", rows)
    risk, hazard, plain = np.exp(rows[columns] @ fit.coef), np.zeros(len(pieces)), 1.0
    for t in np.unique(rows.time[lost]):
        at_risk, leaving = (rows.start < t) & (rows.end >= t), lost & (rows.time == t)
        shares = np.arange(leaving.sum()) / leaving.sum()
        step = np.sum(1 / (risk[at_risk].sum() - shares * risk[leaving].sum()))
        own = pieces.id.map((risk * at_risk).groupby(rows.id).sum())
        hazard += step * own * (pieces.stop > t)
        plain *= np.where(pieces.stop > t, 1 - leaving.sum() / at_risk.sum(), 1)
    return np.exp(-hazard), plain


@pytest.mark.parametrize("grid", [2, None])
@pytest.mark.parametrize("only_withdrawals", [False, True])
def test_against_the_definition(grid, only_withdrawals):
    data = simulate(0, grid=grid)
    terms = "Surv(time, withdrew) ~ " * only_withdrawals + "z + x"
    pieces = fs.censoring_weights(RESPONSE, data, censoring=terms)
    lost = data.withdrew if only_withdrawals else ~data.status
    own, plain = uncensored(data.assign(start=-1), lost, pieces, ["z", "x"])
    assert_allclose(pieces.uncensored, own, rtol=1e-7)
    assert_allclose(pieces.weight, plain / own, rtol=1e-7)
    assert pieces.groupby("id").event.sum().tolist() == data.status.tolist()
    for t in data.time[data.status]:
        assert sorted(pieces.id[pieces.stop == t]) == data.id[data.time >= t].tolist()
    raw = fs.censoring_weights(RESPONSE, data, censoring=terms, stabilize=False, max_weight=1.5)
    assert_allclose(raw.weight, np.minimum(1 / own, 1.5), rtol=1e-7)


def test_covariates_that_change_and_late_entry():
    data = simulate(1, 80, grid=4).query("time > 0").assign(start=lambda d: d.time * d.arm // 4)
    rows = fs.split_follow_up("Surv(start, time, status)", data, [2, 5])
    rows = rows.assign(x=rows.x * rows.episode).sample(frac=1, random_state=0)
    options = {"censoring": "z + x", "subject": "id", "stabilize": False}
    pieces = fs.censoring_weights("Surv(start, time, status)", rows, **options)
    lost = ~rows.status & (rows.time == rows.groupby("id").time.transform("max"))
    assert_allclose(pieces.uncensored, uncensored(rows, lost, pieces, ["z", "x"])[0], rtol=1e-7)

    # A last row with no length changes nothing.
    padded = pd.concat([rows, rows[lost].assign(start=rows.time[lost])])
    fit = fs.ipcw_coxph("Surv(start, time, status) ~ arm", padded, **options)
    by_hand = fs.coxph("Surv(start, stop, event) ~ arm", pieces, weights="weight", cluster="id")
    assert_same_fit(fit, by_hand)

    pieces = fs.censoring_weights("Surv(start, time, status)", rows, dist="exponential", **options)
    model = fs.parametric_ph(
        "Surv(start, time, lost) ~ z + x", rows.assign(lost=lost), dist="exponential"
    )
    met = np.exp(model.all_coef[0] + model.predict(pieces)) * (pieces.stop - pieces.start)
    assert_allclose(pieces.weight, np.exp(met.groupby(pieces.id).cumsum()), rtol=1e-7)


@pytest.mark.parametrize("dist", [None, "weibull"])
def test_against_r(dist):
    data = r_dataset("pbc").assign(time=lambda d: d.time + d.id / 1000)
    options = {"censoring": "age + log(bili)", "dist": dist, "stabilize": False}
    expected = recorded("censoring")[dist or "cox"]
    fit = fs.ipcw_coxph("Surv(time, status == 2) ~ age + albumin", data, **options)
    assert_allclose([fit.coef, fit.se], [expected["coef"], expected["se"]], rtol=1e-6)
    curve = fs.ipcw_kaplan_meier("Surv(time, status == 2) ~ 1", data, **options).at([1000, 3000])
    assert_allclose([curve.survival, curve.se], expected["curve"], rtol=1e-6)


@pytest.mark.parametrize(
    ("grid", "options"), [(None, {"cuts": 25}), (None, {"cuts": 25, "dist": "weibull"}), (4, {})]
)
def test_the_truth_is_recovered(grid, options):
    data, time = simulate(2, 20_000, grid).assign(k=lambda d: d.z * d.arm), 1.0 * (grid or 1)
    if grid:
        data, time = data.assign(time=data.time.clip(0, 9), status=data.status & (data.time < 9)), 3
    truth = np.mean(np.exp(-0.3 * np.exp([0, 1.6])))
    formula = f"{RESPONSE} ~ arm"
    naive = fs.kaplan_meier(formula, data).at(time)
    terms = "strata(k)" if grid else "k"
    weighted = fs.ipcw_kaplan_meier(formula, data, censoring=terms, **options).at(time)
    assert naive.survival[1] - truth > 8 * naive.se[1]
    assert np.all(np.abs(weighted.survival - truth) < 2.5 * weighted.se)
    assert fs.coxph(formula, data).summary().z.iloc[0] < -8
    assert abs(fs.ipcw_coxph(formula, data, censoring=terms, **options).summary().z.iloc[0]) < 2.5


@pytest.mark.parametrize("table", [pl.from_pandas, pa.table, dict])
def test_tables_order_and_missing_values(table):
    data = simulate(3, grid=3)
    plain = fs.ipcw_coxph(f"{RESPONSE} ~ arm", data, censoring="x")
    extra = data[:2].assign(x=[np.nan, 1], time=[1, np.nan])
    mixed = pd.concat([data, extra]).sample(frac=1, random_state=0, ignore_index=True)
    mixed = mixed.rename(columns={"arm": "weight"}).assign(time=mixed.time / 10)
    fit = fs.ipcw_coxph(f"{RESPONSE} ~ weight", table(mixed), censoring="x")
    assert_same_fit(fit, plain)
    assert "stop: 1," in str(fit)


def test_one_subject_with_most_of_the_weight():
    data = simulate(4, 400)
    data["x"] = (data.time < 0.5) & ~data.status
    data.loc[0, ["time", "x"]] = 4.0, True
    with pytest.warns(fs.InferenceWarning, match=r"row 1 \(position 0\) has \d+% of the weight"):
        fs.censoring_weights(RESPONSE, data, censoring="x", dist="exponential")


@pytest.mark.parametrize(
    ("response", "options", "error", "message"),
    [
        (RESPONSE, {"censoring": "nothing"}, fs.FormulaError, "'nothing'"),
        (RESPONSE, {"censoring": 3}, fs.FormulaError, "terms must be text"),
        (RESPONSE, {"censoring": "Surv(x, withdrew) ~ z"}, fs.OptionError, "the same times"),
        (RESPONSE, {"censoring": "Surv(time, arm) ~ z"}, fs.DataError, "but has an event"),
        (RESPONSE, {"censoring": "z:log(time() + 1)"}, fs.FormulaError, r"time\(\)"),
        (RESPONSE, {"dist": "piecewise"}, fs.OptionError, "cannot be piecewise"),
        (RESPONSE, {"max_weight": 0}, fs.OptionError, "max_weight"),
        (RESPONSE, {"cuts": 0}, fs.OptionError, "cuts"),
        (RESPONSE, {"weights": "z"}, fs.OptionError, "cannot be combined"),
        ("Surv(time, time > 0)", {}, fs.DataError, "No row is censored"),
        ("Surv(time / 2, time, status)", {}, fs.OptionError, "subject must say"),
        ("Surv(time, time, status)", {"subject": "id"}, fs.DataError, "no time at risk: id"),
    ],
)
def test_bad_input(response, options, error, message):
    with pytest.raises(error, match=message):
        fs.ipcw_coxph(f"{response} ~ arm", simulate(5), **{"censoring": "z"} | options)


def test_too_many_pieces_and_a_warning_from_the_censoring_model():
    with pytest.raises(fs.OptionError, match=r"as with cuts=\d+"):
        fs.ipcw_coxph(f"{RESPONSE} ~ arm", simulate(6, 15_000), censoring="z")
    with pytest.warns(fs.CollinearityWarning, match="In the censoring model: "):
        fs.ipcw_coxph(f"{RESPONSE} ~ arm", simulate(6), censoring="z + I(2 * z)")


TERMS = "age + gender + bmi + ukeld"
BOOK = {"censoring": TERMS, "dist": "weibull", "stabilize": False}


def test_waiting_for_a_liver():
    data, expected = textbook("ex14.3a")
    fit = fs.aft(f"Surv(time, status == 0) ~ {TERMS}", data)
    assert_allclose(fit.coef, [expected["intercept"], *expected["alpha"]], rtol=1e-6)
    assert_allclose(fit.se, [expected["se_intercept"], *expected["se_alpha"]], rtol=1e-6)
    assert_allclose(fit.parameters().iloc[0, :2], [expected["scale"], expected["se_scale"]], 1e-6)

    pieces = fs.censoring_weights(RESPONSE, data, **BOOK)
    found = pieces[pieces.patient <= 10][["patient", "stop", "uncensored", "weight"]]
    assert_allclose(found.T, list(textbook("ex14.3b")[1].values()), rtol=1e-8)

    expected, survival = textbook("ex14.3c")[1], textbook("ex14.3d")[1]
    new = {"age": 50, "gender": 0, "bmi": 25, "ukeld": 60}
    for name, weights in {"weighted": "weight", "unweighted": None}.items():
        formula = f"Surv(start, stop, event) ~ {TERMS}"
        fit = fs.coxph(formula, pieces, weights=weights, robust=True, ties="breslow")
        assert_allclose(
            [fit.coef, fit.se], [expected[f"beta_{name}"], expected[f"se_{name}"]], 1e-6
        )
        percent = 100 * fit.predict_survival(new, 183).survival
        assert_allclose(percent, survival[f"survival_percent_{name}"], rtol=1e-7)

    fit = fs.ipcw_coxph(f"{RESPONSE} ~ {TERMS}", data, ties="breslow", **BOOK)
    assert_allclose(fit.coef, expected["beta_weighted"], rtol=1e-6)
    # The errors by patient are in the case's note, to four places.
    assert_allclose(fit.se, [0.0225, 0.6986, 0.0589, 0.0422], atol=5e-5)


def test_three_weights():
    """Collett's Example 14.2: 6 of 100 leave before day 18, 12 more before 55 and 7 before 73."""
    gone = np.repeat([10, 30, 60, 99], [600, 1200, 700, 7500])
    data = {"time": np.append(gone, [18, 55, 73]), "status": np.arange(10_003) >= 10_000}
    pieces = fs.censoring_weights(RESPONSE, data, censoring="1", stabilize=False)[-3:]
    assert pieces[["start", "stop", "event"]].values.tolist() == [
        [0, 18, 0],
        [18, 55, 0],
        [55, 73, 1],
    ]
    assert_allclose(pieces.weight, [1.064, 1.220, 1.333], atol=1e-3)
