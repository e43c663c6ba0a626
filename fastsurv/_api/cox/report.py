"""What a Cox fit prints."""

from fastsurv._models.cox.fitted import FittedCox
from fastsurv._models.inference.hypotheses import (
    LR_ASSUMES_INDEPENDENCE,
    likelihood_lines,
)
from fastsurv._output.report import Report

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


def cox_report(fit: FittedCox, confidence_level: float = 0.95) -> Report:
    facts, notes = fit._facts, [_FIRTH] * fit.firth
    if not (facts.settled or fit.n_iter):
        notes.append("These are the starting values: no step was taken.")
    if fit.robust and facts.tests:
        notes.append(LR_ASSUMES_INDEPENDENCE)

    table = fit._cells(confidence_level, fit.robust)
    title = "Conditional logistic regression" if facts.matched else _TITLES[fit.ties]
    title += ", Firth's correction" * fit.firth
    after = likelihood_lines(fit, facts.tests)
    return Report(title, facts.rows, table, after, notes, warnings=facts.warnings)
