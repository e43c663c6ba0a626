"""The actuarial estimate, in which the censored are at risk for half their interval."""

import numpy as np

from fastsurv._base.errors import DataError, OptionError, shown
from fastsurv._models.curves.steps import positive_limits, ratio, survival_limits
from fastsurv_kernels.curves.counts import Counts
from fastsurv_kernels.curves.product_limit import product_limit
from fastsurv_kernels.rows.time_codes import snap
from fastsurv_kernels.runtime.arrays import Floats

_MOST_ROWS = 10_000_000


def count_by_interval(
    counts: Counts, edges: Floats, tolerance: float
) -> tuple[Floats, Floats, Floats]:
    """The edges, with an open end if need be; and the events and censored (groups, intervals)."""
    time = snap(counts.time, edges[np.isfinite(edges)], tolerance)
    if time.min() < edges[0]:
        raise OptionError(
            f"breaks start at {shown(edges[0])}, after the earliest time, {shown(time.min())}."
        )
    edges = np.append(edges, np.inf) if time.max() >= edges[-1] else edges
    shape = counts.n_curves, len(edges) - 1
    if shape[0] * shape[1] > _MOST_ROWS:
        raise DataError(f"{shape[0]:,} groups by {shape[1]:,} intervals make too long a table.")
    cell = counts.curve * shape[1] + np.searchsorted(edges, time, side="right") - 1
    events, censored = (
        np.bincount(cell, values, shape[0] * shape[1]).astype(np.float64).reshape(shape)
        for values in (counts.n_event, counts.n_censor)
    )
    return edges, events, censored


def tabulate(
    edges: Floats, events: Floats, censored: Floats, outlasting: int, interval: str, level: float
) -> dict[str, Floats]:
    """From counts (groups, intervals), and the number who outlast the last interval."""
    n_risk = np.cumsum((events + censored)[:, ::-1], axis=1)[:, ::-1] + outlasting
    effective = n_risk - censored / 2
    offsets = np.arange(0, events.size + 1, events.shape[1], dtype=np.int32)
    sums = product_limit(offsets, effective.ravel(), events.ravel())
    at_end, variance_at_end = (values.reshape(events.shape) for values in sums[:2])
    # Nothing is known of an interval with nobody in it, nor of how long an open one lasts.
    observed = (n_risk > 0) & np.isfinite(edges[1:])
    at_end = np.where(observed | (at_end == 0), at_end, np.nan)
    survival = np.insert(at_end[:, :-1], 0, 1.0, axis=1)
    variance = np.insert(variance_at_end[:, :-1], 0, 0.0, axis=1)
    width, q = np.diff(edges), np.where(observed, ratio(events, effective), np.nan)
    with np.errstate(invalid="ignore"):
        se, hazard = survival * np.sqrt(variance), q / (width * (1 - q / 2))
        hazard_se = hazard * np.sqrt(ratio(1, events) * 4 * (1 - q) / (2 - q) ** 2)
        density_se = survival / width * np.sqrt(q * q * variance + ratio(q * (1 - q), effective))
    lower, upper = survival_limits(survival, se, interval, level)
    hazard_lower, hazard_upper = positive_limits(np.where(q > 0, hazard, np.nan), hazard_se, level)
    return {
        "start": np.broadcast_to(edges[:-1], events.shape),
        "end": np.broadcast_to(edges[1:], events.shape),
        "n_risk": n_risk,
        "n_event": events,
        "n_censor": censored,
        "n_effective": effective,
        "probability": q,
        "survival": survival,
        "se": se,
        "lower": lower,
        "upper": upper,
        "survival_end": at_end,
        "density": survival * q / width,
        "density_se": density_se,
        "hazard": hazard,
        "hazard_se": hazard_se,
        "hazard_lower": hazard_lower,
        "hazard_upper": hazard_upper,
    }
