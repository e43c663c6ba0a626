"""Least squares for a mean that is a link function of covariates, with an intercept per outcome."""

from typing import NamedTuple

import numpy as np

from fastsurv_kernels.runtime.arrays import Floats, Ints
from fastsurv_kernels.runtime.newton import Solution, maximize, negligible_gain
from fastsurv_kernels.runtime.objective import Evaluation, undefined

LINKS = ("identity", "log", "logit", "log-log")
_BLOCK_ROWS = 8192


def apply_link(link: str, mean: Floats) -> Floats:
    with np.errstate(all="ignore"):
        if link == "logit":
            return np.log(mean / (1 - mean))
        if link == "log-log":
            return np.log(-np.log(mean))
        return np.log(mean) if link == "log" else mean


def _invert_link(link: str, eta: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean, and its first and second derivatives."""
    if link == "identity":
        return eta, np.ones_like(eta), np.zeros_like(eta)
    with np.errstate(all="ignore"):
        if link == "logit":
            mean, rest = 1 / (1 + np.exp(-eta)), 1 / (1 + np.exp(eta))
            return mean, mean * rest, mean * rest * (rest - mean)
        grown = np.exp(eta)
        if link == "log":
            return grown, grown, grown
        mean = np.exp(-grown)
        return mean, -grown * mean, grown * mean * (grown - 1)


class LeastSquares(NamedTuple):
    """−½ Σ frequency · (y − mean)² as a likelihood. The k intercepts come before the p slopes."""

    y: Floats
    """(k, n) of order 1."""
    z: Floats
    """(n, p) centred."""
    frequency: Floats
    """(n,)"""
    link: str

    @property
    def information_is_costly(self) -> bool:
        return False

    def solve(self, reach: Floats, start: Floats, intercepts: bool) -> Solution:
        """`start` (k,) is the link of each mean. Without `intercepts`, those stay at zero."""
        total, k = float(self.frequency.sum()), len(self.y)
        reach = np.append(np.ones(k), reach)
        base, noise = np.append(start, np.zeros(self.z.shape[1])), negligible_gain(total, total)
        if intercepts:
            return maximize(self, reach, noise, base=base)
        size = np.maximum(reach[k:], 1e-300)
        level = np.full(len(self.z), start[0])
        initial = np.append(np.zeros(k), np.linalg.lstsq(self.z / size, level, 1e-10)[0] / size)
        return maximize(self, reach, noise, base=initial, free=np.arange(len(base)) >= k)

    def evaluate(self, beta: Floats, information: bool = True) -> Evaluation:
        """The information is minus the Hessian, or its expectation where that is not concave."""
        residual, slope, bend = self._fit(beta)
        with np.errstate(all="ignore"):
            loglik = -float(np.sum(residual * residual * self.frequency)) / 2
            if not np.isfinite(loglik + slope.sum()):
                return undefined(len(beta))
        terms = residual * slope * self.frequency
        score = np.append(terms.sum(axis=1), terms.sum(axis=0) @ self.z)
        matrix = expected = self._gram(slope * slope)
        if self.link != "identity":
            observed = expected - self._gram(residual * bend)
            size = np.sqrt(expected.diagonal()) + 1e-150
            margin = (observed - expected / 10) / size / size[:, None]
            matrix = observed if np.linalg.eigvalsh(margin)[0] > -1e-12 else expected
        return Evaluation(loglik, score, matrix, expected.diagonal().copy())

    def expected_information(self, beta: Floats) -> Floats:
        return self._gram(self._fit(beta)[1] ** 2)

    def score_variance(self, beta: Floats, cluster: Ints | None, n_clusters: int) -> Floats:
        residual, slope, _ = self._fit(beta)
        terms = residual * slope * (np.sqrt(self.frequency) if cluster is None else self.frequency)
        scores = np.vstack([terms, self.z.T * terms.sum(axis=0)])
        if cluster is not None:
            scores = np.array([np.bincount(cluster, row, n_clusters) for row in scores])
        return np.asarray(scores @ scores.T)

    def _fit(self, beta: Floats) -> tuple[Floats, Floats, Floats]:
        k = len(self.y)
        mean, slope, bend = _invert_link(self.link, beta[:k, None] + self.z @ beta[k:])
        return self.y - mean, slope, bend

    def _gram(self, weight: Floats) -> Floats:
        """Σ frequency · weight (k, n) · x xᵀ, where x is the outcome's indicator and then z."""
        weight = weight * self.frequency
        by_row, slopes = weight.sum(axis=0), np.zeros((self.z.shape[1],) * 2)
        for first in range(0, len(by_row), _BLOCK_ROWS):
            block = self.z[first : first + _BLOCK_ROWS]
            slopes += block.T @ (block * by_row[first : first + _BLOCK_ROWS, None])
        mixed = weight @ self.z
        return np.block([[np.diag(weight.sum(axis=1)), mixed], [mixed.T, slopes]])
