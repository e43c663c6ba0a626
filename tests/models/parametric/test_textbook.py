"""The worked examples of Collett's chapters 5, 6, 7 and 9, and of the course notes."""

import itertools
import json

import numpy as np
import pytest

import fastsurv as fs
from fastsurv_kernels.parametric.distributions import distributions
from fastsurv_kernels.parametric.standard import SURVIVAL
from fastsurv_kernels.parametric.terms import evaluate_terms
from tests.support import textbook, textbook_folder

T = "Surv(time, status) ~ "
STAIN, STAINS = T + "I(stain - 1)", {"stain": [1, 2]}
BREAST = T + "treat + age + men + size + grade + nodes + prog + oest"
INTERVALS = "Surv(left, right, type='interval2') ~ "


def check(expected, **ours):
    for name, value in ours.items():
        wanted = np.array(expected[name.rstrip("_")], float)
        np.testing.assert_allclose(np.squeeze(value), wanted, rtol=2e-6, err_msg=name)


def extras(name):
    paths = (textbook_folder() / "cases").glob("*.json")
    return next(c for p in paths for c in json.loads(p.read_text()) if c["id"] == name)[
        "extra_recomputed"
    ]


def limits(table):
    return table[["lower", "upper"]].to_numpy()


def deviances(function, terms, data, **options):
    return [-2 * function(T + each, data, **options).loglik_log_time for each in terms]


def log_survival(dist, time, *theta):
    time, columns = np.array([time], float), np.array(theta, float)[:, None]
    kinds = np.full(1, SURVIVAL, np.int8)
    return evaluate_terms(distributions()[dist].terms, kinds, time, np.log(time), columns).value[0]


def test_distribution_functions():
    """The book's parameters put each median at 20."""
    expected, medians = textbook("sec5.1")[1], []
    for rate, shape in zip(expected["weibull_lambda"], (0.5, 1.5, 3), strict=True):
        medians.append(log_survival("weibull", 20, -np.log(rate) / shape, -np.log(shape)))
    for rate, theta in zip(
        textbook("sec5.9")[1]["gompertz_lambda"], (-0.2, 0.02, 0.05), strict=True
    ):
        medians.append(log_survival("gompertz", 20, np.log(rate), theta))
    for theta, kappa in zip(textbook("sec6.1.1")[1]["loglogistic_theta"], (0.5, 2, 5), strict=True):
        medians.append(log_survival("loglogistic", 20, -theta / kappa, -np.log(kappa)))
    np.testing.assert_allclose(np.exp(medians), 0.5, rtol=1e-8)

    fit = fs.parametric_ph("Surv(t, 1) ~ strata(t)", {"t": [1, 10, 100]}, dist="exponential")
    check(
        expected,
        exponential_mean=fit.predict_restricted_mean(None, 1e9)["rmst"],
        exponential_median=fit.predict_quantile().time,
    )


def test_two_pieces():
    """One event in two units of time before the cut, and one in one unit after it."""
    data = {"time": [1, 2], "status": [1, 1], "ratio": [1, 1]}
    fit = fs.parametric_ph(T + "offset(log(ratio))", data, dist="piecewise", cuts=[1])
    baseline, doubled = fit.predict_quantile({"ratio": [1, 2]}).time
    faster = fs.parametric_ph("Surv(time / 2, status) ~ 1", data, dist="piecewise", cuts=[0.5])
    check(
        textbook("sec6.3.1")[1],
        survival_at_1=fit.predict_survival({"ratio": 1}, [1]).survival,
        median_baseline=baseline,
        median_ph=doubled,
        median_aft=faster.predict_quantile().time,
    )


def test_one_sample():
    data, expected = textbook("ex5.2")
    fit = fs.parametric_ph(T + "1", data, dist="exponential")
    rate, median = fit.parameters().loc["lambda"], fit.predict_quantile()
    check(
        expected, lambda_=rate.estimate, se_lambda=rate.se, median=median.time, se_median=median.se
    )
    check(expected, median_ci95=limits(median), percentile90=fit.predict_quantile(None, 0.9).time)
    data, expected = textbook("ex5.3")
    fit = fs.parametric_ph(T + "1", data)
    (rate, shape), (se_rate, se_shape) = fit.parameters()[["estimate", "se"]].to_numpy().T
    check(expected, lambda_=rate, gamma=shape, se_lambda=se_rate, se_gamma=se_shape)
    median, late = fit.predict_quantile(), fit.predict_quantile(None, 0.9)
    check(expected, median=median.time, se_median=median.se, median_ci95=limits(median))
    check(expected, percentile90=late.time, percentile90_ci95=limits(late))


