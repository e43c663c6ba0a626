"""The nonparametric maximum likelihood estimate from censored and truncated intervals.

In the cumulative hazard Λ at m places, the log-likelihood is concave:

    Σ over events of w log(1 − exp(−(Λ[end] − Λ[first])))  −  Σ over places of survivors · jump

It is climbed by turns of an EM step, which settles the sizes of the jumps, and a step of the
iterative convex minorant algorithm, which finds those that are zero.
"""

from typing import Any, NamedTuple

import numpy as np

from fastsurv_kernels.curves.step_influence import Channel, merge_channels, running_variances
from fastsurv_kernels.runtime.arrays import Array, Bools, Floats

_MOST_SOLVED = 4000
_NO_LINK = 1e-13


class Intervals(NamedTuple):
    """Event i lies at one of the places from `first[i]` up to, but not including, `end[i]`."""

    first: Array
    end: Array
    weight: Array
    survivors: Floats
    """(m,) the weight that is known to have come through each place. All are positive."""
    risk: Floats | float = 1.0
    """Each event's Λ is this many times the baseline's. `survivors` must include their own."""

    def widths(self, jumps: Floats) -> Floats:
        cumulative = np.append(0.0, np.cumsum(jumps))
        return np.asarray((cumulative[self.end] - cumulative[self.first]) * self.risk)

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

    m, weight = len(data.survivors), data.weight * data.risk
    jumps, exposed = np.full(m, 1 / max(m, 1)), data.survivors + data.covering(weight)
    for _ in range(max_iter):
        with np.errstate(over="ignore"):
            pull = data.covering(weight / np.expm1(data.widths(jumps)))
            slack = (pull - data.survivors) / exposed
            if np.all(np.where(jumps > 0, np.abs(slack), slack) < tolerance):
                return jumps, True
            jumps = jumps * (1 + slack)
            odds = 1 / np.expm1(data.widths(jumps))
        slope = data.at_ends(weight * odds, -1.0)[1:] + np.diff(data.survivors, append=0.0)
        bend = data.at_ends(weight * data.risk * odds * (1 + odds), 1.0)[1:]
        bend = np.maximum(bend, 1e-12 * bend.max())
        target = isotonic_regression(np.cumsum(jumps) + slope / bend, weights=bend).x
        proposal, current = np.diff(np.maximum(target, 0), prepend=0.0), data.loglik(jumps)
        for _ in range(20):
            if data.loglik(proposal) >= current - 1e-14 * abs(current):
                jumps = proposal
                break
            proposal = (proposal + jumps) / 2
    return jumps, False


class Scored(NamedTuple):
    """Each is (n,). Row i comes through the places `entry[i]` to `first[i]` - 1, and then has its
    event at one before `end[i]`, or none if that is `first[i]`."""

    entry: Array
    first: Array
    end: Array
    square: Floats
    """The sum of the squared weights of the people that it stands for."""


def cumulative_variance(data: Intervals, jumps: Floats, rows: Scored | None = None) -> Floats:
    """(m,) of Λ, from the observed information about the jumps that are not zero.

    For exact times that is Greenwood's formula. With `rows`, it is the sandwich. NaN where the
    likelihood is flat in Λ, and if there are too many overlapping intervals.
    """
    rank = np.append(0, np.cumsum(jumps > 0))
    first, end, size = rank[data.first], rank[data.end], int(rank[-1]) + 1
    with np.errstate(over="ignore", divide="ignore"):
        odds = 1 / np.expm1(data.widths(jumps))
        bend, variance = data.weight * odds * (1 + odds), np.full(size, np.nan)
        if np.all(end - first == 1):
            information = np.bincount(end, bend, size)[1:]
            steps = 1 / np.where(information > 0, information, np.nan)
            variance = np.append(0.0, np.cumsum(steps))
            if rows is not None:
                variance = _chain_sandwich(steps, jumps[jumps > 0], rank, rows)
        elif size <= _MOST_SOLVED:
            links = np.bincount(first * size + end, bend, size * size).reshape(size, size)
            covariance, known = _grounded_inverse(links + links.T)
            variance = covariance.diagonal()
            if rows is not None:
                variance = np.sum(covariance * (_meat(jumps, rank, rows) @ covariance), axis=0)
            variance = np.where(known, np.maximum(variance, 0), np.nan)
    return np.asarray(variance[rank[1:]])


def _grounded_inverse(links: Array) -> tuple[Floats, Bools]:
    """Of the information about the values of Λ, of which the first is zero; and which are known.

    An event ties Λ at its two ends together. Values that no chain of those ties to the first can
    move together at no cost.
    """
    from scipy.sparse.csgraph import connected_components

    total = links.sum(axis=1)
    part = connected_components(links > _NO_LINK * np.maximum.outer(total, total))[1]
    known = part == part[0]
    block, covariance = np.ix_(*[np.flatnonzero(known)[1:]] * 2), np.zeros_like(links)
    try:
        covariance[block] = np.linalg.inv((np.diag(total) - links)[block])
    except np.linalg.LinAlgError:
        known[1:] = False
    return covariance, known


def _odds(jumps: Floats, rows: Scored) -> Floats:
    cumulative = np.append(0.0, np.cumsum(jumps))
    width = cumulative[rows.end] - cumulative[rows.first]
    return np.asarray(1 / np.expm1(np.where(width > 0, width, np.inf)))


def _meat(jumps: Floats, rank: Array, rows: Scored) -> Any:
    """Σ of the rows' squared scores for the values of Λ. Each row has at most three."""
    from scipy.sparse import csr_array

    odds, n = _odds(jumps, rows), len(rows.square)
    values = np.array([np.ones(n), -1 - odds, odds]) * np.sqrt(rows.square)
    places = np.tile(np.arange(n), 3), rank[np.concatenate(rows[:3])]
    scores = csr_array((values.ravel(), places), shape=(n, rank[-1] + 1))
    return scores.T @ scores


def _chain_sandwich(steps: Floats, jumps: Floats, rank: Array, rows: Scored) -> Floats:
    """Where no event spans two jumps, each has its own estimate, with the variance `steps`."""
    entry, first, end = (rank[places] for places in rows[:3])
    kept, scale = np.flatnonzero(end > entry), np.sqrt(rows.square)
    gain = np.where(end > first, np.append(0.0, -steps / np.expm1(-jumps))[end], 0.0)
    own = kept, scale[kept], (scale * gain)[kept], entry[kept], end[kept], end[kept] - 1
    moves = merge_channels([Channel(*own, steps)])
    return running_variances(moves, np.ones((len(steps), 1)))[:, 0]
