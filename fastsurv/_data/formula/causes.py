"""Read a response whose event says what happened: a cause of failure, or the state entered."""

import ast
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from fastsurv._base.errors import (
    DataError,
    DataWarning,
    NoEventsError,
    OptionError,
    Problem,
    listing,
    shown,
)
from fastsurv._base.options import as_list
from fastsurv._data.conventions import check_names
from fastsurv._data.formula.evaluation.evaluate import Evaluator
from fastsurv._data.formula.evaluation.learning import level_label
from fastsurv._data.formula.evaluation.values import Rows
from fastsurv._data.formula.losses import ADVICE, all_censored_dropped, by_count, find_incomplete
from fastsurv._data.formula.syntax.expressions import Expression, literal
from fastsurv._data.formula.syntax.parse import Formula, parse_formula
from fastsurv._data.formula.syntax.writing import with_event, written
from fastsurv._data.tables.columns import Column, as_factor, present_codes
from fastsurv._data.tables.table import Table
from fastsurv._data.tables.values import as_finite, warn_of_look_alikes
from fastsurv_kernels.rows.whole_numbers import code_whole_numbers
from fastsurv_kernels.runtime.arrays import Array, Bools, Ints

MOST_CAUSES = 100

_OTHERWISE = ("censored='' if a blank does", "censored=[] if none does")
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
    blank: bool
    """Whether a missing value does too."""
    lost: tuple[Problem, ...] = ()
    """A warning, if all the rows of some cause have a missing value."""

    @property
    def known(self) -> "KnownCauses":
        return KnownCauses(self.labels, self.censored)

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

    def event_for(self, cause: int | None = None) -> str:
        """An ordinary event: this cause, or by default any."""
        column = written(self.formula.event, "({})")
        chosen = self.present if cause is None else [cause]
        listed = ", ".join(literal(self.labels[k]) for k in chosen)
        if self.blank:
            return f"{column} %in% c({listed})"
        return f"{column} in [{listed}]" if cause is None else f"{column} == {listed}"

    def formula_for(self, cause: int | None = None) -> str:
        return with_event(self.formula, self.event_for(cause))


class KnownCauses(NamedTuple):
    """What a fit keeps, to read the outcomes of new rows."""

    labels: tuple[Any, ...]
    censored: tuple[Any, ...]

    def failed(self, formula: str, table: Table) -> Bools:
        """Which rows fail, from any cause. One that the fit never saw may be a slip."""
        column = _event_column(parse_formula(formula, table.names, []).event, table)
        codes, levels, present = read_levels(column)
        fails = np.array([_place(level, self.labels) >= 0 for level in levels] + [False])
        usual = not self.censored or any(map(_usually_censored, self.censored))
        for level in (levels[k] for k in present if not fails[k]):
            known = _place(level, self.censored) >= 0 or (usual and _usually_censored(level))
            if not known and level_label(level).strip():
                raise DataError(
                    f"{column.name!r} holds {shown(level)} in the new data, but the fit's causes "
                    f"are {listing(self.labels)}, and it does not know that as censoring."
                )
        return np.asarray(
            fails[codes if column.missing is None else np.where(column.missing, -1, codes)]
        )


def censoring_in(formula: str, table: Table, censored: list[Any] | None) -> list[Any] | None:
    """A fit's option `censored`, for new rows that need not hold each of its values."""
    event = parse_formula(formula, table.names, []).event
    levels = read_levels(_event_column(event, table))[1]
    if censored is None:
        return None if _lists_its_levels(event) else list(filter(_usually_censored, levels))
    return [value for value in censored if _is_blank(value) or _place(value, levels) >= 0]


def _event_column(event: Expression, table: Table) -> Column:
    return Evaluator(table.read(event.variables), Rows(None, None)).column(event)


def _usually_censored(level: Any) -> bool:
    return level_label(level).strip().lower() in _CENSORED


