"""The Breslow and Efron likelihoods over rows that are split up in any way.

A part bins its rows at event times that all the parts agree on. The parts' sums add up, and give
the hazard steps from which each part works out its share of the information.
"""

from typing import NamedTuple

import numpy as np

from fastsurv_kernels.cox.bins import bin_rows
from fastsurv_kernels.cox.data import CoxData
from fastsurv_kernels.cox.products import Scores, weighted_sums
from fastsurv_kernels.cox.stable.evaluator import TimeSums, TimeTerms, time_sums
from fastsurv_kernels.cox.stable.interval_sums import EMPTY, IntervalSums
from fastsurv_kernels.rows.covariates import Covariates
from fastsurv_kernels.rows.risk_sets import RiskSets
from fastsurv_kernels.rows.spans import Spans, spans_between
from fastsurv_kernels.runtime.arrays import NO_FLOATS, NO_INTS, Array, Floats, Ints
from fastsurv_kernels.runtime.objective import Evaluation


class PartRows(NamedTuple):
    """As in `CoxData`."""

    covariates: Covariates
    weight: Floats
    frequency: Floats
    offset: Floats


class Placement(NamedTuple):
    """Where a part's rows lie among m event times."""

    slot: Ints
    """(n,) 2g + 1 for a failure at g, and even otherwise."""
    spans: Spans


def place_rows(low: Array, high: Array, failed: Array, stratum_end: Array, m: int) -> Placement:
    """A row is at risk at times `low` to `high` - 1, and may have `failed` at the first of them."""
    low, high = low.astype(np.int32), high.astype(np.int32, copy=False)
    return Placement(2 * low + failed, spans_between(low + failed, high, stratum_end, m))


class Part:
    """One part at one value of the coefficients. If a predictor is wild, its sums are NaN."""

    def __init__(self, rows: PartRows, placement: Placement, beta: Floats) -> None:
        self._rows, self._slot, self._p = rows, placement.slot, len(beta)
        sets = RiskSets(placement.slot, *[NO_INTS] * 7)
        self._intervals = IntervalSums(CoxData(sets, *rows, NO_FLOATS, NO_FLOATS), placement.spans)
        self.scores = self._intervals.scores(beta)
        self._m, self._high = len(placement.spans.offsets) - 2, placement.spans.high

    def sums(self) -> Floats:
        """(2, m, 2 + p) Σ r [1, z] over each time's risk set and over its survivors."""
        if self.scores is None:
            return np.full((2, self._m, 2 + self._p), np.nan)
        survivors = self._intervals.over_survivors(self.scores, self._p)
        return np.array([self._intervals.over_risk_sets(self.scores, survivors), survivors])

    def bins(self) -> Floats:
        """See `bin_rows`. NaN if a risk score is not of ordinary size."""
        if self.scores is None or self.scores.level.any():
            return np.full((self._m, 2, 1 + self._p), np.nan)
        z = self._rows.covariates.flat
        return bin_rows(self._slot, self._high, self.scores.rest, z, self._p, self._m)

    def expected(self, hazard: Floats) -> Floats:
        """(n,) from `hazard_by_slot`, where `bins` serves."""
        assert self.scores is not None
        return np.asarray(self.scores.rest * hazard[self._slot] * (self._slot >> 1 < self._high))

    def compensators(self, survived: Floats, failed: Floats | None) -> Floats:
        """(n, 1 + q) see `IntervalSums.over_times`."""
        assert self.scores is not None
        return self._intervals.over_times(self.scores, survived, failed)

    def gram(self, expected: Floats) -> Floats:
        return weighted_sums(self._rows.covariates.matrix, NO_FLOATS, expected).information

    def score_residuals(self, survived: Floats, failed: Floats, means: Floats) -> Floats:
        """(n, p) from the steps (m, 2 + p) and the failures' means (m, p)."""
        residuals, own = -self.compensators(survived, failed)[:, 1:], np.flatnonzero(self._slot & 1)
        observed = self._rows.covariates.matrix[own] - means[self._slot[own] >> 1]
        weight = self._rows.weight
        residuals[own] += observed * weight[own, None] if len(weight) else observed
        return residuals


def add_sums(first: Floats, second: Floats) -> Floats:
    """Of rows [level, values...] along the last axis."""
    top = np.maximum(first[..., :1], second[..., :1])
    total = first * _share(first[..., :1], top)
    total += second * _share(second[..., :1], top)
    total[..., :1] = top
    return np.asarray(total)


def sum_runs(sums: Floats, starts: Array) -> Floats:
    """The totals of the stretches of sums (m, ·) that begin at `starts`."""
    top = np.maximum.reduceat(sums[:, :1], starts)
    level = np.repeat(top, np.diff(starts, append=len(sums)), axis=0)
    return np.hstack([top, np.add.reduceat(sums[:, 1:] * _share(sums[:, :1], level), starts)])


def _share(level: Floats, top: Floats) -> Floats:
    """exp(level - top), but 1 for an empty sum, whose level then stays out of harm's way."""
    with np.errstate(invalid="ignore"):
        return np.asarray(np.exp(np.where(level == EMPTY, 0.0, level - top)))


class PooledTimes(TimeTerms):
    """Event times whose sums (2, m, 2 + p) came from all the parts."""

    def __init__(self, failures: Floats, failure_weight: Floats, efron: bool, sums: Floats) -> None:
        super().__init__(failures if efron else NO_FLOATS, failure_weight)
        nothing = Scores(NO_FLOATS, NO_FLOATS, NO_FLOATS)
        self.sums: TimeSums = time_sums(nothing, sums[0], sums[1], self.tied)

    def denominators(self, information: bool) -> Evaluation:
        """The event times' own terms: all but the failures' η and z, and Σ expected · z zᵀ."""
        sums, p = self.sums, self.sums.at_risk.shape[1] - 2
        loglik = -self.log_denominators(sums) - np.sum(self.failure_weight * sums.at_risk[:, 0])
        score = -np.einsum("g,gj->j", self.failure_weight, self.failure_means(sums))
        outer = -self.outer_means(sums) if information else np.zeros((p, p))
        return Evaluation(float(loglik), score, outer, np.zeros(p))
