"""Replace times by their ranks, so that all later work compares and sorts integers."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fastsurv_kernels.runtime.arrays import Array, Floats, Ints, read_only
from fastsurv_kernels.runtime.jit import keep_small, kernel
from fastsurv_kernels.runtime.simd import bits_of, get, prefetch, put
from fastsurv_kernels.runtime.threads import run_tasks, thread_count

TIE_TOLERANCE = 1e-10

_FEW_ROWS = 2048
_SORTED_PER_THREAD = 100_000
_MOST_HASHED = 1 << 15
_HASH_BITS = 17
_HASH_MULTIPLIER = 0x2545F4914F6CDD1D


class TimeCodes(NamedTuple):
    codes: Ints
    """(n,) each time's place in `distinct`."""
    distinct: Floats
    """(k,) ascending. A group of times that were merged is represented by its smallest."""


def code_times(times: Floats, tolerance: float) -> TimeCodes:
    """Rank finite times, merging neighbours whose relative difference is under `tolerance`.

    Two different whole numbers are never merged.
    """
    times = read_only(np.ascontiguousarray(times))
    if len(times) <= _FEW_ROWS:
        return _code_sorted(times, times.argsort(), -1, tolerance)
    codes = np.empty(len(times), np.int32)
    seen = np.empty(min(_MOST_HASHED, len(times) // 2))
    count = _number_distinct(times, np.zeros(1 << _HASH_BITS, np.int32), codes, seen)
    if count < 0:
        return _code_sorted(times, *_sort_order(times), tolerance)
    ranked = _code_sorted(read_only(seen[:count]), seen[:count].argsort(), -1, tolerance)
    _renumber(codes, ranked.codes)
    return TimeCodes(codes, ranked.distinct)


def _code_sorted(times: Floats, order: Array, mask: int, tolerance: float) -> TimeCodes:
    codes, distinct = np.empty(len(times), np.int32), np.empty(len(times))
    count = rank_times(times, order, mask, tolerance, codes, distinct)
    return TimeCodes(codes, distinct[:count])


def _sort_order(times: Floats) -> tuple[Array, int]:
    """Keys whose bits under the returned mask are the rows in ascending order of time.

    Sorting integers that carry their row number is three times as fast as `argsort`.
    """
    mask = (1 << len(times).bit_length()) - 1
    keys = np.empty(len(times), np.int64)
    _pack_keys(times, mask, keys)
    parts = min(thread_count(), 8, len(keys) // _SORTED_PER_THREAD + 1)
    edges = [len(keys) * k // parts for k in range(parts + 1)]
    for first, edge in pairwise(edges[:-1]):
        keys[first:].partition(edge - first)
    run_tasks(lambda k: keys[edges[k] : edges[k + 1]].sort(), parts)
    if order_close_times(times, keys, mask, 8 * len(times)):
        return keys, mask
    return times.argsort(), -1


@kernel
def _number_distinct(times: Floats, table: Ints, codes: Ints, seen: Floats) -> int:
    """Number times (n,) in order of appearance. Returns their count, or -1 if `seen` is too short.

    `table` is a zeroed hash table that holds one more than each number.
    """
    count = 0
    for i in range(len(times)):
        time = get(times, i)
        bits = bits_of(time)
        cell = ((bits ^ (bits >> 32)) * _HASH_MULTIPLIER) >> (64 - _HASH_BITS)
        while True:
            cell &= (1 << _HASH_BITS) - 1
            code = get(table, cell) - 1
            if code < 0:
                if count == len(seen):
                    return -1
                code = count
                count += 1
                put(seen, code, time)
                put(table, cell, count)
                break
            if get(seen, code) == time:
                break
            cell += 1
        put(codes, i, code)
    return count


@kernel
def _renumber(codes: Ints, numbers: Ints) -> None:
    """codes (n,) becomes numbers[codes]."""
    for i in range(len(codes)):
        put(codes, i, get(numbers, get(codes, i)))


@kernel
def _pack_keys(times: Floats, mask: int, keys: Array) -> None:
    """keys (n,) = the leading bits of each time, ordered as integers, then its row number."""
    for i in range(len(times)):
        bits = bits_of(get(times, i))
        put(keys, i, ((bits ^ ((bits >> 63) & 0x7FFFFFFFFFFFFFFF)) & ~mask) | i)


@kernel
def order_close_times(times: Floats, keys: Array, mask: int, budget: int) -> bool:
    """Insertion-sort keys (n,) whose leading bits agree. False if it takes over `budget` moves."""
    keep_small()
    for k in range(1, len(keys)):
        key = keys[k]
        place = k
        while (
            place > 0
            and (keys[place - 1] ^ key) & ~mask == 0
            and times[keys[place - 1] & mask] > times[key & mask]
        ):
            keys[place] = keys[place - 1]
            place -= 1
        keys[place] = key
        budget -= k - place
        if budget < 0:
            return False
    return True


@kernel
def rank_times(
    times: Floats, order: Array, mask: int, tolerance: float, codes: Ints, distinct: Floats
) -> int:
    """Fill codes (n,) and distinct from the ascending `order & mask`. Returns their count."""
    keep_small()
    n = len(times)
    count = 0
    previous = -np.inf
    has_whole = False
    for k in range(n):
        ahead = get(order, min(k + 24, n - 1)) & mask
        prefetch(times, ahead)
        prefetch(codes, ahead)
        row = get(order, k) & mask
        time = get(times, row)
        if time != previous:
            whole = time == np.floor(time)
            close = time - previous < tolerance * max(abs(time), abs(previous))
            if close and not (whole and has_whole):
                has_whole |= whole
            else:
                has_whole = whole
                put(distinct, count, time + 0.0)
                count += 1
            previous = time
        put(codes, row, count - 1)
    return count


def snap(times: Floats, known: Floats, tolerance: float) -> Floats:
    """Times that differ from a known one only by rounding become that one. `known` is ascending."""
    after = np.minimum(np.searchsorted(known, times), len(known) - 1)
    below, above = known[np.maximum(after - 1, 0)], known[after]
    nearest = np.where(np.abs(times - below) < np.abs(above - times), below, above)
    close = np.abs(times - nearest) < tolerance * np.abs(nearest)
    whole = (times == np.floor(times)) & (nearest == np.floor(nearest))
    return np.where(close & ~whole, nearest, times)
