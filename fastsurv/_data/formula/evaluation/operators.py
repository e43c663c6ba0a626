"""Arithmetic and comparisons, which keep every digit of long numbers and of dates."""

import ast
import operator
import re
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from fastsurv._base.errors import DataError, DataWarning, FormulaError, listing, shown, warn
from fastsurv._data.conventions import WHOLE_LIMIT
from fastsurv._data.formula.evaluation.learning import level_label
from fastsurv._data.formula.evaluation.values import (
    Factor,
    Rows,
    describe,
    find_level,
    finite_numbers,
    numbers,
)
from fastsurv._data.tables.columns import Column, Labelled
from fastsurv._data.tables.conversion import as_column
from fastsurv._data.tables.dates import align_dates, date_literal, refuse_digits_as_times
from fastsurv._data.tables.exact import Exact, is_long
from fastsurv._data.tables.values import (
    as_dates,
    as_numbers,
    folded,
    refuse_numbers_as_text,
    warn_of_look_alikes,
)
from fastsurv_kernels.runtime.arrays import Array, Floats

_OPERATORS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.Eq: operator.eq,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,59}")
_KEEP_WHOLE = (ast.Add, ast.Sub, ast.Mult, ast.FloorDiv, ast.Mod)


def arithmetic(node: ast.BinOp, left: Any, right: Any, rows: Rows) -> Any:
    """`rows.key` is the node's label."""
    apply, subtracts = _OPERATORS[type(node.op)], isinstance(node.op, ast.Sub)
    if isinstance(left, list) or isinstance(right, list):
        return _for_each(apply, left, right, rows)
    for side in filter(_is_empty, (left, right)):
        return np.zeros(len(side.values))
    if subtracts:
        if dates := as_common_dates([_maybe_dates(left), _maybe_dates(right)]):
            return dates[0].values - dates[1].values
        if isinstance(node.left, ast.Name) and isinstance(node.right, ast.Name):
            refuse_digits_as_times(left, right)
    for side, part in ((left, node.left), (right, node.right)):
        # What a function picks from dates also serves as a number of days.
        if _is_date(side) and not isinstance(part, ast.Call):
            _refuse_factors(left, right)
            raise FormulaError(f"In {rows.key}, a date can only be subtracted from another date.")
    first, second = numbers(left, rows), numbers(right, rows)
    result = apply(first, second)
    if isinstance(node.op, _KEEP_WHOLE) and _loses_digits(left, right, result):
        divisor = exact_numbers(right, rows)
        if not isinstance(node.op, ast.FloorDiv | ast.Mod) or np.all(divisor != 0):
            exact = apply(exact_numbers(left, rows), divisor)
            return as_column("", exact) if np.ndim(exact) else exact
    if not np.ndim(result):
        return result
    return Column("", result, operands=_operands(node.op, left, right, first, second))


def _for_each(apply: Callable[[Any, Any], Any], left: Any, right: Any, rows: Rows) -> list[float]:
    """A list and a number, as in 1:3 / 4."""
    items, other = (left, right) if isinstance(left, list) else (right, left)
    if not all(isinstance(item, int | float) for item in [*items, other]):
        raise FormulaError(f"In {rows.key}, a list stands where a number or a column is needed.")
    return list(apply(np.array(left, np.float64), np.array(right, np.float64)).tolist())


def _operands(sign: ast.operator, left: Any, right: Any, a: Any, b: Any) -> Floats | None:
    """See `Column.operands`. Whole numbers have no rounding to pass on."""
    sizes = [x.operands if isinstance(x, Column) else None for x in (left, right)]
    if isinstance(sign, ast.Sub) and not (_is_whole(left) and _is_whole(right)):
        rounded = (a != np.floor(a)) | (b != np.floor(b))
        sizes.append(np.fmax(np.abs(a), np.abs(b)) * rounded if rounded.any() else None)
    elif all(size is None for size in sizes):
        return None
    elif isinstance(sign, ast.Mult | ast.Div):
        factors = (np.abs(b), np.abs(a)) if isinstance(sign, ast.Mult) else (1 / np.abs(b), 0.0)
        sizes = [None if s is None else s * f for s, f in zip(sizes, factors, strict=True)]
    elif not isinstance(sign, ast.Add | ast.Sub):
        return None
    known = [size for size in sizes if size is not None]
    return reduce(np.fmax, known) if known else None


