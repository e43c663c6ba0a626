"""Residuals, influence and the test of proportional hazards, against the definitions."""

from dataclasses import replace

import numpy as np
import pytest

import fastsurv as fs
from fastsurv._analyses.checks.cox_residuals import KINDS
from tests import oracle
from tests.support import assert_close, fit_data, pitfall, simulate

UNCOUNTED = ("start", "strata", "offset", "weights")


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_score_residuals_and_influence(ties):
    data = simulate(0, options=UNCOUNTED)
    fit = fit_data(data, ties=ties)
    scores = oracle.approximate(data, fit.coef, ties)[3]
    assert_close(fit.residuals("score", weighted=True), scores, 1e-10)
    assert_close(fit.residuals("score"), scores / data.weights[:, None], 1e-10)
    assert_close(fit.residuals("dfbeta").T @ fit.residuals("dfbeta"), fit.cov, 1e-10)
    whole = scores @ fit.cov_model @ scores.T
    assert_close(fit.residuals("likelihood-displacement"), whole.diagonal(), 1e-10)
    assert_close(fit.residuals("lmax"), np.abs(np.linalg.eigh(whole)[1][:, -1]), 1e-9)
    assert abs(fit.residuals("martingale", weighted=True).sum()) < 1e-10
    assert np.abs(np.nansum(fit.residuals("schoenfeld", weighted=True), axis=0)).max() < 1e-9


@pytest.mark.parametrize("kind", KINDS)
def test_a_row_with_a_frequency_has_one_person_s_residual(kind):
    data = simulate(1, options=(*UNCOUNTED, "frequency"))
    first = np.cumsum(data.frequency) - 1
    expected = fit_data(data.repeated()).residuals(kind)[first]
    np.testing.assert_allclose(fit_data(data).residuals(kind), expected, atol=1e-9)


@pytest.mark.parametrize(("ties", "used"), [("exact", "efron"), ("discrete", "breslow")])
def test_after_exact_ties(ties, used):
    data = simulate(2)
    fit = fit_data(data, ties=ties)
    assert_close(fit.residuals("score"), oracle.approximate(data, fit.coef, used)[3], 1e-10)
    assert_close(fit.ph_test()["statistic"], fit_data(data, ties=used).ph_test()["statistic"], 0.2)


@pytest.mark.parametrize(
    "kind", ["score", "schoenfeld", "scaled-schoenfeld", "dfbeta", "dfbetas", "lmax"]
)
def test_units_and_collinear_columns(kind):
    data, scale = simulate(3), np.array([1e100, 1, 1e-100])
    expected = fit_data(data).residuals(kind)
    with pytest.warns(fs.CollinearityWarning):
        values = fit_data(
            replace(data, X=np.column_stack([data.X * scale, data.X[:, 1]]))
        ).residuals(kind)
    if kind != "lmax":
        assert np.isnan(values[:, 3]).all()
        values = values[:, :3] * scale ** {"score": -1, "schoenfeld": -1, "dfbetas": 0}.get(kind, 1)
    np.testing.assert_allclose(values, expected, atol=1e-9)


@pytest.mark.parametrize("nullable", [False, True])
def test_residuals_are_in_the_order_of_the_input(nullable):
    table, expected = pitfall("repeated_row_labels")
    table = (table.convert_dtypes() if nullable else table).set_index("row")
    fit = fs.coxph("Surv(`follow-up days`, `died?`) ~ `age (years)` + class + strata(site)", table)
    assert_close(fit.residuals("martingale"), expected["martingale"], 1e-8)


def test_the_null_model(myeloma):
    fit = fs.coxph("Surv(time, status) ~ 1", myeloma, ties="breslow")
    hazard = fs.nelson_aalen("Surv(time, status) ~ 1", myeloma).at(myeloma.time)["survival"]
    assert_close(fit.residuals("cox-snell"), -np.log(hazard), 1e-12)
    for call in (lambda: fit.residuals("dfbeta"), fit.ph_test):
        with pytest.raises(fs.OptionError, match=r"no (finite )?coefficient"):
            call()


@pytest.mark.parametrize("transform", ["km", "rank", np.sqrt])
def test_the_ph_test_counts_frequencies(transform):
    data = simulate(4, options=("start", "strata", "frequency"))
    assert_close(
        fit_data(data).ph_test(transform), fit_data(data.repeated()).ph_test(transform), 1e-9
    )


def test_the_ph_test_is_the_score_test_of_a_term_in_time(myeloma):
    fit = fs.coxph("Surv(time, status) ~ hb + bun", myeloma)
    wider = fs.coxph("Surv(time, status) ~ hb + bun + hb:log(time())", myeloma)
    expected = wider.test("hb:log(time())", method="score").statistic
    assert fit.ph_test("log").loc["hb", "statistic"] == pytest.approx(expected, rel=1e-7)


def test_when_there_is_no_ph_test(myeloma):
    with pytest.raises(fs.DataError, match="not finite at the event time 0"):
        fs.coxph("Surv(time - 1, status) ~ hb", myeloma).ph_test("log")
    with pytest.raises(fs.DataError, match="two or more times"):
        fs.clogit("status ~ hb + strata(sex)", myeloma).ph_test()
    fit = fs.coxph("Surv(time, status) ~ hb + I((time == 1) & (bun > 100))", myeloma)
    with pytest.warns(fs.InferenceWarning, match="too few event times"):
        assert fit.ph_test()["statistic"].isna().tolist() == [False, True, True]
    with pytest.warns(fs.InfiniteCoefficientWarning):
        fit = fs.coxph("Surv(time, status) ~ age + carrier", pitfall("separation")[0])
    assert list(fit.ph_test().index) == ["age", "GLOBAL"]
