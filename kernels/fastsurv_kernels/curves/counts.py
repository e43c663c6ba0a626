"""From rows to counts per curve and time: all that a survival curve or a log-rank test needs."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastsurv_kernels.rows.risk_sets import counting_order
from fastsurv_kernels.rows.whole_numbers import look_up, split_rows
from fastsurv_kernels.runtime.arrays import NO_INTS, Array, Bools, Floats, Ints, read_only
from fastsurv_kernels.runtime.jit import keep_small, kernel
from fastsurv_kernels.runtime.simd import get, prefetch, put
from fastsurv_kernels.runtime.threads import run_tasks

_CACHED_CELLS = 1 << 17


class Counts(NamedTuple):
    """m cells of c curves, by curve and then by ascending time. Counts are sums of weights.

    A cell is a time at which one of the curve's rows ends or enters. So between two cells, the
    number at risk is that of the later one.
    """

    offsets: Ints
    """(c + 1,) the first cell of each curve."""
    time: Floats
    """(m,)"""
    n_risk: Floats
    """(m,) of the rows with start < time <= stop."""
    n_event: Floats
    """(m,)"""
    n_censor: Floats
    """(m,)"""

    @property
    def n_curves(self) -> int:
        return len(self.offsets) - 1

    @property
    def curve(self) -> Array:
        """(m,) each cell's curve."""
        return np.repeat(np.arange(self.n_curves), np.diff(self.offsets))

    def cells(self, curve: int) -> slice:
        return slice(int(self.offsets[curve]), int(self.offsets[curve + 1]))

    def totals(self, values: Floats) -> Floats:
        """(c,) the sums of values (m,) over each curve."""
        sums, occupied = np.zeros(self.n_curves), np.diff(self.offsets) > 0
        sums[occupied] = np.add.reduceat(values, self.offsets[:-1][occupied])
        return sums


class RowCells(NamedTuple):
    """Where n rows are in some `Counts`."""

    stop: Ints
    start: Ints | None
    event: Bools


def count_rows(
    times: Floats,
    stop: Ints,
    event: Bools,
    start: Ints | None = None,
    curve: Ints | None = None,
    n_curves: int = 1,
    weight: Floats | None = None,
    locate: bool = False,
) -> tuple[Counts, RowCells | None]:
    """Count rows at risk on (start, stop], given as places in `times`. Weights must be positive.

    The rows' cells are returned if `locate` is true, or if they had to be found anyway.
    """
    event = read_only(np.ascontiguousarray(event))
    curve = NO_INTS if curve is None or n_curves == 1 else curve
    subtracts = start is not None and weight is not None
    if n_curves * len(times) <= 2 * len(stop) + 1024:
        shape = (n_curves, len(times))
        table = _tally(shape, stop, event, start, curve, weight)
        numbers = np.empty(math.prod(shape) if locate or subtracts else 0, np.int32)
        counts = counts_from_table(times, table, numbers)
        if not len(numbers):
            return counts, None
        cells = RowCells(
            _cells_of(stop, curve, len(times), numbers),
            None if start is None else _cells_of(start, curve, len(times), numbers),
            event,
        )
    else:
        offsets, codes, cells = _occupied_cells(len(times), stop, start, event, curve, n_curves)
        table = _tally((1, len(codes)), cells.stop, event, cells.start, NO_INTS, weight)[0]
        n_censor, n_event = table.T[:2].astype(np.float64, order="C")
        n_risk = _n_surviving(offsets, table) + n_event
        counts = Counts(offsets, times[codes], n_risk, n_event, n_censor)
    if subtracts:
        assert weight is not None
        counts.n_risk[:] = counts.n_event
        for part in _exactly_summable_parts(weight):
            table = _tally((1, len(counts.time)), cells.stop, event, cells.start, NO_INTS, part)
            counts.n_risk[:] += _n_surviving(counts.offsets, table[0])
    return counts, cells


def counts_from_table(times: Floats, table: Array, numbers: Ints = NO_INTS) -> Counts:
    """From table (curves, times, 2 or 3): the weight censored, failing and, if any do, entering.

    Tables of parts of the data add up to the table of the whole. `numbers` (curves · times,),
    unless empty, receives the cell of each place in the table that is occupied.
    """
    table = np.ascontiguousarray(table, None if table.dtype == np.int32 else np.float64)
    offsets = np.empty(len(table) + 1, np.int32)
    # Only the pages that are written to take up memory.
    columns = np.empty((4, len(table) * len(times) + 1))
    m = _compact(read_only(np.ascontiguousarray(times)), table, offsets, columns, numbers)
    return Counts(offsets, columns[0, :m], columns[1, :m], columns[2, :m], columns[3, :m])


def running_sums(offsets: Ints, values: Floats, backward: bool = False) -> Floats:
    """Cumulative sums of values (m,) that start again at each offset."""
    sums = np.array(values, np.float64)
    _accumulate(offsets, sums, backward)
    return sums


def martingale_sums(offsets: Ints, jump: Floats, hazard: Floats, rows: RowCells) -> Floats:
    """(n,) Σ jump (dN − hazard) over the cells in which each row is at risk. Both are (m,)."""
    expected = running_sums(offsets, jump * hazard)
    sums = jump[rows.stop] * rows.event - expected[rows.stop]
    return sums if rows.start is None else sums + expected[rows.start]