def read_causes(
    text: str, data: Any, censored: Any, options: Iterable[Any] = (), *, drops: bool = True
) -> Causes:
    """`options` are the values of those that may name a column, which `.` then leaves out.

    Unless the analysis `drops` rows with no response, it is going to refuse them.
    """
    table, named = Table.of(data), [value for value in options if isinstance(value, str)]
    formula = parse_formula(text, table.names, named)
    check_names(formula.mentioned, table.names)
    columns = table.read([*formula.variables, *named])
    evaluator = Evaluator(columns, Rows(None, None))
    if not evaluator.n_rows:
        raise DataError("The data have no rows.")
    causes = classify(formula, evaluator.column(formula.event), censored)
    if not causes.present:
        raise NoEventsError(f"There are no events: {formula.event.label!r} marks none.")
    parts = formula.response[: -1 if causes.blank else None]
    if not drops and evaluator.missing(parts) is not None:
        return causes
    parts += [*formula.right_parts, *map(Expression.column, named)]
    complete, missing = find_incomplete(parts, columns)
    if complete is None or not complete.any():
        return causes
    # The model for one cause takes the others as censored, so it cannot see these losses.
    left = np.bincount(causes.code[complete] + 1, minlength=len(causes.labels) + 1)
    if not left[0] and causes.code.min() < 0:
        table.warn_once(all_censored_dropped(missing))
    gone = listing(causes.labels[k] for k in causes.present if not left[k + 1])
    message = (
        f"Every row that ends in {gone} was dropped for a missing value in {by_count(missing)}."
    )
    return causes._replace(lost=((f"{message} {ADVICE}", DataWarning),) * bool(gone))


def classify(formula: Formula, column: Column, censored: Any) -> Causes:
    """`column` is the value of the formula's event."""
    codes, levels, present = read_levels(column)
    blank = censored is not None and any(map(_is_blank, as_list(censored)))
    if censored is None and _lists_its_levels(formula.event):
        censored = _first_level(column, levels)
    lost = _censored_levels(column, levels, present, censored)
    kept = [k for k in (range(len(levels)) if column.declared else present) if k not in lost]
    numbers = np.full(len(levels), -1, np.int32)
    numbers[kept] = range(len(kept))
    missing = column.missing
    code = numbers[codes] if missing is None else np.where(missing, -1, numbers[codes])
    seen = tuple(int(numbers[k]) for k in present if k not in lost)
    labels, unfailed = (tuple(levels[k] for k in own) for own in (kept, lost))
    return Causes(formula, labels, seen, code, None if blank else missing, unfailed, blank)


def read_levels(column: Column) -> tuple[Ints, list[Any], list[int]]:
    """Each row's level, the levels, and those that a row has. There must be few."""
    known = column.known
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


def _censored_levels(
    column: Column, levels: list[Any], present: list[int], censored: Any
) -> list[int]:
    text = [level_label(level) for level in levels]
    if censored is not None:
        # Numbered causes may simply have nobody censored.
        may_lack_zero = all(type(level) in (int, float) for level in levels) and 0 not in levels
        wanted = [v for v in as_list(censored) if not (may_lack_zero and _place(v, [0]) == 0)]
        blanks = [k for k, label in enumerate(text) if not label.strip()]
        named = [find_label("censored", v, levels) for v in wanted if not _is_blank(v)]
        return named + blanks * (len(named) < len(wanted))
    found = [k for k, level in enumerate(levels) if _usually_censored(level)]
    if not found and any(isinstance(level, str) for level in levels):
        raise OptionError(
            f"{column.name!r} holds {listing(levels[k] for k in present)}. Say which of them means "
            f"censored, with censored=; or pass {_OTHERWISE[column.missing is None]}."
        )
    return found


def _lists_its_levels(event: Expression) -> bool:
    if not (isinstance(event.tree, ast.Call) and event.function == "factor"):
        return False
    return len(event.tree.args) > 1 or any(
        k.arg in ("levels", "labels") for k in event.tree.keywords
    )


def _first_level(column: Column, levels: list[Any]) -> Any:
    """In R, it means censored. None if the usual words for that are among the levels."""
    usual = [level for level in levels if level_label(level).strip().lower() in _CENSORED]
    if usual and levels[0] not in usual:
        raise OptionError(
            f"The first level of {column.name!r}, {shown(levels[0])}, would mean censored in R, "
            f"but here {shown(usual[0])} does. Say which, with censored=."
        )
    return None if usual else levels[0]


def _is_blank(value: Any) -> bool:
    import pandas as pd

    if isinstance(value, str):
        return not value.strip()
    return np.ndim(value) == 0 and bool(pd.isna(value))


def label_array(labels: Sequence[Any]) -> Array:
    numeric = all(isinstance(label, int | float) for label in labels)
    return np.array(labels, None if numeric else object)
