"""Fit models made of some of one model's columns, on its index and from warm starts."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fastsurv._base.errors import ConvergenceWarning, warn
from fastsurv._models.cox.model import CoxModel
from fastsurv._models.inference.hypotheses import quadratic_form
from fastsurv_kernels.cox.backend import Likelihood
from fastsurv_kernels.cox.column_subsets import take_columns
from fastsurv_kernels.runtime.arrays import NO_FLOATS, Array, Floats
from fastsurv_kernels.runtime.newton import Solution

# The log-likelihood's error goes as the square of this.
_TOLERANCE = 1e-6
# With this share of the columns, holding the others at zero is quicker than making a copy.
_MOST_COPIED = 0.8


class Submodel(NamedTuple):
    columns: Array
    """(k,) ascending."""
    solution: Solution
    """For those columns alone."""

    @property
    def loglik(self) -> float:
        return self.solution.loglik

    @property
    def df(self) -> int:
        return int(np.count_nonzero(self.solution.estimated))

    @property
    def is_finite(self) -> bool:
        return self.solution.converged and not self.solution.infinite.any()

    def beta_of(self, columns: Array) -> Floats:
        """The coefficients of any ascending columns, with zero for those that it lacks."""
        beta = np.zeros(len(columns))
        beta[np.isin(columns, self.columns)] = self.solution.beta[np.isin(self.columns, columns)]
        return beta

    def start_without(self, columns: Array) -> Floats | None:
        """A start for the model that keeps only `columns`: the best point of the quadratic."""
        if not self.is_finite:
            return None
        kept, (beta, covariance, estimated) = np.isin(self.columns, columns), self.solution[:3]
        gone = ~kept & estimated
        shift = solve_if_regular(covariance[np.ix_(gone, gone)], beta[gone])
        return None if shift is None else (beta - covariance[:, gone] @ shift)[kept]


class Expansion(NamedTuple):
    """The log-likelihood to second order about a fitted model, in more columns than it has."""

    columns: Array
    beta: Floats
    score: Floats
    information: Floats

    def start(self, columns: Array) -> Floats | None:
        """Its maximum with all but some of its columns at zero."""
        at = np.searchsorted(self.columns, columns)
        target = self.score[at] + self.information[at] @ self.beta
        return solve_if_regular(self.information[np.ix_(at, at)], target)


class Submodels:
    """Holds work space, so it serves one thread."""

    def __init__(self, model: CoxModel) -> None:
        self.model = model
        self.failures = 0
        self._whole: Likelihood | None = None
        self._buffer = NO_FLOATS

    def fit(self, columns: Array, start: Floats | None = None) -> Submodel:
        model, likelihood, at = self._restrict(columns)
        free, base = np.zeros(model.data.covariates.p, np.bool_), np.zeros(model.data.covariates.p)
        free[at], base[at] = True, 0.0 if start is None else start
        solution = model.maximize(likelihood, base=base, free=free, tolerance=_TOLERANCE)
        clean = solution.converged and not np.any(solution.infinite | (solution.estimated != free))
        if base.any() and not clean:
            # Only at zero can a column with no information be told from a start that is far out.
            solution = model.maximize(likelihood, free=free, tolerance=_TOLERANCE)
        self.failures += not solution.converged
        own = solution._replace(
            beta=solution.beta[at],
            covariance=solution.covariance[np.ix_(at, at)],
            estimated=solution.estimated[at],
            infinite=solution.infinite[at],
        )
        return Submodel(columns, own)

    def expand(self, fitted: Submodel, columns: Array) -> Expansion:
        """`columns` include the model's own. One with no finite estimate is expanded about zero."""
        model, likelihood, at = self._restrict(columns)
        beta = np.zeros(model.data.covariates.p)
        beta[at] = fitted.beta_of(columns) * fitted.is_finite
        _, score, information, _ = likelihood.evaluate(beta)
        return Expansion(columns, beta[at], score[at], information[np.ix_(at, at)])

    def covariance(self, fitted: Submodel, robust: bool) -> Floats:
        bread = fitted.solution.covariance
        if not (robust and fitted.df):
            return bread
        model, likelihood, at = self._restrict(fitted.columns)
        beta = np.zeros(model.data.covariates.p)
        beta[at] = fitted.solution.beta
        return np.asarray(bread @ model.score_variance(likelihood, beta)[np.ix_(at, at)] @ bread)

    def warn_of_failures(self) -> None:
        if self.failures:
            warn(
                f"{self.failures} of the models compared did not converge, so their tests are not "
                "valid. Look for extreme values.",
                ConvergenceWarning,
            )

    def _restrict(self, columns: Array) -> tuple[CoxModel, Likelihood, Array]:
        """A model that has these columns, and their places in it. It lasts until the next call."""
        model = self.model
        if len(columns) >= _MOST_COPIED * model.data.covariates.p:
            self._whole = self._whole or model.likelihood()
            return model, self._whole, columns
        model = model._replace(data=take_columns(model.data, columns, self._buffer))
        self._buffer = max(self._buffer, model.data.covariates.flat, key=len)
        return model, model.likelihood(), np.arange(len(columns))


def joined(groups: Iterable[Iterable[int]]) -> Array:
    """Some terms' columns, ascending."""
    return np.array(sorted(column for group in groups for column in group), np.intp)


def wald_statistic(fitted: Submodel, covariance: Floats, columns: Array) -> tuple[float, int]:
    """With its degrees of freedom, for those of `columns` that have an estimate."""
    solution = fitted.solution
    tested = np.isin(fitted.columns, columns) & solution.estimated
    df = int(np.count_nonzero(tested))
    if solution.infinite[tested].any():
        return math.nan, df
    return quadratic_form(solution.beta[tested], covariance[np.ix_(tested, tested)]), df


def solve_if_regular(matrix: Floats, target: Floats) -> Floats | None:
    """matrix⁻¹ target, in any units. None unless the matrix is clearly positive definite."""
    if not np.all(matrix.diagonal() > 0):
        return None
    scale = np.sqrt(matrix.diagonal())
    correlation = matrix / scale / scale[:, None]
    try:
        pivots = np.linalg.cholesky(correlation).diagonal()
    except np.linalg.LinAlgError:
        return None
    if not np.all(pivots > 1e-6):
        return None
    return np.asarray((np.linalg.solve(correlation, (target.T / scale).T).T / scale).T)
