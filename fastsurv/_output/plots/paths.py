"""Plot a path of penalised models."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fastsurv._output.plots.base import COLORS, add_legend, choose_styles, get_axes
from fastsurv_kernels.runtime.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_MOST_NAMED = 10
_MOST_DRAWN = 500


def plot_deviance(
    penalties: Floats, deviance: Floats, se: Floats, marks: Sequence[float], ax: Any
) -> "Axes":
    axes, look = get_axes(ax), {"fmt": "o", "markersize": 3, "ecolor": "0.75", "elinewidth": 1}
    axes.errorbar(penalties, deviance, se, color=COLORS[0], **look)  # type: ignore[arg-type]
    axes.set_ylabel("Cross-validated deviance per event")
    return _finish(axes, marks)


def plot_effects(
    penalties: Floats, effects: Floats, names: Sequence[str], marks: Sequence[float], ax: Any
) -> "Axes":
    """For effects (penalties, names). The first to enter are named, and the rest are grey."""
    ax = get_axes(ax)
    present = np.flatnonzero(effects.any(axis=0))
    own = effects[:, present]
    order = present[np.lexsort((-np.abs(own[-1]), (own != 0).argmax(axis=0)))]
    named = order[:_MOST_NAMED].tolist()
    ax.axhline(0, color="0.6", linewidth=0.8)
    if len(others := order[_MOST_NAMED:_MOST_DRAWN]):
        ax.plot(penalties, effects[:, others], color="0.8", linewidth=0.8)
    lines = [
        ax.plot(penalties, effects[:, j], color=color, linestyle=dashes, label=label)[0]
        for j, (label, color, dashes) in zip(
            named, choose_styles([names[j] for j in named]), strict=True
        )
    ]
    ax.set_ylabel("Coefficient per standard deviation")
    add_legend(ax, lines, None)
    return _finish(ax, marks)


def _finish(ax: "Axes", marks: Sequence[float]) -> "Axes":
    for penalty in marks:
        ax.axvline(penalty, color="0.4", linewidth=0.8, linestyle=":")
    ax.set(xscale="log", xlabel="Penalty")
    ax.xaxis.set_inverted(True)
    return ax
