"""Each institution's observed and expected failures, and Poisson limits and tests for them.

Those take the expected values as known.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from fastsurv._models.cox.fitted import FittedCox
from fastsurv._models.cox.risks import own_eta
from fastsurv._models.curves.steps import positive_limits
from fastsurv._models.frailty.groups import Grouping
from fastsurv_kernels.frailty.group_sums import GroupSums
from fastsurv_kernels.rows.risk_sets import row_strata
from fastsurv_kernels.runtime.arrays import Floats


class Counts(NamedTuple):
    """Each is (G,)."""

    n: Floats
    observed: Floats
    expected: Floats


def count_failures(fit: FittedCox, grouping: Grouping, until: float) -> Counts:
    """A row is expected its cumulative hazard while at risk, as in a martingale residual."""
    model, solution = fit._state[:2]
    sums = GroupSums(model.data, model.ties == "efron", grouping.code, grouping.size)
    point = sums.at(solution.beta, np.zeros(grouping.size))
    assert point is not None
    early = model.sample.event_times <= until
    failed = sums.evaluator.observed * np.append(early, False)[model.data.sets.slot >> 1]
    expected = sums.compensators(point, *sums.evaluator.steps(point.sums, 0), early)
    return Counts(sums.total(model.data.row_counts), sums.total(failed), expected)


def mean_survival(fit: FittedCox, grouping: Grouping, until: float) -> Floats:
    """(G,) the mean of the predicted survival of each group's rows."""
    data, predictor = fit._state.model.data, fit._predictor
    times, eta = predictor.times, own_eta(fit._state.model, predictor.linear)
    steps = np.where(times.time <= until, predictor.steps(None)[:, 0], 0.0)
    baseline = np.bincount(times.stratum, steps, len(times.last))[row_strata(data.sets)]
    survival = np.exp(-baseline * np.exp(np.minimum(eta, 600)))
    totals = (np.bincount(grouping.code, data.row_counts * each) for each in (survival, 1.0))
    return np.asarray(np.divide(*totals))


def count_limits(count: Floats, interval: str, level: float) -> tuple[Floats, Floats]:
    """For the means: Garwood's "exact" limits, or those from the normal on the "log" scale."""
    if interval == "log":
        lower, upper = positive_limits(count, np.sqrt(count), level)
        return lower, np.where(count > 0, upper, np.inf)
    tail = (1 - level) / 2
    lower = np.where(count > 0, special.gammaincinv(np.maximum(count, 1), tail), 0.0)
    return lower, special.gammainccinv(count + 1, tail)


def exact_pvalues(count: Floats, expected: Floats) -> Floats:
    """Twice the smaller tail, so that a test agrees with the exact interval."""
    above = np.where(count > 0, special.gammainc(np.maximum(count, 1), expected), 1.0)
    return np.asarray(np.minimum(2 * np.minimum(above, special.pdtr(count, expected)), 1.0))


def control_limits(expected: Floats, level: float) -> tuple[Floats, Floats]:
    """The counts beyond which the exact test rejects, made continuous. NaN where even 0 passes."""
    tail = (1 - level) / 2
    lower = np.where(np.exp(-expected) <= tail, special.pdtrik(tail, expected), np.nan)
    return lower, special.gdtrib(1.0, tail, expected)


def deviance(count: Floats, expected: Floats) -> float:
    """Against one ratio of observed to expected for all."""
    return 2 * float(np.sum(special.kl_div(count, expected * count.sum() / expected.sum())))
