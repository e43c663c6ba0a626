"""Turnbull's estimate of a survival curve from interval-censored times."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._curves.groups import Groups
from fastsurv._curves.steps import (
    INTERVALS,
    LEVEL_TOLERANCE,
    check_times,
    snap,
    survival_limits,
    values_at,
)
from fastsurv._curves.values import format_count, format_time
from fastsurv._errors import ConvergenceWarning, InferenceWarning, warn
from fastsurv._inference.report import Report, describe_dropped
from fastsurv._interval.groups import read_groups
from fastsurv._options import check_choice, check_count, check_fraction
from fastsurv._parametric.model import Outcomes
from fastsurv_kernels.arrays import Array, Floats
from fastsurv_kernels.parametric.npmle import Intervals, cumulative_variance, maximize_jumps
from fastsurv_kernels.time_codes import TIE_TOLERANCE

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class Curve(NamedTuple):
    """It falls somewhere in each (left, right], to `survival`, and is flat between them."""

    left: Floats
    right: Floats
    survival: Floats
    se: Floats
    last: float
    """The latest time that anyone is known to have survived."""
    loglik: float
    converged: bool
    cut_short: bool
    """Whether it reaches zero before some rows enter."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TurnbullCurves:
    """A curve for each group, made by `turnbull`. Print it for the report.

    Each table that a method returns starts with a column for each grouping variable.
    """

    n: int
    """Rows used, or the sum of their frequencies."""
    n_events: int
    n_dropped: int
    formula: str
    loglik: float
    """Summed over the groups."""
    converged: bool
    interval: str
    confidence_level: float
    _curves: tuple[Curve, ...]
    _groups: Groups
    _sizes: Array
    _lines: tuple[str, ...]
    _notes: tuple[str, ...]

    def summary(self) -> "pd.DataFrame":
        """A row for each interval (left, right] in which the curve falls.

        The columns are left, right, probability, and at the right end survival, se, lower, upper.
        """
        return self._frame(
            [
                {"left": c.left, "right": c.right, "probability": -np.diff(c.survival, prepend=1.0)}
                | self._band(c.survival, c.se)
                for c in self._curves
            ]
        )

    def at(self, times: ArrayLike) -> "pd.DataFrame":
        """The probability of surviving past each time: time, survival, se, lower and upper.

        Inside an interval of `summary` the data do not say where the curve falls, and it is taken
        to fall evenly. Past the last time these are NaN, unless the curve has reached zero.
        """
        chosen, parts = check_times("times", times), []
        for curve in self._curves:
            time = snap(chosen, np.union1d(curve.right, curve.last), TIE_TOLERANCE)
            done = np.searchsorted(curve.right, time, side="right")
            left, right = (np.append(ends, np.inf)[done] for ends in (curve.left, curve.right))
            with np.errstate(all="ignore"):
                share = np.where(time > left, (time - left) / (right - left), 0.0)
            survival, se = (
                (1 - share) * values_at(np.append(v, 0.0), done, start)
                + share * np.append(v, 0.0)[done]
                for v, start in ((curve.survival, 1.0), (curve.se, 0.0))
            )
            unknown = (time > curve.right.max(initial=curve.last)) & (survival > 0)
            survival[unknown] = se[unknown] = np.nan
            parts.append({"time": chosen} | self._band(survival, se))
        return self._frame(parts)

    def quantile(self, probability: float = 0.5) -> "pd.DataFrame":
        """When this share has failed: time, and the left and right of the interval that holds it.

        The time is read from the curve of `at`. NaN if that never falls so far.
        """
        level, parts = 1 - check_fraction("probability", probability), []
        for curve in self._curves:
            j = np.searchsorted(-curve.survival, -level - LEVEL_TOLERANCE)
            left, right, after = (np.append(v, np.nan)[[j]] for v in curve[:3])
            before = np.append(1.0, curve.survival)[j]
            share = np.minimum((before - level) / (before - after), 1)
            parts.append({"time": left + share * (right - left), "left": left, "right": right})
        return self._frame(parts)

    def plot(
        self,
        *,
        ax: "Axes | None" = None,
        labels: Sequence[str] | None = None,
        colors: Sequence[Any] | None = None,
    ) -> "Axes":
        """Draw the curves, with a box wherever the data leave their course open."""
        from fastsurv._plots.interval import plot_turnbull

        return plot_turnbull(self, ax, labels, colors)

    def _band(self, survival: Floats, se: Floats) -> dict[str, Floats]:
        lower, upper = survival_limits(survival, se, self.interval, self.confidence_level)
        return {"survival": survival, "se": se, "lower": lower, "upper": upper}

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
        after, notes = (
            [f"Log-likelihood = {self.loglik:.3f}"],
            [f"Warning: {n}" for n in self._notes],
        )
        return Report("Turnbull's estimate", list(self._lines), table, after, notes)

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()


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
        weights: Case weights. The standard errors take them as counts.
        frequency: Counts. The result is the same as if each row were repeated.
        interval: The scale of the limits: ``"log"``, ``"plain"``, ``"log-log"`` or ``"logit"``.
        confidence_level: Of the limits.
        max_iter: The most iterations for each group.
        tol: Stop when no jump's score, as a share of the rows at risk there, is larger.
        merge_times: Whether times that differ only by rounding count as equal.
    """
    check_choice("interval", interval, INTERVALS)
    level = check_fraction("confidence_level", confidence_level)
    options = check_count("max_iter", max_iter, 1), check_fraction("tol", tol)
    observed, groups = read_groups(formula, data, weights, frequency, merge_times)
    edges, counts = observed.sample.rows.sets.stratum_rows, observed.counts
    curves = [
        estimate_curve(observed.outcomes.take(rows), observed.weight[rows], *options)
        for rows in map(slice, edges, edges[1:])
    ]
    notes = []
    for label, curve in zip(groups.labels(), curves, strict=True):
        if not curve.converged:
            notes.append(f"The curve of {label} did not converge. Raise max_iter.")
            warn(notes[-1], ConvergenceWarning)
        if curve.cut_short:
            notes.append(
                f"The curve of {label} reaches zero at {curve.right[-1]:g}, before some rows enter, "
                "because no one is known to survive that time."
            )
            warn(notes[-1], InferenceWarning)
    sizes = np.add.reduceat([counts, counts * observed.outcomes.event], edges[:-1], axis=1)
    return TurnbullCurves(
        n=int(sizes[0].sum()),
        n_events=int(sizes[1].sum()),
        n_dropped=sum(observed.sample.dropped.values()),
        formula=formula,
        loglik=sum(curve.loglik for curve in curves),
        converged=all(curve.converged for curve in curves),
        interval=interval,
        confidence_level=level,
        _curves=tuple(curves),
        _groups=groups,
        _sizes=sizes,
        _lines=(
            " ".join(formula.split()),
            *describe_dropped(observed.sample.dropped, observed.missing),
        ),
        _notes=tuple(notes),
    )


def estimate_curve(
    outcomes: Outcomes, weight: Floats, max_iter: int = 10_000, tol: float = 1e-10
) -> Curve:
    time, event, lower, entry = outcomes
    lower = time if lower is None else lower
    # On this scale 2j + 1 is the j-th distinct time, and 2j is just before it.
    limits = [lower, time] if entry is None else [lower, time, entry]
    times, codes = np.unique(limits, return_inverse=True)
    left, right, *entered = 2 * codes.reshape(len(limits), -1) + 1
    left = np.where(event & (outcomes.exact | (lower == 0)), left - 1, left)

    # The curve falls only between a left limit and the next right limit or entry.
    def tally(limits: Array) -> Array:
        return np.bincount(limits, minlength=2 * len(times))

    ends = np.flatnonzero(tally(np.concatenate([right[event], *entered])))
    starts = np.maximum.accumulate(np.where(tally(left), np.arange(2 * len(times)), -1))[ends - 1]
    spanned = np.cumsum(tally(left[event]) - tally(right[event]))[ends - 1] > 0
    useful = spanned & (starts >= np.append(0, ends)[:-1])
    starts, ends = starts[useful], ends[useful]

    def through(places: Array, limit: Array) -> Array:
        return np.searchsorted(places, limit, side="right")

    def surviving(places: Array, weights: Floats) -> Floats:
        change = np.bincount(through(places, left), weights, len(places) + 1)
        for limit in entered:
            change -= np.bincount(through(places, limit), weights, len(places) + 1)
        return np.cumsum(change[::-1])[::-1][1:]

    # Where no one is known to survive, the jump is infinite, and explains every event that spans it.
    endless = surviving(ends, np.ones(len(left))) == 0
    finite, fatal = ends[~endless], ends[endless]
    counted = event & (through(fatal, left) == through(fatal, right))
    size = len(finite) + 1
    pairs = through(finite, left[counted]) * size + through(finite, right[counted])
    pairs, place = np.unique(pairs, return_inverse=True)
    first, end = np.divmod(pairs, size)
    data = Intervals(first, end, np.bincount(place, weight[counted]), surviving(finite, weight))
    jumps, converged = maximize_jumps(data, max_iter, tol) if len(pairs) else (0.0 * finite, True)

    all_jumps, variance = np.full(len(ends), np.inf), np.zeros(len(ends))
    all_jumps[~endless], variance[~endless] = jumps, cumulative_variance(data, jumps)
    survival = np.exp(-np.cumsum(all_jumps))
    kept = (all_jumps > 0) & (np.append(1.0, survival)[:-1] > 0)
    cut_short = bool(len(fatal) and entered and entered[0].max() >= fatal[0])
    bounds = times[starts[kept] // 2], times[ends[kept] // 2]
    values = survival[kept], (survival * np.sqrt(variance))[kept]
    return Curve(*bounds, *values, float(lower.max()), data.loglik(jumps), converged, cut_short)
