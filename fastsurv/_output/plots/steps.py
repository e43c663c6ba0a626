"""Draw step curves, their bands and marks, with no more points than an eye can tell apart."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fastsurv._output.plots.base import Style
from fastsurv_kernels.runtime.arrays import Array, Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEVELS = 1500
_MOST_MARKS = 120


def thin_steps(x: Floats, *curves: Floats) -> Array:
    """The places to keep, so that no curve is ever off by 1/1500 of its range.

    Where a curve jumps about faster than 1/1500 of the x range, its extremes there are kept.
    """
    if len(x) <= _LEVELS:
        return np.arange(len(x))
    kept = np.zeros(len(x), np.bool_)
    kept[[0, -1]] = True
    for y in curves:
        level = _bins(y, _LEVELS)
        changes = np.flatnonzero(level[1:] != level[:-1]) + 1
        kept[changes if len(changes) <= 4 * _LEVELS else _extremes(x, level, changes)] = True
    return np.flatnonzero(kept)


def draw_steps(ax: "Axes", x: Floats, y: Floats, style: Style, steps: bool = True) -> Any:
    """y[j] holds from x[j] to x[j + 1]; without `steps`, points are joined. Returns the line."""
    x, y = _visible(x, y) if steps else (x, y)
    return ax.plot(
        x,
        y,
        drawstyle="steps-post" if steps else "default",
        color=style.color,
        linestyle=style.dashes,
        linewidth=1.5,
        label=style.label,
    )[0]


def draw_band(
    ax: "Axes", x: Floats, lower: Floats, upper: Floats, style: Style, steps: bool = True
) -> None:
    """Shade between limits wherever both are finite."""
    if steps:
        x, lower, upper = _visible(x, lower, upper)
        # Corners are spelled out, as Matplotlib would drop the step before a missing value.
        x, lower, upper = np.repeat(x, 2)[1:], np.repeat(lower, 2)[:-1], np.repeat(upper, 2)[:-1]
    ax.fill_between(x, lower, upper, color=style.color, alpha=0.16, linewidth=0)


def draw_marks(ax: "Axes", x: Floats, y: Floats, style: Style) -> None:
    """A tick at each point. If there are many, one stands for those that would overlap it."""
    if len(x) > _MOST_MARKS:
        kept = np.flatnonzero(np.diff(_bins(x, _MOST_MARKS), prepend=-2))
        x, y = x[kept], y[kept]
    ax.plot(
        x, y, linestyle="none", marker="|", markersize=6, markeredgewidth=0.9, color=style.color
    )


def _visible(x: Floats, *curves: Floats) -> list[Floats]:
    kept = thin_steps(x, *curves)
    return [x[kept], *(np.where(np.isfinite(y[kept]), y[kept], np.nan) for y in curves)]


def _bins(values: Floats, count: int) -> Array:
    """Each value's place among `count` equal bins, or -1 if it is not finite."""
    finite = np.isfinite(values)
    least = np.min(values, where=finite, initial=np.inf)
    most = np.max(values, where=finite, initial=-np.inf)
    if not most > least:
        return finite.astype(np.int32) - 1
    return np.where(finite, (values - least) * (count / (most - least)), -1).astype(np.int32)


def _extremes(x: Floats, level: Array, changes: Array) -> Array:
    """Of the changes in each bin of x: the lowest, the highest and the last."""
    column = _bins(x, _LEVELS)[changes]
    by_level = changes[np.argsort(column * np.int64(_LEVELS + 2) + level[changes])]
    edges = np.flatnonzero(np.diff(column, prepend=-1, append=_LEVELS + 1))
    return np.concatenate([by_level[edges[:-1]], by_level[edges[1:] - 1], changes[edges[1:] - 1]])
