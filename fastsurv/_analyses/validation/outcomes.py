"""Rows with known outcomes and a model's risk scores for them, sorted as their index says."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from fastsurv._base.errors import DataError, OptionError
from fastsurv._data.rows.sample import RowValues, Sample, build_sample
from fastsurv._data.tables.columns import either
from fastsurv._data.tables.table import option_column
from fastsurv._models.cox.fitted import FittedCox
from fastsurv._models.curves.steps import ratio
from fastsurv_kernels.curves.counts import running_sums
from fastsurv_kernels.rows.risk_sets import row_strata, sorted_rows
from fastsurv_kernels.runtime.arrays import Array, Floats, Ints


class Outcomes(NamedTuple):
    sample: Sample
    eta: Floats
    weight: Floats
    """Case weight times frequency."""
    counts: Floats
    stratum: Ints
    """The model's, which may not be the index's."""

    @property
    def stop(self) -> Ints:
        return sorted_rows(self.sample.stop, self.sample.rows.position)

    @property
    def event(self) -> Array:
        return np.asarray(self.sample.rows.sets.slot & 1)


def fit_outcomes(
    fit: FittedCox, data: Any, weights: Any, what: str, clustered: bool = False
) -> Outcomes:
    """The fit's own rows, or else new ones. η is on the scale of `Predictor.eta` only for those.

    With `clustered`, new rows have the formula's cluster() if they hold its columns.
    """
    if data is None:
        if weights is not None:
            raise OptionError("weights describe new rows. The fit's own rows keep their weights.")
        model, beta = fit._proportional(what).model, fit._fitted.solution.beta
        own = model.data.row_weights, model.data.row_counts, row_strata(model.data.sets)
        return Outcomes(model.sample, model.eta(beta), *own)
    predictor = fit._predictor
    if predictor.varies:
        raise OptionError(f"{what} is not available for a model with terms in time().")
    rows, column, parts = None, None, ("start", "stop", "event")
    data = predictor.coding.open(data, weights) if predictor.coding.recipe else data
    if clustered and predictor.coding.recipe and predictor.coding.formula.cluster:
        with suppress(DataError):
            rows = predictor.read(data, response=(*parts, "cluster"))
    rows = rows or predictor.read(data, response=parts)
    incomplete = None if rows.complete is None else ~rows.complete
    if weights is not None:
        column = option_column("weights", weights, data, rows.n, rows.row_labels)
        incomplete = either(incomplete, column.missing)
    complete = None if incomplete is None else ~incomplete
    roles = rows.roles(column)._replace(cluster=rows.response.get("cluster"))
    sample, values = build_sample(roles, complete, predictor.times.tolerance > 0)
    eta = np.concatenate([predictor.eta(rows, part)[1] for part in rows.blocks()])
    return sort_outcomes(sample, values, eta, rows.stratum)


def sort_outcomes(sample: Sample, values: RowValues, eta: Floats, stratum: Ints) -> Outcomes:
    """`eta` and `stratum` have a value for every input row."""
    position, kept = sample.rows.position, slice(None) if sample.used is None else sample.used
    ones = np.ones(len(position))
    counts = ones if values.frequency is None else values.frequency
    weight = counts if values.weights is None else counts * values.weights
    return Outcomes(
        sample, *(sorted_rows(v, position) for v in (eta[kept], weight, counts, stratum[kept]))
    )


def stay_uncensored(outcomes: Outcomes, pooled: bool) -> tuple[Floats, Floats]:
    """Kaplan and Meier's chance of no censoring before each row's time (n,), and through it.

    Those who fail at a time are no longer at risk of being censored at it.
    """
    stop, size = outcomes.stop, len(outcomes.sample.times)
    if pooled:
        cell, offsets = size - 1 - stop, np.array([0, size], np.int32)
    else:
        first_rows = outcomes.sample.rows.sets.stratum_rows
        opens = np.diff(stop, prepend=-1) != 0
        opens[first_rows[:-1]] = True
        cell = np.cumsum(opens, dtype=np.int32) - 1
        offsets = np.append(cell[first_rows[:-1]], cell[-1] + 1).astype(np.int32)
    failed = outcomes.weight * outcomes.event
    failing, censored = (
        np.bincount(cell, w, offsets[-1]).astype(np.float64, copy=False)
        for w in (failed, outcomes.weight - failed)
    )
    later = np.roll(running_sums(offsets, failing + censored), 1)
    later[offsets[:-1]] = 0.0
    with np.errstate(divide="ignore"):
        logs = np.log1p(-ratio(censored, later + censored))
    through = running_sums(offsets, logs, backward=True)
    before = np.roll(through, -1)
    before[offsets[1:] - 1] = 0.0
    return np.exp(before)[cell], np.exp(through)[cell]
