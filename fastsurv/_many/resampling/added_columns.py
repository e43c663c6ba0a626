"""Test new columns against a fitted model, many in one evaluation or by refitting each."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from fastsurv._models.cox.model import CoxModel
from fastsurv_kernels.cox.backend import Backend, Scorer
from fastsurv_kernels.runtime.arrays import Array, Floats
from fastsurv_kernels.runtime.newton import Solution
from fastsurv_kernels.runtime.vector_math import padded

_NO_INFORMATION = 1e-10
# On a device, fewer columns than this would spend their time on launches.
_DEVICE_WIDTH = 128


class NullFit(NamedTuple):
    """A model fitted with only some of its columns."""

    model: CoxModel
    kept: Array
    beta: Floats
    covariance: Floats
    loglik: float

    def spread(self, values: Floats) -> Floats:
        """Values for the kept columns, among zeros for the others."""
        every = np.zeros(self.model.data.covariates.p)
        every[self.kept] = values
        return every

    def regress(self, cross: Floats, information: Floats) -> Floats:
        """cross · information⁻¹. `covariance` is from just before the last step, so is refined."""
        rough = cross @ self.covariance
        return np.asarray(rough + (cross - rough @ information) @ self.covariance)


class Scores(NamedTuple):
    """For q new columns, in their scaled units, allowing for the null model's own."""

    score: Floats
    variance: Floats
    """(q, q)"""
    regression: Floats
    """(q, kept) of each new column on the old ones."""
    floor: Floats
    """(q,) a variance under this is rounding error."""


def null_fit(model: CoxModel, solution: Solution) -> NullFit:
    kept = np.flatnonzero(solution.estimated)
    return NullFit(
        model, kept, solution.beta[kept], solution.covariance[np.ix_(kept, kept)], solution.loglik
    )


class Scoring(NamedTuple):
    width: int
    """New columns per evaluation."""
    new_worker: Callable[[], "AddedColumns | SeparateColumns"]


def plan_scoring(
    null: NullFit, backend: Backend, most: int, df: int = 1, robust: bool = False
) -> Scoring:
    """For testing sets of `df` columns, each on its own. `most` sets are wanted at a time."""
    model, scorer = null.model, None
    if df == 1 and not (robust or model.has_exact_ties):
        scorer = backend.scorer(model.data, model.ties == "efron", null.spread(null.beta))
    # Each new column costs least when they about match the old ones in number.
    width = padded(max(len(null.kept) + 8, 16))
    if room := backend.most_at_once(model.data, 1):
        width = min(room, most * df, room if scorer else max(width, _DEVICE_WIDTH))
    if scorer:
        return Scoring(
            padded(width), partial(SeparateColumns, null, backend, scorer, padded(width))
        )
    width = max(width // df, 1) * df
    return Scoring(width, partial(AddedColumns, null, backend, width))


class SeparateColumns:
    """The quick route to `AddedColumns.scores`, with zeros for the new columns' covariances."""

    def __init__(self, null: NullFit, backend: Backend, scorer: Scorer, count: int) -> None:
        self.columns = backend.columns(null.model.data, null.kept[:0], count)
        self._null, self._scorer = null, scorer

    def scores(self, robust: bool = False) -> Scores:
        scorer, kept = self._scorer, self._null.kept
        score, information, magnitude, cross = scorer.scores(self.columns)
        cross = cross[:, kept]
        own = scorer.own_information[np.ix_(kept, kept)]
        regression = self._null.regress(cross, own)
        variance = np.diag(information - np.sum(regression * cross, axis=1))
        floor = _NO_INFORMATION * (magnitude + regression**2 @ scorer.own_magnitude[kept])
        return Scores(score - regression @ scorer.own_score[kept], variance, regression, floor)


class AddedColumns:
    """Holds a copy of the covariates and work space, so each thread needs its own."""

    def __init__(self, null: NullFit, backend: Backend, count: int) -> None:
        self.columns = backend.columns(null.model.data, null.kept, count)
        self._null, self._model = null, null.model._replace(data=self.columns.data)
        self._likelihood = self.columns.likelihood(null.model.ties)
        self._start = np.concatenate([null.beta, np.zeros(count)])

    def scores(self, robust: bool = False) -> Scores:
        k = len(self._null.kept)
        _, score, information, magnitude = self._likelihood.evaluate(self._start)
        regression = self._null.regress(information[k:, :k], information[:k, :k])
        if robust:
            efficient = np.hstack([-regression, np.eye(len(regression))])
            variance = (
                efficient @ self._model.score_variance(self._likelihood, self._start) @ efficient.T
            )
        else:
            variance = information[k:, k:] - regression @ information[:k, k:]
        floor = _NO_INFORMATION * (magnitude[k:] + regression**2 @ magnitude[:k])
        if robust:
            left = information.diagonal()[k:] - np.sum(regression * information[k:, :k], axis=1)
            floor = np.where(left > floor, 0.0, np.inf)
        return Scores(score[k:] - regression @ score[:k], variance, regression, floor)

    def refit(self, robust: bool = False) -> tuple[Solution, Floats]:
        """The fit with the new columns last, and its covariance."""
        solution = self._model.maximize(self._likelihood, base=self._start)
        if robust:
            return solution, self._model.sandwich(self._likelihood, solution)
        return solution, solution.covariance
