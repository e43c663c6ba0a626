"""The CUDA kernels against the definitions, driven by the backend's own launch code."""

import numpy as np
import pytest

from fastsurv_kernels.gpu import sums, tied
from fastsurv_kernels.gpu.source import BLOCK, STRIP
from tests import oracle, precise
from tests.kernels.cox.test_exact_ties import one_time
from tests.kernels.gpu.support import gpu_likelihood, model_of, on_gpu
from tests.support import OPTIONS, assert_close, assert_same_evaluation, pitfall, simulate

approximate = pytest.mark.parametrize("ties", ["efron", "breslow"])
exact = pytest.mark.parametrize("ties", ["exact", "discrete"])
COUNTED = ("start", "strata", "offset", "frequency")
BETA = np.array([0.7, -1.1, 0.2])


@approximate
@pytest.mark.parametrize("options", [(), *zip(OPTIONS), OPTIONS[:-1], OPTIONS], ids="+".join)
def test_every_option(gpu, options, ties):
    data = simulate(len(options), n=150, options=options)
    model = model_of(data, ties)
    likelihood, expected = gpu_likelihood(model), oracle.evaluate(data, BETA, ties)
    assert_same_evaluation(likelihood.evaluate(BETA), expected)
    assert_close(likelihood.evaluate(BETA, False).score, expected[1], 1e-10)
    variance = model.score_variance(likelihood, BETA)
    assert_close(variance, oracle.score_variance(data, BETA, ties), 1e-10)


@pytest.mark.parametrize("options", [(), ("start", "strata")])
@pytest.mark.parametrize("n", [1, 2, 31, 32, 33, BLOCK - 1, BLOCK, BLOCK + 1, STRIP**2 + 1])
def test_sizes_across_warps_blocks_and_strips(gpu, n, options):
    """Everyone fails, so that the numbers of rows, times and cells are all at the boundary."""
    data = simulate(n, n=n, p=2, options=options, grid=None)
    data.event[:] = 1
    assert_same_evaluation(
        on_gpu(data, BETA[:2], "efron"), oracle.evaluate(data, BETA[:2], "efron")
    )


@pytest.mark.parametrize(("p", "grid"), [(1, 1), (31, 3), (32, 40), (33, 3), (BLOCK + 1, 2)])
def test_widths_and_large_ties(gpu, monkeypatch, p, grid):
    monkeypatch.setattr(sums, "GRAM_VALUES", 100 * p)
    data, beta = (
        simulate(p, n=330 if p < 100 else 140, p=p, grid=grid),
        np.linspace(-1, 1, p) / np.sqrt(p),
    )
    assert_same_evaluation(on_gpu(data, beta, "efron"), oracle.evaluate(data, beta, "efron"))


