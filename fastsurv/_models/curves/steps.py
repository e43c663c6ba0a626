"""Read step curves: their confidence limits, their values at chosen times, and their quantiles."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fastsurv._base.options import check_choice, check_fraction
from fastsurv._output.coefficients import critical_value
from fastsurv_kernels.curves.counts import Counts
from fastsurv_kernels.rows.time_codes import snap
from fastsurv_kernels.runtime.arrays import Array, Floats

INTERVALS = ("log", "plain", "log-log", "logit")
QUANTILE_RULES = ("midpoint", "first")

# A running product that should be one half can miss it by rounding. This is R's allowance.
LEVEL_TOLERANCE = float(np.finfo(float).eps) ** 0.5


def check_limits(interval: Any, confidence_level: Any) -> float:
    """The scale and the level of pointwise limits. Returns the level."""
    check_choice("interval", interval, INTERVALS)
    return check_fraction("confidence_level", confidence_level)


def ratio(top: Floats | float, bottom: Array) -> Floats:
    """Zero where the denominator is not positive."""
    return np.asarray(np.divide(top, bottom, out=np.zeros(bottom.shape), where=bottom > 0))


def survival_limits(
    survival: Floats, se: Floats, interval: str, confidence_level: float
) -> tuple[Floats, Floats]:
    """Pointwise limits for probabilities of any shape, symmetric on the scale named `interval`.

    They are 1 where the estimate is 1. Where it is 0 they are NaN, except on the plain scale.
    """
    margin = critical_value(confidence_level) * se
    if interval == "plain":
        return np.maximum(survival - margin, 0), np.minimum(survival + margin, 1)
    with np.errstate(all="ignore"):
        margin /= survival
        if interval == "log":
            factor = np.exp(margin, out=margin)
            lower = survival / factor
            return lower, np.minimum(np.multiply(survival, factor, out=factor), 1, out=factor)
        if interval == "log-log":
            log = np.log(survival)
            factor = np.exp(-margin / log)
            lower, upper = np.exp(log * factor), np.exp(log / factor)
        else:
            odds, factor = (1 - survival) / survival, np.exp(margin / (1 - survival))
            lower, upper = 1 / (1 + odds * factor), 1 / (1 + odds / factor)
    return np.where(survival == 1, 1.0, lower), np.where(survival == 1, 1.0, upper)


def hazard_limits(
    cumulative: Floats, se: Floats, interval: str, confidence_level: float
) -> tuple[Floats, Floats]:
    """The limits of a cumulative hazard H that `survival_limits` gives for exp(−H)."""
    with np.errstate(all="ignore"):
        # These two need no exp(−H), which underflows for recurrent events.
        if interval == "log":
            margin = critical_value(confidence_level) * se
            return np.maximum(cumulative - margin, 0), cumulative + margin
        if interval == "log-log":
            return positive_limits(cumulative, se, confidence_level)
        survival = np.exp(-cumulative)
        lower, upper = survival_limits(survival, survival * se, interval, confidence_level)
        return 0.0 - np.log(upper), 0.0 - np.log(lower)


def positive_limits(value: Floats, se: Floats, confidence_level: float) -> tuple[Floats, Floats]:
    """Limits that are symmetric in the logarithm."""
    with np.errstate(all="ignore"):
        factor = np.exp(critical_value(confidence_level) * np.where(se == 0, 0, se / value))
        return value / factor, value * factor


def values_at(
    counts: Counts,
    values: Sequence[Floats],
    initial: Floats,
    times: Floats,
    until: Floats | None,
    tolerance: float,
) -> Floats:
    """(k, c, times) from k `values` (m,), which are `initial` (k, c) before a curve's first cell.

    NaN past `until` (c,), if that is given.
    """
    result = np.empty((len(values), counts.n_curves, len(times)))
    for curve in range(counts.n_curves):
        known = counts.time[counts.cells(curve)]
        own = snap(times, known, tolerance)
        passed = np.searchsorted(known, own, side="right")
        reached = [each[counts.offsets[curve] + passed - 1] for each in values]
        result[:, curve] = np.where(passed > 0, reached, initial[:, curve, None])
        if until is not None:
            result[:, curve, own > until[curve]] = np.nan
    return result


def crossing_times(time: Floats, curve: Floats, levels: Floats, rule: str = "midpoint") -> Floats:
    """When a step curve, or one edge of its band, first falls to each level. NaN if it never does.

    Under the midpoint rule, a curve that rests at the level gives the middle of that stretch, which
    ends at the last time at the latest.
    """
    # NaN is passed over, and a band that rises again has already crossed.
    depth = -np.fmin.accumulate(np.where(np.isnan(curve), np.inf, curve))
    reached = np.searchsorted(depth, -levels - LEVEL_TOLERANCE)
    passed = np.searchsorted(depth, -levels + LEVEL_TOLERANCE) if rule == "midpoint" else reached
    last = len(time) - 1
    middle = (time[np.minimum(reached, last)] + time[np.minimum(passed, last)]) / 2
    return np.where(reached <= last, middle, np.nan)


def step_widths(offsets: Array, time: Floats, tau: float) -> Floats:
    """(m,) how long each step of the curves between offsets lasts before `tau`."""
    clipped = np.minimum(time, tau)
    following = np.append(clipped[1:], tau)
    following[offsets[1:] - 1] = tau
    return np.asarray(following - clipped)


def probability_limits(
    value: Floats, se: Floats, interval: str, confidence_level: float
) -> tuple[Floats, Floats]:
    lower, upper = survival_limits(value, se, interval, confidence_level)
    certain = (value == 0) | (se == 0)
    return np.where(certain, value, lower), np.where(certain, value, upper)


def with_limits(name: str, value: Floats, se: Floats, level: float) -> dict[str, Floats]:
    lower, upper = positive_limits(value, se, level)
    return {name: value, "se": se, "lower": lower, "upper": upper}
