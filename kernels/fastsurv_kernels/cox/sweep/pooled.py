"""The sweep in one pass over the rows, where there are many rows to each event time.

A run is some neighbouring rows of one slot. They all meet the same hazard, so the pass can leave
their Σ r, Σ r z and Σ r z zᵀ without knowing it. Each run then stands in the ordinary sweep as one
row of weight Σ r at its mean z, and its spread about that mean is added afterwards.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fastsurv_kernels.cox.data import CoxData
from fastsurv_kernels.cox.sweep.evaluator import ETA_LIMIT, SweepEvaluator
from fastsurv_kernels.cox.sweep.state import LINE
from fastsurv_kernels.rows.chunks import chunk_size
from fastsurv_kernels.rows.covariates import zero_covariates
from fastsurv_kernels.rows.risk_sets import RiskSets
from fastsurv_kernels.runtime.arrays import NO_FLOATS, NO_INTS, Floats, Ints
from fastsurv_kernels.runtime.gram import BLOCK, PANEL, add_gram, aligned_zeros, packed_size
from fastsurv_kernels.runtime.jit import inlined, keep_rolled, keep_small, kernel
from fastsurv_kernels.runtime.objective import Evaluation
from fastsurv_kernels.runtime.simd import (
    LANES,
    Vector,
    add_to,
    broadcast,
    clear,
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


class _Rows(NamedTuple):
    p: int
    z: Floats
    weight: Floats
    offset: Floats
    beta: Floats


class _Runs(NamedTuple):
    slot: Ints
    edges: Ints
    """(runs + 1,) each run's first row."""
    risk: Floats
    """(runs,) Σ r."""
    mean: Floats
    """(runs · p,) z̄ = Σ r z / Σ r."""
    spread: Floats
    """(runs, ·) the lower tiles of Σ r z zᵀ - risk z̄ z̄ᵀ."""


class _Work(NamedTuple):
    """A packed block, the run's Σ r z zᵀ (w²) and Σ r z (w), and lines of √r and of weights."""

    packed: Floats
    gram: Floats
    moment: Floats
    root: Floats
    mass: Floats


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
        ends = np.cumsum([packed_size(width), width * width, width, LINE, LINE]).tolist()
        scratch = aligned_zeros(ends[-1])
        work = _Work(*(scratch[a:b] for a, b in pairwise([0, *ends])))
        rows = _Rows(data.covariates.p, data.covariates.flat, data.weight, data.offset, self._beta)
        sums = _Runs(runs.sets.slot, self._edges, runs.weight, runs.covariates.flat, self._spreads)
        _pool_runs(rows, sums, self._tasks[task], self._tasks[task + 1], work, self._failed[task])


