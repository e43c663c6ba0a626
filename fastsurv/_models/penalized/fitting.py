"""Check a penalised fit's options, pose its problem, solve it, and say what went wrong."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from fastsurv._base.errors import (
    CollinearityWarning,
    ConvergenceWarning,
    DataError,
    FastsurvWarning,
    InfiniteCoefficientWarning,
    OptionError,
    Problem,
    listing,
    shown,
)
from fastsurv._base.options import (
    as_floats,
    check_choice,
    check_count,
    check_flag,
    check_fraction,
    check_number,
)
from fastsurv._models.cox.model import CoxModel
from fastsurv._models.inference.hypotheses import select_columns
from fastsurv_kernels.cox.column_subsets import take_columns
from fastsurv_kernels.cox.data import CoxData
from fastsurv_kernels.cox.many.scores import ManyScores
from fastsurv_kernels.penalized.path import PenalizedProblem
from fastsurv_kernels.penalized.proximal import Estimate
from fastsurv_kernels.rows.thin_products import standard_deviations
from fastsurv_kernels.runtime.arrays import Bools, Floats

MAX_COLUMNS = 2**24
# A ridge this slight, per event, stops a coefficient that has no finite estimate at about 18.
_ANCHOR = 1e-9
# A pure ridge path starts where this share of lasso would, as in glmnet.
_LEAST_L1_RATIO = 1e-3


class Settings(NamedTuple):
    l1_ratio: float
    standardize: bool
    max_iter: int
    tol: float


class Grid(NamedTuple):
    """The user's penalties, largest first; or how to choose them."""

    penalties: Floats | None
    length: int
    min_ratio: float | None


def check_settings(ties: Any, l1_ratio: Any, standardize: Any, max_iter: Any, tol: Any) -> Settings:
    check_choice("ties", ties, ("efron", "breslow"))
    if check_number("l1_ratio", l1_ratio, least=0) > 1:
        raise OptionError(
            f"l1_ratio must lie from 0 (ridge) to 1 (lasso), not at {shown(l1_ratio)}."
        )
    return Settings(
        float(l1_ratio),
        check_flag("standardize", standardize),
        check_count("max_iter", max_iter, 1),
        check_fraction("tol", tol),
    )


def check_grid(penalties: Any, n_penalties: Any, min_ratio: Any) -> Grid:
    return Grid(
        None if penalties is None else _check_penalties(penalties),
        check_count("n_penalties", n_penalties, 1),
        None if min_ratio is None else check_fraction("min_ratio", min_ratio),
    )


def _check_penalties(penalties: Any) -> Floats:
    """The distinct values, largest first."""
    values = _as_vector(penalties)
    if not (len(values) and np.all((values > 0) & (values < np.inf))):
        raise OptionError(
            f"penalties must be finite and above 0, not {shown(penalties)}. For no penalty, use "
            "coxph."
        )
    return np.unique(values)[::-1].copy()


def penalty_factors(given: Any, model: CoxModel) -> Floats:
    """One for each column, scaled to a mean of 1 as in glmnet."""
    p = len(model.names)
    if not p:
        raise OptionError("The model has no covariates to penalise.")
    factors = np.ones(p)
    if isinstance(given, Mapping) or hasattr(given, "to_dict"):
        for name, factor in given.items():
            columns = select_columns([name], model.names, model.terms)
            factors[columns] = check_number(f"The penalty_factor of {name!r}", factor, least=0)
    elif given is not None:
        factors = _as_vector(given)
        if len(factors) != p or not np.all((factors >= 0) & (factors < np.inf)):
            raise OptionError(
                f"penalty_factor must be a dict by term, or {p} finite numbers of 0 or more, one "
                f"per coefficient, not {shown(given)}."
            )
    if not factors.any():
        raise OptionError("Every penalty_factor is 0. For no penalty, use coxph.")
    return np.asarray(factors / factors.mean())


def _as_vector(values: Any) -> Floats:
    """Empty or NaN unless these are numbers."""
    vector = as_floats(values)
    return vector if vector.ndim == 1 else np.empty(0)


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
