"""What a partial likelihood offers, and the CPU backend's four."""

from functools import cached_property
from typing import Protocol

from fastsurv_kernels.cox.data import CoxData
from fastsurv_kernels.cox.stable.evaluator import StableEvaluator
from fastsurv_kernels.cox.sweep.evaluator import SweepEvaluator
from fastsurv_kernels.cox.sweep.pooled import PooledEvaluator, pays_to_pool
from fastsurv_kernels.runtime.arrays import NO_FLOATS, Floats, Ints
from fastsurv_kernels.runtime.objective import Evaluation, Objective

NO_SPLIT_BY_ROW = "Tied failures share one score, which has no split by row."


def is_wide(n: int, p: int) -> bool:
    """Whether the information of n rows costs so much more than the score that BFGS steps pay."""
    return p >= 64 and n >= 50 * p


class Likelihood(Objective, Protocol):
    """One model on one data set. It holds work space, so each thread needs its own."""

    def score_variance(self, beta: Floats, cluster: Ints | None, n_clusters: int) -> Floats:
        """(p, p) Σ U Uᵀ over the score's contributions U, by cluster (n,) or else by individual."""


def cox_likelihood(data: CoxData, ties: str, one_of_many: bool = False) -> Likelihood:
    """See `Backend.likelihood`."""
    if ties in ("exact", "discrete") and data.has_ties:
        return _ExactTies(data, discrete=ties == "discrete")
    # Without ties, the four methods are one.
    return _ApproximateTies(data, ties == "efron", one_of_many)


class _ApproximateTies:
    """Breslow's or Efron's likelihood: by the sweep, or by stable sums where it declines."""

    def __init__(self, data: CoxData, efron: bool, one_of_many: bool) -> None:
        self._data = data
        self._tied = data.failures if efron else NO_FLOATS
        self._sweep: SweepEvaluator | PooledEvaluator
        if pays_to_pool(data) and not self.information_is_costly:
            self._sweep = PooledEvaluator(data, self._tied)
        else:
            self._sweep = SweepEvaluator(data, self._tied, one_of_many)

    @cached_property
    def _stable(self) -> StableEvaluator:
        return StableEvaluator(self._data, self._tied)

    @property
    def information_is_costly(self) -> bool:
        return is_wide(self._data.covariates.n, self._data.covariates.p)

    def evaluate(self, beta: Floats, information: bool = True) -> Evaluation:
        return self._sweep.evaluate(beta, information) or self._stable.evaluate(beta, information)

    def score_variance(self, beta: Floats, cluster: Ints | None, n_clusters: int) -> Floats:
        return self._stable.score_variance(beta, cluster, n_clusters)


class _ExactTies:
    """The sum over orderings or over subsets."""

    information_is_costly = False

    def __init__(self, data: CoxData, discrete: bool) -> None:
        from fastsurv_kernels.cox.discrete.likelihood import DiscreteEvaluator
        from fastsurv_kernels.cox.exact.likelihood import ExactEvaluator

        self._evaluator = DiscreteEvaluator(data) if discrete else ExactEvaluator(data)

    def evaluate(self, beta: Floats, information: bool = True) -> Evaluation:
        return self._evaluator.evaluate(beta)

    def score_variance(self, beta: Floats, cluster: Ints | None, n_clusters: int) -> Floats:
        raise NotImplementedError(NO_SPLIT_BY_ROW)
