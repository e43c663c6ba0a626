"""The sums of `interval_sums`, over risk sets in which some rows linger after they fail.

A lingering row's weight is a factor of its own times one of the event time. So those rows need only
a second running sum, which goes the other way in time.
"""

import math

import numpy as np

from fastsurv_kernels.arrays import NO_INTS, Floats, Ints
from fastsurv_kernels.cox_data import CoxData
from fastsurv_kernels.cpu.chunks import chunk_size, cut_evenly
from fastsurv_kernels.cpu.interval_sums import EMPTY, IntervalSums, _add_row, _charge, _scale_for
from fastsurv_kernels.cpu.products import Scores, new_rows
from fastsurv_kernels.cpu.simd import get, put
from fastsurv_kernels.cpu.vector_math import add_scaled
from fastsurv_kernels.jit import helper, keep_small, kernel
from fastsurv_kernels.lingering import Lingering
from fastsurv_kernels.threads import run_tasks


class LingeringSums(IntervalSums):
    def __init__(self, data: CoxData, lingering: Lingering) -> None:
        self._data, self._lingering = data, lingering
        # Rows between the ends of two event times share no bin with any others.
        cuts = cut_evenly(data.sets.end, data.covariates.p)[1:-1]
        self._edges = [0, *(int(data.sets.end[g - 1]) for g in cuts), data.covariates.n]

    def new_tables(self, columns: int) -> tuple[Floats, Floats]:
        """Work space for `gather`."""
        k, m = self._lingering.uncensored.shape
        return new_rows(m, 2 + columns), new_rows(k * m, 2 + columns)

    def gather(self, scores: Scores, sums: Floats, bins: Floats, failed: Floats) -> Floats:
        """sums (m, 2 + q) = Σ [r, r z] over each risk set.

        Unless `failed` is empty, each time's failures go there instead.
        """
        data, lingering, edges = self._data, self._lingering, self._edges
        sums[:, 0] = bins[:, 0] = failed[:, 0] = EMPTY
        rows = lingering, data.sets.slot, scores.level, scores.rest, data.covariates.flat
        run_tasks(
            lambda k: _bin_rows(*rows, edges[k], edges[k + 1], sums, bins, failed), len(edges) - 1
        )
        _scan_bins(data.sets.stratum_times, lingering.uncensored, sums, bins, failed)
        return sums

    def over_survivors(self, scores: Scores, columns: int) -> Floats:
        sums, bins = self.new_tables(columns)
        return self.gather(scores, sums, bins, np.empty_like(sums))

    def over_times(
        self,
        scores: Scores,
        survived: Floats,
        failed: Floats | None = None,
        target: Ints = NO_INTS,
        n_targets: int = 0,
    ) -> Floats:
        assert failed is not None
        data, (m, size) = self._data, survived.shape
        by_slot = np.zeros((2 * m + 1, size))
        by_slot[:, 0] = EMPTY
        _total_before(data.sets.stratum_times, survived, failed, by_slot)
        after, (z, n, p) = self._total_after(survived, 1.0), data.covariates[:3]
        out = new_rows(n_targets or n, size - 1)
        rows = self._lingering, data.sets.slot, scores.level, scores.rest, z
        step = n if len(target) else chunk_size(n, p)

        def task(k: int) -> None:
            _charge_rows(*rows, by_slot, after, k * step, min((k + 1) * step, n), target, out)

        run_tasks(task, -(-n // step))
        return out

    def add_censoring(
        self, scores: Scores, survived: Floats, by_column: Floats, target: Ints, out: Floats
    ) -> None:
        """Add to the result of `over_times` what each row changes in its total by way of G.

        The lingering rows' columns are multiplied by by_column (q,). As in cmprsk, a group's curve
        is taken to matter only at that group's own failures.
        """
        data, (k, _), size = self._data, self._lingering.uncensored.shape, survived.shape[1]
        rows = scores.level, scores.rest, data.covariates.flat, data.row_weights
        after = self._total_after(survived, self._lingering.share)
        sums, shift, spent = np.zeros((3, k, size))
        where = self._lingering, data.sets.slot, data.sets.stratum_rows
        _add_censoring(*where, *rows, after, by_column, sums, shift, spent, target, out)

    def _total_after(self, steps: Floats, share: Floats | float) -> Floats:
        uncensored = self._lingering.uncensored * share
        after = np.zeros((uncensored.size, steps.shape[1]))
        after[:, 0] = EMPTY
        _total_after(self._data.sets.stratum_times, uncensored, steps, after)
        return after


@helper
def _add(to: Floats, g: int, factor: float, source: Floats, source_g: int) -> None:
    size = to.shape[1]
    level = get(source, source_g * size)
    if level > EMPTY and factor > 0:
        if level != get(to, g * size):
            factor *= _scale_for(to, g * size, size, level)
        add_scaled(to, g * size + 1, factor, source, source_g * size + 1, size - 1)


@kernel
def _bin_rows(
    s: Lingering, slot: Ints, level: Floats, risk: Floats, z: Floats,
    first: int, end: int, sums: Floats, bins: Floats, failed: Floats,
) -> None:  # fmt: skip
    """Add each row's [r, r z] to sums or failed (m, 2 + q) at the last event time it is at risk
    for, and to bins (k · m, 2 + q) at the first that it lingers for."""
    m = len(sums)
    for row in range(first, end):
        g = np.int64(get(slot, row) >> 1)
        if g < m:
            to = failed if len(failed) and get(slot, row) & 1 else sums
            _add_row(to, g, get(level, row), get(risk, row), z, row)
        if get(s.factor, row):
            place = get(s.group, row) * m + get(s.later, row)
            _add_row(bins, place, get(level, row), get(risk, row) * get(s.factor, row), z, row)


@kernel
def _scan_bins(
    offsets: Ints, uncensored: Floats, sums: Floats, bins: Floats, failed: Floats
) -> None:
    """sums[t] becomes Σ sums from t on + Σ failed after t + Σ over groups of G(t−) Σ bins to t."""
    keep_small()
    n_groups, m = uncensored.shape
    for stratum in range(len(offsets) - 1):
        first, end = np.int64(offsets[stratum]), np.int64(offsets[stratum + 1])
        for g in range(first + 1, end):
            _add(sums, g, 1.0, sums, g - 1)
            if len(failed):
                _add(sums, g, 1.0, failed, g - 1)
        for k in range(n_groups):
            for g in range(end - 1, first - 1, -1):
                if g + 1 < end:
                    _add(bins, k * m + g, 1.0, bins, k * m + g + 1)
                _add(sums, g, uncensored[k, g], bins, k * m + g)


@kernel
def _total_before(offsets: Ints, survived: Floats, failed: Floats, by_slot: Floats) -> None:
    """by_slot (2m + 1, 2 + q) = the steps (m, 2 + q) that a row in each slot has met."""
    keep_small()
    for stratum in range(len(offsets) - 1):
        end = np.int64(offsets[stratum + 1])
        for g in range(end - 1, offsets[stratum] - 1, -1):
            for fails in range(2):
                _add(by_slot, 2 * g + fails, 1.0, failed if fails else survived, g)
                if g + 1 < end:
                    _add(by_slot, 2 * g + fails, 1.0, by_slot, 2 * g + 2)


@kernel
def _total_after(offsets: Ints, uncensored: Floats, steps: Floats, after: Floats) -> None:
    """after (k · m, 2 + q) = Σ G(t−) · steps (m, 2 + q), from each event time on."""
    keep_small()
    n_groups, m = uncensored.shape
    for k in range(n_groups):
        for stratum in range(len(offsets) - 1):
            first = np.int64(offsets[stratum])
            for g in range(first, offsets[stratum + 1]):
                _add(after, k * m + g, uncensored[k, g], steps, g)
                if g > first:
                    _add(after, k * m + g, 1.0, after, k * m + g - 1)


@kernel
def _charge_rows(
    s: Lingering, slot: Ints, level: Floats, risk: Floats, z: Floats,
    by_slot: Floats, after: Floats, first: int, end: int, target: Ints, out: Floats,
) -> None:  # fmt: skip
    """See `IntervalSums.over_times`."""
    m = s.uncensored.shape[1]
    for row in range(first, end):
        own, r = get(level, row), get(risk, row)
        _charge(out, target, by_slot, np.int64(get(slot, row)), own, r, z, row)
        if get(s.factor, row):
            place = get(s.group, row) * m + get(s.later, row)
            _charge(out, target, after, place, own, r * get(s.factor, row), z, row)


@kernel
def _add_censoring(
    s: Lingering, slot: Ints, offsets: Ints, level: Floats, risk: Floats, z: Floats, weight: Floats,
    after: Floats, by_column: Floats, sums: Floats, shift: Floats, spent: Floats,
    target: Ints, out: Floats,
) -> None:  # fmt: skip
    """Each row of out (·, 1 + q) loses weight · Σ Q(u) dM(u) / n(u) over the censoring times u.

    M is the row's censoring martingale. Q(u) is the charge, at event times from u on, to the rows
    that began to linger before u. sums, shift and spent are (k, 2 + q) work space. The last two
    hold Q / n and its sum against the censoring hazard, after a first element that marks the cell.
    """
    keep_small()
    (n_groups, size), m = sums.shape, s.uncensored.shape[1]
    for stratum in range(len(offsets) - 1):
        for k in range(n_groups):
            sums[k, 0], shift[k, 0] = EMPTY, -1.0
            for j in range(size):
                spent[k, j] = 0.0
        end = np.int64(offsets[stratum + 1])
        while end > offsets[stratum]:
            first, time = end - 1, get(s.time, end - 1)
            while first > offsets[stratum] and get(s.time, first - 1) == time:
                first -= 1
            # A time's failures are its last rows.
            g = get(slot, end - 1) >> 1 if get(slot, end - 1) & 1 else get(s.later, first)
            for row in range(first, end):
                k, cell = get(s.group, row), get(s.cell, row)
                if s.censored[row] and shift[k, 0] != cell:
                    at, place = k * size, (k * m + max(g, 0)) * size
                    both = get(sums, at) + get(after, place) if g >= 0 else EMPTY
                    scale = (math.exp(both) if both else 1.0) / get(s.n_risk, cell)
                    hazard, total = scale * get(after, place + 1), scale * get(sums, at + 1)
                    put(shift, at, cell)
                    put(shift, at + 1, hazard * get(sums, at + 1))
                    for j in range(2, size):
                        own = hazard * get(sums, at + j) * get(by_column, j - 2)
                        put(shift, at + j, own - total * get(after, place + j))
                    share = get(s.n_censored, cell) / get(s.n_risk, cell)
                    add_scaled(spent, at + 1, share, shift, at + 1, size - 1)
            for row in range(first, end):
                k = np.int64(get(s.group, row))
                to = (get(target, row) if len(target) else row) * (size - 1)
                add_scaled(out, to, get(weight, row), spent, k * size + 1, size - 1)
                if s.censored[row]:
                    add_scaled(out, to, -get(weight, row), shift, k * size + 1, size - 1)
                elif get(s.factor, row):
                    _add_row(sums, k, get(level, row), get(risk, row) * get(s.factor, row), z, row)
            end = first
