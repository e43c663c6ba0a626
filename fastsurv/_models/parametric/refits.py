"""Refit a parametric model to bootstrap replicates, which only change its rows' weights."""

from functools import cached_property

import numpy as np

from fastsurv._models.parametric.diagnosis import unbounded
from fastsurv._models.parametric.fitted import FitState
from fastsurv._models.parametric.search import Search
from fastsurv._models.protocols.refits import OneByOne
from fastsurv._models.protocols.resamples import Resamples
from fastsurv._models.protocols.units import Units
from fastsurv_kernels.parametric.likelihood import ParametricLikelihood, Part
from fastsurv_kernels.runtime.arrays import Floats


class ParametricRefits(OneByOne):
    """Knots and cuts stay where the fit put them."""

    def __init__(self, state: FitState) -> None:
        self._model, self._solution, self._settings = state
        self.population = state.model.data.population
        self.columns = np.ones_like(state.solution.estimated[state.model.structure.coef])

    def refit(self, resamples: Resamples, replicate: int) -> Floats:
        model, solution, (parts, search) = self._model, self._solution, self._work_space
        how = resamples.how
        weight = how.weight * resamples.multipliers(slice(replicate, replicate + 1))[0, how.unit]
        if not weight[model.data.outcomes.event].any():
            return self.failed("no events")
        structure, free = model.structure, solution.estimated
        first = [] if solution.infinite.any() else [solution.beta]
        likelihood = ParametricLikelihood(parts, weight, structure.logged, threaded=False)
        found = search.run(likelihood.evaluate, first, free, fall_back=not first)
        if not search.is_settled(found, free):
            found = search.run(likelihood.evaluate, first, free)
        # A stratum that was not drawn loses its own parameters, which is no failure.
        if np.any((found.estimated != free)[np.r_[structure.coef, structure.effects]]):
            return self.failed("collinear")
        if not found.converged:
            return self.failed("not converged")
        (matrix, shift), infinite = structure.to_user, unbounded(model, found)
        direction = matrix @ (found.beta - solution.beta)
        values = np.where(infinite, np.copysign(np.inf, direction), matrix @ found.beta + shift)
        own = structure.coef
        return np.append(infinite[own].any(), np.where(free, values, np.nan)[own])

    def influence(self, units: Units) -> Floats:
        model, solution = self._model, self._solution
        scores = model.likelihood().scores(solution.beta).T * model.data.weight
        totals = np.column_stack([np.bincount(units.of_row, each, units.size) for each in scores])
        to_user = model.structure.to_user[0][model.structure.coef]
        return np.asarray(totals @ solution.covariance @ to_user.T)

    @cached_property
    def _work_space(self) -> tuple[list[Part], Search]:
        """Each worker has a copy of this object, and so its own."""
        return self._model.likelihood().parts, self._settings.search(self._model)
