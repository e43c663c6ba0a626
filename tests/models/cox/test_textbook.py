"""The worked Cox examples of Collett's book and the lecture notes. The book uses Breslow ties."""

from itertools import combinations, pairwise

import numpy as np
import pandas as pd
import pytest

import fastsurv as fs
from fastsurv._output.coefficients import coefficient_columns, wald_interval
from tests.support import r_dataset, textbook, textbook_data

SEVEN = ["age", "sex", "bun", "ca", "hb", "pcells", "protein"]


def cox(terms, data, response="time, status", **options):
    terms = terms if isinstance(terms, str) else " + ".join(terms) or "1"
    return fs.coxph(f"Surv({response}) ~ {terms}", data, ties="breslow", **options)


def deviances(models, data, response="time, status"):
    return [-2 * cox(terms, data, response).loglik for terms in models]


def check(expected, rtol=2e-6, **actual):
    """The recomputed values are R's at its default tolerance, which leaves about six digits."""
    for key, value in actual.items():
        np.testing.assert_allclose(np.ravel(value), expected[key], rtol=rtol, err_msg=key)


def ratios(fit):
    return np.exp(fit.confint()).T


def split(data, cuts):
    """Start-stop rows, with each patient's follow-up cut at the times that `cuts` gives."""
    rows = []
    for row in data.to_dict("records"):
        edges = [0, *sorted({t for t in cuts(row) if 0 < t < row["time"]}), row["time"]]
        for start, stop in pairwise(edges):
            status = row["status"] * (stop == row["time"])
            rows.append(row | {"start": start, "stop": stop, "status": status})
    return pd.DataFrame(rows)


def test_our_myeloma_table_is_the_books(myeloma):
    pd.testing.assert_frame_equal(myeloma, textbook_data("myeloma.csv"))


def test_printed_myeloma_estimates(myeloma):
    """Table 3.1 of the book."""
    fit = cox(SEVEN, myeloma)
    assert fit.coef.round(3).tolist() == [-0.019, -0.251, 0.021, 0.013, -0.135, -0.002, -0.640]
    assert fit.se.round(3).tolist() == [0.028, 0.402, 0.006, 0.132, 0.069, 0.007, 0.427]


def test_ex3_1_and_ex3_3():
    data, expected = textbook("ex3.1")
    fit = cox("C(stain)", data)
    check(expected, coef=fit.coef, se=fit.se, hr=fit.hazard_ratio, se_hr=fit.hazard_ratio * fit.se)
    check(expected, coef_ci=fit.confint(), hr_ci=fit.summary()[["hr_lower", "hr_upper"]])
    test, m2loglik = fit.test(), [-2 * fit.loglik_null, -2 * fit.loglik]
    check(textbook("ex3.3")[1], m2loglik=m2loglik, lr=test.statistic, p=test.pvalue)


def test_ex3_2():
    data, expected = textbook("ex3.2")
    fit, without = cox(SEVEN, data), cox(". - patient - bun", data)
    check(expected, coef=fit.coef, se=fit.se, coef_without_bun=without.coef)


def test_ex3_4():
    data, expected = textbook("ex3.4")
    models = ["1", "C(age)", "nephrectomy", "C(age) + nephrectomy", "C(age) * nephrectomy"]
    both, full = cox(models[3], data), cox(models[4], data)
    tests = full.test("C(age):nephrectomy"), both.test("age"), both.test("nephrectomy")
    check(expected, m2loglik=deviances(models, data))
    check(expected, lr=[t.statistic for t in tests], p=[t.pvalue for t in tests])


def test_ex3_5():
    data, expected = textbook("ex3.5")
    three = ["bun", "hb", "protein"]
    models = ["1", *SEVEN, "hb + bun", "hb + protein", "bun + protein", three]
    models += [f"hb + bun + {name}" for name in ("age", "sex", "ca", "pcells")]
    check(expected, m2loglik=deviances(models, data))
    check(expected, p_single=[cox(name, data).test().pvalue for name in three])
    check(expected, lr_drop=[cox(three, data).test(name).statistic for name in three])


