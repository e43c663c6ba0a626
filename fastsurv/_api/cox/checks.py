"""The methods of `CoxFit` that check its assumptions and measure how well it predicts."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from fastsurv._models.cox.fitted import FittedCox
from fastsurv_kernels.runtime.arrays import Floats

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


Transform = str | Callable[[Floats], ArrayLike]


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
