"""What a parametric fit prints."""

import numpy as np

from fastsurv._models.inference.hypotheses import (
    LR_ASSUMES_INDEPENDENCE,
    TestResult,
    chi_squared_test,
    likelihood_lines,
    wald_test,
)
from fastsurv._models.parametric.fitted import FittedParametric, parameter_columns
from fastsurv._output.report import Report, format_number, limit_headings


def overall_tests(fit: FittedParametric) -> list[TestResult]:
    effects = fit._predictor.structure.effects
    if not len(tested := effects[~np.isnan(fit.all_coef[effects])]):
        return []
    ratio = chi_squared_test(2 * (fit.loglik - fit.loglik_null), len(tested), "lr")
    return [ratio, wald_test(fit.all_coef, fit.all_cov, tested)]


def parametric_report(fit: FittedParametric, confidence_level: float = 0.95) -> Report:
    structure, se = fit._predictor.structure, "robust se" if fit.robust else "se"
    table = fit._cells(confidence_level, fit.robust)
    names, columns = parameter_columns(fit, confidence_level)
    others = [["", "estimate", se, *limit_headings(confidence_level)]]
    others += [
        [name, *map(format_number, row)]
        for name, *row in zip(names, *columns.values(), strict=True)
    ]
    tests = overall_tests(fit)
    notes = [LR_ASSUMES_INDEPENDENCE] * bool(fit.robust and tests)
    if structure.cure:
        notes.append(
            "The ratios are among the uncured. The cure's parameters are log odds of cure."
        )
    if structure.family.varying:
        notes.append("An effect that varies is shown at time 1. See predict_hazard for its course.")
    rows = list(fit._row_lines)
    if fit.dist == "spline":
        rows.append(f"Knots at times {', '.join(f'{time:.6g}' for time in fit.knots)}")
    title = f"{structure.baseline.title} {structure.family.title}{', with cure' * structure.cure}"
    after = likelihood_lines(fit, tests)
    sections = [Report("", [], others if names else [], after, notes, warnings=fit._warnings)]
    return Report(title[0].upper() + title[1:], rows, table, [], (), sections)
