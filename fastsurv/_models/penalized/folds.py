"""Divide the rows into folds for cross-validation."""

from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from fastsurv._base.errors import DataError, OptionError, row_name
from fastsurv._base.options import check_count, check_rng
from fastsurv._data.tables.columns import Column
from fastsurv._data.tables.conversion import as_column
from fastsurv._data.tables.table import check_index
from fastsurv._data.tables.values import as_groups
from fastsurv._models.cox.model import CoxModel
from fastsurv_kernels.runtime.arrays import Array, Floats


class Folds(NamedTuple):
    """Rows are in sorted order."""

    n_folds: int
    of_row: Array | None
    """(n,) each row's fold, or None if a row's people are shared out."""
    people: Array | None = None
    """(folds, n) in that case."""

    def kept(self, fold: int, frequency: Floats) -> Floats:
        """(n,) how many of each row's people are outside the fold."""
        if self.people is not None:
            return np.asarray(frequency - self.people[fold])
        return np.asarray((self.of_row != fold) * (frequency if len(frequency) else 1.0))


def make_folds(model: CoxModel, folds: Any, rng: Any) -> Folds | None:
    """`folds` is None, their number, or a label for each input row."""
    generator = check_rng(rng)
    if folds is None:
        return None
    if isinstance(folds, Integral | float | str):
        return _draw_folds(model, check_count("folds", folds, 2), generator)
    return _read_folds(model, as_column("folds", folds))


def _draw_folds(model: CoxModel, count: int, generator: np.random.Generator) -> Folds:
    """Deal out the clusters or rows, those with events first, so that each fold has its share."""
    sample, data = model.sample, model.data
    clustered = sample.cluster is not None
    n_units = sample.n_clusters if clustered else model.n
    if count > n_units:
        units = "clusters" if clustered else "rows"
        raise OptionError(f"folds is {count}, but there are only {n_units} {units}.")
    if not clustered and model.n > data.covariates.n:
        return Folds(count, None, _share_people(data.frequency, count, generator))
    unit = np.empty(data.covariates.n, np.intp)
    unit[sample.rows.position] = np.arange(n_units) if sample.cluster is None else sample.cluster
    has_event = np.bincount(unit, data.sets.slot & 1, n_units) > 0
    order = generator.permutation(n_units)
    order = order[np.argsort(~has_event[order], kind="stable")]
    fold = np.empty(n_units, np.intp)
    fold[order] = np.arange(n_units) % count
    return Folds(count, fold[unit])


def _share_people(frequency: Floats, count: int, generator: np.random.Generator) -> Array:
    """Each person falls in a fold at random. Even shares would make every fold alike."""
    return generator.multinomial(frequency.astype(np.int64), np.full(count, 1 / count)).T


def _read_folds(model: CoxModel, column: Column) -> Folds:
    sample = model.sample
    n_input = len(sample.input_position)
    if len(column.values) != n_input:
        raise OptionError(f"folds has {len(column.values)} labels for {n_input} rows.")
    check_index("folds", column.row_labels, sample.row_labels)
    rows = np.flatnonzero(sample.input_position >= 0)
    if column.missing is not None and column.missing[rows].any():
        row = int(rows[column.missing[rows].argmax()])
        raise DataError(f"{column.name!r} has no fold for {row_name(row)}.")
    codes, count = as_groups([column], sample.used)
    codes = codes[rows]
    if count < 2:
        raise OptionError("folds must put the rows in at least 2 groups.")
    if sample.cluster is not None:
        of_cluster = np.empty(sample.n_clusters, codes.dtype)
        of_cluster[sample.cluster] = codes
        if (split := of_cluster[sample.cluster] != codes).any():
            raise DataError(
                f"{column.name!r} divides the cluster of {row_name(int(rows[split.argmax()]))}. "
                "A cluster must lie within one fold."
            )
    of_row = np.empty(len(rows), np.intp)
    of_row[sample.rows.position] = codes
    return Folds(count, of_row)
