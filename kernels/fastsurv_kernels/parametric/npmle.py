"""The nonparametric maximum likelihood estimate from censored and truncated intervals.

In the cumulative hazard Λ at m places, the log-likelihood is concave:

    Σ over events of w log(1 − exp(−(Λ[end] − Λ[first])))  −  Σ over places of survivors · jump

It is climbed by turns of an EM step, which settles the sizes of the jumps, and a step of the
iterative convex minorant algorithm, which finds those that are zero.
"""

from typing import NamedTuple

import numpy as np

from fastsurv_kernels.arrays import Array, Floats

_MOST_SOLVED = 4000


class Intervals(NamedTuple):
    """Event i lies at one of the places from `first[i]` up to, but not including, `end[i]`."""

    first: Array
    end: Array
    weight: Floats
    survivors: Floats
    """(m,) the weight that is known to have come through each place. All are positive."""

    def widths(self, jumps: Floats) -> Floats:
        cumulative = np.append(0.0, np.cumsum(jumps))
        return np.asarray(cumulative[self.end] - cumulative[self.first])

    def loglik(self, jumps: Floats) -> float:
        with np.errstate(divide="ignore"):
            events = np.sum(self.weight * np.log(-np.expm1(-self.widths(jumps))))
        return float(events - np.sum(self.survivors * jumps))

    def at_ends(self, values: Floats, sign: float) -> Floats:
        """(m + 1,) the sum of the values that end at each place, plus sign × those that start."""
        size = len(self.survivors) + 1
        return np.bincount(self.end, values, size) + sign * np.bincount(self.first, values, size)

    def covering(self, values: Floats) -> Floats:
        """(m,) the sum over the events that may lie at each place."""
        return -np.cumsum(self.at_ends(values, -1.0))[:-1]


def maximize_jumps(data: Intervals, max_iter: int, tolerance: float) -> tuple[Floats, bool]:
    """(m,) the jumps of Λ, and whether the conditions for a maximum hold to `tolerance`."""
    from scipy.optimize import isotonic_regression

    m = len(data.survivors)
    jumps, exposed = np.full(m, 1 / max(m, 1)), data.survivors + data.covering(data.weight)
    for _ in range(max_iter):
        with np.errstate(over="ignore"):
            pull = data.covering(data.weight / np.expm1(data.widths(jumps)))
            slack = (pull - data.survivors) / exposed
            if np.all(np.where(jumps > 0, np.abs(slack), slack) < tolerance):
                return jumps, True
            jumps = jumps * (1 + slack)
            odds = 1 / np.expm1(data.widths(jumps))
        slope = data.at_ends(data.weight * odds, -1.0)[1:] + np.diff(data.survivors, append=0.0)
        bend = data.at_ends(data.weight * odds * (1 + odds), 1.0)[1:]
        bend = np.maximum(bend, 1e-12 * bend.max())
        target = isotonic_regression(np.cumsum(jumps) + slope / bend, weights=bend).x
        proposal, current = np.diff(np.maximum(target, 0), prepend=0.0), data.loglik(jumps)
        for _ in range(20):
            if data.loglik(proposal) >= current - 1e-14 * abs(current):
                jumps = proposal
                break
            proposal = (proposal + jumps) / 2
    return jumps, False


def cumulative_variance(data: Intervals, jumps: Floats) -> Floats:
    """(m,) of Λ, from the observed information about the jumps that are not zero.

    For exact times that is Greenwood's formula. NaN if there are too many overlapping intervals.
    """
    rank = np.append(0, np.cumsum(jumps > 0))
    first, end, size = rank[data.first], rank[data.end], int(rank[-1]) + 1
    odds = 1 / np.expm1(data.widths(jumps))
    bend = data.weight * odds * (1 + odds)
    if np.all(end - first == 1):
        return np.append(0.0, np.cumsum(1 / np.bincount(end, bend, size)[1:]))[rank[1:]]
    if size > _MOST_SOLVED:
        return np.full(len(jumps), np.nan)
    links = np.bincount(first * size + end, bend, size * size).reshape(size, size)
    links += links.T
    information = (np.diag(links.sum(axis=1)) - links)[1:, 1:]
    return np.append(0.0, np.linalg.inv(information).diagonal())[rank[1:]]
