"""Bad input is named; rows that cannot count are reported."""

import numpy as np
import pandas as pd
import pytest

import fastsurv as fs
from tests.support import OPTIONS, assert_same_fit, fit_data, simulate

FORMULA = "Surv(entry, time, status) ~ hb + offset(ca) + strata(sex)"


@pytest.fixture
def frame(myeloma):
    return myeloma.assign(entry=0.0, w=2.0, count=1.0).astype(float)


def fit_frame(frame):
    return fs.coxph(FORMULA, frame, weights="w", frequency="count")


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        *((name, np.inf, "1 infinite value") for name in ("time", "hb", "ca", "w", "count", "sex")),
        ("entry", -np.inf, "1 infinite value"),
        ("w", -1, "1 negative value: -1"),
        ("w", 1e200, "1 extreme value"),
        ("count", -1, "1 negative value"),
        ("count", 1.5, "1 fractional value: 1.5"),
        ("entry", 99, "is before"),
        ("status", 2, "values are 0, 1, 2"),
        ("status", 0.5, "values are 0, 0.5, 1"),
        ("status", "dead", "'dead'"),
        ("hb", "12,5", "should hold numbers.*'12,5'"),
        ("time", ">5", "should hold numbers.*'>5'"),
    ],
)
def test_a_bad_value_is_named_with_its_row(frame, column, value, message):
    frame.loc[1, "hb"] = np.nan
    frame = frame.astype({column: object}) if isinstance(value, str) else frame
    frame.loc[8, column] = value
    with pytest.raises(fs.DataError, match=message) as caught:
        fit_frame(frame)
    assert repr(column) in str(caught.value)
    assert "row 9 (position 8)" in str(caught.value)


def test_bad_values_in_dropped_rows_do_not_matter(frame):
    clean = fit_frame(frame.drop(index=8))
    frame.loc[8, ["time", "status", "hb", "w", "ca"]] = -5, 7, np.inf, -1, np.nan
    assert_same_fit(fit_frame(frame), clean)


@pytest.mark.parametrize(
    ("column", "value", "reason"),
    [("entry", 52, "no time at risk"), ("entry", 52 + 1e-13, "no time"), ("w", 0, "zero weight")],
)
def test_rows_that_cannot_count_are_reported(frame, column, value, reason):
    frame.loc[1, column] = value
    fit = fit_frame(frame)
    assert_same_fit(fit, fit_frame(frame.drop(index=1)))
    assert (fit.n, fit.n_dropped) == (47, 1)
    assert f"Dropped 1 row with {reason}" in str(fit)


def test_an_event_with_no_time_at_risk_is_warned_about(frame):
    frame.loc[0, "entry"] = frame.time[0]
    with pytest.warns(fs.DataWarning, match="1 of them had an event, first row 1 "):
        assert fit_frame(frame).n_events == 35


def test_time_zero_and_negative_starts_are_valid(frame):
    usual = fs.coxph("Surv(time, status) ~ hb", frame)
    assert_same_fit(fs.coxph("Surv(time - 1, status) ~ hb", frame), usual)
    assert_same_fit(fs.coxph("Surv(-100, time - 50, status) ~ hb", frame), usual)


def test_numbers_stored_as_text_are_no_silent_factor(frame):
    frame["grade"] = frame.sex.astype(str)
    with pytest.raises(fs.DataError, match=r"stored as text.*C\(grade\)"):
        fs.coxph("Surv(time, status) ~ grade", frame)
    assert fs.coxph("Surv(time, status) ~ C(grade)", frame).df == 1


def test_no_events_and_no_rows(frame):
    with pytest.raises(fs.DataError, match="no events: 'status'"):
        fit_frame(frame.assign(status=0))
    with pytest.raises(fs.DataError, match="48 dropped for zero weight"):
        fit_frame(frame.assign(w=0))
    with pytest.raises(fs.DataError, match=r"Every row has a missing value.*'hb'"):
        fit_frame(frame.assign(hb=np.nan))
    with pytest.raises(fs.DataError, match="no rows"):
        fit_frame(frame[:0])
    with pytest.raises(fs.DataError, match="no rows"):
        fs.coxph_arrays([], [], np.empty((0, 2)))
    with pytest.raises(fs.DataError, match="must be a pandas"):
        fit_frame([1, 2])