@kernel
def _pool_runs(rows: _Rows, runs: _Runs, first: int, end: int, work: _Work, failed: Floats) -> None:
    """Fill in the runs `first` to `end` - 1.

    failed (4 + w,) = a bound on |η|, the failures' Σ weight · offset, two spare places, and their
    Σ weight · z.
    """
    p, largest = rows.p, splat(0.0)
    clear(failed, 0, len(failed))
    for run in range(first, end):
        row, stop = get(runs.edges, run), get(runs.edges, run + 1)
        fails, risk = get(runs.slot, run) & 1, splat(0.0)
        while row < stop:
            # Even blocks, as a short one costs nearly as much as a long one.
            left = stop - row
            count = left if left <= BLOCK else min(BLOCK, (left + 1) // 2)
            largest = _predict(rows, row, count, fails, work.root, work.mass, failed, largest)
            risk = _root_risks(count, len(rows.weight) > 0, work.root, work.mass, risk)
            _pack_rows(rows.z, p, row, count, fails, work, failed)
            row += count
            add_gram(work.packed, count, 1.0, work.gram, 0, padded(p), rows.z, row * p)
        _close_run(runs, run, p, total(risk), work.moment, work.gram)
    put(failed, 0, total(largest))


@inlined
def _predict(
    rows: _Rows, row: int, count: int, fails: int, half_eta: Floats, mass: Floats, failed: Floats,
    largest: Vector,
) -> Vector:  # fmt: skip
    """Fill the lines with η / 2 and the weights. Returns max(largest, |η|)."""
    keep_rolled()
    p, z = rows.p, rows.z
    for k in range(count):
        put(half_eta, k, get(rows.offset, row + k) if len(rows.offset) else 0.0)
        put(mass, k, get(rows.weight, row + k) if len(rows.weight) else 1.0)
    store(half_eta, count, splat(0.0))
    store(mass, count, splat(0.0))
    for k in range(0, count, LANES):
        at = (row + k) * p
        a = b = c = d = splat(0.0)
        for j in range(0, p, LANES):
            beta = load(rows.beta, j)
            a = fma(load(z, at + j), beta, a)
            b = fma(load(z, at + p + j), beta, b)
            c = fma(load(z, at + 2 * p + j), beta, c)
            d = fma(load(z, at + 3 * p + j), beta, d)
        offset = load(half_eta, k)
        eta = totals(a, b, c, d) + offset
        if fails & (len(rows.offset) > 0):
            add_to(failed, 1, total(offset * load(mass, k)))
        largest = larger_magnitude(largest, eta)
        store(half_eta, k, eta * splat(0.5))
    return largest


@inlined
def _root_risks(count: int, weighted: bool, root: Floats, mass: Floats, risk: Vector) -> Vector:
    """Turn the line of η / 2 into √r = √weight · exp(η / 2). Returns risk + Σ r."""
    keep_rolled()
    for k in range(0, count, LANES):
        score = exp(load(root, k)) * (sqrt(load(mass, k)) if weighted else load(mass, k))
        risk = fma(score, score, risk)
        store(root, k, score)
    return risk


@inlined
def _pack_rows(
    z: Floats, p: int, row: int, count: int, fails: int, work: _Work, failed: Floats
) -> None:
    """Pack the rows √r z. The moment gains Σ r z and, if they fail, `failed` gains Σ weight · z."""
    keep_rolled()
    for j in range(0, p, LANES):
        panel, weighted, plain = j // LANES * PANEL, splat(0.0), splat(0.0)
        for k in range(count):
            x, root = load(z, (row + k) * p + j), broadcast(work.root, k)
            scaled = x * root
            store(work.packed, panel + LANES * k, scaled)
            weighted = fma(scaled, root, weighted)
            if fails:
                plain = fma(x, broadcast(work.mass, k), plain)
        add_to(work.moment, j, weighted)
        if fails:
            add_to(failed, LANES + j, plain)


@inlined
def _close_run(runs: _Runs, run: int, p: int, risk: float, moment: Floats, gram: Floats) -> None:
    """z̄ = moment / risk and spread = gram - z̄ momentᵀ. Leaves zeros in both for the next run."""
    keep_rolled()
    width, to, inverse = len(moment), run * runs.spread.shape[1], 1.0 / risk
    put(runs.risk, run, risk)
    for i in range(width):
        mean = get(moment, i) * inverse
        if i < p:
            put(runs.mean, run * p + i, mean)
        for j in range(0, i + 1, LANES):
            store(runs.spread, to, fma(splat(-mean), load(moment, j), load(gram, i * width + j)))
            store(gram, i * width + j, splat(0.0))
            to += LANES
    clear(moment, 0, width)


@kernel
def _weigh_rows(rows: Floats, by: Floats, out: Floats) -> None:
    """out (q,) = Σ by[i] · rows[i], for q a multiple of four."""
    keep_small()
    size = len(out)
    clear(out, 0, size)
    for i in range(len(by)):
        factor = broadcast(by, i)
        for j in range(0, size, LANES):
            store(out, j, fma(factor, load(rows, i * size + j), load(out, j)))
