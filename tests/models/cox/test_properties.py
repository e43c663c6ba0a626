"""Changes to the input that must not change the answer."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastsurv as fs
from tests import oracle
from tests.support import (
    OPTIONS,
    assert_close,
    assert_same_evaluation,
    assert_same_fit,
    fit_data,
    simulate,
)

seeds = st.integers(0, 2**32 - 1)
ties = st.sampled_from(["efron", "breslow"])
samples = st.builds(
    simulate,
    seeds,
    n=st.integers(80, 300),
    p=st.integers(1, 6),
    options=st.sets(st.sampled_from(OPTIONS)),
    grid=st.sampled_from([None, 4, 30]),
)


@given(samples, ties, seeds)
def test_row_order(data, ties, seed):
    shuffled = data.take(np.random.default_rng(seed).permutation(len(data.time)))
    assert_same_fit(fit_data(shuffled, ties=ties), fit_data(data, ties=ties))


@given(samples, ties, st.integers(-140, 140), st.floats(-1e5, 1e5))
def test_units_and_origin(data, ties, exponent, origin):
    unit = np.ones(data.X.shape[1])
    unit[0] = 10.0**exponent
    moved = fit_data(dataclasses.replace(data, X=(data.X + origin) * unit), ties=ties)
    fit = fit_data(data, ties=ties)
    assert_close(moved.coef * unit, fit.coef, 1e-8)
    assert_close(moved.se * unit, fit.se, 1e-8)
    assert moved.loglik == pytest.approx(fit.loglik, rel=1e-10)
    assert_close(moved.evaluate(0 * unit).score / unit, fit.evaluate(0 * unit).score, 1e-8)
    assert moved.test(method="wald").statistic == pytest.approx(
        fit.test(method="wald").statistic, rel=1e-7
    )


@given(samples, ties, st.sampled_from([1e-9, 1 / 365.25, 86_400e9]))
def test_unit_of_time(data, ties, unit):
    start = None if data.start is None else data.start * unit
    scaled = dataclasses.replace(data, time=data.time * unit, start=start)
    assert_same_fit(fit_data(scaled, ties=ties), fit_data(data, ties=ties))


@given(samples, ties, seeds, st.booleans())
def test_frequencies_equal_repeated_rows(data, ties, seed, robust):
    data.frequency = np.random.default_rng(seed).integers(0, 5, len(data.time))
    counted = fit_data(data, ties=ties, robust=robust)
    repeated = fit_data(data.repeated(), ties=ties, robust=robust)
    assert_same_fit(counted, repeated)
    assert (counted.n, counted.n_events) == (repeated.n, repeated.n_events)
    assert counted.bic == pytest.approx(repeated.bic)


@given(samples, ties, seeds)
def test_splitting_rows_in_two(data, ties, seed):
    n = len(data.time)
    data.cluster = np.arange(n) if data.cluster is None else data.cluster
    start = np.full(n, -1.0) if data.start is None else data.start
    cut = start + (data.time - start) * np.random.default_rng(seed).choice([0.25, 0.5], n)
    halves = data.take(np.tile(np.arange(n), 2))
    halves.start, halves.time = np.concatenate([start, cut]), np.concatenate([cut, data.time])
    halves.event[:n] = 0
    assert_same_fit(fit_data(halves, ties=ties), fit_data(data, ties=ties))


@given(samples, st.sampled_from([1e-20, 1e-3, 1e12]))
def test_scale_of_the_weights(data, factor):
    data.weights = np.ones(len(data.time)) if data.weights is None else data.weights
    fit = fit_data(data, robust=True)
    scaled = fit_data(dataclasses.replace(data, weights=data.weights * factor), robust=True)
    assert_close(scaled.coef, fit.coef, 1e-8)
    assert_close(scaled.cov, fit.cov, 1e-8)


@given(samples, seeds)
def test_any_starting_values(data, seed):
    rng = np.random.default_rng(seed)
    init = rng.standard_normal(data.X.shape[1]) * 10.0 ** rng.uniform(-1, 3)
    assert_same_fit(fit_data(data, init=init), fit_data(data))


@given(seeds, st.integers(1, 7), st.sets(st.sampled_from(OPTIONS[:5])), ties)
@pytest.mark.filterwarnings("ignore::fastsurv.FastsurvWarning")
def test_tiny_samples(seed, n, options, ties):
    data, beta = simulate(seed, n=n, p=2, options=options, grid=3), np.array([0.4, -0.8])
    actual = fit_data(data, ties=ties).evaluate(beta)
    assert_same_evaluation(actual, oracle.evaluate(data, beta, ties))


@pytest.mark.parametrize("options", [(), ("start", "weights"), OPTIONS])
@pytest.mark.parametrize("grid", [None, 500])
def test_number_of_threads_changes_no_bit(options, grid):
    data = simulate(5, n=90_000, p=7, options=options, grid=grid)
    fits = []
    try:
        for count in (1, 2, 7):
            fs.set_num_threads(count)
            assert fs.get_num_threads() == count
            fits.append(fit_data(data))
    finally:
        fs.set_num_threads(None)
    for fit in fits[1:]:
        assert fit.loglik == fits[0].loglik
        np.testing.assert_array_equal(fit.coef, fits[0].coef)
        np.testing.assert_array_equal(fit.cov, fits[0].cov)
