"""Give a column of text cells its type: numbers, booleans, dates or text."""

from collections.abc import Callable
from contextlib import suppress
from itertools import zip_longest
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from fastsurv._errors import row_name
from fastsurv._files.dates import proven_orders, read_dates
from fastsurv._files.encoding import decode, tidy, warn_of_guess
from fastsurv._files.numbers import plain_numbers, proven_marks, read_numbers
from fastsurv._files.settings import Settings

TEXT = pa.large_string()


class Cells:
    """`sample` is the first rows of every column, which may settle what one leaves open."""

    def __init__(self, file: str, settings: Settings, sample: list[list[str]]) -> None:
        self._file, self._settings, self._sample = file, settings, sample

    def typed(self, name: str, column: Any) -> Any:
        """`column` is an Arrow array of bytes or of text."""
        settings, values = self._settings, None
        with suppress(pa.ArrowInvalid):
            kind = pa.string() if column.type in (pa.binary(), pa.string()) else TEXT
            values = plain_numbers(column.cast(kind), settings)
        if values is None:
            column = column.cast(pa.large_binary())
            column = column.combine_chunks() if hasattr(column, "chunks") else column
            coded = column.dictionary_encode()

            def where(at: int) -> str:
                return row_name(pc.index(coded.indices, at).as_py())

            distinct = self._interpret(name, self.tidied(coded.dictionary), where)
            values = distinct.take(coded.indices)
        return without_codes(values, settings)

    def tidied(self, cells: Any) -> Any:
        """Text without the spaces round it, and with nulls for the marks of missing values."""
        if pc.any(pc.match_substring_regex(cells.cast(pa.large_binary()), r"[^\x01-\x7f]")).as_py():
            raw = cells.cast(pa.large_binary()).fill_null(b"").to_pylist()
            decoded = [decode(cell) for cell in raw]
            for text in [text for text, guessed in decoded if guessed][:1]:
                warn_of_guess(self._file, text, self._settings)
            cells = pa.array([tidy(text) for text, _ in decoded], TEXT)
        texts = pc.utf8_trim_whitespace(cells.cast(TEXT))
        marks = pa.array(self._settings.missing_marks, TEXT)
        return pc.if_else(pc.is_in(texts, marks), pa.scalar(None, TEXT), texts)

    def _interpret(self, name: str, texts: Any, where: Callable[[int], str]) -> Any:
        settings = self._settings
        if texts.null_count == len(texts):
            return pa.nulls(len(texts), pa.float64())
        numbers = read_numbers(name, texts, settings, lambda: self._proven(proven_marks), where)
        if numbers is not None:
            return numbers
        if len(texts) < 100:
            words = pc.ascii_lower(texts)
            if set(words.to_pylist()) <= {"true", "false", None}:
                return pc.equal(words, "true")
        dates = read_dates(name, texts, settings, lambda: self._proven(proven_orders), where)
        return texts if dates is None else dates

    def _proven(self, prove: Callable[[list[str]], set[str]]) -> set[str]:
        marks = set(self._settings.missing_marks)
        columns = zip_longest(*self._sample, fillvalue="")
        return set().union(*(prove([c for c in cells if c not in marks]) for cells in columns))


def without_codes(values: Any, settings: Settings) -> Any:
    """Nulls for the numbers that stand for missing, however they are written: -99 or -99.0."""
    if pa.types.is_integer(values.type) or pa.types.is_floating(values.type):
        for mark in settings.missing:
            with suppress(ValueError):
                is_code = pc.equal(values.cast(pa.float64(), safe=False), float(mark))
                values = pc.if_else(is_code, pa.scalar(None, values.type), values)
    return values
