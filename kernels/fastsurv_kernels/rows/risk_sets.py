"""The risk-set index: who is at risk and who fails at each event time, from one counting sort."""

from typing import NamedTuple

import numpy as np

from fastsurv_kernels.runtime.arrays import NO_INTS, Array, Bools, Ints
from fastsurv_kernels.runtime.jit import keep_small, kernel
from fastsurv_kernels.runtime.simd import get, prefetch, put


class RiskSets(NamedTuple):
    """n rows and m event times in s strata.

    Rows are sorted by stratum, then latest first, with the censored before the failures of the
    same time. Event times are numbered in that order too, so a risk set grows with its number:
    at event time g it is the stratum's rows before `end[g]`, less those with `entry <= g`.
    """

    slot: Ints
    """(n,) 2g + 1 for a failure at g; 2g if censored and last at risk at g; 2m if before any."""
    first_failure: Ints
    """(m,) the failures at g are rows `first_failure[g]` to `end[g] - 1`."""
    end: Ints
    """(m,)"""
    stratum_rows: Ints
    """(s + 1,) the first row of each stratum."""
    stratum_times: Ints
    """(s + 1,) the first event time of each stratum."""
    entry: Ints
    """(n,) the latest event time at or before the row's start, or m. Empty without starts."""
    by_entry: Ints
    """(n,) rows in order of `entry`. Empty without starts."""
    entry_offsets: Ints
    """(m + 2,) rows with entry g are `by_entry[entry_offsets[g]:entry_offsets[g + 1]]`."""


class RowIndex(NamedTuple):
    sets: RiskSets
    position: Ints
    """(n,) the sorted row of each input row."""
    time_code: Ints
    """(m,) the code of each event time."""


def index_risk_sets(
    stop: Ints, event: Bools, n_codes: int, start: Ints | None, strata: Ints | None, n_strata: int
) -> RowIndex:
    """Index rows at risk on (start, stop], given as time codes below `n_codes`."""
    n = len(stop)
    cell_time = stratum_cells = NO_INTS
    if strata is None:
        n_strata, strata = 1, NO_INTS
    if start is None:
        start = NO_INTS
    n_cells = n_strata * n_codes
    if n_cells > 2 * n + 1024:
        stop, start, cell_time, stratum_cells = _occupied_cells(
            stop, start, n_codes, strata, n_strata
        )
        n_cells = n_codes = len(cell_time)
        strata = NO_INTS
    else:
        stratum_cells = np.arange(0, n_cells + 1, n_codes, dtype=np.int32)

    event = event.copy()  # Writable and contiguous, whatever came in: one kernel to compile.
    position = np.empty(n, np.int32)
    cursor = np.zeros(2 * n_cells, np.int32)
    m = count_cells(stop, event, strata, n_codes, position, cursor)
    sets = RiskSets(
        slot=np.empty(n, np.int32),
        first_failure=np.empty(m, np.int32),
        end=np.empty(m, np.int32),
        stratum_rows=np.empty(n_strata + 1, np.int32),
        stratum_times=np.empty(n_strata + 1, np.int32),
        entry=np.empty(n, np.int32) if len(start) else NO_INTS,
        by_entry=np.empty(n, np.int32) if len(start) else NO_INTS,
        entry_offsets=np.zeros(m + 2, np.int32) if len(start) else NO_INTS,
    )
    time_code = np.empty(m, np.int32)
    cell_entry = np.empty(n_cells, np.int32) if len(start) else NO_INTS
    place_rows(sets, stratum_cells, cell_time, cursor, position, time_code, cell_entry)
    if len(start):
        _place_entries(sets, start, strata, n_codes, position, cell_entry)
    return RowIndex(sets, position, time_code)


def counting_order(keys: Ints, n_keys: int, order: Ints = NO_INTS) -> tuple[Ints, Ints]:
    """The rows, taken in `order` if given, stably sorted by key; and where each key begins."""
    result, offsets = np.empty(len(keys), np.int32), np.zeros(n_keys + 1, np.int32)
    _counting_sort(keys, order, result, offsets)
    return result, offsets


def _occupied_cells(
    stop: Ints, start: Ints, n_codes: int, strata: Ints, n_strata: int
) -> tuple[Ints, Ints, Ints, Ints]:
    """Number only the pairs of stratum and time that occur, when most pairs do not."""
    n = len(stop)
    codes = np.concatenate([stop, start]) if len(start) else stop
    strata = np.concatenate([strata, strata]) if len(start) else strata
    by_time, _ = counting_order(np.subtract(n_codes - 1, codes, dtype=np.int32), n_codes)
    order, offsets = counting_order(strata, n_strata, by_time)
    cells, cell_time = np.empty_like(codes), np.empty_like(codes)
    count = _number_cells(codes, order, offsets, cells, cell_time)
    # Returned as codes of one long stratum, in which a later time has a higher code.
    np.subtract(count - 1, cells, out=cells)
    return cells[:n], cells[n:], cell_time[:count], offsets


