"""What a frailty fit prints."""

import math
from typing import TYPE_CHECKING

from fastsurv._models.inference.hypotheses import TestResult, describe_pvalue
from fastsurv._output.coefficients import INTERCEPT, coefficient_columns, name_model_ratio
from fastsurv._output.report import Report, format_number, table_cells
from fastsurv_kernels.runtime.arrays import Floats

if TYPE_CHECKING:
    from fastsurv._api.frailty.result import FrailtyFit

_AT_ZERO = (
    "The variance is estimated as zero: the data vary no more than chance allows. The fit is that "
    "without a frailty."
)


def summary_columns(fit: "FrailtyFit", level: float) -> dict[str, Floats]:
    return name_model_ratio(coefficient_columns(fit.coef, fit.se, level), fit._ratio)


def describe_variance(variance: float, se: float) -> str:
    return format_number(variance) + ("" if math.isnan(se) else f" (se {format_number(se)})")


def describe_boundary_test(test: TestResult) -> str:
    if math.isnan(test.statistic):
        return "Test of zero variance: not defined"
    return f"Test of zero variance: {test.statistic:.2f}, one-sided {describe_pvalue(test.pvalue)}"


def frailty_report(fit: "FrailtyFit", confidence_level: float = 0.95) -> Report:
    facts, shared = fit._model.facts, fit.n_groups < fit.n
    groups = f", groups of {fit._model.grouping.examples.name} = {fit.n_groups:,}" * shared
    columns = coefficient_columns(fit.coef, fit.se, confidence_level)
    table = table_cells(fit.names, columns, confidence_level, ratio=facts.ratio)
    if fit.names[:1] == [INTERCEPT]:
        table[1][3:6] = [""] * 3
    how = "held at" if fit.method == "fixed" else f"by {fit.method.upper()} ="
    after = [
        f"Variance of the {'frailty' if fit.dist == 'gamma' else 'log frailty'} {how} "
        + describe_variance(fit.variance, fit.variance_se),
        f"Log-likelihood = {fit.loglik:.3f} (no frailty {fit.loglik_no_frailty:.3f}), "
        f"AIC = {fit.aic:.2f}, BIC = {fit.bic:.2f}",
    ]
    notes = []
    if fit.method != "fixed":
        after += [describe_boundary_test(fit.frailty_test())] if fit.converged else []
        notes += [_AT_ZERO] * (fit.variance == 0)
    if (baseline := fit._conditional.parameters(confidence_level)) is not None:
        rows = zip(baseline.index, baseline["estimate"], baseline["se"], strict=True)
        after[:0] = [f"{name} = {describe_variance(value, se)}" for name, value, se in rows]
    title = f"{facts.title} with {'shared' if shared else 'individual'} {fit.dist} frailty"
    return Report(title, fit._rows.describe(groups), table, after, notes, warnings=fit._warnings)
