"""The cross-validated partial likelihood of Verweij and van Houwelingen.

A fold's contribution is the log-likelihood of all rows less that of the rows outside it, both at
the estimate from those outside. Unlike the fold's own likelihood, this works for a fold of one row.
"""

import threading
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from fastsurv._base.batches import run_batches
from fastsurv._base.errors import (
    DataError,
    InfiniteCoefficientWarning,
    OptionError,
    Problem,
    listing,
    row_name,
)
from fastsurv._base.options import check_count, check_rng
from fastsurv._data.tables.columns import Column
from fastsurv._data.tables.conversion import as_column
from fastsurv._data.tables.table import check_index
from fastsurv._data.tables.values import as_groups
from fastsurv._models.cox.model import CoxModel
from fastsurv._models.penalized.fitting import (
    Posed,
    Settings,
    describe_failures,
    pose,
    total_weight,
)
from fastsurv_kernels.cox.data import CoxData
from fastsurv_kernels.cox.derived_data import take_rows
from fastsurv_kernels.cox.many.scores import WIDTH, ManyScores
from fastsurv_kernels.penalized.path import solve_path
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


class Validation(NamedTuple):
    """One value for each penalty."""

    loglik: Floats
    deviance: Floats
    """Per event."""
    se: Floats
    problems: list[Problem]


def cross_validate(
    model: CoxModel,
    whole: Posed,
    factors: Floats,
    settings: Settings,
    penalties: Floats,
    folds: Folds,
    rescale: bool,
    progress: Any,
) -> Validation:
    data = model.data
    gains = np.empty((folds.n_folds, len(penalties)))
    saturated, events = np.empty((2, folds.n_folds))
    converged = np.ones(gains.shape, np.bool_)
    infinite = np.zeros((folds.n_folds, len(factors)), np.bool_)
    stopped = threading.Event()

    def validate(many: ManyScores, fold: int) -> None:
        training, held_events = _without_fold(data, folds, fold)
        scale = training.covariates.scale
        shared = not (rescale and settings.standardize)
        posed = pose(
            model._replace(data=training),
            factors,
            settings,
            whole.unit / scale if shared else None,
            None if rescale else total_weight(data),
        )
        infinite[fold], events[fold] = posed.infinite, held_events
        saturated[fold] = _saturated(data, model.ties) - _saturated(training, model.ties)
        waiting = []
        path = solve_path(posed.problem, penalties, settings.tol, settings.max_iter)
        for k, estimate in enumerate(path):
            if stopped.is_set():
                return
            gains[fold, k], converged[fold, k] = -estimate.loglik, estimate.converged
            waiting.append(estimate.beta / scale)
            if len(waiting) == WIDTH or k + 1 == len(penalties):
                done = slice(k + 1 - len(waiting), k + 1)
                gains[fold, done] += many.logliks(data.covariates, np.array(waiting))
                waiting.clear()

    def work(many: ManyScores, part: slice) -> None:
        try:
            validate(many, part.start)
        except BaseException:
            # A fold can take long, and Ctrl-C should not wait for the others.
            stopped.set()
            raise

    run_batches(lambda: ManyScores(data, model.ties), work, folds.n_folds, 1, progress, "folds")
    problems = describe_failures(penalties, np.all(converged, axis=0), "The fit without some fold")
    if len(lost := np.flatnonzero(infinite.any(axis=0) & ~whole.infinite)):
        message = (
            "Without some fold, there is no finite estimate for the unpenalised "
            f"{listing(model.names[j] for j in lost)}, which inflates the cross-validated deviance."
        )
        problems.append((message, InfiniteCoefficientWarning))
    deviance, se = _mean_per_event(2 * (saturated[:, None] - gains), events)
    return Validation(gains.sum(axis=0), deviance, se, problems)


def _without_fold(data: CoxData, folds: Folds, fold: int) -> tuple[CoxData, float]:
    """The other rows, and the weight of the fold's own events."""
    kept, failed = folds.kept(fold, data.frequency), data.sets.slot & 1
    rows = np.flatnonzero(kept)
    if not failed[rows].any():
        raise DataError("One fold holds every event, which leaves none to fit. Use other folds.")
    people = data.frequency if len(data.frequency) else np.ones(len(kept))
    weights = (data.weight if len(data.weight) else 1.0) / people
    training, _ = take_rows(
        data,
        rows,
        weights[rows] if len(data.weight) else None,
        kept[rows] if len(data.frequency) else None,
    )
    return training, float(np.sum(failed * weights * (people - kept)))


def _saturated(data: CoxData, ties: str) -> float:
    """The log-likelihood if those who fail at each time had all of its risk, in equal shares."""
    from scipy.special import gammaln

    weight, d = data.failure_weight, data.failures
    efron = gammaln(d + 1) / d - np.log(d) if ties == "efron" else 0.0
    return -float(np.sum(weight * (np.log(weight) + efron)))


def _mean_per_event(deviances: Floats, events: Floats) -> tuple[Floats, Floats]:
    """From deviances (folds, penalties): the total over the events, and its standard error."""
    mean = deviances.sum(axis=0) / events.sum()
    # glmnet weights each fold by its events, which fails when a fold has none.
    weights = events if events.all() else np.full(len(events), events.mean())
    squares = (deviances - events[:, None] * mean) ** 2 / weights[:, None]
    return mean, np.sqrt(squares.sum(axis=0) / events.sum() / (len(events) - 1))
