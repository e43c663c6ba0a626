"""Percentiles of survival curves, with their intervals."""

from typing import Any

import numpy as np

from fastsurv._base.errors import OptionError
from fastsurv._base.options import as_list, check_fraction
from fastsurv._models.curves.estimates import Curves
from fastsurv._models.curves.steps import LEVEL_TOLERANCE, crossing_times
from fastsurv._output.coefficients import critical_value
from fastsurv_kernels.runtime.arrays import Floats

METHODS = ("band", "delta")


def check_probabilities(probability: Any) -> Floats:
    if not (listed := as_list(probability)):
        raise OptionError("probability is empty.")
    return np.array([check_fraction("probability", value) for value in listed])


def quantile_columns(
    curves: Curves,
    probabilities: Floats,
    method: str = "band",
    rule: str = "midpoint",
    epsilon: float = 0.05,
) -> dict[str, Floats]:
    """time, lower and upper for each curve and probability; and se by the delta method."""
    counts, band, levels = curves.counts, curves.survival, 1 - probabilities
    z = critical_value(curves.settings.confidence_level)
    result = np.empty((4, counts.n_curves, len(levels)))
    for curve in range(counts.n_curves):
        cells = counts.cells(curve)
        time, (estimate, se, lower, upper) = counts.time[cells], result[:, curve]
        estimate[:] = crossing_times(time, band.value[cells], levels, rule)
        if method == "band":
            lower[:] = crossing_times(time, band.lower[cells], levels, rule)
            upper[:] = crossing_times(time, band.upper[cells], levels, rule)
            continue
        events = counts.n_event[cells] > 0
        steps = time[events], band.value[cells][events], band.se[cells][events]
        se[:] = [_delta_error(*steps, level, epsilon) for level in levels]
        lower[:], upper[:] = np.maximum(estimate - z * se, min(time[0], 0)), estimate + z * se
    columns = dict(zip(("time", "se", "lower", "upper"), result.reshape(4, -1), strict=True))
    return {name: values for name, values in columns.items() if name != "se" or method == "delta"}


def _delta_error(time: Floats, survival: Floats, se: Floats, level: float, epsilon: float) -> float:
    """The curve's error at the percentile over its slope from `epsilon` above to as much below."""
    before = np.count_nonzero(survival >= level + epsilon - LEVEL_TOLERANCE) - 1
    after = np.count_nonzero(survival > level - epsilon + LEVEL_TOLERANCE)
    if before < 0 or after == len(time) or after <= before:
        return np.nan
    density = (survival[before] - survival[after]) / (time[after] - time[before])
    return float(se[np.count_nonzero(survival > level + LEVEL_TOLERANCE)] / density)
