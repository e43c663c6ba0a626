"""Third step of the sweep: the score and the information, in one pass over the rows."""

from fastsurv_kernels.cox.sweep.risk import add_weighted_rows, remove_rows
from fastsurv_kernels.cox.sweep.state import LINE, MOMENT, SCORE, SQUARES, UNKNOWN, Sweep
from fastsurv_kernels.runtime.arrays import Floats
from fastsurv_kernels.runtime.gram import BLOCK, PANEL, add_gram
from fastsurv_kernels.runtime.jit import helper, inlined, keep_small
from fastsurv_kernels.runtime.simd import (
    LANES,
    broadcast,
    fma,
    get,
    load,
    put,
    splat,
    sqrt,
    store,
)
from fastsurv_kernels.runtime.vector_math import padded

# In a panel of running sums, row k is the sum before the block's row k, and this row holds the
# sum before failures that began in an earlier block.
_KEPT = BLOCK + 1


@helper
def derivatives(s: Sweep, chunk: int, information: bool, scratch: Floats) -> None:
    """Add up the chunk's share of the score (w,), magnitude (w,) and information (w, w).

    With e = r · (hazard met while at risk), the score is Σ (weight · event - e) z. The information
    is Σ e z zᵀ - Σ (u₁u₁ᵀ + u₂u₂ᵀ), the second sum being over event times (see `scan_times`).
    The magnitude is the diagonal of the first sum.

    If the inherited Σ r z = c is UNKNOWN, each u lacks k c for some k. The chunk then leaves Σ k²
    and Σ k u in its row of `carry`, and its own Σ r z in the next.
    """
    keep_small()
    p, z, results = s.p, s.z, s.results
    width = padded(p)
    size = width // LANES * PANEL
    rows, means, running = scratch[:size], scratch[size:], scratch[2 * size :]
    base, removed = 3 * size, 3 * size + width
    root, residual = removed + width, removed + width + LINE
    score = chunk * results.shape[1] + SCORE
    magnitude, gram = score + width, score + 2 * width
    for j in range(2 * width + width * width if information else width):
        put(results, score + j, 0.0)

    begin, end = get(s.chunk_row, chunk), get(s.chunk_row, chunk + 1)
    n_rows = n_means = 0
    carry, unknown = chunk * s.carry.shape[1], s.carry[chunk, UNKNOWN] != 0.0
    for stratum in range(get(s.chunk_stratum, chunk), len(s.stratum_rows) - 1):
        row = max(get(s.stratum_rows, stratum), begin)
        if row >= end:
            break
        g, end_time = (
            max(get(s.stratum_times, stratum), get(s.chunk_time, chunk)),
            get(s.stratum_times, stratum + 1),
        )
        if g >= end_time:
            continue
        stop = min(get(s.end, end_time - 1), end)
        inherits = get(s.stratum_rows, stratum) < begin
        for j in range(0, width, LANES):
            known = inherits & (not unknown)
            store(scratch, base + j, load(s.carry, carry + MOMENT + j) if known else splat(0.0))
            store(scratch, removed + j, splat(0.0))

        while row < stop:
            count = min(BLOCK - n_rows, stop - row)
            for k in range(count):
                slot = get(s.slot, row + k)
                met = get(s.hazard, slot)
                if len(s.entry):
                    met = max(met - get(s.hazard, 2 * get(s.entry, row + k)), 0.0)
                expected = get(s.risk, row + k) * met
                weight = get(s.weight, row + k) if len(s.weight) else 1.0
                put(scratch, root + k, expected)
                put(scratch, residual + k, (slot & 1) * weight - expected)
            if not information:
                add_weighted_rows(z, p, row, count, scratch, residual, results, score)
                row += count
                continue

            for k in range(0, count, LANES):
                store(scratch, root + k, sqrt(load(scratch, root + k)))
            for j in range(0, width, LANES):
                panel = j // LANES * PANEL
                moment = gradient = square = splat(0.0)
                store(running, panel, moment)
                for k in range(count):
                    x = load(z, (row + k) * p + j)
                    scaled = x * broadcast(scratch, root + k)
                    store(rows, panel + LANES * (n_rows + k), scaled)
                    square = fma(scaled, scaled, square)
                    gradient = fma(x, broadcast(scratch, residual + k), gradient)
                    moment = fma(x, broadcast(s.risk, row + k), moment)
                    store(running, panel + LANES * (k + 1), moment)
                store(results, score + j, load(results, score + j) + gradient)
                store(results, magnitude + j, load(results, magnitude + j) + square)
            n_rows += count
            if n_rows == BLOCK:
                add_gram(rows, n_rows, 1.0, results, gram, width, z, (row + count) * p)
                n_rows = 0

            while g < end_time and get(s.first_failure, g) < row + count:
                first = get(s.first_failure, g) - row
                after = get(s.end, g) - row
                if after > count:
                    if first >= 0:
                        for j in range(0, width, LANES):
                            panel = j // LANES * PANEL
                            kept = load(running, panel + LANES * first)
                            store(running, panel + LANES * _KEPT, kept)
                    break
                if len(s.entry):
                    remove_rows(s, g, g + 1, scratch, removed)
                mix0, mix1 = broadcast(s.mix, 3 * g), broadcast(s.mix, 3 * g + 1)
                mix2 = broadcast(s.mix, 3 * g + 2)
                rank_two = get(s.mix, 3 * g + 1) != 0.0
                for j in range(0, width, LANES):
                    panel = j // LANES * PANEL
                    earlier = load(scratch, base + j) + load(scratch, removed + j)
                    u = mix0 * (earlier + load(running, panel + LANES * after))
                    if rank_two:
                        rest = earlier + load(
                            running, panel + LANES * (first if first >= 0 else _KEPT)
                        )
                        u = fma(mix1, rest, u)
                        store(means, panel + LANES * (n_means + 1), mix2 * rest)
                    store(means, panel + LANES * n_means, u)
                if inherits & unknown:
                    first_k = get(s.mix, 3 * g) + get(s.mix, 3 * g + 1)
                    _note_lack(s.carry, carry, width, first_k, means, n_means)
                    if rank_two:
                        _note_lack(s.carry, carry, width, get(s.mix, 3 * g + 2), means, n_means + 1)
                n_means += 1 + rank_two
                if n_means >= BLOCK:
                    add_gram(means, n_means, -1.0, results, gram, width, z, (row + count) * p)
                    n_means = 0
                g += 1

            for j in range(0, width, LANES):
                panel = j // LANES * PANEL
                block_sum = load(running, panel + LANES * count)
                store(scratch, base + j, load(scratch, base + j) + block_sum)
                if unknown:
                    store(s.carry, carry + s.carry.shape[1] + MOMENT + j, load(scratch, base + j))
                kept = panel + LANES * _KEPT
                store(running, kept, load(running, kept) - block_sum)
            row += count
    if information:
        add_gram(rows, n_rows, 1.0, results, gram, width, z, end * p)
        add_gram(means, n_means, -1.0, results, gram, width, z, end * p)


@inlined
def _note_lack(carry: Floats, at: int, width: int, k: float, means: Floats, row: int) -> None:
    put(carry, at + SQUARES, get(carry, at + SQUARES) + k * k)
    for j in range(0, width, LANES):
        to, u = at + MOMENT + width + j, load(means, j // LANES * PANEL + LANES * row)
        store(carry, to, fma(splat(k), u, load(carry, to)))
