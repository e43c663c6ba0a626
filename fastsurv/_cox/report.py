"""What a Cox fit prints."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fastsurv._cox.model import ratio_name
from fastsurv._cox.testing import run_test
from fastsurv._inference.hypotheses import (
    LR_ASSUMES_INDEPENDENCE,
    METHOD_TITLES,
    TestResult,
    describe_test,
)
from fastsurv._inference.report import Report, describe_dropped, table_cells
from fastsurv._inference.table import coefficient_columns

if TYPE_CHECKING:
    from fastsurv._cox.result import CoxFit

_TITLES = {
    "efron": "Cox proportional hazards model, Efron ties",
    "breslow": "Cox proportional hazards model, Breslow ties",
    "exact": 'Cox proportional hazards model, exact ties (sum over orderings; not R\'s "exact")',
    "discrete": 'Cox model, discrete ties (sum over subsets, which R calls "exact")',
}
_FIRTH = (
    "The log-likelihood includes Firth's penalty. With few events, prefer likelihood-ratio tests "
    "and profile intervals to the Wald ones above."
)


class Facts(NamedTuple):
    """What the report says beyond the fit's public fields."""

    rows: list[str]
    tests: list[TestResult]
    notes: tuple[str, ...]
    matched: bool
    settled: bool
    """Whether the search ended by itself."""


def gather_facts(fit: "CoxFit") -> Facts:
    state = fit._fitted
    tested = np.flatnonzero(state.solution.estimated)
    methods = ("lr", "wald", "score")[: 2 if fit.firth else 3] if len(tested) else ()
    tests = [
        run_test(state, tested, np.zeros(len(tested)), method, fit.robust and method != "lr")
        for method in methods
    ]
    return Facts(
        describe_rows(fit), tests, state.notes, state.model.matched, state.solution.converged
    )


def describe_rows(fit: "CoxFit") -> list[str]:
    """The formula, the counts and the rows that were dropped."""
    model = fit._fitted.model
    sets, n_strata = model.data.sets, model.n_strata
    counts = f"n = {fit.n:,}, {'cases' if model.matched else 'events'} = {fit.n_events:,}"
    if n_strata > 1:
        counts += f", {'sets' if model.matched else 'strata'} = {n_strata:,}"
    if model.matched:
        idle = n_strata - np.count_nonzero(
            sets.first_failure > sets.stratum_rows[np.flatnonzero(np.diff(sets.stratum_times))]
        )
        counts += f" ({idle:,} with no case or no control add nothing)" if idle else ""
    if model.n_clusters:
        counts += f", clusters = {model.n_clusters:,}"
    lines = [" ".join(fit.formula.split()), counts] if fit.formula else [counts]
    return lines + describe_dropped(fit._fitted.dropped, fit._fitted.missing)


def cox_report(fit: "CoxFit", confidence_level: float = 0.95) -> Report:
    facts = fit._facts
    after = [
        f"Log-likelihood = {fit.loglik:.3f} (null {fit.loglik_null:.3f}), "
        f"AIC = {fit.aic:.2f}, BIC = {fit.bic:.2f}"
    ]
    tests = facts.tests
    for test in tests:
        robust = " (robust)" if fit.robust and test.method != "lr" else ""
        after.append(
            f"{METHOD_TITLES[test.method] + ' test' + robust + ':':<23}{describe_test(test)}"
        )
    notes = [f"Warning: {note}" for note in facts.notes] + [_FIRTH] * fit.firth
    if not (facts.settled or fit.n_iter):
        notes.append("These are the starting values: no step was taken.")
    if fit.robust and tests:
        notes.append(LR_ASSUMES_INDEPENDENCE)

    columns = coefficient_columns(fit.coef, fit.se, confidence_level)
    ratio = ratio_name(fit.ties)
    table = table_cells(
        fit.names, columns, confidence_level, "robust se" if fit.robust else "se", ratio
    )
    title = "Conditional logistic regression" if facts.matched else _TITLES[fit.ties]
    return Report(title + ", Firth's correction" * fit.firth, facts.rows, table, after, notes)
