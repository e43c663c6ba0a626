"""What a formula learns from its data, such as means, knots and levels, kept for new rows.

A transform asks for each statistic by name, so it never needs to see all the rows itself.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fastsurv._base.errors import DataError
from fastsurv_kernels.runtime.arrays import Array, Floats

Learned = dict[str, dict[str, list[Any]]]
"""By the text of an expression and then by name: a list of numbers, or of levels' labels."""


class Total(NamedTuple):
    values: Floats
    frequency: Floats | None

    def compute(self) -> list[float]:
        counted = self.values if self.frequency is None else self.values * self.frequency
        return [float(np.sum(counted))]


class Span(NamedTuple):
    values: Floats

    def compute(self) -> list[float]:
        return [float(self.values.min(initial=np.inf)), float(self.values.max(initial=-np.inf))]


class Quantiles(NamedTuple):
    """Linear interpolation between order statistics, as if each row were repeated."""

    values: Floats
    frequency: Floats | None
    shares: Floats

    def compute(self) -> list[float]:
        if not (len(self.values) and len(self.shares)):
            return [np.nan] * len(self.shares)
        if self.frequency is None:
            return list(np.quantile(self.values, self.shares).tolist())
        order = self.values.argsort()
        ends = np.cumsum(self.frequency[order])
        place = (ends[-1] - 1) * self.shares
        below, above = (
            self.values[order[np.searchsorted(ends, rank, side="right")]]
            for rank in (np.floor(place), np.ceil(place))
        )
        return list((below + (place - np.floor(place)) * (above - below)).tolist())


class Levels(NamedTuple):
    levels: Sequence[Any]
    """All that the column has, in order."""
    present: Array
    """The places of those that count."""

    def compute(self) -> list[str]:
        return [level_label(self.levels[code]) for code in self.present.tolist()]


Statistic = Total | Span | Quantiles | Levels


def level_label(level: Any) -> str:
    """2 and 2.0 are one level: a missing value turns a column of integers into floats."""
    return repr(level + 0.0).removesuffix(".0") if isinstance(level, float) else str(level)


def is_odd_number(label: str) -> bool:
    """Whether it would be another level if it were read as a number."""
    try:
        whole = str(int(label)) if label.isdecimal() else ""
        return label not in (level_label(float(label)), whole)
    except ValueError:
        return False


class Memory:
    """Learns from the rows at hand, or else only recalls what was `learned` before."""

    def __init__(self, learned: Learned | None = None) -> None:
        self.replaying, self.learned = learned is not None, learned or {}

    def knows(self, key: str, name: str) -> bool:
        return name in self.learned.get(key, ())

    def recall(self, key: str, name: str, statistic: Statistic) -> list[Any]:
        if not (self.knows(key, name) or self.replaying):
            self.learned.setdefault(key, {})[name] = statistic.compute()
        values = self.learned.get(key, {}).get(name)
        if values is None or not _has_the_form_of(statistic, values):
            raise DataError(f"The model does not hold the {name} of {key}, so it is damaged.")
        return values


def _has_the_form_of(statistic: Statistic, values: list[Any]) -> bool:
    if isinstance(statistic, Levels):
        return all(isinstance(value, str) for value in values)
    size = 2 if isinstance(statistic, Span) else 1
    if isinstance(statistic, Quantiles):
        size = len(statistic.shares)
    return len(values) == size and all(isinstance(value, float) for value in values)
