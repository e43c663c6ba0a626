"""Apply a formula to one block of a source at a time."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fastsurv._base.errors import (
    DataWarning,
    FastsurvError,
    FormulaError,
    OptionError,
    Problem,
    warn,
    warn_of,
    within_block,
)
from fastsurv._data.conventions import check_names
from fastsurv._data.formula.evaluation.evaluate import Evaluator
from fastsurv._data.formula.evaluation.learning import Learned, Memory
from fastsurv._data.formula.frame import Fetched, fetch_columns, find_roles, outcome_rows
from fastsurv._data.formula.losses import Losses, count_losses
from fastsurv._data.formula.syntax.parse import Formula, parse_formula
from fastsurv._data.rows.sample import RowValues, Sample, are_fractional, build_sample
from fastsurv._data.sources.blocks import Piece


class Request(NamedTuple):
    """A formula with its options, and what it has learned from the whole source."""

    text: str
    names: tuple[str, ...]
    """The source's columns."""
    options: dict[str, str]
    """The columns of weights, frequency and cluster."""
    merge_times: bool
    outcome: Learned
    covariates: Learned
    start_time: float | None = None
    """Rows that end before it are dropped."""

    @property
    def formula(self) -> Formula:
        return parse_formula(self.text, list(self.names), list(self.options.values()))

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([*self.formula.variables, *self.options.values()]))

    def fetch(self, piece: Piece) -> Fetched:
        return fetch_columns(self.formula, piece.table, self.options)

    def sample(
        self, fetched: Fetched, memory: Memory | None = None
    ) -> tuple[Sample, RowValues] | None:
        """None if no row is complete. It may still have no rows, or no events."""
        if not fetched.n_complete:
            return None
        roles = find_roles(self.formula, fetched, memory or Memory(self.outcome))
        build = partial(build_sample, roles._replace(cluster=None), whole=False)
        sample, values = build(fetched.complete, self.merge_times)
        if (start := self.start_time) is None:
            return sample, values
        stop = sample.times[sample.stop]
        late = stop >= start - sample.tolerance * abs(start) * ((stop % 1 != 0) | bool(start % 1))
        if late.all():
            return sample, values
        kept = np.ones(fetched.n, np.bool_) if sample.used is None else sample.used.copy()
        kept[kept] = late
        later, values = build(kept, self.merge_times)
        return later._replace(dropped=sample.dropped | {"ended early": int(np.sum(~late))}), values


def new_request(text: Any, names: list[str], merge_times: bool, **options: Any) -> Request:
    given = {option: value for option, value in options.items() if value is not None}
    for option in (option for option, value in given.items() if not isinstance(value, str)):
        raise OptionError(f"With a file or a Dask DataFrame, {option} must name a column.")
    request = Request(text, tuple(names), given, merge_times, {}, {})
    check_names([*request.formula.mentioned, *given.values()], names)
    if request.formula.cluster is not None and "cluster" in given:
        raise FormulaError("Give the cluster once: in the formula or as an option.")
    return request


@contextmanager
def inside(piece: Piece) -> Iterator[list[Problem]]:
    """Errors name the file and count its rows. Warnings are collected, to be given once."""
    with within_block(piece.first_row) as problems:
        try:
            yield problems
        except FastsurvError as error:
            raise type(error)(f"In {piece.place}: {error}") from None
    problems[:] = [(f"In {piece.place}: {message}", kind) for message, kind in problems]


class Tally(NamedTuple):
    """What a report says about the rows."""

    n: int
    n_events: int
    dropped: Counter[str]
    missing: Counter[str]
    fractional: bool
    problems: list[Problem]
    losses: Losses
    tolerance: float = 0.0
    """Under which times are tied."""

    def plus(self, other: "Tally") -> "Tally":
        return Tally(
            self.n + other.n,
            self.n_events + other.n_events,
            self.dropped + other.dropped,
            self.missing + other.missing,
            self.fractional or other.fractional,
            self.problems or other.problems,
            self.losses.plus(other.losses),
            max(self.tolerance, other.tolerance),
        )

    def warn(self) -> None:
        """Once every block is counted."""
        warn_of(self.problems)
        self.losses.warn(self.missing, partial(warn, category=DataWarning))


def tally(
    request: Request,
    fetched: Fetched,
    read: tuple[Sample, RowValues] | None,
    problems: list[Problem],
) -> Tally:
    missing, losses = Counter(fetched.missing), Losses()
    if fetched.n:
        rows = outcome_rows(fetched, Memory(request.outcome))
        marks = Evaluator(fetched.columns, rows).column(request.formula.event)
        losses = count_losses(marks, fetched.complete)
    if read is None:
        return Tally(0, 0, +Counter({"missing value": fetched.n}), missing, False, problems, losses)
    sample, (weights, frequency, _) = read
    event = sample.rows.sets.slot[sample.rows.position] & 1
    n, events = (
        (len(event), event.sum()) if frequency is None else (frequency.sum(), frequency @ event)
    )
    counts = int(n), int(events), +Counter(sample.dropped), missing
    return Tally(*counts, are_fractional(weights), problems, losses, sample.tolerance)
