"""What results share: how they print and unpickle, and what they say about their rows."""

from collections.abc import Iterable
from dataclasses import dataclass
from inspect import getattr_static, isfunction
from typing import Any, NamedTuple, TypeVar

import numpy as np

from fastsurv._base.errors import minding_memory
from fastsurv._output.report import Report, describe_dropped

_R = TypeVar("_R", bound="Reported")


class Reported:
    """An immutable value that prints as a report, and shows as a table in a notebook."""

    def __init_subclass__(cls) -> None:
        for name in dir(cls):
            method = getattr_static(cls, name)
            if name[0] != "_" and isfunction(method) and not hasattr(method, "__wrapped__"):
                setattr(cls, name, minding_memory(method))

    @classmethod
    def _of(cls: type[_R], fitted: Any) -> _R:
        """The public form of a fitted value, whose class this one extends with methods."""
        result = object.__new__(cls)
        result.__dict__.update(fitted.__dict__)
        return result

    def _report(self) -> Report:
        raise NotImplementedError

    def _protect_arrays(self) -> None:
        for value in self.__dict__.values():
            if isinstance(value, np.ndarray):
                value.setflags(write=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._protect_arrays()

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()


class RowSummary(NamedTuple):
    """What a result says about its rows."""

    formula: str | None
    n: int
    n_events: int
    dropped: dict[str, int]
    missing: dict[str, int]
    n_clusters: int = 0
    n_strata: int = 1

    @property
    def fields(self) -> dict[str, Any]:
        """Those of a `Result`."""
        counts = {"n": self.n, "n_events": self.n_events, "n_dropped": sum(self.dropped.values())}
        return counts | {"formula": self.formula, "_rows": self}

    def describe(self, extra: str = "", events: str = "events") -> list[str]:
        """The formula, the counts with any `extra` ones, and the rows that were dropped."""
        counts = f"n = {self.n:,}, {events} = {self.n_events:,}{extra}"
        counts += f", strata = {self.n_strata:,}" * (self.n_strata > 1)
        counts += f", clusters = {self.n_clusters:,}" * (self.n_clusters > 0)
        return [
            *([" ".join(self.formula.split())] if self.formula else []),
            counts,
            *describe_dropped(self.dropped, self.missing),
        ]


def mention_clusters(lines: Iterable[str]) -> bool:
    """A saved Cox or parametric fit keeps its counts only as the lines of `RowSummary.describe`."""
    return any(", clusters = " in line for line in lines)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Reported):
    """The analysis of a formula's rows."""

    n: int
    """Rows used, or the sum of their frequencies."""
    n_events: int
    n_dropped: int
    """Input rows left out."""
    formula: str
    _rows: RowSummary
    _warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        self._protect_arrays()

    @property
    def _has_clusters(self) -> bool:
        return self._rows.n_clusters > 0
