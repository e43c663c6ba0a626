"""First step of the sweep: each row's risk score, and what a chunk passes on to the next."""

from fastsurv_kernels.cox.sweep.state import (
    ADDED,
    LARGEST_ETA,
    LINE,
    LOGLIK,
    MOMENT,
    REMOVED,
    Sweep,
)
from fastsurv_kernels.runtime.arrays import Floats
from fastsurv_kernels.runtime.gram import BLOCK
from fastsurv_kernels.runtime.jit import helper, inlined, keep_apart, keep_small
from fastsurv_kernels.runtime.simd import (
    LANES,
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
from fastsurv_kernels.runtime.vector_math import add_four_rows, add_scaled, exp

_READ_AHEAD = 512


@helper
def score_rows(s: Sweep, chunk: int, information: bool, scratch: Floats) -> None:
    """r = weight · exp(η) with η = z β + offset; Σ weight · η over failures; a bound on |η|.

    If the last stratum runs on, its Σ r and Σ r z go to `carry[chunk + 1]`.
    """
    keep_apart()
    p, z = s.p, s.z
    begin, end = get(s.chunk_row, chunk), get(s.chunk_row, chunk + 1)
    carried_from = get(s.stratum_rows, get(s.chunk_stratum, chunk + 1))
    carry = (chunk + 1) * s.carry.shape[1]
    for j in range(s.carry.shape[1]):
        put(s.carry, carry + j, 0.0)
    scores, failed, carried, moment = 0, LINE, 2 * LINE, 3 * LINE
    zero = loglik = largest = splat(0.0)
    for row in range(begin, end, BLOCK):
        count = min(BLOCK, end - row)
        carries = row + count > carried_from
        for k in range(count):
            weight = get(s.weight, row + k) if len(s.weight) else 1.0
            put(scratch, scores + k, get(s.offset, row + k) if len(s.offset) else 0.0)
            put(scratch, failed + k, (get(s.slot, row + k) & 1) * weight)
            put(scratch, carried + k, weight if row + k >= carried_from else 0.0)
        for line in range(scores, moment, LINE):
            store(scratch, line + count, zero)
        for j in range(0, p, LANES):
            store(scratch, moment + j, zero)

        # One loop, so that its arithmetic hides the wait for the next rows. With z β in a helper,
        # LLVM makes a slower loop of it.
        block_loglik = added = zero
        for k in range(0, count, LANES):
            at = (row + k) * p
            a = b = c = d = zero
            for j in range(0, p, LANES):
                _read_ahead(z, at + LANES * j)
                beta = load(s.beta, j)
                a = fma(load(z, at + j), beta, a)
                b = fma(load(z, at + p + j), beta, b)
                c = fma(load(z, at + 2 * p + j), beta, c)
                d = fma(load(z, at + 3 * p + j), beta, d)
            eta = totals(a, b, c, d) + load(scratch, scores + k)
            largest = larger_magnitude(largest, eta)
            block_loglik = fma(eta, load(scratch, failed + k), block_loglik)
            score = exp(eta)
            store(scratch, scores + k, score)
            if carries:
                risk = score * load(scratch, carried + k)
                added = added + risk
                if information:
                    add_four_rows(z, at, p, risk, scratch, moment)
        loglik = loglik + block_loglik
        for k in range(count):
            weight = get(s.weight, row + k) if len(s.weight) else 1.0
            put(s.risk, row + k, weight * get(scratch, scores + k))
        if carries:
            put(s.carry, carry + ADDED, get(s.carry, carry + ADDED) + total(added))
            add_scaled(s.carry, carry + MOMENT, 1.0, scratch, moment, p)
    s.results[chunk, LOGLIK] = total(loglik)
    s.results[chunk, LARGEST_ETA] = total(largest)


@inlined
def _read_ahead(z: Floats, at: int) -> None:
    prefetch(z, at + _READ_AHEAD)
    prefetch(z, at + _READ_AHEAD + 8)


@helper
def add_weighted_rows(
    z: Floats, p: int, row: int, count: int, by: Floats, by_at: int, sums: Floats, at: int
) -> None:
    """The (w,) vector at sums[at] gains Σ by[by_at + k] · z[row + k] over k < count."""
    keep_small()
    store(by, by_at + count, splat(0.0))
    for k in range(0, count, LANES):
        for j in range(0, p, LANES):
            _read_ahead(z, (row + k) * p + LANES * j)
        add_four_rows(z, (row + k) * p, p, load(by, by_at + k), sums, at)


@inlined
def remove_rows(s: Sweep, first_time: int, end_time: int, sums: Floats, at: int) -> float:
    """The (w,) vector at sums[at] loses r z of each row whose entry is among these event times.

    Returns their Σ r.
    """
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
    first = max(get(s.chunk_time, chunk), get(s.stratum_times, get(s.chunk_stratum, chunk + 1)))
    at = (chunk + 1) * s.carry.shape[1]
    removed = remove_rows(s, first, get(s.chunk_time, chunk + 1), s.carry, at + MOMENT)
    put(s.carry, at + REMOVED, removed)
