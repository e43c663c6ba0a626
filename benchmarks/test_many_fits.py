"""Bootstraps, permutations, batches and scans, per replicate.

The refit loops run on a part of the work, and their time is scaled up.
"""

import numpy as np
import pytest

import fastsurv as fs
from benchmarks import peers, workloads
from benchmarks.costs import assert_same_answer

LOOPED = {"survival (Rust)": peers.rust, "coxstream": peers.coxstream}
PART = 100


def fit_resample(data, X):
    return fs.coxph_arrays(data["time"], data["status"], X)


def refit_loop(request, name, data, column, replacements):
    """A loop that fits the data with one column replaced by each of `replacements`."""
    if name in LOOPED:
        runs = [LOOPED[name](data | {column: values}) for values in replacements]
        return lambda: [run() for run in runs]
    r, first = request.getfixturevalue("r"), data | {column: replacements[0]}
    peers.r_coxph_fit(r, first)
    r.assign("new", np.column_stack(replacements))
    j = peers.covariate_names(first).index(column) + 1
    fit = f"coxph.fit(X, y, NULL, {peers.R_FIT_OPTIONS})"
    loop = f"apply(new, 2, function(x) {{X[, {j}] <- x; f <- {fit}; c(f$coef, diag(f$var)^0.5)}})"
    return lambda: r.numbers(loop).reshape(len(replacements), 2, -1)


def test_bootstrap(race):
    from survival.validation import bootstrap_cox_ci

    data = workloads.resample()
    X, status = peers.matrix(data), data["status"].astype(np.int32)
    ours, theirs = race(
        "1,000 bootstraps of resample",
        "6x (15x)",
        lambda: fs.bootstrap(fit_resample(data, X), n_resamples=1000, rng=1),
        "survival (Rust)",
        lambda: bootstrap_cox_ci(data["time"], status, X, n_bootstrap=1000, seed=1),
    )
    np.testing.assert_allclose(theirs.std_errors, ours.se, rtol=0.15)
    rows = ours.indices(999)
    refit = peers.rust({name: values[rows] for name, values in data.items()})()
    np.testing.assert_allclose(ours.replicates[999], refit[0], rtol=0, atol=1e-6)


@pytest.mark.parametrize("name", [*LOOPED, "R coxph.fit"])
def test_permutations(request, race, name):
    data, rng = workloads.resample(), np.random.default_rng(0)
    X, shuffled = peers.matrix(data), [rng.permutation(data["x4"]) for _ in range(PART)]
    ours, theirs = race(
        "10,000 score permutations of resample",
        "50x (300x)",
        lambda: fs.permutation_test(fit_resample(data, X), "x4", n_resamples=10_000, rng=1),
        name,
        refit_loop(request, name, data, "x4", shuffled),
        share=PART / 10_000,
    )
    wald = [(coef[4] / se[4]) ** 2 for coef, se in theirs]
    assert abs(np.mean(wald) - ours.null_distribution.mean()) < 4 * np.sqrt(2 / PART)


@pytest.mark.parametrize("name", [*LOOPED, "R coxph.fit"])
def test_scan(request, race, name):
    data, rng = workloads.resample(), np.random.default_rng(0)
    X, genotypes = (
        peers.matrix(data),
        rng.binomial(2, rng.uniform(0.01, 0.5, 10_000), (10_000, 10_000)).astype(np.int8),
    )
    ours, theirs = race(
        "score scan of 10,000 genotypes on resample",
        "100x (500x)",
        lambda: fs.scan(fit_resample(data, X), genotypes),
        name,
        refit_loop(request, name, data, "x10", list(genotypes[:, :PART].T.astype(float))),
        share=PART / 10_000,
    )
    np.testing.assert_allclose([coef[-1] / se[-1] for coef, se in theirs], ours.z[:PART], atol=0.02)


@pytest.mark.parametrize("name", LOOPED)
def test_batch(race, name):
    samples = [workloads.trial(seed) for seed in range(10_000)]
    time, status = (np.array([data[column] for data in samples]) for column in ("time", "status"))
    X, runs = (
        np.array([peers.matrix(data) for data in samples]),
        [LOOPED[name](data) for data in samples],
    )
    ours, theirs = race(
        "10,000 trial data sets",
        "8x (20x)",
        lambda: fs.coxph_batch(time, status, X),
        name,
        lambda: [run() for run in runs],
    )
    assert_same_answer((ours.coef, ours.se), np.swapaxes(theirs, 0, 1))
