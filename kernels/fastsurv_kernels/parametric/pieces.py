"""A piece of a likelihood: a few thousand rows of one sort, each with a few linear predictors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastsurv_kernels.parametric.intervals import Intervals, MovingIntervals
from fastsurv_kernels.parametric.standard import SURVIVAL
from fastsurv_kernels.parametric.sums import TILE, add_predictors, add_sums, transpose
from fastsurv_kernels.parametric.terms import Kernel, Terms, evaluate_terms, with_cure
from fastsurv_kernels.runtime.arrays import Array, Bools, Floats, Ints
from fastsurv_kernels.runtime.gram import aligned, aligned_zeros
from fastsurv_kernels.runtime.vector_math import padded

Predictor = list[tuple[Array, Array]]
"""Blocks of columns: their parameters' numbers (c,), and their values (c, m)."""


class Piece(NamedTuple):
    """The predictors are the distribution's k; k more for their changes over an interval, if they
    depend on time; and the logit of cure, if there is one."""

    kernel: Kernel
    k: int
    cure: bool
    columns: Floats
    """(q, w) as in `sums`."""
    starts: Ints
    parameter: Array
    """(q,) the number of each column's parameter. Several columns may share one."""
    offset: Floats | None
    """(m,) of the distribution's first predictor."""
    kinds: Array | None
    """(m,) which function each row takes at its time. None for rows that end in an interval."""
    time: Floats
    """(1, m), or (2, m) for intervals."""
    log_time: Floats
    narrow: Bools | None = None
    """(m,) the intervals over which the density is all but constant."""

    def predictors(self, coef: Floats) -> Floats:
        theta = np.zeros((len(self.starts) - 1, self.time.shape[1]))
        if self.offset is not None:
            theta[0] = self.offset
        add_predictors(self.columns, self.starts, coef[self.parameter], theta)
        return theta

    def terms(self, coef: Floats) -> Terms:
        """Each row's log-likelihood, with its derivatives in the predictors."""
        theta = self.predictors(coef)
        own, times = theta[: len(theta) - self.cure], (self.time, self.log_time)
        if self.kinds is not None:
            terms = evaluate_terms(self.kernel, self.kinds, self.time[0], self.log_time[0], own)
        elif len(own) > self.k:
            terms = MovingIntervals(self.kernel, *times, own, self.narrow).terms()
        else:
            terms = Intervals(self.kernel, *times, own).terms()
        if not self.cure:
            return terms
        return with_cure(terms, np.asarray(self.kinds == SURVIVAL), theta[-1])

    def sums(self, terms: Terms, weight: Floats) -> tuple[float, Floats]:
        """The weighted total of the values, and the table of `add_sums`."""
        q = len(self.parameter)
        table, work = np.zeros((q, q + 4)), aligned_zeros(5 * TILE)
        value, gradient, hessian = map(np.ascontiguousarray, terms)
        layout = self.columns, self.starts
        return add_sums(*layout, weight, value, gradient, hessian, work, table), table

    def gradients(self, terms: Terms, p: int) -> Floats:
        """(p, m) each row's derivatives in the coefficients."""
        m = len(terms.value)
        result = np.zeros((p, m))
        for slope, first, end in zip(terms.gradient, self.starts, self.starts[1:], strict=False):
            result[self.parameter[first:end]] += slope * self.columns[first:end, :m]
        return result


def make_piece(
    kernel: Kernel,
    k: int,
    predictors: Sequence[Predictor],
    cure: Predictor | None,
    offset: Floats | None,
    kinds: Array | None,
    time: Floats,
) -> Piece:
    """`predictors` has k for each time, or k in all if they do not depend on time."""
    ends = len(predictors) // k
    predictors = [*predictors, *([] if cure is None else [cure])]
    sizes = [sum(len(numbers) for numbers, _ in blocks) for blocks in predictors]
    starts, m = np.cumsum([0, *sizes], dtype=np.int32), time.shape[1]
    numbers, values = zip(*(block for blocks in predictors for block in blocks), strict=True)
    columns = _stacked(values, int(starts[-1]), m)
    if ends == 2:
        columns[starts[k] : starts[2 * k]] -= columns[: starts[k]]
    with np.errstate(divide="ignore"):
        log_time = np.log(time)
    layout = columns, starts, np.concatenate(numbers)
    return Piece(kernel, k, cure is not None, *layout, offset, kinds, time, log_time)


def _stacked(blocks: Sequence[Array], q: int, m: int) -> Floats:
    """(q, w) the blocks (c, m) one under another, starting on a cache line."""
    columns, at = aligned(np.empty(q * padded(m) + 8)).reshape(q, padded(m)), 0
    columns[:, m:] = 0.0
    for block in blocks:
        if len(block) > 1 and block.flags.f_contiguous and block.dtype == np.float64:
            transpose(block.T, columns[at:])
        else:
            columns[at : at + len(block), :m] = block
        at += len(block)
    return columns
