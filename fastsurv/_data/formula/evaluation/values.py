"""What a formula's expressions evaluate to."""

from typing import Any, NamedTuple

import numpy as np

from fastsurv._base.errors import DataError, FormulaError, listing
from fastsurv._data.formula.evaluation.learning import (
    Levels,
    Memory,
    Span,
    Statistic,
    Total,
    is_odd_number,
    level_label,
)
from fastsurv._data.tables.columns import Column
from fastsurv._data.tables.values import as_finite, as_numbers, refuse
from fastsurv_kernels.rows.time_codes import snap
from fastsurv_kernels.runtime.arrays import Array, Bools, Floats

_AS_IN_R = {"TRUE": "True", "FALSE": "False"}


class Rows(NamedTuple):
    """The rows from which a transform learns its levels, knots or mean."""

    used: Bools | None
    frequency: Floats | None
    """One per used row."""
    memory: Memory | None = None
    key: str = ""
    """The expression that is being worked out."""
    time: Floats | None = None
    """What `time()` stands for, where the rows are a Cox model's event times."""
    tolerance: float = 0.0
    """The relative difference under which those are tied."""
    probing: bool = False
    """Whether values are wanted only to tell which rows are missing. Warnings can then wait."""

    @property
    def replaying(self) -> bool:
        return self.memory is not None and self.memory.replaying

    def of(self, values: Array) -> Array:
        return values if self.used is None else values[self.used]

    def without(self, missing: Bools | None) -> "Rows":
        """A part of an expression may lack a value in rows where the whole has one."""
        if missing is None or not (lost := self.of(missing)).any():
            return self
        used = ~missing if self.used is None else self.used & ~missing
        counts = None if self.frequency is None else self.frequency[~lost]
        return self._replace(used=used, frequency=counts)

    def tied_to(self, values: Any, edges: Any) -> Any:
        """Event times that differ from an ascending edge only by rounding become that edge."""
        if self.time is None or not np.ndim(values):
            return values
        return snap(values, np.atleast_1d(np.asarray(edges, np.float64)), self.tolerance)

    def learn(self, name: str, statistic: Statistic) -> list[Any]:
        return self.memory.recall(self.key, name, statistic) if self.memory else statistic.compute()

    def total(self, name: str, values: Floats) -> float:
        return float(self.learn(name, Total(self.of(values), self.frequency))[0])

    def mean(self, values: Floats) -> float:
        return float(np.divide(self.total("sum", values), self.people(len(values))))

    def people(self, n: int) -> float:
        """The people in the rows used, among n rows."""
        return self.total("count", np.broadcast_to(1.0, n))

    def span(self, values: Floats) -> list[float]:
        return self.learn("range", Span(self.of(values)))

    def with_every_level(self, column: Column, key: str) -> Column:
        """With those that the fitted data had, whether or not their rows were used."""
        if self.memory is None or (self.replaying and not self.memory.knows(key, "levels")):
            return column
        rows = self.without(column.missing)._replace(key=key)
        return rows.recode(column, np.arange(len(column.levels or ())))

    def recode(self, column: Column, codes: Array) -> Column:
        """A factor with the learned levels: at first, those at these places in its own."""
        assert column.levels is not None
        labels = self.learn("levels", Levels(column.levels, codes))
        places = {label: place for place, label in enumerate(labels)}
        numbers = np.full(len(column.levels), -1, np.int32)
        numbers[codes] = [places.get(level_label(column.levels[c]), -1) for c in codes.tolist()]
        values = numbers[column.values]
        if self.replaying:
            _refuse_merged_levels(column, labels)
            advice = f"That level is not present in the fitted data, which have {listing(labels)}."
            refuse(column, values < 0, self.used, "unseen", advice)
        return column._replace(values=np.maximum(values, 0, out=values), levels=labels)


def _refuse_merged_levels(column: Column, labels: list[str]) -> None:
    """Among numbers, there is no telling the level 1.10 from the level 1.1."""
    if not isinstance((column.levels or [""])[0], str):
        for label in filter(is_odd_number, labels):
            if (twin := level_label(float(label))) in labels:
                raise DataError(
                    f"{column.name!r} holds numbers, but the model has the levels {twin!r} and "
                    f"{label!r}. Give it as text."
                )


class Basis(NamedTuple):
    """Several numeric columns that make one term."""

    name: str
    columns: list[Floats]


class Factor(NamedTuple):
    """What `C()` and its kin make."""

    column: Column
    reference: Any
    """A level, a `Place`, or None for the first."""
    by_alphabet: bool = False
    """Whether the order of its levels is merely that of sorted text."""


class Place(NamedTuple):
    """A reference level by its number, from 1, as in R."""

    number: int
    among: int | None = None
    """How many levels there must be."""
    or_level: bool = False
    """Whether a level that is this number comes before the level in this place."""
    or_count: bool = False
    """Whether it is instead R's count of the levels, if there are just that many."""


class Reference(NamedTuple):
    level: Any


def numbers(value: Any, rows: Rows) -> Any:
    """A literal number, or a column's doubles."""
    if isinstance(value, Column):
        return as_numbers(value).astype(np.float64, copy=False)
    if isinstance(value, int | float):
        return np.float64(value)
    raise FormulaError(f"{describe(value)} stands where a number or a numeric column is needed.")


def finite_numbers(value: Any, rows: Rows) -> Floats:
    """A column's doubles, for a function that would hide an infinite or undefined value."""
    column = column_of(value)
    return as_finite(column, rows.without(column.missing).used)


def truth(value: Any, rows: Rows) -> Any:
    """A condition: true and false, or 1 and 0."""
    if isinstance(value, int | float) and value in (0, 1):
        return np.bool_(value)
    if isinstance(value, Column) and value.levels is None and value.values.dtype.kind == "b":
        return value.values
    values, value = finite_numbers(value, rows), column_of(value)
    advice = "A condition must be true or false, or 1 or 0."
    used = rows.without(value.missing).used
    refuse(value, (values != 0) & (values != 1), used, "non-logical", advice)
    return values == 1


def flag(option: str, value: Any) -> bool:
    if not (isinstance(value, int | float) and value in (0, 1)):
        raise FormulaError(f"{option} must be TRUE or FALSE, not {describe(value)}.")
    return bool(value)


def find_level(column: Column, level: Any) -> int | None:
    text, labels = level_label(level), [level_label(known) for known in column.levels or ()]
    # R writes TRUE, and an interval with no space.
    for label in (text, _AS_IN_R.get(text, text.replace(",", ", ").replace("Inf", "inf"))):
        if label in labels and (label == text or label[0] in "([" or text in _AS_IN_R):
            return labels.index(label)
    return None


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
