"""A path of penalised Cox models."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastsurv._api.penalized.report import path_report
from fastsurv._base.errors import OptionError, warn_of
from fastsurv._base.options import check_choice, check_number
from fastsurv._models.cox.model import CoxModel
from fastsurv._models.penalized.fitting import Posed, describe_failures, in_user_units
from fastsurv._models.penalized.settings import Settings
from fastsurv._output.report import Report
from fastsurv._output.results import Reported, RowSummary
from fastsurv_kernels.penalized.path import solve_path
from fastsurv_kernels.runtime.arrays import Array, Bools, Floats

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from fastsurv._analyses.prediction.survival import PredictedSurvival
    from fastsurv._models.cox.baseline.predictor import Predictor


class PathState(NamedTuple):
    model: CoxModel
    posed: Posed
    settings: Settings
    n_folds: int
    rows: RowSummary
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CoxPath(Reported):
    """Penalised Cox models, made by `coxnet` or `coxnet_arrays`. Print it for the report.

    Arrays are read-only, with one row or value for each of `penalties`. Those about
    cross-validation are None unless `folds` was given.
    """

    penalties: Floats
    """Largest first."""
    coef: Floats
    """(penalties, names) in the covariates' own units."""
    loglik: Floats
    """Without the penalty."""
    converged: Bools
    cv_loglik: Floats | None
    cv_deviance: Floats | None
    """Per event."""
    cv_se: Floats | None
    """The standard error of `cv_deviance`."""
    folds: Array | None
    """Each input row's fold, from 0, or -1 if it was dropped. None if rows were shared out."""
    l1_ratio: float
    n: int
    n_events: int
    n_dropped: int
    ties: str
    formula: str | None
    _state: PathState

    def __post_init__(self) -> None:
        self._protect_arrays()

    @property
    def names(self) -> list[str]:
        return list(self._state.model.names)

    @property
    def n_nonzero(self) -> Array:
        return np.asarray(np.count_nonzero(np.abs(self.coef) > 0, axis=1))

    @property
    def penalty_min(self) -> float:
        """The penalty with the least cross-validated deviance."""
        return float(self.penalties[self._choice("min")])

    @property
    def penalty_1se(self) -> float:
        """The largest penalty whose deviance is within one standard error of that least one."""
        return float(self.penalties[self._choice("1se")])

    def coef_at(self, penalty: float | str) -> "pd.Series[float]":
        """The coefficients, by name, at ``"min"``, ``"1se"`` or any penalty.

        A penalty that is not on the path is solved afresh, not interpolated.
        """
        import pandas as pd

        return pd.Series(self._coef_at(penalty), self.names, name="coef", copy=True)

    def summary(self) -> "pd.DataFrame":
        """A row for each penalty: penalty, n_nonzero, loglik, converged and any cv_ values."""
        import pandas as pd

        columns = {"penalty": self.penalties}
        for name in ("n_nonzero", "loglik", "converged", "cv_loglik", "cv_deviance", "cv_se"):
            if (values := getattr(self, name)) is not None:
                columns[name] = values
        return pd.DataFrame(columns)

    def predict(self, new_data: Any, *, penalty: float | str, offset: Any = None) -> Floats:
        """The linear predictors of new rows, as in `CoxFit.predict`, at a penalty of `coef_at`."""
        from fastsurv._analyses.prediction.risks import linear_predictors

        return linear_predictors(self._predictor(penalty), new_data, "sample", offset=offset)

    def predict_survival(
        self,
        new_data: Any,
        times: Any = None,
        *,
        penalty: float | str,
        strata: Any = None,
        offset: Any = None,
    ) -> "PredictedSurvival":
        """As in `CoxFit.predict_survival`. A penalised fit has no errors, so those are NaN."""
        from fastsurv._analyses.prediction.cox import predict_survival

        usual, beside = (None, None, None, "log", 0.95), {"strata": strata, "offset": offset}
        return predict_survival(self._predictor(penalty), new_data, times, *usual, **beside)

    def plot(self, kind: str = "coef", *, ax: "Axes | None" = None) -> "Axes":
        """The standardised coefficients along the path, or with ``"deviance"`` its validation."""
        from fastsurv._output.plots.paths import plot_path

        return plot_path(self, kind, ax)

    def _predictor(self, penalty: float | str) -> "Predictor":
        from fastsurv._models.cox.baseline.estimation import build_predictor

        model = self._state.model
        return build_predictor(
            model, np.nan_to_num(self._coef_at(penalty)) * model.data.covariates.scale, None
        )

    def _choice(self, rule: str) -> int:
        if self.cv_deviance is None or self.cv_se is None:
            raise OptionError(f"The {rule!r} penalty needs cross-validation. Fit with folds=10.")
        best = int(np.nanargmin(self.cv_deviance))
        if rule == "min":
            return best
        return int(np.argmax(self.cv_deviance <= self.cv_deviance[best] + self.cv_se[best]))

    def _coef_at(self, penalty: float | str) -> Floats:
        if isinstance(penalty, str):
            place = self._choice(check_choice("penalty", penalty, ("min", "1se")))
            return np.asarray(self.coef[place])
        level = np.array([check_number("penalty", penalty, least=0, above=True)])
        if len(places := np.flatnonzero(self.penalties == level)):
            return np.asarray(self.coef[places[0]])
        model, posed, settings = self._state[:3]
        (estimate,) = solve_path(posed.problem, level, settings.tol, settings.max_iter)
        warn_of(describe_failures(level, np.array([estimate.converged])))
        return in_user_units(model, posed, estimate.beta)

    def _report(self) -> Report:
        return path_report(self)._replace(warnings=self._state.warnings)
