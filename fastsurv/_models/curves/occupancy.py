"""The Aalen-Johansen estimate for each group of some checked rows, with robust variances."""

from typing import NamedTuple

import numpy as np

from fastsurv._base.errors import DataError
from fastsurv._base.memory import available_memory
from fastsurv._models.curves.estimates import origins
from fastsurv._models.curves.rows import SurvivalRows
from fastsurv._models.curves.steps import values_at
from fastsurv_kernels.competing.aalen_johansen import Stays, state_probabilities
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
