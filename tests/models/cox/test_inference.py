"""Tests, contrasts, comparisons and the report."""

import dataclasses
import pickle

import numpy as np
import pytest
from scipy import stats

import fastsurv as fs
from tests import oracle
from tests.support import OPTIONS, assert_close, fit_data, simulate

MODEL = "Surv(time, status) ~ age + C(sex) * hb + log(bun)"


@pytest.mark.parametrize("options", [(), OPTIONS])
@pytest.mark.parametrize("fixed", [{1: 0.0}, {2: -0.3, 0: 0.5}, {0: 0.1, 1: 0.2, 2: 0.0, 3: -1.0}])
def test_subset_against_any_value(fixed, options):
    data = simulate(1, p=4, options=options)
    fit, tested = fit_data(data, robust=True), list(fixed)
    rest = [j for j in range(4) if j not in fixed]
    full, restricted = oracle.fit(data, "efron"), oracle.fit(data, "efron", fixed)
    loglik, score, information = oracle.evaluate(data, restricted, "efron")
    inverse, block = np.linalg.inv(information), np.ix_(tested, tested)
    sandwich = oracle.covariance(data, restricted, "efron", robust=True)
    step, distance = (inverse @ score)[tested], (full - restricted)[tested]
    assert np.abs(score[rest]).max(initial=0) < 1e-9
    expected = {
        ("lr", False): 2 * (oracle.evaluate(data, full, "efron")[0] - loglik),
        ("score", False): score @ inverse @ score,
        ("score", True): step @ np.linalg.solve(sandwich[block], step),
    }
    for robust in (False, True):
        covariance = oracle.covariance(data, full, "efron", robust)[block]
        expected["wald", robust] = distance @ np.linalg.solve(covariance, distance)
    for (method, robust), statistic in expected.items():
        names, value = [f"x{j}" for j in fixed], list(fixed.values())
        test = fit.test(names, method=method, value=value, robust=robust)
        assert (test.statistic, test.df) == (pytest.approx(statistic, rel=1e-7), len(fixed))
        assert test.pvalue == pytest.approx(stats.chi2.sf(statistic, len(fixed)), rel=1e-5)


def test_likelihood_ratio_of_a_robust_fit_warns():
    fit = fit_data(simulate(2, options=("cluster",)))
    with pytest.warns(fs.InferenceWarning, match="independent"):
        assert fit.test("x0") == fit.test("x0", robust=False)
    with pytest.raises(fs.OptionError, match="robust test needs"):
        fit.test("x0", robust=True)


def test_too_few_clusters():
    data = simulate(2)
    with pytest.raises(fs.DataError, match="one cluster"):
        fit_data(dataclasses.replace(data, cluster=np.zeros(80)))
    with pytest.warns(fs.InferenceWarning, match="2 clusters for 3 coefficients"):
        fit = fit_data(dataclasses.replace(data, cluster=np.arange(80) % 2))
    with pytest.warns(fs.InferenceWarning, match="singular"):
        assert np.isnan(fit.test(method="wald").statistic)
    assert "not defined" in str(fit)


@pytest.mark.parametrize(
    ("spelling", "name"),
    [
        ("C(sex)", "C(sex)[T.2]"),
        ("sex", "C(sex)[T.2]"),
        ("hb : C( sex )", "C(sex)[T.2]:hb"),
        ("bun", "log(bun)"),
        ("`hb`", "hb"),
    ],
)
def test_ways_to_name_a_term(myeloma, spelling, name):
    fit = fs.coxph(MODEL, myeloma)
    assert fit.test(spelling, method="wald").statistic == pytest.approx(fit.summary().z[name] ** 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"terms": "agee"}, "no term 'agee'. Did you mean 'age'"),
        ({"terms": []}, "empty"),
        ({"terms": 0}, "by its name"),
        ({"method": "exact"}, "method must be one of 'lr', 'wald', 'score'"),
        ({"terms": "age", "value": [1, 2]}, "value must be"),
        ({"value": np.nan}, "value must be"),
    ],
)
def test_bad_test_arguments(myeloma, arguments, message):
    with pytest.raises(fs.OptionError, match=message):
        fs.coxph(MODEL, myeloma).test(**arguments)


def test_summary_and_intervals(myeloma):
    fit = fs.coxph(MODEL, myeloma)
    table = fit.summary(confidence_level=0.8)
    assert list(table.index) == fit.names
    assert list(table) == ["coef", "se", "hazard_ratio", "hr_lower", "hr_upper", "z", "pvalue"]
    limits = np.column_stack(stats.norm.interval(0.8, fit.coef, fit.se))
    assert_close(fit.confint(confidence_level=0.8), limits, 1e-14)
    assert_close(np.log(table[["hr_lower", "hr_upper"]]), limits, 1e-14)
    assert_close(table.pvalue, stats.chi2.sf((fit.coef / fit.se) ** 2, 1), 1e-12)
    with pytest.raises(fs.OptionError, match="confidence_level"):
        fit.summary(confidence_level=95)


