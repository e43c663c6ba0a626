"""The cumulative incidence of competing causes and its variance, from counts."""

import numpy as np

from fastsurv_kernels.curves.counts import Counts
from fastsurv_kernels.runtime.arrays import Floats, Ints, read_only
from fastsurv_kernels.runtime.jit import keep_small, kernel
from fastsurv_kernels.runtime.threads import run_tasks


def incidence_curves(counts: Counts, events: Floats, aalen: bool) -> tuple[Floats, Floats, Floats]:
    """From each cause's events (k, m): the estimates and variances, and each curve's last S."""
    (value, variance), left = np.empty((2, *events.shape)), np.empty((len(events), counts.n_curves))
    shared = counts.offsets, read_only(counts.n_risk), read_only(counts.n_event), aalen
    run_tasks(lambda j: _incidence(*shared, events[j], value[j], variance[j], left[j]), len(events))
    return value, variance, left[0]


@kernel
def _incidence(
    offsets: Ints, n_risk: Floats, n_event: Floats, aalen: bool,
    own_events: Floats, value: Floats, variance: Floats, left: Floats,
) -> None:  # fmt: skip
    """value (m,) = F = Σ S(t−) h₁, for the hazards h₁ of this cause and h₂ of the others.

    A change in h₂ at time u moves F(t) by S(u−) x, with x = (F(u) − F(t)) / S(u), and one in h₁
    moves it by S(u−) (1 + x). Greenwood's variance takes the two as multinomial. Aalen's takes them
    as independent, each with the variance d (n − d) / (n² (n − 1)). Each term is a quadratic in
    F(t), and their sum is kept as a + 2b δ + c δ² in the rise δ of F still to come.
    """
    keep_small()
    for curve in range(len(offsets) - 1):
        survival, incidence, a, b, c = 1.0, 0.0, 0.0, 0.0, 0.0
        for j in range(offsets[curve], offsets[curve + 1]):
            if n_event[j] > 0:
                n, d1 = n_risk[j], own_events[j]
                d2, spared = max(n_event[j] - d1, 0.0), max(n - n_event[j], 0.0)
                if aalen:
                    v1 = d1 * ((n - d1) / (n - 1) if d1 > 1 else 1.0)
                    both, total = v1, v1 + d2 * ((n - d2) / (n - 1) if d2 > 1 else 1.0)
                else:
                    v1, both, total = d1 * (n - d1) / n, d1 * spared / n, n_event[j] * spared / n
                rise, inverse = survival * d1 / n, 1 / spared if spared > 0 else 0.0
                a += rise * (2 * b + c * rise) + (survival / n) ** 2 * v1
                b += c * rise - survival / n * inverse * both
                c += inverse * inverse * total
                incidence += rise
                survival *= spared / n
            value[j], variance[j] = min(incidence, 1.0), max(a, 0.0)
        left[curve] = survival
