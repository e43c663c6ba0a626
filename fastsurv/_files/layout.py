"""Find the table among a file's rows: its header, and where its data end."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import zip_longest
from typing import Any

from fastsurv._errors import DataError, DataWarning, shown, warn
from fastsurv._files.dates import is_date
from fastsurv._files.numbers import is_number
from fastsurv._files.settings import Settings

SAMPLE_ROWS = 200
_SUMMARY = re.compile(r"((grand )?totals?|sum|mean|average):?", re.IGNORECASE)

Row = tuple[int, Sequence[Any]]
"""Its number as an editor or spreadsheet shows it, and its cells."""


def is_value(text: str) -> bool:
    return is_number(text) or is_date(text)


def find_header(file: str, rows: list[Row], settings: Settings) -> int:
    """A place in `rows`, which are the first that are not empty, as tidy text."""
    if settings.header_row is not None:
        for place, (number, _) in enumerate(rows):
            if number == settings.header_row:
                return place
        raise DataError(
            f"{settings.name('header_row')} is {settings.header_row}, but {file} is empty there."
        )
    if not rows:
        raise DataError(f"{file} is empty.")
    marks = set(settings.missing_marks)
    columns = zip_longest(*(cells for _, cells in rows[len(rows) // 2 :][-12:]), fillvalue="")
    filled = [[cell for cell in column if cell not in marks] for column in columns]
    numeric = [j for j, cells in enumerate(filled) if 2 * sum(map(is_value, cells)) > len(cells)]
    width = sum(map(bool, filled))

    def is_data(cells: Sequence[str]) -> bool:
        return 2 * sum(is_value(cells[j]) for j in numeric if j < len(cells)) > len(numeric)

    def is_wide(cells: Sequence[str]) -> bool:
        return 2 * sum(map(bool, cells)) > width

    def merit(place: int) -> tuple[int, bool]:
        # A title or a row of group names has fewer names, and a gap often follows it.
        number, cells = rows[place]
        names = {cell for cell in cells if not (is_value(cell) or cell.startswith("# "))} - marks
        return len(names), rows[place + 1][0] == number + 1

    wide = [place for place, (_, cells) in enumerate(rows) if is_wide(cells)] or [0]
    first_data = next((place for place in wide if is_data(rows[place][1])), 0)
    if wide[0] < first_data:
        merits = {place: merit(place) for place in range(wide[0], first_data)}
        best, *others = sorted(merits, key=merits.__getitem__, reverse=True)
        if others and merits[others[0]] == merits[best]:
            warn(
                f"Line {rows[best][0]} of {file} was taken as its header. If that is a title, "
                f"give {settings.advice('header_row', rows[others[0]][0])}.",
                DataWarning,
            )
        return best
    number, cells = rows[wide[0]]
    if all(is_value(cell) for cell in cells if cell):
        raise DataError(
            f"{file} has no header: its table starts with the value {shown(max(cells))}. If that "
            f"is a column's name, give {settings.advice('header_row', number)}."
        )
    return wide[0]


def column_names(header: Sequence[str]) -> tuple[list[str], list[int]]:
    """The names and their places. A column with no name, such as of row numbers, is left out."""
    places = [j for j, cell in enumerate(header) if cell]
    return [re.sub(r"\s*[\r\n]\s*", " ", header[j]) for j in places], places


def is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip(" \t\r\n\0\x1a"))


def is_footer(cells: Sequence[Any], width: int) -> bool:
    """Whether a row, if it came last, would be a note or a row of totals."""
    first = _first_text(cells)
    if _SUMMARY.fullmatch(first):
        return width > 1
    # A lone word may be the identifier of a row with nothing else.
    is_note = width > 2 and (" " in first or first.startswith("```")) and not is_value(first)
    return is_note and sum(not is_blank(cell) for cell in cells) == 1


def _first_text(cells: Sequence[Any]) -> str:
    """Of the first cell that is filled, since a table need not start in the first column."""
    first = next((cell for cell in cells if not is_blank(cell)), None)
    return first.strip() if isinstance(first, str) else ""


def without_footer(file: str, rows: Iterable[Row], width: int) -> Iterator[Row]:
    held: list[Row] = []
    in_data = set[str]()
    for row in rows:
        if is_footer(row[1], width) and _first_text(row[1]) not in in_data:
            held.append(row)
            continue
        if held:
            in_data.update(_first_text(cells) for _, cells in held)
            yield from held
            held = []
        yield row
    if held:
        warn(
            f"The end of {file} was left out as notes or totals, from "
            f"{shown(_first_text(held[0][1]))} on line {held[0][0]}.",
            DataWarning,
        )
