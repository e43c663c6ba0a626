"""The bootstrap's draws, and the data set that each one stands for."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fastsurv._models.cox.model import CoxModel
from fastsurv._models.resamples.units import Units
from fastsurv_kernels.cox.data import CoxData
from fastsurv_kernels.cox.derived_data import take_rows
from fastsurv_kernels.rows.draws import Reweighting, draw_counts
from fastsurv_kernels.rows.risk_sets import row_strata
from fastsurv_kernels.runtime.arrays import Floats, Ints

if TYPE_CHECKING:
    from fastsurv._models.parametric.model import Model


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
        people, group = (
            np.ones(self.units.size) if self.people is None else self.people,
            self.units.group,
        )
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

    def data(self, data: CoxData, multipliers: Floats) -> CoxData | None:
        """One replicate's own data, or None if it has no events."""
        how, times = self.how, multipliers[self.how.unit]
        rows, strata = np.flatnonzero(times), None
        if not (data.sets.slot[rows] & 1).any():
            return None
        weights, people, times = how.weight / how.people, how.people, times[rows]
        if self.bayesian:
            return take_rows(data, rows, weights[rows] * times, people[rows])[0]
        if how.repeats:
            return take_rows(data, rows, weights[rows], people[rows] * times)[0]
        copies = times.astype(np.intp)
        copy = np.arange(copies.sum()) - np.repeat(np.cumsum(copies) - copies, copies)
        rows = np.repeat(rows, copies)
        strata = (row_strata(data.sets)[rows] * copies.max() + copy).astype(np.int32)
        return take_rows(data, rows, weights[rows], people[rows], strata)[0]


def plan_resamples(model: "CoxModel | Model", units: Units, bayesian: bool, seed: int) -> Resamples:
    sets, ones, people = model.sample.rows.sets, np.ones(len(units.of_row)), None
    if isinstance(model, CoxModel):
        weight, frequency = model.data.row_weights, model.data.row_counts
        counted = len(model.data.frequency) > 0
    else:
        weight, frequency = model.data.weight, model.data.counts
        counted = model.data.frequency is not None
    if units.kind == "row" and counted:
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
