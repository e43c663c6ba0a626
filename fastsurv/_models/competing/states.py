"""State probabilities for new rows, from a Cox model's hazard for each transition."""

from typing import Any, NamedTuple

import numpy as np

from fastsurv._base.errors import OptionError
from fastsurv._base.memory import check_size
from fastsurv._base.options import check_choice
from fastsurv._data.formula.replay import CodedRows
from fastsurv._models.cox.baseline.influence import BaselineInfluence, places_by_key
from fastsurv._models.cox.baseline.predictor import Predictor, chosen_times, default_times
from fastsurv._models.cox.baseline.robust import ModelBased, RobustBaseline
from fastsurv_kernels.competing.state_paths import Jumps, follow_paths
from fastsurv_kernels.curves.step_influence import Moves, merge_channels
from fastsurv_kernels.rows.time_codes import snap
from fastsurv_kernels.runtime.arrays import Array, Floats

METHODS = ("exponential", "product-limit")


class Hazard(NamedTuple):
    """One transition's model, with the new rows as that model reads them."""

    predictor: Predictor
    rows: CodedRows
    origin: int
    target: int
    column: int
    """Where its coefficients begin among those of all the models."""


def path_times(hazards: list[Hazard], start_time: float | None, times: Any) -> Floats:
    """The user's, or by default every later time of a transition."""
    if times is not None:
        longest = max(hazards, key=lambda each: each.predictor.times.last[each.rows.stratum].min())
        return chosen_times(longest.predictor, longest.rows.stratum, times)
    every = np.unique(np.concatenate([default_times(h.predictor, h.rows.stratum) for h in hazards]))
    return every if start_time is None else every[every > start_time]


def predict_paths(
    hazards: list[Hazard], covariance: Floats | None, initial: Floats, start_time: float | None,
    times: Floats, method: Any,
) -> Floats:  # fmt: skip
    """(2, rows, times, states) probabilities, and variances if the coefficients' are given."""
    exponential = check_choice("method", method, METHODS) == "exponential"
    errors = covariance is not None
    if any(hazard.predictor.varies for hazard in hazards):
        raise OptionError("That is not available for a model with terms in time().")
    after, rows = -np.inf if start_time is None else start_time, hazards[0].rows
    if covariance is None:
        covariance = np.zeros([hazards[-1].column + len(hazards[-1].predictor.linear.beta)] * 2)
    check_size(rows.n * len(initial), len(times))

    errors_of = _robust_errors(hazards) if errors else None
    result, order = np.full((2, rows.n, len(times), len(initial)), np.nan), np.argsort(times)
    known = np.arange(rows.n) if rows.complete is None else np.flatnonzero(rows.complete)
    # A row's stratum in one model decides its stratum in the others.
    for _, own in places_by_key(rows.stratum[known]):
        members = known[own]
        places = _places(hazards, int(members[0]), after)
        jumps, jump_times, merged = _merge_jumps(hazards, places)
        moves = None
        if errors_of:
            jumps, moves = errors_of.widen(jumps, places, merged)
        tolerance = hazards[0].predictor.times.tolerance
        wanted = snap(times[order], jump_times, tolerance) if len(jump_times) else times
        reads = np.searchsorted(jump_times, wanted, side="right").astype(np.int32)
        for block in rows.blocks(len(hazards) * len(covariance)):
            if len(part := members[block]):
                z, eta = zip(
                    *(each.predictor.eta(each.rows, part) for each in hazards), strict=True
                )
                risk = np.exp(np.clip(np.stack(eta, axis=1), -300, 300))
                columns = np.ascontiguousarray(np.stack(z, axis=1))
                if errors_of:
                    columns, covariance = errors_of.columns(columns), errors_of.covariance
                model = risk, columns, initial, covariance
                found = follow_paths(jumps, *model, reads, exponential, errors, moves)
                result[:, part[:, None], order] = found
    return result


