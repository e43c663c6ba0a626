"""Curves and tests as their definitions read. Tables have start, time, status, group and so on."""

import numpy as np
import pandas as pd


def simulate(seed, n=60, options=(), grid=12, n_groups=3):
    """Unsorted rows with time zero and heavy ties, unless `grid` is None."""
    rng = np.random.default_rng(seed)
    group = rng.integers(n_groups, size=n)
    time = rng.exponential(size=n) * (1 + group / n_groups)
    start = time * rng.random(n) * (rng.random(n) < 0.5)
    if grid is not None:
        time, start = np.floor(time * grid / 3) + ("start" in options), np.floor(start * grid / 3)
    extras = {
        "start": start,
        "site": rng.integers(3, size=n),
        "weights": rng.uniform(0.2, 3, n),
        "frequency": rng.integers(1, 4, size=n),
        "cluster": rng.integers(n // 3, size=n),
    }
    columns = {"time": time, "status": (rng.random(n) < 0.7).astype(int), "group": group}
    return pd.DataFrame(columns | {name: extras[name] for name in options})


def arguments(data):
    """The formula and options that use all of a simulated table."""
    response = "start, time, status" if "start" in data else "time, status"
    formula = f"Surv({response}) ~ group" + " + strata(site)" * ("site" in data)
    options = {name: name for name in ("weights", "frequency", "cluster") if name in data}
    return {"formula": formula, "data": data, **options}


def written_out(data):
    """One row a person, with every optional column."""
    if "frequency" in data:
        data = data.loc[data.index.repeat(data.frequency)].drop(columns="frequency")
    defaults = {"start": -np.inf, "site": 0, "weights": 1.0, "cluster": np.arange(len(data))}
    missing = {name: value for name, value in defaults.items() if name not in data}
    return data.assign(**missing).reset_index(drop=True)


def processes(data):
    """The event times; and who is at risk and who fails at each, as (times, rows)."""
    time, start, status = (data[name].to_numpy() for name in ("time", "start", "status"))
    times = np.unique(time[status == 1])[:, None]
    return times[:, 0], (start < times) & (times <= time), (times == time) & (status == 1)


def survival(data, weights, t, estimator="kaplan-meier"):
    """At times t. The weights may be complex, for exact derivatives."""
    times, at_risk, failing = processes(data)
    hazard = (failing @ weights) / (at_risk @ weights)
    factors = 1 - hazard if estimator == "kaplan-meier" else np.exp(-hazard)
    return np.array([np.prod(factors[times <= at]) for at in np.atleast_1d(t)])


def restricted_mean(data, weights, tau, estimator="kaplan-meier"):
    edges = np.unique([0, tau, *data.time[data.time < tau]])
    return survival(data, weights, edges[:-1], estimator) @ np.diff(edges)


def greenwood(data, t, estimator="kaplan-meier"):
    """The variance of log survival."""
    times, at_risk, failing = processes(data)
    n, d = at_risk @ data.weights.to_numpy(), failing @ data.weights.to_numpy()
    with np.errstate(divide="ignore"):
        terms = d / (n * (n - d)) if estimator == "kaplan-meier" else d / n**2
    return np.array([terms[times <= at].sum() for at in t])


def sandwich_error(data, statistic):
    """The root sum of squares of the derivatives of statistic(weights) by each cluster's weight."""
    weights, cluster = data.weights.to_numpy(), data.cluster.to_numpy()
    slopes = [statistic(weights * (1 + 1e-30j * (cluster == c))).imag for c in np.unique(cluster)]
    return np.sqrt(np.sum(np.square(slopes), axis=0)) * 1e30


def logrank(data, method="logrank", rho=0, gamma=0, robust=False):
    """Observed, expected and their variance."""
    groups = np.unique(data.group)
    observed, expected = np.zeros((2, len(groups)))
    variance, residuals = np.zeros((len(groups),) * 2), np.zeros((len(data), len(groups)))
    for _, rows in data.groupby("site"):
        member, w = rows.group.to_numpy()[:, None] == groups, rows.weights.to_numpy()
        before = prentice = 1.0
        for _, at_risk, failing in zip(*processes(rows), strict=True):
            n, d = w @ at_risk, w @ failing
            share = (w * at_risk) @ member / n
            prentice *= 1 - d / (n + 1)
            weight = {
                "logrank": 1,
                "gehan-wilcoxon": n,
                "tarone-ware": n**0.5,
                "peto-peto": before,
                "peto-prentice": prentice,
                "fleming-harrington": before**rho * (1 - before) ** gamma,
            }[method]
            observed += weight * (w * failing) @ member
            expected += weight * d * share
            if n > 1:
                multinomial = np.diag(share) - np.outer(share, share)
                variance += weight**2 * d * (n - d) / (n - 1) * multinomial
            martingale = w * (failing - at_risk * d / n)
            residuals[rows.index] += weight * martingale[:, None] * (member - share)
            before *= 1 - d / n
    if robust:
        sums = pd.DataFrame(residuals).groupby(data.cluster).sum().to_numpy()
        variance = sums.T @ sums
    return observed, expected, variance


def chi_squared(observed, expected, variance):
    difference = observed - expected
    return difference @ np.linalg.pinv(variance, 1e-11, hermitian=True) @ difference


def pseudo_values(data, estimate):
    """n refits of estimate(rows, weights)."""
    n, ones = len(data), np.ones(len(data))
    without = [estimate(data.drop(index=i), ones[1:]) for i in data.index]
    return n * estimate(data, ones) - (n - 1) * np.array(without)
