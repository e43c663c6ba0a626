"""C = C₀ + the penalty's curvature: solving with it, and its determinant and inverse."""

from typing import NamedTuple

import numpy as np

from fastsurv_kernels.arrays import Array, Floats
from fastsurv_kernels.counts import running_sums
from fastsurv_kernels.cox_data import numbers_at_risk
from fastsurv_kernels.frailty.group_sums import GroupSums, Point

_MOST_STEPS = 1000
_PERIODS = 32
_MOST_STRATA = 128


class Inverse(NamedTuple):
    """diag(own) + shared · sharedᵀ."""

    own: Floats
    """(G,)"""
    shared: Floats
    """(G, k)"""
    log_determinant: float
    """Of the matrix that was inverted."""

    @property
    def diagonal(self) -> Floats:
        return np.asarray(self.own + np.einsum("ij,ij->i", self.shared, self.shared))

    def times(self, vector: Floats) -> Floats:
        return np.asarray(self.own * vector + self.shared @ (vector @ self.shared))


class Curvature(NamedTuple):
    sums: GroupSums
    point: Point
    penalty: Floats
    """(G,)"""

    def times(self, vectors: Floats) -> Floats:
        return self.sums.multiply(self.point, vectors) + self.penalty[:, None] * vectors

    def solve(
        self, right: Floats, precision: float, guess: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """C⁻¹ right (G, q) by conjugate gradients, and the residual. NaN if they do not converge.

        The preconditioner is what C would be if each group kept one share of every risk set.
        """
        expected = self.point.expected
        whole = (expected + self.penalty)[:, None]
        share = expected / whole[:, 0]
        common = expected[:, None] / np.sum(share * self.penalty)

        def precondition(r: Floats) -> Floats:
            result = r + common * np.einsum("ij,i->j", r, share)
            result /= whole
            return np.asarray(result)

        def dots(a: Floats, b: Floats) -> Floats:
            return np.asarray(np.einsum("ij,ij->j", a, b))

        goal = precision**2 * dots(right, precondition(right))
        x = np.zeros(right.shape) if guess is None else guess * (goal > 0)
        residual = right.copy() if guess is None else right - self.times(x)
        direction = precondition(residual)
        size = dots(residual, direction)
        for _ in range(_MOST_STEPS):
            active = size > goal
            if not active.any():
                return x, residual
            image = self.times(direction)
            length = active * size / np.where(active, dots(direction, image), 1.0)
            x += length * direction
            residual -= length * image
            turned = precondition(residual)
            before, size = np.where(active, size, np.inf), dots(residual, turned)
            direction = turned + size / before * direction
        return x * np.nan, residual

    def diagonal_inverse(self) -> Inverse:
        """R's sparse approximation, which ignores all but the diagonal."""
        diagonal = self.point.expected - self.sums.own_shares(self.point) + self.penalty
        return Inverse(1 / diagonal, np.empty((len(diagonal), 0)), float(np.log(diagonal).sum()))

    def inverse(self) -> Inverse:
        """Exact for few groups. Otherwise M is taken as its diagonal plus a matrix of low rank."""
        if self._is_small:
            from scipy.linalg import cholesky, solve_triangular

            identity = np.eye(self.sums.n_groups)
            factor = cholesky(self.times(identity), check_finite=False)
            shared = solve_triangular(factor, identity, check_finite=False)
            return Inverse(
                np.zeros(len(shared)), shared, 2 * float(np.log(factor.diagonal()).sum())
            )
        diagonal, low_rank = self._split()
        scaled = low_rank / diagonal[:, None]
        roots, axes = np.linalg.eigh(np.eye(low_rank.shape[1]) - low_rank.T @ scaled)
        determinant = float(np.log(diagonal).sum() + np.log(roots).sum())
        return Inverse(1 / diagonal, scaled @ (axes / np.sqrt(roots)), determinant)

    def error(self, inverse: Inverse) -> float:
        """About how far the log determinant is out: half the trace of (I - inverse · C)²."""
        if self._is_small:
            return 0.0
        probe = np.random.default_rng(0).choice([-1.0, 1.0], len(self.penalty))
        probe *= np.sqrt(inverse.own)
        image = self.times(probe[:, None])[:, 0]
        miss = probe - inverse.times(image)
        return float(miss @ self.times(miss[:, None])[:, 0]) / 2

    @property
    def _is_small(self) -> bool:
        count, sets = self.sums.n_groups, self.sums.data.sets
        if len(sets.stratum_times) - 1 > _MOST_STRATA:
            return count <= 1000
        return count <= _PERIODS or (count <= 500 and count * len(sets.slot) <= 10**7)

    def _split(self) -> tuple[Floats, Floats]:
        """C ≈ diag(d) - U Uᵀ, right on the diagonal.

        Groups' shares of the risk sets drift slowly, so U Uᵀ holds them at their means over each of
        a few periods: U = a group's expected events in a period / √(all the period's events).
        """
        sums, period = self.sums, self._periods()
        steps = sums.evaluator.steps(self.point.sums, 0)
        columns = np.array(
            [sums.charge(self.point, *steps, period == k) for k in np.unique(period)]
        )
        columns /= np.sqrt(columns.sum(axis=1, keepdims=True))
        missed = sums.own_shares(self.point) - np.einsum("ij,ij->j", columns, columns)
        # The floor keeps the whole positive definite, as C is.
        whole = self.point.expected + self.penalty
        return np.maximum(whole - missed, whole - self.penalty / 2), columns.T

    def _periods(self) -> Array:
        """(m,) cut at equal rises in cumulative hazard, and between strata unless they are many."""
        data = self.sums.data
        rise, offsets = data.failures / numbers_at_risk(data), data.sets.stratum_times
        if len(offsets) - 1 > _MOST_STRATA:
            return np.asarray((np.cumsum(rise) - rise) * (_MOST_STRATA / rise.sum()), np.int64)
        within = (running_sums(offsets, rise) - rise / 2) * (_PERIODS / rise.sum())
        stratum = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
        return np.asarray(stratum * (_PERIODS + 1) + within.astype(np.int64))
