"""Each row's interval of follow-up, and the pieces into which some times cut it."""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from fastsurv._base.errors import DataError, OptionError, listing, shown
from fastsurv._base.options import check_flag, check_number
from fastsurv._base.threads import apply_default_threads
from fastsurv._data.episodes.endings import read_endings
from fastsurv._data.episodes.frames import Frame, Picked, open_whole
from fastsurv._data.formula.evaluation.evaluate import Evaluator
from fastsurv._data.formula.evaluation.values import Rows
from fastsurv._data.formula.syntax.expressions import Expression
from fastsurv._data.formula.syntax.parse import parse_formula
from fastsurv._data.formula.syntax.writing import response_as_formula
from fastsurv._data.rows.times import rank_times, tie_tolerance
from fastsurv._data.tables.columns import Column, either
from fastsurv._data.tables.dates import align_dates, local_times
from fastsurv._data.tables.values import as_dates, as_events, as_finite, as_numbers, refuse
from fastsurv_kernels.runtime.arrays import Array, Bools

_DEFAULT_NAMES = ("start", "stop", "event")


class Ranks(NamedTuple):
    """Times as whole numbers below `limit`, in the same order."""

    start: Array
    stop: Array
    cuts: Array
    limit: int


class Pieces(NamedTuple):
    """One value for each row of the result."""

    row: Array
    passed: Array
    """The number of cuts at or before its start."""
    first: Bools
    last: Bools


