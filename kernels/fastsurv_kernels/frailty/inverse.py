"""The inverse of the log frailties' penalised information C, and its determinant.

Groups that no chain of strata links have no information in common, so C falls into blocks. Small
blocks are inverted exactly. Otherwise C is taken as a diagonal less a matrix of low rank.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fastsurv_kernels.cox.data import numbers_at_risk
from fastsurv_kernels.cox.products import new_rows, transform_rows, weighted_sums
from fastsurv_kernels.curves.counts import running_sums
from fastsurv_kernels.frailty.curvature import Curvature
from fastsurv_kernels.frailty.group_sums import GroupSums
from fastsurv_kernels.rows.risk_sets import row_strata
from fastsurv_kernels.runtime.arrays import NO_FLOATS, Array, Floats

NOTICEABLE = 0.05
"""An `approximation_error` that matters to a likelihood-ratio test."""

_PERIODS = 32
_MOST_STRATA = 128
_NARROW, _WIDE, _WIDEST = 64, 500, 2000
_MOST_VALUES, _MOST_WORK = 2 * 10**7, 5 * 10**7

Blocks = list[Array]
"""For each size of block, the groups (blocks, size) in those."""


class Inverse(NamedTuple):
    """diag(own) + shared · sharedᵀ."""

    own: Floats
    """(G,)"""
    shared: Any
    """(G, k), and sparse if there are several blocks."""
    log_determinant: float
    """Of the matrix that was inverted."""

    @property
    def diagonal(self) -> Floats:
        if sparse.issparse(self.shared):
            return np.asarray(self.own + (self.shared * self.shared).sum(axis=1))
        return np.asarray(self.own + np.einsum("ij,ij->i", self.shared, self.shared))

    def times(self, vector: Floats) -> Floats:
        return np.asarray(self.own * vector + self.shared @ (self.shared.T @ vector))

    def plus(self, columns: Floats) -> "Inverse":
        """With columns · columnsᵀ added."""
        if sparse.issparse(self.shared):
            both = sparse.hstack([self.shared, sparse.csr_array(columns)], "csr")
            return self._replace(shared=sparse.csr_array(both))
        return self._replace(shared=np.hstack([self.shared, columns]))

    def distance(self, level: float) -> float:
        """The trace of (level · I - this)²."""
        rest, products = level - self.own, self.shared.T @ self.shared
        cross = 2 * rest * (self.diagonal - self.own)
        return float(np.sum(rest * rest - cross) + (products * products).sum())


def exact_blocks(sums: GroupSums) -> Blocks | None:
    """None if C is better approximated. This is decided once, so that searches are smooth."""
    blocks, sets, count = _find_blocks(sums), sums.data.sets, sums.n_groups
    width = blocks[-1].shape[1]
    if width > _WIDEST or (count * width > _MOST_VALUES and width > _PERIODS):
        return None
    if width <= _NARROW or (width <= _WIDE and width * len(sets.slot) <= _MOST_WORK):
        return blocks
    if len(sets.stratum_times) == 2 and not len(sets.entry):
        return None
    # Strata and late entries can make the groups' shares of the risk sets jump about.
    point = sums.at(np.zeros(sums.data.covariates.p), np.zeros(count))
    assert point is not None
    trial = Curvature(sums, point, np.ones(count))
    return blocks if approximation_error(trial, low_rank_inverse(trial)) > NOTICEABLE else None


def exact_inverse(curvature: Curvature, blocks: Blocks) -> Inverse:
    """One product with C gives a column of every block."""
    count, width = len(curvature.penalty), blocks[-1].shape[1]
    probes = np.zeros((count, width))
    for members in blocks:
        probes[members, np.arange(members.shape[1])] = 1.0
    image, determinant, entries = curvature.times(probes), 0.0, []
    for members in blocks:
        factor = np.linalg.cholesky(image[members, : members.shape[1]])
        determinant += 2 * float(np.log(factor.diagonal(0, 1, 2)).sum())
        root = np.linalg.inv(factor)
        if width == count:
            return Inverse(np.zeros(count), root[0].T, determinant)
        entries.append(np.broadcast_arrays(root, members[:, None, :], members[:, :, None]))
    values, *places = (np.concatenate(each, axis=None) for each in zip(*entries, strict=True))
    return Inverse(np.zeros(count), sparse.csr_array((values, tuple(places))), determinant)


def diagonal_inverse(curvature: Curvature) -> Inverse:
    """R's sparse approximation, which ignores all but the diagonal."""
    sums, point, penalty = curvature
    diagonal = point.expected - sums.own_shares(point) + penalty
    return Inverse(1 / diagonal, np.empty((len(diagonal), 0)), float(np.log(diagonal).sum()))


