"""Give a column of text cells its type: numbers, booleans, dates or text."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from itertools import zip_longest
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastsurv._data.conventions import from_digits
from fastsurv._data.files.settings import Settings
from fastsurv._data.files.text.dates import proven_orders, read_dates, read_durations
from fastsurv._data.files.text.doubts import Doubts
from fastsurv._data.files.text.encoding import decode, tidy, warn_of_guess
from fastsurv._data.files.text.numbers import (
    are_codes,
    may_be_rounded,
    plain_kind,
    proven_marks,
    read_numbers,
)

TEXT = pa.large_string()


class Cells:
    """`sample` is the first rows of every column, which may settle what one leaves open."""

    def __init__(self, file: str, settings: Settings, sample: list[list[str]]) -> None:
        self._file, self._settings, self._sample = file, settings, sample
        self._marks_elsewhere = cache(lambda: self._proven(proven_marks))
        self._orders_elsewhere = cache(lambda: self._proven(proven_orders))

    def plain_kind(self, place: int) -> Any:
        """The type of the column there, if its first cells are numbers as a program writes them."""
        marks = set(self._settings.missing_marks)
        words = [row[place] for row in self._sample if place < len(row) and row[place] not in marks]
        return plain_kind(words, self._settings, self._marks_elsewhere) if words else None

    def typed(self, name: str, column: Any, stored_as_text: bool = False) -> Any:
        """`column` is an Arrow array of bytes or text, perhaps coded; or of its `plain_kind`."""
        if name in self._settings.text:
            return self.tidied(column.cast(pa.large_binary()))
        values = column if column.type in (pa.int64(), pa.float64()) else None
        if values is None and not stored_as_text:
            values = self._plain(column)
        if values is None:
            if not pa.types.is_dictionary(column.type):
                column = column.cast(pa.large_binary()).dictionary_encode()
            coded = column.combine_chunks() if hasattr(column, "chunks") else column
            doubts = Doubts(name, coded.indices)
            distinct = self._interpret(self.tidied(coded.dictionary), doubts, stored_as_text)
            return distinct.take(coded.indices)
        return decoded_numbers(values, self._settings)

    def _plain(self, column: Any) -> Any:
        """The quick way. None if the cells need a closer look."""
        if not pa.types.is_dictionary(column.type):
            with suppress(pa.ArrowInvalid):
                texts = column.cast(pa.string() if column.type == pa.binary() else TEXT)
                words = texts.slice(0, 64).drop_null().to_pylist()
                kind = plain_kind(words, self._settings, self._marks_elsewhere)
                if kind == pa.int64() and _has_leading_zero(texts):
                    return None
                values = texts.cast(kind) if kind else None
                return None if values is None or may_be_rounded(values) else values
        return None

    def tidied(self, cells: Any) -> Any:
        """Text without the spaces round it, and with nulls for the marks of missing values."""
        raw = cells.cast(pa.large_binary())
        if pc.any(pc.match_substring_regex(raw, r"[^\x01-\x19\x1b-\x7f]")).as_py():
            decoded = [decode(cell) for cell in raw.fill_null(b"").to_pylist()]
            for text in [text for text, guessed in decoded if guessed][:1]:
                warn_of_guess(self._file, text, self._settings)
            cells = pa.array([tidy(text) for text, _ in decoded], TEXT)
        texts = pc.utf8_trim_whitespace(cells.cast(TEXT))
        marks = pa.array(self._settings.missing_marks, TEXT)
        return pc.if_else(pc.is_in(texts, marks), pa.scalar(None, TEXT), texts)

    def _interpret(self, texts: Any, doubts: Doubts, stored_as_text: bool) -> Any:
        settings = self._settings
        if texts.null_count == len(texts):
            return pa.nulls(len(texts), pa.float64())
        numbers = read_numbers(texts, settings, self._marks_elsewhere, doubts)
        if numbers is not None:
            decoded = decoded_numbers(numbers, settings)
            kept = texts if decoded.null_count == texts.null_count else _where_valid(texts, decoded)
            is_date = pa.types.is_temporal(decoded.type)
            return kept if not is_date and are_codes(kept, decoded, stored_as_text) else decoded
        if len(texts) < 100:
            words = pc.ascii_lower(texts)
            if set(words.to_pylist()) <= {"true", "false", None}:
                return pc.equal(words, "true")
        times = read_dates(texts, settings, self._orders_elsewhere, doubts)
        times = read_durations(texts) if times is None else times
        return texts if times is None else times

    def _proven(self, prove: Callable[[list[str]], set[str]]) -> set[str]:
        marks = set(self._settings.missing_marks)
        columns = zip_longest(*self._sample, fillvalue="")
        return set().union(*(prove([c for c in cells if c not in marks]) for cells in columns))


def _has_leading_zero(texts: Any) -> bool:
    longer = pc.greater(pc.binary_length(texts), 1)
    return bool(pc.any(pc.and_(pc.starts_with(texts, "0"), longer)).as_py())


def _where_valid(values: Any, other: Any) -> Any:
    return pc.if_else(other.is_valid(), values, pa.scalar(None, values.type))


def decoded_numbers(values: Any, settings: Settings) -> Any:
    """Nulls for codes such as -99 that mean missing; and given an order, 20240131 as a date."""
    if not (pa.types.is_integer(values.type) or pa.types.is_floating(values.type)):
        return values
    for mark in settings.missing:
        if re.fullmatch(r"[-+]?([0-9]*\.?[0-9]+([eE][-+]?[0-9]+)?|inf)", mark):
            is_code = pc.equal(values.cast(pa.float64(), safe=False), float(mark))
            if pa.types.is_integer(values.type) and re.fullmatch("-?[0-9]{16,}", mark):
                is_code = pc.equal(values.cast(TEXT), mark)
            values = pc.if_else(is_code, pa.scalar(None, values.type), values)
    if settings.date_order and values.null_count < len(values):
        dates = from_digits(values.to_numpy(zero_copy_only=False), settings.date_order)
        if np.count_nonzero(np.isnat(dates)) == values.null_count:
            return pa.array(dates.astype("datetime64[us]"), from_pandas=True)
    return values