@kernel
def _counting_sort(keys: Ints, order: Ints, result: Ints, offsets: Ints) -> None:
    """Stable sort of `order` (n, or empty for 0..n-1) by keys (n,). `offsets` comes zeroed."""
    for i in range(len(keys)):
        offsets[keys[i]] += 1
    for key in range(1, len(offsets)):
        offsets[key] += offsets[key - 1]
    for k in range(len(keys) - 1, -1, -1):
        row = get(order, k) if len(order) else k
        key = get(keys, row)
        place = get(offsets, key) - 1
        put(offsets, key, place)
        put(result, place, row)


@kernel
def _number_cells(codes: Ints, order: Ints, offsets: Ints, cells: Ints, cell_time: Ints) -> int:
    """Number the runs of equal codes (n,) along `order`. `offsets` turns from rows into cells."""
    count = 0
    for stratum in range(len(offsets) - 1):
        first, offsets[stratum] = offsets[stratum], count
        previous = -1
        for k in range(first, offsets[stratum + 1]):
            row = get(order, k)
            code = get(codes, row)
            count += code != previous
            put(cell_time, count - 1, code)
            put(cells, row, count - 1)
            previous = code
    offsets[len(offsets) - 1] = count
    return count


@kernel
def count_cells(
    stop: Ints, event: Bools, strata: Ints, n_codes: int, key: Ints, counts: Ints
) -> int:
    """key (n,) = 2 · cell + event, counted in counts (2 · cells,). Returns the event times.

    A cell is a stratum and a time: stratum · n_codes + (n_codes - 1 - stop).
    """
    keep_small()
    for i in range(len(stop)):
        cell = n_codes - 1 - get(stop, i)
        if len(strata):
            cell += n_codes * get(strata, i)
        put(key, i, 2 * cell + event[i])
    for i in range(len(stop)):
        put(counts, get(key, i), get(counts, get(key, i)) + 1)
    m = 0
    for cell in range(len(counts) // 2):
        m += get(counts, 2 * cell + 1) > 0
    return m


@kernel
def place_rows(
    sets: RiskSets,
    stratum_cells: Ints,
    cell_time: Ints,
    cursor: Ints,
    position: Ints,
    time_code: Ints,
    cell_entry: Ints,
) -> None:
    """Fill the index from the counts in `cursor`, and turn the keys in `position` into rows.

    `cell_time` is empty when each stratum has a cell for every time. `cell_entry`, unless empty,
    receives each cell's latest event time at or before it.
    """
    keep_small()
    m = len(time_code)
    row = g = 0
    for stratum in range(len(stratum_cells) - 1):
        sets.stratum_rows[stratum], sets.stratum_times[stratum] = row, g
        first_cell, last_cell = stratum_cells[stratum], stratum_cells[stratum + 1] - 1
        for cell in range(first_cell, last_cell + 1):
            censored, failed = get(cursor, 2 * cell), get(cursor, 2 * cell + 1)
            put(cursor, 2 * cell, row)
            put(cursor, 2 * cell + 1, row + censored)
            if len(cell_entry):
                put(cell_entry, cell, g)
            # Written whether or not anyone fails here, as a branch on that is unpredictable.
            if g < m:
                put(sets.first_failure, g, row + censored)
                put(sets.end, g, row + censored + failed)
                put(time_code, g, get(cell_time, cell) if len(cell_time) else last_cell - cell)
            if censored + failed == 1:
                put(sets.slot, row, 2 * g + failed)
            else:
                for k in range(censored + failed):
                    put(sets.slot, row + k, 2 * g + (k >= censored))
            row += censored + failed
            g += failed > 0
        earliest = (
            sets.end[g - 1] if g > sets.stratum_times[stratum] else sets.stratum_rows[stratum]
        )
        for k in range(earliest, row):
            put(sets.slot, k, 2 * m)
        while len(cell_entry) and last_cell >= first_cell and cell_entry[last_cell] == g:
            cell_entry[last_cell] = m
            last_cell -= 1
    sets.stratum_rows[len(stratum_cells) - 1], sets.stratum_times[len(stratum_cells) - 1] = row, g
    for i in range(len(position)):
        key = get(position, i)
        row = get(cursor, key)
        put(cursor, key, row + 1)
        put(position, i, row)


def _place_entries(
    sets: RiskSets, start: Ints, strata: Ints, n_codes: int, position: Ints, cell_entry: Ints
) -> None:
    _find_entries(start, strata, n_codes, position, cell_entry, sets.entry)
    _counting_sort(sets.entry, NO_INTS, sets.by_entry, sets.entry_offsets)


@kernel
def _find_entries(
    start: Ints, strata: Ints, n_codes: int, position: Ints, cell_entry: Ints, entry: Ints
) -> None:
    """entry (n,), in sorted order, from the cell of each input row's start."""
    n = len(start)
    for i in range(n):
        prefetch(entry, get(position, min(i + 24, n - 1)))
        cell = n_codes - 1 - get(start, i)
        if len(strata):
            cell += n_codes * get(strata, i)
        put(entry, get(position, i), get(cell_entry, cell))


def sorted_rows(values: Array, position: Ints) -> Array:
    """One value per input row, put in the index's order."""
    result = np.empty(len(values), values.dtype)
    result[position] = values
    return result


def row_strata(sets: RiskSets) -> Ints:
    """(n,) each sorted row's stratum."""
    sizes = np.diff(sets.stratum_rows)
    return np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)
