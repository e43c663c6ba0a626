"""Tests and profile intervals for a Cox fit."""

from functools import partial
from typing import Any

import numpy as np

from fastsurv._base.errors import ConvergenceWarning, OptionError, warn
from fastsurv._base.options import check_choice
from fastsurv._models.cox.fitted import FittedCox
from fastsurv._models.cox.model import FitState
from fastsurv._models.cox.testing import run_test
from fastsurv._models.inference.hypotheses import (
    METHOD_TITLES,
    TestResult,
    checked_wald_test,
    choose_robust_test,
    estimable,
    select_columns,
    warn_if_undefined,
)
from fastsurv._models.inference.profile import Coefficient, Profile, profile_intervals
from fastsurv_kernels.cox.likelihood import Likelihood
from fastsurv_kernels.runtime.arrays import Floats


def cox_intervals(fit: FittedCox, confidence_level: float) -> Floats:
    model, solution = fit._fitted[:2]
    likelihood = model.likelihood()
    errors = np.where(solution.infinite, np.inf, np.sqrt(np.abs(solution.covariance.diagonal())))
    coefficients = {
        j: Coefficient(
            solution.beta[j],
            errors[j],
            model.reach[j],
            partial(_profile, fit._fitted, likelihood, j),
        )
        for j in np.flatnonzero(solution.estimated).tolist()
    }
    limits = profile_intervals(fit, solution.converged, coefficients, confidence_level)
    return np.asarray(limits / model.data.covariates.scale[:, None])


def _profile(state: FitState, likelihood: Likelihood, j: int) -> Profile:
    model, solution = state[:2]
    free, finite, last = solution.estimated.copy(), not solution.infinite.any(), solution.beta
    free[j] = False

    def at(value: float) -> tuple[float, float] | None:
        nonlocal last
        # With an infinite estimate about, a start from zero finds what is still estimable.
        base = np.zeros(len(last))
        if finite:
            base = last + solution.covariance[j] / solution.covariance[j, j] * (value - last[j])
        base[j] = value
        best = model.maximize(likelihood, base=base, free=free)
        if not (best.converged and (np.all(best.estimated == free) or not finite)):
            return None
        last = best.beta
        return solution.loglik - best.loglik, likelihood.evaluate(last, False).score[j]

    return at


def test_coefficients(
    fit: FittedCox, terms: Any, method: str, value: Any, robust: Any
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
