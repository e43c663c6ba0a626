"""A fitted parametric model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._api.parametric.methods import Checks, Predictions
from fastsurv._api.parametric.report import (
    parameter_columns,
    parametric_report,
    ratio_name,
    with_ratio_names,
)
from fastsurv._base.errors import OptionError
from fastsurv._base.options import check_choice
from fastsurv._data.rows.design import Term
from fastsurv._models.inference.hypotheses import TestResult
from fastsurv._models.parametric import testing
from fastsurv._models.parametric.model import Model
from fastsurv._models.parametric.predictor import Predictor
from fastsurv._output.coefficients import as_frame, coefficient_columns, wald_interval
from fastsurv._output.report import Report
from fastsurv._output.results import Regression, Reported, hazard_ratios, name_terms
from fastsurv_kernels.runtime.arrays import Floats
from fastsurv_kernels.runtime.newton import Solution

if TYPE_CHECKING:
    import os

    import pandas as pd
    from matplotlib.axes import Axes

    from fastsurv._models.parametric.fitting import Settings


class FitState(NamedTuple):
    """What analyses of the rows need, in the search's coordinates."""

    model: Model
    solution: Solution
    settings: "Settings"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ParametricFit(Predictions, Checks, Regression, Reported):
    """A model fitted by its full likelihood, as by `aft`. Print it for the report.

    `coef`, `se` and `cov` are for the covariates, in the order of `names`, after the intercept of
    an accelerated failure time model. Those that start with `all_` include the other parameters.
    A constant or collinear column has NaN throughout. A parameter that runs off to infinity has an
    infinite standard error.

    New rows are a table with the formula's columns; one with a missing value gives NaN. A model
    with no covariates needs none, and then predicts for each stratum.
    """

    all_coef: Floats
    all_se: Floats
    """Robust where `robust` is true, like `all_cov`."""
    all_cov: Floats
    loglik: float
    """With the density of time, as in R."""
    loglik_null: float
    """Without the covariates. Offsets, strata and a cured fraction stay."""
    df: int
    """The number of all parameters that are not NaN."""
    n: int
    """Rows used, or the sum of their frequencies."""
    n_events: int
    n_dropped: int
    """Input rows left out."""
    n_iter: int
    converged: bool
    """Whether a finite maximum was found."""
    robust: bool
    formula: str
    _all_cov_model: Floats
    _all_names: tuple[str, ...]
    _terms: tuple[Term, ...]
    _row_lines: tuple[str, ...]
    _warnings: tuple[str, ...]
    _predictor: Predictor
    _source: FitState | None

    @property
    def all_names(self) -> list[str]:
        return list(self._all_names)

    @property
    def coef(self) -> Floats:
        return self.all_coef[self._own]

    @property
    def se(self) -> Floats:
        return self.all_se[self._own]

    @property
    def cov(self) -> Floats:
        return self.all_cov[self._own, self._own]

    @property
    def cov_model(self) -> Floats:
        """As `cov`, but from the information even where `robust` is true."""
        return self._all_cov_model[self._own, self._own]

    @property
    def terms(self) -> dict[str, list[str]]:
        """The names of each term's parameters."""
        return name_terms(self._all_names, self._terms)

    @property
    def hazard_ratio(self) -> Floats:
        return hazard_ratios(self)

    @property
    def dist(self) -> str:
        return self._predictor.structure.family.dist

    @property
    def form(self) -> str:
        """What the covariates act on: "time", "hazard", "odds", "survival-odds" or "normal"."""
        return self._predictor.structure.family.form

    @property
    def knots(self) -> Floats:
        """As times: a spline's knots with its two boundaries, or the cuts or steps."""
        return np.array(self._predictor.structure.family.knots)

    @property
    def scale(self) -> Any:
        """σ in log T = xβ + σW, or 1 if the distribution has none. An array, with strata."""
        if self.form != "time":
            raise AttributeError("Only a fit by aft has a scale. See parameters().")
        own = self._predictor.structure.baseline
        if "log(scale)" not in own.back:
            return 1.0
        scale = np.exp(self.all_coef[own.shapes[own.back.index("log(scale)")]])
        return scale if len(scale) > 1 else float(scale[0])

    @property
    def loglik_log_time(self) -> float:
        """With the density of log time, as in Collett's tables and SAS. It has no unit."""
        data = self._needs_rows("That").model.data
        exact = data.outcomes.exact
        with np.errstate(divide="ignore"):
            return self.loglik + float(data.weight[exact] @ np.log(data.outcomes.time[exact]))

    @property
    def aic(self) -> float:
        return 2 * self.df - 2 * self.loglik

    @property
    def bic(self) -> float:
        """With `n` as the sample size, as in R."""
        return math.log(self.n) * self.df - 2 * self.loglik

    def confint(self, *, method: str = "wald", confidence_level: float = 0.95) -> Floats:
        """(p, 2) limits for `coef`: ``"wald"``, or ``"profile"``, which refits."""
        if check_choice("method", method, ("wald", "profile")) == "wald":
            return wald_interval(self.coef, self.se, confidence_level)
        return testing.parametric_intervals(self, confidence_level)

    def summary(self, *, confidence_level: float = 0.95) -> "pd.DataFrame":
        """A row for each name: coef, se, the ratio and its limits, z and pvalue.

        The ratio's columns are time_ratio, tr_lower and tr_upper; or likewise hazard_ratio and
        hr_, or odds_ratio and or_.
        """
        columns = coefficient_columns(self.coef, self.se, confidence_level)
        return as_frame(self.names, with_ratio_names(self, columns))

    def parameters(self, *, confidence_level: float = 0.95) -> "pd.DataFrame":
        """The other parameters, for covariates of zero: estimate, se, lower and upper.

        One that `all_names` has as log(x) is given as x, with limits from the log scale.
        """
        return as_frame(*parameter_columns(self, confidence_level))

    def test(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        method: str = "lr",
        value: ArrayLike = 0.0,
        robust: bool | None = None,
    ) -> TestResult:
        """Test that some parameters equal `value`, with the others left free.

        Args:
            terms: Terms, or any of `all_names`. By default, every effect of a covariate.
            method: ``"lr"``, ``"wald"`` or ``"score"``.
            value: One number, or one for each parameter in the order that they were named.
            robust: Whether a Wald or score test is robust. By default, if the fit is.
        """
        return testing.test_parameters(self, terms, method, value, robust)

    def shape_test(self, *, method: str = "lr") -> TestResult:
        """Test that the strata have one shape: ``"lr"``, or ``"wald"``, which can be robust."""
        return testing.shape_test(self, method)

    def convert(self, form: str) -> "ParametricFit":
        """The same distribution for every row, with the coefficients and errors of another form.

        Exponential and Weibull fits take ``"time"`` and ``"hazard"``. Log-logistic ones take
        ``"time"``, ``"odds"`` and ``"survival-odds"``.
        """
        from fastsurv._api.parametric.functions import convert

        return convert(self, form)

    def plot(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        method: str = "wald",
        confidence_level: float = 0.95,
        labels: Sequence[str] | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """A forest plot of the ratios, with the intervals of `confint`."""
        from fastsurv._output.plots.parametric import plot_effects

        return plot_effects(self, terms, method, confidence_level, labels, ax)

    def save(self, path: "str | os.PathLike[str]") -> None:
        """Write what the report and predictions need, but no rows, as JSON for `load`."""
        from fastsurv._models.parametric.saving import save_fit

        save_fit(self, path)

    @property
    def _own(self) -> slice:
        return self._predictor.structure.coef

    @property
    def _ratio(self) -> str:
        return ratio_name(self)

    def _named_ratios(self, columns: dict[str, Floats]) -> dict[str, Floats]:
        return with_ratio_names(self, columns)

    def _needs_rows(self, what: str, advice: str = "") -> FitState:
        if self._source is None:
            raise OptionError(
                f"{what} needs the fit's rows, but this fit was loaded from a file and has none. "
                f"Fit the model to a table in memory.{advice}"
            )
        return self._source

    @property
    def _names(self) -> tuple[str, ...]:
        return self._all_names[self._own]

    def _report(self) -> Report:
        return parametric_report(self)
