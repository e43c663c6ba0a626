"""The functions that fit a path of penalised Cox models."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._api.penalized.result import CoxPath
from fastsurv._base.options import check_flag
from fastsurv._data.formula.frame import read_frame
from fastsurv._data.rows.arrays import read_arrays
from fastsurv._models.cox.model import build_model
from fastsurv._models.penalized.fitted import fit_path
from fastsurv._models.penalized.settings import (
    MAX_COLUMNS,
    check_grid,
    check_settings,
)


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
