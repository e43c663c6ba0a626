"""The book's examples of prediction and model checking, in chapters 3, 4, 8 and 11."""

import warnings

import numpy as np
import pandas as pd
import pytest

import fastsurv as fs
from tests.models.cox.test_textbook import SEVEN, check, cox, ratios
from tests.support import textbook, textbook_data

PRODUCT_LIMIT = {"method": "kalbfleisch-prentice"}


def test_ex3_14():
    data, expected = textbook("ex3.14")
    fit = cox("C(age) + nephrectomy", data)
    baseline = fit.baseline(reference="zero", **PRODUCT_LIMIT)
    expected = {key: np.array(values, float) for key, values in expected.items()}
    finite = np.isfinite(expected["cumhaz"])
    expected["hazard"][~finite] = 1
    check(expected, time=baseline["time"], hazard=baseline["hazard"], surv=baseline["survival"])
    np.testing.assert_allclose(
        baseline["cumulative_hazard"][finite],
        expected["cumhaz"][finite],
        rtol=2e-6,
    )
    check(
        expected,
        median=fit.predict_quantile({"age": 1, "nephrectomy": [0, 1]}, **PRODUCT_LIMIT)["time"],
    )


def test_ex3_15_and_ex3_16(myeloma):
    curve = cox("hb + bun", myeloma).adjusted_survival(times=[12, 24, 60], **PRODUCT_LIMIT)
    np.testing.assert_allclose(curve.survival[0], [0.60971551, 0.36014209, 0.22226329], rtol=2e-6)
    data = textbook_data("prostatic.csv")
    fit, times = cox("size + index + strata(treatment)", data), [14, 26, 36, 42, 69, 50]
    curves = fit.adjusted_survival(data, times, by="treatment", standardize=False, **PRODUCT_LIMIT)
    np.testing.assert_allclose(
        curves.survival[0, :5], [0.94674594, 0.88973076, 0.833295, 0.77466303, 0], rtol=2e-6
    )
    assert curves.survival[1, 5] == pytest.approx(0.93445875, rel=2e-6)


def test_ex3_17(myeloma):
    fits = [cox(terms, myeloma) for terms in ("hb + bun", SEVEN)]
    measures = pd.DataFrame(fit.explained_variation() for fit in fits)
    np.testing.assert_allclose(measures["royston_sauerbrei"], [0.19509506, 0.26724817], rtol=2e-6)
    assert [fit.concordance().estimate for fit in fits] == pytest.approx([585 / 871, 619 / 871])
    check(
        textbook("ex3.17a")[1],
        r2_p=measures["kent_oquigley"],
        r2_d=measures["normal_scores"],
        r2_w=measures["information_gain"],
    )
    found = [fit.concordance(method="gonen-heller") for fit in fits]
    check(
        textbook("ex3.17b")[1], gonen_heller=[c.estimate for c in found], se=[c.se for c in found]
    )
    check(
        textbook("ex3.17c")[1],
        harrell_c=[fit.concordance(method="collett").estimate for fit in fits],
    )


@pytest.fixture
def dialysis():
    return cox("age + sex", textbook_data("dialysis.csv"))


def test_ex4_1(dialysis):
    expected = {k: np.array(v, float) for k, v in textbook("ex4.1")[1].items()}
    residuals = dialysis.residuals
    check(
        expected,
        coef=dialysis.coef,
        **{k: residuals(k) for k in ("cox_snell", "martingale", "deviance")},
    )
    for kind in ("schoenfeld", "scaled_schoenfeld", "score"):
        age, sex = residuals(kind, add_coef=False).T
        check(expected, **{f"{kind}_age": age, f"{kind}_sex": sex})
    check(
        expected,
        cox_snell_plus_1_patient6=residuals("modified-cox-snell")[5],
        cox_snell_plus_log2_patient6=residuals("modified-cox-snell", excess=np.log(2))[5],
    )


def test_ex4_2(dialysis):
    data, expected = textbook("ex4.2")
    curve = fs.kaplan_meier("Surv(r, status) ~ 1", data.assign(r=dialysis.residuals("cox-snell")))
    ordered = np.sort(dialysis.residuals("cox-snell")[data.status == 1])
    check(expected, residual=ordered, surv=curve.at(ordered)["survival"])


