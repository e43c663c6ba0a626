"""Profile-likelihood intervals: where the best fit with one coefficient fixed falls too far."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from fastsurv._base.errors import ConvergenceWarning, DataError, InferenceWarning, listing, warn
from fastsurv._models.inference.hypotheses import LR_ASSUMES_INDEPENDENCE
from fastsurv._output.coefficients import critical_value
from fastsurv_kernels.runtime.arrays import Floats

# In changes of the linear predictor: the first step from an infinite estimate, and where a flat
# side counts as endless.
_FIRST_STEP = 4.0
_ENDLESS = 64.0
_FLAT = 1e-4


Profile = Callable[[float], tuple[float, float] | None]
"""At a value of the coefficient: how far the best log-likelihood lies below the maximum, and its
slope. None if that fit fails."""


class Coefficient(NamedTuple):
    estimate: float
    se: float
    """Infinite if the estimate is."""
    reach: float
    """The most that a unit of it changes a linear predictor."""
    new_profile: Callable[[], Profile]
    """One for each side, as a profile may start each fit from its last."""


def profile_intervals(
    fit: Any, settled: bool, coefficients: Mapping[int, Coefficient], confidence_level: float
) -> Floats:
    """(p, 2), with NaN for a coefficient that is not listed."""
    z = critical_value(confidence_level)
    if not settled:
        raise DataError("The fit did not converge, so it has no profile-likelihood intervals.")
    if fit.robust:
        warn(f"{LR_ASSUMES_INDEPENDENCE} So do these intervals.", InferenceWarning)
    limits = np.full((len(fit.coef), 2), np.nan)
    for j, coefficient in coefficients.items():
        limits[j] = [_limit(coefficient, side, z) for side in (-1, 1)]
    if failed := listing(fit.names[j] for j in coefficients if np.isnan(limits[j]).any()):
        warn(f"A profile limit of {failed} was not found, and is NaN.", ConvergenceWarning)
    return limits


def _limit(coefficient: Coefficient, side: int, z: float) -> float:
    """Newton's method on the root of the deviance, which is nearly straight, within a bracket."""
    estimate, se, reach, new_profile = coefficient
    profile, inside, outside = new_profile(), 0.0, math.inf
    away = _FIRST_STEP / reach if math.isinf(se) else z * se
    for _ in range(100):
        value = estimate + side * away
        if (found := profile(value)) is None:
            outside, away = away, (inside + away) / 2
            if outside - inside < 1e-9 / reach:
                return math.nan
            continue
        root = math.sqrt(2 * max(found[0], 0))
        inside, outside = (away, outside) if root < z else (inside, away)
        if math.isinf(se) and root <= _FLAT and side * value * reach > _ENDLESS:
            return side * math.inf
        if root < z and away * reach > _ENDLESS and abs(found[1]) * away < _FLAT**2 < found[0]:
            # A likelihood that is not concave, as with a cure, can level out short of the limit.
            return side * math.inf
        slope = -side * found[1] / max(root, 1e-300)
        step = (z - root) / slope if slope > 0 and root > _FLAT else math.inf
        if abs(z - root) < 1e-6 and abs(step) < 1e-5 * away:
            return float(value + side * step)
        away = min(away + step, 2 * away + _FIRST_STEP / reach)
        away = away if inside < away < outside else (inside + outside) / 2
    return math.nan
