"""Read a column from NumPy, pandas, Polars, Arrow or Python, without changing any value."""

import datetime
import decimal
from numbers import Real
from typing import Any

import numpy as np

from fastsurv._base.errors import DataError, row_name, shown
from fastsurv._data.conventions import WHOLE_LIMIT
from fastsurv._data.tables.columns import Column, as_factor, either, or_none
from fastsurv._data.tables.dates import TICKS_A_DAY
from fastsurv._data.tables.exact import hold_numbers
from fastsurv_kernels.runtime.arrays import Array, Bools

_DIGITS_OF_A_DOUBLE = 15
_NEAREST_UNIT = dict.fromkeys(("Y", "M", "W", "generic"), "D") | dict.fromkeys(
    ("ps", "fs", "as"), "ns"
)


def as_column(name: str, source: Any) -> Column:
    """Read a NumPy array, a sequence, or a pandas, Polars or Arrow column, if possible in place."""
    if type(source) is np.ndarray:
        return _from_numpy(name, source)
    if isinstance(source, Column):
        return source
    source = on_host(source)
    library = type(source).__module__.partition(".")[0]
    if library == "pandas" and getattr(source, "ndim", 0) == 1:
        labels = getattr(source, "index", None)
        return _from_pandas(name, source)._replace(row_labels=labels)
    if library == "polars" and hasattr(source, "dtype"):
        if str(source.dtype) == "Object":
            return _from_numpy(name, source.to_numpy())
        if str(source.dtype).endswith("Int128"):  # Which Arrow lacks.
            return _from_objects(name, np.array(source.to_list(), object))
        return _from_arrow(name, source.to_arrow(), ordered=str(source.dtype).startswith("Enum"))
    if library == "pyarrow" and hasattr(source, "null_count"):
        return _from_arrow(name, source, ordered=getattr(source.type, "ordered", False))
    try:
        values = np.asarray(source)
        if not isinstance(source, np.ndarray) and _may_have_changed(values):
            values = np.asarray(source, dtype=object)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name!r} cannot be read as a column: {error}") from None
    column = _from_numpy(name, values)
    if isinstance(source, np.ma.MaskedArray):
        return column._replace(missing=either(column.missing, or_none(np.ma.getmaskarray(source))))
    return column


def on_host(source: Any) -> Any:
    """A CuPy array as a NumPy one. Rows are checked and sorted here, and the fit keeps them."""
    return source.get() if type(source).__module__.partition(".")[0] == "cupy" else source


def _may_have_changed(values: Array) -> bool:
    """NumPy turns a list's NaN among strings into "nan", and rounds a long integer beside one."""
    if values.dtype.kind == "f":
        return bool(np.any(np.isfinite(values) & (np.abs(values) >= np.float64(WHOLE_LIMIT))))
    return values.dtype.kind in "US"


def _from_numpy(name: str, values: Array) -> Column:
    if values.ndim != 1:
        raise DataError(f"{name!r} must be one-dimensional, but its shape is {values.shape}.")
    kind = values.dtype.kind
    if kind == "f":
        least = np.minimum.reduce(values, initial=0)
        return Column(name, values, None if least == least else np.isnan(values))
    if kind in "iub":
        return Column(name, values)
    if kind in "mM":
        unit, step = np.datetime_data(values.dtype)
        if kind == "m" and unit in ("Y", "M", "generic"):
            raise DataError(f"{name!r} is of type {values.dtype}, which is no number of days.")
        if step > 1 or unit not in TICKS_A_DAY:
            values = values.astype(f"{kind}8[{_NEAREST_UNIT.get(unit, unit)}]")
        return Column(name, values, or_none(np.isnat(values)))
    if kind in "OUST":
        return _from_objects(name, values.astype(object, copy=False))
    raise DataError(f"{name!r} is of type {values.dtype}, which cannot be used in a model.")


def _from_objects(name: str, values: Any) -> Column:
    """Text becomes a factor. Objects that are all numbers, booleans or dates are read as those."""
    import pandas as pd

    try:
        codes, distinct = pd.factorize(values)
    except TypeError:
        raise DataError(f"{name!r} holds values, such as lists, that a model cannot use.") from None
    items: list[Any] = list(distinct)
    missing, codes = or_none(codes < 0), np.maximum(codes, 0)

    def all_are(*kinds: type) -> bool:
        return all(isinstance(item, kinds) for item in items)

    if not items:
        return Column(name, np.zeros(len(codes)), missing)
    if all_are(datetime.timedelta, np.timedelta64):
        return Column(name, _as_durations(items)[codes], missing)
    if all_are(Real, np.bool_, decimal.Decimal):
        numbers, levels = hold_numbers(items)
        return Column(name, numbers[codes], missing, levels)
    if all_are(datetime.date, np.datetime64):
        return Column(name, _as_dates(items)[codes], missing, zone=_zone_of(name, items))
    return _from_text(name, codes, missing, items)


def _as_durations(items: list[Any]) -> Array:
    """Or as days, if they are too long for pandas."""
    import pandas as pd

    try:
        return np.asarray(pd.to_timedelta(items))
    except (OverflowError, ValueError):
        return np.array([item / datetime.timedelta(days=1) for item in items], np.float64)


