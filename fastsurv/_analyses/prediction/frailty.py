"""Survival and hazard ratios, at a known frailty or averaged over the population's."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from fastsurv._analyses.prediction.survival import PredictedSurvival, from_hazard
from fastsurv._base.errors import DataError, OptionError
from fastsurv._base.options import check_choice, check_times
from fastsurv._models.curves.steps import check_limits
from fastsurv._models.frailty.fitted import FittedFrailty
from fastsurv._models.protocols.risks import Judged, Risks
from fastsurv_kernels.runtime.arrays import Floats

if TYPE_CHECKING:
    import pandas as pd


KINDS = ("marginal", "conditional", "group")


def predict_survival(
    fit: FittedFrailty, data: Any, times: Any, kind: Any, interval: Any, level: Any
) -> PredictedSurvival:
    level, groups = check_limits(interval, level), None
    if check_choice("kind", kind, KINDS) == "group":
        data = fit._conditional.coding.open(data, fit._group_column())
        groups = fit._grouping.match(data)
    times = None if times is None else check_times("times", times)
    own = fit._conditional.hazards(data, times, groups)
    hazard, variance = own.value, own.variance
    if kind == "marginal":
        hazard, mean, slope = fit._mixing.marginal(hazard)
        variance = mean * (mean * variance + 2 * slope * own.with_variance)
        variance += slope * slope * own.of_variance
    se, labels = np.sqrt(np.maximum(variance, 0)), range(len(hazard))
    return from_hazard(
        own.times, hazard, se, interval, level, _key="row", _labels=labels, _steps=own.stepped
    )


def marginal_hazard_ratio(
    fit: FittedFrailty, data: Any, times: Any, reference: Any
) -> "pd.DataFrame":
    import pandas as pd

    times = None if times is None else check_times("times", times)
    coding = fit._conditional.coding
    data, reference = (rows if rows is None else coding.open(rows) for rows in (data, reference))
    base = fit._conditional.hazards(reference, times, None, errors=False)
    if len(base.value) != 1:
        raise OptionError(f"reference must be one row, not {len(base.value)}.")
    times = base.times
    ratio = np.exp(fit._conditional.log_ratios(data, reference, times))
    own = fit._conditional.hazards(data, times, None, errors=False)
    mean, origin = (fit._mixing.marginal(each.value)[1] for each in (own, base))
    columns = {
        "row": np.arange(len(mean)).repeat(len(times)),
        "time": np.tile(times, len(mean)),
        "hazard_ratio": (ratio * mean / origin).ravel(),
        "conditional": np.broadcast_to(ratio, mean.shape).ravel(),
    }
    return pd.DataFrame(columns)


def frailty_risks(fit: FittedFrailty, asked: Judged, kind: Any) -> Risks:
    """The rows of a group are not independent, so the groups are the clusters."""
    own, grouping = check_choice("kind", kind, KINDS) == "group", fit._grouping
    column = grouping.examples.name if grouping.named else None
    asked = asked.opened(fit._conditional.coding, column)
    risks = fit._conditional.risks(asked, column)
    outcomes, code = risks.outcomes, grouping.code
    if asked.data is None and fit._has_clusters:
        cluster = code[outcomes.sample.rows.position]
        sample = outcomes.sample._replace(cluster=cluster, n_clusters=grouping.size)
        outcomes = outcomes._replace(sample=sample)
    elif asked.data is not None and own:
        name = fit._group_column()
        if np.any((code := outcomes.sort(grouping.match(asked.data))) < 0):
            raise DataError(
                f"kind='group' needs every row's group, but {name!r} has a missing value."
            )

    def hazards(times: Floats) -> Iterator[Floats]:
        for hazard in risks.hazards(times):
            if kind == "marginal":
                yield fit._mixing.marginal(hazard)[0]
            else:
                yield hazard * np.exp(fit._effects[code]) if own else hazard

    return Risks(outcomes, None if own else risks.score, hazards)
