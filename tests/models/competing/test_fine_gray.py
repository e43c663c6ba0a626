import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import fastsurv as fs
from tests.models.competing import oracle
from tests.models.competing.data import simulate
from tests.support import assert_close, assert_same_fit

MODEL = "Surv(time, cause) ~ x + b"


def defined(data, beta, options, columns=("x", "b"), by_time=None):
    zeros = np.zeros(len(data), int)
    weight = data.w.to_numpy() if "weights" in options else zeros + 1.0
    stratum = data.site.to_numpy() if "strata" in options else zeros
    group = data.centre.to_numpy() if "censoring_by" in options else zeros
    offset = data.o.to_numpy() * ("offset" in options)
    rows = data.time.to_numpy(), data.cause.to_numpy(), data[list(columns)].to_numpy(float)
    return oracle.FineGray(*rows, beta, weight, stratum, group, offset, by_time)


def fitted(data, options, extra="", **more):
    extra += " + strata(site)" * ("strata" in options) + " + offset(o)" * ("offset" in options)
    named = {"weights": "w", "cluster": "family", "censoring_by": "centre"}
    return fs.fine_gray(MODEL + extra, data, **{k: named[k] for k in options if k in named}, **more)


EVERYTHING = ("weights", "cluster", "censoring_by", "strata", "offset")
OPTIONS = [(), *((option,) for option in EVERYTHING), EVERYTHING]


@pytest.mark.parametrize("grid", [6, None])
@pytest.mark.parametrize("options", OPTIONS, ids="+".join)
def test_against_the_definitions(options, grid, monkeypatch):
    for module in ("rows.chunks", "competing.subdistribution_sums"):
        monkeypatch.setattr(f"fastsurv_kernels.{module}.chunk_size", lambda n, p: 7)
    data = simulate(len(options), grid=grid)
    fit = fitted(data, options)
    model = defined(data, fit.coef, options)
    unit = data.family.to_numpy() if "cluster" in options else np.arange(len(data))
    scores, bread = (
        oracle.summed(model.influence(model.centred), unit),
        np.linalg.inv(model.information),
    )
    assert fit.loglik == pytest.approx(model.loglik, rel=1e-12)
    assert_allclose(scores.sum(axis=0), 0, atol=1e-8)
    assert_close(fit.cov_model, bread, 1e-7)
    assert_close(fit.cov, bread @ scores.T @ scores @ bread, 1e-7)

    new, time = data.iloc[:1], np.median(model.t)
    counted = (model.t <= time) & (model.stratum == new.site[0] * ("strata" in options))
    z = new[["x", "b"]].to_numpy()[0]
    risk = np.exp(z @ fit.coef + new.o[0] * ("offset" in options))
    own = model.influence(
        np.broadcast_to((counted / model.total)[:, None], (len(data), len(counted), 1))
    )
    slope = (counted * model.hazard) @ (z - model.mean)
    influence = risk * (oracle.summed(own[:, 0], unit) + scores @ bread @ slope)
    free = np.exp(-risk * counted @ model.hazard)
    predicted = fit.predict_incidence(new, time)
    assert_allclose(predicted.incidence, 1 - free, rtol=1e-8)
    assert_allclose(predicted.se, free * np.linalg.norm(influence), rtol=1e-7)

    def timed(t):
        return np.column_stack([t**0, t**0, t, t])

    wider = defined(data, np.append(fit.coef, [0, 0]), options, "xbxb", timed)
    both = oracle.summed(wider.influence(wider.centred), unit)
    efficient = both[:, 2:] - both[:, :2] @ bread @ wider.information[:2, 2:]
    total, variance = efficient.sum(axis=0), efficient.T @ efficient
    expected = [*(total**2 / variance.diagonal()), total @ np.linalg.solve(variance, total)]
    assert_allclose(fit.ph_test("identity").statistic, expected, rtol=1e-6)


