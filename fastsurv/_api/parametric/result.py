"""A fitted parametric model."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from fastsurv._analyses.coefficients.parametric import (
    parametric_intervals,
    shape_test,
    test_parameters,
)
from fastsurv._api.parametric.methods import Checks, Predictions
from fastsurv._api.parametric.report import parametric_report
from fastsurv._api.regression import Regression
from fastsurv._base.errors import OptionError
from fastsurv._models.inference.hypotheses import TestResult, select_columns
from fastsurv._models.parametric.fitted import parameter_columns
from fastsurv._models.parametric.fitting import convert
from fastsurv._output.coefficients import as_frame
from fastsurv._output.report import Report
from fastsurv._output.results import Reported
from fastsurv._output.storage.record import Record
from fastsurv_kernels.runtime.arrays import Floats

if TYPE_CHECKING:
    import os

    import pandas as pd


class ParametricFit(Predictions, Checks, Regression, Reported):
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

    def save(self, path: "str | os.PathLike[str]") -> None:
        """Write what the report and predictions need, but no rows, as JSON for `load`."""
        from fastsurv._models.parametric.saving import save_fit

        save_fit(self, path)

    @staticmethod
    def _read(content: Record) -> "ParametricFit":
        from fastsurv._models.parametric.saving import read_fit

        return ParametricFit._of(read_fit(content))

    def _profile_limits(self, confidence_level: float) -> Floats:
        return parametric_intervals(self, confidence_level)

    def _plotted(self, terms: Any) -> list[int]:
        structure = self._predictor.structure
        if structure.family.varying:
            raise OptionError("Effects that vary have no one ratio to plot. See predict_hazard.")
        named = select_columns(terms, self._all_names, self._terms)
        return [j - structure.coef.start for j in named if j in structure.covariates]

    def _report(self) -> Report:
        return parametric_report(self)
