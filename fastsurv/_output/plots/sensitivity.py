"""Plots of a Weibull model's sensitivity to dependent censoring."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fastsurv._output.plots.base import add_legend, choose_styles, get_axes
from fastsurv._output.plots.residuals import draw_points
from fastsurv_kernels.runtime.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_reduction(scores: Floats, reductions: Floats, phi: Floats, ax: Any) -> "Axes":
    """`reductions` is (phi, scores)."""
    axes, styles = get_axes(ax), choose_styles([f"{value:g}" for value in phi])
    axes.axhline(0, color="0.2", linewidth=0.8)
    lines = [
        axes.plot(scores, 100 * y, label=style.label, color=style.color, linestyle=style.dashes)[0]
        for y, style in zip(reductions, styles, strict=True)
    ]
    axes.set(xlabel="Censoring score", ylabel="Reduction in the median (%)")
    add_legend(axes, lines, "φ")
    return axes


def plot_scores(censoring: Floats, risk: Floats, ax: Any) -> "Axes":
    axes, known = get_axes(ax), ~np.isnan(risk + censoring)
    draw_points(axes, censoring[known], risk[known])
    axes.set(xlabel="Censoring score", ylabel="Risk score")
    return axes
