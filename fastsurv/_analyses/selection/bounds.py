"""Limits on a likelihood-ratio statistic that need no refit, so that hopeless moves are skipped.

Along a step δ, the Breslow and Efron likelihoods have |third derivative| ≤ R · |second|, where R
is the range of the change in the rows' linear predictors. So the log-likelihood lies below

    loglik + scoreᵀδ - ω(κ s) / κ²,  ω(x) = exp(-x) + x - 1,

where s² = δᵀ information δ and R ≤ κ s. With many events κ is small, and this is nearly quadratic.
"""

import math

import numpy as np

from fastsurv._models.cox.submodels import Expansion
from fastsurv._models.protocols.submodels import Submodel, solve_if_regular, wald_statistic
from fastsurv_kernels.runtime.arrays import Array, Floats

_MARGIN = 1e-3


def least_loss(fitted: Submodel, reach: Floats, dropped: Array) -> float:
    """No more than the statistic for dropping these columns from a finite fit of full rank."""
    covariance = fitted.solution.covariance
    wald, _ = wald_statistic(fitted, covariance, dropped)
    kappa = _kappa(covariance, reach[fitted.columns])
    if not wald > 0:
        return 0.0
    x = kappa * math.sqrt(wald)
    return max(2 * (math.expm1(-x) + x) / kappa**2 * (1 - _MARGIN) - _MARGIN, 0.0)


def greatest_gain(expansion: Expansion, reach: Floats, columns: Array) -> float:
    """No less than the statistic for enlarging the model that was expanded to these columns."""
    at = np.searchsorted(expansion.columns, columns)
    covariance = solve_if_regular(expansion.information[np.ix_(at, at)], np.eye(len(at)))
    if covariance is None:
        return math.inf
    kappa, score = _kappa(covariance, reach[columns]), expansion.score[at]
    u = kappa * math.sqrt(max(float(score @ covariance @ score), 0.0))
    if not u < 1:
        return math.inf
    return 2 * ((1 - u) * math.log1p(-u) + u) / kappa**2 * (1 + _MARGIN) + _MARGIN


def _kappa(covariance: Floats, reach: Floats) -> float:
    """Twice a bound on every row's √(zᵀ covariance z)."""
    return 2 * math.sqrt(reach @ np.abs(covariance) @ reach)
