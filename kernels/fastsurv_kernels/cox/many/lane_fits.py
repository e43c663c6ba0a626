"""Fit many reweightings of one data set, four at a time, starting from the full data's estimate."""

import numpy as np

from fastsurv_kernels.cox.data import CoxData
from fastsurv_kernels.cox.many.lanes import LARGEST_ETA, LOGLIK, TURNOVER, Lanes, evaluate_lanes
from fastsurv_kernels.cox.sweep.evaluator import TURNOVER_LIMIT
from fastsurv_kernels.rows.draws import Draws, Reweighting
from fastsurv_kernels.rows.risk_sets import RiskSets
from fastsurv_kernels.runtime import newton
from fastsurv_kernels.runtime.arrays import Floats
from fastsurv_kernels.runtime.gram import aligned_zeros
from fastsurv_kernels.runtime.jit import helper, keep_small, kernel
from fastsurv_kernels.runtime.simd import LANES, clear, get, load, put, smaller, splat, store

_ETA_LIMIT = 80.0


class LaneFitter:
    """See `Fitter`."""

    def __init__(self, data: CoxData, draws: Draws, efron: bool, start: Floats) -> None:
        self._data, self._draws, self._efron, self._start = data, draws, efron, np.array(start)
        how = draws.how
        n, m, p = data.covariates.n, len(data.failures), data.covariates.p
        sizes = n, m, m, p, n, 2 * m + 1, 3 * m, 3, p, p, p * p, 3 * p + 8
        self._lanes = Lanes(*(aligned_zeros(size * LANES).reshape(size, LANES) for size in sizes))
        self._unit_weights = efron and how.repeats and bool(np.all(how.weight == how.people))

    def fit(self, part: slice) -> Floats:
        multipliers, (z, _, p) = self._draws.multipliers(part), self._data.covariates[:3]
        estimates = np.full((len(multipliers), p), np.nan)
        tables = np.empty((LANES, newton.table_rows(p), p))
        states = np.empty((LANES, newton.SCALARS + 3))
        _fit(
            self._data.sets, z, self._data.offset, self._data.covariates.reach, self._draws.how,
            self._efron, self._unit_weights, self._start, multipliers, self._lanes,
            tables, states, np.empty((p + 2, p)), estimates,
        )  # fmt: skip
        return estimates


# After Newton's scalars, a lane's state has these.
_NEED, _EVENT_WEIGHT, _EVENTS = range(newton.SCALARS, newton.SCALARS + 3)


@kernel
def _fit(
    sets: RiskSets, z: Floats, offset: Floats, reach: Floats, how: Reweighting,
    efron: bool, unit_weights: bool, start: Floats, multipliers: Floats, s: Lanes,
    tables: Floats, states: Floats, one: Floats, estimates: Floats,
) -> None:  # fmt: skip
    """estimates (r, p) for multipliers (r, units), left as they are unless the search ends cleanly.

    `one` (p + 2, p) takes one lane's information, score and magnitude.
    """
    keep_small()
    p = len(start)
    for first in range(0, len(multipliers), LANES):
        clear(tables, 0, tables.size)
        clear(states, 0, states.size)
        for k in range(LANES):
            for j in range(p):
                tables[k, newton.TRIAL, j] = get(start, j)
            states[k, newton.APPROXIMATE] = newton.ESTIMATE_ONLY
        _load_weights(sets, how, efron, multipliers[first : first + LANES], s, states)
        while True:
            information = running = False
            for k in range(LANES):
                running |= states[k, _NEED] != newton.FINISHED
                information |= states[k, _NEED] == newton.NEED_INFORMATION
                for j in range(p):
                    s.beta[j, k] = tables[k, newton.TRIAL, j]
            if not running:
                break
            evaluate_lanes(sets, z, offset, unit_weights, information, s)
            for k in range(LANES):
                if states[k, _NEED] != newton.FINISHED:
                    _advance_lane(s, k, len(sets.entry) > 0, reach, tables[k], states[k], one)
        for k in range(min(LANES, len(multipliers) - first)):
            if newton.is_clean(tables[k], states[k], newton.REPLICATE_PRECISION):
                for j in range(p):
                    estimates[first + k, j] = tables[k, newton.BETA, j]


@helper
def _load_weights(
    sets: RiskSets, how: Reweighting, efron: bool, multipliers: Floats, s: Lanes, states: Floats
) -> None:
    keep_small()
    for k in range(LANES):
        drawn = multipliers[min(k, len(multipliers) - 1)]
        for row in range(len(how.unit)):
            put(s.weight, LANES * row + k, get(drawn, get(how.unit, row)))
    for g in range(len(sets.end)):
        people = weight = splat(0.0)
        for row in range(get(sets.first_failure, g), get(sets.end, g)):
            times = load(s.weight, LANES * row)
            weight = weight + times * splat(get(how.weight, row))
            copies = times if how.repeats else smaller(times * splat(1e300), splat(1.0))
            people = people + copies * splat(get(how.people, row))
        store(s.tied, LANES * g, people if efron else smaller(people, splat(1.0)))
        store(s.failure_weight, LANES * g, weight)
        store(s.work, 0, people)
        for k in range(LANES):
            states[k, _EVENTS] += get(s.work, k)
            states[k, _EVENT_WEIGHT] += get(s.failure_weight, LANES * g + k)
    for row in range(len(how.unit)):
        store(s.weight, LANES * row, load(s.weight, LANES * row) * splat(get(how.weight, row)))
    for k in range(len(multipliers)):
        states[k, _NEED] = newton.NEED_INFORMATION if states[k, _EVENTS] else newton.FINISHED


@helper
def _advance_lane(
    s: Lanes, k: int, subtracts: bool, reach: Floats, table: Floats, state: Floats, one: Floats
) -> None:
    keep_small()
    p, exact = len(reach), state[_NEED] == newton.NEED_INFORMATION
    cancelled = subtracts and not s.scalars[TURNOVER, k] < TURNOVER_LIMIT * state[_EVENT_WEIGHT]
    if cancelled or not s.scalars[LARGEST_ETA, k] < _ETA_LIMIT:
        state[_NEED] = newton.FINISHED
        return
    for j in range(p):
        one[p, j], one[p + 1, j] = s.score[j, k], s.magnitude[j, k]
        for i in range((j + 1) * exact):
            one[j, i] = one[i, j] = s.information[j * p + i, k]
    noise = newton.negligible_gain(state[_EVENT_WEIGHT], state[_EVENTS])
    state[_NEED] = newton.advance(
        s.scalars[LOGLIK, k], one[p], one[:p], one[p + 1], exact,
        reach, noise, newton.REPLICATE_ITERATIONS, newton.REPLICATE_TOLERANCE, table, state,
    )  # fmt: skip
