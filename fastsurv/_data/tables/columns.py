"""One form for a column, whichever library it came from."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fastsurv._data.tables.exact import Exact
from fastsurv_kernels.runtime.arrays import Array, Bools, Floats, Ints


class Column(NamedTuple):
    name: str
    values: Array
    """Numbers, booleans, datetime64 or timedelta64; or, with `levels`, places in that list."""
    missing: Bools | None = None
    """None if nothing is missing. A missing row holds an arbitrary value."""
    levels: Sequence[Any] | None = None
    declared: bool = False
    """Whether the user made it a factor, as opposed to its merely holding text."""
    zone: Any = None
    """The time zone of dates, whose values are then in UTC."""
    operands: Floats | None = None
    """For a difference, the size of what was subtracted in each row. Its rounding goes by that."""
    row_labels: Any = None
    """The index of a pandas Series."""

    @property
    def is_factor(self) -> bool:
        return self.levels is not None and (self.declared or not isinstance(self.levels, Exact))

    @property
    def is_date(self) -> bool:
        return self.values.dtype.kind == "M"

    @property
    def known(self) -> Bools | None:
        """The rows that have a value, or None for all."""
        return None if self.missing is None else ~self.missing

    def value_at(self, row: int) -> object:
        return self.values[row] if self.levels is None else self.levels[self.values[row]]

    def take(self, rows: Array) -> "Column":
        return self._replace(
            values=self.values[rows],
            missing=None if self.missing is None else or_none(self.missing[rows]),
            operands=None if self.operands is None else self.operands[rows],
            row_labels=None,
        )


class Labelled(list[str]):
    """Levels that are value labels, with the numbers that they stand for in the file."""

    def __init__(self, levels: Sequence[str], codes: Sequence[float]) -> None:
        super().__init__(levels)
        self.codes = np.array(codes)


def or_none(mask: Bools) -> Bools | None:
    return mask if mask.any() else None


def either(first: Bools | None, second: Bools | None) -> Bools | None:
    """The union of two masks, where None is the empty one."""
    if first is None or second is None:
        return second if first is None else first
    return first | second


def as_factor(column: Column) -> Column:
    """The column with its distinct values, in ascending order, as levels."""
    if column.levels is not None:
        return column
    values = column.values
    if column.missing is not None:
        values = np.where(column.missing, values[column.missing.argmin()], values)
    if values.dtype.kind in "iu" and len(values):
        least, most = values.min(), values.max()
        if int(most) - int(least) < 2 * len(values) and most < 2**62:
            shifted = (
                np.subtract(values, least, dtype=np.int64, casting="unsafe") if least else values
            )
            codes, kept = compress_codes(shifted, int(most) - int(least) + 1)
            return column._replace(values=codes, levels=_Levels(kept + int(least)))
    if len(values) > 10_000 and values.dtype.kind != "b":
        import pandas as pd

        numbered, distinct = pd.factorize(
            values.astype(values.dtype.newbyteorder("="), copy=False),
            sort=True,
            use_na_sentinel=False,
        )
    else:
        distinct, numbered = np.unique(values, return_inverse=True)
    return column._replace(values=numbered.astype(np.int32), levels=_Levels(np.asarray(distinct)))


def present_codes(codes: Array, count: int, used: Bools | None) -> Array:
    """Those of the codes below `count` that a used row has."""
    present = np.zeros(count, np.bool_)
    present[codes if used is None else codes[used]] = True
    return np.flatnonzero(present)


def compress_codes(codes: Array, count: int, used: Bools | None = None) -> tuple[Ints, Array]:
    """Renumber the codes without those that no used row has. Also returns the old codes kept."""
    kept = present_codes(codes, count, used)
    if len(kept) == count:
        return codes.astype(np.int32), kept
    numbers = np.zeros(count, np.int32)
    numbers[kept] = np.arange(len(kept))
    return numbers[codes], kept


class _Levels(Sequence[Any]):
    """An array read as Python values, without making a million of them for an identifier."""

    def __init__(self, values: Array) -> None:
        self._values = values

    def __len__(self) -> int:
        return len(self._values)

    def __getitem__(self, place: Any) -> Any:
        value = self._values[place]
        if self._values.dtype.kind == "M":
            return str(np.datetime_as_string(value, unit="auto"))
        if self._values.dtype.kind == "m":
            return float(value / np.timedelta64(1, "D"))
        return float(str(value)) if self._values.dtype.kind == "f" else value.item()
