"""The mean cumulative function, with Lawless and Nadeau's robust variance."""

from typing import NamedTuple

import numpy as np

from fastsurv._base.errors import DataError
from fastsurv._data.episodes.histories import Histories
from fastsurv._models.curves.occupancy import Estimates
from fastsurv._models.curves.rows import SurvivalRows
from fastsurv._models.curves.sandwich import build_sandwich
from fastsurv._models.curves.steps import ratio
from fastsurv_kernels.curves.counts import Counts, running_sums
from fastsurv_kernels.curves.influence import robust_variances
from fastsurv_kernels.rows.time_codes import code_times
from fastsurv_kernels.runtime.arrays import Array, Floats, Ints


class Moments(NamedTuple):
    """So that a subject can have several events at once, each time is cut into moments.

    Everyone at risk for one is so for all, which leaves the estimate and its variance as they
    should be.
    """

    start: Array
    stop: Array
    times: Floats
    each: int
    """How many a time has."""


def cut_into_moments(past: Histories, kept: Array) -> Moments:
    codes, times = code_times(np.append(past.start[kept], past.stop[kept]), 0.0)
    start, stop = np.split(codes.astype(np.int64), 2)
    again = start == stop
    joined = np.append(False, stop[1:] == stop[:-1]) & (
        np.diff(past.first.cumsum()[kept], prepend=0) == 0
    )
    for k in np.flatnonzero(again & ~joined)[:1]:
        raise DataError(f"There is an event with no time at risk: {past.describe(kept[k])}.")
    edges = np.append(np.flatnonzero(~again), len(kept))
    to_come = np.repeat(edges[1:], np.diff(edges)) - 1 - np.arange(len(kept))
    moments = int(to_come.max(initial=0)) + 1
    stop = stop * moments - to_come
    return Moments(np.where(again, stop - 1, start * moments), stop, times, moments)


def estimate_mean(
    rows: SurvivalRows, curve: Ints | None, n_curves: int, moments: Moments, past: Histories
) -> Estimates:
    """From rows whose times are moments."""
    fine, cells = rows.tally_and_locate(curve, n_curves)
    units, jump = build_sandwich(rows, cells, curve).units, ratio(1.0, fine.n_risk)
    variance = robust_variances(fine, cells, units, jump[None])
    value = running_sums(fine.offsets, fine.n_event * jump)[None]

    code = -(-fine.time.astype(np.int64) // moments.each)
    opens = np.diff(code, prepend=-1) != 0
    opens[fine.offsets[:-1]] = True
    first = np.flatnonzero(opens)
    last, offsets = np.append(first[1:], len(code)) - 1, np.searchsorted(first, fine.offsets)
    n_event = np.add.reduceat(fine.n_event, first)
    ends = n_event, fine.n_censor[last]
    time = moments.times[code[first]]
    counts = Counts(offsets.astype(np.int32), time, fine.n_risk[first], *ends)
    origin = np.maximum(counts.time[offsets[:-1]], past.entry.min())
    spans = np.zeros((2, 1, n_curves)), origin, counts.time[offsets[1:] - 1], past.tolerance
    numbers = counts.n_risk[None], n_event[None], value[:, last], variance[:, last]
    return Estimates(counts, *numbers, *spans)
