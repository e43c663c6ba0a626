"""The sweep in one pass over the rows, where there are many rows to each event time.

A run is some neighbouring rows of one slot. They all meet the same hazard, so the pass can leave
their Σ r, Σ r z and Σ r z zᵀ without knowing it. Each run then stands in the ordinary sweep as one
row of weight Σ r at its mean z, and its spread about that mean is added afterwards.
"""

import numpy as np

from fastsurv_kernels.cox.data import CoxData
from fastsurv_kernels.cox.sweep.evaluator import ETA_LIMIT, SweepEvaluator
from fastsurv_kernels.cox.sweep.state import LINE
from fastsurv_kernels.rows.chunks import chunk_size
from fastsurv_kernels.rows.covariates import zero_covariates
from fastsurv_kernels.rows.risk_sets import RiskSets
from fastsurv_kernels.runtime.arrays import NO_FLOATS, NO_INTS, Floats, Ints
from fastsurv_kernels.runtime.gram import BLOCK, PANEL, add_gram, aligned_zeros, packed_size
from fastsurv_kernels.runtime.jit import keep_small, kernel
from fastsurv_kernels.runtime.objective import Evaluation
from fastsurv_kernels.runtime.simd import (
    LANES,
    broadcast,
    fma,
    get,
    larger_magnitude,
    load,
    put,
    splat,
    sqrt,
    store,
    total,
    totals,
)
from fastsurv_kernels.runtime.threads import run_tasks
from fastsurv_kernels.runtime.vector_math import exp, padded

# With fewer values than this, the gain would not repay compiling these kernels.
_LEAST_VALUES = 1 << 21
_LEAST_RUN = 48
_MOST_MEMORY = 0.15
"""For the runs' matrices, as a share of the covariates', beside the risk scores that they save."""


def pays_to_pool(data: CoxData) -> bool:
    sets, (_, n, p) = data.sets, data.covariates[:3]
    n_runs = 2 * len(sets.end) + len(sets.stratum_rows)
    roomy = n_runs * _triangle(p) <= n * (1 + _MOST_MEMORY * p)
    return n * p >= _LEAST_VALUES and n >= _LEAST_RUN * n_runs and roomy and not len(sets.entry)


def _triangle(p: int) -> int:
    """The size of a (w, w) matrix's lower tiles, row after row."""
    return padded(p) * (padded(p) + LANES) // 2


