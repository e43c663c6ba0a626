"""Search for a variance, which may be zero."""

import math
from collections.abc import Callable
from functools import cache

LARGEST = 1000.0
_LONGEST_STEP = math.log(20)


def smallest_variance(most_events: float) -> float:
    """Below this, a variance changes no group's likelihood enough to be told from zero."""
    return 1e-6 / max(most_events, 1.0)


def find_variance(excess: Callable[[float], float], start: float, smallest: float) -> float:
    """The root of `excess`, which is positive at variances that are too small.

    The search is shortest if `excess` is near log(root / variance). Returns 0 or `LARGEST` if
    there is no root on the way there, and NaN if `excess` does.
    """
    from scipy.optimize import brentq

    at = cache(lambda s: excess(math.exp(s)))
    low, high = math.log(smallest), math.log(LARGEST)
    here = min(max(math.log(start), low), high)
    step, least = at(here), 0.01
    while at(here) and not math.isnan(at(here)):
        # A little past the secant's root, so as to bracket it.
        length = min(max(1.05 * abs(step), least), _LONGEST_STEP)
        there = min(max(here + math.copysign(length, at(here)), low), high)
        if there == here:
            return 0.0 if here == low else LARGEST
        if at(here) * at(there) < 0:
            try:
                return math.exp(brentq(at, here, there, xtol=1e-8))
            except ValueError:
                return math.nan
        gain = abs(at(here)) - abs(at(there))
        step = length * abs(at(there)) / gain if gain > 0 else _LONGEST_STEP
        here, least = there, 2 * least
    return math.nan if at(here) else math.exp(here)
