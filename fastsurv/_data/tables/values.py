"""Read a column as numbers, times, events or groups, or say where it goes wrong.

`used` marks the rows that count, or is None for all. Other rows may hold anything.
"""

import re
import unicodedata
from contextlib import suppress
from typing import NoReturn

import numpy as np

from fastsurv._base.errors import DataError, DataWarning, listing, row_name, shown, warn
from fastsurv._data.tables.columns import Column, Labelled, as_factor, compress_codes, present_codes
from fastsurv._data.tables.exact import Exact
from fastsurv_kernels.runtime.arrays import Array, Bools, Floats, Ints

_DAY = np.timedelta64(1, "D")
_EVENT_WORDS = {"0": 0, "false": 0, "no": 0, "1": 1, "true": 1, "yes": 1}
_LIKE_A_NUMBER = re.compile(r"\s*[-+−]?(\d[\d.,'\s]*|[.,]\d+)([eE][-+]?\d+)?\s*")
# A measurement with its unit, a limit of detection or a sign of its own: 12 mg, <5, (3.1), 1:30.
_WITH_A_UNIT = re.compile(
    r"[-(]?[<>≤≥~$€£]?=?\s*[-+−]?\d[\d.,: ]*([-)%$€£]|°?[^\W\d][\w/µ²]{0,7})?"
)
_LIKE_A_DATE = re.compile(r"\s*\d{1,4}([-/.])\d\d?\1\d{1,4}([T ][\d:.]+)?\s*")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ][\d:.]+)?")
_IF_MISSING = " If that means missing, list it in fs.read_table's missing= or in --missing."
_FORMULA_WORDS = ("True", "False", "TRUE", "FALSE", "and", "or", "not", "in")
_MANY_LEVELS = 20
_MOST_COMPARED = 10_000


def refuse(column: Column, bad: Bools, used: Bools | None, kind: str, advice: str = "") -> None:
    """Raise if any used row is bad, naming the first."""
    if used is not None:
        bad = bad & used
    count = np.count_nonzero(bad)
    if count:
        row = int(bad.argmax())
        where = f"{shown(column.value_at(row))} in {row_name(row)}"
        found = (
            f"1 {kind} value: {where}" if count == 1 else f"{count} {kind} values, first {where}"
        )
        raise DataError(f"{column.name!r} has {found}. {advice}".strip())


def refuse_missing(column: Column) -> None:
    if column.missing is not None:
        row = int(column.missing.argmax())
        raise DataError(
            f"{column.name!r} has a missing value (NaN) in {row_name(row)}. "
            "Array functions do not drop rows: remove them first, or use a formula."
        )


def as_numbers(column: Column) -> Array:
    """Numbers or booleans of any type. Durations become days, and dates days since 1970."""
    if column.is_factor:
        _refuse_text(column)
    values = column.values
    if isinstance(column.levels, Exact):
        return column.levels.doubles[values]
    if values.dtype.kind == "M":
        values = values - np.datetime64(0, "D")
    return values / _DAY if values.dtype.kind == "m" else values


def as_finite(column: Column, used: Bools | None, *, negative: str | None = None) -> Floats:
    """Doubles. If `negative` is given, it is the advice with which negative values are refused."""
    values = as_numbers(column).astype(np.float64, copy=False)
    least, most = np.minimum.reduce(values, initial=0), np.maximum.reduce(values, initial=0)
    if not (least > -np.inf and most < np.inf):
        column = Column(column.name, values)
        refuse(column, np.isinf(values), used, "infinite")
        refuse(column, np.isnan(values), used, "undefined")
    if negative is not None and not least >= 0:
        refuse(Column(column.name, values), values < 0, used, "negative", negative)
    return values


