"""What was observed and what was expected in each institution."""

from typing import NamedTuple

import numpy as np

from fastsurv._api.cox.result import CoxFit
from fastsurv._api.curves.functions import kaplan_meier
from fastsurv._models.cox.model import CoxModel
from fastsurv._models.cox.risks import own_eta
from fastsurv._models.frailty.groups import Grouping
from fastsurv_kernels.frailty.group_sums import GroupSums
from fastsurv_kernels.rows.risk_sets import row_strata
from fastsurv_kernels.runtime.arrays import Floats, Ints


class Counts(NamedTuple):
    """Each is (G,)."""

    n: Floats
    observed: Floats
    expected: Floats


def count_failures(fit: CoxFit, grouping: Grouping, until: float) -> Counts:
    """A row is expected its cumulative hazard while at risk, as in a martingale residual."""
    model, solution = fit._state[:2]
    sums = GroupSums(model.data, model.ties == "efron", grouping.code, grouping.size)
    point = sums.at(solution.beta, np.zeros(grouping.size))
    assert point is not None
    early = model.sample.event_times <= until
    failed = sums.evaluator.observed * np.append(early, False)[model.data.sets.slot >> 1]
    expected = sums.charge(point, *sums.evaluator.steps(point.sums, 0), early)
    return Counts(sums.total(model.data.row_counts), sums.total(failed), expected)


def kaplan_meier_at(model: CoxModel, group: Ints | None, until: float) -> Floats:
    """The survival of each group of the sorted rows, or of all. NaN past a group's follow-up."""
    sample, data = model.sample, model.data
    table = {"stop": sample.times[model.in_order(sample.stop)], "event": data.sets.slot & 1}
    if sample.start is not None:
        table["start"] = sample.times[model.in_order(sample.start)]
    if group is not None:
        table["institution"] = group
    formula = f"Surv({'start, ' * ('start' in table)}stop, event) ~ "
    formula += "1" if group is None else "institution"
    counts = data.frequency if len(data.frequency) else None
    curves = kaplan_meier(formula, table, frequency=counts, merge_times=False)
    return np.asarray(curves.at(until)["survival"], np.float64)


def mean_survival(fit: CoxFit, grouping: Grouping, until: float) -> Floats:
    """(G,) the mean of the rows' predicted survival."""
    data, predictor = fit._state.model.data, fit._predictor
    times = predictor.times
    steps = np.where(times.time <= until, predictor.steps(None)[:, 0], 0.0)
    baseline = np.bincount(times.stratum, steps, len(times.last))[row_strata(data.sets)]
    survival = np.exp(
        -baseline * np.exp(np.minimum(own_eta(fit._state.model, predictor.linear), 600))
    )
    totals = (np.bincount(grouping.code, data.row_counts * each) for each in (survival, 1.0))
    return np.asarray(np.divide(*totals))
