"""Model selection at registry size, and reshaping follow-up beside R."""

import numpy as np
import pandas as pd

import fastsurv as fs
from benchmarks import peers, workloads
from benchmarks.costs import median_seconds


def test_selection_beside_one_fit(results):
    data = workloads.registry()
    formula, frame = peers.formula(data), pd.DataFrame(data)
    fit = fs.coxph(formula, frame)
    runs = {
        "anova": fit.anova,
        "drop1": fit.drop1,
        "stepwise, both ways": lambda: fs.stepwise(formula, frame, criterion="bic"),
        "stepwise, forward": lambda: fs.stepwise(formula, frame, direction="forward"),
        "one fractional polynomial": lambda: fs.fractional_polynomials(formula, frame, terms="x0"),
    }
    (one,) = median_seconds(lambda: fs.coxph(formula, frame))
    for name, run in runs.items():
        (seconds,) = median_seconds(run, rounds=1)
        measured = f"{seconds / one:.0f} ({seconds:.2f} s)"
        results.figures.append((f"registry: {name} time / fit time", measured, ""))


def test_stepwise(race, r):
    data = workloads.resample()
    formula, frame = peers.formula(data), pd.DataFrame(data)
    peers.r_frame(r, data)
    ours, theirs = race(
        "resample, stepwise by AIC",
        "",
        lambda: fs.stepwise(formula, frame).fit.coef,
        "R step",
        lambda: r.numbers(f"coef(step(coxph({formula}, d), direction = 'both', trace = 0))"),
    )
    np.testing.assert_allclose(ours, theirs, atol=1e-6)


def test_split(race, r):
    data, cuts = workloads.cohort(1_000_000, 5, grid=3650), 365 * np.arange(1, 10)
    frame = pd.DataFrame(data)
    peers.r_frame(r, data)
    call = "s <- survSplit(Surv(time, status) ~ ., d, cut = 365 * 1:9, episode = 'episode')"

    def split():
        rows = fs.split_follow_up("Surv(time, status)", frame, cuts)
        return [len(rows), rows.start.sum(), rows.episode.sum()]

    def peer():
        return r.numbers(f"{{{call}; c(nrow(s), sum(s$tstart), sum(s$episode))}}")

    np.testing.assert_array_equal(*race("1,000,000 rows, 9 cuts", "", split, "R survSplit", peer))


def test_merge(race, r):
    n, rng = 200_000, np.random.default_rng(1)
    data = workloads.cohort(n, 5, grid=3650) | {"id": np.arange(n)}
    keys = rng.choice(n * 3650, 5 * n, replace=False)
    visits = {"id": keys // 3650, "day": keys % 3650, "lab": rng.integers(100, size=5 * n)}
    tables = pd.DataFrame(data), pd.DataFrame(visits)
    peers.r_frame(r, visits)
    r.numbers("{visits <- d; 0}")
    peers.r_frame(r, data)
    first = "tmerge(d, d, id = id, event = event(time, status))"
    call = f"m <- tmerge({first}, visits, id = id, lab = tdc(day, lab))"

    def merge():
        rows = fs.merge_measurements("Surv(time, status)", *tables, subject="id", time="day")
        return [len(rows), rows.start.sum(), rows.lab.sum()]

    def peer():
        return r.numbers(f"{{{call}; c(nrow(m), sum(m$tstart), sum(m$lab, na.rm = TRUE))}}")

    answers = race("200,000 subjects, 1,000,000 measurements", "", merge, "R tmerge", peer)
    np.testing.assert_array_equal(*answers)
