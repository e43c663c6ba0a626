"""Say what is wrong with a parametric fit, naming the parameters."""

import numpy as np

from fastsurv._base.errors import (
    CollinearityWarning,
    ConvergenceWarning,
    InferenceWarning,
    InfiniteCoefficientWarning,
    Problem,
    listing,
)
from fastsurv._models.inference.problems import few_clusters, imprecise, no_finite_estimate
from fastsurv._models.parametric.baselines import Spline
from fastsurv._models.parametric.model import Model
from fastsurv_kernels.parametric.standard import HAZARD
from fastsurv_kernels.runtime.arrays import Bools
from fastsurv_kernels.runtime.newton import MAX_ITER, Solution


def unbounded(model: Model, solution: Solution) -> Bools:
    """Which of the reported parameters have no finite estimate.

    Two that run off together in the search's own coordinates may have a finite difference.
    """
    if not solution.infinite.any():
        return solution.infinite
    matrix = model.structure.to_user[0]
    matrix = matrix / np.abs(matrix).max(axis=1)[:, None]
    moving, variance = np.abs(matrix) * solution.infinite, solution.covariance.diagonal()
    joint = np.sum(matrix @ solution.covariance * matrix, axis=1)
    cancels = (joint < 1e-4 * (moving**2 @ variance)) & ~(moving @ (variance <= 0) > 0)
    return np.asarray(moving.any(axis=1) & ~cancels & solution.estimated)


def diagnose(
    model: Model, solution: Solution, infinite: Bools, max_iter: int, robust: bool
) -> list[Problem]:
    structure, names = model.structure, np.array(model.names, object)
    problems: list[Problem] = []
    effect = np.isin(np.arange(structure.size), structure.effects)
    if not np.isfinite(solution.loglik):
        message = (
            "The fit failed: no starting point has a finite likelihood. Look for extreme values."
        )
        return [(message, ConvergenceWarning)]
    if structure.n_strata > 1 and structure.family.form == "time" and not structure.baseline.back:
        message = (
            f"The strata have no effect: they give each its own scale, and the "
            f"{structure.baseline.title} model has none. Make them a term, or use parametric_ph."
        )
        problems.append((message, InferenceWarning))
    if (aliased := ~solution.estimated & effect).any():
        message = (
            f"Not estimable, and reported as NaN: {listing(names[aliased])}. Each is constant, or "
            "is determined by other columns or the strata."
        )
        problems.append((message, CollinearityWarning))
    if (unknown := ~solution.estimated & ~effect).any():
        message = (
            f"The data say nothing about {listing(names[unknown])}, reported as NaN. Predictions "
            "that depend on that are NaN too."
        )
        problems.append((message, CollinearityWarning))
    # A rate of zero, in a period without events, is an ordinary estimate.
    if (running := infinite & ~structure.logged).any():
        problems.append((_describe_infinite(model, running, effect), InfiniteCoefficientWarning))
    else:
        problems += imprecise(model.names, solution)
    if not solution.converged:
        # A search that is still going after the default number of steps is following a ridge.
        stopped_early = max_iter <= solution.iterations < MAX_ITER
        why = structure.baseline.limit or "The likelihood may have no maximum for these data."
        message = (
            f"The fit did not converge in {solution.iterations} iterations, so no result is "
            f"usable. {why} {'Raise max_iter, or try' if stopped_early else 'Try'} a simpler model."
        )
        problems.append((message, ConvergenceWarning))
    elif _hazard_turns_negative(model, solution):
        message = (
            "The fitted hazard is negative for some rows at some times, so their survival curves "
            "rise. Use fewer knots or fewer effects that vary with time."
        )
        problems.append((message, InferenceWarning))
    n_estimated = int(np.count_nonzero(solution.estimated))
    return problems + few_clusters(robust * model.sample.n_clusters, n_estimated)


def weights_as_counts(model: Model, robust: bool) -> list[Problem]:
    message = (
        "The weights are not whole numbers, but the errors, tests and AIC take them as counts, and "
        "so change with their scale. For sampling weights, use a fit with robust=True."
    )
    return [(message, InferenceWarning)] * (not robust and model.data.fractional)


def local_maximum(model: Model, solution: Solution, highest: float) -> list[Problem]:
    """`highest` is the most that any search reached, although it may not have ended."""
    if not solution.converged or solution.infinite.any():
        return []
    if (excess := highest - solution.loglik) < 1e-9 * abs(highest) + 1e-6:
        return []
    message = (
        "This is only a local maximum: another search did not end, but its log-likelihood was "
        f"higher by {excess:.3g}. {model.structure.baseline.limit or 'Try a simpler model.'}"
    )
    return [(message, ConvergenceWarning)]


def _describe_infinite(model: Model, running: Bools, effect: Bools) -> str:
    structure, names = model.structure, np.array(model.names, object)
    message = no_finite_estimate(listing(names[running])) + " "
    if running[structure.cure_intercept].any() and not (running & effect).any():
        return message + "The data show no cured fraction: fit the model without cure."
    if running[structure.baseline.shapes].any() or not (running & effect).any():
        why = structure.baseline.limit or "The data do not determine this distribution."
        return f"{message}{why} Try another distribution."
    return message + "The likelihood-ratio test and the other coefficients are."


def _hazard_turns_negative(model: Model, solution: Solution) -> bool:
    """Only exact event times keep a spline rising. Its slope is linear in the varying columns."""
    structure, who = model.structure, model.data.subjects
    if not isinstance(structure.baseline, Spline):
        return False
    rows = [np.unique(who.stratum, return_index=True)[1]]
    if structure.family.varying:
        columns = who.x[:, list(structure.family.varying)]
        every = np.arange(0, len(columns), len(columns) // 200 + 1)
        rows += [columns.argmin(axis=0), columns.argmax(axis=0), every]
    knots = structure.family.knots or (structure.scaling.unit,) * 2
    chosen, grid = np.concatenate(rows), np.geomspace(knots[0], knots[-1], 60)
    kinds = np.full(len(chosen) * len(grid), HAZARD, np.int8)
    piece = structure.piece(who.take(chosen.repeat(len(grid))), kinds, np.tile(grid, len(chosen)))
    return bool(np.any(piece.predictors(solution.beta)[1] < 0))
