"""Functions that pick each row's value from several: numbers, dates or text, as they are."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from fastsurv._base.errors import FormulaError
from fastsurv._data.formula.evaluation.learning import level_label
from fastsurv._data.formula.evaluation.operators import (
    as_common_dates,
    exact_numbers,
    is_long_column,
)
from fastsurv._data.formula.evaluation.values import (
    Factor,
    Rows,
    column_of,
    describe,
    flag,
    numbers,
    truth,
)
from fastsurv._data.tables.columns import Column, as_factor
from fastsurv._data.tables.conversion import as_column
from fastsurv._data.tables.values import as_dates
from fastsurv_kernels.runtime.arrays import Array, Bools


def where(rows: Rows, condition: Any, yes: Any, no: Any) -> Any:
    chosen = truth(condition, rows)
    return _pick(rows, (yes, no), lambda values, _: np.where(chosen, *values))


def ifelse(rows: Rows, test: Any, yes: Any, no: Any) -> Any:
    return where(rows, test, yes, no)


def coalesce(rows: Rows, first: Any, *others: Any) -> Any:
    """The first that is not missing."""

    def pick(values: list[Array], missing: list[Any]) -> Array:
        result = values[-1]
        for own, absent in zip(values[-2::-1], missing[-2::-1], strict=True):
            result = np.where(absent, result, own)
        return result

    return _pick(rows, (first, *others), pick)


def extreme(better: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    """pmin or pmax. Whether a missing value spoils its row is for `Missing` to say."""

    def pick(values: list[Array], missing: list[Any]) -> Array:
        result, empty = values[0], missing[0]
        for own, absent in zip(values[1:], missing[1:], strict=True):
            result = np.where(absent, result, np.where(empty, own, better(result, own)))
            empty = empty & absent
        return result

    def function(rows: Rows, first: Any, *others: Any, na_rm: Any = False) -> Any:
        flag("na.rm", na_rm)
        return _pick(rows, (first, *others), pick, text=False)

    return function


def is_na(rows: Rows, x: Any) -> Bools:
    """As in R, an undefined number such as 0 / 0 counts."""
    column = column_of(x)
    undefined = column.values != column.values
    return np.asarray(undefined if column.missing is None else undefined | column.missing)


def _pick(
    rows: Rows,
    options: Sequence[Any],
    pick: Callable[[list[Array], list[Any]], Array],
    text: bool = True,
) -> Any:
    """`pick` gets the options' values in one type, and their missing rows."""
    options = [column_of(x) if isinstance(x, Factor) else x for x in options]
    missing = [_missing(x) for x in options]
    # NA, or a column with nothing in it, has no type of its own.
    typed = [k for k, x in enumerate(options) if _has_type(x) or not missing[k].all()] or [0]
    values, template = _in_one_type(rows, [options[k] for k in typed], text)
    given = dict(zip(typed, values, strict=True))
    picked = np.asarray(pick([given.get(k, values[0]) for k in range(len(options))], missing))
    sizes = [len(x.values) for x in options if isinstance(x, Column)]
    picked = np.broadcast_to(picked, sizes[0]) if sizes else picked
    if not picked.ndim:
        return picked.item() if template.levels is None else template.levels[int(picked)]
    if picked.dtype == object:
        return as_column("", picked)
    operands = [x.operands for x in options if isinstance(x, Column) and x.operands is not None]
    largest = reduce(np.fmax, operands) if operands else None
    return template._replace(values=picked, operands=largest)


def _has_type(value: Any) -> bool:
    return isinstance(value, Column) and (value.is_date or value.is_factor)


def _missing(value: Any) -> Any:
    if isinstance(value, Column):
        return np.False_ if value.missing is None else value.missing
    return np.bool_(isinstance(value, float) and value != value)


def _in_one_type(rows: Rows, options: list[Any], text: bool) -> tuple[list[Array], Column]:
    """Their values, and a column that says what such values mean."""
    plain = Column("", np.empty(0))
    dated = [as_dates(x) if isinstance(x, Column) and not text else x for x in options]
    if not any(isinstance(x, int | float) for x in dated) and (dates := as_common_dates(dated)):
        return [date.values for date in dates], plain._replace(zone=dates[0].zone)
    columns = [x for x in options if isinstance(x, Column)]
    literal = any(isinstance(x, str) for x in options)
    if text and (literal or (len(columns) == len(options) and all(x.is_factor for x in columns))):
        return _as_one_factor(options)
    if any(map(is_long_column, options)):
        return [exact_numbers(x, rows) for x in options], plain
    return [numbers(x, rows) for x in options], plain


def _as_one_factor(options: list[Any]) -> tuple[list[Array], Column]:
    """A factor's own order of levels is kept. Otherwise they are sorted."""
    for option in options:
        if not isinstance(option, Column | str | int | float):
            raise FormulaError(f"{describe(option)} stands where text or a column is needed.")
    factors = [
        as_factor(x) if isinstance(x, Column) else Column("", np.array(0), None, [x])
        for x in options
    ]
    labels = [[level_label(level) for level in factor.levels or ()] for factor in factors]
    ordered = [isinstance(x, Column) and (x.declared or not x.is_factor) for x in options]
    first = [label for own, keep in zip(labels, ordered, strict=True) if keep for label in own]
    levels = list(dict.fromkeys([*first, *sorted(label for own in labels for label in own)]))
    places = {label: place for place, label in enumerate(levels)}
    codes = [
        np.array([places[label] for label in own], np.int32)[factor.values]
        for own, factor in zip(labels, factors, strict=True)
    ]
    return codes, Column("", np.empty(0), None, levels, declared=any(ordered))
