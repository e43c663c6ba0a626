"""What the log-rank test's power depends on: the effect of an event, and the chance of one."""

import math
from typing import Any

import numpy as np

from fastsurv._base.errors import OptionError
from fastsurv._base.options import ALTERNATIVES, check_choice, check_fraction, check_number

WAYS = "event_probability, survival or median"


def effect_and_critical(
    ratio: Any, alpha: Any, alternative: Any, share: Any, method: Any
) -> tuple[float, float]:
    """The mean of the log-rank z for one event, towards the alternative; and its critical value."""
    from scipy.special import ndtri

    ratio = check_number("hazard_ratio", ratio, least=0, above=True)
    share = check_fraction("allocation", share)
    effect = math.sqrt(share * (1 - share))
    if check_choice("method", method, ("schoenfeld", "freedman")) == "schoenfeld":
        effect *= math.log(ratio)
    else:
        effect *= (ratio - 1) / (1 - share + share * ratio)
    alpha = check_fraction("alpha", alpha)
    if check_choice("alternative", alternative, ALTERNATIVES) == "two-sided":
        return abs(effect), -ndtri(alpha / 2)
    return -effect if alternative == "less" else effect, -ndtri(alpha)


def chance_of_event(
    ratio: float, share: float, given: Any, survival: Any, median: Any, accrual: Any, follow_up: Any
) -> float | None:
    if sum(value is not None for value in (given, survival, median)) > 1:
        raise OptionError(f"Give only one of {WAYS}.")
    timed = median is not None or callable(survival)
    accrual = check_number("accrual", accrual, least=0)
    if timed != (follow_up is not None) or (accrual and not timed):
        raise OptionError(
            "median, or a function as survival, needs follow_up; and only they use it or accrual."
        )
    if given is not None:
        certain = check_number("event_probability", given) == 1
        return 1.0 if certain else check_fraction("event_probability", given)
    if not timed and survival is None:
        return None
    if timed:
        nodes, weights = np.polynomial.legendre.leggauss(200)
        times = check_number("follow_up", follow_up, least=0) + accrual * (nodes + 1) / 2
        if median is None:
            values = _chances([survival(time) for time in times.tolist()])
        else:
            values = 0.5 ** (times / check_number("median", median, least=0, above=True))
    else:
        values = _chances(survival)
        if values.shape not in ((1,), (3,), (2, 3)):
            raise OptionError("survival must be one number, three, two triples, or a function.")
        weights = np.array([1.0, 4.0, 1.0] if values.size > 1 else [1.0])  # Simpson's rule.
    control, new = values if values.ndim == 2 else (values, values**ratio)
    chance = 1 - float(np.average((1 - share) * control + share * new, weights=weights))
    if chance < 1e-12:
        raise OptionError("With this survival and follow-up, nobody has the event.")
    return chance


def _chances(survival: Any) -> Any:
    try:
        values = np.atleast_1d(np.asarray(survival, np.float64))
    except (TypeError, ValueError):
        values = np.full(1, np.nan)
    if not np.all((values >= 0) & (values <= 1)) or np.any(np.diff(values) > 1e-12):
        raise OptionError("survival must lie between 0 and 1, and cannot rise with time.")
    return values
