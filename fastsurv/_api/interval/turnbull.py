"""Turnbull's estimate of a survival curve from interval-censored times."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._base.errors import warn_of
from fastsurv._base.options import check_count, check_flag, check_fraction, check_times
from fastsurv._models.curves.groups import Groups
from fastsurv._models.curves.quantiles import check_probabilities
from fastsurv._models.curves.steps import check_limits
from fastsurv._models.interval.groups import read_groups
from fastsurv._models.interval.npmle import Curve, diagnose_curves, estimate_curve, survival_band
from fastsurv._output.report import Report, format_count, format_time
from fastsurv._output.results import Result
from fastsurv._output.traces import Trace
from fastsurv_kernels.runtime.arrays import Array, Floats

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TurnbullCurves(Result):
    """A curve for each group, made by `turnbull`. Print it for the report.

    Each table that a method returns starts with a column for each grouping variable.
    """

    loglik: float
    """Summed over the groups."""
    converged: bool
    interval: str
    confidence_level: float
    _curves: tuple[Curve, ...]
    _groups: Groups
    _sizes: Array

    @property
    def groups(self) -> "pd.DataFrame":
        """A row for each curve: n and n_events."""
        return self._groups.frame(None, {"n": self._sizes[0], "n_events": self._sizes[1]})

    def summary(self) -> "pd.DataFrame":
        """A row for each interval (left, right] in which the curve falls.

        The columns are left, right, probability, and at the right end survival, se, lower, upper.
        """
        return self._frame(
            [
                {"left": c.left, "right": c.right, "probability": -np.diff(c.survival, prepend=1.0)}
                | survival_band(c.survival, c.se, self.interval, self.confidence_level)
                for c in self._curves
            ]
        )

    def at(self, times: ArrayLike, *, extend: bool = False) -> "pd.DataFrame":
        """The probability of surviving past each time: time, survival, se, lower and upper.

        Inside an interval of `summary` the data do not say where the curve falls, and it is taken
        to fall evenly; the limits allow for a fall at either end. Past the last time these are NaN,
        unless the curve has reached zero or `extend` is true, which carries the last values on.
        """
        chosen, extend = check_times("times", times), check_flag("extend", extend)
        options = chosen, extend, self.interval, self.confidence_level
        return self._frame([{"time": chosen} | curve.at(*options) for curve in self._curves])

    def quantile(self, probability: ArrayLike = 0.5) -> "pd.DataFrame":
        """When this share has failed: time, and the left and right of the interval that holds it.

        The time is read from the curve of `at`. NaN if that never falls so far. A list of
        probabilities adds a column of them.
        """
        chosen = check_probabilities(probability)
        front = {"probability": chosen} if np.ndim(probability) else {}
        return self._frame([front | curve.crossing(1 - chosen) for curve in self._curves])

    def plot(
        self,
        *,
        ax: "Axes | None" = None,
        labels: Sequence[str] | None = None,
        colors: Sequence[Any] | None = None,
    ) -> "Axes":
        """Draw the curves, with a box wherever the data leave their course open."""
        from fastsurv._output.plots.curves import plot_turnbull

        traces = [Trace(*curve.outline()) for curve in self._curves]
        return plot_turnbull(traces, self._groups.legend(), ax, labels, colors)

    def _frame(self, parts: list[dict[str, Floats]]) -> "pd.DataFrame":
        group = np.repeat(np.arange(len(parts)), [len(next(iter(p.values()))) for p in parts])
        return self._groups.frame(
            group, {k: np.concatenate([p[k] for p in parts]) for k in parts[0]}
        )

    def _report(self) -> Report:
        table = [["", "n", "events", "median", "from", "to"]]
        medians = self.quantile().iloc[:, -3:].to_numpy()
        for label, sizes, times in zip(self._groups.labels(), self._sizes.T, medians, strict=True):
            table.append([label, *map(format_count, sizes), *map(format_time, times)])
        before, after = self._rows.describe(), [f"Log-likelihood = {self.loglik:.3f}"]
        return Report("Turnbull's estimate", before, table, after, warnings=self._warnings)


def turnbull(
    formula: str,
    data: Any,
    *,
    weights: str | ArrayLike | None = None,
    frequency: str | ArrayLike | None = None,
    interval: str = "log",
    confidence_level: float = 0.95,
    max_iter: int = 10_000,
    tol: float = 1e-10,
    merge_times: bool = True,
) -> TurnbullCurves:
    """Estimate survival curves from times that are known only to lie in intervals.

    Args:
        formula: Such as ``"Surv(left, right, type='interval2') ~ arm"``, for events in
            (left, right]. Any response that `aft` takes will do.
        data: A pandas, Polars or Arrow table, or a dict of columns.
        weights: Case weights. The errors are robust, unless they are all whole numbers.
        frequency: Counts. The result is the same as if each row were repeated.
        interval: The scale of the limits: ``"log"``, ``"plain"``, ``"log-log"`` or ``"logit"``.
        confidence_level: Of the limits.
        max_iter: The most iterations for each group.
        tol: Stop when no jump's score, as a share of the rows at risk there, is larger.
        merge_times: Whether times that differ only by rounding count as equal.
    """
    level = check_limits(interval, confidence_level)
    options = check_count("max_iter", max_iter, 1), check_fraction("tol", tol)
    observed, groups = read_groups(formula, data, weights, frequency, merge_times)
    edges, counts = observed.sample.rows.sets.stratum_rows, observed.counts
    outcomes, weight, robust = observed.outcomes, observed.weight, observed.fractional
    curves = [
        estimate_curve(
            outcomes.take(rows), weight[rows], *options, counts[rows] if robust else None
        )
        for rows in map(slice, edges, edges[1:])
    ]
    problems = diagnose_curves(curves, groups.labels())
    sizes = np.add.reduceat([counts, counts * observed.outcomes.event], edges[:-1], axis=1)
    return TurnbullCurves(
        loglik=sum(curve.loglik for curve in curves),
        converged=all(curve.converged for curve in curves),
        interval=interval,
        confidence_level=level,
        _curves=tuple(curves),
        _groups=groups,
        _sizes=sizes.astype(np.int64),
        _warnings=warn_of(problems),
        **observed.summary._replace(n_strata=1).fields,
    )
