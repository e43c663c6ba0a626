"""The methods of `ParametricFit` that predict, and those that check it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from fastsurv._analyses.checks import parametric_residuals as residuals
from fastsurv._analyses.prediction.parametric import (
    predict,
    predict_hazard,
    predict_quantile,
    predict_restricted_mean,
    predict_survival,
)
from fastsurv._analyses.validation.explained import explained_by_parametric
from fastsurv._models.parametric.fitted import FittedParametric
from fastsurv_kernels.runtime.arrays import Floats

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from fastsurv._analyses.prediction.survival import PredictedSurvival


class Predictions(FittedParametric):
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


class Checks(FittedParametric):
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
