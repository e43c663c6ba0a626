"""Frailty models, in which a random effect multiplies the hazard."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._analyses.coefficients.frailty import test_coefficients, variance_limits
from fastsurv._analyses.prediction.frailty import (
    frailty_risks,
    marginal_hazard_ratio,
    predict_survival,
)
from fastsurv._analyses.validation.concordance import Concordance
from fastsurv._api.abilities import DevianceTables, Judging, LinearPredictions, Saved
from fastsurv._api.regression import Regression
from fastsurv._base.errors import InferenceWarning, OptionError, Problem
from fastsurv._base.options import check_choice, check_flag, check_number
from fastsurv._data.formula.frame import read_frame
from fastsurv._data.formula.opening import open_table
from fastsurv._data.formula.replay import Coding
from fastsurv._data.formula.syntax.parse import parse_formula
from fastsurv._data.rows.sample import are_fractional
from fastsurv._data.tables.table import Table
from fastsurv._models.frailty.cox import cox_frailty
from fastsurv._models.frailty.fitted import FittedFrailty, fit_frailty
from fastsurv._models.frailty.groups import as_cluster
from fastsurv._models.frailty.parametric import baselines, form_of, parametric_frailty
from fastsurv._models.frailty.refits import FrailtyRefits, FrailtySubmodels
from fastsurv._models.frailty.saving import frailty_content, read_frailty
from fastsurv._models.frailty.search import FrailtyModel, describe_boundary_test, describe_variance
from fastsurv._models.inference.hypotheses import TestResult
from fastsurv._models.parametric.model import read_observed
from fastsurv._models.parametric.search import check_settings
from fastsurv._models.protocols.linear import LinearRows
from fastsurv._models.protocols.refits import Refittable, refittable
from fastsurv._models.protocols.risks import Judged, Risks
from fastsurv._output.coefficients import as_frame, wald_interval
from fastsurv._output.report import Report
from fastsurv._output.storage.record import Record
from fastsurv_kernels.frailty.mixing import INTEGRATIONS, Mixing
from fastsurv_kernels.frailty.variance import LARGEST
from fastsurv_kernels.runtime.arrays import Floats

if TYPE_CHECKING:
    import pandas as pd

    from fastsurv._analyses.prediction.survival import PredictedSurvival

_AT_ZERO = (
    "The variance is estimated as zero: the data vary no more than chance allows. The fit is that "
    "without a frailty."
)
_COLUMNS = ("estimate", "se", "lower", "upper")
_SMALLEST_HELD = 1e-12


class FrailtyFit(Regression, LinearPredictions, Judging, DevianceTables, Saved, FittedFrailty):
    """A model with a random effect on the hazard, made by `frailty`. Print it for the report.

    Arrays are read-only and in the order of `names`. The coefficients compare rows of the same
    frailty. A constant or collinear column has NaN throughout, and a coefficient that runs off to
    infinity has an infinite standard error.
    """

    def parameters(self, *, confidence_level: float = 0.95) -> "pd.DataFrame":
        """A parametric baseline's parameters, then the variance: estimate, se, lower and upper.

        The variance's limits come from its profile likelihood, which takes some refits.
        """
        import pandas as pd

        limits = variance_limits(self, confidence_level)
        row = np.array([[self.variance, self.variance_se, *limits]])
        own = as_frame(["variance"], dict(zip(_COLUMNS, row.T, strict=True)))
        others = self._conditional.parameters(confidence_level)
        return own if others is None else pd.concat([others, own])

    def frailties(self, *, confidence_level: float = 0.95) -> "pd.DataFrame":
        """A row for each group: effect, which is the log frailty, its se, frailty, lower and upper.

        Individual frailties are indexed by the input rows' positions.
        """
        import pandas as pd

        lower, upper = np.exp(wald_interval(self._effects, self._effects_se, confidence_level)).T
        columns = {"effect": self._effects, "se": self._effects_se}
        columns |= {"frailty": np.exp(self._effects), "lower": lower, "upper": upper}
        return pd.DataFrame(columns, index=self._grouping.labels, copy=True)

    def test(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        method: str = "lr",
        value: ArrayLike = 0.0,
    ) -> TestResult:
        """Test that some coefficients equal `value`, with the others and the variance left free.

        Args:
            terms: Terms or coefficient names. By default, every covariate.
            method: ``"lr"``, which compares ML fits, or ``"wald"``.
            value: One number, or one for each coefficient in the order that they were named.
        """
        return test_coefficients(self, terms, method, value)

    def frailty_test(self) -> TestResult:
        """The likelihood-ratio test of a variance of zero, always from the ML fit.

        Zero is the end of the variance's range, so the p-value is half the chi-squared one.
        """
        return self._boundary_test

    def predict(self, new_data: Any = None) -> Floats:
        """The linear predictor at a frailty of 1, as the same model without a frailty gives it."""
        return np.concatenate([value for value, _ in self._linear(new_data, None, None).blocks])

    def predict_survival(
        self,
        new_data: Any,
        times: ArrayLike | None = None,
        *,
        kind: str = "marginal",
        interval: str = "log",
        confidence_level: float = 0.95,
    ) -> "PredictedSurvival":
        """A survival curve for each new row, with its standard error and limits.

        Args:
            new_data: The rows. One with a missing value gives NaN.
            times: By default, about 200 over the follow-up.
            kind: ``"marginal"`` averages over the frailty's distribution, ``"conditional"`` takes a
                frailty of 1, and ``"group"`` takes the estimate for each row's own group.
            interval: ``"log"``, ``"plain"``, ``"log-log"`` or ``"logit"``.
        """
        return predict_survival(self, new_data, times, kind, interval, confidence_level)

    def marginal_hazard_ratio(
        self, new_data: Any, times: ArrayLike | None = None, *, reference: Any
    ) -> "pd.DataFrame":
        """The hazard of each new row's population over that of `reference`, which is one row.

        Returns row, time, hazard_ratio, and the `conditional` ratio at equal frailties.
        """
        return marginal_hazard_ratio(self, new_data, times, reference)

    def concordance(
        self,
        new_data: Any = None,
        *,
        kind: str = "marginal",
        method: str = "harrell",
        tau: float | None = None,
        weights: str | ArrayLike | None = None,
    ) -> Concordance:
        """As `CoxFit.concordance`, for the risks of a `kind` of `predict_survival`."""
        return self._concordance(new_data, method, tau, weights, kind)

    def brier_score(
        self,
        times: ArrayLike,
        new_data: Any = None,
        *,
        kind: str = "marginal",
        weights: str | ArrayLike | None = None,
    ) -> "pd.DataFrame":
        """As `CoxFit.brier_score`, for the risks of a `kind` of `predict_survival`."""
        return self._brier_score(times, new_data, weights, kind)

    def _linear(self, data: Any, reference: Any, offset: Any) -> LinearRows:
        return self._conditional.linear(data, self._terms, reference, offset)

    def _risks(self, asked: Judged, kind: Any) -> Risks:
        return frailty_risks(self, asked, kind)

    def _submodels(self) -> FrailtySubmodels:
        return FrailtySubmodels(self)

    def _refits(self) -> Refittable:
        how = "held" if self.method == "fixed" else "estimated again in each"
        return refittable(self, FrailtyRefits(self), note=f"The frailty's variance is {how}.")

    def _content(self) -> tuple[str, dict[str, Any]]:
        return "frailty", frailty_content(self)

    @staticmethod
    def _read(content: Record) -> "FrailtyFit":
        return FrailtyFit._of(read_frailty(content))

    @property
    def _codings(self) -> list[Coding]:
        return [self._conditional.coding]

    def _report(self) -> Report:
        facts, shared = self._facts, self._has_clusters
        groups = f", groups of {self._grouping.examples.name} = {self.n_groups:,}" * shared
        table = self._cells(0.95, False)
        how = "held at" if self.method == "fixed" else f"by {self.method.upper()} ="
        after = [
            f"Variance of the {'frailty' if self.dist == 'gamma' else 'log frailty'} {how} "
            + describe_variance(self.variance, self.variance_se),
            f"Log-likelihood = {self.loglik:.3f} (no frailty {self.loglik_no_frailty:.3f}), "
            f"AIC = {self.aic:.2f}, BIC = {self.bic:.2f}",
        ]
        notes = []
        if self.method != "fixed":
            after += [describe_boundary_test(self._boundary_test)] if self.converged else []
            notes += [_AT_ZERO] * (self.variance == 0)
        if (baseline := self._conditional.parameters(0.95)) is not None:
            rows = zip(baseline.index, baseline["estimate"], baseline["se"], strict=True)
            after[:0] = [f"{name} = {describe_variance(value, se)}" for name, value, se in rows]
        title = f"{facts.title} with {'shared' if shared else 'individual'} {self.dist} frailty"
        return Report(
            title, self._rows.describe(groups), table, after, notes, warnings=self._warnings
        )


def frailty(
    formula: str,
    data: Any,
    *,
    group: str | ArrayLike | None = None,
    dist: str = "gamma",
    baseline: str = "cox",
    method: str | None = None,
    variance: float | None = None,
    ties: str = "efron",
    sparse: bool = False,
    cuts: ArrayLike | None = None,
    integration: str = "quadrature",
    weights: str | ArrayLike | None = None,
    frequency: str | ArrayLike | None = None,
    max_iter: int = 100,
    tol: float = 1e-8,
    merge_times: bool = True,
) -> FrailtyFit:
    """Fit a model in which a random effect Z multiplies the hazard: h(t) = Z h(t | x).

    Rows with a missing value in a column that the model uses are dropped and counted.

    Args:
        formula: As for `coxph`, without ``cluster()`` or ``time()``.
        data: A pandas, Polars or Arrow table, or a dict of columns.
        group: The rows that share a frailty: a column's name, or one value per row. By default
            each row has its own.
        dist: ``"gamma"``, with mean 1, or ``"lognormal"``, with median 1.
        baseline: ``"cox"``, which leaves it free; a `dist` of `parametric_ph`, such as
            ``"weibull"``; or else one of `aft`, whose coefficients are then log time ratios.
        method: ``"ml"``, or for a Cox model with a lognormal frailty ``"reml"``, its default.
        variance: Hold the variance at this value.
        ties: For a Cox model, ``"efron"`` or ``"breslow"``.
        sparse: For a Cox model, whether to keep only the diagonal of the frailties' information,
            as R does with more than five groups.
        cuts: For ``baseline="piecewise"``, the times at which the hazard changes.
        integration: For a parametric model with a lognormal frailty, ``"quadrature"`` or
            ``"laplace"``, which is Laplace's approximation.
        weights: Case weights, as in R: powers of the rows' likelihoods at a known frailty. There
            is no robust variance, so they cannot be sampling weights.
        frequency: Counts. The result is the same as if each row were repeated in its group.
        max_iter: The most Newton steps at each value of the variance.
        tol: Stop when no coefficient's next step would change a linear predictor by more.
        merge_times: Whether times that differ only by rounding count as tied.
    """
    gamma = check_choice("dist", dist, ("gamma", "lognormal")) == "gamma"
    check_choice("ties", ties, ("efron", "breslow"))
    sparse, merge_times = check_flag("sparse", sparse), check_flag("merge_times", merge_times)
    _check_baseline(baseline, cuts, sparse, ties)
    laplace = check_choice("integration", integration, INTEGRATIONS) == "laplace"
    if laplace and (gamma or baseline == "cox"):
        raise OptionError("integration is for a parametric baseline with dist='lognormal'.")
    method = _check_method(method, variance, baseline == "cox" and not gamma)
    if variance is not None:
        variance = check_number("variance", variance, least=0)
        if variance and not _SMALLEST_HELD <= variance <= LARGEST:
            raise OptionError(
                f"variance must be 0 or lie between {_SMALLEST_HELD} and {LARGEST:g}."
            )
    settings = check_settings(False, max_iter, tol)
    data = open_table(data, formula, group, weights, frequency)
    cluster, mixing = as_cluster(formula, data, group), Mixing(gamma, 0.0, laplace)
    if group is None:
        _check_individuals(formula, data, weights is not None or frequency is not None)
    model: FrailtyModel
    if baseline == "cox":
        columns: dict[str, Any] = {"weights": weights, "frequency": frequency, "cluster": cluster}
        frame = read_frame(formula, data, **columns, merge_times=merge_times)
        options = {"max_iter": settings.max_iter, "tolerance": settings.tol}
        model = cox_frailty(frame, data, group, mixing, ties, sparse, **options)
        problems = _weight_problems(frame.values.weights)
    else:
        given = weights, frequency, cluster, merge_times
        observed = read_observed(formula, data, None, *given, form=form_of(baseline))
        model = parametric_frailty(observed, data, group, mixing, baseline, cuts, settings)
        problems = _weight_problems(observed.weight / observed.counts)
    fit = fit_frailty(model, variance, problems, dist=dist, baseline_model=baseline, method=method)
    return FrailtyFit._of(fit)


def _check_baseline(baseline: Any, cuts: Any, sparse: bool, ties: str) -> None:
    if check_choice("baseline", baseline, ["cox", *baselines()]) != "cox" and (
        sparse or ties != "efron"
    ):
        raise OptionError("ties and sparse are for baseline='cox'.")
    if (cuts is None) == (baseline == "piecewise"):
        raise OptionError("baseline='piecewise' and cuts go together: give both or neither.")


def _check_method(method: Any, variance: Any, has_reml: bool) -> str:
    if variance is not None:
        if method is not None:
            raise OptionError("Give a method to estimate the variance, or its value, but not both.")
        return "fixed"
    if method is None:
        return "reml" if has_reml else "ml"
    if check_choice("method", method, ("ml", "reml")) == "reml" and not has_reml:
        raise OptionError("method='reml' is for a Cox model with dist='lognormal'.")
    return str(method)


def _check_individuals(formula: str, table: Table, weighted: bool) -> None:
    if weighted:
        raise OptionError(
            "With individual frailties, a row must be one person. Repeat the rows, or give group=."
        )
    if parse_formula(formula, table.names, [], any_censoring=True).start is not None:
        raise OptionError("Start-stop rows need group=, to say which rows are one subject's.")


def _weight_problems(weights: Floats | None) -> list[Problem]:
    """Where `coxph` would turn to the robust variance."""
    message = (
        "The weights are fractional, and a frailty model has no robust variance. Its errors and "
        "tests treat them as counts, which is wrong for sampling weights."
    )
    return [(message, InferenceWarning)] * are_fractional(weights)
