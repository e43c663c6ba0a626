"""Solve a falling sequence of penalties, working only with the columns that may be needed.

Every solution is checked against the scores of the columns left out, so leaving them out changes
nothing but the time taken.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastsurv_kernels.cox.column_subsets import take_columns, with_matrix
from fastsurv_kernels.cox.data import CoxData
from fastsurv_kernels.cox.many.scores import WIDTH, ManyScores
from fastsurv_kernels.penalized.pivoting import SLACK
from fastsurv_kernels.penalized.proximal import Estimate, ProximalNewton
from fastsurv_kernels.penalized.quadratic import Penalty
from fastsurv_kernels.runtime.arrays import Array, Bools, Floats

_SPARE_COLUMNS = 32
# Between penalties further apart than this, rough solutions lead the way.
_WIDEST_RATIO = 3.0
_ROUGH = 1e-2
_MOST_ROUGH = 12


class PenalizedProblem(NamedTuple):
    """Maximise loglik(β) - Σ λ · lasso · |β| + (λ · ridge + anchor) · β² / 2. Arrays are (p,)."""

    data: CoxData
    ties: str
    lasso: Floats
    ridge: Floats
    anchor: Floats
    spread: Floats
    """Each column's standard deviation, by which steps are measured."""
    eligible: Bools
    """The other coefficients stay at zero."""
    beta: Floats
    """The solution for an infinite λ."""
    loglik: float
    score: Floats
    """This and `loglik` are the values there."""

    def penalty(self, level: float, columns: Array | slice = slice(None)) -> Penalty:
        ridge = level * self.ridge[columns] + self.anchor[columns]
        return Penalty(level * self.lasso[columns], ridge)

    def entry_level(self) -> float:
        """The least λ at which the lasso keeps every penalised coefficient at zero."""
        penalised = self.eligible & (self.lasso > 0)
        return float(np.max(np.abs(self.score[penalised]) / self.lasso[penalised], initial=0.0))


def solve_path(
    problem: PenalizedProblem, levels: Floats, tolerance: float, max_iter: int
) -> Iterator[Estimate]:
    """The solution at each of the falling values of λ in turn."""
    if not problem.eligible.any():
        yield from (Estimate(problem.beta, problem.loglik, True) for _ in levels)
        return
    n_ridged = np.count_nonzero(problem.eligible & (problem.ridge > 0))
    if n_ridged > problem.data.covariates.n and not problem.lasso.any():
        yield from _solve_wide_ridge(problem, levels, tolerance, max_iter)
        return
    walk = _Walk(problem, max_iter)
    done, level = 0, problem.entry_level()
    while done < len(levels):
        if level > _WIDEST_RATIO * levels[done]:
            count = math.ceil(math.log(level / levels[done], _WIDEST_RATIO))
            for rough in np.geomspace(level, levels[done], min(count, _MOST_ROUGH) + 1)[1:-1]:
                walk.advance(np.array([rough]), max(tolerance, _ROUGH))
        estimates = walk.advance(levels[done:], tolerance)
        yield from estimates
        done += len(estimates)
        level = levels[done - 1]


