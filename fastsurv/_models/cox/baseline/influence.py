"""What each independent unit of a robust Cox fit does to its baseline hazard."""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from fastsurv._models.cox.model import CoxModel
from fastsurv_kernels.cox.partitions import Part, PartRows, place_rows
from fastsurv_kernels.cox.stable.evaluator import TimeSums, TimeTerms
from fastsurv_kernels.curves.step_influence import Channel, Moves, merge_channels, running_variances
from fastsurv_kernels.rows.covariates import zero_covariates
from fastsurv_kernels.rows.risk_sets import row_strata
from fastsurv_kernels.runtime.arrays import NO_FLOATS, Array, Bools, Floats, Ints

_PASSES_FOR_A_SWEEP = 20


def ascending(offsets: Ints) -> Array:
    """Event times by stratum and then earliest first, from the index's order, or back again."""
    ends = np.repeat(offsets[:-1] + offsets[1:] - 1, np.diff(offsets))
    return np.asarray(ends - np.arange(len(ends)))


def independent_units(model: CoxModel) -> tuple[Ints, Floats]:
    """Each sorted row's unit, and what each unit's square counts for. See `score_variance`.

    Models of the same rows number their units alike.
    """
    if model.sample.cluster is not None:
        return model.in_order(model.sample.cluster), np.ones(model.sample.n_clusters)
    counts = model.data.row_counts[model.sample.rows.position]
    return model.in_order(np.arange(len(counts), dtype=np.int32)), 1 / counts


def unit_influence(model: CoxModel, beta: Floats, bread: Floats) -> Floats:
    """(units, p) on the coefficients, such that its cross-product is the sandwich."""
    unit, counts_for = independent_units(model)
    if not len(beta):
        return np.zeros((len(counts_for), 0))
    negated = model.stable_evaluator().negated_scores(beta, unit, len(counts_for))
    return np.asarray(negated[:, 1:] @ -bread * np.sqrt(counts_for)[:, None])


class Nesting(NamedTuple):
    """How a fit's clusters lie among its strata."""

    lone: Bools
    """(strata,) those whose rows are all in one cluster."""
    crossed: bool
    """Whether some cluster has rows in two strata."""


def nesting_of(model: CoxModel) -> Nesting:
    sets = model.data.sets
    if model.sample.cluster is None:
        return Nesting(np.zeros(model.n_strata, np.bool_), False)
    unit, stratum, edges = independent_units(model)[0], row_strata(sets), sets.stratum_rows
    least, most = (f.reduceat(unit, edges[:-1]) for f in (np.minimum, np.maximum))
    home = np.empty(model.n_clusters, np.int32)
    home[unit] = stratum
    lone = (least == most) & (np.diff(edges) > 1) & (np.diff(sets.stratum_times) > 0)
    return Nesting(lone, bool(np.any(home[unit] != stratum)))


class UnitRows(NamedTuple):
    """Each is (n,). Event times are numbered as in `RiskSets`."""

    unit: Array
    stratum: Ints
    slot: Ints
    high: Ints
    """A row is at risk for the event times `slot` // 2 to this, less one."""
    weight: Floats
    """Over the root of the number of units that the row stands for."""
    eta: Floats


class Slopes(NamedTuple):
    """Each is (m,), in the index's order: how fast the step at η = 0 changes with..."""

    gain: Floats
    """...the weight that fails there;"""
    loss: Floats
    """...the risk of those at risk, downwards;"""
    relief: Floats
    """...and the risk of those who fail, whom Efron's method takes out of the set by degrees."""


def step_slopes(terms: TimeTerms, sums: TimeSums, table: Floats, share: Floats) -> Slopes:
    """From the results of `hazard_table`."""
    with np.errstate(over="ignore", invalid="ignore"):
        relief = terms.mean_weight * (sums.efron[2] + sums.efron[3]) * share**2
    return Slopes(table[:, 0] / terms.failure_weight, table[:, 1].copy(), relief)


def influence_of(
    model: CoxModel, beta: Floats, bread: Floats, origin: float, slopes: Slopes
) -> "BaselineInfluence":
    """`origin` is the model's own linear predictor where η = 0."""
    data, sets, (unit, counts_for) = model.data, model.data.sets, independent_units(model)
    on_coefficients = unit_influence(model, beta, bread)
    # A stratum's influences add up to zero, so within one cluster they would show no error.
    lone = nesting_of(model).lone[stratum := row_strata(sets)]
    weight = data.row_weights * np.sqrt(np.where(lone, 1 / data.row_counts, counts_for[unit]))
    own = np.where(lone, len(counts_for) + model.in_order(np.arange(len(lone))), unit)
    high = sets.stratum_times[stratum + 1]
    high = np.minimum(high, sets.entry) if len(sets.entry) else high
    rows = UnitRows(own, stratum, sets.slot, high, weight, model.eta(beta) - origin)
    return BaselineInfluence(rows, sets.stratum_times, slopes, on_coefficients)


