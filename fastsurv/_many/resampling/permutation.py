"""The statistics of a Cox model's permuted terms, and the p-values that they give."""

from functools import partial
from typing import Any

import numpy as np

from fastsurv._base.batches import batch_size, largest_batch
from fastsurv._base.errors import DataError
from fastsurv._many.replicates.run import Run
from fastsurv._many.replicates.task import Task, split
from fastsurv._many.resampling.added_columns import (
    AddedColumns,
    NullFit,
    Scoring,
    SeparateColumns,
    null_fit,
    plan_scoring,
)
from fastsurv._many.resampling.arrangements import Arrangements, plan_arrangements
from fastsurv._many.resampling.identity import identify
from fastsurv._models.cox.backends.choice import run_on_backend
from fastsurv._models.cox.backends.threshold import Job
from fastsurv._models.cox.fitted import FittedCox
from fastsurv._models.cox.model import CoxModel
from fastsurv._models.inference.permutations import quadratic_forms
from fastsurv._models.protocols.units import Units
from fastsurv_kernels.cox.backend import Backend
from fastsurv_kernels.cox.derived_data import take_rows
from fastsurv_kernels.rows.draws import Permutations
from fastsurv_kernels.runtime.arrays import Array, Bools, Floats

_MOST_EXPANDED_VALUES = 2e8
# Statistics this close count as tied. A refit is no more exact.
_ROUNDING = 1e-7

_Worker = AddedColumns | SeparateColumns


def permute_terms(
    fit: FittedCox, found: Units, hypotheses: dict[str, Array], method: str, signed: bool,
    n_resamples: int, run: Run, rng: Any, backend: str, batch: int | None,
) -> tuple[Arrangements, Floats, Floats, str]:  # fmt: skip
    """The arrangements; the data's statistics (terms,) and theirs (count, terms); the backend."""
    estimated = fit._state.solution.estimated
    model, units = _one_row_each(fit._state.model, found)
    arrangements = plan_arrangements(
        model, units, hypotheses, estimated, n_resamples, run.seed(rng)
    )

    nulls = [_fit_without(model, estimated, columns) for columns in hypotheses.values()]
    asked: dict[str, Any] = {"terms": list(hypotheses), "method": method, "signed": signed}
    run.begin(lambda: identify(fit, model.sample, found, n_resamples=n_resamples, **asked))

    def work(on: Backend) -> tuple[Arrangements, Floats, Floats, str]:
        observed, null = np.empty(len(nulls)), np.empty((arrangements.total, len(nulls)))
        for k, columns in enumerate(hypotheses.values()):
            statistic = _Statistic(nulls[k], on, len(columns), method, signed, most)
            observed[k] = statistic.observed(model.data.covariates.matrix[:, columns])
            if np.isnan(observed[k]):
                raise DataError(
                    "The Wald statistic of an infinite estimate is undefined. Use 'score' or 'lr'."
                )
            size = batch_size(batch, len(null), statistic.cost, statistic.per_block)
            new_worker = partial(_Permuter, statistic, arrangements.plans[k])
            null[:, k] = run.fill(Task(new_worker, len(null), 1, size, on.threaded), k)[:, 0]
        return arrangements, observed, null, on.name

    most, tested = largest_batch(batch, arrangements.total), sum(map(len, hypotheses.values()))
    job = Job(model.data, model.ties, "permutations", arrangements.total * tested)
    if method != "score":
        job = job._replace(kind="refits", size=arrangements.total * len(nulls))
    return run_on_backend(backend, job, work)


def permutation_pvalues(
    observed: Floats, null: Floats, df: Array, alternative: str, enumerated: bool
) -> tuple[dict[str, Floats], int, Floats]:
    """The columns by term; the most significant term; each replicate's most extreme statistic."""
    seen, drawn = (_extremeness(values, df, alternative) for values in (observed, null))
    seen = seen - _ROUNDING * np.maximum(np.abs(seen), 1)
    # A random sample is joined by the data themselves, which an enumeration already holds.
    own = 0 if enumerated else 1

    def share_reaching(values: Floats, threshold: Floats) -> Floats:
        return np.asarray(
            np.maximum(own + np.sum(values >= threshold, axis=0), 1) / (own + len(null))
        )

    # Westfall and Young's step-down: each term meets the maximum over itself and the weaker ones.
    weakest_first = np.argsort(seen, kind="stable")
    stepwise = share_reaching(
        np.maximum.accumulate(drawn[:, weakest_first], axis=1), seen[weakest_first]
    )
    adjusted = np.empty(len(df))
    adjusted[weakest_first] = np.maximum.accumulate(stepwise[::-1])[::-1]
    error = own * np.sqrt(adjusted * (1 - adjusted) / len(null))
    table = {"pvalue": share_reaching(drawn, seen), "pvalue_adjusted": adjusted, "mc_error": error}
    return table, int(weakest_first[-1]), null[np.arange(len(null)), drawn.argmax(axis=1)]


