"""A comparison of institutions, each with an effect of its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fastsurv._api.cox.result import CoxFit
from fastsurv._api.institutions.counts import Counts, kaplan_meier_at, mean_survival
from fastsurv._api.institutions.random_effects import InstitutionEffects, fit_effects
from fastsurv._api.institutions.report import institution_cells
from fastsurv._base.errors import OptionError
from fastsurv._base.options import check_choice, check_fraction
from fastsurv._models.frailty.groups import Grouping
from fastsurv._models.inference.hypotheses import TestResult, chi_squared_test, describe_test
from fastsurv._models.institutions import poisson
from fastsurv._output.report import Report, format_number
from fastsurv._output.results import Result
from fastsurv_kernels.frailty.mixing import INTEGRATIONS

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class InstitutionComparison(Result):
    """Risk-adjusted failure rates, made by `compare_institutions`. Print it for the report.

    Intervals and tests take the expected counts and the overall rate as known. An institution with
    no expected failures has NaN for its rate.
    """

    time: float
    overall_rate: float
    """One minus the Kaplan-Meier estimate for all the rows, at `time`."""
    cox: CoxFit
    """The model that adjusts for risk."""
    _grouping: Grouping
    _counts: Counts
    _until: float
    """`time`, or the time in the data that it is tied with."""

    def summary(self, *, interval: str = "exact", confidence_level: float = 0.95) -> "pd.DataFrame":
        """A row for each institution: n, observed, expected, ratio, rate, lower, upper and pvalue;
        then its fixed effect, the log of its rate, with that effect's se.

        `rate` is `ratio`, observed over expected, times `overall_rate`. Its limits are the Poisson
        distribution's ``"exact"`` ones, or with ``"log"`` those of the fixed effect.
        """
        import pandas as pd

        check_choice("interval", interval, ("exact", "log"))
        level, (n, observed, expected) = (
            check_fraction("confidence_level", confidence_level),
            self._counts,
        )
        known = np.where(expected > 0, expected, np.nan)
        lower, upper = poisson.count_limits(observed, interval, level)
        each = self.overall_rate / known
        with np.errstate(divide="ignore"):
            columns = {
                "n": n.astype(np.int64),
                "observed": observed.astype(np.int64),
                "expected": expected,
                "ratio": observed / known,
                "rate": observed * each,
                "lower": lower * each,
                "upper": upper * each,
                "pvalue": poisson.exact_pvalues(observed, known),
                "effect": np.log(observed * each),
                "se": np.where(expected > 0, 1 / np.sqrt(observed), np.nan),
            }
        return pd.DataFrame(columns, index=self._grouping.labels, copy=True)

    def survival(self) -> "pd.DataFrame":
        """The rates from survival curves in place of counts: observed, expected and rate.

        `observed` is the institution's Kaplan-Meier estimate, and `expected` the mean of its rows'
        predicted survival. `rate` is (1 - observed) / (1 - expected) times `overall_rate`.
        """
        import pandas as pd

        model = self.cox._state.model
        if model.sample.start is not None:
            raise OptionError("That needs a row for each person, from time zero. Use summary().")
        observed = kaplan_meier_at(model, self._grouping.code, self._until)
        expected = mean_survival(self.cox, self._grouping, self._until)
        rate = (1 - observed) / np.where(expected < 1, 1 - expected, np.nan) * self.overall_rate
        columns = {"observed": observed, "expected": expected, "rate": rate}
        return pd.DataFrame(columns, index=self._grouping.labels)

    def test(self) -> TestResult:
        """The likelihood-ratio test that all the fixed effects are equal."""
        _, observed, expected = self._counts
        df = int(np.count_nonzero(expected > 0)) - 1
        return chi_squared_test(poisson.deviance(observed, expected), df, "lr")

    def random_effects(self, *, integration: str = "quadrature") -> InstitutionEffects:
        """Treat the log rates as drawn from a normal distribution, which shrinks them to its mean.

        They are integrated out by ``"quadrature"``, or by ``"laplace"``'s approximation.
        """
        check_choice("integration", integration, INTEGRATIONS)
        return fit_effects(
            self._grouping, self._counts, self.overall_rate, integration == "laplace"
        )

    def plot(
        self,
        *,
        confidence_level: float | Sequence[float] = (0.95, 0.998),
        annotate: bool | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """A funnel plot: each rate against its expected count, inside the exact test's limits.

        `annotate` names every institution, or none. By default it names all of a few, and
        otherwise the furthest outside the widest limits.
        """
        from fastsurv._output.plots.funnel import check_levels, plot_funnel

        levels, overall = check_levels(confidence_level), self.overall_rate
        table = self.summary().query("expected > 0")
        x, y, pvalue = (table[name].to_numpy() for name in ("expected", "rate", "pvalue"))
        right, middle = 1.08 * x.max(), np.median(x, keepdims=True)
        grid = np.geomspace(min(x.min(), right / 200), right, 300)
        limits = (
            np.array([poisson.control_limits(grid, level) for level in levels]) / grid * overall
        )
        typical = float(poisson.control_limits(middle, levels[-1])[1][0] / middle[0]) * overall
        points = list(table.index), x, y, pvalue, overall, self.time
        return plot_funnel(*points, levels, grid, limits, typical, annotate, ax)

    def _report(self) -> Report:
        shown = ["n", "observed", "expected", "rate", "lower", "upper", "pvalue"]
        table, more = institution_cells(self.summary()[shown])
        after = [
            *more,
            f"Overall failure rate = {format_number(self.overall_rate)}",
            f"Test of equal rates: {describe_test(self.test())}",
        ]
        title = f"Risk-adjusted failure rates at time {self.time:g}"
        return Report(title, self._rows.describe(), table, after, warnings=self.cox._warnings)
