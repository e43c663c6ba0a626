"""Plan, on the host, how sums pass between rows and event times without subtraction.

The survivors are binned into cells, and cells form runs. A cell's running sum over its run holds
rows that all survive some range of event times, and an event time's survivors are the sum over the
cells that cover it. The same three steps, transposed, carry the hazard back to the rows.
"""

from typing import NamedTuple

import numpy as np

from fastsurv_kernels.rows.risk_sets import RiskSets, counting_order
from fastsurv_kernels.rows.spans import find_spans
from fastsurv_kernels.runtime.arrays import NO_INTS, Array, Ints


class Ranges(NamedTuple):
    """Segment s is members[begin[s]:end[s]], or without members that range itself."""

    begin: Ints
    end: Ints
    members: Ints = NO_INTS


class Cells(NamedTuple):
    rows: Ranges
    """Each cell's rows."""
    run: Ints
    left: Ints
    """(n,) a row's first cell, or -1."""
    right: Ints = NO_INTS
    """(n,) its second, or -1. Empty without start times."""
    times: Ranges | None = None
    """The event times that each cell covers. None if cell g covers time g."""
    covering: Ranges | None = None
    """The cells that cover each event time."""


def plan_cells(sets: RiskSets) -> Cells:
    return _anchored_cells(sets) if len(sets.entry) else _cells_by_time(sets)


def _cells_by_time(sets: RiskSets) -> Cells:
    """Cell g holds the rows from the previous time's failures up to its own. Runs are strata."""
    m, counts = len(sets.end), np.diff(sets.stratum_times)
    begin = np.roll(sets.first_failure, 1)
    begin[sets.stratum_times[:-1][counts > 0]] = sets.stratum_rows[:-1][counts > 0]
    edges = np.append(np.column_stack([begin, sets.first_failure]), len(sets.slot))
    labels = np.full(2 * m + 1, -1, np.int32)
    labels[1::2] = np.arange(m)
    left = np.repeat(labels, np.diff(edges, prepend=0))
    run = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
    return Cells(Ranges(begin, sets.first_failure), run, left)


def _anchored_cells(sets: RiskSets) -> Cells:
    """Each anchor of `spans` has a run for the times before it, and one for those from it on."""
    (n, m), spans = (len(sets.slot), len(sets.end)), find_spans(sets)
    anchor = np.empty(n, np.int32)
    anchor[spans.by_anchor] = np.repeat(np.arange(m + 1, dtype=np.int32), np.diff(spans.offsets))
    before = spans.by_anchor[spans.offsets[1] :]
    beyond = (anchor > 0) & (spans.high > anchor)
    order, offsets = counting_order(anchor * beyond, m + 1, sets.by_entry[::-1].copy())
    after = order[offsets[1] :]

    members = np.concatenate([before, after])
    run = np.concatenate([anchor[before], -anchor[after]])
    edge = np.concatenate([spans.low[before], spans.high[after]])
    opens = (np.diff(run, prepend=0) != 0) | (np.diff(edge, prepend=-1) != 0)
    begin, cell = np.flatnonzero(opens).astype(np.int32), np.cumsum(opens, dtype=np.int32) - 1
    left, right = np.full((2, n), -1, np.int32)
    left[before], right[after] = cell[: len(before)], cell[len(before) :]

    # A cell covers the times from its own edge to the next cell's, or else to the anchor.
    run, edge = run[begin], edge[begin]
    other = np.where(np.diff(run, append=0) == 0, np.roll(edge, -1), np.abs(run))
    times = Ranges(np.minimum(edge, other), np.maximum(edge, other))
    rows = Ranges(begin, np.append(begin, np.int32(len(members)))[1:], members)
    return Cells(rows, run, left, right, times, _transposed(times, m))


def _transposed(times: Ranges, m: int) -> Ranges:
    sizes = times.end - times.begin
    cell: Array = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)
    time = np.arange(len(cell)) + (times.end - np.cumsum(sizes))[cell]
    order, offsets = counting_order(time.astype(np.int32), m)
    return Ranges(offsets[:-1], offsets[1:], cell[order])
