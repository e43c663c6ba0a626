"""A fitted Cox model."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, NamedTuple

from numpy.typing import ArrayLike

from fastsurv._api.cox.checks import Checks
from fastsurv._api.cox.predictions import Predictions
from fastsurv._api.cox.report import Facts, cox_report, gather_facts
from fastsurv._base.errors import OptionError
from fastsurv._base.options import check_choice
from fastsurv._data.rows.design import Term
from fastsurv._models.cox.model import CoxModel, ratio_name
from fastsurv._models.cox.testing import test_coefficients
from fastsurv._models.inference.hypotheses import TestResult, select_columns
from fastsurv._output.coefficients import as_frame, coefficient_columns, wald_interval
from fastsurv._output.report import Report
from fastsurv._output.results import Regression, Reported, RowSummary, hazard_ratios
from fastsurv_kernels.runtime.arrays import Floats
from fastsurv_kernels.runtime.newton import Solution

if TYPE_CHECKING:
    import os

    import pandas as pd
    from matplotlib.axes import Axes

    from fastsurv._models.cox.baseline.predictor import Predictor


class FitState(NamedTuple):
    """What later analyses need, in the model's scaled units."""

    model: CoxModel
    solution: Solution
    covariance: Floats
    """Robust where that is on."""
    missing: dict[str, int]
    warnings: tuple[str, ...]
    dropped: dict[str, int]


class Summary(NamedTuple):
    """What stands in for `FitState` in a fit that has no rows."""

    facts: Facts
    terms: tuple[Term, ...] | None
    predictor: "Predictor | None"
    origin: str
    """Completes "This fit ..."."""


class LikelihoodValue(NamedTuple):
    """The log partial likelihood at some coefficients, with its gradient and minus its Hessian."""

    loglik: float
    score: Floats
    information: Floats


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CoxFit(Predictions, Checks, Regression, Reported):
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
    firth: bool = False
    backend: str
    formula: str | None
    _names: tuple[str, ...]
    _source: FitState | Summary | Callable[[], FitState]

    _ratio: ClassVar[str] = "hazard ratio"

    @property
    def hazard_ratio(self) -> Floats:
        return hazard_ratios(self)

    @property
    def aic(self) -> float:
        return 2 * self.df - 2 * self.loglik

    @property
    def bic(self) -> float:
        """With the number of events as the sample size."""
        return math.log(self.n_events) * self.df - 2 * self.loglik

    def confint(self, *, method: str = "wald", confidence_level: float = 0.95) -> Floats:
        """(p, 2) limits for the coefficients: ``"wald"``, or ``"profile"``, which refits."""
        if check_choice("method", method, ("wald", "profile")) == "wald":
            return wald_interval(self.coef, self.se, confidence_level)
        from fastsurv._models.cox.profile import cox_intervals

        return cox_intervals(self, confidence_level)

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

    def evaluate(self, coef: ArrayLike) -> LikelihoodValue:
        """The log partial likelihood, score and information at `coef`, with no penalty."""
        model = self._fitted.model._replace(firth=None)
        beta = model.scaled("coef", coef, ignored=~self._fitted.solution.estimated)
        loglik, score, information, _ = model.likelihood().evaluate(beta)
        scale = model.data.covariates.scale
        return LikelihoodValue(loglik, score * scale, information * scale * scale[:, None])

    def anova(self, *, method: str = "lr") -> "pd.DataFrame":
        """Add the terms in order, and test each against the model before it, as R's anova does.

        Returns a row for the null model and for each term: the model's n_coef, loglik, aic and
        bic, and the test's statistic, df and pvalue. `method` is ``"lr"`` or ``"wald"``.
        """
        from fastsurv._analyses.selection.anova import sequential_table

        return sequential_table(self, method)

    def drop1(self, *, method: str = "lr") -> "pd.DataFrame":
        """As `anova`, but drop from the whole model each term that no interaction contains."""
        from fastsurv._analyses.selection.anova import drop_one_table

        return drop_one_table(self, method)

    def plot(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        method: str = "wald",
        confidence_level: float = 0.95,
        labels: Sequence[str] | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """A forest plot of the hazard ratios, with the intervals of `confint`."""
        from fastsurv._output.plots.forest import plot_ratios

        chosen = select_columns(terms, self._names, self._terms)
        limits = self.confint(method=method, confidence_level=confidence_level)
        return plot_ratios(
            self, chosen, limits, confidence_level, labels, ax, ratio_name(self.ties)
        )

    def save(self, path: "str | os.PathLike[str]") -> None:
        """Write what the report and predictions need, but no rows, as JSON for `load`."""
        from fastsurv._models.cox.saving import save_fit

        save_fit(self, path)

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
        if self._fitted.model.time_effects is not None:
            raise OptionError(f"{what} is not available for a model with terms in time().")
        return self._fitted

    @property
    def _state(self) -> FitState:
        """For one that allows for neither, as any does that refits the plain likelihood."""
        if self.firth:
            raise OptionError("That refits the model without Firth's penalty. Fit it without, too.")
        return self._proportional("An analysis that refits the model")

    def _needs_rows(self, what: str, advice: str = "") -> OptionError:
        assert self._summary is not None
        return OptionError(
            f"{what} needs the fit's rows, but this fit {self._summary.origin} and has none. Fit "
            f"the model to a table in memory.{advice}"
        )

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

    def _report(self) -> Report:
        return cox_report(self)
