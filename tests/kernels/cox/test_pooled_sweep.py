"""The one-pass evaluation, which only large tied data would otherwise reach."""

import numpy as np
import pytest

import fastsurv as fs
from fastsurv_kernels.cox import likelihood
from fastsurv_kernels.cox.sweep import pooled as pooled_sweep
from tests import oracle
from tests.support import assert_close, assert_same_evaluation, fit_data, simulate


@pytest.fixture
def answers(monkeypatch):
    """Pools everything, in small tasks, and notes whether each evaluation was answered."""
    answered, evaluate = [], pooled_sweep.PooledEvaluator.evaluate

    def noted(*arguments):
        result = evaluate(*arguments)
        answered.append(result is not None)
        return result

    monkeypatch.setattr(likelihood, "pays_to_pool", lambda data: True)
    monkeypatch.setattr(pooled_sweep, "chunk_size", lambda n, p: 301)
    monkeypatch.setattr(pooled_sweep.PooledEvaluator, "evaluate", noted)
    return answered


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("p", [1, 4, 7, 10])
@pytest.mark.parametrize(("grid", "n_strata"), [(1, 1), (4, 2), (None, 40)])
@pytest.mark.parametrize("options", [(), ("strata", "weights", "frequency", "offset")])
def test_against_the_oracle(answers, options, grid, n_strata, p, ties):
    data = simulate(p, n=700 if grid else 150, p=p, options=options, grid=grid, n_strata=n_strata)
    if options:
        data.event[data.strata == 1] = 0
    fit = fit_data(data, ties=ties, max_iter=0, robust=False)
    for beta in (np.zeros(p), np.linspace(0.5, -0.3, p)):
        assert_same_evaluation(fit.evaluate(beta), oracle.evaluate(data, beta, ties))
    assert answers
    assert all(answers)


@pytest.mark.parametrize("size", [10, 3000])
def test_it_declines_risk_scores_that_could_overflow(answers, size):
    data, beta = simulate(size, n=120), size * np.array([1.0, -0.5, 0.25])
    loglik, score, information = fit_data(data, max_iter=0).evaluate(beta)
    expected = oracle.evaluate(data, beta, "efron")
    assert answers[-1] == (size == 10)
    assert loglik == pytest.approx(expected[0], rel=1e-12)
    assert_close(score, expected[1], 1e-10)
    np.testing.assert_allclose(information, expected[2], rtol=0, atol=1e-9)


def test_columns_without_an_estimate(answers):
    data = simulate(0, n=700, options=("strata",))
    X = np.column_stack([data.X, data.X @ [1, 2, 3], data.strata, data.event])
    with pytest.warns(fs.FastsurvWarning) as caught:
        fit = fs.coxph_arrays(data.time, data.event, X, strata=data.strata)
    assert [w.category for w in caught] == [fs.CollinearityWarning, fs.InfiniteCoefficientWarning]
    assert np.isnan(fit.coef[3:5]).all()
    assert np.isinf(fit.se[5])


def test_a_large_fit_is_the_sweeps_on_any_threads(monkeypatch):
    data, fits = simulate(0, n=300_000, p=8, options=("strata", "weights"), grid=100), []
    for threads in (1, 3):
        fs.set_num_threads(threads)
        fits.append(fit_data(data, robust=False))
    fs.set_num_threads(None)
    assert pooled_sweep.pays_to_pool(fits[0]._state.model.data)
    np.testing.assert_array_equal(fits[0].cov, fits[1].cov)
    monkeypatch.setattr(likelihood, "pays_to_pool", lambda data: False)
    plain = fit_data(data, robust=False)
    assert_close(fits[0].coef, plain.coef, 1e-12)
    assert_close(fits[0].cov, plain.cov, 1e-11)
    assert fits[0].loglik == pytest.approx(plain.loglik, rel=1e-13)
