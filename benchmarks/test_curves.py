"""Kaplan-Meier curves and the log-rank test beside their peers, and what the rest costs."""

import functools
import io

import numpy as np
import pandas as pd
import pytest

import fastsurv as fs
from benchmarks import curve_peers as peers
from benchmarks import workloads
from benchmarks.costs import median_seconds

GOALS = {"registry": "3x (10x)", "untied": "none"}
CURVES = {
    "statsmodels": peers.statsmodels_curves,
    "survival (Rust)": peers.rust_curves,
    "lifelines": peers.lifelines_curves,
}
TESTS = {
    "statsmodels": peers.statsmodels_test,
    "survival (Rust)": peers.rust_test,
    "lifelines": peers.lifelines_test,
}
# With continuous times, R would spend its time printing the answer.
CASES = [("registry", name) for name in [*CURVES, "R"]]
CASES += [("untied", name) for name in ("statsmodels", "survival (Rust)")]
POOLED = "Surv(time, status) ~ 1"


@functools.lru_cache(maxsize=1)
def load(workload):
    return getattr(workloads, workload)()


@pytest.mark.parametrize("grouped", [False, True], ids=["pooled", "grouped"])
@pytest.mark.parametrize(("workload", "name"), CASES)
def test_kaplan_meier(request, race, workload, name, grouped):
    data = load(workload)
    if name == "R":
        peer = peers.r_curves(request.getfixturevalue("r"), data, grouped)
    else:
        peer = CURVES[name](data, grouped)
    title = f"{workload}, Kaplan-Meier{' of two groups' * grouped}"
    fit, theirs = race(title, GOALS[workload], peers.fastsurv_curves(data, grouped), name, peer)
    for ours, values in zip(peers.event_rows(fit), theirs, strict=False):
        np.testing.assert_allclose(values, ours, rtol=1e-8)


@pytest.mark.parametrize(("workload", "name"), CASES)
def test_logrank(request, race, workload, name):
    data = load(workload)
    peer = peers.r_test(request.getfixturevalue("r"), data) if name == "R" else TESTS[name](data)
    ours = peers.fastsurv_test(data)
    answers = race(f"{workload}, log-rank", GOALS[workload], ours, name, peer)
    assert answers[0] == pytest.approx(answers[1], rel=1e-8)


@pytest.mark.parametrize("estimand", ["survival", "rmst"])
@pytest.mark.parametrize("workload", GOALS)
def test_pseudo_values(results, workload, estimand):
    frame = pd.DataFrame(load(workload))
    time = frame.time.max() / 2
    pseudo = functools.partial(fs.pseudo_values, POOLED, frame, time, estimand=estimand)
    ours, one_fit = median_seconds(pseudo, lambda: fs.kaplan_meier(POOLED, frame))
    name = f"{workload}: pseudo-values of {estimand} / Kaplan-Meier time"
    results.figures.append((name, f"{ours / one_fit:.1f} ({1000 * ours:.0f} ms)", "≤ 20"))

    def estimate(rows):
        fit = fs.kaplan_meier(POOLED, rows)
        return (
            fit.restricted_mean(time).estimate[0]
            if estimand == "rmst"
            else fit.at(time).survival[0]
        )

    n, values, whole = len(frame), pseudo(), estimate(frame)
    for row in range(3):
        refitted = n * whole - (n - 1) * estimate(frame.drop(index=row))
        # A refit's rounding error is multiplied by n.
        assert values[row] == pytest.approx(refitted, abs=1e-6 * whole)


def test_plot(results):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    fit, file = peers.fastsurv_curves(load("untied"), grouped=True)(), io.BytesIO()

    def draw():
        file.seek(0)
        figure = fit.plot().figure
        figure.savefig(file, format="pdf")
        pyplot.close(figure)

    (seconds,) = median_seconds(draw, rounds=3)
    measured = f"{seconds:.2f} s, {file.tell() / 1000:.0f} kB"
    results.figures.append(("untied: plot of two curves, saved as PDF", measured, "none"))
    assert file.tell() < 500_000
