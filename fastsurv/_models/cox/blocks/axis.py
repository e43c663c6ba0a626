"""Event times that many blocks agree on, numbered as in `RiskSets`."""

from typing import NamedTuple

import numpy as np

from fastsurv_kernels.cox.partitions import Placement, place_rows
from fastsurv_kernels.rows.time_codes import code_times, snap
from fastsurv_kernels.runtime.arrays import Array, Floats, Ints


class Events(NamedTuple):
    """Each is (k,). A stratum and time may be listed more than once."""

    stratum: Array
    time: Floats
    failures: Floats
    weight: Floats

    def pooled(self, tolerance: float) -> "Axis":
        raw, inverse = np.unique(self.time, return_inverse=True)
        rank, times = code_times(raw, tolerance)
        keys = self.stratum * (len(times) + 1) + (len(times) - 1 - rank[inverse])
        keys, cell = np.unique(keys, return_inverse=True)
        failures, weight = (np.bincount(cell, w).astype(np.float64) for w in self[2:])
        return Axis(keys, times, raw, rank, tolerance, failures, weight)


class Axis(NamedTuple):
    keys: Array
    """(m,) ascending: by stratum, then latest first."""
    times: Floats
    """The distinct times over all strata, after merging those that differ only by rounding."""
    raw: Floats
    """The same before that."""
    rank: Ints
    """The place of each of those in `times`."""
    tolerance: float
    failures: Floats
    weight: Floats

    @property
    def events(self) -> Events:
        stratum, back = np.divmod(self.keys, len(self.times) + 1)
        return Events(stratum, self.times[len(self.times) - 1 - back], self.failures, self.weight)

    def passed(self, times: Floats) -> Array:
        """The number of `times` at or before each of these."""
        after = np.searchsorted(self.raw, snap(times, self.raw, self.tolerance), side="right")
        return np.asarray(np.append(0, self.rank + 1)[after])

    def place(self, stratum: Array, stop: Array, start: Array | None, event: Array) -> Placement:
        """From the numbers `passed` at each row's stop and start."""
        width = len(self.times) + 1
        ends = np.searchsorted(self.keys, width * np.arange(1, stratum.max() + 2)).astype(np.int32)
        origin, stratum_end = stratum * width + len(self.times), ends[stratum]
        high = stratum_end if start is None else np.searchsorted(self.keys, origin - start)
        low = np.searchsorted(self.keys, origin - stop)
        return place_rows(low, high, event, stratum_end, len(self.keys))


def join_events(first: Events, second: Events) -> Events:
    return Events(*map(np.concatenate, zip(first, second, strict=True))).pooled(0.0).events
