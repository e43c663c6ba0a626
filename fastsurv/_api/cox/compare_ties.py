"""One model under all four treatments of ties."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._api.cox.result import CoxFit
from fastsurv._base.errors import DataError
from fastsurv._data.formula.frame import read_frame
from fastsurv._models.cox.fitted import describe_rows
from fastsurv._models.cox.fitting import check_settings, fit_model
from fastsurv._models.cox.model import build_model
from fastsurv._output.coefficients import as_frame
from fastsurv._output.report import Report, format_number
from fastsurv._output.results import Reported
from fastsurv_kernels.cox.data import numbers_at_risk
from fastsurv_kernels.runtime.arrays import Floats

if TYPE_CHECKING:
    import pandas as pd

_METHODS = ("breslow", "efron", "exact", "discrete")
_NAMES = (
    'R calls the discrete method "exact". Its coefficients are log odds ratios, and the others\' '
    "are log hazard ratios. Do not choose a method by its log-likelihood: those of Breslow and "
    "Efron leave out the number of orderings."
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TiesComparison(Reported):
    """Four fits of one model, and how heavily its data are tied. Print it for the report.

    Event times are counted within strata, and people by their frequencies.
    """

    n_events: int
    n_event_times: int
    largest_tie: int
    """The most events at one time."""
    share_tied: float
    """The share of events that have their time in common with another."""
    share_failing: float
    """The share of the risk set that fails at an event's time, averaged over events."""
    _fits: tuple[CoxFit, ...]

    @property
    def fits(self) -> Mapping[str, CoxFit]:
        """By method: breslow, efron, exact and discrete."""
        return MappingProxyType({fit.ties: fit for fit in self._fits})

    def summary(self) -> "pd.DataFrame":
        """A row for each name: coef_breslow, coef_efron, ..., then se_breslow, se_efron, ..."""
        return as_frame(self._fits[0].names, self._columns())

    def _columns(self) -> dict[str, Floats]:
        return {
            f"{key}_{fit.ties}": getattr(fit, key) for key in ("coef", "se") for fit in self._fits
        }

    def _report(self) -> Report:
        fits = self._fits
        ties = [
            f"Event times = {self.n_event_times:,}, most events at one time = {self.largest_tie:,}",
            f"{self.share_tied:.1%} of events are tied. On average, {self.share_failing:.2%} "
            "of those at risk fail at an event's time.",
        ]
        table = [["coef (se)", *_METHODS]]
        for j, name in enumerate(fits[0].names):
            table.append(
                [name, *(f"{format_number(f.coef[j])} ({format_number(f.se[j])})" for f in fits)]
            )
        table.append(["log-likelihood", *(f"{fit.loglik:.3f}" for fit in fits)])
        warnings = list(dict.fromkeys(message for fit in fits for message in fit._warnings))
        title, before = "Cox model under four treatments of ties", describe_rows(fits[0]) + ties
        return Report(title, before, table, [], [_NAMES], warnings=warnings)


def compare_ties(
    formula: str,
    data: Any,
    *,
    frequency: str | ArrayLike | None = None,
    max_iter: int = 100,
    tol: float = 1e-8,
    merge_times: bool = True,
    backend: str = "auto",
) -> TiesComparison:
    """Fit one Cox model by Breslow's, Efron's, the exact and the discrete method.

    The arguments are those of `coxph`. There are no weights or clusters, as the last two methods
    have no definition for them.
    """
    settings = check_settings(False, None, max_iter, tol, backend)
    frame = read_frame(
        formula, data, frequency=frequency, merge_times=merge_times, weights_are_counts=True
    )
    if frame.sample.cluster is not None:
        raise DataError("The exact and discrete methods have no robust variance. Remove cluster().")
    model = build_model(frame.sample, frame.values, frame.design, "efron")
    fits = (
        fit_model(model._replace(ties=t), settings, None, formula, frame.missing) for t in _METHODS
    )
    failures = model.data.failures
    return TiesComparison(
        n_events=model.n_events,
        n_event_times=len(failures),
        largest_tie=int(failures.max()),
        share_tied=float(failures[failures > 1].sum() / model.n_events),
        share_failing=float(np.average(failures / numbers_at_risk(model.data), weights=failures)),
        _fits=tuple(map(CoxFit._of, fits)),
    )
