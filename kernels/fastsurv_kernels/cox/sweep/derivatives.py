"""Third step of the sweep: the score and the information, in one pass over the rows."""

from fastsurv_kernels.cox.sweep.risk import add_weighted_rows, remove_rows
from fastsurv_kernels.cox.sweep.state import LINE, MOMENT, SCORE, SQUARES, UNKNOWN, Sweep
from fastsurv_kernels.runtime.arrays import Floats, Ints
from fastsurv_kernels.runtime.gram import BLOCK, PANEL, add_gram
from fastsurv_kernels.runtime.jit import helper, inlined, keep_rolled, keep_small
from fastsurv_kernels.runtime.simd import (
    LANES,
    add_to,
    broadcast,
    clear,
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
# The first line holds expected events, and the second starts here.
_RESIDUAL = LINE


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
    p, z, results, width = s.p, s.z, s.results, padded(s.p)
    size = width // LANES * PANEL
    rows, means, running = scratch[:size], scratch[size:], scratch[2 * size :]
    sums, lines = scratch[3 * size :], scratch[3 * size + 2 * width :]
    score, carry = chunk * results.shape[1] + SCORE, chunk * s.carry.shape[1]
    gram, unknown = score + 2 * width, get(s.carry, carry + UNKNOWN) != 0.0
    clear(results, score, 2 * width + width * width if information else width)

    begin, end = get(s.chunk_row, chunk), get(s.chunk_row, chunk + 1)
    n_rows = n_means = 0
    for stratum in range(get(s.chunk_stratum, chunk), len(s.stratum_rows) - 1):
        row = max(get(s.stratum_rows, stratum), begin)
        if row >= end:
            break
        g = max(get(s.stratum_times, stratum), get(s.chunk_time, chunk))
        end_time = get(s.stratum_times, stratum + 1)
        if g >= end_time:
            continue
        stop, inherits = min(get(s.end, end_time - 1), end), get(s.stratum_rows, stratum) < begin
        _start_sums(sums, width, s.carry, carry, inherits & (not unknown))

        while row < stop:
            count = min(BLOCK - n_rows, stop - row)
            _expect(s.slot, s.entry, s.weight, s.risk, s.hazard, row, count, lines)
            if not information:
                add_weighted_rows(z, p, row, count, lines, _RESIDUAL, results, score)
                row += count
                continue
            _pack_rows(z, p, s.risk, row, count, lines, rows, n_rows, running, results, score)
            n_rows += count
            if n_rows == BLOCK:
                add_gram(rows, n_rows, 1.0, results, gram, width, z, (row + count) * p)
                n_rows = 0

            while g < end_time and get(s.end, g) <= row + count:
                if len(s.entry):
                    remove_rows(s, g, g + 1, sums, width)
                first, after = get(s.first_failure, g) - row, get(s.end, g) - row
                rank = _pack_means(s.mix, g, sums, width, running, first, after, means, n_means)
                if inherits & unknown:
                    _note_lack(s.mix, g, rank, means, n_means, width, s.carry, carry)
                n_means += rank
                if n_means >= BLOCK:
                    add_gram(means, n_means, -1.0, results, gram, width, z, (row + count) * p)
                    n_means = 0
                g += 1
            first = get(s.first_failure, g) - row if g < end_time else count
            _end_block(running, first, count, sums, width, s.carry, carry, unknown)
            row += count
    if information:
        add_gram(rows, n_rows, 1.0, results, gram, width, z, end * p)
        add_gram(means, n_means, -1.0, results, gram, width, z, end * p)


@inlined
def _start_sums(sums: Floats, width: int, carry: Floats, at: int, inherited: bool) -> None:
    """sums (2w,) = Σ r z over the stratum's earlier blocks, then minus that over rows removed."""
    keep_rolled()
    for j in range(0, width, LANES):
        store(sums, j, load(carry, at + MOMENT + j) if inherited else splat(0.0))
        store(sums, width + j, splat(0.0))


@inlined
def _expect(
    slot: Ints, entry: Ints, weight: Floats, risk: Floats, hazard: Floats, row: int, count: int,
    lines: Floats,
) -> None:  # fmt: skip
    """Fill the lines with a block's expected events e and residuals weight · event - e."""
    keep_rolled()
    for k in range(count):
        own = get(slot, row + k)
        met = get(hazard, own)
        if len(entry):
            met = max(met - get(hazard, 2 * get(entry, row + k)), 0.0)
        expected = get(risk, row + k) * met
        put(lines, k, expected)
        observed = (own & 1) * (get(weight, row + k) if len(weight) else 1.0)
        put(lines, _RESIDUAL + k, observed - expected)


@inlined
def _pack_rows(
    z: Floats, p: int, risk: Floats, row: int, count: int, lines: Floats,
    rows: Floats, n_rows: int, running: Floats, results: Floats, score: int,
) -> None:  # fmt: skip
    """Pack √e z after `n_rows` others, and the running Σ r z. Add to the score and magnitude."""
    keep_rolled()
    for k in range(0, count, LANES):
        store(lines, k, sqrt(load(lines, k)))
    for j in range(0, p, LANES):
        panel = j // LANES * PANEL
        moment = gradient = square = splat(0.0)
        store(running, panel, moment)
        for k in range(count):
            x = load(z, (row + k) * p + j)
            scaled = x * broadcast(lines, k)
            store(rows, panel + LANES * (n_rows + k), scaled)
            square = fma(scaled, scaled, square)
            gradient = fma(x, broadcast(lines, _RESIDUAL + k), gradient)
            moment = fma(x, broadcast(risk, row + k), moment)
            store(running, panel + LANES * (k + 1), moment)
        add_to(results, score + j, gradient)
        add_to(results, score + padded(p) + j, square)


@inlined
def _pack_means(
    mix: Floats, g: int, sums: Floats, width: int, running: Floats, first: int, after: int,
    means: Floats, n_means: int,
) -> int:  # fmt: skip
    """Pack u₁ = mix₀ S₁ + mix₁ A₁ and, with ties, u₂ = mix₂ A₁. Returns how many that is.

    The failures are the block's rows `first` to `after` - 1.
    """
    keep_rolled()
    mix0, mix1, mix2 = broadcast(mix, 3 * g), broadcast(mix, 3 * g + 1), broadcast(mix, 3 * g + 2)
    tied = get(mix, 3 * g + 1) != 0.0
    for j in range(0, width, LANES):
        panel, earlier = j // LANES * PANEL, load(sums, j) + load(sums, width + j)
        u = mix0 * (earlier + load(running, panel + LANES * after))
        if tied:
            survivors = earlier + load(running, panel + LANES * (first if first >= 0 else _KEPT))
            u = fma(mix1, survivors, u)
            store(means, panel + LANES * (n_means + 1), mix2 * survivors)
        store(means, panel + LANES * n_means, u)
    return 2 if tied else 1


@inlined
def _note_lack(
    mix: Floats, g: int, rank: int, means: Floats, row: int, width: int, carry: Floats, at: int
) -> None:
    """`carry` gains k² and k u, with k = mix₀ + mix₁ for u₁ and k = mix₂ for u₂."""
    keep_rolled()
    for i in range(rank):
        k = get(mix, 3 * g + 2) if i else get(mix, 3 * g) + get(mix, 3 * g + 1)
        add_to(carry, at + SQUARES, k * k)
        for j in range(0, width, LANES):
            to, u = at + MOMENT + width + j, load(means, j // LANES * PANEL + LANES * (row + i))
            store(carry, to, fma(splat(k), u, load(carry, to)))


@inlined
def _end_block(
    running: Floats, first: int, count: int, sums: Floats, width: int, carry: Floats, at: int,
    unknown: bool,
) -> None:  # fmt: skip
    """`sums` gains the block's Σ r z. Keep the sum before failures that run on from row `first`."""
    keep_rolled()
    kept = first if 0 <= first < count else _KEPT
    for j in range(0, width, LANES):
        panel = j // LANES * PANEL
        whole = load(running, panel + LANES * count)
        add_to(sums, j, whole)
        if unknown:
            store(carry, at + carry.shape[1] + MOMENT + j, load(sums, j))
        store(running, panel + LANES * _KEPT, load(running, panel + LANES * kept) - whole)
