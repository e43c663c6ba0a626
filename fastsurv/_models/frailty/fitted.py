"""A fitted frailty model: its estimates, and what later analyses need."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from fastsurv._base.errors import ConvergenceWarning, Problem, warn, warn_of
from fastsurv._data.rows.design import Term
from fastsurv._models.frailty.search import (
    Conditional,
    FrailtyModel,
    boundary_test,
    describe_failure,
    settle,
)
from fastsurv._models.inference.coefficients import Coefficients
from fastsurv._models.inference.hypotheses import TestResult
from fastsurv._output.results import Result
from fastsurv_kernels.frailty.mixing import Mixing
from fastsurv_kernels.runtime.arrays import Floats


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FittedFrailty(Coefficients, Result):
    coef: Floats
    se: Floats
    cov: Floats
    variance: float
    """Of a gamma frailty, or of the log of a lognormal one."""
    variance_se: float
    """NaN if the variance is zero or was held."""
    loglik: float
    """With the frailties integrated out."""
    loglik_no_frailty: float
    df: int
    """The number of parameters estimated, the variance among them."""
    n_groups: int
    converged: bool
    """Whether a finite maximum was found."""
    dist: str
    baseline_model: str
    """The option `baseline`: "cox" or a distribution's name."""
    method: str
    """ "ml" or "reml"; or "fixed" if the variance was held."""
    _model: FrailtyModel
    _conditional: Conditional
    _effects: Floats
    _effects_se: Floats

    @property
    def aic(self) -> float:
        return 2 * self.df - 2 * self.loglik

    @property
    def bic(self) -> float:
        """With the sample size of the same model without a frailty: for Cox's, its events."""
        size = self.n_events if self.baseline_model == "cox" else self.n
        return math.log(size) * self.df - 2 * self.loglik

    @property
    def _names(self) -> tuple[str, ...]:
        return self._model.facts.names

    @property
    def _terms(self) -> tuple[Term, ...] | None:
        return self._model.facts.terms

    @property
    def _ratio(self) -> str:
        return self._model.facts.ratio

    @property
    def _mixing(self) -> Mixing:
        return self._model.mixing._replace(variance=self.variance)

    @property
    def _boundary_test(self) -> TestResult:
        return boundary_test(self._highest - self.loglik_no_frailty)

    @cached_property
    def _highest(self) -> float:
        """The log-likelihood at the ML estimate of the variance."""
        return self.loglik if self.method == "ml" else refit(self, {}, free_variance=True)


def refit(fit: FittedFrailty, held: Mapping[int, float], free_variance: bool) -> float:
    """The ML log-likelihood with some coefficients held. NaN, with a warning, if there is none."""
    search = fit._model.search(False, held)
    if not free_variance:
        search.move(fit.variance)
    elif describe_failure(settle(search, fit.variance if fit.converged else 0.0)):
        warn(
            "The refit found no maximum of the likelihood, so there is no test.", ConvergenceWarning
        )
        return math.nan
    return search.loglik()


def fit_frailty(
    model: FrailtyModel, variance: float | None, problems: list[Problem], **fields: Any
) -> FittedFrailty:
    method, failure, facts = fields["method"], None, model.facts
    search = model.search(method == "reml", {})
    if variance is None:
        variance = settle(search)
        failure = describe_failure(variance)
    else:
        search.move(variance)
    found = search.estimates(method != "fixed" and variance > 0 and not failure)
    problems = problems + found.problems + ([(failure, ConvergenceWarning)] if failure else [])
    return FittedFrailty(
        coef=found.coef,
        se=found.se,
        cov=found.cov,
        variance=variance,
        variance_se=found.variance_se,
        loglik=math.nan if math.isnan(variance) else search.loglik(),
        loglik_no_frailty=facts.loglik,
        df=found.df + (method != "fixed"),
        n_groups=model.grouping.size,
        converged=found.converged and not failure,
        _model=model,
        _conditional=found.conditional,
        _effects=found.effects,
        _effects_se=found.effects_se,
        _warnings=warn_of(problems),
        **facts.rows.fields,
        **fields,
    )
