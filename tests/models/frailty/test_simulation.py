"""The truth is recovered, and intervals and tests keep their levels."""

import numpy as np
import pytest

import fastsurv as fs
from tests.models.frailty.data import COEF, FORMULA, grouped


@pytest.mark.parametrize("baseline", ["cox", "weibull"])
@pytest.mark.parametrize("dist", ["gamma", "lognormal"])
def test_shared_frailties(dist, baseline):
    table = grouped(11, n=30_000, groups=1000, dist=dist)
    fit = fs.frailty(FORMULA, table, group="group", dist=dist, baseline=baseline)
    assert np.all(np.abs(fit.coef - COEF) < 3 * fit.se)
    assert abs(fit.variance - 0.6) < 3 * fit.variance_se < 0.1
    found, truth = fit.frailties(), table.groupby("group").z.first()
    assert 0.92 < np.mean((found.lower < truth) & (truth < found.upper)) < 0.975

    times, z = np.array([0.3, 1.0, 2.5]), truth.to_numpy()[:, None]
    curve = fit.predict_survival({"x": [0.0], "arm": [0]}, times)
    np.testing.assert_allclose(curve.survival[0], np.exp(-z * times**1.3).mean(axis=0), atol=0.015)


@pytest.mark.parametrize(
    ("dist", "baseline"), [("gamma", "cox"), ("gamma", "weibull"), ("lognormal", "weibull")]
)
def test_individual_frailties(dist, baseline):
    table = grouped(12, n=20_000, groups=20_000, variance=1.0, dist=dist, grid=2000)
    fit = fs.frailty(FORMULA, table, dist=dist, baseline=baseline)
    assert np.all(np.abs(fit.coef - COEF) < 3 * fit.se)
    assert abs(fit.variance - 1.0) < 3 * fit.variance_se < 0.6


@pytest.mark.parametrize("baseline", ["cox", "weibull"])
def test_the_boundary_test_keeps_its_level(baseline):
    fits = [
        fs.frailty(FORMULA, grouped(seed, 300, 60, 0.0), group="group", baseline=baseline)
        for seed in range(150)
    ]
    pvalues = np.array([fit.frailty_test().pvalue for fit in fits])
    assert 0.4 < np.mean([fit.variance == 0 for fit in fits]) < 0.7
    assert 0.03 < np.mean(pvalues < 0.1) < 0.16
