"""Regression on pseudo-values."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._api.curves.pseudo import ESTIMANDS, compute_pseudo_values
from fastsurv._api.regression import Contrasts
from fastsurv._base.errors import (
    CollinearityWarning,
    ConvergenceWarning,
    DataError,
    FormulaError,
    InfiniteCoefficientWarning,
    OptionError,
    Problem,
    listing,
    shown,
    warn_of,
)
from fastsurv._base.options import check_choice, check_flag, check_times
from fastsurv._data.formula.coding import code_terms
from fastsurv._data.formula.evaluation.learning import level_label
from fastsurv._data.formula.evaluation.values import Rows
from fastsurv._data.rows.design import Design, Term, uncentre
from fastsurv._data.tables.columns import Column
from fastsurv._data.tables.values import as_finite
from fastsurv._models.curves.least_squares import LINKS, LeastSquares, apply_link
from fastsurv._models.curves.rows import SurvivalRows, read_rows
from fastsurv._models.inference.hypotheses import (
    TestResult,
    describe_test,
    estimable,
    select_columns,
    wald_test,
    warn_if_undefined,
)
from fastsurv._models.inference.problems import few_clusters, imprecise
from fastsurv._output.coefficients import (
    INTERCEPT,
    as_frame,
    coefficient_columns,
    plain_columns,
    wald_interval,
)
from fastsurv._output.report import Report, describe_pvalue, format_time, table_cells
from fastsurv._output.results import Result
from fastsurv_kernels.rows.covariates import Covariates, load_covariates
from fastsurv_kernels.runtime.arrays import Array, Floats
from fastsurv_kernels.runtime.newton import Solution

if TYPE_CHECKING:
    import pandas as pd

_RATIOS = {"log": "ratio", "logit": "odds ratio", "log-log": "hazard ratio"}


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
    covariates = _load(design, rows)
    if not design.intercept:
        if len(chosen) > 1 or not design.names:
            raise FormulaError("Without an intercept, this model needs a term, and a single time.")
        uncentre(covariates)
    intercepts = [f"{INTERCEPT}[{level_label(time)}]" for time in chosen.tolist()]
    names = (*(intercepts if len(chosen) > 1 else [INTERCEPT]), *design.names)

    counts = np.ones(y.shape[1]) if rows.frequency is None else rows.frequency
    means = y @ counts / counts.sum()
    for time, row in zip(chosen, y, strict=True):
        if np.ptp(row) <= 1e-12 * np.abs(row).max():
            raise DataError(f"The pseudo-values at time {shown(time)} are all the same.")
    # The solver's steps and tolerance are sized for a linear predictor of order 1.
    scales = estimand == "rmst" and (design.intercept or link == "identity")
    unit = float(means.max()) if scales else 1.0
    model = LeastSquares(y / unit, covariates.matrix, counts, link)
    start = apply_link(link, means / unit)
    if not np.isfinite(start).all():
        time = chosen[np.isfinite(start).argmin()]
        raise DataError(f"The estimate at time {shown(time)} is out of range for the {link} link.")
    solution = model.solve(covariates.reach, start, design.intercept)
    coef, cov = _in_user_units(model, solution, rows, robust, covariates, unit)

    first = int(not design.intercept)
    null = model.evaluate(0 * solution.beta).loglik if first else solution.base_loglik
    problems = _diagnose(solution, names, first, rows.summary.n_clusters if robust else 0)
    return PseudoFit(
        coef=coef[first:],
        se=np.sqrt(np.abs(cov.diagonal()[first:])),
        cov=cov[first:, first:],
        deviance=-2 * solution.loglik * unit**2,
        deviance_null=-2 * null * unit**2,
        df=int(np.count_nonzero(solution.estimated)),
        converged=solution.converged and not solution.infinite.any(),
        robust=robust,
        estimand=estimand,
        link=link,
        times=chosen,
        _names=names[first:],
        _terms=tuple(
            term._replace(columns=tuple(j + len(chosen) - first for j in term.columns))
            for term in design.terms or ()
        ),
        _warnings=warn_of(problems),
        **rows.summary.fields,
    )


def _load(design: Design, rows: SurvivalRows) -> Covariates:
    n = len(rows.stop)
    position = np.arange(n, dtype=np.int32)
    if rows.used is not None:
        position = np.where(rows.used, np.cumsum(rows.used) - 1, -1).astype(np.int32)
    covariates = load_covariates(design.read, len(design.names), position, n)
    for j in np.flatnonzero(~np.isfinite(covariates.reach)):
        as_finite(Column(design.names[j], design.read(slice(None))[:, j]), rows.used)
        raise DataError(f"{design.names[j]!r} has values too large to compute with.")
    return covariates


def _in_user_units(
    model: LeastSquares,
    solution: Solution,
    rows: SurvivalRows,
    robust: bool,
    covariates: Covariates,
    unit: float,
) -> tuple[Floats, Floats]:
    """The coefficients and their covariance, with NaN or infinity for what has no estimate."""
    beta, k = solution.beta, len(model.y)
    kept = np.ix_(*[solution.estimated & ~solution.infinite] * 2)
    information, cov = model.expected_information(beta)[kept], np.zeros((len(beta), len(beta)))
    size = np.sqrt(np.outer(information.diagonal(), information.diagonal()))
    cov[kept] = np.linalg.pinv(information / size, hermitian=True) / size
    if robust:
        cov = cov @ model.score_variance(beta, rows.cluster, rows.summary.n_clusters) @ cov
    else:
        rest = rows.summary.n - np.count_nonzero(solution.estimated)
        cov *= -2 * solution.loglik / rest if rest > 0 else np.nan

    change = np.diag(np.append(np.ones(k), 1 / covariates.scale))
    change[:k, k:] = -covariates.centre / covariates.scale
    change *= unit if model.link == "identity" else 1.0
    coef, cov = change @ beta, change @ cov @ change.T
    coef[:k] += np.log(unit) if model.link == "log" else 0.0
    aliased, infinite = ~solution.estimated, np.any(change[:, solution.infinite] != 0, axis=1)
    coef[aliased] = cov[aliased | infinite] = cov[:, aliased | infinite] = np.nan
    cov[infinite, infinite] = np.inf
    return coef, cov


def _diagnose(
    solution: Solution, names: tuple[str, ...], first: int, n_clusters: int
) -> list[Problem]:
    """The coefficients before the `first` are held at zero."""
    problems: list[Problem] = []
    if aliased := listing(names[j] for j in np.flatnonzero(~solution.estimated)[first:]):
        message = f"Constant or determined by earlier columns, and reported as NaN: {aliased}."
        problems.append((message, CollinearityWarning))
    if infinite := listing(names[j] for j in np.flatnonzero(solution.infinite)):
        message = (
            f"There is no finite estimate for {infinite}: some mean pseudo-value is at or beyond "
            "the edge of the link's range. The identity link has no edge."
        )
        problems.append((message, InfiniteCoefficientWarning))
    elif not solution.converged:
        message = f"The fit did not converge in {solution.iterations} iterations."
        problems.append((message, ConvergenceWarning))
    else:
        problems += imprecise(names, solution)
    return problems + few_clusters(n_clusters, int(np.count_nonzero(solution.estimated)))
