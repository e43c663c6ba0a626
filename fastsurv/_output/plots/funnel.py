"""The funnel plot of institutions' risk-adjusted failure rates."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fastsurv._base.errors import OptionError
from fastsurv._base.options import as_list, check_flag, check_fraction
from fastsurv._models.institutions.poisson import control_limits
from fastsurv._output.plots.base import COLORS, get_axes, plain_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from fastsurv._api.institutions.result import InstitutionComparison

_MOST_NAMED = 12
_DASHES = (":", "--", "-.", (0, (9, 3)))


def plot_funnel(comparison: "InstitutionComparison", levels: Any, annotate: Any, ax: Any) -> "Axes":
    levels = sorted(check_fraction("confidence_level", level) for level in as_list(levels))
    if not 0 < len(levels) <= len(_DASHES):
        raise OptionError(f"confidence_level must hold 1 to {len(_DASHES)} levels.")
    annotate = None if annotate is None else check_flag("annotate", annotate)
    table, overall = comparison.summary().query("expected > 0"), comparison.overall_rate
    x, y, pvalue = (table[name].to_numpy() for name in ("expected", "rate", "pvalue"))
    axes, right = get_axes(ax), 1.08 * x.max()
    axes.axhline(overall, color="0.2", linewidth=0.8, label="Overall rate")
    grid = np.geomspace(min(x.min(), right / 200), right, 300)
    for level, dashes in zip(levels, _DASHES, strict=False):
        lower, upper = (limit / grid * overall for limit in control_limits(grid, level))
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
        text = plain_text(table.index[k])
        axes.annotate(text, (x[k], y[k]), (4, 3), textcoords="offset points", fontsize="small")
    typical = np.median(x, keepdims=True)
    top = max(y.max(), float(control_limits(typical, levels[-1])[1][0] / typical[0]) * overall)
    axes.set(xlim=(0, right), ylim=(0, 1.2 * top), xlabel="Expected failures")
    axes.set_ylabel(f"Risk-adjusted failure rate at time {comparison.time:g}")
    axes.legend(frameon=False, loc="upper right")
    return axes
