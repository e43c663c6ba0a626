"""Plots of cumulative incidence, state probabilities and mean counts, estimated or predicted."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastsurv._competing.causes import as_list, find_label
from fastsurv._errors import OptionError
from fastsurv._options import check_flag
from fastsurv._plots.base import Style, add_legend, choose_styles, get_axes, require_matplotlib
from fastsurv._plots.risk_table import draw_risk_table, round_times, table_height
from fastsurv._plots.steps import draw_band, draw_steps, thin_steps
from fastsurv_kernels.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from fastsurv._curves.outcomes import OutcomeCurves
    from fastsurv._prediction.outcomes import PredictedOutcomes

_MOST_CURVES = 200
_MOST_BANDS = 4
_MOST_TABLE_ROWS = 8
_DASHES = ("-", "--", ":", "-.")


class _Panel(NamedTuple):
    """One group's or row's curves."""

    name: str
    x: Floats
    band: Floats
    """(3, outcomes, points) the estimates and their limits."""


class _Look(NamedTuple):
    stacked: Any
    bands: Any
    labels: Any
    colors: Any
    steps: bool = True


def plot_outcome_curves(
    fit: "OutcomeCurves", which: Any, stacked: Any, ax: Any, bands: Any, at_risk: Any,
    labels: Any, colors: Any,
) -> "Axes":  # fmt: skip
    found, groups = fit._estimates, fit._groups
    chosen, counts = _choose(which, fit._labels, groups.size), found.counts
    table = groups.size <= _MOST_TABLE_ROWS if at_risk is None else check_flag("at_risk", at_risk)
    panels = []
    for k, origin in enumerate(found.origin):
        value, variance = (
            np.hstack([first[chosen, k, None], rest[chosen, counts.cells(k)]])
            for first, rest in zip(found.initial, (found.value, found.variance), strict=True)
        )
        x = np.append(origin, np.maximum(counts.time[counts.cells(k)], origin))
        band = np.array([value, *fit._limits(value, np.sqrt(variance))])
        panels.append(_Panel(groups.short_label(k) if groups.names else "", x, band))
    axes = get_axes(ax, table_height(groups.size) if table else 0)
    look, names = _Look(stacked, bands, labels, colors), [fit._labels[j] for j in chosen]
    styles = _draw(axes, panels, ", ".join(groups.names), names, fit._KEY, fit._AXIS, look)
    if table:
        times = round_times(axes, counts.n_risk.max())
        n_risk = np.zeros((groups.size, len(times)))
        for k, row in enumerate(n_risk):
            time, own = counts.time[counts.cells(k)], np.append(counts.n_risk[counts.cells(k)], 0)
            # At the first entry, those who enter then rather than nobody.
            place = np.maximum(np.searchsorted(time, times), (own[0] == 0) & (times >= time[0]))
            row[:] = own[place]
        shades = [style.color for style in styles[:: len(chosen)]]
        plain = len(chosen) > 1 and (len(panels) == 1 or len(chosen) > len(_DASHES))
        rows = choose_styles(
            [p.name for p in panels], None, ["0.2"] * len(panels) if plain else shades
        )
        draw_risk_table(axes, times, n_risk, rows)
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
    axes, names = get_axes(ax), [curves._labels[j] for j in chosen]
    look = _Look(stacked, bands, labels, colors, curves._start is not None)
    _draw(axes, panels, "row" * (len(value) > 1), names, curves._KEY, curves._AXIS, look)
    return axes


def _choose(which: Any, labels: tuple[Any, ...], n_panels: int) -> list[int]:
    require_matplotlib()
    chosen = [
        find_label("which", one, labels) for one in (labels if which is None else as_list(which))
    ]
    if not 0 < (count := len(chosen) * n_panels) <= _MOST_CURVES:
        raise OptionError(f"There are {count:,} curves; a plot takes 1 to {_MOST_CURVES}.")
    return chosen


def _draw(
    ax: "Axes", panels: list[_Panel], title: str, outcomes: list[Any], key: str, axis: str,
    look: _Look,
) -> list[Style]:  # fmt: skip
    """With several groups and a few outcomes, colour tells the first apart and dashes the second."""
    several, count = len(outcomes) > 1, len(outcomes)
    names = [
        ", ".join(filter(None, [panel.name, str(outcome) * several]))
        for panel in panels
        for outcome in outcomes
    ]
    drawn = len(ax.get_legend_handles_labels()[0])
    styles = choose_styles(names, look.labels, look.colors, drawn)
    if look.colors is None and len(panels) > 1 and 1 < count <= len(_DASHES):
        styles = [
            style._replace(color=styles[k // count].color, dashes=_DASHES[k % count])
            for k, style in enumerate(styles)
        ]
    bands = len(names) <= _MOST_BANDS if look.bands is None else check_flag("bands", look.bands)
    handles = []
    if check_flag("stacked", look.stacked):
        handles = _stack(ax, panels, styles, look.steps)
    else:
        curves = [(panel.x, panel.band[:, j]) for panel in panels for j in range(count)]
        for (x, (y, lower, upper)), style in zip(curves, styles, strict=True):
            handles.append(draw_steps(ax, x, y, style, look.steps))
            if bands:
                draw_band(ax, x, lower, upper, style, look.steps)
    ax.set(xlabel="Time", ylabel=axis)
    ax.margins(x=0.02)
    ax.set_xlim(left=min(panel.x[0] for panel in panels), auto=None)
    ax.set_ylim(bottom=0, auto=None)
    if len(names) > 1 or look.labels is not None:
        heading = ", ".join(filter(None, [title, key * several])) if look.labels is None else None
        add_legend(ax, handles, heading, "best")
    if look.stacked and (legend := ax.get_legend()):
        # The areas may leave no room inside the axes.
        legend.set_loc("upper left")
        legend.set_bbox_to_anchor((1, 1))
    return styles


def _stack(ax: "Axes", panels: list[_Panel], styles: list[Style], steps: bool) -> list[Any]:
    if len(panels) > 1:
        raise OptionError(f"A stacked plot takes one group or row, not {len(panels)}.")
    edges = np.cumsum(np.insert(panels[0].band[0], 0, 0.0, axis=0), axis=0)
    kept = thin_steps(panels[0].x, *edges[1:])
    x, edges = panels[0].x[kept], edges[:, kept]
    look: dict[str, Any] = {"step": "post" if steps else None, "alpha": 0.75, "linewidth": 0}
    return [
        ax.fill_between(x, edges[j], edges[j + 1], color=style.color, label=style.label, **look)
        for j, style in enumerate(styles)
    ]
