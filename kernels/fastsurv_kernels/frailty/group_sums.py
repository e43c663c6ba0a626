"""The partial likelihood's derivatives in one log frailty for each of G groups.

Their information is C₀ = diag(expected events) - M, where M sums the outer products of the groups'
shares of each risk set. It is dense, so it is only multiplied by, at a cost linear in the rows.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from fastsurv_kernels.cox.data import CoxData
from fastsurv_kernels.cox.products import weighted_sums
from fastsurv_kernels.cox.stable.evaluator import StableEvaluator, TimeSums
from fastsurv_kernels.curves.counts import running_sums
from fastsurv_kernels.frailty.shares import spread_slots, sum_groups, sum_slots
from fastsurv_kernels.rows.covariates import zero_covariates
from fastsurv_kernels.rows.risk_sets import row_strata
from fastsurv_kernels.runtime.arrays import NO_FLOATS, Array, Floats, Ints

_MOST_COLUMNS = 16
_MOST_CANCELLED = 1e4


class Point(NamedTuple):
    """The sums at one value of the coefficients and log frailties."""

    sums: TimeSums
    loglik: float
    by_row: Floats
    """(n,) expected events."""
    expected: Floats
    """(G,)"""
    plain: Floats | None
    """The weights of `spread_slots`; or None if only the stable sums would be accurate."""


class GroupSums:
    """Holds work space, so each thread needs its own."""

    def __init__(self, data: CoxData, efron: bool, group: Ints, n_groups: int) -> None:
        self.data, self.group, self.n_groups = data, group, n_groups
        self._offset, self._tied = np.zeros(len(group)), data.failures if efron else NO_FLOATS
        self._place = group.astype(np.intp)
        self.evaluator = StableEvaluator(data._replace(offset=self._offset), self._tied)
        self.events = self.total(self.evaluator.observed)
        self._widths: dict[int, StableEvaluator] = {}

    def total(self, by_row: Floats) -> Floats:
        return np.asarray(np.bincount(self._place, by_row, self.n_groups), np.float64)

    def at(self, beta: Floats, u: Floats) -> Point | None:
        np.take(u, self._place, out=self._offset, mode="clip")
        if len(self.data.offset):
            self._offset += self.data.offset
        evaluator = self.evaluator
        sums = evaluator.sums(beta, 0)
        if sums is None:
            return None
        steps = evaluator.steps(sums, 0)
        by_row = evaluator.intervals.over_times(sums.scores, *steps)[:, 0]
        plain = None
        if self._is_ordinary(sums, steps[0][:, 1]):
            plain = sums.efron[1:] * (evaluator.mean_weight / sums.at_risk[:, 1] ** 2)
        return Point(sums, evaluator.loglik(sums), by_row, self.total(by_row), plain)

    def of_coefficients(self, point: Point) -> tuple[Floats, Floats, Floats, Floats]:
        """Their score, information and magnitude, and their information (G, p) with the groups."""
        evaluator, z = self.evaluator, self.data.covariates.matrix
        if point.plain is None:
            sums, cross = self._against(evaluator, point)
        else:
            slots = self._slots(point, z, np.arange(len(z), dtype=np.int32))
            sums = point.sums._replace(
                survivors=np.hstack([point.sums.survivors, slots[:-1:2]]),
                at_risk=np.hstack([point.sums.at_risk, slots[1::2]]),
            )
            cross = -self._spread(point, slots)
            sum_groups(point.by_row, z, self.group, cross)
        _, score, whole, magnitude = weighted_sums(
            z, evaluator.observed - point.by_row, point.by_row
        )
        return score, whole - evaluator.outer_means(sums), magnitude, cross

    def multiply(self, point: Point, vectors: Floats) -> Floats:
        """C₀ · vectors (G, q). Each acts as a covariate that is constant within groups."""
        result = np.empty(vectors.shape)
        for first in range(0, vectors.shape[1], _MOST_COLUMNS):
            part = slice(first, first + _MOST_COLUMNS)
            block = np.ascontiguousarray(vectors[:, part])
            if point.plain is None:
                evaluator = self._with_width(block.shape[1])
                matrix = evaluator.data.covariates.matrix
                np.take(block, self._place, axis=0, out=matrix, mode="clip")
                result[:, part] = self._against(evaluator, point)[1]
            else:
                shared = self._spread(point, self._slots(point, block, self.group))
                result[:, part] = point.expected[:, None] * block - shared
        return result

    def compensators(self, point: Point, survived: Floats, failed: Floats, times: Array) -> Floats:
        """(G,) Σ r · step over the flagged times (m,), for steps (m, 2) as the evaluator's."""
        survived, failed = survived.copy(), failed.copy()
        survived[~times, 0] = failed[~times, 0] = -np.inf
        return self.evaluator.intervals.over_times(
            point.sums.scores, survived, failed, self.group, self.n_groups
        )[:, 0]

    def own_shares(self, point: Point) -> Floats:
        """(G,) the diagonal of M: Σ over event times of weight · (a group's risk)².

        The risk changes only as a row joins or leaves, and each change in its square meets the
        weights of all the stratum's remaining slots.
        """
        sets, sums = self.data.sets, point.sums
        rows, slot, sign, offsets = self._changes
        # In units of the stratum's largest level, which is 1 in ordinary data.
        top = np.maximum.reduceat(sums.scores.level, sets.stratum_rows[:-1])
        time_level = sums.at_risk[:, 0] - np.repeat(top, np.diff(sets.stratum_times))
        row_level = sums.scores.level - np.repeat(top, np.diff(sets.stratum_rows))
        risk = sums.scores.rest * np.exp(row_level)
        total = sums.at_risk[:, 1] * np.exp(np.maximum(time_level, -256))
        _, ww, wr, rr = sums.efron * (self.evaluator.mean_weight / total**2)
        weights = np.column_stack([wr + rr, ww + wr]).ravel()
        remaining = running_sums(2 * sets.stratum_times, weights, backward=True)
        change = sign * risk[rows]
        after = running_sums(offsets, change)
        terms = change * (2 * after - change) * remaining[slot]
        result = np.bincount(self._place[rows], terms, self.n_groups)
        if wr.any():
            failing, cell, cell_time, cell_group = self._failure_cells
            tied = np.bincount(cell, risk[failing]) ** 2 * wr[cell_time]
            result -= np.bincount(cell_group, tied, self.n_groups)
        return np.asarray(np.clip(result, 0, point.expected))

    @cached_property
    def _changes(self) -> tuple[Array, Array, Floats, Ints]:
        """Rows joining and leaving, by group and slot; and where each group's strata begin."""
        sets = self.data.sets
        strata, rows, slot = row_strata(sets), np.arange(len(sets.slot)), sets.slot
        sign = np.ones(len(rows))
        if len(sets.entry):
            rows, sign = np.tile(rows, 2), np.concatenate([sign, -sign])
            slot = np.concatenate([slot, np.maximum(2 * sets.entry, slot)])
        kept = np.flatnonzero(slot < 2 * sets.stratum_times[1:][strata[rows]])
        kept = kept[np.argsort((self._place[rows[kept]] << 32) + slot[kept], kind="stable")]
        rows = rows[kept]
        opens = np.diff((self._place[rows] << 32) + strata[rows], prepend=-1, append=-1)
        return rows, slot[kept], sign[kept], np.flatnonzero(opens).astype(np.int32)

    @cached_property
    def _failure_cells(self) -> tuple[Array, Array, Array, Array]:
        """The failing rows, their pairs of event time and group, and each pair's time and group."""
        slot = self.data.sets.slot
        rows = np.flatnonzero(slot & 1)
        keys = (slot[rows] >> 1).astype(np.int64) * self.n_groups + self.group[rows]
        pairs, cell = np.unique(keys, return_inverse=True)
        return rows, cell, pairs // self.n_groups, pairs % self.n_groups

    def _is_ordinary(self, sums: TimeSums, steps: Floats) -> bool:
        """Whether every risk is in range, and rows that leave take few digits with them."""
        sets = self.data.sets
        if sums.scores.level.any():
            return False
        if not len(sets.entry):
            return True
        joined = np.add.reduceat(sums.scores.rest, sets.stratum_rows[:-1])
        largest = np.sum(np.repeat(joined, np.diff(sets.stratum_times)) * steps)
        return bool(largest < _MOST_CANCELLED * self.events.sum())

    def _slots(self, point: Point, values: Floats, source: Ints) -> Floats:
        slots = np.zeros((2 * len(self.data.failures) + 1, values.shape[1]))
        sum_slots(self.data.sets, point.sums.scores.rest, values, source, slots)
        return slots

    def _spread(self, point: Point, slots: Floats) -> Floats:
        assert point.plain is not None
        out = np.zeros((self.n_groups, slots.shape[1]))
        spread_slots(self.data.sets, point.sums.scores.rest, point.plain, slots, self.group, out)
        return out

    def _against(self, evaluator: StableEvaluator, point: Point) -> tuple[TimeSums, Floats]:
        """The sums of an evaluator's columns, and their information with the groups."""
        scores, intervals, q = point.sums.scores, evaluator.intervals, evaluator.data.covariates.p
        survivors = intervals.over_survivors(scores, q)
        at_risk = intervals.over_risk_sets(scores, survivors)
        sums = point.sums._replace(at_risk=at_risk, survivors=survivors)
        steps = evaluator.steps(sums, q)
        return sums, intervals.over_times(scores, *steps, self.group, self.n_groups)[:, 1:]

    def _with_width(self, q: int) -> StableEvaluator:
        if q not in self._widths:
            columns = zero_covariates(len(self.group), q)
            self._widths[q] = StableEvaluator(self.data._replace(covariates=columns), self._tied)
        return self._widths[q]
