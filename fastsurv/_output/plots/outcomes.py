"""Plots of cumulative incidence, state probabilities and mean counts, estimated or predicted."""

from collections.abc import Collection, Mapping, Sized
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastsurv._base.errors import OptionError
from fastsurv._base.options import as_list, check_flag
from fastsurv._data.formula.causes import find_label
from fastsurv._output.plots.at_risk import by_curve, check_at_risk
from fastsurv._output.plots.base import (
    DASHES,
    Style,
    add_legend,
    choose_styles,
    curves_drawn,
    get_axes,
    plain_text,
    require_matplotlib,
    start_time_axis,
)
from fastsurv._output.plots.names import by_position, is_keyed, name_of, one_each
from fastsurv._output.plots.steps import draw_band, draw_steps, thin_steps
from fastsurv_kernels.runtime.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from fastsurv._analyses.prediction.outcomes import PredictedOutcomes
    from fastsurv._api.curves.outcomes import OutcomeCurves

_MOST_CURVES = 200
_MOST_BANDS = 4


class _Panel(NamedTuple):
    """One group's or row's curves."""

    name: str
    x: Floats
    band: Floats
    """(3, outcomes, points) the estimates and their limits."""


class _Look(NamedTuple):
    stacked: bool
    bands: bool
    curves: list[Style]
    rows: list[Style]
    """For each panel, in the table of numbers at risk."""
    labelled: bool


def plot_outcome_curves(
    fit: "OutcomeCurves", which: Any, stacked: Any, ax: Any, bands: Any, at_risk: Any,
    labels: Any, colors: Any,
) -> "Axes":  # fmt: skip
    found, groups = fit._estimates, fit._groups
    chosen, counts = _choose(which, fit._labels, groups.size), found.counts
    table = check_at_risk(at_risk, groups.size)
    panels = []
    for k, origin in enumerate(found.origin):
        value, variance = (
            np.hstack([first[chosen, k, None], rest[chosen, counts.cells(k)]])
            for first, rest in zip(found.initial, (found.value, found.variance), strict=True)
        )
        x = np.append(origin, np.maximum(counts.time[counts.cells(k)], origin))
        band = np.array([value, *fit._limits(value, np.sqrt(variance))])
        panels.append(_Panel(groups.short_label(k) if groups.names else "", x, band))
    names = [fit._labels[j] for j in chosen]
    look = _choose_look(panels, groups.labels(), names, ax, stacked, bands, labels, colors)
    axes = table.get_axes(ax)
    handles = _draw(axes, panels, look, fit._AXIS)
    start_time_axis(axes, table.times.min(initial=found.origin.min()))
    table.draw(axes, by_curve(counts, found.tolerance), look.rows)
    _name(axes, handles, look, [*groups.names, fit._KEY * (len(names) > 1)])
    return axes


def plot_predicted_outcomes(
    curves: "PredictedOutcomes", which: Any, stacked: Any, ax: Any, bands: Any, labels: Any,
    colors: Any,
) -> "Axes":  # fmt: skip
    (value, _, lower, upper), order = curves._arrays(), np.argsort(curves.times)
    chosen, panels = _choose(which, curves._labels, len(value)), []
    for k in range(len(value)):
        x, band = (
            curves.times[order],
            np.array([v[k][order].T[chosen] for v in (value, lower, upper)]),
        )
        if curves._start is not None:
            x = np.append(x.min(initial=curves._start[0]), x)
            band = np.insert(band, 0, curves._start[1][chosen], axis=2)
        panels.append(_Panel(str(k) if len(value) > 1 else "", x, band))
    names = [curves._labels[j] for j in chosen]
    if len(value) > 1:
        labels, colors = by_position(labels), by_position(colors)
    look = _choose_look(panels, [p.name for p in panels], names, ax, stacked, bands, labels, colors)
    axes, titles = get_axes(ax), ["row" * (len(value) > 1), curves._KEY * (len(names) > 1)]
    _name(axes, _draw(axes, panels, look, curves._AXIS, curves._start is not None), look, titles)
    start_time_axis(axes, min(panel.x[0] for panel in panels))
    return axes


def _choose(which: Any, labels: tuple[Any, ...], n_panels: int) -> list[int]:
    require_matplotlib()
    chosen = [
        find_label("which", one, labels) for one in (labels if which is None else as_list(which))
    ]
    if not 0 < (count := len(chosen) * n_panels) <= _MOST_CURVES:
        raise OptionError(f"There are {count:,} curves; a plot takes 1 to {_MOST_CURVES}.")
    return chosen


