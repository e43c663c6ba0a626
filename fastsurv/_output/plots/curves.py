"""Plots of survival curves: the options of each kind, and their defaults."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fastsurv._base.errors import OptionError, listing
from fastsurv._base.options import check_choice, check_flag
from fastsurv._output.plots.base import Style, choose_styles, curves_drawn, legend_title
from fastsurv._output.plots.names import by_position, name_of
from fastsurv._output.plots.steps import check_at_risk, draw_curves
from fastsurv._output.traces import AtRisk, Names, Trace

if TYPE_CHECKING:
    from matplotlib.axes import Axes

KINDS = {
    "survival": "Survival probability",
    "failure": "Probability of the event",
    "cumulative-hazard": "Cumulative hazard",
    "log-log": "log(−log survival)",
    "hazard": "Hazard",
    "smoothed-hazard": "Hazard",
}
_FROM_THE_ORIGIN = ("survival", "failure", "cumulative-hazard")
MOST_CURVES = 200
MOST_BANDS = 4
_MOST_PREDICTED = 500


def plot_curves(
    kind: Any, traces: Iterable[Trace], names: Names, origin: float, numbers: Sequence[AtRisk],
    ax: Any, bands: Any, censor_marks: Any, at_risk: Any, labels: Any, colors: Any,
) -> "Axes":  # fmt: skip
    """`traces` is read once the options are checked. For "failure" and "log-log" it is survival."""
    whole = check_choice("kind", kind, KINDS) in _FROM_THE_ORIGIN
    styles = _styles(names, ax, labels, colors, MOST_CURVES)
    bands = _choose("bands", bands, len(styles) <= MOST_BANDS and kind not in ("log-log", "hazard"))
    marks = _choose("censor_marks", censor_marks, whole)
    table = check_at_risk(at_risk, numbers, styles, whole)
    if kind == "log-log" and table.rows:
        raise OptionError("A log-log plot has no table of the numbers at risk.")
    if marks and KINDS[kind] == "Hazard":
        raise OptionError("A plot of the hazard has no censor_marks.")
    return draw_curves(
        ax, [_on_scale(kind, trace) for trace in traces], styles, KINDS[kind],
        legend_title(names.title, labels), scale=kind, origin=None if kind == "log-log" else origin,
        table=table, steps=kind != "smoothed-hazard", bands=bands, marks=marks,
    )  # fmt: skip


def plot_life_table(
    kind: str, traces: Iterable[Trace], names: Names, entering: Sequence[AtRisk], ax: Any,
    bands: Any, at_risk: Any, labels: Any, colors: Any,
) -> "Axes":  # fmt: skip
    styles, starts = _styles(names, ax, labels, colors, MOST_CURVES), entering[0].time
    bands = _choose("bands", bands, len(styles) <= MOST_BANDS)
    table = check_at_risk(at_risk, entering, styles, False)
    if np.isnan(entering[0].at(table.times)).any():
        raise OptionError(f"at_risk must be among the intervals' starts: {listing(starts)}.")
    titles = KINDS[kind], legend_title(names.title, labels)
    return draw_curves(
        ax, list(traces), styles, *titles, scale=kind, origin=starts[0], table=table, bands=bands
    )


def plot_turnbull(traces: list[Trace], names: Names, ax: Any, labels: Any, colors: Any) -> "Axes":
    styles = _styles(names, ax, labels, colors, len(traces))
    titles = KINDS["survival"], legend_title(names.title, labels)
    return draw_curves(ax, traces, styles, *titles, origin=0.0, steps=False, boxes=True)


def plot_predictions(
    traces: Iterable[Trace], key: str, keys: Sequence[Any], steps: bool, ax: Any, bands: Any,
    labels: Any, colors: Any,
) -> "Axes":  # fmt: skip
    """`key` is what a curve stands for, such as "row", and `keys` has each curve's."""
    if key == "row":
        labels, colors = by_position(labels), by_position(colors)
    names = Names(key * (len(keys) > 1), list(map(name_of, keys)))
    styles = _styles(names, ax, labels, colors, _MOST_PREDICTED)
    bands = _choose("bands", bands, len(styles) <= MOST_BANDS)
    titles = "Predicted survival", legend_title(names.title, labels)
    return draw_curves(ax, list(traces), styles, *titles, steps=steps, bands=bands)


def plot_fitted(
    traces: Iterable[Trace], names: list[str], steps: bool, ax: Any, labels: Any, colors: Any
) -> "Axes":
    styles = choose_styles(names, labels, colors)
    ylabel = "Survival: fitted (thick) and observed (thin)"
    legend = "" if len(names) > 1 or labels is not None else None
    return draw_curves(ax, list(traces), styles, ylabel, legend, steps=steps)


def _choose(option: str, value: Any, default: bool) -> bool:
    return default if value is None else check_flag(option, value)


def _styles(names: Names, ax: Any, labels: Any, colors: Any, most: int) -> list[Style]:
    if len(names.short) > most:
        raise OptionError(f"There are {len(names.short):,} curves; a plot takes {most}.")
    return choose_styles(names.short, labels, colors, curves_drawn(ax), names.full)


def _on_scale(kind: str, trace: Trace) -> Trace:
    x, y, (lower, upper), censored, _ = trace
    if kind == "failure":
        return Trace(x, 1 - y, (1 - upper, 1 - lower), censored)
    if kind != "log-log":
        return trace
    assert censored is not None
    shown = (x > 0) & (y < 1)
    with np.errstate(divide="ignore"):
        y, *limits = (np.log(0.0 - np.log(v[shown])) for v in (y, upper, lower))
    return Trace(x[shown], y, limits, censored[shown])
