"""The information matrix of a quadratic model: whole, or as a factor if columns outnumber rows."""

import numpy as np

from fastsurv_kernels.penalized.pivoting import ActiveSet
from fastsurv_kernels.runtime.arrays import Array, Floats
from fastsurv_kernels.runtime.jit import keep_small, kernel
from fastsurv_kernels.runtime.objective import Evaluation
from fastsurv_kernels.runtime.simd import get
from fastsurv_kernels.runtime.vector_math import add_scaled, dot

# A share of the diagonal's terms, just above their rounding. It shortens steps along directions
# with no information, and does not move the solution.
_DAMPING = 1e-11
_QUICKLY_FACTORISED = 128


class Curvature:
    """H + diag(damping), where H is `rows` (k, k), or rows rowsᵀ for `rows` (k, n) if factored.

    The image of a step δ is rowsᵀ δ, from which either form gives an element of H δ quickly.
    """

    def __init__(self, rows: Floats, factored: bool, magnitude: Floats) -> None:
        self.rows, self.factored = rows, factored
        self.damping = _DAMPING * magnitude + 1e-280
        self.crawls = False
        """Whether coordinate descent has proved slow."""
        self.active: ActiveSet | None = None
        """What pivoting keeps, once it has taken over."""

    @classmethod
    def of_columns(cls, evaluation: Evaluation) -> "Curvature":
        return cls(evaluation.information.copy(), False, evaluation.magnitude)

    @classmethod
    def of_rows(cls, by_row: Evaluation, matrix: Floats) -> "Curvature":
        """Zᵀ M Z, from the information M (n, n) about the rows' own linear predictors."""
        lifted = by_row.information + np.diag(_DAMPING * by_row.magnitude + 1e-280)
        magnitude = np.einsum("i,ij,ij->j", by_row.magnitude, matrix, matrix)
        return cls(matrix.T @ _root(lifted), True, magnitude)

    def diagonal(self) -> Floats:
        own = np.einsum("ij,ij->i", self.rows, self.rows) if self.factored else self.rows.diagonal()
        return np.asarray(np.maximum(own, 0.0) + self.damping)

    def image(self, step: Floats) -> Floats:
        image = np.zeros(self.rows.shape[1])
        _add_rows(self.rows, step, image)
        return image

    def times(self, step: Floats, image: Floats) -> Floats:
        return (self.rows @ image if self.factored else image) + self.damping * step

    def solve(self, columns: Array, ridge: Floats, target: Floats) -> Floats:
        """x in (this + diag(ridge)) x = target, within `columns`, for the factored form."""
        root = np.sqrt(self.damping[columns] + ridge)
        rows, target = self.rows[columns] / root[:, None], target / root
        if len(rows) <= rows.shape[1]:
            return np.asarray(np.linalg.solve(rows @ rows.T + np.eye(len(rows)), target) / root)
        # Woodbury's identity leaves a system of the size of the rows.
        inner = np.linalg.solve(rows.T @ rows + np.eye(rows.shape[1]), target @ rows)
        return np.asarray((target - rows @ inner) / root)

    def learn(self, step: Floats, fall: Floats) -> None:
        """BFGS: match the `fall` in the score over `step`, unless that is far from expected."""
        if not self.factored and (self.active is None or len(step) <= _QUICKLY_FACTORISED):
            _update(self.rows, step, fall, self.image(step))
            if self.active is not None:
                self.active.clear()

    def succeed(self, earlier: "Curvature") -> None:
        """Where coordinate descent crawled before, it would crawl again."""
        self.crawls, self.active = earlier.crawls, earlier.active
        if self.active is not None:
            self.active.clear()


def _root(matrix: Floats) -> Floats:
    try:
        return np.asarray(np.linalg.cholesky(matrix), np.float64)
    except np.linalg.LinAlgError:
        values, axes = np.linalg.eigh(matrix)
        return np.asarray(axes * np.sqrt(np.maximum(values, 0.0)))


@kernel
def _add_rows(rows: Floats, by: Floats, out: Floats) -> None:
    """out (w,) gains Σ by[j] · rows[j] for rows (k, w)."""
    keep_small()
    for j in range(len(by)):
        if get(by, j) != 0.0:
            add_scaled(out, 0, get(by, j), rows, j * len(out), len(out))


@kernel
def _update(matrix: Floats, step: Floats, fall: Floats, image: Floats) -> None:
    """H (k, k) ← H + y yᵀ / sᵀy - Hs (Hs)ᵀ / sᵀHs, with step s, fall y and image Hs."""
    keep_small()
    k = len(step)
    found, expected = dot(step, 0, fall, 0, k), dot(step, 0, image, 0, k)
    if 0.0 < expected < 4.0 * found < 16.0 * expected:
        for j in range(k):
            add_scaled(matrix, j * k, get(fall, j) / found, fall, 0, k)
            add_scaled(matrix, j * k, -get(image, j) / expected, image, 0, k)
