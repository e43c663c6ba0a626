"""Work out what separates the cells of a text file."""

import io
import re
from collections import Counter
from collections.abc import Sequence
from itertools import dropwhile, islice

from fastsurv._base.errors import DataWarning, shown, warn
from fastsurv._data.files.settings import SEPARATORS, Settings
from fastsurv._data.files.text.dates import is_date
from fastsurv._data.files.text.layout import is_value
from fastsurv._data.files.text.numbers import is_number
from fastsurv._data.files.text.records import Dialect, Quoted, split_rows
from fastsurv._data.files.text.row_names import counts_rows

_USUAL = "\t;|,"
_WORD_BREAK = re.compile("[\t;| ]+")

Rows = list[Sequence[str]]


def find_separator(head: str) -> str:
    """The sign that gives a header and rows of one length, with cells free of the other signs."""
    lines = list(dropwhile(lambda line: line.startswith("#"), io.StringIO(head, newline="")))
    lines = [line for line in lines if line.strip()][:200]
    merits = {sign: _merit(sign, _rows(lines, sign)) for sign in _USUAL if sign in head}
    if " " in head or "\t" in head:
        rows = _rows(lines, " ")
        # Blank cells leave rows of one length only if every space counts.
        readings = [rows, _rows(lines, " ", aligned=False)] if _is_table(rows) else []
        merits[" "] = 0.9 * max((_merit(" ", each) for each in readings), default=0)
    for sign in SEPARATORS:
        if sign not in _USUAL + " " and lines and sign in lines[0]:
            rows = _rows(lines, sign)
            if _has_names(rows[:1]) and len({len(cells) for cells in rows[1:]}) == 1:
                fits = len(rows[1]) - len(rows[0]) in (0, 1)
                merits[sign] = 0.25 * fits * _merit(sign, rows)
    return max(merits, key=merits.__getitem__) if any(merits.values()) else ","


def warn_of_one_column(file: str, name: str, cells: list[str], settings: Settings) -> None:
    """If its name and most of its cells have a sign in common, they may be whole lines."""
    signs = set(re.findall(r"[^\w\"'().-]", name)) - ({" "} if settings.separator else set())
    cells = [cell for cell in cells if not is_value(cell)]
    for sign in sorted(signs):
        if 2 * sum(sign in cell for cell in cells) > len(cells) > 0:
            warn(
                f"{file} was read as one column, {shown(name)}. If {sign!r} separates its cells, "
                f"give {settings.advice('separator', sign)}.",
                DataWarning,
            )
            return


def _rows(lines: list[str], sign: str, aligned: bool = True) -> Rows:
    rows = split_rows(None, lines, Dialect(sign, aligned and sign == " "))
    return [cells for _, cells in islice(rows, 60)]


def _merit(sign: str, rows: Rows) -> float:
    widths = Counter(len(cells) for cells in rows if len(cells) > 1)
    if not widths:
        return 0
    width, count = widths.most_common(1)[0]
    cells = [cell for row in rows if len(row) == width for cell in row[:50]]
    purity = 2 - sum(_is_mixed(cell, sign) for cell in cells) / len(cells)
    headers = [row for row in rows if len(row) in (width - 1, width)]
    # R gives its row names no heading.
    count += len(rows[0]) == width - 1 and _has_names(rows[:1])
    return count / len(rows) * purity * (1 if _has_names(headers) else 0.5)


def _is_mixed(cell: str, sign: str) -> bool:
    """Whether it looks like several cells, or part of one."""
    if isinstance(cell, Quoted):
        return False
    word = cell.strip()
    if '"' in (word[:1], word[-1:]) or (sign == " " and word.endswith(",")):
        return True
    return any(other in word for other in _USUAL) and not is_number(word)


def _has_names(rows: Rows) -> bool:
    """Whether a row has several cells, none with a number in it."""
    return any(
        len(row) > 1
        and not any(is_number(word) for cell in row[:50] for word in _WORD_BREAK.split(cell))
        for row in rows
    )


def _is_table(rows: Rows) -> bool:
    """Whether words are cells, and not one column of names, dates or doses with their units."""
    split = [cells for cells in rows if len(cells) > 1]
    if 2 * len(split) < len(rows) or not split:
        return False
    if all(isinstance(cells[0], Quoted) for cells in split):
        return True
    if len(rows[0]) == 1 and not _has_names(split[:3]):
        return len(split) > 2 and counts_rows([cells[0] for cells in split])
    if 2 * sum(is_date(" ".join(cells)) for cells in split) > len(split):
        return False
    numbered = sum(any(map(is_value, cells[:50])) for cells in split)
    return 2 * numbered >= len(split) or len({len(cells) for cells in rows}) == 1
