"""Wald, likelihood-ratio and score tests of some of a Cox model's coefficients."""

import numpy as np

from fastsurv._base.errors import ConvergenceWarning, warn
from fastsurv._models.cox.model import FitState
from fastsurv._models.inference.hypotheses import TestResult, chi_squared_test, quadratic_form
from fastsurv_kernels.runtime.arrays import Array, Floats


def run_test(state: FitState, tested: Array, null: Floats, method: str, robust: bool) -> TestResult:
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
    state: FitState, tested: Array, null: Floats, method: str, robust: bool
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
