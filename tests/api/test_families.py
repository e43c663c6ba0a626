"""What holds for every family of methods alike."""

import json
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


@pytest.mark.parametrize("name", ["cox", "aft", "hazards", "odds", "spline", "grouped", "interval"])
def test_profile_limits_are_where_the_test_rejects(name):
    fit = REGRESSIONS[name]("x + arm", DATA)
    for limit in fit.confint(method="profile")[fit.names.index("x")]:
        assert fit.test("x", value=limit).pvalue == pytest.approx(0.05, abs=1e-6)


def test_a_profile_needs_a_fit_that_converged():
    with pytest.warns(fs.ConvergenceWarning):
        fit = fs.aft(TIMED + "x", DATA, max_iter=1)
    with pytest.raises(fs.DataError, match="no profile"):
        fit.confint(method="profile")


def test_a_multistate_fit_is_a_regression():
    fit = fs.multistate_coxph(CAUSES + "x", DATA.assign(id=DATA.index), subject="id")
    alone = fs.coxph("Surv(time, cause == 2) ~ x", DATA, robust=True)
    np.testing.assert_allclose([fit.coef[1], fit.se[1]], [alone.coef[0], alone.se[0]], rtol=1e-6)
    assert fit.test(fit.names[1]).statistic == pytest.approx(alone.test(method="wald").statistic)


def test_turnbull_reads_as_kaplan_meier_does():
    curves, plain = fs.turnbull(TIMED + "arm", DATA), fs.kaplan_meier(TIMED + "arm", DATA)
    pd.testing.assert_frame_equal(curves.groups, plain.groups)
    for extend in (False, True):
        ours, theirs = (each.at([5, 99], extend=extend).survival for each in (curves, plain))
        np.testing.assert_allclose(ours, theirs, rtol=1e-7)
    ours, theirs = (each.quantile([0.2, 0.4]) for each in (curves, plain))
    pd.testing.assert_frame_equal(ours.iloc[:, :3], theirs.iloc[:, :3])


def test_strata_that_would_do_nothing_are_named():
    with pytest.warns(fs.InferenceWarning, match="strata have no effect"):
        fs.aft(TIMED + "x + strata(arm)", DATA, dist="exponential")


def test_special_terms_of_r_point_to_their_counterparts():
    with pytest.raises(fs.FormulaError, match=r"fs\.frailty"):
        fs.coxph(TIMED + "x + frailty(centre)", DATA)


COMMANDS = {
    "cox": ("cox", TIMED, ""),
    "aft": ("aft", TIMED, "--dist lognormal --no-merge-times"),
    "odds": ("proportional-odds", TIMED, ""),
    "spline": ("royston-parmar", TIMED, "--knot-times 5"),
    "grouped": ("grouped-ph", TIMED, "--cuts 3,6,12"),
    "interval": ("interval-ph", VISITS, ""),
    "fine-gray": ("fine-gray", CAUSES, ""),
    "kaplan-meier": ("km", TIMED, ""),
    "log-rank": ("logrank", TIMED, ""),
    "turnbull": ("turnbull", VISITS, ""),
    "incidence": ("incidence", CAUSES, ""),
}


@pytest.mark.parametrize("name", COMMANDS)
def test_commands_share_their_json_keys(name, tmp_path, run):
    (command, response, flags), (analyse, terms) = COMMANDS[name], ALL[name]
    DATA.to_csv(file := tmp_path / "data.csv", index=False)
    printed = run(command, file, response + terms, "--json", *flags.split())
    assert (printed.status, printed.err) == (0, "")
    record, result = json.loads(printed.out), analyse(terms, DATA)
    keys = ["n", "n_events", "n_dropped", "formula"]
    assert [record[key] for key in keys] == [getattr(result, key) for key in keys]
    assert record["warnings"] == []
    if name in REGRESSIONS:
        for key in ("coef", "se", "cov", "loglik", "loglik_null", "df", "converged", "robust"):
            np.testing.assert_allclose(record[key], getattr(result, key), rtol=1e-7)
        assert record["tests"]["wald"]["df"] == 2


@everything
def test_a_misspelt_column_is_refused_even_where_it_is_taken_out(run, terms):
    with pytest.raises(fs.FastsurvError, match="Did you mean 'centre'"):
        run(f"{terms} - centr", DATA)


def test_only_an_intercept_has_no_ratio():
    fit = fs.aft(TIMED + "0 + x + count", DATA)
    np.testing.assert_allclose(fit.summary().time_ratio, np.exp(fit.coef))
    assert fs.aft(TIMED + "x", DATA).summary().time_ratio.isna().tolist() == [True, False]
