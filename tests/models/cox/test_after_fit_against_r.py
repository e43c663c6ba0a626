"""Real data, against values that tests/fixtures/r/after_fit.R recorded from R's survival."""

import dataclasses
import functools
import json

import numpy as np
import pytest

import fastsurv as fs
from tests.support import FIXTURES, assert_close, r_dataset

RECORDED = json.loads((FIXTURES / "r_after_fit.json").read_text())
CASES, EXTRA = RECORDED["cases"], RECORDED["extra"]
every = pytest.mark.parametrize(
    ("name", "ties"), [(name, ties) for name in CASES for ties in ("efron", "breslow")]
)


@functools.cache
def load(name, ties):
    case = CASES[name]
    data = r_dataset(case["data"])
    return fs.coxph(case["formula"], data, ties=ties, weights=case["weights"]), data, case[ties]


def as_in_r(fit):
    """R takes the coefficients' robust variance, but the baseline's model-based one."""
    fit = dataclasses.replace(fit)
    fit._predictor.robust = None
    return fit


def same(actual, expected):
    np.testing.assert_allclose(actual, np.array(expected, float), rtol=1e-7, atol=1e-11)


@every
def test_residuals(name, ties):
    fit, data, r = load(name, ties)
    for kind, expected in r["residuals"].items():
        values = fit.residuals(kind)
        assert len(values) == len(data)
        assert np.isnan(values.reshape(len(data), -1)).any(axis=1).sum() == fit.n_dropped
        same(values[r["rows"]].reshape(6, -1), expected)
    same(np.nansum(fit.residuals("schoenfeld") ** 2, axis=0), r["schoenfeld"])
    same(np.nansum(fit.residuals("scaled-schoenfeld") ** 2, axis=0), r["scaled"])


@every
def test_linear_predictors_and_expected_events(name, ties):
    fit, data, r = load(name, ties)
    new = data.iloc[r["rows"]]
    for kind in ("linear", "expected"):
        same(fit.predict(kind=kind)[r["rows"]], r[kind])
    same(fit.predict(new, kind="risk"), np.exp(r["linear"]))


@every
def test_curves(name, ties):
    fit, data, r = load(name, ties)
    new = data.iloc[r["rows"]]
    if fit.robust:
        fit = as_in_r(fit)
    for key, options in {
        "default": {},
        "log_log": {"interval": "log-log", "confidence_level": 0.9},
        "breslow": {"method": "breslow"},
    }.items():
        curves = fit.predict_survival(new[:3], r["times"], **options)
        for field, expected in r[key].items():
            # R has no log-log limits where the curve is still 1.
            same(getattr(curves, field), np.nan_to_num(np.array(expected, float), nan=1))
    curves = fit.predict_survival(new[:3], r["times"], method="kalbfleisch-prentice")
    # R finds each of these steps by 35 bisections.
    np.testing.assert_allclose(curves.survival, r["product_limit"], rtol=1e-7)
    same(fit.predict_quantile(new, 0.3), r["quantiles"])
    same(fit.predict_quantile(new, 0.3, confidence_level=None), np.array(r["quantiles"])[:, :1])


@every
@pytest.mark.filterwarnings("ignore:The test takes the rows as independent")
def test_proportional_hazards(name, ties):
    fit, _, r = load(name, ties)
    for transform, expected in r["zph"].items():
        table = fit.ph_test(transform)
        assert list(table.index) == [*fit.terms, "GLOBAL"]
        same(table["statistic"], expected)
    same(fit.ph_test(terms=False)["statistic"], r["zph_columns"])


@every
def test_concordance(name, ties):
    fit, data, r = load(name, ties)
    settings = {"harrell": {}, "until": {"tau": r["times"][2]}, "uno": {"method": "uno"}}
    for key, options in settings.items():
        if r[key] is not None:
            c = fit.concordance(**options)
            same([c.estimate, c.se, c.concordant, c.discordant, c.tied], r[key])
            again = fit.concordance(data, weights=CASES[name]["weights"], **options)
            assert again.estimate == pytest.approx(c.estimate, rel=1e-12)


def test_a_path_of_covariates():
    heart = r_dataset("heart")
    fit = fs.coxph("Surv(start, stop, event) ~ age + transplant", heart)
    curves = fit.predict_survival(heart, [30, 51, 100, 600], subject="id")
    same(curves.survival[curves.labels.index(7)], EXTRA["path"]["survival"])
    # After a change of covariates, R's error treats the new values as if they had always held.
    same(curves.se[curves.labels.index(7), :2], EXTRA["path"]["se"][:2])


def test_an_effect_that_varies_with_time():
    formula = "Surv(time, status) ~ trt + karno + karno:log(time() + 20)"
    fit = fs.coxph(formula, r_dataset("veteran"))
    for field, expected in EXTRA["timed"].items():
        same(getattr(fit, field), expected)


def test_explained_variation():
    measures = fs.coxph(
        "Surv(time, status) ~ trt + karno", r_dataset("veteran")
    ).explained_variation()
    assert_close(measures["kent_oquigley"], EXTRA["royston"]["R.KO"], 1e-7)
    assert_close(measures["royston_sauerbrei"], EXTRA["royston"]["R.D"], 1e-7)
