"""Fit a parametric model without some of its terms, and tell which models are nested."""

from functools import cached_property, partial

import numpy as np

from fastsurv._data.rows.design import Term
from fastsurv._models.parametric.baselines import STEPPED
from fastsurv._models.parametric.fitted import FitState
from fastsurv._models.parametric.model import Model
from fastsurv._models.protocols.submodels import (
    Submodel,
    Submodels,
    arbitrary_mix,
    check_same,
    check_same_rows,
    check_spans,
    not_nested,
    partition,
    restricted,
)
from fastsurv_kernels.parametric.likelihood import ParametricLikelihood
from fastsurv_kernels.rows.risk_sets import sorted_rows
from fastsurv_kernels.runtime.arrays import Array, Bools, Floats
from fastsurv_kernels.runtime.newton import Solution
from fastsurv_kernels.runtime.objective import Evaluation

_WITHIN = {
    "exponential": ("weibull", "gamma", "gengamma", "gompertz", "piecewise"),
    "weibull": ("gengamma",),
    "lognormal": ("gengamma",),
    "gamma": ("gengamma",),
}
"""The distributions of which each is a special case, inside their parameters' range."""
_STRAIGHT = {
    "hazard": ("exponential", "weibull"),
    "odds": ("loglogistic",),
    "normal": ("lognormal",),
}
"""Those that a spline with each link contains."""


class ParametricSubmodels(Submodels):
    """Columns are the structure's `effects`, and the others are held at zero."""

    def __init__(self, state: FitState, robust: bool) -> None:
        self.model, self._solution, settings = state
        self._search, self.terms = settings.search(self.model), _terms(self.model)
        self.robust = self.dependent = robust
        self.size, self._found = self.model.data.summary.n, dict[bytes, Solution]()
        self.fitted = self._keep(np.sort(self.model.structure.effects), self._solution)

    def fit(self, columns: Array, start: Floats | None = None) -> Submodel:
        free = np.zeros(self.model.structure.size, np.bool_)
        free[self.model.structure.others] = free[columns] = True
        first = [] if self._solution.infinite.any() else [self._solution.beta * free]
        found = self._search.run(partial(_only, free, self._likelihood), first, free)
        # With several maxima, a smaller model may find a higher one than the user's fit did.
        higher = found.loglik > self._solution.loglik + 1e-6 + 1e-9 * abs(found.loglik)
        self.failures += higher or not found.converged
        return self._keep(columns, found._replace(beta=found.beta * free))

    def influence(self, fitted: Submodel) -> Floats:
        return unit_influence(self.model, self._found[fitted.columns.tobytes()])[:, fitted.columns]

    def check_contains(self, smaller: "ParametricSubmodels", pair: str) -> None:
        inner, outer = smaller.model, self.model
        check_same_rows(pair, inner.data.population, outer.data.population)
        position = outer.sample.rows.position
        source = sorted_rows(inner.sample.rows.position, position)
        theirs, ours = inner.data.subjects.take(source), outer.data.subjects
        words = "times", "events", "left limits", "start times"
        for what, *values in zip(
            words, inner.data.outcomes.take(source), outer.data.outcomes, strict=True
        ):
            check_same(pair, what, *values)
        if not _is_special_case(inner, outer):
            raise not_nested(pair, "distribution, form, knots or cure")
        if np.any(theirs.stratum != theirs.stratum[partition(ours.stratum)]):
            raise not_nested(pair, "strata")

        small, large = inner.structure, outer.structure
        mix, split = arbitrary_mix(inner.data.reach), small.p
        # With a baseline for each stratum, or an intercept, a shift within it costs nothing.
        groups = ours.stratum * (large.family.form != "time")
        first = partition(groups) if large.family.intercept else None
        offsets = [
            0.0 if who.offset is None else s.sign * who.offset
            for s, who in ((small, theirs), (large, ours))
        ]
        target = theirs.x @ mix[:split] + offsets[0] - offsets[1] + small.family.intercept
        if small.family.form != "time":
            target += np.sqrt(2.0 + theirs.stratum)
        check_spans(pair, ours.x, target, first)
        if varying := list(small.family.varying):
            columns = ours.x[:, list(large.family.varying)]
            check_spans(pair, columns, theirs.x[:, varying] @ mix[varying], first)
        if small.cure:
            target = theirs.cure_x @ mix[split:] + small.family.cure_intercept
            first = np.zeros(len(target), np.intp) if large.family.cure_intercept else None
            check_spans(pair, ours.cure_x, target, first)

    @cached_property
    def _likelihood(self) -> ParametricLikelihood:
        return self.model.likelihood()

    def _keep(self, columns: Array, solution: Solution) -> Submodel:
        self._found[columns.tobytes()] = solution
        return restricted(solution._replace(loglik=solution.loglik - self.model.log_unit), columns)


def unit_influence(model: Model, solution: Solution) -> Floats:
    """(units, parameters) by cluster, or else by row in input order."""
    scores = model.data.independent(model.likelihood().scores(solution.beta))
    scores = scores if model.sample.n_clusters else scores[model.sample.rows.position]
    return np.asarray(scores @ solution.covariance)


def _only(free: Bools, likelihood: ParametricLikelihood, beta: Floats) -> Evaluation:
    return likelihood.evaluate(beta * free)


def _terms(model: Model) -> tuple[Term, ...]:
    """The change in an effect with time is a term that contains the effect's own."""
    structure, terms, later = model.structure, [], []
    varying = dict(zip(structure.family.varying, structure.varying.tolist(), strict=True))
    for term in model.data.terms:
        terms.append(
            term._replace(columns=tuple(structure.covariates[list(term.columns)].tolist()))
        )
        if in_time := tuple(j for column in term.columns for j in varying.get(column, ())):
            factors = term.factors | {"time()"}
            later.append(Term(f"{term.label}:time()", in_time, factors, frozenset()))
    for label, columns, factors, _ in model.data.cure_terms:
        own = tuple(structure.cure_effects[list(columns)].tolist())
        later.append(
            Term(f"cure:{label}", own, frozenset(f"cure:{f}" for f in factors), frozenset())
        )
    return (*terms, *later)


def _is_special_case(inner: Model, outer: Model) -> bool:
    """Of the distributions and forms. No cure lies on the edge of a cure model, and so is none."""
    small, large = inner.structure.family, outer.structure.family
    if inner.structure.cure != outer.structure.cure:
        return False
    if large.dist == "spline" and small.dist != "spline":
        same = small.dist in _STRAIGHT[str(large.link)]
    else:
        same = large.dist == small.dist or large.dist in _WITHIN.get(small.dist, ())
        # A spline with no inner knot is straight, whatever its boundaries.
        knots = () if small.dist == "spline" and len(small.knots) == 2 else small.knots
        same &= set(knots) <= set(large.knots)
        same &= small.dist not in STEPPED or small.knots == large.knots
    forms = [form.removeprefix("survival-") for form in (small.form, large.form)]
    if forms[0] == forms[1]:
        return same
    # Each distribution that is within one of another form has both forms itself, but its strata
    # and offset mean something else in each.
    plain = small.intercept and not inner.data.coding.has_offset and inner.structure.n_strata == 1
    return same and plain and small.dist != "spline"
