"""The methods that every regression has."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._base.errors import OptionError
from fastsurv._base.options import check_choice
from fastsurv._models.inference.coefficients import Coefficients
from fastsurv._models.inference.hypotheses import select_columns
from fastsurv._output.coefficients import (
    as_frame,
    coefficient_columns,
    is_intercept,
    name_model_ratio,
    wald_interval,
)
from fastsurv_kernels.runtime.arrays import Floats

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from fastsurv._analyses.coefficients.contrasts import Contrast


class Contrasts(Coefficients):
    def contrast(self, weights: Any, *, value: ArrayLike = 0.0) -> "Contrast":
        """Estimate linear combinations of `coef`, and test that they equal `value`.

        `weights` is a dict from names to weights or a vector of p weights; or a list of those.
        """
        from fastsurv._analyses.coefficients.contrasts import estimate_contrast

        contrast = estimate_contrast(self._names, self.coef, self.cov, weights, value)
        return replace(contrast, _ratio=self._ratio)


class Regression(Contrasts):
    @property
    def hazard_ratio(self) -> Floats:
        """An AttributeError for a model whose coefficients give another ratio."""
        if self._ratio != "hazard ratio":
            raise AttributeError(f"This model's coefficients give a {self._ratio}. See summary().")
        with np.errstate(over="ignore"):
            return np.asarray(np.exp(self.coef))

    def confint(self, *, method: str = "wald", confidence_level: float = 0.95) -> Floats:
        """(p, 2) limits for `coef`: ``"wald"``, or for a Cox or parametric fit ``"profile"``."""
        if check_choice("method", method, ("wald", "profile")) == "wald":
            return wald_interval(self.coef, self.se, confidence_level)
        return self._profile_limits(confidence_level)

    def summary(self, *, confidence_level: float = 0.95) -> "pd.DataFrame":
        """A row for each name: coef, se, the ratio and its limits, z and pvalue.

        The ratio's columns are hazard_ratio, hr_lower and hr_upper; or likewise time_ratio and tr_,
        or odds_ratio and or_.
        """
        return as_frame(self._names, self._columns(confidence_level))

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
        from fastsurv._output.plots.forest import plot_ratios

        chosen = self._plotted(terms)
        limits = self.confint(method=method, confidence_level=confidence_level)[chosen]
        estimate = np.where(np.isinf(self.se), np.nan, self.coef)[chosen]
        title = f"{self._ratio_title.capitalize()} ({100 * confidence_level:g}% interval)"
        return plot_ratios([self._names[j] for j in chosen], estimate, limits, title, labels, ax)

    def _profile_limits(self, confidence_level: float) -> Floats:
        raise OptionError("This model has only Wald limits. Leave out method, or use bootstrap.")

    def _plotted(self, terms: Any) -> list[int]:
        no_ratio = is_intercept(self._names) & (terms is None)
        return [j for j in select_columns(terms, self._names, self._terms) if not no_ratio[j]]

    def _columns(self, confidence_level: float) -> dict[str, Floats]:
        columns = coefficient_columns(self.coef, self.se, confidence_level)
        return name_model_ratio(self._names, columns, self._ratio)
