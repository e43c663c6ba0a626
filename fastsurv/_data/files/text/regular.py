"""The quick way to read text: by Arrow, if it would see the same rows and cells as a person."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from fastsurv._data.files.content import Content, check_room
from fastsurv._data.files.text.numbers import may_be_rounded

CODED = pa.dictionary(pa.int32(), pa.binary())
_SCAN = 1 << 18
_OVERLAP = 256


class RegularRows:
    """Those from `offset` on, of `width` cells. A method gives None if they are not regular."""

    def __init__(
        self, content: Content, offset: int, separator: str, width: int, line_length: float
    ) -> None:
        self._content, self._offset, self._separator = content, offset, separator
        self._width, self._block = width, max(1 << 20, 64 * int(line_length))

    def read(self, kinds: dict[int, Any], marks: tuple[str, ...]) -> list[Any] | None:
        """The columns at these places, as these types or else as bytes."""
        if pa.int64() in kinds.values() and self._has_leading_zero():
            kinds = {j: pa.binary() if kind == pa.int64() else kind for j, kind in kinds.items()}
        table = self._parse(kinds, marks)
        is_exact = table is not None and not any(map(may_be_rounded, table.columns))
        if not is_exact and set(kinds.values()) != {CODED}:
            # A later cell is not written as the first ones are.
            table = self._parse(dict.fromkeys(kinds, pa.binary()), marks)
        if table is None:
            return None
        quoted = any(b'"' in chunk for chunk in self._content.chunks(self._offset, _SCAN))
        if quoted and table.num_rows != self._count_lines():
            return None
        if _blank_rows(table) is not None:
            whole = self._parse(dict.fromkeys(range(self._width), pa.binary()), ("",))
            if whole is None:
                return None
            if (blank := _blank_rows(whole)) is not None:
                table = table.filter(pc.invert(blank))
        return [table[str(j)] for j in kinds]

    def are_empty(self, places: range) -> bool:
        """False also if it cannot be told."""
        table = self._parse(dict.fromkeys(places, CODED), ("",))
        return table is not None and all(c.null_count == len(c) for c in table.columns)

    def _parse(self, kinds: dict[int, Any], marks: tuple[str, ...]) -> Any:
        check_room(self._content.name, 2 * self._content.size * len(kinds) / self._width)
        types, names = {str(j): kind for j, kind in kinds.items()}, map(str, range(self._width))
        try:
            # Not closed here, as Arrow's threads may still be reading ahead after an error.
            return csv.read_csv(
                self._content.open(self._offset),
                csv.ReadOptions(column_names=list(names), block_size=self._block),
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

    def _chunks(self) -> Iterator[tuple[bytes, int]]:
        """Each starts with the end of the last, whose length is given."""
        before = b"\n\n"
        for chunk in self._content.chunks(self._offset, _SCAN):
            yield (chunk := before + chunk), len(before)
            before = chunk[-_OVERLAP:]

    def _has_leading_zero(self) -> bool:
        """Arrow would read both 007 and 0x7 as 7."""
        for chunk, _ in self._chunks():
            codes = np.frombuffer(chunk, np.uint8)
            before, after = codes[:-2], codes[2:]
            zeros = (codes[1:-1] == 48) & ((before <= 34) | (before == ord(self._separator)))
            zeros &= (after - 48 < 10) | (after | 32 == 120)
            if self._separator != " " and zeros.any():
                # Not the hour in 2020-01-01 05:00.
                zeros[1:] &= (before[1:] != 32) | (before[:-1] - 48 >= 10)
            if zeros[1:].any():
                return True
        return False

    def _count_lines(self) -> int | None:
        """Those that are not empty. None if a quotation mark is not where CSV has them."""
        sign, count = self._separator.encode("latin-1"), 0
        padded = re.compile(rb'[\n\r%b] +"' % re.escape(sign))
        for chunk, old in self._chunks():
            codes = np.frombuffer(chunk, np.uint8)[old - 2 :]
            quotes = codes == 34
            ends = (codes == 10) | (codes == 13) if b"\r" in chunk else codes == 10
            edges = quotes | ends | (codes == sign[0])
            if (quotes[1:-1] > (edges[:-2] | edges[2:])).any():
                return None
            if b"\\" in chunk and b'\\"' in chunk:
                return None
            spaced = sign != b" " and b" " in chunk and ((codes[:-1] == 32) & quotes[1:]).any()
            if spaced and padded.search(chunk):
                return None
            count += int(np.count_nonzero(ends[1:-1] > ends[2:]))
        return count


def _blank_rows(table: Any) -> Any:
    """A mask of the rows that have nothing but spaces, or None if there are none."""
    blank = None
    for column in sorted(table.columns, key=lambda column: column.type == CODED):
        column = column.cast(pa.binary()) if column.type == CODED else column
        if column.type != pa.binary():
            own = column.is_null()
        # Nothing that can be seen sorts before "!", and this is far quicker than a pattern.
        elif pc.any(own := pc.less(column, pa.scalar(b"!")).fill_null(True)).as_py():
            own = pc.match_substring_regex(column, r"^[ \t\r\n\x00\x1a]*$").fill_null(True)
        blank = own if blank is None else pc.and_(blank, own)
        if not pc.any(blank).as_py():
            return None
    return blank
