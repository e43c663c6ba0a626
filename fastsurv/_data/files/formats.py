"""Open a file of any format, known by how it starts, and read the needed columns."""

from collections.abc import Callable
from typing import Any

from fastsurv._base.errors import DataError, OptionError
from fastsurv._base.threads import apply_default_threads
from fastsurv._data.conventions import check_names
from fastsurv._data.files.content import Content, open_content
from fastsurv._data.files.parquet.dataset import ParquetFiles, is_parquet
from fastsurv._data.files.places import Place, locate, naming_the_file
from fastsurv._data.files.settings import Settings, current_settings

ChooseColumns = Callable[[list[str]], list[str]]
"""Given the names in a file, returns those to read."""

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

    def read_in_order(self, wanted: list[str]) -> Any:
        """With the columns in the file's order."""
        check_names(wanted, self.names)
        return self.read(list(filter(set(wanted).__contains__, self.names)))


def read_columns(path: Any, choose: ChooseColumns) -> Any:
    """An Arrow table."""
    file = TableFile(path)
    return file.read_in_order(choose(file.names))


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
