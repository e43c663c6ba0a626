"""Royston and Sauerbrei's cycle through the terms, with a closed test of each one's forms."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fastsurv._analyses.selection.anova import likelihood_ratio
from fastsurv._analyses.selection.hierarchy import find_terms, terms_of
from fastsurv._analyses.selection.powers import LINEAR, Powers, Variable, make_variable, parts_of
from fastsurv._analyses.selection.scope import Scope
from fastsurv._analyses.selection.search import surprise
from fastsurv._base.errors import OptionError, shown
from fastsurv._base.options import check_count
from fastsurv._models.cox.model import CoxModel
from fastsurv._models.cox.submodels import CoxSubmodels
from fastsurv._models.inference.hypotheses import chi_squared_test
from fastsurv._models.protocols.submodels import Submodel, joined
from fastsurv_kernels.runtime.arrays import Floats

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


class Cycle:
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


def choose_variables(cycle: Cycle, named: Any, degree: int) -> dict[int, tuple[Variable, int]]:
    """Each term that may be curved, with its highest degree."""
    scope, used = cycle.scope, cycle.scope.used
    degrees = dict.fromkeys(range(len(cycle.terms)), degree)
    if named is not None:
        degrees = dict.fromkeys(find_terms("terms", named, scope.model), degree)
    if isinstance(named, Mapping):
        for label, highest in named.items():
            (number,) = find_terms("terms", label, scope.model)
            degrees[number] = check_degree(f"The degree of {label!r}", highest)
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


def check_degree(option: str, degree: Any) -> int:
    if check_count(option, degree, 1) > 2:
        raise OptionError(f"{option} must be 1 or 2, not {shown(degree)}.")
    return int(degree)
