"""Chi-squared tests, and which coefficients they are about."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastsurv._base.errors import InferenceWarning, OptionError, listing, shown, suggestion, warn
from fastsurv._base.options import as_floats, as_list, check_flag
from fastsurv._data.rows.design import Term
from fastsurv._data.tables.labels import by_label
from fastsurv._output.report import describe_pvalue
from fastsurv_kernels.runtime.arrays import Array, Bools, Floats

METHOD_TITLES = {"lr": "Likelihood-ratio", "wald": "Wald", "score": "Score"}
LR_ASSUMES_INDEPENDENCE = (
    "The likelihood-ratio test takes the rows as independent and the weights as counts, which the "
    "robust Wald and score tests do not."
)
ADJUSTMENTS = ("holm", "bonferroni", "bh")


@dataclass(frozen=True)
class TestResult:
    """A test whose statistic is chi-squared with `df` degrees of freedom under the hypothesis."""

    __test__ = False  # Not a test class, for pytest.

    statistic: float
    df: int
    pvalue: float
    method: str
    """'lr', 'wald' or 'score'."""

    def __str__(self) -> str:
        return f"{METHOD_TITLES[self.method]} test: {describe_test(self)}"


def chi_squared_test(statistic: float, df: int, method: str) -> TestResult:
    from scipy.special import chdtrc

    # Rounding can leave a statistic just below zero.
    statistic = 0.0 if statistic < 0 else float(statistic)
    return TestResult(statistic, df, float(chdtrc(df, statistic)) if df else np.nan, method)


def describe_test(test: TestResult) -> str:
    if not np.isfinite(test.statistic):
        return "not defined"
    return f"{test.statistic:.2f} on {test.df} df, {describe_pvalue(test.pvalue)}"


def quadratic_form(vector: Floats, variance: Floats) -> float:
    """vᵀ V⁻¹ v. NaN if V is singular."""
    scale = np.sqrt(np.maximum(variance.diagonal(), 0))
    with np.errstate(all="ignore"):
        correlation = variance / scale / scale[:, None]
    if np.isfinite(correlation).all():
        roots, axes = np.linalg.eigh(correlation)
        if np.all(roots > 1e-13):
            return float(np.sum((axes.T @ (vector / scale)) ** 2 / roots))
    return np.nan


def wald_test(coef: Floats, cov: Floats, tested: Array, null: Floats | float = 0.0) -> TestResult:
    """NaN, without a warning, if a tested coefficient is infinite or their variance singular."""
    statistic = quadratic_form(coef[tested] - null, cov[np.ix_(tested, tested)])
    return chi_squared_test(statistic, len(tested), "wald")


def checked_wald_test(
    names: Sequence[str], coef: Floats, cov: Floats, tested: Array, null: Floats
) -> TestResult:
    """With a warning that says why, if it is NaN."""
    test = wald_test(coef, cov, tested, null)
    if infinite := listing(names[j] for j in tested if np.isinf(cov[j, j])):
        warn(
            f"There is no Wald test of the infinite {infinite}. Use method='lr'.", InferenceWarning
        )
        return test
    return warn_if_undefined(test)


def warn_if_undefined(test: TestResult) -> TestResult:
    if np.isnan(test.statistic):
        warn(
            "The test is not defined, because its variance matrix is singular. With a robust "
            "variance, that happens when there are too few clusters.",
            InferenceWarning,
        )
    return test


def select_columns(
    chosen: Any, names: tuple[str, ...], terms: tuple[Term, ...] | None
) -> list[int]:
    """The coefficients meant by one or more terms or coefficient names, or all for None."""
    if chosen is None:
        return list(range(len(names)))
    labels = as_list(chosen)
    if not labels:
        raise OptionError("terms is empty. To test the whole model, leave it out.")
    columns = [column for label in labels for column in _columns_of(label, names, terms or ())]
    return list(dict.fromkeys(columns))


def null_values(value: Any, names: Sequence[str]) -> Floats:
    """One finite number for each of the things tested."""
    values, count = as_floats(by_label("value", value, names, 0.0)), len(names)
    values = np.broadcast_to(values if values.shape in ((1,), (count,)) else np.nan, count)
    if not np.isfinite(values).all():
        raise OptionError(
            f"value must be one finite number or {count} of them, not {shown(value)}."
        )
    return values


def estimable(
    terms: Any, chosen: Any, names: Sequence[str], estimated: Bools, value: Any
) -> tuple[Array, Floats]:
    """Those of the `chosen` coefficients that have an estimate, and their null values."""
    chosen = np.array(chosen, np.intp)
    null, known = null_values(value, [names[j] for j in chosen]), estimated[chosen]
    if terms is not None and not known.any():
        raise OptionError(f"{terms!r} has no estimate to test: it is constant or collinear.")
    if null[~known].any():
        raise OptionError("A coefficient that is reported as NaN can only be tested against zero.")
    return chosen[known], null[known]


def choose_robust_test(robust: Any, method: str, fit_is_robust: bool) -> bool:
    if robust is None:
        if fit_is_robust and method == "lr":
            warn(f"{LR_ASSUMES_INDEPENDENCE} Pass robust=False to accept that.", InferenceWarning)
        return fit_is_robust and method != "lr"
    if check_flag("robust", robust) and (method == "lr" or not fit_is_robust):
        raise OptionError("A robust test needs a robust fit, and method='wald' or 'score'.")
    return bool(robust)


def _columns_of(label: Any, names: tuple[str, ...], terms: tuple[Term, ...]) -> tuple[int, ...]:
    from fastsurv._data.formula.syntax.terms import term_key

    if not isinstance(label, str):
        raise OptionError(f"A term is given by its name, not as {shown(label)}.")
    for term in terms:
        if term.label == label:
            return term.columns
    if label in names:
        return (names.index(label),)
    key = term_key(label)
    # "stage" means C(stage) if that is the only term in stage alone.
    matches = [term for term in terms if term.factors == key] or [
        term for term in terms if term.variables == {label}
    ]
    if len(matches) == 1:
        return matches[0].columns
    known = dict.fromkeys([*(term.label for term in matches or terms), *(() if matches else names)])
    raise OptionError(f"The model has no term {label!r}. {suggestion(label, known, 'terms')}")


def likelihood_lines(fit: Any, tests: Sequence[TestResult]) -> list[str]:
    """Under a regression's table: its log-likelihood, and the tests of all its covariates."""
    lines = [
        f"Log-likelihood = {fit.loglik:.3f} (null {fit.loglik_null:.3f}), "
        f"AIC = {fit.aic:.2f}, BIC = {fit.bic:.2f}"
    ]
    for test in tests:
        robust = " (robust)" * (fit.robust and test.method != "lr")
        title = f"{METHOD_TITLES[test.method]} test{robust}:"
        lines.append(f"{title:<23}{describe_test(test)}")
    return lines


def adjust_pvalues(pvalues: Floats, method: str | None) -> Floats:
    """For the number of tests. A NaN stays one and does not count as a test."""
    adjusted = pvalues.copy()
    count = np.count_nonzero(~np.isnan(pvalues))
    order, rank = np.argsort(pvalues)[:count], np.arange(1, count + 1)
    ascending = pvalues[order]
    if method == "bonferroni":
        adjusted[order] = ascending * count
    elif method == "holm":
        adjusted[order] = np.maximum.accumulate(ascending * rank[::-1])
    elif method == "bh":
        adjusted[order] = np.minimum.accumulate((ascending * count / rank)[::-1])[::-1]
    return np.minimum(adjusted, 1)
