"""Graf's Brier score: squared errors, weighted by the inverse chance of not being censored."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fastsurv._analyses.validation.censoring import stay_uncensored
from fastsurv._base.errors import OptionError
from fastsurv._base.options import check_times
from fastsurv._models.curves.steps import ratio
from fastsurv._models.protocols.risks import Outcomes, Risks
from fastsurv_kernels.rows.time_codes import snap
from fastsurv_kernels.runtime.arrays import Floats

if TYPE_CHECKING:
    import pandas as pd


def brier_score(risks: Risks, times: Any) -> "pd.DataFrame":
    import pandas as pd

    times = check_horizons(risks.outcomes, times)
    brier, null = squared_errors(risks, times)
    areas = np.cumsum(np.diff(times) * (brier[1:] + brier[:-1]) / 2)
    with np.errstate(divide="ignore", invalid="ignore"):
        r2 = np.where(null > 0, 1 - brier / null, np.nan)
    integrated = np.append(brier[0], areas / (times[1:] - times[0]))
    return pd.DataFrame(
        {"time": times, "brier": brier, "null": null, "r2": r2, "integrated": integrated}
    )


def check_horizons(outcomes: Outcomes, times: Any) -> Floats:
    sample = outcomes.sample
    if sample.start is not None:
        raise OptionError("The Brier score needs Surv(time, event), with no delayed entry.")
    chosen = snap(check_times("times", times), sample.times, sample.tolerance)
    if not len(chosen) or np.any(np.diff(chosen) <= 0):
        raise OptionError("times must be one or more times in increasing order.")
    if chosen[-1] >= sample.times[-1]:
        raise OptionError(f"times must be before the end of follow-up, {sample.times[-1]:g}.")
    return chosen


def squared_errors(risks: Risks, times: Floats) -> Floats:
    """(2, times) for the model, and for the best guess that is the same for everyone.

    A row that has ended in a competing way is known to be spared for good.
    """
    outcomes, result = risks.outcomes, np.empty((2, len(times)))
    time, weight = outcomes.sample.times[outcomes.stop], outcomes.weight / outcomes.weight.sum()
    before, through = stay_uncensored(outcomes, pooled=True)
    if_ended, no_event = ratio(weight * outcomes.ended, before), outcomes.event == 0
    for k, (horizon, hazard) in enumerate(zip(times.tolist(), risks.hazards(times), strict=True)):
        followed = time > horizon
        uncensored = np.min(through, where=~followed, initial=1.0)
        own = np.where(followed, weight / (uncensored or 1.0), if_ended)
        spared = ~risks.happened(horizon) if risks.happened else followed | no_event
        share = np.sum(own, where=spared)
        null = max(share * (1 - share), 0) * (not spared.all())
        result[:, k] = np.sum(own * (spared - np.exp(-hazard)) ** 2), null
    return result
