"""First step of the sweep: each row's risk score, and what a chunk passes on to the next."""

from fastsurv_kernels.arrays import Floats
from fastsurv_kernels.cpu.gram import BLOCK
from fastsurv_kernels.cpu.simd import (
    LANES,
    broadcast,
    fma,
    get,
    larger_magnitude,
    load,
    prefetch,
    put,
    splat,
    store,
    total,
    totals,
)
from fastsurv_kernels.cpu.sweep_state import (
    ADDED,
    LARGEST_ETA,
    LINE,
    LOGLIK,
    MOMENT,
    REMOVED,
    Sweep,
)
from fastsurv_kernels.cpu.vector_math import exp
from fastsurv_kernels.jit import keep_small, helper

_READ_AHEAD = 512


@helper
def score_rows(s: Sweep, chunk: int, information: bool, scratch: Floats) -> None:
    """r = weight · exp(η) with η = z β + offset; Σ weight · η over failures; a bound on |η|.

    If the last stratum runs on, its Σ r and Σ r z go to `carry[chunk + 1]`.
    """
    p, z, risk = s.p, s.z, s.risk
    begin, end = s.chunk_row[chunk], s.chunk_row[chunk + 1]
    carried_from = s.stratum_rows[s.chunk_stratum[chunk + 1]]
    carry = (chunk + 1) * s.carry.shape[1]
    for j in range(s.carry.shape[1]):
        put(s.carry, carry + j, 0.0)
    loglik = largest = splat(0.0)
    for row in range(begin, end, BLOCK):
        count = min(BLOCK, end - row)
        for k in range(0, count, LANES):
            at = (row + k) * p
            a = b = c = d = splat(0.0)
            for j in range(0, p, LANES):
                prefetch(z, at + LANES * j + _READ_AHEAD)
                prefetch(z, at + LANES * j + _READ_AHEAD + 8)
                beta = load(s.beta, j)
                a = fma(load(z, at + j), beta, a)
                b = fma(load(z, at + p + j), beta, b)
                c = fma(load(z, at + 2 * p + j), beta, c)
                d = fma(load(z, at + 3 * p + j), beta, d)
            store(scratch, k, totals(a, b, c, d))
        store(scratch, count, splat(0.0))
        if len(s.offset):
            for k in range(count):
                put(scratch, k, get(scratch, k) + get(s.offset, row + k))

        failed = LINE
        for k in range(count):
            put(scratch, failed + k, get(s.slot, row + k) & 1)
        store(scratch, failed + count, splat(0.0))
        if len(s.weight):
            for k in range(count):
                put(scratch, failed + k, get(scratch, failed + k) * get(s.weight, row + k))
        block_loglik = splat(0.0)
        for k in range(0, count, LANES):
            eta = load(scratch, k)
            largest = larger_magnitude(largest, eta)
            block_loglik = fma(eta, load(scratch, failed + k), block_loglik)
            store(scratch, k, exp(eta))
        loglik = loglik + block_loglik
        for k in range(count):
            weight = get(s.weight, row + k) if len(s.weight) else 1.0
            put(risk, row + k, weight * get(scratch, k))

        first = max(carried_from, row)
        if first < row + count:
            added = 0.0
            for i in range(first, row + count):
                added += get(risk, i)
            put(s.carry, carry + ADDED, get(s.carry, carry + ADDED) + added)
            if information:
                add_weighted_rows(
                    z, p, first, row + count - first, risk, first, s.carry, carry + MOMENT
                )
    s.results[chunk, LOGLIK] = total(loglik)
    s.results[chunk, LARGEST_ETA] = total(largest)


@helper
def add_weighted_rows(
    z: Floats, p: int, row: int, count: int, by: Floats, by_at: int, sums: Floats, at: int
) -> None:
    """The (w,) vector at sums[at] gains Σ by[by_at + k] · z[row + k] over k < count."""
    keep_small()
    whole = count & -LANES
    for j in range(0, p, LANES):
        a = b = c = d = splat(0.0)
        for k in range(0, whole, LANES):
            i = (row + k) * p + j
            a = fma(broadcast(by, by_at + k), load(z, i), a)
            b = fma(broadcast(by, by_at + k + 1), load(z, i + p), b)
            c = fma(broadcast(by, by_at + k + 2), load(z, i + 2 * p), c)
            d = fma(broadcast(by, by_at + k + 3), load(z, i + 3 * p), d)
        for k in range(whole, count):
            a = fma(broadcast(by, by_at + k), load(z, (row + k) * p + j), a)
        store(sums, at + j, load(sums, at + j) + ((a + b) + (c + d)))


@helper
def remove_rows(s: Sweep, first_time: int, end_time: int, sums: Floats, at: int) -> float:
    """The (w,) vector at sums[at] loses r z of each row whose entry is among these event times.

    Returns their Σ r.
    """
    keep_small()
    p, last = s.p, len(s.by_entry) - 1
    removed = 0.0
    for k in range(get(s.entry_offsets, first_time), get(s.entry_offsets, end_time)):
        ahead = get(s.by_entry, min(k + 8, last))
        prefetch(s.risk, ahead)
        prefetch(s.z, ahead * p)
        prefetch(s.z, ahead * p + p - 1)
        row = get(s.by_entry, k)
        risk = get(s.risk, row)
        removed += risk
        for j in range(0, p, LANES):
            store(sums, at + j, fma(splat(-risk), load(s.z, row * p + j), load(sums, at + j)))
    return removed


@helper
def carry_removals(s: Sweep, chunk: int) -> None:
    """Take out of `carry[chunk + 1]` the rows that leave the last stratum's risk set here."""
    first = max(s.chunk_time[chunk], s.stratum_times[s.chunk_stratum[chunk + 1]])
    at = (chunk + 1) * s.carry.shape[1]
    put(s.carry, at + REMOVED, remove_rows(s, first, s.chunk_time[chunk + 1], s.carry, at + MOMENT))
