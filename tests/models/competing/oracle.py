"""Competing risks and multi-state estimates, written as their definitions read."""

import numpy as np


def aalen_johansen(start, stop, origin, target, weight, n_states, until, initial=None):
    times = np.unique(stop[target >= 0])
    at_risk = (start < times[0]) & (stop >= times[0])
    p = np.bincount(origin, weight * at_risk, n_states) if initial is None else initial
    p = p / p.sum()
    for t in times[times <= until]:
        step = np.eye(n_states)
        for i in np.flatnonzero((stop == t) & (target >= 0)):
            share = weight[i] / weight[(start < t) & (stop >= t) & (origin == origin[i])].sum()
            step[origin[i], origin[i]] -= share
            step[origin[i], target[i]] += share
        p = p @ step
    return p


def jackknife_variance(estimate, weight, unit):
    """The infinitesimal jackknife, by differences."""
    moved = [
        estimate(weight * (1 + 1e-5 * (unit == u))) - estimate(weight * (1 - 1e-5 * (unit == u)))
        for u in np.unique(unit)
    ]
    return np.sum((np.array(moved) / 2e-5) ** 2, axis=0)


class FineGray:
    """For cause 1, with a column for each event time of each stratum."""

    def __init__(self, time, cause, X, beta, weight, stratum, group, offset=0.0, by_time=None):
        self.time, self.cause, self.weight = time, cause, weight
        self.curve = 1000 * stratum + group
        pairs = sorted(set(zip(stratum[cause == 1], time[cause == 1], strict=True)))
        self.stratum, self.t = np.array(pairs).T
        factor = np.ones((len(pairs), X.shape[1])) if by_time is None else by_time(self.t)
        z = X[:, None, :] * factor
        own, ended = stratum[:, None] == self.stratum, time[:, None] < self.t
        left = np.array([[self._uncensored(c, t) for t in self.t] for c in self.curve])
        left /= np.array([self._uncensored(c, t) for c, t in zip(self.curve, time, strict=True)])[
            :, None
        ]
        self.lingers = own & ended & (cause > 1)[:, None]
        eta = z @ beta + np.reshape(offset, (-1, 1))
        risk = weight[:, None] * np.exp(eta) * (own * ~ended + self.lingers * left)
        self.fails = weight[:, None] * (own & (time[:, None] == self.t) & (cause == 1)[:, None])
        self.total, d = risk.sum(axis=0), self.fails.sum(axis=0)
        self.mean = np.einsum("ig,igj->gj", risk, z) / self.total[:, None]
        self.centred, self.hazard = z - self.mean, d / self.total
        self.expected = risk * self.hazard
        self.loglik = np.sum(self.fails * eta) - d @ np.log(self.total)
        self.information = np.einsum("ig,igj,igk->jk", self.expected, self.centred, self.centred)

    def _uncensored(self, curve, t):
        own = self.curve == curve
        time, lost, weight = self.time[own], self.cause[own] == 0, self.weight[own]
        steps = [
            1 - weight[lost & (time == u)].sum() / weight[time >= u].sum()
            for u in set(time[time < t])
        ]
        return np.prod(steps) * (t <= time.max())

    def influence(self, values):
        """Each row's part in Σ values (n, m, q) · dM, directly and through the censoring curve."""
        result = np.einsum("ig,igj->ij", self.fails - self.expected, values)
        lost = self.cause == 0
        for curve, u in set(zip(self.curve[lost], self.time[lost], strict=True)):
            own = self.curve == curve
            affected = self.lingers & (own & (self.time < u))[:, None] & (self.t >= u)
            share = self.fails[own].sum(axis=0) / self.fails.sum(axis=0)
            q = np.einsum("ig,igj->j", self.expected * affected * share, values)
            at_risk, leaves = self.weight * own * (self.time >= u), lost & (self.time == u)
            martingale = at_risk * (leaves - at_risk @ leaves / at_risk.sum())
            result += np.outer(martingale, q) / at_risk.sum()
        return result


def summed(values, unit):
    return np.array([values[unit == u].sum(axis=0) for u in np.unique(unit)])
