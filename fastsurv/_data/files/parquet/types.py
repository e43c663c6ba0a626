"""One type for a column, whatever its parts say, and the meaning that its writer gave it."""

import heapq
import json
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastsurv._data.files.text.numbers import are_codes, are_plain, exact_numbers

PERIOD_KEY = b"fastsurv.period"
"""Where a column of pandas's periods, which is read as their labels, keeps its frequency."""

_FIRST_GREGORIAN_DAY = -141_427
_JULIAN_MARCH_OF_YEAR_0 = -719_470
_PER_DAY = {"s": 86_400, "ms": 86_400 * 10**3, "us": 86_400 * 10**6}


def pandas_types(schema: Any) -> dict[str, str]:
    """By the notes that pandas leaves in a file. They also cover columns named in its path."""
    notes = (schema.pandas_metadata or {}).get("columns", [])
    return {note.get("field_name") or note.get("name"): note.get("pandas_type") for note in notes}


def with_spark_durations(schema: Any) -> Any:
    """Spark stores them as plain counts of microseconds, and says so only in its notes."""
    notes = (schema.metadata or {}).get(b"org.apache.spark.sql.parquet.row.metadata", b"{}")
    for note in json.loads(notes).get("fields", []):
        place = schema.get_field_index(note["name"])
        if place >= 0 and re.match("interval (day|hour|minute|second)", str(note["type"])):
            schema = schema.set(place, pa.field(note["name"], pa.duration("us")))
    return schema


def folder_column(texts: Sequence[str | None], kind: Any, noted: str | None) -> Any:
    """Folders' values as the `kind` that a log gives, as pandas `noted`, or as they look."""
    column = pa.array(texts, pa.string())
    if kind is not None:
        is_time = pa.types.is_timestamp(kind)
        return (pc.utf8_rtrim(column, "Z") if is_time else column).cast(kind)
    kinds = {"bool": pa.bool_(), "date": pa.date32(), "datetime": pa.timestamp("us")}
    if noted == "categorical" and set(texts) <= {"true", "false", None}:
        noted = "bool"
    if noted in kinds:
        with suppress(pa.ArrowInvalid):
            return column.cast(kinds[noted])
    numbers = exact_numbers(column) if are_plain(column) else None
    if numbers is None or pc.count_distinct(numbers) != pc.count_distinct(column):
        return column
    is_text = noted in ("unicode", "object", "categorical")
    return column if are_codes(column, numbers, is_text) else numbers


def family(kind: Any) -> str:
    """Parts must agree in this."""
    kind = plain_type(kind)
    if pa.types.is_timestamp(kind) and kind.tz:
        return "dates with a time zone"
    if pa.types.is_temporal(kind):
        return "durations" if pa.types.is_duration(kind) else "dates"
    return "numbers" if pa.types.is_primitive(kind) or pa.types.is_decimal(kind) else "text"


def plain_type(kind: Any) -> Any:
    return kind.value_type if pa.types.is_dictionary(kind) else kind


def common_type(kinds: set[Any]) -> Any:
    """One to which all can be cast. A cast that would change a value fails later."""
    if len(kinds) > 1 and all(map(pa.types.is_dictionary, kinds)):
        values = common_type({kind.value_type for kind in kinds})
        return pa.dictionary(pa.int32(), values, all(kind.ordered for kind in kinds))
    if len(kinds) > 1:
        kinds = set(map(plain_type, kinds)) - {pa.bool_()}
    if len(kinds) < 2:
        return next(iter(kinds), pa.null())
    if stamps := [kind for kind in kinds if pa.types.is_timestamp(kind)]:
        return pa.timestamp("us", "UTC" if any(kind.tz for kind in stamps) else None)
    if any(map(pa.types.is_floating, kinds)):
        return pa.float64()
    if pa.uint64() in kinds and any(map(pa.types.is_signed_integer, kinds)):
        return pa.decimal128(20, 0)
    if any(map(pa.types.is_decimal, kinds)):
        kinds = {pa.decimal128(20, 0) if pa.types.is_integer(kind) else kind for kind in kinds}
    schemas = [pa.schema({"": kind}) for kind in kinds]
    return pa.unify_schemas(schemas, promote_options="permissive")[0].type


def with_one_unit(tables: list[Any]) -> list[Any]:
    """Each part's times come in its own unit. Nanoseconds reach only from 1678 to 2261."""
    for j, field in enumerate(tables[0].schema):
        if pa.types.is_timestamp(field.type) and len(units := {t[j].type.unit for t in tables}) > 1:
            for unit in ("ns", "us")["ns" not in units :]:
                kind = pa.timestamp(unit, field.type.tz)
                with suppress(pa.ArrowInvalid):
                    tables = [t.set_column(j, field.name, t[j].cast(kind)) for t in tables]
                    break
    return tables


