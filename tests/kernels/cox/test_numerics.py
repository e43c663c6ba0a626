import math

import numba
import numpy as np
import pytest

from fastsurv_kernels.cox.efron import efron_table
from fastsurv_kernels.cox.products import new_rows, weighted_sums
from fastsurv_kernels.cox.stable.evaluator import StableEvaluator
from fastsurv_kernels.cox.sweep.evaluator import SweepEvaluator
from fastsurv_kernels.runtime import simd, vector_math
from tests.support import assert_close, assert_same_evaluation, fit_data, simulate


def test_exp_is_right_to_the_last_place():
    @numba.njit
    def apply(x, out):
        for k in range(0, len(x), 4):
            simd.store(out, k, vector_math.exp(simd.load(x, k)))

    rng = np.random.default_rng(0)
    x = np.concatenate([rng.uniform(-700, 700, 200_000), rng.standard_normal(199_999), [0]])
    out = np.empty_like(x)
    apply(x, out)
    assert np.abs(out / np.exp(x.astype(np.longdouble)) - 1).max() < 2.3e-16
    assert out[-1] == 1


@pytest.mark.parametrize("d", [1, 2, 3, 4, 5, 63, 64, 65, 1000, 2_000_003])
@pytest.mark.parametrize("survive", [0, 1e-9, 0.3, 1])
def test_efron_sums(d, survive):
    rest, whole = np.arange(d) / d, np.arange(d, 0, -1) / d
    t = whole + rest * survive
    terms = np.log(t), (whole / t) ** 2, whole * rest / t**2, (rest / t) ** 2
    sums = np.empty((4, 1))
    efron_table(np.array([float(d)]), np.array([float(survive)]), sums)
    np.testing.assert_allclose(sums[:, 0], list(map(math.fsum, terms)), rtol=1e-12, atol=1e-15 * d)


@pytest.mark.parametrize(("n", "p"), [(1, 1), (127, 4), (129, 9), (20_001, 14), (300, 41)])
def test_gram(n, p):
    rng = np.random.default_rng(n)
    rows, (linear, square) = new_rows(n, p + 1), rng.normal(0.5, 1, (2, n))
    rows[:] = rng.standard_normal(rows.shape)
    sums = weighted_sums(rows, linear, square, first=1)
    assert_close(sums.score, linear @ rows[:, 1:], 1e-13)
    assert_close(sums.information, rows[:, 1:].T * square @ rows[:, 1:], 1e-14)


@pytest.mark.parametrize("options", [(), ("start",), ("start", "strata", "frequency", "offset")])
@pytest.mark.parametrize("grid", [None, 2, 700])
def test_the_sweep_serves_ordinary_data_and_agrees_with_stable_sums(options, grid):
    data = fit_data(simulate(0, 250_000, 5, options, grid), max_iter=0)._state.model.data
    beta = np.linspace(0.5, -0.5, 5)
    sweep, stable = SweepEvaluator(data, data.failures), StableEvaluator(data, data.failures)
    expected = stable.evaluate(beta, True)
    assert_same_evaluation(sweep.evaluate(beta, True), expected[:3])
    for evaluator in (sweep, stable):
        assert_close(evaluator.evaluate(beta, False).score, expected.score, 1e-11)
