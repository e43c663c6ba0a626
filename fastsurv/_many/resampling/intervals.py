"""Bootstrap intervals for one quantity."""

import math

import numpy as np

from fastsurv_kernels.runtime.arrays import Array, Floats

METHODS = ("percentile", "basic", "normal", "bca")


def interval(
    method: str, estimate: float, values: Floats, skew: float, level: float
) -> tuple[tuple[float, float], bool]:
    """The limits, and whether one of them asks for a quantile beyond the replicates."""
    from scipy.special import ndtr, ndtri

    values = np.sort(values[~np.isnan(values)])
    if len(values) < 2 or np.isnan(estimate):
        return (np.nan, np.nan), False
    shares = np.array([1 - level, 1 + level]) / 2
    with np.errstate(all="ignore"):
        if method == "normal":
            size = np.abs(values).max() or 1.0
            lower, upper = estimate + ndtri(shares) * size * (values / size).std(ddof=1)
            return (lower, upper), False
        if method == "bca":
            bias = ndtri((np.mean(values < estimate) + np.mean(values <= estimate)) / 2)
            z = bias + ndtri(shares)
            shares = np.where(skew * z < 1, ndtr(bias + z / (1 - skew * z)), z > 0)
    if np.isnan(shares).any():
        return (np.nan, np.nan), True
    lower, upper = (_quantile(values, share) for share in shares)
    beyond = bool(min(shares[0], 1 - shares[1]) * (len(values) + 1) < 1 - 1e-9)
    return (2 * estimate - upper, 2 * estimate - lower) if method == "basic" else (
        lower,
        upper,
    ), beyond


def acceleration(influence: Floats, group: Array, people: Floats | None) -> Floats:
    """(k,) BCa's constant, Σ L³ / 6 (Σ L²)^(3/2), from the units' influence (units, k).

    L is one person's influence, less the mean in the group within which it is drawn.
    """
    people = np.ones(len(group)) if people is None else people
    result = np.zeros(influence.shape[1])
    for j, column in enumerate(influence.T):
        each = column / people - (np.bincount(group, column) / np.bincount(group, people))[group]
        if size := np.abs(each).max():
            each /= size
            result[j] = people @ each**3 / (6 * (people @ each**2) ** 1.5)
    return result


def _quantile(ordered: Floats, share: float) -> float:
    """NumPy's default, but able to take infinite values."""
    place = share * (len(ordered) - 1)
    below, above = float(ordered[math.floor(place)]), float(ordered[math.ceil(place)])
    if math.isinf(below) or math.isinf(above):
        return below if math.isinf(below) and (share < 0.5 or math.isfinite(above)) else above
    return below + (place % 1) * (above - below)
