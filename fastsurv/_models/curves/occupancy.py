"""Aalen and Johansen's estimates for groups of checked rows: of states, and of causes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastsurv._base.errors import DataError, InferenceWarning, warn
from fastsurv._base.memory import available_memory
from fastsurv._models.curves.estimates import origins
from fastsurv._models.curves.rows import SurvivalRows
from fastsurv._models.curves.steps import values_at
from fastsurv._models.inference.hypotheses import TestResult, chi_squared_test, quadratic_form
from fastsurv_kernels.competing.aalen_johansen import Stays, state_probabilities
from fastsurv_kernels.competing.incidence import incidence_curves
from fastsurv_kernels.curves.counts import Counts, RowCells
from fastsurv_kernels.rows.risk_sets import counting_order
from fastsurv_kernels.runtime.arrays import Array, Floats, Ints


class Estimates(NamedTuple):
    """For k outcomes in the m cells of c curves."""

    counts: Counts
    n_risk: Floats
    """(k or 1, m)"""
    n_event: Floats
    """(k, m)"""
    value: Floats
    """(k, m)"""
    variance: Floats
    """(k, m)"""
    initial: Floats
    """(2, k, c) the value and variance before the first cell."""
    origin: Floats
    """(c,) where follow-up begins."""
    until: Floats
    """(c,) where it ends, or infinity if nothing more can happen."""
    tolerance: float

    def at(self, times: Floats, extend: bool) -> Floats:
        """(2, c, k, times) the value and variance. NaN past `until`, unless they `extend`."""
        values, c = [*self.value, *self.variance], self.counts.n_curves
        before, until = self.initial.reshape(-1, c), None if extend else self.until
        result = values_at(self.counts, values, before, times, until, self.tolerance)
        return result.reshape(2, len(self.value), c, len(times)).swapaxes(1, 2)


def estimate_occupancy(
    rows: SurvivalRows, curve: Ints | None, n_curves: int, origin: Array, target: Array,
    n_states: int, initial: Floats | None, start_time: float | None,
) -> Estimates:  # fmt: skip
    """Each row is in the state `origin` (n,) and then enters `target` (n,), or -1 for none."""
    counts, cells = rows.tally_and_locate(curve, n_curves)
    n, m = len(origin), len(counts.time)
    weight = scale = np.ones(n) if rows.total_weight is None else rows.total_weight
    if rows.cluster is None and rows.frequency is not None:
        scale = weight / np.sqrt(rows.frequency)
    order, edges = counting_order(np.zeros(n, np.int32) if curve is None else curve, n_curves)
    n_risk, value, variance = np.empty((3, n_states, m))
    before = np.empty((2, n_states, n_curves))
    for k in range(n_curves):
        own, part = order[edges[k] : edges[k + 1]], counts.cells(k)
        first = np.zeros(len(own), np.intp)
        if cells.start is not None:
            first = cells.start[own] + 1 - part.start
        end, size = cells.stop[own] + 1 - part.start, part.stop - part.start
        n_risk[:, part] = _at_risk(first, end, origin[own], weight[own], n_states, size)
        # Only cells with a transition are steps. A group that has none still needs a first.
        is_step = counts.n_event[part] > 0
        if not is_step.any():
            is_step[np.argmax(counts.n_risk[part] > 0)] = True
        steps = np.append(0, np.cumsum(is_step))
        _check_memory(int(steps[-1]), n_states)
        unit: Array = np.arange(len(own))
        if rows.cluster is not None:
            unit = rows.cluster[own]
            unit = unit if n_curves == 1 else np.unique(unit, return_inverse=True)[1]
        moves = origin[own], target[own], weight[own], unit, scale[own]
        at_steps = np.ascontiguousarray(n_risk[:, part][:, is_step].T)
        found = state_probabilities(Stays(steps[first], steps[end], *moves), at_steps, initial)
        value[:, part], variance[:, part] = (values[steps[1:]].T for values in found)
        before[:, :, k] = [values[0] for values in found]

    last, can_leave = counts.offsets[1:] - 1, np.bincount(origin, minlength=n_states) > 0
    until = np.where(value[can_leave][:, last].sum(axis=0) < 1e-14, np.inf, counts.time[last])
    entering = events_by_outcome(counts, cells, target, n_states, rows.total_weight)
    ends = origins(rows, counts, start_time), until, rows.tolerance
    return Estimates(counts, n_risk, entering, np.minimum(value, 1), variance, before, *ends)


def events_by_outcome(
    counts: Counts, cells: RowCells, outcome: Array, count: int, weight: Floats | None
) -> Floats:
    """(count, m) from each row's outcome (n,), which is -1 for none."""
    m = len(counts.time)
    table = np.bincount((outcome + 1) * np.int64(m) + cells.stop, weight, (count + 1) * m)
    return table[m:].reshape(count, m).astype(np.float64)


