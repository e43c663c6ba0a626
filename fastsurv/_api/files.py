"""The public reader."""

import json
import os
from collections.abc import Sequence
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fastsurv._base.errors import OptionError, shown
from fastsurv._base.options import as_list, as_path
from fastsurv._data.files import formats as files
from fastsurv._data.files.parquet.types import PERIOD_KEY
from fastsurv._data.files.places import locate, naming_the_file
from fastsurv._data.files.settings import check_settings, reading_with
from fastsurv._data.tables.columns import CODES_KEY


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
    as_path("path", path)
    file = locate(path)
    with reading_with(settings):
        opened = files.TableFile(file)
        table = opened.read_in_order(wanted or opened.names)
    with naming_the_file(file):
        table = table.select(wanted or table.column_names)
        table.validate(full=True)  # Arrow trusts a Parquet file's text to be UTF-8.
        frame: pd.DataFrame = table.to_pandas(date_as_object=False)
        for field, column in zip(table.schema, table.columns, strict=True):
            if _too_long_for_floats(column):
                frame[field.name] = column.to_pandas(types_mapper=pd.ArrowDtype).array
            elif frequency := (field.metadata or {}).get(PERIOD_KEY):
                frame[field.name] = frame[field.name].astype(f"period[{frequency.decode()}]")
    if opened.index:
        frame.index = pd.RangeIndex.from_range(opened.index[1], name=opened.index[0])
    labelled = [field for field in table.schema if CODES_KEY.encode() in (field.metadata or {})]
    if labelled:
        frame.attrs[CODES_KEY] = {
            field.name: json.loads(field.metadata[CODES_KEY.encode()]) for field in labelled
        }
    return frame


def _too_long_for_floats(column: Any) -> bool:
    """With a missing value, pandas would round long identifiers, and so merge some."""
    if not (pa.types.is_integer(column.type) and 0 < column.null_count < len(column)):
        return False
    return any(abs(end) > 2**53 for end in pc.min_max(column).as_py().values())


def _check_columns(columns: Any) -> list[str]:
    names = as_list(columns)
    if not names or not all(isinstance(name, str) for name in names):
        raise OptionError(f"columns must be a list of names, not {shown(columns)}.")
    return list(dict.fromkeys(names))
