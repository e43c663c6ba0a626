"""The arrays and labels that a plot of curves takes. Unlike the plots, this is cheap to load."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastsurv_kernels.curves.counts import Counts
from fastsurv_kernels.rows.time_codes import snap
from fastsurv_kernels.runtime.arrays import Bools, Floats


class Names(NamedTuple):
    """A group goes by its values, as "F", or by its full label, as "sex=F"."""

    title: str
    """What tells the groups apart. Empty if they need no legend."""
    short: Sequence[str]
    full: Sequence[str] = ()


class Trace(NamedTuple):
    """One curve. Its arrays are all of one length."""

    x: Floats
    y: Floats
    limits: Sequence[Floats] = ()
    """The lower and the upper."""
    censored: Bools | None = None
    observed: tuple[Floats, Floats] | None = None
    """The x and y of a curve that this one was fitted to."""


def closed_steps(start: Floats, end: Floats, *values: Floats) -> Trace:
    """A curve and its limits over adjoining intervals, with a point to end the last."""
    y, *limits = (np.append(v, v[-1:]) for v in values)
    return Trace(np.append(start, end[-1:]), y, limits)


class AtRisk(NamedTuple):
    """One group's numbers at risk, just before each of its times."""

    time: Floats
    n_risk: Floats
    tolerance: float
    between: bool = True
    """Whether they are known at other times too. A life table's are not."""

    def at(self, times: Floats) -> Floats:
        """At the first entry, those who enter then rather than nobody. NaN if unknown."""
        times, last = snap(times, self.time, self.tolerance), len(self.time) - 1
        place = np.searchsorted(self.time, times)
        if not self.between:
            return np.where(np.isin(times, self.time), self.n_risk[np.minimum(place, last)], np.nan)
        place += (times == self.time[0]) & (self.n_risk[0] == 0)
        return np.where(place > last, 0.0, self.n_risk[np.minimum(place, last)])


def by_curve(counts: Counts, tolerance: float) -> list[AtRisk]:
    cells = map(counts.cells, range(counts.n_curves))
    return [AtRisk(counts.time[own], counts.n_risk[own], tolerance) for own in cells]
