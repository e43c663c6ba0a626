"""A fitted path of penalised Cox models."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fastsurv._base.errors import OptionError, warn_of
from fastsurv._base.options import check_choice, check_flag, check_number
from fastsurv._data.rows.design import Term
from fastsurv._models.cox.baseline.estimation import build_predictor
from fastsurv._models.cox.baseline.predictor import Predictor
from fastsurv._models.cox.model import CoxModel
from fastsurv._models.inference.coefficients import needs_rows
from fastsurv._models.penalized import fitting
from fastsurv._models.penalized.fitting import Grid, Posed, Settings, penalty_factors
from fastsurv._models.penalized.validation import cross_validate, make_folds
from fastsurv._output.results import Reported, RowSummary
from fastsurv_kernels.penalized.path import solve_path
from fastsurv_kernels.runtime.arrays import Array, Bools, Floats


class PathState(NamedTuple):
    model: CoxModel
    posed: Posed
    settings: Settings
    factors: Floats


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FittedPath(Reported):
    penalties: Floats
    """Largest first."""
    coef: Floats
    """(penalties, names) in the covariates' own units."""
    loglik: Floats
    """Without the penalty."""
    converged: Bools
    cv_loglik: Floats | None
    cv_deviance: Floats | None
    """Per event."""
    cv_se: Floats | None
    """The standard error of `cv_deviance`."""
    folds: Array | None
    """Each input row's fold, from 0, or -1 if it was dropped. None if rows were shared out."""
    l1_ratio: float
    n: int
    n_events: int
    n_dropped: int
    ties: str
    formula: str | None
    _names: tuple[str, ...]
    _terms: tuple[Term, ...] | None
    _spread: Floats
    """Each column's standard deviation."""
    _n_folds: int
    _has_clusters: bool
    _rows: RowSummary
    _warnings: tuple[str, ...]
    _source: PathState | Callable[[int], Predictor]
    """Without the rows: what gives the predictor at a place on the path."""

    def __post_init__(self) -> None:
        self._protect_arrays()

    @property
    def names(self) -> list[str]:
        return list(self._names)

    @property
    def n_nonzero(self) -> Array:
        return np.asarray(np.count_nonzero(np.abs(self.coef) > 0, axis=1))

    @property
    def penalty_min(self) -> float:
        """The penalty with the least cross-validated deviance."""
        return float(self.penalties[self._choice("min")])

    @property
    def penalty_1se(self) -> float:
        """The largest penalty whose deviance is within one standard error of that least one."""
        return float(self.penalties[self._choice("1se")])

    def _choice(self, rule: str) -> int:
        if self.cv_deviance is None or self.cv_se is None:
            raise OptionError(f"The {rule!r} penalty needs cross-validation. Fit with folds=10.")
        best = int(np.nanargmin(self.cv_deviance))
        if rule == "min":
            return best
        return int(np.argmax(self.cv_deviance <= self.cv_deviance[best] + self.cv_se[best]))

    def _level(self, penalty: Any) -> float:
        """By default the path's only penalty, or else the best by cross-validation."""
        if penalty is None and len(self.penalties) == 1:
            return float(self.penalties[0])
        if penalty is None and self.cv_deviance is None:
            raise OptionError(
                f"The path has {len(self.penalties)} penalties. Choose one with penalty=, or fit "
                "with folds=10."
            )
        if isinstance(penalty, str | None):
            rule = "min" if penalty is None else check_choice("penalty", penalty, ("min", "1se"))
            return float(self.penalties[self._choice(rule)])
        return check_number("penalty", penalty, least=0, above=True)

    def _needs_rows(self, what: str, advice: str = "") -> PathState:
        if not isinstance(self._source, PathState):
            raise needs_rows(what, advice)
        return self._source

    def _solved(self, penalty: Any) -> tuple[Floats, float, bool]:
        """The coefficients, the log-likelihood, and whether the search converged."""
        level = np.array([self._level(penalty)])
        for k in np.flatnonzero(self.penalties == level).tolist():
            return self.coef[k], float(self.loglik[k]), bool(self.converged[k])
        model, posed, settings, _ = self._needs_rows("A penalty that is not on the path")
        (found,) = solve_path(posed.problem, level, settings.tol, settings.max_iter)
        warn_of(fitting.describe_failures(level, np.array([found.converged])))
        converged = found.converged and not posed.infinite.any()
        return fitting.in_user_units(model, posed, found.beta), found.loglik, converged

    def _predictor(self, penalty: Any) -> Predictor:
        coef = self._solved(penalty)[0]
        if isinstance(self._source, PathState):
            model = self._source.model
            return build_predictor(model, np.nan_to_num(coef) * model.data.covariates.scale, None)
        return self._source(int(np.argmax(self.penalties == self._level(penalty))))


def fit_path(
    model: CoxModel,
    formula: str | None,
    missing: dict[str, int],
    settings: Settings,
    grid: Grid,
    penalty_factor: Any,
    folds: Any,
    rng: Any,
    rescale_folds: Any,
    progress: Any,
) -> FittedPath:
    factors = penalty_factors(penalty_factor, model)
    rescale, division = check_flag("rescale_folds", rescale_folds), make_folds(model, folds, rng)
    posed = fitting.pose(model, factors, settings)
    penalties = fitting.choose_penalties(model, posed, grid, settings)
    found = fitting.collect(solve_path(posed.problem, penalties, settings.tol, settings.max_iter))
    problems = fitting.describe_columns(model, posed)
    problems += fitting.describe_failures(penalties, found.converged)
    checked = of_row = None
    if division is not None:
        checked = cross_validate(
            model, posed, factors, settings, penalties, division, rescale, progress
        )
        problems += checked.problems
        if division.of_row is not None:
            of_row = np.append(division.of_row, -1)[model.sample.input_position]
    rows = RowSummary(formula, model.n, model.n_events, model.sample.dropped, missing)
    return FittedPath(
        penalties=penalties,
        coef=fitting.in_user_units(model, posed, found.beta),
        loglik=found.loglik,
        converged=found.converged & ~posed.infinite.any(),
        cv_loglik=None if checked is None else checked.loglik,
        cv_deviance=None if checked is None else checked.deviance,
        cv_se=None if checked is None else checked.se,
        folds=of_row,
        l1_ratio=settings.l1_ratio,
        ties=model.ties,
        _names=model.names,
        _terms=model.terms,
        _spread=posed.problem.spread * model.data.covariates.scale,
        _has_clusters=model.n_clusters > 0,
        _n_folds=0 if division is None else division.n_folds,
        _warnings=warn_of(problems),
        _source=PathState(model, posed, settings, factors),
        **rows._replace(n_strata=model.n_strata).fields,
    )
