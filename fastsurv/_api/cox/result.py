"""A fitted Cox model."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from numpy.typing import ArrayLike

from fastsurv._api.abilities import DevianceTables, LinearPredictions, Saved, Validation
from fastsurv._api.cox.methods import Checks, Predictions
from fastsurv._api.regression import Regression
from fastsurv._base.errors import OptionError
from fastsurv._base.options import check_choice
from fastsurv._models.inference.hypotheses import (
    LR_ASSUMES_INDEPENDENCE,
    TestResult,
    likelihood_lines,
)
from fastsurv._output.report import Report
from fastsurv._output.results import mention_clusters
from fastsurv_kernels.runtime.arrays import Floats

if TYPE_CHECKING:
    from fastsurv._analyses.validation.concordance import Concordance
    from fastsurv._data.formula.replay import Coding
    from fastsurv._models.cox.submodels import CoxSubmodels
    from fastsurv._models.protocols.linear import LinearRows
    from fastsurv._models.protocols.refits import Refittable
    from fastsurv._models.protocols.risks import Judged, Risks
    from fastsurv._output.storage.record import Record

_TITLES = {
    "efron": "Cox proportional hazards model, Efron ties",
    "breslow": "Cox proportional hazards model, Breslow ties",
    "exact": 'Cox proportional hazards model, exact ties (sum over orderings; not R\'s "exact")',
    "discrete": 'Cox model, discrete ties (sum over subsets, which R calls "exact")',
}
_FIRTH = (
    "The log-likelihood includes Firth's penalty. With few events, prefer likelihood-ratio tests "
    "and profile intervals to the Wald ones above."
)


class LikelihoodValue(NamedTuple):
    """The log partial likelihood at some coefficients, with its gradient and minus its Hessian."""

    loglik: float
    score: Floats
    information: Floats


class CoxFit(Predictions, Checks, Regression, LinearPredictions, Validation, DevianceTables, Saved):
    """A fitted Cox model, made by `coxph`, `coxph_arrays` or `clogit`. Print it for the report.

    Arrays are read-only and in the order of `names`. A constant or collinear column has NaN
    throughout. A coefficient that runs off to infinity has an infinite standard error.
    """

    def test(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        method: str = "lr",
        value: ArrayLike = 0.0,
        robust: bool | None = None,
    ) -> TestResult:
        """Test that some coefficients equal `value`, with the others left free.

        Args:
            terms: Terms or coefficient names. By default, the whole model.
            method: ``"lr"``, ``"wald"`` or ``"score"``.
            value: One number, or one for each coefficient in the order that they were named.
            robust: Whether a Wald or score test is robust. By default, if the fit is.
        """
        from fastsurv._analyses.coefficients.cox import test_coefficients

        return test_coefficients(self, terms, method, value, robust)

    def evaluate(self, coef: ArrayLike) -> LikelihoodValue:
        """The log partial likelihood, score and information at `coef`, with no penalty."""
        model = self._fitted.model._replace(firth=None)
        beta = model.scaled("coef", coef, ignored=~self._fitted.solution.estimated)
        loglik, score, information, _ = model.likelihood().evaluate(beta)
        scale = model.data.covariates.scale
        return LikelihoodValue(loglik, score * scale, information * scale * scale[:, None])

    def _linear(self, data: Any, reference: Any, offset: Any) -> "LinearRows":
        from fastsurv._models.cox.risks import own_or_new_linear

        return own_or_new_linear(
            self._predictor, lambda _: self._fitted.model, data, self._terms, reference, offset
        )

    def _risks(self, asked: "Judged") -> "Risks":
        from fastsurv._models.cox.risks import new_risks, own_risks

        if asked.data is None:
            model, solution = self._proportional(asked.what)[:2]
            return own_risks(model, solution.beta, lambda: self._predictor)
        return new_risks(self._predictor, asked.opened(self._predictor.coding))

    def _concordance(
        self, data: Any, method: Any, tau: Any, weights: Any, *which: Any
    ) -> "Concordance":
        from fastsurv._analyses.validation.concordance import CONCORDANCES
        from fastsurv._analyses.validation.gonen_heller import gonen_heller

        if check_choice("method", method, CONCORDANCES) != "gonen-heller":
            return super()._concordance(data, method, tau, weights)
        if not (data is tau is weights is None):
            raise OptionError("Gönen and Heller's measure uses no outcomes, so no new_data or tau.")
        return gonen_heller(self._proportional("Concordance"))

    @property
    def _has_clusters(self) -> bool:
        if self._summary:
            return mention_clusters(self._facts.rows)
        return self._fitted.model.n_clusters > 0

    def _submodels(self) -> "CoxSubmodels":
        from fastsurv._models.cox.submodels import CoxSubmodels

        if self.firth:
            raise OptionError("That refits the model without Firth's penalty. Fit it without, too.")
        return CoxSubmodels(*self._fitted[:2], self.robust)

    def _refits(self) -> "Refittable":
        from fastsurv._models.cox.refits import CoxRefits
        from fastsurv._models.protocols.refits import refittable

        return refittable(self, CoxRefits(self._fitted))

    def _content(self) -> tuple[str, dict[str, Any]]:
        from fastsurv._models.cox.saving import cox_content

        # A reader that knows nothing of the robust steps must refuse the file, not ignore them.
        content = cox_content(self)
        return "robust-cox" if "robust" in content else "cox", content

    @staticmethod
    def _read(content: "Record") -> "CoxFit":
        from fastsurv._models.cox.saving import read_cox

        return CoxFit._of(read_cox(content))

    @property
    def _codings(self) -> "list[Coding]":
        return [self._predictor.coding]

    def _profile_limits(self, confidence_level: float) -> Floats:
        from fastsurv._analyses.coefficients.cox import cox_intervals

        return cox_intervals(self, confidence_level)

    @property
    def _tests(self) -> list[TestResult]:
        return self._facts.tests

    def _report(self, confidence_level: float = 0.95) -> Report:
        facts, notes = self._facts, [_FIRTH] * self.firth
        if not (facts.settled or self.n_iter):
            notes.append("These are the starting values: no step was taken.")
        if self.robust and facts.tests:
            notes.append(LR_ASSUMES_INDEPENDENCE)

        table = self._cells(confidence_level, self.robust)
        title = "Conditional logistic regression" if facts.matched else _TITLES[self.ties]
        title += ", Firth's correction" * self.firth
        after = likelihood_lines(self, facts.tests)
        return Report(title, facts.rows, table, after, notes, warnings=facts.warnings)
