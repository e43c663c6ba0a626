"""A fitted frailty model."""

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
from fastsurv._data.formula.replay import Coding
from fastsurv._models.frailty.fitted import FittedFrailty
from fastsurv._models.frailty.refits import FrailtyRefits, FrailtySubmodels
from fastsurv._models.frailty.saving import frailty_content, read_frailty
from fastsurv._models.frailty.search import describe_boundary_test, describe_variance
from fastsurv._models.inference.hypotheses import TestResult
from fastsurv._models.protocols.linear import LinearRows
from fastsurv._models.protocols.refits import Refittable, refittable
from fastsurv._models.protocols.risks import Judged, Risks
from fastsurv._output.coefficients import as_frame
from fastsurv._output.report import Report
from fastsurv._output.storage.record import Record
from fastsurv_kernels.runtime.arrays import Floats

if TYPE_CHECKING:
    import pandas as pd

    from fastsurv._analyses.prediction.survival import PredictedSurvival

_AT_ZERO = (
    "The variance is estimated as zero: the data vary no more than chance allows. The fit is that "
    "without a frailty."
)
_COLUMNS = ("estimate", "se", "lower", "upper")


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
        effects, se = self._effects, self._effects_se
        return self._grouping.effects_table(effects, se, "frailty", confidence_level)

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
        own = refittable(self, refits := FrailtyRefits(self))
        return own._replace(note=f"The frailty's variance is {how}.", settings=refits.settings)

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
