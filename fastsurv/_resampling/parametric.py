"""Refit a parametric model to bootstrap replicates, which only change its rows' weights."""

from typing import Any

import numpy as np

from fastsurv._batches import batch_size, run_batches
from fastsurv._parametric.diagnosis import unbounded
from fastsurv._parametric.result import FitState
from fastsurv._resampling.bootstrap_result import STATUSES
from fastsurv._resampling.resamples import Resamples
from fastsurv_kernels.arrays import Array, Floats
from fastsurv_kernels.parametric.likelihood import ParametricLikelihood


def refit_all(
    state: FitState, resamples: Resamples, n_resamples: int, batch: Any, progress: Any
) -> tuple[Floats, Array]:
    """Each replicate's coefficients and status. Knots and cuts stay where the fit put them."""
    model, solution, settings = state
    structure, parts, search = model.structure, model.likelihood().parts, settings.search(model)
    (matrix, shift), free = structure.to_user, solution.estimated
    first = [] if solution.infinite.any() else [solution.beta]
    replicates = np.full((n_resamples, structure.size), np.nan)
    status = np.zeros(n_resamples, np.int8)

    def refit(number: int, weight: Floats) -> str:
        if not weight[model.data.outcomes.event].any():
            return "no events"
        likelihood = ParametricLikelihood(parts, weight, structure.logged, threaded=False)
        found = search.run(likelihood.evaluate, first, free, fall_back=not first)
        if not search.is_settled(found, free):
            found = search.run(likelihood.evaluate, first, free)
        if np.any((found.estimated != free) & ~structure.logged):
            return "collinear"
        if not found.converged:
            return "not converged"
        values, infinite = matrix @ found.beta + shift, unbounded(model, found)
        direction = matrix @ (found.beta - solution.beta)
        values = np.where(infinite, np.copysign(np.inf, direction), values)
        replicates[number] = np.where(free, values, np.nan)
        return "infinite" if infinite[structure.coef].any() else "converged"

    def work(_: None, part: slice) -> None:
        for number, times in enumerate(resamples.multipliers(part), part.start):
            outcome = refit(number, resamples.how.weight * times[resamples.how.unit])
            status[number] = STATUSES.index(outcome)

    n = len(model.data.weight)
    # A small fit's time goes on Python, where threads only hold each other up.
    size, threaded = batch_size(batch, n_resamples, 20 * n + 20_000), n > 4000
    run_batches(lambda: None, work, n_resamples, size, progress, "bootstrap", threaded)
    return replicates[:, structure.coef].copy(), status


def influence(state: FitState, resamples: Resamples) -> Floats:
    """(units, p) the approximate change in the coefficients that each unit makes."""
    model, solution, units = state.model, state.solution, resamples.units
    scores = model.likelihood().scores(solution.beta).T * model.data.weight
    totals = np.column_stack([np.bincount(units.of_row, each, units.size) for each in scores])
    return np.asarray(
        totals @ solution.covariance @ model.structure.to_user[0][model.structure.coef].T
    )
