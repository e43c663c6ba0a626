"""Frailty models as their definitions read, with dense matrices and brute-force integrals."""

from dataclasses import replace

import numpy as np
from scipy import stats
from scipy.optimize import brentq
from scipy.special import gammaln, logsumexp

from tests import oracle


class Cox:
    """The penalised fit at one variance. The groups' indicators follow the p covariates."""

    def __init__(self, data, group, ties, dist, variance):
        indicators = (group[:, None] == np.unique(group)) * 1.0
        self.data, self.p = replace(data, X=np.hstack([data.X, indicators])), data.X.shape[1]
        self.ties, self.dist, self.variance = ties, dist, variance
        rows = self.data.repeated()
        self.events = (rows.event * (1 if rows.weights is None else rows.weights)) @ rows.X[
            :, self.p :
        ]
        self.point = np.zeros(self.data.X.shape[1])
        for _ in range(100):
            self.penalised, score, self.information = self.evaluate()
            step = np.linalg.solve(self.information, score)
            if step @ score < 1e-22:
                break
            self.point += step / max(1, np.abs(step).max())
        self.coef, self.effects = np.split(self.point, [self.p])
        self.cov = np.linalg.inv(self.information)

    def evaluate(self):
        loglik, score, information = oracle.evaluate(self.data, self.point, self.ties)
        u = np.append(np.zeros(self.p), self.point[self.p :])
        terms = (np.expm1(u) - u, np.expm1(u), np.exp(u))
        value, slope, bend = terms if self.dist == "gamma" else (u * u / 2, u, np.ones(len(u)))
        bend[: self.p] = 0
        theta = self.variance
        return (
            loglik - value.sum() / theta,
            score - slope / theta,
            information + np.diag(bend / theta),
        )

    @property
    def loglik(self):
        """Collett's equations 10.27 and 10.29, the second with the events added."""
        if self.dist == "lognormal":
            own = self.information[self.p :, self.p :]
            return self.penalised - np.linalg.slogdet(self.variance * own)[1] / 2
        nu, d = 1 / self.variance, self.events
        terms = nu * np.log(nu) - (nu + d) * np.log(nu + d) + gammaln(nu + d) - gammaln(nu) + d
        return self.penalised + terms.sum()

    def effects_cov(self, method):
        own = np.s_[self.p :, self.p :]
        return self.cov[own] if method == "reml" else np.linalg.inv(self.information[own])

    def hazard(self, x, group, time, stratum=None):
        """A row's cumulative hazard and its variance, at a group's frailty or else at 1."""
        row = np.append(x, np.arange(len(self.effects)) == group)

        def both(point):
            times, steps, variances = oracle.hazard_steps(self.data, point, self.ties, stratum)
            risk = np.exp(row @ point)
            return np.array([risk * steps, risk**2 * variances]) @ (times <= time)

        slope = gradient(lambda point: both(point)[0], self.point)
        return both(self.point) + np.array([0, slope @ self.cov @ slope])


def log_density(u, dist, variance):
    """Of the log frailty."""
    if dist == "lognormal":
        return stats.norm.logpdf(u, scale=np.sqrt(variance))
    return stats.loggamma.logpdf(u, 1 / variance, loc=np.log(variance))


def log_integral(events, hazard, dist, variance, step=0.05):
    """log E[Z^d exp(-Z H)] for each group, by a sum over a long grid of log Z."""
    u = np.arange(-60 * max(variance, 0.5), 25, step)
    terms = np.multiply.outer(events, u) - np.multiply.outer(hazard, np.exp(u))
    return logsumexp(terms + log_density(u, dist, variance), axis=-1) + np.log(step)


def posterior_mode(events, hazard, dist, variance):
    def slope(u):
        return events - hazard * np.exp(u) - (np.expm1(u) if dist == "gamma" else u) / variance

    return brentq(slope, -50, 50, xtol=1e-14)


def gradient(function, point, h=1e-5):
    steps = h * np.eye(len(point))
    return np.array([function(point + s) - function(point - s) for s in steps]) / (2 * h)


def hessian(function, point):
    return gradient(lambda x: gradient(function, x, 2e-4), point, 2e-4)