def test_plotted_points():
    data, expected = textbook("ex5.1")
    points, line = fs.probability_plot(fs.kaplan_meier(T + "1", data)).lines
    check(
        extras("ex5.1"),
        event_times=np.exp(points.get_xdata()),
        log_cumulative_hazard=points.get_ydata(),
    )
    slope, intercept = np.polyfit(*line.get_data(), 1)
    check(expected, slope=slope, intercept=intercept)
    data, expected = textbook("ex5.4")
    groups = fs.probability_plot(fs.kaplan_meier(T + "stain", data)).lines[::2]
    rows = [(1, k, x, y) for k, line in enumerate(groups) for x, y in line.get_xydata()]
    *columns, y = np.transpose(rows)
    check(expected, vertical_separation=np.linalg.lstsq(np.transpose(columns), y)[0][1])
    data, expected = textbook("ex6.2")
    x, y = fs.percentile_plot(fs.kaplan_meier(T + "stain", data)).lines[1].get_data()
    assert (list(x), list(y)) == (
        expected["percentiles_negative"][:4],
        expected["percentiles_positive"][:4],
    )


def test_two_groups():
    data, expected = textbook("ex5.5")
    fit = fs.parametric_ph(STAIN, data, dist="exponential")
    check(
        expected,
        log_hazard_ratio=fit.coef,
        se_log_hazard_ratio=fit.se,
        log_hazard_ratio_ci95=fit.confint(),
    )
    fit, expected = fs.parametric_ph(STAIN, data), textbook("ex5.6")[1]
    median, (rate, shape) = fit.predict_quantile(STAINS), fit.parameters().estimate
    check(
        expected,
        lambda_=rate,
        gamma=shape,
        hazard_ratio=fit.summary().hazard_ratio,
        median=median.time,
    )
    check(expected, se_median=median.se, median_ci95_positive=limits(median)[1])
    fit, expected = fs.aft(STAIN, data), textbook("ex5.7")[1]
    hazard = fit.convert("hazard")
    check(expected, mu=fit.coef[0], alpha=fit.coef[1], sigma=fit.scale, se_alpha=fit.se[1])
    check(expected, se_sigma=fit.parameters().se, beta=hazard.coef, se_beta=hazard.se)
    for dist in ("weibull", "loglogistic"):
        fit, expected = fs.aft(STAIN, data, dist=dist), textbook(f"ex6.3-{dist}")[1]
        check(expected, mu=fit.coef[0], sigma=fit.scale, median=fit.predict_quantile(STAINS).time)
        check(
            expected,
            acceleration_factor=1 / fit.summary().time_ratio.iloc[1],
            minus2loglik=-2 * fit.loglik_log_time,
        )
    fit = fs.proportional_odds(STAIN, data, form="survival-odds")
    theta, kappa = fit.parameters().estimate
    check(
        textbook("ex6.5")[1],
        theta=theta,
        kappa=kappa,
        beta=fit.coef,
        odds_ratio=fit.summary().odds_ratio,
    )


def test_weibull_model_building():
    data, expected = textbook("ex5.9")
    terms = ["1", "C(age)", "nephrectomy", "C(age) + nephrectomy", "C(age) * nephrectomy"]
    fit = fs.parametric_ph(T + terms[-1], data)
    cells = {"age": [1, 2, 3] * 2, "nephrectomy": [0] * 3 + [1] * 3}
    check(expected, minus2loglik=deviances(fs.parametric_ph, terms, data), beta=fit.coef)
    check(
        expected,
        p_interaction=fit.test("C(age):nephrectomy").pvalue,
        median_by_cell=fit.predict_quantile(cells).time,
    )
    data, expected = textbook("ex5.10")
    terms = [
        "1",
        "age",
        "rdisease",
        "perf",
        "age + rdisease",
        "age + perf",
        "age + treat",
        "age * treat",
        "treat",
    ]
    fit = fs.parametric_ph(T + "age + treat", data)
    check(expected, minus2loglik=deviances(fs.parametric_ph, terms, data), beta=fit.coef)
    check(
        expected,
        lr_treat_given_age=fit.test("treat").statistic,
        lambda_=fit.parameters().estimate["lambda"],
    )
    check(expected, median_age60=fit.predict_quantile({"age": 60, "treat": [1, 2]}).time)


