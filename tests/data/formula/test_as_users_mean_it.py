"""Values whose type or rounding could change a model in silence."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastsurv as fs

DATA = fs.datasets.myeloma().assign(b=lambda d: d.protein == 1)
SURV = "Surv(time, status) ~ "


@pytest.mark.parametrize("terms", ["hb:b", "b/hb", "b * hb", "hb + hb:b", "b:C(sex)"])
def test_a_boolean_makes_the_model_that_a_factor_does(terms, tmp_path):
    fit = fs.coxph(SURV + terms, DATA)
    factor = fs.coxph(SURV + terms.replace("hb", "_").replace("b", "C(b)").replace("_", "hb"), DATA)
    assert_allclose(fit.coef, factor.coef)
    fit.save(tmp_path / "model.json")
    numbers = DATA.assign(b=DATA.protein)
    assert_allclose(fs.load(tmp_path / "model.json").predict(numbers), fit.predict())
    DATA.to_parquet(tmp_path / "data.parquet")
    assert_allclose(
        fs.coxph(SURV + terms, tmp_path / "data.parquet", memory_limit="9MB").coef, fit.coef
    )


def test_a_boolean_keeps_its_name_and_numbers_stay_numbers():
    assert fs.coxph(SURV + "b * hb", DATA).names == ["b", "hb", "b:hb"]
    assert fs.coxph(SURV + "hb:b", DATA).names == ["hb:b[False]", "hb:b[True]"]
    fit = fs.coxph(SURV + "hb:protein", DATA)
    assert_allclose(fit.predict(DATA.assign(protein=DATA.b)), fit.predict())
    with pytest.raises(fs.DataError, match="'b' has"):
        fs.coxph(SURV + "hb:b", DATA).predict({"hb": 10, "b": 2})


def test_nesting_by_in_is_an_interaction():
    nested, plain = (fs.coxph(SURV + f"hb {sign} C(sex)", DATA) for sign in ("%in%", ":"))
    assert nested.names == plain.names
    assert nested.loglik == plain.loglik


@pytest.mark.parametrize("kind", [np.float64, np.float32])
@pytest.mark.parametrize("term", ["hb:cut(time(), [{}])", "hb + hb:I(time() > {})"])
def test_an_event_at_a_break_is_at_it_despite_rounding(term, kind):
    tenths = DATA.assign(time=(DATA.time * 0.1).astype(kind))
    fit, whole = fs.coxph(SURV + term.format(0.6), tenths), fs.coxph(SURV + term.format(6), DATA)
    assert_allclose(fit.coef, whole.coef)
    assert_allclose(
        *(f.predict_survival(DATA[:1], [t]).survival for f, t in ((fit, 1), (whole, 10)))
    )


def test_single_precision_times_are_found_by_their_decimals(tmp_path):
    single, times = DATA.assign(time=(DATA.time / 10).astype("float32")), np.array([1, 4, 6, 8, 16])
    single.to_parquet(file := tmp_path / "data.parquet")
    curve = fs.kaplan_meier(SURV + "1", DATA).at(times).survival
    predicted = fs.coxph(SURV + "hb", DATA).predict_survival(DATA[:1], times).survival
    for source, options in ((single, {}), (file, {"memory_limit": "9MB"})):
        assert_allclose(
            fs.kaplan_meier(SURV + "1", source, **options).at(times / 10).survival, curve
        )
        fit = fs.coxph(SURV + "hb", source, **options)
        assert_allclose(fit.predict_survival(DATA[:1], times / 10).survival, predicted)
    fit = fs.coxph_arrays(*(single[name].to_numpy() for name in ("time", "status", "hb")))
    assert_allclose(fit.predict_survival(DATA.hb[:1], times / 10).survival, predicted)


def test_neighbouring_single_precision_times_are_not_tied():
    time = np.float32(1) + np.arange(-8, 8, dtype="float32") * np.float32(2**-24)
    table = fs.kaplan_meier(SURV + "1", {"time": time, "status": np.ones(16)}).summary()
    assert len(table) == len(set(time))


def test_a_single_precision_covariate_at_a_break():
    data = DATA.assign(q=(DATA.sex / 10).astype("float32"))
    assert_allclose(fs.coxph(SURV + "cut(q, [0.1])", data).coef, fs.coxph(SURV + "sex", data).coef)


def test_levels_that_look_like_numbers(tmp_path, run):
    data = DATA.assign(
        code=np.resize(["1.1", "1.10", "x"], 48), site=np.resize(["01", "02", "3a", "3a"], 48)
    )
    fit, new = fs.coxph(SURV + "C(code) + strata(C(site))", data), data[:2]
    fit.save(tmp_path / "model.json")
    new.to_csv(file := tmp_path / "new.csv", index=False)
    expected = fit.predict_survival(new, [10]).survival
    assert_allclose(fit.predict_survival(file, [10]).survival, expected)
    printed = run("predict", tmp_path / "model.json", file, "--times", "10", "--json")
    assert (printed.status, printed.err) == (0, "")
    assert_allclose(json.loads(printed.out)["survival"], expected)
    with pytest.raises(fs.DataError, match="Give it as text"):
        fit.predict(pd.read_csv(file))


def test_firth_with_a_robust_variance_is_not_silent():
    with pytest.warns(fs.InferenceWarning, match="Firth fit is far too small"):
        fs.coxph(SURV + "hb", DATA, firth=True, cluster="patient")


def test_explained_variation_after_an_infinite_coefficient():
    with pytest.warns(fs.InfiniteCoefficientWarning):
        fit = fs.coxph(SURV + "hb + status", DATA)
    with pytest.warns(fs.InfiniteCoefficientWarning, match="only likelihood_ratio"):
        fit.explained_variation()
