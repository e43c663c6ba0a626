"""Fit models made of some of one model's columns, on its index and from warm starts."""

from typing import NamedTuple

import numpy as np

from fastsurv._base.errors import OptionError
from fastsurv._models.cox.baseline.influence import unit_influence
from fastsurv._models.cox.model import CoxModel
from fastsurv._models.inference.coefficients import terms_or_columns
from fastsurv._models.protocols.submodels import (
    Submodel,
    Submodels,
    arbitrary_mix,
    check_same,
    check_same_rows,
    check_spans,
    partition,
    restricted,
    solve_if_regular,
)
from fastsurv_kernels.cox.likelihood import Likelihood
from fastsurv_kernels.rows.risk_sets import row_strata
from fastsurv_kernels.runtime.arrays import NO_FLOATS, Array, Floats
from fastsurv_kernels.runtime.newton import Solution

# The log-likelihood's error goes as the square of this.
_TOLERANCE = 1e-6
# With this share of the columns, holding the others at zero is quicker than making a copy.
_MOST_COPIED = 0.8


class Expansion(NamedTuple):
    """The log-likelihood to second order about a fitted model, in more columns than it has."""

    columns: Array
    beta: Floats
    score: Floats
    information: Floats

    def start(self, columns: Array) -> Floats | None:
        """Its maximum with all but some of its columns at zero."""
        at = np.searchsorted(self.columns, columns)
        target = self.score[at] + self.information[at] @ self.beta
        return solve_if_regular(self.information[np.ix_(at, at)], target)


class CoxSubmodels(Submodels):
    def __init__(
        self, model: CoxModel, solution: Solution | None = None, robust: bool = False
    ) -> None:
        """A search among models has no `solution` for the whole."""
        self.model = model
        self.terms = terms_or_columns(model.names, model.terms)
        self.size = model.n_events
        self.robust = self.dependent = robust
        if solution is not None:
            self.fitted = Submodel(np.arange(len(solution.beta)), solution)
        self._whole: Likelihood | None = None
        self._buffer = NO_FLOATS

    def fit(self, columns: Array, start: Floats | None = None) -> Submodel:
        model, likelihood, at = self._restrict(columns)
        free, base = np.zeros(model.data.covariates.p, np.bool_), np.zeros(model.data.covariates.p)
        free[at], base[at] = True, 0.0 if start is None else start
        solution = model.maximize(likelihood, base=base, free=free, tolerance=_TOLERANCE)
        clean = solution.converged and not np.any(solution.infinite | (solution.estimated != free))
        if base.any() and not clean:
            # Only at zero can a column with no information be told from a start that is far out.
            solution = model.maximize(likelihood, free=free, tolerance=_TOLERANCE)
        self.failures += not solution.converged
        return restricted(solution, columns, at)

    def expand(self, fitted: Submodel, columns: Array) -> Expansion:
        """`columns` include the model's own. One with no finite estimate is expanded about zero."""
        model, likelihood, at = self._restrict(columns)
        beta = np.zeros(model.data.covariates.p)
        beta[at] = fitted.beta_of(columns) * fitted.is_finite
        _, score, information, _ = likelihood.evaluate(beta)
        return Expansion(columns, beta[at], score[at], information[np.ix_(at, at)])

    def covariance(self, fitted: Submodel, robust: bool) -> Floats:
        bread = fitted.solution.covariance
        if not (robust and fitted.df):
            return bread
        model, likelihood, at = self._restrict(fitted.columns)
        beta = np.zeros(model.data.covariates.p)
        beta[at] = fitted.solution.beta
        return np.asarray(bread @ model.score_variance(likelihood, beta)[np.ix_(at, at)] @ bread)

    def influence(self, fitted: Submodel) -> Floats:
        beta, bread = fitted.solution[:2]
        return unit_influence(self.model.with_columns(fitted.columns), beta, bread)

    def check_contains(self, smaller: "CoxSubmodels", pair: str) -> None:
        inner, outer = smaller.model, self.model
        if inner.ties != outer.ties:
            raise OptionError(f"{pair} use different ties methods: {inner.ties} and {outer.ties}.")
        check_same_rows(pair, inner.population, outer.population)
        one, other = _risk_sets(inner), _risk_sets(outer)
        for what in one:
            check_same(pair, what, one[what], other[what])
        # Only differences within a stratum matter, and only for rows that are ever at risk.
        sets, matrix = outer.data.sets, outer.data.covariates.matrix
        rows = np.flatnonzero(sets.slot < 2 * len(sets.end))
        first = np.searchsorted(rows, sets.stratum_rows[row_strata(sets)[rows]])
        source = outer.in_order(inner.sample.rows.position)[rows]
        mix = arbitrary_mix(inner.data.covariates.reach) * smaller.fitted.solution.estimated
        offset = inner.eta(0 * mix)[source] - outer.eta(np.zeros(matrix.shape[1]))[rows]
        theirs, ours = _functions_of_time(inner), _functions_of_time(outer)
        for function in {None, *theirs}:
            target = inner.data.covariates.matrix @ (mix * [f == function for f in theirs])
            own = self.fitted.solution.estimated & np.array([f == function for f in ours], np.bool_)
            target = target[source] + offset * (function is None)
            check_spans(pair, matrix[np.ix_(rows, own)], target, first)

    def _restrict(self, columns: Array) -> tuple[CoxModel, Likelihood, Array]:
        """A model that has these columns, and their places in it. It lasts until the next call."""
        model = self.model
        if len(columns) >= _MOST_COPIED * model.data.covariates.p:
            self._whole = self._whole or model.likelihood()
            return model, self._whole, columns
        model = model.with_columns(columns, self._buffer)
        self._buffer = max(self._buffer, model.data.covariates.flat, key=len)
        return model, model.likelihood(), np.arange(len(columns))


def _risk_sets(model: CoxModel) -> dict[str, Array]:
    """What they depend on besides the outcomes, in input order."""
    sample, sets, position = model.sample, model.data.sets, model.sample.rows.position
    entry = np.full(len(position), -np.inf)
    if len(sets.entry):
        entry = np.append(sample.event_times, -np.inf)[sets.entry[position]]
    return {"strata": partition(row_strata(sets)[position]), "start times": entry}


def _functions_of_time(model: CoxModel) -> list[bytes | None]:
    """What multiplies each column, as a value to compare. None for a constant effect."""
    if (effects := model.time_effects) is None:
        return [None] * len(model.names)
    ordered = effects.functions[np.argsort(model.sample.rows.time_code, kind="stable")]
    functions = [None, *(values.tobytes() for values in ordered.T[1:])]
    return [functions[k] for k in effects.of_column]
