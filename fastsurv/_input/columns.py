"""One form for a column, whichever library it came from."""

import datetime
import decimal
from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from fastsurv._errors import DataError, row_name, shown
from fastsurv_kernels.arrays import Array, Bools, Ints

CODES_KEY = "fastsurv.codes"
"""Where a table that was read with value labels keeps the code of each label."""


class Column(NamedTuple):
    name: str
    values: Array
    """Numbers, booleans, datetime64 or timedelta64; or, with `levels`, places in that list."""
    missing: Bools | None = None
    """None if nothing is missing. A missing row holds an arbitrary value."""
    levels: Sequence[Any] | None = None
    declared: bool = False
    """Whether the user made it a factor, as opposed to its merely holding text."""

    def value_at(self, row: int) -> object:
        return self.values[row] if self.levels is None else self.levels[self.values[row]]


class Labelled(list[str]):
    """Levels that are value labels, with the numbers that they stand for in the file."""

    def __init__(self, levels: Sequence[str], codes: Sequence[float]) -> None:
        super().__init__(levels)
        self.codes = np.array(codes)


def as_column(name: str, source: Any) -> Column:
    """Read a NumPy array, a sequence, or a pandas, Polars or Arrow column, if possible in place."""
    if type(source) is np.ndarray:
        return _from_numpy(name, source)
    source = on_host(source)
    library = type(source).__module__.partition(".")[0]
    if library == "pandas" and getattr(source, "ndim", 0) == 1:
        return _from_pandas(name, source)
    if library == "polars" and hasattr(source, "dtype"):
        if str(source.dtype) == "Object":
            return _from_numpy(name, source.to_numpy())
        return _from_arrow(name, source.to_arrow(), ordered=str(source.dtype).startswith("Enum"))
    if library == "pyarrow" and hasattr(source, "null_count"):
        return _from_arrow(name, source, ordered=getattr(source.type, "ordered", False))
    try:
        values = np.asarray(source)
        if values.dtype.kind in "US" and not isinstance(source, np.ndarray):
            # NumPy would turn a NaN among strings into the text "nan".
            values = np.asarray(source, dtype=object)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name!r} cannot be read as a column: {error}") from None
    column = _from_numpy(name, values)
    if isinstance(source, np.ma.MaskedArray):
        return column._replace(missing=either(column.missing, _or_none(np.ma.getmaskarray(source))))
    return column


def on_host(source: Any) -> Any:
    """A CuPy array as a NumPy one. Rows are checked and sorted here, and the fit keeps them."""
    return source.get() if type(source).__module__.partition(".")[0] == "cupy" else source


def either(first: Bools | None, second: Bools | None) -> Bools | None:
    """The union of two masks, where None is the empty one."""
    if first is None or second is None:
        return second if first is None else first
    return first | second


def as_factor(column: Column) -> Column:
    """The column with its distinct values, in ascending order, as levels."""
    if column.levels is not None:
        return column
    values = column.values
    if column.missing is not None:
        values = np.where(column.missing, values[column.missing.argmin()], values)
    if values.dtype.kind in "iu" and len(values):
        least, most = values.min(), values.max()
        if int(most) - int(least) < 2 * len(values) and most < 2**62:
            shifted = (
                np.subtract(values, least, dtype=np.int64, casting="unsafe") if least else values
            )
            codes, kept = compress_codes(shifted, int(most) - int(least) + 1)
            return column._replace(values=codes, levels=_Levels(kept + int(least)))
    if len(values) > 10_000 and values.dtype.kind != "b":
        import pandas as pd

        numbered, distinct = pd.factorize(
            values.astype(values.dtype.newbyteorder("="), copy=False),
            sort=True,
            use_na_sentinel=False,
        )
    else:
        distinct, numbered = np.unique(values, return_inverse=True)
    return column._replace(values=numbered.astype(np.int32), levels=_Levels(np.asarray(distinct)))


def present_codes(codes: Array, count: int, used: Bools | None) -> Array:
    """Those of the codes below `count` that a used row has."""
    present = np.zeros(count, np.bool_)
    present[codes if used is None else codes[used]] = True
    return np.flatnonzero(present)


