"""Find the maximum of a parametric likelihood from starting values of its own."""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from fastsurv._base.options import check_count, check_flag, check_fraction
from fastsurv._models.curves.steps import ratio
from fastsurv._models.parametric.baselines import Distributed, Spline
from fastsurv._models.parametric.model import Model
from fastsurv_kernels.parametric.likelihood import climb
from fastsurv_kernels.runtime.arrays import Bools, Floats
from fastsurv_kernels.runtime.newton import Solution, negligible_gain
from fastsurv_kernels.runtime.objective import Evaluation, undefined

_SAMPLED, _EVERY = 30_000, 13
_FEW_ROWS, _MOST_STRATA_TRIED, _APART, _TRACE = 2000, 8, 1.1, 1e-6
_LOOSE = 0.1
_FLAT = 1e4
"""A variance of a shape parameter that means that the data do not determine it."""


class Outline(NamedTuple):
    """What the outcomes alone say about where to search, and how finely."""

    centre: float
    spread: float
    """Of log time, like `centre`."""
    rate: float
    censored: float
    """The share of the weight, but at least a little."""
    noise: float
    flat: float


def outline_of(model: Model) -> Outline:
    data, event = model.data, model.data.outcomes.event
    weight, total = float(np.sum(data.weight * event)), float(data.weight.sum())
    exposure = float(np.sum(data.weight * data.outcomes.typical))
    return Outline(
        *_centre_and_spread(*_log_times(model)),
        rate=weight * model.structure.scaling.unit / exposure,
        censored=max(1 - weight / total, 0.05),
        noise=negligible_gain(weight, float(np.sum(data.counts * event))),
        flat=_FLAT * float(data.counts.sum()) / total,
    )


