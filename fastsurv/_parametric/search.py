"""Find the maximum of a parametric likelihood from starting values of its own."""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import Any

import numpy as np

from fastsurv._parametric.baselines import Distributed
from fastsurv._parametric.model import Model
from fastsurv_kernels.arrays import Bools, Floats
from fastsurv_kernels.backend import Evaluation
from fastsurv_kernels.newton import Solution, negligible_gain
from fastsurv_kernels.parametric.likelihood import climb

_SAMPLED, _EVERY = 30_000, 13
_FLAT = 1e4
"""A variance of a shape parameter that means that the data do not determine it."""


class Search:
    """Searches one model's likelihood, or a restricted or reweighted version of it."""

    def __init__(self, model: Model, **options: Any) -> None:
        """`options` are the solver's."""
        self.model, self._options = model, options
        structure, data = model.structure, model.data
        event, time = data.outcomes.event, data.outcomes.typical
        weight = float(np.sum(data.weight * event))
        self._noise = negligible_gain(weight, float(np.sum(data.counts * event)))
        self._rate = weight * structure.scaling.unit / float(np.sum(data.weight * time))

        # A row censored very early says nothing of the spread, and a very late one must not overflow.
        positive = time > 0
        y = np.log(np.where(positive, time / structure.scaling.unit, 1.0))
        if data.subjects.offset is not None and structure.family.form == "time":
            y -= data.subjects.offset
        mass = data.weight * positive * (y >= np.min(y, where=event, initial=np.inf))
        mass /= mass.sum() or 1.0
        self._centre = float(np.sum(mass * y))
        y -= self._centre
        self._spread = max(math.sqrt(np.sum(mass * y * y)), float(y.max()) / 5) or 1.0
        self._cured = max(1 - weight / float(data.weight.sum()), 0.05)

        self._shapes = np.zeros(structure.size, np.bool_)
        self._shapes[structure.baseline.shapes] = bool(structure.baseline.limit)
        self._flat = _FLAT * float(data.counts.sum() / data.weight.sum())

        self.reach = np.ones(structure.size)
        self.reach[np.append(structure.covariates, structure.cured[1:])] = data.reach
        self.reach[structure.varying] = data.reach[list(structure.family.varying), None]
        if structure.family.form == "time":
            self.reach[structure.coef] /= min(max(self._spread, 1e-6), 1e3)

    def run(
        self,
        evaluate: Callable[[Floats], Evaluation],
        first: Iterable[Floats] = (),
        free: Bools | None = None,
        fall_back: bool = True,
    ) -> Solution:
        """Try the points in `first`, and then its own, until one leads to a finite maximum.

        A cure model may have several maxima, so it gets the best of all.
        """
        structure, best = self.model.structure, None
        free = np.ones(structure.size, np.bool_) if free is None else free
        for start in chain(first, self._starts() if fall_back else ()):
            found = climb(evaluate, start, free, self.reach, self._noise, **self._options)
            # A ridge can be too flat for the solver to see that it goes on for ever.
            flat = (found.covariance.diagonal() > self._flat) & self._shapes & found.converged
            found = found._replace(infinite=found.infinite | flat)
            settled = self.is_settled(found, free)
            if best is None or self._rank(found, free) > self._rank(best, free):
                best = found
            if best is found and settled and not structure.cure:
                break
        assert best is not None
        return best

    def _rank(self, solution: Solution, free: Bools) -> tuple[bool, float]:
        """A search that ended beats one that did not. A finite maximum wins a near tie."""
        loglik = solution.loglik if np.isfinite(solution.loglik) else -np.inf
        return solution.converged, loglik + 1e3 * self._noise * self.is_settled(solution, free)

    def is_settled(self, solution: Solution, free: Bools) -> bool:
        """Whether the search ended with a usable baseline. Covariates may still have problems."""
        structure = self.model.structure
        own = structure.others[~structure.logged[structure.others]]
        lost = free & (solution.infinite | ~solution.estimated)
        return solution.converged and not lost[own].any()

    def first_points(self, null: Solution) -> Iterator[Floats]:
        """The fit to a sample of many rows, and the fit without covariates, if they are finite."""
        points = [self._embedded(null.beta)] if _is_interior(null) else []
        data, size = self.model.data, self.model.structure.size
        if (
            len(data.weight) > _SAMPLED
            and np.count_nonzero(data.outcomes.event) > 20 * _EVERY * size
        ):
            # The rows are in order of time, so this sample has the shape of the whole.
            part = self.model.take(slice(_EVERY // 2, None, _EVERY))
            search = Search(part, max_iter=20, tolerance=1e-2)
            rough = search.run(part.likelihood().evaluate, points, fall_back=not points)
            if rough.converged and not rough.infinite.any():
                yield rough.beta
        yield from points

    def _starts(self) -> Iterator[Floats]:
        structure = self.model.structure
        starts = structure.baseline.starts(self._centre, self._spread, self._rate)
        if len(starts) == 1 and isinstance(structure.baseline, Distributed):
            starts += structure.baseline.starts(
                self._centre + self._spread, 3 * self._spread, self._rate
            )
        for start in starts:
            for share in (0.9, 0.3) if structure.cure else (1.0,):
                cured = share * self._cured
                yield self._embedded(
                    np.append(start, [math.log(cured / (1 - cured))] if structure.cure else [])
                )

    def _embedded(self, others: Floats) -> Floats:
        beta = np.zeros(self.model.structure.size)
        beta[self.model.structure.others] = others
        return beta


def _is_interior(solution: Solution) -> bool:
    return solution.converged and bool(solution.estimated.all()) and not solution.infinite.any()