def compress_codes(codes: Array, count: int, used: Bools | None = None) -> tuple[Ints, Array]:
    """Renumber the codes without those that no used row has. Also returns the old codes kept."""
    kept = present_codes(codes, count, used)
    if len(kept) == count:
        return codes.astype(np.int32), kept
    numbers = np.zeros(count, np.int32)
    numbers[kept] = np.arange(len(kept))
    return numbers[codes], kept


class _Levels(Sequence[Any]):
    """An array read as Python values, without making a million of them for an identifier."""

    def __init__(self, values: Array) -> None:
        self._values = values

    def __len__(self) -> int:
        return len(self._values)

    def __getitem__(self, place: Any) -> Any:
        value = self._values[place]
        if self._values.dtype.kind == "M":
            return str(np.datetime_as_string(value, unit="auto"))
        if self._values.dtype.kind == "m":
            return float(value / np.timedelta64(1, "D"))
        return float(str(value)) if self._values.dtype.kind == "f" else value.item()


def _or_none(mask: Bools) -> Bools | None:
    return mask if mask.any() else None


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
        if np.datetime_data(values.dtype)[0] in ("Y", "M", "generic"):
            if kind == "m":
                raise DataError(f"{name!r} is of type {values.dtype}, which is no number of days.")
            values = values.astype("datetime64[D]")
        return Column(name, values, _or_none(np.isnat(values)))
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
    missing, codes = _or_none(codes < 0), np.maximum(codes, 0)

    def all_are(*kinds: type) -> bool:
        return all(isinstance(item, kinds) for item in items)

    if not items:
        return Column(name, np.zeros(len(codes)), missing)
    if all_are(Real, np.bool_, decimal.Decimal):
        numbers = np.array(items)
        numbers = numbers.astype(np.float64) if numbers.dtype == object else numbers
    elif all_are(datetime.date, np.datetime64):
        numbers = pd.to_datetime(items, utc=True).tz_localize(None).to_numpy()
    elif all_are(datetime.timedelta, np.timedelta64):
        numbers = pd.to_timedelta(items).to_numpy()
    else:
        return _from_text(name, codes, missing, items)
    return Column(name, numbers[codes], missing)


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
        return Column(name, np.maximum(codes, 0), _or_none(codes < 0), levels, declared=True)
    if isinstance(dtype, pd.DatetimeTZDtype):
        return _from_numpy(name, np.asarray(array.tz_convert(None)))
    if isinstance(dtype, pd.ArrowDtype):
        return as_column(name, array.__arrow_array__())
    if isinstance(dtype, pd.SparseDtype):
        return _from_numpy(name, np.asarray(array))
    if dtype.kind in "iufb":
        column = _from_numpy(name, array.to_numpy(dtype.numpy_dtype, na_value=0))
        return column._replace(missing=either(column.missing, _or_none(np.asarray(array.isna()))))
    return _from_objects(name, array)


def _from_arrow(name: str, source: Any, ordered: bool) -> Column:
    import pyarrow as pa

    kind = source.type
    if pa.types.is_nested(kind):
        raise DataError(f"{name!r} is of type {kind}, which cannot be used in a model.")
    if pa.types.is_string(kind) or pa.types.is_large_string(kind) or kind == pa.string_view():
        column = _from_dictionary(name, source.cast(pa.large_string()).dictionary_encode(), False)
        return column._replace(declared=False)
    if pa.types.is_dictionary(kind):
        return _from_dictionary(name, source, ordered)
    if source.null_count and (pa.types.is_integer(kind) or pa.types.is_boolean(kind)):
        filled = source.fill_null(False if pa.types.is_boolean(kind) else 0)
        return Column(name, np.asarray(filled), np.asarray(source.is_null()))
    if pa.types.is_decimal(kind):
        source = source.cast(pa.float64())
    return _from_numpy(name, source.to_numpy(zero_copy_only=False))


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
        missing = either(missing, _or_none(values.missing[codes]))
    return Column(name, values.values[codes], missing, values.levels, declared=True)
