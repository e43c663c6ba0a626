"""`fastsurv sample-size`."""

from dataclasses import asdict
from typing import Annotated

from typer import Option

import fastsurv as fs
from fastsurv._cli import options
from fastsurv._cli.output import deliver_result

_Number = float | None


def sample_size(
    hazard_ratio: Annotated[float, Option(help="Of the new arm to the control arm.")],
    power: Annotated[_Number, Option(help="0.8 by default.")] = None,
    events: Annotated[_Number, Option(help="Give the power of this many events instead.")] = None,
    alpha: Annotated[float, Option(help="The level of the test.")] = 0.05,
    alternative: options.Alternative = "two-sided",
    allocation: Annotated[float, Option(help="The share of patients in the new arm.")] = 0.5,
    method: Annotated[str, Option(metavar="NAME", help="schoenfeld or freedman.")] = "schoenfeld",
    event_probability: Annotated[_Number, Option(help="A patient's chance of the event.")] = None,
    survival: Annotated[
        list[float] | None,
        Option(
            help="Of controls at the mean follow-up; or thrice, for the shortest, mean and longest."
        ),
    ] = None,
    median: Annotated[_Number, Option(help="Of controls, for exponential times.")] = None,
    accrual: Annotated[float, Option(help="The length of recruitment, with --median.")] = 0.0,
    follow_up: Annotated[_Number, Option(help="The time after that, with --median.")] = None,
    as_json: options.Json = False,
) -> None:
    """The events and patients that a two-arm trial needs."""
    result = fs.sample_size(
        hazard_ratio, power=power, events=events, alpha=alpha, alternative=alternative,
        allocation=allocation, method=method, event_probability=event_probability,
        survival=survival or None, median=median, accrual=accrual, follow_up=follow_up,
    )  # fmt: skip
    deliver_result(None, as_json, report=result._report, record=lambda: asdict(result))
