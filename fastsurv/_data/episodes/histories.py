"""Each subject's rows in order of time, and tables laid out afresh from them for a Cox model."""

import re
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeVar

import numpy as np

from fastsurv._base.errors import DataError, OptionError, row_name, shown
from fastsurv._base.options import check_flag
from fastsurv._base.threads import apply_default_threads
from fastsurv._data.conventions import check_names
from fastsurv._data.episodes.frames import Frame, Picked
from fastsurv._data.formula.evaluation.evaluate import Evaluator
from fastsurv._data.formula.evaluation.values import Rows
from fastsurv._data.formula.syntax.expressions import Expression
from fastsurv._data.formula.syntax.parse import Formula, parse_formula
from fastsurv._data.rows.times import read_times
from fastsurv._data.tables.columns import Column
from fastsurv._data.tables.conversion import as_column
from fastsurv._data.tables.table import Copies, Table, check_rows
from fastsurv._data.tables.values import as_events, as_groups, quoted, refuse
from fastsurv_kernels.curves.counts import running_sums
from fastsurv_kernels.rows.risk_sets import counting_order
from fastsurv_kernels.runtime.arrays import Array, Bools, Floats

_T = TypeVar("_T")

PER_ROW = ("weights", "frequency", "cluster")

_NEEDED = "A subject's history needs every row's response and subject."


def parse_for(text: str, data: Any, options: Iterable[Any], added: Iterable[str] = ()) -> Formula:
    """`.` leaves out the columns that the options name. The formula may use those to be `added`."""
    names = Table.of(data).names
    formula = parse_formula(text, names, [value for value in options if isinstance(value, str)])
    for name in added:
        if name in names and name in formula.right_variables:
            raise DataError(f"The model makes its own column {name!r}. Rename the one in the data.")
    check_names([name for name in formula.mentioned if name not in added], names)
    return formula


class Histories:
    """Arrays are by subject and then by time. Without a subject, each row is one.

    A row with no start in the response begins where its subject's previous one ended, or at zero.
    """

    def __init__(self, formula: Formula, data: Any, subject: Any, merge_times: Any) -> None:
        apply_default_threads()
        if not isinstance(subject, str | None):
            raise OptionError(f"subject must be a column's name, not {shown(subject)}.")
        parts = [*formula.response, *([Expression.column(subject)] if subject else [])]
        columns = Table.of(data).read(name for part in parts for name in part.variables)
        gaps = Evaluator(columns, Rows(None, None))
        missing = gaps.missing(parts)
        for part in parts if subject and missing is not None else ():
            if (own := gaps.missing([part])) is not None:
                refuse(Column(part.label, np.full(len(own), np.nan)), own, None, "missing", _NEEDED)
        known = None if missing is None else ~missing
        evaluator = Evaluator(columns, Rows(known, None))
        ends = evaluator.column(formula.stop)
        times = read_times(ends, formula.start and evaluator.column(formula.start), known)
        event = as_events(evaluator.column(formula.event), known)
        rows = np.arange(len(event)) if known is None else np.flatnonzero(known)
        if not len(rows):
            raise DataError("The data have no rows with a response.")

        self._incomplete = np.flatnonzero(missing if missing is not None else [])
        merge = check_flag("merge_times", merge_times)
        distinct, stop, start, self.tolerance = times.ranked(known, merge)
        n, self._subject = len(rows), columns[subject] if subject else None
        order, self.offsets = np.arange(n, dtype=np.int32), np.arange(n + 1, dtype=np.int32)
        if self._subject:
            # At one time, a row with some length comes first, and then those with an event.
            rank = 2 * (start == stop) if start is not None else 0
            order = counting_order((rank + ~event).astype(np.int32), 4)[0]
            order = counting_order(stop, len(distinct), order)[0]
            order, self.offsets = counting_order(*as_groups([self._subject], None), order)
        self.row: Array = rows[order]
        self.stop: Floats = distinct[stop[order]]
        self.event: Bools = event[self.row]
        self.first: Bools = np.zeros(n, np.bool_)
        self.first[self.offsets[:-1]] = True
        self.last: Bools = np.append(self.first[1:], True)
        self.previous_stop: Floats = np.roll(self.stop, 1)
        if start is None:
            self.entry: Floats = np.where(self.first, 0.0, self.previous_stop)
            self.start = before_zero(self.entry, self.first, self.stop)
        else:
            self.entry = self.start = distinct[start[order]]
            early = np.zeros(len(event), np.bool_)
            early[self.row] = self.stop < self.start
            refuse(ends, early, None, "early", "A row cannot end before it starts.")

    @property
    def overlapping(self) -> Bools:
        """The rows that start before the previous one ends."""
        return ~self.first & (self.start < self.previous_stop)

    def total(self, values: Array) -> Floats:
        """Running sums within subjects."""
        return running_sums(self.offsets, values)

    def with_incomplete(
        self, rows: Array, columns: dict[str, Array]
    ) -> tuple[Array, dict[str, Array]]:
        """Input rows and new columns, and then the rows with no response, for a fit to count."""
        if not (count := len(self._incomplete)):
            return rows, columns
        return np.append(rows, self._incomplete), {
            name: np.append(values, np.full(count, np.nan if values.dtype.kind == "f" else 0))
            for name, values in columns.items()
        }

    def subject_of(self, k: int) -> Any:
        assert self._subject is not None
        value = self._subject.value_at(self.row[k])
        return value.item() if isinstance(value, np.number) else value

    def describe(self, k: int) -> str:
        """A row and its subject, for a message."""
        where = row_name(int(self.row[k]))
        return (
            f"{self._subject.name} {shown(self.subject_of(k))}, {where}" if self._subject else where
        )

    def refuse_instants(self, rows: Bools) -> None:
        for k in np.flatnonzero(rows & (self.stop == self.start))[:1].tolist():
            raise DataError(f"There is an event with no time at risk: {self.describe(k)}.")

    def refuse_overlaps(self) -> None:
        for k in np.flatnonzero(self.overlapping)[:1].tolist():
            raise DataError(
                f"The intervals of a subject overlap: {self.describe(k)}, starts at "
                f"{shown(self.start[k])}, but {row_name(int(self.row[k - 1]))} lasts until "
                f"{shown(self.previous_stop[k])}."
            )


