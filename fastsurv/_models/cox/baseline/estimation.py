"""Estimate a Cox fit's baseline hazard from its rows."""

from functools import partial

import numpy as np

from fastsurv._data.formula.replay import Coding, strata_labels
from fastsurv._models.cox.baseline.influence import (
    BaselineInfluence,
    ascending,
    influence_of,
    nesting_of,
    step_slopes,
)
from fastsurv._models.cox.baseline.predictor import EventTimes, Linear, Predictor
from fastsurv._models.cox.baseline.robust import ModelBased, RobustBaseline
from fastsurv._models.cox.model import CoxModel
from fastsurv_kernels.cox.products import weighted_sums
from fastsurv_kernels.cox.stable.evaluator import StableEvaluator, TimeSums, TimeTerms
from fastsurv_kernels.rows.covariates import indicator_columns
from fastsurv_kernels.runtime.arrays import NO_FLOATS, Floats


def build_predictor(
    model: CoxModel,
    beta: Floats,
    covariance: Floats | None,
    bread: Floats | None = None,
    effects: Floats | None = None,
) -> Predictor:
    """`bread`, the inverse of the information, is given where `covariance` is a sandwich.

    The sorted rows' `effects` count in the baseline as offsets, but new rows have none.
    """
    sample, sets = model.sample, model.data.sets
    linear, shift = linear_part(model, beta, covariance)
    last = sample.times[model.in_order(sample.stop)[sets.stratum_rows[:-1]]]
    order = ascending(sets.stratum_times)
    time_effects = model.time_effects and model.time_effects._replace(
        functions=model.time_effects.functions[order]
    )
    times = EventTimes(
        sample.event_times[order], sets.stratum_times, last, sample.tolerance, time_effects
    )
    robust: RobustBaseline | ModelBased | None = None
    if bread is not None and time_effects:
        robust = ModelBased("the model has terms in time()")
    elif bread is not None:
        influence = partial(_influence, model, linear, shift, bread)
        robust = RobustBaseline(nesting_of(model), {}, influence)
    steps = partial(_steps, model if effects is None else model.with_offset(effects), linear, shift)
    return Predictor(coding_of(model), linear, times, model.ties, steps, robust)


def coding_of(model: CoxModel) -> Coding:
    strata = model.sample.strata
    names = tuple(column.name for column in strata)
    return Coding(
        model.names, model.recipe, names, strata_labels(strata), len(model.data.offset) > 0
    )


def linear_part(model: CoxModel, beta: Floats, covariance: Floats | None) -> tuple[Linear, Floats]:
    """With the mean of the model's own copy of the covariates."""
    data, (_, _, _, centre, scale, _) = model.data, model.data.covariates
    weights = data.row_weights / data.row_weights.sum()
    shift = weighted_sums(data.covariates.matrix, weights, NO_FLOATS).score
    mean = centre + shift * scale
    offset = data.offset_centre + (float(weights @ data.offset) if len(data.offset) else 0.0)
    reference = np.where(indicator_columns(data.covariates), 0.0, mean)
    return Linear(beta, covariance, scale, mean, reference, offset), shift


def hazard_table(
    terms: TimeTerms, sums: TimeSums, origin: Floats, beta: Floats, offset: float
) -> tuple[Floats, Floats]:
    """`Predictor.steps` in the index's order, at z = origin and this offset; and r / S there."""
    table, total = terms.steps(sums, sums.at_risk.shape[1] - 2)[0], sums.at_risk[:, 1]
    _, ww, wr, rr = sums.efron
    with np.errstate(over="ignore", invalid="ignore"):
        factor = np.exp(table[:, 0] + origin @ beta + offset)
        table[:, 2:] -= table[:, 1:2] * origin[..., : table.shape[1] - 2]
        table[:, 2:] *= factor[:, None]
        table[:, 0] = table[:, 1] * factor
        table[:, 1] = terms.mean_weight * (ww + 2 * wr + rr) * (factor / total) ** 2
        return table, factor / total


def _steps(model: CoxModel, linear: Linear, shift: Floats, method: str) -> Floats:
    evaluator, beta = model.stable_evaluator(efron=method == "efron"), linear.beta
    sums = evaluator.valid_sums(beta, 0 if linear.covariance is None else len(beta))
    origin = shift * (model.time_effects.by_column if model.time_effects else 1.0)
    offset = linear.offset_mean - model.data.offset_centre
    table, share = hazard_table(evaluator, sums, origin, beta, offset)
    if method == "kalbfleisch-prentice":
        steps = _product_limit_steps(evaluator, sums)
        table[:, 0] = np.multiply(steps, share, out=steps, where=np.isfinite(steps))
    return np.asarray(table[ascending(model.data.sets.stratum_times)])


def _influence(
    model: CoxModel, linear: Linear, shift: Floats, bread: Floats, method: str
) -> BaselineInfluence:
    evaluator, beta = model.stable_evaluator(efron=method == "efron"), linear.beta
    sums, offset = evaluator.valid_sums(beta, 0), linear.offset_mean - model.data.offset_centre
    slopes = step_slopes(evaluator, sums, *hazard_table(evaluator, sums, shift, beta, offset))
    return influence_of(model, beta, bread, float(shift @ beta + offset), slopes)


def _product_limit_steps(evaluator: StableEvaluator, sums: TimeSums) -> Floats:
    """(m,) x = S h, the root of Σ w u / (exp(u x) - 1) = A / S over the failures, with u = r / S.

    The left side is log-convex, so Newton's method on its logarithm climbs from Breslow's step.
    """
    data, m = evaluator.data, len(sums.survive)
    rows = np.flatnonzero(data.sets.slot & 1)
    g, weight = data.sets.slot[rows] >> 1, evaluator.observed[rows]
    u = np.exp(np.maximum(sums.scores.eta[rows] - sums.at_risk[g, 0], -600)) / sums.at_risk[g, 1]
    x, target = data.failure_weight.copy(), np.where(sums.survive > 0, sums.survive, 1.0)
    for _ in range(100):
        exponent = np.clip(u * x[g], 1e-300, 700)
        share = exponent / np.expm1(exponent)
        total = np.bincount(g, weight * share, m)
        slope = np.bincount(g, weight * share * (exponent + share), m) / total
        change = np.where(sums.survive > 0, np.log(total / x / target) / slope, 0.0)
        x *= 1 + change
        if not np.abs(change).max() > 1e-13:
            break
    return np.where(sums.survive > 0, x, np.inf)