def test_contrast_equals_a_change_of_reference(myeloma):
    myeloma["band"] = np.digitize(myeloma.age, [60, 68])
    fit = fs.coxph("Surv(time, status) ~ C(band) + hb", myeloma)
    other = fs.coxph("Surv(time, status) ~ C(band, ref=1) + hb", myeloma)
    contrast = fit.contrast({"C(band)[T.2]": 1, "C(band)[T.1]": -1}, value=0.2)
    assert contrast.names == ["C(band)[T.2] - C(band)[T.1]"]
    assert (contrast.estimate[0], contrast.se[0]) == pytest.approx((other.coef[1], other.se[1]))
    assert contrast.pvalue == pytest.approx(
        other.test(other.names[1], method="wald", value=0.2).pvalue
    )
    assert contrast.summary().pvalue.iloc[0] == pytest.approx(contrast.pvalue)

    pairwise = [[1, 0, 0], [0, 1, 0], [-1, 1, 0]]
    joint = fit.contrast(pairwise)
    assert (joint.df, joint.pvalue) == (2, pytest.approx(fit.test("band", method="wald").pvalue))
    assert "on 2 df" in str(joint)
    with pytest.raises(fs.OptionError, match="contradicts"):
        fit.contrast(pairwise, value=1)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ({"hbb": 1}, "Did you mean 'hb'"),
        ([1, 2], "5 weights"),
        ([0] * 5, "not zero"),
        ("hb", "dict"),
    ],
)
def test_bad_contrasts(myeloma, weights, message):
    with pytest.raises(fs.OptionError, match=message):
        fs.coxph(MODEL, myeloma).contrast(weights)


def test_columns_without_an_estimate_cannot_be_tested(myeloma):
    with pytest.warns(fs.CollinearityWarning):
        fit = fs.coxph("Surv(time, status) ~ hb + I(2 * hb) + age", myeloma)
    assert fit.contrast({"age": 1}).se[0] == pytest.approx(fit.se[2])
    with pytest.raises(fs.OptionError, match="no finite estimate"):
        fit.contrast([1, 1, 0])
    with pytest.raises(fs.OptionError, match="no estimate"):
        fit.test("I(2 * hb)")


def test_compare_nested_fits(myeloma):
    models = "1", "offset(0.1 * hb)", "hb", "ns(hb, df=3) + age"
    fits = [fs.coxph(f"Surv(time, status) ~ {terms} + strata(sex)", myeloma) for terms in models]
    table = fs.compare(*fits[1:])
    assert table.df.tolist()[1:] == [1, 3]
    assert table.statistic[1] == pytest.approx(fits[2].test(value=0.1).statistic)
    assert table.pvalue[2] == pytest.approx(stats.chi2.sf(2 * (fits[3].loglik - fits[2].loglik), 3))
    assert fs.compare(fits[3], fits[0]).statistic[1] == pytest.approx(fits[3].test().statistic)


def test_compare_accepts_rows_dropped_beforehand(myeloma):
    myeloma.loc[3, "age"] = np.nan
    large = fs.coxph("Surv(time, status) ~ hb + age", myeloma)
    small = fs.coxph("Surv(time, status) ~ hb", myeloma.dropna())
    assert fs.compare(small, large).statistic[1] == pytest.approx(large.test("age").statistic)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("Surv(time, status) ~ hb + gap", {}, r"different rows \(48 and 47"),
        ("Surv(time + 1, status) ~ hb + age", {}, "times"),
        ("Surv(time, protein) ~ hb + age", {}, "events"),
        ("Surv(time / 2, time, status) ~ hb + age", {}, "start times"),
        ("Surv(time, status) ~ hb + age + strata(sex)", {}, "strata"),
        ("Surv(time, status) ~ hb + age", {"weights": "sex"}, "weights"),
        ("Surv(time, status) ~ hb + age", {"frequency": "sex"}, "frequencies"),
        ("Surv(time, status) ~ hb + age", {"ties": "breslow"}, "ties"),
        ("Surv(time, status) ~ log(hb) + age", {}, "not nested"),
        ("Surv(time, status) ~ hb + age + offset(ca)", {}, "not nested"),
    ],
)
def test_compare_refuses(myeloma, formula, options, message):
    myeloma["gap"] = myeloma.age.where(myeloma.patient != 5)
    small = fs.coxph("Surv(time, status) ~ hb", myeloma)
    with pytest.raises(fs.FastsurvError, match=message):
        fs.compare(small, fs.coxph(formula, myeloma, **options))


def test_report(myeloma):
    myeloma.loc[[1, 2], "hb"] = np.nan
    fit = fs.coxph("Surv(time, status) ~ hb + bun + strata(sex)", myeloma)
    lines = str(fit).splitlines()
    assert lines[2:4] == [
        "n = 46, events = 35, strata = 2",
        "Dropped 2 rows with a missing value (hb: 2)",
    ]
    printed = [float(cell) for cell in lines[6].split()[1:]]
    np.testing.assert_allclose(printed, fit.summary().loc["hb"], rtol=5e-3)
    assert f"{fit.test(method='score').statistic:.2f} on 2 df" in lines[-1]


def test_labels_stay_text_in_reports(myeloma):
    myeloma["arm"] = np.where(myeloma.sex == 1, "&", "<script>\x1b[2J")
    fit = fs.coxph("Surv(time, status) ~ arm", myeloma)
    assert "<script>" not in fit._repr_html_()
    assert "&lt;script&gt;" in fit._repr_html_()
    assert "\x1b" not in str(fit)


def test_a_fit_is_an_immutable_value(myeloma):
    original = fs.coxph(MODEL, myeloma)
    for fit in (original, pickle.loads(pickle.dumps(original))):
        with pytest.raises(dataclasses.FrozenInstanceError):
            fit.loglik = 0
        with pytest.raises(ValueError, match="read-only"):
            fit.coef[0] = 0
        fit.names.clear()
        fit.evaluate(fit.coef).score[:] = 9
        assert str(fit) == str(original)
        assert fit.test("hb", method="score") == original.test("hb", method="score")
