"""Whole fits, bootstraps, permutation tests and scans on the GPU, against the CPU."""

import pickle

import numpy as np
import pytest

import fastsurv as fs
from tests import oracle
from tests.kernels.gpu.support import gpu_likelihood, model_of
from tests.support import OPTIONS, assert_close, assert_same_fit, fit_data, simulate

COUNTED = ("start", "strata", "offset", "frequency")
FORMULA = "Surv(time, status) ~ bun + hb + C(sex)"


def both(function, *arguments, **options):
    return [function(*arguments, backend=backend, **options) for backend in ("gpu", "cpu")]


@pytest.mark.parametrize("ties", ["efron", "breslow", "exact", "discrete"])
@pytest.mark.parametrize("p", [0, 3])
def test_fit(any_gpu, ties, p):
    data = simulate(1, 60, p, COUNTED if ties in ("exact", "discrete") else OPTIONS)
    ours, cpu = both(fit_data, data, ties=ties)
    assert (ours.backend, cpu.backend) == ("gpu", "cpu")
    assert_same_fit(ours, cpu, 1e-10)
    assert str(pickle.loads(pickle.dumps(ours))) == str(cpu)


def test_other_ways_in(any_gpu, myeloma):
    data = simulate(0, 30, 2)
    assert_close(fit_data(data, backend="gpu").coef, oracle.fit(data, "efron"), 1e-10)
    assert fs.coxph_arrays(data.time, data.event, data.X, backend="gpu").backend == "gpu"
    assert_same_fit(*both(fs.clogit, "status ~ hb + strata(sex)", myeloma))
    ours, cpu = both(fs.coxph_batch, [data.time] * 2, [data.event] * 2, [data.X, -data.X])
    assert (ours.backend, cpu.backend) == ("gpu", "cpu")
    assert_close(ours.coef, cpu.coef, 1e-10)


def test_wide_fit_takes_steps_with_the_score_alone(any_gpu):
    assert_same_fit(*both(fit_data, simulate(1, n=3200, p=64, grid=5), ties="breslow"))


@pytest.mark.parametrize("ties", ["efron", "exact", "discrete"])
def test_collinear_and_infinite_columns_are_named(any_gpu, ties):
    data = simulate(2, 40, 4, ("strata",))
    data.X[:, 1], data.X[:, 2], data.X[:, 3] = 2 * data.X[:, 0], data.strata, 1 - data.event
    with (
        pytest.warns(fs.CollinearityWarning, match="'x1' is determined.*'x2' is constant within"),
        pytest.warns(fs.InfiniteCoefficientWarning, match="'x3'"),
    ):
        ours, cpu = both(fit_data, data, ties=ties)
    np.testing.assert_allclose(ours.se, cpu.se, rtol=1e-7)


def test_cupy_arrays_as_input(any_gpu):
    data = simulate(0, options=OPTIONS)
    arrays = {name: any_gpu.asarray(values) for name, values in data.arguments().items()}
    fit = fs.coxph_arrays(**arrays, init=any_gpu.asarray(np.zeros(3)))
    assert_same_fit(fit, fit_data(data))
    candidates = np.random.default_rng(0).standard_normal((80, 5))
    assert fs.scan(fit, any_gpu.asarray(candidates)).equals(fs.scan(fit, candidates))
    stacks = [values[None] for values in (data.time, data.event, data.X)]
    batch = fs.coxph_batch(*map(any_gpu.asarray, stacks))
    np.testing.assert_array_equal(batch.coef, fs.coxph_batch(*stacks).coef)


def test_bootstrap_replicates_are_refits_of_their_rows(gpu):
    data = simulate(0, 140, options=("strata", "offset", "weights"))
    result = fs.bootstrap(fit_data(data), n_resamples=35, strata=True, rng=3, backend="gpu")
    assert result.backend == "gpu"
    for k in (0, 34):
        assert_close(result.replicates[k], oracle.fit(data.take(result.indices(k)), "efron"), 1e-6)


@pytest.mark.parametrize(
    ("options", "ties", "settings"),
    [
        (("start", "cluster"), "efron", {"batch": 4}),
        (("frequency",), "efron", {}),
        (("weights",), "breslow", {"method": "bayesian"}),
        (("frequency",), "efron", {"method": "bayesian"}),
        (("strata",), "efron", {"cluster": "strata"}),
        ((), "exact", {"n_resamples": 2}),
    ],
)
def test_bootstrap(any_gpu, options, ties, settings):
    data = simulate(1, 90, options=options, n_strata=12)
    settings = {"n_resamples": 9} | settings
    if "cluster" in settings:
        settings["cluster"] = data.strata
    ours, cpu = both(fs.bootstrap, fit_data(data, ties=ties), rng=1, **settings)
    assert_close(ours.replicates, cpu.replicates, 1e-6)


def test_failed_replicates_are_the_same(any_gpu):
    data = oracle.Data(np.arange(6.0), np.array([0, 1, 0, 1, 0, 0]), np.c_[[0, 0, 1, 1, 0, 0.0]])
    with pytest.warns(fs.ResamplingWarning):
        ours, cpu = both(fs.bootstrap, fit_data(data), n_resamples=40, rng=0)
    assert ours.failures == cpu.failures
    assert ours.failures.keys() == {"infinite", "collinear", "no events"}
    np.testing.assert_allclose(ours.replicates, cpu.replicates, atol=1e-6)


