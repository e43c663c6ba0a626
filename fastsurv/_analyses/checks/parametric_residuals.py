"""Residuals and influence of a parametric fit."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from fastsurv._base.errors import OptionError
from fastsurv._base.options import check_flag, check_kind
from fastsurv._models.parametric.fitted import FitState, FittedParametric
from fastsurv._models.parametric.model import Model
from fastsurv_kernels.parametric.standard import CDF, SURVIVAL
from fastsurv_kernels.runtime.arrays import Floats

if TYPE_CHECKING:
    import pandas as pd


_OF_HAZARD = ("martingale", "cox-snell", "deviance", "martingale-deviance")
_OF_SCORES = ("score", "dfbeta", "dfbetas", "likelihood-displacement")
KINDS = (*_OF_HAZARD, "standardized", *_OF_SCORES)


def residuals(fit: FittedParametric, kind: Any, weighted: Any) -> Floats:
    kind = check_kind(kind, KINDS)
    state = fit._needs_rows("A residual")
    model, data = state.model, state.model.data
    weight = (
        data.weight / data.counts if check_flag("weighted", weighted) else np.ones(len(data.weight))
    )
    if kind in _OF_SCORES:
        return data.by_input_row(_from_scores(fit, state, kind, weight))
    if kind == "standardized":
        values = _standardized(fit, model)
    elif kind == "deviance" and fit.form == "time":
        values = _deviance(state)
    else:
        hazard, event = _cox_snell(fit, model), data.outcomes.event
        values = hazard if kind == "cox-snell" else event - hazard
        if kind.endswith("deviance"):
            with np.errstate(divide="ignore", invalid="ignore"):
                squared = -2 * (values + np.log(np.where(event, hazard, 1.0)))
            values = np.sign(values) * np.sqrt(np.maximum(squared, 0))
    return data.by_input_row(values * weight)


def _cox_snell(fit: FittedParametric, model: Model) -> Floats:
    """The hazard met from entry on; for an event in an interval, its expected value."""
    time, _, lower, entry = model.data.outcomes
    met = partial(fit._predictor.met, model.data.subjects)
    hazard = met(time)
    if lower is not None:
        before = met(lower)
        with np.errstate(all="ignore"):
            width = np.minimum(hazard - before, 700)
            hazard = before + np.where(width > 1e-6, 1 - width / np.expm1(width), width / 2)
    return hazard if entry is None else hazard - met(entry)


def _standardized(fit: FittedParametric, model: Model) -> Floats:
    if fit.form != "time":
        raise OptionError("Standardized residuals belong to a fit by aft. Use 'cox-snell'.")
    who, (time, _, lower, _) = model.data.subjects, model.data.outcomes
    with np.errstate(divide="ignore"):
        y = np.log(time) if lower is None else np.log(np.where(lower > 0, lower, time) * time) / 2
    scale = np.broadcast_to(fit.scale, model.structure.n_strata)[who.stratum]
    return np.asarray((y - fit._predictor.linear(who)) / scale)


def _deviance(state: FitState) -> Floats:
    """R's: the root of twice what a row's log-likelihood gains from a location of its own."""
    model, beta = state.model, state.solution.beta
    if model.structure.cure or model.data.outcomes.entry is not None:
        raise OptionError("With cure or delayed entry, use kind='martingale-deviance'.")
    model.data.refuse(
        model.data.outcomes.event & (model.data.outcomes.time == 0),
        "The deviance is infinite for an event at time zero",
        "Use kind='martingale'.",
    )
    values = np.zeros(len(model.data.weight))
    for piece, rows, _ in model.likelihood().parts:
        with np.errstate(all="ignore"):
            fitted, offset = piece.terms(beta), 0.0 if piece.offset is None else piece.offset
            # One open at an end reaches probability 1. The others are concave in the location.
            shift = piece.log_time.mean(axis=0) - piece.predictors(beta)[0]
            open_ended = np.isin(np.asarray(piece.kinds), (SURVIVAL, CDF))
            for _ in range(100):
                best = piece._replace(offset=offset + shift).terms(beta)
                step = np.clip(-best.gradient[0] / best.hessian[0, 0], -0.5, 0.5)
                step = np.where(open_ended | ~(best.hessian[0, 0] < -1e-10), 0.0, step)
                if not np.abs(step).max() > 1e-9:
                    break
                shift += step
        gain = np.where(open_ended, 0.0, best.value) - fitted.value
        values[rows] = np.sign(fitted.gradient[0]) * np.sqrt(np.maximum(2 * gain, 0))
    return values


def _from_scores(fit: FittedParametric, state: FitState, kind: str, weight: Floats) -> Floats:
    solution, matrix = state.solution, state.model.structure.to_user[0]
    scores = state.model.likelihood().scores(solution.beta)
    if kind == "likelihood-displacement":
        return np.asarray(np.sum(scores @ solution.covariance * scores, axis=1) * weight**2)
    if kind == "score":
        values = np.linalg.solve(matrix.T, scores.T).T
    else:
        values = scores @ solution.covariance @ matrix.T
        with np.errstate(divide="ignore", invalid="ignore"):
            values /= np.sqrt(fit._all_cov_model.diagonal()) if kind == "dfbetas" else 1.0
    return np.where(solution.estimated, values * weight[:, None], np.nan)


def influence(fit: FittedParametric) -> "pd.DataFrame":
    import pandas as pd

    model, solution, _ = fit._needs_rows("Influence")
    data, kept = model.data, solution.estimated & ~solution.infinite
    scores = (
        model.likelihood().scores(solution.beta)[:, kept] * (data.weight / data.counts)[:, None]
    )
    shift = np.sum(scores @ solution.covariance[np.ix_(kept, kept)] * scores, axis=1)
    axes = np.linalg.qr(scores * np.sqrt(data.counts)[:, None])[0]
    leverage = np.sum(axes**2, axis=1) / data.counts
    with np.errstate(divide="ignore", invalid="ignore"):
        columns = {"f": leverage / (kept.sum() * (1 - leverage)), "c": shift / (1 - shift) ** 2}
    return pd.DataFrame({name: data.by_input_row(values) for name, values in columns.items()})