class FollowUp:
    """A table and its response. A row with a missing value in the response is never cut."""

    def __init__(self, response: Any, data: Any, origin: Any, names: Any, censored: Any) -> None:
        self.table = open_whole(data)
        formula = parse_formula(response_as_formula(response), self.table.names, [])
        columns = self.table.read(formula.variables)
        self.frame, self._endings = Frame(self.table), read_endings(formula, self.table, censored)
        gaps = Evaluator(columns, Rows(None, None)).missing
        self._absent = [part and gaps([part]) for part in formula[:3]]
        if self._endings:
            self._absent[2] = self._endings.causes.missing
        missing = reduce(either, self._absent, None)
        self._complete = complete = None if missing is None else ~missing
        evaluator = Evaluator(columns, Rows(complete, None))
        stop, self.n = as_dates(evaluator.column(formula.stop)), evaluator.n_rows
        self._stop, self._time_type = _as_time(stop, complete), stop.values.dtype
        self.has_dates = stop.is_date
        if not self._endings:
            event = evaluator.column(formula.event)
            kind = np.bool_ if event.values.dtype.kind == "b" else np.int64
            self._event: Array = as_events(event, complete).astype(kind)
        origin = check_number("origin", origin)
        if formula.start is None:
            self._start = self._start_at(origin)
        else:
            self._start = self._like_times(evaluator.column(formula.start), complete)
            if self.has_dates:
                self._stop, self._start = align_dates([self._stop, self._start])
            backwards = self._stop.values < self._start.values
            refuse(self._stop, backwards, complete, "early", f"It is before {self._start.name!r}.")
        # Copied to every piece, the old outcome would pass for an event in each of them.
        self._replaced = set(formula.event.variables)
        self._replaced |= {p.label for p in formula[:2] if p and p.variables == [p.label]}
        self._names = self._choose_names(formula[:3], names)

    def read_cuts(self, column: Column, used: Bools | None) -> Column:
        """In the follow-up's own type where that can be, so that a float32 0.1 equals a 0.1."""
        cuts = self._like_times(column, used)
        if self._time_type == np.float32 and cuts.values.dtype.kind == "f":
            return cuts._replace(values=cuts.values.astype(np.float32).astype(np.float64))
        if not self.has_dates:
            return cuts
        cuts = local_times(cuts) if self._stop.zone is None else cuts
        stop, start, cuts = align_dates([self._stop, self._start, cuts])
        if np.can_cast(self._stop.values.dtype, stop.values.dtype):
            own = cuts.values.astype(self._stop.values.dtype)
            if np.array_equal(own, cuts.values, equal_nan=True):
                return cuts._replace(values=own)
        self._stop, self._start = stop, start
        return cuts

    def _like_times(self, column: Column, used: Bools | None) -> Column:
        """Other times, which must be dates if the follow-up's are, and otherwise must not."""
        if not (len(column.values) if used is None else used.any()):
            none = np.zeros(len(column.values), self._stop.values.dtype)
            return Column(column.name, none, zone=self._stop.zone)
        column = as_dates(column) if self.has_dates else column
        if column.is_date != self.has_dates:
            raise DataError(
                f"Of {column.name!r} and {self._stop.name!r}, one holds dates and one does not."
            )
        return _as_time(column, used)

    def check_free(self, option: str, name: Any, taken: Any = ()) -> str:
        """The name of a new column."""
        if not isinstance(name, str):
            raise OptionError(f"{option} must be a column's name, not {shown(name)}.")
        if name in (*self._names, *taken, *(set(self.table.names) - self._replaced)):
            raise OptionError(f"The result already has a column {name!r}. Change {option}.")
        return name

    @property
    def outcome_names(self) -> set[str]:
        return {*self._names, *self._replaced}

    def rank(self, cuts: Column, merge_times: Any) -> Ranks:
        """A cut within rounding of a row's end is at that end, so it leaves no sliver."""
        apply_default_threads()
        parts = [
            Column("", np.nan_to_num(days, posinf=0.0, neginf=0.0), operands=part.operands)
            for part in (self._start, self._stop, cuts)
            for days in [as_numbers(part).astype(np.float64)]
        ]
        tolerance = tie_tolerance(self._stop) * check_flag("merge_times", merge_times)
        (codes, distinct), _ = rank_times(parts, tolerance)
        start, stop, ranks = np.split(codes.astype(np.int64), [self.n, 2 * self.n])
        if self._complete is not None:
            stop = np.where(self._complete, stop, start)
        return Ranks(start, stop, ranks, len(distinct))

    def unknown_start(self, pieces: Pieces) -> Bools:
        absent = self._absent[0]
        return np.zeros(len(pieces.row), np.bool_) if absent is None else absent[pieces.row]

    def table_of(self, pieces: Pieces, cuts: Array, added: dict[str, Picked]) -> Any:
        """The rows cut into pieces, where `cuts` are the times that `pieces` counts."""
        row, n = pieces.row, self.n

        def picked(part: int, own: Array, new: Array, is_own: Bools, place: Any) -> Picked:
            rows, absent = np.where(is_own, row, place), self._absent[part]
            if absent is not None:
                rows[absent[row]] = -1
            return Picked(
                np.concatenate([own, new]), rows, zone=self._stop.zone if part < 2 else None
            )

        start = picked(0, self._start.values, cuts, pieces.first, n + pieces.passed - 1)
        stop = picked(1, self._stop.values, cuts, pieces.last, n + pieces.passed)
        if self._endings:
            event = self._endings.of_pieces(row, pieces.last)
        else:
            event = picked(2, self._event, np.zeros(1, self._event.dtype), pieces.last, n)
        columns = dict(zip(self._names, (start, stop, event), strict=True))
        return self.frame.rebuilt(row, self._replaced, columns | added)

    def _start_at(self, origin: float) -> Column:
        if self.has_dates:
            raise DataError(
                f"{self._stop.name!r} holds dates, so each row needs a start too, as in "
                "Surv(entry, exit, status)."
            )
        advice = (
            f"Follow-up must end after the origin, {shown(origin)}, to have any time at risk. To "
            "keep times of zero, pass origin=-1."
        )
        refuse(self._stop, self._stop.values <= origin, self._complete, "early", advice)
        whole = origin.is_integer() and self._stop.values.dtype.kind == "i"
        return Column("start", np.full(self.n, origin, np.int64 if whole else np.float64))

    def _choose_names(self, parts: tuple[Expression | None, ...], names: Any) -> tuple[str, ...]:
        if names is None:
            names = [
                part.label if part and part.variables == [part.label] else default
                for part, default in zip(parts, _DEFAULT_NAMES, strict=True)
            ]
        elif not (isinstance(names, list | tuple) and [type(n) for n in names] == [str] * 3):
            raise OptionError(f"names must be three, such as {_DEFAULT_NAMES}, not {shown(names)}.")
        others = set(self.table.names) - self._replaced
        if clashes := [n for k, n in enumerate(names) if n in others or n in names[:k]]:
            raise OptionError(
                f"The result would have two columns named {listing(clashes)}. Pass names for the "
                "start, stop and event."
            )
        return tuple(names)


def cut_rows(start: Array, stop: Array, cuts: Array) -> Pieces:
    """Cut each interval (start, stop] at those of the ascending, distinct cuts that are inside."""
    passed = np.searchsorted(cuts, start, side="right")
    counts = np.maximum(np.searchsorted(cuts, stop, side="left") - passed, 0) + 1
    row = np.repeat(np.arange(len(start)), counts)
    ends = np.cumsum(counts)
    first, last = np.zeros((2, len(row)), np.bool_)
    first[ends - counts] = last[ends - 1] = True
    return Pieces(row, np.arange(len(row)) + (passed - ends + counts)[row], first, last)


def _as_time(column: Column, used: Bools | None) -> Column:
    """Dates and whole numbers keep their type. Durations become days."""
    numbers = as_finite(column, used)
    if column.is_date:
        return column
    whole = column.levels is None and np.can_cast(column.values.dtype, np.int64)
    whole |= column.values.dtype == np.uint64 and numbers.max(initial=0) < 2**62
    values = column.values.astype(np.int64) if whole else numbers
    return Column(column.name, values, operands=column.operands)
