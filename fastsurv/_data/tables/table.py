"""Fetch columns by name from any kind of table, reading it only once."""

import json
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from fastsurv._base.errors import DataError, DataWarning, shown, warn
from fastsurv._data.conventions import CODES_KEY, check_names
from fastsurv._data.tables.columns import Column, Labelled
from fastsurv._data.tables.conversion import as_column
from fastsurv_kernels.runtime.arrays import Array


def is_path(data: Any) -> bool:
    return isinstance(data, str | os.PathLike)


def is_dask(data: Any) -> bool:
    return type(data).__module__.startswith("dask") and hasattr(data, "to_delayed")


def is_table(data: Any) -> bool:
    """As opposed to a matrix. Asking a lazy table for its columns could make it work."""
    return isinstance(data, Table | dict) or hasattr(type(data), "columns")


class Table:
    """A pandas, Polars or Arrow table, a dict of columns, a record array, or a file's name.

    A lazy table may give its rows in another order each time, and a pipe gives them only once. So
    the first read takes all the columns that are `expected`, and later ones find them here.
    """

    def __init__(self, data: Any, expected: Iterable[str] | None = None) -> None:
        self.expected = expected
        """By default, all of a lazy table's columns and only those wanted of a file's."""
        self._frame: Any = None
        self.file: Any = None
        """For a file's name, its `TableFile`."""
        self._held: Any = data
        self._columns: dict[str, Column] = {}
        self._said: set[str] = set()
        if is_dask(data):
            raise DataError(
                "Only coxph, kaplan_meier, nelson_aalen and logrank run on a Dask DataFrame. For "
                "anything else, bring the rows that you need here with .compute()."
            )
        if is_path(data):
            from fastsurv._data.files.formats import TableFile

            self.file, self._held = TableFile(data), None
            names = self.file.names
        elif isinstance(data, Mapping):
            names = list(data)
        elif isinstance(data, np.ndarray) and data.dtype.names:
            names = list(data.dtype.names)
        elif type(data).__module__.startswith("pandas") and hasattr(data, "columns"):
            # Directly, as Narwhals refuses repeated names even among columns that are not used.
            names = list(data.columns)
        else:
            self._frame = _wrap(data)
            self._held = self._frame.to_native()
            with _computing():
                names = self._frame.collect_schema().names()
        self._keys = {str(name): name for name in names}
        self.names = [str(name) for name in names]

    @staticmethod
    def of(data: Any, expected: Iterable[str] | None = None) -> "Table":
        return data if isinstance(data, Table) else Table(data, expected)

    def read(self, names: Iterable[str]) -> dict[str, Column]:
        wanted = list(dict.fromkeys(names))
        check_names(wanted, self.names)
        if new := [name for name in wanted if name not in self._columns]:
            fresh = self.read_afresh(new)
            known = list(self._columns.values())[:1]
            check_rows([*known, *fresh.values()], labels=isinstance(self._held, Mapping))
            self._columns |= fresh
        return {name: self._columns[name] for name in wanted}

    def read_afresh(self, names: list[str]) -> dict[str, Column]:
        """Without keeping them, for a table whose columns are used a few at a time."""
        self._hold(names)
        if self._frame is not None:
            sources = {name: self._frame.get_column(name).to_native() for name in names}
        else:
            sources = {name: self._held[self._keys[name]] for name in names}
        return {name: _with_codes(as_column(name, s), self._held) for name, s in sources.items()}

    def whole(self) -> Any:
        """The user's table, in memory. For a file, an Arrow table."""
        self._hold(self.names)
        return self._held

    def beside_a_fit(self, option: str) -> "Table":
        """For a table whose rows must be those of an earlier fit, in the same order."""
        if hasattr(self._frame, "collect"):
            self.warn_once(
                f"{option} is a lazy table, which may not give its rows in the order that the fit "
                "had. Collect it once, and use that for both."
            )
        return self

    def warn_once(self, message: str) -> None:
        """An analysis may apply several formulas to the same rows."""
        if message not in self._said:
            self._said.add(message)
            warn(message, DataWarning)

    def _hold(self, wanted: list[str]) -> None:
        if self.file is not None:
            held = [] if self._held is None else self._held.column_names
            if not set(wanted) <= set(held):
                self._held = self.file.read(self._with(wanted, [*held, *(self.expected or ())]))
        elif hasattr(self._frame, "collect"):
            names = self._with(wanted, self.names if self.expected is None else self.expected)
            with _computing():
                self._frame = self._frame.select(names).collect()
            self._held = self._frame.to_native()

    def _with(self, wanted: list[str], others: Iterable[str]) -> list[str]:
        """In the table's own order, and without others whose names are ambiguous."""
        chosen, counts = set(others), Counter(self.names)
        check_names(wanted, self.names)
        chosen = {name for name in chosen if counts[name] == 1}.union(wanted)
        return [name for name in self.names if name in chosen]