def _as_dates(items: list[Any]) -> Array:
    import pandas as pd

    try:
        return np.asarray(pd.to_datetime(items, utc=True).tz_localize(None))
    except (OverflowError, ValueError):
        # Such as 9999-12-31, which is beyond the reach of nanoseconds.
        zoned = [getattr(item, "tzinfo", None) is not None for item in items]
        pairs = list(zip(items, zoned, strict=True))
        local = np.array([x.replace(tzinfo=None) if has else x for x, has in pairs], "M8[us]")
        ahead = np.array([x.utcoffset() if has else 0 for x, has in pairs], "m8[us]")
        return np.asarray(local - ahead)


def _zone_of(name: str, items: list[Any]) -> Any:
    zones = [getattr(item, "tzinfo", None) for item in items]
    if all(zone is None for zone in zones):
        return None
    if any(zone is None for zone in zones):
        raise DataError(f"In {name!r}, some dates have a time zone and some do not.")
    return zones[0] if len(set(map(str, zones))) == 1 else "UTC"


def _from_text(name: str, codes: Array, missing: Bools | None, items: list[Any]) -> Column:
    """A factor whose levels are sorted, so that they do not depend on the order of the rows."""
    labels = []
    for code, item in enumerate(items):
        try:
            labels.append(item.decode() if isinstance(item, bytes) else str(item))
        except UnicodeDecodeError:
            present = (codes == code) if missing is None else (codes == code) & ~missing
            raise DataError(
                f"{name!r} holds {shown(item)} in {row_name(int(present.argmax()))}, which is not "
                "UTF-8 text."
            ) from None
    levels, numbers = np.unique(np.array(labels, dtype=object), return_inverse=True)
    return Column(name, numbers.astype(np.int32)[codes], missing, levels.tolist())


def _from_pandas(name: str, source: Any) -> Column:
    import pandas as pd

    dtype = source.dtype
    if isinstance(dtype, np.dtype):
        return _from_numpy(name, np.asarray(source))
    array = getattr(source, "array", source)
    if isinstance(dtype, pd.CategoricalDtype):
        codes = array.codes.astype(np.int32)
        levels = array.categories.tolist() or [None]
        return Column(name, np.maximum(codes, 0), or_none(codes < 0), levels, declared=True)
    if isinstance(dtype, pd.DatetimeTZDtype):
        return _from_numpy(name, np.asarray(array.tz_convert(None)))._replace(zone=dtype.tz)
    if isinstance(dtype, pd.ArrowDtype):
        return as_column(name, array.__arrow_array__())
    if isinstance(dtype, pd.SparseDtype):
        return _from_numpy(name, np.asarray(array))
    if dtype.kind in "iufb":
        column = _from_numpy(name, array.to_numpy(dtype.numpy_dtype, na_value=0))
        return column._replace(missing=either(column.missing, or_none(np.asarray(array.isna()))))
    return _from_objects(name, array)


def _from_arrow(name: str, source: Any, ordered: bool) -> Column:
    import pyarrow as pa

    kind = source.type
    if pa.types.is_nested(kind):
        raise DataError(f"{name!r} is of type {kind}, which cannot be used in a model.")
    if getattr(kind, "extension_name", None) == "arrow.uuid":
        return _from_objects(name, np.array(source.to_pylist(), object))
    if pa.types.is_string(kind) or pa.types.is_large_string(kind) or kind == pa.string_view():
        column = _from_dictionary(name, source.cast(pa.large_string()).dictionary_encode(), False)
        return column._replace(declared=False)
    if pa.types.is_dictionary(kind):
        return _from_dictionary(name, source, ordered)
    if source.null_count and (pa.types.is_integer(kind) or pa.types.is_boolean(kind)):
        filled = source.fill_null(False if pa.types.is_boolean(kind) else 0)
        return Column(name, np.asarray(filled), np.asarray(source.is_null()))
    if pa.types.is_decimal(kind):
        return _from_decimals(name, source)
    column = _from_numpy(name, source.to_numpy(zero_copy_only=False))
    return column._replace(zone=getattr(kind, "tz", None))


def _from_decimals(name: str, source: Any) -> Column:
    import pyarrow as pa
    import pyarrow.compute as pc

    # Arrow's direct cast is not the nearest double, so 0.3 would not equal 0.3.
    text = source.cast(pa.large_string())
    doubles = text.cast(pa.float64())
    if source.type.precision > _DIGITS_OF_A_DOUBLE or source.type.scale < 0:
        large = (pc.max(pc.abs(doubles)).as_py() or 0) >= WHOLE_LIMIT
        if large or pc.count_distinct(doubles) != pc.count_distinct(text):
            return _from_objects(name, np.array(source.to_pylist(), object))
    return _from_numpy(name, doubles.to_numpy(zero_copy_only=False))


def _from_dictionary(name: str, source: Any, ordered: bool) -> Column:
    """An unordered dictionary lists its values as they first appeared, so those are sorted."""
    if hasattr(source, "chunks"):
        source = source.combine_chunks()
    if len(source.dictionary) == 0:
        return Column(name, np.zeros(len(source)), np.ones(len(source), np.bool_))
    codes = np.asarray(source.indices.fill_null(0)).astype(np.int32)
    missing = np.asarray(source.is_null()) if source.null_count else None
    try:
        entries = source.dictionary.to_pylist()
    except UnicodeDecodeError as error:
        raise DataError(f"{name!r} holds {shown(error.object)}, which is not UTF-8 text.") from None
    if ordered:
        return Column(name, codes, missing, entries, declared=True)
    values = as_factor(_from_objects(name, np.array(entries, dtype=object)))
    if values.missing is not None:
        missing = either(missing, or_none(values.missing[codes]))
    return Column(name, values.values[codes], missing, values.levels, declared=True)
