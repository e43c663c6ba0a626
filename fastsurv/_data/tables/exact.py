"""Numbers that a double cannot tell apart: long identifiers, and decimals of many digits."""

import math
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

import numpy as np

from fastsurv._data.conventions import WHOLE_LIMIT
from fastsurv_kernels.runtime.arrays import Array, Floats


class Exact(list[Any]):
    """Ascending levels that stand in for a numeric column's values, as no NumPy type holds them."""

    @property
    def doubles(self) -> Floats:
        return _doubles(self)


def is_long(values: Any) -> bool:
    """Whether these are whole numbers that turning into doubles could change."""
    if not isinstance(values, np.ndarray):
        return isinstance(values, int) and abs(values) >= WHOLE_LIMIT
    if values.dtype.kind not in "iu" or values.itemsize < 8:
        return bool(values.dtype == object)
    return bool(values.max(initial=0) >= WHOLE_LIMIT or int(values.min(initial=0)) <= -WHOLE_LIMIT)


def hold_numbers(distinct: list[Any]) -> tuple[Array, Exact | None]:
    """Different Python numbers in a type that keeps them so, or as places among `Exact` levels."""
    native = np.array(distinct)
    if native.dtype.kind in "iub" or all(isinstance(x, float | np.floating) for x in distinct):
        return native, None
    doubles = _doubles(distinct)
    small = np.all((np.abs(doubles) < WHOLE_LIMIT) | np.isinf(doubles))
    if small and len(np.unique(doubles)) == len(doubles):
        return doubles, None
    numbers = [_simplest(number) for number in distinct]
    if all(isinstance(number, int) for number in numbers):
        for kind in (np.int64, np.uint64):
            if np.iinfo(kind).min <= min(numbers) and max(numbers) <= np.iinfo(kind).max:
                return np.array(numbers, kind), None
    levels = Exact(sorted(set(numbers)))
    places = {level: place for place, level in enumerate(levels)}
    return np.array([places[number] for number in numbers], np.int32), levels


def _doubles(numbers: Iterable[Any]) -> Floats:
    # By way of Decimal, a whole number beyond the doubles is infinite and not an exception.
    return np.array([float(Decimal(x) if isinstance(x, int) else x) for x in numbers])


def _simplest(number: Any) -> Any:
    """So that a value has one label, whatever its type and whichever others stand beside it."""
    number = number.item() if isinstance(number, np.generic) else number
    if not isinstance(number, int) and not math.isfinite(number):
        return float(number)
    if number == int(number):
        return int(number)
    if not isinstance(number, Decimal) or Decimal(repr(float(number))) == number:
        return float(number)
    return Decimal(format(number, "f").rstrip("0"))
