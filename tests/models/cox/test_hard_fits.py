"""Data on which a fit has no maximum, or one that is hard to reach."""

import dataclasses

import numpy as np
import pytest

import fastsurv as fs
from tests import oracle
from tests.support import assert_close, assert_same_fit, fit_data, simulate


def with_columns(data, *columns):
    return dataclasses.replace(data, X=np.column_stack([data.X, *columns]))


def infinite(fit):
    return [name for name, se in zip(fit.names, fit.se, strict=True) if np.isinf(se)]


@pytest.mark.parametrize("n", [60, 5000, 400_000])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("share", [0.02, 0.9])
def test_a_group_without_events(n, sign, share):
    data = simulate(n, n=n, p=2)
    group = (data.event == 0) & (np.arange(n) % 100 < max(100 * share, 1200 / n))
    with pytest.warns(fs.InfiniteCoefficientWarning, match="minus" if sign > 0 else "plus"):
        fit = fit_data(with_columns(data, sign * group))
    limit = fit_data(data.take(~group))
    assert infinite(fit) == ["x2"]
    assert not fit.converged
    assert_close(fit.coef[:2], limit.coef, 1e-7)
    assert_close(fit.se[:2], limit.se, 1e-7)
    assert fit.loglik == pytest.approx(limit.loglik, rel=1e-10)
    assert np.isnan(fit.summary().loc["x2", "pvalue"])
    assert fit.test("x2").statistic > 0
    with pytest.warns(fs.InferenceWarning, match="no Wald test"):
        assert np.isnan(fit.test("x2", method="wald").pvalue)


@pytest.mark.parametrize("n", [100, 100_000])
def test_a_reference_level_without_events(n):
    data = simulate(2, n=n, p=1)
    level = np.where((data.event == 0) & (np.arange(n) % 2 == 0), 0, 1 + np.arange(n) % 3 % 2)
    with pytest.warns(fs.InfiniteCoefficientWarning):
        fit = fit_data(with_columns(data, level == 1, level == 2))
    limit = fit_data(with_columns(data, level == 2).take(level > 0))
    assert infinite(fit) == ["x1", "x2"]
    assert fit.coef[0] == pytest.approx(limit.coef[0], rel=1e-6)
    assert fit.se[0] == pytest.approx(limit.se[0], rel=1e-6)


@pytest.mark.parametrize("n", [5, 40, 2000])
@pytest.mark.parametrize("seed", range(4))
def test_a_covariate_that_orders_the_times(n, seed):
    time = np.random.default_rng(seed).exponential(size=n)
    with pytest.warns(fs.InfiniteCoefficientWarning, match="minus"):
        fit = fs.coxph_arrays(time, np.ones(n), time)
    assert infinite(fit) == ["x0"]


@pytest.mark.parametrize("n", [300, 30_000])
def test_a_rare_exposure_with_a_huge_finite_effect(n):
    """The first Newton step overshoots into a region with no information."""
    time = np.arange(1.0, n + 1)
    exposed = np.isin(time, [1, 2, 4]).astype(float)
    data = oracle.Data(time, (time < 30).astype(int), exposed[:, None])
    fit = fit_data(data)
    assert fit.converged
    assert_close(fit.coef, oracle.fit(data, "efron"), 1e-9)


def with_outlier(value):
    """The first to fail has a huge covariate, and so adds nothing to the likelihood."""
    data = simulate(4, n=300, p=2, grid=None)
    first = data.time.argmin()
    data.X[first, 0], data.event[first] = value, 1
    return data, data.take(np.arange(300) != first)


@pytest.mark.parametrize("value", [999, 9999])
def test_an_outlier_whose_risk_overflows(value):
    fit, others = map(fit_data, with_outlier(value))
    assert_close(fit.coef, others.coef, 1e-7)
    assert_close(fit.se, others.se, 1e-7)


@pytest.mark.parametrize("value", [1e7, 1e9, 1e15])
def test_an_outlier_beyond_double_precision_is_not_silent(value):
    with pytest.warns(fs.FastsurvWarning, match="'x0'.*outlier"):
        fit_data(with_outlier(value)[0])


