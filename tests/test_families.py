"""What holds for every family of methods alike."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import fastsurv as fs

TIMED, CAUSES = "Surv(time, status) ~ ", "Surv(time, cause) ~ "
VISITS = "Surv(left, right, type='interval2') ~ "


def timed(function, response=TIMED, *arguments, **fixed):
    return lambda terms, data, **more: function(response + terms, data, *arguments, **fixed, **more)


REGRESSIONS = {
    "cox": timed(fs.coxph),
    "aft": timed(fs.aft, dist="lognormal"),
    "hazards": timed(fs.parametric_ph),
    "odds": timed(fs.proportional_odds),
    "spline": timed(fs.royston_parmar, knots=[5.0]),
    "grouped": timed(fs.grouped_ph, cuts=[3, 6, 12]),
    "interval": timed(fs.interval_ph, VISITS),
    "fine-gray": timed(fs.fine_gray, CAUSES),
    "frailty": timed(fs.frailty, group="centre"),
    "parametric frailty": timed(fs.frailty, group="centre", baseline="weibull"),
    "pseudo-values": timed(fs.pseudo_regression, TIMED, [6]),
}
GROUPINGS = {
    "kaplan-meier": timed(fs.kaplan_meier),
    "life table": timed(fs.life_table, TIMED, [0, 3, 6, 12]),
    "log-rank": timed(fs.logrank),
    "turnbull": timed(fs.turnbull, VISITS),
    "incidence": timed(fs.cumulative_incidence, CAUSES),
    "gray": timed(fs.gray_test, CAUSES),
    "pepe-mori": timed(fs.pepe_mori_test, CAUSES),
}
ALL = {
    **{name: (run, "x + arm") for name, run in REGRESSIONS.items()},
    **{name: (run, "arm") for name, run in GROUPINGS.items()},
    "cause-specific": (timed(fs.cause_specific, CAUSES), "x + arm"),
}
regressions = pytest.mark.parametrize("run", REGRESSIONS.values(), ids=REGRESSIONS)
everything = pytest.mark.parametrize(("run", "terms"), ALL.values(), ids=ALL)


def make_data(n=240):
    rng = np.random.default_rng(3)
    x, arm, centre = rng.normal(size=n), rng.integers(2, size=n), rng.integers(12, size=n)
    rate = 0.08 * np.exp(0.5 * x - 0.4 * arm + rng.normal(0, 0.7, 12)[centre])
    failure, censoring = rng.exponential(1 / rate), rng.uniform(2, 25, n)
    time, status = np.ceil(2 * np.minimum(failure, censoring)) / 2, (failure < censoring) * 1
    right = np.where(status, np.ceil(time / 4) * 4, np.inf)
    outcomes = {"time": time, "status": status, "cause": status * rng.choice([1, 1, 2], n)}
    visits = {"left": np.where(status, right - 4, time // 4 * 4), "right": right}
    columns = {"x": x, "arm": np.array(["a", "b"])[arm], "centre": centre}
    return pd.DataFrame(outcomes | visits | columns | {"count": rng.integers(1, 4, n)})


DATA = make_data()


def assert_same(result, expected):
    pd.testing.assert_frame_equal(result.summary(), expected.summary(), rtol=1e-6, atol=1e-9)
    assert (result.n, result.n_events) == (expected.n, expected.n_events)


@everything
def test_the_order_and_kind_of_table_do_not_matter(run, terms, tmp_path):
    expected, shuffled = run(terms, DATA), DATA.sample(frac=1, random_state=0)
    shuffled.to_parquet(tmp_path / "data.parquet")
    for table in (shuffled, pl.DataFrame(DATA), pa.table(DATA), tmp_path / "data.parquet"):
        assert_same(run(terms, table), expected)


@everything
def test_missing_rows_are_dropped_and_reported(run, terms):
    result = run(terms, DATA.assign(arm=DATA.arm.where(DATA.index >= 3)))
    assert_same(result, run(terms, DATA[3:]))
    assert result.n_dropped == 3
    assert "Dropped 3 rows with a missing value (arm: 3)" in str(result)


@everything
def test_frequencies_repeat_rows(run, terms):
    repeated = DATA.loc[DATA.index.repeat(DATA["count"])]
    assert_same(run(terms, DATA, frequency="count"), run(terms, repeated))


@everything
def test_a_result_is_a_value(run, terms):
    data = DATA.copy()
    result = run(terms, data)
    report, copy = str(result), pickle.loads(pickle.dumps(result))
    data.loc[:, ["time", "x"]] = 1.0
    assert str(result) == str(copy) == report
    for each in (result, copy):
        with pytest.raises(AttributeError):
            each.n = 0
        arrays = [v for k, v in vars(each).items() if isinstance(v, np.ndarray) and k[0] != "_"]
        assert not any(array.flags.writeable for array in arrays)


@everything
def test_labels_stay_text_in_a_notebook(run, terms):
    page = run(terms, DATA.assign(arm="<i>" + DATA.arm))._repr_html_()
    assert "&lt;i&gt;" in page
    assert "<i>" not in page


@everything
def test_bad_input_is_named(run, terms):
    with pytest.raises(fs.FormulaError, match=r"'amr'.*'arm'"):
        run("amr", DATA)
    with pytest.raises(fs.DataError, match=r"'(time|left)'.*row 1\b"):
        run(terms, DATA.assign(time=-DATA.time, left=DATA.left - 100))
    with pytest.raises(fs.DataError, match=r"'count'.*row 1\b"):
        run(terms, DATA.assign(count=0.5), frequency="count")


@regressions
def test_regressions_have_the_same_parts(run):
    fit = run("x + arm", DATA)
    j = fit.names.index("x")
    assert fit.converged
    assert fit.terms["arm"] == ["arm[T.b]"]
    assert list(fit.summary().index) == fit.names
    np.testing.assert_allclose(fit.se**2, fit.cov.diagonal())
    np.testing.assert_allclose(
        fit.confint()[j], fit.coef[j] + fit.se[j] * np.array([-1, 1]) * 1.959964
    )
    test, contrast = fit.test("x", method="wald", value=0.1), fit.contrast({"x": 1}, value=0.1)
    assert test.statistic == pytest.approx(((fit.coef[j] - 0.1) / fit.se[j]) ** 2)
    assert contrast.pvalue == pytest.approx(test.pvalue)
    own = fit.contrast({"x": 1}).summary()
    pd.testing.assert_series_equal(own.iloc[0], fit.summary().loc["x"], check_names=False)
    assert hasattr(fit, "hazard_ratio") == ("hazard_ratio" in own)


@regressions
def test_units_and_origin_do_not_matter(run):
    fit, moved = run("x + arm", DATA), run("x + arm", DATA.assign(x=2000e3 + 1e3 * DATA.x))
    for column in ("coef", "se"):
        expected = fit.summary()[column][["x", "arm[T.b]"]] / [1e3, 1]
        np.testing.assert_allclose(moved.summary()[column][expected.index], expected, rtol=1e-6)


@regressions
def test_a_collinear_column_is_named_and_nan(run):
    with pytest.warns(fs.CollinearityWarning, match="twice"):
        fit = run("x + twice + arm", DATA.assign(twice=2 * DATA.x))
    table = fit.summary()
    assert table.loc["twice"].isna().all()
    pd.testing.assert_frame_equal(table.drop("twice"), run("x + arm", DATA).summary(), rtol=1e-6)
    with pytest.raises(fs.OptionError, match="constant or collinear"):
        fit.test("twice", method="wald")


@regressions
def test_no_events(run):
    with pytest.raises(fs.DataError, match=r"[Nn]o events|no row"):
        run("x", DATA.assign(status=0, cause=0, right=np.inf))
