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

    from fastsurv._output.plots.probability import plot_straightened

    title, groups = _SCALES[check_choice("dist", dist, _SCALES)], _check(curves)._groups
    points = [(t[(t > 0) & (s > 0)], s[(t > 0) & (s > 0)]) for t, s in _falls(curves)]
    if not any(len(time) for time, _ in points):
        raise DataError(
            "No curve lies between 0 and 1 at a positive time, so there is nothing to plot."
        )
    inverse = logit if dist == "loglogistic" else ndtri
    points = [
        (np.log(t), np.log(-np.log(s)) if dist == "weibull" else -inverse(s)) for t, s in points
    ]
    return plot_straightened(points, groups.legend(), title, ax, labels, colors)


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
    from fastsurv._output.plots.probability import plot_percentiles

    groups = _check(curves)._groups
    if groups.size < 2:
        raise OptionError("A percentile-percentile plot needs the curves of two groups or more.")
    first = 0 if reference is None else groups.find("reference", reference)
    times = np.array(
        [curves.quantile(p)["time"] for p in check_probabilities(probability).tolist()]
    ).T
    others = [k for k in range(groups.size) if k != first]
    reached = np.isfinite(times + times[first])
    if not reached[others].any():
        raise DataError("No two curves reach any of those percentiles. Ask for lower ones.")
    points = [(times[first, reached[k]], times[k, reached[k]]) for k in others]
    return plot_percentiles(points, groups.labels(others), groups.label(first), ax)


def _check(curves: Any) -> SurvivalCurves | TurnbullCurves:
    if not isinstance(curves, SurvivalCurves | TurnbullCurves):
        raise OptionError(
            f"curves must come from kaplan_meier or turnbull, not be a {type(curves).__name__}."
        )
    return curves


def _falls(curves: SurvivalCurves | TurnbullCurves) -> list[tuple[Floats, Floats]]:
    """For each group, the times at which its curve falls, and the values that it falls to."""
    if isinstance(curves, TurnbullCurves):
        return [(curve.right, curve.survival) for curve in curves._curves]
    group, columns = curves._table()
    chosen = [(group == k) & (columns["n_event"] > 0) for k in range(curves._groups.size)]
    return [(columns["time"][rows], columns["survival"][rows]) for rows in chosen]
