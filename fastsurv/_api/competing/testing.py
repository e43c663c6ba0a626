"""Tests that groups have the same cumulative incidence of one cause."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._base.errors import DataError, NoEventsError, shown, warn_of
from fastsurv._base.options import check_number
from fastsurv._data.formula.causes import read_causes
from fastsurv._data.formula.opening import open_table
from fastsurv._models.competing.comparison import gray_scores, pepe_mori_scores
from fastsurv._models.curves.groups import Groups, read_groups
from fastsurv._models.curves.occupancy import compare_incidence
from fastsurv._models.curves.rows import read_rows
from fastsurv._models.inference.hypotheses import chi_squared_test, describe_test
from fastsurv._output.report import (
    MOST_PRINTED_ROWS,
    Report,
    format_count,
    format_number,
    rows_left_out,
)
from fastsurv._output.results import Result
from fastsurv_kernels.runtime.arrays import Array, Floats

if TYPE_CHECKING:
    import pandas as pd

_MOST_GROUPS = 200


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class IncidenceTest(Result):
    """Made by `gray_test` or `pepe_mori_test`. Print it for the report."""

    statistic: float
    """Chi-squared."""
    df: int
    pvalue: float
    score: Floats
    """One for each group of `summary`. It is positive where the incidence is higher."""
    cov: Floats
    method: str
    cause: Any
    _groups: Groups
    _sizes: Array

    def summary(self) -> "pd.DataFrame":
        """A row for each group: its variables, n, n_events, n_competing and score."""
        sizes = dict(zip(("n", "n_events", "n_competing"), self._sizes, strict=True))
        return self._groups.frame(None, sizes | {"score": self.score})

    def _report(self) -> Report:
        table = [["", "n", "events", "competing", "score"]] + [
            [self._groups.label(k), *map(format_count, self._sizes[:, k]), format_number(score)]
            for k, score in enumerate(self.score[:MOST_PRINTED_ROWS])
        ]
        name = "Gray's test" if self.method == "gray" else "Pepe-Mori test"
        verdict = describe_test(chi_squared_test(self.statistic, self.df, "score"))
        before = self._rows.describe()
        after = [*rows_left_out(self._groups.size), f"Chi-squared = {verdict}"]
        return Report(f"{name} for the incidence of cause {self.cause}", before, table, after)


def gray_test(
    formula: str,
    data: Any,
    *,
    cause: Any = 1,
    censored: Any = None,
    rho: float = 0.0,
    frequency: str | ArrayLike | None = None,
    merge_times: bool = True,
) -> IncidenceTest:
    """Test that groups have the same cumulative incidence, by comparing their subhazards.

    Args:
        formula: Such as ``"Surv(time, cause) ~ arm + strata(site)"``.
        data: A pandas, Polars or Arrow table, or a dict of columns.
        cause: The one whose incidence is compared.
        censored: The value that means no failure, or a list of them. By default 0 or "censored".
        rho: Each time has the weight (1 − F)^rho, for the pooled incidence F.
        frequency: Counts. The result is the same as if each row were repeated.
        merge_times: Whether times that differ only by rounding count as tied.
    """
    rho = check_number("rho", rho)
    options = cause, censored, frequency, merge_times
    return _test("gray", lambda table, _: gray_scores(table, rho), formula, data, *options)


def pepe_mori_test(
    formula: str,
    data: Any,
    *,
    cause: Any = 1,
    censored: Any = None,
    frequency: str | ArrayLike | None = None,
    merge_times: bool = True,
) -> IncidenceTest:
    """Test that two groups have the same cumulative incidence, by the area between their curves.

    The options are those of `gray_test`.
    """
    options = cause, censored, frequency, merge_times
    return _test("pepe-mori", pepe_mori_scores, formula, data, *options)


def _test(
    method: str, scores: Callable[[Floats, Floats], tuple[Floats, Floats]], formula: str,
    data: Any, cause: Any, censored: Any, frequency: Any, merge_times: Any,
) -> IncidenceTest:  # fmt: skip
    data = open_table(data, formula, frequency)
    causes = read_causes(formula, data, censored, [frequency])
    chosen = causes.find(cause)
    rows = read_rows(causes.formula_for(), data, merge_times=merge_times, frequency=frequency)
    warn_of(causes.lost)
    advice = " Use fine_gray and its test."
    rows.refuse_cluster("This test takes the rows as independent." + advice)
    rows.refuse_delayed_entry("This test has no form for delayed entry.")
    group, groups = read_groups(rows, rows.formula.term_variables)
    stratum, strata = read_groups(rows, rows.formula.strata_variables)
    g, most = groups.size, _MOST_GROUPS if method == "gray" else 2
    if group is None or not 2 <= g <= most:
        allowed = "two groups" if most == 2 else f"2 to {most} groups"
        raise DataError(f"This test compares {allowed}, but the formula makes {g:,}.")

    kind = 2 * rows.event - (causes.of_rows(rows.used) == chosen)
    totals = np.bincount(kind * g + group, rows.frequency, 3 * g).reshape(3, g).astype(np.int64)
    if not totals[1].any():
        raise NoEventsError(f"None of the rows used fails from the cause {shown(cause)}.")
    test, score, covariance = compare_incidence(rows, kind, group, g, stratum, strata.size, scores)
    return IncidenceTest(
        statistic=test.statistic,
        df=test.df,
        pvalue=test.pvalue,
        score=score,
        cov=covariance,
        method=method,
        cause=causes.labels[chosen],
        _groups=groups,
        _sizes=np.array([totals.sum(axis=0), totals[1], totals[2]]),
        **rows.summary._replace(
            formula=formula, n_events=int(totals[1].sum()), n_strata=strata.size
        ).fields,
    )
