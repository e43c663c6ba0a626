"""State probabilities for new rows, from a Cox model's hazard for each transition."""

from typing import Any, NamedTuple

import numpy as np

from fastsurv._errors import OptionError
from fastsurv._formula.replay import NewRows
from fastsurv._options import check_choice, check_times
from fastsurv._prediction.curves import default_times, warn_past_follow_up
from fastsurv._prediction.predictor import Predictor
from fastsurv._prediction.result import check_size
from fastsurv_kernels.arrays import Array, Floats
from fastsurv_kernels.cpu.state_paths import Jumps, follow_paths
from fastsurv_kernels.time_codes import snap

METHODS = ("exponential", "product-limit")


class Hazard(NamedTuple):
    """One transition's model, with the new rows as that model reads them."""

    predictor: Predictor
    rows: NewRows
    origin: int
    target: int
    column: int
    """Where its coefficients begin among those of all the models."""


def predict_paths(
    hazards: list[Hazard], covariance: Floats, initial: Floats, start_time: float | None,
    times: Any, method: Any, errors: bool,
) -> tuple[Floats, Floats, Floats]:  # fmt: skip
    """The times, and the probabilities and variances (rows, times, states)."""
    exponential = check_choice("method", method, METHODS) == "exponential"
    if any(hazard.predictor.varies for hazard in hazards):
        raise OptionError("That is not available for a model with terms in time().")
    after, rows = -np.inf if start_time is None else start_time, hazards[0].rows
    if times is None:
        every = [default_times(hazard.predictor, hazard.rows.stratum) for hazard in hazards]
        times = np.unique(np.concatenate(every))
        times = times[times > after]
    else:
        times = check_times("times", times)
        longest = max(hazards, key=lambda each: each.predictor.times.last[each.rows.stratum].min())
        warn_past_follow_up(longest.predictor, longest.rows.stratum, times)
    check_size(rows.n * len(initial), len(times))

    result, order = np.full((2, rows.n, len(times), len(initial)), np.nan), np.argsort(times)
    known = np.arange(rows.n) if rows.complete is None else np.flatnonzero(rows.complete)
    # A row's stratum in one model decides its stratum in the others.
    known = known[np.argsort(rows.stratum[known], kind="stable")]
    for members in np.split(known, np.flatnonzero(np.diff(rows.stratum[known])) + 1):
        if not len(members):
            continue
        jumps, jump_times = _merge_jumps(hazards, int(members[0]), after)
        tolerance = hazards[0].predictor.times.tolerance
        own = snap(times[order], jump_times, tolerance) if len(jump_times) else times
        reads = np.searchsorted(jump_times, own, side="right").astype(np.int32)
        for block in rows.blocks(len(hazards) * len(covariance)):
            if len(part := members[block]):
                z, eta = zip(
                    *(each.predictor.eta(each.rows, part) for each in hazards), strict=True
                )
                risk = np.exp(np.clip(np.stack(eta, axis=1), -300, 300))
                model = risk, np.ascontiguousarray(np.stack(z, axis=1)), initial, covariance
                found = follow_paths(jumps, *model, reads, exponential, errors)
                result[:, part[:, None], order] = found
    return times, result[0], result[1]


def _merge_jumps(hazards: list[Hazard], row: int, after: float) -> tuple[Jumps, Floats]:
    """Those in one new row's strata, and their distinct times."""
    places: list[Array] = []
    for hazard in hazards:
        stratum, found = hazard.rows.stratum[row : row + 1], hazard.predictor.times
        with np.errstate(invalid="ignore"):
            (first,) = hazard.predictor.passed(stratum, np.array([after]))
        places.append(np.arange(first, found.offsets[stratum[0] + 1]))
    pairs = list(zip(hazards, places, strict=True))
    time = np.concatenate([hazard.predictor.times.time[own] for hazard, own in pairs])
    steps = np.concatenate([hazard.predictor.steps(None)[own] for hazard, own in pairs])
    order = np.argsort(time, kind="stable")
    distinct, first = np.unique(time[order], return_index=True)
    transition = np.repeat(np.arange(len(places), dtype=np.int32), list(map(len, places)))
    ends = np.array([hazard[2:] for hazard in hazards], np.int32).T.copy()
    offsets = np.append(first, len(time)).astype(np.int32)
    return Jumps(offsets, transition[order], steps[order], *ends), distinct
