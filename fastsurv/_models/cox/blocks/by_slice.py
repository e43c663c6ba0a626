"""The likelihood when there are too many event times for their sums to travel.

The rows are shuffled into slices of stratum and time. A cell is one stratum's share of a slice. A
row is held by the slice in which it ends, and also by the one in which it enters. For the whole
cells between, it counts through one sum for each cell. Nothing is ever subtracted.
"""

import operator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fastsurv._data.sources.blocks import Blocks, Routed
from fastsurv._models.cox.blocks.axis import Axis, Events
from fastsurv._models.cox.blocks.likelihood import (
    Residuals,
    Setting,
    SplitLikelihood,
    join_keys,
    split_keys,
)
from fastsurv._models.cox.blocks.rows import Block, Labels
from fastsurv_kernels.cox.partitions import (
    Part,
    PartRows,
    Placement,
    PooledTimes,
    add_sums,
    place_rows,
    sum_runs,
)
from fastsurv_kernels.cox.stable.interval_sums import EMPTY
from fastsurv_kernels.rows.covariates import load_covariates
from fastsurv_kernels.runtime.arrays import NO_FLOATS, Array, Floats
from fastsurv_kernels.runtime.objective import Evaluation, add_evaluations

_SAMPLES_PER_SLICE = 100
# The columns of a shuffled row. Its key takes two, and its covariates follow.
_STRATUM, _START, _STOP, _EVENT, _LOW, _HIGH, _WEIGHT, _FREQUENCY, _OFFSET, _KEY = range(10)
_Z = _KEY + 2


class Cells(NamedTuple):
    """c cells, by stratum and then time. Each ends on a sampled time, or else at infinity."""

    keys: Array
    end: Floats
    """(c,)"""
    reach: Floats
    """The distinct ends, raised to take in the times that are tied with them."""
    slice: Array
    """(c,)"""

    def of(self, stratum: Array, time: Floats) -> Array:
        rank = np.searchsorted(self.reach, time)
        return np.asarray(
            np.searchsorted(self.keys, stratum.astype(np.int64) * len(self.reach) + rank)
        )


class Slice(NamedTuple):
    rows: PartRows
    key: Array
    coarse: Placement
    """Among the cells."""
    axis: Axis | None
    fine: Placement | None
    """Among the slice's own event times, if it has any."""
    cell: Array
    """Of each of those."""


