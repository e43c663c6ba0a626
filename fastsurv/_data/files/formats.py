"""Open a file of any format, known by how it starts, and read the needed columns."""

import json
from typing import TYPE_CHECKING, Any

import pyarrow as pa
import pyarrow.compute as pc

from fastsurv._base.errors import DataError, OptionError
from fastsurv._base.options import as_path
from fastsurv._base.threads import apply_default_threads
from fastsurv._data.conventions import CODES_KEY, WHOLE_LIMIT, check_names
from fastsurv._data.files.content import Content, open_content
from fastsurv._data.files.parquet.dataset import ParquetFiles, is_parquet
from fastsurv._data.files.parquet.types import PERIOD_KEY
from fastsurv._data.files.places import Place, locate, naming_the_file
from fastsurv._data.files.settings import Settings, current_settings, reading_with

if TYPE_CHECKING:
    import pandas as pd

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


class TableFile:
    """A file's column `names`, some of which it can `read` as an Arrow table."""

    def __init__(self, path: Any) -> None:
        apply_default_threads()
        self._path = locate(path)
        with naming_the_file(self._path):
            self._reader = _open(self._path, current_settings())
        self.names: list[str] = self._reader.names
        self.parquet = self._reader if isinstance(self._reader, ParquetFiles) else None
        """The files, if they can also be read in blocks."""
        self.index: tuple[str, range] | None = getattr(self._reader, "index", None)
        if not self.names:
            raise DataError(f"{self._path} has no named columns.")

    def read(self, columns: list[str]) -> Any:
        check_names(columns, self.names)
        with naming_the_file(self._path):
            return self._reader.read(columns)


def read_as_pandas(path: Any, wanted: list[str] | None, settings: Settings) -> "pd.DataFrame":
    """With the long integers, periods, index and value labels that Arrow alone would lose."""
    import pandas as pd

    as_path("path", path)
    file = locate(path)
    with reading_with(settings):
        opened = TableFile(file)
        wanted = wanted or opened.names
        check_names(wanted, opened.names)
        table = opened.read(list(filter(set(wanted).__contains__, opened.names)))
    with naming_the_file(file):
        table = table.select(wanted)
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


def require_parquet(path: Any) -> ParquetFiles:
    """For a memory limit. Any other kind of file is refused before it is read."""
    if is_parquet(place := locate(path)):
        current_settings().allow_only((), "Parquet")
    elif place.is_file() or str(place) == "-":
        raise OptionError(f"Only Parquet is read under a memory_limit. Convert {place} to it.")
    return ParquetFiles(place)


def _open(path: Place, settings: Settings) -> Any:
    if is_parquet(path):
        settings.allow_only((), "Parquet")
        return ParquetFiles(path)
    from fastsurv._data.files.statistical import StatisticalFile, statistical_format
    from fastsurv._data.files.text.delimited import DelimitedFile

    content = open_content(path)
    start = content.read(64)
    if start.startswith(b"PAR1"):
        settings.allow_only((), "Parquet")
        return _HeldParquet(content)
    if start.startswith(_WORKBOOKS):
        from fastsurv._data.files.excel import Workbook

        return Workbook(content, settings)
    if form := statistical_format(start):
        return StatisticalFile(content, settings, form)
    return DelimitedFile(content, settings)


class _HeldParquet:
    """Parquet that was piped in or unpacked."""

    def __init__(self, content: Content) -> None:
        self._content = content
        with content.on_disk() as path:
            self.names = ParquetFiles(path).names

    def read(self, columns: list[str]) -> Any:
        with self._content.on_disk() as path:
            return ParquetFiles(path).read(columns)
