"""Institutions' log rates as draws from a normal distribution: a Poisson model with an offset."""

import math
from typing import NamedTuple

import numpy as np

from fastsurv._base.errors import ConvergenceWarning, warn
from fastsurv._models.frailty.search import describe_failure, settle
from fastsurv._models.institutions.counts import Counts
from fastsurv_kernels.frailty.marginal import Groups, integrated, spread
from fastsurv_kernels.frailty.mixing import Mixing
from fastsurv_kernels.runtime.arrays import Floats
from fastsurv_kernels.runtime.newton import maximize, negligible_gain
from fastsurv_kernels.runtime.objective import Evaluation


class Effects(NamedTuple):
    mean: float
    mean_se: float
    variance: float
    variance_se: float
    converged: bool
    effects: Floats
    effects_se: Floats
    gain: float
    """In log-likelihood, over a variance of zero."""


class _Rates:
    """A `Search`, and the `Objective` of its one parameter: the mean of the log rates."""

    maximises, information_is_costly = True, False

    def __init__(self, events: Floats, exposure: Floats, laplace: bool) -> None:
        self.events, self._exposure, self._mixing = events, exposure, Mixing(False, 0.0, laplace)
        self._start = np.log([events.sum() / exposure.sum()])

    def groups(self, mean: Floats) -> Groups:
        hazard = self._exposure * np.exp(mean)
        return integrated(self._mixing, self.events, hazard, np.ones((len(hazard), 1)))

    def evaluate(self, beta: Floats, information: bool = True) -> Evaluation:
        found, total = self.groups(beta).integral, float(self.events.sum())
        loglik = total * float(beta[0]) + float(found.value.sum())
        bend = -found.aa.sum(keepdims=True)
        return Evaluation(loglik, total + found.a.sum(keepdims=True), bend[None], bend)

    def move(self, variance: float) -> None:
        self._mixing, total = self._mixing._replace(variance=variance), float(self.events.sum())
        self.solution = maximize(self, np.ones(1), negligible_gain(total, total), base=self._start)

    def loglik(self) -> float:
        return self.solution.loglik if self.solution.converged else math.nan

    criterion = loglik

    def excess(self) -> float:
        return self.groups(self.solution.beta).excess


def fit_effects(counts: Counts, rate: float, laplace: bool) -> Effects:
    search = _Rates(counts.observed, counts.expected / rate, laplace)
    search.move(0.0)
    without = search.loglik()
    variance = settle(search)
    if failure := describe_failure(variance):
        warn(failure, ConvergenceWarning)
    solution = search.solution
    groups = search.groups(solution.beta)
    covariance = groups.joint_covariance(solution.covariance, variance > 0)
    effects, posterior, slopes = groups.effects()
    slopes[:, 0] += 1
    return Effects(
        mean=float(solution.beta[0]),
        mean_se=math.sqrt(covariance[0, 0]),
        variance=variance,
        variance_se=variance * math.sqrt(covariance[1, 1]) if variance else math.nan,
        converged=not failure,
        effects=solution.beta + effects,
        effects_se=np.sqrt(posterior + spread(slopes, covariance)),
        gain=search.loglik() - without,
    )
