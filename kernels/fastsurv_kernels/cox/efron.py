"""The scalars by which Efron's approximation differs from Breslow's at one event time."""

import math

from fastsurv_kernels.runtime.arrays import Floats
from fastsurv_kernels.runtime.jit import helper, keep_small, kernel
from fastsurv_kernels.runtime.simd import LANES, fma, lane, lane_numbers, splat, total

# Each factor is at least 1/d, so this many cannot underflow.
_FACTORS_PER_LOG = 16


@helper
def efron_sums(d: float, survive: float) -> tuple[float, float, float, float]:
    """Σ log t, Σ (1 - f)²/t², Σ f(1 - f)/t² and Σ f²/t² over f = 0, 1/d, ..., (d - 1)/d.

    t = 1 - f + f · survive is Efron's denominator as a share of the whole risk set's, where
    `survive` is the share of the risk that belongs to those who do not fail.
    """
    keep_small()
    log_sum = whole_whole = whole_rest = rest_rest = 0.0
    done = 0.0
    unit = 1.0 / d
    while d - done >= LANES:
        steps = min(int(d - done) // LANES, _FACTORS_PER_LOG)
        k = lane_numbers() + splat(done)
        product, ww, wr, rr = splat(1.0), splat(0.0), splat(0.0), splat(0.0)
        for _ in range(steps):
            left = splat(d) - k
            denominator = fma(k, splat(survive), left)
            inverse = splat(1.0) / denominator
            whole, rest = left * inverse, k * inverse
            product = product * (denominator * splat(unit))
            ww, wr, rr = fma(whole, whole, ww), fma(whole, rest, wr), fma(rest, rest, rr)
            k = k + splat(LANES)
        # Lanes hold neighbouring factors, so only the last few can be tiny.
        low, high = lane(product, 0) * lane(product, 1), lane(product, 2) * lane(product, 3)
        both = low * high
        log_sum += math.log(both) if both > 1e-300 else math.log(low) + math.log(high)
        whole_whole += total(ww)
        whole_rest += total(wr)
        rest_rest += total(rr)
        done += LANES * steps
    if done < d:
        tail = 1.0
        while done < d:
            last = done * survive + (d - done)
            reciprocal = 1.0 / last
            last_whole, last_rest = (d - done) * reciprocal, done * reciprocal
            tail *= last * unit
            whole_whole += last_whole * last_whole
            whole_rest += last_whole * last_rest
            rest_rest += last_rest * last_rest
            done += 1.0
        log_sum += math.log(tail)
    return log_sum, whole_whole, whole_rest, rest_rest


@kernel
def efron_table(d: Floats, survive: Floats, sums: Floats) -> None:
    """sums (4, m) = `efron_sums` of d (m,) and survive (m,)."""
    for g in range(len(d)):
        sums[0, g], sums[1, g], sums[2, g], sums[3, g] = efron_sums(d[g], survive[g])
