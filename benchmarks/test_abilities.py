"""What the analyses that every family shares cost: beside R, and on awkward shapes of data."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import fastsurv as fs
from benchmarks.costs import median_seconds

TIMES = [0.2, 0.5, 1.0]
SHAPES = {
    "continuous times": "x + z",
    "500 strata": "x + z + strata(site)",
    "100 levels": "x + C(ward)",
}
FAMILIES = {
    "Cox": ("Surv(time, cause == 1)", fs.coxph),
    "Weibull": ("Surv(time, cause == 1)", fs.aft),
    "Fine-Gray": ("Surv(time, cause)", fs.fine_gray),
    "cause-specific": ("Surv(time, cause)", fs.cause_specific),
    "multi-state": ("Surv(time, cause)", partial(fs.multistate_coxph, subject="id")),
    "frailty": ("Surv(time, cause == 1)", partial(fs.frailty, group="centre")),
    "penalised": ("Surv(time, cause == 1)", partial(fs.coxnet, penalties=0.002)),
}


def cohort(n):
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=(2, n))
    ends = rng.exponential(1, (3, n)) * [np.full(n, 2.0), np.exp(-0.5 * x), 2 * np.exp(0.3 * z)]
    groups = {"site": 500, "ward": 100, "centre": 50}
    columns = {name: rng.integers(count, size=n) for name, count in groups.items()}
    outcomes = {"time": ends.min(axis=0), "cause": ends.argmin(axis=0), "id": np.arange(n)}
    return pd.DataFrame(outcomes | columns | {"x": x, "z": z})


def jobs(family, fit, data, folder):
    state = {"state": 1} if family == "multi-state" else {}
    yield "concordance", lambda: fit.concordance(**state)
    yield "Brier", lambda: fit.brier_score(TIMES, **state)
    yield "linear", lambda: fit.predict_linear(data)
    yield "4 replicates", lambda: fs.bootstrap(fit, n_resamples=4, rng=1)
    yield "save", lambda: fit.save(folder / "model.json")
    if hasattr(fit, "drop1"):
        yield "drop1", fit.drop1
    if family == "Cox":
        yield "1,000 restricted means", lambda: fit.predict_restricted_mean(data[:1000], 1)


@pytest.mark.filterwarnings("ignore::fastsurv.FastsurvWarning")
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("family", FAMILIES)
def test_growth(results, family, shape, tmp_path):
    if (family, shape) == ("Weibull", "500 strata"):
        pytest.skip("each stratum would have a scale of its own")
    (response, function), seconds = FAMILIES[family], {}
    for n in (2000, 8000):
        data = cohort(n)
        fitting = partial(function, f"{response} ~ {SHAPES[shape]}", data)
        for name, job in [("fit", fitting), *jobs(family, fitting(), data, tmp_path)]:
            seconds.setdefault(name, []).extend(median_seconds(job, rounds=1))
    figures = [f"{name} {1e3 * a:.0f}, {1e3 * b:.0f}" for name, (a, b) in seconds.items()]
    results.figures.append((f"{family}, {shape}: ms at 2,000, 8,000", "; ".join(figures), "none"))


def send(r, data, *packages):
    for package in packages:
        if not r.numbers(f"suppressMessages(require({package}, quietly = TRUE))")[0]:
            pytest.skip(f"R's {package} is not installed")
    r.assign("d", data[["time", "cause", "x", "z"]].to_numpy())
    r.numbers("{d <- setNames(data.frame(d), c('time', 'cause', 'x', 'z')); 0}")


_OUTCOME = "formula = Hist(time, cause) ~ 1, data = d, cause = 1"
SCORES = {
    "Brier score": (
        lambda fit: fit.brier_score(TIMES).brier,
        "riskRegression",
        f"Score(list(risk), {_OUTCOME}, times = c{tuple(TIMES)}, metrics = 'brier', "
        "se.fit = FALSE, null.model = FALSE)$Brier$score$Brier",
    ),
    "Uno's concordance": (
        lambda fit: fit.concordance(method="uno", tau=1).estimate,
        "pec",
        f"cindex(list(risk[, 3, drop = FALSE]), {_OUTCOME}, eval.times = 1, "
        "verbose = FALSE)$AppCindex[[1]]",
    ),
}


@pytest.mark.parametrize("score", SCORES)
def test_competing_risks_scores(race, r, score):
    (ours, package, theirs), data = SCORES[score], cohort(20_000)
    fit = fs.fine_gray("Surv(time, cause) ~ x + z", data)
    send(r, data, "prodlim", package)
    r.assign("risk", fit.predict_incidence(data, TIMES, confidence_level=None).incidence)
    workload, peer = f"Fine-Gray, 20,000 rows, {score}", partial(r.numbers, theirs)
    answers = race(workload, "none", partial(ours, fit), f"R {package}", peer)
    np.testing.assert_allclose(*answers, rtol=1e-5)


def test_restricted_means(race, r):
    data = cohort(20_000)
    fit = fs.coxph("Surv(time, cause == 1) ~ x + z", data)
    send(r, data)
    r.numbers("{f <- coxph(Surv(time, cause == 1) ~ x + z, d); 0}")
    answers = race(
        "200 restricted means after a Cox fit of 20,000 rows",
        "none",
        lambda: fit.predict_restricted_mean(data[:200], 1).rmst,
        "R survfit",
        lambda: r.numbers("summary(survfit(f, d[1:200, ]), rmean = 1)$table[, 'rmean']"),
    )
    np.testing.assert_allclose(*answers, rtol=1e-6)
