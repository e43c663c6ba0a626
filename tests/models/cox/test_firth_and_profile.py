"""Firth's correction and profile-likelihood intervals, against direct maximisation."""

import warnings

import numpy as np
import pytest
from scipy.stats import chi2

import fastsurv as fs
from tests import oracle
from tests.support import assert_close, fit_data, pitfall, simulate

CUT = chi2.ppf(0.95, 1) / 2


def separated(options=(), n=24, grid=12):
    data = simulate(2, n=n, p=2, options=options, grid=grid, n_strata=2)
    data.event[data.X[:, 1] == 1] = 0
    return data


def profile(function, fit, j, value):
    return oracle.maximise(
        lambda rest: function(np.insert(rest, j, value)), np.delete(fit.coef, j)
    )[1]


@pytest.mark.parametrize(
    ("ties", "options", "n"),
    [
        ("efron", (), 24),
        ("breslow", ("weights",), 24),
        ("efron", ("start", "strata", "offset", "weights", "frequency"), 24),
        ("exact", (), 12),
        ("discrete", (), 12),
    ],
)
def test_firth_maximises_the_penalised_likelihood(ties, options, n):
    data = separated(options, n, grid=6)
    fit = fit_data(data, ties=ties, firth=True, robust=False)
    coef, loglik = oracle.maximise(lambda b: oracle.penalised(data, b, ties), fit.coef + 0.05)
    assert (fit.converged, fit.firth) == (True, True)
    assert_close(fit.coef, coef, 1e-7)
    assert fit.loglik == pytest.approx(loglik, abs=1e-10)
    assert fit.loglik_null == pytest.approx(oracle.penalised(data, np.zeros(2), ties), abs=1e-10)
    assert_close(fit.cov, oracle.covariance(data, coef, ties, False), 1e-7)


def test_firth_in_a_matched_pair_adds_a_half_to_each_count():
    table = {"case": [1, 0] * 7, "x": [1, 0] * 7, "set": np.arange(14) // 2}
    assert fs.clogit("case ~ x + strata(set)", table, firth=True).coef[0] == pytest.approx(
        np.log(15)
    )


def test_firth_always_converges_on_tiny_data():
    for seed in range(300):
        data = simulate(seed, n=7 + seed % 9, p=1 + seed % 3)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", fs.CollinearityWarning)
            fit = fit_data(data, firth=True)
        if fit.df == len(fit.coef):
            assert fit.converged, seed
            steps = 1e-4 * np.eye(fit.df)
            rises = [
                oracle.penalised(data, fit.coef + s, "efron")
                - oracle.penalised(data, fit.coef - s, "efron")
                for s in steps
            ]
            assert np.abs(rises).max() < 1e-9, seed


def test_firth_ignores_units_and_collinear_columns():
    data = separated()
    fit = fit_data(data, firth=True)
    data.X = np.column_stack([1e80 * data.X[:, 0], 2000 + data.X[:, 1], data.X[:, 1]])
    with pytest.warns(fs.CollinearityWarning, match="'x2'"):
        other = fit_data(data, firth=True)
    assert_close(other.coef[:2] * [1e80, 1], fit.coef, 1e-8)
    assert other.loglik == pytest.approx(fit.loglik + np.log(1e80))
    assert_close(other.confint(method="profile")[1], fit.confint(method="profile")[1], 1e-7)
    assert np.isnan(other.confint(method="profile")[2]).all()


@pytest.mark.parametrize("firth", [False, True])
def test_profile_limits(firth):
    data = separated() if firth else simulate(0, n=24, p=2, options=("start", "offset"))
    fit = fit_data(data, firth=firth)

    def function(beta):
        return (
            oracle.penalised(data, beta, "efron")
            if firth
            else oracle.evaluate(data, beta, "efron")[0]
        )

    for j, limits in enumerate(fit.confint(method="profile")):
        assert limits[0] < fit.coef[j] < limits[1]
        for limit in limits:
            assert fit.loglik - profile(function, fit, j, limit) == pytest.approx(CUT, abs=1e-7)
    drop = fit.loglik - profile(function, fit, 1, 0)
    assert fit.test("x1").statistic == pytest.approx(2 * drop, abs=1e-7)


def test_an_infinite_estimate_has_one_finite_limit():
    table, _ = pitfall("separation")
    with pytest.warns(fs.InfiniteCoefficientWarning, match="firth=True"):
        fit = fs.coxph("Surv(time, status) ~ age + carrier", table)
    age, carrier = fit.confint(method="profile")
    assert carrier[0] == -np.inf
    data = oracle.Data(*(table[name].to_numpy() for name in ("time", "status", ["age", "carrier"])))
    best = oracle.evaluate(data, oracle.fit(data, "efron", {1: carrier[1]}), "efron")[0]
    assert fit.loglik - best == pytest.approx(CUT, abs=1e-7)
    for limit in age:
        assert fit.loglik - oracle.evaluate(data, [limit, -60], "efron")[0] == pytest.approx(
            CUT, abs=1e-7
        )


def test_profile_limits_exist_for_tiny_data():
    for seed in range(120):
        data = simulate(seed, n=7 + seed % 9, p=1 + seed % 2)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", fs.FastsurvWarning)
            plain, firth = fit_data(data), fit_data(data, firth=True)
        for fit in (plain, firth) if plain.df == len(plain.coef) else ():
            limits = fit.confint(method="profile")
            assert np.all((limits[:, 0] < fit.coef) & (fit.coef < limits[:, 1])), seed
            assert np.array_equal(np.isinf(limits).any(axis=1), np.isinf(fit.se)), seed


def test_what_would_drop_the_penalty_refuses():
    fit = fit_data(separated(), firth=True)
    assert "Firth's correction" in str(fit)
    for call in (fs.permutation_test, fs.CoxFit.anova, fs.CoxFit.validate):
        with pytest.raises(fs.OptionError, match="Firth"):
            call(fit)
    with pytest.raises(fs.OptionError, match="no score test"):
        fit.test(method="score")
    assert np.isfinite(fit.ph_test()["statistic"]).all()