@pytest.mark.parametrize("function", [fs.aft, fs.parametric_ph])
def test_explained_variation(function):
    data, expected = textbook("ex5.11")
    terms = ("hb + bun", "age + sex + bun + ca + hb + pcells + protein")
    shares = [function(T + each, data).explained_variation() for each in terms]
    check(
        expected,
        r2_p=[s["kent_oquigley"] for s in shares],
        r2_d=[s["normal_scores"] for s in shares],
    )
    check(
        extras("ex5.11"), r2_d_from_weibull_refit_on_scores=[s["royston_sauerbrei"] for s in shares]
    )


def test_gompertz():
    data, expected = textbook("ex5.12")
    fit = fs.parametric_ph(T + "age + treat", data, dist="gompertz")
    rate, theta = fit.parameters().estimate
    check(
        expected,
        beta=fit.coef,
        lambda_=rate,
        theta=theta,
        lr_treat_given_age=fit.test("treat").statistic,
    )
    check(extras("ex5.12"), se_beta=fit.se)


def test_loglogistic_model_building():
    data, expected = textbook("ex6.4")
    names = ("age", "shb", "size", "index")
    terms = [" + ".join(c) or "1" for k in range(5) for c in itertools.combinations(names, k)]
    check(expected, minus2loglik=deviances(fs.aft, terms, data, dist="loglogistic"))
    fit = fs.aft(T + "size + index + I(treatment - 1)", data, dist="loglogistic")
    check(expected, mu=fit.coef[0], alpha=fit.coef[1:], sigma=fit.scale, se_alpha_treat=fit.se[3])
    check(expected, zeta_coefficients=np.delete(fit.convert("odds").all_coef, 1))


def test_splines():
    data, expected = textbook("ex6.7")
    fit = fs.royston_parmar(BREAST, data)
    check(
        expected,
        aic=[fs.royston_parmar(BREAST, data, knots=k).aic for k in range(5)],
        beta=fit.coef,
    )
    check(expected, se_beta=fit.se, gamma=fit.parameters().estimate, se_gamma=fit.parameters().se)
    check(extras("ex6.7"), knots_log_time_3=np.log(fit.knots))
    fits = [fs.royston_parmar(BREAST, data, knots=k, form="survival-odds") for k in range(5)]
    check(textbook("ex6.8")[1], aic=[each.aic for each in fits])
    check(
        extras("ex6.8"), beta=fits[3].coef, se_beta=fits[3].se, gamma=-fits[3].parameters().estimate
    )


def test_checking():
    data, expected = textbook("ex7.1")
    fit = fs.aft(T + "age + treat", data)
    check(
        expected,
        standardised_residual=fit.residuals("standardized"),
        cox_snell_residual=fit.residuals("cox-snell"),
    )
    check(
        extras("ex7.1"),
        martingale_residual=fit.residuals(),
        deviance_residual=fit.residuals("martingale-deviance"),
    )
    scores, changes, influence = fit.residuals("score"), fit.residuals("dfbeta"), fit.influence()
    check(extras("ex7.1"), score_residual_age=scores[:, 1], score_residual_treat=scores[:, 2])
    check(extras("ex7.3"), delta_beta_age=changes[:, 1], delta_beta_treat=changes[:, 2])
    check(extras("ex7.3"), f_statistic=influence.f, c_statistic=influence.c)
    without = [
        fs.parametric_ph(fit.formula, data[data.patient != k]).coef for k in (3, 10, 5, 23, 9)
    ]
    check(textbook("ex7.3")[1], beta_age_after_omission=np.array(without)[:, 0])

    hazard, expected = fit.convert("hazard"), textbook("ex7.2")[1]
    check(expected, risk_score=np.sort(hazard.predict()))
    group = np.empty(26, int)
    group[np.array(expected["patients_in_risk_order"]) - 1] = np.arange(26) // 9
    fitted = [np.interp(365, *line.get_data()) for line in hazard.plot_fit(group).lines[1::2]]
    np.testing.assert_allclose(fitted, extras("ex7.2")["mean_fitted_survival_day365"], atol=1e-4)

    expected = textbook("ex7.4")[1]
    for separate in (
        fs.aft(T + "age * treat + strata(treat)", data),
        fs.parametric_ph(T + "age + age:I(treat - 1) + strata(treat)", data),
    ):
        check(
            expected,
            minus2loglik_separate_shapes=-2 * separate.loglik_log_time,
            lr_statistic=separate.shape_test().statistic,
        )


