"""What the readers of files and the tables above them must agree on."""

from collections.abc import Iterable

import numpy as np

from fastsurv._base.errors import DataError, FormulaError, suggestion
from fastsurv_kernels.runtime.arrays import Array

WHOLE_LIMIT = 2**53
"""From here on, doubles skip whole numbers."""

CODES_KEY = "fastsurv.codes"
"""Where a table that was read with value labels keeps the code of each label."""

# What to divide by for the year, the month and the day.
DIGIT_PLACES = {
    "ymd": (10_000, 100, 1),
    "dmy": (1, 10_000, 1_000_000),
    "mdy": (1, 1_000_000, 10_000),
}


def check_names(wanted: Iterable[str], available: list[str]) -> None:
    """Each wanted name must stand exactly once among the available ones."""
    once = set(available)
    for name in wanted:
        if name not in once:
            hint = suggestion(name, available, "columns")
            raise FormulaError(f"The data have no column {name!r}. {hint}")
        if len(once) < len(available) and available.count(name) > 1:
            raise DataError(f"The data have {available.count(name)} columns named {name!r}.")


def from_digits(values: Array, order: str) -> Array:
    """Dates from numbers such as 20240131. NaT for any that is no day from 1900 to 2099."""
    numbers = values.astype(np.float64)
    possible = (numbers > 1e6) & (numbers < 1e8) & (numbers == np.floor(numbers))
    digits = np.where(possible, numbers, 0).astype(np.int64)
    year, month, day = (
        digits // place % size
        for place, size in zip(DIGIT_PLACES[order], (10_000, 100, 100), strict=True)
    )
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    dates = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    valid = (year >= 1900) & (year < 2100) & (month >= 1) & (month <= 12)
    return np.where(
        valid & (dates.astype(months.dtype) == months), dates, np.datetime64("NaT", "D")
    )