def _is_whole(value: Any) -> bool:
    if not isinstance(value, Column):
        return isinstance(value, int) or value.is_integer()
    if isinstance(value.levels, Exact):
        return all(isinstance(level, int) for level in value.levels)
    return value.values.dtype.kind in "iub"


def _loses_digits(left: Any, right: Any, result: Any) -> bool:
    """Whether these are whole numbers, some or whose result doubles cannot hold."""
    columns = [side for side in (left, right) if isinstance(side, Column)]
    if columns and not any(map(_is_whole, columns)) and not (is_long(left) or is_long(right)):
        return False
    largest = np.fmax.reduce(np.abs(result), axis=None, initial=0)
    if not (is_long_column(left) or is_long_column(right) or WHOLE_LIMIT <= largest < 2.0**128):
        return False
    return all(_is_whole(side) or _holds_whole_doubles(side) for side in (left, right))


def _holds_whole_doubles(value: Any) -> bool:
    if not isinstance(value, Column) or value.values.dtype.kind != "f":
        return False
    known = value.values if value.missing is None else value.values[~value.missing]
    return bool(np.all((known == np.floor(known)) & (np.abs(known) < np.float64(WHOLE_LIMIT))))


def is_long_column(value: Any) -> bool:
    """Whether it is a column or a literal whose numbers doubles could change."""
    if not isinstance(value, Column):
        return is_long(value)
    return not value.is_factor and (value.levels is not None or is_long(value.values))


def exact_numbers(value: Any, rows: Rows) -> Any:
    """Python's own numbers, which have any length."""
    if not isinstance(value, Column):
        numbers(value, rows)
        return np.array(int(value) if _is_whole(value) else value, object)
    if isinstance(value.levels, Exact) and not value.declared:
        return np.array(value.levels, object)[value.values]
    values = as_numbers(value)
    whole = _holds_whole_doubles(value)
    return (np.nan_to_num(values).astype(np.int64) if whole else values).astype(object)


def as_common_dates(values: Sequence[Any]) -> list[Column] | None:
    """None unless one is a column of dates, and the others are dates or text that spells them."""
    if not any(map(_is_date, values)):
        return None
    dates = [date_literal(x) if isinstance(x, str) else _maybe_dates(x) for x in values]
    return align_dates(dates) if all(map(_is_date, dates)) else None  # type: ignore[arg-type]


def _maybe_dates(value: Any) -> Any:
    return as_dates(value) if isinstance(value, Column) else value


def _refuse_factors(*values: Any) -> None:
    for value in filter(_is_factor, values):
        as_numbers(value)  # Refuses it, naming the cell at fault.


def compare(relation: ast.cmpop, left: Any, right: Any, rows: Rows) -> Any:
    if isinstance(relation, ast.NotEq | ast.NotIn):
        opposite = ast.Eq() if isinstance(relation, ast.NotEq) else ast.In()
        return np.logical_not(compare(opposite, left, right, rows))
    if isinstance(relation, ast.In):
        if not (isinstance(right, list) and right):
            raise FormulaError("'in' needs a list, as in cause in [1, 2].")
        return reduce(operator.or_, (compare(ast.Eq(), left, item, rows) for item in right))
    left, right = (side.column if isinstance(side, Factor) else side for side in (left, right))
    for side in filter(_is_empty, (left, right)):
        return np.zeros(len(side.values), np.bool_)
    apply = _OPERATORS[type(relation)]
    if dates := as_common_dates([left, right]):
        return apply(dates[0].values, dates[1].values)
    if isinstance(relation, ast.Eq) and (_is_factor(left) or _is_factor(right)):
        return _same_level(*((left, right) if _is_factor(left) else (right, left)), rows)
    if dates := as_common_dates([_maybe_dates(left), _maybe_dates(right)]):
        return apply(dates[0].values, dates[1].values)
    if _is_date(left) or _is_date(right):
        raise FormulaError("Compare a date with another, or with text like '2020-12-31'.")
    if not isinstance(relation, ast.Eq):
        # R would order these as text.
        for side in (left, right):
            if isinstance(side, str):
                numbers(side, rows)
    left, right = _comparable(left, right, rows), _comparable(right, left, rows)
    if not np.ndim(right):
        left = rows.tied_to(left, right)
    elif not np.ndim(left):
        right = rows.tied_to(right, left)
    return apply(left, right)


