"""The funnel plot of institutions' risk-adjusted failure rates."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fastsurv._base.errors import OptionError
from fastsurv._base.options import as_list, check_flag, check_fraction
from fastsurv._output.plots.base import COLORS, get_axes, plain_text
from fastsurv_kernels.runtime.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMED = 12
_DASHES = (":", "--", "-.", (0, (9, 3)))


def check_levels(levels: Any) -> list[float]:
    checked = sorted(check_fraction("confidence_level", level) for level in as_list(levels))
    if not 0 < len(checked) <= len(_DASHES):
        raise OptionError(f"confidence_level must hold 1 to {len(_DASHES)} levels.")
    return checked


def plot_funnel(
    names: Sequence[Any], x: Floats, y: Floats, pvalue: Floats, overall: float, time: float,
    levels: list[float], grid: Floats, limits: Floats, typical: float, annotate: Any, ax: Any,
) -> "Axes":  # fmt: skip
    """Rates `y` against expected counts `x`, with `limits` (levels, 2, grid) on the rates.

    `typical` is the widest upper limit of a middling institution, which stays in view.
    """
    annotate = None if annotate is None else check_flag("annotate", annotate)
    axes = get_axes(ax)
    axes.axhline(overall, color="0.2", linewidth=0.8, label="Overall rate")
    for level, (lower, upper), dashes in zip(levels, limits, _DASHES, strict=False):
        style: dict[str, Any] = {"color": "0.35", "linewidth": 1, "linestyle": dashes}
        axes.plot(grid, upper, label=f"{100 * level:g}% limits", **style)
        axes.plot(grid, lower, **style)
    outside, size = pvalue < 1 - levels[0], 5 if len(x) <= 100 else 3
    for chosen, color in ((~outside, COLORS[0]), (outside, COLORS[1])):
        axes.plot(x[chosen], y[chosen], "o", color=color, markersize=size, clip_on=False)
    named = np.arange(len(x) * (annotate is not False))
    if annotate is None and len(x) > _MOST_NAMED:
        named = np.argsort(pvalue)[: min(np.count_nonzero(pvalue < 1 - levels[-1]), _MOST_NAMED)]
    for k in named.tolist():
        text = plain_text(names[k])
        axes.annotate(text, (x[k], y[k]), (4, 3), textcoords="offset points", fontsize="small")
    axes.set(xlim=(0, grid[-1]), ylim=(0, 1.2 * max(y.max(), typical)), xlabel="Expected failures")
    axes.set_ylabel(f"Risk-adjusted failure rate at time {time:g}")
    axes.legend(frameon=False, loc="upper right")
    return axes
