"""Wald, likelihood-ratio and score tests of some of a Cox model's coefficients."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fastsurv._errors import ConvergenceWarning, InferenceWarning, OptionError, listing, warn
from fastsurv._inference.hypotheses import (
    LR_ASSUMES_INDEPENDENCE,
    METHOD_TITLES,
    TestResult,
    chi_squared_test,
    choose_robust_test,
    estimable,
    null_values,
    quadratic_form,
    select_columns,
    warn_if_undefined,
)
from fastsurv._options import check_choice, check_flag
from fastsurv_kernels.arrays import Array, Floats

if TYPE_CHECKING:
    from fastsurv._cox.result import CoxFit, FitState


def test_coefficients(
    fit: "CoxFit", terms: Any, method: str, value: Any, robust: Any
) -> TestResult:
    check_choice("method", method, METHOD_TITLES)
    if fit._summary is not None:
        return _test_without_rows(fit, terms, method, value, robust)
    state, model = fit._fitted, fit._fitted.model
    chosen = select_columns(terms, model.names, model.terms)
    tested, null = estimable(terms, chosen, state.solution.estimated, value)
    null = null * model.data.covariates.scale[tested]
    if method == "score" and fit.firth:
        raise OptionError("A Firth fit has no score test. Use method='lr'.")
    robust = choose_robust_test(robust, method, fit.robust)
    if method != "score" and not state.solution.converged:
        warn("The fit did not converge, so this test is not valid.", ConvergenceWarning)
    infinite = tested[state.solution.infinite[tested]]
    if method == "wald" and len(infinite):
        names = listing(model.names[j] for j in infinite)
        warn(f"There is no Wald test of the infinite {names}. Use method='lr'.", InferenceWarning)
        return chi_squared_test(np.nan, len(tested), method)
    return warn_if_undefined(run_test(state, tested, null, method, robust))


def _test_without_rows(
    fit: "CoxFit", terms: Any, method: str, value: Any, robust: Any
) -> TestResult:
    """A Wald test, or one of the report's."""
    chosen = np.array(select_columns(terms, fit._names, fit._terms), np.intp)
    null, usual = null_values(value, len(chosen)), fit.robust and method != "lr"
    robust = usual if robust is None else check_flag("robust", robust)
    if method == "wald" and (fit.robust or not robust):
        estimated = ~np.isnan(fit.coef[chosen])
        tested, covariance = chosen[estimated], fit.cov if robust else fit.cov_model
        statistic = quadratic_form(
            fit.coef[tested] - null[estimated], covariance[np.ix_(tested, tested)]
        )
        return warn_if_undefined(chi_squared_test(statistic, len(tested), method))
    for test in fit._facts.tests:
        if (
            test.method == method
            and len(chosen) == len(fit._names)
            and robust == usual
            and not null.any()
        ):
            if fit.robust and method == "lr":
                warn(LR_ASSUMES_INDEPENDENCE, InferenceWarning)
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
        finite = not solution.infinite[tested].any()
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
