"""What a formula's expressions evaluate to."""

from typing import Any, NamedTuple

import numpy as np

from fastsurv._errors import FormulaError
from fastsurv._input.columns import Column
from fastsurv._input.values import as_finite, as_numbers
from fastsurv_kernels.arrays import Array, Bools, Floats


class Rows(NamedTuple):
    """The rows from which a transform learns its levels, knots or mean."""

    used: Bools | None
    frequency: Floats | None
    """One per used row."""

    def of(self, values: Array) -> Array:
        return values if self.used is None else values[self.used]


class Basis(NamedTuple):
    """Several numeric columns that make one term."""

    name: str
    columns: list[Floats]


class Factor(NamedTuple):
    """A factor for which the formula chose a reference level."""

    column: Column
    reference: Any


class Reference(NamedTuple):
    level: Any


def numbers(value: Any, rows: Rows) -> Any:
    """A literal number, or a column's doubles."""
    if isinstance(value, Column):
        return as_numbers(value, rows.used).astype(np.float64, copy=False)
    if isinstance(value, int | float):
        return np.float64(value)
    raise FormulaError(f"{describe(value)} stands where a number or a numeric column is needed.")


def finite_numbers(value: Any, rows: Rows) -> Floats:
    """A column's doubles, for a function that would hide an infinite or undefined value."""
    return as_finite(column_of(value), rows.used)


def column_of(value: Any) -> Column:
    if isinstance(value, Factor):
        return value.column
    if not isinstance(value, Column):
        hint = " Quote a column's name with backticks." if isinstance(value, str) else ""
        raise FormulaError(f"{describe(value)} stands where a single column is needed.{hint}")
    return value


def describe(value: Any) -> str:
    if isinstance(value, Factor):
        return value.column.name
    return value.name if isinstance(value, Column | Basis) else repr(value)


def number_list(option: str, value: Any) -> Floats:
    items = value if isinstance(value, list) else [value]
    if not all(isinstance(item, int | float) and item == item for item in items):
        raise FormulaError(f"{option} must be a list of numbers, such as [40, 60].")
    return np.array(items, np.float64)
