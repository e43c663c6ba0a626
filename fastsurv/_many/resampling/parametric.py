"""Refit a parametric model to bootstrap replicates, which only change its rows' weights."""

from functools import partial
from typing import Any

import numpy as np

from fastsurv._base.batches import batch_size
from fastsurv._many.replicates.run import Run
from fastsurv._many.replicates.task import Task
from fastsurv._many.resampling.bootstrap_result import STATUSES
from fastsurv._models.parametric.diagnosis import unbounded
from fastsurv._models.parametric.fitted import FitState
from fastsurv._models.resamples.draws import Resamples
from fastsurv_kernels.parametric.likelihood import ParametricLikelihood
from fastsurv_kernels.runtime.arrays import Array, Floats


def refit_all(
    state: FitState, resamples: Resamples, n_resamples: int, batch: Any, run: Run
) -> tuple[Floats, Array]:
    """Each replicate's coefficients and status. Knots and cuts stay where the fit put them."""
    n, width = len(state.model.data.weight), len(state.solution.beta[state.model.structure.coef])
    # A small fit's time goes on Python, where threads only hold each other up.
    size, threaded = batch_size(batch, n_resamples, 20 * n + 20_000), n > 4000
    rows = run.fill(
        Task(partial(_Refitter, state, resamples), n_resamples, 1 + width, size, threaded)
    )
    return rows[:, 1:].copy(), rows[:, 0].astype(np.int8)


class _Refitter:
    """Gives each replicate's status and coefficients."""

    def __init__(self, state: FitState, resamples: Resamples) -> None:
        self._model, self._solution, settings = state
        self._parts, self._search = self._model.likelihood().parts, settings.search(self._model)
        self._resamples = resamples

    def __call__(self, part: slice) -> Floats:
        how, structure, rows = self._resamples.how, self._model.structure, []
        for times in self._resamples.multipliers(part):
            values = np.full(structure.size, np.nan)
            outcome = self._refit(how.weight * times[how.unit], values)
            rows.append(np.append(STATUSES.index(outcome), values[structure.coef]))
        return np.array(rows, np.float64)

    def _refit(self, weight: Floats, out: Floats) -> str:
        model, solution, search = self._model, self._solution, self._search
        if not weight[model.data.outcomes.event].any():
            return "no events"
        structure, free = model.structure, solution.estimated
        first = [] if solution.infinite.any() else [solution.beta]
        likelihood = ParametricLikelihood(self._parts, weight, structure.logged, threaded=False)
        found = search.run(likelihood.evaluate, first, free, fall_back=not first)
        if not search.is_settled(found, free):
            found = search.run(likelihood.evaluate, first, free)
        if np.any((found.estimated != free) & ~structure.logged):
            return "collinear"
        if not found.converged:
            return "not converged"
        (matrix, shift), infinite = structure.to_user, unbounded(model, found)
        direction = matrix @ (found.beta - solution.beta)
        values = np.where(infinite, np.copysign(np.inf, direction), matrix @ found.beta + shift)
        out[free] = values[free]
        return "infinite" if infinite[structure.coef].any() else "converged"


def influence(state: FitState, resamples: Resamples) -> Floats:
    """(units, p) the approximate change in the coefficients that each unit makes."""
    model, solution, units = state.model, state.solution, resamples.units
    scores = model.likelihood().scores(solution.beta).T * model.data.weight
    totals = np.column_stack([np.bincount(units.of_row, each, units.size) for each in scores])
    return np.asarray(
        totals @ solution.covariance @ model.structure.to_user[0][model.structure.coef].T
    )
