"""Profile-likelihood intervals: where the best fit with one coefficient fixed falls too far."""

import math
from typing import TYPE_CHECKING

import numpy as np

from fastsurv._curves.steps import critical_value
from fastsurv._errors import ConvergenceWarning, DataError, InferenceWarning, listing, warn
from fastsurv._inference.hypotheses import LR_ASSUMES_INDEPENDENCE
from fastsurv._options import check_fraction
from fastsurv_kernels.arrays import Floats
from fastsurv_kernels.backend import Likelihood

if TYPE_CHECKING:
    from fastsurv._cox.result import CoxFit, FitState

# In changes of the linear predictor: the first step from an infinite estimate, and where a flat
# side counts as endless.
_FIRST_STEP = 4.0
_ENDLESS = 64.0
_FLAT = 1e-4


def profile_intervals(fit: "CoxFit", confidence_level: float) -> Floats:
    state, z = fit._fitted, critical_value(check_fraction("confidence_level", confidence_level))
    if not state.solution.converged:
        raise DataError("The fit did not converge, so it has no profile-likelihood intervals.")
    if fit.robust:
        warn(f"{LR_ASSUMES_INDEPENDENCE} So do these intervals.", InferenceWarning)
    limits, likelihood = np.full((len(fit.coef), 2), np.nan), state.model.likelihood()
    for j in np.flatnonzero(state.solution.estimated).tolist():
        limits[j] = [_limit(state, likelihood, j, side, z) for side in (-1, 1)]
    if len(failed := np.flatnonzero(np.isnan(limits).any(axis=1) & state.solution.estimated)):
        names = listing(fit.names[j] for j in failed)
        warn(f"A profile limit of {names} was not found, and is NaN.", ConvergenceWarning)
    return np.asarray(limits / state.model.data.covariates.scale[:, None])


def _limit(state: "FitState", likelihood: Likelihood, j: int, side: int, z: float) -> float:
    """Newton's method on the root of the deviance, which is nearly straight, within a bracket."""
    model, solution = state.model, state.solution
    reach, free, finite = model.reach[j], solution.estimated.copy(), not solution.infinite.any()
    free[j], estimate, variance = False, solution.beta[j], solution.covariance[j, j]
    inside, outside, away = 0.0, math.inf, _FIRST_STEP / reach
    if not solution.infinite[j]:
        away = z * math.sqrt(variance)
    others, last = solution.beta, estimate
    for _ in range(100):
        value = estimate + side * away
        # With an infinite estimate about, a start from zero finds what is still estimable.
        base = others + solution.covariance[j] / variance * (value - last) if finite else 0 * others
        base[j] = value
        best = model.maximize(likelihood, base=base, free=free)
        if not (best.converged and (np.all(best.estimated == free) or not finite)):
            outside, away = away, (inside + away) / 2
            if outside - inside < 1e-9 / reach:
                return math.nan
            continue
        others, last, root = best.beta, value, math.sqrt(2 * max(solution.loglik - best.loglik, 0))
        inside, outside = (away, outside) if root < z else (inside, away)
        if solution.infinite[j] and root <= _FLAT and side * value * reach > _ENDLESS:
            return side * math.inf
        slope = -side * likelihood.evaluate(best.beta, False).score[j] / max(root, 1e-300)
        step = (z - root) / slope if slope > 0 and root > _FLAT else math.inf
        if abs(z - root) < 1e-6 and abs(step) < 1e-5 * away:
            return float(value + side * step)
        away = min(away + step, 2 * away + _FIRST_STEP / reach)
        away = away if inside < away < outside else (inside + outside) / 2
    return math.nan
