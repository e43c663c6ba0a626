"""C = C₀ + the penalty's curvature, and solving with it."""

from typing import NamedTuple

import numpy as np

from fastsurv_kernels.frailty.group_sums import GroupSums, Point
from fastsurv_kernels.runtime.arrays import Floats

_MOST_STEPS = 1000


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
