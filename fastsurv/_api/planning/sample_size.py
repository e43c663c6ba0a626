"""The size and power of a two-arm trial that is analysed by the log-rank test."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastsurv._base.errors import OptionError
from fastsurv._base.options import ALTERNATIVES, check_choice, check_fraction, check_number
from fastsurv._output.report import Report
from fastsurv._output.results import Reported

_WAYS = "event_probability, survival or median"


@dataclass(frozen=True, repr=False, kw_only=True)
class SampleSize(Reported):
    """The totals over both arms. Those about patients are None without a chance of the event."""

    events: int
    events_unrounded: float
    patients: int | None
    patients_unrounded: float | None
    event_probability: float | None
    hazard_ratio: float
    power: float
    alpha: float
    alternative: str
    allocation: float
    method: str

    def _report(self) -> Report:
        design = (
            f"Hazard ratio {self.hazard_ratio:g}, power {self.power:.4g}, level {self.alpha:g} "
            f"({'two' if self.alternative == 'two-sided' else 'one'}-sided), "
            f"{self.allocation:.4g} of patients in the new arm"
        )
        lines = [f"Events:   {self.events:,}"]
        if self.patients is not None:
            lines.append(
                f"Patients: {self.patients:,} (chance of the event {self.event_probability:.4f})"
            )
        return Report(
            f"Sample size for the log-rank test, by {self.method.capitalize()}'s formula",
            [design],
            [],
            lines,
        )


def sample_size(
    hazard_ratio: float,
    *,
    power: float | None = None,
    events: float | None = None,
    alpha: float = 0.05,
    alternative: str = "two-sided",
    allocation: float = 0.5,
    method: str = "schoenfeld",
    event_probability: float | None = None,
    survival: Any = None,
    median: float | None = None,
    accrual: float = 0.0,
    follow_up: float | None = None,
) -> SampleSize:
    """The events, and the patients, that a trial needs to detect a hazard ratio.

    For the patients, give one of `event_probability`, `survival` and `median`.

    Args:
        hazard_ratio: Of the new arm to the control arm.
        power: 0.8 by default.
        events: In place of `power`, a number of events that is already settled.
        alpha: The level of the test.
        alternative: ``"two-sided"``, or ``"less"`` or ``"greater"`` than a hazard ratio of 1.
        allocation: The share of patients in the new arm.
        method: ``"schoenfeld"`` or ``"freedman"``.
        event_probability: The chance that a patient, of either arm, has the event in the trial.
        survival: In the control arm: at the mean length of follow-up; or three values, at the
            shortest, mean and longest; or a function of time. For a new arm that does not follow
            from the hazard ratio, give a pair of triples: control, then new.
        median: The control arm's median, for exponential times.
        accrual: Patients enter evenly over this long. For `median` or a function.
        follow_up: The trial goes on for this long after that. For `median` or a function.
    """
    from scipy.special import ndtr, ndtri

    effect, critical = _design(hazard_ratio, alpha, alternative, allocation, method)
    if events is None:
        power = check_fraction("power", 0.8 if power is None else power)
        if effect <= 0 or critical + ndtri(power) <= 0:
            raise OptionError(
                "No trial has that power: hazard_ratio must differ from 1 in the direction of the "
                "alternative, and power must exceed the level."
            )
        events = float(((critical + ndtri(power)) / effect) ** 2)
    elif power is None:
        events = check_number("events", events, least=0, above=True)
        power = float(ndtr(effect * math.sqrt(events) - critical))
    else:
        raise OptionError("Give power or events, not both.")
    chance = _event_probability(
        hazard_ratio, allocation, event_probability, survival, median, accrual, follow_up
    )
    return SampleSize(
        events=math.ceil(events - 1e-9),
        events_unrounded=events,
        patients=None if chance is None else math.ceil(events / chance - 1e-9),
        patients_unrounded=None if chance is None else events / chance,
        event_probability=chance,
        hazard_ratio=float(hazard_ratio),
        power=power,
        alpha=float(alpha),
        alternative=alternative,
        allocation=float(allocation),
        method=method,
    )


def power(
    hazard_ratio: float,
    *,
    events: float | None = None,
    patients: float | None = None,
    **design: Any,
) -> float:
    """The power of a trial with so many events, or so many patients.

    The other options are those of `sample_size`. As there, the chance of a significant result in
    the wrong direction does not count.
    """
    if (events is None) == (patients is None):
        raise OptionError("Give either events or patients.")
    if patients is not None:
        chance = sample_size(hazard_ratio, events=1, **design).event_probability
        if chance is None:
            raise OptionError(f"patients needs {_WAYS}.")
        events = chance * check_number("patients", patients, least=0, above=True)
    return sample_size(hazard_ratio, events=events, **design).power


def _design(
    ratio: Any, alpha: Any, alternative: Any, share: Any, method: Any
) -> tuple[float, float]:
    """The mean of the log-rank z for one event, towards the alternative; and its critical value."""
    from scipy.special import ndtri

    ratio, share = (
        check_number("hazard_ratio", ratio, least=0, above=True),
        check_fraction("allocation", share),
    )
    effect = math.sqrt(share * (1 - share))
    if check_choice("method", method, ("schoenfeld", "freedman")) == "schoenfeld":
        effect *= math.log(ratio)
    else:
        effect *= (ratio - 1) / (1 - share + share * ratio)
    alpha = check_fraction("alpha", alpha)
    if check_choice("alternative", alternative, ALTERNATIVES) == "two-sided":
        return abs(effect), -ndtri(alpha / 2)
    return -effect if alternative == "less" else effect, -ndtri(alpha)


def _event_probability(
    ratio: float, share: float, given: Any, survival: Any, median: Any, accrual: Any, follow_up: Any
) -> float | None:
    if sum(value is not None for value in (given, survival, median)) > 1:
        raise OptionError(f"Give only one of {_WAYS}.")
    timed = median is not None or callable(survival)
    if timed != (follow_up is not None) or (
        check_number("accrual", accrual, least=0) and not timed
    ):
        raise OptionError(
            "median, or a function as survival, needs follow_up; and only they use it or accrual."
        )
    if given is not None:
        return (
            1.0
            if check_number("event_probability", given) == 1
            else check_fraction("event_probability", given)
        )
    if not timed and survival is None:
        return None
    if timed:
        nodes, weights = np.polynomial.legendre.leggauss(200)
        times = (
            check_number("follow_up", follow_up, least=0)
            + check_number("accrual", accrual, least=0) * (nodes + 1) / 2
        )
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
