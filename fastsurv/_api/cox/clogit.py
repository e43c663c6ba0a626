"""Conditional logistic regression."""

from typing import Any

from numpy.typing import ArrayLike

from fastsurv._api.cox.result import CoxFit
from fastsurv._data.formula.frame import read_frame
from fastsurv._models.cox.fitting import check_settings, fit_model
from fastsurv._models.cox.model import build_model


def clogit(
    formula: str,
    data: Any,
    *,
    frequency: str | ArrayLike | None = None,
    cluster: str | ArrayLike | None = None,
    robust: bool | None = None,
    firth: bool = False,
    init: ArrayLike | None = None,
    max_iter: int = 100,
    tol: float = 1e-8,
    backend: str = "auto",
) -> CoxFit:
    """Fit a conditional logistic regression to matched sets with any numbers of cases and controls.

    This is the Cox model with discrete ties in which each set is a stratum with one event time, so
    the result's `hazard_ratio` is an odds ratio and its `n_events` counts the cases.

    Args:
        formula: Such as ``"case ~ exposure + age + strata(set)"``.
        data: A pandas, Polars or Arrow table, or a dict of columns.

    The options are those of `coxph`. A robust variance needs sets with at most one case.
    """
    settings = check_settings(robust, init, max_iter, tol, backend, firth)
    columns: dict[str, Any] = {"frequency": frequency, "cluster": cluster}
    frame = read_frame(
        formula, data, **columns, merge_times=False, weights_are_counts=True, timed=False
    )
    model = build_model(frame.sample, frame.values, frame.design, "discrete")
    return CoxFit._of(
        fit_model(model._replace(matched=True), settings, None, formula, frame.missing)
    )
