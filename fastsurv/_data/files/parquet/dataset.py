"""A Parquet file or a folder of them, read whole or a batch at a time."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import pyarrow as pa

from fastsurv._base.errors import DataError
from fastsurv._base.memory import available_memory
from fastsurv._base.threads import apply_default_threads
from fastsurv._data.conventions import check_names
from fastsurv._data.files.parquet import types
from fastsurv._data.files.parquet.file import ParquetFile, Plan
from fastsurv._data.files.parquet.folders import Listing, list_parts
from fastsurv._data.files.places import Place, naming_the_file
from fastsurv._data.files.settings import current_settings

_SUFFIXES = (".parquet", ".parq", ".pq")
# A table, its sorted copy and work space, with room to spare.
_BYTES_PER_VALUE = 48


def is_parquet(place: Place) -> bool:
    """A folder counts as Parquet. So does a file that starts like it, whatever its name."""
    with naming_the_file(place), suppress(OSError, ValueError):
        if place.is_dir():
            return True
        if place.is_file():
            with place.open("rb") as file:
                if file.read(4) == b"PAR1":
                    return True
    return place.name.lower().endswith(_SUFFIXES)


class ParquetFiles:
    """All the files at `path`, unless a `listing` says which."""

    def __init__(self, path: Place, listing: Listing | None = None) -> None:
        apply_default_threads()
        self.path, self._text = path, current_settings().text
        parts, self._logged = listing or list_parts(self.path)
        self._is_fixed = listing is not None or self._logged is not None
        self._all = [ParquetFile(part) for part in parts]
        if not (self._all or self._logged):
            raise DataError(f"{self.path} holds no Parquet files.")
        self.files = [file for file in self._all if file.n_rows] or self._all[:1]
        self.n_rows = sum(file.n_rows for file in self.files)
        self.names = list(self._logged or _all_names(self.files))
        self._plans: dict[tuple[str, ...], list[Plan]] = {}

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
        if not tables:
            return pa.table({name: pa.array([], pa.float64()) for name in columns})
        with naming_the_file(self.path):
            table = pa.concat_tables(types.with_one_unit(tables), promote_options="permissive")
            joined = [types.with_shared_levels(column) for column in table.columns]
            fields = [
                pa.field(name, column.type, metadata=self._notes(name) or None)
                for name, column in zip(table.column_names, joined, strict=True)
            ]
            return pa.table(joined, schema=pa.schema(fields))

    @property
    def index(self) -> tuple[str, range] | None:
        """The name and values of a pandas index that is no column."""
        return self.files[0].index if len(self.files) == 1 else None

    def batches(self, columns: list[str], size: int) -> Iterator[tuple[Any, Place, int]]:
        """Tables of up to `size` rows, each with its file and its first row there."""
        for file, plan in zip(self.files, self.plans(columns), strict=True):
            first = 0
            for table in file.read(plan, size):
                yield table, file.path, first
                first += table.num_rows

    def plans(self, columns: list[str]) -> list[Plan]:
        """One for each of the `files`, so that a column is the same kind of thing in all."""
        check_names(columns, self.names)
        if (key := tuple(columns)) not in self._plans:
            with naming_the_file(self.path):
                self._plans[key] = self._plan(columns)
        return self._plans[key]

    def check_unchanged(self) -> None:
        for file in self._all:
            file.check_unchanged()
        known = {file.path for file in self._all}
        for path, _ in [] if self._is_fixed else list_parts(self.path).parts:
            if path not in known:
                raise DataError(
                    f"{path} appeared while {self.path} was being read. Run this again."
                )

    def _plan(self, columns: list[str]) -> list[Plan]:
        kinds, constants, factors = {}, {}, set()
        for name in columns:
            holders = self._holders(name)
            if any(name in file.folders for file in holders):
                constants[name] = self._folder_column(name, holders[0].noted.get(name))
                kinds[name] = constants[name].type
            else:
                holders = _without_blanks(name, holders)
                kinds[name] = self._stored_type(name, holders)
            if {file.noted.get(name) for file in holders} == {"categorical"}:
                factors.add(name)
        return [
            Plan(kinds, {name: own[k] for name, own in constants.items()}, frozenset(factors))
            for k in range(len(self.files))
        ]

    def _holders(self, name: str) -> list[ParquetFile]:
        """The files that have a column. Only a log can say that it was added after the others."""
        inside = [file for file in self.files if name in file.stored]
        outside = [file for file in self.files if name in file.folders]
        if inside and outside:
            raise DataError(
                f"{outside[0].path} has {name!r} in its path, but others have it inside."
            )
        holders = inside or outside
        if len(holders) < len(self.files) and not self._logged:
            lacking = next(file for file in self.files if file not in holders)
            raise DataError(
                f"{lacking.path} does not have the same columns as {holders[0].path}: {name!r} is "
                "in only one of them."
            )
        return holders

    def _folder_column(self, name: str, noted: str | None) -> Any:
        kind = pa.string() if name in self._text else (self._logged or {}).get(name)
        return types.folder_column([file.folders.get(name) for file in self.files], kind, noted)

    def _stored_type(self, name: str, holders: list[ParquetFile]) -> Any:
        seen: dict[str, Place] = {}
        for file in holders:
            special = types.extension(field := file.schema.field(name))
            label = f"{special[0]} {special[1]}" if special else types.family(field.type)
            # INT96 has no zone, but Spark and Hive mean UTC by it.
            seen.setdefault("INT96 dates" if name in file.int96 else label, file.path)
        if len(seen) == 2 and all("dates" in label for label in seen):
            seen.pop("INT96 dates", None)
        if len(seen) > 1:
            raise DataError(
                f"{name!r} holds {' but '.join(f'{k} in {path}' for k, path in seen.items())}."
            )
        fields = (file.schema.field(name) for file in holders)
        return types.common_type({pa.string() if types.extension(f) else f.type for f in fields})

    def _notes(self, name: str) -> dict[bytes, str]:
        first = self.files[0]
        special = types.extension(first.schema.field(name)) if name in first.stored else None
        return {types.PERIOD_KEY: special[1]["freq"]} if special and "freq" in special[1] else {}


def _all_names(files: list[ParquetFile]) -> list[str]:
    """A name that stands twice in a file stays so, to be refused if it is used."""
    names: list[str] = []
    for own in dict.fromkeys((*file.stored, *file.folders) for file in files):
        new = Counter(own) - Counter(names)
        names += [name for name in own if name in new]
    return names


def _without_blanks(name: str, files: list[ParquetFile]) -> list[ParquetFile]:
    """A part in which a column has no values may have been given any type for it."""
    if len({str(file.schema.field(name).type) for file in files}) < 2:
        return files
    typed = [file for file in files if not pa.types.is_null(file.schema.field(name).type)]
    return [file for file in typed if not file.is_blank(name)] or typed[:1]