def _at_risk(first: Array, end: Array, state: Array, weight: Floats, count: int, m: int) -> Floats:
    """(count, m) the weight in each state of rows at risk for the cells `first` to `end` - 1."""

    def total(amount: Floats | None) -> Floats:
        leaving, entering = (
            np.bincount(state * np.int64(m + 1) + edge, amount, count * (m + 1))
            for edge in (end, first)
        )
        return np.cumsum((leaving - entering).reshape(count, m + 1)[:, :0:-1], axis=1)[:, ::-1]

    # Rounding must not leave any weight in an empty state.
    return np.where(total(None) > 0, total(weight), 0.0)


def _check_memory(n_steps: int, n_states: int) -> None:
    needed = 64 * n_steps * n_states**2
    if needed > 10**8 and needed > (memory := available_memory()):
        raise DataError(
            f"{n_states} states at {n_steps:,} times of transition need {needed / 1e9:.3g} GB of "
            f"memory, and there is {memory / 1e9:.3g} GB. Round the times, or merge some states."
        )


def estimate_incidence(
    rows: SurvivalRows, curve: Ints | None, n_curves: int, cause: Ints, count: int,
    start_time: float | None, aalen: bool,
) -> Estimates:  # fmt: skip
    """Each row's `cause` is one of `count`, or -1. The variance is Aalen's, or else Greenwood's."""
    counts, cells = rows.tally_and_locate(curve, n_curves)
    events = events_by_outcome(counts, cells, cause, count, rows.total_weight)
    value, spread, left = incidence_curves(counts, events, aalen)
    until = np.where(left == 0, np.inf, counts.time[counts.offsets[1:] - 1])
    ends = origins(rows, counts, start_time), until, rows.tolerance
    initial = np.zeros((2, count, n_curves))
    return Estimates(counts, counts.n_risk[None], events, value, spread, initial, *ends)


def robust_incidence(
    rows: SurvivalRows, curve: Ints | None, n_curves: int, cause: Ints, count: int,
    start_time: float | None,
) -> Estimates:  # fmt: skip
    """Two causes at a time, as states beside a third for the others and a last for the living.

    With all the causes as states, time would go as the cube of their number.
    """
    parts = []
    for first in range(0, count, 2):
        own, others = min(count - first, 2), count > 2
        target = np.where((cause >= first) & (cause < first + own), cause - first, own)
        alive = own + others
        moves = np.full(len(cause), alive), np.where(cause < 0, -1, target), alive + 1
        found = estimate_occupancy(rows, curve, n_curves, *moves, np.eye(alive + 1)[-1], start_time)
        parts.append((found.n_event[:own], found.value[:own], found.variance[:own]))
    n_event, value, variance = map(np.concatenate, zip(*parts, strict=True))
    return found._replace(
        n_risk=found.counts.n_risk[None],
        n_event=n_event,
        value=value,
        variance=variance,
        initial=np.zeros((2, count, n_curves)),
    )


def compare_incidence(
    rows: SurvivalRows, kind: Array, group: Ints, g: int, stratum: Ints | None, n_strata: int,
    scores: Callable[[Floats, Floats], tuple[Floats, Floats]],
) -> tuple[TestResult, Floats, Floats]:  # fmt: skip
    """The test, and the g groups' scores and their covariance, summed over the strata.

    A row's `kind` is 0 if it is censored, 1 if it fails from the cause, and 2 from another.
    """
    counts, cells = rows.tally_and_locate(stratum, n_strata)
    m = len(counts.time)
    table = np.bincount((kind * g + group) * np.int64(m) + cells.stop, rows.frequency, 3 * g * m)
    by_kind = table.reshape(3, g, m).astype(np.float64)
    score, covariance = np.zeros(g), np.zeros((g, g))
    for part in map(counts.cells, range(n_strata)):
        own = scores(by_kind[:, :, part], counts.time[part])
        score, covariance = score + own[0], covariance + own[1]

    # A group with nobody at risk at any event says nothing.
    tested = np.flatnonzero(covariance.diagonal() > 1e-12 * covariance.diagonal().max())[:-1]
    statistic = np.nan
    if len(tested):
        statistic = quadratic_form(score[tested], covariance[np.ix_(tested, tested)])
    if np.isnan(statistic):
        warn("The test is not defined, as the groups are not at risk together.", InferenceWarning)
    return chi_squared_test(statistic, len(tested), "score"), score, covariance