class BaselineInfluence:
    """The infinitesimal jackknife of the steps at η = 0, in the order of `Predictor.steps`."""

    def __init__(
        self, rows: UnitRows, offsets: Ints, slopes: Slopes, on_coefficients: Floats
    ) -> None:
        """`on_coefficients` (units, p) is each unit's influence on them. Later units have none."""
        self._offsets, self._order = offsets, ascending(offsets)
        self.on_coefficients = on_coefficients
        kept = np.flatnonzero(rows.slot >> 1 < rows.high)
        self._rows = unit, stratum, slot, high, weight, eta = UnitRows._make(v[kept] for v in rows)
        low, mirror = slot >> 1, offsets[stratum] + offsets[stratum + 1]
        with np.errstate(over="ignore", invalid="ignore"):
            risk = weight * np.exp(np.clip(eta, -700, 700))
            jump = np.where(slot & 1, weight * slopes.gain[low] + risk * slopes.relief[low], 0.0)
        first, end = mirror - high, mirror - low
        self._all = Channel(unit, risk, jump, first, end, end - 1, slopes.loss[self._order])

    def covariances(self, influence: Floats) -> Floats:
        """(m, q) of each step with some estimates, from the units' influence (units, q) on them."""
        (count, q), rows, m = influence.shape, self._rows, len(self._order)
        if not (q and len(rows.unit)):
            return np.zeros((m, q))
        by_row = zero_covariates(len(rows.unit), q)
        np.take(influence, rows.unit, axis=0, out=by_row.matrix, mode="clip")
        by_row.matrix[rows.unit >= count] = 0.0
        ends, fails = self._offsets[rows.stratum + 1], np.flatnonzero(rows.slot & 1)
        placement = place_rows(rows.slot >> 1, rows.high, rows.slot & 1, ends, m)
        part = Part(PartRows(by_row, rows.weight, NO_FLOATS, rows.eta), placement, np.zeros(q))
        sums, own = part.sums()[0][self._order], self._all.own[fails]
        with np.errstate(over="ignore", invalid="ignore"):
            gains = by_row.matrix[fails].T * self._all.jump[fails]
            result = np.column_stack([np.bincount(own, column, m) for column in gains])
            return np.asarray(result - (self._all.loss * np.exp(sums[:, 0]))[:, None] * sums[:, 2:])

    def steps(self) -> Floats:
        """(m, 1 + p) the rises in the cumulative hazard's variance at fixed coefficients, and in
        its covariance with them."""
        carry = np.ones(len(self._order) + 1)
        carry[self._offsets] = 0.0
        ones, carry = np.ones((len(self._order), 1)), carry[:-1]
        variance = running_variances(merge_channels([self._all]), ones, carry[:, None, None])[:, 0]
        with np.errstate(invalid="ignore"):
            rise = variance[1:] - np.where(carry, variance[:-1], 0.0)
        return np.column_stack([rise, self.covariances(self.on_coefficients)])

    def channel(self, stratum: int) -> Channel:
        """Where the rows are sorted by stratum."""
        rows = np.searchsorted(self._rows.stratum, np.array([stratum, stratum + 1], np.int32))
        return self._all.part(slice(*rows), slice(*self._offsets[stratum : stratum + 2]))

    def between(self, first: Array, end: Array) -> Floats:
        """(k,) the variance of the sum of the steps `first` to `end` - 1, which are one or more.

        It takes a sweep from each distinct start, or back from each end if those are fewer.
        """
        result = np.empty(len(first))
        for stratum, own in places_by_key(np.searchsorted(self._offsets, first, side="right") - 1):
            channel, (low, high) = self.channel(stratum), self._offsets[stratum : stratum + 2]
            near, far = first[own] - low, end[own] - low
            if len(np.unique(far)) < len(np.unique(near)):
                channel, near, far = channel.backwards(), high - end[own], high - first[own]
            moves, steps = merge_channels([channel]), np.arange(high - low)[:, None]
            for start, same in places_by_key(near):
                effect = (steps >= start).astype(np.float64)
                result[own[same]] = running_variances(moves, effect)[far[same], 0]
        return result

    def merged(self, strata: Array, time: Floats) -> tuple[Moves, Array]:
        """These strata's steps in order of `time` (m,), and their places among all the steps."""
        places = np.concatenate([np.arange(*self._offsets[k : k + 2]) for k in strata])
        order = np.argsort(time[places], kind="stable")
        return merge_channels([self.channel(k) for k in strata], order), places[order]

    def of_mixture(self, strata: Array, until: Array, slopes: Floats, time: Floats) -> Floats:
        """(t,) the variance of Σ over k strata of slopes (k, t) times the sum of the steps before
        until (k, t)."""
        taken, result = until - self._offsets[strata, None], np.zeros(until.shape[1])
        if len(result) <= _PASSES_FOR_A_SWEEP * len(strata):
            stratum = np.repeat(np.arange(len(self._offsets) - 1), np.diff(self._offsets))
            slope, end = np.zeros((2, len(self._offsets)))
            for t in range(len(result)):
                slope[strata], end[strata] = slopes[:, t], until[:, t]
                effect = slope[stratum] * (np.arange(len(stratum)) < end[stratum])
                by_row = self._all.influence(effect, self._offsets)
                result[t] = np.sum(np.bincount(self._all.unit, by_row) ** 2)
            return result

        def variance(*chosen: int) -> Floats:
            moves, places = self.merged(strata[list(chosen)], time)
            found = running_variances(moves, np.ones((len(places), 1)))
            return np.asarray(found[taken[list(chosen)].sum(axis=0), 0])

        alone = np.array([variance(k) for k in range(len(strata))])
        for a, b in combinations(range(len(strata)), 2):
            result += slopes[a] * slopes[b] * (variance(a, b) - alone[a] - alone[b])
        return np.asarray(result + np.sum(slopes**2 * alone, axis=0))


def places_by_key(keys: Array) -> Iterator[tuple[int, Array]]:
    """Each distinct key, with its places."""
    order = np.argsort(keys, kind="stable")
    for own in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
        if len(own):
            yield int(keys[own[0]]), own