def test_last_visits_as_exact_times():
    data, expected = textbook("ex9.1")
    terms = ["1", "duration", "age", "age + duration", "age + duration + treatment", "treatment"]
    fits = [fs.coxph(f"Surv(time, result == 2) ~ {each}", data, ties="breslow") for each in terms]
    check(expected, minus2loglik=[-2 * fit.loglik for fit in fits])
    check(expected, beta_treat=fits[-1].coef, se_beta_treat=fits[-1].se)


@pytest.mark.parametrize(("name", "cuts"), [("ex9.2", [12]), ("ex9.3", [6, 12])])
def test_grouped_times(name, cuts):
    data, expected = textbook(name)
    data = data.assign(dur=data.duration - 1, treat=data.treatment - 1)
    every = "age + dur + treat"
    terms = (
        {
            "ex9.2": ["1", "dur", "age", "treat", "dur + age", "dur + treat", "age + treat", every],
            "ex9.3": ["1", "age", "dur", "age + dur", every],
        }[name]
        + [f"{every} + treat:age", f"{every} + treat:dur"]
        + ["treat"] * (name == "ex9.3")
    )

    def fitted(terms, **options):
        return fs.grouped_ph(f"Surv(time, result == 2) ~ {terms}", data, cuts=cuts, **options)

    fit = fitted("treat")
    check(
        expected,
        deviance=[-2 * fitted(each).loglik for each in terms],
        beta_treat=fit.coef,
        se_beta_treat=fit.se,
    )
    survival = fit.predict_survival({"treat": [0, 1]}, [12]).survival
    if name == "ex9.2":
        check(expected, intercept=fit.all_coef[0], survival_12_months=survival)
    else:
        check(expected, gamma=fit.all_coef[:2], recurrence_by_12_months=1 - survival)
        check(
            extras(name),
            se_beta_treat_observed_information=fitted("treat", information="observed").se,
        )


def test_intervals():
    data, expected = textbook("ex9.4")
    fit, arms = fs.interval_ph(INTERVALS + "treat", data), {"treat": [0, 1]}
    first, second = fit.predict_survival(arms).survival
    check(expected, step_times=fit.knots, minus2loglik=[-2 * fit.loglik_null, -2 * fit.loglik])
    check(expected, beta_treat=fit.coef, se_beta_treat=fit.se, theta=fit.parameters().estimate)
    check(
        expected,
        survival_radiotherapy=first,
        survival_combined=second,
        median=fit.predict_quantile(arms).time,
    )
    fit = fs.parametric_ph(INTERVALS + "treat", data)
    check(
        textbook("ex9.5")[1],
        minus2loglik=[-2 * fit.loglik_null, -2 * fit.loglik],
        hazard_ratio_ci95=np.exp(fit.confint()),
    )


def test_notes():
    data, expected = textbook("notes-exponential-aft")
    fit = fs.aft(T + "1", data, dist="exponential")
    rate = fit.convert("hazard").parameters()
    check(
        expected,
        intercept=fit.coef,
        se=fit.se,
        loglik=fit.loglik,
        rate_ci_log=limits(rate),
        se_rate=rate.se,
    )
    check(
        textbook("notes-exponential-mle")[1],
        rate=rate.estimate,
        mean=fit.predict_restricted_mean(None, 1e9)["rmst"],
    )
    data, expected = textbook("notes-weibull")
    fit = fs.aft(T + "1", data)
    check(expected, coef=fit.all_coef, se=fit.all_se, scale=fit.scale, loglik=fit.loglik)
    fit = fs.aft(T + "1", data, dist="exponential")
    check(
        textbook("notes-exponential-tumour")[1],
        intercept=fit.coef,
        p=fit.summary().pvalue,
        loglik=fit.loglik,
    )
    data, expected = textbook("notes-exponential-aft-group")
    fit = fs.aft(T + "C(group)", data, dist="exponential")
    check(
        expected,
        coef=fit.coef,
        se=fit.se,
        loglik=[fit.loglik_null, fit.loglik],
        lr=fit.test().statistic,
    )
    wald, ratio = (fs.compare_rates(T + "group", data, method=method) for method in ("wald", "lr"))
    check(textbook("notes-exponential-wald")[1], z=np.sqrt(wald.statistic), p=wald.pvalue)
    check(textbook("notes-exponential-lr")[1], lr=ratio.statistic, p=ratio.pvalue)