@pytest.mark.parametrize("name", ["time", "event", "X", *OPTIONS])
@pytest.mark.parametrize("n", [80, 200_000])
def test_array_functions_refuse_nan(name, n):
    arguments = {k: v.astype(float) for k, v in simulate(0, n, 5, OPTIONS).arguments().items()}
    arguments[name][(n - 3, 2) if name == "X" else n - 3] = np.nan
    label = "x2" if name == "X" else name
    with pytest.raises(
        fs.DataError, match=rf"'{label}' has a missing value \(NaN\) in row {n - 2} "
    ):
        fs.coxph_arrays(**arguments)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"event": np.ones(79)}, "'event' has 79 rows, but 'time' has 80"),
        ({"X": np.ones((3, 80))}, "X has 3 rows"),
        ({"X": np.ones((80, 2, 2))}, "shape"),
        ({"X": np.ones((80, 2), complex)}, "complex"),
        ({"X": np.full((80, 1), "a")}, "should hold numbers"),
        ({"X": np.ma.masked_equal(np.arange(80), 4)}, "missing value.*row 5 "),
        ({"time": np.ones((80, 2))}, "one-dimensional"),
        ({"weights": "w"}, "one-dimensional"),
        ({"frequency": np.full(80, 1e12)}, "Efron's method takes time"),
        ({"names": ["a", "a", "b"]}, "3 different names"),
        ({"ties": "Efron"}, "ties must be one of"),
        ({"robust": "yes"}, "robust must be True or False"),
        ({"max_iter": -1}, "max_iter"),
        ({"max_iter": 2.5}, "max_iter"),
        ({"tol": 0}, "tol"),
        ({"init": [0, 0]}, "init must hold 3"),
        ({"init": [0, np.nan, 0]}, "init must hold 3"),
        ({"backend": "tpu"}, "backend must be one of"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises(fs.FastsurvError, match=message):
        fs.coxph_arrays(**simulate(0).arguments() | change)


@pytest.mark.parametrize(
    "layout",
    [
        np.asfortranarray,
        lambda X: np.repeat(X, 2, axis=1)[:, ::2],
        lambda X: X[::-1].copy()[::-1],
        lambda X: X.astype(np.int8),
        lambda X: X.astype(np.float32),
        lambda X: X.astype(">f8"),
        lambda X: X.tolist(),
        pd.DataFrame,
    ],
)
@pytest.mark.parametrize("n", [90, 100_000])
def test_any_layout_of_the_matrix(layout, n):
    data = simulate(0, n=n, p=6)
    data.X = np.round(10 * data.X)
    expected = fit_data(data)
    data.X = layout(data.X)
    np.testing.assert_array_equal(fit_data(data).coef, expected.coef)


def test_the_callers_arrays_are_neither_changed_nor_kept():
    data, copy = simulate(0, options=OPTIONS), simulate(0, options=OPTIONS)
    fit = fit_data(data)
    for name, array in data.arguments().items():
        np.testing.assert_array_equal(array, getattr(copy, name))
        array[:] = 0
    for array in copy.arguments().values():
        array.setflags(write=False)
    untouched = fit_data(copy)
    assert str(fit) == str(untouched)
    assert fit.test("x1", method="score") == untouched.test("x1", method="score")


@pytest.mark.parametrize("variant", ["New drug", "new drug ", "new\N{NO-BREAK SPACE}drug"])
def test_levels_that_look_alike_get_a_warning(frame, variant):
    frame["arm"] = np.array(["new drug", variant, "placebo"])[frame.index % 3]
    with pytest.warns(fs.DataWarning, match="'arm' has the levels .* only in case or spacing"):
        fs.coxph("Surv(time, status) ~ arm", frame)
