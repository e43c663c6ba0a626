"""The result of a log-rank test or one of its relatives."""

from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from fastsurv._base.options import check_choice
from fastsurv._models.curves.comparison import METHODS, Comparison, compare_groups
from fastsurv._models.curves.groups import Groups
from fastsurv._models.inference.adjustment import ADJUSTMENTS, adjust_pvalues
from fastsurv._models.inference.hypotheses import chi_squared_test
from fastsurv._output.report import (
    MOST_PRINTED_ROWS,
    Report,
    describe_pvalue,
    format_count,
    format_time,
    rows_left_out,
)
from fastsurv._output.results import Result
from fastsurv_kernels.runtime.arrays import Array, Floats

if TYPE_CHECKING:
    import pandas as pd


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
