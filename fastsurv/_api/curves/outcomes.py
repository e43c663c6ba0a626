"""Step curves with one for each group and outcome: a cause, a state, or a count of events."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._base.options import check_flag, check_times
from fastsurv._data.formula.causes import label_array
from fastsurv._models.curves.groups import Groups
from fastsurv._models.curves.occupancy import Estimates
from fastsurv._models.curves.steps import probability_limits
from fastsurv._output.report import (
    MOST_PRINTED_ROWS,
    Report,
    format_count,
    format_number,
    format_time,
    limit_headings,
    rows_left_out,
)
from fastsurv._output.results import Result
from fastsurv._output.traces import Trace, by_curve
from fastsurv_kernels.runtime.arrays import Array, Floats

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class OutcomeCurves(Result):
    interval: str
    confidence_level: float
    _estimates: Estimates
    _groups: Groups
    _labels: tuple[Any, ...]
    _title: str
    _notes: tuple[str, ...] = ()

    _KEY: ClassVar[str]
    """What an outcome is. Empty if there is only ever one."""
    _VALUE: ClassVar[str]
    _AXIS: ClassVar[str]

    def summary(self) -> "pd.DataFrame":
        """For each curve, a row for each time of an event or censoring.

        The columns are time, n_risk, n_event, n_censor, the estimate, se, lower and upper.
        """
        return self._groups.frame(*self._table())

    def at(self, times: ArrayLike, *, extend: bool = False) -> "pd.DataFrame":
        """For each curve and time: the estimate, se, lower and upper.

        Past a group's follow-up these are NaN, unless nobody is left to have an event or `extend`
        is true, which carries the last values on.
        """
        return self._groups.frame(*self._at(check_times("times", times), extend))

    def plot(
        self,
        which: Any = None,
        *,
        stacked: bool = False,
        ax: "Axes | None" = None,
        bands: bool | None = None,
        at_risk: bool | None = None,
        labels: Sequence[str] | None = None,
        colors: Sequence[Any] | None = None,
    ) -> "Axes":
        """Draw the curves, and return the Matplotlib axes.

        Args:
            which: A cause or state, or a list of them. By default all.
            stacked: Whether to pile one group's curves up as areas.

        The other options are those of `SurvivalCurves.plot`.
        """
        from fastsurv._output.plots.outcomes import choose_outcomes, plot_outcomes

        found, counts = self._estimates, self._estimates.counts
        chosen, traces = choose_outcomes(which, self._labels, self._groups.size), []
        for k, origin in enumerate(found.origin):
            x = np.append(origin, np.maximum(counts.time[counts.cells(k)], origin))
            for j in chosen:
                y = np.append(found.initial[0, j, k], found.value[j, counts.cells(k)])
                variance = np.append(found.initial[1, j, k], found.variance[j, counts.cells(k)])
                traces.append(Trace(x, y, self._limits(y, np.sqrt(variance))))
        names = self._groups.legend(), self._KEY, [self._labels[j] for j in chosen], self._AXIS
        options, numbers = (ax, stacked, bands, labels, colors), by_curve(counts, found.tolerance)
        return plot_outcomes(traces, *names, *options, numbers=numbers, at_risk=at_risk)

    def _limits(self, value: Floats, se: Floats) -> tuple[Floats, Floats]:
        return probability_limits(value, se, self.interval, self.confidence_level)

    def _band(self, value: Floats, variance: Floats) -> dict[str, Floats]:
        se = np.sqrt(variance)
        lower, upper = self._limits(value, se)
        return {self._VALUE: value, "se": se, "lower": lower, "upper": upper}

    def _key(self, outcome: Array) -> dict[str, Array]:
        return {self._KEY: label_array(self._labels)[outcome]} if self._KEY else {}

    def _table(self) -> tuple[Array, dict[str, Array]]:
        found, counts = self._estimates, self._estimates.counts
        ending = np.flatnonzero(counts.n_event + counts.n_censor)
        k, curve = len(self._labels), counts.curve
        outcome, place = np.divmod(
            np.argsort(np.tile(curve[ending], k), kind="stable"), len(ending)
        )
        cell = ending[place]
        return curve[cell], self._key(outcome) | {
            "time": counts.time[cell],
            "n_risk": found.n_risk[outcome % len(found.n_risk), cell],
            "n_event": found.n_event[outcome, cell],
            "n_censor": counts.n_censor[cell],
            **self._band(found.value[outcome, cell], found.variance[outcome, cell]),
        }

    def _at(self, times: Floats, extend: bool) -> tuple[Array, dict[str, Array]]:
        result = self._estimates.at(times, check_flag("extend", extend))
        group, outcome, time = np.indices(result.shape[1:]).reshape(3, -1)
        band = self._band(*result.reshape(2, -1))
        return group, self._key(outcome) | {"time": times[time]} | band

    def _report(self) -> Report:
        found, counts, k = self._estimates, self._estimates.counts, len(self._labels)
        last = counts.offsets[1:] - 1
        band = self._band(found.value[:, last], found.variance[:, last])
        events = np.array([counts.totals(values) for values in found.n_event])
        heading = ["", self._KEY, "events", "time", self._VALUE, "se"]
        table = [heading + limit_headings(self.confidence_level)]
        for place in range(min(len(last) * k, MOST_PRINTED_ROWS)):
            group, j = divmod(place, k)
            row = [self._groups.label(group), str(self._labels[j]), format_count(events[j, group])]
            row.append(format_time(counts.time[last[group]]))
            table.append(row + [format_number(values[j, group]) for values in band.values()])
        table = table if self._KEY else [row[:1] + row[2:] for row in table]
        after = [
            *rows_left_out(len(last) * k),
            "Estimates are at the end of each group's follow-up.",
        ]
        title = f"{self._title}, {self.interval} intervals"
        before = self._rows.describe()
        return Report(title, before, table, after, self._notes, warnings=self._warnings)
