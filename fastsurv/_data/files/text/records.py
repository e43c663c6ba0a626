"""Split text into rows of cells, line by line.

Bytes are held as Latin-1 text, which any bytes are, until a cell is known to be needed.
"""

import csv
import re
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from typing import NamedTuple

from fastsurv._base.errors import DataError, DataWarning, warn
from fastsurv._data.files.text.layout import Row, is_blank

# What may stand inside quotation marks, and how a mark is written there. R's write.table puts a
# backslash before a mark but leaves backslashes as they are, so a cell may also end in one.
_DOUBLED = r'[^"]*(?:""[^"]*)*', '"', '""'
_ESCAPED = r'[^"]*(?:(?<=\\)"[^"]*)*', r'(?<!\\)"', '\\"'
_ENDS_IN_BACKSLASH = _ESCAPED[0], '"', '\\"'
_MAX_JOINED = 1 << 20
_MAX_JOINS = 1000


class Quoted(str):
    """A cell that stood in quotation marks."""


class Dialect(NamedTuple):
    separator: str
    aligned: bool = False
    """Whether any run of spaces and tabs is one separator."""
    width: int | None = None
    """The number of cells in a row. Until it is known, cells are marked if they are `Quoted`."""


class _Reading(NamedTuple):
    cells: list[str]
    is_open: bool
    """Whether the text ends inside quotation marks."""
    has_stray: bool
    """Whether a cell starts with a quotation mark that does not enclose it."""
    n_lines: int = 1


class _Lines:
    """With a view of those that come next."""

    def __init__(self, lines: Iterable[str]) -> None:
        # Python 3.10's reader refuses a NUL.
        self._rest, self.ahead = (line.replace("\0", "\x1a") for line in lines), deque[str]()

    def take(self) -> str:
        return self.ahead.popleft() if self.ahead else next(self._rest, "")

    def peek(self, place: int) -> str:
        if place == len(self.ahead):
            self.ahead.append(next(self._rest, ""))
        return self.ahead[place]


def split_rows(
    file: str | None, lines: Iterable[str], dialect: Dialect, first: int = 1
) -> Iterator[Row]:
    """The rows that are not empty. `first` is the number of the first line.

    Without a `file` to name, this is a trial, which passes over faults in silence.
    """
    source = _Lines(lines)
    while line := source.take():
        cells, n_lines = _quickly(line, dialect), 1
        if cells is None:
            cells, _, _, n_lines = _carefully(file, first, line, source, dialect)
        if not all(map(is_blank, cells)):
            yield first, cells
        first += n_lines
        for _ in range(n_lines - 1):
            source.take()


def _quickly(line: str, dialect: Dialect) -> list[str] | None:
    separator, aligned, width = dialect
    line = line.rstrip("\r\n")
    if '"' not in line:
        cells = line.split(separator)
        if aligned or (separator == " " and width not in (None, len(cells))):
            return list(filter(None, line.replace("\t", " ").split(" ")))
        return cells
    if width is not None and not (aligned and "\t" in line):
        skip = aligned or separator != " "
        with suppress(csv.Error):
            lines = [line.strip(" ") if aligned else line]
            cells = next(csv.reader(lines, delimiter=separator, skipinitialspace=skip, strict=True))
            return cells if len(cells) == width else None
    return None


def _carefully(
    file: str | None, number: int, line: str, source: _Lines, dialect: Dialect
) -> _Reading:
    """Of the ways to read its quotation marks, the one that gives a whole row soonest."""
    alone = _read(line, dialect, _DOUBLED)
    readings = [_joined(line, source, dialect, _DOUBLED) if alone.is_open else alone]
    if alone.is_open or '\\"' in line:
        readings += [_joined(line, source, dialect, way) for way in (_ESCAPED, _ENDS_IN_BACKSLASH)]
    sound = [each for each in readings if not (each.is_open or each.has_stray)]
    # Where commas separate the cells, quotation marks are syntax. Elsewhere they may be just text.
    is_csv = dialect.separator in ",;"
    if not sound:
        if alone.is_open and is_csv and file and not line.startswith("#"):
            raise DataError(f"{file} has a quotation mark that is not closed, on line {number}.")
        return alone
    best = min(sound, key=lambda r: (len(r.cells) != dialect.width, r.n_lines, len(r.cells)))
    width = len(best.cells)
    if dialect.separator == " " and not dialect.aligned and dialect.width not in (None, width):
        return _carefully(file, number, line, source, dialect._replace(aligned=True))
    lines = [line, *map(source.peek, range(best.n_lines - 1))]
    if len(lines) > 1 and width > 2 and {x.count(dialect.separator) for x in lines} == {width - 1}:
        if not is_csv:
            return alone
        if file:
            warn(
                f"Quotation marks join lines {number} to {number + len(lines) - 1} of {file} into "
                "one row, though each looks like a row of its own.",
                DataWarning,
            )
    return best


def _joined(text: str, source: _Lines, dialect: Dialect, way: tuple[str, str, str]) -> _Reading:
    """With as many of the next lines as it takes to close the quotation marks."""
    reading, count, joins = _read(text, dialect, way), 0, 0
    while reading.is_open and len(text) < _MAX_JOINED and joins < _MAX_JOINS:
        if not (line := source.peek(count)):
            break
        text, count = text + line, count + 1
        if '"' in line.replace(way[2], ""):
            reading, joins = _read(text, dialect, way), joins + 1
    return reading._replace(n_lines=count + 1)


def _read(text: str, dialect: Dialect, way: tuple[str, str, str]) -> _Reading:
    text = text.rstrip("\r\n")
    text = text.strip(" \t") if dialect.aligned else text
    cell, unclosed = _patterns(dialect.separator, dialect.aligned, way)
    cells, is_open, has_stray = list[str](), False, False
    for found in cell.finditer(text):
        inside, bare, separator = found.groups()
        if inside is not None:
            cells.append(Quoted(inside.replace(way[2], '"')))
        elif not (word := bare.strip(" ")).startswith('"'):
            cells.append(bare)
        else:
            opens = unclosed.match(text, found.start()) is not None
            is_open, has_stray = is_open or (opens and not has_stray), has_stray or not opens
            cells.append(word[1:-1] if len(word) > 1 and word.endswith('"') else bare)
        if not separator:
            break
    return _Reading(cells, is_open, has_stray)


@cache
def _patterns(
    separator: str, aligned: bool, way: tuple[str, str, str]
) -> tuple[re.Pattern[str], re.Pattern[str]]:
    """For a cell with the separator after it, and for one that is still open at the end."""
    inside, closing, _ = way
    signs = " \t" if aligned else re.escape(separator)
    pad, gap = " *" * (separator != " "), f"[{signs}]" + "+" * aligned
    cell = rf'(?:{pad}"({inside}){closing}{pad}|([^{signs}]*))(?:({gap})|\x1a*\Z)'
    return re.compile(cell), re.compile(rf'{pad}"{inside}\Z')
