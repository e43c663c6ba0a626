"""Every combination of options, against the definitions."""

from itertools import combinations

import numpy as np
import pytest

from tests import oracle
from tests.support import OPTIONS, assert_close, assert_same_evaluation, fit_data, simulate

COMBINATIONS = [c for size in range(len(OPTIONS) + 1) for c in combinations(OPTIONS, size)]
TIES = ["efron", "breslow"]


def test_the_oracle_differentiates_its_own_likelihood():
    data, beta, h = simulate(0, options=OPTIONS), np.array([0.3, -0.2, 0.5]), 1e-5
    _, score, information = oracle.evaluate(data, beta, "efron")
    for j, step in enumerate(h * np.eye(3)):
        up, down = (oracle.evaluate(data, beta + s, "efron") for s in (step, -step))
        assert (up[0] - down[0]) / (2 * h) == pytest.approx(score[j], rel=1e-7)
        assert_close((down[1] - up[1]) / (2 * h), information[j], 1e-7)


@pytest.mark.parametrize("ties", TIES)
@pytest.mark.parametrize("options", COMBINATIONS, ids="+".join)
def test_likelihood_fit_and_variance(options, ties):
    data = simulate(COMBINATIONS.index(options), n=50, options=options)
    fit = fit_data(data, ties=ties, robust=True)
    beta = np.array([0.7, -1.1, 0.2])
    assert_same_evaluation(fit.evaluate(beta), oracle.evaluate(data, beta, ties))
    loglik, score, information = oracle.evaluate(data, fit.coef, ties)
    assert np.abs(np.linalg.solve(information, score)).max() < 1e-11
    assert fit.loglik == pytest.approx(loglik, rel=1e-12)
    assert fit.loglik_null == pytest.approx(oracle.evaluate(data, 0 * beta, ties)[0], rel=1e-12)
    assert_close(fit.cov_model, np.linalg.inv(information), 1e-8)
    assert_close(fit.cov, oracle.covariance(data, fit.coef, ties, robust=True), 1e-8)


@pytest.mark.parametrize("ties", TIES)
@pytest.mark.parametrize("p", [1, 2, 4, 5, 8, 11, 13, 21])
@pytest.mark.parametrize("grid", [None, 2, 40])
def test_any_width_and_blocks_of_rows(p, grid, ties):
    """With few distinct times, one set of failures spans several blocks."""
    data = simulate(p, n=700, p=p, grid=grid, options=("start",) if p % 2 else ())
    beta = np.linspace(-0.4, 0.5, p)
    actual = fit_data(data, ties=ties, max_iter=0).evaluate(beta)
    assert_same_evaluation(actual, oracle.evaluate(data, beta, ties))


@pytest.mark.parametrize("n_strata", [1, 2, 9, 150])
@pytest.mark.parametrize("grid", [None, 3, 60])
@pytest.mark.parametrize("options", [("strata",), ("strata", "start", "weights", "offset")])
def test_strata_cut_into_chunks(small_chunks, options, grid, n_strata):
    data = simulate(n_strata, n=400, options=options, grid=grid, n_strata=n_strata)
    data.event[data.strata == 5] = 0
    data.event[1:][data.time[1:] < np.quantile(data.time, 0.2)] = 0
    fit = fit_data(data, max_iter=0, robust=False)
    for beta in (np.zeros(3), np.array([0.5, -0.3, 0.1])):
        assert_same_evaluation(fit.evaluate(beta), oracle.evaluate(data, beta, "efron"))


@pytest.mark.parametrize("ties", TIES)
@pytest.mark.parametrize("options", [(), ("start",), ("start", "strata", "weights", "frequency")])
@pytest.mark.parametrize("size", [5, 30, 100, 3000])
def test_risk_scores_of_any_size(size, options, ties):
    data = simulate(size, n=120, options=options, grid=30)
    beta = size * np.array([1.0, -0.5, 0.25])
    loglik, score, information = fit_data(data, ties=ties, max_iter=0).evaluate(beta)
    expected = oracle.evaluate(data, beta, ties)
    assert loglik == pytest.approx(expected[0], rel=1e-12)
    assert_close(score, expected[1], 1e-10)
    np.testing.assert_allclose(information, expected[2], rtol=0, atol=1e-9)


@pytest.mark.parametrize("options", [(), ("start", "strata")])
def test_wide_model_reuses_its_information_and_ends_exactly(options):
    data = simulate(1, n=3400, p=66, grid=5, options=options)
    fit = fit_data(data, ties="breslow")
    newton = fit_data(data, ties="breslow", max_iter=99)
    assert fit.n_iter > newton.n_iter
    assert_close(fit.coef, newton.coef, 1e-12)
    assert_close(fit.cov, np.linalg.inv(fit.evaluate(fit.coef).information), 1e-8)


@pytest.mark.parametrize("ties", TIES)
@pytest.mark.parametrize("options", [(), ("start", "strata", "offset", "weights")])
def test_null_model(options, ties):
    data = simulate(3, p=0, options=options)
    fit = fit_data(data, ties=ties)
    assert fit.loglik == pytest.approx(oracle.evaluate(data, np.zeros(0), ties)[0], rel=1e-12)
    assert (fit.names, fit.coef.shape, fit.cov.shape, fit.converged) == ([], (0,), (0, 0), True)
    assert fit.loglik_null == fit.loglik
    assert fit.summary().empty
    assert "Log-likelihood" in str(fit)
