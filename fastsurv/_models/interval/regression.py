"""Fit proportional hazards with a baseline in steps, to intervals or to shared periods."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from fastsurv._base.errors import DataError, InferenceWarning, OptionError
from fastsurv._models.interval.npmle import estimate_curve
from fastsurv._models.parametric.baselines import Family
from fastsurv._models.parametric.families import check_knots
from fastsurv._models.parametric.fitted import FittedParametric
from fastsurv._models.parametric.fitting import announce, fit_quietly
from fastsurv._models.parametric.model import Model, Observed, Outcomes, build_model
from fastsurv._models.parametric.search import Settings
from fastsurv_kernels.runtime.arrays import Floats
from fastsurv_kernels.runtime.newton import Solution

_MOST_STEPS = 1000
_MOST_TURNS = 4
_PRECISION = 1000, 1e-7
_WIDEST = 8.0


def fit_steps(observed: Observed, steps: Any, settings: Settings) -> FittedParametric:
    """Farrington's model. Without `steps`, they are searched for."""
    time, event, lower, _ = outcomes = observed.outcomes
    _refuse_zero(observed)
    lower = np.where(outcomes.exact, np.nextafter(time, 0), time if lower is None else lower)
    outcomes = outcomes._replace(lower=lower)
    knots = _fewest_steps(outcomes) if steps is None else check_knots("steps", steps, observed)
    before, by = (np.searchsorted(knots, t, side="right") for t in (lower, time))
    observed.refuse(event & (before == by), "None of the steps lies in the interval", "Add one.")
    observed = observed._replace(outcomes=outcomes)
    fit, problems = fit_quietly(build_model(_family("steps", knots), observed), settings)
    if steps is not None or not _are_too_few(observed, knots):
        return announce(fit, problems)
    # The steps and the coefficients are improved by turns.
    better, own, tried = fit, problems, {knots}
    for _ in range(_MOST_TURNS):
        beta = better._predictor.beta[better._predictor.structure.covariates] * better.converged
        finer = _best_steps(observed, knots, beta)
        if finer in tried or len(finer) * len(observed.coding.strata) > _MOST_STEPS:
            break
        tried.add(finer)
        found = fit_quietly(build_model(_family("steps", finer), observed), settings)
        # A baseline that fits perfectly can leave the coefficients without an estimate.
        if not (found[0].loglik > better.loglik and len(found[1]) <= len(own)):
            break
        better, own = found
    if better is not fit:
        return announce(better, own)
    message = (
        f"The baseline has too few steps ({len(knots)}) to follow the data, and one that follows "
        "them cannot be fitted. The coefficients and curves may be biased: give the steps."
    )
    warned = replace(fit, _warnings=(*fit._warnings, message))
    return announce(warned, [*problems, (message, InferenceWarning)])


def fit_periods(
    observed: Observed, cuts: Any, to_end: bool, expected: bool, settings: Settings
) -> FittedParametric:
    """Prentice and Gloeckler's, with the `expected` information or the observed.

    With `to_end`, a row censored inside a period survives it.
    """
    time, event, lower, entry = observed.outcomes
    if lower is not None:
        raise DataError("grouped_ph takes one time a row. For intervals, use interval_ph.")
    if cuts is None:
        _refuse_zero(observed)
        knots = tuple(np.unique(time[event]).tolist())
    else:
        knots = check_knots("cuts", cuts, observed)
    edges = np.array([0.0, *knots])
    event = event & (time <= edges[-1])
    if not event.any():
        raise OptionError(f"No event lies before the last of the cuts, {edges[-1]:g}.")
    up, down = np.searchsorted(edges, time), np.searchsorted(edges, time, side="right") - 1
    period = np.where(event, np.maximum(up, 1), up if to_end and cuts is not None else down)
    period = np.minimum(period, len(knots))
    if entry is not None:
        # A row that continues a censored one must not repeat its period.
        side: Any = "left" if to_end and cuts is not None else "right"
        entered = np.searchsorted(edges, entry, side=side) - (side == "right")
        observed.refuse(
            event & (entered >= period),
            "The entry and the event fall in one period",
            "Move entries to the cuts, or pass censored_at='start'.",
        )
        entry = edges[np.minimum(entered, period)]
    outcomes = Outcomes(edges[period], event, edges[period - event], entry)
    model = build_model(_family("grouped", knots), observed._replace(outcomes=outcomes))
    return announce(*fit_quietly(model, settings, _expected_covariance if expected else None))


def _family(dist: str, knots: tuple[float, ...]) -> Family:
    if not 0 < len(knots) <= _MOST_STEPS:
        raise DataError(
            f"The baseline would have {len(knots):,} steps, but it takes 1 to {_MOST_STEPS:,}. "
            "Round the times or give the steps; for exact times, use coxph."
        )
    return Family(dist, "hazard", knots)


def _refuse_zero(data: Observed) -> None:
    zero = data.outcomes.event & (data.outcomes.time == 0)
    problem = f"{data.coding.formula.stop.label!r} is 0 for an event"
    data.refuse(zero, problem, "Give the time of the first visit, at which it was seen.")