class SliceLikelihood(SplitLikelihood):
    def __init__(
        self, setting: Setting, blocks: Blocks, tolerance: float, p: int, starts: bool
    ) -> None:
        super().__init__(setting)
        count, self._starts = -(-setting.n_rows * (1 + starts) // setting.block_rows), starts
        step = max(setting.n_rows // (count * _SAMPLES_PER_SLICE), 1)
        sample = blocks.fold("slicing", partial(_sample, setting.strata, step), _stack)
        assert sample is not None
        cells = _cut(sample, count, len(setting.strata), tolerance)
        shape = int(cells.slice[-1]) + 1, _Z + p
        moved = blocks.shuffle("slicing", partial(_route, setting.strata, cells), shape)
        self._slices = moved.keep("slicing", partial(_build_slice, cells, tolerance))

    def _carried(self, beta: Floats) -> Floats:
        """(c, 2 + p) the sums over the rows that are at risk throughout each cell."""
        sums = self._slices.fold("summing", partial(_coarse_sums, beta), add_sums)
        assert sums is not None
        return sums

    def _times(self, beta: Floats, carried: Floats, information: bool, columns: int) -> Any:
        work = partial(_own_times, beta, self.setting.efron, carried, information, columns)
        return self._slices.fold("summing", work, _add_times)

    def denominators(
        self, beta: Floats, information: bool
    ) -> tuple[Evaluation, Floats | None] | None:
        if np.isnan(carried := self._carried(beta)).any():
            return None
        evaluation, hazard, gram = self._times(beta, carried, information, 0)
        if information:
            gram = gram + self._slices.fold(
                "weighing", partial(_coarse_gram, beta, hazard), operator.add
            )
        return evaluation, gram

    def residuals(self, beta: Floats) -> Residuals:
        carried = self._carried(beta)
        hazard = self._times(beta, carried, False, len(beta))[1]
        work = partial(_residuals, beta, self.setting.efron, carried, hazard)
        return Residuals(self._slices, None, work, self._starts)


def _sample(strata: dict[Labels, int], step: int, kept: tuple[Block | None, Any]) -> Floats | None:
    if (block := kept[0]) is None:
        return None
    rows = np.arange(int(block.key[0]) % min(step, len(block.stop)), len(block.stop), step)
    stratum = block.global_strata(strata)[rows]
    edges = [codes[rows] for codes in (block.stop, block.start) if len(codes)]
    return np.vstack([np.column_stack([stratum, block.times[codes]]) for codes in edges])


def _stack(first: Floats, second: Floats) -> Floats:
    return np.vstack([first, second])


def _cut(sample: Floats, count: int, n_strata: int, tolerance: float) -> Cells:
    ordered = sample[np.lexsort(sample.T[::-1])]
    cuts = np.unique(ordered[np.arange(1, count) * len(ordered) // count], axis=0)
    ends = np.append(np.unique(cuts[:, 1]), np.inf)
    inner = cuts[:, 0].astype(np.int64) * len(ends) + np.searchsorted(ends, cuts[:, 1])
    keys = np.union1d(inner, np.arange(1, n_strata + 1) * len(ends) - 1)
    # Large whole numbers are never tied with their neighbours.
    slack = np.minimum(tolerance / 2 * np.abs(ends[:-1]), 0.25)
    reach = ends + np.append(slack, 0.0)
    return Cells(keys, ends[keys % len(ends)], reach, np.searchsorted(inner, keys))


def _route(
    strata: dict[Labels, int], cells: Cells, kept: tuple[Block | None, Any]
) -> Routed | None:
    if (block := kept[0]) is None:
        return None
    stratum, stop, n = block.global_strata(strata), block.times[block.stop], len(block.stop)
    start = block.times[block.start] if len(block.start) else np.full(n, -np.inf)
    first, last = cells.of(stratum, start), cells.of(stratum, stop)
    enters = (start > -np.inf) & (start < cells.end[first])
    covers = ~block.event & (stop >= cells.end[last]) & ~(enters & (first == last))
    rows = np.ones((n, _Z + block.rows.covariates.p))
    rows[:, _STRATUM], rows[:, _EVENT], rows[:, _STOP] = stratum, block.event, stop
    # A row that covers its last cell has no part among a slice's own times, and can go anywhere.
    rows[:, _START] = np.where(covers, stop, start)
    rows[:, _LOW], rows[:, _HIGH], rows[:, _OFFSET] = first + (start > -np.inf), last + covers, 0.0
    for column, values in zip((_WEIGHT, _FREQUENCY, _OFFSET), block.rows[1:], strict=True):
        if len(values):
            rows[:, column] = values
    rows[:, _KEY:_Z], rows[:, _Z:] = split_keys(block.key), block.rows.covariates.matrix
    to = np.where(
        covers, (np.arange(n) + int(block.key[0]) % n) % (cells.slice[-1] + 1), cells.slice[last]
    )

    early = np.flatnonzero(enters & (first < last))
    copies = rows[early]
    copies[:, _START], copies[:, _STOP] = start[early], cells.end[first[early]]
    copies[:, _EVENT] = copies[:, _LOW] = copies[:, _HIGH] = 0.0
    return np.append(to, cells.slice[first[early]]), np.vstack([rows, copies])


def _build_slice(cells: Cells, tolerance: float, matrix: Floats) -> Slice:
    order = np.lexsort((matrix[:, _EVENT], -matrix[:, _STOP], matrix[:, _STRATUM]))
    head, (n, p) = np.ascontiguousarray(matrix[order, :_Z].T), matrix[:, _Z:].shape
    position, as_they_are = np.argsort(order).astype(np.int32), (np.zeros(p), np.ones(p))
    covariates = load_covariates(lambda part: matrix[part, _Z:], p, position, n, as_they_are)
    weight, frequency, offset = (
        NO_FLOATS if np.all(head[column] == usual) else head[column].copy()
        for column, usual in ((_WEIGHT, 1), (_FREQUENCY, 1), (_OFFSET, 0))
    )
    rows, key = PartRows(covariates, weight, frequency, offset), join_keys(head[_KEY:_Z].T)
    stratum, event, count = head[_STRATUM].astype(np.int64), head[_EVENT] == 1, len(cells.keys)
    coarse = place_rows(
        head[_LOW], head[_HIGH], np.zeros(n, np.bool_), np.full(n, count, np.int32), count
    )
    if not event.any():
        return Slice(rows, key, coarse, None, None, np.empty(0))
    own = Events(stratum[event], *(head[column][event] for column in (_STOP, _FREQUENCY, _WEIGHT)))
    axis = own.pooled(tolerance)
    with np.errstate(invalid="ignore"):
        fine = axis.place(stratum, axis.passed(head[_STOP]), axis.passed(head[_START]), event)
    return Slice(rows, key, coarse, axis, fine, cells.of(*axis.events[:2]))


def _coarse_sums(beta: Floats, piece: Slice) -> Floats:
    return np.asarray(Part(piece.rows, piece.coarse, beta).sums()[1])


def _pool(beta: Floats, efron: bool, carried: Floats, piece: Slice) -> tuple[Part, PooledTimes]:
    assert piece.axis is not None
    assert piece.fine is not None
    part = Part(piece.rows, piece.fine, beta)
    sums = add_sums(part.sums(), carried[piece.cell])
    return part, PooledTimes(piece.axis.failures, piece.axis.weight, efron, sums)


def _own_times(
    beta: Floats, efron: bool, carried: Floats, information: bool, columns: int, piece: Slice
) -> tuple[Evaluation, Floats, Floats] | None:
    """The slice's own terms, each cell's total hazard step, and its Gram matrix."""
    if piece.axis is None:
        return None
    part, times = _pool(beta, efron, carried, piece)
    steps = times.steps(times.sums, columns)
    starts = np.flatnonzero(np.diff(piece.cell, prepend=-1))
    hazard = np.zeros((len(carried), 2 + columns))
    hazard[:, 0] = EMPTY
    hazard[piece.cell[starts]] = sum_runs(steps[0], starts)
    gram = part.gram(part.compensators(*steps)[:, 0]) if information else np.zeros((len(beta),) * 2)
    return times.denominators(information), hazard, gram


def _add_times(first: Any, second: Any) -> Any:
    return add_evaluations(first[0], second[0]), add_sums(first[1], second[1]), first[2] + second[2]


def _coarse_gram(beta: Floats, hazard: Floats, piece: Slice) -> Floats:
    part = Part(piece.rows, piece.coarse, beta)
    return part.gram(part.compensators(hazard, None)[:, 0])


def _residuals(beta: Floats, efron: bool, carried: Floats, hazard: Floats, piece: Slice) -> Any:
    residuals = -Part(piece.rows, piece.coarse, beta).compensators(hazard, None)[:, 1:]
    if piece.axis is not None:
        part, times = _pool(beta, efron, carried, piece)
        terms = *times.steps(times.sums, len(beta)), times.failure_means(times.sums)
        residuals += part.score_residuals(*terms)
    return residuals, piece.rows.frequency, piece.key
