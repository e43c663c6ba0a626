"""Permutation tests of a Cox model's terms."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from fastsurv._base.batches import batch_size, largest_batch
from fastsurv._base.errors import DataError, InferenceWarning, OptionError, ResamplingWarning, warn
from fastsurv._base.options import ALTERNATIVES, check_choice, check_count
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
from fastsurv._many.resampling.arrangements import plan_arrangements
from fastsurv._many.resampling.identity import identify
from fastsurv._many.resampling.permutation_result import PermutationTest, summarise
from fastsurv._models.cox.backends.choice import run_on_backend
from fastsurv._models.cox.backends.threshold import Job
from fastsurv._models.cox.fitted import FittedCox, check_fit
from fastsurv._models.cox.model import CoxModel
from fastsurv._models.inference.hypotheses import METHOD_TITLES, select_columns
from fastsurv._models.inference.permutations import quadratic_forms
from fastsurv._models.protocols.units import Units, find_units
from fastsurv_kernels.cox.backend import Backend
from fastsurv_kernels.cox.derived_data import take_rows
from fastsurv_kernels.rows.draws import Permutations
from fastsurv_kernels.runtime.arrays import Array, Bools, Floats

_MOST_EXPANDED_VALUES = 2e8

_Worker = AddedColumns | SeparateColumns


def permutation_test(
    fit: FittedCox,
    terms: str | Sequence[str] | None = None,
    *,
    method: str = "score",
    n_resamples: int = 9999,
    alternative: str = "two-sided",
    adjust: str | None = None,
    by: str = "auto",
    cluster: Any = None,
    strata: Any = None,
    data: Any = None,
    rng: Any = None,
    backend: str = "auto",
    batch: int | None = None,
    progress: bool | None = None,
    executor: Any = None,
    checkpoint: Any = None,
) -> PermutationTest:
    """Test that some terms have no effect on the hazard, given the model's other covariates.

    What is permuted is the part of the terms that the other covariates do not predict. With no
    other covariates the test is exact; with them it holds its level approximately. If there are at
    most `n_resamples` distinct arrangements, all are enumerated.

    Args:
        fit: From `coxph`, `coxph_arrays` or `clogit`.
        terms: Terms or coefficient names, tested together. By default, the whole model.
        method: The statistic: ``"score"``, or ``"wald"`` or ``"lr"``, which refit each time.
        n_resamples: The number of random permutations.
        alternative: ``"two-sided"``; or, for one coefficient, ``"less"`` or ``"greater"``.
        adjust: ``"max-t"`` tests each of the terms on its own, controlling the family-wise error.
        by: ``"row"`` or ``"cluster"``. By default clusters if there are any, and otherwise rows.
        strata: Permute within these groups. By default the model's strata, unless clusters cross
            them. False permutes freely.

    The other options are those of `bootstrap`.
    """
    model = check_fit(fit, finite=False)
    run = Run("permutations", executor, checkpoint, progress)
    backend = run.backend(backend)
    check_choice("method", method, METHOD_TITLES)
    check_choice("alternative", alternative, ALTERNATIVES)
    n_resamples = check_count("n_resamples", n_resamples, 1)
    estimated = fit._state.solution.estimated
    hypotheses = _hypotheses(fit, terms, adjust)
    signed = alternative != "two-sided"
    if signed and any(len(columns) > 1 for columns in hypotheses.values()):
        raise OptionError(f"alternative={alternative!r} needs a term with a single coefficient.")
    if len(model.data.weight) and not np.array_equal(model.data.weight, model.data.frequency):
        warn(
            "The weights stay with their rows, so the test is valid only if they do not depend on "
            "the permuted terms, as weights for treatment do.",
            InferenceWarning,
        )
    found = find_units(model.population, by, cluster, strata, data, whole_sets=False)
    model, units = _one_row_each(model, found)
    arrangements = plan_arrangements(
        model, units, hypotheses, estimated, n_resamples, run.seed(rng)
    )

    nulls = [_fit_without(model, estimated, columns) for columns in hypotheses.values()]
    asked: dict[str, Any] = {"terms": list(hypotheses), "method": method, "signed": signed}
    run.begin(lambda: identify(fit, model.sample, found, n_resamples=n_resamples, **asked))

    def work(on: Backend) -> PermutationTest:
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
        return summarise(hypotheses, observed, null, method, alternative, arrangements, on.name)

    most, tested = largest_batch(batch, arrangements.total), sum(map(len, hypotheses.values()))
    job = Job(model.data, model.ties, "permutations", arrangements.total * tested)
    if method != "score":
        job = job._replace(kind="refits", size=arrangements.total * len(nulls))
    result = run_on_backend(backend, job, work)
    if result.n_failed:
        warn(result._describe_failures(), ResamplingWarning)
    return result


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


def _hypotheses(fit: FittedCox, terms: Any, adjust: Any) -> dict[str, Array]:
    """The estimated columns of each thing tested."""
    model, estimated = fit._state.model, fit._state.solution.estimated
    every = select_columns(terms, model.names, model.terms)
    labels = (
        list(fit.terms) if terms is None else [terms] if isinstance(terms, str) else list(terms)
    )
    chosen = {" + ".join(labels): every}
    if adjust is not None:
        check_choice("adjust", adjust, ("max-t",))
        chosen = {label: select_columns(label, model.names, model.terms) for label in labels}
    hypotheses = {
        label: np.array([j for j in columns if estimated[j]]) for label, columns in chosen.items()
    }
    for label, columns in hypotheses.items():
        if not len(columns):
            raise OptionError(f"{label!r} has no estimate to test: it is constant or collinear.")
    return hypotheses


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
