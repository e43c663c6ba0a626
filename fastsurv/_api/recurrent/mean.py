"""The mean cumulative function: the expected number of events by each time."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._api.curves.outcomes import OutcomeCurves
from fastsurv._base.errors import warn_of
from fastsurv._base.options import check_choice, check_fraction
from fastsurv._data.episodes.histories import clustered_on, count_empty, lay_out, parse_for
from fastsurv._data.formula.opening import open_table
from fastsurv._data.formula.syntax.writing import right_side
from fastsurv._models.curves.groups import read_groups
from fastsurv._models.curves.rows import read_rows
from fastsurv._models.curves.sandwich import lone_clusters
from fastsurv._models.curves.steps import hazard_limits
from fastsurv._models.recurrent.mean import cut_into_moments, estimate_mean
from fastsurv._models.recurrent.rows import read_histories
from fastsurv_kernels.runtime.arrays import Floats

# The scales of `hazard_limits` are named after exp(−H).
_INTERVALS = {"log": "log-log", "plain": "log"}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MeanCumulative(OutcomeCurves):
    """A curve for each group, made by `mean_cumulative`. Its tables call the estimate mean."""

    _KEY: ClassVar[str] = ""
    _VALUE: ClassVar[str] = "mean"
    _AXIS: ClassVar[str] = "Mean number of events"

    def _limits(self, value: Floats, se: Floats) -> tuple[Floats, Floats]:
        return hazard_limits(value, se, _INTERVALS[self.interval], self.confidence_level)


def mean_cumulative(
    formula: str,
    data: Any,
    *,
    subject: str,
    weights: str | ArrayLike | None = None,
    interval: str = "log",
    confidence_level: float = 0.95,
    merge_times: bool = True,
) -> MeanCumulative:
    """Estimate each group's mean number of events, with Lawless and Nadeau's robust variance.

    The rows are as for `recurrent_coxph`, and the groups as for `kaplan_meier`. `interval` is the
    scale on which limits are symmetric: ``"log"`` or ``"plain"``.
    """
    check_choice("interval", interval, _INTERVALS)
    confidence_level = check_fraction("confidence_level", confidence_level)
    data = open_table(data, formula, subject, weights)
    parsed = parse_for(formula, data, [subject, weights])
    past = read_histories(parsed, data, subject, merge_times)
    kept = np.flatnonzero(past.event | (past.stop > past.start))
    moments = cut_into_moments(past, kept)
    columns = {"start": moments.start, "stop": moments.stop, "event": past.event[kept]}
    layout = lay_out(data, parsed, past.row[kept], columns, [subject, weights])
    options = clustered_on(subject, parsed, {"weights": weights, "merge_times": False})
    rows = layout.analyse(read_rows, right_side(parsed), options)
    with layout.naming_input_rows():
        curve, groups = read_groups(rows, rows.formula.group_variables)
    rows.wants_robust(True)
    dropped = count_empty(rows.summary.dropped, past, kept)
    return MeanCumulative(
        interval=interval,
        confidence_level=confidence_level,
        _estimates=estimate_mean(rows, curve, groups.size, moments, past),
        _groups=groups,
        _labels=("events",),
        _title="Mean cumulative number of events, robust errors",
        _warnings=warn_of(lone_clusters(rows, curve, groups)),
        **rows.summary._replace(formula=formula, dropped=dropped).fields,
    )
