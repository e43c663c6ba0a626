"""Limits and tests for Poisson counts whose expected values are known."""

import numpy as np
from scipy import special

from fastsurv._models.curves.steps import positive_limits
from fastsurv_kernels.runtime.arrays import Floats


def count_limits(count: Floats, interval: str, level: float) -> tuple[Floats, Floats]:
    """For the means: Garwood's "exact" limits, or those from the normal on the "log" scale."""
    if interval == "log":
        lower, upper = positive_limits(count, np.sqrt(count), level)
        return lower, np.where(count > 0, upper, np.inf)
    tail = (1 - level) / 2
    lower = np.where(count > 0, special.gammaincinv(np.maximum(count, 1), tail), 0.0)
    return lower, special.gammainccinv(count + 1, tail)


def exact_pvalues(count: Floats, expected: Floats) -> Floats:
    """Twice the smaller tail, so that a test agrees with the exact interval."""
    above = np.where(count > 0, special.gammainc(np.maximum(count, 1), expected), 1.0)
    return np.asarray(np.minimum(2 * np.minimum(above, special.pdtr(count, expected)), 1.0))


def control_limits(expected: Floats, level: float) -> tuple[Floats, Floats]:
    """The counts beyond which the exact test rejects, made continuous. NaN where even 0 passes."""
    tail = (1 - level) / 2
    lower = np.where(np.exp(-expected) <= tail, special.pdtrik(tail, expected), np.nan)
    return lower, special.gdtrib(1.0, tail, expected)


def deviance(count: Floats, expected: Floats) -> float:
    """Against one ratio of observed to expected for all."""
    return 2 * float(np.sum(special.kl_div(count, expected * count.sum() / expected.sum())))
