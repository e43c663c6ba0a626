"""What every result in this package is: an immutable value that prints as a report."""

from dataclasses import dataclass

import numpy as np

from fastsurv._curves.rows import Source
from fastsurv._inference.results import Reported

MOST_PRINTED_ROWS = 60


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Reported):
    n: int
    """Rows used, or the sum of their frequencies."""
    n_events: int
    n_dropped: int
    """Input rows left out."""
    formula: str
    _source: Source

    def __post_init__(self) -> None:
        self._protect_arrays()


def format_count(value: float) -> str:
    """A number of people, which weights can make fractional."""
    return f"{value:,.0f}" if value == round(value) or abs(value) >= 1e4 else f"{value:,.2f}"


def format_time(value: float) -> str:
    return "NaN" if np.isnan(value) else f"{value:.6g}"


def limit_headings(confidence_level: float) -> list[str]:
    return [f"{side} {100 * confidence_level:g}%" for side in ("lower", "upper")]


def rows_left_out(count: int) -> list[str]:
    more = count - MOST_PRINTED_ROWS
    return [f"... and {more:,} more row{'s' * (more > 1)}"] if more > 0 else []
