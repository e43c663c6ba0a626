"""CSV and its kin. Arrow reads a regular file, and any other is read line by line."""

import codecs
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from fastsurv._errors import DataError
from fastsurv._files import layout
from fastsurv._files.cells import Cells
from fastsurv._files.content import Content, check_room
from fastsurv._files.encoding import ascii_compatible, decode, tidy, warn_of_guess
from fastsurv._files.layout import Row
from fastsurv._files.records import find_separator, split_rows
from fastsurv._files.settings import Settings

MAX_LINE = 1 << 24
_HEAD = 1 << 17
_BATCH = 1 << 14
_SCAN = 1 << 18
_CODED = pa.dictionary(pa.int32(), pa.binary())
_BYTES_PER_CELL = 32
_OPTIONS = ("separator", "decimal", "thousands", "encoding", "header_row", "date_order", "missing")


class DelimitedFile:
    def __init__(self, content: Content, settings: Settings) -> None:
        settings.allow_only(_OPTIONS, "a text file")
        self._content = content = ascii_compatible(content, settings)
        self._start = 3 * (content.read(3) == codecs.BOM_UTF8)
        head = self._head((settings.header_row or 0) + 20)
        if 20 * len(re.findall("[\0-\x08]", head[:4096])) > len(head[:4096]) + 20:
            raise DataError(f"{content.name} is neither text nor in a format that can be read.")
        declared = re.match(r'"?sep=([^\w\r\n"])"?[\r\n]', head)
        self._separator = settings.separator or (declared[1] if declared else find_separator(head))
        self._settings = settings = settings._replace(separator=self._separator)

        count = (settings.header_row or 0) + layout.SAMPLE_ROWS
        raw: list[Row] = []
        room = 8 * len(head)
        for row in islice(self._rows(self._start, 1), bool(declared), count):
            raw.append(row)
            if (room := room - len(row[1])) < 0:
                break
        rows: list[Row] = [(number, [_text(cell) for cell in cells]) for number, cells in raw]
        place = layout.find_header(content.name, rows, settings)
        self._header_line, self._header = raw[place]
        self._sample = [list(cells) for _, cells in rows[place + 1 :]]
        self._first_line = rows[place + 1][0] if self._sample else None
        if self._has_row_names():
            self._header = ["", *self._header]
        self.names, self._places = layout.column_names([_text(cell) for cell in self._header])
        # Empty cells may end every row or the header alone, but a row unlike the rest is shifted.
        widths = Counter(len(cells) for cells in self._sample)
        usual, fewest = max(widths, key=widths.__getitem__, default=0), self._places[-1:]
        plain = len(self._header) in widths or [usual] <= fewest
        self._width = len(self._header) if plain else usual
        self._line_length = len(head) / max(head.count("\n"), head.count("\r"), 1)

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
        kinds = {j: cells.plain_kind(j) or _CODED for j in places}
        kinds |= {known[name]: pa.binary() for name in columns if name in self._settings.text}
        raw = self._read_regular(kinds) or self._read_by_line(places)
        return pa.table([cells.typed(name, raw.pop(0)) for name in columns], names=columns)

    def _has_row_names(self) -> bool:
        """R's write.table starts each row with its name in quotes, and gives those no heading."""
        sample = self._sample
        return (
            {len(cells) for cells in sample} == {len(self._header) + 1}
            and any(cells[-1] for cells in sample)
            and len({cells[0] for cells in sample}) == len(sample)
            and self._content.read(1, self._data_offset()) == b'"'
        )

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

    def _rows(self, offset: int, first: int) -> Iterator[Row]:
        return split_rows(self._content.name, self._lines(offset), self._separator, first)

    def _data_offset(self) -> int:
        assert self._first_line is not None
        return self._start + sum(map(len, islice(self._lines(self._start), self._first_line - 1)))

    def _read_regular(self, kinds: dict[int, Any]) -> list[Any] | None:
        """None if there is any sign that Arrow would not see the rows that a person does."""
        if self._first_line is None or self._separator == " " or self._has_footer():
            return None
        offset, marks = self._data_offset(), self._settings.missing_marks
        table = self._parse(offset, kinds, marks)
        if table is None and set(kinds.values()) != {_CODED}:
            # A later cell is not written as the first ones are.
            table = self._parse(offset, dict.fromkeys(kinds, pa.binary()), marks)
        if table is None:
            return None
        quoted = any(b'"' in chunk for chunk in self._content.chunks(offset, _SCAN))
        if quoted and table.num_rows != self._count_lines(offset):
            return None
        if beyond := dict.fromkeys(range(len(self._header), self._width), _CODED):
            extra = self._parse(offset, beyond, ("",))
            if extra is None or any(column.null_count < len(column) for column in extra.columns):
                return None
        if _blank_rows(table) is not None:
            whole = self._parse(offset, dict.fromkeys(range(self._width), pa.binary()), ("",))
            if whole is None:
                return None
            if (blank := _blank_rows(whole)) is not None:
                table = table.filter(pc.invert(blank))
        return [table[str(j)] for j in kinds]

    def _parse(self, offset: int, kinds: dict[int, Any], marks: tuple[str, ...]) -> Any:
        """The columns at these places as these types, or None if Arrow cannot."""
        check_room(self._content.name, 2 * self._content.size * len(kinds) / self._width)
        types = {str(j): kind for j, kind in kinds.items()}
        block = max(1 << 20, 64 * int(self._line_length))
        try:
            # Not closed here, as Arrow's threads may still be reading ahead after an error.
            return csv.read_csv(
                self._content.open(offset),
                csv.ReadOptions(column_names=list(map(str, range(self._width))), block_size=block),
                csv.ParseOptions(delimiter=self._separator),
                csv.ConvertOptions(
                    include_columns=list(types),
                    column_types=types,
                    null_values=list(marks),
                    strings_can_be_null=True,
                ),
            )
        except pa.ArrowInvalid:
            return None

    def _count_lines(self, offset: int) -> int | None:
        """Those that are not empty. None if a space comes before an opening quotation mark."""
        count, before = 0, b"\n"
        padded = re.compile(rb'[\n\r%b] +"' % re.escape(self._sign))
        for chunk in self._content.chunks(offset, _SCAN):
            chunk = before + chunk
            codes = np.frombuffer(chunk, np.uint8)[len(before) - 1 :]
            spaced = b" " in chunk and ((codes[:-1] == 32) & (codes[1:] == 34)).any()
            if spaced and padded.search(chunk):
                return None
            ends = (codes == 10) | (codes == 13) if b"\r" in chunk else codes == 10
            count += int(np.count_nonzero(ends[:-1] > ends[1:]))
            before = chunk[-256:]
        return count

    @property
    def _sign(self) -> bytes:
        return self._separator.encode("latin-1")

    def _has_footer(self) -> bool:
        size = max(_HEAD, 4 * int(self._line_length))
        tail = self._content.read(size, max(self._content.size - size, 0))
        last = tail.rstrip(b" \t\r\n\0\x1a" + self._sign).splitlines()[-1:] or [b""]
        cells = [cell.strip('"') for cell in last[0].decode("latin-1").split(self._separator)]
        return layout.is_footer(cells, self._width)

    def _read_by_line(self, places: list[int]) -> list[Any]:
        chunks: list[list[Any]] = [[] for _ in places]
        if self._first_line is not None:
            rows = self._rows(self._data_offset(), self._first_line)
            rows = layout.without_footer(self._content.name, rows, self._width)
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
                f"{self._separator!r}; {settings.name('header_row')} and "
                f"{settings.name('separator')} change that."
                + " If the rows start with R's row names, add a heading for them."
                * (line == self._first_line and len(cells) == expected + 1)
            )
        return cells


def _text(cell: str) -> str:
    if cell.isascii():
        return cell.strip().strip("\x1a")
    return tidy(decode(cell.encode("latin-1"))[0])


def _blank_rows(table: Any) -> Any:
    """A mask of the rows that have nothing but spaces, or None if there are none."""
    blank = None
    for column in sorted(table.columns, key=lambda column: column.type == _CODED):
        column = column.cast(pa.binary()) if column.type == _CODED else column
        if column.type != pa.binary():
            own = column.is_null()
        # Nothing that can be seen sorts before "!", and this is far quicker than a pattern.
        elif pc.any(own := pc.less(column, pa.scalar(b"!")).fill_null(True)).as_py():
            own = pc.match_substring_regex(column, r"^[ \t\r\n\x00\x1a]*$").fill_null(True)
        blank = own if blank is None else pc.and_(blank, own)
        if not pc.any(blank).as_py():
            return None
    return blank
