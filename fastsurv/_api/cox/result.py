"""A fitted Cox model."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from numpy.typing import ArrayLike

from fastsurv._analyses.coefficients.cox import test_coefficients
from fastsurv._api.cox.checks import Checks
from fastsurv._api.cox.predictions import Predictions
from fastsurv._api.cox.report import cox_report
from fastsurv._api.regression import Regression
from fastsurv._models.inference.hypotheses import TestResult
from fastsurv._output.report import Report
from fastsurv._output.results import Reported
from fastsurv._output.storage.record import Record
from fastsurv_kernels.runtime.arrays import Floats

if TYPE_CHECKING:
    import os

    import pandas as pd


class LikelihoodValue(NamedTuple):
    """The log partial likelihood at some coefficients, with its gradient and minus its Hessian."""

    loglik: float
    score: Floats
    information: Floats


class CoxFit(Predictions, Checks, Regression, Reported):
    """A fitted Cox model, made by `coxph`, `coxph_arrays` or `clogit`. Print it for the report.

    Arrays are read-only and in the order of `names`. A constant or collinear column has NaN
    throughout. A coefficient that runs off to infinity has an infinite standard error.
    """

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

    def save(self, path: "str | os.PathLike[str]") -> None:
        """Write what the report and predictions need, but no rows, as JSON for `load`."""
        from fastsurv._models.cox.saving import save_fit

        save_fit(self, path)

    @staticmethod
    def _read(content: Record) -> "CoxFit":
        from fastsurv._models.cox.saving import read_fit

        return CoxFit._of(read_fit(content))

    def _profile_limits(self, confidence_level: float) -> Floats:
        from fastsurv._analyses.coefficients.cox import cox_intervals

        return cox_intervals(self, confidence_level)

    def _report(self) -> Report:
        return cox_report(self)