def test_an_effect_that_varies_with_time():
    data = simulate(3, n=90, grid=None)
    fit = fitted(data, EVERYTHING, " + x:log(time())")
    model = defined(
        data, fit.coef, EVERYTHING, "xbx", lambda t: np.column_stack([t**0, t**0, np.log(t)])
    )
    influence = oracle.summed(model.influence(model.centred), data.family.to_numpy())
    influence = influence @ np.linalg.inv(model.information)
    assert_allclose(influence.sum(axis=0), 0, atol=1e-8)
    assert_close(fit.cov, influence.T @ influence, 1e-7)
    assert np.isnan(fit.predict_incidence(data[:1], 0.2).se).all()


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_without_censoring_competing_failures_stay_to_the_end(ties):
    data = simulate(0).query("cause > 0")
    kept = data.assign(time=data.time.where(data.cause == 1, 1e3))
    cox = fs.coxph("Surv(time, cause == 1) ~ x + b", kept, ties=ties, robust=True)
    assert_same_fit(fs.fine_gray(MODEL, data, ties=ties), cox)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_frequencies_are_repeated_rows(ties):
    data = simulate(1)
    counted = fs.fine_gray(MODEL, data, frequency="f", ties=ties)
    repeated = fs.fine_gray(MODEL, data.loc[data.index.repeat(data.f)], ties=ties)
    assert_same_fit(counted, repeated)
    assert (counted.n, counted.n_competing) == (repeated.n, repeated.n_competing)
    assert_allclose(*(fit.predict_incidence(data[:2], 4).se for fit in (counted, repeated)))
    assert_allclose(counted.ph_test(), repeated.ph_test())


@pytest.mark.parametrize("table", [pd.DataFrame, pl.from_pandas, pa.table, dict])
def test_text_causes_order_units_and_missing_values(table):
    data = simulate(2)
    names = np.array(["alive", "relapse", "patient's death", "other"], object)
    changed = data.assign(
        **{"the cause": names[data.cause]}, x=data.x * 1e-80 + 1e-77, time=data.time / 10
    )
    extra = changed[:2].assign(**{"the cause": [None, "relapse"]}, b=[1, np.nan])
    changed = table(pd.concat([changed, extra]).sample(frac=1, random_state=0, ignore_index=True))
    fit = fs.fine_gray(
        "Surv(time, `the cause`) ~ x + b", changed, cause="patient's death", censored="alive"
    )
    plain = fs.fine_gray(MODEL, data, cause=2)
    assert_allclose(np.array([fit.coef, fit.se]) * [1e-80, 1], [plain.coef, plain.se], rtol=1e-8)
    assert (fit.n, fit.n_dropped, fit.cause) == (60, 2, "patient's death")


def test_with_one_cause_it_is_a_cox_model():
    formula, data = "Surv(time, cause > 0) ~ x + b", simulate(7)
    assert_same_fit(
        fs.fine_gray(formula, data), fs.coxph(formula, data, ties="breslow", robust=True)
    )


def test_time_zero_and_huge_offsets():
    data = simulate(4)
    assert_same_fit(fs.fine_gray(MODEL, data.assign(time=data.time - 1)), fs.fine_gray(MODEL, data))
    far = data.assign(o=data.o + 500 * data.site)
    assert_same_fit(fitted(far, EVERYTHING), fitted(data, EVERYTHING))


def test_columns_without_an_estimate():
    data = simulate(5).assign(twice=lambda d: 2 * d.x, spared=lambda d: (d.cause == 2) & (d.b == 1))
    with pytest.warns(fs.CollinearityWarning, match="'twice' is determined by 'x'"):
        fit = fs.fine_gray(MODEL + " + twice", data)
    plain = fs.fine_gray(MODEL, data)
    assert_allclose(fit.se, [*plain.se, np.nan])
    assert_allclose(fit.ph_test(), plain.ph_test())
    assert_allclose(*(each.predict_incidence(data[:2], 4).se for each in (fit, plain)))
    message = r"'spared'.*minus infinity.*coefficients are\. In coxph, [^.]*\.$"
    with pytest.warns(fs.InfiniteCoefficientWarning, match=message):
        fit = fs.fine_gray(MODEL + " + spared", data)
    assert not fit.converged
    assert np.isinf(fit.se).tolist() == [False, False, True]


