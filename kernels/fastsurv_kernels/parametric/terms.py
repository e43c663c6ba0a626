"""Rows' log-likelihoods with their derivatives in a few predictors, and ways to combine them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastsurv_kernels.runtime.arrays import Array, Floats

Kernel = Callable[[Array, Floats, Floats, Floats, Floats], None]
"""Takes kinds (m,) of int8, time and its log (m,), and theta (k, m). Fills out (1 + k + k², m)."""


class Terms(NamedTuple):
    value: Floats
    """(m,)"""
    gradient: Floats
    """(k, m)"""
    hessian: Floats
    """(k, k, m)"""

    def widened(self, k: int) -> "Terms":
        """As a function of k predictors, of which its own are the first."""
        own, m = slice(len(self.gradient)), len(self.value)
        gradient, hessian = np.zeros((k, m)), np.zeros((k, k, m))
        gradient[own], hessian[own, own] = self.gradient, self.hessian
        return Terms(self.value, gradient, hessian)


def evaluate_terms(
    kernel: Kernel, kinds: Array, time: Floats, log_time: Floats, theta: Floats
) -> Terms:
    k, m = theta.shape
    out = np.empty((1 + k + k * k, m))
    kernel(kinds, time, log_time, np.ascontiguousarray(theta), out)
    return Terms(out[0], out[1 : 1 + k], out[1 + k :].reshape(k, k, m))


def with_cure(terms: Terms, survived: Array, logit: Floats) -> Terms:
    """A share π = expit(logit) never fails. The logit becomes the last predictor.

    Rows that `survived` have π + (1 − π) S, and the others (1 − π) times their probability.
    """
    log_cured, log_rest = -np.logaddexp(0, -logit), -np.logaddexp(0, logit)
    cured, failing = np.exp(log_cured), log_rest + terms.value
    lost = np.exp(log_rest) * np.expm1(np.minimum(terms.value, 0))
    mixed = np.where(lost > -0.5, np.log1p(lost), np.logaddexp(log_cured, failing))
    value = np.where(survived, mixed, failing)
    # The chances of being at risk and of being cured, given what was seen.
    at_risk = np.where(survived, np.exp(failing - value), 1.0)
    safe = np.where(survived, np.exp(log_cured - value), 0.0)
    _, gradient, hessian = terms.widened(len(terms.gradient) + 1)
    gradient[:, at_risk == 0] = hessian[:, :, at_risk == 0] = 0.0
    gradient[-1] = -1.0
    hessian = at_risk * (hessian + safe * gradient * gradient[:, None])
    hessian[-1, -1] -= cured * np.exp(log_rest)
    gradient *= at_risk
    gradient[-1] = np.where(survived, -safe * lost, -cured)
    return Terms(value, gradient, hessian)
