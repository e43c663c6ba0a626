"""Test new columns against a fitted model, many in one evaluation or by refitting each."""

from typing import NamedTuple

import numpy as np

from fastsurv._cox.model import CoxModel
from fastsurv_kernels.arrays import Array, Floats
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


def block_width(null: NullFit) -> int:
    """New columns per evaluation. Each costs least when they about match the old ones in number."""
    return padded(max(len(null.kept) + 8, 16))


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
        covariance = solution.covariance
        if robust:
            covariance = (
                covariance
                @ self._model.score_variance(self._likelihood, solution.beta)
                @ covariance
            )
        return solution, covariance
