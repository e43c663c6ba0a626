"""Excel workbooks: .xlsx by openpyxl and .xls by xlrd. Formulas and macros are never run."""

import datetime as dt
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from fastsurv._base.errors import (
    DataError,
    DataWarning,
    FastsurvError,
    FastsurvWarning,
    OptionError,
    shown,
    suggestion,
    warn,
)
from fastsurv._data.conventions import WHOLE_LIMIT
from fastsurv._data.files.content import Content, check_unpacked, require
from fastsurv._data.files.settings import Settings
from fastsurv._data.files.text import layout
from fastsurv._data.files.text.cells import TEXT, Cells, decoded_numbers
from fastsurv._data.files.text.dates import needs_order
from fastsurv._data.files.text.doubts import Doubts
from fastsurv._data.files.text.encoding import tidy
from fastsurv._data.files.text.layout import Row

MAX_CELLS = 50_000_000
_MAX_ROWS = 1 << 20
_OPTIONS = ("sheet", "decimal", "thousands", "header_row", "date_order", "missing")
_KINDS = {
    bool: pa.bool_(),
    int: pa.float64(),
    float: pa.float64(),
    dt.datetime: pa.timestamp("us"),
    dt.timedelta: pa.duration("us"),
}

Sheets = dict[str, tuple[bool, Callable[[], Iterable[Sequence[Any]]]]]
"""By name: whether it is visible, and what gives its rows."""


class Workbook:
    def __init__(self, content: Content, settings: Settings) -> None:
        settings.allow_only(_OPTIONS, "an Excel file")
        self._name, self._settings = content.name, settings
        check_unpacked(content.name, content.size, None)
        stored = content.read(content.size)
        with _reading(content.name):
            sheets = _xlsx(content.name, stored) if stored[:2] == b"PK" else _xls(stored)
            sheet, others = self._choose(sheets)
            self._rows = sheets[sheet][1]
            count = (settings.header_row or 0) + layout.SAMPLE_ROWS
            head = list(islice(self._filled(self._rows()), count))
        if others:
            warn(
                f"{content.name} has tables on several sheets, and {sheet!r} was read. To "
                f"choose, give {settings.advice('sheet', *[sheet, *others][:6])}.",
                DataWarning,
            )
        texts: list[Row] = [(number, [_text(cell) for cell in cells]) for number, cells in head]
        place, first = layout.find_header(content.name, texts, settings)
        self.names, self._places = layout.column_names(texts[place][1])
        self._skipped = first
        self._has_numbers = any(type(c) in (int, float) for _, row in head[first:] for c in row)
        # A stored number shows nothing of how the text cells are written.
        self._sample = [
            [tidy(cell) if isinstance(cell, str) else "" for cell in cells]
            for _, cells in head[first:]
        ]

    def read(self, columns: list[str]) -> Any:
        known = dict(zip(self.names, self._places, strict=True))
        cells: dict[int, list[Any]] = {known[name]: [] for name in columns}
        with _reading(self._name):
            rows = islice(self._filled(self._rows()), self._skipped, None)
            for _, row in layout.without_footer(self._name, rows, len(self.names)):
                for j, own in cells.items():
                    own.append(row[j] if j < len(row) else None)
        return pa.table([self._typed(name, cells[known[name]]) for name in columns], names=columns)

    def _choose(self, sheets: Sheets) -> tuple[str, list[str]]:
        """The sheet to read, and any others that might have been meant."""
        if (name := self._settings.sheet) is not None:
            if name not in sheets:
                hint = suggestion(name, sheets, "sheets")
                raise OptionError(f"{self._name} has no sheet {name!r}. {hint}")
            return name, []
        starts = {
            name: [cells for _, cells in islice(self._filled(rows()), 50)]
            for name, (visible, rows) in sheets.items()
            if visible
        }
        filled = [name for name, start in starts.items() if start]
        if not filled:
            raise DataError(f"{self._name} is empty.")
        # A sheet of notes has no row with two cells.
        tables = [
            name
            for name in filled
            if any(sum(not layout.is_blank(cell) for cell in cells) > 1 for cells in starts[name])
        ] or filled
        return tables[0], tables[1:]

    def _filled(self, rows: Iterable[Sequence[Any]]) -> Iterator[Row]:
        count = 0
        for number, cells in enumerate(rows, 1):
            if (count := count + len(cells)) > MAX_CELLS or number > _MAX_ROWS:
                raise DataError(
                    f"A sheet of {self._name} spans over {MAX_CELLS:,} cells or {_MAX_ROWS:,} "
                    "rows. Save its table as CSV."
                )
            if cells.count(None) < len(cells) and not all(map(layout.is_blank, cells)):
                yield number, cells

    def _typed(self, name: str, cells: list[Any]) -> Any:
        """Stored values are taken as they are, and text is read as in CSV."""
        reader = Cells(self._name, self._settings, self._sample)
        stored = [None if isinstance(cell, str) else cell for cell in cells]
        words = [cell if isinstance(cell, str) else None for cell in cells]
        kinds = {_KINDS.get(type(cell)) for cell in stored if cell is not None}
        if not kinds:
            return reader.typed(name, pa.array(words, TEXT), self._has_numbers)
        if kinds == {pa.timestamp("us")} and self._has_half_read_dates(name, cells):
            return reader.tidied(_texts(cells))
        if kinds == {pa.float64()} and any(map(_is_identifier, cells)):
            return reader.typed(name, _texts(cells))
        written = reader.typed(name, pa.array(words, TEXT))
        if written.null_count < len(written):
            kinds.add(pa.float64() if pa.types.is_integer(written.type) else written.type)
        if len(kinds) > 1 or None in kinds:
            return reader.typed(name, _texts(cells))
        (kind,) = kinds
        if kind == pa.float64():
            stored = [None if cell is None else float(cell) for cell in stored]
        values = pa.array(stored, kind)
        if written.null_count < len(written):
            values = pc.coalesce(values, written.cast(kind, safe=False))
        if kind == pa.float64() and pc.all(pc.equal(pc.round(values), values)).as_py():
            values = (
                values.cast(pa.int64()) if pc.max(pc.abs(values)).as_py() < WHOLE_LIMIT else values
            )
        return decoded_numbers(values, self._settings)

    def _has_half_read_dates(self, name: str, cells: list[Any]) -> bool:
        """Given dates in a foreign order, Excel swaps those that it can and leaves the rest."""
        rows = [k for k, c in enumerate(cells) if isinstance(c, str) and needs_order(tidy(c))]
        if self._settings.date_order or not rows:
            return False
        doubts = Doubts(name, pa.array(range(len(cells))))
        doubts.report(
            rows,
            f"{name!r} mixes dates with text, such as {shown(cells[rows[0]])} in "
            f"{doubts.where(rows[0])}, so Excel may have swapped day and month in the others. If "
            f"they are right, give {self._settings.advice('date_order', 'dmy', 'mdy')} for the "
            "text.",
        )
        return True


