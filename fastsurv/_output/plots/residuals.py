"""Residuals with a smoother."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fastsurv._base.errors import DataError
from fastsurv._output.plots.base import COLORS, get_axes, plain_text
from fastsurv._output.plots.scatter import draw_points, draw_smooth, smooth
from fastsurv_kernels.runtime.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_against(x: Floats, y: Floats, weight: Floats, labels: tuple[str, str], ax: Any) -> "Axes":
    known = np.isfinite(x) & np.isfinite(y)
    if not known.any():
        raise DataError("There are no finite values to plot.")
    axes = get_axes(ax)
    axes.axhline(0, color="0.6", linewidth=0.8, linestyle="--")
    draw_points(axes, x[known], y[known])
    draw_smooth(axes, smooth(x[known], y[known], weight[known]))
    axes.set(xlabel=plain_text(labels[0]), ylabel=labels[1])
    return axes


def plot_course(
    name: str, x: Floats, y: Floats, weight: Floats, estimate: float, half_width: float,
    scale: tuple[Floats, Floats] | None, ax: Any,
) -> "Axes":  # fmt: skip
    """Each event's own estimate y of a coefficient, with a smooth, against its time x.

    `half_width` is that of the interval for `estimate`. `scale` pairs values of x with the times
    that they stand for, if those differ.
    """
    curve, axes = smooth(x, y, weight), get_axes(ax)
    margin = half_width * np.sqrt(curve.leverage * weight.sum())
    draw_points(axes, x, y)
    axes.axhline(estimate, color=COLORS[1], linewidth=1, linestyle="--")
    draw_smooth(axes, curve, margin)
    axes.set(xlabel="Time", ylabel=f"Coefficient of {plain_text(name)}")
    if len(x) > 2000:
        # So many residuals would hide a band that is far narrower than they are.
        low = min((curve.y - margin).min(), estimate)
        high = max((curve.y + margin).max(), estimate)
        axes.set_ylim(1.5 * low - 0.5 * high, 1.5 * high - 0.5 * low)
        axes.lines[-3].remove()
    if scale is not None:
        _label_times(axes, *scale)
    return axes


def _label_times(ax: "Axes", g: Floats, time: Floats) -> None:
    """Round times, at about even distances on the transformed scale."""
    order = np.argsort(time)
    g, time = g[order], time[order]
    if np.all(np.diff(g) >= 0) or np.all(np.diff(g) <= 0):
        nearest = [np.abs(g - place).argmin() for place in np.linspace(g[0], g[-1], 9)[1:-1]]
        digits = 2 + int(max(np.log10(np.abs(time).max() / (np.ptp(time) or 1)), 0))
        ticks = np.unique([float(f"{value:.{digits}g}") for value in time[nearest]])
        ax.set_xticks(np.interp(ticks, time, g), [f"{tick:g}" for tick in ticks])
    else:
        ax.set_xlabel("Transformed time")
