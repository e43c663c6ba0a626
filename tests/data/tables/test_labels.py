"""Labels that name coefficients are matched, and an index that disagrees is pointed out."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import fastsurv as fs
from tests.support import assert_close

DATA = fs.datasets.myeloma().sort_values("bun")
MODEL = "Surv(time, status) ~ hb + age"
FIT, ARRAYS = fs.coxph(MODEL, DATA), fs.coxph_arrays(DATA.time, DATA.status, DATA[["hb", "age"]])
BACKWARDS = {"age": 0.02, "hb": -0.1}

BY_COEFFICIENT = {
    "evaluate": lambda v: FIT.evaluate(v).loglik,
    "init": lambda v: fs.coxph(MODEL, DATA, init=v, max_iter=0).loglik,
    "init of arrays": lambda v: (
        fs.coxph_arrays(DATA.time, DATA.status, DATA[["hb", "age"]], init=v, max_iter=0).loglik
    ),
    "test": lambda v: FIT.test(value=v).statistic,
    "parametric test": lambda v: fs.aft(MODEL, DATA).test(value=v).statistic,
    "pseudo test": lambda v: fs.pseudo_regression(MODEL, DATA, 20).test(value=v).statistic,
    "frailty test": lambda v: fs.frailty(MODEL, DATA, variance=0.5).test(value=v).statistic,
    "fine-gray test": lambda v: fs.fine_gray(MODEL, DATA).test(value=v).statistic,
    "contrast": lambda v: FIT.contrast(np.eye(2), value=v).statistic,
    "new row": lambda v: ARRAYS.predict_survival(v, [20]).survival,
}


@pytest.mark.parametrize("form", [dict, pd.Series])
@pytest.mark.parametrize("name", BY_COEFFICIENT)
@pytest.mark.filterwarnings("ignore::fastsurv.ConvergenceWarning")
def test_coefficients_are_matched_by_name(name, form):
    use = BY_COEFFICIENT[name]
    assert_close(use(form(BACKWARDS)), use([-0.1, 0.02]), 1e-12)
    assert_close(use(pd.Series([-0.1, 0.02])), use([-0.1, 0.02]), 1e-12)
    with pytest.raises(fs.FastsurvError, match=r"agee|age"):
        use(form({"agee": 0.02, "hb": -0.1}))


def test_a_name_left_out():
    assert FIT.test(value={"age": 0.02}) == FIT.test(value=[0, 0.02])
    with pytest.raises(fs.OptionError, match="no value for 'hb'"):
        FIT.evaluate({"age": 0.02})
    with pytest.raises(fs.OptionError, match="'hb' more than once"):
        FIT.evaluate(pd.Series([1.0, 2.0], ["hb", "hb"]))


@pytest.mark.parametrize("first", ["a", "hb"])
def test_unknown_labels_are_taken_in_order_with_a_warning(first):
    with pytest.warns(fs.DataWarning, match="taken in order"):
        assert FIT.evaluate(pd.Series({first: -0.1, "b": 0.02}))[0] == FIT.evaluate(BACKWARDS)[0]


def test_a_table_of_contrasts_is_matched_by_name():
    for build in (pd.DataFrame, pl.DataFrame):
        assert_close(FIT.contrast(build({"age": [1], "hb": [0]})).estimate, FIT.coef[1:], 0)


def test_times_that_are_given_follow_their_subjects():
    rows = fs.split_follow_up("Surv(time, status)", DATA, [5])
    fit, new = fs.coxph("Surv(start, time, status) ~ hb", rows), rows[rows.time > 60][:2]
    first, second = new.patient
    curves = [
        fit.predict_survival(
            rows[rows.patient.isin(new.patient)], [30], subject="patient", given=given
        )
        for given in ([2, 9], pd.Series({second: 9, first: 2}))
    ]
    assert_close(*(each.survival for each in curves), 0)


def test_one_covariate_takes_a_series_of_rows():
    fit = fs.coxph_arrays(DATA.time, DATA.status, DATA[["hb"]])
    assert_close(fit.predict(DATA.hb), fit.predict(DATA), 1e-15)
    assert_close(fit.predict(pd.Series({"age": 60.0, "hb": 9.0})), fit.predict([9.0]), 1e-15)


def test_simulated_covariates_are_matched_by_name():
    coef, delay = {"a": 0.5, "b": -0.5}, {"b": 0.4, "a": 0.0}
    tables = [fs.simulate(20, coef, delay=form(delay), rng=1) for form in (dict, pd.Series)]
    pd.testing.assert_frame_equal(*tables)


BY_ROW = {
    "weights": lambda v: fs.coxph(MODEL, DATA, weights=v).coef,
    "curves": lambda v: (
        fs.kaplan_meier("Surv(time, status) ~ 1", DATA, frequency=v).at(20).survival
    ),
    "parametric": lambda v: fs.aft(MODEL, DATA, cluster=v).se,
    "recurrent": lambda v: fs.recurrent_coxph(MODEL, DATA, subject="patient", weights=v).coef,
    "group": lambda v: fs.frailty(MODEL, DATA, group=v, variance=0.5).coef,
    "dict": lambda v: fs.coxph(MODEL, {**DATA, "hb": v}).coef,
    "arrays": lambda v: fs.coxph_arrays(DATA.time, DATA.status, DATA.hb, strata=v).coef,
    "X": lambda v: fs.coxph_arrays(DATA.time, DATA.status, v).coef,
    "risk": lambda v: fs.concordance(DATA.time, DATA.status, v).estimate,
    "scan": lambda v: fs.scan(FIT, v).iloc[:, 0],
    "bootstrap": lambda v: fs.bootstrap(FIT, n_resamples=5, cluster=v, rng=1).se,
    "folds": lambda v: fs.coxnet(MODEL, DATA, penalties=[0.1], folds=v).summary().iloc[:, -1],
    "new weights": lambda v: FIT.concordance(DATA, weights=v).estimate,
    "adjusted": lambda v: FIT.adjusted_survival(DATA, [20], weights=v).survival,
    "given": lambda v: FIT.predict_survival(DATA, [20], given=v).survival,
    "given percentile": lambda v: FIT.predict_quantile(DATA, 0.2, given=v).time,
    "parametric given": lambda v: (
        fs.aft(MODEL, DATA).predict_survival(DATA, [20], given=v).survival
    ),
    "parametric percentile": lambda v: fs.aft(MODEL, DATA).predict_quantile(DATA, given=v).time,
    "against": lambda v: FIT.plot_residuals(against=v).lines[0].get_xdata(),
    "groups": lambda v: fs.aft(MODEL, DATA).plot_fit(v).lines[0].get_ydata(),
}


@pytest.mark.parametrize("name", BY_ROW)
def test_an_index_that_disagrees(name):
    use, values = BY_ROW[name], pd.Series(np.arange(len(DATA)) % 6 + 1)
    expected = use(values.to_numpy())
    assert_close(use(values.set_axis(DATA.index)), expected, 0)
    with pytest.warns(fs.DataWarning, match="paired by position"):
        assert_close(use(values), expected, 0)
