"""A fitted Cox model."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._cox.model import CoxModel
from fastsurv._cox.report import cox_report
from fastsurv._cox.testing import test_coefficients
from fastsurv._inference.contrasts import Contrast, estimate_contrast
from fastsurv._inference.hypotheses import TestResult
from fastsurv._inference.table import as_frame, coefficient_columns, wald_interval
from fastsurv_kernels.arrays import Floats
from fastsurv_kernels.newton import Solution

if TYPE_CHECKING:
    import pandas as pd


class FitState(NamedTuple):
    """What later analyses need, in the model's scaled units."""

    model: CoxModel
    solution: Solution
    covariance: Floats
    """Robust where that is on."""
    missing: dict[str, int]
    notes: tuple[str, ...]


class LikelihoodValue(NamedTuple):
    """The log partial likelihood at some coefficients, with its gradient and minus its Hessian."""

    loglik: float
    score: Floats
    information: Floats


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CoxFit:
    """A fitted Cox model, made by `coxph`, `coxph_arrays` or `clogit`. Print it for the report.

    Arrays are read-only and in the order of `names`. A constant or collinear column has NaN
    throughout. A coefficient that runs off to infinity has an infinite standard error.
    """

    coef: Floats
    se: Floats
    """Robust where `robust` is true."""
    cov: Floats
    """Robust where `robust` is true."""
    cov_model: Floats
    """The inverse of the information."""
    loglik: float
    loglik_null: float
    """With every coefficient at zero. Offsets stay."""
    df: int
    """The number of coefficients that are not NaN."""
    n: int
    """Rows used, or the sum of their frequencies."""
    n_events: int
    n_dropped: int
    """Input rows left out."""
    n_iter: int
    converged: bool
    """Whether a finite maximum was found."""
    ties: str
    robust: bool
    backend: str
    formula: str | None
    _names: tuple[str, ...]
    _source: FitState | Callable[[], FitState]

    @cached_property
    def _state(self) -> FitState:
        return self._source if isinstance(self._source, FitState) else self._source()

    @property
    def names(self) -> list[str]:
        return list(self._names)

    @property
    def terms(self) -> dict[str, list[str]]:
        """The names of each term's coefficients."""
        names, terms = self._state.model.names, self._state.model.terms
        if terms is None:
            return {name: [name] for name in names}
        return {term.label: [names[j] for j in term.columns] for term in terms}

    @property
    def hazard_ratio(self) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(self.coef)

    @property
    def aic(self) -> float:
        return 2 * self.df - 2 * self.loglik

    @property
    def bic(self) -> float:
        """With the number of events as the sample size."""
        return math.log(self.n_events) * self.df - 2 * self.loglik

    def confint(self, *, confidence_level: float = 0.95) -> Floats:
        """(p, 2) Wald limits for the coefficients."""
        return wald_interval(self.coef, self.se, confidence_level)

    def summary(self, *, confidence_level: float = 0.95) -> "pd.DataFrame":
        """A row for each name: coef, se, hazard_ratio, hr_lower, hr_upper, z and pvalue."""
        return as_frame(self.names, coefficient_columns(self.coef, self.se, confidence_level))

    def test(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        method: str = "lr",
        value: ArrayLike = 0.0,
        robust: bool | None = None,
    ) -> TestResult:
        """Test that some coefficients equal `value`, with the others left free.

        Args:
            terms: Terms or coefficient names. By default, the whole model.
            method: ``"lr"``, ``"wald"`` or ``"score"``.
            value: One number, or one for each coefficient in the order that they were named.
            robust: Whether a Wald or score test is robust. By default, if the fit is.
        """
        return test_coefficients(self, terms, method, value, robust)

    def contrast(self, weights: Any, *, value: ArrayLike = 0.0) -> Contrast:
        """Estimate linear combinations of the coefficients, and test that they equal `value`.

        `weights` is a dict from names to weights or a vector of p weights; or a list of those.
        """
        return estimate_contrast(self._names, self.coef, self.cov, weights, value)

    def evaluate(self, coef: ArrayLike) -> LikelihoodValue:
        """The log partial likelihood, score and information of this model and data at `coef`."""
        model = self._state.model
        beta = model.scaled("coef", coef, ignored=~self._state.solution.estimated)
        loglik, score, information, _ = model.likelihood().evaluate(beta)
        scale = model.data.covariates.scale
        return LikelihoodValue(loglik, score * scale, information * scale * scale[:, None])

    def __repr__(self) -> str:
        return cox_report(self).text()

    def _repr_html_(self) -> str:
        return cox_report(self).html()

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        for array in (self.coef, self.se, self.cov, self.cov_model):
            array.setflags(write=False)
