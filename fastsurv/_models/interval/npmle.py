"""Turnbull's estimate for one group: where its curve can fall, and by how much."""

from typing import Any, NamedTuple

import numpy as np

from fastsurv._base.errors import ConvergenceWarning, InferenceWarning, Problem
from fastsurv._models.curves.steps import LEVEL_TOLERANCE, survival_limits
from fastsurv._models.parametric.model import Outcomes
from fastsurv_kernels.parametric.npmle import Intervals, Scored, cumulative_variance, maximize_jumps
from fastsurv_kernels.rows.time_codes import TIE_TOLERANCE, snap
from fastsurv_kernels.runtime.arrays import Array, Floats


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

    def at(self, times: Floats, extend: bool, interval: str, level: float) -> dict[str, Floats]:
        """It is taken to fall evenly, but the limits allow for a fall at either end."""
        time = snap(times, np.union1d(self.right, self.last), TIE_TOLERANCE)
        done = np.searchsorted(self.right, time, side="right")
        left, right = (np.append(ends, np.inf)[done] for ends in (self.left, self.right))
        with np.errstate(all="ignore"):
            share = np.where(time > left, (time - left) / (right - left), 0.0)
        band = survival_band(
            np.append(1.0, self.survival), np.append(0.0, self.se), interval, level
        )
        columns, inside = {name: values[done] for name, values in band.items()}, share > 0
        after = {name: values[done[inside] + 1] for name, values in band.items()}
        share, fall = share[inside], columns["survival"][inside] - after["survival"]
        se, lower = (np.where(after["survival"] > 0, after[k], 0.0) for k in ("se", "lower"))
        se = (1 - share) * columns["se"][inside] + share * se
        # The whole fall might come at any one moment of the interval.
        columns["se"][inside] = np.sqrt(se**2 + share * (1 - share) * fall**2)
        columns["survival"][inside] -= share * fall
        columns["lower"][inside] = np.minimum(columns["lower"][inside], lower)
        columns["upper"][inside] = np.fmax(columns["upper"][inside], after["upper"])
        unknown = (time > self.right.max(initial=self.last)) & (columns["survival"] > 0)
        for values in () if extend else columns.values():
            values[unknown] = np.nan
        return columns

    def crossing(self, level: Floats) -> dict[str, Floats]:
        """When it falls to each level, and in which interval."""
        j = np.searchsorted(-self.survival, -level - LEVEL_TOLERANCE)
        left, right, after = (np.append(v, np.nan)[j] for v in self[:3])
        before = np.append(1.0, self.survival)[j]
        time = left + np.minimum((before - level) / (before - after), 1) * (right - left)
        return {"time": time, "left": left, "right": right}

    def outline(self) -> tuple[Floats, Floats]:
        """The x and y of a line that falls evenly across each interval."""
        corners = np.column_stack([self.left, self.right]).ravel()
        x = np.concatenate([[0.0], corners, [self.right.max(initial=self.last)]])
        return x, np.append(1.0, self.survival).repeat(2)


def survival_band(survival: Floats, se: Floats, interval: str, level: float) -> dict[str, Floats]:
    lower, upper = survival_limits(survival, se, interval, level)
    return {"survival": survival, "se": se, "lower": lower, "upper": upper}


def estimate_curve(
    outcomes: Outcomes, weight: Floats, max_iter: int = 10_000, tol: float = 1e-10,
    counts: Floats | None = None, risk: Floats | None = None,
) -> Curve:  # fmt: skip
    """The errors are robust given `counts`, the people whose weights add up to each `weight`.

    With each row's relative `risk`, the curve is the baseline of a proportional hazards model, and
    its errors have no meaning.
    """
    time, event, lower, entry = outcomes
    lower = time if lower is None else lower
    # On this scale 2j + 1 is the j-th distinct time, and 2j is just before it.
    limits = [lower, time] if entry is None else [lower, time, entry]
    times, codes = np.unique(limits, return_inverse=True)
    left, right, *entered = 2 * codes.reshape(len(limits), -1) + 1
    left = np.where(event & (outcomes.exact | (lower == 0)), left - 1, left)
    # Left censoring includes time zero, but entry at zero does not.
    left = np.maximum(left, entered[0]) if entered else left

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

    def surviving(places: Array, weights: Floats) -> Array:
        change = np.bincount(through(places, left), weights, len(places) + 1)
        for limit in entered:
            change -= np.bincount(through(places, limit), weights, len(places) + 1)
        return np.cumsum(change[::-1])[::-1][1:]

    # Where no one is known to survive, the jump is infinite and explains each event that spans it.
    endless = surviving(ends, np.ones(len(left))) == 0
    finite, fatal = ends[~endless], ends[endless]
    counted = event & (through(fatal, left) == through(fatal, right))
    size = len(finite) + 1
    pairs = through(finite, left[counted]) * size + through(finite, right[counted])
    if risk is None:
        pairs, place = np.unique(pairs, return_inverse=True)
        amounts: Any = np.bincount(place, weight[counted]), surviving(finite, weight)
    else:
        amounts = weight[counted], surviving(finite, weight * risk), risk[counted]
    data = Intervals(*np.divmod(pairs, size), *amounts)
    jumps, converged = maximize_jumps(data, max_iter, tol) if len(pairs) else (0.0 * finite, True)

    all_jumps, variance = np.full(len(ends), np.inf), np.zeros(len(ends))
    rows = None
    if counts is not None:
        limits = [entered[0] if entered else 0 * left - 1, left, np.where(counted, right, left)]
        since, first, end = (through(finite, limit) for limit in limits)
        rows = Scored(since, first, end, weight**2 / counts)
    all_jumps[~endless], variance[~endless] = jumps, cumulative_variance(data, jumps, rows)
    survival = np.exp(-np.cumsum(all_jumps))
    kept = (all_jumps > 0) & (np.append(1.0, survival)[:-1] > 0)
    cut_short = bool(len(fatal) and entered and entered[0].max() >= fatal[0])
    bounds = times[starts[kept] // 2], times[ends[kept] // 2]
    values = survival[kept], np.where(survival > 0, survival * np.sqrt(variance), np.nan)[kept]
    return Curve(*bounds, *values, float(lower.max()), data.loglik(jumps), converged, cut_short)


def diagnose_curves(curves: list[Curve], labels: list[str]) -> list[Problem]:
    problems: list[Problem] = []
    for label, curve in zip(labels, curves, strict=True):
        if not curve.converged:
            message = f"The curve of {label} did not converge. Raise max_iter."
            problems.append((message, ConvergenceWarning))
        if np.isnan(curve.se[curve.survival > 0]).any():
            message = (
                f"Some errors of {label} are NaN: other curves have the same likelihood there, or "
                "its intervals overlap in too many ways."
            )
            problems.append((message, InferenceWarning))
        if curve.cut_short:
            message = (
                f"The curve of {label} reaches zero at {curve.right[-1]:g}, before some rows "
                "enter, because no one is known to survive that time."
            )
            problems.append((message, InferenceWarning))
    return problems
