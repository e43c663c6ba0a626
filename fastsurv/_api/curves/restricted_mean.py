"""The restricted mean survival time, and its differences and ratios between groups."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fastsurv._base.errors import InferenceWarning, OptionError, listing, shown, warn
from fastsurv._base.options import check_time
from fastsurv._models.curves.estimates import Curves
from fastsurv._models.curves.groups import Groups
from fastsurv._models.curves.restricted_mean import Means, restricted_means
from fastsurv._output.coefficients import critical_value
from fastsurv._output.report import (
    MOST_PRINTED_ROWS,
    Report,
    format_number,
    format_pvalue,
    format_time,
    limit_headings,
    rows_left_out,
)
from fastsurv._output.results import Result, RowSummary
from fastsurv_kernels.rows.time_codes import snap
from fastsurv_kernels.runtime.arrays import Array, Floats

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RestrictedMean(Result):
    """The area under each survival curve up to `tau`. Print it for the report."""

    tau: float
    estimate: Floats
    """One for each group, in the order of `summary`."""
    se: Floats
    confidence_level: float
    _groups: Groups
    _influence: Any

    def summary(self) -> "pd.DataFrame":
        """A row for each group: its variables, rmst, se, lower and upper."""
        return self._groups.frame(None, self._columns())

    def difference(self, reference: Any = None) -> "pd.DataFrame":
        """Each other group less the reference: difference, se, lower, upper and pvalue.

        `reference` is a group's value, or a tuple of them. By default it is the first group.
        """
        return self._groups.frame(*self._compare("difference", reference))

    def ratio(self, reference: Any = None) -> "pd.DataFrame":
        """As `difference`. Limits and p-value come from the logarithm, whose error is log_se."""
        return self._groups.frame(*self._compare("ratio", reference))

    def _columns(self) -> dict[str, Floats]:
        margin = critical_value(self.confidence_level) * self.se
        mean = self.estimate
        return {"rmst": mean, "se": self.se, "lower": mean - margin, "upper": mean + margin}

    def _compare(self, kind: str, reference: Any) -> tuple[Array, dict[str, Floats]]:
        if self._groups.size < 2:
            raise OptionError(f"A {kind} needs two groups, but there is only one.")
        base = 0 if reference is None else self._groups.find("reference", reference)
        others = np.delete(np.arange(self._groups.size), base)
        means, level = Means(self.estimate, self.se, self._influence), self.confidence_level
        return others, means.compare(kind, others, base, level)

    def _report(self) -> Report:
        size, label = self._groups.size, self._groups.label
        table = [["", "estimate", "se", *limit_headings(self.confidence_level), "p"]]
        columns = self._columns().values()
        for k in range(min(size, MOST_PRINTED_ROWS)):
            table.append([label(k), *(format_number(values[k]) for values in columns), ""])
        if not 1 < size <= MOST_PRINTED_ROWS // 3:
            table = [row[:-1] for row in table]
        else:
            for kind, sign in (("difference", "-"), ("ratio", "/")):
                others, compared = self._compare(kind, None)
                for k, *numbers, pvalue in zip(others, *compared.values(), strict=True):
                    cells = [format_number(number) for number in numbers]
                    cells[1] = cells[1] if kind == "difference" else ""
                    table.append([f"{label(k)} {sign} {label(0)}", *cells, format_pvalue(pvalue)])
        title = f"Restricted mean survival time to {format_time(self.tau)}"
        return Report(title, self._rows.describe(), table, rows_left_out(size))


def restricted_mean(
    curves: Curves,
    groups: Groups,
    summary: RowSummary,
    tau: Any,
    extend: bool,
    n_events: Array | None,
) -> RestrictedMean:
    counts, known = curves.counts, curves.known_until
    chosen = "" if tau is not None else ", where some follow-up ends. Choose tau yourself"
    tau = min(known.min(), counts.time.max()) if tau is None else check_time("tau", tau)
    if not tau > min(counts.time.min(), 0):
        raise OptionError(f"tau must be above 0, not {shown(tau)}{chosen}.")
    estimate, se, influence = restricted_means(curves, tau, n_events)
    unknown = snap(known, np.array([tau]), curves.settings.tolerance) < tau
    if unknown.any() and not extend:
        estimate[unknown] = se[unknown] = np.nan
        warn(
            f"Follow-up of {listing(groups.labels(np.flatnonzero(unknown)))} ends before tau = "
            f"{shown(tau)}, so the restricted mean there is NaN. Choose tau up to "
            f"{shown(known.min())}, or pass extend=True to carry the curves on level.",
            InferenceWarning,
        )
    return RestrictedMean(
        tau=float(tau),
        estimate=estimate,
        se=se,
        confidence_level=curves.settings.confidence_level,
        _groups=groups,
        _influence=influence,
        **summary.fields,
    )
