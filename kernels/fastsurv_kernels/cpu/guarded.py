"""The Breslow and Efron likelihoods from sums that neither cancel nor overflow.

A few times slower than the sweep, and right for any linear predictor. The notation is that of
`scan_times`.
"""

from typing import NamedTuple

import numpy as np

from fastsurv_kernels.arrays import NO_FLOATS, Floats, Ints
from fastsurv_kernels.backend import Evaluation, undefined
from fastsurv_kernels.cox_data import CoxData
from fastsurv_kernels.cpu.efron import efron_table
from fastsurv_kernels.cpu.interval_sums import IntervalSums
from fastsurv_kernels.cpu.products import Scores, new_rows, weighted_sums
from fastsurv_kernels.cpu.vector_math import add_scaled
from fastsurv_kernels.jit import kernel


class _Sums(NamedTuple):
    """Rows (n,) and event times (m,) at one value of the coefficients."""

    scores: Scores
    at_risk: Floats
    """(m, 2 + p) [level, S, S₁]"""
    survivors: Floats
    """(m, 2 + p) [level, A, A₁]"""
    survive: Floats
    efron: Floats
    """(4, m) see `efron_sums`."""

    def mix(self, of_whole: Floats, of_rest: Floats, out: Floats) -> Floats:
        """out (m, p or 0) = (of_whole · S₁ + of_rest · A₁) / S."""
        total, columns = self.at_risk[:, 1], slice(2, 2 + out.shape[1])
        np.multiply((of_whole / total)[:, None], self.at_risk[:, columns], out=out)
        out += (of_rest / total)[:, None] * self.survivors[:, columns]
        return out


class GuardedEvaluator:
    def __init__(self, data: CoxData, tied: Floats) -> None:
        self._data = data
        self._intervals = IntervalSums(data)
        self._tied = tied if len(tied) else np.ones(len(data.failures))
        self._mean_weight = data.failure_weight / self._tied
        self._observed = (data.sets.slot & 1).astype(np.float64)
        if len(data.weight):
            self._observed *= data.weight

    def evaluate(self, beta: Floats, information: bool) -> Evaluation:
        data, m, p = self._data, len(self._tied), self._data.covariates.p
        sums = self._sums(beta, p if information else 0)
        if sums is None:
            return undefined(p)
        log_sum, ww, wr, rr = sums.efron
        own_level = np.append(sums.at_risk[:, 0], 0.0)[data.sets.slot >> 1]
        loglik = np.sum(self._observed * (sums.scores.eta - own_level)) - np.sum(
            data.failure_weight * np.log(sums.at_risk[:, 1]) + self._mean_weight * log_sum
        )
        expected = self._intervals.over_times(sums.scores, *self._steps(sums, 0))[:, 0]
        result = weighted_sums(
            data.covariates.matrix,
            self._observed - expected,
            expected if information else NO_FLOATS,
        )
        if information:
            means = new_rows(2 * m, p)
            sums.mix(np.ones(m), wr / ww, means[:m])
            sums.mix(np.zeros(m), np.ones(m), means[m:])
            weights = self._mean_weight * np.array([ww, np.maximum(rr - wr * wr / ww, 0.0)])
            result.information[:] -= weighted_sums(means, NO_FLOATS, weights.ravel()).information
        return result._replace(loglik=float(loglik))

    def compensators(self, beta: Floats, columns: int) -> Floats:
        """(n, 1 + columns) each row's Σ r · hazard step · [1, z - z̄]. `columns` is p or 0."""
        sums = self._sums(beta, columns)
        assert sums is not None
        return self._intervals.over_times(sums.scores, *self._steps(sums, columns))

    def negated_scores(self, beta: Floats, group: Ints, n_groups: int) -> Floats:
        """(groups, 1 + p) the expected events of each group (n,) of rows, then minus its U.

        A row's U is weight · event · (z - mean z̄) - Σ r · hazard step · (z - z̄).
        """
        data, (z, _, p) = self._data, self._data.covariates[:3]
        sums = self._sums(beta, p)
        assert sums is not None
        negated = self._intervals.over_times(sums.scores, *self._steps(sums, p), group, n_groups)
        _, ww, wr, rr = sums.efron / self._tied
        mean = sums.mix(ww + sums.survive * wr, wr + sums.survive * rr, np.empty((len(ww), p)))
        _subtract_failures(data.sets.slot, self._observed, z, mean, group, negated)
        return negated

    def score_variance(self, beta: Floats, cluster: Ints | None, n_clusters: int) -> Floats:
        """Σ U Uᵀ."""
        n, frequency = self._data.covariates.n, self._data.frequency
        share = np.ones(n_clusters if cluster is not None else n)
        if cluster is None:
            # A row that stands for f individuals is f clusters, each with 1/f of its contribution.
            cluster, share = (
                np.arange(n, dtype=np.int32),
                1 / frequency if len(frequency) else share,
            )
        negated = self.negated_scores(beta, cluster, len(share))
        return weighted_sums(negated, NO_FLOATS, share, first=1).information

    def _sums(self, beta: Floats, columns: int) -> _Sums | None:
        scores = self._intervals.scores(beta)
        if scores is None:
            return None
        survivors = self._intervals.over_survivors(scores, columns)
        at_risk = self._intervals.over_risk_sets(scores, survivors)
        survive, efron = survivors[:, 1] / at_risk[:, 1], np.empty((4, len(at_risk)))
        efron_table(self._tied, survive, efron)
        return _Sums(scores, at_risk, survivors, survive, efron)

    def _steps(self, sums: _Sums, columns: int) -> tuple[Floats, Floats]:
        """(m, 2 + columns) the hazard step times [1, z̄], for survivors and for failures."""
        _, ww, wr, rr = sums.efron * (self._mean_weight / sums.at_risk[:, 1])
        survived, failed = np.empty((2, len(ww), 2 + columns))
        for steps, of_whole, of_rest in ((failed, ww, wr), (survived, ww + wr, wr + rr)):
            steps[:, 0] = -sums.at_risk[:, 0]
            steps[:, 1] = of_whole + sums.survive * of_rest
            sums.mix(of_whole, of_rest, steps[:, 2:])
        return survived, failed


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
