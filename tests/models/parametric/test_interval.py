"""Turnbull's estimate and the models with a baseline in steps."""

import numpy as np
import pandas as pd
import pytest

import fastsurv as fs
from tests.models.parametric import oracle

pytestmark = pytest.mark.filterwarnings("ignore:The weights are not whole numbers")

DATA = oracle.simulate(n=200)
VISITS = DATA.assign(
    left=np.floor(DATA.left / 3) * 3, right=np.ceil(DATA.right / 3) * 3, entry=DATA.entry // 3 * 3
)
BETWEEN = "Surv(left, right, type='interval2') ~ "


@pytest.mark.parametrize("response", ["time, status", "entry, time, status"])
def test_turnbull_of_exact_times_is_kaplan_meier(response):
    data = DATA.assign(time=np.ceil(DATA.time), entry=np.floor(DATA.entry))
    formula, times = f"Surv({response}) ~ z + C(g)", [0, 1, 2.5, 7, 12, 50]
    ours, theirs = (
        f(formula, data, frequency="count").at(times) for f in (fs.turnbull, fs.kaplan_meier)
    )
    known = theirs.survival != 0
    pd.testing.assert_frame_equal(ours[known], theirs[known], rtol=1e-7, check_dtype=False)


def test_turnbull_of_current_status_is_isotonic_regression():
    from scipy.optimize import isotonic_regression

    visit = np.sort(np.random.default_rng(1).uniform(0, 20, 200))
    failed = DATA.time.to_numpy() < visit
    data = {"left": np.where(failed, np.nan, visit), "right": np.where(failed, visit, np.nan)}
    survival = fs.turnbull(BETWEEN + "1", data, weights=DATA.w).at(visit).survival
    np.testing.assert_allclose(
        1 - survival, isotonic_regression(failed * 1.0, weights=DATA.w).x, atol=1e-8
    )


