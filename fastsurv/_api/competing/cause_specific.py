"""A model for each cause's hazard, and the incidence that they imply together."""

from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._analyses.prediction.outcomes import PredictedIncidence, band_fields, check_band
from fastsurv._api.competing.hazards import fit_hazard
from fastsurv._api.cox.report import cox_report
from fastsurv._base.errors import NoEventsError, OptionError, listing, shown
from fastsurv._base.memory import check_size
from fastsurv._base.options import check_choice, check_time, check_times
from fastsurv._data.episodes.histories import PER_ROW
from fastsurv._data.formula.causes import find_label, read_causes
from fastsurv._data.formula.opening import open_table
from fastsurv._models.competing.states import METHODS, Hazard, predict_paths
from fastsurv._output.report import Report
from fastsurv._output.results import Result
from fastsurv_kernels.runtime.arrays import Floats

if TYPE_CHECKING:
    import os

    import pandas as pd

_GRID = 200


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CauseSpecificFit(Result):
    """A model for each cause, made by `cause_specific`. Print it for the report."""

    dist: str | None
    """None for Cox models."""
    _labels: tuple[Any, ...]
    _fits: tuple[Any, ...]
    _notes: tuple[str, ...]

    @property
    def causes(self) -> list[Any]:
        """Those that have events."""
        return list(self._labels)

    @property
    def fits(self) -> dict[Any, Any]:
        """A `CoxFit` or `ParametricFit` by cause. Each takes the others' failures as censored."""
        return dict(zip(self._labels, self._fits, strict=True))

    def summary(self, *, confidence_level: float = 0.95) -> "pd.DataFrame":
        """The fits' summaries, indexed by cause and name."""
        import pandas as pd

        tables: list[pd.DataFrame] = [
            fit.summary(confidence_level=confidence_level) for fit in self._fits
        ]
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
            times: By default every event time, or for parametric models a grid over the follow-up.
            cause: The one to predict.
            given: Condition on being free of every cause at this time.
            method: For Cox models, a rise h in the total hazard spares exp(−h) if this is
                ``"exponential"``, as in R's survival, and 1 − h if it is ``"product-limit"``.
            interval: ``"log"``, ``"plain"``, ``"log-log"`` or ``"logit"``.
            confidence_level: None leaves out the errors and limits, which is faster.
        """
        chosen = find_label("cause", cause, self._labels)
        level = check_band(interval, confidence_level)
        given = None if given is None else check_time("given", given)
        predict = _from_cox_models if self.dist is None else _from_parametric_models
        if new_data is not None:
            first = self._fits[0]._predictor
            new_data = first.coding.open(new_data, first.cure_coding if self.dist else None)
        found = predict(self._fits, new_data, chosen, times, given, method, level is not None)
        steps = times is None and self.dist is None
        return PredictedIncidence(
            _labels=(self._labels[chosen],),
            _start=(given or 0.0, np.zeros(1)) if steps else None,
            **band_fields(*found, interval, level),
        )

    def save(self, path: "str | os.PathLike[str]") -> NoReturn:
        """Always an error, as there is no saved format for several models together."""
        raise OptionError(
            "A cause-specific fit cannot be saved whole. Save each of its fits, or the summary() "
            "of its predictions."
        )

    def _report(self) -> Report:
        if self.dist is None:
            reports = [cox_report(fit) for fit in self._fits]
        else:
            from fastsurv._api.parametric.report import parametric_report

            reports = [parametric_report(fit) for fit in self._fits]
        before = self._rows.describe()
        sections = [
            report._replace(
                title=f"Cause {label}: {fit.n_events:,} events", before=report.before[len(before) :]
            )
            for label, fit, report in zip(self._labels, self._fits, reports, strict=True)
        ]
        title = f"Cause-specific hazards. {reports[0].title}"
        return Report(title, before, [], [], self._notes, sections)


def cause_specific(
    formula: str, data: Any, *, dist: str | None = None, censored: Any = None, **options: Any
) -> CauseSpecificFit:
    """Fit a Cox model, or a parametric one, to the hazard of each cause.

    Args:
        formula: Such as ``"Surv(time, cause) ~ age + arm"``. The cause may be a number or text.
        data: A pandas, Polars or Arrow table, or a dict of columns.
        dist: None for Cox models. Or one that `parametric_ph` takes; failing that, one that `aft`
            takes; or ``"spline"`` for `royston_parmar`.
        censored: The value that means no failure, or a list of them. By default 0 or "censored".
        options: Those of `coxph`, or of the parametric model's function.
    """
    data = open_table(data, formula, options)
    causes, fits = read_causes(formula, data, censored, map(options.get, PER_ROW)), dict[Any, Any]()
    for k in causes.present:
        label, last_chance = causes.labels[k], k == causes.present[-1] and not fits
        # Every row with this cause may have been dropped.
        with suppress(*[NoEventsError] * (not last_chance)):
            prefix = f"For cause {shown(label)}"
            fits[label] = fit_hazard(prefix, dist, causes.formula_for(k), data, **options)
    first, unseen = next(iter(fits.values())), [c for c in causes.labels if c not in fits]
    rows = first._rows if dist is None else first._source.model.data.summary
    n_events = sum(fit.n_events for fit in fits.values())
    note = f"None of the rows used fails from {listing(unseen)}, which has no model."
    return CauseSpecificFit(
        dist=dist,
        _labels=tuple(fits),
        _fits=tuple(fits.values()),
        _notes=(note,) * bool(unseen),
        **rows._replace(formula=formula, n_events=n_events).fields,
    )


def _from_cox_models(
    fits: tuple[Any, ...], data: Any, chosen: int, times: Any, given: float | None, method: Any,
    errors: bool,
) -> tuple[Floats, Floats, Floats]:  # fmt: skip
    """The times, and the incidence and its variance (rows, times)."""
    from scipy.linalg import block_diag

    predictors = [fit._predictor for fit in fits]
    # The states are alive, this cause, and any other.
    hazards = [
        Hazard(each, each.read(data), 0, 1 + (k != chosen), k * len(each.linear.beta))
        for k, each in enumerate(predictors)
    ]
    covariance = block_diag(*(each.linear.covariance for each in predictors))
    grid, value, variance = predict_paths(
        hazards, covariance, np.eye(3)[0], given, times, method, errors
    )
    return grid, value[..., 1], variance[..., 1]


def _from_parametric_models(
    fits: tuple[Any, ...], data: Any, chosen: int, times: Any, given: float | None, method: Any,
    errors: bool,
) -> tuple[Floats, Floats, Floats]:  # fmt: skip
    from fastsurv._models.competing.parametric_incidence import parametric_incidence

    if check_choice("method", method, METHODS) != METHODS[0]:
        raise OptionError(f"method={method!r} is for Cox models, whose hazards rise in steps.")
    start, predictors = max(given or 0.0, 0.0), [fit._predictor for fit in fits]
    if times is None:
        times = np.linspace(start, max(predictors[0].last, start), _GRID + 1)
    times, subjects = check_times("times", times), [each.read(data) for each in predictors]
    check_size(len(subjects[0].x), len(times))
    covariance = _joint_covariance(fits) if errors else None
    value, variance = parametric_incidence(predictors, subjects, chosen, times, start, covariance)
    return times, value, variance


def _joint_covariance(fits: tuple[Any, ...]) -> Floats:
    """Of parametric models. Under weights or clusters, those of different causes are correlated."""
    from scipy.linalg import block_diag

    if not fits[0].robust:
        return np.asarray(block_diag(*(fit._predictor.covariance for fit in fits)))
    influence = []
    for model, solution, _ in (fit._source for fit in fits):
        scores = model.data.independent(model.likelihood().scores(solution.beta))
        by_unit = scores if model.sample.n_clusters else scores[model.sample.rows.position]
        influence.append(by_unit @ solution.covariance)
    joint: Floats = np.hstack(influence)
    return joint.T @ joint
