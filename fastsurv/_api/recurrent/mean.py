"""The mean cumulative function: the expected number of events by each time."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._api.curves.outcomes import OutcomeCurves
from fastsurv._api.recurrent.models import read_histories
from fastsurv._base.errors import DataError, warn_of
from fastsurv._base.options import check_choice, check_fraction
from fastsurv._data.episodes.histories import clustered_on, count_empty, lay_out, parse_for
from fastsurv._data.formula.opening import open_table
from fastsurv._data.formula.syntax.writing import right_side
from fastsurv._models.curves.groups import read_groups
from fastsurv._models.curves.occupancy import Estimates
from fastsurv._models.curves.rows import read_rows
from fastsurv._models.curves.sandwich import build_sandwich, lone_clusters
from fastsurv._models.curves.steps import hazard_limits, ratio
from fastsurv_kernels.curves.counts import Counts, running_sums
from fastsurv_kernels.curves.influence import robust_variances
from fastsurv_kernels.rows.time_codes import code_times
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
    codes, times = code_times(np.append(past.start[kept], past.stop[kept]), 0.0)
    start, stop = np.split(codes.astype(np.int64), 2)

    # So that a subject can have several events at once, each time is cut into moments. Everyone at
    # risk for one is so for all, which leaves the estimate and its variance as they should be.
    again = start == stop
    joined = np.append(False, stop[1:] == stop[:-1]) & (
        np.diff(past.first.cumsum()[kept], prepend=0) == 0
    )
    for k in np.flatnonzero(again & ~joined)[:1]:
        raise DataError(f"There is an event with no time at risk: {past.describe(kept[k])}.")
    edges = np.append(np.flatnonzero(~again), len(kept))
    to_come = np.repeat(edges[1:], np.diff(edges)) - 1 - np.arange(len(kept))
    moments = int(to_come.max(initial=0)) + 1
    stop = stop * moments - to_come
    columns = {"start": np.where(again, stop - 1, start * moments), "stop": stop}
    layout = lay_out(
        data, parsed, past.row[kept], {**columns, "event": past.event[kept]}, [subject, weights]
    )
    options = clustered_on(subject, parsed, {"weights": weights, "merge_times": False})
    rows = layout.analyse(read_rows, right_side(parsed), options)
    with layout.naming_input_rows():
        curve, groups = read_groups(rows, rows.formula.group_variables)
    rows.wants_robust(True)
    fine, cells = rows.tally_and_locate(curve, groups.size)
    units, jump = build_sandwich(rows, cells, curve).units, ratio(1.0, fine.n_risk)
    variance = robust_variances(fine, cells, units, jump[None])
    value = running_sums(fine.offsets, fine.n_event * jump)[None]

    code = -(-fine.time.astype(np.int64) // moments)
    opens = np.diff(code, prepend=-1) != 0
    opens[fine.offsets[:-1]] = True
    first = np.flatnonzero(opens)
    last, offsets = np.append(first[1:], len(code)) - 1, np.searchsorted(first, fine.offsets)
    n_event = np.add.reduceat(fine.n_event, first)
    ends = n_event, fine.n_censor[last]
    counts = Counts(offsets.astype(np.int32), times[code[first]], fine.n_risk[first], *ends)
    origin = np.maximum(counts.time[offsets[:-1]], past.entry.min())
    spans = np.zeros((2, 1, groups.size)), origin, counts.time[offsets[1:] - 1], past.tolerance
    numbers = counts.n_risk[None], n_event[None], value[:, last], variance[:, last]
    dropped = count_empty(rows.summary.dropped, past, kept)
    return MeanCumulative(
        interval=interval,
        confidence_level=confidence_level,
        _estimates=Estimates(counts, *numbers, *spans),
        _groups=groups,
        _labels=("events",),
        _title="Mean cumulative number of events, robust errors",
        _warnings=warn_of(lone_clusters(rows, curve, groups)),
        **rows.summary._replace(formula=formula, dropped=dropped).fields,
    )
