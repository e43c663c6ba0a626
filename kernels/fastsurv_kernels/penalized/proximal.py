"""Proximal Newton steps on a working set of columns, from one penalty's solution to the next.

The information costs many scores, so it is kept, corrected by BFGS, and computed again only when
the extra steps taken since have cost as much. Only the speed depends on it: the score is exact.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastsurv_kernels.cox.column_subsets import with_matrix
from fastsurv_kernels.cox.data import CoxData
from fastsurv_kernels.cox.likelihood import cox_likelihood
from fastsurv_kernels.cox.many.scores import WIDTH, ManyScores
from fastsurv_kernels.penalized.curvature import Curvature
from fastsurv_kernels.penalized.quadratic import Penalty, Point, Step, best_step
from fastsurv_kernels.runtime.arrays import Floats

_LONGEST_STEP = 10.0
_MOST_HALVINGS = 40
_MOST_UNFACTORED = 1024
# With fewer products than this, the information takes no longer than the Python around it.
_FREE_INFORMATION = 1 << 20


class Estimate(NamedTuple):
    beta: Floats
    loglik: float
    converged: bool


class ProximalNewton:
    def __init__(
        self, data: CoxData, ties: str, spread: Floats, beta: Floats, many: ManyScores
    ) -> None:
        n, k = data.covariates.n, data.covariates.p
        self._data, self._ties, self._spread, self._many = data, ties, spread, many
        self._factored = k > max(2 * n, _MOST_UNFACTORED)
        self._likelihood = None if self._factored else cox_likelihood(data, ties)
        self._always_exact = n * k * k <= _FREE_INFORMATION
        self._noise = 1e-12 * float(data.failure_weight.sum())
        self.prefers_many = n * k >= 1 << 17 and data.failures.sum() >= 10 * k
        """Whether the scores wait on memory, and the information changes slowly along a path."""
        self._price = min(n, k) / (4 if self.prefers_many else 24)
        self._point, curvature = self._evaluate(beta, True)
        assert curvature is not None
        self._curvature: Curvature = curvature
        self._exact, self._debt = True, 0.0

    def solve(self, penalty: Penalty, tolerance: float, max_iter: int) -> Estimate:
        """Steps are halved until they raise the objective, so this converges from anywhere."""
        previous = math.inf
        for iteration in range(max_iter):
            if self._debt > self._price:
                self._refresh(self._point.beta)
            step = best_step(self._curvature, self._point, penalty, self._spread, tolerance)
            if step.solved and step.size <= tolerance:
                return _arrive(self._point, step)
            was_exact = self._exact
            if not self._move(step, penalty) and was_exact:
                break
            if not self._exact:
                # Slow progress would use up the iterations before it had cost a new information.
                slow = step.size > previous / 2
                self._debt += max(iteration >= 2, slow * self._price / 4)
            previous = step.size
        return Estimate(self._point.beta, self._point.loglik, False)

    def solve_many(self, penalties: Sequence[Penalty], tolerance: float) -> list[Estimate]:
        """Solve neighbouring penalties side by side, sharing each pass over the rows.

        No step is halved. The answers end before the first penalty whose steps do not shrink fast.
        """
        trials: dict[int, tuple[Floats, float, int]] = {}
        done: dict[int, tuple[Point, Step]] = {}
        front, admitted, limit, covariates = self._point, 0, len(penalties), self._data.covariates
        while trials or admitted < limit:
            start = front.beta
            while len(trials) < WIDTH and admitted < limit:
                start = best_step(
                    self._curvature, front, penalties[admitted], self._spread, tolerance, start
                ).target
                trials[admitted] = start, math.inf, 0
                admitted += 1
            betas = np.array([beta for beta, _, _ in trials.values()])
            logliks = self._many.logliks(covariates, betas).tolist()
            points = list(map(Point, betas, logliks, self._many.scores(covariates, len(betas))))
            last, current, trials = admitted - 1, trials, {}
            for (number, (_, before, count)), point in zip(current.items(), points, strict=True):
                step = best_step(self._curvature, point, penalties[number], self._spread, tolerance)
                if step.solved and step.size <= tolerance:
                    done[number] = point, step
                elif step.size < min(before / 2, 1.0):
                    trials[number] = step.target, step.size, count + 1
                    self._debt += count >= 1
                else:
                    limit = number
                    break
                if number == last and count == 0:
                    self._learn(points[-2] if len(points) > 1 else front, point, tolerance)
                    front = point
            if self._debt > self._price and admitted < limit:
                self._refresh(front.beta)
        if limit:
            self._point, self._exact = done[limit - 1][0], False
        elif front is not self._point:
            self._exact = False
        return [_arrive(*done[number]) for number in range(limit)]

    def _move(self, step: Step, penalty: Penalty) -> bool:
        """Go some way along the step, and say whether any did better."""
        old, direction = self._point, step.target - self._point.beta
        floor = old.loglik - penalty.at(old.beta) - 1e-13 * abs(old.loglik) - self._noise
        longest = np.max(np.abs(direction) * self._data.covariates.reach)
        allowed = max(_LONGEST_STEP, np.max(np.abs(old.beta) * self._data.covariates.reach))
        share = allowed / longest if longest > allowed else 1.0
        for _ in range(_MOST_HALVINGS if self._exact else 1):
            beta = step.target if share == 1 else old.beta + share * direction
            point, curvature = self._evaluate(beta, self._always_exact)
            if point.loglik - penalty.at(beta) >= floor:
                self._point, self._exact = point, curvature is not None
                if curvature is None:
                    self._learn(old, point, 0.0)
                else:
                    curvature.succeed(self._curvature)
                    self._curvature = curvature
                return True
            share /= 2
        self._debt = math.inf
        return False

    def _learn(self, old: Point, new: Point, least: float) -> None:
        step = new.beta - old.beta
        if np.max(np.abs(step) * self._spread) > max(least, 1e-9):
            self._curvature.learn(step, old.score - new.score)

    def _refresh(self, beta: Floats) -> None:
        self._point, curvature = self._evaluate(beta, True)
        assert curvature is not None
        curvature.succeed(self._curvature)
        self._curvature, self._exact, self._debt = curvature, True, 0.0

    def _evaluate(self, beta: Floats, information: bool) -> tuple[Point, Curvature | None]:
        if self._likelihood is not None:
            found = self._likelihood.evaluate(beta, information)
            point = Point(beta, found.loglik, found.score.copy())
            return point, Curvature.of_columns(found) if information else None
        data, covariates = self._data, self._data.covariates
        loglik = float(self._many.logliks(covariates, beta[None])[0])
        point = Point(beta, loglik, self._many.scores(covariates, 1)[0])
        if not information:
            return point, None
        rows = cox_likelihood(with_matrix(data, np.eye(covariates.n)), self._ties)
        return point, Curvature.of_rows(rows.evaluate(covariates.matrix @ beta), covariates.matrix)


def _arrive(point: Point, step: Step) -> Estimate:
    """The last step is too short to need an evaluation."""
    rise = float(np.add.reduce(point.score * (step.target - point.beta)))
    return Estimate(step.target, point.loglik + rise, True)
