"""Sums between rows and the event times they span, with no subtraction and no overflow.

`spans` says how the rows are grouped. A sum is stored as a row [level, values...] that stands for
values · exp(level). In ordinary data the levels are all zero, and adding needs no exp.
"""

import math

import numpy as np

from fastsurv_kernels.cox.data import CoxData
from fastsurv_kernels.cox.products import Scores, new_rows, risk_scores
from fastsurv_kernels.rows.spans import LEVEL_STEP, Spans, find_spans
from fastsurv_kernels.runtime.arrays import NO_INTS, Floats, Ints
from fastsurv_kernels.runtime.jit import helper, inlined, kernel
from fastsurv_kernels.runtime.simd import get, prefetch, put
from fastsurv_kernels.runtime.vector_math import add_scaled

EMPTY = -math.inf

_STAGE = 128


class IntervalSums:
    """Here r is a row's weight times its risk score."""

    def __init__(self, data: CoxData, spans: Spans | None = None) -> None:
        """With `spans`, only the slots of the index are used."""
        self._data = data
        self._spans = spans or find_spans(data.sets)

    def scores(self, beta: Floats) -> Scores | None:
        scores = risk_scores(self._data, beta, LEVEL_STEP, LEVEL_STEP / 2)
        if scores is not None and len(self._data.weight):
            np.multiply(scores.rest, self._data.weight, out=scores.rest)
        return scores

    def over_survivors(self, scores: Scores, columns: int) -> Floats:
        """(m, 2 + columns) Σ [r, r z] over each event time's survivors. `columns` is p or 0."""
        survivors = self._empty(columns)
        z, work = self._data.covariates.flat, np.empty((len(survivors) + 1, 2 + columns))
        _sum_survivors(self._spans, scores.level, scores.rest, z, work, survivors)
        return survivors

    def over_risk_sets(self, scores: Scores, survivors: Floats) -> Floats:
        """The same with the failures. Raises the levels in `survivors` to match."""
        at_risk = self._empty(survivors.shape[1] - 2)
        slot, z = self._data.sets.slot, self._data.covariates.flat
        _sum_risk_sets(slot, scores.level, scores.rest, z, survivors, at_risk)
        return at_risk

    def over_times(
        self,
        scores: Scores,
        survived: Floats,
        failed: Floats | None = None,
        target: Ints = NO_INTS,
        n_targets: int = 0,
    ) -> Floats:
        """(n, 1 + q) each row's Σ r [h, h z - k] over the event times at which it is at risk.

        [h, k] comes from `survived` (m, 2 + q), or from `failed` at the row's own failure. q is p,
        or 0 for h alone. With `target` (n,), rows are added up into that many groups.
        """
        z, n, q = self._data.covariates.flat, self._data.covariates.n, survived.shape[1] - 2
        out = new_rows(n_targets or n, 1 + q)
        slot, failed = (NO_INTS, survived) if failed is None else (self._data.sets.slot, failed)
        work = np.empty_like(survived)
        _sum_times(
            self._spans, slot, scores.level, scores.rest, z, work, survived, failed, target, out
        )
        return out

    def _empty(self, columns: int) -> Floats:
        # The spans count the event times, as a streamed part has no table of failures.
        sums = np.zeros((len(self._spans.offsets) - 2, 2 + columns))
        sums[:, 0] = EMPTY
        return sums


@helper
def _scale_for(sums: Floats, at: int, size: int, level: float) -> float:
    """Raise the sum at sums[at] to `level` if it is lower. Returns the factor for what is added."""
    current = get(sums, at)
    if level == current:
        return 1.0
    if level < current:
        return math.exp(level - current)
    factor = math.exp(current - level) if current > EMPTY else 0.0
    for j in range(1, size):
        put(sums, at + j, get(sums, at + j) * factor if factor else 0.0)
    put(sums, at, level)
    return 1.0


@helper
def _add_sum(to: Floats, g: int, source: Floats, source_g: int) -> None:
    size = to.shape[1]
    level = get(source, source_g * size)
    if level > EMPTY:
        factor = _scale_for(to, g * size, size, level)
        add_scaled(to, g * size + 1, factor, source, source_g * size + 1, size - 1)


@inlined
def _add_row(to: Floats, g: int, level: float, risk: float, z: Floats, row: int) -> None:
    size = to.shape[1]
    if level != get(to, g * size):
        risk *= _scale_for(to, g * size, size, level)
    for j in range(0, size - 2, 8):
        prefetch(z, row * (size - 2) + j + 512)
    put(to, g * size + 1, get(to, g * size + 1) + risk)
    add_scaled(to, g * size + 2, risk, z, row * (size - 2), size - 2)