def extension(field: Any) -> tuple[str, dict[str, Any]] | None:
    """The name and settings of a type of pandas's, whether or not Arrow has been told of it."""
    kind, notes = field.type, field.metadata or {}
    if isinstance(kind, pa.ExtensionType):
        name, settings = kind.extension_name, kind.__arrow_ext_serialize__()
    else:
        name = notes.get(b"ARROW:extension:name", b"").decode()
        settings = notes.get(b"ARROW:extension:metadata")
    return (name, json.loads(settings)) if name in ("pandas.period", "pandas.interval") else None


def as_labels(column: Any, name: str, settings: dict[str, Any]) -> Any:
    """Periods as text such as 2020Q1, and intervals as a factor with levels such as (0, 5]."""
    import pandas as pd

    column = column.combine_chunks()
    column = getattr(column, "storage", column)
    if name == "pandas.period":
        coded = column.dictionary_encode()
        periods = pd.PeriodIndex.from_ordinals(np.asarray(coded.dictionary), freq=settings["freq"])
        return pa.array(list(map(str, periods)), pa.string()).take(coded.indices)
    left, right = (side.to_pandas() for side in column.drop_null().flatten())
    intervals = pd.IntervalIndex.from_arrays(left, right, settings["closed"])
    codes, levels = intervals.factorize(sort=True)
    places = np.full(len(column), -1, np.int32)
    places[np.asarray(column.is_valid())] = codes
    labels = pa.array(list(map(str, levels)), pa.string())
    return pa.DictionaryArray.from_arrays(pa.array(places, mask=places < 0), labels, ordered=True)


def as_factor(column: Any) -> Any:
    """Parquet keeps the declared order of text. Other levels come back unlisted, and are sorted."""
    column = column.combine_chunks()
    if pa.types.is_dictionary(column.type):
        return pa.DictionaryArray.from_arrays(
            column.indices.cast(pa.int32()), column.dictionary, ordered=True
        )
    if pa.types.is_null(column.type):
        return column
    levels = column.drop_null().unique().sort()
    return pa.DictionaryArray.from_arrays(pc.index_in(column, levels), levels, ordered=True)


def with_shared_levels(column: Any) -> Any:
    """A factor whose chunks list different levels, with one list that keeps each one's order."""
    if not (pa.types.is_dictionary(column.type) and column.type.ordered):
        return column
    lists = [chunk.dictionary for chunk in column.chunks]
    if all(own.equals(lists[0]) for own in lists):
        return column
    distinct = pa.concat_arrays(lists).unique().sort()
    places = [pc.index_in(own, distinct) for own in lists]
    order = merged_order([own.to_pylist() for own in places], len(distinct))
    new_place, levels = pa.array(np.argsort(order), pa.int32()), distinct.take(order)
    return pa.chunked_array(
        pa.DictionaryArray.from_arrays(
            new_place.take(own).take(chunk.indices), levels, ordered=True
        )
        for own, chunk in zip(places, column.chunks, strict=True)
    )


def merged_order(orders: list[list[int]], count: int) -> list[int]:
    """The numbers below `count`, keeping all of these orders if that can be done, else sorted."""
    edges = {pair for order in orders for pair in pairwise(order)}
    waiting, following = Counter(later for _, later in edges), defaultdict(list)
    for earlier, later in edges:
        following[earlier].append(later)
    ready, merged = [k for k in range(count) if not waiting[k]], []
    while ready:
        merged.append(heapq.heappop(ready))
        for later in following[merged[-1]]:
            waiting[later] -= 1
            if not waiting[later]:
                heapq.heappush(ready, later)
    return merged if len(merged) == count else list(range(count))


def uses_julian_calendar(schema: Any, is_int96: bool) -> bool:
    """For dates before 1582, as Spark did before version 3 and still can."""
    notes = schema.metadata or {}
    key = b"org.apache.spark.legacyINT96" if is_int96 else b"org.apache.spark.legacyDateTime"
    old_versions = (b"2.", b"3.0") if is_int96 else (b"2.",)
    version: bytes = notes.get(b"org.apache.spark.version", b"")
    return key in notes or version.startswith(old_versions)


def from_julian_calendar(column: Any) -> Any:
    """The dates that have the same year, month and day."""
    kind = column.type
    if kind != pa.date32() and not (pa.types.is_timestamp(kind) and kind.unit in _PER_DAY):
        return column
    whole, per_day = (pa.int32(), 1) if kind == pa.date32() else (pa.int64(), _PER_DAY[kind.unit])
    counts = column.cast(whole)
    days = np.asarray(counts.fill_null(0)).astype(np.int64) // per_day
    years = (4 * (days - _JULIAN_MARCH_OF_YEAR_0) + 3) // 1461
    shift = np.where(days < _FIRST_GREGORIAN_DAY, years // 100 - years // 400 - 2, 0)
    return pc.subtract(counts, pa.array(shift * per_day, whole)).cast(kind)