def _is_identifier(cell: Any) -> bool:
    """Whether a float could change it: Excel keeps 007 and longer numbers than its own as text."""
    if isinstance(cell, str):
        return re.fullmatch(r"0[0-9]+|-?[0-9]{16,}", cell.strip()) is not None
    return type(cell) is int and abs(cell) >= WHOLE_LIMIT


def _is_duration(number_format: str) -> bool:
    """Whether it shows hours, minutes or seconds, but no date."""
    shown_parts = re.sub(r'(?i)"[^"]*"|\\.|\[(?![hms]+\])[^\]]*\]|am/pm', "", number_format)
    return re.fullmatch(r"(?i)(?=.*[hs\[])[][hms0:.,; @-]+", shown_parts) is not None


def _texts(cells: list[Any]) -> Any:
    return pa.array([_text(cell) for cell in cells], TEXT)


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return "" if cell is None else tidy(str(cell))


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # About styles and extensions.
            yield
    except (FastsurvError, FastsurvWarning):
        raise
    except Exception as error:  # On a damaged file, these libraries raise errors of any class.
        raise DataError(
            f"{name} cannot be read as an .xlsx or .xls workbook. It may be damaged, locked with a "
            f"password or in another format: {shown(str(error) or type(error).__name__)}."
        ) from None


def _xlsx(name: str, stored: bytes) -> Sheets:
    with zipfile.ZipFile(io.BytesIO(stored)) as archive:
        check_unpacked(name, sum(part.file_size for part in archive.infolist()), len(stored))
        if "[Content_Types].xml" not in archive.namelist():
            raise DataError(f"{name} is a zip archive but not .xlsx. Unpack it, or save it as CSV.")
    book = require("openpyxl", "Excel", "excel").load_workbook(
        io.BytesIO(stored), read_only=True, data_only=True, keep_links=False
    )
    # openpyxl takes only [h]:mm for a duration, and makes 30 hours in h:mm a day in 1900.
    numbers = require("openpyxl.styles.numbers", "Excel", "excel")
    own = enumerate(book._number_formats, numbers.BUILTIN_FORMATS_MAX_SIZE)
    formats = numbers.BUILTIN_FORMATS | dict(own)
    book._timedelta_formats = {
        place
        for place, style in enumerate(book._cell_styles)
        if _is_duration(formats.get(style.numFmtId, ""))
    }
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # Some programs declare too few rows.
    return {
        sheet.title: (sheet.sheet_state == "visible", partial(sheet.iter_rows, values_only=True))
        for sheet in book.worksheets
    }


def _xls(stored: bytes) -> Sheets:
    xlrd = require("xlrd", "Excel", "excel")
    book = xlrd.open_workbook(
        file_contents=stored, logfile=io.StringIO(), ragged_rows=True, formatting_info=True
    )
    timed = {key for key, own in book.format_map.items() if _is_duration(own.format_str or "")}

    def value(cell: Any) -> Any:
        if cell.ctype in (xlrd.XL_CELL_DATE, xlrd.XL_CELL_NUMBER):
            with suppress(OverflowError):
                if book.xf_list[cell.xf_index].format_key in timed:
                    return dt.timedelta(milliseconds=round(cell.value * 86_400_000))
                if cell.ctype == xlrd.XL_CELL_DATE:
                    return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def rows(sheet: Any) -> Iterator[list[Any]]:
        return ([value(cell) for cell in row] for row in sheet.get_rows())

    return {sheet.name: (not sheet.visibility, partial(rows, sheet)) for sheet in book.sheets()}
