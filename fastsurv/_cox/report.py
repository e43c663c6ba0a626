"""What a Cox fit prints."""

from typing import TYPE_CHECKING

import numpy as np

from fastsurv._cox.testing import LR_ASSUMES_INDEPENDENCE, run_test
from fastsurv._inference.hypotheses import METHOD_TITLES, TestResult, describe_test
from fastsurv._inference.report import Report, table_cells
from fastsurv._inference.table import coefficient_columns

if TYPE_CHECKING:
    from fastsurv._cox.result import CoxFit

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


def cox_report(fit: "CoxFit", confidence_level: float = 0.95) -> Report:
    state, sample = fit._state, fit._state.model.sample
    counts = f"n = {fit.n:,}, events = {fit.n_events:,}"
    if (n_strata := len(sample.rows.sets.stratum_rows) - 1) > 1:
        counts += f", strata = {n_strata:,}"
    if sample.cluster is not None:
        counts += f", clusters = {sample.n_clusters:,}"
    before = [" ".join(fit.formula.split()), counts] if fit.formula else [counts]
    for reason, count in sample.dropped.items():
        line = f"Dropped {count:,} row{'s' * (count > 1)} {_DROPPED[reason]}"
        if reason == "missing value":
            line += f" ({', '.join(f'{name}: {n:,}' for name, n in state.missing.items())})"
        before.append(line)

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
    table = table_cells(fit.names, columns, confidence_level, "robust se" if fit.robust else "se")
    title = f"Cox proportional hazards model, {fit.ties.capitalize()} ties"
    return Report(title, before, table, after, notes)
