"""The log-rank test and its relatives."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._base.errors import (
    DataError,
    FormulaError,
    InferenceWarning,
    OptionError,
    shown,
    warn_of,
)
from fastsurv._base.options import ALTERNATIVES, check_choice, check_count, check_number, draw_seed
from fastsurv._models.curves.comparison import (
    METHODS,
    VARIANCES,
    Comparison,
    Weighting,
    asymptotic_pvalue,
    compare_groups,
)
from fastsurv._models.curves.diagnosis import diagnose_test
from fastsurv._models.curves.groups import Groups, cross, read_groups
from fastsurv._models.curves.opening import read_or_pool_rows
from fastsurv._models.curves.relabelling import NullDistribution, permute
from fastsurv._models.curves.rows import SurvivalRows
from fastsurv._models.curves.sandwich import build_sandwich
from fastsurv._models.inference.hypotheses import ADJUSTMENTS, adjust_pvalues, chi_squared_test
from fastsurv._output.report import (
    MOST_PRINTED_ROWS,
    Report,
    describe_pvalue,
    format_count,
    format_time,
    rows_left_out,
)
from fastsurv._output.results import Result
from fastsurv_kernels.runtime.arrays import Array, Floats, Ints

if TYPE_CHECKING:
    import pandas as pd

MOST_GROUPS = 2000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LogrankTest(Result):
    """A test that groups have the same hazard, made by `logrank`. Print it for the report.

    Arrays are in the order of the groups in `summary`.
    """

    statistic: float
    """Chi-squared."""
    df: int
    pvalue: float
    """By permutation if there are resamples."""
    pvalue_asymptotic: float
    z: float
    """For two groups or a trend: positive if the hazard is higher in the second, or rises."""
    observed: Floats
    """Events, each times the test's weight at its time."""
    expected: Floats
    cov: Floats
    """Of observed less expected."""
    method: str
    alternative: str
    robust: bool
    null_distribution: Floats
    """Chi-squared, or z for a one-sided test. Empty without resamples."""
    enumerated: bool
    mc_error: float
    """The p-value's Monte Carlo standard error."""
    _comparison: Comparison
    _groups: Groups
    _sizes: Array
    _scores: Floats | None

    def summary(self) -> "pd.DataFrame":
        """A row for each group: its variables, n, n_events, observed and expected."""
        return self._groups.frame(None, self._columns())

    def pairwise(self, *, adjust: str | None = "holm") -> "pd.DataFrame":
        """The two-sided asymptotic test of each two groups, on their rows alone.

        The columns are first, second, z, statistic, pvalue and pvalue_adjusted.

        Args:
            adjust: ``"holm"``, ``"bonferroni"``, ``"bh"`` (Benjamini and Hochberg) or None.
        """
        import pandas as pd

        return pd.DataFrame(self._pairwise(adjust))

    def _pairwise(self, adjust: str | None) -> dict[str, Any]:
        if adjust is not None:
            check_choice("adjust", adjust, ADJUSTMENTS)
        groups = self._groups
        pairs = np.array(list(combinations(range(groups.size), 2)))
        z = np.array([compare_groups(self._comparison, pair).statistic()[2] for pair in pairs])
        pvalues = np.array([chi_squared_test(value**2, 1, "score").pvalue for value in z])
        names = groups.values[0]
        if len(groups.values) > 1:
            names = np.array([groups.short_label(k) for k in range(groups.size)], object)
        return {
            "first": names[pairs[:, 0]],
            "second": names[pairs[:, 1]],
            "z": z,
            "statistic": z * z,
            "pvalue": pvalues,
            "pvalue_adjusted": adjust_pvalues(pvalues, adjust),
        }

    def _columns(self) -> dict[str, Array]:
        sizes = {"n": self._sizes[0], "n_events": self._sizes[1]}
        trend = {} if self._scores is None else {"score": self._scores}
        return sizes | {"observed": self.observed, "expected": self.expected} | trend

    def _title(self) -> str:
        weighting = self._comparison.weighting
        title = METHODS[self.method]
        if self.method == "fleming-harrington":
            title += f" ({weighting.rho:g}, {weighting.gamma:g})"
        title += " test" if self._scores is None else " test for trend"
        variance = "robust" if self.robust else self._comparison.variance
        return title if variance == "hypergeometric" else f"{title}, {variance} variance"

    def _report(self) -> Report:
        weighted = "" if np.array_equal(self.observed, self._sizes[1]) else "weighted "
        table = [["", "n", "events", f"{weighted}observed", f"{weighted}expected"]]
        table[0] += [] if self._scores is None else ["score"]
        for k in range(min(self._groups.size, MOST_PRINTED_ROWS)):
            row = [self._groups.label(k), *map(format_count, self._sizes[:, k])]
            row += [f"{self.observed[k]:,.2f}", f"{self.expected[k]:,.2f}"]
            table.append(row + ([] if self._scores is None else [format_time(self._scores[k])]))
        if not weighted:
            table = [row[:3] + row[4:] for row in table]

        verdict = f"Chi-squared = {self.statistic:.2f} on {self.df} df"
        if self.alternative != "two-sided":
            verdict = f"z = {self.z:.2f}, alternative: {self.alternative}"
        verdict += f", {describe_pvalue(self.pvalue_asymptotic)}"
        after = rows_left_out(self._groups.size)
        after.append("The test is not defined." if np.isnan(self.statistic) else verdict)
        if count := len(self.null_distribution):
            how = f"{count:,} permutations (Monte Carlo se {self.mc_error:.2g})"
            how = f"all {count:,} arrangements" if self.enumerated else how
            after.append(f"From {how}, {describe_pvalue(self.pvalue)}")
        return Report(self._title(), self._rows.describe(), table, after, warnings=self._warnings)


