"""Changes that must not matter, awkward data, errors, saving, resampling, plots and commands."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import fastsurv as fs
from fastsurv._output.storage.document import write_document
from tests.models.parametric.oracle import MODELS, simulate
from tests.support import FIXTURES, assert_close, pitfall

F = "Surv(time, status) ~ x + z"
BETWEEN = "Surv(left, right, type='interval2') ~ x + z"
DATA, CURED = simulate(), simulate(cured=0.3)
KEPT = {
    "aft": (fs.aft, "ns(hb, df=2) + C(protein) + strata(sex)", {"dist": "lognormal"}),
    "cure": (fs.parametric_ph, "bun", {"robust": True, "cure": "~ hb"}),
    "spline": (fs.royston_parmar, "hb + offset(bun / 50)", {"knots": 1, "varying": "hb"}),
    "pieces": (fs.parametric_ph, "hb + strata(sex)", {"dist": "piecewise", "cuts": [12]}),
    "grouped": (fs.grouped_ph, "log(bun)", {"cuts": [6, 24, 48]}),
}
SOME = pytest.mark.parametrize(
    "name", ["weibull", "gengamma", "invgauss", "gompertz-ph", "varying"]
)


def fit_named(name, formula, data, **options):
    function, own = MODELS[name]
    return function(formula, data, **own, **options)


def assert_same(first, second):
    np.testing.assert_allclose(first.all_coef, second.all_coef, rtol=1e-7)
    np.testing.assert_allclose(first.all_se, second.all_se, rtol=1e-6)
    assert first.loglik == pytest.approx(second.loglik, rel=1e-11)


@SOME
@pytest.mark.parametrize("unit", [1e-40, 3e7])
def test_units_and_origins(name, unit):
    other = DATA.assign(left=DATA.left * unit, right=DATA.right * unit, x=(DATA.x + 1e5) * unit**4)
    first, second = fit_named(name, BETWEEN, DATA), fit_named(name, BETWEEN, other[::-1])
    assert second.loglik_log_time == pytest.approx(first.loglik_log_time, rel=1e-9)
    assert second.summary().z["x"] == pytest.approx(first.summary().z["x"], rel=1e-6)
    np.testing.assert_allclose(
        second.predict_quantile(other[:4]) / unit, first.predict_quantile(DATA[:4]), rtol=1e-6
    )


@SOME
def test_frequencies_and_split_rows(name):
    repeated = DATA.loc[DATA.index.repeat(DATA["count"])]
    counted = fit_named(name, F, DATA, frequency="count", robust=True)
    assert_same(counted, fit_named(name, F, repeated, robust=True))
    assert (counted.n, counted.n_events) == (len(repeated), repeated.status.sum())
    early = DATA.assign(entry=0.0, time=DATA.time / 3, status=0)
    split = pd.concat([early, DATA.assign(entry=DATA.time / 3)]).reset_index()
    joined = fit_named(name, "Surv(entry, time, status) ~ x + z", split, cluster="index")
    assert_same(joined, fit_named(name, F, DATA, robust=True))


def test_many_rows_start_from_a_sample_and_ignore_threads():
    fit, many = fs.aft(BETWEEN, DATA, frequency=np.full(300, 120)), pd.concat([DATA] * 120)
    try:
        fs.set_num_threads(1)
        alone = fs.aft(BETWEEN, many)
    finally:
        fs.set_num_threads(None)
    assert_same(alone, fit)
    np.testing.assert_array_equal(alone.all_cov, fs.aft(BETWEEN, many).all_cov)


@pytest.mark.parametrize("convert", [lambda frame: frame, pl.from_pandas, pa.Table.from_pandas])
def test_tables_and_missing_values(convert):
    data = CURED.assign(g=CURED.g.where(CURED.index != 2), left=CURED.left.where(CURED.left > 0))
    data.loc[5, ["left", "right"]] = data.loc[7, "x"] = np.nan
    fit = fs.aft(BETWEEN, convert(data), cure="g")
    assert_same(fit, fs.aft(BETWEEN, CURED.drop([2, 5, 7]).fillna({"right": np.inf}), cure="g"))
    assert (fit.n, fit.n_dropped) == (297, 3)
    assert np.flatnonzero(np.isnan(fit.residuals())).tolist() == [2, 5, 7]
    new = convert(data[:8])
    for values in (
        fit.predict(new),
        fit.predict_quantile(new).time,
        fit.predict_restricted_mean(new).se,
    ):
        assert np.flatnonzero(np.isnan(values)).tolist() == [2, 7]


@pytest.mark.parametrize("name", ["weibull", "lognormal", "gengamma", "piecewise", "spline"])
def test_collinear_columns(name):
    with pytest.warns(fs.CollinearityWarning, match="'one', 'sum'"):
        fit = fit_named(name, F + " + one + sum", DATA.assign(one=7, sum=DATA.x + 2 * DATA.z))
    plain, kept = fit_named(name, F, DATA), ~np.isnan(fit.all_coef)
    assert fit.converged
    assert (fit.df, fit.test().df) == (plain.df, 2)
    np.testing.assert_allclose(fit.all_se[kept], plain.all_se, rtol=1e-6)
    np.testing.assert_allclose(fit.all_coef[kept], plain.all_coef, rtol=1e-6)


@pytest.mark.parametrize(
    "name", ["exponential", "weibull", "lognormal", "gamma", "odds", "piecewise"]
)
@pytest.mark.parametrize("copies", [1, 9])
def test_infinite_coefficient(name, copies):
    safe = pd.concat([DATA[:100].assign(status=0, safe=1)] * copies)
    with pytest.warns(
        fs.InfiniteCoefficientWarning, match="estimate for 'safe'. .* other coefficients"
    ):
        fit = fit_named(name, F + " + safe", pd.concat([DATA.assign(safe=0), safe]))
    limit = fit_named(name, F, DATA)
    assert not fit.converged
    assert fit.se[-1] == np.inf
    np.testing.assert_allclose(fit.coef[:-1], limit.coef, rtol=1e-5)
    np.testing.assert_allclose(fit.se[:-1], limit.se, rtol=1e-4)


def test_profile_of_an_infinite_coefficient():
    with pytest.warns(fs.InfiniteCoefficientWarning):
        fit = fs.aft("Surv(time, status) ~ age + carrier", pitfall("separation")[0])
    lower, upper = fit.confint(method="profile")[2]
    assert upper == np.inf
    assert fit.test("carrier", value=lower).pvalue == pytest.approx(0.05, rel=1e-5)


def test_fits_without_a_maximum_say_so():
    with pytest.warns(fs.ConvergenceWarning, match="Raise max_iter"):
        assert not fs.aft(F, DATA, max_iter=1).converged
    with pytest.warns(fs.InfiniteCoefficientWarning, match="no cured fraction"):
        assert not fs.aft("Surv(time, 1) ~ x", DATA, cure=True).converged
    with pytest.warns(fs.ConvergenceWarning):
        assert not fs.aft("Surv(t, 1) ~ 1", {"t": [3.0] * 5}).converged
    with pytest.warns(fs.ConvergenceWarning, match="gengamma.*Q"):
        table = fs.compare_distributions("Surv(t, 1) ~ 1", {"t": np.arange(1.0, 9)})
    assert (table.index[-1], table.converged.sum(), table.delta_aic.iloc[0]) == ("gengamma", 7, 0)
    assert (
        table.aic["gamma"] == fs.aft("Surv(t, 1) ~ 1", {"t": np.arange(1.0, 9)}, dist="gamma").aic
    )
    with pytest.warns(fs.InferenceWarning, match="hazard is negative"):
        fs.royston_parmar(BETWEEN, simulate(n=100), knots=3, form="odds", varying="x")


def test_a_piece_without_events_has_a_rate_of_zero():
    data = {"t": [1, 2, 2, 7, 8, 9], "e": [1, 1, 0, 1, 0, 1]}
    fit = fs.parametric_ph("Surv(t, e) ~ 1", data, dist="piecewise", cuts=[2, 6])
    assert fit.converged
    np.testing.assert_allclose(fit.parameters().estimate, [2 / 11, 0, 2 / 6])
    assert fit.predict_survival(times=[5]).se[0, 0] == pytest.approx(
        np.exp(-4 / 11) * 2 * 2**0.5 / 11
    )
    with pytest.warns(fs.CollinearityWarning, match="say nothing"):
        fit = fs.parametric_ph("Surv(t, e) ~ strata(t > 5)", data, dist="piecewise", cuts=[6])
    assert np.isnan(fit.predict_survival(times=[1, 7]).survival).tolist() == [
        [False, True],
        [False, False],
    ]


def test_a_plateau_has_no_late_percentile():
    fit = fs.aft("Surv(time, status) ~ 1", simulate(cured=0.4), cure=True)
    cured = fit.predict(kind="cure")[0]
    assert cured == pytest.approx(0.4, abs=0.08)
    assert np.isnan(fit.predict_quantile(None, 1.001 - cured).time[0])
    time = fit.predict_quantile(None, 0.999 - cured).time
    assert fit.predict_survival(times=time).survival[0, 0] == pytest.approx(cured + 0.001)


@pytest.mark.parametrize("name", MODELS)
def test_predictions_in_the_far_tails(name):
    fit, row = fit_named(name, F, DATA), DATA[:1]
    early = fit.predict_quantile(row, 1e-200)
    assert 0 < early.lower[0] < early.time[0] < early.upper[0]
    met = fit.predict_survival(row, early.time).cumulative_hazard
    assert met[0, 0] == pytest.approx(1e-200, rel=1e-8, abs=0)
    # In most of the models, survival to this time underflows.
    late = 3e3 if name == "gompertz-ph" else 1e9
    hazard = fit.predict_hazard(row, [late * 1.000005])
    assert 0 < hazard.lower[0] < hazard.hazard[0] < hazard.upper[0] < np.inf
    rest = fit.predict_survival(row, [late * 1.00001], given=late).cumulative_hazard
    assert rest[0, 0] == pytest.approx(hazard.hazard[0] * late * 1e-5, rel=1e-3)


def test_time_zero():
    data = DATA.assign(
        time=DATA.time.where(DATA.index != 3, 0), status=DATA.status.where(DATA.index != 3, 1)
    )
    with pytest.raises(fs.DataError, match=r"'time' is 0 for an event in row 4 .*left-censored"):
        fs.aft(F, data)
    fit = fs.aft("Surv(time, status) ~ 1", data, dist="exponential")
    assert np.exp(fit.coef[0]) == pytest.approx(data.time.sum() / data.status.sum())
    data.loc[3, "status"] = 0
    assert_same(fs.aft(F, data), fs.aft(F, data.drop(3)))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: fs.aft(F, DATA, dist="gompertz"), fs.OptionError, "dist must be one of"),
        (lambda: fs.aft(F, DATA, cure="strata(g)"), fs.FormulaError, "terms alone"),
        (
            lambda: fs.aft(BETWEEN, DATA.assign(right=1.0)),
            fs.DataError,
            "'right' has .* early values, first 1 in row",
        ),
        (lambda: fs.aft(BETWEEN, DATA.assign(left=-1)), fs.DataError, "'left' has 300 negative"),
        (
            lambda: fs.aft("Surv(o - 2, time, status) ~ x", DATA),
            fs.DataError,
            "'o - 2' is negative",
        ),
        (
            lambda: fs.aft(
                "Surv(coalesce(right / 1.01, 0), left, right, type='interval2') ~ x", DATA
            ),
            fs.DataError,
            "left limit is before",
        ),
        (lambda: fs.aft("Surv(left, right, type='both') ~ x", DATA), fs.FormulaError, "interval2"),
        (lambda: fs.coxph(BETWEEN, DATA), fs.FormulaError, "cannot take left- or interval"),
        (lambda: fs.kaplan_meier(BETWEEN, DATA), fs.FormulaError, "Use turnbull"),
        (lambda: fs.parametric_ph(F, DATA, cuts=[1]), fs.OptionError, "go together"),
        (
            lambda: fs.parametric_ph(F, DATA, dist="piecewise", cuts=[2, 1]),
            fs.OptionError,
            "increasing",
        ),
        (
            lambda: fs.parametric_ph(F, DATA, dist="piecewise", cuts=[99]),
            fs.OptionError,
            "last time",
        ),
        (
            lambda: fs.royston_parmar(F, DATA, knots=[99]),
            fs.OptionError,
            "between the first and last",
        ),
        (lambda: fs.royston_parmar(F, DATA, knots=500), fs.DataError, "too few distinct"),
        (lambda: fs.aft(F, DATA).shape_test(), fs.OptionError, "strata"),
        (lambda: fs.aft(F, DATA).predict_survival(), fs.OptionError, "new_data must give"),
    ],
)
def test_errors(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_shape_test_and_rates():
    fit, common = fs.aft(F + " + strata(g)", DATA), fs.aft(F, DATA)
    assert fit.shape_test().statistic == pytest.approx(2 * (fit.loglik - common.loglik))
    contrast = np.array([0, 0, 0, 1, -1])
    expected = (contrast @ fit.all_coef) ** 2 / (contrast @ fit.all_cov @ contrast)
    assert fit.shape_test(method="wald").statistic == pytest.approx(expected)
    cells = fs.aft("Surv(time, status) ~ z * g", DATA, dist="exponential")
    for method in ("lr", "score"):
        test = fs.compare_rates("Surv(time, status) ~ z + g", DATA, method=method)
        assert (test.statistic, test.df) == (pytest.approx(cells.test(method=method).statistic), 3)


def test_saved_and_pickled_fits(tmp_path):
    fit, path = fs.aft("Surv(time, status) ~ scale(x) + C(z)", DATA), tmp_path / "fit.json"
    fit.save(path)
    for copy in (pickle.loads(pickle.dumps(fit)), loaded := fs.load(path)):
        np.testing.assert_array_equal(copy.predict(DATA[:3]), fit.predict(DATA[:3]))
        assert copy.test("z", method="wald") == fit.test("z", method="wald")
        assert not copy.coef.flags.writeable
    with pytest.raises(fs.OptionError, match="loaded from a file"):
        loaded.residuals()
    for key, value in (("dist", "os"), ("form", "odds"), ("varying", [0]), ("knots", [1.0])):
        content = json.loads(path.read_text())["content"]
        content["family"][key] = value
        write_document(tmp_path / "bad.json", "parametric", content)
        with pytest.raises(fs.DataError, match=f"damaged: 'content.family.{key}'"):
            fs.load(tmp_path / "bad.json")


@pytest.mark.parametrize("name", KEPT)
def test_version_1_still_opens(name, myeloma):
    """The fixtures must never be written again: they stand for the files that users have kept."""
    loaded, (function, terms, options) = fs.load(FIXTURES / "saved" / f"{name}-1.json"), KEPT[name]
    fit = function(f"Surv(time, status * (time < 45)) ~ {terms}", myeloma, **options)
    assert str(loaded) == str(fit)
    old, new = (each.predict_survival(myeloma, [3, 20, 48]).summary() for each in (loaded, fit))
    assert_close(old, new, 1e-7)


def test_bootstrap_on_an_executor():
    fit = fs.royston_parmar(F, DATA, knots=1)
    with ThreadPoolExecutor(2) as pool:
        boot = fs.bootstrap(pickle.loads(pickle.dumps(fit)), n_resamples=6, rng=1, executor=pool)
    np.testing.assert_array_equal(
        boot.replicates, fs.bootstrap(fit, n_resamples=6, rng=1).replicates
    )


@pytest.mark.parametrize("options", [{}, {"cluster": "site"}, {"frequency": "count"}])
def test_bootstrap_replicates_are_refits(options):
    fit = fs.aft(BETWEEN, DATA, weights="w", robust=True, **options)
    boot = fs.bootstrap(fit, n_resamples=6, rng=1)
    refit = fs.aft(BETWEEN, DATA.iloc[boot.indices(4)], weights="w", robust=True)
    np.testing.assert_allclose(boot.replicates[4], refit.coef, rtol=1e-7)


def test_bootstrap_agrees_with_the_sandwich():
    fit = fs.aft(F, DATA, robust=True)
    boot = fs.bootstrap(fit, n_resamples=300, rng=1, method="bayesian")
    np.testing.assert_allclose(boot.se, fit.se, rtol=0.15)
    np.testing.assert_allclose(
        (boot.confint(method="bca") - fit.confint()) / fit.se[:, None], 0, atol=0.6
    )
    assert "time ratio" in str(boot)
    assert "tr_lower" in boot.summary()
    assert "time_ratio" in fit.contrast({"x": 2}).summary()


def test_plots():
    fit = fs.aft(F, DATA)
    assert [label.get_text() for label in fit.plot().get_yticklabels()] == ["x", "z"]
    observed, fitted = fit.plot_fit(DATA.z).lines[2:]
    expected = fit.predict_survival(DATA[DATA.z == 1], fitted.get_xdata()).survival.mean(axis=0)
    np.testing.assert_allclose(fitted.get_ydata(), expected)
    curve = fs.kaplan_meier("Surv(time, status) ~ 1", DATA[DATA.z == 1]).summary()
    np.testing.assert_allclose(
        np.unique(observed.get_ydata()), np.union1d(curve.survival, 1), atol=1e-5
    )
    assert len(fit.plot_fit().get_legend().get_texts()) == 3
    x, y = fit.plot_residuals("dfbeta", "x", coefficient="z").lines[1].get_data()
    np.testing.assert_allclose([x, y], [DATA.x, fit.residuals("dfbeta")[:, 2]])
    assert fit.plot_residuals("cox-snell").get_xlabel() == "Cox-Snell residual"
    from scipy import stats

    for dist, law in (("loglogistic", stats.logistic), ("lognormal", stats.norm)):
        times = np.exp(2 + law.ppf(np.arange(1, 21) / 20.0001) / 2)
        curves = fs.kaplan_meier("Surv(t, 1) ~ 1", {"t": times})
        x, y = fs.probability_plot(curves, dist=dist).lines[0].get_data()
        np.testing.assert_allclose(y, 2 * (x - 2), atol=1e-3)


def test_commands(run, tmp_path):
    CURED.to_csv(file := tmp_path / "data.csv", index=False)
    fit, saved = fs.aft(BETWEEN, CURED, dist="lognormal", cure="g"), tmp_path / "fit.json"
    done = run(
        "aft", file, BETWEEN, "--dist", "lognormal", "--cure", "g", "--json", "--save", saved
    )
    record = json.loads(done.out)
    assert (record["names"], record["scale"]) == (fit.names, pytest.approx(fit.scale))
    record = json.loads(run("predict", saved, file, "--quantile", 0.5, "--json").out)
    np.testing.assert_allclose(record["time"], fit.predict_quantile(CURED).time)
    assert list(json.loads(run("predict", saved, file, "--json").out)) == ["linear", "cure"]
    pieces = run("parametric-ph", file, F, "--dist", "piecewise", "--cuts", "4,9")
    assert pieces.out == f"{fit_named('piecewise', F, CURED)}\n"
    DATA.to_csv(file, index=False)
    spline = run(
        "royston-parmar", file, F, "--knots", 1, "--form", "survival-odds", "--varying", "z"
    )
    assert spline.out == f"{fit_named('varying', F, DATA)}\n"
    assert (
        run("distributions", file, F).out.splitlines()[4].split()[0]
        == fs.compare_distributions(F, DATA).index[0]
    )
    by_z = BETWEEN.replace("x + ", "")
    assert json.loads(run("turnbull", file, by_z, "--json").out)["loglik"] == pytest.approx(
        fs.turnbull(by_z, DATA).loglik
    )
    assert run("aft", file, F, "--dist", "t").status == 1
