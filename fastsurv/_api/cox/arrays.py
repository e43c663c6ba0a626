"""Fit a Cox model to arrays. This loads nothing that reads formulas."""

from numpy.typing import ArrayLike

from fastsurv._api.cox.result import CoxFit
from fastsurv._base.options import check_choice, check_flag
from fastsurv._models.cox.fitting import check_settings, fit_model
from fastsurv._models.cox.model import TIES, model_from_arrays
from fastsurv._models.cox.small import fit_if_small


def coxph_arrays(
    time: ArrayLike,
    event: ArrayLike,
    X: ArrayLike | None = None,
    *,
    start: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    names: list[str] | None = None,
    ties: str = "efron",
    weights: ArrayLike | None = None,
    frequency: ArrayLike | None = None,
    cluster: ArrayLike | None = None,
    robust: bool | None = None,
    firth: bool = False,
    init: ArrayLike | None = None,
    max_iter: int = 100,
    tol: float = 1e-8,
    merge_times: bool = True,
    backend: str = "auto",
) -> CoxFit:
    """Fit a Cox proportional hazards model to arrays, which must hold no missing values.

    Args:
        time: (n,) the time of the event or of censoring. Rows may come in any order.
        event: (n,) 1 for an event and 0 for censoring.
        X: (n, p) covariates, or (n,) for one. None gives the null model.
        start: (n,) entry times. A row is at risk on (start, time].
        strata: (n,) labels of groups that each have their own baseline hazard.
        offset: (n,) a term of the linear predictor whose coefficient is fixed at 1.
        names: The coefficients' names. By default X's column names, or x0, x1, ...

    The other options are those of `coxph`, with arrays in place of column names.
    """
    settings = check_settings(robust, init, max_iter, tol, backend, firth)
    check_choice("ties", ties, TIES)
    merge_times = check_flag("merge_times", merge_times)
    if start is strata is offset is names is weights is frequency is cluster is None and (
        fit := fit_if_small(time, event, X, ties, merge_times, settings)
    ):
        return CoxFit._of(fit)
    optional = {
        "start": start,
        "strata": strata,
        "cluster": cluster,
        "weights": weights,
        "frequency": frequency,
        "offset": offset,
    }
    model, case_weights = model_from_arrays(time, event, X, optional, names, ties, merge_times)
    return CoxFit._of(fit_model(model, settings, case_weights, None, {}))
