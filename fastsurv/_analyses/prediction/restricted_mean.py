"""Predicted restricted means: the areas under survival curves."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fastsurv._base.errors import OptionError
from fastsurv._base.options import check_fraction, check_time
from fastsurv._data.formula.replay import row_blocks
from fastsurv._models.cox.baseline.exposure import Exposure
from fastsurv._models.cox.baseline.influence import places_by_key
from fastsurv._models.cox.baseline.predictor import Predictor, warn_past_follow_up
from fastsurv._models.curves.steps import with_limits
from fastsurv_kernels.runtime.arrays import Floats

if TYPE_CHECKING:
    import pandas as pd


def check_tau(tau: Any, last: float) -> float:
    """By default, the `last` time of follow-up."""
    if (tau := last if tau is None else check_time("tau", tau)) <= 0:
        raise OptionError(f"tau must be positive, not {tau:g}.")
    return float(tau)


def mean_table(mean: Floats, se: Floats, tau: float, level: float) -> "pd.DataFrame":
    import pandas as pd

    columns = with_limits("rmst", mean, se, level)
    return pd.DataFrame(columns | {"upper": np.minimum(columns["upper"], tau)})


def cox_restricted_mean(
    predictor: Predictor, data: Any, tau: Any, method: Any, level: Any, **beside: Any
) -> "pd.DataFrame":
    level, times = check_fraction("confidence_level", level), predictor.times
    tau, rows = check_tau(tau, float(times.last.max())), predictor.read(data, **beside)
    exposure, (mean, se) = Exposure(predictor, method), np.full((2, rows.n), np.nan)
    known = np.arange(rows.n) if rows.complete is None else np.flatnonzero(rows.complete)
    if len(known):
        warn_past_follow_up(predictor, rows.stratum[known], np.array([tau]))
        predictor.check_errors(rows.stratum[known])
    for stratum, members in places_by_key(rows.stratum[known]):
        steps = slice(
            times.offsets[stratum], predictor.passed(np.array(stratum), np.array([tau]))[0]
        )
        edges = np.clip(np.append(times.time[steps], tau), 0, tau)
        for block in row_blocks(len(members), max(len(edges), len(predictor.linear.beta))):
            own = known[members[block]]
            met = exposure.areas(stratum, steps, np.diff(edges), *predictor.eta(rows, own))
            mean[own], se[own] = edges[0] + met[:, 0], exposure.standard_error(met)
    return mean_table(mean, se, tau, level)
