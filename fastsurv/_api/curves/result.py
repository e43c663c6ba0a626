"""Fitted survival curves."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._api.curves.restricted_mean import RestrictedMean, restricted_mean
from fastsurv._base.errors import OptionError
from fastsurv._base.options import (
    check_choice,
    check_flag,
    check_fraction,
    check_number,
    check_times,
)
from fastsurv._models.curves.estimates import ESTIMATORS, Curves, follow_up_curves
from fastsurv._models.curves.groups import Groups
from fastsurv._models.curves.hazards import smoothed_hazard, step_hazard
from fastsurv._models.curves.quantiles import METHODS, check_probabilities, quantile_columns
from fastsurv._models.curves.steps import QUANTILE_RULES
from fastsurv._output.report import (
    MOST_PRINTED_ROWS,
    Report,
    format_count,
    format_time,
    limit_headings,
    rows_left_out,
)
from fastsurv._output.results import Result
from fastsurv._output.traces import Trace, by_curve, closed_steps
from fastsurv_kernels.runtime.arrays import Array, Floats

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_HALF = np.array([0.5])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SurvivalCurves(Result):
    """A curve for each group, made by `kaplan_meier` or `nelson_aalen`. Print it for the report.

    Each table that a method returns starts with a column for each grouping variable.
    """

    estimator: str
    """'kaplan-meier' or 'nelson-aalen'."""
    robust: bool
    interval: str
    confidence_level: float
    _curves: Curves
    _groups: Groups
    _sizes: Array
    """(2, groups) the people and their events, without case weights."""
    _origins: Floats
    """(groups,) where follow-up begins."""
    _notes: tuple[str, ...]

    @property
    def groups(self) -> "pd.DataFrame":
        """A row for each curve: n and n_events."""
        return self._groups.frame(None, {"n": self._sizes[0], "n_events": self._sizes[1]})

    def summary(self) -> "pd.DataFrame":
        """A row for each time of an event or censoring.

        The columns are time, n_risk, n_event, n_censor, survival, se, lower and upper.
        """
        return self._groups.frame(*self._table())

    def at(self, times: ArrayLike, *, extend: bool = False) -> "pd.DataFrame":
        """The probability of surviving past each time: time, survival, se, lower and upper.

        Past a group's follow-up these are NaN, unless its curve has reached zero or `extend` is
        true, which carries the last values on.
        """
        return self._groups.frame(*self._at(check_times("times", times), extend))

    def at_risk(self, times: ArrayLike) -> "pd.DataFrame":
        """The number, or the weight, with start < time <= stop: time and n_risk."""
        group, columns = self._grid(chosen := check_times("times", times))
        return self._groups.frame(
            group, columns | {"n_risk": self._curves.n_at_risk(chosen).ravel()}
        )

    def cumulative_hazard(
        self,
        times: ArrayLike | None = None,
        *,
        estimator: str = "nelson-aalen",
        extend: bool = False,
    ) -> "pd.DataFrame":
        """time, cumulative_hazard, se, lower and upper; by default at the times of `summary`.

        As in R it is the Nelson-Aalen sum. With ``estimator="kaplan-meier"`` it is −log S.
        """
        curves = self._curves
        band = curves.cumulative_hazard(check_choice("estimator", estimator, ESTIMATORS))
        if times is None:
            columns = {"time": curves.counts.time, **band.columns("cumulative_hazard")}
            return self._groups.frame(*self._where_rows_end(columns))
        group, columns = self._grid(chosen := check_times("times", times))
        ends = curves.counts.time[curves.counts.offsets[1:] - 1]
        band = curves.read(band, 0.0, chosen, None if check_flag("extend", extend) else ends)
        return self._groups.frame(group, columns | band.columns("cumulative_hazard"))

    def quantile(
        self,
        probability: ArrayLike = 0.5,
        *,
        method: str = "band",
        rule: str = "midpoint",
        epsilon: float = 0.05,
    ) -> "pd.DataFrame":
        """The time by which this share has failed: time, lower and upper. NaN if not reached.

        Args:
            probability: One, or a list, which adds a column of them.
            method: ``"band"`` takes the limits from where the confidence band crosses the level.
                ``"delta"`` makes them symmetric, and adds the column se.
            rule: For a curve that rests exactly at the level, the ``"midpoint"`` of that stretch or
                its ``"first"`` time.
            epsilon: The delta method takes the slope from this far above the level to as far below.
        """
        chosen = check_probabilities(probability)
        columns = quantile_columns(
            self._curves,
            chosen,
            check_choice("method", method, METHODS),
            check_choice("rule", rule, QUANTILE_RULES),
            check_fraction("epsilon", epsilon),
        )
        group, front = self._grid(chosen, "probability")
        return self._groups.frame(group, front | columns if np.ndim(probability) else columns)

    def median_follow_up(self) -> "pd.DataFrame":
        """The median of the Kaplan-Meier curve of the censoring times: time, lower and upper."""
        return self._groups.frame(None, quantile_columns(follow_up_curves(self._curves), _HALF))

    def restricted_mean(
        self, tau: float | None = None, *, extend: bool = False, correction: bool = False
    ) -> RestrictedMean:
        """The mean time survived up to `tau`, and its differences and ratios between groups.

        Args:
            tau: By default, the latest time at which every curve is known.
            extend: Whether to carry a curve on level past its follow-up. If not, its mean is NaN.
            correction: Whether to multiply a group's variance by m / (m − 1) for its m events.
        """
        n_events = self._sizes[1] if check_flag("correction", correction) else None
        return restricted_mean(
            self._curves, self._groups, self._rows, tau, check_flag("extend", extend), n_events
        )

    def hazard(self) -> "pd.DataFrame":
        """From each event time to the next: start, end, hazard, se, lower and upper."""
        return self._groups.frame(*step_hazard(self._curves))

    def smoothed_hazard(
        self, times: ArrayLike | None = None, *, bandwidth: float | None = None
    ) -> "pd.DataFrame":
        """The kernel estimate: time, hazard, se, lower, upper and bandwidth.

        Args:
            times: By default 101 for each group, while a twentieth of its most are at risk.
            bandwidth: The half-width of the Epanechnikov kernel. By default, a rule of thumb.
        """
        return self._groups.frame(*self._smooth(times, bandwidth))

    def plot(
        self,
        kind: str = "survival",
        *,
        ax: "Axes | None" = None,
        bands: bool | None = None,
        censor_marks: bool | None = None,
        at_risk: bool | ArrayLike | None = None,
        labels: Sequence[str] | None = None,
        colors: Sequence[Any] | None = None,
        bandwidth: float | None = None,
    ) -> "Axes":
        """Draw the curves, and return the Matplotlib axes.

        Args:
            kind: ``"survival"``, ``"failure"`` (1 − S), ``"cumulative-hazard"``, ``"log-log"``,
                ``"hazard"`` (in steps) or ``"smoothed-hazard"``.
            ax: Where to draw. By default, a new figure.
            bands: Whether to shade the pointwise confidence limits.
            censor_marks: Whether to mark the times of censoring.
            at_risk: Whether to put the numbers at risk under the axis, or the times for them.
            labels: A name for each group.
            colors: A Matplotlib colour for each group.
            bandwidth: Of the smoothed hazard.

        Left at None, `bands`, `censor_marks` and `at_risk` suit the kind and the number of groups.
        """
        from fastsurv._output.plots.curves import plot_curves

        traces, names = self._traces(kind, bandwidth), self._groups.legend()
        numbers = by_curve(self._curves.counts, self._curves.settings.tolerance)
        options = ax, bands, censor_marks, at_risk, labels, colors
        return plot_curves(kind, traces, names, self._origins.min(), numbers, *options)

    def _traces(self, kind: str, bandwidth: Any) -> Iterator[Trace]:
        if bandwidth is not None and kind != "smoothed-hazard":
            raise OptionError("bandwidth is only for kind='smoothed-hazard'.")
        curves, counts, rising = self._curves, self._curves.counts, kind == "cumulative-hazard"
        if kind in ("hazard", "smoothed-hazard"):
            steps = kind == "hazard"
            group, columns = step_hazard(curves) if steps else self._smooth(None, bandwidth)
            for k in range(self._groups.size):
                own = {name: values[group == k] for name, values in columns.items()}
                y, *limits = own["hazard"], own["lower"], own["upper"]
                if steps:
                    yield closed_steps(own["start"], own["end"], y, *limits)
                else:
                    yield Trace(own["time"], y, limits)
            return
        band = curves.cumulative_hazard("nelson-aalen") if rising else curves.survival
        for k, origin in enumerate(self._origins):
            cells, first = counts.cells(k), 0.0 if rising else 1.0
            x = np.append(origin, np.maximum(counts.time[cells], origin))
            y, *limits = (np.append(first, v[cells]) for v in (band.value, band.lower, band.upper))
            yield Trace(x, y, limits, np.append(False, counts.n_censor[cells] > 0))

    def _grid(self, values: Floats, name: str = "time") -> tuple[Array, dict[str, Floats]]:
        size = self._groups.size
        return np.repeat(np.arange(size), len(values)), {name: np.tile(values, size)}

    def _where_rows_end(self, columns: dict[str, Floats]) -> tuple[Array, dict[str, Floats]]:
        counts = self._curves.counts
        kept = np.flatnonzero(counts.n_event + counts.n_censor)
        return counts.curve[kept], {name: values[kept] for name, values in columns.items()}

    def _table(self) -> tuple[Array, dict[str, Floats]]:
        columns = self._curves.counts._asdict() | self._curves.survival.columns("survival")
        del columns["offsets"]
        return self._where_rows_end(columns)

    def _at(self, times: Floats, extend: bool) -> tuple[Array, dict[str, Floats]]:
        curves, (group, columns) = self._curves, self._grid(times)
        until = None if check_flag("extend", extend) else curves.known_until
        return group, columns | curves.read(curves.survival, 1.0, times, until).columns("survival")

    def _smooth(self, times: Any, bandwidth: Any) -> tuple[Array, dict[str, Floats]]:
        times = None if times is None else check_times("times", times)
        if bandwidth is not None:
            bandwidth = check_number("bandwidth", bandwidth, least=0, above=True)
        return smoothed_hazard(self._curves, times, bandwidth, self._origins, self._sizes[1])

    def _report(self) -> Report:
        medians = quantile_columns(self._curves, _HALF)
        table = [["", "n", "events", "median", *limit_headings(self.confidence_level)]]
        for k in range(min(self._groups.size, MOST_PRINTED_ROWS)):
            times = [format_time(v[k]).replace("NaN", "not reached") for v in medians.values()]
            # A lower limit cannot lie beyond a median that was reached.
            if np.isnan(medians["lower"][k]) and medians["time"][k] >= 0:
                times[1] = "NaN"
            table.append([self._groups.label(k), *map(format_count, self._sizes[:, k]), *times])
        errors = self._curves.settings.variance.title()
        errors = (
            "robust" if self.robust else errors if self.estimator == "kaplan-meier" else "Aalen"
        )
        title = f"{ESTIMATORS[self.estimator]} estimate, {errors} errors, {self.interval} intervals"
        after = rows_left_out(self._groups.size)
        before = self._rows.describe()
        return Report(title, before, table, after, self._notes, warnings=self._warnings)
