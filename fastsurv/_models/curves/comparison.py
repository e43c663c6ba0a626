"""From counts by stratum and group to a weighted log-rank statistic."""

import math
from typing import NamedTuple

import numpy as np

from fastsurv._models.curves.sandwich import Sandwich
from fastsurv._models.curves.steps import ratio
from fastsurv._models.inference.hypotheses import quadratic_form
from fastsurv_kernels.curves.counts import Counts, RowCells, martingale_sums
from fastsurv_kernels.curves.logrank import Layout, Pooled, Sums, logrank_sums, pool
from fastsurv_kernels.curves.product_limit import product_limit
from fastsurv_kernels.runtime.arrays import Array, Floats, Ints

METHODS = {
    "logrank": "Log-rank",
    "gehan-wilcoxon": "Gehan-Wilcoxon",
    "tarone-ware": "Tarone-Ware",
    "peto-peto": "Peto-Peto",
    "peto-prentice": "Peto-Prentice",
    "fleming-harrington": "Fleming-Harrington",
}
VARIANCES = ("hypergeometric", "approximate")


class Weighting(NamedTuple):
    method: str = "logrank"
    rho: float = 0.0
    gamma: float = 0.0

    def weights(self, pooled: Pooled) -> Floats:
        """(r,) from each stratum's groups together."""
        n, d = pooled.n_risk, pooled.n_event
        if self.method == "logrank":
            return np.ones(len(n))
        if self.method in ("gehan-wilcoxon", "tarone-ware"):
            return n.copy() if self.method == "gehan-wilcoxon" else np.sqrt(n)
        if self.method == "peto-prentice":
            return product_limit(pooled.offsets, n + 1, d).survival
        before = np.append(1.0, product_limit(pooled.offsets, n, d).survival)
        before[pooled.offsets[:-1]] = 1
        before = before[:-1]
        return (
            before if self.method == "peto-peto" else before**self.rho * (1 - before) ** self.gamma
        )


class Comparison(NamedTuple):
    """Counts with a curve for each stratum and group that occur together, in that order."""

    counts: Counts
    stratum: Array
    """(c,) of each curve."""
    group: Array
    """(c,)"""
    n_groups: int
    weighting: Weighting = Weighting()
    variance: str = "hypergeometric"
    sandwich: Sandwich | None = None
    """For a robust variance, whatever `variance` says."""

    def layout(self, chosen: Array | None = None) -> Layout:
        """Of all the groups, or of these, which are ascending and are numbered afresh."""
        chosen = np.arange(self.n_groups) if chosen is None else chosen
        curves = np.flatnonzero(np.isin(self.group, chosen))
        firsts = np.flatnonzero(np.diff(self.stratum[curves], prepend=-1, append=-1))
        group = np.searchsorted(chosen, self.group[curves])
        offsets = self.counts.offsets
        return Layout(
            firsts.astype(np.int32),
            group.astype(np.int32),
            offsets[curves],
            offsets[curves + 1],
            len(chosen),
        )


class Moments(NamedTuple):
    """What the test takes from each moment. None of it depends on who is in which group."""

    pooled: Pooled
    weight: Floats
    hazard: Floats
    spread: Floats
    """The covariance of two groups' weighted events is −spread · n_k · n_l."""

    def locate(self, cells: RowCells) -> RowCells:
        """The rows' moments in place of their cells."""
        moment = self.pooled.moment
        start = None if cells.start is None else moment[cells.start]
        return RowCells(moment[cells.stop], start, cells.event)

    def scores(self, located: RowCells, share: Floats | float = 1.0) -> Floats:
        """(n,) Σ weight · share · (dN − hazard). By default a group's add up to its O − E."""
        return martingale_sums(self.pooled.offsets, self.weight * share, self.hazard, located)


class Outcome(NamedTuple):
    sums: Sums
    """With the variance that was asked for."""
    free: Array
    """The groups whose O − E determine the rest: all but one of each set that are compared."""

    def statistic(self, scores: Floats | None = None) -> tuple[float, int, float]:
        """Chi-squared, its degrees of freedom, and z, which is NaN unless there is one contrast.

        `scores` (g,) make it a test for trend. Two groups always have one.
        """
        difference, variance = self.sums.observed - self.sums.expected, self.sums.variance
        if scores is None and len(difference) > 2:
            free = self.free
            value = quadratic_form(difference[free], variance[np.ix_(free, free)])
            return value if len(free) else np.nan, len(free), np.nan
        scores = np.array([0.0, 1.0]) if scores is None else scores
        # Rows of the variance sum to zero. This form is exactly zero if no two scores are compared.
        spread = -float(np.sum(variance * np.subtract.outer(scores, scores) ** 2)) / 2
        if not (spread > 0 and len(self.free)):
            return np.nan, min(len(self.free), 1), np.nan
        z = float((scores - scores[np.argmax(self.sums.expected)]) @ difference / np.sqrt(spread))
        return z * z, 1, z


