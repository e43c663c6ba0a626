"""A fitted frailty model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._api.frailty.report import frailty_report, summary_columns
from fastsurv._data.rows.design import Term
from fastsurv._models.frailty import testing
from fastsurv._models.frailty.search import Conditional, FrailtyModel, boundary_test
from fastsurv._models.inference.hypotheses import TestResult, select_columns
from fastsurv._output.coefficients import as_frame, wald_interval
from fastsurv._output.report import Report
from fastsurv._output.results import Regression, Result, hazard_ratios
from fastsurv_kernels.frailty.mixing import Mixing
from fastsurv_kernels.runtime.arrays import Floats

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from fastsurv._analyses.prediction.survival import PredictedSurvival


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FrailtyFit(Regression, Result):
    """A model with a random effect on the hazard, made by `frailty`. Print it for the report.

    Arrays are read-only and in the order of `names`. The coefficients compare rows of the same
    frailty. A constant or collinear column has NaN throughout, and a coefficient that runs off to
    infinity has an infinite standard error.
    """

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
    def hazard_ratio(self) -> Floats:
        return hazard_ratios(self)

    @property
    def aic(self) -> float:
        return 2 * self.df - 2 * self.loglik

    @property
    def bic(self) -> float:
        """With the sample size of the same model without a frailty: for Cox's, its events."""
        size = self.n_events if self.baseline_model == "cox" else self.n
        return math.log(size) * self.df - 2 * self.loglik

    def confint(self, *, confidence_level: float = 0.95) -> Floats:
        """(p, 2) Wald limits for the coefficients."""
        return wald_interval(self.coef, self.se, confidence_level)

    def summary(self, *, confidence_level: float = 0.95) -> "pd.DataFrame":
        """A row for each name, with the columns of the same model's summary without a frailty."""
        return as_frame(self.names, summary_columns(self, confidence_level))

    def parameters(self, *, confidence_level: float = 0.95) -> "pd.DataFrame":
        """A parametric baseline's parameters, then the variance: estimate, se, lower and upper.

        The variance's limits come from its profile likelihood, which takes some refits.
        """
        import pandas as pd

        limits = testing.variance_limits(self, confidence_level)
        row = np.array([[self.variance, self.variance_se, *limits]])
        own = as_frame(["variance"], dict(zip(_COLUMNS, row.T, strict=True)))
        others = self._conditional.parameters(confidence_level)
        return own if others is None else pd.concat([others, own])

    def frailties(self, *, confidence_level: float = 0.95) -> "pd.DataFrame":
        """A row for each group: effect, which is the log frailty, its se, frailty, lower and upper.

        Individual frailties are indexed by the input rows' positions.
        """
        import pandas as pd

        lower, upper = np.exp(wald_interval(self._effects, self._effects_se, confidence_level)).T
        columns = {"effect": self._effects, "se": self._effects_se}
        columns |= {"frailty": np.exp(self._effects), "lower": lower, "upper": upper}
        return pd.DataFrame(columns, index=self._model.grouping.labels, copy=True)

    def test(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        method: str = "lr",
        value: ArrayLike = 0.0,
    ) -> TestResult:
        """Test that some coefficients equal `value`, with the others and the variance left free.

        Args:
            terms: Terms or coefficient names. By default, every covariate.
            method: ``"lr"``, which compares ML fits, or ``"wald"``.
            value: One number, or one for each coefficient in the order that they were named.
        """
        return testing.test_coefficients(self, terms, method, value)

    def frailty_test(self) -> TestResult:
        """The likelihood-ratio test of a variance of zero, always from the ML fit.

        Zero is the end of the variance's range, so the p-value is half the chi-squared one.
        """
        return boundary_test(self._highest - self.loglik_no_frailty)

    def predict_survival(
        self,
        new_data: Any,
        times: ArrayLike | None = None,
        *,
        kind: str = "marginal",
        interval: str = "log",
        confidence_level: float = 0.95,
    ) -> "PredictedSurvival":
        """A survival curve for each new row, with its standard error and limits.

        Args:
            new_data: The rows. One with a missing value gives NaN.
            times: By default, about 200 over the follow-up.
            kind: ``"marginal"`` averages over the frailty's distribution, ``"conditional"`` takes a
                frailty of 1, and ``"group"`` takes the estimate for each row's own group.
            interval: ``"log"``, ``"plain"``, ``"log-log"`` or ``"logit"``.
        """
        from fastsurv._analyses.prediction.frailty import predict_survival

        return predict_survival(self, new_data, times, kind, interval, confidence_level)

    def marginal_hazard_ratio(
        self, new_data: Any, times: ArrayLike | None = None, *, reference: Any
    ) -> "pd.DataFrame":
        """The hazard of each new row's population over that of `reference`, which is one row.

        Returns row, time, hazard_ratio, and the `conditional` ratio at equal frailties.
        """
        from fastsurv._analyses.prediction.frailty import marginal_hazard_ratio

        return marginal_hazard_ratio(self, new_data, times, reference)

    def plot(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        confidence_level: float = 0.95,
        labels: Sequence[str] | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """A forest plot of the ratios between rows of the same frailty."""
        from fastsurv._output.plots.forest import plot_ratios

        limits = self.confint(confidence_level=confidence_level)
        chosen = select_columns(
            list(self.terms) if terms is None else terms, self._names, self._terms
        )
        return plot_ratios(self, chosen, limits, confidence_level, labels, ax)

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

    @cached_property
    def _highest(self) -> float:
        """The log-likelihood at the ML estimate of the variance."""
        return self.loglik if self.method == "ml" else testing.refit(self, {}, free_variance=True)

    def _report(self) -> Report:
        return frailty_report(self)


_COLUMNS = ("estimate", "se", "lower", "upper")
