"""Multivariable fractional polynomials, by Royston and Sauerbrei's closed test procedure."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._analyses.selection.anova import likelihood_ratio
from fastsurv._analyses.selection.hierarchy import find_terms, terms_of
from fastsurv._analyses.selection.powers import (
    LINEAR,
    Powers,
    Variable,
    candidates,
    make_variable,
    parts_of,
)
from fastsurv._analyses.selection.scope import Scope
from fastsurv._analyses.selection.search import surprise
from fastsurv._api.cox.result import CoxFit
from fastsurv._api.selection.result import FractionalPolynomials
from fastsurv._base.errors import ConvergenceWarning, InferenceWarning, OptionError, shown, warn
from fastsurv._base.options import check_count, check_flag, check_fraction
from fastsurv._models.cox.model import CoxModel
from fastsurv._models.cox.submodels import CoxSubmodels
from fastsurv._models.inference.hypotheses import chi_squared_test
from fastsurv._models.protocols.submodels import Submodel, joined
from fastsurv_kernels.runtime.arrays import Floats

_POWERS = (-2, -1, -0.5, 0, 0.5, 1, 2, 3)
_LEAST_VALUES = {1: 4, 2: 6}
"""The distinct values that a degree needs."""

_Columns = list[tuple[str, Floats]]


class _Test(NamedTuple):
    """Of a term's most flexible form against a simpler one."""

    form: str
    powers: Powers
    loglik: float
    statistic: float
    df: float
    pvalue: float
    chosen: bool


class _Turn(NamedTuple):
    """What was found for one term, with the others in the given `forms`."""

    forms: dict[int, Powers]
    logliks: dict[Powers, float]
    tests: list[_Test]
    chosen: Powers


def fractional_polynomials(
    formula: str,
    data: Any,
    *,
    terms: str | Sequence[str] | Mapping[str, int] | None = None,
    degree: int = 2,
    powers: Sequence[float] = _POWERS,
    repeated_powers: bool = True,
    p_curve: float = 0.05,
    p_remove: float | None = None,
    keep: str | Sequence[str] = (),
    max_cycles: int = 10,
    ties: str = "efron",
    weights: str | ArrayLike | None = None,
    frequency: str | ArrayLike | None = None,
    cluster: str | ArrayLike | None = None,
    robust: bool | None = None,
    merge_times: bool = True,
) -> FractionalPolynomials:
    """Find the simplest fractional polynomial that fits each continuous covariate.

    The terms are taken in turn, the most significant first, until a whole cycle changes none.

    Args:
        formula: The model with each covariate as a straight line.
        data: A pandas, Polars or Arrow table, or a dict of columns.
        terms: Those that may be curved, or a dict from them to their highest degrees. By default,
            every numeric term with four or more values that is in no interaction.
        degree: The highest degree, 1 or 2. The second needs six distinct values.
        powers: Those to try. 0 stands for the logarithm.
        repeated_powers: Whether to try pairs such as x², x² log x. Collett leaves them out.
        p_curve: A more complex form is taken only if its p-value is at most this. With 1, the
            best of the highest degree always is.
        p_remove: If given, any term whose p-value is above this is dropped.
        keep: Terms that are never dropped.
        max_cycles: The most times to go through the terms.

    The other options are those of `coxph`.
    """
    tried, repeats = _check_powers(powers), check_flag("repeated_powers", repeated_powers)
    p_curve = 1.0 if np.isscalar(p_curve) and p_curve == 1 else check_fraction("p_curve", p_curve)
    p_remove = None if p_remove is None else check_fraction("p_remove", p_remove)
    degree, max_cycles = _check_degree("degree", degree), check_count("max_cycles", max_cycles, 1)
    scope = Scope(
        formula, data, ties, robust, merge_times,
        weights=weights, frequency=frequency, cluster=cluster,
    )  # fmt: skip
    if scope.robust:
        warn(
            "The powers are chosen by likelihood-ratio tests, which take the rows as independent "
            "and the weights as counts. Only the final fit has a robust variance.",
            InferenceWarning,
        )
    kept = frozenset(find_terms("keep", keep, scope.model)).union(*scope.margins)
    removable = set(range(len(scope.texts))) - kept if p_remove else set()
    cycle = _Cycle(scope, p_curve, dict.fromkeys(removable, p_remove or 1.0))
    for term, (variable, highest) in _choose_variables(cycle, terms, degree).items():
        cycle.variables[term], cycle.choices[term] = variable, candidates(tried, highest, repeats)
    if not cycle.choices:
        raise OptionError("The formula has no numeric term with four or more values to curve.")
    converged, n_cycles = cycle.run(max_cycles)
    if not converged:
        message = f"The powers were still changing after {max_cycles} cycles. Raise max_cycles."
        warn(message, ConvergenceWarning)

    labels = [term.label for term in cycle.terms]
    turns = [(labels[term], turn) for term, turn in sorted(cycle.turns.items())]
    return FractionalPolynomials(
        fit=CoxFit._of(
            scope.fit(text for term in range(len(labels)) for text in cycle.texts(term))
        ),
        used=scope.used,
        converged=converged,
        n_cycles=n_cycles,
        _powers=tuple((label, turn.chosen) for label, turn in turns),
        _tests=tuple((label, *test) for label, turn in turns for test in turn.tests),
        _candidates=tuple((label, *pair) for label, turn in turns for pair in turn.logliks.items()),
    )


