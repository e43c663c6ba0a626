"""A fitted parametric model."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from fastsurv._analyses.coefficients.parametric import (
    parametric_intervals,
    shape_test,
    test_parameters,
)
from fastsurv._api.abilities import DevianceTables, LinearPredictions, Saved, Validation
from fastsurv._api.parametric.methods import Checks, Predictions
from fastsurv._api.parametric.report import overall_tests, parametric_report
from fastsurv._api.regression import Regression
from fastsurv._base.errors import OptionError
from fastsurv._data.formula.replay import Coding
from fastsurv._models.inference.hypotheses import TestResult, select_columns
from fastsurv._models.parametric.fitted import parameter_columns
from fastsurv._models.parametric.fitting import convert
from fastsurv._models.parametric.refits import ParametricRefits
from fastsurv._models.parametric.risks import linear_rows, parametric_risks
from fastsurv._models.parametric.saving import parametric_content, read_parametric
from fastsurv._models.parametric.submodels import ParametricSubmodels
from fastsurv._models.protocols.linear import LinearRows
from fastsurv._models.protocols.refits import Refittable, refittable
from fastsurv._models.protocols.risks import Judged, Risks
from fastsurv._output.coefficients import as_frame
from fastsurv._output.report import Report
from fastsurv._output.results import mention_clusters
from fastsurv._output.storage.record import Record
from fastsurv_kernels.runtime.arrays import Floats

if TYPE_CHECKING:
    import pandas as pd


class ParametricFit(
    Predictions, Checks, Regression, LinearPredictions, Validation, DevianceTables, Saved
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
        return overall_tests(self)

    def _report(self, confidence_level: float = 0.95) -> Report:
        return parametric_report(self, confidence_level)
