"""The likelihood from sums at every event time, which come back from each block and add up."""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fastsurv._data.sources.blocks import Blocks
from fastsurv._models.cox.blocks.axis import Axis, Events, join_events
from fastsurv._models.cox.blocks.likelihood import Residuals, Setting, SplitLikelihood
from fastsurv._models.cox.blocks.rows import Block, Labels
from fastsurv_kernels.cox.bins import hazard_by_slot, scan_bins
from fastsurv_kernels.cox.partitions import Part, Placement, PooledTimes, add_sums
from fastsurv_kernels.runtime.arrays import Floats
from fastsurv_kernels.runtime.objective import Evaluation

_TOO_MANY = Events(*np.empty((4, 0)))

_Kept = tuple[Block | None, Any]


def shared_axis(
    blocks: Blocks, strata: dict[Labels, int], tolerance: float, most: int
) -> Axis | None:
    """None if there are over `most` event times."""
    events = blocks.fold("counting", partial(_events_of, strata, most), partial(_join, most))
    return events.pooled(tolerance) if events and len(events.time) else None


def _events_of(strata: dict[Labels, int], most: int, kept: _Kept) -> Events | None:
    block = kept[0]
    if block is None or not len(failed := np.flatnonzero(block.event)):
        return None
    stratum, stop = block.global_strata(strata)[failed], block.stop[failed]
    starts = np.flatnonzero(np.diff(stop, prepend=-1) | np.diff(stratum, prepend=-1))
    sizes = np.diff(starts, append=len(failed)).astype(np.float64)
    failures, weight = (
        np.add.reduceat(values[failed], starts) if len(values) else sizes
        for values in (block.rows.frequency, block.rows.weight)
    )
    events = Events(stratum[starts], block.times[stop[starts]], failures, weight)
    return events if len(starts) <= most else _TOO_MANY


def _join(most: int, first: Events, second: Events) -> Events:
    joined = join_events(first, second) if len(first.time) and len(second.time) else _TOO_MANY
    return joined if len(joined.time) <= most else _TOO_MANY


class TimeLikelihood(SplitLikelihood):
    def __init__(self, setting: Setting, blocks: Blocks, axis: Axis, starts: bool) -> None:
        super().__init__(setting)
        self.axis, self._blocks, self._binned = axis, blocks, not starts
        numbers = np.arange(len(setting.strata) + 1)
        self.stratum_times = np.searchsorted(axis.events.stratum, numbers).astype(np.int32)
        self._places = blocks.keep("placing", partial(_place, setting.strata, axis))
        self._latest: tuple[Floats, Floats] | None = None

    def sums(self, beta: Floats) -> Floats:
        """(2, m, 2 + p) see `Part.sums`."""
        if self._latest is None or not np.array_equal(self._latest[0], beta):
            self._latest = beta.copy(), self._sum(beta)
        return self._latest[1]

    def _sum(self, beta: Floats) -> Floats:
        if self._binned:
            bins = self._fold("summing", partial(_bins, beta), operator.add)
            self._binned = bool(np.isfinite(bins).all())
            if self._binned:
                return scan_bins(bins, self.stratum_times)
        return self._fold("summing", partial(_sums, beta), add_sums)

    def _fold(self, label: str, work: Callable[..., Floats], add: Callable[..., Floats]) -> Floats:
        total = self._places.fold(label, work, add, self._blocks)
        return np.asarray(total)

    def _times(self, beta: Floats) -> PooledTimes:
        return PooledTimes(
            self.axis.failures, self.axis.weight, self.setting.efron, self.sums(beta)
        )

    def denominators(
        self, beta: Floats, information: bool
    ) -> tuple[Evaluation, Floats | None] | None:
        if np.isnan(self.sums(beta)).any():
            return None
        times, gram = self._times(beta), None
        if information:
            steps = times.steps(times.sums, 0)
            work = partial(_gram, beta, steps)
            if self._binned:
                hazard = hazard_by_slot(steps[0][:, 1], steps[1][:, 1], self.stratum_times)
                work = partial(_binned_gram, beta, hazard)
            gram = self._fold("weighing", work, operator.add)
        return times.denominators(information), gram

    def residuals(self, beta: Floats) -> Residuals:
        times = self._times(beta)
        terms = *times.steps(times.sums, len(beta)), times.failure_means(times.sums)
        return Residuals(self._places, self._blocks, partial(_residuals, beta, terms), False)


def _place(strata: dict[Labels, int], axis: Axis, kept: _Kept) -> Placement | None:
    if (block := kept[0]) is None:
        return None
    passed = axis.passed(block.times)
    start = passed[block.start] if len(block.start) else None
    return axis.place(block.global_strata(strata), passed[block.stop], start, block.event)


def _sums(beta: Floats, placement: Placement, kept: tuple[Block, Any]) -> Floats:
    return Part(kept[0].rows, placement, beta).sums()


def _bins(beta: Floats, placement: Placement, kept: tuple[Block, Any]) -> Floats:
    return Part(kept[0].rows, placement, beta).bins()


def _binned_gram(
    beta: Floats, hazard: Floats, placement: Placement, kept: tuple[Block, Any]
) -> Floats:
    part = Part(kept[0].rows, placement, beta)
    return part.gram(part.expected(hazard))


def _gram(
    beta: Floats, steps: tuple[Floats, Floats], placement: Placement, kept: tuple[Block, Any]
) -> Floats:
    part = Part(kept[0].rows, placement, beta)
    return part.gram(part.compensators(*steps)[:, 0])


def _residuals(beta: Floats, terms: Any, placement: Placement, kept: tuple[Block, Any]) -> Any:
    block = kept[0]
    residuals = Part(block.rows, placement, beta).score_residuals(*terms)
    return residuals, block.rows.frequency, block.key
