"""Split text into rows of cells, line by line, and work out what separates them.

Bytes are held as Latin-1 text, which any bytes are, until a cell is known to be needed.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice

from fastsurv._errors import DataError, DataWarning, warn
from fastsurv._files.layout import Row, is_blank
from fastsurv._files.numbers import is_number

_SEPARATORS = "\t;|,"


def split_rows(file: str, lines: Iterable[str], separator: str, first: int = 1) -> Iterator[Row]:
    """The rows that are not empty. `first` is the number of the first line."""
    taken: list[str] = []

    def noted() -> Iterator[str]:
        for line in lines:
            taken.append(line)
            line = line.replace("\0", "\x1a")  # Python 3.10's reader refuses a NUL.
            yield line.strip(" \r\n") + "\n" if separator == " " else line

    try:
        for cells in csv.reader(noted(), delimiter=separator, skipinitialspace=True):
            if len(taken) > 1:
                _check_quotes(file, taken, separator, first, len(cells))
            if not all(map(is_blank, cells)):
                yield first, cells
            first += len(taken)
            taken.clear()
    except csv.Error:
        raise DataError(
            f"{file} has a quotation mark that is not closed, or a cell of over "
            f"{csv.field_size_limit():,} characters, on line {first}."
        ) from None


def _check_quotes(file: str, lines: list[str], separator: str, first: int, width: int) -> None:
    """A stray quotation mark would swallow the rows after it."""
    plain = (line.replace("\0", "") for line in lines)
    list(csv.reader(plain, delimiter=separator, skipinitialspace=True, strict=True))
    if width > 2 and all(line.count(separator) == width - 1 for line in lines):
        warn(
            f"Quotation marks join lines {first} to {first + len(lines) - 1} of {file} into one "
            "row, though each looks like a row of its own.",
            DataWarning,
        )


def find_separator(head: str) -> str:
    """The sign that gives rows of one length, with cells that are free of the other signs."""

    def merit(separator: str) -> float:
        rows: list[list[str]] = []
        with suppress(csv.Error):
            lines = io.StringIO(head.replace("\0", ""), newline="")
            for cells in islice(csv.reader(lines, delimiter=separator, skipinitialspace=True), 60):
                rows += [cells] if any(cells) else []
        widths = Counter(len(cells) for cells in rows if len(cells) > 1)
        if not widths:
            return 0
        width, count = widths.most_common(1)[0]
        if separator == " ":
            # Names in quotes show it. Otherwise a last resort, and not for one column of words.
            return 3 if re.match(r'"[^"\r\n]*" "', head) else 0.01 * (count == len(rows) > 1)
        cells = [cell for row in rows if len(row) == width for cell in row[:50]]
        mixed = sum(any(s in c for s in _SEPARATORS) and not is_number(c.strip()) for c in cells)
        return count / len(rows) * (2 - mixed / len(cells))

    merits = {sign: merit(sign) for sign in _SEPARATORS + " " if sign in head}
    return max(merits, key=merits.__getitem__) if any(merits.values()) else ","
