"""One Parquet file: what its footer says, and its rows."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from fastsurv._base.errors import DataError
from fastsurv._data.files.parquet import types
from fastsurv._data.files.parquet.folders import Part
from fastsurv._data.files.places import Place, naming_the_file, stamp

_BUFFER = 1 << 16
_MOST_MICROSECONDS = 2**63 // 1000


class Plan(NamedTuple):
    """How one file's columns are to come out."""

    kinds: dict[str, Any]
    """The types that all parts share, before any becomes a factor or labels."""
    constants: dict[str, Any]
    """The values that its folders give."""
    factors: frozenset[str]


class ParquetFile:
    def __init__(self, part: Part) -> None:
        self.path: Place = part.path
        with naming_the_file(self.path):
            self._stamp = stamp(self.path)
            if not self.path.is_file():
                raise DataError(f"{self.path} is not a regular file.")
            with self._open() as file:
                self.schema = types.with_spark_durations(file.schema_arrow)
                self.n_rows = file.metadata.num_rows
                leaves = map(file.schema.column, range(len(file.schema)))
                self.int96 = {leaf.path for leaf in leaves if leaf.physical_type == "INT96"}
                groups = map(file.metadata.row_group, range(file.num_row_groups))
                self._group_rows = [group.num_rows for group in groups]
            # Here, damage to pandas's notes is reported as damage.
            self.noted = types.pandas_types(self.schema)
            index = (self.schema.pandas_metadata or {}).get("index_columns", [])
            self.index = _named_range(index, self.n_rows)
        unnamed = [name for name in index if str(name).startswith("__")]
        self.stored = [name for name in self.schema.names if name not in unnamed]
        self.folders = {k: v for k, v in part.folders.items() if k not in self.stored}

    def __getstate__(self) -> dict[str, Any]:
        """On another machine, only its size need be the same."""
        return self.__dict__ | {"_stamp": self._stamp[:1]}

    def statistics(self, name: str) -> list[Any]:
        """Of each row group. None for one that has none."""
        with naming_the_file(self.path), self._open() as file:
            places = [j for j in range(len(file.schema)) if file.schema.column(j).path == name]
            groups = map(file.metadata.row_group, range(file.num_row_groups))
            return [group.column(places[0]).statistics if places else None for group in groups]

    def is_blank(self, name: str) -> bool:
        counts = [own.null_count or 0 for own in self.statistics(name) if own is not None]
        return bool(sum(counts) == self.n_rows)

    def fits_nanoseconds(self, names: list[str], runs: list[range] | None = None) -> bool:
        """Whether its INT96 dates lie between 1678 and 2261. Beyond that, Arrow's wrap round."""
        if not (names := [name for name in names if name in self.int96]):
            return True
        groups = [group for run in runs for group in run] if runs else None
        with naming_the_file(self.path), self._open("us") as file:
            columns = (c for batch in file.iter_batches(1 << 16, groups, names) for c in batch)
            sizes = (pc.max(pc.abs(column.cast(pa.int64()))).as_py() or 0 for column in columns)
            return all(size < _MOST_MICROSECONDS for size in sizes)

    def runs(self, size: int) -> Iterator[range]:
        """Of row groups, with up to `size` rows in each run unless one group has more."""
        start, rows = 0, 0
        for group, own in enumerate(self._group_rows):
            if rows and rows + own > size:
                yield range(start, group)
                start, rows = group, 0
            rows += own
        if rows:
            yield range(start, len(self._group_rows))

    def first_row(self, run: range) -> int:
        return sum(self._group_rows[: run.start])

    def read(self, plan: Plan, size: int, runs: list[range] | None = None) -> Iterator[Any]:
        """Tables of up to `size` rows."""
        stored = [name for name in plan.kinds if name in self.schema.names]
        try:
            self.check_unchanged()
            unit = "ns" if self.fits_nanoseconds(stored, runs) else "us"
            with naming_the_file(self.path), self._open(unit) as file:
                # A reader holds on to what it has decoded, so each covers no more than it must.
                for run in runs or self.runs(size):
                    for batch in file.iter_batches(size, list(run), stored):
                        if isinstance(self.path, Path):
                            self.check_unchanged()
                        yield self._finished(plan, pa.Table.from_batches([batch]))
        except DataError:
            # A file that is rewritten looks damaged, which is not the cause.
            self.check_unchanged()
            raise

    def check_unchanged(self) -> None:
        with naming_the_file(self.path), suppress(OSError):
            if stamp(self.path)[: len(self._stamp)] == self._stamp:
                return
        raise DataError(f"{self.path} changed while it was being read. Run this again.")

    @contextmanager
    def _open(self, int96_unit: str = "ns") -> Iterator[Any]:
        with ExitStack() as stack:
            path = self.path
            source = path if isinstance(path, Path) else stack.enter_context(path.open("rb"))
            options = {"buffer_size": _BUFFER, "coerce_int96_timestamp_unit": int96_unit}
            yield stack.enter_context(pq.ParquetFile(source, pre_buffer=False, **options))

    def _finished(self, plan: Plan, table: Any) -> Any:
        columns, n = {}, table.num_rows
        for name, kind in plan.kinds.items():
            if name in plan.constants:
                column = pa.chunked_array([pa.repeat(plan.constants[name], n)])
            elif name in table.column_names:
                column = self._converted(name, table[name], kind)
            else:
                column = pa.chunked_array([pa.nulls(n, kind)])
            columns[name] = types.as_factor(column) if name in plan.factors else column
        return pa.table(columns)

    def _converted(self, name: str, column: Any, kind: Any) -> Any:
        if special := types.extension(self.schema.field(name)):
            return pa.chunked_array([types.as_labels(column, *special)])
        if types.uses_julian_calendar(self.schema, name in self.int96):
            column = types.from_julian_calendar(column)
        if pa.types.is_timestamp(kind) and pa.types.is_timestamp(column.type):
            kind = pa.timestamp(column.type.unit, kind.tz)
        if column.type == kind:
            return column
        if column.null_count == len(column):
            return pa.chunked_array([pa.nulls(len(column), kind)])
        try:
            return column.cast(kind)
        except pa.ArrowException as error:
            raise DataError(
                f"{name!r} is {column.type} in {self.path}, and does not fit the type {kind} that "
                f"other values need: {error}"
            ) from None


def _named_range(index: list[Any], n_rows: int) -> tuple[str, range] | None:
    """pandas stores no column for an index of evenly spaced numbers, even one with a name."""
    for note in index:
        if isinstance(note, dict) and note.get("name") is not None:
            counts = range(note["start"], note["stop"], note["step"])
            return (str(note["name"]), counts) if len(counts) == n_rows else None
    return None
