"""Exact and discrete ties, and conditional logistic regression."""

import numpy as np
import pandas as pd
import pytest

import fastsurv as fs
from benchmarks import peers, workloads
from benchmarks.costs import assert_same_answer, median_seconds, peak_bytes


# With 20,000 rows R's sums overflow, and it returns NA.
@pytest.mark.parametrize(
    ("n", "goal", "name"),
    [
        (5_000, "25x (100x)", "R coxph"),
        (5_000, "25x (100x)", "survival (Rust)"),
        (20_000, "100x", "survival (Rust)"),
    ],
)
def test_discrete(request, race, n, goal, name):
    data = workloads.coarse(n=n)
    in_r = name == "R coxph"
    peer = (
        peers.r_coxph(request.getfixturevalue("r"), data, "exact")
        if in_r
        else peers.rust(data, "exact")
    )
    ours = peers.fastsurv_arrays(data, "discrete")
    assert_same_answer(*race(f"coarse, {n:,} rows, discrete", goal, ours, name, peer))


def test_clogit(race, r):
    data = workloads.matched_sets()
    formula, frame = (
        f"case ~ {' + '.join(peers.covariate_names(data))} + strata(set)",
        pd.DataFrame(data),
    )

    def ours():
        fit = fs.clogit(formula, frame)
        return fit.coef, fit.se

    peers.r_frame(r, data)
    peer = peers.r_call(r, f"clogit({formula}, d)")
    assert_same_answer(*race("clogit, 100,000 sets of 1 + 4", "10x", ours, "R clogit", peer))


def test_registry_beside_our_efron(results):
    data = workloads.registry()
    runs = [peers.fastsurv_arrays(data, ties) for ties in ("efron", "exact", "discrete")]
    efron, *others = median_seconds(*runs)
    for ties, run, seconds, goal in zip(
        ("exact", "discrete"), runs[1:], others, (10, 20), strict=True
    ):
        np.testing.assert_allclose(run()[0], runs[0]()[0], atol=1e-3)
        measured = f"{seconds / efron:.1f} ({seconds:.2f} s)"
        results.figures.append((f"registry: {ties} time / Efron time", measured, f"≤ {goal} (3)"))


@pytest.mark.parametrize("ties", ["exact", "discrete"])
def test_growth_with_rows(results, ties):
    runs = [peers.fastsurv_arrays(workloads.coarse(n=n), ties) for n in (100_000, 1_000_000)]
    (small, se), (large, _) = (run() for run in runs)
    assert np.all(np.abs(small - large) < 5 * se)
    seconds, memory = median_seconds(*runs), [peak_bytes(run) for run in runs]
    growth = f"time {seconds[1] / seconds[0]:.1f}, memory {memory[1] / memory[0]:.1f}"
    measured = f"{growth} ({seconds[1]:.2f} s)"
    results.figures.append((f"coarse, {ties}: 1,000,000 / 100,000 rows", measured, "about 10"))