def logrank(
    formula: str,
    data: Any,
    *,
    method: str | None = None,
    rho: float | None = None,
    gamma: float | None = None,
    trend: bool | ArrayLike | Mapping[Any, float] = False,
    alternative: str = "two-sided",
    variance: str = "hypergeometric",
    weights: str | ArrayLike | None = None,
    frequency: str | ArrayLike | None = None,
    cluster: str | ArrayLike | None = None,
    robust: bool | None = None,
    n_resamples: int | None = None,
    rng: Any = None,
    progress: bool | None = None,
    merge_times: bool = True,
    memory_limit: int | str | None = None,
) -> LogrankTest:
    """Test that groups have the same hazard.

    Args:
        formula: Such as ``"Surv(time, status) ~ arm + strata(site)"``. Each combination of the
            values outside ``strata()`` is a group. ``Surv(start, stop, status)`` works too.
        data: A pandas, Polars or Arrow table or a dict of columns; or a source, as in `coxph`.
        method: The weight of each event time: ``"logrank"`` (the default), ``"gehan-wilcoxon"``,
            ``"tarone-ware"``, ``"peto-peto"``, ``"peto-prentice"`` or ``"fleming-harrington"``.
        rho: With `gamma`, Fleming and Harrington's weight S^rho (1 − S)^gamma. Giving either
            chooses that method, and the other is 0.
        gamma: See `rho`.
        trend: True tests for a trend over a numeric variable's values or a factor's order. Or give
            the groups' scores, as a list in their order or a dict by group.
        alternative: For two groups or a trend, ``"greater"`` is that the hazard is higher in the
            second group or rises with the score, and ``"less"`` the opposite.
        variance: ``"hypergeometric"``, or ``"approximate"`` for the form Σ (O − E)² / E.
        weights: Case weights. Whole ones act as frequencies unless the variance is robust.
        frequency: Counts. The result is the same as if each row were repeated.
        cluster: Groups of rows that are not independent, for the robust variance.
        robust: Whether to use the sandwich variance. By default it is on with a cluster or with
            weights that are not whole numbers.
        n_resamples: Take the p-value from this many permutations of the groups within strata. If
            there are no more arrangements than this, all are enumerated.
        rng: A seed or a NumPy Generator, for the permutations.
        progress: Whether to show their progress. By default, on a terminal.
        merge_times: Whether times that differ only by rounding count as tied.
        memory_limit: As in `coxph`: for Parquet files that are read in blocks.
    """
    weighting = _check_weighting(method, rho, gamma)
    check_choice("alternative", alternative, ALTERNATIVES)
    check_choice("variance", variance, VARIANCES)
    n_resamples = 0 if n_resamples is None else check_count("n_resamples", n_resamples, 1)
    columns = {"weights": weights, "frequency": frequency, "cluster": cluster}
    rows = read_or_pool_rows(
        formula, data, memory_limit, progress, None, merge_times=merge_times, **columns
    )
    curve, curve_stratum, curve_group, groups = _read_curves(rows)
    robust = rows.wants_robust(robust)
    _check_combination(rows, weighting, variance, robust, n_resamples)
    scores = _check_trend(trend, groups)
    if alternative != "two-sided" and scores is None and groups.size > 2:
        raise OptionError(f"alternative={alternative!r} needs two groups or a trend.")

    cells = sandwich = None
    if robust or n_resamples:
        counts, cells = rows.tally_and_locate(curve, len(curve_group))
        sandwich = build_sandwich(rows, cells, curve) if robust else None
    else:
        counts = rows.tally(curve, len(curve_group))
    comparison = Comparison(
        counts, curve_stratum, curve_group, groups.size, weighting, variance, sandwich
    )
    outcome = compare_groups(comparison)
    statistic, df, z = outcome.statistic(scores)
    problems = diagnose_test(
        rows, robust, statistic, len(outcome.free), groups.size, scores is None
    )
    warnings = warn_of([(message, InferenceWarning) for message in problems])

    pvalue = asymptotic_pvalue(statistic, df, z, alternative)
    null = NullDistribution(np.empty(0), False, pvalue)
    if n_resamples and cells is not None and not math.isnan(statistic):
        plan = scores, alternative, n_resamples, draw_seed(rng), progress
        null = permute(comparison, cells, rows.total_weight, *plan)
    sizes = [np.bincount(curve_group, row) for row in rows.sizes(curve, counts)]
    return LogrankTest(
        statistic=statistic,
        df=df,
        pvalue=null.pvalue,
        pvalue_asymptotic=pvalue,
        z=z,
        observed=outcome.sums.observed,
        expected=outcome.sums.expected,
        cov=outcome.sums.variance,
        method=weighting.method,
        alternative=alternative,
        robust=robust,
        null_distribution=null.values,
        enumerated=null.enumerated,
        mc_error=null.mc_error if len(null.values) else 0.0,
        _comparison=comparison,
        _groups=groups,
        _sizes=np.array(sizes, np.int64),
        _scores=scores,
        _warnings=warnings,
        **rows.summary._replace(n_strata=int(curve_stratum[-1]) + 1).fields,
    )


