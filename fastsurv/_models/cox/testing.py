"""Wald, likelihood-ratio and score tests of some of a Cox model's coefficients."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fastsurv._base.errors import ConvergenceWarning, OptionError, warn
from fastsurv._base.options import check_choice
from fastsurv._models.inference.hypotheses import (
    METHOD_TITLES,
    TestResult,
    checked_wald_test,
    chi_squared_test,
    choose_robust_test,
    estimable,
    quadratic_form,
    select_columns,
    warn_if_undefined,
)
from fastsurv_kernels.runtime.arrays import Array, Floats

if TYPE_CHECKING:
    from fastsurv._api.cox.result import CoxFit, FitState


def test_coefficients(
    fit: "CoxFit", terms: Any, method: str, value: Any, robust: Any
) -> TestResult:
    check_choice("method", method, METHOD_TITLES)
    chosen = select_columns(terms, fit._names, fit._terms)
    tested, null = estimable(terms, chosen, fit._names, ~np.isnan(fit.coef), value)
    if method == "score" and fit.firth:
        raise OptionError("A Firth fit has no score test. Use method='lr'.")
    robust = choose_robust_test(robust, method, fit.robust)
    summary = fit._summary
    settled = summary.facts.settled if summary else fit._fitted.solution.converged
    if method != "score" and not settled:
        warn("The fit did not converge, so this test is not valid.", ConvergenceWarning)
    if method == "wald" and (summary or np.isinf(fit.se[tested]).any()):
        covariance = fit.cov if robust else fit.cov_model
        return checked_wald_test(fit._names, fit.coef, covariance, tested, null)
    if summary is None:
        # In the scaled units, where no variance overflows.
        null = null * fit._fitted.model.data.covariates.scale[tested]
        return warn_if_undefined(run_test(fit._fitted, tested, null, method, robust))
    if len(tested) == fit.df and not null.any() and robust == (fit.robust and method != "lr"):
        for test in summary.facts.tests:
            if test.method == method:
                return test
    raise fit._needs_rows("This test", " Use method='wald'.")


def run_test(
    state: "FitState", tested: Array, null: Floats, method: str, robust: bool
) -> TestResult:
    """Test that the scaled coefficients `tested`, all of them estimated, equal `null`."""
    solution = state.solution
    if not len(tested):
        statistic = 0.0
    elif method == "wald":
        covariance = (state.covariance if robust else solution.covariance)[np.ix_(tested, tested)]
        # The clusters' scores add up to zero, so this variance is singular but for rounding.
        too_many = robust and 0 < state.model.n_clusters <= len(tested)
        finite = not (too_many or solution.infinite[tested].any())
        statistic = quadratic_form(solution.beta[tested] - null, covariance) if finite else np.nan
    elif len(tested) == np.count_nonzero(solution.estimated) and not (null.any() or robust):
        gain = solution.loglik - solution.base_loglik
        statistic = 2 * gain if method == "lr" else solution.base_statistic
    else:
        statistic = _restricted_statistic(state, tested, null, method, robust)
    return chi_squared_test(statistic, len(tested), method)


def _restricted_statistic(
    state: "FitState", tested: Array, null: Floats, method: str, robust: bool
) -> float:
    """Refit with the tested coefficients held at `null`, and measure how far that falls short."""
    model, solution = state.model, state.solution
    base, free = np.zeros(len(model.names)), solution.estimated.copy()
    base[tested], free[tested] = null, False
    likelihood = model.likelihood()
    restricted = model.maximize(likelihood, base=base, free=free)
    if not restricted.converged or np.any(restricted.estimated != free):
        warn(
            "The fit under the hypothesis did not converge, so this test is not valid.",
            ConvergenceWarning,
        )
    if method == "lr":
        return 2 * (solution.loglik - restricted.loglik)

    # The efficient score: what is left of the tested part after regression on the rest.
    _, score, information, _ = likelihood.evaluate(restricted.beta)
    efficient = np.eye(len(base))[tested] - information[tested] @ restricted.covariance
    variance = model.score_variance(likelihood, restricted.beta) if robust else information
    return quadratic_form(efficient @ score, efficient @ variance @ efficient.T)
