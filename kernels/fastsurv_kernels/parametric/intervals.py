"""The log probability of an event between two times, however close they are.

It is a difference of survivals, unless they all but cancel. Then it is the density's integral.
"""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from fastsurv_kernels.parametric.baselines import level_of
from fastsurv_kernels.parametric.standard import CDF, DENSITY, SURVIVAL
from fastsurv_kernels.parametric.terms import Kernel, Terms, evaluate_terms
from fastsurv_kernels.runtime.arrays import Array, Bools, Floats

# Three Gauss-Legendre nodes on (0, 1) are right to 5e-13 if the log density changes by under 0.1.
_PLACES = (0.5 - 0.15**0.5, 0.5, 0.5 + 0.15**0.5)
_SHARES = (5 / 18, 8 / 18, 5 / 18)
_MOST_CHANGE = 0.075
# Shares of a tail's log that an interval holds. A difference loses a factor of one over the share.
# The integral takes four times as long, so a day in a few years is still left to the difference.
_SHORT, _TINY = 5e-4, 3e-6
_EARLY = 1e-6
_ALL = slice(None)


class Intervals:
    """m rows whose k predictors are the same at both ends. `time` and its log are (2, m)."""

    def __init__(self, kernel: Kernel, time: Floats, log_time: Floats, theta: Floats) -> None:
        self._kernel, self._time, self._log_time, self._theta = kernel, time, log_time, theta

    def terms(self) -> Terms:
        terms, gap, size = self._difference()
        self._mend(terms, gap, size)
        return terms

    def _difference(self) -> tuple[Terms, Floats, Floats]:
        """log(S(lower) − S(upper)); or log(F(upper) − F(lower)), where S is nearly 1.

        Also the gap between the two logs, and their size.
        """
        larger, smaller = self._at_end(0, SURVIVAL), self._at_end(1, SURVIVAL)
        if len(early := np.flatnonzero(smaller.value > -_EARLY)):
            for terms, end in ((larger, 1), (smaller, 0)):
                _replace_rows(terms, early, self._at_end(end, CDF, early))
        gap = larger.value - smaller.value
        odds = 1 / np.expm1(gap)
        # A far end that counts for nothing may have derivatives that overflow.
        slope = np.where(odds > 0, larger.gradient - smaller.gradient, 0.0)
        bend = np.where(odds > 0, larger.hessian - smaller.hessian, 0.0)
        terms = Terms(
            larger.value - np.log1p(odds),
            larger.gradient + odds * slope,
            larger.hessian + odds * (bend - (1 + odds) * slope * slope[:, None]),
        )
        return terms, gap, -smaller.value

    def _mend(self, terms: Terms, gap: Floats, size: Floats) -> None:
        _integrate(terms, gap < _SHORT * size, self._density, _PLACES, _SHARES)

    def _at_end(self, end: int, kind: int, rows: Array | slice = _ALL) -> Terms:
        ends = self._time[end, rows], self._log_time[end, rows]
        return _evaluate(self._kernel, kind, *ends, self._theta[:, rows])

    def _density(self, rows: Array, place: float) -> Terms:
        """Of the event's place in its interval, from 0 to 1, on the scale of log time."""
        lower, upper = self._time[:, rows]
        width = np.log1p((upper - lower) / lower)
        time, log_time = lower * np.exp(place * width), self._log_time[0, rows] + place * width
        terms = _evaluate(self._kernel, DENSITY, time, log_time, self._theta[:, rows])
        return terms._replace(value=terms.value + log_time + np.log(width))


class MovingIntervals(Intervals):
    """Rows with k predictors at the lower end, and k more for their changes up to the upper.

    Derivatives in each end's own predictors would cancel, and lose twice the digits of the value.
    """

    def __init__(
        self, kernel: Kernel, time: Floats, log_time: Floats, theta: Floats, narrow: Bools | None
    ) -> None:
        """`narrow` (m,) marks the rows whose density is continuous and all but constant."""
        super().__init__(kernel, time, log_time, theta)
        self._k, self._narrow = len(theta) // 2, narrow

    def _mend(self, terms: Terms, gap: Floats, size: Floats) -> None:
        super()._mend(terms, gap, size)
        if self._narrow is not None:
            # The changes are differences of columns, which here are mostly rounding error.
            tiny = self._narrow & (gap < _TINY * np.minimum(size, 1.0))
            _integrate(terms, tiny, self._density_at_end, (0, 1), (0.5, 0.5))

    def _at_end(self, end: int, kind: int, rows: Array | slice = _ALL) -> Terms:
        own, change = self._theta[: self._k, rows], self._theta[self._k :, rows]
        ends = self._time[end, rows], self._log_time[end, rows]
        terms = _evaluate(self._kernel, kind, *ends, own + change if end else own)
        if not end:
            return terms.widened(2 * self._k)
        return Terms(terms.value, np.tile(terms[1], (2, 1)), np.tile(terms[2], (2, 2, 1)))

    def _density_at_end(self, rows: Array, end: float) -> Terms:
        terms = self._at_end(int(end), DENSITY, rows)
        return terms._replace(value=terms.value + np.log(np.diff(self._time[:, rows], axis=0)[0]))

    def _density(self, rows: Array, place: float) -> Terms:
        """On the scale of the one predictor that time moves, whose rate is then its change."""
        level = level_of(self._kernel)
        mix = np.eye(level + 2, 2 * self._k)
        mix[-1], mix[-2:, self._k + level] = 0.0, (place, 1.0)
        theta = np.einsum("ab,bm->am", mix, self._theta[:, rows])
        ones = np.ones(len(rows))
        value, slope, bend = _evaluate(self._kernel, DENSITY, ones, 0 * ones, theta)
        both = partial(np.einsum, "ab,acm->cbm", mix)
        return Terms(value, np.einsum("ab,am->bm", mix, slope), both(both(bend)))


def _evaluate(kernel: Kernel, kind: int, time: Floats, log_time: Floats, theta: Floats) -> Terms:
    return evaluate_terms(kernel, np.full(len(time), kind, np.int8), time, log_time, theta)


def _replace_rows(terms: Terms, rows: Array, others: Iterable[Floats]) -> None:
    for old, new in zip(terms, others, strict=True):
        old[..., rows] = new


def _integrate(
    terms: Terms,
    chosen: Bools,
    density: Callable[[Array, float], Terms],
    places: tuple[float, ...],
    shares: tuple[float, ...],
) -> None:
    """The chosen rows of `terms` take log Σ share × density(place), if that is level enough."""
    if not len(rows := np.flatnonzero(chosen)):
        return
    value, slope, bend = map(np.array, zip(*(density(rows, at) for at in places), strict=True))
    parts = np.exp(value - value[0]) * np.array(shares)[:, None]
    total = parts.sum(axis=0)
    gradient = np.einsum("jm,jam->am", parts / total, slope)
    slope -= gradient
    hessian = np.einsum("jm,jabm->abm", parts / total, bend + slope[:, None] * slope[:, :, None])
    level = np.ptp(value, axis=0) < _MOST_CHANGE
    found = value[0] + np.log(total), gradient, hessian
    _replace_rows(terms, rows[level], (each[..., level] for each in found))
