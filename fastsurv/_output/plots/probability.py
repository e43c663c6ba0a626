"""Each group's points, with the straight line that fits them."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fastsurv._output.plots.base import (
    add_legend,
    choose_styles,
    get_axes,
    legend_title,
    plain_text,
)
from fastsurv._output.plots.steps import thin_steps
from fastsurv._output.traces import Names
from fastsurv_kernels.runtime.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Points = list[tuple[Floats, Floats]]


def plot_straightened(
    points: _Points, names: Names, ylabel: str, ax: Any, labels: Any, colors: Any
) -> "Axes":
    styles = choose_styles(names.short, labels, colors, 0, names.full)
    axes, lines, size = get_axes(ax), [], 4 if max(len(x) for x, _ in points) < 100 else 2
    for (x, y), (label, color, _) in zip(points, styles, strict=True):
        kept = thin_steps(x, y)
        lines += axes.plot(x[kept], y[kept], "o", markersize=size, color=color, label=label)
        if len(x) > 1:
            ends, line = x[[0, -1]], np.polyfit(x, y, 1)
            axes.plot(ends, np.polyval(line, ends), color=color, linewidth=1, alpha=0.6)
    axes.set(xlabel="Log time", ylabel=ylabel)
    if (title := legend_title(names.title, labels)) is not None:
        add_legend(axes, lines, title)
    return axes


def plot_percentiles(points: _Points, names: list[str], reference: str, ax: Any) -> "Axes":
    axes, lines = get_axes(ax), []
    axes.axline((0, 0), slope=1, color="0.6", linewidth=0.8, linestyle="--")
    for (x, y), style in zip(points, choose_styles(names), strict=True):
        lines += axes.plot(x, y, "o", markersize=5, color=style.color, label=style.label)
        if x.any():
            slope = float(x @ y / (x @ x))
            axes.axline((0, 0), slope=slope, color=style.color, linewidth=1, alpha=0.6)
    own = f" for {lines[0].get_label()}" if len(lines) == 1 else ""
    axes.set(xlabel=f"Percentile for {plain_text(reference)}", ylabel=f"Percentile{own}")
    axes.set(xlim=(0, None), ylim=(0, None))
    if len(lines) > 1:
        add_legend(axes, lines, None)
    return axes