def _extremeness(statistics: Floats, df: Array, alternative: str) -> Floats:
    """On one scale for all terms, with a failed replicate at the top."""
    values = -statistics if alternative == "less" else statistics
    if len(set(df.tolist())) > 1:
        # Wilson and Hilferty's normal score, which cannot overflow as a p-value would.
        values = (np.cbrt(values / df) - 1 + 2 / (9 * df)) * np.sqrt(4.5 * df)
    return np.where(np.isnan(values), np.inf, values)


class _Statistic:
    """Chi-squared, or its signed root. It is 0 for columns that carry no information."""

    def __init__(
        self, null: NullFit, backend: Backend, df: int, method: str, signed: bool, most: int
    ) -> None:
        self._null, self._df, self._method, self._signed = null, df, method, signed
        scoring = Scoring(df, partial(AddedColumns, null, backend, df))
        if method == "score":
            scoring = plan_scoring(null, backend, most, df)
        self.per_block, self.new_worker = scoring.width // df, scoring.new_worker
        self.cost = null.model.data.covariates.n * (df if method == "score" else 30)

    def observed(self, columns: Floats) -> float:
        worker = self.new_worker()
        worker.columns.replace(columns)
        return float(self.of(worker, 1)[0])

    def of(self, worker: _Worker, count: int) -> Floats:
        """For the first `count` replicates in the worker's columns."""
        squares, signs = (
            self._scores(worker, count * self._df)
            if self._method == "score"
            else self._refit(worker)
        )
        return np.copysign(np.sqrt(squares), signs) if self._signed else squares

    def _scores(self, worker: _Worker, count: int) -> tuple[Floats, Floats]:
        scores, own = worker.scores(), np.arange(count).reshape(-1, self._df)
        score, variance = scores.score[own], scores.variance[own[:, :, None], own[:, None, :]]
        return quadratic_forms(score, variance, scores.floor[own]), score[:, 0]

    def _refit(self, worker: _Worker) -> tuple[Floats, Floats]:
        assert isinstance(worker, AddedColumns)
        solution, covariance = worker.refit()
        first = len(self._null.kept)
        new = first + np.flatnonzero(solution.estimated[first:])
        square = max(2 * (solution.loglik - self._null.loglik), 0.0)
        if not solution.converged or (self._method == "wald" and solution.infinite[new].any()):
            square = np.nan
        elif self._method == "wald":
            square = float(
                solution.beta[new]
                @ np.linalg.solve(covariance[np.ix_(new, new)], solution.beta[new])
            )
        return np.array([square]), solution.beta[first : first + 1]


class _Permuter:
    def __init__(self, statistic: _Statistic, plan: Permutations) -> None:
        self._statistic, self._plan, self._worker = statistic, plan, statistic.new_worker()

    def __call__(self, part: slice) -> Floats:
        values = []
        for some in split(part, self._statistic.per_block):
            self._worker.columns.permute(self._plan, some)
            values.append(self._statistic.of(self._worker, some.stop - some.start))
        return np.concatenate(values)[:, None]


def _fit_without(model: CoxModel, estimated: Bools, columns: Array) -> NullFit:
    free = estimated.copy()
    free[columns] = False
    solution = model.maximize(model.likelihood(), free=free)
    if not solution.converged or solution.infinite.any():
        raise DataError("Without the tested terms, the fit does not converge to finite estimates.")
    return null_fit(model, solution)


def _one_row_each(model: CoxModel, units: Units) -> tuple[CoxModel, Units]:
    """It is people who are permuted, so rows with frequencies are written out."""
    data = model.data
    if units.kind != "row" or not len(data.frequency):
        return model, units
    if model.n * (len(model.names) + 20) > _MOST_EXPANDED_VALUES:
        raise DataError(
            f"The frequencies add up to {model.n:,} people, too many to permute one by one."
        )
    order = np.argsort(units.of_row)
    rows = np.repeat(order, data.frequency[order].astype(np.intp))
    weights = (data.weight / data.frequency)[rows]
    expanded, position = take_rows(data, rows, None if np.all(weights == 1) else weights, None)
    offsets = np.searchsorted(units.of_row[rows], units.offsets).astype(np.int32)
    return model._replace(data=expanded), Units(
        "row", np.argsort(position).astype(np.int32), offsets
    )
