"""New rows are coded as the fitted ones were."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import fastsurv as fs
from tests.support import assert_close, fit_data, pitfall, r_dataset, simulate

TERMS = [
    "celltype * scale(age) + center(karno)",
    "poly(age, 3) + bs(karno, df=4) + ns(log(diagtime), df=2)",
    "C(prior, ref=10) + cut(age, [50, 65]) + I(celltype == 'adeno')",
    "karno * strata(celltype) + strata(trt) + offset(scale(age))",
    "cut(scale(age), [0]) + strata(karno > 50)",
    ". - rownames - diagtime",
]


@pytest.mark.parametrize("terms", TERMS)
def test_a_few_rows_get_what_they_had_in_the_fit(terms, tmp_path):
    table = r_dataset("veteran")
    fit = fs.coxph(f"Surv(time, status) ~ {terms}", table, ties="breslow")
    fit.save(tmp_path / "model.json")
    for rows in ([100], [136, 3, 50]):
        new = table.iloc[rows, ::-1].assign(extra=1)
        for model, data in (
            (fit, new),
            (fit, pa.table(new)),
            (fs.load(tmp_path / "model.json"), pl.DataFrame(new)),
        ):
            for kind in ("linear", "expected"):
                assert_close(model.predict(data, kind=kind), fit.predict(kind=kind)[rows], 1e-10)


def test_levels_match_by_value_whatever_their_type_or_order(myeloma):
    fit = fs.coxph(
        "Surv(time, status) ~ sex + strata(protein)", myeloma.astype({"sex": "category"})
    )
    expected = fit.predict_survival({"sex": [2, 1], "protein": 1}, 10).survival
    assert expected[0] != expected[1]
    for sex in ([2.0, 1.0], ["2", "1"], pd.Categorical([2, 1], categories=[7, 2, 1])):
        assert np.array_equal(
            fit.predict_survival({"sex": sex, "protein": 1.0}, 10).survival, expected
        )


@pytest.mark.parametrize("term", ["region", "strata(region)", "I(region == 'east')"])
def test_an_unseen_level(term):
    table, _ = pitfall("unseen_level")
    fit = fs.coxph(f"Surv(time, status) ~ age + {term}", table.query("use == 'fit'"))
    new = table.query("use == 'predict'")
    with pytest.raises(fs.DataError, match=r"region.*'west'.*not present in the fitted data"):
        fit.predict_survival(new, 10)
    assert np.isfinite(fit.predict_survival(new.query("region == 'east'"), 10).survival).all()


def test_missing_values_give_nan_in_their_own_rows():
    fit = fs.coxph(
        "Surv(time, status) ~ ns(age, df=2) + celltype + strata(trt)", r_dataset("veteran")
    )
    new = {
        "age": [60, None, 60, 60],
        "celltype": ["large", "large", None, "large"],
        "trt": [1, 1, 1, None],
    }
    expected = [False, True, True, True]
    for values in (
        fit.predict_survival(new, [0, 50]).survival[:, 0],
        fit.predict_quantile(new)["time"],
        fit.predict_quantile(new, confidence_level=None)["time"],
    ):
        assert np.isnan(values).tolist() == expected
    assert np.isnan(
        fit.predict_survival({"age": None, "celltype": None, "trt": None}, 50).survival
    ).all()


def test_bad_new_rows(myeloma):
    fit = fs.coxph("Surv(time, status) ~ log(bun) + bs(age, df=3) + ns(hb, df=2)", myeloma)
    row = {"bun": 20, "age": 60, "hb": 10}
    beyond = fit.predict(row | {"hb": [20, 30, 40]})
    assert beyond[0] - beyond[1] == pytest.approx(beyond[1] - beyond[2])
    with pytest.warns(fs.DataWarning, match="runs from 50 to 77"):
        fit.predict(row | {"age": 99})
    for change, message in [
        ({"bun": [20, 0]}, r"'log\(bun\)' is -inf in row 2"),
        ({"hb": "ten"}, "should hold numbers"),
        ({"bun": [], "age": [], "hb": []}, "no rows"),
    ]:
        with pytest.raises(fs.DataError, match=message):
            fit.predict(row | change)
    with pytest.raises(fs.DataError, match="new data have no column 'hb'"):
        fit.predict({"bun": 20, "age": 60})
    assert fit.predict(myeloma.iloc[4]) == pytest.approx(fit.predict()[4])


def test_after_a_fit_to_arrays(myeloma):
    data = simulate(0, options=("strata", "offset"))
    fit = fit_data(data)
    assert_close(fit.predict(data.X, offset=data.offset), fit.predict(), 1e-12)
    assert_close(fit.predict(data.X[0], offset=0, reference="zero"), data.X[0] @ fit.coef, 1e-12)
    for options, error, message in [
        ({"offset": 0}, fs.OptionError, "need strata="),
        ({"strata": 1}, fs.OptionError, "need offset="),
        ({"strata": 9, "offset": 0}, fs.DataError, "strata = '9'"),
        ({"strata": [1, 2], "offset": 0}, fs.DataError, "2 rows"),
    ]:
        with pytest.raises(error, match=message):
            fit.predict_survival(data.X, 1, **options)
    with pytest.raises(fs.DataError, match="2 columns, not 3"):
        fit.predict(data.X[:, :2], offset=0)
    named = fs.coxph_arrays(myeloma.time, myeloma.status, myeloma[["hb", "bun"]])
    assert_close(named.predict(myeloma), named.predict(), 1e-12)


def test_a_penalised_path_predicts_as_a_fit_at_its_coefficients():
    table, formula = (
        r_dataset("veteran"),
        "Surv(time, status) ~ celltype + scale(karno) + strata(trt)",
    )
    path = fs.coxnet(formula, table, penalties=[0.1, 0.05])
    fit = fs.coxph(formula, table, init=path.coef[1], max_iter=0)
    assert_close(path.predict(table[:5], penalty=0.05), fit.predict(table[:5]), 1e-12)
    curves = path.predict_survival(table[:5], [50, 90], penalty=0.05)
    assert_close(curves.survival, fit.predict_survival(table[:5], [50, 90]).survival, 1e-12)
    assert np.isnan(curves.se).all()