def find_moments(comparison: Comparison, layout: Layout) -> Moments:
    pooled = pool(comparison.counts, layout)
    n, d, weight = pooled.n_risk, pooled.n_event, comparison.weighting.weights(pooled)
    hazard = ratio(d, n)
    # A robust variance needs these sums only to see which groups are ever compared.
    others = n - 1 if comparison.sandwich is None else n
    return Moments(pooled, weight, hazard, ratio(weight * weight * hazard * (n - d), n * others))


def compare_groups(comparison: Comparison, chosen: Array | None = None) -> Outcome:
    """All the groups, or only the chosen ones, as if the others' rows were not there."""
    layout = comparison.layout(chosen)
    moments = find_moments(comparison, layout)
    rate = moments.weight * moments.hazard
    sums = logrank_sums(
        comparison.counts, layout, moments.pooled, moments.weight, rate, moments.spread
    )
    free = _free_groups(sums.variance)
    if comparison.sandwich is not None:
        sums = sums._replace(variance=_robust_variance(comparison, layout, moments))
    elif comparison.variance == "approximate" and len(free):
        expected = sums.expected
        sums = sums._replace(
            variance=np.diag(expected) - np.outer(expected, expected) / expected.sum()
        )
        free = np.delete(np.arange(len(expected)), np.argmax(expected))
        free = free[expected[free] > 0]
    return Outcome(sums, free)


def _free_groups(variance: Floats) -> Array:
    """Leaving out the group with the largest variance keeps the rest well conditioned."""
    linked, by_size = variance != 0, np.argsort(-variance.diagonal(), kind="stable")
    if linked[by_size[0]].all():
        return np.sort(by_size[1:])
    from scipy.sparse.csgraph import connected_components

    component = connected_components(linked, directed=False)[1][by_size]
    return np.sort(np.delete(by_size, np.unique(component, return_index=True)[1]))


def _robust_variance(comparison: Comparison, layout: Layout, moments: Moments) -> Floats:
    """Σ U Uᵀ over clusters, where a row adds Σ weight (in k − n_k / n)(dN − hazard) to U_k."""
    counts, sandwich, pooled = comparison.counts, comparison.sandwich, moments.pooled
    assert sandwich is not None
    curve = counts.curve
    numbers = np.full(counts.n_curves, -1)
    numbers[curve[layout.first]] = layout.group
    group = numbers[curve]
    rows = np.flatnonzero(group[sandwich.cells.stop] >= 0)
    stop, start, event = sandwich.cells
    located = moments.locate(
        RowCells(stop[rows], None if start is None else start[rows], event[rows])
    )
    weight = sandwich.scale[rows]
    own, cluster, row_group = moments.scores(located), sandwich.cluster[rows], group[stop[rows]]
    sums = np.empty((layout.n_groups, cluster.max() + 1))
    for k in range(layout.n_groups):
        share = ratio(_at_risk(counts, pooled, np.flatnonzero(group == k)), pooled.n_risk)
        sums[k] = np.bincount(
            cluster, weight * (own * (row_group == k) - moments.scores(located, share))
        )
    return sums @ sums.T


def _at_risk(counts: Counts, pooled: Pooled, cells: Array) -> Floats:
    """(r,) the weight at risk in one group, from its cells."""
    every: Ints = np.arange(len(pooled.n_risk), dtype=np.int32)
    following = np.searchsorted(pooled.moment[cells], every)
    stratum_end = np.repeat(pooled.offsets[1:], np.diff(pooled.offsets))
    within = np.append(pooled.moment[cells], len(every))[following] < stratum_end
    return np.asarray(np.append(counts.n_risk[cells], 0)[following] * within)


def asymptotic_pvalue(statistic: float, df: int, z: float, alternative: str) -> float:
    if df > 1:
        from scipy.special import chdtrc

        return float(chdtrc(df, statistic))
    if alternative == "two-sided":
        return math.erfc(math.sqrt(statistic / 2))
    return math.erfc((z if alternative == "greater" else -z) / math.sqrt(2)) / 2
