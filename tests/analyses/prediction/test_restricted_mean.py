"""Restricted means after a Cox fit: areas under its curves, with errors by their definitions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastsurv as fs
from tests.api.families import cohort

DATA, TAU = cohort(3, 90).dropna().reset_index(drop=True), 11.5
NEW = DATA[:4]


def areas(fit, **options):
    grid = np.append(np.arange(0.0, TAU), TAU)
    return fit.predict_survival(NEW, grid[:-1], **options).survival @ np.diff(grid)


@pytest.mark.parametrize("method", [None, "breslow", "kalbfleisch-prentice"])
@pytest.mark.parametrize("terms", ["x + arm", "x + strata(ward) + offset(w)", "x + x:time()", "1"])
def test_it_is_the_area_under_the_curve(terms, method):
    fit = fs.coxph(f"Surv(time, status) ~ {terms}", DATA)
    if "time()" in terms and method == "kalbfleisch-prentice":
        method = "efron"
    mean = fit.predict_restricted_mean(NEW, TAU, method=method)
    assert_allclose(mean.rmst, areas(fit, method=method), rtol=1e-12)
    assert np.all((mean.lower < mean.rmst) & (mean.rmst < mean.upper) & (mean.upper <= TAU))


@pytest.mark.parametrize("terms", ["x + strata(ward)", "x + x:time()"])
def test_the_error_follows_from_the_covariance_of_the_curve(terms):
    """That of H(s) and H(t) is half of var H(s) + var H(t) - var(H(t) - H(s))."""
    fit, grid = fs.coxph(f"Surv(time, status) ~ {terms}", DATA), np.arange(0.0, TAU)
    curves = [fit.predict_survival(NEW, grid, given=s) for s in grid]
    apart = np.array([(each.se / each.survival) ** 2 for each in curves]).swapaxes(0, 1)
    alone = apart[:, 0]
    covariance = (alone[:, None] + alone[:, :, None] - apart - apart.swapaxes(1, 2)) / 2
    slope = curves[0].survival * np.diff([*grid, TAU])
    expected = np.sqrt(np.einsum("rs,rst,rt->r", slope, covariance, slope))
    assert_allclose(fit.predict_restricted_mean(NEW, TAU).se, expected, rtol=1e-9)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_a_robust_error_is_the_infinitesimal_jackknife(ties, tmp_path):
    def fit(weights):
        model = "Surv(time, status) ~ x + strata(ward)"
        return fs.coxph(model, DATA, weights=weights, cluster="site", ties=ties, tol=1e-12)

    moved = [
        [areas(fit(DATA.w * (1 + h * (DATA.site == k)))) for h in (1e-5, -1e-5)] for k in range(16)
    ]
    expected = np.sqrt(np.sum((np.subtract(*np.swapaxes(moved, 0, 1)) / 2e-5) ** 2, axis=0))
    mean = fit(DATA.w).predict_restricted_mean(NEW, TAU)
    # Under Efron's method the sandwich holds the weights' mean at a tie fixed.
    assert_allclose(mean.se, expected, rtol=1e-6 if ties == "breslow" else 0.02)
    fit(DATA.w).save(tmp_path / "fit.json")
    with pytest.warns(fs.InferenceWarning, match="restricted means.*approximate"):
        loaded = fs.load(tmp_path / "fit.json").predict_restricted_mean(NEW, TAU)
    assert_allclose(loaded.rmst, mean.rmst, rtol=1e-12)


def test_edges():
    fit = fs.coxph("Surv(time, status) ~ x", DATA)
    early = fit.predict_restricted_mean({"x": [50, np.nan]}, 0.5)
    assert_allclose(early, [[0.5, 0, 0.5, 0.5], [np.nan] * 4])
    assert fit.predict_restricted_mean(NEW).equals(
        fit.predict_restricted_mean(NEW, DATA.time.max())
    )
    with pytest.warns(fs.InferenceWarning, match="Follow-up ends"):
        fit.predict_restricted_mean(NEW, 99)
    with pytest.raises(fs.OptionError, match="tau must be positive"):
        fit.predict_restricted_mean(NEW, 0)
    arrays = fs.coxph_arrays(DATA.time, DATA.status, DATA[["x"]], strata=DATA.ward)
    table = fs.coxph("Surv(time, status) ~ x + strata(ward)", DATA)
    assert_allclose(
        arrays.predict_restricted_mean(NEW[["x"]], TAU, strata=NEW.ward),
        table.predict_restricted_mean(NEW, TAU),
    )