def as_events(column: Column, used: Bools | None) -> Bools:
    values = column.values
    if column.levels is not None:
        words = [str(level).strip().lower().removesuffix(".0") for level in column.levels]
        meanings = np.array([_EVENT_WORDS.get(word, -1) for word in words], np.int8)
        codes = column.levels.codes if isinstance(column.levels, Labelled) else None
        if codes is not None and meanings.min() < 0 and np.isin(codes, (0, 1)).all():
            meanings = codes
        values = meanings[values]
    elif values.dtype.kind == "b":
        return values
    elif values.dtype.kind in "mM":
        raise DataError(f"The event {column.name!r} holds dates or durations, not 0 and 1.")
    events: Bools = values == 1
    if np.count_nonzero(events) != np.count_nonzero(values):
        _refuse_events(column, ~events & (values != 0), used)
    return events


def as_groups(columns: list[Column], used: Bools | None) -> tuple[Ints, int]:
    """Number the combinations of values that the used rows have, and count them."""
    codes: Array | None = None
    for column in columns:
        if column.levels is None and column.values.dtype.kind == "f":
            refuse(column, np.isinf(column.values), used, "infinite")
            refuse(column, np.isnan(column.values), used, "undefined")
        factor = as_factor(column)
        if codes is not None:
            pairs = codes.astype(np.int64) * len(factor.levels or ()) + factor.values
            factor = as_factor(Column(column.name, pairs))
        codes = factor.values
    if used is None and (len(columns) > 1 or columns[0].levels is None):
        return factor.values, len(factor.levels or ())
    numbers, kept = compress_codes(factor.values, len(factor.levels or ()), used)
    return numbers, len(kept)


def as_dates(column: Column) -> Column:
    """Text such as 2020-12-31 as dates. Any other column is returned as it is."""
    if column.levels is None or column.declared or not _fitting(column, _ISO_DATE).any():
        return column
    dates = np.full(len(column.levels), np.datetime64("NaT"), "datetime64[us]")
    for code in np.flatnonzero(_fitting(column, _ISO_DATE)).tolist():
        with suppress(ValueError):
            dates[code] = np.datetime64(column.levels[code].strip(), "us")
    _refuse_level(column, np.isnat(dates), "dates such as 2020-12-31")
    return Column(column.name, dates[column.values], column.missing)


