"""A fitted parametric model: its estimates, and what later analyses need."""

import math
import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fastsurv._data.rows.design import Term
from fastsurv._models.inference.coefficients import Coefficients, name_terms, needs_rows
from fastsurv._models.parametric.model import Model
from fastsurv._models.parametric.predictor import Predictor
from fastsurv._models.parametric.search import Settings
from fastsurv._output.coefficients import wald_interval
from fastsurv_kernels.runtime.arrays import Floats
from fastsurv_kernels.runtime.newton import Solution


class FitState(NamedTuple):
    """What analyses of the rows need, in the search's coordinates."""

    model: Model
    solution: Solution
    settings: Settings


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FittedParametric(Coefficients):
    all_coef: Floats
    all_se: Floats
    """Robust where `robust` is true, like `all_cov`."""
    all_cov: Floats
    loglik: float
    """With the density of time, as in R."""
    loglik_null: float
    """Without the covariates. Offsets, strata and a cured fraction stay."""
    df: int
    """The number of all parameters that are not NaN."""
    n: int
    """Rows used, or the sum of their frequencies."""
    n_events: int
    n_dropped: int
    """Input rows left out."""
    n_iter: int
    converged: bool
    """Whether a finite maximum was found."""
    robust: bool
    formula: str
    _all_cov_model: Floats
    _all_names: tuple[str, ...]
    _terms: tuple[Term, ...]
    _row_lines: tuple[str, ...]
    _warnings: tuple[str, ...]
    _predictor: Predictor
    _source: FitState | None

    @property
    def all_names(self) -> list[str]:
        return list(self._all_names)

    @property
    def coef(self) -> Floats:
        return self.all_coef[self._own]

    @property
    def se(self) -> Floats:
        return self.all_se[self._own]

    @property
    def cov(self) -> Floats:
        return self.all_cov[self._own, self._own]

    @property
    def cov_model(self) -> Floats:
        """As `cov`, but from the information even where `robust` is true."""
        return self._all_cov_model[self._own, self._own]

    @property
    def terms(self) -> dict[str, list[str]]:
        """The names of each term's parameters."""
        return name_terms(self._all_names, self._terms)

    @property
    def dist(self) -> str:
        return self._predictor.structure.family.dist

    @property
    def form(self) -> str:
        """What the covariates act on: "time", "hazard", "odds", "survival-odds" or "normal"."""
        return self._predictor.structure.family.form

    @property
    def knots(self) -> Floats:
        """As times: a spline's knots with its two boundaries, or the cuts or steps."""
        return np.array(self._predictor.structure.family.knots)

    @property
    def scale(self) -> Any:
        """σ in log T = xβ + σW, or 1 if the distribution has none. An array, with strata."""
        if self.form != "time":
            raise AttributeError("Only a fit by aft has a scale. See parameters().")
        own = self._predictor.structure.baseline
        if "log(scale)" not in own.back:
            return 1.0
        scale = np.exp(self.all_coef[own.shapes[own.back.index("log(scale)")]])
        return scale if len(scale) > 1 else float(scale[0])

    @property
    def loglik_log_time(self) -> float:
        """With the density of log time, as in Collett's tables and SAS. It has no unit."""
        data = self._needs_rows("That").model.data
        exact = data.outcomes.exact
        with np.errstate(divide="ignore"):
            return self.loglik + float(data.weight[exact] @ np.log(data.outcomes.time[exact]))

    @property
    def aic(self) -> float:
        return 2 * self.df - 2 * self.loglik

    @property
    def bic(self) -> float:
        """With `n` as the sample size, as in R."""
        return math.log(self.n) * self.df - 2 * self.loglik

    @property
    def _own(self) -> slice:
        return self._predictor.structure.coef

    @property
    def _ratio(self) -> str:
        return self._predictor.structure.family.ratio

    def _needs_rows(self, what: str, advice: str = "") -> FitState:
        if self._source is None:
            raise needs_rows(what, advice)
        return self._source

    @property
    def _names(self) -> tuple[str, ...]:
        return self._all_names[self._own]


_LOGGED = re.compile(r"log\((.*?)\)(\[.*\])?_?", re.S)


def parameter_columns(fit: FittedParametric, level: float) -> tuple[list[str], dict[str, Floats]]:
    """The parameters that are not in `coef`. Those estimated as logs are turned back."""
    structure = fit._predictor.structure
    chosen = np.delete(np.arange(structure.size), structure.coef)
    value, se = fit.all_coef[chosen], fit.all_se[chosen]
    matches = [
        None if j in structure.effects else _LOGGED.fullmatch(fit._all_names[j]) for j in chosen
    ]
    names = [
        m[1] + (m[2] or "") if m else fit._all_names[j]
        for m, j in zip(matches, chosen, strict=True)
    ]
    logged = np.array([match is not None for match in matches], np.bool_)
    with np.errstate(all="ignore"):
        lower, upper = wald_interval(value, se, level).T
        columns = {"estimate": value, "se": se, "lower": lower, "upper": upper}
        natural = {key: np.exp(values) for key, values in columns.items()}
        natural["se"] = natural["estimate"] * se
    if not np.isinf(fit.all_se[structure.effects]).any():
        # A piece of the hazard on its boundary is exactly zero or infinite.
        edge = np.isinf(se) & structure.logged[chosen]
        natural["estimate"][edge] = np.where(fit._predictor.beta[chosen][edge] < 0, 0.0, np.inf)
        natural["se"][edge] = natural["lower"][edge] = natural["upper"][edge] = np.nan
    return names, {key: np.where(logged, natural[key], values) for key, values in columns.items()}
