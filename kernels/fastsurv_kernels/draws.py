"""Random resamples and permutations, and complete enumeration.

Replicate k reads its own stream of SplitMix64, whose start depends only on the seed and k. So it
is the same however the replicates are batched, and any one of them can be drawn again.

Units are numbered so that those of group g are `offsets[g]` to `offsets[g + 1] - 1`.
"""

import numpy as np

from fastsurv_kernels.arrays import Array, Floats, Ints
from fastsurv_kernels.cpu.simd import get, put
from fastsurv_kernels.jit import helper, inlined, kernel

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MULTIPLIERS = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
_SHIFTS = tuple(np.uint64(bits) for bits in (30, 27, 31, 11))


@inlined
def _mix(x: np.uint64) -> np.uint64:
    x = (x ^ (x >> _SHIFTS[0])) * _MULTIPLIERS[0]
    x = (x ^ (x >> _SHIFTS[1])) * _MULTIPLIERS[1]
    return x ^ (x >> _SHIFTS[2])


@inlined
def _stream(seed: int, replicate: int) -> np.uint64:
    return _mix(_mix(np.uint64(seed)) + np.uint64(replicate) * _GOLDEN)


@inlined
def _below(stream: np.uint64, step: int, count: int) -> int:
    """A whole number in [0, count), from 53 random bits."""
    bits = np.int64(_mix(stream + np.uint64(step + 1) * _GOLDEN) >> _SHIFTS[3])
    return min(int(bits * 2.0**-53 * count), count - 1)


@kernel
def draw_counts(seed: int, first: int, offsets: Ints, counts: Floats) -> None:
    """counts (r, units), zeroed, gets how often replicates first, first + 1, ... draw each unit."""
    for k in range(len(counts)):
        stream, at = _stream(seed, first + k), k * counts.shape[1]
        for group in range(len(offsets) - 1):
            begin, size = offsets[group], offsets[group + 1] - offsets[group]
            for unit in range(begin, begin + size):
                drawn = at + begin + _below(stream, unit, size)
                put(counts, drawn, get(counts, drawn) + 1.0)


@kernel
def arrange(
    seed: int, first: int, offsets: Ints, labels: Ints, totals: Array, work: Ints, result: Ints
) -> None:
    """result (r, units) gets labels (units,) rearranged within groups, for each replicate.

    If `totals` is empty, they are shuffled. Otherwise it holds each group's number of distinct
    arrangements, the labels are sorted within groups, and replicate k is arrangement k.
    """
    for k in range(len(result)):
        stream, rank, row = _stream(seed, first + k), first + k, result[k]
        for group in range(len(offsets) - 1):
            begin, end = offsets[group], offsets[group + 1]
            if len(totals):
                _unrank(
                    rank % totals[group], totals[group], labels[begin:end], work, row[begin:end]
                )
                rank //= totals[group]
            else:
                for unit in range(begin, end):
                    other = begin + _below(stream, unit, unit - begin + 1)
                    put(row, unit, get(row, other))
                    put(row, other, get(labels, unit))


@helper
def _unrank(rank: int, total: int, labels: Ints, work: Ints, result: Ints) -> None:
    """The arrangement of sorted labels that comes at `rank` in dictionary order."""
    n, kinds = len(labels), 0
    for i in range(n):
        if i == 0 or labels[i] != labels[i - 1]:
            work[2 * kinds], work[2 * kinds + 1] = labels[i], 0
            kinds += 1
        work[2 * kinds - 1] += 1
    for i in range(n):
        for kind in range(kinds):
            starting_with_it = total * work[2 * kind + 1] // (n - i)
            if rank < starting_with_it:
                result[i], total = work[2 * kind], starting_with_it
                work[2 * kind + 1] -= 1
                break
            rank -= starting_with_it


@kernel
def permuted_columns(
    arranged: Ints, unit: Ints, fitted: Floats, residuals: Floats, columns: Floats
) -> None:
    """columns (r · q, n) = fitted (q, n) + residuals (q, labels) at each row's unit's label."""
    q, n = fitted.shape
    for k in range(len(arranged)):
        labels = arranged[k]
        for j in range(q):
            base, residual, out = fitted[j], residuals[j], columns[k * q + j]
            for i in range(n):
                put(out, i, get(base, i) + get(residual, get(labels, get(unit, i))))
