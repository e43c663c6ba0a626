"""The permutation distribution of a log-rank statistic: groups are exchanged within strata."""

import math
from typing import Any, NamedTuple

import numpy as np

from fastsurv._base.batches import batch_size, run_batches
from fastsurv._base.errors import DataError
from fastsurv._models.curves.comparison import Comparison, Moments, find_moments
from fastsurv._models.inference.permutations import count_arrangements, quadratic_forms
from fastsurv_kernels.curves.counts import RowCells
from fastsurv_kernels.curves.logrank import laplacian, relabelled_sums
from fastsurv_kernels.rows.draws import arrange
from fastsurv_kernels.runtime.arrays import Array, Floats, Ints

_MOST_PEOPLE = 20_000_000
# Statistics this close count as tied.
_ROUNDING = 1e-9


class NullDistribution(NamedTuple):
    values: Floats
    """Chi-squared, or z for a one-sided test."""
    enumerated: bool
    pvalue: float

    @property
    def mc_error(self) -> float:
        spread = self.pvalue * (1 - self.pvalue)
        return 0.0 if self.enumerated else math.sqrt(spread / len(self.values))


class _Sweep(NamedTuple):
    """The arguments of `relabelled_sums` that no arrangement changes."""

    score: Floats
    mover: Ints
    change: Floats
    stops: Ints
    spread: Floats


def permute(
    comparison: Comparison,
    cells: RowCells,
    counts: Floats | None,
    scores: Floats | None,
    alternative: str,
    n_resamples: int,
    seed: int,
    progress: Any,
) -> NullDistribution:
    """Each arrangement has its own variance, which keeps the level under unequal censoring.

    `counts` (n,) is how many people each row stands for.
    """
    cells, curve = _people(comparison, cells, counts)
    layout, g = comparison.layout(), comparison.n_groups
    moments = find_moments(comparison, layout)
    sweep = _plan_sweep(moments, moments.locate(cells))
    sizes = np.bincount(curve)
    offsets = np.append(0, np.cumsum(sizes))[layout.strata].astype(np.int32)
    labels = layout.group[curve]
    stratum = np.repeat(np.arange(len(offsets) - 1), np.diff(layout.strata))
    totals = count_arrangements(sizes, stratum, n_resamples)
    scores = np.array([0.0, 1.0]) if scores is None and g == 2 else scores

    def statistics(arranged: Ints) -> Floats:
        difference, products = np.zeros((len(arranged), g)), np.zeros((len(arranged), g, g))
        relabelled_sums(arranged, *sweep, np.empty(g), difference, products)
        if scores is None:
            # The last group's difference follows from the others.
            variance = laplacian(products)[:, :-1, :-1]
            floors = 1e-11 * variance.diagonal(axis1=1, axis2=2)
            return quadratic_forms(difference[:, :-1], variance, floors)
        spread = (products * np.subtract.outer(scores, scores) ** 2).sum(axis=(1, 2)) / 2
        trend = (difference * (scores - scores.mean())).sum(axis=1)
        z = trend / np.sqrt(np.where(spread > 0, spread, np.inf))
        return np.asarray(z * z if alternative == "two-sided" else z)

    def work(_: None, part: slice) -> None:
        arranged = np.empty((part.stop - part.start, len(labels)), np.int32)
        arrange(seed, part.start, offsets, labels, totals, np.empty(2 * g, np.int32), arranged)
        values[part] = statistics(arranged)

    enumerated = len(totals) > 0
    values = np.empty(int(totals.prod()) if enumerated else n_resamples)
    sign, seen = -1 if alternative == "less" else 1, float(statistics(labels[None])[0])
    size = batch_size(None, len(values), len(labels) + g * g * (1 + len(sweep.stops) // 16))
    run_batches(lambda: None, work, len(values), size, progress, "permutations")
    reaching = np.count_nonzero(sign * values >= sign * seen - _ROUNDING * max(abs(seen), 1))
    # A random sample is joined by the data themselves, which an enumeration already holds.
    own = 0 if enumerated else 1
    return NullDistribution(values, enumerated, float((reaching + own) / (len(values) + own)))


def _people(
    comparison: Comparison, cells: RowCells, counts: Floats | None
) -> tuple[RowCells, Array]:
    """A row for each person, with its curve, in an order that does not depend on the input's."""
    stop, start, event = cells
    order = np.lexsort((event, stop) if start is None else (start, event, stop))
    if counts is not None:
        if counts.sum() > _MOST_PEOPLE:
            raise DataError(
                f"The rows stand for {counts.sum():,.0f} people, too many to permute one by one."
            )
        order = np.repeat(order, counts[order].astype(np.intp))
    people = RowCells(stop[order], None if start is None else start[order], event[order])
    return people, comparison.counts.curve[people.stop]


def _plan_sweep(moments: Moments, people: RowCells) -> _Sweep:
    """Going back in time, people join the risk set at their stop and leave at their start."""
    offsets, n = moments.pooled.offsets, len(people.stop)
    before_stratum = offsets[np.searchsorted(offsets, people.stop, side="right") - 1] - 1
    when = np.concatenate([people.stop, before_stratum if people.start is None else people.start])
    order = np.argsort(-when, kind="stable")
    events = np.flatnonzero(moments.spread)[::-1]
    stops = np.searchsorted(-when[order], -events, side="right").astype(np.int32)
    mover, change = (order % n).astype(np.int32), np.where(order < n, 1.0, -1.0)
    return _Sweep(moments.scores(people), mover, change, stops, moments.spread[events])
