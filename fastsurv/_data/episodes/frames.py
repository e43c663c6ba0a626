"""Build a table of the same kind as the user's, with its columns' types intact."""

from collections.abc import Mapping
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from fastsurv._base.errors import DataError, OptionError, listing, shown
from fastsurv._data.files.settings import Settings
from fastsurv._data.tables.conversion import as_column
from fastsurv._data.tables.exact import is_long
from fastsurv._data.tables.table import Table, is_path
from fastsurv_kernels.runtime.arrays import Array


class Picked(NamedTuple):
    """A new column: values[rows], with `fill` where the row is -1."""

    values: Any
    rows: Array
    fill: Any = None
    zone: Any = None
    """For dates in UTC, the time zone to give them."""


def open_whole(data: Any) -> Table:
    """For a result that has all its columns. A file is read as by `read_table`."""
    if is_path(data):
        from fastsurv._data.files.formats import read_as_pandas

        data = read_as_pandas(data, None, Settings())
    return Table.of(data)


class Frame:
    """A pandas, Polars or Arrow table. Any other kind that `Table` takes becomes pandas."""

    def __init__(self, table: Table) -> None:
        import narwhals as nw
        import pandas as pd

        data = table.whole()
        if isinstance(data, Mapping | np.ndarray):
            names = list(data) if isinstance(data, Mapping) else data.dtype.names or ()
            try:
                data = pd.DataFrame({name: _for_pandas(data[name]) for name in names})
            except (TypeError, ValueError) as error:
                raise DataError(f"The columns do not make a table: {error}.") from None
        if not isinstance(data, pd.DataFrame):
            frame = nw.from_native(data, eager_only=True)
            known = frame.implementation.is_polars() or frame.implementation.is_pyarrow()
            data = frame.to_native() if known else frame.to_pandas()
        elif not all(isinstance(name, str) for name in data.columns):
            data = data.rename(columns=str)
        self.native: Any = data
        library = type(data).__module__.partition(".")[0]
        self.kind = library if library in ("polars", "pyarrow") else "pandas"

    def columns_as(self, kind: str, names: list[str]) -> Any:
        """Some columns, in another kind of table."""
        import narwhals as nw

        if kind == self.kind or not names:
            return self.native
        part = self.native[names] if self.kind == "pandas" else self.native.select(names)
        method = {"pandas": "to_pandas", "polars": "to_polars", "pyarrow": "to_arrow"}[kind]
        if self.kind == "pandas":
            loose = [name for name in names if part[name].dtype == object]
            part = part.assign(**{name: _for_pandas(part[name].tolist()) for name in loose})
        try:
            converted = getattr(nw.from_native(part), method)()
        except Exception as error:  # Each library has its own classes.
            raise DataError(f"{listing(names)} cannot go into a {kind} table: {error}") from None
        for name in names if kind == "pandas" else ():
            converted[name] = _for_pandas(part[name])
        return converted

    def stacked(self, first: Any, second: Any, name: str) -> Any:
        """Two columns of this kind of table, end to end."""
        try:
            if self.kind == "pandas":
                return _stack_pandas(first, second)
            if self.kind == "polars":
                import polars as pl

                parts = [first.to_frame(), second.to_frame()]
                return pl.concat(parts, how="vertical_relaxed").to_series()
            import pyarrow as pa

            tables = [pa.table({"x": part}) for part in (first, second)]
            return pa.concat_tables(tables, promote_options="permissive")["x"]
        except Exception as error:  # Each library has its own classes.
            raise OptionError(f"{name!r} has different types in the two tables: {error}") from None

    def rebuilt(self, rows: Array, dropped: set[str], columns: dict[str, Picked]) -> Any:
        """The given rows. New columns replace those of the same name, and the rest come last."""
        table = self.native
        names = list(table.column_names if self.kind == "pyarrow" else table.columns)
        carried = [name not in columns and name not in dropped for name in names]
        order = [name for name in names if name in columns or name not in dropped]
        new = {name: self._pick(name, column) for name, column in columns.items()}
        if self.kind == "pandas":
            table = table.loc[:, carried].take(rows)
            table.index = range(len(table))
            for name in sorted(new, key=[*order, *new].index):
                table.insert(
                    order.index(name) if name in order else table.shape[1], name, new[name]
                )
            return table
        order += [name for name in new if name not in order]
        old = {name: table[name] for name in order if name not in new}
        if self.kind == "polars":
            import polars as pl

            return pl.DataFrame({n: new[n] if n in new else old[n].gather(rows) for n in order})
        import pyarrow as pa

        return pa.table({n: new[n] if n in new else old[n].take(rows) for n in order})

    def _pick(self, name: str, column: Picked) -> Any:
        values, rows, fill, zone = column
        if isinstance(values, np.ndarray) and values.dtype.kind == "M":
            units = ("ms", "us", "ns") if self.kind == "pandas" else ("D", "ms", "us", "ns")
            if np.datetime_data(values.dtype)[0] not in units:
                values = values.astype("datetime64[us]")
        pick = {"pandas": _pick_pandas, "polars": _pick_polars, "pyarrow": _pick_arrow}[self.kind]
        try:
            picked = pick(values, rows, fill, zone)
            # The libraries may instead round a value to the column's type, or leave it out.
            for row in np.flatnonzero(rows < 0)[: fill is not None].tolist():
                if not _is_same(picked[row], fill):
                    raise ValueError(f"it would become {shown(picked[row])}.")
        except Exception as error:  # Each library has its own classes.
            if fill is None:
                raise
            raise OptionError(
                f"The initial value {shown(fill)} does not suit the column {name!r}: {error}"
            ) from None
        return picked


