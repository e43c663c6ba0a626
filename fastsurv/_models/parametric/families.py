"""The forms that each distribution has, and where cuts and knots go."""

from numbers import Integral
from typing import Any

import numpy as np

from fastsurv._base.errors import DataError, OptionError, shown
from fastsurv._base.options import check_choice, check_count, check_times
from fastsurv._models.parametric.baselines import Family
from fastsurv._models.parametric.model import Observed
from fastsurv_kernels.parametric.distributions import distributions
from fastsurv_kernels.rows.time_codes import snap

ODDS = ("odds", "survival-odds")
FORMS_OF = {
    "exponential": ("time", "hazard"),
    "weibull": ("time", "hazard"),
    "loglogistic": ("time", *ODDS),
}
"""The distributions that have more than one."""
_MOST_CHOSEN_KNOTS = 4


def hazard_family(dist: str, cuts: Any, observed: Observed) -> Family:
    knots = () if cuts is None else check_knots("cuts", cuts, observed)
    if knots and knots[-1] >= (last := observed.outcomes.time.max()):
        raise OptionError(
            f"cuts must lie before the last time, {last:g}, but one is {knots[-1]:g}."
        )
    return Family(dist, "hazard", knots)


def names_in(form: str) -> list[str]:
    """The distributions that have this form."""
    return [name for name, own in distributions().items() if form in FORMS_OF.get(name, [own.form])]


def check_knots(option: str, given: Any, data: Observed) -> tuple[float, ...]:
    """One that differs from a time in the data only by rounding becomes that time."""
    times = snap(check_times(option, given), data.sample.times, data.sample.tolerance)
    if not np.all(np.diff(times, prepend=0.0) > 0):
        raise OptionError(f"{option} must be positive and increasing, not {shown(given)}.")
    return tuple(times.tolist())


def knot_choices(knots: Any, data: Observed) -> list[tuple[float, ...]]:
    """Each has the first and last event times at its ends. An interval counts at its middle."""
    event = data.outcomes.event
    times, places = np.unique(data.outcomes.typical[event], return_inverse=True)
    if len(times) < 2:
        raise DataError("A spline needs events at two times or more.")
    first, last = float(times[0]), float(times[-1])
    if not isinstance(knots, str | Integral):
        if not np.iterable(knots):
            raise OptionError(
                f"knots must be 'aic', a whole number or a list of times, not {shown(knots)}."
            )
        inner = check_knots("knots", knots, data)
        if inner and not first < inner[0] <= inner[-1] < last:
            raise OptionError(
                f"knots must lie between the first and last events, {first:g} and {last:g}."
            )
        return [(first, *inner, last)]
    if isinstance(knots, str):
        check_choice("knots", knots, ("aic",))
    counts = range(_MOST_CHOSEN_KNOTS + 1) if knots == "aic" else [check_count("knots", knots, 0)]
    reached = np.cumsum(np.bincount(places, data.weight[event]))
    choices = []
    for count in (count for count in counts if count + 2 <= len(times)):
        shares = np.arange(1, count + 1) / (count + 1) * (1 - 1e-12)
        choice = (first, *times[np.searchsorted(reached, shares * reached[-1])].tolist(), last)
        choices += [choice] if len(set(choice)) == len(choice) else []
    if not choices:
        raise DataError(f"The events have too few distinct times for {knots} knots. Use fewer.")
    return choices
