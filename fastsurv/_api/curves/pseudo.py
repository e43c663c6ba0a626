"""Pseudo-values, and regression on them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._api.regression import Contrasts
from fastsurv._base.errors import OptionError, shown, warn_of
from fastsurv._base.options import check_choice, check_flag, check_times
from fastsurv._data.formula.coding import code_terms
from fastsurv._data.formula.evaluation.values import Rows
from fastsurv._data.rows.design import Term
from fastsurv._models.curves.least_squares import LINKS
from fastsurv._models.curves.pseudo import ESTIMANDS, compute_pseudo_values, regress
from fastsurv._models.curves.rows import read_rows
from fastsurv._models.inference.hypotheses import (
    TestResult,
    describe_test,
    estimable,
    select_columns,
    wald_test,
    warn_if_undefined,
)
from fastsurv._output.coefficients import (
    as_frame,
    coefficient_columns,
    plain_columns,
    wald_interval,
)
from fastsurv._output.report import Report, describe_pvalue, format_time, table_cells
from fastsurv._output.results import Result
from fastsurv_kernels.runtime.arrays import Array, Floats

if TYPE_CHECKING:
    import pandas as pd

_RATIOS = {"log": "ratio", "logit": "odds ratio", "log-log": "hazard ratio"}


def pseudo_values(
    formula: str,
    data: Any,
    times: ArrayLike,
    *,
    estimand: str = "survival",
    method: str = "jackknife",
    frequency: str | ArrayLike | None = None,
    merge_times: bool = True,
) -> Floats:
    """Each row's n θ − (n − 1) θ₋ᵢ, where θ₋ᵢ is the Kaplan-Meier estimate without it.

    The result has a row for each input row, NaN if it was dropped, and a column for each time if
    `times` is a list.

    Args:
        formula: ``"Surv(time, status) ~ 1"``; or with groups, within which θ is estimated.
        data: A pandas, Polars or Arrow table, or a dict of columns.
        times: One time or a list of them, within every group's follow-up.
        estimand: ``"survival"`` past each time, or ``"rmst"``, the restricted mean up to it.
        method: The exact ``"jackknife"``, or the ``"infinitesimal"`` one, as in R's `pseudo`.
        frequency: Counts. A row's value is that of each person it stands for.
        merge_times: Whether times that differ only by rounding count as tied.
    """
    rows = read_rows(formula, data, frequency=frequency, merge_times=merge_times)
    rows.refuse_cluster("Pseudo-values leave out one person at a time.")
    variables = rows.formula.group_variables
    values = compute_pseudo_values(rows, variables, check_times("times", times), estimand, method)
    if rows.used is not None:
        every = np.full((len(values), len(rows.used)), np.nan)
        every[:, rows.used] = values
        values = every
    return values.T if np.ndim(times) else values[0]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PseudoFit(Contrasts, Result):
    """A regression on pseudo-values, made by `pseudo_regression`. Print it for the report.

    Arrays are in the order of `names`, which starts with an intercept for each time, unless the
    formula removes it.
    """

    coef: Floats
    se: Floats
    cov: Floats
    deviance: float
    """The sum of squared residuals."""
    deviance_null: float
    """With only the intercepts, or without them, with every coefficient at zero."""
    df: int
    """The number of coefficients that are not NaN."""
    converged: bool
    robust: bool
    estimand: str
    link: str
    times: Floats
    _names: tuple[str, ...]
    _terms: tuple[Term, ...]

    _ratio: ClassVar[str] = ""

    def confint(self, *, confidence_level: float = 0.95) -> Floats:
        """(p, 2) Wald limits for the coefficients."""
        return wald_interval(self.coef, self.se, confidence_level)

    def summary(self, *, confidence_level: float = 0.95) -> "pd.DataFrame":
        """A row for each name: coef, se, lower, upper, z and pvalue, on the link's scale."""
        return as_frame(self.names, plain_columns(self.coef, self.se, confidence_level))

    def test(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        method: str = "wald",
        value: ArrayLike = 0.0,
    ) -> TestResult:
        """The Wald test that some coefficients equal `value`: by default all but the intercepts."""
        check_choice("method", method, ("wald",))
        return warn_if_undefined(wald_test(self.coef, self.cov, *self._tested(terms, value)))

    def _tested(self, terms: Any, value: Any) -> tuple[Array, Floats]:
        chosen = select_columns(terms, self._names, self._terms)
        chosen = [j for term in self._terms for j in term.columns] if terms is None else chosen
        return estimable(terms, chosen, self._names, ~np.isnan(self.coef), value)

    def _report(self) -> Report:
        ratio, se = _RATIOS.get(self.link, ""), "robust se" if self.robust else "se"
        columns = (coefficient_columns if ratio else plain_columns)(self.coef, self.se, 0.95)
        table = table_cells(self._names, columns, 0.95, se, ratio)
        after = [f"Deviance = {self.deviance:,.2f} (null {self.deviance_null:,.2f})"]
        if (test := wald_test(self.coef, self.cov, *self._tested(None, 0.0))).df:
            after.append(f"Wald test: {describe_test(test)}")
            after += [] if self.robust else [self._describe_f_test(test.df)]
        times = ", ".join(map(format_time, self.times))
        title = (
            f"Regression on pseudo-values of {ESTIMANDS[self.estimand]} at {times}, "
            f"{self.link} link"
        )
        return Report(title, self._rows.describe(), table, after, warnings=self._warnings)

    def _describe_f_test(self, df: int) -> str:
        from scipy.special import fdtrc

        rest = self.n - self.df
        if not (rest > 0 and self.deviance > 0):
            return "F test: not defined"
        ratio = max(self.deviance_null - self.deviance, 0) / df / (self.deviance / rest)
        pvalue = describe_pvalue(float(fdtrc(df, rest, ratio)))
        return f"F test: {ratio:.2f} on {df} and {rest} df, {pvalue}"


