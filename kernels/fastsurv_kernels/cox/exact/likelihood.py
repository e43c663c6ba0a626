"""The exact likelihood: the chance that the tied failures all come before any survivor.

At an event time let A be the survivors' Σ r and z̄ their mean of z under r. The likelihood L
depends only on the failures' θ = η - log A. With y = z - z̄, φ = ∂ log L/∂θ and c = Σ φ,

    score = Σ φ y,    information = c · (the survivors' variance of z) - Yᵀ (∂² log L/∂θ²) Y.

The first term is Breslow's with a hazard step of c/A. Where nobody survives, L = 1.
"""

import math
from typing import NamedTuple

import numpy as np

from fastsurv_kernels.cox.data import CoxData
from fastsurv_kernels.cox.exact.quadrature import integrate_orderings, quadrature_space
from fastsurv_kernels.cox.exact.subsets import MOST_FAILURES, subsets_space, sum_over_subsets
from fastsurv_kernels.cox.products import weighted_sums
from fastsurv_kernels.cox.stable.interval_sums import EMPTY, IntervalSums
from fastsurv_kernels.rows.chunks import cut_evenly
from fastsurv_kernels.runtime.arrays import NO_FLOATS, Floats, Ints
from fastsurv_kernels.runtime.jit import kernel
from fastsurv_kernels.runtime.objective import Evaluation, add_evaluations, undefined
from fastsurv_kernels.runtime.outer_sums import add_outer, finish_sums, sum_tasks
from fastsurv_kernels.runtime.simd import get, put
from fastsurv_kernels.runtime.vector_math import padded


class _Times(NamedTuple):
    first_failure: Ints
    end: Ints
    failures: Floats
    survivors: Floats
    """(m, 2 + p) [level, A, Σ r z]"""
    steps: Floats
    """(m, 2) receives the hazard step, as [level, value]."""


class ExactEvaluator:
    def __init__(self, data: CoxData) -> None:
        self._data = data
        self._intervals = IntervalSums(data)
        # A failure costs several times what a row does in the sweep.
        self._cuts = cut_evenly(
            4 * np.cumsum(data.sets.end - data.sets.first_failure, dtype=np.int64),
            data.covariates.p,
        )

    def evaluate(self, beta: Floats) -> Evaluation:
        data, cuts, (z, _, p) = self._data, self._cuts, self._data.covariates[:3]
        scores = self._intervals.scores(beta)
        if scores is None:
            return undefined(p)
        steps = np.empty((len(data.failures), 2))
        survivors = self._intervals.over_survivors(scores, p)
        times = _Times(data.sets.first_failure, data.sets.end, data.failures, survivors, steps)

        def task(chunk: int, sums: Floats) -> None:
            mean, work = np.zeros(padded(p)), np.empty(max(quadrature_space(p), subsets_space(p)))
            first, end = cuts[chunk : chunk + 2]
            _add_times(
                times, first, end, MOST_FAILURES, z, scores.eta, data.frequency, mean, work, sums
            )

        tied = sum_tasks(task, len(cuts) - 1, p)
        expected = self._intervals.over_times(scores, steps)[:, 0]
        return add_evaluations(tied, weighted_sums(data.covariates.matrix, NO_FLOATS, expected))


@kernel
def _add_times(
    times: _Times, first_time: int, end_time: int, most_for_subsets: int,
    z: Floats, eta: Floats, frequency: Floats, mean: Floats, work: Floats, sums: Floats,
) -> None:  # fmt: skip
    """Add to `sums` all of these event times' terms but the survivors' Σ r (c/A) z zᵀ."""
    p = times.survivors.shape[1] - 2
    for g in range(first_time, end_time):
        level, total = times.survivors[g, 0], times.survivors[g, 1]
        times.steps[g, 0], times.steps[g, 1] = EMPTY, 0.0
        if level == EMPTY:
            continue
        for j in range(p):
            put(mean, j, get(times.survivors, g * (p + 2) + 2 + j) / total)
        first, end, log_total = times.first_failure[g], times.end[g], level + math.log(total)
        if times.failures[g] <= most_for_subsets:
            c = sum_over_subsets(z, p, eta, frequency, first, end, log_total, mean, work, sums)
        else:
            c = integrate_orderings(z, p, eta, frequency, first, end, log_total, mean, work, sums)
        add_outer(sums, p, -c, mean, 0)
        times.steps[g, 0], times.steps[g, 1] = -level, c / total
    finish_sums(sums, p)
