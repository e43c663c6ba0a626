"""What a parametric fit prints, and its tables."""

import re
from typing import TYPE_CHECKING

import numpy as np

from fastsurv._models.inference.hypotheses import (
    LR_ASSUMES_INDEPENDENCE,
    TestResult,
    chi_squared_test,
    wald_test,
)
from fastsurv._output.coefficients import coefficient_columns, name_model_ratio, wald_interval
from fastsurv._output.report import (
    Report,
    format_number,
    likelihood_lines,
    limit_headings,
    table_cells,
)
from fastsurv_kernels.runtime.arrays import Floats

if TYPE_CHECKING:
    from fastsurv._api.parametric.result import ParametricFit

_FORMS = {
    "time": ("accelerated failure time model", "time ratio"),
    "hazard": ("proportional hazards model", "hazard ratio"),
    "odds": ("proportional odds model, for the odds of the event", "odds ratio"),
    "survival-odds": ("proportional odds model, for the odds of surviving", "odds ratio"),
    "normal": ("probit model", "exp coef"),
}
_LOGGED = re.compile(r"log\((.*?)\)(\[.*\])?_?", re.S)


def ratio_name(fit: "ParametricFit") -> str:
    return _FORMS[fit.form][1]


def with_ratio_names(fit: "ParametricFit", columns: dict[str, Floats]) -> dict[str, Floats]:
    """A Cox model's columns, named for this model's ratio."""
    return name_model_ratio(columns, ratio_name(fit))


def parameter_columns(fit: "ParametricFit", level: float) -> tuple[list[str], dict[str, Floats]]:
    """The parameters that are not in `coef`. Those estimated as logs are turned back."""
    structure = fit._predictor.structure
    chosen = np.delete(np.arange(structure.size), structure.coef)
    value, se = fit.all_coef[chosen], fit.all_se[chosen]
    matches = [
        None if j in structure.effects else _LOGGED.fullmatch(fit._all_names[j]) for j in chosen
    ]
    names = [
        m[1] + (m[2] or "") if m else fit._all_names[j]
        for m, j in zip(matches, chosen, strict=True)
    ]
    logged = np.array([match is not None for match in matches], np.bool_)
    with np.errstate(all="ignore"):
        lower, upper = wald_interval(value, se, level).T
        columns = {"estimate": value, "se": se, "lower": lower, "upper": upper}
        natural = {key: np.exp(values) for key, values in columns.items()}
        natural["se"] = natural["estimate"] * se
    if not np.isinf(fit.all_se[structure.effects]).any():
        # A piece of the hazard on its boundary is exactly zero or infinite.
        edge = np.isinf(se) & structure.logged[chosen]
        natural["estimate"][edge] = np.where(fit._predictor.beta[chosen][edge] < 0, 0.0, np.inf)
        natural["se"][edge] = natural["lower"][edge] = natural["upper"][edge] = np.nan
    return names, {key: np.where(logged, natural[key], values) for key, values in columns.items()}


def overall_tests(fit: "ParametricFit") -> list[TestResult]:
    effects = fit._predictor.structure.effects
    if not len(tested := effects[~np.isnan(fit.all_coef[effects])]):
        return []
    ratio = chi_squared_test(2 * (fit.loglik - fit.loglik_null), len(tested), "lr")
    return [ratio, wald_test(fit.all_coef, fit.all_cov, tested)]


def parametric_report(fit: "ParametricFit", confidence_level: float = 0.95) -> Report:
    structure, se = fit._predictor.structure, "robust se" if fit.robust else "se"
    columns = coefficient_columns(fit.coef, fit.se, confidence_level)
    table = table_cells(fit.names, columns, confidence_level, se, ratio_name(fit))
    if structure.has_intercept:
        table[1][3:6] = [""] * 3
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
    title = f"{structure.baseline.title} {_FORMS[fit.form][0]}{', with cure' * structure.cure}"
    after = likelihood_lines(fit, tests)
    sections = [Report("", [], others if names else [], after, notes, warnings=fit._warnings)]
    return Report(title[0].upper() + title[1:], rows, table, [], (), sections)
