"""Rows with one cell more than the header: R's row names, or a separator too many."""

import re
from collections.abc import Callable, Sequence

from fastsurv._base.errors import DataError, DataWarning, shown, warn
from fastsurv._data.files.text.layout import is_blank, is_value
from fastsurv._data.files.text.records import Quoted

_IDENTIFIER = re.compile(
    r"(?i).*(id|no|nr|num|number)|(id|obs|row|case|patient|subject|record|index).*|[in#]"
)
_REMEDY = "To settle it, give every column a heading, as R does with col.names=NA."


def counts_rows(cells: Sequence[str]) -> bool:
    """From 1 as in R, or from 0 as in pandas."""
    start = int(cells[0].strip() != "0")
    return all(cell.strip() == str(k) for k, cell in enumerate(cells, start))


def has_row_names(
    file: str,
    separator: str,
    header: Sequence[str],
    rows: Sequence[Sequence[str]],
    is_filled: Callable[[], bool],
) -> bool:
    """`rows` are the first ones. `is_filled` says if any in the file needs its extra cell."""
    firsts = [cells[0].strip() for cells in rows]
    numbered = all(first.isdecimal() for first in firsts)
    if len(set(firsts)) < len(firsts) or not all(firsts):
        return False
    if all(isinstance(cells[0], Quoted) for cells in rows):
        if is_filled():
            return True
        # R quotes the header and the row names, but no numbers.
        numbers = [cell for cells in rows for cell in cells[1:] if is_value(cell)]
        is_all_quoted = numbers and all(isinstance(cell, Quoted) for cell in numbers)
        if isinstance(header[0], Quoted) and not is_all_quoted:
            return numbered or _doubtful(file, header, firsts, separator not in ",;")
    elif len(rows) < 3 or (not numbered and any(map(is_value, firsts))):
        return False

    seconds = [cells[1].strip() for cells in rows]
    # A heading such as id may belong to the count itself, unless the next cell suits it as well.
    suits_next = seconds == firsts or (
        len(set(seconds)) == len(seconds) and not any(map(is_value, seconds))
    )
    is_plain = counts_rows(firsts) and (suits_next or not _IDENTIFIER.fullmatch(header[0].strip()))
    if is_filled():
        mostly_empty = all(is_blank(cells[-1]) for cells in rows)
        return is_plain or (not mostly_empty and _doubtful(file, header, firsts, True))
    if is_plain:
        raise DataError(
            f"The rows of {file} have one cell more than its header. Either they start with R's "
            f"row names and a column is empty, or they have a separator too many. {_REMEDY}"
        )
    return (numbered or separator not in ",;") and _doubtful(file, header, firsts, False)


def _doubtful(file: str, header: Sequence[str], firsts: list[str], as_names: bool) -> bool:
    meanings = ["R's row names", f"the column {shown(header[0].strip())}"]
    taken, other = meanings if as_names else reversed(meanings)
    warn(
        f"The rows of {file} have one cell more than its header. Their first cells, such as "
        f"{shown(firsts[0])}, were taken as {taken}. If they are {other}, every column is shifted. "
        f"{_REMEDY}",
        DataWarning,
    )
    return as_names
