"""Siannis, Copas and Lu's sensitivity of a Weibull model to dependent censoring.

For a dependence φ, a row with the censoring score c has its risk score raised by about

    B = φ Σ t^γ (exp(c) t^γc − lost) / Σ t^γ

where the sums are over the data, and γ and γc are the shapes for failure and for censoring.
"""

from typing import NamedTuple

import numpy as np

from fastsurv_kernels.runtime.arrays import Floats


class Bias(NamedTuple):
    level: float
    """log(Σ t^(γ + γc) / Σ t^γ)"""
    share: float
    """Σ lost t^γ / Σ t^γ"""

    def shift(self, scores: Floats, phi: Floats) -> Floats:
        """B (scores, phi)"""
        return np.outer(np.exp(np.minimum(scores + self.level, 700)) - self.share, phi)


def estimate_bias(
    time: Floats, lost: Floats, weight: Floats, shape: float, censoring_shape: float
) -> Bias:
    from scipy.special import logsumexp

    log_time = np.log(time)
    logs = np.log(weight) + shape * log_time
    logs -= logsumexp(logs)
    return Bias(float(logsumexp(logs + censoring_shape * log_time)), float(np.exp(logs) @ lost))


def correlation(x: Floats, y: Floats, weight: Floats) -> float:
    if not (np.ptp(x) and np.ptp(y)):
        return np.nan
    spread = np.cov(x, y, aweights=weight, ddof=0)
    return float(spread[0, 1] / np.sqrt(spread.diagonal().prod()))
