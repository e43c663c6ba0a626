"""A model for each cause's hazard, and the incidence that they imply together."""

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._competing.causes import find_label, read_causes
from fastsurv._cox.api import coxph
from fastsurv._cox.report import cox_report
from fastsurv._cox.result import CoxFit
from fastsurv._curves.rows import Source
from fastsurv._curves.steps import check_time
from fastsurv._curves.values import Result
from fastsurv._errors import FastsurvWarning, NoEventsError, listing, shown, warn
from fastsurv._inference.report import Report
from fastsurv._multistate.prediction import Hazard, predict_paths
from fastsurv._prediction.outcomes import PredictedIncidence, band_fields, check_band

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CauseSpecificFit(Result):
    """A model for each cause, made by `cause_specific`. Print it for the report."""

    _labels: tuple[Any, ...]
    _fits: tuple[CoxFit, ...]
    _notes: tuple[str, ...]

    @property
    def causes(self) -> list[Any]:
        """Those that have events."""
        return list(self._labels)

    @property
    def fits(self) -> dict[Any, CoxFit]:
        """By cause. Each takes failures from the others as censored."""
        return dict(zip(self._labels, self._fits, strict=True))

    def summary(self, *, confidence_level: float = 0.95) -> "pd.DataFrame":
        """The fits' summaries, indexed by cause and name."""
        import pandas as pd

        tables = [fit.summary(confidence_level=confidence_level) for fit in self._fits]
        return pd.concat(tables, keys=self._labels, names=["cause"])

    def predict_incidence(
        self,
        new_data: Any,
        times: ArrayLike | None = None,
        *,
        cause: Any = 1,
        given: float | None = None,
        method: str = "exponential",
        interval: str = "log",
        confidence_level: float | None = 0.95,
    ) -> PredictedIncidence:
        """Each new row's chance of having failed from one cause, with its error and limits.

        Args:
            new_data: A table with the formula's columns. A row with a missing value gives NaN.
            times: By default, every event time.
            cause: The one to predict.
            given: Condition on being free of every cause at this time.
            method: A rise h in the total hazard spares exp(−h) if this is ``"exponential"``, as in
                R's survival, and 1 − h if it is ``"product-limit"``.
            interval: ``"log"``, ``"plain"``, ``"log-log"`` or ``"logit"``.
            confidence_level: None leaves out the errors and limits, which is faster.
        """
        from scipy.linalg import block_diag

        chosen, level = (
            find_label("cause", cause, self._labels),
            check_band(interval, confidence_level),
        )
        given = None if given is None else check_time("given", given)
        predictors = [fit._predictor for fit in self._fits]
        # The states are alive, this cause, and any other.
        hazards = [
            Hazard(each, each.read(new_data), 0, 1 + (k != chosen), k * len(each.linear.beta))
            for k, each in enumerate(predictors)
        ]
        covariance = block_diag(*(each.linear.covariance for each in predictors))
        grid, value, variance = predict_paths(
            hazards, covariance, np.eye(3)[0], given, times, method, level is not None
        )
        return PredictedIncidence(
            _labels=(self._labels[chosen],),
            _start=(given or 0.0, np.zeros(1)) if times is None else None,
            **band_fields(grid, value[..., 1], variance[..., 1], interval, level),
        )

    def _report(self) -> Report:
        reports = [cox_report(fit) for fit in self._fits]
        sections = [
            report._replace(title=f"Cause {label}: {fit.n_events:,} events", before=[])
            for label, fit, report in zip(self._labels, self._fits, reports, strict=True)
        ]
        title = f"Cause-specific hazards. {reports[0].title}"
        return Report(title, self._source.describe(), [], [], self._notes, sections)


def cause_specific(
    formula: str, data: Any, *, censored: Any = None, **options: Any
) -> CauseSpecificFit:
    """Fit a Cox model to the hazard of each cause.

    Args:
        formula: Such as ``"Surv(time, cause) ~ age + arm"``. The cause may be a number or text.
        data: A pandas, Polars or Arrow table, or a dict of columns.
        censored: The value that means no failure, or a list of them. By default 0 or "censored".
        options: Those of `coxph`.
    """
    named = [options.get(name) for name in ("weights", "frequency", "cluster")]
    causes, fits = read_causes(formula, data, censored, named), {}
    for k in causes.present:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                fits[causes.labels[k]] = coxph(causes.formula_for(k), data, **options)
            except NoEventsError:
                if k == causes.present[-1] and not fits:
                    raise
        for each in caught:
            ours = issubclass(each.category, FastsurvWarning)
            category: Any = each.category
            warn(f"For cause {shown(causes.labels[k])}: " * ours + str(each.message), category)
    first, unseen = next(iter(fits.values())), [c for c in causes.labels if c not in fits]
    sample, n_events = first._fitted.model.sample, sum(fit.n_events for fit in fits.values())
    rows = sample.dropped, first._fitted.missing, sample.n_clusters
    note = f"None of the rows used fails from {listing(unseen)}, which has no model."
    return CauseSpecificFit(
        _labels=tuple(fits),
        _fits=tuple(fits.values()),
        _notes=(note,) * bool(unseen),
        **Source(formula, first.n, n_events, *rows).fields,
    )