def clustered_on(subject: Any, formula: Formula, options: dict[str, Any]) -> dict[str, Any]:
    """The options, with the subjects as clusters unless there are others."""
    if formula.cluster is not None or options.get("cluster") is not None:
        return options
    if options.get("frequency") is not None:
        raise OptionError("A row's copies are different subjects, so repeat the rows instead.")
    return options | {"cluster": subject}


def before_zero(start: Floats, opening: Bools, stop: Floats) -> Floats:
    """Time zero is valid. If an opening row ends then, all of them start at -1 to be at risk."""
    return np.where(opening, -1.0, start) if np.any(opening & (stop == 0)) else start


def count_empty(dropped: dict[str, int], past: Histories, kept: Array) -> dict[str, int]:
    """With the rows that have no time at risk and are not among those `kept`."""
    count = np.count_nonzero(np.delete(past.stop == past.start, kept))
    return dropped | {"no time at risk": int(count)} if count else dropped


class Layout(NamedTuple):
    """Rows of the user's table, perhaps repeated, with a new response and other new columns."""

    table: Copies
    response: str
    names: dict[str, str]
    """Those that the new columns got, by the names that were asked for."""
    source: Column
    """Any one of the user's columns, for the number and the labels of its rows."""

    @property
    def rows(self) -> Array:
        return self.table.original

    @property
    def n_input(self) -> int:
        return len(self.source.values)

    def carry(self, options: dict[str, Any]) -> dict[str, Any]:
        """The options, with any that has a value for each input row laid out too."""
        carried = dict(options)
        for name in PER_ROW:
            if (values := options.get(name)) is not None and not isinstance(values, str):
                check_rows([self.source, column := as_column(name, values)])
                carried[name] = column.take(self.rows)
        return carried

    def analyse(self, analysis: Callable[..., _T], terms: str, options: dict[str, Any]) -> _T:
        """The new response against these terms, with options that are given for the input rows."""
        carried = self.carry(options)
        with self.naming_input_rows():
            return analysis(f"{self.response} ~ {terms}", self.table, **carried)

    @contextmanager
    def naming_input_rows(self) -> Iterator[None]:
        """An error about a row of this table then names the row that it came from."""
        try:
            yield
        except DataError as error:
            pattern = r"row \d+ \(position (\d+)\)"
            text = re.sub(pattern, lambda row: row_name(int(self.rows[int(row[1])])), str(error))
            raise type(error)(text) from None


def lay_out(
    data: Any, formula: Formula, rows: Array, columns: Mapping[str, Array | Column],
    needed: Iterable[Any], kind: str | None = None,
) -> Layout:  # fmt: skip
    """Those of `columns` that are called start, stop and event make the response.

    Of the old columns, those stay that the formula's right side or `needed` names. `kind` is that
    of `Copies`.
    """
    table = Table.of(data)
    kept = {*formula.right_variables, *(name for name in needed if isinstance(name, str))}
    response = [name for part in formula.response for name in part.variables]
    old = table.read([*response, *(name for name in table.names if name in kept)])
    laid = {name: old[name].take(rows) for name in table.names if name in kept}
    names = _free_names(columns, laid)
    laid |= {names[k]: as_column(k, v)._replace(name=names[k]) for k, v in columns.items()}
    parts = ", ".join(quoted(names[part]) for part in ("start", "stop", "event") if part in names)
    copies = Copies(laid, rows, kind and names[kind])
    return Layout(copies, f"Surv({parts})", names, old[response[0]]._replace(name="the data"))


def rebuild(
    table: Table, formula: Formula, rows: Array, columns: Mapping[str, Array | Picked], subject: Any
) -> Any:
    """The rows as a table of the user's own kind, in which `columns` replace the response's."""
    response = {name for part in formula.response for name in part.variables} - {subject}
    names, each = _free_names(columns, set(table.names) - response), np.arange(len(rows))
    new = {names[k]: v if isinstance(v, Picked) else Picked(v, each) for k, v in columns.items()}
    return Frame(table).rebuilt(rows, response - set(new), new)


def _free_names(wanted: Iterable[str], taken: Container[str]) -> dict[str, str]:
    """A new column whose name is taken gains underscores."""
    names = {name: name for name in wanted}
    for name in names:
        while names[name] in taken:
            names[name] += "_"
    return names
