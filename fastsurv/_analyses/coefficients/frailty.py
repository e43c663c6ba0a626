"""Tests and intervals that refit a frailty model."""

import math
from typing import Any

import numpy as np

from fastsurv._base.errors import ConvergenceWarning, InferenceWarning, OptionError, listing, warn
from fastsurv._base.options import check_choice, check_fraction
from fastsurv._models.frailty.fitted import FittedFrailty, refit
from fastsurv._models.frailty.search import describe_failure, profile_limits
from fastsurv._models.inference.hypotheses import (
    TestResult,
    checked_wald_test,
    chi_squared_test,
    estimable,
    select_columns,
)


def test_coefficients(fit: FittedFrailty, terms: Any, method: Any, value: Any) -> TestResult:
    facts = fit._facts
    check_choice("method", method, ("lr", "wald"))
    of_terms = [j for term in facts.terms or () for j in term.columns]
    chosen = np.array(
        of_terms if terms is None else select_columns(terms, facts.names, facts.terms)
    )
    if not len(chosen):
        raise OptionError("The model has no covariates to test.")
    if others := [facts.names[j] for j in chosen if j not in of_terms]:
        raise OptionError(f"Only covariates can be tested, not {listing(others)}.")
    chosen, values = estimable(terms, chosen, facts.names, ~np.isnan(fit.coef), value)
    if method == "wald":
        return checked_wald_test(fit.names, fit.coef, fit.cov, chosen, values)
    fit._needs_rows("This test", " Use method='wald'.")
    free = fit.method != "fixed"
    held = dict.fromkeys(np.flatnonzero(np.isnan(fit.coef)).tolist(), 0.0)
    held |= zip(chosen.tolist(), values.tolist(), strict=True)
    statistic = 2 * ((fit._highest if free else fit.loglik) - refit(fit, held, free))
    return chi_squared_test(statistic, len(chosen), method)


def variance_limits(fit: FittedFrailty, level: Any) -> tuple[float, float]:
    level = check_fraction("confidence_level", level)
    if fit.method == "fixed" or describe_failure(fit.variance):
        return math.nan, math.nan
    if fit._model is None:
        warn(
            "The variance's limits are NaN: they need the fit's rows, and its file has none.",
            InferenceWarning,
        )
        return math.nan, math.nan
    limits = profile_limits(fit._model.search(fit.method == "reml", {}), fit.variance, level)
    if np.isnan(limits).any():
        warn(
            "A refit failed on the way to a limit of the variance, so it is NaN.",
            ConvergenceWarning,
        )
    return limits
