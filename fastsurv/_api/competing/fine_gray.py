"""Fine and Gray's model for the subdistribution hazard of one cause."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._analyses.checks.subhazards import subhazard_test
from fastsurv._analyses.prediction.outcomes import PredictedIncidence, band_fields, check_band
from fastsurv._api.abilities import LinearPredictions, Validation
from fastsurv._api.cox.methods import Transform
from fastsurv._api.cox.result import CoxFit
from fastsurv._api.cox.wrapped import WrappedCox, read_wrapping, wrapping
from fastsurv._base.errors import DataError, FormulaError, OptionError, shown, warn_of
from fastsurv._base.options import check_choice, check_kind
from fastsurv._data.formula.causes import KnownCauses, read_causes
from fastsurv._data.formula.frame import read_frame
from fastsurv._data.formula.opening import open_table
from fastsurv._data.formula.syntax.expressions import Expression
from fastsurv._data.rows.sample import Sample
from fastsurv._data.tables.table import Table
from fastsurv._data.tables.values import as_groups
from fastsurv._models.competing.fine_gray import baseline_moments, predict_incidence
from fastsurv._models.cox.baseline.influence import nesting_of
from fastsurv._models.cox.baseline.moments import Moments, read_moments, warn_of_no_errors
from fastsurv._models.cox.fitting import check_settings, fit_model
from fastsurv._models.cox.model import TIES, build_model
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
from fastsurv_kernels.competing.subdistribution import subdistribution_weights
from fastsurv_kernels.runtime.arrays import Bools, Floats, Ints

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_RESIDUALS = ("schoenfeld", "scaled-schoenfeld", "score", "dfbeta")
_MOST_CENSORING_GROUPS = 100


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
        moments, lone = self._errors()
        return "fine-gray", {
            "cox": cox_content(self._cox, product_limit=False),
            "rows": summary_fields(self._rows),
            "cause": label_fields([self.cause]),
            "n_competing": self.n_competing,
            "causes": causes_fields(self._causes),
            "moments": moments and moments.table(),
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


def fine_gray(
    formula: str,
    data: Any,
    *,
    cause: Any = 1,
    censored: Any = None,
    censoring_by: str | None = None,
    ties: str = "breslow",
    weights: str | ArrayLike | None = None,
    frequency: str | ArrayLike | None = None,
    cluster: str | ArrayLike | None = None,
    init: ArrayLike | None = None,
    max_iter: int = 100,
    tol: float = 1e-8,
    merge_times: bool = True,
) -> FineGrayFit:
    """Fit Fine and Gray's proportional subhazards model, with its sandwich variance.

    Args:
        formula: Such as ``"Surv(time, cause) ~ age + arm"``. The cause may be a number or text.
            Each stratum has its own baseline and its own censoring curve.
        data: A pandas, Polars or Arrow table, or a dict of columns.
        cause: The one whose incidence is modelled. The others compete with it.
        censored: The value that means no failure, or a list of them. By default 0 or "censored".
        censoring_by: A column for each of whose values the censoring curve is estimated apart.
        ties: ``"breslow"``, as in R's cmprsk, or ``"efron"``.

    The other options are those of `coxph`.
    """
    settings = check_settings(True, init, max_iter, tol, "cpu")
    check_choice("ties", ties, TIES[:2])
    if not isinstance(censoring_by, str | None):
        raise OptionError(f"censoring_by must be a column's name, not {shown(censoring_by)}.")
    options: dict[str, Any] = {"weights": weights, "frequency": frequency, "cluster": cluster}
    data = open_table(data, formula, options, censoring_by)
    causes = read_causes(formula, data, censored, options.values())
    if causes.formula.start is not None:
        raise FormulaError(
            "Fine and Gray's model needs Surv(time, cause). For delayed entry or covariates that "
            "change, use cause_specific."
        )
    chosen = causes.find(cause)
    frame = read_frame(
        causes.formula_for(chosen),
        data,
        merge_times=merge_times,
        time_effects=True,
        complete_in=[] if censoring_by is None else [Expression.column(censoring_by)],
        **options,
    )
    warn_of(causes.lost)
    sample = frame.sample
    model = build_model(sample, frame.values, frame.design, ties)
    lost = model.in_order(causes.of_rows(sample.used) < 0)
    group, n_groups = _censoring_groups(data, censoring_by, sample)
    times = model.in_order(sample.stop), sample.rows.time_code
    group = model.in_order(group) if n_groups > 1 else group
    model = model._replace(
        subdistribution=subdistribution_weights(model.data, *times, lost, group, n_groups)
    )
    fit = CoxFit._of(fit_model(model, settings, frame.values.weights, formula, frame.missing))
    frequencies = model.data.frequency
    n_censored = frequencies[lost].sum() if len(frequencies) else np.count_nonzero(lost)
    return FineGrayFit(
        cause=causes.labels[chosen],
        _causes=causes.known,
        n_competing=fit.n - fit.n_events - int(n_censored),
        **wrapping(fit, fit._rows._replace(formula=formula)),
    )


def _censoring_groups(data: Table, name: str | None, sample: Sample) -> tuple[Ints, int]:
    if name is None:
        return np.zeros(len(sample.stop), np.int32), 1
    group, count = as_groups([data.read([name])[name]], sample.used)
    if count > _MOST_CENSORING_GROUPS:
        raise DataError(
            f"censoring_by makes {count:,} groups from {name!r}; the most is "
            f"{_MOST_CENSORING_GROUPS}."
        )
    return group if sample.used is None else group[sample.used], count
