"""The discrete likelihood: the failures' Π r over the same product summed over all subsets.

The denominator for d failures is the elementary symmetric polynomial e_d of the risk set's r. The
score and information are the mean and variance of Σ z over a random subset drawn in proportion to
Π r. Small strata use a recursion, and the others one Fourier coefficient per event time.
"""

import math

import numpy as np

from fastsurv_kernels.cox.data import CoxData, count_of
from fastsurv_kernels.cox.discrete.classes import (
    HEAD,
    Classes,
    Rows,
    add_row,
    add_weights,
    close_stratum,
    combine_sums,
    is_negligible,
    new_classes,
    open_stratum,
    remove_row,
)
from fastsurv_kernels.cox.discrete.fourier import add_fourier_terms, fourier_space
from fastsurv_kernels.cox.discrete.recursion import MOST_PEOPLE, recurse_stratum, recursion_space
from fastsurv_kernels.cox.products import risk_scores, weighted_sums
from fastsurv_kernels.rows.chunks import cut_evenly
from fastsurv_kernels.rows.risk_sets import RiskSets
from fastsurv_kernels.runtime.arrays import NO_FLOATS, Floats, Ints
from fastsurv_kernels.runtime.jit import helper, keep_small, kernel
from fastsurv_kernels.runtime.objective import Evaluation, add_evaluations, undefined
from fastsurv_kernels.runtime.outer_sums import (
    LOGLIK,
    SCORE,
    add_outer,
    finish_sums,
    sum_tasks,
)
from fastsurv_kernels.runtime.simd import get, put
from fastsurv_kernels.runtime.vector_math import add_scaled, padded


class DiscreteEvaluator:
    def __init__(self, data: CoxData) -> None:
        self._data = data
        self._cuts = cut_evenly(data.sets.stratum_rows[1:], data.covariates.p)

    def evaluate(self, beta: Floats) -> Evaluation:
        data, cuts, (z, n, p) = self._data, self._cuts, self._data.covariates[:3]
        scores = risk_scores(data, beta, 1.0, 0.0)
        if scores is None:
            return undefined(p)
        levels, class_of = _number_levels(scores.level)
        members, place = np.empty((2, n), np.int32)
        rows = Rows(
            p, z, scores.eta, scores.rest, data.frequency, class_of, members, place, np.zeros(n)
        )

        def task(chunk: int, sums: Floats) -> None:
            classes, work = (
                new_classes(levels, p),
                np.zeros(max(fourier_space(p), recursion_space(p))),
            )
            first, end = cuts[chunk : chunk + 2]
            _add_strata(
                data.sets, data.failures, first, end, MOST_PEOPLE, rows, classes, work, sums
            )

        by_time = sum_tasks(task, len(cuts) - 1, p)
        return add_evaluations(
            by_time, weighted_sums(data.covariates.matrix, NO_FLOATS, rows.weight)
        )


def _number_levels(level: Floats) -> tuple[Floats, Ints]:
    """An ascending list that holds all the levels, and each row's place in it."""
    least, most = level.min(), level.max()
    if most - least < 1000:
        return np.arange(least, most + 1), np.subtract(level, least, out=level).astype(np.int32)
    levels, places = np.unique(level, return_inverse=True)
    return levels, places.astype(np.int32)


@kernel
def _add_strata(
    sets: RiskSets, failures: Floats, first_stratum: int, end_stratum: int, most_for_recursion: int,
    rows: Rows, classes: Classes, work: Floats, sums: Floats,
) -> None:  # fmt: skip
    """Add to `sums` all of these strata's terms but Σ weight · z zᵀ, and fill `rows.weight`."""
    for stratum in range(first_stratum, end_stratum):
        first_time, end_time = sets.stratum_times[stratum], sets.stratum_times[stratum + 1]
        if first_time == end_time:
            continue
        row, end = sets.stratum_rows[stratum], sets.end[end_time - 1]
        if end - row <= most_for_recursion and recurse_stratum(
            sets, failures, stratum, rows, work, sums
        ):
            continue
        open_stratum(rows, classes, row, end)
        at_risk = 0.0
        for g in range(first_time, end_time):
            while row < sets.end[g]:
                add_row(rows, classes, row)
                at_risk += count_of(rows.frequency, row)
                row += 1
            if len(sets.entry):
                for k in range(sets.entry_offsets[g], sets.entry_offsets[g + 1]):
                    remove_row(rows, classes, sets.by_entry[k])
                    at_risk -= count_of(rows.frequency, sets.by_entry[k])
            if failures[g] == at_risk:
                continue
            first = sets.first_failure[g]
            if failures[g] == 1:
                loglik = _add_single_failure(rows, classes, first, at_risk, work, sums)
            else:
                loglik = add_fourier_terms(
                    rows, classes, first, row, failures[g], at_risk, work, sums
                )
            put(sums, LOGLIK, get(sums, LOGLIK) + loglik)
            add_scaled(sums, SCORE, 1.0, work, 0, rows.p)
        close_stratum(rows, classes)
    finish_sums(sums, rows.p)


@helper
def _add_single_failure(
    rows: Rows, classes: Classes, failed: int, at_risk: float, work: Floats, sums: Floats
) -> float:
    """As `add_fourier_terms`, for one failure: e₁ = Σ r, and this is Breslow's term."""
    keep_small()
    p, size = rows.p, HEAD + padded(rows.p)
    top = classes.n_active[0] - 1
    shift = -classes.level[classes.active[top]]
    moments, factor = size, 2 * size
    for j in range(size):
        put(work, j, 0.0)
        put(work, moments + j, 0.0)
    lowest = top
    while lowest >= 0 and not is_negligible(classes, lowest, shift, at_risk):
        combine_sums(rows, classes, lowest, shift, 1, work, moments, size)
        lowest -= 1
    total = get(work, moments)
    put(work, factor, 1.0 / total)
    for k in range(lowest + 1, top + 1):
        add_weights(classes, k, shift, 1, work, factor)
    add_scaled(work, 0, -1.0 / total, work, moments + HEAD, p)
    add_outer(sums, p, -1.0, work, 0)
    add_scaled(work, 0, 1.0, rows.z, failed * p, p)
    loglik: float = get(rows.eta, failed) + shift - math.log(total)
    return loglik
