"""What a Cox or a parametric model must do to have a frailty, and the search for its variance."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from fastsurv._base.errors import Problem
from fastsurv._data.formula.replay import Coding
from fastsurv._data.rows.design import Term
from fastsurv._models.frailty.groups import Grouping
from fastsurv._models.inference.hypotheses import TestResult, chi_squared_test
from fastsurv._models.protocols.linear import LinearRows
from fastsurv._models.protocols.resamples import Drawn
from fastsurv._models.protocols.risks import Judged, Risks
from fastsurv._models.protocols.submodels import Submodels
from fastsurv._models.protocols.units import Population
from fastsurv._output.report import describe_pvalue, format_number
from fastsurv._output.results import RowSummary
from fastsurv_kernels.frailty.mixing import Mixing
from fastsurv_kernels.frailty.variance import LARGEST, find_variance, smallest_variance
from fastsurv_kernels.runtime.arrays import Array, Floats

if TYPE_CHECKING:
    import pandas as pd


_START = 0.3


class Hazards(NamedTuple):
    """(rows, times) cumulative hazards H at a known frailty."""

    times: Floats
    value: Floats
    variance: Floats
    with_variance: Floats | float
    """The covariance of H with the log of the frailty's variance."""
    of_variance: float
    """The variance of that log. Both are zero where it is taken as known."""
    stepped: bool


class Conditional(Protocol):
    """A fitted model's baseline, and its hazards at a known frailty."""

    @property
    def coding(self) -> Coding: ...

    def hazards(
        self, data: Any, times: Floats | None, groups: Array | None, errors: bool = True
    ) -> Hazards:
        """At a frailty of 1, or at that of each row's group."""

    def log_ratios(self, data: Any, reference: Any, times: Floats) -> Floats:
        """(rows, times or 1) the log hazard ratios against one row."""

    def parameters(self, level: float) -> "pd.DataFrame | None":
        """Those of the baseline."""

    def linear(self, data: Any, terms: Any, reference: Any, offset: Any) -> LinearRows: ...

    def risks(self, asked: Judged, group: str | None) -> Risks:
        """At a frailty of 1. New rows are clustered by their column `group`, if they have it."""

    def content(self, named: bool) -> dict[str, Any]:
        """For a saved file. Only groups that are `named` can be predicted for."""


class Estimates(NamedTuple):
    coef: Floats
    se: Floats
    cov: Floats
    variance_se: float
    effects: Floats
    """(G,) the log frailties."""
    effects_se: Floats
    df: int
    """Without the variance."""
    converged: bool
    problems: list[Problem]
    conditional: Conditional


class Search(Protocol):
    """Maximises over all but the variance. Each move starts from where the last one ended."""

    @property
    def events(self) -> Floats:
        """(G,)"""

    @property
    def maximises(self) -> bool:
        """Whether the root of `excess` is a stationary point of `loglik`."""

    def move(self, variance: float) -> None: ...

    def loglik(self) -> float:
        """With the frailties integrated out. NaN if the move failed."""

    def criterion(self) -> float:
        """`loglik`, with the coefficients integrated out too under REML."""

    def excess(self) -> float:
        """See `find_variance`."""


class ModelSearch(Search, Protocol):
    def estimates(self, estimated: bool) -> Estimates:
        """`estimated` says whether the variance is an estimate inside its range."""


class Facts(NamedTuple):
    """What is known of a model before its frailty is fitted."""

    title: str
    ratio: str
    names: tuple[str, ...]
    terms: tuple[Term, ...] | None
    rows: RowSummary
    loglik: float


class FrailtyModel(Protocol):
    @property
    def facts(self) -> Facts: ...

    @property
    def grouping(self) -> Grouping: ...

    @property
    def mixing(self) -> Mixing: ...

    def search(self, restricted: bool, held: Mapping[int, float]) -> ModelSearch:
        """By REML if `restricted`, and with coefficients `held` at values in the user's units.

        If any is held, a column that was collinear and is not among them may have an estimate.
        """

    @property
    def population(self) -> Population: ...

    def resampled(self, drawn: Drawn) -> "FrailtyModel": ...

    def plain_submodels(self) -> Submodels:
        """Of the same model without a frailty."""


def settle(search: Search, start: float = _START) -> float:
    """Estimate the variance, and leave the search there. NaN if it failed on the way."""

    def excess(variance: float) -> float:
        search.move(variance)
        return search.excess() if math.isfinite(search.loglik()) else math.nan

    search.move(0.0)
    without = search.loglik()
    variance = find_variance(excess, start or _START, smallest_variance(float(search.events.max())))
    if math.isnan(variance):
        return variance
    search.move(variance)
    if search.maximises and search.loglik() < without:
        search.move(variance := 0.0)
    return variance


def describe_failure(variance: float) -> str | None:
    if math.isnan(variance):
        return (
            "The search for the variance did not converge, so no result is usable. The likelihood "
            "may rise without end as the variance grows. Try a simpler model, or hold the variance."
        )
    if variance == LARGEST:
        return (
            f"The variance has no finite estimate: the search stopped at {LARGEST:g}, and no "
            "result is usable. Try a simpler model, or hold the variance."
        )
    return None


def boundary_test(gain: float) -> TestResult:
    """For a rise in log-likelihood: half the p-value on 1 df, or 1 if there was no rise."""
    test = chi_squared_test(2 * gain, 1, "lr")
    return TestResult(test.statistic, 1, 1.0 if test.statistic == 0 else test.pvalue / 2, "lr")


def describe_variance(variance: float, se: float) -> str:
    return format_number(variance) + ("" if math.isnan(se) else f" (se {format_number(se)})")


def describe_boundary_test(test: TestResult) -> str:
    if math.isnan(test.statistic):
        return "Test of zero variance: not defined"
    return f"Test of zero variance: {test.statistic:.2f}, one-sided {describe_pvalue(test.pvalue)}"


def profile_limits(search: Search, variance: float, level: float) -> tuple[float, float]:
    """The variances at which twice the fall in `criterion` reaches the chi-squared point."""
    from scipy.special import chdtri

    search.move(0.0)
    without, smallest = search.criterion(), smallest_variance(float(search.events.max()))
    search.move(variance)
    floor = search.criterion() - chdtri(1, 1 - level) / 2

    def crossing(side: float, start: float) -> float:
        def excess(trial: float) -> float:
            if side * (trial - variance) <= 0:
                return side
            search.move(trial)
            return side * math.asinh(search.criterion() - floor) / 4

        return find_variance(excess, start, smallest)

    lower = 0.0 if without >= floor else crossing(-1, variance / 2)
    upper = crossing(1, max(2 * variance, 1e5 * smallest))
    return lower, math.inf if upper == LARGEST else upper
