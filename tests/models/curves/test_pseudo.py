"""Pseudo-values, and regression on them."""

import numpy as np
import pytest
from scipy import optimize, special

import fastsurv as fs
from tests.models.curves import oracle
from tests.support import assert_close

POOLED = "Surv(time, status) ~ 1"
MEANS = {
    "identity": lambda eta: eta,
    "log": np.exp,
    "logit": lambda eta: 1 / (1 + np.exp(-eta)),
    "log-log": lambda eta: np.exp(-np.exp(eta)),
}


@pytest.fixture
def data():
    rows = oracle.simulate(1, 150, ("cluster", "frequency", "site"), n_groups=2)
    return rows.assign(age=np.random.default_rng(0).normal(60, 10, 150))


def test_without_censoring_they_are_the_outcomes_themselves():
    """To rounding error, even though a difference of two estimates is multiplied by n."""
    time = np.random.default_rng(0).exponential(size=300_000)
    for estimand, expected in {"survival": time > 1, "rmst": np.minimum(time, 1)}.items():
        values = fs.pseudo_values(
            "Surv(time, 1) ~ 1", {"time": time}, 1, estimand=estimand, merge_times=False
        )
        np.testing.assert_allclose(values, expected, rtol=0, atol=1e-11)


def test_frequencies_and_dropped_rows(data):
    values = fs.pseudo_values(POOLED, data, [2, 4], frequency="frequency")
    people = fs.pseudo_values(POOLED, oracle.written_out(data), [2, 4])
    assert_close(np.repeat(values, data.frequency, axis=0), people, 1e-13)
    data.loc[3, "time"] = np.nan
    values = fs.pseudo_values(POOLED, data, 2)
    assert np.isnan(values[3])
    np.testing.assert_array_equal(np.delete(values, 3), fs.pseudo_values(POOLED, data.dropna(), 2))


@pytest.mark.parametrize(
    ("estimand", "link"),
    [*(("survival", link) for link in MEANS), ("rmst", "identity"), ("rmst", "log")],
)
@pytest.mark.parametrize("clustered", [False, True])
def test_regression_solves_the_estimating_equations(data, estimand, link, clustered):
    options = {"estimand": estimand, "link": link, "frequency": "frequency"}
    options |= {"cluster": "cluster"} if clustered else {}
    fit = fs.pseudo_regression(
        "Surv(time, status) ~ group + age + strata(site)", data, [2, 5], **options
    )
    assert fit.names == ["(Intercept)[2]", "(Intercept)[5]", "group", "age"]

    rows = oracle.written_out(data if clustered else data.drop(columns="cluster"))
    y = fs.pseudo_values("Surv(time, status) ~ site", rows, [2, 5], estimand=estimand).ravel()
    X = np.hstack(
        [np.tile(np.eye(2), (len(rows), 1)), np.repeat(rows[["group", "age"]].to_numpy(), 2, 0)]
    )

    def slopes(beta):
        return X * MEANS[link](X @ beta + 1e-30j).imag[:, None] * 1e30

    def scores(beta):
        return slopes(beta) * (y - MEANS[link](X @ beta))[:, None]

    beta = optimize.root(lambda b: scores(b).sum(axis=0), fit.coef * 1.05, tol=1e-13).x
    assert_close(fit.coef, beta, 1e-8)
    sums = np.array([np.bincount(np.repeat(rows.cluster, 2), column) for column in scores(beta).T])
    bread = np.linalg.inv(slopes(beta).T @ slopes(beta))
    cov = bread @ sums @ sums.T @ bread
    np.testing.assert_allclose(fit.cov, cov, rtol=1e-6)
    wald = beta[2:] @ np.linalg.solve(cov[2:, 2:], beta[2:])
    assert fit.test().pvalue == pytest.approx(special.chdtrc(2, wald), rel=1e-6)
    assert fit.test("age").pvalue == pytest.approx(fit.summary().pvalue["age"])


def test_intercept_alone_is_the_estimate(data):
    fit = fs.pseudo_regression(POOLED, data, 5, estimand="rmst", method="infinitesimal")
    mean = fs.kaplan_meier(POOLED, data).restricted_mean(5)
    assert (fit.coef[0], fit.se[0]) == pytest.approx((mean.estimate[0], mean.se[0]), rel=1e-10)
    assert "Wald" not in str(fit)


def test_units_and_origin_do_not_matter(data):
    plain = fs.pseudo_regression("Surv(time, status) ~ age", data, 5, estimand="rmst")
    moved = fs.pseudo_regression(
        "Surv(time * 1e9, status) ~ I(age * 1e-6 + 1)", data, 5e9, estimand="rmst"
    )
    assert (moved.coef[1], moved.se[1]) == pytest.approx((plain.coef[1] * 1e15, plain.se[1] * 1e15))


def test_columns_without_an_estimate(data):
    expected = fs.pseudo_regression("Surv(time, status) ~ age", data, 4, link="log")
    data = data.assign(twice=2 * data.age, same=0.1)
    with pytest.warns(fs.CollinearityWarning, match="'twice', 'same'"):
        fit = fs.pseudo_regression("Surv(time, status) ~ age + twice + same", data, 4, link="log")
    np.testing.assert_allclose(fit.se, [*expected.se, np.nan, np.nan])
    assert fit.test().df == 1


@pytest.mark.parametrize("link", ["logit", "log-log"])
def test_a_group_with_no_events_has_no_finite_ratio(data, link):
    data.loc[data.group == 1, ["time", "status"]] = 30, 0
    with pytest.warns(fs.ConvergenceWarning, match="'group'"):
        fit = fs.pseudo_regression("Surv(time, status) ~ group", data, 4, link=link)
    assert not fit.converged
    assert fit.se[1] == np.inf


@pytest.mark.parametrize(
    ("formula", "times", "options", "message"),
    [
        ("Surv(time - 1, time, status) ~ 1", 2, {}, "delayed entry"),
        ("Surv(time, status & time < 9) ~ strata(group)", 99, {}, "follow-up of 'group=0' ends"),
        (POOLED, -1, {}, "none below 0"),
        (POOLED, [2, 2], {}, "all be different"),
        (POOLED, [2, 3], {"robust": False}, "need the robust"),
        (POOLED, 2, {"estimand": "rmst", "link": "logit"}, "link must be"),
        (POOLED, 2, {"estimand": "mean"}, "estimand must be"),
        ("Surv(time + 1, status) ~ age", 0.5, {}, "all the same"),
        ("Surv(time, status) ~ log(group)", 2, {}, "infinite values, first -inf in row"),
    ],
)
def test_bad_input(data, formula, times, options, message):
    with pytest.raises(fs.FastsurvError, match=message):
        fs.pseudo_regression(formula, data, times, **options)
