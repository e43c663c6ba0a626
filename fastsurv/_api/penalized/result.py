"""A path of penalised Cox models."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._analyses.prediction.cox import predict_survival
from fastsurv._analyses.prediction.linear import linear_table
from fastsurv._analyses.prediction.risks import linear_predictors
from fastsurv._analyses.validation.concordance import Concordance
from fastsurv._api.abilities import Judging, Saved
from fastsurv._api.penalized.report import path_report
from fastsurv._base.errors import OptionError
from fastsurv._base.options import check_choice
from fastsurv._data.formula.replay import Coding
from fastsurv._models.cox.risks import linear_rows, new_risks, own_or_new, own_risks
from fastsurv._models.penalized.fitted import FittedPath
from fastsurv._models.penalized.refits import PathRefits
from fastsurv._models.penalized.saving import path_content, read_path
from fastsurv._models.protocols.refits import Refittable
from fastsurv._models.protocols.risks import Judged, Risks
from fastsurv._output.report import Report
from fastsurv._output.storage.record import Record
from fastsurv_kernels.runtime.arrays import Floats

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from fastsurv._analyses.prediction.survival import PredictedSurvival


class CoxPath(Judging, Saved, FittedPath):
    """Penalised Cox models, made by `coxnet` or `coxnet_arrays`. Print it for the report.

    Arrays are read-only, with one row or value for each of `penalties`. Those about
    cross-validation are None unless `folds` was given.

    An option `penalty` takes what `coef_at` does. By default it is the path's only one, or "min".
    """

    def coef_at(self, penalty: float | str) -> "pd.Series[float]":
        """The coefficients, by name, at ``"min"``, ``"1se"`` or any penalty.

        A penalty that is not on the path is solved afresh, not interpolated.
        """
        import pandas as pd

        return pd.Series(self._solved(penalty)[0], self.names, name="coef", copy=True)

    def summary(self) -> "pd.DataFrame":
        """A row for each penalty: penalty, n_nonzero, loglik, converged and any cv_ values."""
        import pandas as pd

        columns = {"penalty": self.penalties}
        for name in ("n_nonzero", "loglik", "converged", "cv_loglik", "cv_deviance", "cv_se"):
            if (values := getattr(self, name)) is not None:
                columns[name] = values
        return pd.DataFrame(columns)

    def predict(
        self, new_data: Any, *, penalty: float | str | None = None, offset: Any = None
    ) -> Floats:
        """The linear predictors of new rows, as in `CoxFit.predict`."""
        return linear_predictors(self._predictor(penalty), new_data, "sample", offset=offset)

    def predict_linear(
        self,
        new_data: Any = None,
        *,
        penalty: float | str | None = None,
        by_term: bool = False,
        reference: str | None = None,
        offset: Any = None,
    ) -> "pd.DataFrame":
        """As `CoxFit.predict_linear`, without the errors and limits that a penalised fit lacks."""
        predictor = self._predictor(penalty)
        what, infinite = "Prediction without new_data", np.zeros(len(self._names), np.bool_)
        rows = own_or_new(predictor, lambda: self._needs_rows(what).model, new_data, offset)
        found = linear_rows(predictor, rows, self._terms, reference), infinite
        return linear_table([found], by_term, 0.95).drop(columns=["se", "lower", "upper"])

    def predict_survival(
        self,
        new_data: Any,
        times: Any = None,
        *,
        penalty: float | str | None = None,
        strata: Any = None,
        offset: Any = None,
    ) -> "PredictedSurvival":
        """As in `CoxFit.predict_survival`. A penalised fit has no errors, so those are NaN."""
        usual, beside = (None, None, None, "log", 0.95), {"strata": strata, "offset": offset}
        return predict_survival(self._predictor(penalty), new_data, times, *usual, **beside)

    def plot(self, kind: str = "coef", *, ax: "Axes | None" = None) -> "Axes":
        """The standardised coefficients along the path, or with ``"deviance"`` its validation."""
        from fastsurv._output.plots.paths import plot_deviance, plot_effects

        marks = [] if self.cv_deviance is None else [self.penalty_min, self.penalty_1se]
        if check_choice("kind", kind, ("coef", "deviance")) == "coef":
            effects = np.nan_to_num(self.coef) * self._spread
            return plot_effects(self.penalties, effects, self._names, marks, ax)
        if self.cv_deviance is None or self.cv_se is None:
            raise OptionError("The deviance needs cross-validation. Fit with folds=10.")
        return plot_deviance(self.penalties, self.cv_deviance, self.cv_se, marks, ax)

    def concordance(
        self,
        new_data: Any = None,
        *,
        penalty: float | str | None = None,
        method: str = "harrell",
        tau: float | None = None,
        weights: str | ArrayLike | None = None,
    ) -> Concordance:
        """As `CoxFit.concordance`, at one penalty."""
        return self._concordance(new_data, method, tau, weights, penalty)

    def brier_score(
        self,
        times: ArrayLike,
        new_data: Any = None,
        *,
        penalty: float | str | None = None,
        weights: str | ArrayLike | None = None,
    ) -> "pd.DataFrame":
        """As `CoxFit.brier_score`, at one penalty."""
        return self._brier_score(times, new_data, weights, penalty)

    def _risks(self, asked: Judged, penalty: Any) -> Risks:
        predictor = self._predictor(penalty)
        if asked.data is None:
            return own_risks(
                self._needs_rows(asked.what).model, predictor.linear.beta, lambda: predictor
            )
        return new_risks(predictor, asked.opened(predictor.coding))

    def _refits(self, penalty: Any = None) -> Refittable:
        level, state = self._level(penalty), self._needs_rows("A bootstrap")
        (coef, loglik, converged), ratio = self._solved(level), "hazard ratio"
        size, parts = 1 / np.where(self._spread > 0, self._spread, 1.0), [PathRefits(state, level)]
        note = f"The penalty is held at {level:.4g}, and shrinks the replicates too."
        figures = coef, size, loglik, converged
        return Refittable(self._names, *figures, self.ties, self.formula, ratio, ratio, parts, note)

    def _content(self) -> tuple[str, dict[str, Any]]:
        return "penalized", path_content(self)

    @staticmethod
    def _read(content: Record) -> "CoxPath":
        return CoxPath._of(read_path(content))

    @property
    def _codings(self) -> list[Coding]:
        return [self._predictor(self.penalties[0]).coding]

    def _report(self) -> Report:
        return path_report(self)._replace(warnings=self._warnings)
