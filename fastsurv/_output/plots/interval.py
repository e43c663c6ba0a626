"""Plot Turnbull's curves."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fastsurv._output.plots.base import (
    Style,
    curves_drawn,
    get_axes,
    group_styles,
    name_groups,
    require_matplotlib,
    start_time_axis,
)
from fastsurv._output.plots.steps import draw_steps

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from fastsurv._api.interval.turnbull import TurnbullCurves
    from fastsurv._models.interval.npmle import Curve


def plot_turnbull(curves: "TurnbullCurves", ax: Any, labels: Any, colors: Any) -> "Axes":
    require_matplotlib()
    groups = curves._groups
    styles = group_styles(groups, labels, colors, curves_drawn(ax))
    axes = get_axes(ax)
    lines = [draw_turnbull(axes, *pair) for pair in zip(curves._curves, styles, strict=True)]
    axes.set(xlabel="Time", ylabel="Survival probability", ylim=(0, 1.02))
    start_time_axis(axes, 0.0)
    name_groups(axes, lines, groups, labels)
    return axes


def draw_turnbull(ax: "Axes", curve: "Curve", style: Style, boxes: bool = True) -> Any:
    """Returns the line, which crosses each box from corner to corner."""
    levels = np.append(1.0, curve.survival)
    corners = np.column_stack([curve.left, curve.right]).ravel()
    x = np.concatenate([[0.0], corners, [curve.right.max(initial=curve.last)]])
    if boxes and (wide := curve.left < curve.right).any():
        sizes = (curve.right - curve.left)[wide], curve.survival[wide]
        ax.bar(
            curve.left[wide],
            -np.diff(levels)[wide],
            *sizes,
            align="edge",
            color=style.color,
            alpha=0.2,
        )
    return draw_steps(ax, x, levels.repeat(2), style, steps=False)
