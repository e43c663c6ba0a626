"""Move between models one term at a time."""

import math
from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

import numpy as np

from fastsurv._analyses.selection import bounds
from fastsurv._analyses.selection.anova import likelihood_ratio
from fastsurv._analyses.selection.hierarchy import terms_of
from fastsurv._analyses.selection.scope import Scope
from fastsurv._models.cox.submodels import CoxSubmodels
from fastsurv._models.protocols.submodels import Submodel, joined, wald_statistic
from fastsurv_kernels.runtime.arrays import Array, Floats

_COLUMNS_AT_ONCE = 64


class Rule(NamedTuple):
    """A term enters if its merit is above `enter`, and leaves if it is below `leave`."""

    merit: Callable[[float, int], float]
    """Of a statistic, with which it rises, and its degrees of freedom."""
    enter: float
    leave: float
    wald: bool


class Move(NamedTuple):
    action: str
    term: int
    fitted: Submodel
    """The model after the move."""
    test: tuple[float, int]
    margin: float
    """By how much the rule favours it."""


class _Candidate(NamedTuple):
    hope: float
    """At least its margin."""
    term: int
    columns: Array
    start: Floats | None


def surprise(statistic: float, df: int) -> float:
    """-log of the p-value, which still ranks tests when the p-value itself underflows."""
    from scipy.special import chdtrc

    if (pvalue := float(chdtrc(df, statistic))) > 1e-300:
        return -math.log(pvalue)
    if not statistic < math.inf:
        return statistic
    a, x = df / 2, statistic / 2
    return x - a * math.log(x) + math.lgamma(a) + math.log(x - a + 1)


class Search:
    def __init__(
        self, scope: Scope, rule: Rule, kept: frozenset[int], start: frozenset[int]
    ) -> None:
        self.models = CoxSubmodels(scope.model)
        self.terms = terms_of(scope.model)
        self.present, self.moves = start, list[Move]()
        self.first = self.fitted = self.models.fit(self._columns(start))
        self.untested: set[int] = set()
        """Terms that were passed over at some step for want of a Wald test."""
        self._scope, self._rule, self._kept, self._seen = scope, rule, kept, {start}
        self._reach = scope.model.data.covariates.reach

    def take(self, move: Move | None) -> bool:
        if move is not None:
            self.present, self.fitted = self.present ^ {move.term}, move.fitted
            self._seen.add(self.present)
            self.moves.append(move)
        return move is not None

    def restart(self, present: frozenset[int]) -> Submodel:
        self.present, self.fitted = present, self.models.fit(self._columns(present))
        self._seen = {present}
        return self.fitted

    def best_drop(self) -> Move | None:
        """Of terms that are equally good to drop, as collinear ones are, the last goes."""
        needed = self._kept.union(*(self._scope.margins[term] for term in self.present))
        terms = sorted(self.present - needed, reverse=True)
        if self._rule.wald:
            return self._drop_by_wald(terms)
        return self._best("drop", self._drops(terms), 0.0)

    def best_addition(self, to_beat: float = 0.0) -> Move | None:
        """No model is entered twice, so a search cannot go round in circles."""
        terms = [term for term in self.addable() if self.present | {term} not in self._seen]
        return self._best("add", self._additions(terms), to_beat)

    def addable(self) -> list[int]:
        absent = (term for term in range(len(self.terms)) if term not in self.present)
        return [term for term in absent if self._scope.margins[term] <= self.present]

    def worthwhile_additions(self) -> list[Move]:
        """Each term that the rule would add to the present model on its own."""
        hopeful = [each for each in self._additions(self.addable()) if each.hope > 0]
        return [move for each in hopeful if (move := self._try("add", each)).margin > 0]

    def _best(self, action: str, candidates: Iterator[_Candidate], to_beat: float) -> Move | None:
        best = None
        for candidate in sorted(candidates, key=lambda candidate: -candidate.hope):
            if candidate.hope <= to_beat:
                break
            move = self._try(action, candidate)
            if move.margin > to_beat:
                # A rival must be better by more than rounding.
                best, to_beat = move, move.margin + 1e-12 * abs(move.fitted.loglik)
        return best

    def _try(self, action: str, candidate: _Candidate) -> Move:
        fitted, term = self.models.fit(candidate.columns, candidate.start), candidate.term
        pair = (fitted, self.fitted) if action == "add" else (self.fitted, fitted)
        test = likelihood_ratio(*pair)
        if self._rule.wald and test[1]:
            # A column that repeats earlier ones has no estimate, whichever term came first.
            covariance = self.models.covariance(fitted, self._scope.robust)
            statistic, df = wald_statistic(fitted, covariance, self._columns([term]))
            test = (statistic if df == test[1] else math.nan), test[1]
        return Move(action, term, fitted, test, self._margin(action, term, *test))

    def _margin(self, action: str, term: int, statistic: float, df: int) -> float:
        if df and math.isnan(statistic):
            self.untested.add(term)
            return -math.inf
        merit = self._rule.merit(statistic, df) if df else -math.inf
        return merit - self._rule.enter if action == "add" else self._rule.leave - merit

    def _drop_by_wald(self, terms: list[int]) -> Move | None:
        covariance = self.models.covariance(self.fitted, self._scope.robust)
        tests = {t: wald_statistic(self.fitted, covariance, self._columns([t])) for t in terms}
        margins = {term: self._margin("drop", term, *test) for term, test in tests.items()}
        term = max(terms, key=margins.__getitem__, default=None)
        if term is None or not margins[term] > 0:
            return None
        columns = self._columns(self.present - {term})
        fitted = self.models.fit(columns, self.fitted.start_without(columns))
        return Move("drop", term, fitted, tests[term], margins[term])

    def _drops(self, terms: list[int]) -> Iterator[_Candidate]:
        bounded = self._can_bound()
        for term in terms:
            own, columns = self._columns([term]), self._columns(self.present - {term})
            hope = math.inf
            if bounded:
                least = bounds.least_loss(self.fitted, self._reach, own)
                hope = self._margin("drop", term, least, len(own))
            yield _Candidate(hope, term, columns, self.fitted.start_without(columns))

    def _additions(self, terms: list[int]) -> Iterator[_Candidate]:
        bounded = self._can_bound()
        ends = np.cumsum([len(self.terms[term].columns) for term in terms], dtype=np.intp)
        blocks = ends // max(_COLUMNS_AT_ONCE, len(self.fitted.columns))
        for block in np.unique(blocks):
            together = [terms[k] for k in np.flatnonzero(blocks == block)]
            expansion = self.models.expand(self.fitted, self._columns({*self.present, *together}))
            for term in together:
                columns, hope = self._columns(self.present | {term}), math.inf
                if bounded:
                    most = bounds.greatest_gain(expansion, self._reach, columns)
                    hope = self._margin("add", term, most, len(self.terms[term].columns))
                yield _Candidate(hope, term, columns, expansion.start(columns))

    def _can_bound(self) -> bool:
        regular = self.fitted.is_finite and self.fitted.df == len(self.fitted.columns)
        return regular and not (self._rule.wald or self.models.model.has_exact_ties)

    def _columns(self, terms: Collection[int]) -> Array:
        return joined(self.terms[term].columns for term in terms)
