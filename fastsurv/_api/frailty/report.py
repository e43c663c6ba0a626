"""What a frailty fit prints."""

import math

from fastsurv._models.frailty.fitted import FittedFrailty
from fastsurv._models.inference.hypotheses import TestResult
from fastsurv._output.report import Report, describe_pvalue, format_number

_AT_ZERO = (
    "The variance is estimated as zero: the data vary no more than chance allows. The fit is that "
    "without a frailty."
)


def describe_variance(variance: float, se: float) -> str:
    return format_number(variance) + ("" if math.isnan(se) else f" (se {format_number(se)})")


def describe_boundary_test(test: TestResult) -> str:
    if math.isnan(test.statistic):
        return "Test of zero variance: not defined"
    return f"Test of zero variance: {test.statistic:.2f}, one-sided {describe_pvalue(test.pvalue)}"


def frailty_report(fit: FittedFrailty, confidence_level: float = 0.95) -> Report:
    facts, shared = fit._facts, fit._has_clusters
    groups = f", groups of {fit._grouping.examples.name} = {fit.n_groups:,}" * shared
    table = fit._cells(confidence_level, False)
    how = "held at" if fit.method == "fixed" else f"by {fit.method.upper()} ="
    after = [
        f"Variance of the {'frailty' if fit.dist == 'gamma' else 'log frailty'} {how} "
        + describe_variance(fit.variance, fit.variance_se),
        f"Log-likelihood = {fit.loglik:.3f} (no frailty {fit.loglik_no_frailty:.3f}), "
        f"AIC = {fit.aic:.2f}, BIC = {fit.bic:.2f}",
    ]
    notes = []
    if fit.method != "fixed":
        after += [describe_boundary_test(fit._boundary_test)] if fit.converged else []
        notes += [_AT_ZERO] * (fit.variance == 0)
    if (baseline := fit._conditional.parameters(confidence_level)) is not None:
        rows = zip(baseline.index, baseline["estimate"], baseline["se"], strict=True)
        after[:0] = [f"{name} = {describe_variance(value, se)}" for name, value, se in rows]
    title = f"{facts.title} with {'shared' if shared else 'individual'} {fit.dist} frailty"
    return Report(title, fit._rows.describe(groups), table, after, notes, warnings=fit._warnings)
