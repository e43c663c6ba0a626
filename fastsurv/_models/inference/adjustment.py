"""P-values adjusted for the number of tests."""

import numpy as np

from fastsurv_kernels.runtime.arrays import Floats

ADJUSTMENTS = ("holm", "bonferroni", "bh")


def adjust_pvalues(pvalues: Floats, method: str | None) -> Floats:
    """A NaN stays one and does not count as a test."""
    adjusted = pvalues.copy()
    count = np.count_nonzero(~np.isnan(pvalues))
    order, rank = np.argsort(pvalues)[:count], np.arange(1, count + 1)
    ascending = pvalues[order]
    if method == "bonferroni":
        adjusted[order] = ascending * count
    elif method == "holm":
        adjusted[order] = np.maximum.accumulate(ascending * rank[::-1])
    elif method == "bh":
        adjusted[order] = np.minimum.accumulate((ascending * count / rank)[::-1])[::-1]
    return np.minimum(adjusted, 1)
