"""Survival and hazard ratios, at a known frailty or averaged over the population's."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fastsurv._analyses.prediction.survival import PredictedSurvival, from_hazard
from fastsurv._base.errors import OptionError
from fastsurv._base.options import check_choice, check_fraction, check_times
from fastsurv._models.curves.steps import INTERVALS
from fastsurv._models.frailty.fitted import FittedFrailty

if TYPE_CHECKING:
    import pandas as pd


KINDS = ("marginal", "conditional", "group")


def predict_survival(
    fit: FittedFrailty, data: Any, times: Any, kind: Any, interval: Any, level: Any
) -> PredictedSurvival:
    check_choice("interval", interval, INTERVALS)
    level, groups = check_fraction("confidence_level", level), None
    if check_choice("kind", kind, KINDS) == "group":
        if not fit._model.grouping.named:
            raise OptionError("kind='group' needs a fit whose group= is the name of a column.")
        data = fit._conditional.coding.open(data, fit._model.grouping.examples.name)
        groups = fit._model.grouping.match(data)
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
    base = fit._conditional.hazards(reference, times, None)
    if len(base.value) != 1:
        raise OptionError(f"reference must be one row, not {len(base.value)}.")
    times = base.times
    ratio = np.exp(fit._conditional.log_ratios(data, reference, times))
    own = fit._conditional.hazards(data, times, None)
    mean, origin = (fit._mixing.marginal(each.value)[1] for each in (own, base))
    columns = {
        "row": np.arange(len(mean)).repeat(len(times)),
        "time": np.tile(times, len(mean)),
        "hazard_ratio": (ratio * mean / origin).ravel(),
        "conditional": np.broadcast_to(ratio, mean.shape).ravel(),
    }
    return pd.DataFrame(columns)
