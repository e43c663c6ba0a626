"""The Kaplan-Meier and Nelson-Aalen estimates and their variances, from counts."""

from typing import NamedTuple

import numpy as np

from fastsurv_kernels.runtime.arrays import Floats, Ints, read_only
from fastsurv_kernels.runtime.jit import keep_small, kernel
from fastsurv_kernels.runtime.simd import get, put


class ProductLimit(NamedTuple):
    """Each is (m,), and holds from its cell's time until the next one's."""

    survival: Floats
    log_variance: Floats
    """Of log survival. Infinite once everyone at risk has failed."""
    cumulative_hazard: Floats
    hazard_variance: Floats


def product_limit(offsets: Ints, n_risk: Floats, n_event: Floats) -> ProductLimit:
    """For the curves between offsets (c + 1,). A cell with no event changes nothing."""
    result = np.empty((4, len(n_risk)))
    _product_limit(offsets, read_only(n_risk), read_only(n_event), result)
    return ProductLimit(*result)


@kernel
def _product_limit(offsets: Ints, n_risk: Floats, n_event: Floats, result: Floats) -> None:
    """result (4, m) = Π (n − d) / n, Σ d / (n (n − d)), Σ d / n and Σ d / n²."""
    keep_small()
    m = len(n_risk)
    for curve in range(len(offsets) - 1):
        survival, greenwood, hazard, aalen = 1.0, 0.0, 0.0, 0.0
        for j in range(get(offsets, curve), get(offsets, curve + 1)):
            d = get(n_event, j)
            # Nobody is at risk before the first entry. The floor keeps 0 / 0 out without a branch.
            n = max(get(n_risk, j), 1e-100)
            share = d / n
            survival *= (n - d) / n
            greenwood += share / (n - d)
            hazard += share
            aalen += share / n
            put(result, j, survival)
            put(result, m + j, greenwood)
            put(result, 2 * m + j, hazard)
            put(result, 3 * m + j, aalen)
