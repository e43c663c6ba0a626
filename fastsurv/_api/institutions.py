"""Compare institutions by their risk-adjusted failure rates, with fixed or random effects."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._api.cox.result import CoxFit
from fastsurv._api.curves.functions import kaplan_meier
from fastsurv._base.errors import DataError, FormulaError, OptionError
from fastsurv._base.options import check_choice, check_fraction, check_time
from fastsurv._data.formula.frame import read_frame
from fastsurv._data.formula.opening import open_table
from fastsurv._models.cox.baseline.estimation import coding_of
from fastsurv._models.cox.fitting import check_settings, fit_model
from fastsurv._models.cox.model import CoxModel, build_model
from fastsurv._models.frailty.groups import Grouping, as_cluster, name_missing, read_grouping
from fastsurv._models.frailty.search import (
    boundary_test,
    describe_boundary_test,
    describe_failure,
    describe_variance,
)
from fastsurv._models.inference.hypotheses import TestResult, chi_squared_test, describe_test
from fastsurv._models.institutions.counts import (
    Counts,
    control_limits,
    count_failures,
    count_limits,
    deviance,
    exact_pvalues,
    mean_survival,
)
from fastsurv._models.institutions.random_effects import Effects, fit_effects
from fastsurv._output.report import Report, format_number, format_pvalue, rows_left_out
from fastsurv._output.results import Reported, Result
from fastsurv_kernels.frailty.mixing import INTEGRATIONS
from fastsurv_kernels.rows.time_codes import snap
from fastsurv_kernels.runtime.arrays import Floats, Ints
from fastsurv_kernels.runtime.newton import MAX_ITER, TOLERANCE

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_AT_ZERO = "The variance is estimated as zero, so every institution gets the common rate."
_MOST_PRINTED = 30
_HEADINGS = {"lower": "lower 95%", "upper": "upper 95%", "pvalue": "p"}
_FORMATS: dict[str, Callable[[Any], str]] = {
    "n": "{:,}".format,
    "observed": "{:,}".format,
    "expected": "{:,.2f}".format,
    "pvalue": lambda value: "NaN" if np.isnan(value) else format_pvalue(value),
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class InstitutionEffects(Reported):
    """Random effects of institutions, made by `InstitutionComparison.random_effects`."""

    mean: float
    """Of the log rates."""
    mean_se: float
    variance: float
    variance_se: float
    """NaN if the variance is zero."""
    converged: bool
    _grouping: Grouping
    _found: Effects

    def summary(self, *, confidence_level: float = 0.95) -> "pd.DataFrame":
        """A row for each institution: effect, se, rate, lower and upper.

        `effect` is the posterior mode of the log rate. Its `se` allows for the error in `mean` and
        in `variance`.
        """
        effects, se = self._found.effects, self._found.effects_se
        return self._grouping.effects_table(effects, se, "rate", confidence_level)

    def test(self) -> TestResult:
        """The likelihood-ratio test of a variance of zero, with half the chi-squared p-value."""
        return boundary_test(self._found.gain)

    def _report(self) -> Report:
        table, more = _cells(self.summary())
        after = [
            *more,
            f"Mean of the log rates = {describe_variance(self.mean, self.mean_se)}",
            f"Their variance = {describe_variance(self.variance, self.variance_se)}",
            describe_boundary_test(self.test()),
        ]
        failure = describe_failure(self.variance)
        notes, warnings = [_AT_ZERO] * (self.variance == 0), [failure] if failure else []
        title = "Failure rates with random effects of institutions"
        return Report(title, [], table, after, notes, warnings=warnings)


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
        level = check_fraction("confidence_level", confidence_level)
        n, observed, expected = self._counts
        known = np.where(expected > 0, expected, np.nan)
        lower, upper = count_limits(observed, interval, level)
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
                "pvalue": exact_pvalues(observed, known),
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
        observed = _kaplan_meier_at(model, self._grouping.code, self._until)
        expected = mean_survival(self.cox, self._grouping, self._until)
        rate = (1 - observed) / np.where(expected < 1, 1 - expected, np.nan) * self.overall_rate
        columns = {"observed": observed, "expected": expected, "rate": rate}
        return pd.DataFrame(columns, index=self._grouping.labels)

    def test(self) -> TestResult:
        """The likelihood-ratio test that all the fixed effects are equal."""
        _, observed, expected = self._counts
        df = int(np.count_nonzero(expected > 0)) - 1
        return chi_squared_test(deviance(observed, expected), df, "lr")

    def random_effects(self, *, integration: str = "quadrature") -> InstitutionEffects:
        """Treat the log rates as drawn from a normal distribution, which shrinks them to its mean.

        They are integrated out by ``"quadrature"``, or by ``"laplace"``'s approximation.
        """
        check_choice("integration", integration, INTEGRATIONS)
        found = fit_effects(self._counts, self.overall_rate, integration == "laplace")
        return InstitutionEffects(
            mean=found.mean, mean_se=found.mean_se, variance=found.variance,
            variance_se=found.variance_se, converged=found.converged, _grouping=self._grouping,
            _found=found,
        )  # fmt: skip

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
        limits = np.array([control_limits(grid, level) for level in levels]) / grid * overall
        typical = float(control_limits(middle, levels[-1])[1][0] / middle[0]) * overall
        points = list(table.index), x, y, pvalue, overall, self.time
        return plot_funnel(*points, levels, grid, limits, typical, annotate, ax)

    def _report(self) -> Report:
        shown = ["n", "observed", "expected", "rate", "lower", "upper", "pvalue"]
        table, more = _cells(self.summary()[shown])
        after = [
            *more,
            f"Overall failure rate = {format_number(self.overall_rate)}",
            f"Test of equal rates: {describe_test(self.test())}",
        ]
        title = f"Risk-adjusted failure rates at time {self.time:g}"
        return Report(title, self._rows.describe(), table, after, warnings=self.cox._warnings)


def _kaplan_meier_at(model: CoxModel, group: Ints | None, until: float) -> Floats:
    """The survival of each group of the sorted rows, or of all. NaN past a group's follow-up."""
    sample, data = model.sample, model.data
    table = {"stop": sample.times[model.in_order(sample.stop)], "event": data.sets.slot & 1}
    if sample.start is not None:
        table["start"] = sample.times[model.in_order(sample.start)]
    if group is not None:
        table["institution"] = group
    formula = f"Surv({'start, ' * ('start' in table)}stop, event) ~ "
    formula += "1" if group is None else "institution"
    counts = data.frequency if len(data.frequency) else None
    curves = kaplan_meier(formula, table, frequency=counts, merge_times=False)
    return np.asarray(curves.at(until)["survival"], np.float64)


