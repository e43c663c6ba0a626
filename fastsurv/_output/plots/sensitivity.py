"""Plots of a Weibull model's sensitivity to dependent censoring."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fastsurv._output.plots.base import add_legend, choose_styles, get_axes
from fastsurv._output.plots.scatter import draw_points

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from fastsurv._api.censoring.sensitivity import CensoringSensitivity


def plot_reduction(result: "CensoringSensitivity", ax: Any) -> "Axes":
    axes, (low, high) = get_axes(ax), result._percentiles[[0, -1]]
    margin = 0.5 * (low == high)
    scores = np.linspace(low - margin, high + margin, 100)
    reductions = result.at(scores).median_reduction.to_numpy().reshape(-1, len(scores))
    axes.axhline(0, color="0.2", linewidth=0.8)
    lines = [
        axes.plot(scores, 100 * y, label=style.label, color=style.color, linestyle=style.dashes)[0]
        for y, style in zip(
            reductions, choose_styles([f"{phi:g}" for phi in result.phi]), strict=True
        )
    ]
    axes.set(xlabel="Censoring score", ylabel="Reduction in the median (%)")
    add_legend(axes, lines, "φ", "best")
    return axes


def plot_scores(result: "CensoringSensitivity", ax: Any) -> "Axes":
    axes, known = get_axes(ax), ~np.isnan(result.risk_score + result.censoring_score)
    draw_points(axes, result.censoring_score[known], result.risk_score[known])
    axes.set(xlabel="Censoring score", ylabel="Risk score")
    return axes
