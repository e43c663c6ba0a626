"""The scores and variances of Gray's test and of Pepe and Mori's, from one stratum's counts.

A table (3, g, m) holds the numbers censored, failing from the cause and failing from another, in
each of g groups at each of m ascending times.
"""

from typing import NamedTuple

import numpy as np

from fastsurv._models.curves.steps import ratio
from fastsurv_kernels.runtime.arrays import Floats


class _Curves(NamedTuple):
    """Each is (g, m)."""

    n_risk: Floats
    survival: Floats
    survival_before: Floats
    rise: Floats
    """Of the cumulative incidence."""


def gray_scores(table: Floats, rho: float) -> tuple[Floats, Floats]:
    """Each group's weighted excess of events (g,), and their covariance (Gray, 1988).

    With h = n / S(t−), a group's subdistribution risk set is h (1 − F(t−)). The variance is that
    under the hypothesis, with the pooled incidence F₀ = Σ d / Σ h.
    """
    n_risk = _from_the_end(table.sum(axis=0))
    failing = (table[1] + table[2]).any(axis=0)
    own, other = table[1][:, failing], table[2][:, failing]
    n, survival, before, rise = _curves(n_risk[:, failing], own, other)
    h = ratio(n, before)
    d, total = own.sum(axis=0), h.sum(axis=0)
    pooled_rise = d / total
    free = 1 - np.cumsum(pooled_rise)
    free_before = free + pooled_rise
    # The pooled incidence can pass 1 once the groups' follow-up has ended at different times.
    with np.errstate(all="ignore"):
        weight = np.nan_to_num(free_before**rho, posinf=0.0)
        hazard = np.nan_to_num(pooled_rise / free_before, posinf=0.0)
    at_risk = h * (1 - np.cumsum(rise, axis=1) + rise)
    score = np.sum(weight * (own - d * at_risk / at_risk.sum(axis=0)), axis=1)

    covariance, shares = np.zeros((len(h), len(h))), h / total
    for k in range(len(h)):
        direct = -shares * (weight * h[k])
        direct[k] += weight * h[k]
        later = _from_the_end(direct * hazard) - direct * hazard
        odds = ratio(free, survival[k])
        spread = _tie_factor(d, total * before[k]) * ratio(pooled_rise * before[k], n[k])
        effect = direct + (1 - odds) * later
        covariance += (effect * spread) @ effect.T
        spread = _tie_factor(other[k], n[k]) * other[k] * ratio(before[k] * odds, n[k]) ** 2
        covariance += (later * spread) @ later.T
    return score, covariance


def pepe_mori_scores(table: Floats, time: Floats) -> tuple[Floats, Floats]:
    """For two groups: √(n₁ n₂ / n) ∫ W (F − the other's F) dt (2,), and its covariance.

    W = n C₁ C₂ / (n₁ C₁ + n₂ C₂), for the censoring curves C, until either group's follow-up ends.
    The variance is the delta method's, with W held fixed.
    """
    n, survival, before, rise = _curves(_from_the_end(table.sum(axis=0)), table[1], table[2])
    sizes, spared = n[:, :1], n - table[1] - table[2]
    if not sizes.all():
        return np.zeros(2), np.zeros((2, 2))
    uncensored = np.cumprod(1 - ratio(table[0], spared), axis=1)
    weight = ratio(sizes.sum() * uncensored.prod(axis=0), (sizes * uncensored).sum(axis=0))
    widths = np.append(np.diff(time) * (n[:, 1:] > 0).all(axis=0), 0.0)
    area = _from_the_end(weight * widths) * np.sqrt(sizes.prod() / sizes.sum())
    gained = rise * area
    other = -ratio(before * (_from_the_end(gained) - gained), survival)
    own, (h1, h2) = before * area + other, (ratio(table[j], n) for j in (1, 2))
    variance = ratio(own**2 * h1 + other**2 * h2 - (own * h1 + other * h2) ** 2, n).sum()
    signs = np.array([-1.0, 1.0])
    return signs * (gained[1] - gained[0]).sum(), variance * np.outer(signs, signs)


def _curves(n_risk: Floats, own: Floats, other: Floats) -> _Curves:
    survival = np.cumprod(1 - ratio(own + other, n_risk), axis=1, dtype=np.float64)
    before = np.hstack([np.ones((len(survival), 1)), survival])[:, :-1]
    return _Curves(n_risk, survival, before, before * ratio(own, n_risk))


def _from_the_end(values: Floats) -> Floats:
    return np.cumsum(values[..., ::-1], axis=-1)[..., ::-1]


def _tie_factor(d: Floats, n: Floats) -> Floats:
    return 1 - np.divide(d - 1, n - 1, out=np.zeros(len(d)), where=(d > 1) & (n != 1))
