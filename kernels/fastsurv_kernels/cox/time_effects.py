"""Columns that are multiplied by functions of time, and a few times that can stand for them all.

At event time t, row i has the risk score exp(Σₐ cᵢₐ gₐ(t)), where cᵢₐ sums its columns that go with
function a. Over a stretch of times, that matrix of rows by times has a low numerical rank:

    exp(c · g(t)) = Σₖ Lₖ(t) exp(c · g(tₖ))    for every c that occurs,

so each sum over a risk set is a mixture of a few ordinary ones. The nodes tₖ and weights L come
from a pivoted QR factorisation, on probes that fill a box round all the rows' c.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastsurv_kernels.runtime.arrays import Array, Floats, Ints

_ALWAYS_EXACT = 24
_MOST_NODES, _SPARE = 40, 6
_WIDEST_EXPONENT = 2.0
_TOLERANCE = 2e-13
_PROBES, _CHECKS, _CANDIDATES, _CHUNK = 96, 32, 400, 1 << 10


class TimeEffects(NamedTuple):
    functions: Floats
    """(m, q) their values at each event time. The first is 1."""
    of_column: Ints
    """(p,) each column's function."""

    @property
    def by_column(self) -> Floats:
        """(m, p)"""
        return self.functions[:, self.of_column]


class Node(NamedTuple):
    functions: Floats
    """(q,) their values at this node."""
    times: Array
    """The event times that it helps to stand for."""
    weights: Floats
    """L at each of those."""


class Stretches:
    """The distinct values of the functions, in the order of the times at which they first occur."""

    def __init__(self, functions: Floats, time_order: Ints) -> None:
        order = np.argsort(time_order, kind="stable")
        distinct, first, number = np.unique(
            functions[order], axis=0, return_index=True, return_inverse=True
        )
        by_time = np.argsort(first)
        number = np.argsort(by_time)[number.ravel()]
        grouped = np.argsort(number, kind="stable")
        self._values, self._times, self._number = distinct[by_time], order[grouped], number[grouped]
        self._offsets = np.searchsorted(self._number, np.arange(len(distinct) + 1))

    def nodes(self, c: Floats) -> list[Node]:
        """For the rows' c (n, q), whose first column is ignored."""
        count = len(self._values)
        probes = _box_probes(c[:, 1:]) if count > _ALWAYS_EXACT else np.empty((0, 0))
        return list(self._cover(0, count, probes))

    def _cover(self, first: int, end: int, probes: Floats) -> Iterator[Node]:
        if end - first <= _ALWAYS_EXACT:
            for k in range(first, end):
                times = self._times[self._offsets[k] : self._offsets[k + 1]]
                yield Node(self._values[k], times, np.ones(len(times)))
        elif found := _interpolate(self._values[first:end, 1:], probes):
            part = slice(self._offsets[first], self._offsets[end])
            for k, weights in zip(*found, strict=True):
                yield Node(
                    self._values[first + k], self._times[part], weights[self._number[part] - first]
                )
        else:
            middle = first + _halfway(self._values[first:end, 1:])
            yield from self._cover(first, middle, probes)
            yield from self._cover(middle, end, probes)


def _box_probes(c: Floats) -> Floats:
    """Points in the smallest box along c's principal axes, most of them near its faces."""
    size = np.maximum(np.abs(c).max(axis=0), 1e-300)
    scaled = c / size
    axes = np.linalg.eigh(np.einsum("ia,ib->ab", scaled, scaled))[1]
    along = np.einsum("ia,ab->ib", scaled, axes)
    low, high = along.min(axis=0), along.max(axis=0)
    place = np.cos(np.pi * np.random.default_rng(0).random((_PROBES + _CHECKS, len(size))))
    return np.asarray(((high + low) / 2 + 1.01 * place * (high - low) / 2) @ axes.T * size)


def _progress(values: Floats) -> Floats:
    """The distance travelled along the functions' path, from 0 to 1."""
    spread = np.ptp(values, axis=0)
    moves = np.abs(np.diff(values, axis=0, prepend=values[:1])) / np.where(spread > 0, spread, 1)
    travelled = np.cumsum(moves.sum(axis=1))
    return np.asarray(travelled / travelled[-1])


def _halfway(values: Floats) -> int:
    return int(np.clip(np.searchsorted(_progress(values), 0.5), 1, len(values) - 1))


def _interpolate(values: Floats, probes: Floats) -> tuple[Array, Floats] | None:
    """The nodes among values (u, q - 1) and their weights (nodes, u), unless it takes too many."""
    from scipy.linalg import qr, solve_triangular

    half = np.ptp(values, axis=0) / 2
    away = values - (values.min(axis=0) + half)
    targets = (1 - np.cos(np.linspace(0, np.pi, _CANDIDATES))) / 2
    places = np.concatenate([np.searchsorted(_progress(values), targets), targets * len(values)])
    candidates = np.unique(np.minimum(places.astype(np.intp), len(values) - 1))
    if not np.abs(probes @ away[candidates].T).max() <= _WIDEST_EXPONENT:
        return None
    # The score and information are derivatives in c, so the probes must surround it on every side.
    jitter = np.random.default_rng(1).uniform(-1, 1, probes.shape) / np.where(
        half > 0, half, np.inf
    )
    probes = probes + jitter / np.abs(jitter @ away[candidates].T).max()

    def scores(columns: Array | slice) -> Floats:
        return np.asarray(np.exp(probes @ away[columns].T))

    sampled = scores(candidates)
    basis, triangle, pivots = qr(sampled[:_PROBES], mode="economic", pivoting=True)

    def fit(rank: int, wanted: Floats) -> tuple[Floats, float]:
        """The first pivots' weights for these scores, and the largest relative error."""
        at_nodes, weights, missed = sampled[:, pivots[:rank]], np.zeros((rank, 1)), wanted
        # One solution is right only relative to the largest score, so a second mends the small.
        for _ in range(2):
            projected = basis[:, :rank].T @ missed[:_PROBES]
            weights = weights + solve_triangular(triangle[:rank, :rank], projected)
            missed = wanted - at_nodes @ weights
        return weights, float(np.abs(missed / wanted).max())

    # The last pivots that matter are as small as rounding errors, so the fit itself sets the rank.
    sizes = np.abs(triangle.diagonal())
    least = int(np.count_nonzero(sizes > _TOLERANCE * sizes[0]))
    most = min(_MOST_NODES, len(values) * 3 // 4, int(np.count_nonzero(sizes)), least + _SPARE)
    rank = next((r for r in range(least, most + 1) if fit(r, sampled)[1] <= 0.7 * _TOLERANCE), 0)
    if not rank:
        return None
    weights = np.empty((rank, len(values)))
    for part in (slice(at, at + _CHUNK) for at in range(0, len(values), _CHUNK)):
        weights[:, part], error = fit(rank, scores(part))
        if not error <= _TOLERANCE:
            return None
    return candidates[pivots[:rank]], weights