class _Cycle:
    """`removal` has the level for each term that may be dropped."""

    def __init__(self, scope: Scope, p_curve: float, removal: dict[int, float]) -> None:
        self.scope, self.terms, self.inputs = scope, terms_of(scope.model), scope.input_columns()
        self.variables: dict[int, Variable] = {}
        self.choices: dict[int, list[Powers]] = {}
        self.turns: dict[int, _Turn] = {}
        self._p_curve, self._removal = p_curve, removal
        self._forms = dict.fromkeys(range(len(self.terms)), LINEAR)
        self._coef: dict[str, float] = {}
        """The present model's, to start the next fit from."""

    def run(self, max_cycles: int) -> tuple[bool, int]:
        """Whether a cycle changed nothing, and how many were run."""
        order = self._by_significance()
        for count in range(1, max_cycles + 1):
            before = dict(self._forms)
            for term in order:
                others = {other: form for other, form in self._forms.items() if other != term}
                if term not in self.turns or self.turns[term].forms != others:
                    self.turns[term] = self._take_turn(term, others)
                self._forms[term] = self.turns[term].chosen
            if self._forms == before or len(order) == 1:
                return True, count
        return False, max_cycles

    def texts(self, term: int) -> list[str]:
        if self._forms[term] == LINEAR:
            return [self.scope.texts[term]]
        return [self.variables[term].spell(part) for part in parts_of(self._forms[term])]

    def _by_significance(self) -> list[int]:
        terms = sorted(self.choices.keys() | self._removal.keys())
        models = CoxSubmodels(self.scope.model)
        whole = models.fit(joined(term.columns for term in self.terms))
        self._remember(models.model, whole)

        def weakness(term: int) -> float:
            columns = np.setdiff1d(whole.columns, self.terms[term].columns)
            test = likelihood_ratio(whole, models.fit(columns, whole.start_without(columns)))
            return -surprise(*test) if test[1] else 0.0

        return sorted(terms, key=weakness) if len(terms) > 1 else terms

    def _columns(self, term: int, powers: Powers) -> _Columns:
        if powers == LINEAR:
            return [(self.scope.model.names[j], self.inputs[j]) for j in self.terms[term].columns]
        return [
            (self.variables[term].spell(part), self.variables[term].column(part))
            for part in parts_of(powers)
        ]

    def _take_turn(self, term: int, others: dict[int, Powers]) -> _Turn:
        """Fit each of the term's forms, all from one pool of columns and one expansion."""
        choices = self.choices.get(term, [(), LINEAR])
        pool = [column for other, form in others.items() for column in self._columns(other, form)]
        fixed = range(len(pool))
        pool += self._columns(term, LINEAR)
        places: dict[Powers, Sequence[int]] = {LINEAR: range(len(fixed), len(pool))}
        parts = sorted({part for form in choices if form != LINEAR for part in parts_of(form)})
        for form in choices:
            places.setdefault(
                form, [len(pool) + parts.index(p) for p in parts_of(form) if p in parts]
            )
        pool += [(self.variables[term].spell(p), self.variables[term].column(p)) for p in parts]
        names = [name for name, _ in pool]
        models = CoxSubmodels(self.scope.with_columns([values for _, values in pool], names))

        columns = joined([fixed, places[self._forms[term]]])
        start = np.array([self._coef.get(names[j], 0.0) for j in columns])
        present = models.fit(columns, start * models.model.data.covariates.scale[columns])
        expansion, fits = models.expand(present, np.arange(len(pool))), {self._forms[term]: present}
        for form in choices:
            if form not in fits:
                columns = joined([fixed, places[form]])
                fits[form] = models.fit(columns, expansion.start(columns))
        models.warn_of_failures()
        fits = {form: fits[form] for form in choices}
        tests, chosen = _closed_test(fits, self._p_curve, self._removal.get(term, 1.0))
        self._remember(models.model, fits[chosen])
        return _Turn(others, {form: fit.loglik for form, fit in fits.items()}, tests, chosen)

    def _remember(self, model: CoxModel, fitted: Submodel) -> None:
        coef = fitted.is_finite * fitted.solution.beta / model.data.covariates.scale[fitted.columns]
        self._coef = {model.names[j]: b for j, b in zip(fitted.columns, coef, strict=True)}


