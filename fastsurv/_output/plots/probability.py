"""Plots of observed curves on which a family of models shows as straight lines."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._api.curves.result import SurvivalCurves
from fastsurv._api.interval.turnbull import TurnbullCurves
from fastsurv._base.errors import DataError, OptionError
from fastsurv._base.options import check_choice
from fastsurv._models.curves.quantiles import check_probabilities
from fastsurv._output.plots.base import (
    add_legend,
    choose_styles,
    get_axes,
    group_styles,
    name_groups,
    plain_text,
    require_matplotlib,
)
from fastsurv._output.plots.steps import thin_steps
from fastsurv_kernels.runtime.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SCALES = {
    "weibull": "Log cumulative hazard",
    "loglogistic": "Log odds of the event",
    "lognormal": "Probit of the chance of the event",
}


def probability_plot(
    curves: SurvivalCurves | TurnbullCurves,
    *,
    dist: str = "weibull",
    labels: Sequence[str] | None = None,
    colors: Sequence[Any] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot each curve against log time, on the scale that straightens a distribution.

    That is log(−log S) for ``"weibull"``, log(F / S) for ``"loglogistic"`` and Φ⁻¹(F) for
    ``"lognormal"``. Each group gets its least-squares line. Parallel lines mean one shape.
    """
    from scipy.special import logit, ndtri

    title, groups = _SCALES[check_choice("dist", dist, _SCALES)], _check(curves)._groups
    styles = group_styles(groups, labels, colors)
    points = [(t[(t > 0) & (s > 0)], s[(t > 0) & (s > 0)]) for t, s in _falls(curves)]
    if not any(len(time) for time, _ in points):
        raise DataError(
            "No curve lies between 0 and 1 at a positive time, so there is nothing to plot."
        )
    axes, lines, size = get_axes(ax), [], 4 if max(len(time) for time, _ in points) < 100 else 2
    for (time, survival), style in zip(points, styles, strict=True):
        x = np.log(time)
        y = (
            np.log(-np.log(survival))
            if dist == "weibull"
            else -(logit if dist == "loglogistic" else ndtri)(survival)
        )
        kept = thin_steps(x, y)
        lines += axes.plot(
            x[kept], y[kept], "o", markersize=size, color=style.color, label=style.label
        )
        if len(x) > 1:
            ends = x[[0, -1]]
            axes.plot(
                ends,
                np.polyval(np.polyfit(x, y, 1), ends),
                color=style.color,
                linewidth=1,
                alpha=0.6,
            )
    axes.set(xlabel="Log time", ylabel=title)
    name_groups(axes, lines, groups, labels)
    return axes


def percentile_plot(
    curves: SurvivalCurves | TurnbullCurves,
    *,
    probability: ArrayLike = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9),
    reference: Any = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot each group's percentiles against those of the `reference` group, by default the first.

    Under an accelerated failure time model they lie on a line through the origin, whose slope is
    the time ratio. Percentiles that a curve does not reach are left out.
    """
    groups = _check(curves)._groups
    if groups.size < 2:
        raise OptionError("A percentile-percentile plot needs the curves of two groups or more.")
    first = 0 if reference is None else groups.find("reference", reference)
    times = np.array(
        [curves.quantile(p)["time"] for p in check_probabilities(probability).tolist()]
    ).T
    others = [k for k in range(groups.size) if k != first]
    if not np.isfinite(times[others] + times[first]).any():
        raise DataError("No two curves reach any of those percentiles. Ask for lower ones.")
    axes, lines = get_axes(ax), []
    axes.axline((0, 0), slope=1, color="0.6", linewidth=0.8, linestyle="--")
    for k, style in zip(others, choose_styles(groups.labels(others)), strict=True):
        x, y = times[[first, k]][:, np.isfinite(times[k] + times[first])]
        lines += axes.plot(x, y, "o", markersize=5, color=style.color, label=style.label)
        if x.any():
            axes.axline((0, 0), slope=x @ y / (x @ x), color=style.color, linewidth=1, alpha=0.6)
    own = f" for {lines[0].get_label()}" if len(lines) == 1 else ""
    axes.set(xlabel=f"Percentile for {plain_text(groups.label(first))}", ylabel=f"Percentile{own}")
    axes.set(xlim=(0, None), ylim=(0, None))
    if len(lines) > 1:
        add_legend(axes, lines, None, "best")
    return axes


def _check(curves: Any) -> SurvivalCurves | TurnbullCurves:
    if not isinstance(curves, SurvivalCurves | TurnbullCurves):
        raise OptionError(
            f"curves must come from kaplan_meier or turnbull, not be a {type(curves).__name__}."
        )
    require_matplotlib()
    return curves


def _falls(curves: SurvivalCurves | TurnbullCurves) -> list[tuple[Floats, Floats]]:
    """For each group, the times at which its curve falls, and the values that it falls to."""
    if isinstance(curves, TurnbullCurves):
        return [(curve.right, curve.survival) for curve in curves._curves]
    group, columns = curves._table()
    chosen = [(group == k) & (columns["n_event"] > 0) for k in range(curves._groups.size)]
    return [(columns["time"][rows], columns["survival"][rows]) for rows in chosen]