def _tally(
    shape: tuple[int, int],
    stop: Ints,
    event: Bools,
    start: Ints | None,
    curve: Ints,
    weight: Floats | None,
) -> Array:
    """(*shape, 2 or 3). Without weights it holds integers, which add up alike in any order."""
    cached = weight is None and math.prod(shape) <= _CACHED_CELLS
    parts = split_rows(len(stop)) if cached else [slice(None)]
    kind = np.int32 if weight is None else np.float64
    tables = np.zeros((len(parts), *shape, 2 if start is None else 3), kind)
    amount = read_only(np.ascontiguousarray(NO_INTS if weight is None else weight))
    starts = NO_INTS if start is None else start

    def add(k: int) -> None:
        rows = parts[k]
        _add_rows(stop[rows], event[rows], starts[rows], curve[rows], amount, tables[k])

    run_tasks(add, len(parts))
    table: Array = tables[0]
    for other in tables[1:]:
        table += other
    return table


def _cells_of(codes: Ints, curve: Ints, n_times: int, numbers: Ints) -> Ints:
    cells = np.empty_like(codes)
    look_up(codes, curve, n_times, numbers, cells)
    return cells


def _occupied_cells(
    n_times: int, stop: Ints, start: Ints | None, event: Bools, curve: Ints, n_curves: int
) -> tuple[Ints, Ints, RowCells]:
    """The curves' offsets, the cells' time codes and the rows' cells, without a full table."""
    n = len(stop)
    curve = curve if len(curve) else np.zeros(n, np.int32)
    codes = stop if start is None else np.concatenate([stop, start])
    curve = curve if start is None else np.concatenate([curve, curve])
    order, first_rows = counting_order(curve, n_curves, counting_order(codes, n_times)[0])
    in_order = codes[order]
    new = np.ones(len(codes) + 1, np.bool_)
    np.not_equal(in_order[1:], in_order[:-1], out=new[1:-1])
    new[first_rows] = True
    numbers = np.cumsum(new, dtype=np.int32) - 1
    cells = np.empty_like(codes)
    cells[order] = numbers[:-1]
    rows = RowCells(cells[:n], None if start is None else cells[n:], event)
    return numbers[first_rows], in_order[new[:-1]], rows


def _n_surviving(offsets: Ints, table: Array) -> Floats:
    """(m,) the weight at risk that does not fail, from table (m, 2 or 3)."""
    leaving = table[:, 0] + table[:, 1] - (table[:, 2] if table.shape[1] > 2 else 0)
    later = running_sums(offsets, leaving, backward=True)
    if table.shape[1] > 2:
        return later - table[:, 1]
    following = np.append(later[1:], 0)
    following[offsets[1:] - 1] = 0
    return np.asarray(following + table[:, 0])


def _exactly_summable_parts(weight: Floats) -> Iterator[Floats]:
    """Arrays that add up to `weight`, each of so few digits that no sum of its values is rounded.

    Taking those who have not entered yet out of a risk set then leaves nothing behind.
    """
    spare_bits = len(weight).bit_length() + 1
    while (largest := float(np.abs(weight).max())) > 0:
        unit = math.ldexp(1.0, math.frexp(largest)[1] + spare_bits - 53)
        part = np.floor(weight / unit) * unit
        yield part
        weight = weight - part


@kernel
def _add_rows(
    stop: Ints, event: Bools, start: Ints, curve: Ints, weight: Array, table: Array
) -> None:
    """Add each row's weight to table (curves, times, 2 or 3) at its stop and event, and start.

    `weight` has the table's type, and is all ones if empty.
    """
    _, n_times, width = table.shape
    places = table.size
    for i in range(len(stop)):
        if places > _CACHED_CELLS:
            ahead = min(i + 24, len(stop) - 1)
            first = n_times * get(curve, ahead) if len(curve) else 0
            prefetch(table, (first + get(stop, ahead)) * width)
        first = n_times * get(curve, i) if len(curve) else 0
        value = get(weight, i) if len(weight) else 1
        at = (first + get(stop, i)) * width + event[np.uintp(i)]
        put(table, at, get(table, at) + value)
        if len(start):
            at = (first + get(start, i)) * width + 2
            put(table, at, get(table, at) + value)


@kernel
def _compact(times: Floats, table: Array, offsets: Ints, columns: Floats, numbers: Ints) -> int:
    """columns (4, m + 1 or more) = time, n_risk, n_event and n_censor of the m occupied cells."""
    keep_small()
    n_curves, n_times, width = table.shape
    risk, events, censored = columns.shape[1], 2 * columns.shape[1], 3 * columns.shape[1]
    m = 0
    for curve in range(n_curves):
        offsets[curve] = m
        for code in range(n_times):
            at = curve * n_times + code
            lost, failed = get(table, at * width), get(table, at * width + 1)
            entered = get(table, at * width + 2) if width > 2 else 0.0
            # Written whether or not the cell is occupied, as a branch on that is unpredictable.
            put(columns, m, get(times, code))
            put(columns, risk + m, entered)
            put(columns, events + m, failed)
            put(columns, censored + m, lost)
            if len(numbers):
                put(numbers, at, m)
            m += lost + failed + entered > 0
        total = 0.0
        for j in range(m - 1, offsets[curve] - 1, -1):
            total = max(total - get(columns, risk + j), 0.0) + get(columns, censored + j)
            total += get(columns, events + j)
            put(columns, risk + j, total)
    offsets[n_curves] = m
    return m


@kernel
def _accumulate(offsets: Ints, values: Floats, backward: bool) -> None:
    """values (m,) become their cumulative sums between offsets (c + 1,)."""
    keep_small()
    for curve in range(len(offsets) - 1):
        first, end = get(offsets, curve), get(offsets, curve + 1)
        total = 0.0
        for k in range(end - first):
            j = end - 1 - k if backward else first + k
            total += get(values, j)
            put(values, j, total)
