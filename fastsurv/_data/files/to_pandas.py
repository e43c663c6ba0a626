"""Read a file as a pandas table, with nothing lost that Arrow's own conversion would lose."""

import json
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fastsurv._base.options import as_path
from fastsurv._data.conventions import CODES_KEY, WHOLE_LIMIT
from fastsurv._data.files.formats import TableFile
from fastsurv._data.files.parquet.types import PERIOD_KEY
from fastsurv._data.files.places import locate, naming_the_file
from fastsurv._data.files.settings import Settings, reading_with


def read_as_pandas(path: Any, wanted: list[str] | None, settings: Settings) -> pd.DataFrame:
    as_path("path", path)
    file = locate(path)
    with reading_with(settings):
        opened = TableFile(file)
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
    return any(abs(end) > WHOLE_LIMIT for end in pc.min_max(column).as_py().values())
