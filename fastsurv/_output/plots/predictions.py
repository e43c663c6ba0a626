"""Plot curves that a model predicts."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fastsurv._base.errors import OptionError
from fastsurv._base.options import check_flag
from fastsurv._output.plots.base import (
    add_legend,
    choose_styles,
    curves_drawn,
    get_axes,
    require_matplotlib,
)
from fastsurv._output.plots.names import by_position, name_of
from fastsurv._output.plots.steps import draw_band, draw_steps

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from fastsurv._analyses.prediction.survival import PredictedSurvival

_MOST_CURVES = 500
_MOST_BANDS = 4


def plot_predictions(
    curves: "PredictedSurvival", ax: Any, bands: Any, labels: Any, colors: Any
) -> "Axes":
    count, order = len(curves.survival), np.argsort(curves.times)
    if count > _MOST_CURVES:
        raise OptionError(f"There are {count:,} curves; a plot takes {_MOST_CURVES}.")
    bands = count <= _MOST_BANDS if bands is None else check_flag("bands", bands)
    require_matplotlib()
    if curves._key == "row":
        labels, colors = by_position(labels), by_position(colors)
    styles = choose_styles(list(map(name_of, curves.labels)), labels, colors, curves_drawn(ax))
    axes, lines = get_axes(ax), []
    # At chosen times, a curve is known only there, so its points are joined.
    steps, from_zero = curves._steps, int(curves._steps and curves.times.min(initial=1) > 0)
    x = np.append([0.0] * from_zero, curves.times[order])
    for k, style in enumerate(styles):
        y, lower, upper = (
            np.append([1.0] * from_zero, values[k, order])
            for values in (curves.survival, curves.lower, curves.upper)
        )
        lines.append(draw_steps(axes, x, y, style, steps))
        if bands:
            draw_band(axes, x, lower, upper, style, steps)
    axes.set(xlabel="Time", ylabel="Predicted survival", ylim=(0, 1.02))
    axes.margins(x=0.02)
    if count > 1 or labels is not None:
        add_legend(axes, lines, curves._key if labels is None else None, "best")
    return axes
