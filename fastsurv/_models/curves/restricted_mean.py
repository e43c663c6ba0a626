"""The area under each survival curve, with its error."""

from typing import Any, NamedTuple

import numpy as np

from fastsurv._models.curves.estimates import Curves, log_survival_jumps
from fastsurv._models.curves.steps import ratio, step_widths
from fastsurv._output.coefficients import critical_value
from fastsurv_kernels.curves.counts import running_sums
from fastsurv_kernels.runtime.arrays import Array, Floats


class Means(NamedTuple):
    estimate: Floats
    se: Floats
    influence: Any
    """A sparse (clusters, groups) matrix whose Gram matrix is the covariance, if that is robust."""

    def compare(self, kind: str, others: Array, base: int, level: float) -> dict[str, Floats]:
        """The "difference" or "ratio" of each of the other groups to the base."""
        from scipy.special import ndtr

        shared = 0.0
        if self.influence is not None:
            shared = (self.influence.T @ self.influence[:, [base]]).toarray()[others, 0]
        with np.errstate(all="ignore"):
            value, slope = self.estimate, np.ones(len(self.estimate))
            if kind == "ratio":
                value, slope = np.log(value), 1 / value
            own = (slope * self.se) ** 2
            variance = own[others] + own[base] - 2 * slope[others] * slope[base] * shared
            change, se = value[others] - value[base], np.sqrt(np.maximum(variance, 0))
            margin = critical_value(level) * se
            back = np.exp if kind == "ratio" else np.positive
            return {
                kind: back(change),
                "log_se" if kind == "ratio" else "se": se,
                "lower": back(change - margin),
                "upper": back(change + margin),
                "pvalue": np.where(se > 0, 2 * ndtr(-np.abs(change / se)), np.nan),
            }


def restricted_means(curves: Curves, tau: float, n_events: Array | None) -> Means:
    """`n_events` (c,), if given, is the m of the book's factor m / (m − 1) on the variance."""
    counts, sandwich = curves.counts, curves.sandwich
    areas = curves.survival.value * step_widths(counts.offsets, counts.time, tau)
    remaining = running_sums(counts.offsets, areas, backward=True)
    first = counts.offsets[:-1]
    estimate = np.minimum(counts.time[first], tau) + remaining[first]

    jump = remaining * log_survival_jumps(counts, curves.settings.estimator)
    factor = np.ones(len(first))
    if n_events is not None:
        factor = np.where(n_events == 1, np.nan, np.sqrt(ratio(n_events, n_events - 1)))
    influence = None
    if sandwich is None:
        variance = counts.totals(jump * remaining * ratio(counts.n_event, counts.n_risk))
        se = np.sqrt(variance) * factor
    else:
        from scipy.sparse import csc_array

        curve = counts.curve[sandwich.cells.stop]
        terms = sandwich.influence(counts, jump) * factor[curve]
        influence = csc_array((terms, (sandwich.cluster, curve)))
        se = np.sqrt((influence * influence).sum(axis=0))
    return Means(estimate, se, influence)
