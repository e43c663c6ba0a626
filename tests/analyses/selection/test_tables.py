from dataclasses import replace

import numpy as np
import pytest

import fastsurv as fs
from tests import oracle
from tests.support import OPTIONS, assert_close, fit_data, simulate


def oracle_loglik(data, columns, ties):
    data = replace(data, X=data.X[:, columns])
    return oracle.evaluate(data, oracle.fit(data, ties) if columns else np.zeros(0), ties)[0]


@pytest.mark.parametrize(
    ("ties", "n", "options"),
    [
        ("efron", 50, ("start", "strata", "offset", "frequency")),
        ("discrete", 14, ()),
        ("exact", 14, ()),
    ],
)
def test_tables_of_a_fit_to_arrays(ties, n, options):
    data = simulate(1, n=n, options=options)
    fit = fit_data(data, ties=ties)
    expected = [oracle_loglik(data, list(range(k)), ties) for k in range(4)]
    assert_close(fit.anova().loglik, expected, 1e-10)
    expected = [oracle_loglik(data, kept, ties) for kept in ([1, 2], [0, 2], [0, 1])]
    assert_close(fit.drop1().loglik[["x0", "x1", "x2"]], expected, 1e-10)


def test_a_robust_fit_has_robust_wald_tests():
    data = simulate(2, options=OPTIONS)
    fit, expected = fit_data(data), []
    for k in range(3):
        part = replace(data, X=data.X[:, : k + 1])
        beta = oracle.fit(part, "efron")
        expected.append(beta[k] ** 2 / oracle.covariance(part, beta, "efron", True)[k, k])
    assert_close(fit.anova(method="wald").statistic[1:], expected, 1e-6)
    assert_close(fit.drop1(method="wald").statistic[1:], (fit.coef / fit.se) ** 2, 1e-9)
    with pytest.warns(fs.InferenceWarning, match="method='wald'"):
        fit.anova()


def test_a_collinear_term_has_no_degrees_of_freedom(myeloma):
    with pytest.warns(fs.CollinearityWarning):
        fit = fs.coxph("Surv(time, status) ~ bun + hb + I(2 * bun) + age", myeloma)
    assert fit.anova().df[1:].tolist() == [1, 1, 0, 1]
    for method in ("lr", "wald"):
        table = fit.drop1(method=method)
        assert table.df[1:].tolist() == [0, 1, 0, 1]
        assert table.statistic["hb"] == pytest.approx(fit.test("hb", method=method).statistic)
        assert np.isnan(table.pvalue["bun"])


def test_an_infinite_coefficient_has_no_wald_test(myeloma):
    with pytest.warns(fs.InfiniteCoefficientWarning):
        fit = fs.coxph("Surv(time, status) ~ I(status == 0) + bun", myeloma)
    assert fit.drop1().loglik.iloc[1] == pytest.approx(
        fs.coxph("Surv(time, status) ~ bun", myeloma).loglik
    )
    with pytest.warns(fs.InferenceWarning, match="no Wald test of 'I"):
        assert np.isnan(fit.anova(method="wald").statistic).tolist() == [True, True, False]


def test_units_and_an_unfinished_fit_do_not_matter():
    data = simulate(3)
    expected = fit_data(data).drop1().loglik.to_numpy()
    extreme = replace(data, X=data.X * [1e-120, 1, 1e120])
    assert_close(fit_data(extreme).drop1().loglik, expected, 1e-12)
    assert_close(fit_data(data, max_iter=0).drop1().loglik, expected, 1e-12)


def test_the_null_model(myeloma):
    fit = fs.coxph("Surv(time, status) ~ 1", myeloma)
    assert fit.anova().loglik.tolist() == fit.drop1().loglik.tolist() == [fit.loglik]