def _expected_covariance(model: Model, solution: Solution) -> Floats:
    """Each period at risk, with hazard μ, is a binary trial whose information is μ² / (eᵘ − 1)."""
    structure, data = model.structure, model.data
    who, knots = data.subjects, np.array(structure.family.knots)
    entry = np.zeros(len(who.x)) if data.outcomes.entry is None else data.outcomes.entry
    eta = who.x @ solution.beta[structure.covariates] + (0 if who.offset is None else who.offset)
    information, total = np.zeros((structure.size,) * 2), np.zeros(len(eta))
    own = structure.covariates
    for j, end in enumerate(knots):
        rows = np.flatnonzero((entry < end) & (end <= data.outcomes.time))
        level = j * structure.n_strata + who.stratum[rows]
        mu = np.exp(np.clip(eta[rows] + solution.beta[level], -300, 6))
        total[rows] += (weight := data.weight[rows] * mu * mu / np.expm1(mu))
        information[np.diag_indices(structure.size)] += np.bincount(level, weight, structure.size)
        for column, values in zip(own, who.x[rows].T, strict=True):
            information[column] += np.bincount(level, weight * values, structure.size)
    information[:, own] = information[own].T
    information[np.ix_(own, own)] = who.x.T * total @ who.x
    # One whose information vanished in the search has none here either.
    kept = np.flatnonzero(solution.covariance.diagonal() > 0)
    size = np.sqrt(information.diagonal()[kept])
    scale, covariance = size * size[:, None], np.zeros_like(information)
    inverse = np.linalg.pinv(information[np.ix_(kept, kept)] / scale, hermitian=True)
    covariance[np.ix_(kept, kept)] = inverse / scale
    return covariance


def _fewest_steps(outcomes: Outcomes) -> tuple[float, ...]:
    """The earliest end of an interval, then the earliest end of one that starts there or later.

    The intervals are those of the events, and from zero to each time that a row has survived.
    """
    time, event, lower, _ = outcomes
    assert lower is not None
    survived = lower[(lower > 0) & (lower != np.nextafter(time, 0))]
    start, end = np.append(lower[event], 0 * survived), np.append(time[event], survived)
    order = np.argsort(start)
    start, earliest = start[order], np.minimum.accumulate(end[order][::-1])[::-1]
    steps, place = [], 0
    while place < len(start):
        steps.append(float(earliest[place]))
        place = int(np.searchsorted(start, steps[-1]))
    return tuple(steps)


def _are_too_few(data: Observed, fewest: tuple[float, ...]) -> bool:
    """Whether they have a worse BIC than Turnbull's curve, or are a single step and it is not."""
    outcomes, people = data.outcomes, data.counts.sum()
    weight, edges = data.weight * (people / data.weight.sum()), np.array([0.0, *fewest])
    assert outcomes.lower is not None

    def at_steps(times: Floats) -> Floats:
        return edges[np.searchsorted(edges, times, side="right") - 1]

    entry = None if outcomes.entry is None else at_steps(outcomes.entry)
    coarse = Outcomes(at_steps(outcomes.time), outcomes.event, at_steps(outcomes.lower), entry)
    rows = data.sample.rows.sets.stratum_rows
    gain, extra = 0.0, 0
    for own in map(slice, rows, rows[1:]):
        full, few = (
            estimate_curve(o.take(own), weight[own], *_PRECISION) for o in (outcomes, coarse)
        )
        gain, extra = gain + full.loglik - few.loglik, extra + len(full.right) - len(few.right)
    allowed = max(extra, 1) * math.log(people) / 2 if len(fewest) > 1 else 0.0
    return bool(gain > allowed + 1e-6 * people)


def _best_steps(data: Observed, fewest: tuple[float, ...], beta: Floats) -> tuple[float, ...]:
    """Where the baseline jumps that has the greatest likelihood at these coefficients."""
    outcomes, who, rows = data.outcomes, data.subjects, data.sample.rows.sets.stratum_rows
    eta = who.x @ beta + (0 if who.offset is None else who.offset)
    risk = np.exp(np.clip(eta - eta.mean(), -_WIDEST, _WIDEST))
    steps = estimate_curve(outcomes, data.weight, *_PRECISION, risk=risk).right
    assert outcomes.lower is not None
    seen = [np.unique([outcomes.lower[k], outcomes.time[k]]) for k in map(slice, rows, rows[1:])]
    return _told_apart(steps, fewest, seen, outcomes)


def _told_apart(
    steps: Floats, fewest: tuple[float, ...], seen: list[Floats], outcomes: Outcomes
) -> tuple[float, ...]:
    """Those steps between which every stratum has a visit, with any that an event then needs."""
    kept, passed = list[float](), np.full(len(seen), -1)
    for step in steps.tolist():
        before = np.array([np.searchsorted(times, step) for times in seen])
        if np.all((before > passed) & (before < list(map(len, seen)))):
            kept, passed = [*kept, step], before
    assert outcomes.lower is not None
    lower, time = outcomes.lower[outcomes.event], outcomes.time[outcomes.event]
    empty = np.searchsorted(kept, lower, "right") == np.searchsorted(kept, time, "right")
    needed = np.array(fewest)[np.searchsorted(fewest, time[empty], "right") - 1]
    return tuple(np.union1d(kept, needed).tolist())
