"""Competing risks and multi-state curves, beside R's cmprsk and survival and our own Cox fit."""

import statistics
import time

import numpy as np
import pytest

import fastsurv as fs
from benchmarks import workloads

COLUMNS = [f"x{j}" for j in range(20)]
TERMS = " + ".join(COLUMNS)
DAYS = {"whole days": 3650, "untied": None}


def competing(n, grid):
    """`workloads.cohort`, with two fifths of the failures from a second cause."""
    data = workloads.cohort(n, 20, grid=grid)
    second = np.random.default_rng(1).random(n) < 0.4
    return {**data, "cause": data["status"] * (1 + second)}


def send(r, data, *names):
    if not r.numbers("as.numeric(require(cmprsk, quietly = TRUE))")[0]:
        pytest.skip("cmprsk is not installed")
    for name in names:
        r.assign(name, data[name])


@pytest.mark.parametrize("times", DAYS)
def test_fine_gray_beside_cox(results, times):
    data, seconds = competing(1_000_000, DAYS[times]), ([], [])
    fits = (
        lambda: fs.fine_gray(f"Surv(time, cause) ~ {TERMS}", data),
        lambda: fs.coxph(f"Surv(time, cause == 1) ~ {TERMS}", data),
    )
    for _ in range(8):
        for fit, taken in zip(fits, seconds, strict=True):
            began = time.perf_counter()
            assert fit().converged
            taken.append(time.perf_counter() - began)
    ours, cox = (statistics.median(taken[1:]) for taken in seconds)
    measured = f"{ours:.2f} s, {ours / cox:.1f} times the Cox fit"
    results.figures.append((f"Fine-Gray, a million rows, {times}", measured, "5 times"))


def test_fine_gray(race, r):
    data = competing(10_000, 3650)
    send(r, data | {"x": np.column_stack([data[name] for name in COLUMNS])}, "time", "cause", "x")

    def ours():
        fit = fs.fine_gray(f"Surv(time, cause) ~ {TERMS}", data)
        return np.append(fit.coef, fit.se)

    call = "with(crr(time, cause, x, gtol = 1e-9), c(coef, sqrt(diag(var))))"
    answers = race("Fine-Gray, 10,000 rows", "100x", ours, "R crr", lambda: r.numbers(call))
    np.testing.assert_allclose(*answers, atol=1e-7)


def test_incidence_and_grays_test(race, r):
    data, formula = competing(1_000_000, 3650), "Surv(time, cause) ~ x1"
    send(r, data, "time", "cause", "x1")

    def ours():
        errors = fs.cumulative_incidence(formula, data).at(1000).sort_values(["cause", "x1"]).se
        return [*errors**2, *(fs.gray_test(formula, data, cause=k).statistic for k in (1, 2))]

    call = "{fit <- cuminc(time, cause, x1); c(timepoints(fit, 1000)$var, fit$Tests[, 1])}"
    name = "incidence and Gray's tests, a million rows"
    np.testing.assert_allclose(
        *race(name, "", ours, "R cuminc", lambda: r.numbers(call)), rtol=1e-6
    )


def test_state_probabilities(race, r):
    first = competing(20_000, 3650)
    ill, rng = np.flatnonzero(first["cause"] == 1), np.random.default_rng(2)
    data = {
        "id": np.append(np.arange(20_000), ill),
        "start": np.append(np.zeros(20_000), first["time"][ill]),
        "stop": np.append(first["time"], first["time"][ill] + rng.integers(1, 999, len(ill))),
        "to": np.append(first["cause"], 2 * rng.integers(2, size=len(ill))),
    }
    send(r, data, *data)

    def ours():
        return fs.state_probabilities("Surv(start, stop, to) ~ 1", data, subject="id").at(1000).se

    call = "summary(survfit(Surv(start, stop, factor(to)) ~ 1, id = id), times = 1000)$std.err"
    name = "state probabilities, 20,000 subjects"
    np.testing.assert_allclose(
        *race(name, "", ours, "R survfit", lambda: r.numbers(call)), rtol=1e-7
    )
