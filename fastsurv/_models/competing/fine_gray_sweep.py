"""The moments of a Fine-Gray baseline at every event time at once, in time linear in the rows.

A row's influence on the cumulative subhazard at t is a sum of terms that are each a number of its
own times a function of t. The numbers change once, when t passes the row's own time.
"""

from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np

from fastsurv._models.cox.baseline.influence import ascending
from fastsurv_kernels.competing.subdistribution import Subdistribution
from fastsurv_kernels.cox.data import CoxData
from fastsurv_kernels.cox.stable.evaluator import TimeSums
from fastsurv_kernels.curves.counts import running_sums
from fastsurv_kernels.rows.risk_sets import row_strata
from fastsurv_kernels.runtime.arrays import Array, Floats, Ints

_Terms = list[tuple[Floats, Floats]]
"""For each, the rows' numbers (n,) and the function (m,)."""


class _Clock(NamedTuple):
    """Event times are numbered by stratum, and then earliest first."""

    offsets: Ints
    stratum: Ints
    """(n,)"""
    passes: Array
    """(n,) the first event time at or after the row's own, or else its stratum's end."""

    def passed(self, values: Floats) -> Floats:
        """(m,) the sum of values (n,) over the rows that each time has passed."""
        inside = self.passes < self.offsets[self.stratum + 1]
        return running_sums(self.offsets, self._binned(self.passes, values, inside))

    def waiting(self, values: Floats) -> Floats:
        """The same over the other rows. It runs backward, so that nothing is subtracted."""
        inside = self.passes > self.offsets[self.stratum]
        return running_sums(self.offsets, self._binned(self.passes - 1, values, inside), True)

    def before(self, function: Floats, place: Array) -> Floats:
        """(n,) a running total's value just before each row's `place`."""
        return np.where(place > self.offsets[self.stratum], function[place - 1], 0.0)

    def _binned(self, place: Array, values: Floats, inside: Array) -> Floats:
        m = self.offsets[-1]
        return np.asarray(np.bincount(np.where(inside, place, m), values, m + 1)[:m], np.float64)


@np.errstate(all="ignore")
def sweep_moments(
    data: CoxData, weights: Subdistribution, sums: TimeSums, level: float,
    unit: Ints, share: Floats, on_coefficients: Floats,
) -> Floats:  # fmt: skip
    """(m, 1 + p), as `baseline_moments` gives one by one.

    The products of a unit (n,) count for its share (units,). `on_coefficients` is (units, p).
    """
    clock, passed, waiting = _influence_terms(data, weights, sums, level)
    table = np.zeros((len(data.failures), 1 + on_coefficients.shape[1]))
    table[:, 0] = np.maximum(_variance(clock, passed, waiting, unit, share), 0)
    for j, column in enumerate(on_coefficients.T, 1):
        by_row = (column * share)[unit]
        for total, terms in ((clock.passed, passed), (clock.waiting, waiting)):
            table[:, j] += sum(total(own * by_row) * function for own, function in terms)
    return table


def _influence_terms(
    data: CoxData, weights: Subdistribution, sums: TimeSums, level: float
) -> tuple[_Clock, _Terms, _Terms]:
    """For a row whose time has passed, and for one that waits. Risks are 1 where η is `level`."""
    sets, weight = data.sets, data.row_weights
    offsets, stratum, order = sets.stratum_times, row_strata(sets), ascending(sets.stratum_times)
    last = np.minimum(sets.slot >> 1, offsets[stratum + 1])
    end = offsets[stratum] + offsets[stratum + 1] - last
    tied = weights.time == np.append(weights.time[sets.first_failure], -1)[sets.slot >> 1]
    clock = _Clock(offsets, stratum, end - tied)

    risk = sums.scores.rest * np.exp(sums.scores.level - level)
    at_risk = (sums.at_risk[:, 1] * np.exp(sums.at_risk[:, 0] - level))[order]
    loss = data.failure_weight[order] / at_risk**2
    lost, lingering = running_sums(offsets, loss), risk * weights.factor
    constant = weight * (sets.slot & 1) * clock.before(1 / at_risk, end)
    constant -= risk * clock.before(lost, end)
    passed, waiting = [(constant, np.ones(len(loss)))], [(-risk, lost)]

    # By way of the censoring curve, a censored row raises the weights of earlier competing ones.
    cell, curve = weights.cell, np.zeros(len(weights.n_risk), np.int64)
    curve[cell] = stratum * np.int64(len(weights.share)) + weights.group
    curves = np.flatnonzero(np.diff(curve, prepend=-1, append=-1)).astype(np.int32)
    joining = np.asarray(np.bincount(cell, lingering, len(curve)), np.float64)
    pull = ((running_sums(curves, joining) - joining) / weights.n_risk)[cell]
    jump, step = weights.censored * pull, weights.censored * pull * weight / weights.n_risk[cell]

    def martingale(factor: Floats) -> Floats:
        by_cell = np.asarray(np.bincount(cell, step * factor, len(curve)), np.float64)
        return np.asarray(weight * (jump * factor - running_sums(curves, by_cell)[cell]))

    for k, (uncensored, share) in enumerate(zip(weights.uncensored, weights.share, strict=True)):
        own = (weights.group == k).astype(np.float64)
        kept = running_sums(offsets, uncensored[order] * loss)
        shared = running_sums(offsets, (uncensored * share)[order] * loss)
        origin = own * clock.before(shared, clock.passes)
        constant += own * lingering * clock.before(kept, end) - martingale(origin)
        passed += [(-own * lingering, kept), (martingale(own), shared)]
        spent = shared * clock.passed(own * step) - clock.passed(origin * step)
        waiting.append((-own * weight, spent))
    return clock, passed, waiting


def _variance(clock: _Clock, passed: _Terms, waiting: _Terms, unit: Ints, share: Floats) -> Floats:
    """(m,) Σ over units of their squared influence. Each row's passing changes its unit's."""
    order = np.lexsort((clock.passes, unit, clock.stratum))
    clock = clock._replace(stratum=clock.stratum[order], passes=clock.passes[order])
    key, counts_for = clock.stratum * np.int64(len(share)) + unit[order], share[unit[order]]
    edges = np.flatnonzero(np.diff(key, prepend=-1, append=-1)).astype(np.int32)

    def states(terms: _Terms, backward: bool) -> list[tuple[Floats, Floats, Floats]]:
        """Each term's sum over the unit, with the row and without it; and its function."""
        found = [(running_sums(edges, own[order], backward), own[order], f) for own, f in terms]
        return [(total, total - own, function) for total, own, function in found]

    early, late = states(passed, False), states(waiting, True)
    variance = np.zeros(clock.offsets[-1])
    for total, terms in ((clock.passed, early), (clock.waiting, late)):
        for a, b in combinations_with_replacement(terms, 2):
            change = counts_for * (a[0] * b[0] - a[1] * b[1])
            variance += (1 if a is b else 2) * total(change) * a[2] * b[2]
    for a, b in product(early, late):
        variance += 2 * clock.passed(counts_for * (a[0] * b[1] - a[1] * b[0])) * a[2] * b[2]
    return variance