class PooledEvaluator:
    """As `SweepEvaluator`, for rows without a start."""

    def __init__(self, data: CoxData, tied: Floats) -> None:
        sets, (_, n, p) = data.sets, data.covariates[:3]
        cuts = np.append(np.arange(0, n, chunk_size(n, p)), n)
        edges = np.sort(np.concatenate([sets.first_failure, sets.end, sets.stratum_rows, cuts]))
        edges = edges[np.diff(edges, prepend=-1) > 0]
        first_failure, end, stratum_rows = (
            np.searchsorted(edges, rows).astype(np.int32)
            for rows in (sets.first_failure, sets.end, sets.stratum_rows)
        )
        own = first_failure, end, stratum_rows, sets.stratum_times, NO_INTS, NO_INTS, NO_INTS
        count, width = len(edges) - 1, padded(p)
        self._runs = data._replace(
            sets=RiskSets(sets.slot[edges[:-1]], *own),
            covariates=zero_covariates(count, p),
            weight=np.empty(count),
            offset=NO_FLOATS,
        )
        self._sweep = SweepEvaluator(self._runs, tied, one_of_many=True)
        self._data, self._edges = data, edges.astype(np.int32)
        self._tasks = np.searchsorted(edges, cuts).tolist()
        self._spreads, self._beta = np.empty((count, _triangle(p))), np.zeros(width)
        self._failed = np.empty((len(cuts) - 1, LANES + width))
        self._within = np.empty((len(cuts) - 1, _triangle(p)))
        self._lower = np.arange(width) < (np.arange(width)[:, None] // LANES + 1) * LANES

    def evaluate(self, beta: Floats, information: bool) -> Evaluation | None:
        """None if these coefficients need the stable evaluation."""
        runs, p, count = self._runs, len(beta), len(self._failed)
        self._beta[:p] = beta
        run_tasks(self._pool, count)
        if not self._failed[:, 0].max() < ETA_LIMIT:
            return None
        if (between := self._sweep.evaluate(np.zeros(p), True)) is None:
            return None
        hazard = self._sweep.hazard_by_slot[runs.sets.slot]

        def weigh(task: int) -> None:
            first, end = self._tasks[task : task + 2]
            _weigh_rows(self._spreads[first:end], hazard[first:end], self._within[task])

        run_tasks(weigh, count)
        within = np.zeros(self._lower.shape)
        within[self._lower] = self._within.sum(axis=0)
        within = np.tril(within[:p, :p]) + np.tril(within[:p, :p], -1).T
        _, offsets, _, _, *failed = self._failed.sum(axis=0)[: LANES + p]
        score = failed - np.einsum("i,ij->j", hazard * runs.weight, runs.covariates.matrix)
        return Evaluation(
            between.loglik + offsets + float(np.sum(beta * failed)),
            score,
            between.information + within,
            between.magnitude + within.diagonal(),
        )

    def _pool(self, task: int) -> None:
        data, runs, width = self._data, self._runs, len(self._beta)
        scratch = aligned_zeros(packed_size(width) + width * (width + 1) + 2 * LINE)
        rows = data.covariates.flat, data.weight, data.offset, runs.sets.slot, self._edges
        sums = runs.weight, runs.covariates.flat, self._spreads, self._failed[task]
        first, end = self._tasks[task : task + 2]
        _pool_runs(data.covariates.p, *rows, first, end, self._beta, scratch, *sums)


@kernel
def _pool_runs(
    p: int, z: Floats, weight: Floats, offset: Floats, slot: Ints, edges: Ints, first: int,
    end: int, beta: Floats, scratch: Floats, risk: Floats, mean: Floats, spread: Floats,
    failed: Floats,
) -> None:  # fmt: skip
    """For the runs `first` to `end` - 1, which lie between `edges` and have these slots:

    risk (runs,) = Σ r, mean (runs · p,) = z̄ = Σ r z / Σ r, and spread (runs, ·) = the lower tiles
    of Σ r z zᵀ - risk z̄ z̄ᵀ. failed (4 + w,) = a bound on |η|, the failures' Σ weight · offset, two
    spare places, and their Σ weight · z.
    """
    width = padded(p)
    gram = packed_size(p)
    moment = gram + width * width
    root, counted = moment + width, moment + width + LINE
    zero = largest = splat(0.0)
    half = splat(0.5)
    for j in range(0, LANES + width, LANES):
        store(failed, j, zero)
    for run in range(first, end):
        row, stop = get(edges, run), get(edges, run + 1)
        fails, sum_of_risks = get(slot, run) & 1, zero
        while row < stop:
            # Even blocks, as a short one costs nearly as much as a long one.
            left = stop - row
            count = left if left <= BLOCK else min(BLOCK, (left + 1) // 2)
            for k in range(count):
                put(scratch, root + k, get(offset, row + k) if len(offset) else 0.0)
                put(scratch, counted + k, get(weight, row + k) if len(weight) else 1.0)
            store(scratch, root + count, zero)
            store(scratch, counted + count, zero)
            for k in range(0, count, LANES):
                at = (row + k) * p
                a = b = c = d = zero
                for j in range(0, p, LANES):
                    own = load(beta, j)
                    a = fma(load(z, at + j), own, a)
                    b = fma(load(z, at + p + j), own, b)
                    c = fma(load(z, at + 2 * p + j), own, c)
                    d = fma(load(z, at + 3 * p + j), own, d)
                shift, mass = load(scratch, root + k), load(scratch, counted + k)
                if fails & (len(offset) > 0):
                    put(failed, 1, get(failed, 1) + total(shift * mass))
                eta = totals(a, b, c, d) + shift
                largest = larger_magnitude(largest, eta)
                store(scratch, root + k, eta * half)
            for k in range(0, count, LANES):
                score = exp(load(scratch, root + k))
                mass = load(scratch, counted + k)
                score = score * (sqrt(mass) if len(weight) else mass)
                sum_of_risks = fma(score, score, sum_of_risks)
                store(scratch, root + k, score)
            for j in range(0, width, LANES):
                panel, weighted, plain = j // LANES * PANEL, zero, zero
                for k in range(count):
                    x, factor = load(z, (row + k) * p + j), broadcast(scratch, root + k)
                    scaled = x * factor
                    store(scratch, panel + LANES * k, scaled)
                    weighted = fma(scaled, factor, weighted)
                    if fails:
                        plain = fma(x, broadcast(scratch, counted + k), plain)
                store(scratch, moment + j, load(scratch, moment + j) + weighted)
                if fails:
                    store(failed, LANES + j, load(failed, LANES + j) + plain)
            row += count
            add_gram(scratch, count, 1.0, scratch, gram, width, z, row * p)

        whole, to = total(sum_of_risks), run * spread.shape[1]
        put(risk, run, whole)
        inverse = 1.0 / whole
        for i in range(width):
            average = get(scratch, moment + i) * inverse
            if i < p:
                put(mean, run * p + i, average)
            for j in range(0, i + 1, LANES):
                at = gram + i * width + j
                store(
                    spread, to, fma(splat(-average), load(scratch, moment + j), load(scratch, at))
                )
                store(scratch, at, zero)
                to += LANES
        for j in range(0, width, LANES):
            store(scratch, moment + j, zero)
    put(failed, 0, total(largest))


@kernel
def _weigh_rows(rows: Floats, by: Floats, out: Floats) -> None:
    """out (q,) = Σ by[i] · rows[i], for q a multiple of four."""
    keep_small()
    size = len(out)
    for j in range(0, size, LANES):
        store(out, j, splat(0.0))
    for i in range(len(by)):
        factor = broadcast(by, i)
        for j in range(0, size, LANES):
            store(out, j, fma(factor, load(rows, i * size + j), load(out, j)))