def test_ex3_6a():
    data, expected = textbook("ex3.6a")
    names = ["age", "shb", "size", "index"]
    fits = [cox(terms, data) for size in range(5) for terms in combinations(names, size)]
    check(expected, m2loglik=[-2 * fit.loglik for fit in fits])
    check(expected, aic=[fit.aic for fit in fits], bic=[fit.bic for fit in fits])


def test_ex3_6b():
    data, expected = textbook("ex3.6b")
    models = "size + index", "size + index + C(treatment)", "index + size * C(treatment)"
    fits = [cox(terms, data) for terms in models]
    table = fs.compare(*fits)
    check(expected, m2loglik=-2 * table.loglik[1], lr=table.statistic[1], p=table.pvalue[1])
    check(expected, m2loglik_with_treat_size=-2 * table.loglik[2])
    check(expected, coef_treat_with_treat_size=fits[2].coef[2])
    check(expected, se_treat_with_treat_size=fits[2].se[2])


@pytest.mark.parametrize(
    ("terms", "key"),
    [
        ("size + index * C(treatment)", "m2loglik_with_treat_index"),
        ("(size + index) * C(treatment)", "m2loglik_with_both"),
    ],
)
def test_ex3_6c(terms, key):
    data, expected = textbook("ex3.6c")
    with pytest.warns(fs.InfiniteCoefficientWarning, match="treatment"):
        fit = cox(terms, data)
    check(expected, **{key: -2 * fit.loglik})
    assert np.isfinite(fit.se[:2]).all()


def test_ex3_8():
    data, expected = textbook("ex3.8")
    forms = "hb", "hb + I(hb^2)", "cut(hb, [7, 10, 13])", "I((hb > 7) + (hb > 10) + (hb > 13))"
    fits = [cox(f"bun + {form}", data) for form in forms]
    factor, bend = fits[2].test("hb"), fs.compare(fits[3], fits[2]).iloc[1]
    check(expected, m2loglik=[-2 * fit.loglik for fit in fits])
    check(expected, lr_factor=factor.statistic, p_factor=factor.pvalue)
    check(expected, lr_nonlinear=bend.statistic, p_nonlinear=bend.pvalue)


def test_ex3_9():
    data, expected = textbook("ex3.9")
    powers = [f"I(hb ** {p})" if p else "log(hb)" for p in (-2, -1, -0.5, 0, 0.5, 1, 2, 3)]
    for size in (1, 2):
        models = [["bun", *terms] for terms in combinations(powers, size)]
        check(expected, **{f"m2loglik_fp{size}": deviances(models, data)})


def test_ex3_10_and_ex3_11():
    data, expected = textbook("ex3.10")
    fit = cox("C(age)", data.query("nephrectomy == 1"))
    check(expected, m2loglik=[-2 * fit.loglik_null, -2 * fit.loglik], p=fit.test().pvalue)
    check(expected, coef=fit.coef, se=fit.se, hr=fit.hazard_ratio, coef_ci_age2=fit.confint()[0])
    check(expected, hr_ci_age2=ratios(fit)[:, 0], hr_ci_age3=ratios(fit)[:, 1])
    contrast, expected = fit.contrast([-1, 1]), textbook("ex3.11")[1]
    check(expected, var=fit.cov.diagonal(), cov=fit.cov[0, 1], log_hr=contrast.estimate)
    check(expected, se_contrast=contrast.se, log_hr_ci=contrast.confint(), hr_ci=ratios(contrast))


def test_ex3_12_and_ex3_16():
    data, expected = textbook("ex3.12")
    fit = cox("size + index + treatment", data)
    check(expected, coef=fit.coef, se=fit.se, coef_unadjusted=cox("treatment", data).coef)
    check(textbook("ex3.16")[1], coef=cox("size + index + strata(treatment)", data).coef)


def test_ex3_13():
    data, expected = textbook("ex3.13")
    fit = cox("C(age) * nephrectomy", data)
    contrast = fit.contrast({"C(age)[T.2]": 1, "C(age)[T.2]:nephrectomy": 1})
    operated = fit.contrast([[0, 0, 1, 0, 0], [1, 0, 1, 1, 0], [0, 1, 1, 0, 1]])
    check(expected, coef=fit.coef, var_age2=fit.cov[0, 0], cov=fit.cov[0, 3])
    check(expected, var_contrast=contrast.cov, hr_ci=ratios(contrast))
    check(expected, hr_nephrectomy=operated.summary().hazard_ratio)


