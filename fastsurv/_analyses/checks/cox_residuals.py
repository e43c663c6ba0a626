"""Residuals and measures of influence, each in time linear in the rows."""

from typing import Any

import numpy as np

from fastsurv._base.errors import OptionError
from fastsurv._base.options import check_flag, check_kind, check_number
from fastsurv._models.cox.fitted import FittedCox
from fastsurv._models.cox.model import FitState
from fastsurv_kernels.cox.products import transform_rows, weighted_sums
from fastsurv_kernels.runtime.arrays import NO_FLOATS, Floats

_OF_EVENTS = ("martingale", "deviance", "cox-snell", "modified-cox-snell")
_OF_FAILURES = ("schoenfeld", "scaled-schoenfeld")
_OF_INFLUENCE = ("dfbeta", "dfbetas", "likelihood-displacement", "lmax")
KINDS = (*_OF_EVENTS, *_OF_FAILURES, "score", *_OF_INFLUENCE)


def residuals(fit: FittedCox, kind: Any, weighted: Any, excess: Any, add_coef: Any) -> Floats:
    kind = check_kind(kind, KINDS)
    weighted = kind in _OF_INFLUENCE if weighted is None else check_flag("weighted", weighted)
    state, excess = fit._fitted, check_number("excess", excess, least=0)
    data, shift = state.model.data, check_flag("add_coef", add_coef)
    if kind not in _OF_EVENTS and not fit.df:
        raise OptionError(f"The model has no coefficients, so it has no {kind} residuals.")
    case_weight = data.row_weights / data.row_counts if weighted else 1.0
    if kind in _OF_EVENTS:
        return state.model.by_input_row(_of_events(state, kind, excess) * case_weight)
    if kind in _OF_FAILURES:
        values = schoenfeld(state, kind == "scaled-schoenfeld", shift, case_weight)
        return state.model.by_input_row(values)
    return _of_scores(state, kind, case_weight / data.row_weights)


def _of_events(state: FitState, kind: str, excess: float) -> Floats:
    data = state.model.data
    expected = (
        state.model.stable_evaluator().compensators(state.solution.beta, 0)[:, 0] / data.row_weights
    )
    event = data.sets.slot & 1
    if kind == "deviance":
        with np.errstate(divide="ignore"):
            log = np.log(np.where(event, expected, 1.0))
        size = np.sqrt(2 * np.maximum(expected - event - log, 0))
        return np.asarray(np.sign(event - expected) * size)
    if kind == "martingale":
        return np.asarray(event - expected)
    return np.asarray(expected + excess * (1 - event)) if kind == "modified-cox-snell" else expected


def schoenfeld(
    state: FitState, scaled: bool, add_coef: bool, weight: Floats | float = 1.0
) -> Floats:
    """(n, p) in sorted order and the user's units. NaN for a censored row."""
    model, solution, evaluator = state.model, state.solution, state.model.stable_evaluator()
    slot, scale = model.data.sets.slot, model.data.covariates.scale
    failed = np.flatnonzero(slot & 1)
    means = evaluator.failure_means(evaluator.valid_sums(solution.beta, len(scale)))
    values = evaluator.columns_at_stop[failed] - means[slot[failed] >> 1]
    values *= np.broadcast_to(weight, len(slot))[failed, None]
    if scaled:
        values = model.n_events * values @ solution.covariance + add_coef * solution.beta
    result = np.full((len(slot), len(scale)), np.nan)
    result[failed] = values / scale if scaled else values * scale
    result[:, ~solution.estimated | (scaled & solution.infinite)] = np.nan
    return result


def _of_scores(state: FitState, kind: str, factor: Floats) -> Floats:
    """`factor` (n,) turns a row's whole contribution to the score into what is wanted."""
    model, solution = state.model, state.solution
    n, p, scale = model.data.covariates.n, len(model.names), model.data.covariates.scale
    negated = model.stable_evaluator().negated_scores(
        solution.beta, np.arange(n, dtype=np.int32), n
    )
    covariance, position = solution.covariance, model.sample.input_position
    if kind in ("score", "dfbeta", "dfbetas"):
        with np.errstate(divide="ignore", invalid="ignore"):
            units = np.sqrt(covariance.diagonal()) if kind == "dfbetas" else scale
            matrix = np.diag(scale) if kind == "score" else covariance / units
        matrix[:, ~solution.estimated | (solution.infinite & (kind != "score"))] = np.nan
        return transform_rows(negated, -factor, matrix, position)

    roots, axes = np.linalg.eigh(covariance / np.outer(*[_spread(covariance)] * 2))
    root = _spread(covariance)[:, None] * axes * np.sqrt(np.maximum(roots, 0))
    if kind == "likelihood-displacement":
        whitened = transform_rows(negated, factor, root, position)
        return np.asarray(np.einsum("ij,ij->i", whitened, whitened))
    # U V Uᵀ is n × n, but it has the leading eigenvalue of a p × p matrix.
    spread = weighted_sums(negated, NO_FLOATS, factor**2 * model.data.row_counts, first=1)
    sizes, directions = np.linalg.eigh(root.T @ spread.information @ root)
    leading = root @ directions[:, -1:] / np.sqrt(sizes[-1] if sizes[-1] > 0 else np.nan)
    return np.abs(transform_rows(negated, factor, leading.reshape(p, 1), position)[:, 0])


def _spread(covariance: Floats) -> Floats:
    return np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), 1.0))
