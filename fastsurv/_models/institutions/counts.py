"""What was observed and what was expected in each institution."""

from typing import NamedTuple

import numpy as np

from fastsurv._models.cox.fitted import FittedCox
from fastsurv._models.cox.risks import own_eta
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
