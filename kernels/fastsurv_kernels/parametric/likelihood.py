"""Add up the pieces of a parametric likelihood, and maximise it although it is not concave."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fastsurv_kernels.parametric.pieces import Piece
from fastsurv_kernels.parametric.terms import Terms
from fastsurv_kernels.runtime.arrays import Array, Bools, Floats
from fastsurv_kernels.runtime.newton import MAX_ITER, Solution, maximize
from fastsurv_kernels.runtime.objective import Evaluation, undefined
from fastsurv_kernels.runtime.threads import run_tasks


class Part(NamedTuple):
    piece: Piece
    rows: Array | slice
    """Which of the n rows it holds."""
    sign: float
    """−1 for survival to a delayed entry, by which the likelihood is divided."""


class ParametricLikelihood:
    """Parts are summed in order, so the number of threads changes no bit. Threads may share it."""

    def __init__(
        self, parts: list[Part], weight: Floats, logged: Bools, threaded: bool = True
    ) -> None:
        """`logged` (p,) marks the parameters that are the logs of their columns' coefficients."""
        self.parts, self.weight, self.logged, self._threaded = parts, weight, logged, threaded
        self._weights = [part.sign * weight[part.rows] for part in parts]

    def coefficients(self, beta: Floats) -> tuple[Floats, Floats]:
        """Those of the columns, and their derivatives in the parameters."""
        slope = np.exp(beta, out=np.ones(len(beta)), where=self.logged)
        return np.where(self.logged, slope, beta), slope

    def evaluate(self, beta: Floats) -> Evaluation:
        """The information is minus the Hessian, whether or not that is positive definite."""
        p = len(beta)
        results: list[Any] = [None] * len(self.parts)

        def task(number: int) -> None:
            piece = self.parts[number].piece
            with np.errstate(all="ignore"):
                terms, weight = piece.terms(coef), self._weights[number]
                results[number] = piece.sums(terms, weight)
                if not (np.isfinite(results[number][0]) or weight.all()):
                    # A row of no weight may be impossible at these parameters.
                    kept = Terms(*(np.where(weight == 0, 0.0, each) for each in terms))
                    results[number] = piece.sums(kept, weight)

        with np.errstate(all="ignore"):
            coef, slope = self.coefficients(beta)
            self._run(task)
            tables: dict[bytes, list[Any]] = {}
            for part, (_, table) in zip(self.parts, results, strict=True):
                numbers = part.piece.parameter
                tables.setdefault(numbers.tobytes(), [numbers, 0.0])[1] += table
            score, information = np.zeros(p), np.zeros((p, p))
            for numbers, table in tables.values():
                q, upper = len(numbers), np.triu(table[:, : len(numbers)])
                hessian = upper + upper.T - np.diag(upper.diagonal())
                score += np.bincount(numbers, table[:, q], p)
                np.subtract.at(information, (numbers[:, None], numbers), hessian)
            score *= slope
            information = information * slope * slope[:, None] - np.diag(score * self.logged)
            loglik = float(sum(value for value, _ in results))
            if not np.isfinite(loglik + score.sum() + information.sum()):
                return undefined(p)
        return Evaluation(loglik, score, information, np.abs(information.diagonal()))

    def scores(self, beta: Floats) -> Floats:
        """(n, p) each row's score, without its weight."""
        scores = np.zeros((len(self.weight), len(beta)))
        with np.errstate(all="ignore"):
            coef, slope = self.coefficients(beta)
            for piece, rows, sign in self.parts:
                scores[rows] += piece.gradients(piece.terms(coef), len(beta)).T * (sign * slope)
        return scores

    def _run(self, task: Callable[[int], None]) -> None:
        if self._threaded:
            run_tasks(task, len(self.parts))
        else:
            for number in range(len(self.parts)):
                task(number)


class _Guided:
    """What the solver sees: in place of the information, the matrix with its roots' sizes.

    That is the information itself near a maximum, has the same singular directions, and always
    gives a step uphill.
    """

    information_is_costly = False

    def __init__(self, evaluate: Callable[[Floats], Evaluation], free: Bools, budget: int) -> None:
        self._evaluate, self._free, self._budget = evaluate, free, budget
        self.least_root, self.information = 0.0, np.empty((0, 0))

    def evaluate(self, beta: Floats, information: bool = True) -> Evaluation:
        # Where rounding hides the slope, every step is halved dozens of times, to no end.
        self._budget -= 1
        if self._budget < 0:
            return undefined(len(beta))
        loglik, score, matrix, magnitude = self._evaluate(beta)
        # A column of zeros must stay exactly zero, for the solver to find it.
        kept = np.flatnonzero(self._free & (magnitude > 1e-290))
        if np.isfinite(loglik) and len(kept):
            block, size = np.ix_(kept, kept), np.sqrt(magnitude[kept])
            roots, axes = np.linalg.eigh(matrix[block] / size / size[:, None])
            self.least_root = roots[0]
            if roots[0] < -1e-11:
                matrix[block] = (axes * np.abs(roots)) @ axes.T * size * size[:, None]
                magnitude = np.abs(matrix.diagonal())
        self.information = matrix
        return Evaluation(loglik, score, matrix, magnitude)


def climb(
    evaluate: Callable[[Floats], Evaluation],
    start: Floats,
    free: Bools,
    reach: Floats,
    noise: float,
    **options: Any,
) -> Solution:
    """`newton.maximize` for any smooth likelihood. A saddle point does not count as converged."""
    guided = _Guided(evaluate, free, 64 + 4 * options.get("max_iter", MAX_ITER))
    solution = maximize(guided, reach, noise, base=start, free=free, **options)
    saddle = guided.least_root < -1e-7 and not solution.infinite.any()
    converged = solution.converged and np.isfinite(solution.loglik) and not saddle
    if converged and solution.infinite.any():
        solution = solution._replace(covariance=_with_ridges(solution, guided.information, reach))
    return solution._replace(converged=bool(converged))


def _with_ridges(solution: Solution, information: Floats, reach: Floats) -> Floats:
    """The covariance, with a huge variance along each ridge on which parameters ran off together.

    The solver holds one of them fixed, which hides which of their combinations are finite.
    """
    covariance, variance = solution.covariance.copy(), solution.covariance.diagonal()
    lost = solution.infinite & (variance == 0)
    huge = 1e7 * np.max(variance * reach**2, where=~solution.infinite, initial=1.0)
    for j in np.flatnonzero(lost):
        ridge = np.where(solution.infinite, -solution.covariance @ information[j], 0.0)
        if np.max(np.abs(ridge) * reach) > 1e-3 * reach[j]:
            ridge[j] = 1.0
            covariance += huge / reach[j] ** 2 * np.outer(ridge, ridge)
    return covariance


def restricted(
    evaluate: Callable[[Floats], Evaluation], base: Floats, matrix: Floats
) -> Callable[[Floats], Evaluation]:
    """The likelihood of φ, where the parameters are base + matrix · φ."""

    def of_free(phi: Floats) -> Evaluation:
        loglik, score, information, _ = evaluate(base + matrix @ phi)
        information = matrix.T @ information @ matrix
        return Evaluation(loglik, score @ matrix, information, np.abs(information.diagonal()))

    return of_free