def test_permutations_across_warps(gpu):
    fit = fit_data(simulate(0, 140, options=("strata", "offset")))
    ours, cpu = both(fs.permutation_test, fit, "x0", n_resamples=133, rng=1)
    assert (ours.backend, ours.pvalue) == ("gpu", cpu.pvalue)
    assert_close(ours.null_distribution, cpu.null_distribution, 1e-10)


@pytest.mark.parametrize(
    ("n", "p", "ties", "terms", "settings"),
    [
        (60, 3, "breslow", ["x0", "x1"], {"batch": 3}),
        (60, 3, "efron", None, {"adjust": "max-t"}),
        (60, 1, "efron", None, {"alternative": "less"}),
        (30, 2, "discrete", "x0", {}),
        (60, 2, "efron", "x1", {"method": "lr"}),
        (4, 1, "efron", None, {"n_resamples": 24}),
    ],
)
def test_permutation_test(any_gpu, n, p, ties, terms, settings):
    fit = fit_data(simulate(n, n, p), ties=ties)
    ours, cpu = both(fs.permutation_test, fit, terms, rng=1, **{"n_resamples": 7} | settings)
    assert ours.enumerated == (n == 4)
    assert_close(ours.null_distribution, cpu.null_distribution, 1e-9)
    assert_close(ours.summary(), cpu.summary(), 1e-9)


@pytest.mark.parametrize(
    ("p", "options", "ties"),
    [(2, COUNTED, "efron"), (0, (), "breslow"), (2, ("cluster",), "efron"), (1, (), "exact")],
)
def test_scan(any_gpu, p, options, ties):
    data = simulate(0, 70, p, options)
    candidates = np.random.default_rng(0).integers(3, size=(70, 11)).astype(float)
    candidates[::9, 1], candidates[:, 2], candidates[:, 3] = np.nan, 1, 1e40 * candidates[:, 3]
    candidates[:, 4] += data.event
    with pytest.warns(fs.CollinearityWarning):
        ours, cpu = both(fs.scan, fit_data(data, ties=ties), candidates, refit=0.2, batch=8)
    assert (ours.attrs["backend"], cpu.attrs["backend"]) == ("gpu", "cpu")
    assert cpu["coef"].notna().any()
    np.testing.assert_allclose(ours, cpu, rtol=1e-7)


@pytest.mark.parametrize("options", [(), ("start", "strata", "weights", "offset")])
def test_an_iteration_moves_only_the_coefficients_and_p_by_p_numbers(plug_in, options):
    card, p = plug_in(), 4
    likelihood = gpu_likelihood(model_of(simulate(0, 20_000, p, options, grid=900), "efron"))
    card.counts.clear()
    likelihood.evaluate(np.full(p, 0.1))
    assert card.counts["bytes_up"] == 8 * p
    assert card.counts["bytes_down"] == 8 * (1 + p + 2 * p * p)
    assert card.counts["downloads"] == 4
    assert card.counts["launches"] <= 40


def test_a_fit_sends_its_covariates_once(plug_in):
    card, data = plug_in(), simulate(0, 3000, 30)
    assert fit_data(data, robust=True, backend="gpu").n_iter > 2
    assert data.X.nbytes < card.counts["bytes_up"] < 1.1 * data.X.nbytes


@pytest.mark.parametrize("options", [(), ("start", "cluster")])
@pytest.mark.parametrize("grid", [None, 5])
@pytest.mark.parametrize("function", [fs.bootstrap, fs.permutation_test])
def test_batches_fit_in_the_memory_that_is_free(plug_in, function, grid, options):
    data = simulate(0, 400, options=options, grid=grid)
    terms = {"terms": "x0", "by": "row"} if function is fs.permutation_test else {}
    settings = {"n_resamples": 48, "rng": 1, "backend": "gpu"} | terms
    roomy = plug_in()
    expected = function(fit_data(data), **settings).summary
    plug_in(memory=roomy.peak // 2)
    actual = function(fit_data(data), **settings).summary
    assert_close(actual(), expected(), 1e-6)


def test_a_wide_model_s_batches_leave_room_for_its_matrices(plug_in, monkeypatch):
    monkeypatch.setattr("fastsurv_kernels.gpu.sums.GRAM_VALUES", 1 << 13)
    fit = fit_data(simulate(0, 300, 40, grid=1))
    plug_in(memory=1_000_000)
    assert fs.bootstrap(fit, n_resamples=30, rng=0, backend="gpu").n_failed == 0


def test_long_groups_are_shuffled_on_the_host(any_gpu, monkeypatch):
    monkeypatch.setattr("fastsurv_kernels.gpu.columns.LONGEST_SHUFFLE", 10)
    ours, cpu = both(fs.permutation_test, fit_data(simulate(0)), "x0", n_resamples=9, rng=1)
    assert_close(ours.null_distribution, cpu.null_distribution, 1e-10)
