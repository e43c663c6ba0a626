"""CSV and its kin. Arrow reads a regular file, and any other is read line by line."""

import codecs
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import pyarrow as pa

from fastsurv._base.errors import DataError
from fastsurv._data.files.content import Content, check_room
from fastsurv._data.files.settings import Settings
from fastsurv._data.files.text import layout
from fastsurv._data.files.text.cells import Cells
from fastsurv._data.files.text.encoding import ascii_compatible, decode, tidy, warn_of_guess
from fastsurv._data.files.text.layout import Row
from fastsurv._data.files.text.numbers import is_number
from fastsurv._data.files.text.records import Dialect, Quoted, split_rows
from fastsurv._data.files.text.regular import CODED, RegularRows
from fastsurv._data.files.text.row_names import has_row_names
from fastsurv._data.files.text.separator import find_separator, warn_of_one_column

MAX_LINE = 1 << 24
_HEAD = 1 << 17
_BATCH = 1 << 14
_BYTES_PER_CELL = 32
_OPTIONS = ("separator", "decimal", "thousands", "encoding", "header_row", "date_order", "missing")


class DelimitedFile:
    _header: Sequence[str]
    _sample: list[list[str]]
    _width: int

    def __init__(self, content: Content, settings: Settings) -> None:
        settings.allow_only(_OPTIONS, "a text file")
        self._content = content = ascii_compatible(content, settings)
        self._start = 3 * (content.read(3) == codecs.BOM_UTF8)
        head = self._head((settings.header_row or 0) + 20)
        if 20 * len(re.findall("[\0-\x08]", head[:4096])) > len(head[:4096]) + 20:
            raise DataError(f"{content.name} is neither text nor in a format that can be read.")
        declared = re.match(r'"?sep=([^\w\r\n"])"?[\r\n]', head)
        separator = settings.separator or (declared[1] if declared else find_separator(head))
        self._settings = settings._replace(separator=separator)
        self._line_length = len(head) / max(head.count("\n"), head.count("\r"), 1)
        self._room, self._declared = 8 * len(head), bool(declared)

        aligned = separator == " " and not self._is_singly_spaced()
        self._lay_out(Dialect(separator, aligned))
        if self._width == len(self._header) + 1 and self._has_row_names():
            self._header = ["", *self._header]
        elif separator == " " and self._width > len(self._header):
            self._lay_out(Dialect(separator, aligned=True))
        self.names, self._places = layout.column_names([_text(cell) for cell in self._header])
        if len(self._header) == self._width == 1:
            firsts = [cells[0] for cells in self._sample]
            warn_of_one_column(content.name, _text(self._header[0]), firsts, settings)
        self._settings = layout.with_own_marks(self._settings, self.names)

    def read(self, columns: list[str]) -> Any:
        content = self._content
        known = dict(zip(self.names, self._places, strict=True))
        places = [known[name] for name in columns]
        check_room(content.name, content.size / self._line_length * len(places) * _BYTES_PER_CELL)
        for name, j in zip(columns, places, strict=True):
            if decode(self._header[j].encode("latin-1"))[1]:
                warn_of_guess(content.name, name, self._settings)
                break
        cells = Cells(content.name, self._settings, self._sample)
        as_text = self._quoted_as_text(places)
        kinds = {j: CODED if j in as_text else cells.plain_kind(j) or CODED for j in places}
        kinds |= {known[name]: pa.binary() for name in columns if name in self._settings.text}
        raw = self._read_regular(kinds) or self._read_by_line(places)
        typed = [cells.typed(name, raw.pop(0), known[name] in as_text) for name in columns]
        return pa.table(typed, names=columns)

    def _lay_out(self, dialect: Dialect) -> None:
        """Find the header, the first rows and their usual width."""
        raw = self._first_rows(dialect, self._content.name)
        rows: list[Row] = [(number, [_text(cell) for cell in cells]) for number, cells in raw]
        place, first = layout.find_header(self._content.name, rows, self._settings)
        self._header_line, self._header = raw[place]
        self._raw_sample = [cells for _, cells in raw[first:]]
        self._sample = [list(cells) for _, cells in rows[first:]]
        self._first_line = rows[first][0] if self._sample else None
        widths = Counter(len(cells) for cells in self._sample)
        usual = max(widths, key=widths.__getitem__, default=0)
        if dialect.separator == " " and self._header[0] == "#" and usual < len(self._header):
            self._header = self._header[1:]  # As NumPy's savetxt writes it.
        # Empty cells may end every row or the header alone, but a row unlike the rest is shifted.
        is_short = usual < _filled_width(self._header)
        is_plain = is_short or widths[len(self._header)] > 0
        self._width = len(self._header) if is_plain else usual
        self._dialect = dialect._replace(width=self._width)

    def _first_rows(self, dialect: Dialect, file: str | None) -> list[Row]:
        rows = split_rows(file, self._lines(self._start), dialect)
        rows = islice(rows, self._declared, None)
        if self._settings.header_row is None:
            rows = layout.without_long_preamble(rows)
        taken, room = list[Row](), self._room
        for row in islice(rows, (self._settings.header_row or 0) + layout.SAMPLE_ROWS):
            taken.append(row)
            if (room := room - len(row[1])) < 0:
                break
        return taken

    def _is_singly_spaced(self) -> bool:
        """Whether one space parts the cells, so that two have an empty cell between them."""
        rows = [cells for _, cells in self._first_rows(Dialect(" "), None)]
        width = len(rows[-1]) if rows else 0
        start = next((k for k, cells in enumerate(rows) if len(cells) in (width - 1, width)), 0)
        if len(rows) < 2 * start + 2:
            return False
        header, *data = rows[start:]
        return (
            all(header[1:-1])
            and all(len(cells) == width for cells in data)
            and any(cells[0] for cells in data)
            and not any("\t" in c for cells in rows for c in cells if not isinstance(c, Quoted))
        )

    def _has_row_names(self) -> bool:
        rows = [cells for cells in self._raw_sample if len(cells) == self._width]
        # With spaces, any column that is empty may be no more than a wider gap.
        last = _filled_width(self._header)
        spare = range(1 if self._dialect.separator == " " else last, last + 1)
        empty = [j for j in spare if all(layout.is_blank(cells[j]) for cells in rows)]

        def is_filled(j: int) -> bool:
            if self._regular().are_empty(range(j, j + 1)):
                return False
            every = (cells for _, cells in self._data_rows() if len(cells) == self._width)
            return not all(layout.is_blank(cells[j]) for cells in every)

        name, separator = self._content.name, self._dialect.separator
        return has_row_names(
            name, separator, self._header, rows, lambda: all(map(is_filled, empty))
        )

    def _quoted_as_text(self, places: list[int]) -> set[int]:
        """Where quotation marks tell text from numbers, as in R, the columns that have them."""
        rows = [cells for cells in self._raw_sample if len(cells) == self._width]
        sign, marks = self._dialect.separator, self._settings.missing_marks

        def is_text(cell: str) -> bool:
            return type(cell) is Quoted and sign not in cell and cell not in marks

        quoted = {j for j in places if any(is_text(cells[j]) for cells in rows)}
        bare = (cell for cells in rows for cell in cells if type(cell) is not Quoted)
        return quoted if quoted and any(is_number(cell.strip()) for cell in bare) else set()

    def _head(self, n_lines: int) -> str:
        """Enough of the start to show the layout, even of a file with very many columns."""
        size = _HEAD
        while True:
            head = self._content.read(size, self._start)
            if len(head) < size or size >= MAX_LINE:
                return head.decode("latin-1")
            if max(head.count(b"\n"), head.count(b"\r")) >= n_lines:
                return head.decode("latin-1")
            size *= 4

    def _lines(self, offset: int) -> Iterator[str]:
        with io.TextIOWrapper(self._content.open(offset), "latin-1", newline="") as file:
            while line := file.readline(MAX_LINE):
                if len(line) == MAX_LINE:
                    raise DataError(f"{self._content.name} has a line of over {MAX_LINE:,} bytes.")
                yield line

    def _data_rows(self) -> Iterator[Row]:
        assert self._first_line is not None
        lines = self._lines(self._data_offset())
        return split_rows(self._content.name, lines, self._dialect, self._first_line)

    def _data_offset(self) -> int:
        assert self._first_line is not None
        return self._start + sum(map(len, islice(self._lines(self._start), self._first_line - 1)))

    def _regular(self) -> RegularRows:
        offset, separator = self._data_offset(), self._dialect.separator
        return RegularRows(self._content, offset, separator, self._width, self._line_length)

    def _read_regular(self, kinds: dict[int, Any]) -> list[Any] | None:
        if self._first_line is None or self._dialect.aligned or self._has_footer():
            return None
        rows, beyond = self._regular(), range(len(self._header), self._width)
        if beyond and not rows.are_empty(beyond):
            return None
        return rows.read(kinds, self._settings.missing_marks)

    def _has_footer(self) -> bool:
        size = max(_HEAD, 4 * int(self._line_length))
        tail = self._content.read(size, max(self._content.size - size, 0))
        sign = self._dialect.separator
        last = tail.rstrip(b" \t\r\n\0\x1a" + sign.encode()).splitlines()[-1:] or [b""]
        cells = [cell.strip('"') for cell in last[0].decode("latin-1").split(sign)]
        return layout.is_footer(cells, self._width)

    def _read_by_line(self, places: list[int]) -> list[Any]:
        chunks: list[list[Any]] = [[] for _ in places]
        if self._first_line is not None:
            rows = layout.without_footer(self._content.name, self._data_rows(), self._width)
            checked = ([cells[j] for j in places] for cells in map(self._check_row, rows))
            while batch := list(islice(checked, _BATCH)):
                for own, cells in zip(chunks, zip(*batch, strict=True), strict=True):
                    own.append(pa.array([cell.encode("latin-1") for cell in cells], pa.binary()))
        return [pa.chunked_array(own, pa.binary()) for own in chunks]

    def _check_row(self, row: Row) -> Any:
        line, cells = row
        if len(cells) != self._width or not all(map(layout.is_blank, cells[len(self._header) :])):
            settings = self._settings
            expected = len(self._header) if len(cells) == self._width else self._width
            raise DataError(
                f"Line {line} of {self._content.name} has {len(cells)} cells, but {expected} are "
                f"expected. The header was taken to be line {self._header_line}, and the separator "
                f"{settings.separator!r}; {settings.name('header_row')} and "
                f"{settings.name('separator')} change that."
                + " If the rows start with R's row names, add a heading for them."
                * (line == self._first_line and len(cells) == expected + 1)
            )
        return cells


def _text(cell: str) -> str:
    if cell.isascii():
        return cell.strip().strip("\x1a")
    return tidy(decode(cell.encode("latin-1"))[0])


def _filled_width(cells: Sequence[str]) -> int:
    return max((j + 1 for j, cell in enumerate(cells) if _text(cell)), default=0)