def _choose_look(
    panels: list[_Panel], aliases: list[str], outcomes: list[Any], ax: Any, stacked: Any,
    bands: Any, labels: Any, colors: Any,
) -> _Look:  # fmt: skip
    """Colour tells groups apart and dashes outcomes, if there are several of each."""
    count, stacked = len(outcomes), check_flag("stacked", stacked)
    if stacked and len(panels) > 1:
        raise OptionError(f"A stacked plot takes one group or row, not {len(panels)}.")
    if bands is None:
        bands = not stacked and len(panels) * count <= _MOST_BANDS
    elif check_flag("bands", bands) and stacked:
        raise OptionError("A stacked plot has no bands.")
    groups, drawn = [panel.name for panel in panels], curves_drawn(ax)
    ends = [name_of(outcome) for outcome in outcomes]
    if count == 1:
        known = ends if groups == [""] and _are_among(labels, ends) else aliases
        rows = choose_styles(groups, labels, colors, drawn, known)
        return _Look(stacked, bands, rows, rows, labels is not None)

    names, both = _crossed(groups, ends), {*groups, *aliases}
    group_labels, group_colors = (
        values if len(panels) > 1 and _are_for(values, both, len(panels)) else None
        for values in (labels, colors)
    )
    rows = choose_styles(groups, group_labels, group_colors, drawn, aliases)
    own_colors = None if group_colors is not None else colors
    curves = choose_styles(names, None, own_colors, drawn, ends * len(panels))
    given = {}
    if group_labels is None and labels is not None:
        if len(panels) > 1 and _are_among(labels, ends):
            renamed = one_each("labels", labels, ends)
            ends = [str(renamed.get(j, end)) for j, end in enumerate(ends)]
        else:
            given = one_each("labels", labels, names)
    texts = _crossed([row.label for row in rows], list(map(plain_text, ends)))
    by_group = len(panels) > 1 and own_colors is None and count <= len(DASHES)
    for k, text in enumerate(texts):
        curves[k] = curves[k]._replace(label=plain_text(given[k]) if k in given else text)
        if by_group or group_colors is not None:
            color, dashes = rows[k // count].color, DASHES[k % count % len(DASHES)]
            curves[k] = curves[k]._replace(color=color, dashes=dashes)
    for k, row in enumerate(rows):
        first, *others = (curve.color for curve in curves[k * count : (k + 1) * count])
        alike = all(np.array_equal(first, other) for other in others)
        rows[k] = row._replace(color=first if alike else "0.2")
    return _Look(stacked, bands, curves, rows, labels is not None)


def _crossed(groups: list[str], outcomes: list[str]) -> list[str]:
    return [", ".join(filter(None, [group, outcome])) for group in groups for outcome in outcomes]


def _are_among(values: Any, names: Collection[str]) -> bool:
    return is_keyed(values) and all(name_of(key) in names for key, _ in values.items())


def _are_for(values: Any, names: Collection[str], count: int) -> bool:
    """Whether an option has a value for each group, rather than for each curve or outcome."""
    if isinstance(values, Mapping) or _are_among(values, names):
        return _are_among(values, names)
    return isinstance(values, Sized) and not isinstance(values, str) and len(values) == count


def _draw(
    ax: "Axes", panels: list[_Panel], look: _Look, axis: str, steps: bool = True
) -> list[Any]:
    handles = []
    if look.stacked:
        handles = _stack(ax, panels[0], look.curves, steps)
    else:
        curves = [(panel.x, band) for panel in panels for band in panel.band.swapaxes(0, 1)]
        for (x, (y, lower, upper)), style in zip(curves, look.curves, strict=True):
            handles.append(draw_steps(ax, x, y, style, steps))
            if look.bands:
                draw_band(ax, x, lower, upper, style, steps)
    ax.set(xlabel="Time", ylabel=axis)
    ax.set_ylim(bottom=0, auto=None)
    return handles


def _name(ax: "Axes", handles: list[Any], look: _Look, titles: list[str]) -> None:
    if len(handles) > 1 or look.labelled:
        add_legend(ax, handles, None if look.labelled else ", ".join(filter(None, titles)), "best")
    if look.stacked and (legend := ax.get_legend()):
        # The areas may leave no room inside the axes.
        legend.set(loc="upper left", bbox_to_anchor=(1, 1), in_layout=True)


def _stack(ax: "Axes", panel: _Panel, styles: list[Style], steps: bool) -> list[Any]:
    edges = np.cumsum(np.insert(panel.band[0], 0, 0.0, axis=0), axis=0)
    kept = thin_steps(panel.x, *edges[1:])
    x, edges = panel.x[kept], edges[:, kept]
    look: dict[str, Any] = {"step": "post" if steps else None, "alpha": 0.75, "linewidth": 0}
    return [
        ax.fill_between(x, edges[j], edges[j + 1], color=style.color, label=style.label, **look)
        for j, style in enumerate(styles)
    ]