def test_ex4_5_and_ex4_8(myeloma):
    fit, patients = cox("hb + bun", myeloma), myeloma["patient"].to_numpy()
    check(
        textbook("ex4.5")[1],
        largest_deviance_patients=patients[np.argsort(-np.abs(fit.residuals("deviance")))[:2]],
        m2loglik_quadratic_log_bun=-2 * cox("hb + poly(log(bun), 2)", myeloma).loglik,
    )
    bun = fit.residuals("dfbeta")[:, 1]
    check(
        textbook("ex4.8")[1],
        dfbeta_bun_extreme_patients=patients[[bun.argmax(), bun.argmin()]],
        lmax_patient=patients[fit.residuals("lmax").argmax()],
        coef_hb_without_13=cox("hb + bun", myeloma.query("patient != 13")).coef[0],
    )


def test_ex4_6_and_ex4_7(dialysis):
    data, expected = textbook("ex4.6")
    approximate = dialysis.residuals("dfbeta")
    refits = np.array([cox("age + sex", data.drop(row)).coef for row in data.index])
    gaps = np.abs(dialysis.coef - refits - approximate)
    check(expected, dfbeta_age=approximate[:, 0], dfbeta_sex=approximate[:, 1])
    check(expected, max_gap=gaps.max(axis=0), max_gap_patient=gaps.argmax(axis=0) + 1)
    check(
        textbook("ex4.7")[1],
        likelihood_displacement=dialysis.residuals("likelihood-displacement"),
        lmax=dialysis.residuals("lmax"),
        refit_coef_sex=refits[[1, 3, 12], 1],
    )


def test_ex4_11_and_ex4_12(dialysis):
    data, expected = textbook("ex4.11")
    table = dialysis.ph_test("identity", method="average-information")
    check(
        expected,
        chisq=table["statistic"][:2],
        p=table["pvalue"][:2],
        global_chisq=table["statistic"]["GLOBAL"],
    )
    by_age, by_sex = (cox(f"age + sex + {x}:time()", data) for x in ("age", "sex"))
    check(
        textbook("ex4.12")[1],
        m2loglik_age_t=-2 * by_age.loglik,
        p_age_t=by_age.test("age:time()").pvalue,
        lr_sex_t=by_sex.test("sex:time()").statistic,
    )


def test_ex8_1b():
    data, expected = textbook("ex8.1b")
    late = data[data.ptime < data.time]
    rows = pd.concat(
        [
            data.assign(
                start=0,
                stop=np.fmin(data.time, data.ptime),
                status=data.status * ~data.index.isin(late.index),
                plate=0,
            ),
            late.assign(start=late.ptime, stop=late.time, plate=1),
        ]
    )
    fit = cox("plate + C(group)", rows, "start, stop, status")
    curves = fit.predict_survival({"plate": [0, 1], "group": 1}, expected["time"])
    check(
        expected,
        H0=fit.baseline(reference="zero")["cumulative_hazard"],
        S0=curves.survival[0],
        S1=curves.survival[1],
    )


def test_ex8_3c_and_ex8_3d():
    data, expected = textbook("ex8.3c")
    visits = pd.concat([data.assign(time=0), textbook_data("lbrdata0.csv")]).sort_values(
        ["patient", "time"]
    )
    visits = visits[["patient", "time", "lbr"]].merge(
        data[["patient", "time", "status", "treat"]], on="patient", suffixes=("", "_end")
    )
    stop = np.fmin(visits.groupby("patient")["time"].shift(-1), visits.time_end)
    rows = visits.assign(stop=stop, status=visits.status * (stop == visits.time_end)).query(
        "time < stop"
    )
    fit = cox("lbr + treat", rows, "time, stop, status")
    check(expected, 2e-5, H0_times_1e6=1e6 * fit.baseline(reference="zero")["cumulative_hazard"])
    survival = []
    for t in range(0, 1800, 360):
        latest = visits[visits.time <= t].groupby("patient").last()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", fs.InferenceWarning)
            survival.append(fit.predict_survival(latest, t + 360, given=t).survival[:, 0])
    survival, expected = np.array(survival), textbook("ex8.3d")[1]
    check(expected, 2e-5, patient7=survival[:, 6], expected_deaths=(1 - survival).sum(axis=1))


def test_ex11_1_without_splitting_the_rows():
    data, expected = textbook("ex11.1")
    fit = cox("treat:cut(time(), [360, 720, 1080])", data)
    check(expected, hazard_ratio=fit.hazard_ratio, lower95=ratios(fit)[0], upper95=ratios(fit)[1])
    changes = cox("treat * cut(time(), [360, 720, 1080])", data)
    check(expected, lr=changes.test(changes.names[1:]).statistic)
