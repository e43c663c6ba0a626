"""Scatter plots with a smoother, which stay quick and small with a million points."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fastsurv._output.plots.base import COLORS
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
