"""The permuted columns of a permutation test.

A tested column x is split into its regression on the other covariates and a residual. A replicate
is the fitted part plus permuted residuals, which keeps x's relation to the other covariates.
"""

from typing import NamedTuple

import numpy as np

from fastsurv._base.errors import DataError
from fastsurv._models.cox.model import CoxModel
from fastsurv._models.inference.permutations import count_arrangements
from fastsurv._models.protocols.units import Units
from fastsurv_kernels.rows.draws import Permutations
from fastsurv_kernels.runtime.arrays import Array, Bools, Floats, Ints


class Arrangements(NamedTuple):
    units: Units
    total: int
    plans: list[Permutations]
    """One for each hypothesis. They arrange the units alike."""
    adjusted: bool
    """Whether there are other covariates."""

    @property
    def enumerated(self) -> bool:
        return len(self.plans[0].totals) > 0


def plan_arrangements(
    model: CoxModel,
    units: Units,
    hypotheses: dict[str, Array],
    estimated: Bools,
    n_resamples: int,
    seed: int,
) -> Arrangements:
    if units.kind == "row":
        # Numbered in sorted order within their groups, rows are read in sequence.
        order = np.argsort(units.group[units.of_row], kind="stable")
        units = units._replace(of_row=np.argsort(order).astype(np.int32))
    matrix, group = model.data.covariates.matrix, units.group
    values = _unit_values(model, units)
    fitted, residuals = [], []
    for label, columns in hypotheses.items():
        if units.kind != "row":
            _check_constant_in_clusters(label, matrix[:, columns], units)
        others = np.setdiff1d(np.flatnonzero(estimated), columns)
        tested, rest = (_centred(values[:, chosen], group) for chosen in (columns, others))
        rest /= np.maximum(
            np.abs(rest).max(axis=0, initial=0), 1e-9 * model.data.covariates.reach[others]
        )
        residual = tested - np.einsum(
            "ik,kj->ij", rest, np.linalg.lstsq(rest, tested, rcond=1e-6)[0]
        )
        if not np.all(np.abs(residual).max(axis=0) > 1e-9 * model.data.covariates.reach[columns]):
            raise DataError(f"Nothing in {label!r} is left to permute {units.describe()}.")
        fitted.append(np.ascontiguousarray((matrix[:, columns] - residual[units.of_row]).T))
        residuals.append(np.ascontiguousarray(residual.T))

    labels = np.arange(units.size, dtype=np.int32)
    totals = np.empty(0, np.int64)
    if counted := _enumerate(np.vstack(residuals), group, n_resamples):
        labels, totals = counted
        n_resamples = int(totals.prod())
    shared = seed, units.offsets, labels, totals, units.of_row
    plans = [
        Permutations(*shared, f, r, abs(f).max(axis=1) + abs(r).max(axis=1))
        for f, r in zip(fitted, residuals, strict=True)
    ]
    adjusted = any(len(columns) < np.count_nonzero(estimated) for columns in hypotheses.values())
    return Arrangements(units, n_resamples, plans, adjusted)


def _unit_values(model: CoxModel, units: Units) -> Floats:
    """(units, p) a cluster's mean, or for start-stop data its first row.

    Later rows would bring in how long the subject was followed.
    """
    sets, matrix = model.data.sets, model.data.covariates.matrix
    values = np.zeros((units.size, matrix.shape[1]))
    if units.kind == "row":
        values[units.of_row] = matrix
    elif len(sets.entry):
        stop = np.empty_like(model.sample.stop)
        stop[model.sample.rows.position] = model.sample.stop
        order = np.lexsort((stop, units.of_row))
        values = matrix[order[np.searchsorted(units.of_row[order], np.arange(units.size))]]
    else:
        # Measured from one of its rows, the mean of a constant column is exact.
        values[units.of_row] = matrix
        values += _group_means(matrix - values[units.of_row], units.of_row)
    return values


def _group_means(values: Floats, group: Array) -> Floats:
    sizes = np.bincount(group)
    return (
        np.array([np.bincount(group, column) / sizes for column in values.T])
        .reshape(-1, len(sizes))
        .T
    )


def _centred(values: Floats, group: Array) -> Floats:
    return np.asarray(values - _group_means(values, group)[group])


def _check_constant_in_clusters(label: str, columns: Floats, units: Units) -> None:
    one = np.empty((units.size, columns.shape[1]))
    one[units.of_row] = columns
    if np.any(one[units.of_row] != columns):
        raise DataError(
            f"{label!r} varies within a cluster, so clusters cannot exchange it. To permute rows "
            "within clusters, pass by='row' and the clusters as strata."
        )


def _enumerate(residuals: Floats, group: Array, most: int) -> tuple[Ints, Array] | None:
    """The sorted labels and each group's number of arrangements, unless there are over `most`."""
    order = np.lexsort((*residuals, group))
    new_group = np.diff(group, prepend=-1) != 0
    new_kind = new_group | np.any(np.diff(residuals[:, order], prepend=np.nan) != 0, axis=0)
    starts = np.flatnonzero(new_kind)
    sizes = np.diff(starts, append=len(group))
    totals = count_arrangements(sizes, group[starts], most)
    return (np.repeat(order[starts], sizes).astype(np.int32), totals) if len(totals) else None