def compare_institutions(
    formula: str,
    data: Any,
    *,
    group: str | ArrayLike,
    time: float,
    ties: str = "efron",
    frequency: str | ArrayLike | None = None,
    merge_times: bool = True,
) -> InstitutionComparison:
    """Set each institution's failures by some time against those that its mix of risks predicts.

    Rows with a missing value in a column that is used are dropped and counted.

    Args:
        formula: The Cox model that adjusts for risk, as for `coxph`, without the institution. It
            is fitted to the whole follow-up of all the rows.
        data: A pandas, Polars or Arrow table, or a dict of columns.
        group: Each row's institution: a column's name, or one value per row.
        time: Count the failures up to and at this time.
        ties: ``"efron"`` or ``"breslow"``.
        frequency: Counts. The result is the same as if each row were repeated.
        merge_times: Whether times that differ only by rounding count as tied.
    """
    check_choice("ties", ties, ("efron", "breslow"))
    time = check_time("time", time)
    if group is None:
        raise OptionError("group must say which institution each row is from.")
    data = open_table(data, formula, group, frequency)
    cluster = as_cluster(formula, data, group)
    frame = read_frame(formula, data, frequency=frequency, cluster=cluster, merge_times=merge_times)
    grouping, sample = read_grouping(frame.sample, data, group)
    model = build_model(sample, frame.values, frame.design, ties)
    if grouping.named and group in coding_of(model).formula.variables:
        raise FormulaError(
            f"The formula uses {group!r}, which would adjust away the differences to be measured."
        )
    until = float(snap(np.array([time]), sample.times, sample.tolerance)[0])
    if until < (first := sample.event_times.min()):
        raise DataError(f"There are no events by time {time:g}: the first is at {first:g}.")
    if until > (last := sample.times[sample.stop.max()]):
        raise OptionError(f"time is {time:g}, but follow-up ends at {last:g}.")
    settings = check_settings(False, None, MAX_ITER, TOLERANCE, "cpu")
    fit = CoxFit._of(fit_model(model, settings, None, formula, name_missing(frame.missing, group)))
    return InstitutionComparison(
        time=time,
        overall_rate=1 - float(_kaplan_meier_at(model, None, until)[0]),
        cox=fit,
        _grouping=grouping,
        _counts=count_failures(fit, grouping, until),
        _until=until,
        **fit._rows.fields,
    )


def _cells(table: "pd.DataFrame") -> tuple[list[list[str]], list[str]]:
    """The cells, and a line for any rows left out."""
    first = table.head(_MOST_PRINTED)
    columns = [[str(table.index.name), *map(str, first.index)]] + [
        [_HEADINGS.get(name, name), *map(_FORMATS.get(name, format_number), first[name])]
        for name in table.columns
    ]
    rest = rows_left_out(len(table), _MOST_PRINTED)
    return [list(row) for row in zip(*columns, strict=True)], rest
