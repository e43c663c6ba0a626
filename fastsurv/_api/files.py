"""The public reader."""

import os
from collections.abc import Sequence
from typing import Any

import pandas as pd

from fastsurv._base.errors import OptionError, shown
from fastsurv._base.options import as_list
from fastsurv._data.files.formats import read_as_pandas
from fastsurv._data.files.settings import check_settings


def read_table(
    path: str | os.PathLike[str],
    *,
    columns: Sequence[str] | None = None,
    sheet: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    encoding: str | None = None,
    header_row: int | None = None,
    date_order: str | None = None,
    missing: Sequence[str | float] | str | float | None = None,
    value_labels: bool = True,
) -> pd.DataFrame:
    """Read a CSV, TSV, Parquet, Excel, SAS, Stata or SPSS file; "-" is standard input.

    `path` may start with ~, or be an address that fsspec can open.

    What is not given is worked out from the file. Where the file leaves it open, as with the date
    01/02/2024, the error names the option that settles it.

    `columns` are the names to read, by default all. `sheet` is a name. `header_row` counts from 1,
    as an editor does. `date_order` is "dmy", "mdy" or "ymd". `missing` adds to the usual marks of a
    missing value. With `value_labels`, a column whose values all have labels becomes a categorical.
    """
    settings = check_settings(
        sheet=sheet,
        separator=separator,
        decimal=decimal,
        thousands=thousands,
        encoding=encoding,
        header_row=header_row,
        date_order=date_order,
        missing=missing,
        value_labels=value_labels,
    )
    wanted = None if columns is None else _check_columns(columns)
    return read_as_pandas(path, wanted, settings)


def _check_columns(columns: Any) -> list[str]:
    names = as_list(columns)
    if not names or not all(isinstance(name, str) for name in names):
        raise OptionError(f"columns must be a list of names, not {shown(columns)}.")
    return list(dict.fromkeys(names))