def pseudo_regression(
    formula: str,
    data: Any,
    times: ArrayLike,
    *,
    estimand: str = "survival",
    link: str = "identity",
    method: str = "jackknife",
    frequency: str | ArrayLike | None = None,
    cluster: str | ArrayLike | None = None,
    robust: bool = True,
    merge_times: bool = True,
) -> PseudoFit:
    """Regress pseudo-values on covariates, by least squares with a sandwich variance.

    Args:
        formula: Such as ``"Surv(time, status) ~ arm + age"``. With ``strata(site)``, pseudo-values
            are computed within each site, as is needed if censoring differs between them.
        times: One time, or a list. Each has its own intercept, and all share the slopes.
        link: ``"identity"`` for differences or ``"log"`` for ratios. For survival, also ``"logit"``
            or ``"log-log"``, which is log(−log S) and gives hazard ratios.
        cluster: Groups of rows that are not independent.
        robust: If false, the variance is that of normal errors. That needs a single time.

    The other arguments are those of `pseudo_values`.
    """
    chosen = check_times("times", times)
    check_choice("estimand", estimand, ESTIMANDS)
    check_choice("link", link, LINKS if estimand != "rmst" else LINKS[:2])
    if len(set(chosen.tolist())) < len(chosen):
        raise OptionError(f"times must all be different, not {shown(times)}.")
    rows = read_rows(formula, data, frequency=frequency, cluster=cluster, merge_times=merge_times)
    robust = rows.wants_robust(check_flag("robust", robust))
    if not robust and len(chosen) > 1:
        raise OptionError("One person's pseudo-values at several times need the robust variance.")
    y = compute_pseudo_values(rows, rows.formula.strata_variables, chosen, estimand, method)
    used = Rows(rows.used, rows.frequency)
    design = code_terms(rows.formula, rows.evaluator, used, baseline=False)
    found, names, problems = regress(y, chosen, design, rows, estimand, link, robust)
    return PseudoFit(
        **found._asdict(),
        robust=robust,
        estimand=estimand,
        link=link,
        times=chosen,
        _names=names,
        _terms=tuple(
            term._replace(columns=tuple(j + len(names) - len(design.names) for j in term.columns))
            for term in design.terms or ()
        ),
        _warnings=warn_of(problems),
        **rows.summary.fields,
    )
