"""Dates that were stored as whole numbers, such as 20240131."""

import numpy as np

from fastsurv._errors import DataError, row_name, shown
from fastsurv._input.columns import Column
from fastsurv_kernels.arrays import Array

# What to divide by for the year, the month and the day.
_PLACES = {"ymd": (10_000, 100, 1), "dmy": (1, 10_000, 1_000_000), "mdy": (1, 1_000_000, 10_000)}
_PROBE = 200


def from_digits(values: Array, order: str) -> Array:
    """NaT for any number that is no day from 1900 to 2099."""
    numbers = values.astype(np.float64)
    possible = (numbers > 1e6) & (numbers < 1e8) & (numbers == np.floor(numbers))
    digits = np.where(possible, numbers, 0).astype(np.int64)
    year, month, day = (
        digits // place % size
        for place, size in zip(_PLACES[order], (10_000, 100, 100), strict=True)
    )
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    dates = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    valid = (year >= 1900) & (year < 2100) & (month >= 1) & (month <= 12)
    return np.where(
        valid & (dates.astype(months.dtype) == months), dates, np.datetime64("NaT", "D")
    )


def refuse_digits_as_times(first: Column, second: Column) -> None:
    """Between 20231231 and 20240101 there is one day, not 8,870."""
    probes = [_probe(column) for column in (first, second)]
    if not all(len(probe) > 2 and probe.max() > 1e6 and probe.min() < 1e8 for probe in probes):
        return
    for order in _PLACES:
        if all(np.isnat(from_digits(probe, order)).mean() < 0.25 for probe in probes):
            for column in (first, second):
                bad = np.isnat(from_digits(column.values, order))
                bad = bad if column.missing is None else bad & ~column.missing
                for row in np.flatnonzero(bad)[:1].tolist():
                    raise DataError(
                        f"{column.name!r} holds dates written as numbers, but {row_name(row)} "
                        f"holds {shown(column.values[row])}, which is no date."
                    )
            raise DataError(
                f"{first.name!r} and {second.name!r} hold dates written as numbers, such as "
                f"{shown(probes[0][0])}. Convert them to dates, or read their file with "
                f"date_order={order!r} or --date-order {order}."
            )


def _probe(column: Column) -> Array:
    if column.levels is not None or column.values.dtype.kind not in "iuf":
        return np.empty(0)
    return (column.values if column.missing is None else column.values[~column.missing])[:_PROBE]
