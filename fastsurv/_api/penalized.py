"""Paths of penalised Cox models."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._analyses.prediction.cox import predict_survival
from fastsurv._analyses.prediction.linear import linear_table
from fastsurv._analyses.prediction.risks import linear_predictors
from fastsurv._analyses.validation.concordance import Concordance
from fastsurv._api.abilities import Judging, Saved
from fastsurv._base.errors import OptionError
from fastsurv._base.options import check_choice, check_flag
from fastsurv._data.formula.frame import read_frame
from fastsurv._data.formula.replay import Coding
from fastsurv._data.rows.arrays import read_arrays
from fastsurv._models.cox.model import CoxModel, build_model
from fastsurv._models.cox.risks import new_risks, own_or_new_linear, own_risks
from fastsurv._models.penalized.fitted import FittedPath, fit_path
from fastsurv._models.penalized.fitting import MAX_COLUMNS, check_grid, check_settings
from fastsurv._models.penalized.refits import PathRefits
from fastsurv._models.penalized.saving import path_content, read_path
from fastsurv._models.protocols.refits import Refittable
from fastsurv._models.protocols.risks import Judged, Risks
from fastsurv._output.report import Report, format_number
from fastsurv._output.storage.record import Record
from fastsurv_kernels.runtime.arrays import Floats

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from fastsurv._analyses.prediction.survival import PredictedSurvival

_MOST_SHOWN = 30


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
        predictor, infinite = self._predictor(penalty), np.zeros(len(self._names), np.bool_)
        rows = own_or_new_linear(predictor, self._model, new_data, self._terms, reference, offset)
        return linear_table([(rows, infinite)], by_term, 0.95).drop(
            columns=["se", "lower", "upper"]
        )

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

    def _model(self, what: str) -> CoxModel:
        return self._needs_rows(what).model

    def _risks(self, asked: Judged, penalty: Any) -> Risks:
        predictor = self._predictor(penalty)
        if asked.data is None:
            return own_risks(self._model(asked.what), predictor.linear.beta, lambda: predictor)
        return new_risks(predictor, asked.opened(predictor.coding))

    def _refits(self, penalty: Any = None) -> Refittable:
        level, state = self._level(penalty), self._needs_rows("A bootstrap")
        (coef, loglik, converged), ratio = self._solved(level), "hazard ratio"
        size, parts = 1 / np.where(self._spread > 0, self._spread, 1.0), [PathRefits(state, level)]
        note = f"The penalty is held at {level:.4g}, and shrinks the replicates too."
        figures = coef, size, loglik, converged
        model = self.ties, self.formula, ratio, ratio
        return Refittable(self._names, *figures, *model, parts, note, parts[0].settings)

    def _content(self) -> tuple[str, dict[str, Any]]:
        return "penalized", path_content(self)

    @staticmethod
    def _read(content: Record) -> "CoxPath":
        return CoxPath._of(read_path(content))

    @property
    def _codings(self) -> list[Coding]:
        return [self._predictor(self.penalties[0]).coding]

    def _report(self) -> Report:
        return _path_report(self)._replace(warnings=self._warnings)


def coxnet(
    formula: str,
    data: Any,
    *,
    l1_ratio: float = 1.0,
    penalties: ArrayLike | None = None,
    n_penalties: int = 100,
    min_ratio: float | None = None,
    penalty_factor: Mapping[str, float] | ArrayLike | None = None,
    standardize: bool = True,
    folds: int | ArrayLike | None = None,
    rescale_folds: bool = True,
    rng: int | np.random.Generator | None = None,
    ties: str = "efron",
    weights: str | ArrayLike | None = None,
    frequency: str | ArrayLike | None = None,
    cluster: str | ArrayLike | None = None,
    max_iter: int = 100,
    tol: float = 1e-6,
    merge_times: bool = True,
    progress: bool | None = None,
) -> CoxPath:
    """Fit lasso, ridge or elastic-net Cox models over a path of penalties.

    As in glmnet, each maximises loglik / n - penalty · Σ factor · (l1_ratio · |β| +
    (1 - l1_ratio) · β² / 2), where n is the rows' total weight.

    Args:
        formula: As for `coxph`. There may be more columns than rows.
        data: A pandas, Polars or Arrow table, or a dict of columns.
        l1_ratio: 1 for the lasso, 0 for ridge, or a mixture between.
        penalties: One or more. By default they fall from where the first column enters.
        n_penalties: The length of the default path.
        min_ratio: Its last penalty over its first: 1e-4, or 0.01 with more columns than rows.
        penalty_factor: A dict by term or coefficient, with 1 for the rest, or a number for each
            coefficient. 0 means no penalty. They are scaled to a mean of 1.
        standardize: Whether the penalty applies to the coefficients of columns of unit variance.
        folds: For cross-validation: their number, or a label for each row.
        rescale_folds: Whether each fold's fit has its own n and variances, as in glmnet. Collett
            keeps those of all the rows.
        rng: A seed or generator for drawing the folds.
        ties: ``"efron"``, or ``"breslow"`` as in glmnet.
        cluster: Groups of rows, such as one patient's, that must share a fold.
        max_iter: The most Newton steps at each penalty.
        tol: Stop after a step that changes no standardised coefficient by more.
        progress: Whether to show a bar for the folds. By default, on a terminal.

    `weights`, `frequency` and `merge_times` are those of `coxph`.
    """

    settings = check_settings(ties, l1_ratio, standardize, max_iter, tol)
    grid = check_grid(penalties, n_penalties, min_ratio)
    frame = read_frame(
        formula,
        data,
        weights=weights,
        frequency=frequency,
        cluster=cluster,
        merge_times=merge_times,
    )
    model = build_model(frame.sample, frame.values, frame.design, ties)
    validation = folds, rng, rescale_folds, progress
    return CoxPath._of(
        fit_path(model, formula, frame.missing, settings, grid, penalty_factor, *validation)
    )


def coxnet_arrays(
    time: ArrayLike,
    event: ArrayLike,
    X: ArrayLike,
    *,
    start: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    names: list[str] | None = None,
    l1_ratio: float = 1.0,
    penalties: ArrayLike | None = None,
    n_penalties: int = 100,
    min_ratio: float | None = None,
    penalty_factor: Mapping[str, float] | ArrayLike | None = None,
    standardize: bool = True,
    folds: int | ArrayLike | None = None,
    rescale_folds: bool = True,
    rng: int | np.random.Generator | None = None,
    ties: str = "efron",
    weights: ArrayLike | None = None,
    frequency: ArrayLike | None = None,
    cluster: ArrayLike | None = None,
    max_iter: int = 100,
    tol: float = 1e-6,
    merge_times: bool = True,
    progress: bool | None = None,
) -> CoxPath:
    """Fit a path of penalised Cox models to arrays, which must hold no missing values.

    The arrays are those of `coxph_arrays`, with no limit on the columns, and the options those of
    `coxnet`.
    """
    settings = check_settings(ties, l1_ratio, standardize, max_iter, tol)
    grid = check_grid(penalties, n_penalties, min_ratio)
    optional = {"start": start, "strata": strata, "offset": offset, "cluster": cluster}
    optional |= {"weights": weights, "frequency": frequency}
    merge_times = check_flag("merge_times", merge_times)
    sample, values, design = read_arrays(
        time, event, X, optional, names, False, merge_times, MAX_COLUMNS
    )
    model = build_model(sample, values, design, ties)
    validation = folds, rng, rescale_folds, progress
    return CoxPath._of(fit_path(model, None, {}, settings, grid, penalty_factor, *validation))


def _path_report(path: FittedPath) -> Report:
    kind = {0.0: "Ridge", 1.0: "Lasso"}.get(
        path.l1_ratio, f"Elastic-net (l1_ratio {path.l1_ratio:g})"
    )
    before, notes = path._rows.describe(f", columns = {path.coef.shape[1]:,}"), []
    title, count = f"{kind} Cox path, {path.ties.capitalize()} ties", len(path.penalties)
    if path.cv_deviance is None or path.cv_se is None:
        if count == 1:
            after = [f"Penalty = {path.penalties[0]:.4g}, log-likelihood = {path.loglik[0]:.3f}"]
            return Report(title, before, _coefficient_table(path, {"coef": 0}), after)
        table = [["penalty", "nonzero", "log-likelihood"]]
        for k in np.unique(np.linspace(0, count - 1, 12).round().astype(int)):
            table.append(
                [f"{path.penalties[k]:.4g}", str(path.n_nonzero[k]), f"{path.loglik[k]:.3f}"]
            )
        after = [f"summary() has all {count} penalties."] * (count >= len(table))
        return Report(title, before, table, after)

    places = {rule: path._choice(rule) for rule in ("min", "1se")}
    after = [f"Cross-validation in {path._n_folds} folds, over {count} penalties:"] + [
        f"{rule}: penalty = {path.penalties[k]:.4g}, nonzero = {path.n_nonzero[k]}, deviance per "
        f"event = {path.cv_deviance[k]:.4f} (se {path.cv_se[k]:.4f})"
        for rule, k in places.items()
    ]
    if places["min"] == count - 1 > 0:
        notes.append("The deviance is least at the smallest penalty, so a smaller may be better.")
    return Report(title, before, _coefficient_table(path, places), after, notes)


def _coefficient_table(path: FittedPath, places: dict[str, int]) -> list[list[str]]:
    """The columns that are in any of the models, or those of them with the largest effects."""
    coef = path.coef[list(places.values())].T
    present = np.flatnonzero((coef != 0).any(axis=1))
    effect = np.abs(coef[present]).max(axis=1) * path._spread[present]
    rows = [
        [path._names[j], *(format_number(value) if value else "0" for value in coef[j])]
        for j in np.sort(present[np.argsort(-effect)[:_MOST_SHOWN]])
    ]
    if len(present) > _MOST_SHOWN:
        rows.append([f"and {len(present) - _MOST_SHOWN:,} smaller", *[""] * len(places)])
    return [["", *places], *rows] if rows else []
