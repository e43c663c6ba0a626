"""Residuals with a smoother, in plots that stay quick and small with a million points."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastsurv._base.errors import DataError
from fastsurv._output.plots.base import COLORS, get_axes, plain_text
from fastsurv_kernels.runtime.arrays import Array, Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 4000
_DF = 4


class Smooth(NamedTuple):
    x: Floats
    y: Floats
    leverage: Floats
    """The variance of y, in units of one observation's."""


def draw_points(ax: "Axes", x: Floats, y: Floats) -> None:
    """Of many points: an even sample, and one from each thinly filled part of the plane."""
    kept: Array | slice = slice(None)
    if len(x) > _MOST_POINTS:
        column, row = (((v - v.min()) / (np.ptp(v) or 1) * 59.99).astype(np.intp) for v in (x, y))
        lonely = np.full(3600, 0)
        lonely[60 * column + row] = np.arange(len(x))
        sample = np.random.default_rng(0).choice(len(x), _MOST_POINTS, replace=False)
        kept = np.union1d(sample, lonely)
    size, alpha = (4.0, 0.6) if len(x) < 500 else (2.2, 0.3)
    ax.plot(x[kept], y[kept], "o", markersize=size, alpha=alpha, color="0.35", markeredgewidth=0)


def smooth(x: Floats, y: Floats, weight: Floats) -> Smooth:
    """Least squares on a natural cubic spline with four degrees of freedom, as R's plot.cox.zph.

    With four or fewer distinct x, that is their means.
    """
    from scipy.interpolate import CubicSpline

    knots = np.unique(np.quantile(x, np.linspace(0, 1, _DF)))
    distinct = np.unique(x[:: len(x) // 1000 + 1])
    if len(distinct) <= _DF and np.isin(x, distinct).all():
        knots = distinct
    if len(knots) == 1:
        return Smooth(
            knots, np.array([np.average(y, weights=weight)]), 1 / weight.sum(keepdims=True)
        )
    basis = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    columns = basis(x)
    inverse = np.linalg.pinv(columns.T * weight @ columns)
    grid = knots if knots is distinct else np.linspace(knots[0], knots[-1], 200)
    at = basis(grid)
    return Smooth(
        grid, at @ inverse @ (columns.T @ (weight * y)), np.sum(at @ inverse * at, axis=1)
    )


def draw_smooth(ax: "Axes", curve: Smooth, margin: Floats | None = None) -> None:
    ax.plot(curve.x, curve.y, color=COLORS[0], linewidth=2)
    if margin is not None:
        ax.fill_between(
            curve.x, curve.y - margin, curve.y + margin, color=COLORS[0], alpha=0.2, linewidth=0
        )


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
