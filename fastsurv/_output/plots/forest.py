"""Forest plots: ratios with their intervals, on a log scale, with the figures beside them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fastsurv._base.errors import OptionError
from fastsurv._output.plots.base import COLORS, choose_styles, get_axes, require_matplotlib
from fastsurv_kernels.runtime.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_OUTWARD = np.array([-1, 1])
_MOST_ROWS = 100
_WIDEST = np.log(1e3)


def plot_ratios(
    names: Sequence[str], estimate: Floats, limits: Floats, title: str, labels: Any, ax: Any
) -> "Axes":
    """From the logarithms of the ratios (k,) and of their limits (k, 2)."""
    require_matplotlib()
    from matplotlib import ticker

    if not 0 < len(names) <= _MOST_ROWS:
        raise OptionError(f"A forest plot takes 1 to {_MOST_ROWS} coefficients, not {len(names)}.")
    texts = [style.label for style in choose_styles(names, labels)]
    axes, rows = get_axes(ax, extra_height=0.32 * len(names) - 3.5), np.arange(len(names))
    known = np.concatenate([[0.0], estimate, limits.ravel()])
    known = np.clip(known[np.isfinite(known)], -_WIDEST, _WIDEST)
    margin = 0.06 * np.ptp(known) or 0.1
    endless = np.isinf(limits) & np.isfinite(limits).any(axis=1, keepdims=True)
    low, high = np.array([known.min(), known.max()]) + (margin + endless.any(0)) * _OUTWARD
    shown = np.isfinite(estimate) | np.isfinite(limits).any(axis=1)
    ends = np.exp(np.clip(limits[shown], low, high))
    axes.axvline(1, color="0.6", linewidth=0.8, linestyle="--")
    axes.hlines(rows[shown], *ends.T, color=COLORS[0], linewidth=1.5)
    axes.plot(np.exp(np.clip(estimate, -700, 700)), rows, "s", color=COLORS[0], markersize=5)
    for edge, beyond, marker in ((low, limits[:, 0] < low, "<"), (high, limits[:, 1] > high, ">")):
        if len(cut := rows[beyond & shown]):
            x = np.full(len(cut), np.exp(edge))
            axes.plot(x, cut, marker, color=COLORS[0], markersize=5, clip_on=False)
    axes.set(xscale="log", xlim=np.exp([low, high]), ylim=(len(names) - 0.5, -0.5), xlabel=title)
    width = high - low
    locator = ticker.LogLocator(subs=(1, 2, 5) if width < 5 else (1,))
    axes.xaxis.set_major_locator(
        ticker.MaxNLocator(5, steps=[1, 2, 5, 10]) if width < 2 else locator
    )
    axes.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axes.xaxis.set_minor_locator(ticker.NullLocator())
    axes.set_yticks(rows, texts)
    figures = axes.secondary_yaxis("right")
    figures.set_yticks(rows, list(map(_describe, estimate, limits)))
    for each, side in ((axes, "left"), (figures, "right")):
        each.tick_params(axis="y", length=0)
        each.spines[side].set_visible(False)
    return axes


def _describe(estimate: float, limits: Floats) -> str:
    if not (np.isfinite(estimate) or np.isfinite(limits).any()):
        return "no estimate"
    with np.errstate(over="ignore"):
        ratios = np.exp([estimate, *limits])
    digits = int(np.clip(1 - np.floor(np.log10(np.ptp(limits) + 1e-9)), 2, 6))

    def spelt(ratio: float) -> str:
        if not np.isfinite(ratio):
            return "–" if np.isnan(ratio) else "∞"
        return f"{ratio:.{digits}f}" if 0.01 <= ratio < 1e3 else f"{ratio:.2g}"

    value, lower, upper = map(spelt, ratios)
    return f"{value} ({lower} to {upper})"
