"""Cumulative incidence from a Fine-Gray model, with errors from each row's influence on it."""

from typing import Any

import numpy as np

from fastsurv._analyses.prediction.outcomes import PredictedIncidence, band_fields, check_band
from fastsurv._base.errors import InferenceWarning, warn
from fastsurv._base.memory import check_size
from fastsurv._base.options import check_times
from fastsurv._models.cox.baseline.estimation import linear_part
from fastsurv._models.cox.baseline.exposure import Exposure, find_spans
from fastsurv._models.cox.baseline.influence import ascending, independent_units, nesting_of
from fastsurv._models.cox.baseline.predictor import default_times, warn_past_follow_up
from fastsurv._models.cox.fitted import FittedCox
from fastsurv_kernels.competing.fine_gray import FineGrayEvaluator
from fastsurv_kernels.cox.products import weighted_sums
from fastsurv_kernels.runtime.arrays import NO_FLOATS, Array, Floats

_MOST_DEFAULT_TIMES = 200


def predict_incidence(
    fit: FittedCox, cause: Any, data: Any, times: Any, interval: Any, level: Any
) -> PredictedIncidence:
    predictor, level = fit._predictor, check_band(interval, level)
    level = None if predictor.varies else level
    rows, start = predictor.read(data), None
    if times is None:
        times, start = default_times(predictor, rows.stratum), (0.0, np.zeros(1))
        if level is not None and len(times) > _MOST_DEFAULT_TIMES:
            times = times[np.linspace(0, len(times) - 1, _MOST_DEFAULT_TIMES).astype(np.intp)]
    else:
        times = check_times("times", times)
        warn_past_follow_up(predictor, rows.stratum, times)
    check_size(rows.n, len(times))

    strata, which = np.unique(rows.stratum, return_inverse=True)
    until, p = predictor.passed(strata[:, None], times), len(fit.names)
    exposure = Exposure(predictor, None, errors=level is not None)
    with np.errstate(over="ignore", invalid="ignore"):
        moments = NO_FLOATS if level is None else _baseline_moments(fit, strata, until)
    (hazard, variance), forever = np.zeros((2, rows.n, len(times))), np.full(rows.n, np.inf)
    for part in rows.blocks(len(times) * (2 + p)):
        spans = find_spans(predictor, rows, part, -forever[part], forever[part])
        met = exposure.over(spans, until[which[part]])
        hazard[part] = met[..., 0]
        if level is not None:
            risk, own = np.exp(np.clip(spans.eta, -300, 300))[:, None], moments[which[part]]
            cross = np.einsum("itj,itj->it", met[..., 2:], own[..., 1:])
            met[..., 1] = 0.0
            spread = exposure.standard_error(met) ** 2
            with np.errstate(over="ignore", invalid="ignore"):
                variance[part] = risk * (risk * own[..., 0] + 2 * cross) + spread
    with np.errstate(invalid="ignore"):
        variance = np.where(hazard > 300, 0.0, variance * np.exp(-2 * hazard))
    fields = band_fields(times, -np.expm1(-hazard), variance, interval, level)
    return PredictedIncidence(_labels=(cause,), _start=start, **fields)


def _baseline_moments(fit: FittedCox, strata: Array, until: Array) -> Floats:
    """(strata, times, 1 + p) the variance of the cumulative hazard at η = 0 and fixed coefficients,
    and then its covariance with them."""
    model, solution = fit._fitted.model, fit._fitted.solution
    evaluator, beta, sets = model.stable_evaluator(efron=False), solution.beta, model.data.sets
    assert isinstance(evaluator, FineGrayEvaluator)
    if nesting_of(model).lone[strata].any():
        message = "A stratum lies within one cluster, so these errors leave out its baseline's."
        warn(message, InferenceWarning)
    unit, share = independent_units(model)
    negated = model.stable_evaluator().negated_scores(beta, unit, len(share))
    linear, shift = linear_part(model, beta, solution.covariance)
    level = float(shift @ beta) + linear.offset_mean - model.data.offset_centre
    sums, place = evaluator.valid_sums(beta, 0), ascending(sets.stratum_times)
    moments = np.empty((*until.shape, 1 + len(beta)))
    for (s, t), end in np.ndenumerate(until):
        counted = (place >= sets.stratum_times[strata[s]]) & (place < end)
        influence = evaluator.hazard_influence(sums, counted.astype(np.float64), level)
        influence = np.asarray(np.bincount(unit, influence, len(share)), np.float64)
        cross = weighted_sums(negated, influence * share, NO_FLOATS, first=1).score
        moments[s, t] = np.sum(share * influence**2), *(-solution.covariance @ cross)
    return moments
