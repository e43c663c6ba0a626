"""The product of M with some columns by plain running sums: the tuned path for ordinary data.

Slot 2g holds the sums of the rows that survive event time g, and slot 2g + 1 those of all at risk.
"""

from fastsurv_kernels.rows.risk_sets import RiskSets
from fastsurv_kernels.runtime.arrays import Floats, Ints
from fastsurv_kernels.runtime.jit import inlined, kernel
from fastsurv_kernels.runtime.simd import get, put
from fastsurv_kernels.runtime.vector_math import add_scaled


@inlined
def _add(to: Floats, row: int, factor: float, source: Floats, source_row: int, q: int) -> None:
    if q == 1:
        put(to, row, get(to, row) + factor * get(source, source_row))
    else:
        add_scaled(to, row * q, factor, source, source_row * q, q)


@kernel
def sum_slots(sets: RiskSets, risk: Floats, values: Floats, source: Ints, slots: Floats) -> None:
    """slots (2m + 1, q), which comes zeroed, = Σ risk (n,) · values[source (n,)] in each slot."""
    q = slots.shape[1]
    for row in range(len(risk)):
        _add(slots, get(sets.slot, row), get(risk, row), values, get(source, row), q)
    for row in range(len(sets.entry)):
        _add(slots, 2 * get(sets.entry, row), -get(risk, row), values, get(source, row), q)
    for stratum in range(len(sets.stratum_times) - 1):
        for slot in range(2 * sets.stratum_times[stratum] + 1, 2 * sets.stratum_times[stratum + 1]):
            _add(slots, slot, 1.0, slots, slot - 1, q)


@kernel
def spread_slots(
    sets: RiskSets, risk: Floats, weights: Floats, slots: Floats, group: Ints, out: Floats
) -> None:
    """out (G, q) gains each row's risk (n,) times Σ hazard step · risk set's mean, while at risk.

    weights (3, m) are Efron's ww, wr and rr times the mean weight over S². `slots` is overwritten.
    """
    q = slots.shape[1]
    slots[len(slots) - 1] = 0.0
    for stratum in range(len(sets.stratum_times) - 1):
        last = sets.stratum_times[stratum + 1] - 1
        for g in range(last, sets.stratum_times[stratum] - 1, -1):
            ww, wr, rr = weights[0, g], weights[1, g], weights[2, g]
            for at in range(2 * g * q, 2 * g * q + q):
                rest, whole = get(slots, at), get(slots, at + q)
                failed = ww * whole + wr * rest + (get(slots, at + 2 * q) if g < last else 0.0)
                put(slots, at + q, failed)
                put(slots, at, failed + wr * whole + rr * rest)
    for row in range(len(risk)):
        _add(out, get(group, row), get(risk, row), slots, get(sets.slot, row), q)
    for row in range(len(sets.entry)):
        _add(out, get(group, row), -get(risk, row), slots, 2 * get(sets.entry, row), q)


@kernel
def sum_groups(weight: Floats, values: Floats, group: Ints, out: Floats) -> None:
    """out (G, q) gains Σ weight (n,) · values (n, q) over each group (n,) of rows."""
    for row in range(len(weight)):
        _add(out, get(group, row), get(weight, row), values, row, out.shape[1])
