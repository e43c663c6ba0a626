"""Whole fits to small, plain data sets in one kernel call.

For a few hundred rows, the Python between kernels costs several times the arithmetic. This strings
the same kernels together, so it gives the same bits. It declines anything that needs a message.
"""

import math

import numpy as np

from fastsurv_kernels.cox.sweep.derivatives import derivatives
from fastsurv_kernels.cox.sweep.evaluator import ETA_LIMIT, collect
from fastsurv_kernels.cox.sweep.risk import score_rows
from fastsurv_kernels.cox.sweep.scan import scan_times
from fastsurv_kernels.cox.sweep.state import MOMENT, SCORE, Sweep, scratch_size
from fastsurv_kernels.rows.chunks import SINGLE_CHUNK_ROWS
from fastsurv_kernels.rows.covariates import SAFE_RANGE, SAMPLE_ROWS, find_centre, scatter_rows
from fastsurv_kernels.rows.risk_sets import RiskSets, count_cells, place_rows
from fastsurv_kernels.rows.time_codes import order_close_times, rank_times
from fastsurv_kernels.runtime import newton
from fastsurv_kernels.runtime.arrays import Array, Floats, Ints
from fastsurv_kernels.runtime.jit import helper, keep_small, kernel, merged
from fastsurv_kernels.runtime.simd import LANES, bits_of, get, put
from fastsurv_kernels.runtime.vector_math import padded

MOST_ROWS = SINGLE_CHUNK_ROWS - 1
MOST_COLUMNS = 32

_ROW_BITS = 13
_DIGITS = 256


def fit_small(
    time: Floats, event: Floats, x: Floats, edges: Array, p: int,
    efron: bool, tie_tolerance: float, max_iter: int, tolerance: float,
) -> Floats:  # fmt: skip
    """Fit time (n,), event (n,) and x (n · p,), all contiguous and read-only.

    Data set k is rows `edges[k]` to `edges[k + 1] - 1`. Its row of the result has Newton's
    scalars, the standard errors (p,) and Newton's table. CONVERGED is 0 if it was declined.
    """
    results = np.zeros((len(edges) - 1, newton.SCALARS + p * (1 + newton.table_rows(p))))
    space = np.empty(_space_needed(min(len(time), MOST_ROWS), p))
    _fit_each(time, event, x, edges, p, efron, tie_tolerance, max_iter, tolerance, space, results)
    return results


@kernel
def _fit_each(
    time: Floats, event: Floats, x: Floats, edges: Array, p: int,
    efron: bool, tie_tolerance: float, max_iter: int, tolerance: float,
    space: Floats, results: Floats,
) -> None:  # fmt: skip
    """See `fit_small`."""
    keep_small()
    for k in range(len(results)):
        first, end, clean = edges[k], edges[k + 1], False
        if 1 < end - first <= MOST_ROWS:
            clean = _fit(
                time[first:end], event[first:end], x[first * p : end * p],
                efron, tie_tolerance, max_iter, tolerance, space, results[k],
            )  # fmt: skip
        results[k, newton.CONVERGED] = clean


def _space_needed(n: int, p: int) -> int:
    width = padded(p)
    index = 8 * n + 2 * _DIGITS
    return index + (n + LANES) * p + 7 * n + scratch_size(p) + 2 * (width + 6) ** 2 + SAMPLE_ROWS


