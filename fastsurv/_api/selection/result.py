"""What a search for a model found."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from fastsurv._analyses.selection.anova import COLUMNS
from fastsurv._analyses.selection.powers import Powers
from fastsurv._api.cox.result import CoxFit
from fastsurv._output.report import Report, format_pvalue
from fastsurv._output.results import Reported
from fastsurv_kernels.runtime.arrays import Bools

if TYPE_CHECKING:
    import pandas as pd

_Rows = tuple[tuple[Any, ...], ...]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _Chosen(Reported):
    fit: CoxFit
    """The chosen model. Its `formula` gives the same fit on the `used` rows."""
    used: Bools
    """For each input row, whether it is in the models."""

    def _report_with_fit(self, title: str, table: list[list[str]], *warnings: str) -> Report:
        return Report(title, [], table, [], sections=[self.fit._report()], warnings=warnings)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Selection(_Chosen):
    """The outcome of `stepwise`. Print it for the steps and the chosen model."""

    _title: str
    _steps: _Rows

    def summary(self) -> "pd.DataFrame":
        """A row for each step: its action and term, the model after it, and the term's test."""
        return _frame(self._steps, "action", "term", *COLUMNS)

    def _report(self) -> Report:
        table = [["", "log-likelihood", "AIC", "BIC", "statistic", "df", "p"]]
        for action, term, _, loglik, aic, bic, *test in self._steps:
            fit = [f"{loglik:.3f}", f"{aic:.2f}", f"{bic:.2f}"]
            table.append([f"{action} {term}".strip(), *fit, *_test_cells(*test)])
        return self._report_with_fit(self._title, table)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FractionalPolynomials(_Chosen):
    """The outcome of `fractional_polynomials`. Print it for the tests and the chosen model."""

    converged: bool
    """Whether the last cycle changed no term."""
    n_cycles: int
    _powers: tuple[tuple[str, Powers], ...]
    _tests: _Rows
    _candidates: _Rows

    @property
    def powers(self) -> dict[str, Powers]:
        """By term: (1.0,) for a straight line, and () for one that was dropped."""
        return dict(self._powers)

    def summary(self) -> "pd.DataFrame":
        """The last cycle's closed tests, of each term's most flexible form against the others."""
        columns = "term", "form", "powers", "loglik", "statistic", "df", "pvalue", "chosen"
        return _frame(self._tests, *columns)

    def candidates(self) -> "pd.DataFrame":
        """The term, powers and loglik of every model of the last cycle."""
        return _frame(self._candidates, "term", "powers", "loglik")

    def _report(self) -> Report:
        table = [["", "powers", "log-likelihood", "statistic", "df", "p", "chosen"]]
        for term, form, powers, loglik, *test, chosen in self._tests:
            listed = ", ".join(f"{power:g}" for power in powers)
            cells = [f"{loglik:.3f}", *_test_cells(*test), "yes" if chosen else "no"]
            table.append([f"{term}: {form}", listed, *cells])
        warnings = [] if self.converged else ["The powers were still changing."]
        return self._report_with_fit("Fractional polynomials", table, *warnings)


def _frame(rows: _Rows, *columns: str) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(list(rows), columns=list(columns))


def _test_cells(statistic: float, df: float, pvalue: float) -> list[str]:
    if math.isnan(df):
        return ["-"] * 3
    return [f"{statistic:.2f}", f"{df:g}", "-" if math.isnan(pvalue) else format_pvalue(pvalue)]
