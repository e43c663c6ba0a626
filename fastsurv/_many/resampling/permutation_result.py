"""The result of a permutation test, and its p-values."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fastsurv._many.resampling.arrangements import Arrangements
from fastsurv._models.inference.hypotheses import METHOD_TITLES
from fastsurv._output.coefficients import as_frame
from fastsurv._output.report import Report, format_number, format_pvalue
from fastsurv._output.results import Reported
from fastsurv_kernels.runtime.arrays import Array, Floats, read_only

if TYPE_CHECKING:
    import pandas as pd

# Statistics this close count as tied. A refit is no more exact.
_ROUNDING = 1e-7


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PermutationTest(Reported):
    """A permutation test. Print it for the report.

    After max-T adjustment the fields are those of the most significant term, and `summary` has all.
    """

    statistic: float
    """Chi-squared, or its signed root for a one-sided test."""
    df: int
    pvalue: float
    mc_error: float
    """The p-value's Monte Carlo standard error. Zero if `enumerated`."""
    null_distribution: Floats
    """(n_resamples,) NaN for a replicate that failed. After max-T, the most extreme term's."""
    n_resamples: int
    n_failed: int
    enumerated: bool
    method: str
    alternative: str
    backend: str
    _terms: tuple[str, ...]
    _table: dict[str, Array]
    _description: tuple[str, str]

    def summary(self) -> "pd.DataFrame":
        """A row for each thing tested: statistic, df, pvalue, pvalue_adjusted and its mc_error."""
        return as_frame(self._terms, self._table)

    def _describe_failures(self) -> str:
        return (
            f"{self.n_failed:,} of {self.n_resamples:,} refits had no finite estimate. They count "
            "as more extreme than the data, which makes the p-value too large. The score statistic "
            "needs no refit."
        )

    def _report(self) -> Report:
        shown = ["pvalue", "pvalue_adjusted"][: 1 + (len(self._terms) > 1)]
        table = [["", "statistic", "df", *["p", "max-T p"][: len(shown)], "Monte Carlo se"]]
        for k, term in enumerate(self._terms):
            row = {key: values[k] for key, values in self._table.items()}
            pvalues = [format_pvalue(row[key]) for key in shown]
            table.append(
                [
                    term,
                    f"{row['statistic']:.3f}",
                    str(row["df"]),
                    *pvalues,
                    format_number(row["mc_error"]),
                ]
            )
        scheme, hypothesis = self._description
        count = (
            f"All {self.n_resamples:,} arrangements"
            if self.enumerated
            else f"{self.n_resamples:,} permutations"
        )
        title = f"{METHOD_TITLES[self.method]} test by permutation"
        warnings = [self._describe_failures()] if self.n_failed else []
        before = [f"{count} {scheme}, alternative: {self.alternative}"]
        return Report(title, before, table, [], [hypothesis], warnings=warnings)


def summarise(
    hypotheses: dict[str, Array],
    observed: Floats,
    null: Floats,
    method: str,
    alternative: str,
    arrangements: Arrangements,
    backend: str,
) -> PermutationTest:
    """From the statistics of the data (terms,) and of the replicates (replicates, terms)."""
    df = np.array([len(columns) for columns in hypotheses.values()])
    seen, drawn = (_extremeness(values, df, alternative) for values in (observed, null))
    seen = seen - _ROUNDING * np.maximum(np.abs(seen), 1)
    # A random sample is joined by the data themselves, which an enumeration already holds.
    own = 0 if arrangements.enumerated else 1

    def share_reaching(values: Floats, threshold: Floats) -> Floats:
        return np.asarray(
            np.maximum(own + np.sum(values >= threshold, axis=0), 1) / (own + len(null))
        )

    # Westfall and Young's step-down: each term meets the maximum over itself and the weaker ones.
    weakest_first = np.argsort(seen, kind="stable")
    stepwise = share_reaching(
        np.maximum.accumulate(drawn[:, weakest_first], axis=1), seen[weakest_first]
    )
    adjusted = np.empty(len(df))
    adjusted[weakest_first] = np.maximum.accumulate(stepwise[::-1])[::-1]
    error = own * np.sqrt(adjusted * (1 - adjusted) / len(null))
    top = weakest_first[-1]
    given = " given the other covariates" if arrangements.adjusted else ""
    return PermutationTest(
        statistic=float(observed[top]),
        df=int(df[top]),
        pvalue=float(adjusted[top]),
        mc_error=float(error[top]),
        null_distribution=read_only(null[np.arange(len(null)), drawn.argmax(axis=1)]),
        n_resamples=len(null),
        n_failed=int(np.count_nonzero(np.isnan(null).any(axis=1))),
        enumerated=arrangements.enumerated,
        method=method,
        alternative=alternative,
        backend=backend,
        _terms=tuple(hypotheses),
        _table={
            "statistic": observed,
            "df": df,
            "pvalue": share_reaching(drawn, seen),
            "pvalue_adjusted": adjusted,
            "mc_error": error,
        },
        _description=(
            arrangements.units.describe(),
            f"Null hypothesis: no effect on the hazard{given}.",
        ),
    )


def _extremeness(statistics: Floats, df: Array, alternative: str) -> Floats:
    """On one scale for all terms, with a failed replicate at the top."""
    values = -statistics if alternative == "less" else statistics
    if len(set(df.tolist())) > 1:
        # Wilson and Hilferty's normal score, which cannot overflow as a p-value would.
        values = (np.cbrt(values / df) - 1 + 2 / (9 * df)) * np.sqrt(4.5 * df)
    return np.where(np.isnan(values), np.inf, values)