class Copies(Table):
    """Columns whose rows are pieces or copies of those of the user's table."""

    def __init__(self, columns: dict[str, Column], original: Array, kind: str | None) -> None:
        super().__init__(columns)
        self.original = original
        """Each row's position in the user's table."""
        self.kind = kind
        """The column, if any, that says which of several models a copy is for."""


@contextmanager
def _computing() -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:  # Each library has its own classes.
        raise DataError(f"The table cannot be computed: {' '.join(str(error).split())}") from error


def _with_codes(column: Column, table: Any) -> Column:
    """So that a labelled event can still be read as 0 and 1, or be compared with its code."""
    if not column.is_factor:
        return column
    assert column.levels is not None
    library = type(table).__module__.partition(".")[0]
    if library == "pyarrow":
        metadata = table.schema.field(column.name).metadata or {}
        codes = json.loads(metadata.get(CODES_KEY.encode(), "{}"))
    else:
        codes = table.attrs.get(CODES_KEY, {}).get(column.name) if library == "pandas" else None
    if not codes or not all(level in codes for level in column.levels):
        return column
    return column._replace(levels=Labelled(column.levels, [codes[k] for k in column.levels]))


def check_rows(columns: Iterable[Column], labels: bool = True) -> None:
    """Columns that go side by side must be equally long, and should have the same index."""
    first = labelled = None
    for column in columns:
        first = first or column
        if len(column.values) != len(first.values):
            raise DataError(
                f"{column.name!r} has {len(column.values)} rows, but {first.name!r} has "
                f"{len(first.values)}."
            )
        if labels and column.row_labels is not None:
            labelled = labelled or column
            labels = check_index(column.name, column.row_labels, labelled.row_labels, labelled.name)


def check_index(name: str, labels: Any, others: Any, other_name: str | None = None) -> bool:
    """Warn if two pandas indexes disagree, as pandas would pair their rows in another way."""
    if labels is None or others is None or len(labels) != len(others) or labels.equals(others):
        return True
    where = "the data" if other_name is None else repr(other_name)
    warn(
        f"The index of {name!r} is not that of {where}: it begins {_beginning(labels)}, against "
        f"{_beginning(others)}. Rows are paired by position. To pair them by label, reindex it; to "
        "confirm the positions, pass its .to_numpy().",
        DataWarning,
    )
    return False


def _beginning(labels: Any) -> str:
    return ", ".join(map(shown, labels[:3]))


def index_of(data: Any) -> Any:
    """The row labels of a pandas table or Series, or else None."""
    return getattr(data, "index", None) if type(data).__module__.startswith("pandas") else None


def _wrap(data: Any) -> Any:
    import narwhals as nw

    if type(data).__name__ in ("RecordBatch", "RecordBatchReader"):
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


def option_column(option: str, given: Any, data: Any, n: int, row_labels: Any = None) -> Column:
    """One value for each of n rows: `given` itself, or the column of `data` that it names."""
    if isinstance(given, str):
        column = Table.of(data).read([given])[given]
    else:
        column = as_column(option, given)
    if len(column.values) != n:
        raise DataError(f"{option} has {len(column.values)} values, but the data have {n} rows.")
    check_index(option, column.row_labels, row_labels)
    return column
