"""A fitted parametric model."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._analyses.checks import parametric_residuals as residuals
from fastsurv._analyses.coefficients.parametric import (
    parametric_intervals,
    shape_test,
    test_parameters,
)
from fastsurv._analyses.prediction.parametric import (
    predict,
    predict_hazard,
    predict_quantile,
    predict_restricted_mean,
    predict_survival,
)
from fastsurv._analyses.validation.explained import explained_by_parametric
from fastsurv._api.abilities import DevianceTables, LinearPredictions, Saved, Validation
from fastsurv._api.regression import Regression
from fastsurv._base.errors import OptionError
from fastsurv._data.formula.replay import Coding
from fastsurv._models.inference.hypotheses import (
    LR_ASSUMES_INDEPENDENCE,
    TestResult,
    chi_squared_test,
    likelihood_lines,
    select_columns,
    wald_test,
)
from fastsurv._models.parametric.fitted import FittedParametric, parameter_columns
from fastsurv._models.parametric.fitting import convert
from fastsurv._models.parametric.refits import ParametricRefits
from fastsurv._models.parametric.risks import linear_rows, parametric_risks
from fastsurv._models.parametric.saving import parametric_content, read_parametric
from fastsurv._models.parametric.submodels import ParametricSubmodels
from fastsurv._models.protocols.linear import LinearRows
from fastsurv._models.protocols.refits import Refittable, refittable
from fastsurv._models.protocols.risks import Judged, Risks
from fastsurv._output.coefficients import as_frame
from fastsurv._output.report import Report, format_number, limit_headings
from fastsurv._output.results import mention_clusters
from fastsurv._output.storage.record import Record
from fastsurv_kernels.runtime.arrays import Floats

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from fastsurv._analyses.prediction.survival import PredictedSurvival


class ParametricFit(
    FittedParametric, Regression, LinearPredictions, Validation, DevianceTables, Saved
):
    """A model fitted by its full likelihood, as by `aft`. Print it for the report.

    `coef`, `se` and `cov` are for the covariates, in the order of `names`, after the intercept of
    an accelerated failure time model. Those that start with `all_` include the other parameters.
    A constant or collinear column has NaN throughout. A parameter that runs off to infinity has an
    infinite standard error.

    New rows are a table with the formula's columns; one with a missing value gives NaN. A model
    with no covariates needs none, and then predicts for each stratum.
    """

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
        return test_parameters(self, terms, method, value, robust)

    def shape_test(self, *, method: str = "lr") -> TestResult:
        """Test that the strata have one shape: ``"lr"``, or ``"wald"``, which can be robust."""
        return shape_test(self, method)

    def convert(self, form: str) -> "ParametricFit":
        """The same distribution for every row, with the coefficients and errors of another form.

        Exponential and Weibull fits take ``"time"`` and ``"hazard"``. Log-logistic ones take
        ``"time"``, ``"odds"`` and ``"survival-odds"``.
        """
        converted = convert(self, form)
        return self if converted is self else ParametricFit._of(converted)

    def predict(self, new_data: Any = None, *, kind: str = "linear") -> Floats:
        """One number for each new row, or by default for each input row.

        `kind` is ``"linear"`` for the sum of `coef` times the columns, with any offset; or
        ``"cure"`` for the chance of being cured.
        """
        return predict(self, new_data, kind)

    def predict_survival(
        self,
        new_data: Any = None,
        times: ArrayLike | None = None,
        *,
        given: ArrayLike | None = None,
        interval: str = "log",
        confidence_level: float = 0.95,
    ) -> "PredictedSurvival":
        """A survival curve for each new row, with its standard error and limits.

        Args:
            new_data: The rows.
            times: By default, a grid over the follow-up. They may lie beyond it.
            given: Condition on survival to this time: one for all curves, or one for each.
            interval: ``"log"``, ``"plain"``, ``"log-log"`` or ``"logit"``.
        """
        return predict_survival(self._predictor, new_data, times, given, interval, confidence_level)

    def predict_hazard(
        self,
        new_data: Any = None,
        times: ArrayLike | None = None,
        *,
        reference: Any = None,
        confidence_level: float = 0.95,
    ) -> "pd.DataFrame":
        """A row for each new row and time: row, time, hazard, se, lower and upper.

        With `reference`, one row of covariates, the hazard_ratio against it takes hazard's place.
        """
        return predict_hazard(self._predictor, new_data, times, reference, confidence_level)

    def predict_quantile(
        self,
        new_data: Any = None,
        probability: float = 0.5,
        *,
        given: ArrayLike | None = None,
        confidence_level: float | None = 0.95,
    ) -> "pd.DataFrame":
        """When each new row's chance of the event reaches `probability`: time, se, lower and upper.

        NaN if it never does. A baseline in steps has limits from its band, and no se.
        """
        return predict_quantile(self._predictor, new_data, probability, given, confidence_level)

    def predict_restricted_mean(
        self, new_data: Any = None, tau: float | None = None, *, confidence_level: float = 0.95
    ) -> "pd.DataFrame":
        """Each new row's mean survival up to `tau`: rmst, se, lower and upper.

        By default `tau` is the end of follow-up.
        """
        return predict_restricted_mean(self._predictor, new_data, tau, confidence_level)

    def residuals(self, kind: str = "martingale", *, weighted: bool = False) -> Floats:
        """One value, or one for each of `all_names`, for each input row. NaN for a dropped row.

        Args:
            kind: ``"martingale"``, ``"cox-snell"``, ``"standardized"``, ``"deviance"``,
                ``"martingale-deviance"`` or ``"likelihood-displacement"``; or with a column for
                each parameter, ``"score"``, ``"dfbeta"`` or ``"dfbetas"``.
            weighted: Whether to multiply by the case weights. As in R, the default is not to.
        """
        return residuals.residuals(self, kind, weighted)

    def influence(self) -> "pd.DataFrame":
        """Hall, Rogers and Pregibon's measures for each input row: f and c."""
        return residuals.influence(self)

    def explained_variation(self) -> dict[str, float]:
        """Four measures like R², named as for a Cox fit."""
        return explained_by_parametric(self)

    def plot_fit(
        self,
        groups: int | ArrayLike | None = None,
        *,
        labels: Sequence[str] | None = None,
        colors: Sequence[Any] | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Each group's mean fitted curve over its Kaplan-Meier or Turnbull curve.

        `groups` is a number of groups by risk, or one label for each input row. By default they
        are the strata, or else up to three by risk.
        """
        from fastsurv._api.parametric.fit_plot import plot_fit

        return plot_fit(self, groups, labels, colors, ax)

    def plot_residuals(
        self,
        kind: str = "deviance",
        against: str | ArrayLike = "linear",
        *,
        coefficient: str | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Residuals with a smoother; or for ``"cox-snell"``, their own cumulative hazard.

        Args:
            kind: As in `residuals`.
            against: ``"linear"``, ``"time"``, ``"row"``, the name of a coefficient, or one number
                for each input row.
            coefficient: Which of `all_names`, for a kind that has a column for each.
        """
        from fastsurv._api.residual_plots import plot_residuals

        return plot_residuals(self, kind, against, coefficient, ax)

    def _linear(self, data: Any, reference: Any, offset: Any) -> LinearRows:
        return linear_rows(self, data, reference, offset)

    def _risks(self, asked: Judged) -> Risks:
        return parametric_risks(self, asked)

    @property
    def _has_clusters(self) -> bool:
        return mention_clusters(self._row_lines)

    def _submodels(self) -> ParametricSubmodels:
        return ParametricSubmodels(self._needs_rows("A table of deviance"), self.robust)

    def _refits(self) -> Refittable:
        return refittable(self, ParametricRefits(self._needs_rows("A bootstrap")))

    def _content(self) -> tuple[str, dict[str, Any]]:
        return "parametric", parametric_content(self)

    @staticmethod
    def _read(content: Record) -> "ParametricFit":
        return ParametricFit._of(read_parametric(content))

    @property
    def _codings(self) -> list[Coding]:
        return [coding for coding in self._predictor[1:3] if coding]

    def _profile_limits(self, confidence_level: float) -> Floats:
        return parametric_intervals(self, confidence_level)

    def _plotted(self, terms: Any) -> list[int]:
        structure = self._predictor.structure
        if structure.family.varying:
            raise OptionError("Effects that vary have no one ratio to plot. See predict_hazard.")
        named = select_columns(terms, self._all_names, self._terms)
        return [j - structure.coef.start for j in named if j in structure.covariates]

    @property
    def _tests(self) -> list[TestResult]:
        effects = self._predictor.structure.effects
        if not len(tested := effects[~np.isnan(self.all_coef[effects])]):
            return []
        ratio = chi_squared_test(2 * (self.loglik - self.loglik_null), len(tested), "lr")
        return [ratio, wald_test(self.all_coef, self.all_cov, tested)]

    def _report(self, confidence_level: float = 0.95) -> Report:
        structure, se = self._predictor.structure, "robust se" if self.robust else "se"
        table = self._cells(confidence_level, self.robust)
        names, columns = parameter_columns(self, confidence_level)
        others = [["", "estimate", se, *limit_headings(confidence_level)]]
        others += [
            [name, *map(format_number, row)]
            for name, *row in zip(names, *columns.values(), strict=True)
        ]
        tests = self._tests
        notes = [LR_ASSUMES_INDEPENDENCE] * bool(self.robust and tests)
        if structure.cure:
            notes.append(
                "The ratios are among the uncured. The cure's parameters are log odds of cure."
            )
        if structure.family.varying:
            notes.append(
                "An effect that varies is shown at time 1. See predict_hazard for its course."
            )
        rows = list(self._row_lines)
        if self.dist == "spline":
            rows.append(f"Knots at times {', '.join(f'{time:.6g}' for time in self.knots)}")
        title = (
            f"{structure.baseline.title} {structure.family.title}{', with cure' * structure.cure}"
        )
        after = likelihood_lines(self, tests)
        sections = [Report("", [], others if names else [], after, notes, warnings=self._warnings)]
        return Report(title[0].upper() + title[1:], rows, table, [], (), sections)
