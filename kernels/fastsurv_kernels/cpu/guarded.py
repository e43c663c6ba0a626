"""The Breslow and Efron likelihoods from sums that neither cancel nor overflow.

Several times slower than the sweep, and right for any linear predictor. The notation is that of
`scan_times`, with s = S₁/S and a = A₁/S.
"""

from typing import NamedTuple

import numpy as np

from fastsurv_kernels.arrays import Floats, Ints
from fastsurv_kernels.backend import Evaluation
from fastsurv_kernels.cox_data import CoxData
from fastsurv_kernels.cpu.efron import efron_table
from fastsurv_kernels.cpu.interval_sums import (
    EMPTY,
    LEVEL_STEP,
    find_spans,
    sum_over_rows,
    sum_over_times,
)
from fastsurv_kernels.cpu.products import linear_predictor, weighted_gram, weighted_sum
from fastsurv_kernels.cpu.vector_math import add_scaled
from fastsurv_kernels.jit import kernel


class _Sums(NamedTuple):
    """Rows (n,) and event times (m,) at one value of the coefficients."""

    eta: Floats
    level: Floats
    risk: Floats
    at_risk: Floats
    """(m, 2 + p) [level, S, S₁]"""
    survivors: Floats
    """(m, 2 + p) [level, A, A₁]"""
    survive: Floats
    efron: Floats
    """(4, m) see `efron_sums`."""


class GuardedEvaluator:
    def __init__(self, data: CoxData, tied: Floats) -> None:
        self._data = data
        self._spans = find_spans(data.sets)
        self._tied = tied if len(tied) else np.ones(len(data.failures))
        self._mean_weight = data.failure_weight / self._tied
        self._weight = data.weight if len(data.weight) else np.ones(data.covariates.n)
        self._failed = np.flatnonzero(data.sets.slot & 1)

    def evaluate(self, beta: Floats, information: bool) -> Evaluation:
        data, failed, p = self._data, self._failed, self._data.covariates.p
        sums = self._sums(beta, p if information else 0)
        if sums is None:
            return Evaluation(np.nan, np.full(p, np.nan), np.full((p, p), np.nan), np.ones(p))
        level, total = sums.at_risk[:, 0], sums.at_risk[:, 1]
        log_sum, ww, wr, rr = sums.efron
        own_level = level[data.sets.slot[failed] >> 1]
        loglik = np.sum(self._weight[failed] * (sums.eta[failed] - own_level)) - np.sum(
            data.failure_weight * np.log(total) + self._mean_weight * log_sum
        )

        every_row = np.arange(data.covariates.n, dtype=np.int32)
        expected = self._compensator(sums, 0, every_row, len(every_row))[:, 0]
        residual = -expected
        residual[failed] += self._weight[failed]
        score = weighted_sum(data.covariates, residual)
        if not information:
            return Evaluation(float(loglik), score, np.empty((p, p)), np.empty(p))

        rows = weighted_gram(data.covariates.matrix, expected)
        s, a = sums.at_risk[:, 2:] / total[:, None], sums.survivors[:, 2:] / total[:, None]
        means = weighted_gram(s + (wr / ww)[:, None] * a, self._mean_weight * ww)
        means += weighted_gram(a, self._mean_weight * np.maximum(rr - wr * wr / ww, 0.0))
        return Evaluation(float(loglik), score, rows - means, rows.diagonal().copy())

    def score_variance(self, beta: Floats, cluster: Ints | None, n_clusters: int) -> Floats:
        """Σ U Uᵀ. A row's U is weight · event · (z - mean z̄) - Σ r · hazard step · (z - z̄)."""
        data, (n, p) = self._data, self._data.covariates.matrix.shape
        sums = self._sums(beta, p)
        if sums is None:
            return np.full((p, p), np.nan)
        # A row that stands for f individuals is f clusters, each with 1/f of its contribution.
        share = np.ones(n_clusters if cluster is not None else n)
        if cluster is None:
            cluster = np.arange(n, dtype=np.int32)
            share = 1 / data.frequency if len(data.frequency) else share
        negated = self._compensator(sums, p, cluster, len(share))

        _, ww, wr, rr = sums.efron / (self._tied * sums.at_risk[:, 1])
        mean = (ww + sums.survive * wr)[:, None] * sums.at_risk[:, 2:]
        mean += (wr + sums.survive * rr)[:, None] * sums.survivors[:, 2:]
        _subtract_failures(
            data.sets.slot, self._weight, data.covariates.flat, mean, cluster, negated
        )
        return weighted_gram(negated, share, first_column=1)

    def _sums(self, beta: Floats, columns: int) -> _Sums | None:
        data, m = self._data, len(self._tied)
        eta = linear_predictor(data.covariates, beta)
        if len(data.offset):
            eta += data.offset
        if not np.isfinite(eta).all():
            return None
        level = LEVEL_STEP * np.rint(eta / LEVEL_STEP)
        risk = self._weight * np.exp(eta - level)
        work, survivors, at_risk = np.full((3, m, 2 + columns), EMPTY)
        sum_over_rows(
            self._spans, data.sets.slot, level, risk, data.covariates.flat, work, survivors, at_risk
        )
        survive = survivors[:, 1] / at_risk[:, 1]
        efron = np.empty((4, m))
        efron_table(self._tied, survive, efron)
        return _Sums(eta, level, risk, at_risk, survivors, survive, efron)

    def _compensator(self, sums: _Sums, columns: int, target: Ints, n_targets: int) -> Floats:
        """(targets, 1 + columns) Σ r · hazard step · [1, z - z̄] over each row's time at risk."""
        total = sums.at_risk[:, 1]
        _, ww, wr, rr = sums.efron * (self._mean_weight / total)
        work, survived, failed = np.empty((3, len(total), 2 + columns))
        for steps, of_whole, of_rest in ((failed, ww, wr), (survived, ww + wr, wr + rr)):
            steps[:, 0] = -sums.at_risk[:, 0]
            steps[:, 1] = of_whole + sums.survive * of_rest
            steps[:, 2:] = (of_whole / total)[:, None] * sums.at_risk[:, 2 : 2 + columns]
            steps[:, 2:] += (of_rest / total)[:, None] * sums.survivors[:, 2 : 2 + columns]
        out = np.zeros((n_targets, 1 + columns))
        slot, z = self._data.sets.slot, self._data.covariates.flat
        sum_over_times(
            self._spans, slot, sums.level, sums.risk, z, work, survived, failed, target, out
        )
        return out


@kernel
def _subtract_failures(
    slot: Ints, weight: Floats, z: Floats, mean: Floats, target: Ints, out: Floats
) -> None:
    """out[target[i], 1:] loses weight · (z - mean[g]) for each row i that fails, at time g."""
    p = mean.shape[1]
    for row in range(len(slot)):
        if slot[row] & 1:
            at = target[row] * (p + 1) + 1
            add_scaled(out, at, -weight[row], z, row * p, p)
            add_scaled(out, at, weight[row], mean, (slot[row] >> 1) * p, p)