def _read_curves(rows: SurvivalRows) -> tuple[Ints, Array, Array, Groups]:
    """Each row's curve, each curve's stratum and group, and the groups."""
    codes, groups = read_groups(rows, rows.formula.term_variables)
    if codes is None:
        raise FormulaError("Name the groups to compare, as in 'Surv(time, status) ~ arm'.")
    if groups.size < 2:
        raise DataError(f"There is only one group to compare: {groups.label(0)!r}.")
    if groups.size > MOST_GROUPS:
        raise DataError(
            f"There are {groups.size:,} groups; the most is {MOST_GROUPS:,}. Put a continuous "
            "variable in cut(), or in a Cox model."
        )
    strata, _ = read_groups(rows, rows.formula.strata_variables)
    if strata is None:
        return codes, np.zeros(groups.size, np.intp), np.arange(groups.size), groups
    return *cross(strata, codes, groups.size), groups


def _check_weighting(method: Any, rho: Any, gamma: Any) -> Weighting:
    powers = [
        None if v is None else check_number(name, v, least=0)
        for name, v in (("rho", rho), ("gamma", gamma))
    ]
    given = powers != [None, None]
    method = ("fleming-harrington" if given else "logrank") if method is None else method
    if given != (check_choice("method", method, METHODS) == "fleming-harrington"):
        raise OptionError("rho and gamma belong to method='fleming-harrington', which needs one.")
    return Weighting(method, powers[0] or 0.0, powers[1] or 0.0)


def _check_combination(
    rows: SurvivalRows, weighting: Weighting, variance: str, robust: bool, n_resamples: int
) -> None:
    if rows.fractional and not robust:
        raise OptionError("Weights that are not whole numbers need the robust variance.")
    if variance == "approximate" and (robust or n_resamples or weighting.method != "logrank"):
        raise OptionError(
            "variance='approximate' is only for the plain log-rank test, without a robust variance "
            "or permutations."
        )
    if n_resamples and (robust or rows.cluster is not None):
        raise OptionError(
            "Permutations exchange independent people, so they cannot go with a cluster or a "
            "robust variance. To exchange clusters, use permutation_test on a Cox fit."
        )


def _check_trend(trend: Any, groups: Groups) -> Floats | None:
    if trend is None or isinstance(trend, bool | np.bool_):
        if trend and groups.scores is None:
            raise OptionError(
                "trend=True needs one numeric variable, or a factor with its levels in order, as "
                "in C(dose, levels=['low', 'high']). Or give each group's score."
            )
        return groups.scores if trend else None
    given = trend
    if hasattr(trend, "items"):
        by_group = {groups.find("trend", key): score for key, score in trend.items()}
        given = [by_group.get(k, math.nan) for k in range(groups.size)]
    try:
        scores = np.array(given, np.float64)
    except (TypeError, ValueError):
        scores = np.empty(0)
    if scores.shape != (groups.size,) or not np.isfinite(scores).all() or not np.ptp(scores):
        raise OptionError(
            f"trend must be True or a finite score for each of the {groups.size} groups, not all "
            f"the same, but it is {shown(trend)}."
        )
    return scores
