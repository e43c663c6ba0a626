"""The methods that hand a fit to an analysis, written once for the families that share them.

A family's class supplies the private methods. docs/families.md has the table. Each analysis loads
when it is first used, so that a first fit does not wait for them all.
"""

import os
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._models.inference.coefficients import Coefficients
from fastsurv._output.results import Reported

if TYPE_CHECKING:
    import pandas as pd

    from fastsurv._analyses.validation.concordance import Concordance
    from fastsurv._models.protocols.linear import LinearRows
    from fastsurv._models.protocols.risks import Risks
    from fastsurv._models.protocols.submodels import Submodels


class Saved(Reported):
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write what the report and predictions need, but no rows, as JSON for `load`."""
        from fastsurv._output.storage.document import write_document

        write_document(path, *self._content())

    def _content(self) -> tuple[str, dict[str, Any]]:
        """With the file's kind, which `load` maps to the class."""
        raise NotImplementedError


class DevianceTables:
    def anova(self, *, method: str = "lr") -> "pd.DataFrame":
        """Add the terms in order, and test each against the model before it, as R's anova does.

        Returns a row for the null model and for each term: the model's n_coef, loglik, aic and
        bic, and the test's statistic, df and pvalue. `method` is ``"lr"`` or ``"wald"``.
        """
        from fastsurv._analyses.selection.anova import sequential_table

        return sequential_table(self._submodels(), method)

    def drop1(self, *, method: str = "lr") -> "pd.DataFrame":
        """As `anova`, but drop from the whole model each term that no interaction contains."""
        from fastsurv._analyses.selection.anova import drop_one_table

        return drop_one_table(self._submodels(), method)

    def _submodels(self) -> "Submodels":
        raise NotImplementedError


class LinearPredictions(Coefficients):
    def predict_linear(
        self,
        new_data: Any = None,
        *,
        by_term: bool = False,
        reference: str | None = None,
        confidence_level: float = 0.95,
        offset: ArrayLike | None = None,
    ) -> "pd.DataFrame":
        """The linear predictor of each new row, or else each input row: linear, se, lower, upper.

        Args:
            new_data: The rows. One with a missing value gives NaN.
            by_term: Give each term's part, after the columns row and term. The parts leave out an
                intercept and offsets.
            reference: Where the predictor is zero. By default, as in `predict`.
            offset: For the new rows of a fit to arrays.
        """
        from fastsurv._analyses.prediction.linear import linear_table

        rows = self._linear(new_data, reference, offset)
        return linear_table([(rows, np.isinf(self.se))], by_term, confidence_level)

    def _linear(self, data: Any, reference: Any, offset: Any) -> "LinearRows":
        raise NotImplementedError


class Judging:
    """For a family whose own methods add an option, such as the cause, that `_risks` takes."""

    def _concordance(
        self, data: Any, method: Any, tau: Any, weights: Any, *which: Any
    ) -> "Concordance":
        from fastsurv._analyses.validation.concordance import concordance_of
        from fastsurv._models.protocols.risks import judged

        risks = self._risks(judged(data, weights, "Concordance", clustered=True), *which)
        return concordance_of(risks, method, tau, self._has_clusters)

    def _brier_score(self, times: Any, data: Any, weights: Any, *which: Any) -> "pd.DataFrame":
        from fastsurv._analyses.validation.brier import brier_score
        from fastsurv._models.protocols.risks import judged

        return brier_score(self._risks(judged(data, weights, "The Brier score"), *which), times)

    if TYPE_CHECKING:

        def _risks(self, *asked: Any, **options: Any) -> "Risks": ...
        @property
        def _has_clusters(self) -> bool: ...


class Validation(Judging):
    def concordance(
        self,
        new_data: Any = None,
        *,
        method: str = "harrell",
        tau: float | None = None,
        weights: str | ArrayLike | None = None,
    ) -> "Concordance":
        """The chance that, of two rows, the one with the higher predicted risk fails first.

        A row that fails from a competing cause never fails from this one, as in Wolbers's measure.

        Args:
            new_data: Rows with known outcomes to judge by. By default, the fit's own.
            method: ``"harrell"``; ``"uno"``, which weights for censoring; with no competing risks,
                ``"collett"`` for Harrell's with that book's rule for tied times; or for a Cox fit,
                ``"gonen-heller"``.
            tau: Count only the pairs whose first event is at or before this time. Where the order
                of the risks changes with time, they are those by then, or by the last event.
            weights: For the rows of `new_data`.
        """
        return self._concordance(new_data, method, tau, weights)

    def brier_score(
        self, times: ArrayLike, new_data: Any = None, *, weights: str | ArrayLike | None = None
    ) -> "pd.DataFrame":
        """The mean squared error of the predicted risk, weighted for censoring, at each time.

        Returns time, brier, null (the same for the Kaplan-Meier or Aalen-Johansen curve), r2 (one
        less their ratio) and integrated (the mean of brier from the first time on).
        """
        return self._brier_score(times, new_data, weights)
