"""What the solver climbs: a log-likelihood with its derivatives."""

import operator
from typing import NamedTuple, Protocol

import numpy as np

from fastsurv_kernels.runtime.arrays import Floats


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


def add_evaluations(first: Evaluation, second: Evaluation) -> Evaluation:
    return Evaluation(*map(operator.add, first, second))


class Objective(Protocol):
    """What the solver climbs."""

    @property
    def information_is_costly(self) -> bool:
        """Whether the score alone is several times cheaper than the score and information."""

    def evaluate(self, beta: Floats, information: bool = True) -> Evaluation:
        """The result may be overwritten by the next call."""
