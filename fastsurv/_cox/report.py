"""What a Cox fit prints."""

from typing import TYPE_CHECKING

import numpy as np

from fastsurv._cox.testing import LR_ASSUMES_INDEPENDENCE, run_test
from fastsurv._inference.hypotheses import METHOD_TITLES, TestResult, describe_test
from fastsurv._inference.report import Report, table_cells
from fastsurv._inference.table import coefficient_columns

if TYPE_CHECKING:
    from fastsurv._cox.result import CoxFit

_TITLES = {
    "efron": "Cox proportional hazards model, Efron ties",
    "breslow": "Cox proportional hazards model, Breslow ties",
    "exact": 'Cox proportional hazards model, exact ties (sum over orderings; not R\'s "exact")',
    "discrete": 'Cox model, discrete ties (sum over subsets, which R calls "exact")',
}
_DROPPED = {
    "missing value": "with a missing value",
    "zero weight": "with zero weight",
    "zero frequency": "with zero frequency",
    "no time at risk": "with no time at risk (start = stop)",
}


def global_tests(fit: "CoxFit") -> list[TestResult]:
    """The three tests that every coefficient is zero. None for a model without any."""
    tested = np.flatnonzero(fit._state.solution.estimated)
    return [
        run_test(fit._state, tested, np.zeros(len(tested)), method, fit.robust and method != "lr")
        for method in (METHOD_TITLES if len(tested) else ())
    ]


def describe_rows(fit: "CoxFit") -> list[str]:
    """The formula, the counts and the rows that were dropped."""
    model = fit._state.model
    sample, sets = model.sample, model.data.sets
    counts = f"n = {fit.n:,}, {'cases' if model.matched else 'events'} = {fit.n_events:,}"
    if (n_strata := len(sets.stratum_rows) - 1) > 1:
        counts += f", {'sets' if model.matched else 'strata'} = {n_strata:,}"
    if model.matched:
        idle = n_strata - np.count_nonzero(
            sets.first_failure > sets.stratum_rows[np.flatnonzero(np.diff(sets.stratum_times))]
        )
        counts += f" ({idle:,} with no case or no control add nothing)" if idle else ""
    if sample.cluster is not None:
        counts += f", clusters = {sample.n_clusters:,}"
    lines = [" ".join(fit.formula.split()), counts] if fit.formula else [counts]
    for reason, count in sample.dropped.items():
        line = f"Dropped {count:,} row{'s' * (count > 1)} {_DROPPED[reason]}"
        if reason == "missing value":
            line += f" ({', '.join(f'{name}: {n:,}' for name, n in fit._state.missing.items())})"
        lines.append(line)
    return lines


def cox_report(fit: "CoxFit", confidence_level: float = 0.95) -> Report:
    state = fit._state
    after = [
        f"Log-likelihood = {fit.loglik:.3f} (null {fit.loglik_null:.3f}), "
        f"AIC = {fit.aic:.2f}, BIC = {fit.bic:.2f}"
    ]
    tests = global_tests(fit)
    for test in tests:
        robust = " (robust)" if fit.robust and test.method != "lr" else ""
        after.append(
            f"{METHOD_TITLES[test.method] + ' test' + robust + ':':<23}{describe_test(test)}"
        )
    notes = [f"Warning: {note}" for note in state.notes]
    if not (state.solution.converged or fit.n_iter):
        notes.append("These are the starting values: no step was taken.")
    if fit.robust and tests:
        notes.append(LR_ASSUMES_INDEPENDENCE)

    columns = coefficient_columns(fit.coef, fit.se, confidence_level)
    ratio = state.model.ratio_name
    table = table_cells(
        fit.names, columns, confidence_level, "robust se" if fit.robust else "se", ratio
    )
    title = "Conditional logistic regression" if state.model.matched else _TITLES[fit.ties]
    return Report(title, describe_rows(fit), table, after, notes)
