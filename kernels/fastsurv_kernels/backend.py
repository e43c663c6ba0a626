"""The interface between the solver and whatever computes a likelihood."""

from typing import NamedTuple, Protocol

import numpy as np

from fastsurv_kernels.arrays import Floats, Ints


class Evaluation(NamedTuple):
    loglik: float
    score: Floats
    """(p,)"""
    information: Floats
    """(p, p) minus the Hessian. Meaningless unless it was asked for."""
    magnitude: Floats
    """(p,) the size of the terms whose difference is the diagonal: the scale of its rounding."""


def undefined(p: int) -> Evaluation:
    """For coefficients so large that a linear predictor is not a usable number."""
    return Evaluation(np.nan, np.full(p, np.nan), np.full((p, p), np.nan), np.ones(p))


class Likelihood(Protocol):
    """One model on one data set. It holds work space, so each thread needs its own."""

    @property
    def information_is_costly(self) -> bool:
        """Whether the score alone is several times cheaper than the score and information."""

    def evaluate(self, beta: Floats, information: bool = True) -> Evaluation:
        """The result may be overwritten by the next call."""

    def score_variance(self, beta: Floats, cluster: Ints | None, n_clusters: int) -> Floats:
        """(p, p) Σ U Uᵀ over the score's contributions U, by cluster (n,) or else by individual."""