@pytest.mark.parametrize(
    ("name", "terms"), [("ex3.14", "C(age) + nephrectomy"), ("ex3.15", "hb + bun")]
)
def test_coefficients_behind_the_fitted_curves(name, terms):
    data, expected = textbook(name)
    check(expected, coef=cox(terms, data).coef)


def test_ex6_7_cox():
    data, expected = textbook("ex6.7-cox")
    fit = cox(". - id", data)
    check(expected, beta=fit.coef, se_beta=fit.se, hazard_ratio_treat=fit.hazard_ratio[0])


def test_ex8_1a_and_ex8_1c():
    data, expected = textbook("ex8.1a")
    rows = split(data, lambda row: [row["ptime"]])
    rows["plate"] = rows.start >= rows.ptime
    fit, full = (cox(t, rows, "start, stop, status") for t in ("plate", "plate + C(group, ref=2)"))
    check(expected, minus2loglik=[-2 * fit.loglik_null, -2 * fit.loglik], p=fit.test().pvalue)
    check(expected, beta_plate=fit.coef, hazard_ratio_ci95=ratios(fit))
    check(expected, lr_group=full.test("group").statistic, hr_all_vs_low_risk=full.hazard_ratio[1])
    with pytest.warns(fs.InfiniteCoefficientWarning, match="plus infinity"):
        fit = cox("plate", rows[~rows.patient.isin([7, 21])], "start, stop, status")
    check(textbook("ex8.1c")[1], p=fit.test().pvalue)


def test_ex8_2():
    data, expected = textbook("ex8.2")
    rows = split(data, lambda row: data.time)
    fits = [cox(t, rows, "start, stop, status") for t in ("age + treat", "age + treat + age:stop")]
    table = fs.compare(*fits)
    check(expected, beta_fixed=fits[0].coef, beta_with_interaction=fits[1].coef)
    check(expected, minus2loglik=-2 * table.loglik, lr=table.statistic[1], p=table.pvalue[1])


def test_ex8_3a():
    data, expected = textbook("ex8.3a")
    fit = cox("age + lbr + treat", data)
    check(expected, minus2loglik=deviances(["1", "age", "lbr", "age + lbr"], data))
    check(expected, lr_treat=fit.test("treat").statistic, beta_treat=fit.coef[2])


def test_ex8_3b():
    expected, rows = textbook("ex8.3b")[1], textbook_data("liver_counting.csv")
    models = ["1", "age", "lbrt", "age + lbrt", "lbrt + treat"]
    fit = cox(models[-1], rows, "start, stop, status")
    assert fit.n_dropped == 2
    check(expected, minus2loglik=deviances(models, rows, "start, stop, status"))
    check(expected, beta=fit.coef, p_treat=fit.test("treat").pvalue)


def test_ex10_3d():
    data, expected = textbook("ex10.3d")
    fit = cox("age + I(gender == 1) + bmi + C(disease, ref=3)", data)
    check(expected, beta=fit.coef, se=fit.se, minus2loglik=-2 * fit.loglik)


def test_ex11_1():
    data, expected = textbook("ex11.1")
    rows = split(data, lambda row: [360, 720, 1080])
    models = "treat", "treat:cut(stop, [360, 720, 1080])"
    constant, piecewise = (cox(terms, rows, "start, stop, status") for terms in models)
    lower, upper = ratios(piecewise)
    check(expected, hr_constant=constant.hazard_ratio, p=fs.compare(constant, piecewise).pvalue[1])
    check(expected, hazard_ratio=piecewise.hazard_ratio, lower95=lower, upper95=upper)


@pytest.mark.parametrize(
    ("cause", "name"), list(enumerate(["rejection", "thrombosis", "recurrent", "other"], 1))
)
def test_ex12_5(cause, name):
    data, expected = textbook("ex12.5")
    fit = cox("age + I(gender == 1) + C(disease, ref=3)", data, f"time, cof == {cause}")
    keys = f"{name}_hr", f"{name}_lower95", f"{name}_upper95"
    check(expected, **dict(zip(keys, [fit.hazard_ratio, *ratios(fit)], strict=True)))


