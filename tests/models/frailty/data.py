"""Simulated rows in groups."""

import numpy as np
import pandas as pd

FORMULA = "Surv(time, status) ~ x + arm"
COEF = np.array([0.5, -0.5])


def grouped(seed, n=120, groups=12, variance=0.6, dist="gamma", grid=None):
    """H(t) = Z t^1.3 exp(xβ). Groups are of unequal sizes, and with a `grid` times are tied."""
    rng = np.random.default_rng(seed)
    group = rng.permutation(np.append(np.arange(groups), rng.integers(groups, size=n - groups)))
    z = np.exp(rng.normal(0, np.sqrt(variance), groups))
    if dist == "gamma" and variance:
        z = rng.gamma(1 / variance, variance, groups)
    x, arm = rng.standard_normal(n), rng.integers(2, size=n)
    failure = (rng.exponential(size=n) / z[group] / np.exp(COEF @ [x, arm])) ** (1 / 1.3)
    censoring = rng.uniform(0, 4, n)
    time = np.minimum(failure, censoring)
    start = time * rng.random(n) * (rng.random(n) < 0.4)
    if grid:
        time, start = np.ceil(time * grid) / grid, np.floor(start * grid) / grid
    columns = {"start": start, "time": time, "status": (failure <= censoring) * 1}
    columns |= {"x": x, "arm": arm, "group": group, "z": z[group], "site": rng.integers(3, size=n)}
    columns |= {"shift": rng.normal(1, 0.3, n), "count": rng.integers(1, 4, size=n)}
    return pd.DataFrame(columns)
