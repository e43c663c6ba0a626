"""Graf's Brier score: squared errors, weighted by the inverse chance of not being censored."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fastsurv._analyses.prediction.risks import own_eta
from fastsurv._analyses.validation.outcomes import Outcomes, fit_outcomes, stay_uncensored
from fastsurv._base.errors import OptionError
from fastsurv._base.options import check_times
from fastsurv._models.cox.baseline.exposure import StepSums
from fastsurv._models.cox.fitted import FittedCox
from fastsurv._models.curves.steps import ratio
from fastsurv_kernels.rows.time_codes import snap
from fastsurv_kernels.runtime.arrays import Floats

if TYPE_CHECKING:
    import pandas as pd


def brier_score(fit: FittedCox, times: Any, data: Any, weights: Any) -> "pd.DataFrame":
    import pandas as pd

    outcomes = fit_outcomes(fit, data, weights, "The Brier score")
    times, predictor = check_horizons(outcomes, times), fit._predictor
    if data is None:
        outcomes = outcomes._replace(eta=own_eta(fit))
    brier, null = squared_errors(outcomes, times, baseline_at(fit, predictor.steps(None), times))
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


def baseline_at(fit: FittedCox, steps: Floats, times: Floats) -> Floats:
    """(strata, times) the cumulative hazard from steps (m, ·) at the fit's event times."""
    offsets = fit._predictor.times.offsets
    passed = fit._predictor.passed(np.arange(len(offsets) - 1)[:, None], times)
    return StepSums(steps[:, :1], offsets).between(offsets[:-1, None], passed)[..., 0]


def squared_errors(outcomes: Outcomes, times: Floats, baseline: Floats) -> Floats:
    """(2, times) for the model, and for the best guess that is the same for everyone."""
    time, weight = outcomes.sample.times[outcomes.stop], outcomes.weight / outcomes.weight.sum()
    before, through = stay_uncensored(outcomes, pooled=True)
    if_failed, risk = ratio(weight * outcomes.event, before), np.exp(np.minimum(outcomes.eta, 700))
    result = np.empty((2, len(times)))
    for k, horizon in enumerate(times.tolist()):
        alive = time > horizon
        uncensored = np.min(through, where=~alive, initial=1.0)
        own = np.where(alive, weight / (uncensored or 1.0), if_failed)
        with np.errstate(over="ignore"):
            survival = np.exp(-risk * baseline[outcomes.stratum, k])
        share = np.sum(own, where=alive)
        result[:, k] = (
            np.sum(own * (alive - survival) ** 2),
            max(share * (1 - share), 0) * (not alive.all()),
        )
    return result