def _closed_test(
    fits: dict[Powers, Submodel], p_curve: float, p_remove: float
) -> tuple[list[_Test], Powers]:
    """Test the best form against ever less simple ones, and stop at the first that will do.

    A power that was searched for counts as a degree of freedom, like a coefficient.
    """

    def best_of(degree: int) -> Powers:
        forms = (form for form in fits if len(form) == degree)
        return max(forms, key=lambda form: fits[form].loglik)

    ladder = [("omitted", best_of(0), 0), ("linear", LINEAR, fits[LINEAR].df - fits[()].df)]
    if len(fits) > 2:
        degrees = range(1, max(map(len, fits)) + 1)
        ladder += [(f"degree {degree}", best_of(degree), 2 * degree) for degree in degrees]
    *simpler, (name, best, size) = ladder
    tests, settled = [], False
    for simple, form, simple_size in simpler:
        test = chi_squared_test(2 * (fits[best].loglik - fits[form].loglik), size - simple_size, "")
        will_do = (test.pvalue if test.df else 1.0) > (p_curve if form else p_remove)
        numbers = fits[form].loglik, test.statistic, test.df, test.pvalue
        tests.append(_Test(simple, form, *numbers, will_do and not settled))
        settled |= will_do
    tests.append(_Test(name, best, fits[best].loglik, math.nan, math.nan, math.nan, not settled))
    return tests, next(test.powers for test in tests if test.chosen)


def _choose_variables(cycle: _Cycle, named: Any, degree: int) -> dict[int, tuple[Variable, int]]:
    """Each term that may be curved, with its highest degree."""
    scope, used = cycle.scope, cycle.scope.used
    degrees = dict.fromkeys(range(len(cycle.terms)), degree)
    if named is not None:
        degrees = dict.fromkeys(find_terms("terms", named, scope.model), degree)
    if isinstance(named, Mapping):
        for label, highest in named.items():
            (number,) = find_terms("terms", label, scope.model)
            degrees[number] = _check_degree(f"The degree of {label!r}", highest)
    interacting = {f for term in cycle.terms if len(term.factors) > 1 for f in term.factors}
    variables = {}
    for number, highest in degrees.items():
        term = cycle.terms[number]
        if [scope.model.names[j] for j in term.columns] != [term.label]:
            reason = "is not a single numeric column"
        elif term.factors & interacting:
            reason = "is part of an interaction"
        else:
            values = cycle.inputs[term.columns[0]]
            distinct = np.unique(values[used])
            if len(distinct) >= _LEAST_VALUES[1]:
                variable = make_variable(scope.texts[number], values, used, distinct)
                variables[number] = variable, highest if len(distinct) >= _LEAST_VALUES[2] else 1
                continue
            reason = f"has only {len(distinct)} distinct values"
        if named is not None:
            raise OptionError(f"{term.label!r} {reason}, so it cannot be given powers.")
    return variables


def _check_degree(option: str, degree: Any) -> int:
    if check_count(option, degree, 1) > 2:
        raise OptionError(f"{option} must be 1 or 2, not {shown(degree)}.")
    return int(degree)


def _check_powers(powers: Any) -> list[float]:
    try:
        values = sorted({float(power) + 0.0 for power in powers})
    except (TypeError, ValueError):
        values = []
    if not (set(values) - {1.0} and all(abs(power) <= 10 for power in values)):
        raise OptionError(
            f"powers must list numbers from -10 to 10, and some other than 1, not {shown(powers)}."
        )
    return values
