"""Plots of survival curves and life tables."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastsurv._base.errors import OptionError, listing
from fastsurv._base.options import check_choice, check_flag
from fastsurv._models.curves.groups import Groups
from fastsurv._models.curves.hazards import step_hazard
from fastsurv._output.plots.at_risk import AtRisk, by_curve, check_at_risk
from fastsurv._output.plots.base import (
    Style,
    curves_drawn,
    group_styles,
    name_groups,
    require_matplotlib,
    start_time_axis,
)
from fastsurv._output.plots.steps import draw_band, draw_marks, draw_steps
from fastsurv_kernels.runtime.arrays import Bools, Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from fastsurv._api.curves.life_table import LifeTable
    from fastsurv._api.curves.result import SurvivalCurves

KINDS = {
    "survival": "Survival probability",
    "failure": "Probability of the event",
    "cumulative-hazard": "Cumulative hazard",
    "log-log": "log(−log survival)",
    "hazard": "Hazard",
    "smoothed-hazard": "Hazard",
}
_FROM_THE_ORIGIN = ("survival", "failure", "cumulative-hazard")
_MOST_CURVES = 200
_MOST_BANDS = 4
_ROUNDING = 1e-10


class _Trace(NamedTuple):
    x: Floats
    y: Floats
    lower: Floats
    upper: Floats
    censored: Bools | None = None


def plot_curves(
    fit: "SurvivalCurves",
    kind: Any,
    ax: "Axes | None",
    bands: Any,
    censor_marks: Any,
    at_risk: Any,
    labels: Any,
    colors: Any,
    bandwidth: Any,
) -> "Axes":
    whole, size = check_choice("kind", kind, KINDS) in _FROM_THE_ORIGIN, fit._groups.size
    styles = _styles(fit._groups, ax, labels, colors)
    bands = _choose("bands", bands, size <= _MOST_BANDS and kind not in ("log-log", "hazard"))
    marks = _choose("censor_marks", censor_marks, whole)
    table = check_at_risk(at_risk, size, whole)
    if kind == "log-log" and table.n_rows:
        raise OptionError("A log-log plot has no table of the numbers at risk.")
    if marks and KINDS[kind] == "Hazard":
        raise OptionError("A plot of the hazard has no censor_marks.")
    if bandwidth is not None and kind != "smoothed-hazard":
        raise OptionError("bandwidth is only for kind='smoothed-hazard'.")
    traces = list(_hazards(fit, kind, bandwidth) if KINDS[kind] == "Hazard" else _steps(fit, kind))

    ax = table.get_axes(ax)
    if kind == "log-log":
        ax.set(xscale="log", xmargin=0.02)
    lines = _draw(ax, kind, traces, styles, bands, marks)
    if kind != "log-log":
        start_time_axis(ax, table.times.min(initial=fit._origins.min()))
    table.draw(ax, by_curve(fit._curves.counts, fit._curves.settings.tolerance), styles)
    name_groups(ax, lines, fit._groups, labels)
    return ax


def plot_life_table(
    table: "LifeTable",
    kind: Any,
    ax: "Axes | None",
    bands: Any,
    labels: Any,
    colors: Any,
    at_risk: Any = None,
) -> "Axes":
    hazard = check_choice("kind", kind, ("survival", "hazard")) == "hazard"
    groups, columns = table._groups, table._columns
    styles = _styles(groups, ax, labels, colors)
    bands = _choose("bands", bands, groups.size <= _MOST_BANDS)
    below, starts = check_at_risk(at_risk, groups.size, False), columns["start"][0]
    entering = [AtRisk(starts, row, _ROUNDING, between=False) for row in columns["n_risk"]]
    if np.isnan(entering[0].at(below.times)).any():
        raise OptionError(f"at_risk must be among the intervals' starts: {listing(starts)}.")
    names = (kind, "hazard_lower", "hazard_upper") if hazard else (kind, "lower", "upper")
    traces = []
    for k in range(groups.size):
        known = np.isfinite(columns[kind][k])
        start, end, *values = (columns[name][k][known] for name in ("start", "end", *names))
        trace = _closed(start, np.where(np.isfinite(end), end, start), *values)
        if not hazard and np.isfinite(last := columns["survival_end"][k][known][-1]):
            trace.y[-1] = last
        traces.append(trace)
    ax = below.get_axes(ax)
    lines = _draw(ax, kind, traces, styles, bands, False)
    start_time_axis(ax, starts[0])
    below.draw(ax, entering, styles)
    name_groups(ax, lines, groups, labels)
    return ax


def _choose(option: str, value: Any, default: bool) -> bool:
    return default if value is None else check_flag(option, value)


def _styles(groups: Groups, ax: Any, labels: Any, colors: Any) -> list[Style]:
    require_matplotlib()
    if groups.size > _MOST_CURVES:
        raise OptionError(f"There are {groups.size:,} curves; a plot takes {_MOST_CURVES}.")
    return group_styles(groups, labels, colors, curves_drawn(ax))


def _steps(fit: "SurvivalCurves", kind: str) -> Iterator[_Trace]:
    curves, counts = fit._curves, fit._curves.counts
    hazard = kind == "cumulative-hazard"
    band = curves.cumulative_hazard("nelson-aalen") if hazard else curves.survival
    for k, origin in enumerate(fit._origins):
        cells = counts.cells(k)
        x = np.append(origin, np.maximum(counts.time[cells], origin))
        y, lower, upper = (
            np.append(0.0 if hazard else 1.0, v[cells])
            for v in (band.value, band.lower, band.upper)
        )
        censored = np.append(False, counts.n_censor[cells] > 0)
        if kind == "failure":
            y, lower, upper = 1 - y, 1 - upper, 1 - lower
        elif kind == "log-log":
            shown = (x > 0) & (y < 1)
            with np.errstate(divide="ignore"):
                y, lower, upper = (np.log(0.0 - np.log(v[shown])) for v in (y, upper, lower))
            x, censored = x[shown], censored[shown]
        yield _Trace(x, y, lower, upper, censored)


def _hazards(fit: "SurvivalCurves", kind: str, bandwidth: Any) -> Iterator[_Trace]:
    group, columns = step_hazard(fit._curves) if kind == "hazard" else fit._smooth(None, bandwidth)
    for k in range(fit._groups.size):
        own = {name: values[group == k] for name, values in columns.items()}
        values = own["hazard"], own["lower"], own["upper"]
        if kind == "hazard":
            yield _closed(own["start"], own["end"], *values)
        else:
            yield _Trace(own["time"], *values, None)


def _closed(start: Floats, end: Floats, *values: Floats) -> _Trace:
    """Steps over adjoining intervals, with a point to end the last."""
    y, lower, upper = (np.append(v, v[-1:]) for v in values)
    return _Trace(np.append(start, end[-1:]), y, lower, upper)


def _draw(
    ax: "Axes", kind: str, traces: list[_Trace], styles: list[Style], bands: bool, marks: bool
) -> list[Any]:
    steps, lines = kind != "smoothed-hazard", []
    for trace, style in zip(traces, styles, strict=True):
        lines.append(draw_steps(ax, trace.x, trace.y, style, steps))
        if bands:
            draw_band(ax, trace.x, trace.lower, trace.upper, style, steps)
        if marks and trace.censored is not None:
            draw_marks(ax, trace.x[trace.censored], trace.y[trace.censored], style)
    ax.set(xlabel="Time", ylabel=KINDS[kind])
    if kind == "survival":
        ax.set_ylim(0, 1.02)
    elif kind != "log-log":
        ax.set_ylim(bottom=0, auto=None)
    return lines
