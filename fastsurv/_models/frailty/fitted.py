"""A fitted frailty model: its estimates, and what later analyses need."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from fastsurv._base.errors import ConvergenceWarning, OptionError, Problem, warn, warn_of
from fastsurv._data.rows.design import Term
from fastsurv._models.frailty.groups import Grouping
from fastsurv._models.frailty.search import (
    Conditional,
    Estimates,
    Facts,
    FrailtyModel,
    boundary_test,
    describe_failure,
    settle,
)
from fastsurv._models.inference.coefficients import Coefficients, needs_rows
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
    _facts: Facts
    _grouping: Grouping
    _mixing: Mixing
    _model: FrailtyModel | None
    """None in a fit that was loaded from a file."""
    _conditional: Conditional
    _effects: Floats
    _effects_se: Floats
    _saved_highest: float | None = None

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
        return self._facts.names

    @property
    def _terms(self) -> tuple[Term, ...] | None:
        return self._facts.terms

    @property
    def _ratio(self) -> str:
        return self._facts.ratio

    @property
    def _has_clusters(self) -> bool:
        return self.n_groups < self.n

    def _needs_rows(self, what: str, advice: str = "") -> FrailtyModel:
        if self._model is None:
            raise needs_rows(what, advice)
        return self._model

    def _group_column(self) -> str:
        if not self._grouping.named:
            raise OptionError("kind='group' needs a fit whose group= is the name of a column.")
        return self._grouping.examples.name

    @property
    def _boundary_test(self) -> TestResult:
        return boundary_test(self._highest - self.loglik_no_frailty)

    @cached_property
    def _highest(self) -> float:
        """The log-likelihood at the ML estimate of the variance."""
        if self._saved_highest is not None:
            return self._saved_highest
        return self.loglik if self.method == "ml" else refit(self, {}, free_variance=True)


def refit(fit: FittedFrailty, held: Mapping[int, float], free_variance: bool) -> float:
    """The ML log-likelihood with some coefficients held. NaN, with a warning, if there is none."""
    search = fit._needs_rows("This test").search(False, held)
    if not free_variance:
        search.move(fit.variance)
    elif describe_failure(settle(search, fit.variance if fit.converged else 0.0)):
        warn(
            "The refit found no maximum of the likelihood, so there is no test.", ConvergenceWarning
        )
        return math.nan
    return search.loglik()


def search_model(
    model: FrailtyModel, method: str, variance: float, held: Mapping[int, float]
) -> tuple[Estimates, float, float, str | None]:
    """With the variance, the log-likelihood, and any failure of the search for the variance.

    Unless the method is "fixed", `variance` is only where that search starts, or 0 for the usual.
    """
    search, failure = model.search(method == "reml", held), None
    if method == "fixed":
        search.move(variance)
    else:
        failure = describe_failure(variance := settle(search, variance))
    found = search.estimates(method != "fixed" and variance > 0 and not failure)
    return found, variance, math.nan if math.isnan(variance) else search.loglik(), failure


def fit_frailty(
    model: FrailtyModel, held: float | None, problems: list[Problem], **fields: Any
) -> FittedFrailty:
    method, facts = fields["method"], model.facts
    found, variance, loglik, failure = search_model(model, method, held or 0.0, {})
    problems = problems + found.problems + ([(failure, ConvergenceWarning)] if failure else [])
    return FittedFrailty(
        coef=found.coef,
        se=found.se,
        cov=found.cov,
        variance=variance,
        variance_se=found.variance_se,
        loglik=loglik,
        loglik_no_frailty=facts.loglik,
        df=found.df + (method != "fixed"),
        n_groups=model.grouping.size,
        converged=found.converged and not failure,
        _facts=facts,
        _grouping=model.grouping,
        _mixing=model.mixing._replace(variance=variance),
        _model=model,
        _conditional=found.conditional,
        _effects=found.effects,
        _effects_se=found.effects_se,
        _warnings=warn_of(problems),
        **facts.rows.fields,
        **fields,
    )
