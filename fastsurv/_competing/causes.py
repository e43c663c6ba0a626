"""Read a response whose event says what happened: a cause of failure, or the state entered."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from fastsurv._errors import DataError, NoEventsError, OptionError, listing, shown
from fastsurv._formula.coding import warn_of_look_alikes
from fastsurv._formula.evaluate import Evaluator
from fastsurv._formula.expressions import literal
from fastsurv._formula.learning import level_label
from fastsurv._formula.parse import Formula, parse_formula
from fastsurv._formula.values import Rows
from fastsurv._formula.writing import with_event, written
from fastsurv._input.columns import Column, as_factor, either, present_codes
from fastsurv._input.tables import Table
from fastsurv._input.values import as_finite
from fastsurv_kernels.arrays import Bools, Ints
from fastsurv_kernels.whole_numbers import code_whole_numbers

MOST_CAUSES = 100

_CENSORED = ("0", "false", "censor", "censored")


class Causes(NamedTuple):
    formula: Formula
    labels: tuple[Any, ...]
    """In ascending order, or a factor's own. A factor's may include some that no row has."""
    present: tuple[int, ...]
    code: Ints
    """One for each input row: a place in `labels`, or -1 if it is censored or missing."""
    missing: Bools | None
    censored: tuple[Any, ...]
    """The values that mean no failure."""

    def of_rows(self, used: Bools | None) -> Ints:
        return self.code if used is None else self.code[used]

    def find(self, cause: Any) -> int:
        """One that some row has."""
        place = _place(cause, self.labels)
        if place not in self.present:
            raise NoEventsError(
                f"No row fails from the cause {shown(cause)}. The causes in "
                f"{self.formula.event.label!r} are {listing(self.labels[k] for k in self.present)}."
            )
        return place

    def formula_for(self, cause: int | None = None) -> str:
        """An ordinary formula whose event is this cause, or by default any."""
        column = written(self.formula.event, "({})")
        if cause is not None:
            return with_event(self.formula, f"{column} == {literal(self.labels[cause])}")
        listed = ", ".join(literal(self.labels[k]) for k in self.present)
        return with_event(self.formula, f"{column} in [{listed}]")


def read_causes(text: str, data: Any, censored: Any, options: Iterable[Any] = ()) -> Causes:
    """`options` are the values of those that may name a column, which `.` then leaves out."""
    table = Table(data)
    formula = parse_formula(text, table.names, [v for v in options if isinstance(v, str)])
    columns = table.read(formula.event.variables or formula.variables)
    missing = reduce(either, (columns[name].missing for name in formula.event.variables), None)
    known = None if missing is None else ~missing
    column = Evaluator(columns, Rows(known, None)).column(formula.event)
    if not len(column.values):
        raise DataError("The data have no rows.")
    codes, levels, present = read_levels(column._replace(missing=missing))
    lost = _censored_levels(column, levels, present, censored)
    kept = [k for k in (range(len(levels)) if column.declared else present) if k not in lost]
    numbers = np.full(len(levels), -1, np.int32)
    numbers[kept] = range(len(kept))
    code = numbers[codes] if missing is None else np.where(missing, -1, numbers[codes])
    seen = tuple(int(numbers[k]) for k in present if k not in lost)
    if not seen:
        raise NoEventsError(f"There are no events: {column.name!r} marks none.")
    return Causes(
        formula, tuple(levels[k] for k in kept), seen, code, missing, tuple(levels[k] for k in lost)
    )


def read_levels(column: Column) -> tuple[Ints, list[Any], list[int]]:
    """Each row's level, the levels, and those that a row has. There must be few."""
    known = None if column.missing is None else ~column.missing
    if column.values.dtype.kind in "mM":
        raise DataError(f"{column.name!r} holds dates or durations, not causes or states.")
    plain = column.levels is None and known is None and column.values.dtype.kind != "b"
    if plain and (whole := code_whole_numbers(column.values)):
        factor = column._replace(values=whole[0], levels=whole[1].tolist())
        present = np.arange(len(whole[1]))
    else:
        if column.levels is None:
            as_finite(column, known)
        factor = as_factor(column)
        present = present_codes(factor.values, len(factor.levels or ()), known)
    if len(factor.levels or ()) > MOST_CAUSES:
        raise DataError(
            f"{column.name!r} has {len(factor.levels or ()):,} different values. Causes or states "
            f"may number {MOST_CAUSES}."
        )
    levels = [int(v) if isinstance(v, float) and v.is_integer() else v for v in factor.levels or ()]
    if column.levels is not None:
        warn_of_look_alikes(column.name, [str(levels[k]) for k in present])
    return factor.values, levels, present.tolist()


def plain_label(value: Any) -> str:
    return level_label(value.item() if isinstance(value, np.generic) else value)


def find_label(option: str, wanted: Any, labels: Sequence[Any]) -> int:
    if (place := _place(wanted, labels)) < 0:
        raise OptionError(f"{option} must be one of {listing(labels)}, not {shown(wanted)}.")
    return place


def _place(wanted: Any, labels: Sequence[Any]) -> int:
    """Or -1. As text, for the command line's sake. 1 and 0 stand for True and False."""
    text = plain_label(wanted)
    for k, label in enumerate(labels):
        if text == level_label(label):
            return k
    for k, label in enumerate(labels):
        with suppress(ValueError):
            if isinstance(label, int | float) and float(text) == label:
                return k
    return -1


def as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple | set | np.ndarray) else [value]


def _censored_levels(
    column: Column, levels: list[Any], present: list[int], censored: Any
) -> list[int]:
    text = [level_label(level) for level in levels]
    if censored is not None:
        # Numbered causes may simply have nobody censored.
        may_lack_zero = all(type(level) in (int, float) for level in levels) and 0 not in levels
        wanted = [v for v in as_list(censored) if not (may_lack_zero and _place(v, [0]) == 0)]
        return [find_label("censored", value, levels) for value in wanted]
    found = [k for k, label in enumerate(text) if label.strip().lower() in _CENSORED]
    if not found and any(isinstance(level, str) for level in levels):
        raise OptionError(
            f"{column.name!r} holds {listing(levels[k] for k in present)}. Say which of them means "
            "censored, with censored=; or pass censored=[] if none does."
        )
    return found