def _places(hazards: list[Hazard], row: int, after: float) -> list[Array]:
    """Those of each hazard's later steps in one new row's stratum."""
    places: list[Array] = []
    for hazard in hazards:
        stratum, found = hazard.rows.stratum[row : row + 1], hazard.predictor.times
        with np.errstate(invalid="ignore"):
            (first,) = hazard.predictor.passed(stratum, np.array([after]))
        places.append(np.arange(first, found.offsets[stratum[0] + 1]))
    return places


def _merge_jumps(hazards: list[Hazard], places: list[Array]) -> tuple[Jumps, Floats, Array]:
    """With their distinct times, and the order in which the places were taken."""
    pairs = list(zip(hazards, places, strict=True))
    time = np.concatenate([hazard.predictor.times.time[own] for hazard, own in pairs])
    steps = np.concatenate([hazard.predictor.steps(None)[own] for hazard, own in pairs])
    order = np.argsort(time, kind="stable")
    distinct, first = np.unique(time[order], return_index=True)
    transition = np.repeat(np.arange(len(places), dtype=np.int32), list(map(len, places)))
    ends = np.array([hazard[2:] for hazard in hazards], np.int32).T.copy()
    offsets = np.append(first, len(time)).astype(np.int32)
    return Jumps(offsets, transition[order], steps[order], *ends), distinct, order


def _robust_errors(hazards: list[Hazard]) -> "_RobustErrors | None":
    first = hazards[0].predictor
    if first.robust is None:
        return None
    used = np.unique([each.rows.stratum for each in hazards if each.predictor is first])
    if isinstance(first.robust, RobustBaseline) and first.robust.has_rows:
        first.check_errors(used)
        return _RobustErrors(hazards)
    ModelBased("a saved model lacks the rows that they need").check(used)
    return None


class _RobustErrors:
    """For robust fits to the same units, whose baselines and coefficients are all correlated.

    The covariance of the probabilities with the q coefficients is carried forward just as their
    slope in them is, so it takes q more columns, at which a row's covariates are zero.
    """

    def __init__(self, hazards: list[Hazard]) -> None:
        self._hazards, self._influence = hazards, dict[int, BaselineInfluence]()
        for hazard in hazards:
            robust = hazard.predictor.robust
            assert isinstance(robust, RobustBaseline)
            influence = robust.influence(hazard.predictor.method(None))
            assert influence is not None
            self._influence[id(hazard.predictor)] = influence
        joint = np.hstack([each.on_coefficients for each in self._influence.values()])
        self._q = q = joint.shape[1]
        self._cross = {key: each.covariances(joint) for key, each in self._influence.items()}
        self.covariance = np.block([[joint.T @ joint, np.eye(q)], [np.eye(q), np.zeros((q, q))]])

    def columns(self, z: Floats) -> Floats:
        wide = np.zeros((*z.shape[:2], 2 * self._q))
        for k, hazard in enumerate(self._hazards):
            wide[:, k, hazard.column : hazard.column + z.shape[2]] = z[:, k]
        return wide

    def widen(self, jumps: Jumps, places: list[Array], order: Array) -> tuple[Jumps, Moves]:
        """The rises' own variance is left to the moves."""
        p, steps = jumps.steps.shape[1] - 2, np.zeros((len(order), 2 + 2 * self._q))
        steps[:, 0], channels = jumps.steps[:, 0], []
        for k, (hazard, own) in enumerate(zip(self._hazards, places, strict=True)):
            key, offsets = id(hazard.predictor), hazard.predictor.times.offsets
            chosen, at = jumps.transition == k, 2 + hazard.column
            steps[chosen, at : at + p] = jumps.steps[chosen, 2:]
            steps[chosen, 2 + self._q :] = -self._cross[key][own]
            stratum = int(np.searchsorted(offsets, own[0], side="right")) - 1 if len(own) else 0
            channel = self._influence[key].channel(stratum)
            channels.append(channel.after(len(channel.loss) - len(own)))
        wide = jumps._replace(steps=steps, column=np.zeros_like(jumps.column))
        return wide, merge_channels(channels, order)
