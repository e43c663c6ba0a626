"""The profile likelihood of each of a Cox model's coefficients."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from fastsurv._models.inference.profile import Coefficient, Profile, profile_intervals
from fastsurv_kernels.cox.backend import Likelihood
from fastsurv_kernels.runtime.arrays import Floats

if TYPE_CHECKING:
    from fastsurv._api.cox.result import CoxFit, FitState


def cox_intervals(fit: "CoxFit", confidence_level: float) -> Floats:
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


def _profile(state: "FitState", likelihood: Likelihood, j: int) -> Profile:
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
