"""Cut the sorted rows into chunks for threads.

The cuts depend on the data alone, so sums come out the same for any number of threads.
"""

from typing import NamedTuple

import numpy as np

from fastsurv_kernels.rows.risk_sets import RiskSets
from fastsurv_kernels.runtime.arrays import Array, Ints

SINGLE_CHUNK_ROWS = 1 << 13
"""Fewer rows than this, of a narrow model, are not worth cutting."""

_CHUNK_VALUES = 1 << 19
_MOST_ROWS = 1 << 15
_MOST_CHUNKS = 512


class Chunks(NamedTuple):
    """Each array is (c + 1,). No cut separates the failures of one event time."""

    row: Ints
    """The first row."""
    time: Ints
    """The first event time."""
    stratum: Ints
    """The stratum of the first row."""


def chunk_size(n: int, p: int) -> int:
    """Rows per chunk: worth a task, and enough to outweigh the chunk's own p × p matrix."""
    return max(
        min(_CHUNK_VALUES // max(p, 1), _MOST_ROWS, max(n // 8, SINGLE_CHUNK_ROWS // 2)),
        n // _MOST_CHUNKS,
        16 * p,
    )


def cut_chunks(sets: RiskSets, p: int, one_of_many: bool) -> Chunks:
    """If other fits keep the threads busy, rows are cut only so that Ctrl-C gets through."""
    n, m, n_strata = len(sets.slot), len(sets.end), len(sets.stratum_rows) - 1
    size = max(chunk_size(n, p), _MOST_ROWS * one_of_many)
    if n < 2 * size:
        ends = np.array((0, n, 0, m, 0, n_strata), np.int32)
        return Chunks(ends[0:2], ends[2:4], ends[4:6])
    count = (n // size + 1) & -2
    cuts = (np.arange(1, count) * n // count).astype(np.int32)

    # Prefer a stratum's edge: a chunk of whole strata needs nothing from its neighbours.
    above = np.searchsorted(sets.stratum_rows, cuts)
    later, earlier = sets.stratum_rows[above], sets.stratum_rows[above - 1]
    edge = np.where(later - cuts <= cuts - earlier, later, earlier)
    cuts = np.where(abs(edge - cuts) <= size // 2, edge, cuts)

    g = np.minimum(np.searchsorted(sets.end, cuts), m - 1)
    among_failures = (sets.first_failure[g] < cuts) & (cuts < sets.end[g])
    rows = np.unique([0, *np.where(among_failures, sets.end[g], cuts), n]).astype(np.int32)
    return Chunks(
        rows,
        np.searchsorted(sets.end, rows, side="right").astype(np.int32),
        (np.searchsorted(sets.stratum_rows, rows, side="right") - 1).astype(np.int32),
    )


def cut_evenly(work: Array, p: int) -> list[int]:
    """Where to cut items into tasks, given the rows' worth of `work` up to each one's end."""
    size = chunk_size(int(work[-1]), p)
    inner = np.searchsorted(work, np.arange(size, work[-1], size)) + 1
    return sorted({0, *inner.tolist(), len(work)})
