"""A fitted Cox model: its estimates, and what later analyses need."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastsurv._base.errors import DataError, OptionError
from fastsurv._data.rows.design import Term
from fastsurv._models.cox.model import CoxModel, FitState, refuse_time_effects
from fastsurv._models.cox.testing import run_test
from fastsurv._models.inference.coefficients import Coefficients, needs_rows
from fastsurv._models.inference.hypotheses import TestResult
from fastsurv._output.results import RowSummary
from fastsurv_kernels.runtime.arrays import Floats

if TYPE_CHECKING:
    from fastsurv._models.cox.baseline.predictor import Predictor


class Facts(NamedTuple):
    """What the report says beyond the fit's public fields."""

    rows: list[str]
    tests: list[TestResult]
    warnings: tuple[str, ...]
    matched: bool
    settled: bool
    """Whether the search ended by itself."""


class Summary(NamedTuple):
    """What stands in for `FitState` in a fit that has no rows."""

    facts: Facts
    terms: tuple[Term, ...] | None
    predictor: "Predictor | None"
    origin: str
    """Completes "This fit ..."."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FittedCox(Coefficients):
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
    firth: bool = False
    backend: str
    formula: str | None
    _names: tuple[str, ...]
    _source: FitState | Summary | Callable[[], FitState]

    @property
    def aic(self) -> float:
        return 2 * self.df - 2 * self.loglik

    @property
    def bic(self) -> float:
        """With the number of events as the sample size."""
        return math.log(self.n_events) * self.df - 2 * self.loglik

    @property
    def _summary(self) -> Summary | None:
        return self._source if isinstance(self._source, Summary) else None

    @cached_property
    def _fitted(self) -> FitState:
        """For an analysis that allows for Firth's penalty and for effects that vary with time."""
        if isinstance(self._source, Summary):
            raise self._needs_rows("That")
        return self._source if isinstance(self._source, FitState) else self._source()

    def _proportional(self, what: str) -> FitState:
        """For one that allows only for the penalty."""
        refuse_time_effects(self._fitted.model.time_effects is not None, what)
        return self._fitted

    @property
    def _state(self) -> FitState:
        """For one that allows for neither, as any does that refits the plain likelihood."""
        if self.firth:
            raise OptionError("That refits the model without Firth's penalty. Fit it without, too.")
        return self._proportional("An analysis that refits the model")

    def _needs_rows(self, what: str, advice: str = "") -> OptionError:
        assert self._summary is not None
        return needs_rows(what, advice, self._summary.origin)

    @property
    def _rows(self) -> RowSummary:
        state = self._fitted
        counts = self.n, self.n_events, state.dropped, state.missing
        return RowSummary(self.formula, *counts, state.model.n_clusters, state.model.n_strata)

    @property
    def _warnings(self) -> tuple[str, ...]:
        return self._summary.facts.warnings if self._summary else self._fitted.warnings

    @property
    def _terms(self) -> tuple[Term, ...] | None:
        return self._summary.terms if self._summary else self._fitted.model.terms

    @cached_property
    def _facts(self) -> Facts:
        return self._summary.facts if self._summary else gather_facts(self)

    @cached_property
    def _predictor(self) -> "Predictor":
        from fastsurv._models.cox.baseline.estimation import build_predictor

        if self._summary:
            if self._summary.predictor is None:
                advice = " Or round its times, so that its baseline hazard is small enough to keep."
                raise self._needs_rows("That", advice)
            return self._summary.predictor
        model, solution, covariance = self._fitted[:3]
        # Fine and Gray's baseline depends on the censoring curve too, and has its own errors.
        bread = solution.covariance if self.robust and model.subdistribution is None else None
        return build_predictor(model, solution.beta, covariance, bread)

    @property
    def _ratio_title(self) -> str:
        return "odds ratio" if self.ties == "discrete" else "hazard ratio"


def gather_facts(fit: FittedCox) -> Facts:
    state = fit._fitted
    tested = np.flatnonzero(state.solution.estimated)
    methods = ("lr", "wald", "score")[: 2 if fit.firth else 3] if len(tested) else ()
    tests = [
        run_test(state, tested, np.zeros(len(tested)), method, fit.robust and method != "lr")
        for method in methods
    ]
    return Facts(
        describe_rows(fit), tests, state.warnings, state.model.matched, state.solution.converged
    )


def describe_rows(fit: FittedCox) -> list[str]:
    """The formula, the counts and the rows that were dropped."""
    model, rows = fit._fitted.model, fit._rows
    if not model.matched:
        return rows.describe()
    sets = model.data.sets
    with_cases = sets.stratum_rows[np.flatnonzero(np.diff(sets.stratum_times))]
    idle = model.n_strata - np.count_nonzero(sets.first_failure > with_cases)
    extra = f", sets = {model.n_strata:,}" * (model.n_strata > 1)
    extra += f" ({idle:,} with no case or no control add nothing)" if idle else ""
    return rows._replace(n_strata=1).describe(extra, "cases")


def check_fit(fit: Any, *, needs_coefficients: bool = True, finite: bool = True) -> CoxModel:
    if not isinstance(fit, FittedCox):
        raise OptionError(f"fit must be a fitted Cox model, not {type(fit).__name__}.")
    if needs_coefficients and not fit.df:
        raise OptionError("The fit has no coefficients.")
    if not (fit.converged if finite else fit._state.solution.converged):
        raise DataError("The fit did not converge to finite estimates. See its report.")
    return fit._state.model