def test_a_covariate_that_mostly_differs_between_strata():
    data = simulate(6, n=400, options=("strata", "start"))
    shifted = dataclasses.replace(data, X=data.X + 2000.0 * data.strata[:, None])
    assert_same_fit(fit_data(shifted), fit_data(data), 1e-7)


@pytest.mark.parametrize("n", [100, 600_000])
@pytest.mark.parametrize("options", [("strata",), ("strata", "start", "weights")])
def test_columns_without_information(n, options):
    data = simulate(7, n=n, p=2, options=options, grid=None if n == 100 else 900)
    extra = np.full(n, 0.1), 0.1 * data.strata + 0.3, data.X @ [0.1, -7.3] + 5
    with pytest.warns(fs.CollinearityWarning) as caught:
        fit = fit_data(with_columns(data, *extra), robust=False)
    message = str(caught[0].message)
    assert "'x2' is constant;" in message
    assert "'x3' is constant within each stratum" in message
    assert "'x4' is determined by 'x0', 'x1'" in message
    assert np.isnan([fit.coef[2:], fit.se[2:], fit.cov[0, 2:], fit.cov[2:, 0]]).all()
    plain = fit_data(data, robust=False)
    assert_close(fit.coef[:2], plain.coef, 1e-9)
    assert (fit.converged, fit.df, fit.test().df) == (True, 2, 2)
    assert fit.evaluate(fit.coef).loglik == pytest.approx(plain.loglik)


def test_a_full_set_of_indicators_whose_last_is_rare():
    n = 300_000
    data = simulate(8, n=n, p=1, grid=200)
    level = np.where(np.arange(n) < 8, 4, np.arange(n) % 4)
    with pytest.warns(fs.CollinearityWarning, match="'x5' is determined by 'x1', 'x2', 'x3', 'x4'"):
        fit = fit_data(with_columns(data, *(level == k for k in range(5))))
    assert np.isnan(fit.coef).tolist() == [False] * 5 + [True]


def test_powers_of_a_calendar_year():
    data = simulate(9, n=3000, p=1)
    year = np.round(2000 + 10 * data.X[:, 0])

    def powers(x, degree):
        return fit_data(dataclasses.replace(data, X=x[:, None] ** np.arange(1, degree + 1)))

    raw, centred = powers(year, 2), powers(year - 2000, 2)
    assert raw.coef[1] == pytest.approx(centred.coef[1], rel=1e-7)
    assert raw.se[1] == pytest.approx(centred.se[1], rel=1e-7)
    with pytest.warns(fs.CollinearityWarning, match="'x2' is very nearly determined"):
        raw = powers(year, 3)
    assert raw.se[2] == pytest.approx(powers(year - 2000, 3).se[2], rel=1e-4)


def test_no_iterations_reports_the_starting_values():
    data, init = simulate(10), np.array([0.2, 0.1, -3.0])
    fit = fit_data(data, init=init, max_iter=0)
    loglik, _, information = oracle.evaluate(data, init, "efron")
    np.testing.assert_array_equal(fit.coef, init)
    assert (fit.n_iter, fit.converged) == (0, False)
    assert fit.loglik == pytest.approx(loglik, rel=1e-12)
    assert_close(fit.cov, np.linalg.inv(information), 1e-10)
    assert "starting values" in str(fit)


def test_one_step_from_the_starting_values():
    data, init = simulate(10), np.array([0.2, 0.1, -0.3])
    with pytest.warns(fs.ConvergenceWarning, match="Raise max_iter"):
        fit = fit_data(data, init=init, max_iter=1)
    _, score, information = oracle.evaluate(data, init, "efron")
    assert_close(fit.coef, init + np.linalg.solve(information, score), 1e-10)
    assert "did not converge" in str(fit)


def test_a_coefficient_left_without_information_is_named():
    """x1 varies only in a group that has no events, and whose risk therefore goes to zero."""
    group = np.array([0, 0, 1, 1, 0, 0, 0.0])
    X = np.column_stack([group, group * [0, 0, 1, -1, 0, 0, 0]])
    with pytest.warns(
        fs.InfiniteCoefficientWarning, match=r"'x0' .it tends.*'x1' .it has no information"
    ):
        fit = fs.coxph_arrays([1, 2, 9, 9, 3, 4, 5], 1 - group, X)
    assert infinite(fit) == ["x0", "x1"]