@pytest.mark.parametrize("truncated", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_turnbull_is_the_maximum(truncated, seed):
    """No mass moved to any time raises the likelihood, which is written over a fine grid."""
    data = oracle.simulate(seed, 120)
    data = (
        data
        if seed % 2
        else data.assign(
            left=np.floor(data.left), right=np.ceil(data.right), entry=np.floor(data.entry)
        )
    )
    curves = fs.turnbull(
        f"Surv({'entry, ' * truncated}left, right, type='interval2') ~ 1", data, weights="w"
    )
    table = curves.summary()
    limits = np.unique(data[["left", "right", "entry"]].fillna(1e3))
    grid = np.union1d(limits, (limits[1:] + limits[:-1]) / 2)
    mass = np.zeros(len(grid))
    mass[np.searchsorted(grid, table.right)] = table.probability
    mass[-1] += table.survival.iloc[-1]
    left, right, entry, w = (
        data[c].fillna(np.inf).to_numpy()[:, None] for c in ("left", "right", "entry", "w")
    )
    inside = ((left < grid) & (grid <= right)) | ((left == right) & (grid == left))
    entered = grid > (entry if truncated else -1 + 0 * entry)
    chance, seen = inside @ mass, entered @ mass
    assert curves.loglik == pytest.approx(w[:, 0] @ np.log(chance / seen))
    assert np.max((w * (inside / chance[:, None] - entered / seen[:, None])).sum(axis=0)) < 1e-5


def test_turnbull_by_hand():
    data = pd.DataFrame({"left": [0, 1, 4, 4, 7], "right": [2, 3, 6, 6, None], "my group": "a"})
    curves = fs.turnbull(BETWEEN + "`my group`", data)
    np.testing.assert_allclose(
        curves.summary()[["left", "right", "survival"]], [[1, 2, 0.6], [4, 6, 0.2]]
    )
    np.testing.assert_allclose(curves.at([1, 1.5, 3, 7, 8]).survival, [1, 0.8, 0.6, 0.2, np.nan])
    np.testing.assert_allclose(curves.summary().se, np.sqrt([0.24 / 5, 0.16 / 5]))
    assert curves.quantile().iloc[0].tolist() == ["a", pytest.approx(4.5), 4, 6]
    assert [box.get_width() for box in curves.plot().patches] == [1, 2]
    alone = fs.turnbull(BETWEEN + "I(left > 5)", data).at([7])
    assert alone.survival.tolist() == [0, 1]
    with pytest.warns(fs.ConvergenceWarning, match="did not converge"):
        assert not fs.turnbull(BETWEEN + "1", DATA, max_iter=1).converged
    with pytest.warns(fs.InferenceWarning, match="before some rows enter"):
        fs.turnbull("Surv(a, b, 1) ~ 1", {"a": [0, 3], "b": [1, 5]})


def test_steps_without_covariates_are_turnbulls():
    curves = fs.turnbull(BETWEEN + "1", VISITS)
    steps = np.unique(VISITS.right.dropna())
    fit = fs.interval_ph(BETWEEN + "1", VISITS, steps=steps)
    assert fit.converged
    assert fit.loglik == pytest.approx(curves.loglik, abs=1e-7)
    predicted, expected = fit.predict_survival(times=steps[:5]), curves.at(steps[:5])
    np.testing.assert_allclose(
        [predicted.survival[0], predicted.se[0]], [expected.survival, expected.se], rtol=1e-6
    )


def test_interval_ph_is_the_maximum(tmp_path):
    data = VISITS.assign(
        left=VISITS.left.clip(upper=12), right=VISITS.right.where(VISITS.right <= 12)
    )
    formula = "Surv(entry, left, right, type='interval2') ~ x + z + strata(g) + offset(o)"
    fs.interval_ph(formula, data, weights="w").save(tmp_path / "fit.json")
    fit = fs.load(tmp_path / "fit.json")

    def loglik(values):
        return data.w @ oracle.row_logliks(fit, values, data)

    def score(values):
        return oracle.slopes(loglik, values, oracle.axes(fit), 0.02)

    assert fit.knots.tolist() == [3, 6, 9, 12]
    assert fit.loglik == pytest.approx(loglik(fit.all_coef))
    np.testing.assert_allclose(score(fit.all_coef), 0, atol=1e-6)
    assert oracle.slopes(score, fit.all_coef, oracle.axes(fit)[-1:], 0.02)[-1, 0] == pytest.approx(
        -1, abs=1e-5
    )
    survival = fit.predict_survival(data[:2], [0, 3, 6]).survival
    np.testing.assert_allclose(
        fit.predict_restricted_mean(data[:2], 8)["rmst"], survival @ [3, 3, 2]
    )
    with pytest.raises(fs.DataError, match="None of the steps lies in the interval in"):
        fs.interval_ph(formula, data, steps=[6, 12])


@pytest.mark.parametrize("censored", ["end", "start"])
def test_grouped_ph_is_binary_regression(censored):
    """Against Fisher scoring on the person-period rows."""
    edges, rows = [0, 3, 6, 10, 16], []
    for row in DATA.itertuples():
        for j in range(4):
            fails = row.status and edges[j] < row.time <= edges[j + 1]
            if fails or (row.time > edges[j] if censored == "end" else row.time >= edges[j + 1]):
                rows.append([fails, row.w, *np.eye(4)[j], row.x, row.z])
    (y, w), X, beta = np.array(rows)[:, :2].T, np.array(rows)[:, 2:], np.zeros(6)
    for _ in range(60):
        mu = np.exp(X @ beta)
        covariance = np.linalg.inv(X.T * (w * mu**2 / np.expm1(mu)) @ X)
        beta += covariance @ X.T @ (w * mu * (y / -np.expm1(-mu) - 1))
    options = {"cuts": edges[1:], "censored_at": censored, "weights": "w"}
    split = pd.concat([DATA.assign(entry=0, time=6, status=0), DATA.assign(entry=6)])
    split = pd.concat([split[np.tile(DATA.time > 6, 2)], DATA[DATA.time <= 6].assign(entry=0)])
    for response, data in (("time", DATA), ("entry, time", split)):
        fit = fs.grouped_ph(f"Surv({response}, status) ~ x + z", data, **options)
        np.testing.assert_allclose(fit.all_coef, beta, rtol=1e-7)
        np.testing.assert_allclose(fit.all_cov, covariance, rtol=1e-6)


def test_grouped_ph_takes_each_time_as_a_period():
    data = DATA.assign(time=np.ceil(DATA.time / 2))
    fit = fs.grouped_ph("Surv(time, status) ~ 1", data)
    curve, predicted = (
        fs.kaplan_meier(fit.formula, data).at([1, 4, 7]),
        fit.predict_survival(times=[1, 4, 7]),
    )
    np.testing.assert_allclose(
        [predicted.survival[0], predicted.se[0]], [curve.survival, curve.se], rtol=1e-6
    )


def test_one_inspection_a_person_gets_the_full_maximum():
    """R: glm(cbind(y, 100 - y) ~ 0 + factor(t) + x, binomial("cloglog"))."""
    t, x = np.repeat([10.0, 20, 30, 40, 50], 2), np.tile([0, 1], 5)
    y = np.array([11, 26, 36, 70, 63, 93, 83, 99, 94, 99])
    data = {"left": np.r_[0 * t, t], "right": np.r_[t, t * np.inf], "x": np.r_[x, x]}
    fit = fs.interval_ph(BETWEEN + "x", data, frequency=np.r_[y, 100 - y])
    assert fit.knots.tolist() == [10, 20, 30, 40, 50]
    assert fit.coef[0] == pytest.approx(0.90782219486, abs=1e-8)


@pytest.mark.parametrize("terms", ["x", "x + strata(g)"])
@pytest.mark.parametrize("seen_twice", [0.0, 0.01])
def test_default_steps_follow_inspections_at_any_time(terms, seen_twice):
    rng = np.random.default_rng(2)
    x, g, visit = rng.normal(size=1000), rng.integers(2, size=1000), rng.uniform(0.1, 2.5, 1000)
    time = np.sqrt(rng.exponential(size=1000) * np.exp(-x))
    first = np.where((rng.random(1000) < seen_twice) & (time > visit / 2), visit / 2, 0)
    limits = np.where(time < visit, first, visit), np.where(time < visit, visit, np.nan)
    fit = fs.interval_ph(BETWEEN + terms, {"left": limits[0], "right": limits[1], "x": x, "g": g})
    assert abs(fit.coef[0] - 1) < 2 * fit.se[0] < 0.2
    survival = fit.predict_survival({"x": 0, "g": 0}, [0.5, 1, 1.5]).survival[0]
    np.testing.assert_allclose(survival, np.exp(-np.array([0.25, 1, 2.25])), atol=0.15)


def test_limits_between_steps_allow_for_an_early_fall():
    fit = fs.interval_ph(BETWEEN + "1", VISITS, steps=np.unique(VISITS.right.dropna()))
    curves = fit.predict_survival(times=[0, 1, 3, 4, 6])
    np.testing.assert_array_equal(curves.upper[0, [1, 3]], curves.upper[0, [0, 2]])
    np.testing.assert_array_equal(curves.lower[0, [1, 3]], curves.lower[0, [2, 4]])
    assert curves.lower[0, 0] == 1 > curves.lower[0, 1]


@pytest.mark.parametrize("interval", ["log", "plain", "log-log", "logit"])
def test_turnbulls_limits_inside_an_interval_span_its_fall(interval):
    data = {"left": [50, 55, 63, 52, 57, 60], "right": [158, 165, 170, np.inf, np.inf, np.inf]}
    inside, after = fs.turnbull(BETWEEN + "1", data, interval=interval).at([100, 158]).itertuples()
    assert (inside.lower, inside.upper) == (0, 1)
    assert inside.se > 0.4
    assert after.survival == 0
    assert np.isnan([after.se, after.lower, after.upper]).all()
    table = fs.turnbull(BETWEEN + "1", VISITS, interval=interval).at([3, 4, 6])
    assert (table.lower[1], table.upper[1]) == (table.lower[2], table.upper[0])


def test_turnbull_with_a_maximum_that_is_not_unique():
    data = {
        "entry": [0.21, 0.0, 0.0, 0.0, 0.27, 0.05, 0.0, 0.0],
        "left": [0.42, 0.86, 0.0, 0.0, 0.54, 0.1, 0.47, 0.53],
        "right": [0.86, 1.13, 0.32, 0.3, 0.76, np.nan, 0.88, np.nan],
    }
    with pytest.warns(fs.InferenceWarning, match="same likelihood"):
        table = fs.turnbull("Surv(entry, left, right, type='interval2') ~ 1", data).summary()
    assert np.isfinite(table.survival).all()


@pytest.mark.parametrize("entry", ["", "entry, "])
def test_turnbull_is_robust_under_sampling_weights(entry):
    options, times = {"weights": "w", "frequency": "count"}, [3, 6, 9, 12]
    formula = f"Surv({entry}time, status) ~ 1"
    ours, theirs = (f(formula, DATA, **options).at(times) for f in (fs.turnbull, fs.kaplan_meier))
    np.testing.assert_allclose(ours.se, theirs.se, rtol=1e-6)

    formula, steps = f"Surv({entry}left, right, type='interval2') ~ 1", VISITS.right.dropna()
    fit = fs.interval_ph(formula, VISITS, steps=np.unique(steps), robust=True, **options)
    for scale in (1, 300.5):
        se = fs.turnbull(formula, VISITS.assign(w=VISITS.w * scale), **options).at(times).se
        np.testing.assert_allclose(se, fit.predict_survival(times=times).se[0], rtol=1e-5)
