"""Differences of log Γ that keep their digits when the argument is huge."""

import numpy as np
from scipy.special import digamma, gammaln, polygamma

from fastsurv_kernels.runtime.arrays import Floats

_LARGE = 20.0
_SERIES = ((1, 1 / 12), (3, -1 / 360), (5, 1 / 1260), (7, -1 / 1680), (9, 1 / 1188))


def _remainder(x: Floats) -> Floats:
    """(3, k) log Γ(x) - (x - ½) log x + x - ½ log 2π, and its two derivatives."""
    far, near = np.maximum(x, _LARGE), np.minimum(x, _LARGE)
    series = sum(
        c * far**-k * np.array([np.ones(len(x)), -k / far, k * (k + 1) / far**2])
        for k, c in _SERIES
    )
    direct = [
        gammaln(near) - (near - 0.5) * np.log(near) + near - 0.5 * np.log(2 * np.pi),
        digamma(near) - np.log(near) + 0.5 / near,
        polygamma(1, near) - 1 / near - 0.5 / near**2,
    ]
    return np.where(x < _LARGE, direct, series)


def rising_excess(shape: float, events: Floats) -> Floats:
    """(3, G) c, ∂c/∂ν and ∂²c/∂ν² for a shape ν and events d (G,).

    c = log Γ(ν + d) - log Γ(ν) - (ν + d) log(ν + d) + ν log ν + d, which vanishes as ν grows.
    """
    d, place = np.unique(events, return_inverse=True)
    total = shape + d
    leading = [
        -0.5 * np.log1p(d / shape),
        0.5 * d / (shape * total),
        -0.5 * d * (shape + total) / (shape * total) ** 2,
    ]
    return np.asarray((leading + (_remainder(total) - _remainder(np.array([shape]))))[:, place])
