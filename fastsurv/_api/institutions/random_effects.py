"""Institutions' log rates as draws from a normal distribution: a Poisson model with an offset."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fastsurv._api.frailty.report import describe_boundary_test, describe_variance
from fastsurv._api.institutions.counts import Counts
from fastsurv._api.institutions.report import institution_cells
from fastsurv._base.errors import ConvergenceWarning, warn
from fastsurv._models.frailty.groups import Grouping
from fastsurv._models.frailty.search import boundary_test, describe_failure, settle
from fastsurv._models.inference.hypotheses import TestResult
from fastsurv._output.coefficients import wald_interval
from fastsurv._output.report import Report
from fastsurv._output.results import Reported
from fastsurv_kernels.frailty.marginal import Groups, integrated, spread
from fastsurv_kernels.frailty.mixing import Mixing
from fastsurv_kernels.runtime.arrays import Floats
from fastsurv_kernels.runtime.newton import maximize, negligible_gain
from fastsurv_kernels.runtime.objective import Evaluation

if TYPE_CHECKING:
    import pandas as pd

_AT_ZERO = "The variance is estimated as zero, so every institution gets the common rate."


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class InstitutionEffects(Reported):
    """Random effects of institutions, made by `InstitutionComparison.random_effects`."""

    mean: float
    """Of the log rates."""
    mean_se: float
    variance: float
    variance_se: float
    """NaN if the variance is zero."""
    converged: bool
    _grouping: Grouping
    _effects: Floats
    _effects_se: Floats
    _gain: float

    def summary(self, *, confidence_level: float = 0.95) -> "pd.DataFrame":
        """A row for each institution: effect, se, rate, lower and upper.

        `effect` is the posterior mode of the log rate. Its `se` allows for the error in `mean` and
        in `variance`.
        """
        import pandas as pd

        lower, upper = np.exp(wald_interval(self._effects, self._effects_se, confidence_level)).T
        columns = {"effect": self._effects, "se": self._effects_se}
        columns |= {"rate": np.exp(self._effects), "lower": lower, "upper": upper}
        return pd.DataFrame(columns, index=self._grouping.labels, copy=True)

    def test(self) -> TestResult:
        """The likelihood-ratio test of a variance of zero, with half the chi-squared p-value."""
        return boundary_test(self._gain)

    def _report(self) -> Report:
        table, more = institution_cells(self.summary())
        after = [
            *more,
            f"Mean of the log rates = {describe_variance(self.mean, self.mean_se)}",
            f"Their variance = {describe_variance(self.variance, self.variance_se)}",
            describe_boundary_test(self.test()),
        ]
        failure = describe_failure(self.variance)
        notes, warnings = [_AT_ZERO] * (self.variance == 0), [failure] if failure else []
        title = "Failure rates with random effects of institutions"
        return Report(title, [], table, after, notes, warnings=warnings)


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
        loglik, bend = (
            total * float(beta[0]) + float(found.value.sum()),
            -found.aa.sum(keepdims=True),
        )
        return Evaluation(loglik, total + found.a.sum(keepdims=True), bend[None], bend)

    def move(self, variance: float) -> None:
        self._mixing, total = self._mixing._replace(variance=variance), float(self.events.sum())
        self.solution = maximize(self, np.ones(1), negligible_gain(total, total), base=self._start)

    def loglik(self) -> float:
        return self.solution.loglik if self.solution.converged else math.nan

    criterion = loglik

    def excess(self) -> float:
        return self.groups(self.solution.beta).excess


def fit_effects(
    grouping: Grouping, counts: Counts, rate: float, laplace: bool
) -> InstitutionEffects:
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
    return InstitutionEffects(
        mean=float(solution.beta[0]),
        mean_se=math.sqrt(covariance[0, 0]),
        variance=variance,
        variance_se=variance * math.sqrt(covariance[1, 1]) if variance else math.nan,
        converged=not failure,
        _grouping=grouping,
        _effects=solution.beta + effects,
        _effects_se=np.sqrt(posterior + spread(slopes, covariance)),
        _gain=search.loglik() - without,
    )
