"""The Cox model as a scikit-learn estimator. Needs the `sklearn` extra."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._analyses.prediction.cox import predict_survival
from fastsurv._analyses.prediction.risks import linear_predictors
from fastsurv._analyses.prediction.survival import PredictedSurvival
from fastsurv._analyses.validation.concordance import concordance
from fastsurv._api.cox.arrays import coxph_arrays
from fastsurv._api.penalized import coxnet_arrays
from fastsurv._base.errors import DataError, MissingExtraError, OptionError
from fastsurv._base.options import check_number
from fastsurv._data.tables.table import check_index, index_of
from fastsurv_kernels.runtime.arrays import Floats

try:
    from sklearn.base import BaseEstimator
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError:
    raise MissingExtraError(
        'This needs scikit-learn 1.6 or later. Install it with: pip install "fastsurv[sklearn]"'
    ) from None

__all__ = ["CoxEstimator"]


class CoxEstimator(BaseEstimator):  # type: ignore[misc]
    """A Cox model, plain or penalised, for `Pipeline`, `GridSearchCV` and their kin.

    `y` has the columns time and event, or start, stop and event. In a structured array, as
    scikit-survival makes, a boolean event may come first.

    Args:
        penalty: As in `coxnet`. With 0, the fit is that of `coxph`.
        l1_ratio: 1 for the lasso, 0 for ridge, or a mixture between.
        standardize: Whether the penalty applies to the coefficients of columns of unit variance.
        ties: As in `coxph`.
        firth: Whether to use Firth's correction, in place of a penalty.

    Attributes:
        coef_: The coefficients, with 0 for a constant or collinear column.
        model_: The `CoxFit`, or with a penalty the `CoxPath`.
    """

    def __init__(
        self,
        penalty: float = 0.0,
        *,
        l1_ratio: float = 1.0,
        standardize: bool = True,
        ties: str = "efron",
        firth: bool = False,
    ) -> None:
        self.penalty, self.l1_ratio, self.standardize = penalty, l1_ratio, standardize
        self.ties, self.firth = ties, firth

    def fit(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> "CoxEstimator":
        penalty, options = check_number("penalty", self.penalty, least=0), _read_outcome(y)
        check_index("y", index_of(y), index_of(X), "X")
        options |= {"X": _dense(validate_data(self, X, accept_sparse=True)), "ties": self.ties}
        options |= {"weights": sample_weight, "names": getattr(self, "feature_names_in_", None)}
        self.model_: Any
        if not penalty:
            self.model_ = coxph_arrays(**options, firth=self.firth)
            self._predictor = self.model_._predictor
        elif self.firth:
            raise OptionError("Choose a penalty or firth=True, not both.")
        else:
            self.model_ = coxnet_arrays(
                **options, penalties=penalty, l1_ratio=self.l1_ratio, standardize=self.standardize
            )
            self._predictor = self.model_._predictor(penalty)
        self.coef_ = np.nan_to_num(self.model_.coef).ravel()
        return self

    def predict(self, X: Any) -> Floats:
        """The linear predictor: the higher it is, the earlier the event is expected."""
        rows = self._rows(X)
        return linear_predictors(self._predictor, rows, "sample")

    def predict_survival(self, X: Any, times: ArrayLike | None = None) -> PredictedSurvival:
        """As in `CoxFit.predict_survival`."""
        rows = self._rows(X)
        return predict_survival(self._predictor, rows, times, None, None, None, "log", 0.95)

    def score(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> float:
        """Harrell's concordance."""
        check_index("y", index_of(y), index_of(X), "X")
        return concordance(**_read_outcome(y), risk=self.predict(X), weights=sample_weight).estimate

    def _rows(self, X: Any) -> Any:
        check_is_fitted(self, "coef_")
        return _dense(validate_data(self, X, accept_sparse=True, reset=False))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = tags.input_tags.sparse = True
        return tags


def _dense(X: Any) -> Any:
    return X.toarray() if hasattr(X, "toarray") else X


def _read_outcome(y: Any) -> dict[str, Any]:
    if getattr(getattr(y, "dtype", None), "names", None):
        columns = [y[name] for name in y.dtype.names]
    elif hasattr(y, "columns"):
        columns = [y[name] for name in y.columns]
    else:
        columns = list(np.asarray(y).T) if np.ndim(y) == 2 else []
    if len(columns) not in (2, 3):
        raise DataError("y must have the columns time and event, or start, stop and event.")
    if np.asarray(columns[0]).dtype.kind == "b":
        columns = [*columns[1:], columns[0]]
    return dict(zip(("event", "time", "start"), reversed(columns), strict=False))
