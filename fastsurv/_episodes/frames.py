"""Build a table of the same kind as the user's, with its columns' types intact."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fastsurv._errors import OptionError, shown
from fastsurv._input.tables import is_path
from fastsurv_kernels.arrays import Array


class Picked(NamedTuple):
    """A new column: values[rows], with `fill` where the row is -1."""

    values: Any
    rows: Array
    fill: Any = None


class Frame:
    """A pandas, Polars or Arrow table. Any other kind that `Table` takes becomes pandas."""

    def __init__(self, data: Any) -> None:
        import narwhals as nw
        import pandas as pd

        if is_path(data):
            from fastsurv._files.api import read_table

            data = read_table(data)
        elif isinstance(data, Mapping | np.ndarray):
            names = list(data) if isinstance(data, Mapping) else data.dtype.names or ()
            data = pd.DataFrame({name: _by_position(data[name]) for name in names})
        elif type(data).__name__ == "RecordBatch":
            import pyarrow as pa

            data = pa.table(data)
        if not isinstance(data, pd.DataFrame):
            frame = nw.from_native(data)
            frame = frame.collect() if isinstance(frame, nw.LazyFrame) else frame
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
        return getattr(nw.from_native(part), method)()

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
        values, rows, fill = column
        if isinstance(values, np.ndarray) and values.dtype.kind == "M":
            units = ("ms", "us", "ns") if self.kind == "pandas" else ("D", "ms", "us", "ns")
            if np.datetime_data(values.dtype)[0] not in units:
                values = values.astype("datetime64[us]")
        try:
            if self.kind == "pandas":
                return _pick_pandas(values, rows, fill)
            import pyarrow as pa

            places = pa.array(rows, mask=rows < 0)
            if self.kind == "polars":
                import polars as pl

                picked = pl.Series(values).gather(pl.Series(places))
                return picked if fill is None else picked.fill_null(fill)
            picked = (pa.array(values) if isinstance(values, np.ndarray) else values).take(places)
            if fill is None:
                return picked
            if pa.types.is_integer(picked.type) and isinstance(fill, float):
                picked = picked.cast(pa.float64())
            return picked.fill_null(fill)
        except Exception as error:
            if fill is None:
                raise
            raise OptionError(
                f"The initial value {shown(fill)} does not suit the column {name!r}: {error}"
            ) from None


def _by_position(column: Any) -> Any:
    """Without a pandas index, which would align the columns by label."""
    return getattr(column, "array", column)


def _pick_pandas(values: Any, rows: Array, fill: Any) -> Any:
    import pandas as pd

    if isinstance(values, pd.Series):
        values = values.to_numpy() if isinstance(values.dtype, np.dtype) else values.array
    if isinstance(values, pd.Categorical) and fill is not None and fill not in values.categories:
        # First, so that the state before any measurement is the reference level.
        values = values.set_categories([fill, *values.categories])
    if isinstance(fill, str) and values.dtype.kind in "iufb":
        raise TypeError("it holds numbers.")
    if isinstance(fill, float) and isinstance(values, np.ndarray) and values.dtype.kind in "iub":
        values = values.astype(np.float64)
    options = {} if fill is None else {"fill_value": fill}
    return pd.api.extensions.take(values, rows, allow_fill=True, **options)


def _stack_pandas(first: Any, second: Any) -> Any:
    import pandas as pd

    if isinstance(first.dtype, pd.CategoricalDtype):
        levels = first.cat.categories
        levels = levels.append(pd.Index(second.dropna().unique().tolist()).difference(levels))
        kind = pd.CategoricalDtype(levels, first.cat.ordered)
        first, second = first.astype(kind), second.astype(kind)
    return pd.concat([first, second], ignore_index=True) if len(second) else first