class _Walk:
    def __init__(self, problem: PenalizedProblem, max_iter: int) -> None:
        self._problem, self._max_iter = problem, max_iter
        self._many = ManyScores(problem.data, problem.ties)
        self._beta, self._score = problem.beta, problem.score
        self._outside = problem.eligible.copy()
        self._solver: ProximalNewton | None = None
        self._single_steps = 0

    def advance(self, levels: Floats, tolerance: float) -> list[Estimate]:
        """The solutions at one or more of the first levels."""
        problem, widest = self._problem, 0
        while True:
            if self._solver is None or self._wanted(self._score, levels[0]).any():
                self._choose_columns(levels[0], keep_all=widest > 0)
            widest = len(self._columns)
            estimates = self._solve(levels, tolerance)
            count = len(estimates)
            if self._outside.any():
                self._many.logliks(self._working, np.array([e.beta for e in estimates]))
                scores = self._many.scores(problem.data.covariates, count)
                for k, score in enumerate(scores):
                    self._score = score
                    if self._wanted(score, levels[k]).any():
                        count = k
                        break
            whole = [self._widen(estimate) for estimate in estimates[: count + 1]]
            self._beta = whole[-1].beta
            if count:
                return whole[:count]

    def _solve(self, levels: Floats, tolerance: float) -> list[Estimate]:
        solver, problem = self._solver, self._problem
        assert solver is not None
        self._single_steps -= 1
        if solver.prefers_many and len(levels) > 2 and self._single_steps < 0:
            near = levels[: WIDTH if self._outside.any() else 16 * WIDTH]
            estimates = solver.solve_many(
                [problem.penalty(level, self._columns) for level in near], tolerance
            )
            if len(estimates) < len(near):
                self._single_steps = WIDTH // 2
            if estimates:
                return estimates
        return [solver.solve(problem.penalty(levels[0], self._columns), tolerance, self._max_iter)]

    def _wanted(self, score: Floats, level: float) -> Bools:
        """The columns left out whose coefficients would move from zero."""
        return self._outside & (np.abs(score) > SLACK * level * self._problem.lasso)

    def _choose_columns(self, level: float, keep_all: bool) -> None:
        """Those in use, and enough of the next in line to last for some more penalties.

        Within one penalty the set only grows, so that the search for it must end.
        """
        problem, data = self._problem, self._problem.data
        chosen = problem.eligible & ((self._beta != 0) | (problem.lasso == 0))
        if keep_all:
            chosen |= problem.eligible & ~self._outside
        waiting = np.flatnonzero(problem.eligible & ~chosen)
        urgency = np.abs(self._score[waiting]) / problem.lasso[waiting]
        used = int(np.count_nonzero(chosen))
        count = min(int(np.count_nonzero(urgency > level)), used + _SPARE_COLUMNS)
        count += used // 2 + _SPARE_COLUMNS
        # With many rows, a new set costs more than a few idle columns do.
        if len(waiting) <= count + min(used + count, data.covariates.n // 4) or (
            len(waiting) <= 256 and data.covariates.n >= 20 * len(waiting)
        ):
            count = len(waiting)
        chosen[waiting[np.argsort(-urgency, kind="stable")[:count]]] = True
        self._columns = columns = np.flatnonzero(chosen)
        self._outside = problem.eligible & ~chosen
        working = data if chosen.all() else take_columns(data, columns)
        self._working = working.covariates
        self._solver = ProximalNewton(
            working, problem.ties, problem.spread[columns], self._beta[columns], self._many
        )

    def _widen(self, estimate: Estimate) -> Estimate:
        beta = np.zeros(len(self._beta))
        beta[self._columns] = estimate.beta
        return estimate._replace(beta=beta)


def _solve_wide_ridge(
    problem: PenalizedProblem, levels: Floats, tolerance: float, max_iter: int
) -> Iterator[Estimate]:
    """A ridge solution lies in the span of the rows, so n principal components serve for all."""
    matrix = problem.data.covariates.matrix
    free = np.flatnonzero(problem.eligible & (problem.ridge == 0))
    ridged = np.flatnonzero(problem.eligible & (problem.ridge > 0))
    root = np.sqrt(problem.ridge[ridged])
    scaled = matrix[:, ridged] / root
    scaled -= scaled.mean(axis=0)
    # QR, since the product of the matrix with itself would lose columns in small units.
    basis, triangle = np.linalg.qr(scaled.T)
    components, sizes, axes = np.linalg.svd(triangle.T)
    rank = np.count_nonzero(sizes > 1e-14 * sizes[0])
    back = basis @ axes[:rank].T / root[:, None]
    columns = np.hstack([matrix[:, free], components[:, :rank] * sizes[:rank]])
    none, k = np.zeros(rank), columns.shape[1]
    reduced = PenalizedProblem(
        with_matrix(problem.data, columns),
        problem.ties,
        lasso=np.zeros(k),
        ridge=np.concatenate([np.zeros(len(free)), np.ones(rank)]),
        anchor=np.concatenate([problem.anchor[free], none]),
        spread=columns.std(axis=0),
        eligible=np.ones(k, np.bool_),
        beta=np.concatenate([problem.beta[free], none]),
        loglik=problem.loglik,
        score=np.zeros(k),
    )
    for estimate in solve_path(reduced, levels, tolerance, max_iter):
        beta = np.zeros(len(problem.beta))
        beta[free], beta[ridged] = estimate.beta[: len(free)], back @ estimate.beta[len(free) :]
        yield estimate._replace(beta=beta)
