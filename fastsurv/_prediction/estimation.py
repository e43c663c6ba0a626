"""Estimate a Cox fit's baseline hazard from its rows."""

from functools import partial

import numpy as np

from fastsurv._cox.model import CoxModel
from fastsurv._formula.replay import Coding, strata_labels
from fastsurv._prediction.predictor import EventTimes, Linear, Predictor
from fastsurv_kernels.arrays import NO_FLOATS, Array, Floats
from fastsurv_kernels.cpu.guarded import GuardedEvaluator, TimeSums
from fastsurv_kernels.cpu.products import weighted_sums
from fastsurv_kernels.risk_sets import RiskSets


def build_predictor(model: CoxModel, beta: Floats, covariance: Floats | None) -> Predictor:
    sample, sets = model.sample, model.data.sets
    linear, shift = linear_part(model, beta, covariance)
    last = sample.times[model.in_order(sample.stop)[sets.stratum_rows[:-1]]]
    order = ascending(sets)
    timing = model.timing and model.timing._replace(functions=model.timing.functions[order])
    times = EventTimes(
        sample.event_times[order], sets.stratum_times, last, sample.tolerance, timing
    )
    return Predictor(
        coding_of(model), linear, times, model.ties, partial(_steps, model, linear, shift)
    )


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
    reference = np.where(_is_indicator(model), 0.0, mean)
    return Linear(beta, covariance, scale, mean, reference, offset), shift


def ascending(sets: RiskSets) -> Array:
    """The index's event times by stratum and then earliest first. It is its own inverse."""
    counts = np.diff(sets.stratum_times)
    ends = np.repeat(sets.stratum_times[:-1] + sets.stratum_times[1:] - 1, counts)
    return np.asarray(ends - np.arange(len(ends)))


def _is_indicator(model: CoxModel) -> Array:
    covariates = model.data.covariates
    found = (
        np.isin(covariates.centre, (-1, 0, 1)) & (covariates.reach <= 2) & (covariates.scale == 1)
    )
    for first in range(0, covariates.n, 1 << 12):
        x = covariates.matrix[first : first + (1 << 12), found] + covariates.centre[found]
        found[found] = np.all(x * x * x == x, axis=0)
    return np.asarray(found)


def _steps(model: CoxModel, linear: Linear, shift: Floats, method: str) -> Floats:
    evaluator, beta = model.guarded(efron=method == "efron"), linear.beta
    columns = 0 if linear.covariance is None else len(beta)
    sums = evaluator.valid_sums(beta, columns)
    table = evaluator.steps(sums, columns)[0]
    origin = shift * (model.timing.by_column if model.timing else 1.0)
    level = table[:, 0] + origin @ beta + (linear.offset_mean - model.data.offset_centre)
    (_, ww, wr, rr), total = sums.efron, sums.at_risk[:, 1]
    with np.errstate(over="ignore", invalid="ignore"):
        factor = np.exp(level)
        table[:, 2:] = (table[:, 2:] - table[:, 1:2] * origin[..., :columns]) * factor[:, None]
        table[:, 0] = table[:, 1] * factor
        table[:, 1] = evaluator.mean_weight * (ww + 2 * wr + rr) * (factor / total) ** 2
        if method == "kalbfleisch-prentice":
            table[:, 0] = _product_limit_steps(evaluator, sums) * factor / total
    return np.asarray(table[ascending(model.data.sets)])


def _product_limit_steps(evaluator: GuardedEvaluator, sums: TimeSums) -> Floats:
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
