"""The sums of `interval_sums`, over risk sets that keep those who fail from another cause.

The weight of such a row is a factor of its own times one of the event time. So those rows need only
a second running sum, which goes the other way in time.
"""

import math

import numpy as np

from fastsurv_kernels.competing.subdistribution import Subdistribution
from fastsurv_kernels.cox.data import CoxData, count_of
from fastsurv_kernels.cox.products import Scores, new_rows
from fastsurv_kernels.cox.stable.interval_sums import EMPTY, IntervalSums, _add_row, _compensate
from fastsurv_kernels.rows.chunks import chunk_size, cut_evenly
from fastsurv_kernels.runtime.arrays import NO_FLOATS, NO_INTS, Floats, Ints
from fastsurv_kernels.runtime.jit import inlined, keep_small, kernel
from fastsurv_kernels.runtime.simd import LANES, add_to, fma, get, load, prefetch, put, splat, store
from fastsurv_kernels.runtime.threads import run_tasks

_WORTH_A_THREAD = 1 << 16

_Scan = tuple[Floats, Floats, Floats, bool]
"""The last arguments of `_cumulate`."""


class SubdistributionSums(IntervalSums):
    """Every table holds finite numbers throughout, even in a row whose level is EMPTY."""

    def __init__(self, data: CoxData, weights: Subdistribution) -> None:
        self._data, self._weights = data, weights
        # Rows between the ends of two event times share no bin with any others.
        cuts = cut_evenly(data.sets.end, data.covariates.p)[1:-1]
        self._edges = [0, *(int(data.sets.end[g - 1]) for g in cuts), data.covariates.n]
        self._joined = np.ones(len(data.failures) + 1)
        self._joined[data.sets.stratum_times] = 0.0
        """1 for an event time in the same stratum as the one numbered before it."""

    def new_tables(self, columns: int) -> tuple[Floats, Floats]:
        """Work space for `gather`."""
        k, m = self._weights.uncensored.shape
        return new_rows(m, 2 + columns), new_rows(k * m, 2 + columns)

    def gather(self, scores: Scores, sums: Floats, bins: Floats, failed: Floats) -> Floats:
        """sums (m, 2 + q) = Σ [r, r z] over each risk set.

        Unless `failed` is empty, each time's failures go there instead.
        """
        data, weights, edges, m = self._data, self._weights, self._edges, len(sums)
        rows = weights, data.sets.slot, scores.level, scores.rest, data.covariates.flat
        sums[:, 0] = bins[:, 0] = failed[:, 0] = EMPTY
        run_tasks(
            lambda k: _bin_rows(*rows, edges[k], edges[k + 1], sums, bins, failed), len(edges) - 1
        )
        if len(failed):
            _add_table(sums[1:], self._joined[1:], failed)
        tables = [sums, *(bins[at : at + m] for at in range(0, len(bins), m))]
        self._cumulate([(table, NO_FLOATS, table, k > 0) for k, table in enumerate(tables)])
        for uncensored, table in zip(weights.uncensored, tables[1:], strict=True):
            _add_table(sums, uncensored, table)
        return sums

    def over_survivors(self, scores: Scores, columns: int) -> Floats:
        sums, bins = self.new_tables(columns)
        return self.gather(scores, sums, bins, np.zeros(sums.shape))

    def over_times(
        self,
        scores: Scores,
        survived: Floats,
        failed: Floats | None = None,
        target: Ints = NO_INTS,
        n_targets: int = 0,
        with_censoring: bool = False,
    ) -> Floats:
        """`with_censoring` is the same as to call `add_censoring` next."""
        assert failed is not None
        data, weights, (z, n, p) = self._data, self._weights, self._data.covariates[:3]
        before = until_failure = np.empty_like(survived)
        after = self._total_after(survived, 1.0, (before, NO_FLOATS, survived, True))
        if failed is not survived:
            until_failure = failed.copy()
            _add_table(until_failure[:-1], self._joined[1:], before[1:])
        out = new_rows(n_targets or n, survived.shape[1] - 1)
        rows = weights, data.sets.slot, scores.level, scores.rest, z, before, until_failure, after
        step = n if len(target) else chunk_size(n, p)
        run_tasks(
            lambda k: _compensate_rows(*rows, k * step, min((k + 1) * step, n), target, out),
            -(-n // step),
        )
        if with_censoring:
            known = after if len(weights.share) == 1 else None
            self.add_censoring(scores, survived, np.ones(p), target, out, known)
        return out

    def add_censoring(
        self, scores: Scores, survived: Floats, by_column: Floats, target: Ints, out: Floats,
        after: Floats | None = None,
    ) -> None:  # fmt: skip
        """Add to the result of `over_times` what each row changes in its total by way of G.

        The competing rows' columns are multiplied by by_column (q,). As in cmprsk, a group's curve
        is taken to matter only at that group's own failures.
        """
        data, weights = self._data, self._weights
        after = self._total_after(survived, weights.share) if after is None else after
        rows = scores.level, scores.rest, data.covariates.flat, data.weight
        work = np.zeros((3, len(weights.share), survived.shape[1]))
        where = weights, data.sets.slot, data.sets.stratum_rows
        _add_censoring(*where, *rows, after, by_column, work[0], work[1], work[2], target, out)

    def _empty(self, columns: int) -> Floats:
        sums = np.zeros((len(self._data.failures), 2 + columns))
        sums[:, 0] = EMPTY
        return sums

    def _total_after(self, steps: Floats, share: Floats | float, *others: _Scan) -> Floats:
        """(k · m, 2 + q) Σ G(t−) · share · steps, from each event time on."""
        factors = self._weights.uncensored * share
        after = np.empty((len(factors), *steps.shape))
        scans = [(to, by, steps, False) for to, by in zip(after, factors, strict=True)]
        self._cumulate([*scans, *others])
        return after.reshape(-1, steps.shape[1])

    def _cumulate(self, scans: list[_Scan]) -> None:
        if scans[0][0].size < _WORTH_A_THREAD:
            for scan in scans:
                _cumulate(self._joined, *scan)
        else:
            run_tasks(lambda k: _cumulate(self._joined, *scans[k]), len(scans))


@inlined
def _combine(
    to: Floats, g: int, a: float, x: Floats, x_g: int, b: float, y: Floats, y_g: int
) -> None:
    """The sum to[g] = a · x[x_g] + b · y[y_g], where a factor of zero stands for no sum."""
    size = to.shape[1]
    x_level = get(x, x_g * size) if a else EMPTY
    y_level = get(y, y_g * size) if b else EMPTY
    level = max(x_level, y_level)
    if x_level < level:
        a = a * math.exp(x_level - level) if x_level > EMPTY else 0.0
    elif y_level < level:
        b = b * math.exp(y_level - level) if y_level > EMPTY else 0.0
    elif level == EMPTY:
        a = b = 0.0
    put(to, g * size, level)
    whole = 1 + ((size - 1) & -LANES)
    for j in range(1, whole, LANES):
        first = splat(a) * load(x, x_g * size + j)
        store(to, g * size + j, fma(splat(b), load(y, y_g * size + j), first))
    for j in range(whole, size):
        put(to, g * size + j, a * get(x, x_g * size + j) + b * get(y, y_g * size + j))


@kernel
def _add_table(to: Floats, factor: Floats, source: Floats) -> None:
    """to (m, 2 + q) gains factor (m,) · source (m, 2 + q)."""
    keep_small()
    for g in range(len(to)):
        _combine(to, g, 1.0, to, g, get(factor, g), source, g)


@kernel
def _cumulate(joined: Floats, to: Floats, factor: Floats, source: Floats, backward: bool) -> None:
    """to (m, 2 + q) = the running sums, within strata, of factor (m, or empty) · source."""
    keep_small()
    m = len(to)
    for k in range(m):
        g = m - 1 - k if backward else k
        by = get(factor, g) if len(factor) else 1.0
        if get(joined, g + backward):
            _combine(to, g, 1.0, to, g + 1 if backward else g - 1, by, source, g)
        else:
            _combine(to, g, 0.0, source, g, by, source, g)


@kernel
def _bin_rows(
    s: Subdistribution, slot: Ints, level: Floats, risk: Floats, z: Floats,
    first: int, end: int, sums: Floats, bins: Floats, failed: Floats,
) -> None:  # fmt: skip
    """Add each row's [r, r z] to sums or failed (m, 2 + q) at the last event time it is at risk
    for, and to bins (k · m, 2 + q) at the first after its failure."""
    m = len(sums)
    for row in range(first, end):
        g = get(slot, row) >> 1
        if g < m:
            to = failed if len(failed) and get(slot, row) & 1 else sums
            _add_row(to, g, get(level, row), get(risk, row), z, row)
        if get(s.factor, row):
            place = get(s.group, row) * m + get(s.later, row)
            _add_row(bins, place, get(level, row), get(risk, row) * get(s.factor, row), z, row)


@kernel
def _compensate_rows(
    s: Subdistribution, slot: Ints, level: Floats, risk: Floats, z: Floats,
    before: Floats, until_failure: Floats, after: Floats, first: int, end: int, target: Ints,
    out: Floats,
) -> None:  # fmt: skip
    """See `IntervalSums.over_times`. The three tables hold totals of its steps."""
    m = len(before)
    for row in range(first, end):
        own, r = get(level, row), get(risk, row)
        g = get(slot, row) >> 1
        if g < m:
            met = until_failure if get(slot, row) & 1 else before
            _compensate(out, target, met, g, own, r, z, row)
        if get(s.factor, row):
            place = get(s.group, row) * m + get(s.later, row)
            _compensate(out, target, after, place, own, r * get(s.factor, row), z, row)


@kernel
def _add_censoring(
    s: Subdistribution, slot: Ints, offsets: Ints, level: Floats, risk: Floats, z: Floats,
    weight: Floats, after: Floats, by_column: Floats, sums: Floats, shift: Floats, spent: Floats,
    target: Ints, out: Floats,
) -> None:  # fmt: skip
    """Each row of out (·, 1 + q) loses weight · Σ Q(u) dM(u) / n(u) over the censoring times u.

    M is the row's censoring martingale. Q(u) is the compensator, at event times from u on, of the
    rows with a competing event before u. sums, shift and spent are (k, 2 + q) work space. The last
    two hold Q / n and its sum against the censoring hazard, after an element that marks the cell.
    """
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
                    shift[k, 0], n_risk = cell, get(s.n_risk, cell)
                    _find_shift(sums, k, after, k * m + max(g, 0), g >= 0, n_risk, by_column, shift)
                    share = get(s.n_censored, cell) / n_risk
                    for j in range(k * size + 1, (k + 1) * size):
                        add_to(spent, j, share * get(shift, j))
            for row in range(first, end):
                k = get(s.group, row)
                to = (get(target, row) if len(target) else row) * (size - 1) - 1
                w, lost = count_of(weight, row), 1.0 * s.censored[row]
                prefetch(out, to - 256)
                for j in range(1, size):
                    change = get(spent, k * size + j) - lost * get(shift, k * size + j)
                    add_to(out, to + j, w * change)
                if get(s.factor, row):
                    _add_row(sums, k, get(level, row), get(risk, row) * get(s.factor, row), z, row)
            end = first


@inlined
def _find_shift(
    sums: Floats, k: int, after: Floats, g: int, any_later: bool, n_risk: float, by_column: Floats,
    shift: Floats,
) -> None:  # fmt: skip
    """shift[k] = Q / n, from the competing rows' sums[k] and the later steps' total after[g]."""
    size = sums.shape[1]
    at, place = k * size, g * size
    both = get(sums, at) + get(after, place) if any_later else EMPTY
    scale = (math.exp(both) if both else 1.0) / n_risk
    hazard, total = scale * get(after, place + 1), scale * get(sums, at + 1)
    put(shift, at + 1, hazard * get(sums, at + 1))
    for j in range(2, size):
        own = hazard * get(sums, at + j) * get(by_column, j - 2)
        put(shift, at + j, own - total * get(after, place + j))
