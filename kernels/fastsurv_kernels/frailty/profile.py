"""The penalised partial likelihood, maximised over the log frailties u.

What remains is a concave function of the coefficients, so the usual solver fits it and finds its
collinear and infinite ones.
"""

import numpy as np

from fastsurv_kernels.frailty.curvature import Curvature
from fastsurv_kernels.frailty.group_sums import GroupSums
from fastsurv_kernels.frailty.mixing import Mixing
from fastsurv_kernels.runtime.arrays import Floats
from fastsurv_kernels.runtime.objective import Evaluation, undefined

_MOST_STEPS = 200
_LONGEST_STEP = 5.0
# A step this short is allowed for and not taken, which leaves an error of its square.
_LAST_STEP = 1e-6


class ProfileLikelihood:
    """An `Objective`. Each evaluation starts from the last, and leaves its results here."""

    information_is_costly = False

    def __init__(self, sums: GroupSums, mixing: Mixing, beta: Floats) -> None:
        self.sums, self.mixing, self.beta, self.u = sums, mixing, beta, np.zeros(sums.n_groups)
        self.precision = 1e-8
        """Of `regression`. The information's error is its square, and the score has none."""
        self.regression = np.zeros((sums.n_groups, len(beta)))
        """(G, p) C⁻¹ `cross`, which is -∂u/∂β."""
        self.curvature: Curvature
        self.cross: Floats
        """(G, p) the information between the log frailties and the coefficients."""
        self.information: Floats
        """(p, p) that of the coefficients with the frailties held fixed."""

    def effects_at(self, beta: Floats) -> Floats:
        """(G,) u to first order."""
        return np.asarray(self.u - np.einsum("ij,j->i", self.regression, beta - self.beta))

    def evaluate(self, beta: Floats, information: bool = True) -> Evaluation:
        found = self._maximise(beta, np.clip(self.effects_at(beta), self.u - 2, self.u + 2))
        if found is None:
            return undefined(len(beta))
        loglik, u, step, curvature = found
        if len(beta):
            score, own, magnitude, cross = self.sums.of_coefficients(curvature.point)
            regression, residual = curvature.solve(cross, self.precision, self.regression)
            if not np.isfinite(regression).all():
                return undefined(len(beta))
        else:
            score, own, magnitude = np.empty(0), np.empty((0, 0)), np.empty(0)
            regression = residual = cross = np.empty((len(u), 0))
        self.beta, self.u, self.curvature = beta.copy(), u + step, curvature
        self.regression, self.cross, self.information = regression, cross, own
        explained = regression.T @ (cross + residual)
        score = score - np.einsum("ij,i->j", cross, step)
        return Evaluation(loglik, score, own - (explained + explained.T) / 2, magnitude)

    def _maximise(self, beta: Floats, u: Floats) -> tuple[float, Floats, Floats, Curvature] | None:
        """The maximum, a point very near it, the step that remains, and the curvature there."""
        best, step = -np.inf, np.zeros(len(u))
        for _ in range(_MOST_STEPS):
            point = self.sums.at(beta, u + step)
            if point is None:
                return None
            penalty, slope, bend = self.mixing.penalty(u + step)
            if not point.loglik - penalty >= best - 1e-12 * abs(best):
                step = step / 2
                continue
            best, u = point.loglik - penalty, u + step
            curvature = Curvature(self.sums, point, bend)
            score = self.sums.events - point.expected - slope
            step = curvature.solve(score[:, None], 1e-4)[0][:, 0]
            size = float(np.abs(step).max())
            if size <= _LAST_STEP:
                return best + float(np.sum(score * step)) / 2, u, step, curvature
            step *= min(1.0, _LONGEST_STEP / size)
        return None
