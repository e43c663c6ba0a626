"""Say what is wrong with a fit, naming the columns."""

import numpy as np

from fastsurv._base.errors import (
    CollinearityWarning,
    ConvergenceWarning,
    InferenceWarning,
    InfiniteCoefficientWarning,
    Problem,
    listing,
    row_name,
)
from fastsurv._models.cox.model import CoxModel
from fastsurv._models.inference.problems import few_clusters, imprecise, no_finite_estimate
from fastsurv_kernels.runtime.newton import Solution

_OUTLIER = 1e5
_FAR_OUT = 5.0


def diagnose(model: CoxModel, solution: Solution, max_iter: int, robust: bool) -> list[Problem]:
    problems: list[Problem] = []
    n_estimated = np.count_nonzero(solution.estimated)
    if n_estimated < len(model.names):
        problems.append((_describe_aliased(model, solution), CollinearityWarning))
    if np.count_nonzero(solution.infinite):
        outlier = _describe_outlier(model, solution)
        if outlier:
            return [*problems, (outlier, ConvergenceWarning)]
        problems.append((_describe_infinite(model, solution), InfiniteCoefficientWarning))
    else:
        problems += imprecise(model.names, solution)
    if max_iter and not solution.converged:
        advice = (
            "Raise max_iter." if solution.iterations >= max_iter else "Look for extreme values."
        )
        message = f"The fit did not converge in {solution.iterations} iterations. {advice}"
        problems.append((message, ConvergenceWarning))
    if robust and model.firth is not None:
        message = (
            "Where few of the exposed have an event, the robust variance of a Firth fit is far too "
            "small, and its tests find effects that are not there. Compare it with robust=False."
        )
        problems.append((message, InferenceWarning))
    return problems + few_clusters(robust * model.n_clusters, int(n_estimated))


def _describe_outlier(model: CoxModel, solution: Solution) -> str | None:
    """A value that swamps the rest of its column looks to the solver like an infinite estimate."""
    for j in np.flatnonzero(solution.infinite & model.in_memory):
        distance = np.abs(model.data.covariates.matrix[:, j])
        if distance.max() > _OUTLIER * np.median(distance[distance > 0]):
            row = int(np.argmax(model.sample.input_position == distance.argmax()))
            return (
                f"The fit did not converge: {model.names[j]!r} has an extreme outlier in "
                f"{row_name(row)}, or no finite estimate. No result is usable until that value is "
                "corrected or the column is transformed."
            )
    return None


def _describe_infinite(model: CoxModel, solution: Solution) -> str:
    sizes = solution.beta * model.reach
    limits = [
        f"{model.names[j]!r} (it tends to {'minus' if sizes[j] < 0 else 'plus'} infinity)"
        if abs(sizes[j]) > _FAR_OUT
        else f"{model.names[j]!r} (it has no information in the limit)"
        for j in np.flatnonzero(solution.infinite)
    ]
    return (
        f"{no_finite_estimate(', '.join(limits))} The likelihood-ratio test and the other "
        "coefficients are. In coxph, firth=True gives a finite estimate."
    )


def _describe_aliased(model: CoxModel, solution: Solution) -> str:
    names, kept = model.names, np.flatnonzero(solution.estimated)
    aliased = np.flatnonzero(~solution.estimated)
    plain = model if model.firth is None else model._replace(firth=None)
    _, _, information, magnitude = plain.likelihood().evaluate(np.zeros(len(names)))
    spread = np.sqrt(information.diagonal()[kept])
    correlation = information[np.ix_(kept, kept)] / spread / spread[:, None]
    regressions = np.linalg.solve(correlation, information[np.ix_(kept, aliased)] / spread[:, None])
    reasons = []
    for j, regression in zip(aliased, regressions.T, strict=True):
        if model.reach[j] == 0:
            reason = "is constant"
        elif information[j, j] <= 1e-11 * magnitude[j]:
            reason = "is constant within each stratum, or within each risk set"
        else:
            others = kept[np.abs(regression) > 1e-5 * np.sqrt(information[j, j])]
            reason = f"is determined by {listing(names[k] for k in others)}"
        reasons.append(f"{names[j]!r} {reason}")
    return f"Not estimable, and reported as NaN: {'; '.join(reasons)}."
