"""A fit whose likelihood can be maximised again without some of its terms."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from fastsurv._base.errors import ConvergenceWarning, DataError, warn
from fastsurv._data.rows.design import Term
from fastsurv._models.inference.hypotheses import quadratic_form
from fastsurv._models.protocols.units import Population
from fastsurv_kernels.runtime.arrays import Array, Floats
from fastsurv_kernels.runtime.newton import Solution


class Submodel(NamedTuple):
    columns: Array
    """(k,) ascending."""
    solution: Solution
    """For those columns alone."""
    others: int = 0
    """The number of parameters that every submodel has, such as a baseline's."""

    @property
    def loglik(self) -> float:
        return self.solution.loglik

    @property
    def df(self) -> int:
        return int(np.count_nonzero(self.solution.estimated)) + self.others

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


def restricted(solution: Solution, columns: Array, at: Array | None = None) -> Submodel:
    """From a solution that has those columns, at the places `at` if not their own, among others."""
    at = columns if at is None else at
    own = solution._replace(
        beta=solution.beta[at],
        covariance=solution.covariance[np.ix_(at, at)],
        estimated=solution.estimated[at],
        infinite=solution.infinite[at],
    )
    others = np.count_nonzero(solution.estimated) - np.count_nonzero(own.estimated)
    return Submodel(columns, own, int(others))


class Submodels:
    """The base of each family's. It may hold work space, so it serves one thread."""

    terms: tuple[Term, ...]
    size: int
    """The sample size of the BIC."""
    fitted: Submodel
    """With every term, as the user's fit found it."""
    robust = False
    """Whether Wald tests take the sandwich variance."""
    dependent = False
    """Whether the rows' dependence or weights make a likelihood-ratio test doubtful."""
    failures = 0

    def fit(self, columns: Array, start: Floats | None = None) -> Submodel:
        raise NotImplementedError

    def influence(self, fitted: Submodel) -> Floats:
        """(units, k) whose cross-product is the sandwich. Fits to the same rows share the units."""
        raise NotImplementedError

    def covariance(self, fitted: Submodel, robust: bool) -> Floats:
        if not robust:
            return fitted.solution.covariance
        influence = self.influence(fitted)
        return np.asarray(influence.T @ influence)

    def check_contains(self, smaller: Any, pair: str) -> None:
        """Raise unless another of this class is a special case of it, on the same rows."""
        raise NotImplementedError

    def warn_of_failures(self) -> None:
        if self.failures:
            warn(
                f"{self.failures} of the models compared did not converge, so their tests are not "
                "valid. Look for extreme values.",
                ConvergenceWarning,
            )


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


def check_same_rows(pair: str, first: Population, second: Population) -> None:
    """In their outcomes and weights. Their strata are the family's to judge."""
    counts = len(first.weight), len(second.weight)
    used = first.sample.used, second.sample.used
    comparable = used[0] is not None and used[1] is not None and len(used[0]) == len(used[1])
    if counts[0] != counts[1] or (comparable and np.any(used[0] != used[1])):
        raise DataError(
            f"{pair} use different rows ({counts[0]:,} and {counts[1]:,} of them). Drop the rows "
            "with missing values before fitting, or use the larger fit's test method."
        )
    one, other = _identity(first), _identity(second)
    for what in one:
        check_same(pair, what, one[what], other[what])


def check_same(pair: str, what: str, one: Any, other: Any) -> None:
    if not np.array_equal(one, other):
        raise DataError(
            f"{pair} differ in their {what}. They must use the same rows, in the same order."
        )


def _identity(rows: Population) -> dict[str, Array]:
    sample, (sets, position, _) = rows.sample, rows.sample.rows
    return {
        "times": sample.times[sample.stop],
        "events": sets.slot[position] & 1,
        "frequencies": np.ones(len(position))
        if rows.frequency is None
        else rows.frequency[position],
        "weights": rows.weight[position],
    }


def partition(codes: Array) -> Array:
    """The first row of each row's group, which does not depend on how groups are numbered."""
    _, first, place = np.unique(codes, return_index=True, return_inverse=True)
    return first[place]


def arbitrary_mix(reach: Floats) -> Floats:
    """Coefficients with no special relation among them, for columns of these sizes."""
    return np.random.default_rng(0).uniform(1, 2, len(reach)) / np.where(reach > 0, reach, 1)


def check_spans(pair: str, columns: Floats, target: Floats, first: Array | None) -> None:
    """Raise unless target (n,) is a combination of the independent columns (n, k).

    With `first` (n,), only their differences from that row of each row's group count.
    """
    size = max(np.abs(target).max(), 1.0)
    if first is not None:
        columns, target = columns - columns[first], target - target[first]
    columns = columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    inverse = np.linalg.pinv(columns.T @ columns, hermitian=True)
    for _ in range(3):
        target = target - columns @ (inverse @ (columns.T @ target))
    if np.abs(target).max() > 1e-6 * size:
        raise not_nested(pair, "covariates and offset on these rows")


def not_nested(pair: str, what: str) -> DataError:
    return DataError(
        f"{pair} are not nested: the larger model cannot reproduce the smaller one's {what}. "
        "Compare their AIC or BIC instead."
    )
