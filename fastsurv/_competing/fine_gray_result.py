"""A fitted Fine-Gray model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._cox.checks import Transform
from fastsurv._cox.result import CoxFit
from fastsurv._cox.testing import run_test
from fastsurv._curves.values import Result
from fastsurv._errors import OptionError
from fastsurv._inference.contrasts import Contrast
from fastsurv._inference.hypotheses import TestResult, describe_test
from fastsurv._inference.report import Report, table_cells
from fastsurv._inference.table import coefficient_columns
from fastsurv._options import check_choice
from fastsurv_kernels.arrays import Floats

if TYPE_CHECKING:
    import os

    import pandas as pd
    from matplotlib.axes import Axes

    from fastsurv._prediction.outcomes import PredictedIncidence

_RESIDUALS = ("schoenfeld", "scaled-schoenfeld", "score", "dfbeta")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FineGrayFit(Result):
    """A model of one cause's subhazard, made by `fine_gray`. Print it for the report.

    Names that a `CoxFit` has too mean the same here. Its hazard ratios are ratios of subhazards.
    """

    cause: Any
    n_competing: int
    coef: Floats
    se: Floats
    """From the sandwich, which allows for the estimation of the censoring curve."""
    cov: Floats
    cov_model: Floats
    """The inverse of the information."""
    loglik: float
    """A pseudo-likelihood, whose differences are not chi-squared."""
    loglik_null: float
    df: int
    n_iter: int
    converged: bool
    ties: str
    _cox: CoxFit

    _AS_IN_COX: ClassVar[tuple[str, ...]] = (
        *("coef", "se", "cov", "cov_model", "loglik", "loglik_null"),
        *("df", "n_iter", "converged", "ties"),
    )

    @property
    def names(self) -> list[str]:
        return self._cox.names

    @property
    def terms(self) -> dict[str, list[str]]:
        return self._cox.terms

    @property
    def robust(self) -> bool:
        """Always true."""
        return True

    @property
    def hazard_ratio(self) -> Floats:
        return self._cox.hazard_ratio

    def confint(self, *, confidence_level: float = 0.95) -> Floats:
        """(p, 2) Wald limits for the coefficients."""
        return self._cox.confint(confidence_level=confidence_level)

    def summary(self, *, confidence_level: float = 0.95) -> "pd.DataFrame":
        """A row for each name: coef, se, hazard_ratio, hr_lower, hr_upper, z and pvalue."""
        return self._cox.summary(confidence_level=confidence_level)

    def test(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        method: str = "wald",
        value: ArrayLike = 0.0,
    ) -> TestResult:
        """As `CoxFit.test`, by the robust ``"wald"`` or ``"score"`` test."""
        check_choice("method", method, ("wald", "score"))
        return self._cox.test(terms, method=method, value=value)

    def contrast(self, weights: Any, *, value: ArrayLike = 0.0) -> Contrast:
        """As `CoxFit.contrast`."""
        return self._cox.contrast(weights, value=value)

    def predict(self, new_data: Any = None, *, reference: str = "sample") -> Floats:
        """The log subhazard ratio against `reference`, for each new row or each input row."""
        return self._cox.predict(new_data, reference=reference)

    def predict_incidence(
        self,
        new_data: Any,
        times: ArrayLike | None = None,
        *,
        interval: str = "log",
        confidence_level: float | None = 0.95,
    ) -> "PredictedIncidence":
        """Each new row's chance of having failed from the cause, with its error and limits.

        Args:
            new_data: A table with the formula's columns. A row with a missing value gives NaN.
            times: By default every event time, or with errors at most 200 of them.
            interval: ``"log"``, ``"plain"``, ``"log-log"`` or ``"logit"``.
            confidence_level: None leaves out the errors, which take a pass over the fit's rows for
                each time.
        """
        from fastsurv._competing.fine_gray_prediction import predict_incidence

        return predict_incidence(self._cox, self.cause, new_data, times, interval, confidence_level)

    def residuals(self, kind: str = "schoenfeld") -> Floats:
        """As `CoxFit.residuals`: "schoenfeld", "scaled-schoenfeld", "score" or "dfbeta"."""
        return self._cox.residuals(check_choice("kind", kind, _RESIDUALS))

    def ph_test(self, transform: Transform = "km", *, terms: bool = True) -> "pd.DataFrame":
        """Test proportional subhazards by robust score tests. See `CoxFit.ph_test`."""
        from fastsurv._competing.proportionality import subhazard_test

        return subhazard_test(self._cox, transform, terms)

    def plot_schoenfeld(
        self,
        coefficient: str | None = None,
        *,
        transform: Transform = "km",
        confidence_level: float = 0.95,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """As `CoxFit.plot_schoenfeld`."""
        return self._cox.plot_schoenfeld(
            coefficient, transform=transform, confidence_level=confidence_level, ax=ax
        )

    def plot(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        confidence_level: float = 0.95,
        labels: Sequence[str] | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """A forest plot of the subhazard ratios."""
        axes = self._cox.plot(terms, confidence_level=confidence_level, labels=labels, ax=ax)
        axes.set_xlabel(axes.get_xlabel().replace("Hazard", "Subhazard"))
        return axes

    def save(self, path: "str | os.PathLike[str]") -> NoReturn:
        """Always an error, as a saved file holds no rows, and the predictions' errors need them."""
        raise OptionError(
            "A Fine-Gray fit cannot be saved. Keep its summary(), or that of its predictions."
        )

    def _report(self, confidence_level: float = 0.95) -> Report:
        state = self._cox._fitted
        n_strata, tested = state.model.n_strata, state.solution.estimated
        counts = f", competing = {self.n_competing:,}" + f", strata = {n_strata:,}" * (n_strata > 1)
        columns = coefficient_columns(self.coef, self.se, confidence_level)
        table = table_cells(self.names, columns, confidence_level, "robust se", "subhazard ratio")
        after = [f"Pseudo log-likelihood = {self.loglik:.3f} (null {self.loglik_null:.3f})"]
        if self.df:
            test = run_test(state, np.flatnonzero(tested), np.zeros(self.df), "wald", True)
            after.append(f"Wald test (robust): {describe_test(test)}")
        title = f"Fine-Gray model for cause {self.cause}, {self.ties.title()} ties"
        notes = [f"Warning: {note}" for note in state.notes]
        return Report(title, self._source.describe(counts), table, after, notes)