def low_rank_inverse(curvature: Curvature) -> Inverse:
    """Of diag(d) - U Uᵀ, which has the diagonal of C.

    Groups' shares of the risk sets drift slowly, so U Uᵀ holds them at their means over each of a
    few periods: U = a group's expected events in a period / √(all the period's events).
    """
    sums, point, penalty = curvature
    period, steps = _periods(sums), sums.evaluator.steps(point.sums, 0)
    columns = np.array([sums.compensators(point, *steps, period == k) for k in np.unique(period)])
    columns /= np.sqrt(columns.sum(axis=1, keepdims=True))
    missed = sums.own_shares(point) - np.einsum("ij,ij->j", columns, columns)
    # The floor keeps the whole positive definite, as C is.
    diagonal = point.expected + penalty - np.minimum(missed, penalty / 2)
    rows, own = new_rows(*columns.T.shape), 1 / diagonal
    rows[:] = columns.T
    inner = np.eye(len(columns)) - weighted_sums(rows, NO_FLOATS, own).information
    roots, axes = np.linalg.eigh(inner)
    shared = transform_rows(rows, own, axes / np.sqrt(roots), np.arange(len(own), dtype=np.int32))
    return Inverse(own, shared, float(np.log(diagonal).sum() + np.log(roots).sum()))


def approximation_error(curvature: Curvature, inverse: Inverse) -> float:
    """About how far a low-rank log determinant is out: half the trace of (I - inverse · C)²."""
    probe = np.random.default_rng(0).choice([-1.0, 1.0], len(inverse.own)) * np.sqrt(inverse.own)
    miss = probe - inverse.times(curvature.times(probe[:, None])[:, 0])
    return float(miss @ curvature.times(miss[:, None])[:, 0]) / 2


def _find_blocks(sums: GroupSums) -> Blocks:
    """From the smallest size up."""
    count, sets = sums.n_groups, sums.data.sets
    if len(sets.stratum_times) == 2:
        return [np.arange(count)[None]]
    from scipy.sparse.csgraph import connected_components

    nodes = count + len(sets.stratum_times) - 1
    edges = np.ones(len(sums.group)), (sums.group, count + row_strata(sets))
    label = connected_components(sparse.csr_array(edges, (nodes, nodes)), False)[1][:count]
    size = np.bincount(label)[label]
    order = np.lexsort((label, size))
    sizes, first = np.unique(size[order], return_index=True)
    return [own.reshape(-1, k) for own, k in zip(np.split(order, first[1:]), sizes, strict=True)]


def _periods(sums: GroupSums) -> Array:
    """(m,) cut at equal rises in cumulative hazard, and between strata unless they are many."""
    data = sums.data
    rise, offsets = data.failures / numbers_at_risk(data), data.sets.stratum_times
    if len(offsets) - 1 > _MOST_STRATA:
        return np.asarray((np.cumsum(rise) - rise) * (_MOST_STRATA / rise.sum()), np.int64)
    within = (running_sums(offsets, rise) - rise / 2) * (_PERIODS / rise.sum())
    stratum = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
    return np.asarray(stratum * (_PERIODS + 1) + within.astype(np.int64))