@pytest.mark.parametrize("options", [(), ("start", "strata", "weights")])
@pytest.mark.parametrize("grid", [None, 1])
def test_several_tiers_of_sums(any_gpu, options, grid):
    """Too large for the oracle, so against the CPU."""
    model = model_of(simulate(0, STRIP**3 * 3 // 2, 1, options, grid), "efron")
    expected = model.likelihood().evaluate(BETA[:1])
    assert_same_evaluation(gpu_likelihood(model).evaluate(BETA[:1]), expected[:3])


@pytest.mark.parametrize("options", [("strata",), ("strata", "start", "offset")])
@pytest.mark.parametrize("n_strata", [9, 150])
def test_strata_without_events_and_rows_never_at_risk(any_gpu, options, n_strata):
    data = simulate(n_strata, n=400, options=options, grid=60, n_strata=n_strata)
    data.event[np.isin(data.strata, (0, 5, n_strata - 1)) | (data.time < 3)] = 0
    assert_same_evaluation(on_gpu(data, BETA, "efron"), oracle.evaluate(data, BETA, "efron"))


@approximate
@pytest.mark.parametrize("options", [(), ("start",), ("start", "strata", "weights", "frequency")])
@pytest.mark.parametrize("size", [30, 100, 3000])
def test_risk_scores_of_any_size(any_gpu, size, options, ties):
    data, beta = simulate(size, n=120, options=options, grid=30), size * np.array([1, -0.5, 0.25])
    actual, expected = on_gpu(data, beta, ties), oracle.evaluate(data, beta, ties)
    assert actual.loglik == pytest.approx(expected[0], rel=1e-12)
    assert_close(actual.score, expected[1], 1e-10)
    np.testing.assert_allclose(actual.information, expected[2], rtol=0, atol=1e-9)


def test_a_huge_risk_score_that_leaves_the_risk_set(gpu):
    table, _ = pitfall("start_stop_spike")
    start, stop, event, *x = table.to_numpy(float).T[-4:]
    data = oracle.Data(stop, event, np.column_stack(x), start=start)
    assert_same_evaluation(on_gpu(data, [0.6], "efron"), oracle.evaluate(data, [0.6], "efron"))


@pytest.mark.parametrize("ties", ["efron", "exact", "discrete"])
@pytest.mark.parametrize("size", [1e16, 1e308, np.nan])
def test_a_predictor_out_of_range_is_undefined(any_gpu, ties, size):
    assert np.isnan(on_gpu(simulate(0, n=40), size * BETA / 2, ties).loglik)


@exact
@pytest.mark.parametrize("options", [(), *zip(COUNTED), COUNTED], ids="+".join)
def test_exact_ties_against_enumeration(gpu, monkeypatch, options, ties):
    monkeypatch.setattr(tied, "MOST_BLOCKS", 2)
    n = (8 if "frequency" in options else 13) * (2 if "strata" in options else 1)
    data = simulate(len(options), n=n, options=options, grid=8)
    if data.frequency is not None:
        data.frequency = 1 + data.frequency // 3
    assert max(fails.sum() for _, fails in oracle.risk_sets(data.repeated())) > 1
    assert_same_evaluation(on_gpu(data, BETA, ties), oracle.evaluate(data, BETA, ties))


@exact
@pytest.mark.parametrize("d", [31, 33, BLOCK + 1])
@pytest.mark.parametrize("survivors", [3, 100_000])
def test_tied_rows_across_warps_and_blocks(gpu, d, survivors, ties):
    """Many survivors bring in the discrete method's series."""
    counts = np.array([d - 4, 4, survivors, 1])
    data = one_time([[-1, 0], [1, 1], [0, 2], [1, -1]], [1, 1, 0, 0], frequency=counts)
    rows = data.take(np.repeat(np.arange(4), [d - 4, 4, 1, 1]))
    rows.frequency[:d] = 1
    expected = precise.evaluate(data, [0.4, -0.2], ties)
    assert_same_evaluation(on_gpu(rows, [0.4, -0.2], ties), expected, events=d)


@exact
@pytest.mark.parametrize("survivors", [0, 1, 5])
@pytest.mark.parametrize("spread", [0, 15, 230, 1e4])
def test_one_small_set_with_any_spread(any_gpu, survivors, spread, ties):
    rng, n = np.random.default_rng(survivors), 3 + survivors
    x = np.column_stack([rng.permutation(np.linspace(-1, 1, n)), rng.standard_normal(n)])
    data, beta = one_time(x, np.arange(n) < 3), np.array([spread, 0.5])
    assert_same_evaluation(on_gpu(data, beta, ties), precise.evaluate(data, beta, ties))


@exact
@pytest.mark.parametrize("beta", [-230, -6, 0, 3, 230])
@pytest.mark.parametrize("counts", [(30, 45, 4000, 2500), (60, 50, 1, 0), (400, 3, 0, 200)])
def test_large_counts_in_two_groups(any_gpu, counts, beta, ties):
    counts = np.array(counts)
    data = one_time([-1, 1, -1, 1], [1, 1, 0, 0], frequency=counts).take(counts > 0)
    expected = precise.evaluate(data, [beta], ties)
    assert_same_evaluation(on_gpu(data, [beta], ties), expected, events=counts[:2].sum())


@exact
@pytest.mark.parametrize("beta", [-2, 0.3, 12])
@pytest.mark.parametrize("survivors", [1, 300_000])
def test_twelve_thousand_tied_failures(any_gpu, survivors, beta, ties):
    data = one_time([1, 0], [1, 0], frequency=np.array([12_000, survivors]))
    expected = precise.evaluate(data, [beta], ties)
    assert_same_evaluation(on_gpu(data, [beta], ties), expected, events=12_000)


@exact
@pytest.mark.parametrize("options", [(), COUNTED])
@pytest.mark.parametrize("scale", [0.5, 80])
def test_many_tied_times(any_gpu, options, scale, ties):
    """Early times take the discrete method's series, and late ones its rows."""
    model = model_of(simulate(1, 700, 3, options, 60, n_strata=2), ties)
    expected = model.likelihood().evaluate(scale * BETA)
    assert_same_evaluation(gpu_likelihood(model).evaluate(scale * BETA), expected[:3])


@pytest.mark.parametrize("ties", ["efron", "exact", "discrete"])
def test_the_order_of_threads_changes_no_bit(plug_in, ties):
    data, results = simulate(0, 300, options=COUNTED, grid=5), []
    for order in ("forward", "reversed", "shuffled"):
        plug_in(order)
        results.append(np.hstack([np.ravel(part) for part in on_gpu(data, BETA, ties)]))
    assert np.isfinite(results[0]).all()
    np.testing.assert_array_equal(results[1:], [results[0]] * 2)


@pytest.mark.parametrize("beta", [30, 40])
def test_discrete_information_keeps_its_digits_near_separation(any_gpu, beta):
    data = one_time([0, 1, -1], [1, 0, 0], frequency=np.array([2, 5, 1]))
    expected = precise.evaluate(data, [beta], "discrete")[2]
    assert_close(on_gpu(data, [beta], "discrete").information, expected, 1e-10)
