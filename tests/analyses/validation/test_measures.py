"""Concordance, the Brier score and optimism, against sums over pairs and refits."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, ndtr

import fastsurv as fs
from tests.support import OPTIONS, assert_close, fit_data, simulate


def uncensored(data, times, through=False):
    """Kaplan-Meier for the censoring, which comes after the events of the same time."""
    weights, chance = (
        np.ones(len(data.time)) if data.weights is None else data.weights,
        np.ones(len(times)),
    )
    for time in np.unique(data.time[data.event == 0]):
        lost = weights[(data.time == time) & (data.event == 0)].sum()
        chance[times >= time if through else times > time] *= 1 - lost / (
            lost + weights[data.time > time].sum()
        )
    return chance


def over_pairs(data, risk, method, tau):
    n = len(risk)
    weights = np.ones(n) if data.weights is None else data.weights
    strata = np.zeros(n) if data.strata is None else data.strata
    time, first = data.time, (data.event == 1)[:, None] & (data.time <= tau)[:, None]
    later, same = time > time[:, None], time == time[:, None]
    usable = first & (strata == strata[:, None]) & ~np.eye(n, dtype=bool)
    usable &= True if data.start is None else data.start < time[:, None]
    compared = usable & (later if method == "collett" else later | (same & (data.event == 0)))
    pair = np.outer(weights, weights)
    if method == "uno":
        for stratum in np.unique(strata):
            rows = strata == stratum
            pair[rows] /= np.maximum(uncensored(data.take(rows), time[rows]), 1e-9)[:, None] ** 2
    agreeing = compared * pair * ((risk[:, None] > risk) + (risk[:, None] == risk) / 2)
    counted = pair * (compared + (method == "collett") * (usable & same & (data.event == 1)) / 2)
    estimate = agreeing.sum() / counted.sum()
    excess = agreeing - estimate * counted
    influence = (excess.sum(axis=0) + excess.sum(axis=1)) / counted.sum()
    return estimate, np.linalg.norm(
        influence if data.cluster is None else np.bincount(data.cluster, influence)
    )


@pytest.mark.parametrize("method", ["harrell", "uno", "collett"])
@pytest.mark.parametrize(
    "options", [(), ("strata", "weights"), ("frequency",), OPTIONS], ids="+".join
)
@pytest.mark.parametrize(
    ("n", "grid", "digits", "tau"), [(9, 3, 0, None), (150, 12, 1, 4), (700, None, 9, None)]
)
def test_concordance(n, grid, digits, tau, options, method):
    data = simulate(
        n, n=n, options=[o for o in options if (o, method) != ("start", "uno")], grid=grid
    )
    arrays = {k: v for k, v in data.arguments().items() if k not in ("X", "offset")}
    found = fs.concordance(**arrays, risk=data.X[:, 0].round(digits), method=method, tau=tau)
    rows = data.repeated()
    expected = over_pairs(rows, rows.X[:, 0].round(digits), method, tau or np.inf)
    assert (found.estimate, found.se) == pytest.approx(expected, rel=1e-10, abs=1e-14)


def test_nothing_to_compare():
    with pytest.raises(fs.DataError, match="No two rows"):
        fs.concordance([1, 2], [0, 1], [0.3, 0.1])
    assert fit_data(simulate(0, p=0)).concordance().estimate == 0.5


@pytest.mark.parametrize(("options", "scale"), [((), 1), (("frequency",), 1), ((), 40), ((), 1e-3)])
def test_gonen_heller(options, scale):
    data = simulate(0, n=200, options=options)
    data.X[:40] = data.X[0]
    fit, rows = fit_data(data, init=scale * np.array([0.5, -0.3, 0.2]), max_iter=0), data.repeated()
    eta = rows.X @ fit.coef
    n, others, h = (
        len(eta),
        ~np.eye(len(eta), dtype=bool),
        0.5 * eta.std(ddof=1) * len(eta) ** (-1 / 3),
    )

    def smoothed(beta):
        gap = np.subtract.outer(rows.X @ beta, rows.X @ beta)
        return ndtr(gap / h) * expit(gap) + ndtr(-gap / h) * expit(-gap)

    centred = (smoothed(fit.coef) - smoothed(fit.coef)[others].mean()) * others
    of_pairs = 4 * np.sum(centred.sum(axis=1) ** 2 - (centred**2).sum(axis=1)) / (n * (n - 1)) ** 2
    steps = 1e-5 * min(scale, 1) * np.eye(3)
    gradient = np.array(
        [(smoothed(fit.coef + s) - smoothed(fit.coef - s))[others].mean() for s in steps]
    ) / (2 * steps[0, 0])
    found = fit.concordance(method="gonen-heller")
    assert found.estimate == pytest.approx(
        expit(np.abs(eta - eta[:, None]))[others].mean(), rel=1e-12
    )
    assert found.se == pytest.approx(np.sqrt(of_pairs + gradient @ fit.cov @ gradient), rel=1e-7)


def test_explained_variation_counts_frequencies_and_is_zero_for_the_null_model():
    data = simulate(0, options=("frequency", "strata"))
    assert fit_data(data).explained_variation() == pytest.approx(
        fit_data(data.repeated()).explained_variation()
    )
    assert set(fit_data(simulate(0, p=0)).explained_variation().values()) == {0}


def as_table(data):
    columns = {k: v for k, v in data.arguments().items() if v is not None and k != "X"}
    return pd.DataFrame(data.X, columns=[*"abc"]).assign(**columns)


def brier(fit, data, times):
    survival = fit.predict_survival(as_table(data), times).survival
    weights, alive = (
        np.ones(len(data.time)) if data.weights is None else data.weights,
        data.time[:, None] > times,
    )
    chance = np.where(
        alive, uncensored(data, times, through=True), uncensored(data, data.time)[:, None]
    )
    return np.average(
        (alive | (data.event == 1)[:, None]) * (alive - survival) ** 2 / chance,
        axis=0,
        weights=weights,
    )


def test_brier_score():
    train, test = (
        simulate(seed, n=120, options=("strata", "weights", "offset")) for seed in (0, 1)
    )
    fit = fs.coxph(
        "Surv(time, event) ~ a + b + strata(strata) + offset(offset)",
        as_table(train),
        weights="weights",
    )
    times = np.array([0.5, 2, 3.5, 6])
    assert_close(fit.brier_score(times)["brier"], brier(fit, train, times), 1e-12)
    table = fit.brier_score(times, as_table(test), weights="weights")
    assert_close(table["brier"], brier(fit, test, times), 1e-12)
    curve = fs.kaplan_meier("Surv(time, event) ~ 1", as_table(test), weights="weights").at(times)[
        "survival"
    ]
    assert_close(table["null"], curve * (1 - curve), 1e-12)
    assert table["integrated"].iloc[-1] == pytest.approx(np.trapezoid(table["brier"], times) / 5.5)
    with pytest.raises(fs.OptionError, match="before the end of follow-up"):
        fit.brier_score(1000)


@pytest.mark.filterwarnings("ignore:Follow-up")
@pytest.mark.parametrize("options", [(), ("frequency", "strata")])
def test_optimism_is_that_of_plain_refits(options):
    data, times = simulate(0, n=120, options=options), np.array([2.0, 5.0])
    formula = "Surv(time, event) ~ a + b + c" + " + strata(strata)" * bool(options)
    fit = fs.coxph(formula, as_table(data), frequency=data.frequency)
    draws, rows, gaps = fs.bootstrap(fit, n_resamples=5, rng=1), data.repeated(), []
    for k in range(5):
        drawn = replace(data, frequency=None).take(draws.indices(k))
        refit = fs.coxph(formula, as_table(drawn))
        slope = fs.coxph_arrays(
            rows.time, rows.event, rows.X @ refit.coef, strata=rows.strata
        ).coef[0]
        concordance = refit.concordance().estimate - refit.concordance(as_table(rows)).estimate
        gaps.append(
            [concordance, 1 - slope, *(brier(refit, drawn, times) - brier(refit, rows, times))]
        )
    table = fit.validate(times, n_resamples=5, rng=1)
    assert list(table.index) == ["concordance", "calibration slope", "brier at 2", "brier at 5"]
    np.testing.assert_allclose(table["optimism"], np.mean(gaps, axis=0), atol=1e-6)
    assert_close(
        table["apparent"], [fit.concordance().estimate, 1, *fit.brier_score(times)["brier"]], 1e-10
    )


def test_noise_is_corrected_towards_a_half():
    def concordance(seed):
        noise = np.random.default_rng([seed, 1]).normal(size=(300, 10))
        fit = fit_data(replace(simulate(seed, n=300, p=0, grid=None), X=noise))
        return fit.validate(n_resamples=40, rng=0).loc["concordance"]

    mean = pd.DataFrame(map(concordance, range(10))).mean()
    assert mean["apparent"] > 0.54
    assert abs(mean["corrected"] - 0.5) < (mean["apparent"] - 0.5) / 2
