"""Read the needed columns of a CSV or Parquet file."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import pyarrow as pa

from fastsurv._errors import DataError
from fastsurv._input.parquet import ParquetFiles, is_parquet, naming_the_file
from fastsurv._input.tables import check_names

_MISSING = ["", ".", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null"]

ChooseColumns = Callable[[list[str]], list[str]]
"""Given the names in a file, returns those to read."""


class _CsvFile:
    def __init__(self, path: Path) -> None:
        self._path, self.names = path, list[str]()
        with suppress(StopIteration):
            read_table(path, self._note_names)

    def _note_names(self, names: list[str]) -> list[str]:
        self.names = names
        raise StopIteration

    def read(self, columns: list[str]) -> Any:
        return read_table(self._path, lambda names: columns)


def open_table(path: Any) -> Any:
    """An object with the file's column `names`, which can `read` some of them as an Arrow table."""
    return ParquetFiles(path) if is_parquet(path) else _CsvFile(Path(path))


def read_table(path: Path, choose: ChooseColumns) -> Any:
    """An Arrow table, with its columns in the file's order."""

    def chosen(names: list[str]) -> list[str]:
        if len(names) == 1 and any(separator in names[0] for separator in ";\t|"):
            raise DataError(f"The columns of {path} are not separated by commas.")
        wanted = choose(names)
        check_names(wanted, names)
        return sorted(set(wanted), key=names.index)

    if is_parquet(path):
        files = ParquetFiles(path)
        return files.read(chosen(files.names))
    with naming_the_file(path):
        if path.exists() and not path.is_file():
            raise DataError(f"{path} is not a regular file.")
        with path.open("rb") as file:
            start = file.read(4)
        if start[:2] in (b"\xff\xfe", b"\xfe\xff", b"PK") and not start.isalnum():
            raise DataError(f"{path} is neither Parquet nor CSV in UTF-8. Save it as one of those.")
        try:
            return _read_csv(path, chosen)
        except UnicodeDecodeError:
            raise DataError(f"{path} cannot be read: its header is not UTF-8 text.") from None


def _read_csv(path: Path, chosen: ChooseColumns) -> Any:
    from pyarrow import csv

    parsing = csv.ParseOptions(newlines_in_values=True)
    with csv.open_csv(path, parse_options=parsing) as reader:
        header = reader.schema.names
    names = [name.strip() for name in header]
    wanted = chosen(names)
    converting = csv.ConvertOptions(
        include_columns=[header[names.index(name)] for name in wanted],
        null_values=_MISSING,
        strings_can_be_null=True,
    )
    table = csv.read_csv(path, parse_options=parsing, convert_options=converting)
    return pa.table([_trimmed(column) for column in table.columns], names=wanted)


def _trimmed(column: Any) -> Any:
    """Text without the spaces round it, read again as numbers if that is all that it was."""
    import pyarrow.compute as pc

    if not pa.types.is_string(column.type):
        return column
    text = pc.utf8_trim_whitespace(pc.replace_substring(column, "\N{NO-BREAK SPACE}", " "))
    text = pc.if_else(pc.is_in(text, pa.array(_MISSING)), None, text)
    for kind in (pa.int64(), pa.float64(), pa.date32()):
        try:
            return text.cast(kind)
        except pa.ArrowInvalid:
            continue
    return text
