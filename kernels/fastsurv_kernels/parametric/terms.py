"""Rows' log-likelihoods with their derivatives in a few predictors, and ways to combine them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastsurv_kernels.arrays import Array, Floats
from fastsurv_kernels.parametric.standard import CDF, SURVIVAL

Kernel = Callable[[Array, Floats, Floats, Floats, Floats], None]
"""Takes kinds (m,) of int8, time (m,), log time (m,) and theta (k, m). Fills out (1 + k + k², m)."""


class Terms(NamedTuple):
    value: Floats
    """(m,)"""
    gradient: Floats
    """(k, m)"""
    hessian: Floats
    """(k, k, m)"""

    def widened(self, k: int, at: int = 0) -> "Terms":
        """As a function of k predictors, of which its own start at `at`."""
        own, m = slice(at, at + len(self.gradient)), len(self.value)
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


def interval_terms(
    at_lower: Callable[[Array], Terms], at_upper: Callable[[Array], Terms], m: int
) -> Terms:
    """log(S(lower) − S(upper)); or log(F(upper) − F(lower)), where S is 1 to rounding."""
    kinds = np.full(m, SURVIVAL, np.int8)
    larger, smaller = at_lower(kinds), at_upper(kinds)
    if (early := smaller.value > -1e-30).any():
        kinds[early] = CDF
        larger = Terms(*map(np.where, [early] * 3, at_upper(kinds), larger))
        smaller = Terms(*map(np.where, [early] * 3, at_lower(kinds), smaller))
    odds = 1 / np.expm1(larger.value - smaller.value)
    # A far end that counts for nothing may have derivatives that overflow.
    slope = np.where(odds > 0, larger.gradient - smaller.gradient, 0.0)
    bend = np.where(odds > 0, larger.hessian - smaller.hessian, 0.0)
    return Terms(
        larger.value - np.log1p(odds),
        larger.gradient + odds * slope,
        larger.hessian + odds * (bend - (1 + odds) * slope * slope[:, None]),
    )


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
