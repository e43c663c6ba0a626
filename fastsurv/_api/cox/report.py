"""What a Cox fit prints."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fastsurv._models.cox.model import ratio_name
from fastsurv._models.cox.testing import run_test
from fastsurv._models.inference.hypotheses import (
    LR_ASSUMES_INDEPENDENCE,
    TestResult,
)
from fastsurv._output.coefficients import coefficient_columns
from fastsurv._output.report import Report, likelihood_lines, table_cells

if TYPE_CHECKING:
    from fastsurv._api.cox.result import CoxFit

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
    warnings: tuple[str, ...]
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
        describe_rows(fit), tests, state.warnings, state.model.matched, state.solution.converged
    )


def describe_rows(fit: "CoxFit") -> list[str]:
    """The formula, the counts and the rows that were dropped."""
    model, rows = fit._fitted.model, fit._rows
    if not model.matched:
        return rows.describe()
    sets = model.data.sets
    with_cases = sets.stratum_rows[np.flatnonzero(np.diff(sets.stratum_times))]
    idle = model.n_strata - np.count_nonzero(sets.first_failure > with_cases)
    extra = f", sets = {model.n_strata:,}" * (model.n_strata > 1)
    extra += f" ({idle:,} with no case or no control add nothing)" if idle else ""
    return rows._replace(n_strata=1).describe(extra, "cases")


def cox_report(fit: "CoxFit", confidence_level: float = 0.95) -> Report:
    facts, notes = fit._facts, [_FIRTH] * fit.firth
    if not (facts.settled or fit.n_iter):
        notes.append("These are the starting values: no step was taken.")
    if fit.robust and facts.tests:
        notes.append(LR_ASSUMES_INDEPENDENCE)

    columns = coefficient_columns(fit.coef, fit.se, confidence_level)
    ratio = ratio_name(fit.ties)
    table = table_cells(
        fit.names, columns, confidence_level, "robust se" if fit.robust else "se", ratio
    )
    title = "Conditional logistic regression" if facts.matched else _TITLES[fit.ties]
    title += ", Firth's correction" * fit.firth
    after = likelihood_lines(fit, facts.tests)
    return Report(title, facts.rows, table, after, notes, warnings=facts.warnings)
