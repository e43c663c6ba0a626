"""The Breslow and Efron likelihoods from sums that neither cancel nor overflow.

A few times slower than the sweep, and right for any linear predictor. The notation is that of
`scan_times`.
"""

from typing import NamedTuple

import numpy as np

from fastsurv_kernels.cox.data import CoxData
from fastsurv_kernels.cox.efron import efron_table
from fastsurv_kernels.cox.products import Scores, new_rows, weighted_sums
from fastsurv_kernels.cox.stable.interval_sums import IntervalSums
from fastsurv_kernels.runtime.arrays import NO_FLOATS, NO_INTS, Floats, Ints
from fastsurv_kernels.runtime.jit import kernel
from fastsurv_kernels.runtime.objective import Evaluation, undefined
from fastsurv_kernels.runtime.simd import get, put
from fastsurv_kernels.runtime.vector_math import add_scaled


class TimeSums(NamedTuple):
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
        """The last p columns of out = (of_whole · S₁ + of_rest · A₁) / S."""
        total = self.at_risk[:, 1]
        _mix(of_whole / total, self.at_risk, of_rest / total, self.survivors, out)
        return out


def time_sums(scores: Scores, at_risk: Floats, survivors: Floats, tied: Floats) -> TimeSums:
    survive, efron = np.clip(survivors[:, 1] / at_risk[:, 1], 0, 1), np.empty((4, len(at_risk)))
    efron_table(tied, survive, efron)
    return TimeSums(scores, at_risk, survivors, survive, efron)


class TimeTerms:
    """What follows from the sums at the event times, with no further need of the rows."""

    def __init__(self, tied: Floats, failure_weight: Floats) -> None:
        self.tied = tied if len(tied) else np.ones(len(failure_weight))
        self.failure_weight, self.mean_weight = failure_weight, failure_weight / self.tied

    def log_denominators(self, sums: TimeSums) -> float:
        """Without their levels."""
        logs = self.failure_weight * np.log(sums.at_risk[:, 1])
        return float(np.sum(logs + self.mean_weight * sums.efron[0]))

    def outer_means(self, sums: TimeSums, by_time: Floats | float = 1.0) -> Floats:
        """(p, p) what the risk sets' means take from the information, each time's multiplied."""
        (m, size), (_, ww, wr, rr) = sums.at_risk.shape, sums.efron
        rest = np.maximum(rr - wr * wr / ww, 0.0)
        depth = 2 if rest.any() else 1
        means = new_rows(depth * m, size - 2)
        sums.mix(np.ones(m), wr / ww, means[:m])
        if depth == 2:
            sums.mix(np.zeros(m), np.ones(m), means[m:])
        weights = self.mean_weight * by_time * np.array([ww, rest][:depth])
        return weighted_sums(means, NO_FLOATS, weights.ravel()).information

    def steps(self, sums: TimeSums, columns: int) -> tuple[Floats, Floats]:
        """(m, 2 + columns) the hazard step times [1, z̄], for survivors and for failures."""
        _, ww, wr, rr = sums.efron * (self.mean_weight / sums.at_risk[:, 1])
        survived, failed = np.empty((2, len(ww), 2 + columns))
        for steps, of_whole, of_rest in ((failed, ww, wr), (survived, ww + wr, wr + rr)):
            steps[:, 0] = -sums.at_risk[:, 0]
            steps[:, 1] = of_whole + sums.survive * of_rest
            if columns:
                sums.mix(of_whole, of_rest, steps)
        return survived, failed

    def failure_means(self, sums: TimeSums, out: Floats | None = None) -> Floats:
        """(m, p) z̄, averaged over Efron's d risk sets."""
        _, ww, wr, rr = sums.efron / self.tied
        out = np.empty((len(ww), sums.at_risk.shape[1] - 2)) if out is None else out
        return sums.mix(ww + sums.survive * wr, wr + sums.survive * rr, out)


