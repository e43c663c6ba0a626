"""Random resamples and permutations, and complete enumeration.

Replicate k reads its own stream of SplitMix64, whose start depends only on the seed and k. So it
is the same however the replicates are batched, and any one of them can be drawn again.

Units are numbered so that those of group g are `offsets[g]` to `offsets[g + 1] - 1`.
"""

from typing import NamedTuple, Protocol

import numpy as np

from fastsurv_kernels.runtime.arrays import Array, Floats, Ints
from fastsurv_kernels.runtime.jit import helper, inlined, kernel
from fastsurv_kernels.runtime.simd import get, put

LONGEST_SHUFFLE = 1 << 16
"""On a device, one thread shuffles a group step by step. The host is quicker at a longer one."""

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MULTIPLIERS = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
_SHIFTS = tuple(np.uint64(bits) for bits in (30, 27, 31))
_HALF, _LOW_HALF = np.uint64(32), np.uint64(2**32 - 1)


class Reweighting(NamedTuple):
    """How a replicate's multiplier for each unit acts on the sorted rows."""

    unit: Ints
    """(n,)"""
    weight: Floats
    """(n,) the weight of a row whose multiplier is 1."""
    people: Floats
    """(n,) the frequency of a row whose multiplier is 1."""
    repeats: bool
    """Whether a multiplier repeats the row, or else only scales its weight."""


class Draws(Protocol):
    """A bootstrap's replicates."""

    @property
    def how(self) -> Reweighting: ...

    @property
    def seed(self) -> int: ...

    @property
    def offsets(self) -> Ints: ...

    @property
    def are_plain(self) -> bool:
        """Whether the multipliers are those of `draw_counts`."""

    def multipliers(self, part: slice) -> Floats:
        """(replicates, units)"""


class Permutations(NamedTuple):
    """q columns, each the sum of a fitted part and of residuals that the units exchange."""

    seed: int
    offsets: Ints
    labels: Ints
    """(units,) which residual each unit has. Equal residuals share a label when enumerating."""
    totals: Array
    """(groups,) their numbers of distinct arrangements. Empty unless all are enumerated."""
    unit: Ints
    """(n,) each sorted row's unit."""
    fitted: Floats
    """(q, n)"""
    residuals: Floats
    """(q, labels)"""
    reach: Floats
    """(q,) a bound on the columns."""

    def arrange(self, part: slice) -> Ints:
        """(replicates, units) the labels in these replicates."""
        arranged = np.empty((part.stop - part.start, len(self.labels)), np.int32)
        work = np.empty(2 * len(self.labels) * bool(len(self.totals)), np.int32)
        arrange(self.seed, part.start, self.offsets, self.labels, self.totals, work, arranged)
        return arranged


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
    """A whole number in [0, count): the top of the product of count and 64 random bits."""
    bits, size = _mix(stream + np.uint64(step + 1) * _GOLDEN), np.uint64(count)
    return int(np.int64(((bits >> _HALF) * size + (((bits & _LOW_HALF) * size) >> _HALF)) >> _HALF))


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
                    put(row, unit, begin + _below(stream, unit, unit - begin + 1))
                for unit in range(begin, end):
                    other = get(row, unit)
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
def write_permuted(
    arranged: Ints, unit: Ints, fitted: Floats, residuals: Floats, z: Floats, step: int
) -> None:
    """Row i, from z[i · step] on, gets fitted (q, n) + residuals (q, labels) at its unit's label.

    That is q values for each replicate in arranged (r, units).
    """
    (q, n), (r, units), labels = fitted.shape, arranged.shape, residuals.shape[1]
    for j in range(q):
        for i in range(n):
            base, own = get(fitted, j * n + i), get(unit, i)
            for k in range(r):
                residual = get(residuals, j * labels + get(arranged, k * units + own))
                put(z, i * step + k * q + j, base + residual)
