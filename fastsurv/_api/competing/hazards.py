"""Fit a model to one hazard among several: that of a cause, or of censoring."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from fastsurv._api.cox.functions import coxph
from fastsurv._api.parametric.functions import aft, parametric_ph, royston_parmar
from fastsurv._base.errors import warn, within_block
from fastsurv._base.options import check_choice
from fastsurv._models.parametric.families import names_in

if TYPE_CHECKING:
    from fastsurv._api.cox.result import CoxFit
    from fastsurv._api.parametric.result import ParametricFit


def fit_hazard(prefix: str, dist: Any, formula: str, data: Any, **options: Any) -> Any:
    """A Cox fit if `dist` is None, or else a parametric one. Warnings begin with `prefix`."""
    fit_model = coxph if dist is None else _parametric(dist)
    with within_block(0) as problems:
        fit = fit_model(formula, data, **options)
    for message, category in problems:
        warn(f"{prefix}: {message}", category)
    return fit


def _parametric(dist: Any) -> Callable[..., "CoxFit | ParametricFit"]:
    """With proportional hazards, if the distribution has that form."""

    models: dict[str, Callable[..., ParametricFit]] = {
        **{name: partial(aft, dist=name) for name in names_in("time")},
        **{name: partial(parametric_ph, dist=name) for name in (*names_in("hazard"), "piecewise")},
        "spline": royston_parmar,
    }
    return models[check_choice("dist", dist, models)]
