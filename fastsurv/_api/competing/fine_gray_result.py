"""A fitted Fine-Gray model."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._api.cox.checks import Transform
from fastsurv._api.cox.wrapped import WrappedCox
from fastsurv._base.errors import OptionError
from fastsurv._base.options import check_choice, check_kind
from fastsurv._models.cox.testing import run_test
from fastsurv._models.inference.hypotheses import TestResult, describe_test
from fastsurv._output.report import Report
from fastsurv_kernels.runtime.arrays import Floats

if TYPE_CHECKING:
    import os

    import pandas as pd
    from matplotlib.axes import Axes

    from fastsurv._analyses.prediction.outcomes import PredictedIncidence

_RESIDUALS = ("schoenfeld", "scaled-schoenfeld", "score", "dfbeta")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FineGrayFit(WrappedCox):
    """A model of one cause's subhazard, made by `fine_gray`. Print it for the report.

    Names that a `CoxFit` has too mean the same here. Its hazard ratios are ratios of subhazards,
    `se` allows for the estimation of the censoring curve, and `loglik` is a pseudo-likelihood,
    whose differences are not chi-squared.
    """

    cause: Any
    n_competing: int

    def predict(
        self, new_data: Any = None, *, kind: str = "linear", reference: str = "sample"
    ) -> Floats:
        """As `CoxFit.predict`: the ``"linear"`` predictor, or the subhazard ratio, ``"risk"``."""
        check_choice("kind", kind, ("linear", "risk"))
        return self._cox.predict(new_data, kind=kind, reference=reference)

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
        from fastsurv._analyses.prediction.fine_gray import predict_incidence

        return predict_incidence(self._cox, self.cause, new_data, times, interval, confidence_level)

    def residuals(self, kind: str = "schoenfeld") -> Floats:
        """As `CoxFit.residuals`: "schoenfeld", "scaled-schoenfeld", "score" or "dfbeta"."""
        return self._cox.residuals(check_kind(kind, _RESIDUALS))

    def ph_test(self, transform: Transform = "km", *, terms: bool = True) -> "pd.DataFrame":
        """Test proportional subhazards by robust score tests. See `CoxFit.ph_test`."""
        from fastsurv._analyses.checks.subhazards import subhazard_test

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

    def save(self, path: "str | os.PathLike[str]") -> NoReturn:
        """Always an error, as a saved file holds no rows, and the predictions' errors need them."""
        raise OptionError(
            "A Fine-Gray fit cannot be saved. Keep its summary(), or that of its predictions."
        )

    @property
    def _ratio_title(self) -> str:
        return "subhazard ratio"

    @property
    def _tests(self) -> list[TestResult]:
        state = self._cox._fitted
        tested = np.flatnonzero(state.solution.estimated)
        return [run_test(state, tested, np.zeros(self.df), "wald", True)] if self.df else []

    def _report(self, confidence_level: float = 0.95) -> Report:
        extra = f", competing = {self.n_competing:,}"
        table = self._cells(confidence_level, True)
        after = [f"Pseudo log-likelihood = {self.loglik:.3f} (null {self.loglik_null:.3f})"]
        after += [f"Wald test (robust): {describe_test(test)}" for test in self._tests]
        title = f"Fine-Gray model for cause {self.cause}, {self.ties.title()} ties"
        return Report(title, self._rows.describe(extra), table, after, warnings=self._warnings)