class StableEvaluator(TimeTerms):
    """Also a `Likelihood`."""

    information_is_costly = False

    def __init__(self, data: CoxData, tied: Floats, intervals: IntervalSums | None = None) -> None:
        self.data, self.intervals = data, intervals or IntervalSums(data)
        super().__init__(tied, data.failure_weight)
        self.observed = (data.sets.slot & 1).astype(np.float64)
        if len(data.weight):
            self.observed *= data.weight

    def evaluate(self, beta: Floats, information: bool = True) -> Evaluation:
        data, p = self.data, self.data.covariates.p
        sums = self.sums(beta, p if information else 0)
        if sums is None:
            return undefined(p)
        expected = self.intervals.over_times(sums.scores, *self.steps(sums, 0))[:, 0]
        result = weighted_sums(
            data.covariates.matrix, self.observed - expected, expected if information else NO_FLOATS
        )
        if information:
            result.information[:] -= self.outer_means(sums)
        return result._replace(loglik=self.loglik(sums))

    def loglik(self, sums: TimeSums) -> float:
        own_level = np.append(sums.at_risk[:, 0], 0.0)[self.data.sets.slot >> 1]
        numerators = float(np.sum(self.observed * (sums.scores.eta - own_level)))
        return numerators - self.log_denominators(sums)

    def information(self, sums: TimeSums, by_time: Floats) -> Floats:
        """(p, p) the sum of each event time's information times by_time (m,)."""
        survived, failed = self.steps(sums, 0)
        survived[:, 1] *= by_time
        failed[:, 1] *= by_time
        weights = self.intervals.over_times(sums.scores, survived, failed)[:, 0]
        whole = weighted_sums(self.data.covariates.matrix, NO_FLOATS, weights).information
        return whole - self.outer_means(sums, by_time)

    def compensators(self, beta: Floats, columns: int) -> Floats:
        """(n, 1 + columns) each row's Σ r · hazard step · [1, z - z̄]. `columns` is p or 0."""
        return self._compensate(self.valid_sums(beta, columns), columns, NO_INTS, 0)

    def negated_scores(self, beta: Floats, group: Ints, n_groups: int) -> Floats:
        """(groups, 1 + p) the expected events of each group (n,) of rows, then minus its U.

        A row's U is weight · event · (z - mean z̄) - Σ r · hazard step · (z - z̄).
        """
        sums = self.valid_sums(beta, len(beta))
        negated = self._compensate(sums, len(beta), group, n_groups)
        z, mean = self.columns_at_stop, self.failure_means(sums)
        _subtract_failures(self.data.sets.slot, self.observed, z, mean, group, negated)
        return negated

    def score_variance(self, beta: Floats, cluster: Ints | None, n_clusters: int) -> Floats:
        """Σ U Uᵀ."""
        share = np.ones(n_clusters)
        if cluster is None:
            # A row that stands for f individuals is f clusters, each with 1/f of its contribution.
            share = 1 / self.data.row_counts
            cluster = np.arange(len(share), dtype=np.int32)
        negated = self.negated_scores(beta, cluster, len(share))
        return weighted_sums(negated, NO_FLOATS, share, first=1).information

    @property
    def columns_at_stop(self) -> Floats:
        """(n, p) the covariates with which a row would fail."""
        return self.data.covariates.matrix

    def sums(self, beta: Floats, columns: int) -> TimeSums | None:
        scores = self.intervals.scores(beta)
        if scores is None:
            return None
        survivors = self.intervals.over_survivors(scores, columns)
        at_risk = self.intervals.over_risk_sets(scores, survivors)
        return time_sums(scores, at_risk, survivors, self.tied)

    def valid_sums(self, beta: Floats, columns: int) -> TimeSums:
        """At coefficients for which the likelihood is known to be defined."""
        sums = self.sums(beta, columns)
        assert sums is not None
        return sums

    def _compensate(self, sums: TimeSums, columns: int, group: Ints, n_groups: int) -> Floats:
        return self.intervals.over_times(sums.scores, *self.steps(sums, columns), group, n_groups)


@kernel
def _mix(a: Floats, x: Floats, b: Floats, y: Floats, out: Floats) -> None:
    """The last p columns of out (m, ·) = a (m,) · x + b (m,) · y, from x and y (m, 2 + p)."""
    size, step = x.shape[1], out.shape[1]
    for g in range(len(out)):
        for j in range(2, size):
            value = a[g] * get(x, g * size + j) + b[g] * get(y, g * size + j)
            put(out, (g + 1) * step - size + j, value)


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
