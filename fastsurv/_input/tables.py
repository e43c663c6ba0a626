"""Fetch columns by name from any kind of table."""

import json
import os
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from fastsurv._errors import DataError, FormulaError, suggestion
from fastsurv._input.columns import CODES_KEY, Column, Labelled, as_column
from fastsurv_kernels.arrays import Array


def is_path(data: Any) -> bool:
    return isinstance(data, str | os.PathLike)


def is_dask(data: Any) -> bool:
    return type(data).__module__.startswith("dask") and hasattr(data, "to_delayed")


class Copies(NamedTuple):
    """A table whose rows are pieces or copies of the user's."""

    table: Any
    original: Array
    """Each row's position in the user's table."""


class Table:
    """A pandas, Polars or Arrow table, a dict of columns, a record array, or a file's name."""

    def __init__(self, data: Any) -> None:
        self._frame: Any = None
        self.original: Array | None
        data, self.original = data if isinstance(data, Copies) else (data, None)
        self._data, self._is_file = data, is_path(data)
        if is_dask(data):
            raise DataError(
                "Only coxph, kaplan_meier, nelson_aalen and logrank run on a Dask DataFrame. For "
                "anything else, bring the rows that you need here with .compute()."
            )
        if is_path(data):
            from fastsurv._input.files import TableFile

            self._data = TableFile(data)
            names = self._data.names
        elif isinstance(data, Mapping):
            names = list(data)
        elif isinstance(data, np.ndarray) and data.dtype.names:
            names = list(data.dtype.names)
        elif type(data).__module__.startswith("pandas") and hasattr(data, "columns"):
            # Directly, as Narwhals refuses repeated names even among columns that are not used.
            names = list(data.columns)
        else:
            self._frame = _wrap(data)
            names = self._frame.collect_schema().names()
        self._keys = {str(name): name for name in names}
        self.names = [str(name) for name in names]

    def read(self, names: Iterable[str]) -> dict[str, Column]:
        wanted = list(dict.fromkeys(names))
        check_names(wanted, self.names)
        table = self._data
        if self._is_file:
            table = self._data.read(wanted)
            sources = {name: table[name] for name in wanted}
        elif self._frame is None:
            sources = {name: self._data[self._keys[name]] for name in wanted}
        else:
            frame = self._frame
            if hasattr(frame, "collect"):
                frame = frame.select(wanted).collect()
            sources = {name: frame.get_column(name).to_native() for name in wanted}
        columns = {name: _with_codes(as_column(name, s), table) for name, s in sources.items()}
        check_lengths(columns.values())
        return columns


def _with_codes(column: Column, table: Any) -> Column:
    """So that a labelled event can still be read as 0 and 1, or be compared with its code."""
    if column.levels is None:
        return column
    library = type(table).__module__.partition(".")[0]
    if library == "pyarrow":
        metadata = table.schema.field(column.name).metadata or {}
        codes = json.loads(metadata.get(CODES_KEY.encode(), "{}"))
    else:
        codes = table.attrs.get(CODES_KEY, {}).get(column.name) if library == "pandas" else None
    if not codes or not all(level in codes for level in column.levels):
        return column
    return column._replace(levels=Labelled(column.levels, [codes[k] for k in column.levels]))


def check_names(wanted: Iterable[str], available: list[str]) -> None:
    """Each wanted name must stand exactly once among the available ones."""
    once = set(available)
    for name in wanted:
        if name not in once:
            hint = suggestion(name, available, "columns")
            raise FormulaError(f"The data have no column {name!r}. {hint}")
        if len(once) < len(available) and available.count(name) > 1:
            raise DataError(f"The data have {available.count(name)} columns named {name!r}.")


def check_lengths(columns: Iterable[Column]) -> None:
    first = None
    for column in columns:
        first = first or column
        if len(column.values) != len(first.values):
            raise DataError(
                f"{column.name!r} has {len(column.values)} rows, but {first.name!r} has "
                f"{len(first.values)}."
            )


def _wrap(data: Any) -> Any:
    import narwhals as nw

    if type(data).__name__ == "RecordBatch":
        import pyarrow as pa

        data = pa.table(data)
    try:
        return nw.from_native(data)
    except TypeError:
        raise DataError(
            "data must be a pandas, Polars or Arrow table or a dict of columns, not "
            f"{type(data).__name__}."
        ) from None
    except ValueError as error:
        raise DataError(f"The table cannot be used: {' '.join(str(error).split())}") from None


def option_column(option: str, given: Any, data: Any, n: int) -> Column:
    """One value for each of n rows: `given` itself, or the column of `data` that it names."""
    column = (
        Table(data).read([given])[given] if isinstance(given, str) else as_column(option, given)
    )
    if len(column.values) != n:
        raise DataError(f"{option} has {len(column.values)} values, but the data have {n} rows.")
    return column
