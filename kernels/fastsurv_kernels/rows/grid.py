"""Replace many points on a line by weights on an even grid, for sums of a smooth function."""

import math
from typing import NamedTuple

import numpy as np

from fastsurv_kernels.runtime.arrays import Array, Floats
from fastsurv_kernels.runtime.jit import helper, kernel

_ORDER = 10
_DENOMINATORS = np.array(
    [1 / math.prod(k - j for j in range(_ORDER) if j != k) for k in range(_ORDER)]
)


class Grid(NamedTuple):
    """By Lagrange's rule on the ten nearest nodes. Only nodes that some point uses are kept."""

    nodes: Floats
    number: Array
    """Each node's place on the whole grid."""
    first: Array
    """(n,) each point's first node."""
    place: Floats
    """(n,) its distance from that, in steps."""

    def spread(self, values: Floats) -> Floats:
        """(nodes, c) weights w such that Σ w f(node) ≈ Σ values (n, c) · f(point)."""
        out = np.zeros((len(self.nodes), values.shape[1]))
        _exchange(self.first, self.place, np.ascontiguousarray(values), out, np.empty(_ORDER), True)
        return out

    def read(self, at_nodes: Floats) -> Floats:
        """(n, c) f at the points, from f at the nodes."""
        out = np.zeros((len(self.first), at_nodes.shape[1]))
        source = np.ascontiguousarray(at_nodes)
        _exchange(self.first, self.place, out, source, np.empty(_ORDER), False)
        return out


def grid_for(points: Floats, step: float) -> Grid:
    position = (points - points.min()) / step + (_ORDER // 2 - 1)
    first = position.astype(np.int64) - (_ORDER // 2 - 1)
    number = np.unique(np.unique(first)[:, None] + np.arange(_ORDER))
    nodes = points.min() + (number - (_ORDER // 2 - 1)) * step
    return Grid(nodes, number, np.searchsorted(number, first), position - first)


@helper
def _lagrange(place: float, weights: Floats) -> None:
    before = after = 1.0
    for k in range(_ORDER):
        weights[k], before = before * _DENOMINATORS[k], before * (place - k)
    for k in range(_ORDER - 1, -1, -1):
        weights[k], after = weights[k] * after, after * (place - k)


@kernel
def _exchange(
    first: Array, place: Floats, points: Floats, nodes: Floats, weights: Floats, to_nodes: bool
) -> None:
    """Add points (n, c) to nodes (·, c) by each point's weights, or else the other way."""
    for i in range(len(first)):
        _lagrange(place[i], weights)
        for k in range(_ORDER):
            for j in range(points.shape[1]):
                if to_nodes:
                    nodes[first[i] + k, j] += weights[k] * points[i, j]
                else:
                    points[i, j] += weights[k] * nodes[first[i] + k, j]