def test_ex12_7a():
    data, expected = textbook("ex12.7a")
    table = pd.concat(
        cox("environment", data, f"time, causeofdeath == {cause}").summary() for cause in (1, 2, 3)
    )
    check(expected, hazard_ratio=table.hazard_ratio, lower95=table.hr_lower)
    check(expected, upper95=table.hr_upper, p_lymphoma=table.pvalue.iloc[0])


def test_ex13_2():
    data, expected = textbook("ex13.2a")
    data["start"] = data.groupby("rat").time.shift(fill_value=0)
    data["number"] = data.groupby("rat").cumcount() + 1
    first = cox("treatment", data[data.number == 1])
    check(expected, hazard_ratio=first.hazard_ratio, ci95=ratios(first), p=first.test().pvalue)

    def recurrent(terms):
        return cox(terms, data, "start, time, status", cluster="rat")

    fit = recurrent("treatment")
    check(textbook("ex13.2b")[1], beta=fit.coef, robust_se=fit.se, ci95=ratios(fit))
    fit = recurrent("treatment:C(minimum(number, 5)) + strata(number)")
    se_model = np.sqrt(fit.cov_model.diagonal())
    check(textbook("ex13.2d")[1], beta=fit.coef[:4], se_model=se_model[:4], se_robust=fit.se[:4])
    common, expected = recurrent("treatment + strata(number)"), textbook("ex13.2e")[1]
    check(expected, beta_5plus=fit.coef[4], se_robust_5plus=fit.se[4], ci95_common=ratios(common))
    check(expected, minus2loglik=[-2 * fit.loglik, -2 * common.loglik])


def test_ex13_3():
    data, expected = textbook("ex13.3")
    stacked = pd.concat(
        data.assign(time=data[f"{kind}surv"], status=data[f"{kind}s"], kind=number)
        for number, kind in enumerate("ladmt")
    )
    terms = "strata(kind) / (treat + age + size + C(hist) + hr + hb + andis)"
    with pytest.warns(fs.InfiniteCoefficientWarning):
        fit = cox(terms, stacked, cluster="id")
    assert np.isinf(fit.se).sum() == 5
    treat = fit.summary().loc[fit.terms["strata(kind):treat"]]
    check(expected, hazard_ratio=treat.hazard_ratio, lower95=treat.hr_lower, upper95=treat.hr_upper)


def test_notes_colon_subset_tests():
    expected, colon = textbook("notes-colon-subset-tests")[1], r_dataset("colon")
    terms = "rx + sex + age + obstruct + perfor + adhere + nodes"
    fit = cox(terms, colon[colon.rx != "Obs"])
    wald, lr, score = (fit.test("rx", method=method) for method in ("wald", "lr", "score"))
    check(expected, coef=fit.coef[0], se=fit.se[0], hr_ci=ratios(fit)[:, 0], score=score.statistic)
    check(expected, wald=wald.statistic, p_wald=wald.pvalue, lr=lr.statistic, p_lr=lr.pvalue)


def test_notes_risk_sets():
    data, _ = textbook("notes-risk-sets")
    fit = cox("cigarettes + gender + age", data)
    assert fit.loglik_null == pytest.approx(-5.662960480, abs=1e-9)
    assert fit.evaluate([0.01, 0.5, -0.02]).loglik == pytest.approx(-5.432166031, abs=1e-9)
    np.testing.assert_allclose(fit.coef, [0.0102170134, 1.3877374478, 0.0391999100], rtol=1e-7)


def test_notes_wald_from_table():
    expected = textbook("notes-wald-from-table")[1]
    coef = np.array([-1.42, -0.01, 0.11, 1.21, 0.25, -0.59, 0.31])
    se = np.array([0.64, 0.02, 0.05, 0.92, 0.14, 0.73, 0.72])
    table = coefficient_columns(coef, se, 0.95)
    check(expected, z=table["z"], chisq=table["z"] ** 2, coef_ci=wald_interval(coef, se, 0.95)[-1])
    check(expected, hr_ci=[table["hr_lower"][-1], table["hr_upper"][-1]])
