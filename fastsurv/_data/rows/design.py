"""A model's covariates, described so that they can be read a block of rows at a time."""

from typing import Any, NamedTuple

import numpy as np

from fastsurv._base.errors import DataError, OptionError
from fastsurv._base.options import as_list
from fastsurv._data.rows.sample import Sample
from fastsurv._data.tables.columns import Column
from fastsurv._data.tables.conversion import as_column, on_host
from fastsurv._data.tables.table import Table, is_table
from fastsurv._data.tables.values import as_finite, as_numbers, refuse_missing
from fastsurv_kernels.cox.time_effects import TimeEffects
from fastsurv_kernels.rows.covariates import Covariates, ReadRows, load_covariates
from fastsurv_kernels.runtime.arrays import Array, Floats

MAX_COLUMNS = 10_000

Part = tuple[Array, int | None]
"""Numbers, with None; or a factor's codes, with the one that counts as 1."""


class Term(NamedTuple):
    label: str
    columns: tuple[int, ...]
    factors: frozenset[str]
    variables: frozenset[str]
    """The columns of the data that it uses."""


class Recipe(NamedTuple):
    """A formula, with what it learned from the data that it was first applied to."""

    formula: str
    columns: tuple[str, ...]
    """Those that `.` stands for."""
    timed: bool
    outcome: dict[str, dict[str, list[Any]]]
    """For the response, strata and offsets. See `Learned`."""
    covariates: dict[str, dict[str, list[Any]]]


class Design(NamedTuple):
    names: tuple[str, ...]
    terms: tuple[Term, ...] | None
    """None if each column is its own term."""
    read: ReadRows
    time_effects: TimeEffects | None = None
    """For columns that are multiplied by functions of time."""
    recipe: Recipe | None = None
    intercept: bool = True
    """Whether an intercept or a baseline goes beside the columns."""


def read_products(products: list[list[Part]]) -> ReadRows:
    """Rows of the matrix in which each column is the product of its parts."""

    def part_rows(part: Part, rows: slice | Array) -> Array:
        values, level = part
        return values[rows] if level is None else values[rows] == level

    def read(rows: slice | Array) -> Floats:
        block = np.empty((len(products), len(products[0][0][0][rows])))
        for column, (first, *others) in zip(block, products, strict=True):
            column[:] = part_rows(first, rows)
            for part in others:
                with np.errstate(all="ignore"):
                    column *= part_rows(part, rows)
        return block.T

    return read


def matrix_design(X: Any, n: int, names: Any, most: int = MAX_COLUMNS) -> Design:
    """The design of an array function: a matrix, one column, a table of numbers, or None."""
    if X is None:
        X = np.empty((n, 0))
    if is_table(X):
        table = Table.of(X)
        columns = list(table.read(table.names).values())
        for column in columns:
            refuse_missing(column)
        default, rows = table.names, len(columns[0].values) if columns else n
        read = read_products([[(as_numbers(column), None)] for column in columns])
    else:
        matrix = _as_matrix(on_host(X))
        default, rows = [f"x{j}" for j in range(matrix.shape[1])], len(matrix)

        def read(rows: slice | Array) -> Floats:
            return matrix[rows].astype(np.float64, copy=False)

    if rows != n:
        raise DataError(f"X has {rows} rows, but 'time' has {n}.")
    if len(default) > most:
        raise DataError(f"X has {len(default):,} columns; the most is {most:,}.")
    return Design(
        tuple(default) if names is None else _check_names(names, len(default)), None, read
    )


def load_design(
    design: Design, sample: Sample, units: tuple[Floats, Floats] | None = None
) -> Covariates:
    """The private copy of the covariates, which must be finite."""
    p, n = len(design.names), len(sample.stop)
    covariates = load_covariates(design.read, p, sample.input_position, n, units)
    if not sum(covariates.reach.tolist()) < np.inf:
        j = int(np.isfinite(covariates.reach).argmin())
        starts = range(0, len(sample.input_position), 1 << 14)
        values = np.concatenate(
            [design.read(slice(at, at + (1 << 14)))[:, j].copy() for at in starts]
        )
        column = as_column(design.names[j], values)
        if design.terms is None:
            refuse_missing(column)
        as_finite(Column(column.name, values), sample.used)
        raise DataError(f"{column.name!r} has values too large to compute with.")
    return covariates


def uncentre(covariates: Covariates) -> None:
    """For a model with no intercept to take up a shift of the origin."""
    if covariates.p:
        covariates.matrix[:] += covariates.centre / covariates.scale
        covariates.centre[:] = 0.0
        covariates.reach[:] = np.abs(covariates.matrix).max(axis=0)


def _as_matrix(X: Any) -> Array:
    if type(X) is not np.ndarray:
        if hasattr(X, "toarray"):
            raise DataError("X is a sparse matrix. Pass X.toarray().")
        try:
            X = np.asarray(np.ma.filled(X.astype(float), np.nan) if np.ma.isMA(X) else X)
        except (TypeError, ValueError) as error:
            raise DataError(f"X cannot be read as a matrix: {error}") from None
    matrix: Array = X[:, None] if X.ndim == 1 else X
    if matrix.ndim != 2:
        raise DataError(f"X must be a matrix of rows by covariates, but its shape is {X.shape}.")
    if matrix.dtype.kind in "fiub":
        return matrix
    numbers = np.empty(matrix.shape)
    for j in range(matrix.shape[1]):
        column = as_column(f"x{j}", matrix[:, j])
        refuse_missing(column)
        numbers[:, j] = as_numbers(column)
    return numbers


def _check_names(names: Any, p: int) -> tuple[str, ...]:
    labels = tuple(str(name) for name in as_list(names))
    if len(labels) != p or len(set(labels)) != p:
        raise OptionError(f"names must hold {p} different names, one for each column of X.")
    return labels
