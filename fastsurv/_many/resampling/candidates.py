"""Read a scan's candidates, a block of columns at a time."""

from typing import Any

import numpy as np

from fastsurv._base.errors import DataError, OptionError, row_name
from fastsurv._base.options import as_list, check_number
from fastsurv._data.conventions import check_names
from fastsurv._data.rows.sample import Sample
from fastsurv._data.tables.conversion import on_host
from fastsurv._data.tables.table import Table, check_index, index_of, is_table
from fastsurv._data.tables.values import as_numbers
from fastsurv_kernels.cox.derived_data import ExtraColumns
from fastsurv_kernels.runtime.arrays import Array, Floats


class Candidates:
    def __init__(self, source: Any, sample: Sample, names: Any, missing: Any) -> None:
        self.position = sample.input_position
        check_index("candidates", index_of(source), sample.row_labels)
        self._missing = None if missing is None else check_number("missing", missing)
        self._table = Table(source).beside_a_fit("candidates") if is_table(source) else None
        self.names: list[Any]
        if self._table is not None:
            self.names = self._table.names
            check_names(self.names, self.names)
            # Now, as threads share the table.
            whole = self._table.whole()
            if isinstance(whole, dict):
                _check_columns(whole, sample)
        else:
            self._matrix = _as_matrix(source)
            self.names = list(range(self._matrix.shape[1]))
        self.count = len(self.names)
        if not self.count:
            raise DataError("There are no candidates.")
        if names is not None:
            self.names = as_list(names)
            if len(self.names) != self.count:
                raise OptionError(f"names must hold {self.count} names, one for each candidate.")

    def excerpt(self, part: slice) -> "Candidates":
        """Some of them, and no tie to the rest. A matrix keeps its type and is not yet read."""
        some = object.__new__(Candidates)
        vars(some).update(vars(self))
        some.names, some._table = self.names[part], None
        if self._table is None:
            some._matrix = self._matrix[:, part]
        else:
            some._matrix, some._missing = self.read(part), None
        return some

    def __getstate__(self) -> dict[str, Any]:
        """Workers have the rows' positions already."""
        return vars(self) | {"position": None, "_matrix": np.asanyarray(on_host(self._matrix))}

    def load(self, part: slice, into: ExtraColumns) -> Array | int:
        """Put some candidates beside the model's columns, and count their missing values."""
        block = self.read(part)
        if into.replace(block, self.position):
            return 0
        used = (self.position >= 0)[:, None]
        for row, j in np.argwhere(np.isinf(block) & used)[:1].tolist():
            raise DataError(
                f"Candidate {self.names[part.start + j]!r} is infinite in {row_name(row)}."
            )
        absent = np.isnan(block)
        present = used & ~absent
        # Measured from one of its values, the mean of a constant candidate is exact.
        origin = np.nan_to_num(block[present.argmax(axis=0), np.arange(block.shape[1])])
        mean = origin + np.sum(block - origin, axis=0, where=present) / np.maximum(
            present.sum(axis=0), 1
        )
        if not into.replace(np.where(absent, mean, block), self.position):
            raise DataError(
                f"Candidates from {self.names[part.start]!r} on are too large to compute with."
            )
        return np.asarray(np.sum(absent & used, axis=0))

    def read(self, part: slice) -> Floats:
        if self._table is None:
            block = self._as_doubles(np.asanyarray(on_host(self._matrix[:, part])))
        else:
            columns = self._table.read_afresh(self._table.names[part]).values()
            block = np.array([self._as_doubles(as_numbers(column)) for column in columns]).T
            for values, column in zip(block.T, columns, strict=True):
                if column.missing is not None:
                    values[column.missing] = np.nan
        if len(block) != len(self.position):
            raise DataError(
                f"The candidates have {len(block)} rows, but the fit's data have "
                f"{len(self.position)}, counting any that were dropped."
            )
        return block

    def _as_doubles(self, values: Any) -> Floats:
        """With NaN for what is missing. The code is matched in the values' own precision."""
        doubles = np.asarray(values, np.float64)
        if np.ma.isMA(values):
            doubles = np.where(np.ma.getmaskarray(values), np.nan, doubles)
        if self._missing is not None:
            doubles = np.where(np.asarray(values) == self._missing, np.nan, doubles)
        return doubles


def _check_columns(columns: dict[Any, Any], sample: Sample) -> None:
    n = len(sample.input_position)
    for name, values in columns.items():
        if np.shape(values) != (n,):
            raise DataError(f"Candidate {name!r} must have {n} rows, as the fit's data have.")
    for name, values in columns.items():
        if not check_index(str(name), index_of(values), sample.row_labels):
            return


def _as_matrix(source: Any) -> Any:
    """Anything with NumPy's slicing stays as it is, so that it is never read whole."""
    try:
        matrix = (
            source if len(getattr(source, "shape", ())) == 2 else np.asanyarray(on_host(source))
        )
    except (TypeError, ValueError) as error:
        raise DataError(f"The candidates cannot be read as a matrix: {error}") from None
    matrix = matrix[:, None] if len(matrix.shape) == 1 else matrix
    if (
        len(matrix.shape) != 2
        or np.dtype(matrix.dtype).kind not in "fiub"
        or hasattr(matrix, "toarray")
    ):
        raise DataError("The candidates must be a dense matrix of numbers, rows by candidates.")
    return matrix
