"""Second step of the sweep: from risk scores to the log-likelihood and the baseline hazard."""

import math

from fastsurv_kernels.cox.efron import efron_sums
from fastsurv_kernels.cox.sweep.state import ADDED, LOGLIK, REMOVED, TURNOVER, Sweep
from fastsurv_kernels.runtime.arrays import Floats, Ints
from fastsurv_kernels.runtime.gram import BLOCK
from fastsurv_kernels.runtime.jit import helper, inlined, keep_rolled, keep_small
from fastsurv_kernels.runtime.simd import add_to, get, put

_Terms = tuple[float, float, float, float, float]
"""An event time's hazard step for a survivor and for a failure, then its mix."""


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
        _sum_risks(s.risk, s.slot, row, get(s.end, last), added, hazard)

        for g in range(first, last + 1):
            before, added = added, get(hazard, 2 * g + 1)
            if len(s.entry):
                leaving = 0.0
                for k in range(get(s.entry_offsets, g), get(s.entry_offsets, g + 1)):
                    leaving += get(s.risk, get(s.by_entry, k))
                removed += leaving
            at_risk, weight = added - removed, get(s.failure_weight, g)
            inverse, d = 1.0 / at_risk, get(s.tied, g) if len(s.tied) else 1.0
            if weight == 1.0 and d == 1.0:
                # One logarithm serves many denominators.
                product *= at_risk
                if not 1e-100 < product < 1e100:
                    log_denominators += math.log(product)
                    product = 1.0
                terms = inverse, inverse, inverse, 0.0, 0.0
            elif d == 1.0:
                log_denominators += weight * math.log(at_risk)
                terms = weight * inverse, weight * inverse, math.sqrt(weight) * inverse, 0.0, 0.0
            else:
                before = get(hazard, 2 * g) if get(s.first_failure, g) > row else before
                log_sum, terms = _efron_terms(d, weight / d, inverse, before - removed)
                log_denominators += weight * math.log(at_risk) + log_sum
            turnover += terms[0] * added if at_risk > 0.0 else math.inf
            row = get(s.end, g)
            _put_terms(terms, g, hazard, s.mix)
        _cumulate_steps(hazard, first, last)
    s.results[chunk, LOGLIK] -= log_denominators + math.log(product)
    s.results[chunk, TURNOVER] = turnover


@inlined
def _sum_risks(risk: Floats, slot: Ints, first: int, end: int, base: float, out: Floats) -> None:
    """Leave base + the running Σ r in each row's slot. Adding by blocks keeps its error small."""
    keep_rolled()
    for block in range(first, end, BLOCK):
        running = 0.0
        for i in range(block, min(block + BLOCK, end)):
            running += get(risk, i)
            put(out, get(slot, i), base + running)
        base += running


@inlined
def _efron_terms(d: float, mean: float, inverse: float, survivors: float) -> tuple[float, _Terms]:
    """v Σ log(D / S) and the terms, from d, v, 1 / S and A."""
    survive = min(max(survivors * inverse, 0.0), 1.0)
    log_sum, ww, wr, rr = efron_sums(d, survive)
    own_step = mean * inverse * (ww + survive * wr)
    step = own_step + mean * inverse * (wr + survive * rr)
    mix0 = math.sqrt(mean * ww) * inverse
    mix2 = math.sqrt(mean * max(rr - wr * wr / ww, 0.0)) * inverse
    return mean * log_sum, (step, own_step, mix0, mix0 * (wr / ww), mix2)


@inlined
def _put_terms(terms: _Terms, g: int, hazard: Floats, mix: Floats) -> None:
    put(hazard, 2 * g, terms[0])
    put(hazard, 2 * g + 1, terms[1])
    put(mix, 3 * g, terms[2])
    put(mix, 3 * g + 1, terms[3])
    put(mix, 3 * g + 2, terms[4])


@inlined
def _cumulate_steps(hazard: Floats, first: int, last: int) -> None:
    """Each slot's step gains the survivors' steps at earlier times, which are numbered later."""
    keep_rolled()
    earlier = 0.0
    for g in range(last, first - 1, -1):
        add_to(hazard, 2 * g + 1, earlier)
        earlier += get(hazard, 2 * g)
        put(hazard, 2 * g, earlier)


@helper
def join_hazards(s: Sweep) -> None:
    """Add to each chunk's `hazard` that of its last stratum's earlier times, in later chunks."""
    for chunk in range(len(s.chunk_row) - 3, -1, -1):
        stratum, following = get(s.chunk_stratum, chunk + 1), get(s.chunk_time, chunk + 1)
        if following < get(s.stratum_times, stratum + 1):
            first = max(get(s.chunk_time, chunk), get(s.stratum_times, stratum))
            earlier = get(s.hazard, 2 * following)
            for slot in range(2 * first, 2 * following):
                add_to(s.hazard, slot, earlier)
