"""Tests and profile intervals for a parametric fit."""

from functools import partial
from typing import Any

import numpy as np

from fastsurv._base.errors import ConvergenceWarning, InferenceWarning, OptionError, warn
from fastsurv._base.options import check_choice
from fastsurv._models.inference.hypotheses import (
    LR_ASSUMES_INDEPENDENCE,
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
from fastsurv._models.inference.profile import Coefficient, Profile, profile_intervals
from fastsurv._models.parametric.fitted import FitState, FittedParametric
from fastsurv_kernels.parametric.likelihood import ParametricLikelihood, restricted
from fastsurv_kernels.runtime.arrays import Array, Floats
from fastsurv_kernels.runtime.newton import Solution


def test_parameters(
    fit: FittedParametric, terms: Any, method: Any, value: Any, robust: Any
) -> TestResult:
    check_choice("method", method, METHOD_TITLES)
    effects = fit._predictor.structure.effects
    chosen = effects if terms is None else select_columns(terms, fit._all_names, fit._terms)
    tested, null = estimable(terms, chosen, fit._all_names, ~np.isnan(fit.all_coef), value)
    robust = choose_robust_test(robust, method, fit.robust)
    if not (fit.converged or np.isinf(fit.all_se).any()):
        warn("The fit did not converge, so this test is not valid.", ConvergenceWarning)
    if not len(tested):
        return chi_squared_test(0.0, 0, method)
    if method == "wald":
        covariance = fit.all_cov if robust else fit._all_cov_model
        return checked_wald_test(fit._all_names, fit.all_coef, covariance, tested, null)
    if method == "lr" and terms is None and not null.any() and np.isfinite(fit.loglik_null):
        return chi_squared_test(2 * (fit.loglik - fit.loglik_null), len(tested), method)

    state = fit._needs_rows("This test", " Use method='wald'.")
    likelihood = state.model.likelihood()
    base, matrix = _holding(state, tested, null)
    held = _under_hypothesis(state, _restricted_fit(state, likelihood, base, matrix, tested))
    if method == "lr":
        return chi_squared_test(2 * (state.solution.loglik - held.loglik), len(tested), method)
    # The efficient score: what is left of the tested part after regression on the rest.
    _, score, information, _ = likelihood.evaluate(held.beta)
    efficient = (
        np.eye(len(score))[tested] - information[tested] @ matrix @ held.covariance @ matrix.T
    )
    variance = information
    if robust:
        scores = state.model.data.independent(likelihood.scores(held.beta))
        variance = scores.T @ scores
    statistic = quadratic_form(efficient @ score, efficient @ variance @ efficient.T)
    if np.isnan(statistic):
        message = (
            "The score test is not defined: under the hypothesis, its variance is not positive."
        )
        warn(f"{message} Use method='lr'.", InferenceWarning)
    return chi_squared_test(statistic, len(tested), method)


def shape_test(fit: FittedParametric, method: Any) -> TestResult:
    check_choice("method", method, ("lr", "wald"))
    structure = fit._predictor.structure
    shapes = structure.baseline.shapes
    if not shapes[:, 1:].size:
        raise OptionError(
            "The test compares the shapes of strata, so it needs a distribution with a shape and a "
            "formula such as 'Surv(time, status) ~ age + arm + strata(arm)'."
        )
    tied, first = shapes[:, 1:].ravel(), shapes[:, 0].repeat(structure.n_strata - 1)
    if method == "wald":
        contrasts = np.eye(structure.size)[tied] - np.eye(structure.size)[first]
        covariance = contrasts @ fit._predictor.covariance @ contrasts.T
        statistic = quadratic_form(contrasts @ fit._predictor.beta, covariance)
        return warn_if_undefined(chi_squared_test(statistic, len(tied), method))
    if fit.robust:
        warn(f"{LR_ASSUMES_INDEPENDENCE} Use method='wald'.", InferenceWarning)
    state, matrix = fit._needs_rows("This test", " Use method='wald'."), np.eye(structure.size)
    matrix[tied] = matrix[first]
    base = np.zeros(structure.size)
    common = _under_hypothesis(
        state, _restricted_fit(state, state.model.likelihood(), base, matrix, tied)
    )
    return chi_squared_test(2 * (state.solution.loglik - common.loglik), len(tied), method)


def parametric_intervals(fit: FittedParametric, level: Any) -> Floats:
    state = fit._needs_rows("A profile")
    likelihood, structure = state.model.likelihood(), state.model.structure
    units = np.abs(structure.to_user[0].diagonal())
    reach = state.settings.search(state.model).reach / units
    errors = np.sqrt(fit._all_cov_model.diagonal())
    coefficients = {
        k: Coefficient(
            fit.all_coef[j], errors[j], reach[j], partial(_profile, state, likelihood, j)
        )
        for k, j in enumerate(range(structure.size)[structure.coef])
        if errors[j] > 0
    }
    return profile_intervals(fit, state.solution.converged, coefficients, level)


def _profile(state: FitState, likelihood: ParametricLikelihood, j: int) -> Profile:
    tested, unit = np.array([j]), state.model.structure.to_user[0][j, j]

    def at(value: float) -> tuple[float, float] | None:
        best = _restricted_fit(
            state, likelihood, *_holding(state, tested, np.array([value])), tested
        )
        if not best.converged:
            return None
        return state.solution.loglik - best.loglik, likelihood.evaluate(best.beta).score[j] / unit

    return at


def _holding(state: FitState, tested: Array, null: Floats) -> tuple[Floats, Floats]:
    """The base and matrix of `restricted` that keep some reported parameters at `null`."""
    to_user, shift = state.model.structure.to_user
    base, matrix = np.zeros(len(shift)), np.eye(len(shift))
    own = to_user[np.ix_(tested, tested)]
    base[tested] = np.linalg.solve(own, null - shift[tested])
    matrix[tested] = -np.linalg.solve(own, to_user[tested])
    matrix[:, tested] = 0.0
    return base, matrix


def _restricted_fit(
    state: FitState, likelihood: ParametricLikelihood, base: Floats, matrix: Floats, held: Array
) -> Solution:
    """The restricted maximum, with its `beta` as the model's own parameters."""
    free = state.solution.estimated.copy()
    free[held] = False
    first = [] if state.solution.infinite.any() else [state.solution.beta]
    search = state.settings.search(state.model)
    found = search.run(restricted(likelihood.evaluate, base, matrix), first, free)
    converged = found.converged and np.array_equal(found.estimated, free)
    return found._replace(beta=base + matrix @ found.beta, converged=converged)


def _under_hypothesis(state: FitState, solution: Solution) -> Solution:
    if (excess := solution.loglik - state.solution.loglik) > 1e-6 + 1e-9 * abs(solution.loglik):
        message = (
            f"The log-likelihood is higher by {excess:.3g} under the hypothesis, so the fit is "
            "only a local maximum and this test is not valid."
        )
        warn(message, ConvergenceWarning)
    elif not solution.converged:
        message = "The fit under the hypothesis did not converge, so this test is not valid."
        warn(message, ConvergenceWarning)
    return solution