@merged
def _fit(
    time: Floats,
    event: Floats,
    x: Floats,
    efron: bool,
    tie_tolerance: float,
    max_iter: int,
    tolerance: float,
    space: Floats,
    result: Floats,
) -> bool:
    """One data set. Every array in between is cut from `space`."""
    n = len(time)
    p = len(x) // n
    width = padded(p)
    # Vectors in the scratch area must not straddle cache lines.
    space = space[(64 - np.int64(space.ctypes.data) % 64) // 8 :]
    scratch, space = space[: scratch_size(p)], space[scratch_size(p) :]
    sets, position, space = _index(time, event, tie_tolerance, space)
    m = len(sets.end)
    if m == 0:
        return False

    centre, space = _zeros(space, width)
    reach, space = _zeros(space, width)
    z, (_, space) = space, _zeros(space[n * p :], LANES * (p + 1))
    find_centre(x, p, 1, n, p, space, centre)
    scatter_rows(x, p, 1, p, position, centre, z, p, reach)
    for j in range(p):
        if not SAFE_RANGE[0] <= reach[j] <= SAFE_RANGE[1]:
            return False

    failures, space = _zeros(space, m)
    n_events = 0.0
    for g in range(m):
        put(failures, g, get(sets.end, g) - get(sets.first_failure, g))
        n_events += get(failures, g)
    beta, space = _zeros(space, width)
    hazard, space = _zeros(space, 2 * m + 1)
    carry, space = _zeros(space, 2 * (MOMENT + width))
    sums, space = _zeros(space, SCORE + width * (2 + width))
    output, space = _zeros(space, p * (p + 2))
    chunk_stratum = position[:2]
    chunk_stratum[0], chunk_stratum[1] = 0, 1
    none = space[:0]
    sweep = Sweep(
        p, z, none, none, sets.slot, sets.first_failure, sets.end,
        sets.stratum_rows, sets.stratum_times, sets.entry, sets.by_entry, sets.entry_offsets,
        failures[: m * efron], failures,
        sets.stratum_rows, sets.stratum_times, chunk_stratum,
        beta, space[:n], hazard, space[n : n + 3 * m],
        carry.reshape(2, MOMENT + width), sums.reshape(1, len(sums)),
    )  # fmt: skip

    state, se = result[: newton.SCALARS], result[newton.SCALARS : newton.SCALARS + p]
    table = result[newton.SCALARS + p :].reshape(newton.table_rows(p), p)
    score, magnitude, information = output[:p], output[p : 2 * p], output[2 * p :].reshape(p, p)
    noise = newton.negligible_gain(n_events, n_events)
    need = newton.NEED_INFORMATION
    while need != newton.FINISHED:
        exact = need == newton.NEED_INFORMATION
        for j in range(p):
            put(beta, j, get(table, newton.TRIAL * p + j))
        score_rows(sweep, 0, exact, scratch)
        scan_times(sweep, 0)
        derivatives(sweep, 0, exact, scratch)
        loglik, largest_eta, _ = collect(sweep.results, p, exact, output)
        if not largest_eta < ETA_LIMIT:
            return False
        need = newton.advance(
            loglik, score, information, magnitude, exact,
            reach[:p], noise, max_iter, tolerance, table, state,
        )  # fmt: skip
    for j in range(p):
        se[j] = math.sqrt(table[newton.COVARIANCE + j, j])
    return newton.is_clean(table, state, newton.IMPRECISE)


@helper
def _zeros(space: Floats, count: int) -> tuple[Floats, Floats]:
    keep_small()
    for k in range(count):
        put(space, k, 0.0)
    return space[:count], space[count:]


@merged
def _index(
    time: Floats, event: Floats, tie_tolerance: float, space: Floats
) -> tuple[RiskSets, Ints, Floats]:
    """The risk sets, each row's position and the space left. No event times if input is bad."""
    n = len(time)
    ints = space[: 4 * n + _DIGITS + 3].view(np.int32)
    keys = space[4 * n + _DIGITS + 3 : 6 * n + _DIGITS + 3].view(np.int64)
    rest = space[6 * n + _DIGITS + 3 :]
    codes, position, none = ints[:n], ints[n : 2 * n], ints[:0]
    failed = keys[n:].view(np.bool_)[:n]
    cursor, small = ints[6 * n : 8 * n], ints[8 * n :]

    m = n_codes = 0
    if _sort(time, keys, small):
        n_codes = rank_times(time, keys[:n], (1 << _ROW_BITS) - 1, tie_tolerance, codes, rest)
        valid = True
        for i in range(n):
            failed[i] = get(event, i) == 1
            valid &= (get(event, i) == 1) | (get(event, i) == 0)
            put(cursor, 2 * i, 0)
            put(cursor, 2 * i + 1, 0)
        m = valid * count_cells(codes, failed, none, n_codes, position, cursor)
    sets = RiskSets(
        ints[2 * n : 3 * n], ints[3 * n : 3 * n + m], ints[4 * n : 4 * n + m],
        small[:2], small[2:4], none, none, none,
    )  # fmt: skip
    if m:
        small[4], small[5] = 0, n_codes
        place_rows(sets, small[4:6], none, cursor, position, ints[5 * n : 5 * n + m], none)
    return sets, position, rest


@helper
def _sort(time: Floats, keys: Array, counts: Ints) -> bool:
    """keys[:n] gets the rows, in its low bits, by time. False if a time is negative or not finite.

    Two radix passes sort by 16 bits that span the times' range; insertion does the rest.
    """
    keep_small()
    n = len(time)
    least, most, valid = 1 << 62 | 1 << 61, 0, True
    for i in range(n):
        valid &= (get(time, i) >= 0) & (get(time, i) < math.inf)
        bits = bits_of(get(time, i))
        least, most = min(least, bits if bits > 0 else least), max(most, bits)
    if not valid:
        return False
    shift = 0
    while (most - least) >> shift >= _DIGITS * _DIGITS:
        shift += 1
    for k in range(2 * _DIGITS):
        put(counts, k, 0)
    for i in range(n):
        leading = (max(bits_of(get(time, i)), least) - least) >> shift
        put(keys, i, leading << _ROW_BITS | i)
        low, high = leading & (_DIGITS - 1), _DIGITS + (leading >> 8)
        put(counts, low, get(counts, low) + 1)
        put(counts, high, get(counts, high) + 1)
    for digit in range(2):
        total, at = n * (1 - digit), digit * _DIGITS
        for k in range(at, at + _DIGITS):
            count = get(counts, k)
            put(counts, k, total)
            total += count
        for i in range(n):
            key = get(keys, digit * n + i)
            k = at + ((key >> (_ROW_BITS + 8 * digit)) & (_DIGITS - 1))
            put(keys, get(counts, k), key)
            put(counts, k, get(counts, k) + 1)
    return order_close_times(time, keys[:n], (1 << _ROW_BITS) - 1, 32 * n)
