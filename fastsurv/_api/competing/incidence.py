"""The cumulative incidence of each cause."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._api.curves.outcomes import OutcomeCurves
from fastsurv._base.errors import InferenceWarning, Problem, listing, shown, warn_of
from fastsurv._base.options import check_choice, check_fraction, check_time
from fastsurv._data.formula.causes import read_causes
from fastsurv._data.formula.opening import open_table
from fastsurv._models.curves.groups import read_groups
from fastsurv._models.curves.occupancy import (
    Estimates,
    estimate_occupancy,
    events_by_outcome,
    origins,
)
from fastsurv._models.curves.rows import SurvivalRows, read_rows
from fastsurv._models.curves.sandwich import lone_clusters
from fastsurv._models.curves.steps import INTERVALS
from fastsurv_kernels.competing.incidence import incidence_curves
from fastsurv_kernels.runtime.arrays import Ints

VARIANCES = ("aalen", "greenwood")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class IncidenceCurves(OutcomeCurves):
    """A curve for each group and cause, made by `cumulative_incidence`. Print it for the report.

    Each table starts with the grouping variables and cause, and calls the estimate incidence.
    """

    robust: bool

    _KEY: ClassVar[str] = "cause"
    _VALUE: ClassVar[str] = "incidence"
    _AXIS: ClassVar[str] = "Cumulative incidence"

    @property
    def causes(self) -> list[Any]:
        return list(self._labels)


def cumulative_incidence(
    formula: str,
    data: Any,
    *,
    censored: Any = None,
    weights: str | ArrayLike | None = None,
    frequency: str | ArrayLike | None = None,
    cluster: str | ArrayLike | None = None,
    robust: bool | None = None,
    variance: str = "aalen",
    interval: str = "log",
    confidence_level: float = 0.95,
    start_time: float | None = None,
    merge_times: bool = True,
) -> IncidenceCurves:
    """Aalen and Johansen's estimate of each group's chance of having failed from each cause.

    Args:
        formula: Such as ``"Surv(time, cause) ~ arm"``. The cause may be a number or text.
        data: A pandas, Polars or Arrow table, or a dict of columns.
        censored: The value that means no failure, or a list of them. By default 0 or "censored".
        variance: If it is not robust: ``"aalen"``, as in R's cmprsk, or ``"greenwood"``, as in R's
            survival and Collett.

    The other options are those of `kaplan_meier`.
    """
    check_choice("variance", variance, VARIANCES)
    check_choice("interval", interval, INTERVALS)
    confidence_level = check_fraction("confidence_level", confidence_level)
    start_time = None if start_time is None else check_time("start_time", start_time)
    options = {"weights": weights, "frequency": frequency, "cluster": cluster}
    data = open_table(data, formula, options)
    causes = read_causes(formula, data, censored, options.values())
    rows = read_rows(
        causes.formula_for(), data, merge_times=merge_times, start_time=start_time, **options
    )
    warn_of(causes.lost)
    curve, groups = read_groups(rows, rows.formula.group_variables)
    cause, count = causes.of_rows(rows.used), len(causes.labels)
    if is_robust := rows.wants_robust(robust):
        found = _robust_estimates(rows, curve, groups.size, cause, count, start_time)
    else:
        counts, cells = rows.tally_and_locate(curve, groups.size)
        events = events_by_outcome(counts, cells, cause, count, rows.total_weight)
        value, spread, left = incidence_curves(counts, events, variance == "aalen")
        until = np.where(left == 0, np.inf, counts.time[counts.offsets[1:] - 1])
        ends = origins(rows, counts, start_time), until, rows.tolerance
        initial = np.zeros((2, count, groups.size))
        found = Estimates(counts, counts.n_risk[None], events, value, spread, initial, *ends)

    notes, problems = [], lone_clusters(rows, curve, groups) if is_robust else []
    if unseen := [
        label for label, n in zip(causes.labels, found.n_event, strict=True) if not n.any()
    ]:
        notes.append(f"No row fails from {listing(unseen)}, so that incidence is zero.")
    if start_time is not None:
        notes.append(f"Incidence is conditional on reaching time {shown(start_time)}.")
    return IncidenceCurves(
        robust=is_robust,
        interval=interval,
        confidence_level=confidence_level,
        _estimates=found,
        _groups=groups,
        _labels=causes.labels,
        _title=f"Cumulative incidence, {'robust' if is_robust else variance.title()} errors",
        _notes=tuple(notes),
        _warnings=warn_of(problems + ([] if rows.start is None else _early_ends(found))),
        **rows.summary._replace(formula=formula).fields,
    )


def _robust_estimates(
    rows: SurvivalRows, curve: Ints | None, n_curves: int, cause: Ints, count: int,
    start_time: float | None,
) -> Estimates:  # fmt: skip
    """Two causes at a time, as states beside a third for the others and a last for the living.

    With all the causes as states, time would go as the cube of their number.
    """
    parts = []
    for first in range(0, count, 2):
        own, others = min(count - first, 2), count > 2
        target = np.where((cause >= first) & (cause < first + own), cause - first, own)
        alive = own + others
        moves = np.full(len(cause), alive), np.where(cause < 0, -1, target), alive + 1
        found = estimate_occupancy(rows, curve, n_curves, *moves, np.eye(alive + 1)[-1], start_time)
        parts.append((found.n_event[:own], found.value[:own], found.variance[:own]))
    n_event, value, variance = map(np.concatenate, zip(*parts, strict=True))
    return found._replace(
        n_risk=found.counts.n_risk[None],
        n_event=n_event,
        value=value,
        variance=variance,
        initial=np.zeros((2, count, n_curves)),
    )


def _early_ends(found: Estimates) -> list[Problem]:
    counts = found.counts
    emptied = (counts.n_event >= counts.n_risk) & (counts.n_event > 0)
    emptied[counts.offsets[1:] - 1] = False
    if not emptied.any():
        return []
    message = (
        f"Everyone at risk in a group fails at time {shown(counts.time[emptied.argmax()])}, so its "
        "curves ignore those who enter later. Choose a later start_time."
    )
    return [(message, InferenceWarning)]
