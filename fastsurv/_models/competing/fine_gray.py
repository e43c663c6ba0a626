"""Cumulative incidence from a Fine-Gray model, with errors from each row's influence on it."""

from typing import Any

import numpy as np

from fastsurv._base.errors import InferenceWarning, warn
from fastsurv._base.memory import check_size
from fastsurv._models.competing.fine_gray_sweep import sweep_moments
from fastsurv._models.cox.baseline.estimation import linear_part
from fastsurv._models.cox.baseline.exposure import Exposure, find_spans
from fastsurv._models.cox.baseline.influence import ascending, independent_units
from fastsurv._models.cox.baseline.moments import Moments
from fastsurv._models.cox.baseline.predictor import Predictor, chosen_times, default_times
from fastsurv._models.cox.model import CoxModel
from fastsurv_kernels.competing.fine_gray import FineGrayEvaluator
from fastsurv_kernels.cox.products import weighted_sums
from fastsurv_kernels.runtime.arrays import NO_FLOATS, Bools, Floats
from fastsurv_kernels.runtime.newton import Solution

_MOST_DEFAULT_TIMES = 200
_MOST_SWEPT_GROUPS = 8
"""Of censoring. A sweep's cost grows with their square."""
_MOST_WORK = 5 * 10**7
"""Rows times event times, where each time takes a pass."""


def predict_incidence(
    predictor: Predictor, data: Any, times: Any, moments: Moments | None, lone: Bools
) -> tuple[Floats, Floats, Floats]:
    """The times, and the incidence and its variance (rows, times), which needs the `moments`.

    `lone` flags the strata that lie within one cluster.
    """
    rows = predictor.read(data)
    if times is not None or not moments:
        times = chosen_times(predictor, rows.stratum, times)
    elif len(times := default_times(predictor, rows.stratum)) > _MOST_DEFAULT_TIMES:
        times = times[np.linspace(0, len(times) - 1, _MOST_DEFAULT_TIMES).astype(np.intp)]
    check_size(rows.n, len(times))

    strata, which = np.unique(rows.stratum, return_inverse=True)
    until, p = predictor.passed(strata[:, None], times), len(predictor.linear.beta)
    exposure = Exposure(predictor, None, errors=moments is not None)
    table = np.empty((*until.shape, (1 + p) * bool(moments)))
    if moments:
        if lone[strata].any():
            message = "A stratum lies within one cluster, so these errors leave out its baseline's."
            warn(message, InferenceWarning)
        for (s, t), end in np.ndenumerate(until):
            table[s, t] = moments.at(int(strata[s]), int(end))
    (hazard, variance), forever = np.zeros((2, rows.n, len(times))), np.full(rows.n, np.inf)
    for part in rows.blocks(len(times) * (2 + p)):
        spans = find_spans(predictor, rows, part, -forever[part], forever[part])
        met = exposure.over(spans, until[which[part]])
        hazard[part] = met[..., 0]
        if moments:
            risk, own = np.exp(np.clip(spans.eta, -300, 300))[:, None], table[which[part]]
            cross = np.einsum("itj,itj->it", met[..., 2:], own[..., 1:])
            met[..., 1] = 0.0
            spread = exposure.standard_error(met) ** 2
            with np.errstate(over="ignore", invalid="ignore"):
                variance[part] = risk * (risk * own[..., 0] + 2 * cross) + spread
    with np.errstate(invalid="ignore"):
        variance = np.where(hazard > 300, 0.0, variance * np.exp(-2 * hazard))
    return times, -np.expm1(-hazard), variance


def baseline_moments(model: CoxModel, solution: Solution) -> Moments:
    """(1 + p,) the variance of the cumulative hazard at η = 0 and fixed coefficients, and then its
    covariance with them."""
    evaluator, beta, sets = model.stable_evaluator(efron=False), solution.beta, model.data.sets
    assert isinstance(evaluator, FineGrayEvaluator)
    unit, share = independent_units(model)
    negated = model.stable_evaluator().negated_scores(beta, unit, len(share))
    linear, shift = linear_part(model, beta, solution.covariance)
    level = float(shift @ beta) + linear.offset_mean - model.data.offset_centre
    sums, place = evaluator.valid_sums(beta, 0), ascending(sets.stratum_times)

    @np.errstate(over="ignore", invalid="ignore")
    def at(stratum: int, end: int) -> Floats:
        counted = (place >= sets.stratum_times[stratum]) & (place < end)
        influence = evaluator.hazard_influence(sums, counted.astype(np.float64), level)
        influence = np.asarray(np.bincount(unit, influence, len(share)), np.float64)
        cross = weighted_sums(negated, influence * share, NO_FLOATS, first=1).score
        return np.append(np.sum(share * influence**2), -solution.covariance @ cross)

    def table() -> Floats | None:
        weights, offsets = model.subdistribution, sets.stratum_times
        if weights is not None and len(weights.share) <= _MOST_SWEPT_GROUPS:
            on_coefficients = negated[:, 1:] @ -solution.covariance
            return sweep_moments(model.data, weights, sums, level, unit, share, on_coefficients)
        if len(unit) * len(place) > _MOST_WORK:
            return None
        strata = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets)).tolist()
        return np.array([at(stratum, end) for end, stratum in enumerate(strata, 1)])

    return Moments(at, table)
