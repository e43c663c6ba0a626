"""The hazard function: in steps between event times, or smoothed."""

import numpy as np

from fastsurv._models.curves.estimates import Curves
from fastsurv._models.curves.steps import positive_limits, ratio, with_limits
from fastsurv_kernels.runtime.arrays import Array, Floats

_GRID_POINTS = 101
_FEWEST_AT_RISK = 0.05


def step_hazard(curves: Curves) -> tuple[Array, dict[str, Floats]]:
    """Each row's curve, and the columns: d / (n · gap) from each event time to the next."""
    counts = curves.counts
    events = np.flatnonzero(counts.n_event)
    curve = counts.curve[events]
    closed = curve[:-1] == curve[1:]
    cells, following = events[:-1][closed], events[1:][closed]
    start, end = counts.time[cells], counts.time[following]
    n, d = counts.n_risk[cells], counts.n_event[cells]
    hazard = d / (n * (end - start))
    se = hazard * np.sqrt((n - d) / (n * d)) * (1 if curves.sandwich is None else np.nan)
    columns = with_limits("hazard", hazard, se, curves.settings.confidence_level)
    return curve[:-1][closed], {"start": start, "end": end, **columns}


def smoothed_hazard(
    curves: Curves, times: Floats | None, bandwidth: float | None, origins: Floats, n_events: Array
) -> tuple[Array, dict[str, Floats]]:
    """Each row's curve, and the columns. `origins` (c,) is where each curve's follow-up begins."""
    counts = curves.counts
    size = _GRID_POINTS if times is None else len(times)
    result = np.full((4, counts.n_curves, size), np.nan)
    increments = ratio(counts.n_event, counts.n_risk)
    for curve in range(counts.n_curves):
        cells = counts.cells(curve)
        time, n_risk, origin = counts.time[cells], counts.n_risk[cells], origins[curve]
        grid, hazard, se, widths = result[:, curve]
        # Where few are at risk, one event makes a spike that dwarfs the rest.
        crowded = np.flatnonzero(n_risk >= _FEWEST_AT_RISK * n_risk.max())
        first, last = time[crowded[0] - 1] if crowded[0] else origin, time[crowded[-1]]
        grid[:] = np.linspace(max(first, origin), last, size) if times is None else times
        widths[:] = width = bandwidth or (last - origin) / (2 * max(n_events[curve], 1) ** 0.2)
        if not (width > 0 and time[-1] > origin):
            continue
        for k in np.flatnonzero((grid >= origin) & (grid <= time[-1])):
            near = slice(*cells.start + np.searchsorted(time, [grid[k] - width, grid[k] + width]))
            ends = (np.array([origin, time[-1]]) - grid[k]) / width
            weight = _kernel((counts.time[near] - grid[k]) / width, *np.clip(ends, -1, 1)) / width
            hazard[k] = max(weight @ increments[near], 0.0)
            se[k] = _error(curves, near, ratio(weight, counts.n_risk[near]))
    time, hazard, se, widths = result.reshape(4, -1)
    lower, upper = positive_limits(
        np.where(hazard > 0, hazard, np.nan), se, curves.settings.confidence_level
    )
    columns = {"hazard": hazard, "se": se, "lower": lower, "upper": upper, "bandwidth": widths}
    return np.repeat(np.arange(counts.n_curves), size), {"time": time, **columns}


def _kernel(u: Floats, low: float, high: float) -> Floats:
    """Epanechnikov's, times the line that gives it mass 1 and mean 0 on [low, high]."""
    powers = np.arange(1, 6)
    integrals = (high**powers - low**powers) / powers
    mass, mean, square = integrals[:3] - integrals[2:]
    return np.asarray((1 - u * u) * (square - mean * u) / (mass * square - mean * mean))


def _error(curves: Curves, near: slice, jump: Floats) -> float:
    """Of Σ jump · d over the cells that are near."""
    counts, sandwich = curves.counts, curves.sandwich
    if sandwich is None:
        return float(np.sqrt(jump**2 @ counts.n_event[near]))
    everywhere = np.zeros(len(counts.time))
    everywhere[near] = jump
    sums = np.bincount(sandwich.cluster, sandwich.influence(counts, everywhere))
    return float(np.sqrt(sums @ sums))
