"""Second step of the sweep: from risk scores to the log-likelihood and the baseline hazard."""

import math

from fastsurv_kernels.cox.efron import efron_sums
from fastsurv_kernels.cox.sweep.state import ADDED, LOGLIK, REMOVED, TURNOVER, Sweep
from fastsurv_kernels.runtime.gram import BLOCK
from fastsurv_kernels.runtime.jit import helper, keep_small
from fastsurv_kernels.runtime.simd import get, put


@helper
def scan_times(s: Sweep, chunk: int) -> None:
    """Subtract the log denominators from the chunk's log-likelihood; fill `hazard` and `mix`.

    At an event time, let S = Σ r over the risk set, A the same over those who do not fail, and v
    the mean weight of the d who do. Efron's denominators are D = (1 - f) S + f A for
    f = 0, 1/d, ..., (d - 1)/d. A survivor meets the hazard v Σ 1/D and a failure v Σ (1 - f)/D.
    With S₁ and A₁ the matching sums of r z, the risk-set means give

        v Σ ((1 - f) S₁ + f A₁)(...)ᵀ / D² = u₁u₁ᵀ + u₂u₂ᵀ,  u₁ = mix₀ S₁ + mix₁ A₁,  u₂ = mix₂ A₁.

    `hazard` counts only this chunk's event times. TURNOVER is Σ hazard step · (all r added so
    far), which bounds the rounding error of removing rows by subtraction.
    """
    keep_small()
    hazard = s.hazard
    begin = get(s.chunk_row, chunk)
    log_denominators = turnover = 0.0
    product = 1.0
    for stratum in range(get(s.chunk_stratum, chunk), len(s.stratum_rows) - 1):
        first = max(get(s.stratum_times, stratum), get(s.chunk_time, chunk))
        last = min(get(s.stratum_times, stratum + 1), get(s.chunk_time, chunk + 1)) - 1
        if first >= get(s.chunk_time, chunk + 1):
            break
        if first > last:
            continue
        row = max(get(s.stratum_rows, stratum), begin)
        inherits = get(s.stratum_rows, stratum) < begin
        added = s.carry[chunk, ADDED] if inherits else 0.0
        removed = s.carry[chunk, REMOVED] if inherits else 0.0

        # Leave the running sum in each row's slot. Adding block by block keeps its error small.
        base = added
        for block in range(row, get(s.end, last), BLOCK):
            running = 0.0
            for i in range(block, min(block + BLOCK, get(s.end, last))):
                running += get(s.risk, i)
                put(hazard, get(s.slot, i), base + running)
            base += running

        for g in range(first, last + 1):
            before = added
            added = get(hazard, 2 * g + 1)
            if len(s.entry):
                leaving = 0.0
                for k in range(get(s.entry_offsets, g), get(s.entry_offsets, g + 1)):
                    leaving += get(s.risk, get(s.by_entry, k))
                removed += leaving
            at_risk = added - removed
            inverse = 1.0 / at_risk
            d = get(s.tied, g) if len(s.tied) else 1.0
            weight = get(s.failure_weight, g)
            if weight == 1.0 and d == 1.0:
                # One logarithm serves many denominators.
                product *= at_risk
                if not 1e-100 < product < 1e100:
                    log_denominators += math.log(product)
                    product = 1.0
                step = own_step = mix0 = inverse
                mix1 = mix2 = 0.0
            elif d == 1.0:
                log_denominators += weight * math.log(at_risk)
                step = own_step = weight * inverse
                mix0, mix1, mix2 = math.sqrt(weight) * inverse, 0.0, 0.0
            else:
                if get(s.first_failure, g) > row:
                    before = get(hazard, 2 * g)
                survive = min(max((before - removed) * inverse, 0.0), 1.0)
                log_sum, ww, wr, rr = efron_sums(d, survive)
                mean = weight / d
                log_denominators += weight * math.log(at_risk) + mean * log_sum
                own_step = mean * inverse * (ww + survive * wr)
                step = own_step + mean * inverse * (wr + survive * rr)
                mix0 = math.sqrt(mean * ww) * inverse
                mix1 = mix0 * (wr / ww)
                mix2 = math.sqrt(mean * max(rr - wr * wr / ww, 0.0)) * inverse
            turnover += step * added if at_risk > 0.0 else math.inf
            row = get(s.end, g)
            put(hazard, 2 * g, step)
            put(hazard, 2 * g + 1, own_step)
            put(s.mix, 3 * g, mix0)
            put(s.mix, 3 * g + 1, mix1)
            put(s.mix, 3 * g + 2, mix2)

        earlier = 0.0
        for g in range(last, first - 1, -1):
            put(hazard, 2 * g + 1, earlier + get(hazard, 2 * g + 1))
            earlier += get(hazard, 2 * g)
            put(hazard, 2 * g, earlier)
    s.results[chunk, LOGLIK] -= log_denominators + math.log(product)
    s.results[chunk, TURNOVER] = turnover


@helper
def join_hazards(s: Sweep) -> None:
    """Add to each chunk's `hazard` that of its last stratum's earlier times, in later chunks."""
    for chunk in range(len(s.chunk_row) - 3, -1, -1):
        stratum, following = get(s.chunk_stratum, chunk + 1), get(s.chunk_time, chunk + 1)
        if following < get(s.stratum_times, stratum + 1):
            earlier = s.hazard[2 * following]
            for slot in range(
                2 * max(get(s.chunk_time, chunk), get(s.stratum_times, stratum)), 2 * following
            ):
                put(s.hazard, slot, get(s.hazard, slot) + earlier)