@helper
def _clear_reach(spans: Spans, anchor: int, work: Floats) -> tuple[int, int]:
    """Empty `work` over the event times that an anchor's rows span, and return that range."""
    low = high = anchor
    for k in range(spans.offsets[anchor], spans.offsets[anchor + 1]):
        row = get(spans.by_anchor, k)
        low, high = min(low, get(spans.low, row)), max(high, get(spans.high, row))
    for g in range(low, high):
        work[g, 0] = EMPTY
    return low, high


@kernel
def _sum_survivors(
    spans: Spans,
    level: Floats,
    risk: Floats,
    z: Floats,
    work: Floats,
    survivors: Floats,
) -> None:
    """See `IntervalSums.over_survivors`. r = risk · exp(level) (n,), and z is (n · p,)."""
    # Long sums go in two stages, through this spare row, to keep their rounding error small.
    spare = len(survivors)
    work[spare, 0] = EMPTY
    for anchor in range(1, len(survivors) + 1):
        low, high = _clear_reach(spans, anchor, work)
        end = spans.offsets[anchor + 1]
        for k in range(spans.offsets[anchor], end):
            row = get(spans.by_anchor, k)
            g = get(spans.low, row)
            _add_row(work, spare, level[row], risk[row], z, row)
            if k % _STAGE == 0 or k + 1 == end or get(spans.low, get(spans.by_anchor, k + 1)) != g:
                _add_sum(work, g, work, spare)
                work[spare, 0] = EMPTY
            if spans.high[row] > anchor:
                _add_row(work, spans.high[row] - 1, level[row], risk[row], z, row)
        for stage in range(low, anchor, _STAGE):
            for g in range(stage + 1, min(stage + _STAGE, anchor)):
                _add_sum(work, g, work, g - 1)
            for g in range(stage, min(stage + _STAGE, anchor) if stage > low else stage):
                _add_sum(work, g, work, stage - 1)
        for g in range(high - 2, anchor - 1, -1):
            _add_sum(work, g, work, g + 1)
        for g in range(low, high):
            _add_sum(survivors, g, work, g)


@kernel
def _sum_risk_sets(
    slot: Ints, level: Floats, risk: Floats, z: Floats, survivors: Floats, at_risk: Floats
) -> None:
    """See `IntervalSums.over_risk_sets`."""
    m, size = at_risk.shape
    for row in range(len(slot)):
        if slot[row] & 1:
            _add_row(at_risk, slot[row] >> 1, level[row], risk[row], z, row)
    for g in range(m):
        _add_sum(at_risk, g, survivors, g)
        _scale_for(survivors, g * size, size, at_risk[g, 0])


@inlined
def _compensate(
    out: Floats, target: Ints, sums: Floats, g: int, level: float, risk: float, z: Floats, row: int
) -> None:
    size = sums.shape[1]
    to = get(target, row) if len(target) else row
    level += get(sums, g * size)
    if level == EMPTY:
        return
    if level != 0.0:
        risk *= math.exp(level)
    expected = risk * get(sums, g * size + 1)
    put(out, to * (size - 1), get(out, to * (size - 1)) + expected)
    if size > 2:
        add_scaled(out, to * (size - 1) + 1, expected, z, row * (size - 2), size - 2)
        add_scaled(out, to * (size - 1) + 1, -risk, sums, g * size + 2, size - 2)


@kernel
def _sum_times(
    spans: Spans,
    slot: Ints,
    level: Floats,
    risk: Floats,
    z: Floats,
    work: Floats,
    survived: Floats,
    failed: Floats,
    target: Ints,
    out: Floats,
) -> None:
    """See `IntervalSums.over_times`. An empty `slot` leaves out the failures."""
    for anchor in range(1, len(survived) + 1):
        low, high = _clear_reach(spans, anchor, work)
        for g in range(low, high):
            _add_sum(work, g, survived, g)
        for g in range(anchor - 2, low - 1, -1):
            _add_sum(work, g, work, g + 1)
        for g in range(anchor + 1, high):
            _add_sum(work, g, work, g - 1)
        for k in range(spans.offsets[anchor], spans.offsets[anchor + 1]):
            row = get(spans.by_anchor, k)
            _compensate(out, target, work, spans.low[row], level[row], risk[row], z, row)
            if spans.high[row] > anchor:
                _compensate(out, target, work, spans.high[row] - 1, level[row], risk[row], z, row)
    for row in range(len(slot)):
        if slot[row] & 1:
            _compensate(out, target, failed, slot[row] >> 1, level[row], risk[row], z, row)