def _for_pandas(column: Any) -> Any:
    """Without an index, which would align the columns by label, and with no digit lost."""
    if type(column).__module__.startswith(("polars", "pyarrow")):
        import pandas as pd

        arrow = column.to_arrow() if hasattr(column, "to_arrow") else column
        if _has_long_numbers(arrow):
            return pd.arrays.ArrowExtensionArray(arrow)
        return column.to_pandas().array
    if isinstance(column, list | tuple) and any(map(is_long, column)):
        own = as_column("", column)
        plain = own.levels is None and own.missing is None
        return own.values if plain else np.array(column, object)
    return getattr(column, "array", column)


def _has_long_numbers(column: Any) -> bool:
    """Whether NumPy's types would round an Arrow column, which they do to hold a missing value."""
    import pyarrow as pa

    whole = pa.types.is_integer(column.type) and column.null_count
    return bool(whole) and is_long(as_column("", column).values)


def _is_same(held: Any, fill: Any) -> bool:
    held = held.as_py() if hasattr(held, "as_py") else held
    if isinstance(fill, Real) and isinstance(held, Real | Decimal):
        return bool(held == fill or (isinstance(fill, float) and _is_close(float(held), fill)))
    return held is not None and (isinstance(fill, str) or not isinstance(held, str))


def _is_close(held: float, fill: float) -> bool:
    """A float32 column has its own nearest value."""
    return fill != fill or abs(held - fill) <= 2.0**-23 * abs(fill)


def _is_beyond(kind: Any, fill: Any) -> bool:
    return isinstance(fill, int) and not np.iinfo(kind).min <= fill <= np.iinfo(kind).max


def _needs_floats(whole: bool, fill: Any) -> bool:
    return whole and isinstance(fill, float | np.floating)


def _pick_pandas(values: Any, rows: Array, fill: Any, zone: Any) -> Any:
    import pandas as pd

    if isinstance(values, pd.Series):
        values = values.to_numpy() if isinstance(values.dtype, np.dtype) else values.array
    if zone is not None:
        values = pd.DatetimeIndex(values, tz="UTC").tz_convert(zone).array
    if isinstance(values, pd.Categorical) and fill is not None and fill not in values.categories:
        # First, so that the state before any measurement is the reference level.
        values = values.set_categories([fill, *values.categories])
    if isinstance(fill, str) and values.dtype.kind in "iufb":
        raise TypeError("it holds numbers.")
    plain = isinstance(values, np.ndarray)
    if _needs_floats(values.dtype.kind in "iub", fill):
        kind = "double[pyarrow]" if isinstance(values.dtype, pd.ArrowDtype) else "Float64"
        values = values.astype(np.float64 if plain else kind)
    elif plain and values.dtype.kind in "iu" and _is_beyond(values.dtype, fill):
        values = values.astype(np.promote_types(values.dtype, np.int64))
    elif plain and fill is None and values.dtype != object and is_long(values) and rows.min() < 0:
        values = pd.array(values)
    options = {} if fill is None else {"fill_value": fill}
    return pd.api.extensions.take(values, rows, allow_fill=True, **options)


def _pick_polars(values: Any, rows: Array, fill: Any, zone: Any) -> Any:
    import polars as pl
    import pyarrow as pa

    if isinstance(values, np.ndarray):
        values = _pick_arrow(values, np.arange(len(values)), None, zone)
    picked = pl.Series(values).gather(pl.Series(pa.array(rows, mask=rows < 0)))
    if fill is None:
        return picked
    if isinstance(picked.dtype, pl.Enum) and fill not in (levels := list(picked.dtype.categories)):
        picked = picked.cast(pl.String).cast(pl.Enum([fill, *levels]))
    if isinstance(fill, str) and picked.dtype.is_numeric():
        raise TypeError("it holds numbers.")
    return picked.fill_null(fill).gather(pl.Series(_filled_rows(picked.is_null(), rows)))


def _filled_rows(null: Any, rows: Array) -> Any:
    """Places that leave a value missing if it was so in the source."""
    import pyarrow as pa

    return pa.array(np.arange(len(rows)), mask=np.asarray(null) & (rows >= 0))


def _pick_arrow(values: Any, rows: Array, fill: Any, zone: Any) -> Any:
    import pyarrow as pa
    import pyarrow.compute as pc

    values = pa.array(values) if isinstance(values, np.ndarray) else values
    if zone is not None:
        values = values.cast(pa.timestamp(values.type.unit, zone))
    picked = values.take(pa.array(rows, mask=rows < 0))
    if fill is None:
        return picked
    kept = _filled_rows(picked.is_null(), rows)
    if pa.types.is_dictionary(picked.type):
        whole = picked.combine_chunks() if hasattr(picked, "chunks") else picked
        levels, codes = whole.dictionary.to_pylist(), whole.indices.cast(pa.int32())
        if fill not in levels:
            levels, codes = [fill, *levels], pc.add(codes, pa.scalar(1, pa.int32()))
        filled, ordered = codes.fill_null(levels.index(fill)), whole.type.ordered
        return pa.DictionaryArray.from_arrays(filled, pa.array(levels), ordered=ordered).take(kept)
    if _needs_floats(pa.types.is_integer(picked.type), fill):
        picked = picked.cast(pa.float64())
    return picked.fill_null(fill).take(kept)


def _stack_pandas(first: Any, second: Any) -> Any:
    import pandas as pd

    if isinstance(first.dtype, pd.CategoricalDtype):
        levels = first.cat.categories
        levels = levels.append(pd.Index(second.dropna().unique().tolist()).difference(levels))
        kind = pd.CategoricalDtype(levels, first.cat.ordered)
        first, second = first.astype(kind), second.astype(kind)
    return pd.concat([first, second], ignore_index=True) if len(second) else first
