"""Formulas pasted from R give R's rows and numbers. See fixtures/r/formulas.R."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pytest

import fastsurv as fs
from tests.support import FIXTURES, assert_close

R = json.loads((FIXTURES / "r_formulas.json").read_text())
DATA = pd.DataFrame(R["data"])


@pytest.mark.parametrize("formula", R["cox"])
def test_cox(formula, tmp_path):
    fit, expected = fs.coxph(formula, DATA), R["cox"][formula]
    assert (fit.n, fit.n + fit.n_dropped) == (expected["n"], len(DATA))
    assert fit.loglik == pytest.approx(expected["loglik"], rel=1e-10)
    assert_close(fit.coef, expected["coef"], 1e-6)

    own = fit.predict()
    fit.save(tmp_path / "fit.json")
    loaded = fs.load(tmp_path / "fit.json")
    rows = np.flatnonzero(~np.isnan(own))[:12]
    singly = [loaded.predict(DATA.iloc[[row]]).item() for row in rows]
    assert_close(singly, own[rows], 1e-9)
    assert fs.coxph(formula, pl.DataFrame(R["data"], strict=False)).loglik == fit.loglik


@pytest.mark.parametrize("formula", R["cox"])
def test_cox_from_blocks(formula, tmp_path):
    DATA.to_parquet(tmp_path / "data.parquet", row_group_size=20)
    fit = fs.coxph(formula, tmp_path / "data.parquet", memory_limit="1MB")
    assert fit.n == R["cox"][formula]["n"]
    assert_close(fit.coef, R["cox"][formula]["coef"], 1e-6)


@pytest.mark.parametrize("formula", R["doubtful"])
def test_what_r_accepts_with_doubts(formula):
    with pytest.warns((fs.DataWarning, fs.CollinearityWarning)):
        fit = fs.coxph(formula, DATA)
    assert fit.loglik == pytest.approx(R["doubtful"][formula]["loglik"], rel=1e-10)


@pytest.mark.parametrize("dist", ["weibull", "lognormal"])
@pytest.mark.parametrize("formula", R["weibull"])
def test_accelerated_failure_time(formula, dist, tmp_path):
    fit, expected = fs.aft(formula, DATA, dist=dist), R[dist][formula]
    assert fit.n == expected["n"]
    assert fit.loglik == pytest.approx(expected["loglik"], rel=1e-10)
    if "* strata" not in formula:  # R has other columns for the same model.
        assert_close(fit.coef, expected["coef"], 1e-6)
        assert_close(fit.se, expected["se"], 1e-6)
    fit.save(tmp_path / "fit.json")
    for linear in (fit.predict()[:6], fs.load(tmp_path / "fit.json").predict(DATA[:6])):
        assert_close(linear, expected["linear"], 1e-6)
