"""Firth's penalised likelihood, ℓ + ½ log |I|, which has a finite maximum whatever the data."""

from collections.abc import Callable

import numpy as np

from fastsurv_kernels.cox.likelihood import Likelihood
from fastsurv_kernels.cox.products import weighted_sums
from fastsurv_kernels.cox.stable.evaluator import StableEvaluator
from fastsurv_kernels.runtime.arrays import NO_FLOATS, Bools, Floats, Ints
from fastsurv_kernels.runtime.jit import kernel
from fastsurv_kernels.runtime.objective import Evaluation, undefined

Slopes = Callable[[Floats, Floats], Floats]
"""From β and V = I⁻¹ to the penalty's gradient, ½ trace(V ∂I/∂β)."""

_STEP = 0.004


class FirthLikelihood:
    """Its information is I plus a secant estimate of the penalty's curvature, to guide a search."""

    information_is_costly = False

    def __init__(self, plain: Likelihood, slopes: Slopes, estimable: Bools, scale: Floats) -> None:
        self.plain, self._slopes, self._kept = plain, slopes, np.ix_(estimable, estimable)
        self._units = float(np.log(scale[estimable]).sum())
        self._curvature = np.zeros((len(scale), len(scale)))
        self._last: tuple[Floats, Floats] | None = None

    def evaluate(self, beta: Floats, information: bool = True) -> Evaluation:
        loglik, score, matrix, magnitude = (np.array(part) for part in self.plain.evaluate(beta))
        factor = _cholesky(matrix[self._kept])
        if factor is None:
            return undefined(len(beta))
        inverse_factor, covariance = np.linalg.inv(factor), np.zeros_like(matrix)
        covariance[self._kept] = inverse_factor.T @ inverse_factor
        slopes = self._slopes(beta, covariance) * (covariance.diagonal() > 0)
        self._learn_curvature(beta.copy(), slopes, matrix)
        penalty = np.log(factor.diagonal()).sum() + self._units
        guide = matrix + self._curvature * information
        return Evaluation(float(loglik + penalty), score + slopes, guide, magnitude)

    def score_variance(self, beta: Floats, cluster: Ints | None, n_clusters: int) -> Floats:
        return self.plain.score_variance(beta, cluster, n_clusters)

    def _learn_curvature(self, beta: Floats, slopes: Floats, information: Floats) -> None:
        """The symmetric rank-one update. It starts afresh if it would cancel much of I."""
        if self._last is not None:
            step = beta - self._last[0]
            miss = self._last[1] - slopes - self._curvature @ step
            if abs(miss @ step) > 1e-6 * (np.abs(miss) @ np.abs(step)) + 1e-22:
                self._curvature += np.outer(miss, miss) / (miss @ step)
            bounds = 0.9 * information + self._curvature, 9 * information - self._curvature
            if any(_cholesky(matrix[self._kept]) is None for matrix in bounds):
                self._curvature[:] = 0.0
        self._last = beta, slopes


def _cholesky(matrix: Floats) -> Floats | None:
    try:
        return (
            np.asarray(np.linalg.cholesky(matrix), np.float64)
            if np.isfinite(matrix).all()
            else None
        )
    except np.linalg.LinAlgError:
        return None


def slopes_by_sums(stable: StableEvaluator, beta: Floats, covariance: Floats) -> Floats:
    """For Breslow and Efron, ∂I/∂β is each risk set's third central moment.

    With y = z - z̄ and Q(v) = vᵀ V v, the gradient is half the sum over event times of

        E y Q(y) = E y Q(z) - 2 E z zᵀV z̄ + 2 z̄ Q(z̄).
    """
    z, p = stable.data.covariates.matrix, len(beta)
    sums = stable.valid_sums(beta, p)
    expected = stable.intervals.over_times(sums.scores, *stable.steps(sums, p))
    linear, first = np.empty(len(z)), np.zeros(p)
    for rows in (slice(at, at + (1 << 14)) for at in range(0, len(z), 1 << 14)):
        image, centred = z[rows] @ covariance, expected[rows, 1:]
        squares = np.einsum("ij,ij->i", image, z[rows])
        first += squares @ centred
        linear[rows] = expected[rows, 0] * squares - np.einsum("ij,ij->i", image, centred)
    whole, rest = (each[:, 2:] / sums.at_risk[:, 1:2] for each in (sums.at_risk, sums.survivors))
    pairs = (whole, whole), (whole, rest), (rest, rest)
    forms = np.array([np.einsum("gj,gj->g", a @ covariance, b) for a, b in pairs])
    cubes = np.zeros((2, len(whole)))
    _cubic_sums(stable.tied, sums.survive, forms, cubes)
    cubes *= stable.mean_weight
    middle = weighted_sums(z, linear, NO_FLOATS).score
    return np.asarray(first / 2 - middle + cubes[0] @ whole + cubes[1] @ rest)


@kernel
def _cubic_sums(tied: Floats, survive: Floats, forms: Floats, out: Floats) -> None:
    """Efron's means are z̄ = a S₁/S + b A₁/S. out (2, m), zeroed, gets Σ a Q(z̄) and Σ b Q(z̄).

    forms (3, m) holds the products of S₁/S and A₁/S under V.
    """
    for g in range(len(tied)):
        for k in range(int(tied[g])):
            inverse = 1.0 / (k * survive[g] + (tied[g] - k))
            a, b = (tied[g] - k) * inverse, k * inverse
            square = a * a * forms[0, g] + 2.0 * a * b * forms[1, g] + b * b * forms[2, g]
            out[0, g] += a * square
            out[1, g] += b * square


def slopes_by_differences(
    plain: Likelihood, reach: Floats, beta: Floats, covariance: Floats
) -> Floats:
    """For any likelihood, by a five-point rule: 4p evaluations, good to about ten digits."""
    slopes = np.zeros(len(beta))
    for j in np.flatnonzero(covariance.diagonal()).tolist():
        step = _STEP / reach[j] * np.eye(len(beta))[j]
        for multiple, weight in ((-2, 1), (-1, -8), (1, 8), (2, -1)):
            matrix = plain.evaluate(beta + multiple * step).information
            slopes[j] += weight * np.sum(covariance * matrix) / (24 * step[j])
    return slopes
