"""Check and code columns of small whole numbers, such as days, groups and flags, in one pass."""

from itertools import pairwise

import numpy as np

from fastsurv_kernels.runtime.arrays import NO_INTS, Array, Bools, Ints, read_only
from fastsurv_kernels.runtime.jit import keep_small, kernel
from fastsurv_kernels.runtime.simd import get, put
from fastsurv_kernels.runtime.threads import run_tasks, thread_count

_LARGEST = 1 << 18
_ROWS_PER_THREAD = 200_000
_BLOCK = 2048
_FEW = 32


def split_rows(n: int) -> list[slice]:
    """A part for each thread that has enough to do."""
    parts = max(min(thread_count(), 8, n // _ROWS_PER_THREAD), 1)
    return [slice(*ends) for ends in pairwise(n * k // parts for k in range(parts + 1))]


def code_whole_numbers(values: Array) -> tuple[Ints, Array] | None:
    """Each value's rank, and the distinct values. None unless all are small counting numbers."""
    if values.dtype.kind not in "iufb":
        return None
    values, parts = _for_kernel(values), split_rows(len(values))
    codes, largest = np.empty(len(values), np.int32), np.empty(len(parts), np.intp)
    present = np.zeros((len(parts), min(2 * len(values) + 4096, _LARGEST)), np.bool_)

    def code(k: int) -> None:
        largest[k] = _code_whole(values[parts[k]], codes[parts[k]], present[k])

    run_tasks(code, len(parts))
    if largest.min() < 0:
        return None
    distinct = np.flatnonzero(present[:, : largest.max() + 1].any(axis=0))
    if len(distinct) and distinct[-1] >= len(distinct):
        rank = np.empty(distinct[-1] + 1, np.int32)
        rank[distinct] = np.arange(len(distinct))
        if distinct[-1] - distinct[0] < len(distinct):
            codes -= np.int32(distinct[0])
        else:
            look_up(codes, NO_INTS, 0, rank, codes)
    return codes, distinct


def as_flags(values: Array) -> Bools | None:
    """Numbers as booleans. None unless all are 0 or 1."""
    if values.dtype.kind not in "iuf":
        return None
    values, parts = _for_kernel(values), split_rows(len(values))
    flags, fits = np.empty(len(values), np.bool_), np.empty(len(parts), np.bool_)

    def convert(k: int) -> None:
        fits[k] = _flag(values[parts[k]], flags[parts[k]].view(np.uint8))

    run_tasks(convert, len(parts))
    return flags if fits.all() else None


def look_up(codes: Ints, curve: Ints, n_times: int, numbers: Ints, result: Ints) -> None:
    """result (n,) = numbers[curve · n_times + codes]. An empty `curve` is all zeros."""
    parts = split_rows(len(codes))

    def part(k: int) -> None:
        _look_up(codes[parts[k]], curve[parts[k]], n_times, numbers, result[parts[k]])

    run_tasks(part, len(parts))


def _for_kernel(values: Array) -> Array:
    """In one of three types, so that there are no more kernels than that to compile."""
    kind = np.int32 if np.can_cast(values.dtype, np.int32) else np.float64
    return read_only(np.ascontiguousarray(values, np.int64 if values.dtype == np.int64 else kind))


@kernel
def _code_whole(values: Array, codes: Ints, present: Bools) -> int:
    """codes (n,) = values (n,), marked in `present`. The largest, or -1 if one does not fit."""
    largest, size = np.int32(0), len(present)
    for first in range(0, len(values), _BLOCK):
        last, misfit = min(first + _BLOCK, len(values)), False
        for i in range(first, last):
            value = get(values, i)
            code = np.int32(value if (value >= 0) & (value < size) else 0)
            misfit |= code != value
            largest = max(largest, code)
            put(codes, i, code)
        if misfit:
            return -1
        # Marking takes longer than coding, and is not needed once a few groups have all been seen.
        seen = largest < _FEW
        for k in range(min(int(largest), _FEW) + 1):
            seen &= present[k]
        for i in range(first, first if seen else last):
            present[np.uintp(get(codes, i))] = True
    return int(largest)


@kernel
def _flag(values: Array, flags: Array) -> bool:
    """flags (n,) = values (n,) == 1. Whether the others are all 0."""
    misfit = False
    for i in range(len(values)):
        value = get(values, i)
        misfit |= (value != 0) & (value != 1)
        put(flags, i, np.uint8(value == 1))
    return not misfit


@kernel
def _look_up(codes: Ints, curve: Ints, n_times: int, numbers: Ints, result: Ints) -> None:
    """See `look_up`."""
    keep_small()
    for i in range(len(codes)):
        first = n_times * get(curve, i) if len(curve) else 0
        put(result, i, get(numbers, first + get(codes, i)))
