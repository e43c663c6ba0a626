"""Tests and profile intervals for a parametric fit."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fastsurv._cox.testing import LR_ASSUMES_INDEPENDENCE
from fastsurv._curves.steps import critical_value
from fastsurv._errors import ConvergenceWarning, InferenceWarning, OptionError, listing, warn
from fastsurv._inference.hypotheses import (
    METHOD_TITLES,
    TestResult,
    chi_squared_test,
    null_values,
    quadratic_form,
    select_columns,
    warn_if_undefined,
)
from fastsurv._options import check_choice, check_flag, check_fraction
from fastsurv_kernels.arrays import Array, Floats
from fastsurv_kernels.newton import Solution
from fastsurv_kernels.parametric.likelihood import ParametricLikelihood, restricted

if TYPE_CHECKING:
    from fastsurv._parametric.result import FitState, ParametricFit


def test_parameters(
    fit: "ParametricFit", terms: Any, method: Any, value: Any, robust: Any
) -> TestResult:
    check_choice("method", method, METHOD_TITLES)
    effects = fit._predictor.structure.effects
    chosen = (
        effects if terms is None else np.array(select_columns(terms, fit._all_names, fit._terms))
    )
    null, estimated = null_values(value, len(chosen)), ~np.isnan(fit.all_coef[chosen])
    if terms is not None and not estimated.any():
        raise OptionError(f"{terms!r} has no estimate to test: it is constant or collinear.")
    if null[~estimated].any():
        raise OptionError("A coefficient that is reported as NaN can only be tested against zero.")
    tested, null = chosen[estimated], null[estimated]
    if robust is None:
        robust = fit.robust and method != "lr"
        if fit.robust and method == "lr":
            warn(f"{LR_ASSUMES_INDEPENDENCE} Pass robust=False to accept that.", InferenceWarning)
    elif check_flag("robust", robust) and (method == "lr" or not fit.robust):
        raise OptionError("A robust test needs a robust fit, and method='wald' or 'score'.")
    if not (fit.converged or np.isinf(fit.all_se).any()):
        warn("The fit did not converge, so this test is not valid.", ConvergenceWarning)
    if not len(tested):
        return chi_squared_test(0.0, 0, method)
    if method == "wald":
        if len(infinite := tested[np.isinf(fit.all_se[tested])]):
            names = listing(fit._all_names[j] for j in infinite)
            warn(
                f"There is no Wald test of the infinite {names}. Use method='lr'.", InferenceWarning
            )
            return wald_test(fit, tested, null, robust)
        return warn_if_undefined(wald_test(fit, tested, null, robust))
    if method == "lr" and terms is None and not null.any() and np.isfinite(fit.loglik_null):
        return chi_squared_test(2 * (fit.loglik - fit.loglik_null), len(tested), method)

    state = fit._needs_rows("This test", " Use method='wald'.")
    likelihood = state.model.likelihood()
    held, matrix = _refit(state, likelihood, *_holding(state, tested, null), tested)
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


def wald_test(
    fit: "ParametricFit", tested: Array, null: Floats | float, robust: bool
) -> TestResult:
    covariance = (fit.all_cov if robust else fit._all_cov_model)[np.ix_(tested, tested)]
    statistic = quadratic_form(fit.all_coef[tested] - null, covariance)
    return chi_squared_test(statistic, len(tested), "wald")


def shape_test(fit: "ParametricFit", method: Any) -> TestResult:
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
    common, _ = _refit(state, state.model.likelihood(), np.zeros(structure.size), matrix, tied)
    return chi_squared_test(2 * (state.solution.loglik - common.loglik), len(tied), method)


def profile_intervals(fit: "ParametricFit", level: Any) -> Floats:
    """Where the signed root of the likelihood ratio reaches the normal quantile."""
    from scipy.optimize import brentq

    z, state = (
        critical_value(check_fraction("confidence_level", level)),
        fit._needs_rows("A profile"),
    )
    if fit.robust:
        warn(
            "Profile intervals take the rows as independent, and are not robust.", InferenceWarning
        )
    likelihood, structure = state.model.likelihood(), state.model.structure

    def limit(j: int, step: float) -> float:
        def shortfall(steps: float) -> float:
            tested, value = np.array([j]), fit.all_coef[[j]] + steps * step
            held, _ = _refit(state, likelihood, *_holding(state, tested, value), tested)
            return float(np.sqrt(max(2 * (state.solution.loglik - held.loglik), 0.0)) - z)

        near, far = 0.0, 1.0
        while shortfall(far) < 0:
            if far > 100:
                return float(np.copysign(np.inf, step))
            near, far = far, 1.5 * far
        return float(fit.all_coef[j] + step * brentq(shortfall, near, far, xtol=1e-9))

    limits = np.full((structure.size, 2), np.nan)
    reach = state.settings.search(state.model).reach
    for j in range(structure.size)[structure.coef]:
        step = z * np.sqrt(fit._all_cov_model[j, j])
        if np.isinf(step):
            # The profile is flat all the way out, so only the way back has a limit.
            step = 2 * np.sign(fit.all_coef[j]) * abs(structure.to_user[0][j, j]) / reach[j]
            limits[j] = sorted([limit(j, -step), np.copysign(np.inf, step)])
        elif step > 0:
            limits[j] = limit(j, -step), limit(j, step)
    return limits[structure.coef]


def _holding(state: "FitState", tested: Array, null: Floats) -> tuple[Floats, Floats]:
    """The base and matrix of `restricted` that keep some reported parameters at `null`."""
    to_user, shift = state.model.structure.to_user
    base, matrix = np.zeros(len(shift)), np.eye(len(shift))
    own = to_user[np.ix_(tested, tested)]
    base[tested] = np.linalg.solve(own, null - shift[tested])
    matrix[tested] = -np.linalg.solve(own, to_user[tested])
    matrix[:, tested] = 0.0
    return base, matrix


def _refit(
    state: "FitState", likelihood: ParametricLikelihood, base: Floats, matrix: Floats, held: Array
) -> tuple[Solution, Floats]:
    """The restricted maximum, with its `beta` as the model's own parameters; and `matrix`."""
    free = state.solution.estimated.copy()
    free[held] = False
    first = [] if state.solution.infinite.any() else [state.solution.beta]
    search = state.settings.search(state.model)
    found = search.run(restricted(likelihood.evaluate, base, matrix), first, free)
    if not found.converged or np.any(found.estimated != free):
        message = "The fit under the hypothesis did not converge, so this result is not valid."
        warn(message, ConvergenceWarning)
    return found._replace(beta=base + matrix @ found.beta), matrix
