"""Test new columns against a fitted model, many in one evaluation or by refitting each."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from fastsurv._cox.model import CoxModel
from fastsurv_kernels.arrays import NO_FLOATS, Array, Floats
from fastsurv_kernels.cpu.column_scores import FixedVectors, column_scores, fixed_vectors
from fastsurv_kernels.cpu.vector_math import padded
from fastsurv_kernels.derived_data import ExtraColumns
from fastsurv_kernels.newton import Solution

_NO_INFORMATION = 1e-10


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


def new_scorer(
    null: NullFit, robust: bool = False
) -> Callable[[], "AddedColumns | SeparateColumns"]:
    """Makes workers that test `block_width` columns at a time, each on its own."""
    model, count = null.model, block_width(null)
    if not (robust or model.has_exact_ties):
        tied = model.data.failures if model.ties == "efron" else NO_FLOATS
        if fixed := fixed_vectors(model.data, tied, null.spread(null.beta)):
            return partial(SeparateColumns, null, fixed, count)
    return partial(AddedColumns, null, count)


def block_width(null: NullFit) -> int:
    """New columns per evaluation. Each costs least when they about match the old ones in number."""
    return padded(max(len(null.kept) + 8, 16))


class SeparateColumns:
    """The quick route to `AddedColumns.scores`, with zeros for the new columns' covariances."""

    def __init__(self, null: NullFit, fixed: FixedVectors, count: int) -> None:
        self.columns = ExtraColumns(null.model.data, null.kept[:0], count)
        self._null, self._fixed = null, fixed
        rows = null.model.data.covariates.matrix
        self._magnitude = np.einsum("i,ij,ij->j", fixed.by_row[: len(rows), 1], rows, rows)[
            null.kept
        ]
        self._score = np.einsum("i,ij->j", fixed.by_row[: len(rows), 0], rows)[null.kept]

    def scores(self, robust: bool = False) -> Scores:
        data = self.columns.data
        score, information, magnitude, cross = column_scores(
            data.sets, self._fixed, data.covariates
        )
        cross = cross[:, self._null.kept]
        regression = cross @ self._null.covariance
        variance = np.diag(information - np.sum(regression * cross, axis=1))
        floor = _NO_INFORMATION * (magnitude + regression**2 @ self._magnitude)
        return Scores(score - regression @ self._score, variance, regression, floor)


class AddedColumns:
    """Holds a copy of the covariates and work space, so each thread needs its own."""

    def __init__(self, null: NullFit, count: int) -> None:
        self.columns = ExtraColumns(null.model.data, null.kept, count)
        self._null, self._model = null, null.model._replace(data=self.columns.data)
        self._likelihood = self._model.likelihood(one_of_many=True)
        self._start = np.concatenate([null.beta, np.zeros(count)])

    def scores(self, robust: bool = False) -> Scores:
        k = len(self._null.kept)
        _, score, information, magnitude = self._likelihood.evaluate(self._start)
        regression = information[k:, :k] @ self._null.covariance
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