class Search:
    """Searches one model's likelihood, or a restricted or reweighted version of it."""

    def __init__(self, model: Model, outline: Outline | None = None, **options: Any) -> None:
        """`options` are the solver's."""
        self.model, self.outline, self._options = model, outline or outline_of(model), options
        structure, data = model.structure, model.data
        self.highest = -math.inf
        """The greatest log-likelihood met so far, at a maximum or not."""
        self._shapes = np.zeros(structure.size, np.bool_)
        self._shapes[structure.baseline.shapes] = bool(structure.baseline.limit)

        self.reach = np.ones(structure.size)
        self.reach[np.append(structure.covariates, structure.cure_effects)] = data.reach
        self.reach[structure.varying] = data.reach[list(structure.family.varying), None]
        if structure.family.form == "time":
            self.reach[structure.coef] /= min(max(self.outline.spread, 1e-6), 1e3)

    def maximize(
        self, evaluate: Callable[[Floats], Evaluation], null: Solution | None = None
    ) -> Solution:
        """The model's own fit. `null` is that without covariates, if it has any."""
        structure, own = self.model.structure, self.model.structure.baseline
        if isinstance(own, Spline) and self.model.data.outcomes.entry is not None:
            # Delayed entry gives a spline false maxima, which lie below the best straight line.
            straight = np.ones(structure.size, np.bool_)
            straight[own.shapes[1:]] = straight[own.varying] = False
            if not straight.all() and _is_finite(line := self.run(evaluate, (), straight)):
                return self.run(evaluate, [line.beta], floor=line.loglik)
        return self.run(evaluate, () if null is None else self._first_points(null))

    def run(
        self,
        evaluate: Callable[[Floats], Evaluation],
        first: Iterable[Floats] = (),
        free: Bools | None = None,
        fall_back: bool = True,
        floor: float = -math.inf,
    ) -> Solution:
        """Try the points in `first`, and then its own, until one leads to a finite maximum.

        A cure model may have several maxima, so it gets the best of all. None below `floor` counts.
        """
        free = np.ones(self.model.structure.size, np.bool_) if free is None else free
        best = self._first_maximum(evaluate, first, free, fall_back, floor)
        for start in (
            chain(self._stratum_starts(best), self._shape_starts(best)) if fall_back else ()
        ):
            start = np.where(free, start, best.beta)
            found = self._solve(evaluate, start, free)
            # A stratum that some line fits exactly has an endless spike, which is no estimate.
            if self.is_settled(found := self._with_flat_ridges(found), free):
                higher = found.loglik > best.loglik + 1e3 * self.outline.noise
                if higher and self._rank(found, free) > self._rank(best, free):
                    best = found
        return best

    def _first_maximum(
        self, evaluate: Callable[[Floats], Evaluation], first: Iterable[Floats], free: Bools,
        fall_back: bool, floor: float,
    ) -> Solution:  # fmt: skip
        structure = self.model.structure
        starts = chain(first, self._starts() if fall_back else ())
        best = self._climb(evaluate, next(starts), free)
        if fall_back:
            starts = chain(self._least_squares_start(best.estimated), starts)
        while True:
            settled = self.is_settled(best, free) and not structure.cure
            done = settled and np.array_equal(best.estimated, free)
            if done or (start := next(starts, None)) is None:
                return best
            # A column may only have seemed collinear, from a point where few rows count.
            if settled:
                probe = self._solve(evaluate, start, free, max_iter=0)
                if probe.estimated.sum() <= best.estimated.sum():
                    continue
            found = self._climb(evaluate, start, free)
            if found.loglik >= floor:
                best = max(best, found, key=lambda solution: self._rank(solution, free))

    def _solve(
        self, evaluate: Callable[[Floats], Evaluation], start: Floats, free: Bools, **options: Any
    ) -> Solution:
        def where_finite(beta: Floats) -> Evaluation:
            """Far out, the information can overflow although the likelihood does not."""
            found = evaluate(beta)
            size = np.sqrt(np.where(found.magnitude > 1e-290, found.magnitude, np.inf))
            scaled = found.information / size / size[:, None]
            return found if np.isfinite(scaled[free][:, free].sum()) else undefined(len(beta))

        with np.errstate(over="ignore", invalid="ignore"):
            options = self._options | options
            return climb(where_finite, start, free, self.reach, self.outline.noise, **options)

    def _climb(
        self, evaluate: Callable[[Floats], Evaluation], start: Floats, free: Bools
    ) -> Solution:
        found = self._solve(evaluate, start, free)
        if np.any(found.estimated != free) and not found.infinite.any():
            # The solver judges what can be estimated where it starts.
            again = self._solve(evaluate, found.beta, free)
            found = again if again.estimated.sum() > found.estimated.sum() else found
        self.highest = max(self.highest, found.loglik)
        return self._with_flat_ridges(found)

    def _with_flat_ridges(self, found: Solution) -> Solution:
        """A ridge can be too flat for the solver to see that it goes on for ever."""
        flat = (found.covariance.diagonal() > self.outline.flat) & self._shapes & found.converged
        return found._replace(infinite=found.infinite | flat)

    def _rank(self, solution: Solution, free: Bools) -> tuple[int, bool, float]:
        """A search that ended beats one that did not. A finite maximum wins a near tie."""
        if not np.isfinite(solution.loglik):
            return -1, False, 0.0
        bonus = 1e3 * self.outline.noise * self.is_settled(solution, free)
        return int(solution.estimated.sum()), solution.converged, solution.loglik + bonus

    def is_settled(self, solution: Solution, free: Bools) -> bool:
        """Whether the search ended with a usable baseline. Covariates may still have problems."""
        structure = self.model.structure
        own = structure.others[~structure.logged[structure.others]]
        lost = free & (solution.infinite | ~solution.estimated)
        return solution.converged and not lost[own].any()

    def _first_points(self, null: Solution) -> Iterator[Floats]:
        """The fit to a sample of many rows, and the fit without covariates, if they are finite."""
        data, size = self.model.data, self.model.structure.size
        plain = np.zeros(size)
        plain[self.model.structure.others] = null.beta
        points = [plain] if _is_finite(null) and null.estimated.all() else []
        event = data.outcomes.event
        if len(event) > _SAMPLED and np.count_nonzero(event) > 20 * _EVERY * size:
            # The rows are in order of time, so this sample has the shape of the whole.
            part = self.model.take(slice(_EVERY // 2, None, _EVERY))
            search = Search(part, max_iter=20, tolerance=1e-2)
            rough = search.run(part.likelihood().evaluate, points, fall_back=not points)
            if _is_finite(rough):
                yield rough.beta
        yield from points

    def _starts(self) -> Iterator[Floats]:
        structure, (centre, spread, rate, *_) = self.model.structure, self.outline
        starts = structure.baseline.starts(centre, spread, rate)
        if len(starts) == 1 and isinstance(structure.baseline, Distributed):
            starts += structure.baseline.starts(centre + spread, 3 * spread, rate)
        for start in starts:
            for share in (0.9, 0.3) if structure.cure else (1.0,):
                yield self._embedded(start, share)

    def _least_squares_start(self, usable: Bools) -> Iterator[Floats]:
        """For covariates that explain so much that the fit without them is no guide."""
        structure, reach = self.model.structure, self.model.data.reach
        if not (chosen := usable[structure.covariates]).any() or structure.baseline.logged:
            return
        (y, mass), size = _log_times(self.model), reach[: structure.p][chosen]
        x = self.model.data.subjects.x[:, chosen] / size
        weighted = (x - mass @ x).T * mass
        slopes = np.linalg.lstsq(weighted @ x, weighted @ y, rcond=1e-10)[0]
        centre, spread = _centre_and_spread(y - x @ slopes, mass)
        start = structure.baseline.starts(centre, spread, self.outline.rate)[0]
        beta = self._embedded(start, 0.9)
        if structure.family.form != "time":
            slopes /= -spread if structure.baseline.timed else -1.0
        beta[structure.covariates[chosen]] += slopes / size
        yield beta

    def _shape_starts(self, best: Solution) -> Iterator[Floats]:
        """Two shapes that are loosely determined can trade places between several maxima."""
        structure, own = self.model.structure, self.model.structure.baseline
        if not isinstance(own, Distributed) or structure.cure or not _is_finite(best):
            return
        if np.any(best.covariance.diagonal()[own.shapes[1:]] > _LOOSE / _FLAT * self.outline.flat):
            yield from chain(self._least_squares_start(best.estimated), self._starts())

    def _stratum_starts(self, best: Solution) -> Iterator[Floats]:
        """Strata that share a line but not a scale can each have a maximum, near their own line.

        Those whose lines are furthest from the fit's come first. With many rows, only they do.
        """
        structure, who = self.model.structure, self.model.data.subjects
        shapes, chosen = structure.baseline.shapes, best.estimated[structure.covariates]
        if structure.family.form != "time" or not shapes[:, 1:].size:
            return
        (y, mass), size = _log_times(self.model), self.model.data.reach[: structure.p][chosen]
        x = np.column_stack([np.ones(len(y)), who.x[:, chosen] / size])
        total = np.bincount(who.stratum, mass, structure.n_strata)
        edges = np.searchsorted(who.stratum, np.arange(structure.n_strata + 1))
        parts = list(map(slice, edges, edges[1:]))
        sums = np.array([(x[k].T * mass[k]) @ np.column_stack([x[k], y[k]]) for k in parts])
        # The other strata settle only what a stratum's own rows cannot.
        own = [sums.sum(axis=0), *(sums + _TRACE * sums.sum(axis=0))]
        solved = np.array([np.linalg.lstsq(a[:, :-1], a[:, -1], rcond=1e-12)[0] for a in own])
        shared, lines = solved[0], solved[1:]

        def spreads(residual: Floats) -> Floats:
            squares: Any = np.bincount(who.stratum, mass * residual**2, structure.n_strata)
            return np.sqrt(ratio(squares, total)).clip(min=1e-3 * self.outline.spread)

        apart = spreads(y - x @ shared) / spreads(y - np.sum(x * lines[who.stratum], axis=1))
        for k in np.argsort(-apart)[:_MOST_STRATA_TRIED]:
            if apart[k] < _APART and len(y) > _FEW_ROWS:
                return
            each = [
                structure.baseline.starts(lines[k, 0], spread, self.outline.rate)[0]
                for spread in spreads(y - x @ lines[k])
            ]
            beta = self._embedded(each[k], 0.9)
            beta[shapes] = np.array(each)[:, 1 :: structure.n_strata].T
            beta[structure.covariates[chosen]] += lines[k, 1:] / size
            yield beta

    def _embedded(self, start: Floats, share: float) -> Floats:
        """From the baseline's own start, and as if this share of the censored rows were cured."""
        structure, who = self.model.structure, self.model.data.subjects
        beta, first = np.zeros(structure.size), int(not structure.family.intercept)
        beta[structure.others[: len(start) - first]] = start[first:]
        if first:
            beta[structure.covariates] = start[0] * _nearest_constant(who.x)
        if structure.cure:
            cured = share * self.outline.censored
            beta[structure.cure_intercept] = logit = math.log(cured / (1 - cured))
            if not structure.family.cure_intercept:
                beta[structure.cure_effects] = logit * _nearest_constant(who.cure_x)
        return beta


def _nearest_constant(x: Floats) -> Floats:
    """The coefficients with which some columns come nearest to standing in for an intercept."""
    size = np.abs(x).max(axis=0, initial=1e-300)
    return np.asarray(np.linalg.lstsq(x / size, np.ones(len(x)), rcond=1e-10)[0] / size)


def _log_times(model: Model) -> tuple[Floats, Floats]:
    """With weights that add up to 1. A row censored very early says nothing of the spread."""
    structure, data, time = model.structure, model.data, model.data.outcomes.typical
    y = np.log(np.where(time > 0, time / structure.scaling.unit, 1.0))
    if data.subjects.offset is not None and structure.family.form == "time":
        y -= data.subjects.offset
    mass = data.weight * (time > 0) * (y >= np.min(y, where=data.outcomes.event, initial=np.inf))
    return y, mass / (mass.sum() or 1.0)


def _centre_and_spread(y: Floats, mass: Floats) -> tuple[float, float]:
    """The spread is wide enough that the latest time does not overflow."""
    centre = float(np.sum(mass * y))
    y = y - centre
    return centre, max(math.sqrt(np.sum(mass * y * y)), float(y.max()) / 5) or 1.0


def _is_finite(solution: Solution) -> bool:
    return solution.converged and not solution.infinite.any()


class Settings(NamedTuple):
    robust: bool | None
    max_iter: int
    tol: float

    def search(self, model: Model, outline: Outline | None = None) -> Search:
        return Search(model, outline, max_iter=self.max_iter, tolerance=self.tol)


def check_settings(robust: Any, max_iter: Any, tol: Any) -> Settings:
    return Settings(
        None if robust is None else check_flag("robust", robust),
        min(check_count("max_iter", max_iter, 1), 2**31),
        check_fraction("tol", tol),
    )
