"""A fitted Fine-Gray model."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._analyses.checks.subhazards import subhazard_test
from fastsurv._analyses.prediction.outcomes import PredictedIncidence, band_fields, check_band
from fastsurv._api.abilities import LinearPredictions, Validation
from fastsurv._api.cox.checks import Transform
from fastsurv._api.cox.wrapped import WrappedCox, read_wrapping
from fastsurv._base.errors import OptionError
from fastsurv._base.options import check_choice, check_kind
from fastsurv._data.formula.causes import KnownCauses
from fastsurv._models.competing.fine_gray import baseline_moments, predict_incidence
from fastsurv._models.cox.baseline.influence import nesting_of
from fastsurv._models.cox.baseline.moments import Moments, read_moments, tabulate, warn_of_no_errors
from fastsurv._models.cox.refits import CoxRefits
from fastsurv._models.cox.saving import cox_content
from fastsurv._models.cox.testing import run_test
from fastsurv._models.inference.hypotheses import TestResult, describe_test
from fastsurv._models.protocols.linear import LinearRows
from fastsurv._models.protocols.refits import Refittable, refittable
from fastsurv._models.protocols.risks import Judged, Risks
from fastsurv._output.report import Report
from fastsurv._output.storage.parts import (
    causes_fields,
    label_fields,
    read_known_causes,
    summary_fields,
)
from fastsurv._output.storage.record import Record
from fastsurv_kernels.runtime.arrays import Bools, Floats

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


_RESIDUALS = ("schoenfeld", "scaled-schoenfeld", "score", "dfbeta")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FineGrayFit(WrappedCox, LinearPredictions, Validation):
    """A model of one cause's subhazard, made by `fine_gray`. Print it for the report.

    Names that a `CoxFit` has too mean the same here. Its hazard ratios are ratios of subhazards,
    `se` allows for the estimation of the censoring curve, and `loglik` is a pseudo-likelihood,
    whose differences are not chi-squared.
    """

    cause: Any
    n_competing: int
    _causes: KnownCauses
    _saved: tuple[Moments | None, Bools] | None = None
    """In place of the rows: the baseline's moments, and the strata that lie within one cluster."""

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
    ) -> PredictedIncidence:
        """Each new row's chance of having failed from the cause, with its error and limits.

        Args:
            new_data: A table with the formula's columns. A row with a missing value gives NaN.
            times: By default every event time, or with errors at most 200 of them.
            interval: ``"log"``, ``"plain"``, ``"log-log"`` or ``"logit"``.
            confidence_level: None leaves out the errors, which take a pass over the fit's rows for
                each time.
        """
        level, predictor = check_band(interval, confidence_level), self._cox._predictor
        moments, lone = (
            self._errors() if level and not predictor.varies else (None, np.empty(0, bool))
        )
        if level and not (moments or predictor.varies):
            warn_of_no_errors()
        found = predict_incidence(predictor, new_data, times, moments, lone)
        return PredictedIncidence(
            _labels=(self.cause,),
            _start=(0.0, np.zeros(1)) if times is None else None,
            **band_fields(*found, interval, level if moments else None),
        )

    def anova(self, *, method: str = "wald") -> "pd.DataFrame":
        """As `CoxFit.anova`, by robust Wald tests. A pseudo-likelihood has no AIC or BIC."""
        return self._cox.anova(method=_wald(method)).drop(columns=["aic", "bic"])

    def drop1(self, *, method: str = "wald") -> "pd.DataFrame":
        """As `anova`, but drop from the whole model each term that no interaction contains."""
        return self._cox.drop1(method=_wald(method)).drop(columns=["aic", "bic"])

    def residuals(self, kind: str = "schoenfeld") -> Floats:
        """As `CoxFit.residuals`: "schoenfeld", "scaled-schoenfeld", "score" or "dfbeta"."""
        return self._cox.residuals(check_kind(kind, _RESIDUALS))

    def ph_test(self, transform: Transform = "km", *, terms: bool = True) -> "pd.DataFrame":
        """Test proportional subhazards by robust score tests. See `CoxFit.ph_test`."""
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

    def _errors(self) -> tuple[Moments | None, Bools]:
        if self._saved:
            return self._saved
        model, solution = self._cox._fitted[:2]
        moments = None if model.time_effects else baseline_moments(model, solution)
        return moments, nesting_of(model).lone

    def _linear(self, data: Any, reference: Any, offset: Any) -> LinearRows:
        return self._cox._linear(data, reference, offset)

    def _risks(self, asked: Judged) -> Risks:
        if asked.data is not None:
            asked = asked.opened(*self._codings)
            risks = self._cox._risks(asked)
            failed = self._causes.failed(self.formula, asked.data)
            return risks._replace(outcomes=risks.outcomes.beside(failed))
        risks, kept = self._cox._risks(asked), self._cox._fitted.model.subdistribution
        assert kept is not None
        competing = ~kept.censored & (risks.outcomes.event == 0)
        return risks._replace(outcomes=risks.outcomes._replace(competing=competing))

    def _refits(self) -> Refittable:
        return refittable(self, CoxRefits(self._cox._fitted))

    def _content(self) -> tuple[str, dict[str, Any]]:
        (moments, lone), times = self._errors(), self._cox._predictor.times
        n_rows = 0 if self._saved else len(self._cox._fitted.model.sample.stop)
        return "fine-gray", {
            "cox": cox_content(self._cox, product_limit=False),
            "rows": summary_fields(self._rows),
            "cause": label_fields([self.cause]),
            "n_competing": self.n_competing,
            "causes": causes_fields(self._causes),
            "moments": tabulate(moments, times, n_rows),
            "lone": np.flatnonzero(lone),
        }

    @staticmethod
    def _read(content: Record) -> "FineGrayFit":
        fields, cause = read_wrapping(content), content.labels("cause")
        content.require("cause", len(cause) == 1)
        times = fields["_cox"]._predictor.times
        lone = np.isin(range(len(times.last)), content.array("lone", (-1,)))
        return FineGrayFit(
            cause=cause[0],
            n_competing=content.count("n_competing"),
            _causes=read_known_causes(content.record("causes")),
            _saved=(read_moments(content, times, [1 + len(fields["coef"])]), lone),
            **fields,
        )

    @property
    def _tests(self) -> list[TestResult]:
        if self._saved:
            return [test for test in self._cox._facts.tests if test.method == "wald"]
        state = self._cox._fitted
        tested = np.flatnonzero(state.solution.estimated)
        return [run_test(state, tested, np.zeros(self.df), "wald", True)] if self.df else []

    @property
    def _ratio_title(self) -> str:
        return "subhazard ratio"

    def _report(self, confidence_level: float = 0.95) -> Report:
        extra = f", competing = {self.n_competing:,}"
        table = self._cells(confidence_level, True)
        after = [f"Pseudo log-likelihood = {self.loglik:.3f} (null {self.loglik_null:.3f})"]
        after += [f"Wald test (robust): {describe_test(test)}" for test in self._tests]
        title = f"Fine-Gray model for cause {self.cause}, {self.ties.title()} ties"
        return Report(title, self._rows.describe(extra), table, after, warnings=self._warnings)


def _wald(method: Any) -> str:
    if check_choice("method", method, ("wald", "lr")) == "lr":
        raise OptionError(
            "Differences of a pseudo-likelihood are not chi-squared. Use method='wald'."
        )
    return "wald"
