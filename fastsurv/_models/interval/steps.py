"""Choose the times at which `interval_ph`'s baseline jumps."""

import math

import numpy as np

from fastsurv._models.interval.npmle import estimate_curve
from fastsurv._models.parametric.model import Observed, Outcomes
from fastsurv_kernels.runtime.arrays import Floats

_PRECISION = 1000, 1e-7
_WIDEST = 8.0


def fewest_steps(outcomes: Outcomes) -> tuple[float, ...]:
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


def are_too_few(data: Observed, fewest: tuple[float, ...]) -> bool:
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


def best_steps(data: Observed, fewest: tuple[float, ...], beta: Floats) -> tuple[float, ...]:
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
