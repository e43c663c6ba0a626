"""A Parquet file or a folder of them, read whole or a batch at a time."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq

from fastsurv._errors import DataError, FastsurvError, listing
from fastsurv._input.memory import available_memory
from fastsurv._input.tables import check_names

_SUFFIXES = (".parquet", ".parq", ".pq")
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
_BUFFER = 1 << 16
# A table, its sorted copy and work space, with room to spare.
_BYTES_PER_VALUE = 48


class _File(NamedTuple):
    path: Path
    stamp: tuple[int, ...]
    schema: Any
    n_rows: int
    folders: dict[str, str]
    """The columns that are named in its path, as in year=2020/."""


def is_parquet(path: Any) -> bool:
    """A folder counts as Parquet. So does a file that starts like it, whatever its name."""
    path = Path(os.fsdecode(path))
    with suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(4) == b"PAR1" or path.suffix.lower() in _SUFFIXES
    return os.path.isdir(path) or path.suffix.lower() in _SUFFIXES


@contextmanager
def naming_the_file(path: Path) -> Iterator[None]:
    try:
        yield
    except (FastsurvError, MemoryError):
        raise
    except (OSError, ValueError, pa.ArrowException) as error:
        reason = getattr(error, "strerror", None) or str(error)
        raise DataError(f"{path} cannot be read: {' '.join(reason.split())[:300]}") from None


class ParquetFiles:
    """In a folder, names that start with _ or . are passed over. The rest must be Parquet."""

    def __init__(self, path: Any) -> None:
        self.path = Path(os.fsdecode(path))
        self._files = [self._describe(each) for each in self._paths()]
        if not self._files:
            raise DataError(f"{self.path} holds no Parquet files.")
        self.n_rows = sum(file.n_rows for file in self._files)
        self._first = next((file for file in self._files if file.n_rows), self._files[0])
        self.names = _names(self._first)
        for file in self._files:
            if odd := sorted(set(_names(file)).symmetric_difference(self.names)):
                raise DataError(
                    f"{file.path} does not have the same columns as {self._first.path}: "
                    f"{listing(odd)} are in only one of them."
                )

    def fit_in_memory(self, columns: list[str]) -> bool:
        return self.n_rows * (len(columns) + 3) * _BYTES_PER_VALUE < available_memory()

    def read(self, columns: list[str]) -> Any:
        """One Arrow table."""
        if not self.fit_in_memory(columns):
            raise DataError(
                f"{self.path} has {self.n_rows:,} rows, too many to load. coxph, kaplan_meier and "
                "logrank can read it in blocks. For anything else, select some of its rows first."
            )
        tables = [table for table, _, _ in self.batches(columns, max(self.n_rows, 1))]
        with naming_the_file(self.path):
            if len({str(table.schema) for table in tables}) > 1:
                tables = [_without_dictionaries(table) for table in tables]
            empty = {name: pa.array([], pa.float64()) for name in columns}
            return (
                pa.concat_tables(tables, promote_options="permissive")
                if tables
                else pa.table(empty)
            )

    def batches(self, columns: list[str], size: int) -> Iterator[tuple[Any, Path, int]]:
        """Tables of up to `size` rows, each with its file and its first row there."""
        check_names(columns, self.names)
        constants = {
            name: self._folder_column(name) for name in columns if name in self._first.folders
        }
        stored = [name for name in columns if name not in constants]
        self._check_types(stored)
        for number, file in enumerate(self._files):
            first = 0
            for table in _read(file, stored, size):
                for name, values in constants.items():
                    table = table.append_column(name, pa.repeat(values[number], table.num_rows))
                yield table, file.path, first
                first += table.num_rows

    def check_unchanged(self) -> None:
        for file in self._files:
            _check_unchanged(file)
        for path in sorted(set(self._paths()) - {file.path for file in self._files}):
            raise DataError(f"{path} appeared while {self.path} was being read. Run this again.")

    def _paths(self) -> list[Path]:
        if not os.path.isdir(self.path):
            return [self.path]

        def refuse(error: OSError) -> None:
            raise DataError(f"{error.filename} cannot be read: {error.strerror}")

        found = []
        for folder, inner, names in os.walk(self.path, onerror=refuse, followlinks=True):
            inner[:] = [name for name in inner if name[0] not in "._"]
            found += [Path(folder, name) for name in names if name[0] not in "._"]
        return sorted(found)

    def _describe(self, path: Path) -> _File:
        with naming_the_file(path):
            stamp = _stamp(path)
            if not path.is_file():
                raise DataError(f"{path} is not a regular file.")
            with pq.ParquetFile(path) as file:
                schema, n_rows = file.schema_arrow, file.metadata.num_rows
            _categoricals(schema)  # Here, damage to pandas's notes is reported as damage.
        pairs = (part.partition("=") for part in path.relative_to(self.path).parts[:-1])
        folders = {
            unquote(name): unquote(value)
            for name, sign, value in pairs
            if sign and name not in schema.names
        }
        return _File(path, stamp, schema, n_rows, folders)

    def _folder_column(self, name: str) -> Any:
        texts = [file.folders.get(name, _NO_VALUE) for file in self._files]
        column = pa.array([None if text == _NO_VALUE else text for text in texts], pa.string())
        for kind in (pa.int64(), pa.float64()):
            with suppress(pa.ArrowInvalid):
                return column.cast(kind)
        return column

    def _check_types(self, columns: list[str]) -> None:
        for name in columns:
            seen: dict[str, Path] = {}
            for file in self._files:
                if name not in file.schema.names:
                    raise DataError(
                        f"{file.path} has {name!r} in its path, but others have it inside."
                    )
                if file.n_rows and (kind := _kind(file.schema.field(name).type)):
                    seen.setdefault(kind, file.path)
            if len(seen) > 1:
                raise DataError(
                    f"{name!r} holds {' but '.join(f'{k} in {path}' for k, path in seen.items())}."
                )


def _names(file: _File) -> list[str]:
    index = (file.schema.pandas_metadata or {}).get("index_columns", [])
    unnamed = [name for name in index if str(name).startswith("__")]
    return [name for name in file.schema.names if name not in unnamed] + list(file.folders)


def _kind(kind: Any) -> str:
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    if pa.types.is_null(kind):
        return ""
    if pa.types.is_temporal(kind):
        return "durations" if pa.types.is_duration(kind) else "dates"
    return "numbers" if pa.types.is_primitive(kind) or pa.types.is_decimal(kind) else "text"


def _stamp(path: Path) -> tuple[int, ...]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino


def _check_unchanged(file: _File) -> None:
    with suppress(OSError):
        if _stamp(file.path) == file.stamp:
            return
    raise DataError(f"{file.path} changed while it was being read. Run this again.")


def _read(file: _File, columns: list[str], size: int) -> Iterator[Any]:
    try:
        _check_unchanged(file)
        with (
            naming_the_file(file.path),
            pq.ParquetFile(file.path, buffer_size=_BUFFER, pre_buffer=False) as opened,
        ):
            # A reader holds on to what it has decoded, so each covers no more than it must.
            for groups in _runs_of_groups(opened.metadata, size):
                for batch in opened.iter_batches(size, groups, columns):
                    _check_unchanged(file)
                    yield _with_declared_levels(pa.Table.from_batches([batch]), file.schema)
    except DataError:
        # A file that is rewritten looks damaged, which is not the cause.
        _check_unchanged(file)
        raise


def _runs_of_groups(metadata: Any, size: int) -> Iterator[list[int]]:
    run, rows = list[int](), 0
    for group in range(metadata.num_row_groups):
        own = metadata.row_group(group).num_rows
        if run and rows + own > size:
            yield run
            run, rows = [], 0
        run, rows = [*run, group], rows + own
    if rows:
        yield run


def _categoricals(schema: Any) -> list[str]:
    declared = (schema.pandas_metadata or {}).get("columns", [])
    return [c.get("name") for c in declared if c.get("pandas_type") == "categorical"]


def _with_declared_levels(table: Any, schema: Any) -> Any:
    """pandas stores a categorical's levels in their declared order, "ordered" or not."""
    for name in _categoricals(schema):
        if name in table.column_names and pa.types.is_dictionary(table[name].type):
            column = table[name].combine_chunks()
            indices = column.indices.cast(pa.int32())
            ordered = pa.DictionaryArray.from_arrays(indices, column.dictionary, ordered=True)
            table = table.set_column(table.column_names.index(name), name, ordered)
    return table.replace_schema_metadata()


def _without_dictionaries(table: Any) -> Any:
    """For files whose types differ, as when one has a column as plain text."""
    plain = [
        c.cast(c.type.value_type) if pa.types.is_dictionary(c.type) else c for c in table.columns
    ]
    return pa.table(plain, names=table.column_names)