def refuse_numbers_as_text(column: Column, used: Bools | None) -> None:
    """A column of text that is mostly numbers is far more often a mistake than a factor."""
    advice = f" If it is a factor, write C({quoted(column.name)})."
    numeric = _fitting(column, _LIKE_A_NUMBER)
    if _mostly_numbers(column, numeric, used):
        _refuse_text(column, advice)
    # A few doses with their unit make a factor, but not so many different ones.
    if len(numeric) > min(_MANY_LEVELS, max(len(column.values) // 2, 5)):
        measured = numeric | _fitting(column, _WITH_A_UNIT) | _fitting(column, _LIKE_A_DATE)
        if measured.mean() > 0.8:
            _refuse_text(column, advice)


def _mostly_numbers(column: Column, numeric: Bools, used: Bools | None) -> bool:
    """By rows or by levels: a marker may be "not done" for most people."""
    count = np.count_nonzero(numeric)
    if not count or count > min(len(numeric) / 2, _MANY_LEVELS):
        return bool(count)
    rows = numeric[column.values if used is None else column.values[used]]
    return bool(2 * np.count_nonzero(rows) > len(rows))


def warn_of_odd_groups(column: Column, used: Bools | None) -> None:
    """For strata and the like, where a mistyped cell would make a group that nobody sees."""
    if column.levels is None or len(column.levels) > _MOST_COMPARED:
        return
    levels = [str(level) for level in column.levels]
    if len(set(map(folded, levels))) < len(levels):
        present = present_codes(column.values, len(levels), used)
        warn_of_look_alikes(column.name, [levels[code] for code in present.tolist()])
    if column.declared or not _mostly_numbers(
        column, numeric := _fitting(column, _LIKE_A_NUMBER), used
    ):
        return
    odd = ~numeric[column.values]
    for row in np.flatnonzero(odd if used is None else odd & used)[:1].tolist():
        warn(
            f"{column.name!r} holds numbers, but {row_name(row)} holds "
            f"{shown(column.value_at(row))}, which makes a group of its own. If that is meant, "
            f"write C({quoted(column.name)}).",
            DataWarning,
        )


def warn_of_look_alikes(name: str, levels: list[str]) -> None:
    seen: dict[str, str] = {}
    for level in levels:
        other = seen.setdefault(folded(level), level)
        if other != level:
            warn(
                f"{name!r} has the levels {other!r} and {level!r}, which differ only in case or "
                "spacing, in the width of a letter or in a final full stop. They are taken as "
                "different.",
                DataWarning,
            )
            return


def folded(level: str) -> str:
    narrow = level if level.isascii() else unicodedata.normalize("NFKC", level)
    return "".join(narrow.casefold().split()).rstrip(".。")


def quoted(name: str) -> str:
    """As a formula must spell it."""
    plain = re.fullmatch(r"[^\W\d][\w.]*", name) and name not in _FORMULA_WORDS
    return name if plain else f"`{name}`"


def _fitting(column: Column, form: re.Pattern[str]) -> Bools:
    """One flag for each level."""
    texts = (str(level).strip() for level in column.levels or ())
    return np.array([len(t) < 100 and form.fullmatch(t) is not None for t in texts], np.bool_)


def _refuse_text(column: Column, advice: str = "") -> NoReturn:
    assert column.levels is not None
    if isinstance(column.levels, Labelled):
        raise DataError(
            f"{column.name!r} has value labels, so it is a factor, but numbers are needed here. "
            "For its codes, read the file with value_labels=False, or --no-value-labels."
        )
    if column.declared:
        raise DataError(f"{column.name!r} is a factor, but numbers are needed here.")
    if (dates := _fitting(column, _LIKE_A_DATE)).mean() > 0.5:
        _refuse_level(column, ~dates, "dates", advice)
        raise DataError(
            f"{column.name!r} holds dates stored as text. Convert it to dates, or read its file "
            f"with fs.read_table.{advice}"
        )
    # Among numbers with decimal commas, the stray cell is the one that is no number at all.
    _refuse_level(column, ~_fitting(column, _LIKE_A_NUMBER), "numbers", _IF_MISSING + advice)
    plain = np.array([_is_number(level) for level in column.levels])
    pointed = plain & np.array(["." in level for level in column.levels])
    if np.count_nonzero(pointed) < np.count_nonzero(~plain):
        _refuse_level(column, pointed, "numbers that are all written alike", advice)
    _refuse_level(column, ~plain, "numbers", advice)
    raise DataError(f"{column.name!r} holds numbers stored as text. Convert it to numbers.{advice}")


def _refuse_level(column: Column, bad_levels: Bools, kind: str, advice: str = "") -> None:
    bad = bad_levels[column.values]
    bad = bad if column.missing is None else bad & ~column.missing
    if bad.any():
        row = int(bad.argmax())
        raise DataError(
            f"{column.name!r} should hold {kind}, but {row_name(row)} holds "
            f"{shown(column.value_at(row))}.{advice}"
        )


def _is_number(text: str) -> bool:
    try:
        return bool(np.isfinite(float(text)))
    except ValueError:
        return False


def _refuse_events(column: Column, bad: Bools, used: Bools | None) -> None:
    bad = bad if used is None else bad & used
    if not bad.any():
        return
    values = np.unique(column.values if used is None else column.values[used])
    found = values.tolist() if column.levels is None else [column.levels[code] for code in values]
    row = int(bad.argmax())
    raise DataError(
        f"The event {column.name!r} must be 0/1, true/false or yes/no, but its values are "
        f"{listing(found)}; {row_name(row)} holds {shown(column.value_at(row))}. Say which value "
        f"is the event in the formula, as in {quoted(column.name)} == {shown(found[-1])}."
    )