def test_the_result():
    data = simulate(6)
    fit = pickle.loads(pickle.dumps(fs.fine_gray(MODEL, data)))
    assert f"events = {sum(data.cause == 1)}, competing = {sum(data.cause > 1)}" in str(fit)
    assert fit.test("x").statistic == pytest.approx(fit.summary().z["x"] ** 2)
    null = defined(data, np.zeros(2), ())
    scores = null.influence(null.centred)
    total = scores.sum(axis=0)
    assert fit.test(method="score").statistic == pytest.approx(
        total @ np.linalg.solve(scores.T @ scores, total)
    )
    assert_allclose(fit.residuals("dfbeta").T @ fit.residuals("dfbeta"), fit.cov)
    predicted = fit.predict_incidence({"x": [0, None], "b": 1})
    assert np.isnan(predicted.incidence[1]).all()
    assert np.all(np.diff(predicted.incidence[0]) >= 0)
    assert not fit.coef.flags.writeable
    empty = fs.fine_gray("Surv(time, cause) ~ 1", data)
    assert_allclose(
        empty.predict_incidence(data[:1], 3).incidence, -np.expm1(-null.hazard @ (null.t <= 3))
    )


@pytest.mark.parametrize(
    ("formula", "options", "error", "message"),
    [
        (MODEL, {"cause": 7}, fs.DataError, "No row fails from the cause 7.* are 1, 2, 3"),
        (MODEL, {"cause": 0}, fs.DataError, "No row fails from the cause 0"),
        (MODEL, {"censored": 9}, fs.OptionError, "censored must be one of 0, 1, 2, 3"),
        (MODEL, {"ties": "exact"}, fs.OptionError, "ties must be"),
        ("Surv(time, word) ~ x", {}, fs.OptionError, "Say which of them means censored"),
        ("Surv(cause, x) ~ b", {}, fs.DataError, "'x' has 120 different values"),
        ("Surv(o, time, cause) ~ x", {}, fs.FormulaError, "use cause_specific"),
        ("Surv(x, cause) ~ b", {}, fs.DataError, "'x' has .* negative"),
    ],
)
def test_bad_input(formula, options, error, message):
    data = simulate(0, n=120).assign(word=lambda d: np.array(list("abcd"))[d.cause])
    with pytest.raises(error, match=message):
        fs.fine_gray(formula, data, **options)


def test_the_truth_is_recovered_with_honest_errors():
    rng, found = np.random.default_rng(0), []
    for _ in range(150):
        x, u = rng.standard_normal(300), rng.random(300)
        risk = np.exp(0.5 * x)
        first = u < 1 - 0.5**risk
        time = np.where(
            first, -np.log(np.abs(2 * (1 - u) ** (1 / risk) - 1)), rng.exponential(size=300)
        )
        end = rng.uniform(0, 3, 300)
        data = {"time": np.minimum(time, end), "cause": (2 - first) * (time < end), "x": x}
        fit = fs.fine_gray("Surv(time, cause) ~ x", data)
        at = fit.predict_incidence({"x": 1.0}, 1.0)
        error = at.incidence[0, 0] - 1 + (1 + 0.5 * np.expm1(-1)) ** np.exp(0.5)
        found.append(
            [(fit.coef[0] - 0.5) / fit.se[0], error / at.se[0, 0], fit.ph_test().pvalue["x"]]
        )
    z, pvalues = np.array(found)[:, :2], np.array(found)[:, 2]
    assert_allclose(z.mean(axis=0), 0, atol=0.25)
    assert_allclose(z.std(axis=0), 1, atol=0.18)
    assert pvalues.mean() == pytest.approx(0.5, abs=0.07)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_the_baseline_follows_the_ties_method(ties):
    data = simulate(3, grid=3).query("cause > 0")
    followed = data.assign(time=data.time.where(data.cause == 1, 99))
    cox = fs.coxph("Surv(time, cause == 1) ~ x", followed, ties=ties)
    fit = fs.fine_gray("Surv(time, cause) ~ x", data, ties=ties)
    expected = 1 - cox.predict_survival(data[:3], [1, 2]).survival
    assert_allclose(fit.predict_incidence(data[:3], [1, 2]).incidence, expected, rtol=1e-7)


def test_zero_stands_for_false_and_for_nothing_else():
    data = simulate(3).assign(failed=lambda d: d.cause == 1)
    fit = fs.fine_gray("Surv(time, failed) ~ x", data, censored=0, cause="1.0")
    assert_allclose(fit.coef, fs.coxph("Surv(time, failed) ~ x", data, ties="breslow").coef)
    named = data.assign(cause=np.array(["alive", "a", "b", "c"])[data.cause])
    with pytest.raises(fs.OptionError, match="censored must be one of"):
        fs.fine_gray("Surv(time, cause) ~ x", named, cause="a", censored=0)
    assert fs.fine_gray("Surv(time, cause) ~ x", data.query("cause > 0"), censored=0).converged
