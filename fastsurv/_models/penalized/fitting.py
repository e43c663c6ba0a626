"""Pose a model's penalised problem, solve it, and say what went wrong."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fastsurv._base.errors import (
    CollinearityWarning,
    ConvergenceWarning,
    DataError,
    FastsurvWarning,
    InfiniteCoefficientWarning,
    Problem,
    listing,
)
from fastsurv._models.cox.model import CoxModel
from fastsurv._models.penalized.settings import Grid, Settings
from fastsurv_kernels.cox.column_subsets import take_columns
from fastsurv_kernels.cox.data import CoxData
from fastsurv_kernels.cox.many.scores import ManyScores
from fastsurv_kernels.penalized.path import PenalizedProblem
from fastsurv_kernels.penalized.proximal import Estimate
from fastsurv_kernels.rows.thin_products import standard_deviations
from fastsurv_kernels.runtime.arrays import Bools, Floats

# A ridge this slight, per event, stops a coefficient that has no finite estimate at about 18.
_ANCHOR = 1e-9
# A pure ridge path starts where this share of lasso would, as in glmnet.
_LEAST_L1_RATIO = 1e-3


class Posed(NamedTuple):
    """Arrays are (p,), and in the model's scaled units."""

    problem: PenalizedProblem
    strength: Floats
    """The penalty's weight on each |β|, but for the penalty itself and `l1_ratio`."""
    unit: Floats
    """What makes a coefficient the one that is penalised."""
    aliased: Bools
    infinite: Bools
    """This and `aliased` apply only to columns without a penalty."""


class Estimates(NamedTuple):
    """A row for each penalty, in the model's scaled units."""

    beta: Floats
    loglik: Floats
    converged: Bools


def total_weight(data: CoxData) -> float:
    return float(data.weight.sum()) if len(data.weight) else float(data.covariates.n)


def pose(
    model: CoxModel,
    factors: Floats,
    settings: Settings,
    unit: Floats | None = None,
    weight: float | None = None,
) -> Posed:
    """`unit` and `weight`, the log-likelihood's divisor, are these rows' own unless given."""
    data, covariates = model.data, model.data.covariates
    spread = standard_deviations(covariates, data.weight)
    if unit is None:
        unit = spread if settings.standardize else 1 / np.clip(covariates.scale, 1e-100, 1e100)
    strength = (weight or total_weight(data)) * factors * unit

    free = np.flatnonzero(factors == 0)
    unpenalised = model._replace(data=take_columns(data, free))
    beta, (aliased, infinite) = np.zeros(covariates.p), np.zeros((2, covariates.p), np.bool_)
    if len(free):
        solution = unpenalised.maximize(unpenalised.likelihood())
        aliased[free], infinite[free] = ~solution.estimated, solution.infinite
        beta[free] = solution.beta
    many = ManyScores(data, model.ties)
    (loglik,) = many.logliks(unpenalised.data.covariates, beta[None, free])
    anchor = _ANCHOR * data.failure_weight.sum() * (infinite * spread) ** 2
    problem = PenalizedProblem(
        data,
        model.ties,
        lasso=settings.l1_ratio * strength,
        ridge=(1 - settings.l1_ratio) * strength * unit,
        anchor=anchor,
        spread=spread,
        eligible=(spread > 0) & ~aliased,
        beta=beta,
        loglik=float(loglik),
        score=many.scores(covariates, 1)[0],
    )
    return Posed(problem, strength, unit, aliased, infinite)


def choose_penalties(model: CoxModel, posed: Posed, grid: Grid, settings: Settings) -> Floats:
    """Evenly spaced in the logarithm, from where the first penalised column is about to enter."""
    if grid.penalties is not None:
        return grid.penalties
    problem = posed.problem
    share = np.abs(problem.score) / np.where(problem.eligible, problem.spread, np.inf)
    if not np.any(share[posed.strength > 0] > 1e-12 * problem.data.failure_weight.sum()):
        raise DataError(
            "Every penalised coefficient is zero at any penalty, because those columns do not "
            "vary within the risk sets or add nothing to the unpenalised ones."
        )
    top = problem._replace(lasso=posed.strength).entry_level()
    top /= max(settings.l1_ratio, _LEAST_L1_RATIO)
    ratio = grid.min_ratio or (1e-2 if model.n < len(model.names) else 1e-4)
    return np.asarray(top * np.geomspace(1.0, ratio, grid.length))


def collect(estimates: Iterable[Estimate]) -> Estimates:
    return Estimates(*map(np.array, zip(*estimates, strict=True)))


def in_user_units(model: CoxModel, posed: Posed, beta: Floats) -> Floats:
    return np.where(posed.aliased, np.nan, beta / model.data.covariates.scale)


def describe_columns(model: CoxModel, posed: Posed) -> list[Problem]:
    constant = ~posed.problem.eligible & ~posed.aliased
    kinds: list[tuple[Bools, str, type[FastsurvWarning]]] = [
        (constant, "Constant, and so left at zero: {}.", CollinearityWarning),
        (
            posed.aliased,
            "Not estimable, and reported as NaN: {}. A column with no penalty must not be "
            "constant, or determined by the strata or by other such columns.",
            CollinearityWarning,
        ),
        (
            posed.infinite,
            "There is no finite estimate for the unpenalised {}. The value shown is only where "
            "the search stopped; the other coefficients are usable.",
            InfiniteCoefficientWarning,
        ),
    ]
    return [
        (text.format(listing(model.names[j] for j in np.flatnonzero(columns))), category)
        for columns, text, category in kinds
        if columns.any()
    ]


def describe_failures(penalties: Floats, converged: Bools, what: str = "The fit") -> list[Problem]:
    failed = penalties[~converged]
    if not len(failed):
        return []
    where = f"penalty {failed[0]:.4g}"
    if len(failed) > 1:
        where = f"{len(failed)} penalties, from {failed[0]:.4g} to {failed[-1]:.4g}"
    advice = "Raise max_iter, or use larger penalties."
    return [(f"{what} did not converge at {where}. {advice}", ConvergenceWarning)]
