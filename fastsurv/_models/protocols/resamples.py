"""The bootstrap's draws, and the data set that each one stands for."""

from typing import NamedTuple

import numpy as np

from fastsurv._models.protocols.units import Population, Units
from fastsurv_kernels.rows.draws import Reweighting, draw_counts
from fastsurv_kernels.rows.risk_sets import RiskSets, row_strata
from fastsurv_kernels.runtime.arrays import Array, Floats, Ints


class Drawn(NamedTuple):
    """One replicate. Each array has a value for each of its rows."""

    rows: Array
    """Sorted rows of the original."""
    weights: Floats
    frequency: Floats
    strata: Ints
    copy: Array
    """0 for a row's first appearance, 1 for its second, and so on."""


class Resamples(NamedTuple):
    """See `Draws`."""

    seed: int
    units: Units
    how: Reweighting
    bayesian: bool
    whole_strata: bool
    """Whether every stratum of the model lies within one unit."""
    people: Floats | None
    """(units,) where a unit is a row that stands for several people, who are drawn one by one."""

    @property
    def offsets(self) -> Ints:
        return self.units.offsets

    @property
    def are_plain(self) -> bool:
        return self.people is None and not self.bayesian

    def multipliers(self, part: slice) -> Floats:
        drawn = np.zeros((part.stop - part.start, self.units.size))
        if self.are_plain:
            draw_counts(self.seed, part.start, self.units.offsets, drawn)
            return drawn
        people = np.ones(self.units.size) if self.people is None else self.people
        group = self.units.group
        totals = np.bincount(group, people)
        for replicate, row in enumerate(drawn, part.start):
            rng = np.random.default_rng([self.seed, replicate])
            if self.bayesian:
                mass = np.maximum(rng.standard_gamma(people), 1e-20)
                row[:] = mass * (totals / np.bincount(group, mass))[group] / people
                continue
            for total, first, end in zip(
                totals, self.units.offsets, self.units.offsets[1:], strict=False
            ):
                row[first:end] = rng.multinomial(int(total), people[first:end] / total)
        return drawn

    def drawn(self, sets: RiskSets, replicate: int, apart: bool = False) -> Drawn | None:
        """None if it has no events. With `apart`, a row that is drawn twice appears twice."""
        how = self.how
        times = self.multipliers(slice(replicate, replicate + 1))[0, how.unit]
        rows = np.flatnonzero(times)
        if not (sets.slot[rows] & 1).any():
            return None
        weights, people, copy = how.weight / how.people, how.people, np.zeros(len(rows), np.intp)
        if self.bayesian:
            weights = weights * times
        elif how.repeats and not apart:
            people = people * times
        else:
            copies = times[rows].astype(np.intp)
            copy = np.arange(copies.sum()) - np.repeat(np.cumsum(copies) - copies, copies)
            rows = np.repeat(rows, copies)
        strata = row_strata(sets)[rows]
        if len(sets.stratum_rows) > 2:
            strata = copies_apart(strata, copy * self.whole_strata)
        return Drawn(rows, weights[rows], people[rows], strata, copy)


def copies_apart(codes: Array, copy: Array) -> Ints:
    """New codes from 0, in which each copy of a group is a group of its own."""
    return np.unique(codes * (copy.max() + 1) + copy, return_inverse=True)[1].astype(np.int32)


def plan_resamples(rows: Population, units: Units, bayesian: bool, seed: int) -> Resamples:
    sets, ones, people = rows.sample.rows.sets, np.ones(len(units.of_row)), None
    weight, frequency = rows.weight, ones if rows.frequency is None else rows.frequency
    if units.kind == "row" and rows.frequency is not None:
        people = np.empty(units.size)
        people[units.of_row] = frequency
        if not bayesian:
            weight, frequency = weight / frequency, ones
    # A stratum that is drawn twice is two strata, which is to double its weight.
    first_unit = units.of_row[sets.stratum_rows[:-1]]
    whole_strata = units.kind != "row" and np.array_equal(
        first_unit[row_strata(sets)], units.of_row
    )
    how = Reweighting(units.of_row, weight, frequency, not (bayesian or whole_strata))
    return Resamples(seed, units, how, bayesian, whole_strata, people)