def _comparable(value: Any, other: Any, rows: Rows) -> Any:
    """In its own type, so that a float32 0.1 or a long identifier equals its literal."""
    if isinstance(value, str) and isinstance(other, Column) and _WHOLE.fullmatch(value):
        return int(value)
    if not isinstance(value, Column):
        numbers(value, rows)
        return value
    finite_numbers(value, rows)
    if isinstance(value.levels, Exact):
        if isinstance(other, float) and np.count_nonzero(value.levels.doubles == other) > 1:
            raise DataError(
                f"Several values of {value.name!r} round to {shown(other)}, so they cannot be "
                "compared with it. Write every digit of a whole number, or round the column."
            )
        return exact_numbers(value, rows)
    if isinstance(other, Column) and other.values.dtype.kind == "f" and is_long(value.values):
        return exact_numbers(value, rows)
    return as_numbers(value)


def is_among(value: Any, wanted: Any, rows: Rows) -> Array:
    """R's %in%: never missing, and content with values that no row has."""
    column = value.column if isinstance(value, Factor) else value
    items = wanted if isinstance(wanted, list) else [wanted]
    if not (isinstance(column, Column) and all(isinstance(x, str | int | float) for x in items)):
        raise FormulaError(f"{rows.key} must look like stage %in% c(1, 2).")
    found, absent = np.zeros(len(column.values), np.bool_), []
    values = [item for item in items if item == item]
    rows = rows.without(column.missing)
    for item in values:
        try:
            found |= compare(ast.Eq(), column, item, rows)
        except _AbsentLevelError as error:
            absent.append(error)
    if absent and len(absent) == len(values):
        raise FormulaError(str(absent[0]))
    if absent and not rows.replaying:
        warn(str(absent[0]), DataWarning)
    if column.missing is None:
        return found
    return np.where(column.missing, len(values) < len(items), found)


class _AbsentLevelError(FormulaError):
    pass


def _same_level(factor: Column, other: Any, rows: Rows) -> Any:
    assert factor.levels is not None
    rows = rows.without(factor.missing)
    if _is_factor(other):
        places = {level_label(level): code for code, level in enumerate(other.levels)}
        matching = [places.get(level_label(level), -1) for level in factor.levels]
        return np.array(matching)[factor.values] == other.values
    if not isinstance(other, str | int | float):
        raise FormulaError(f"The factor {factor.name!r} cannot be compared with {describe(other)}.")
    if isinstance(other, str):
        alike = [str(level) for level in factor.levels if folded(str(level)) == folded(other)]
        warn_of_look_alikes(factor.name, alike * (not rows.probing))
    elif isinstance(factor.levels, Labelled) and other in factor.levels.codes:
        return (factor.levels.codes == other)[factor.values]
    elif not factor.declared:
        refuse_numbers_as_text(factor, rows.used)
    factor = rows.with_every_level(factor, f"{factor.name} ==")
    code = find_level(factor, other)
    if code is None and not rows.probing:
        raise _AbsentLevelError(
            f"{factor.name!r} has no value {shown(other)}, only {listing(factor.levels or ())}."
        )
    return factor.values == code


def _is_empty(value: Any) -> bool:
    """A column with no value at all, as a few new rows may have, does not show its type."""
    return isinstance(value, Column) and value.missing is not None and bool(value.missing.all())


def _is_factor(value: Any) -> bool:
    return isinstance(value, Column) and value.is_factor


def _is_date(value: Any) -> bool:
    return isinstance(value, Column) and value.is_date
