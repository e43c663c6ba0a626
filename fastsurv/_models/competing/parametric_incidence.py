"""Cumulative incidence from a parametric model of each cause's hazard: F(t) = ∫ h(u) S(u) du.

Time is cut into panels, with Gauss and Legendre's rule in log time on each. All the causes'
integrals over a panel must add up to the fall in S across it, which is known exactly, so a panel is
split until they do.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastsurv._models.parametric.predictor import Estimate, Predictor
from fastsurv._models.parametric.structure import Subjects
from fastsurv_kernels.parametric.standard import HAZARD, SURVIVAL
from fastsurv_kernels.runtime.arrays import Array, Floats

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_RELATIVE, _ABSOLUTE = 1e-10, 1e-14
_NARROWEST = 1.001
# A panel that begins at zero, where a hazard may be infinite, is split this far along.
_FIRST_SHARE = 2.0**-6
_EARLIEST = 1e-280
_TYPICAL_PANELS = 20


class _Cause(NamedTuple):
    predictor: Predictor
    who: Subjects

    def log(self, kind: int, row: Array, time: Floats, gradient: bool = False) -> Estimate:
        return self.predictor.log(kind, self.who.take(row), time, gradient)


class _Panels(NamedTuple):
    row: Array
    interval: Array
    """Which of the gaps between the edges it lies in."""
    low: Floats
    high: Floats

    def take(self, chosen: Array) -> "_Panels":
        return _Panels(*(values[chosen] for values in self))

    def rule(self) -> tuple[Array, Floats, Floats]:
        """The row, time and weight of each node, panel by panel."""
        low = np.where(self.low > 0, self.low, self.high * _FIRST_SHARE)[:, None]
        half = np.log(self.high[:, None] / low) / 2
        time = low * np.exp(half * (_NODES + 1))
        return self.row.repeat(len(_NODES)), time.ravel(), (time * half * _WEIGHTS).ravel()

    def halves(self) -> "_Panels":
        middle = np.sqrt(self.low) * np.sqrt(self.high)
        middle = np.where(self.low > 0, middle, self.high * _FIRST_SHARE)
        ends = np.append(self.low, middle), np.append(middle, self.high)
        return _Panels(np.tile(self.row, 2), np.tile(self.interval, 2), *ends)


def parametric_incidence(
    predictors: Sequence[Predictor], subjects: Sequence[Subjects], chosen: int, times: Floats,
    given: float, covariance: Floats | None,
) -> Floats:  # fmt: skip
    """(2, rows, times) the incidence of one cause from `given` on, and its variance.

    That is zero without the `covariance` of all the models' parameters.
    """
    knots = [knot for each in predictors for knot in each.structure.family.knots]
    edges = np.unique(np.concatenate([[given], times, knots]))
    edges = edges[(edges >= given) & (edges <= times.max(initial=given))]
    n, places = len(subjects[0].x), np.searchsorted(edges, times)
    result = np.zeros((2, n, len(times)))
    for rows in predictors[chosen].blocks(n, (len(edges) + _TYPICAL_PANELS) * len(_NODES)):
        causes = [_Cause(p, who.take(rows)) for p, who in zip(predictors, subjects, strict=True)]
        with np.errstate(all="ignore"):
            result[:, rows] = _integrate(causes, chosen, edges, covariance)[..., places]
    return result


def _integrate(
    causes: list[_Cause], chosen: int, edges: Floats, covariance: Floats | None
) -> Floats:
    """(2, rows, edges)"""
    n, m, errors = len(causes[0].who.x), len(edges), covariance is not None
    start = [cause.log(SURVIVAL, np.arange(n), np.full(n, edges[0]), errors) for cause in causes]
    origin = np.sum([each.value for each in start], axis=0)
    if m == 1:
        return np.tile(0 * origin[:, None], (2, 1, 1))
    panels, parts = _refine(causes, chosen, origin, edges)
    row, time, _ = panels.rule()
    cell = row * m + panels.interval.repeat(len(_NODES)) + 1

    def accumulate(values: Floats) -> Floats:
        totals = np.bincount(cell, values, n * m).reshape(n, m).cumsum(axis=1)
        return np.where(np.isnan(origin[:, None]), np.nan, totals)

    variance, gradient = np.zeros((n, m)), list[Floats]()
    for k, cause in enumerate(causes if errors else ()):
        slopes = cause.log(SURVIVAL, row, time, True).gradient - start[k].gradient[:, row]
        if k == chosen:
            slopes += cause.log(HAZARD, row, time, True).gradient
        gradient += map(accumulate, np.where(parts == 0, 0, slopes * parts))
    if covariance is not None:
        variance = np.sum(np.tensordot(covariance, gradient, 1) * gradient, axis=0)
    return np.array([accumulate(parts), variance])


def _refine(
    causes: list[_Cause], chosen: int, origin: Floats, edges: Floats
) -> tuple[_Panels, Floats]:
    """Panels that are fine enough, and each node's part in the chosen cause's incidence."""

    def log_survival(row: Array, time: Floats) -> Floats:
        total = np.sum([cause.log(SURVIVAL, row, time).value for cause in causes], axis=0)
        return np.asarray(total - origin[row])

    row, interval = np.indices((len(origin), len(edges) - 1)).reshape(2, -1)
    panels, done, parts = _Panels(row, interval, edges[interval], edges[interval + 1]), [], []
    while len(panels.row):
        before, after = (log_survival(panels.row, edge) for edge in panels[2:])
        fall = np.where(before == -np.inf, 0.0, -np.exp(before) * np.expm1(after - before))
        row, time, weight = panels.rule()
        log_weight = log_survival(row, time) + np.log(weight)
        each = np.exp([cause.log(HAZARD, row, time).value + log_weight for cause in causes])
        each = np.where(log_weight == -np.inf, 0.0, each).reshape(len(causes), len(fall), -1)
        total = each.sum(axis=(0, 2))
        rough = np.abs(total - fall) > _RELATIVE * fall + _ABSOLUTE
        rough &= panels.high > np.maximum(_NARROWEST * panels.low, _EARLIEST)
        # What little a panel still lacks is shared out among the causes.
        scale = np.where(total == 0, 0 * fall, fall / total)
        done.append(panels.take(~rough))
        parts.append((each[chosen] * scale[:, None])[~rough].ravel())
        panels = panels.take(rough).halves()
    return _Panels(*map(np.concatenate, zip(*done, strict=True))), np.concatenate(parts)
