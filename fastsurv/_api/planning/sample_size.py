"""The size and power of a two-arm trial that is analysed by the log-rank test."""

import math
from dataclasses import dataclass
from typing import Any

from fastsurv._base.errors import OptionError
from fastsurv._base.options import check_fraction, check_number
from fastsurv._models.curves.power import WAYS, chance_of_event, effect_and_critical
from fastsurv._output.report import Report
from fastsurv._output.results import Reported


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
        title = f"Sample size for the log-rank test, by {self.method.capitalize()}'s formula"
        return Report(title, [design], [], lines)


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

    effect, critical = effect_and_critical(hazard_ratio, alpha, alternative, allocation, method)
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
    chance = chance_of_event(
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
            raise OptionError(f"patients needs {WAYS}.")
        events = chance * check_number("patients", patients, least=0, above=True)
    return sample_size(hazard_ratio, events=events, **design).power
