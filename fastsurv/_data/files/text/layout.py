"""Find the table among a file's rows: its header, and where its data end."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice, zip_longest
from typing import Any

from fastsurv._base.errors import DataError, DataWarning, shown, warn
from fastsurv._data.files.settings import Settings
from fastsurv._data.files.text.dates import is_date
from fastsurv._data.files.text.numbers import is_number

SAMPLE_ROWS = 200
_FEWEST_ROWS = 5
_MOST_COMMENTS = 10_000
_TCGA_CODE = re.compile(r"CDE_ID:\d*")
_SUMMARY = re.compile(r"((grand )?totals?|sum|mean|average):?", re.IGNORECASE)

Row = tuple[int, Sequence[Any]]
"""Its number as an editor or spreadsheet shows it, and its cells."""


def is_value(text: str) -> bool:
    return is_number(text) or is_date(text)


def find_header(file: str, rows: list[Row], settings: Settings) -> tuple[int, int]:
    """The places of the header and the first data in `rows`: those not empty, as tidy text."""
    # TCGA follows its names with a row of other names, and then one of the columns' codes.
    coded = (k for k, (_, cells) in enumerate(rows) if any(map(_TCGA_CODE.fullmatch, cells[:9])))
    codes = next(coded, 0)
    if settings.header_row is not None:
        place = next((k for k, row in enumerate(rows) if row[0] == settings.header_row), None)
        if place is None:
            option = settings.name("header_row")
            raise DataError(f"{option} is {settings.header_row}, but {file} is empty there.")
        if 0 < codes - place <= 2:
            return place, codes + 1
    elif not rows:
        raise DataError(f"{file} is empty.")
    elif codes:
        above = range(max(codes - 2, 0), codes)
        return max(above, key=lambda place: sum(map(bool, rows[place][1]))), codes + 1
    else:
        place, is_sure = _guess_header(file, rows, settings)
        if not is_sure:
            return place, place + 1
    return place, place + 1 + _has_units(file, rows[place + 1 :], settings)


def _has_units(file: str, rows: list[Row], settings: Settings) -> bool:
    """Whether the first of the rows under a header has words where all the others have values."""
    if len(rows) < _FEWEST_ROWS:
        return False
    (number, first), marks = rows[0], set(settings.missing_marks)
    if any(map(is_value, first)):
        return False
    columns = zip(first, *(cells for _, cells in rows[1:]), strict=False)
    above = [
        top
        for top, *cells in columns
        if (filled := set(cells) - marks) and all(map(is_value, filled))
    ]
    words = [top for top in above if top not in marks and not re.match(r"[<>≤≥~]? ?[0-9]", top)]
    if len(words) < 2 or 2 * len(words) <= len(above):
        return False
    warn(
        f"Line {number} of {file} was left out as units or labels: it has words, such as "
        f"{shown(words[0])}, where the other rows have numbers.",
        DataWarning,
    )
    return True


def _guess_header(file: str, rows: list[Row], settings: Settings) -> tuple[int, bool]:
    """Its place, and whether no other row is as likely."""
    marks = set(settings.missing_marks)
    n_comments = next((k for k, row in enumerate(rows) if not _is_comment(row)), 0)
    later = rows[(n_comments + len(rows)) // 2 :][-12:]
    columns = zip_longest(*(cells for _, cells in later), fillvalue="")
    filled = [[cell for cell in column if cell not in marks] for column in columns]
    numeric = [j for j, cells in enumerate(filled) if 2 * sum(map(is_value, cells)) > len(cells)]
    width = sum(map(bool, filled))

    def is_data(cells: Sequence[str]) -> bool:
        return 2 * sum(is_value(cells[j]) for j in numeric if j < len(cells)) > len(numeric)

    def count_words(cells: Sequence[str]) -> int:
        """Where the later rows have values."""
        return sum(not (is_value(cells[j]) or cells[j] in marks) for j in numeric if j < len(cells))

    def is_wide(cells: Sequence[str]) -> bool:
        return 2 * sum(map(bool, cells)) > width

    def merit(place: int) -> tuple[int, bool]:
        # A title or a row of group names has fewer names, and a gap often follows it.
        number, cells = rows[place]
        names = {cell for cell in cells if not (is_value(cell) or cell.startswith("# "))} - marks
        return len(names), rows[place + 1][0] == number + 1

    wide = [place for place, (_, cells) in enumerate(rows) if is_wide(cells)] or [0]
    if below := [place for place in wide if place >= n_comments > 0]:
        # Lines that start with # are comments, unless the data come straight after them.
        if 2 * count_words(rows[below[0]][1]) > len(numeric) or (n_comments > 1 and not numeric):
            wide = below
        elif n_comments - 1 in wide and count_words(rows[n_comments - 1][1]):
            return n_comments - 1, True
    first_data = next((place for place in wide if is_data(rows[place][1])), 0)
    if above := range(wide[0], first_data):
        # A row of data whose numbers are all missing is no rival for the header.
        rivals = [place for place in above if count_words(rows[place][1])] or above
        merits = {place: merit(place) for place in rivals}
        best, *others = sorted(merits, key=merits.__getitem__, reverse=True)
        if is_tied := bool(others) and merits[others[0]] == merits[best]:
            warn(
                f"Line {rows[best][0]} of {file} was taken as its header. If that is a title, "
                f"give {settings.advice('header_row', rows[others[0]][0])}.",
                DataWarning,
            )
        return best, not is_tied
    number, cells = rows[wide[0]]
    if width == 2 and wide[0] and is_data(cells):
        # One column, and the rows' numbers.
        firsts, before = [cells[0] for _, cells in rows[wide[0] :][:3]], rows[wide[0] - 1][1]
        if firsts in (["0", "1", "2"], ["1", "2", "3"]) or (len(before) == 2 and not before[0]):
            return wide[0] - 1, True
    like_data = len(rows) > wide[0] + 1 and is_data(cells) and not count_words(cells)
    recurs = like_data and any(
        cell == other and not (is_value(cell) or cell in marks)
        for _, others in rows[wide[0] + 1 :]
        for cell, other in zip(cells, others, strict=False)
    )
    advice = settings.advice("header_row", number)
    repeats = like_data and len(set(values := list(filter(is_value, cells)))) < len(values)
    if recurs or repeats or all(is_value(cell) or cell in marks for cell in cells):
        raise DataError(
            f"{file} has no header: its table starts with the value {shown(max(cells))}. If that "
            f"is a column's name, give {advice}."
        )
    if like_data:
        warn(
            f"Line {number} of {file} was taken as its header, though it looks like a row of data. "
            f"If it is the header, give {advice}.",
            DataWarning,
        )
    return wide[0], True


def _is_comment(row: Row) -> bool:
    return str(row[1][0]).startswith("#")


def without_long_preamble(rows: Iterator[Row]) -> Iterator[Row]:
    """Of many comments at the start only the last few, which leaves room in a sample for data."""
    start: list[Row] = []
    for row in islice(rows, _MOST_COMMENTS):
        start.append(row)
        if not _is_comment(row):
            # Rows as wide as the table's may be data whose identifiers start with #.
            is_table = all(len(cells) == len(row[1]) for _, cells in start)
            start = start if is_table else start[-SAMPLE_ROWS // 2 :]
            break
    return chain(start, rows)


def with_own_marks(settings: Settings, names: list[str]) -> Settings:
    """The GDC's older files have -- for a missing value. Elsewhere it may be a grade."""
    is_gdc = any(name.endswith("submitter_id") for name in names)
    return settings._replace(missing=(*settings.missing, "--")) if is_gdc else settings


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
