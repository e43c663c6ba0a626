"""The methods of `CoxFit` that predict, and those that check its assumptions and predictions."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from fastsurv._models.cox.fitted import FittedCox
from fastsurv_kernels.runtime.arrays import Floats

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from fastsurv._analyses.prediction.survival import PredictedSurvival

Transform = str | Callable[[Floats], ArrayLike]


class Predictions(FittedCox):
    """New rows are a table with the formula's columns; one with a missing value gives NaN.

    After `coxph_arrays` they are a matrix, with `strata` and `offset` beside it if the model has
    those.
    """

    def baseline(self, *, method: str | None = None, reference: str = "sample") -> "pd.DataFrame":
        """A row for each stratum and event time: time, hazard, cumulative_hazard and survival.

        Args:
            method: ``"breslow"``, ``"efron"`` or ``"kalbfleisch-prentice"``. By default, as the
                fit treats ties.
            reference: The covariates' values: ``"zero"``, or ``"sample"`` for their means, with
                indicators at zero, as in R.
        """
        from fastsurv._analyses.prediction.risks import baseline

        return baseline(self, method, reference)

    def predict(
        self,
        new_data: Any = None,
        *,
        kind: str = "linear",
        reference: str = "sample",
        strata: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> Floats:
        """One number for each new row, or by default for each input row.

        `kind` is ``"linear"`` for the log hazard ratio against `reference`, ``"risk"`` for that
        ratio, or ``"expected"`` for the expected number of events over the row's own follow-up.
        """
        from fastsurv._analyses.prediction.risks import predict

        return predict(self, new_data, kind, reference, strata=strata, offset=offset)

    def predict_survival(
        self,
        new_data: Any,
        times: ArrayLike | None = None,
        *,
        given: ArrayLike | None = None,
        subject: str | ArrayLike | None = None,
        method: str | None = None,
        interval: str = "log",
        confidence_level: float = 0.95,
        strata: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> "PredictedSurvival":
        """A survival curve for each new row, with its standard error and limits.

        Args:
            new_data: The rows.
            times: By default, every event time.
            given: Condition on survival to this time: one for all curves, or one for each.
            subject: Join start-stop rows into one curve for each subject, along their covariates.
            method: Of the baseline. See `baseline`.
            interval: ``"log"``, ``"plain"``, ``"log-log"`` or ``"logit"``.
        """
        from fastsurv._analyses.prediction.cox import predict_survival

        options = given, subject, method, interval, confidence_level
        predictor = self._predictor
        return predict_survival(predictor, new_data, times, *options, strata=strata, offset=offset)

    def predict_quantile(
        self,
        new_data: Any,
        probability: float = 0.5,
        *,
        given: ArrayLike | None = None,
        method: str | None = None,
        interval: str = "log",
        confidence_level: float | None = 0.95,
        strata: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> "pd.DataFrame":
        """When each new row's chance of the event reaches `probability`: time, lower and upper.

        NaN if it never does. The limits need each row's whole band, so for very many rows leave
        them out with ``confidence_level=None``. The other options are `predict_survival`'s.
        """
        from fastsurv._analyses.prediction.cox import predict_quantile

        options = probability, given, method, interval, confidence_level
        predictor = self._predictor
        return predict_quantile(predictor, new_data, *options, strata=strata, offset=offset)

    def predict_restricted_mean(
        self,
        new_data: Any,
        tau: float | None = None,
        *,
        method: str | None = None,
        confidence_level: float = 0.95,
        strata: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> "pd.DataFrame":
        """Each new row's mean survival up to `tau`: rmst, se, lower and upper.

        By default `tau` is the end of follow-up. The other options are `predict_survival`'s.
        """
        from fastsurv._analyses.prediction.restricted_mean import cox_restricted_mean

        options = tau, method, confidence_level
        return cox_restricted_mean(
            self._predictor, new_data, *options, strata=strata, offset=offset
        )

    def adjusted_survival(
        self,
        data: Any = None,
        times: ArrayLike | None = None,
        *,
        by: str | None = None,
        standardize: bool = True,
        weights: str | ArrayLike | None = None,
        method: str | None = None,
        interval: str = "log",
        confidence_level: float = 0.95,
    ) -> "PredictedSurvival":
        """Risk-adjusted curves: the mean of the rows' predicted curves.

        Args:
            data: The rows to average over. By default the fit's own, with their weights.
            times: By default, up to 2,000 of the event times.
            by: A column of `data`, for a curve for each of its values.
            standardize: Whether every row takes each value in turn, so that the groups have one
                mix of risks. If not, each group is averaged over its own rows.
            weights: For the rows of `data`.
        """
        from fastsurv._analyses.prediction.adjusted import adjusted_survival

        options = standardize, weights, method, interval, confidence_level
        return adjusted_survival(self, data, by, times, *options)


class Checks(FittedCox):
    def residuals(
        self,
        kind: str = "martingale",
        *,
        weighted: bool | None = None,
        excess: float = 1.0,
        add_coef: bool = True,
    ) -> Floats:
        """One value, or one for each coefficient, for each input row. NaN for a dropped row.

        Args:
            kind: ``"martingale"``, ``"deviance"``, ``"cox-snell"`` or ``"modified-cox-snell"``;
                ``"schoenfeld"`` or ``"scaled-schoenfeld"``, which are NaN for a censored row;
                ``"score"``; or a measure of influence: ``"dfbeta"``, ``"dfbetas"``,
                ``"likelihood-displacement"`` or ``"lmax"``.
            weighted: Whether to multiply by the case weights. By default, only for influence.
            excess: What a modified Cox-Snell residual adds for a censored row.
            add_coef: Whether scaled Schoenfeld residuals include the coefficient, as in R.
        """
        from fastsurv._analyses.checks.cox_residuals import residuals

        return residuals(self, kind, weighted, excess, add_coef)

    def ph_test(
        self, transform: Transform = "km", *, method: str = "score", terms: bool = True
    ) -> "pd.DataFrame":
        """Test proportional hazards: statistic, df and pvalue for each term, and "GLOBAL".

        Args:
            transform: The time scale: ``"km"``, ``"rank"``, ``"identity"``, ``"log"`` or a
                function.
            method: ``"score"``, as R's cox.zph, or the older ``"average-information"``.
            terms: False gives a row for each coefficient.
        """
        from fastsurv._analyses.checks.proportionality import ph_test

        return ph_test(self, transform, method, terms)

    def explained_variation(self) -> dict[str, float]:
        """Five measures like R², by name."""
        from fastsurv._analyses.validation.explained import explained_by_cox

        return explained_by_cox(self)

    def validate(
        self,
        times: ArrayLike | None = None,
        *,
        n_resamples: int = 200,
        by: str = "auto",
        rng: Any = None,
        progress: bool | None = None,
    ) -> "pd.DataFrame":
        """Correct for optimism by the bootstrap: apparent, optimism and corrected values.

        The rows are Harrell's concordance, the calibration slope, and the Brier score at each of
        `times`. The other options are those of `bootstrap`.
        """
        from fastsurv._many.resampling.optimism import validate

        return validate(self, times, n_resamples, by, rng, progress)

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
            against: ``"linear"`` for the linear predictor, ``"time"``, ``"row"``, the name of a
                coefficient for its column, or one number for each input row.
            coefficient: Which one, for a kind that has a residual for each.
            ax: By default, a new figure's.
        """
        from fastsurv._api.residual_plots import plot_residuals

        return plot_residuals(self, kind, against, coefficient, ax)

    def plot_schoenfeld(
        self,
        coefficient: str | None = None,
        *,
        transform: Transform = "km",
        confidence_level: float = 0.95,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """One coefficient's scaled Schoenfeld residuals, whose smooth estimates its course."""
        from fastsurv._api.residual_plots import plot_schoenfeld

        return plot_schoenfeld(self, coefficient, transform, confidence_level, ax)
