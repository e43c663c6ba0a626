"""The Cox model as its definitions read: one risk set at a time, with no shared code."""

from dataclasses import dataclass, fields
from itertools import combinations, permutations

import numpy as np
from scipy.special import logsumexp, softmax


@dataclass
class Data:
    time: np.ndarray
    event: np.ndarray
    X: np.ndarray
    start: np.ndarray | None = None
    strata: np.ndarray | None = None
    offset: np.ndarray | None = None
    weights: np.ndarray | None = None
    frequency: np.ndarray | None = None
    cluster: np.ndarray | None = None

    def arguments(self):
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def take(self, rows):
        return Data(**{k: v if v is None else v[rows] for k, v in self.arguments().items()})

    def repeated(self):
        """Frequencies written out as rows."""
        if self.frequency is None:
            return self
        data = self.take(np.repeat(np.arange(len(self.time)), self.frequency.astype(int)))
        data.frequency = None
        return data


def risk_sets(data):
    """(rows at risk, which of them fail) for each event time of each stratum."""
    n = len(data.time)
    strata = np.zeros(n) if data.strata is None else data.strata
    start = np.full(n, -np.inf) if data.start is None else data.start
    failed = data.event == 1
    for stratum, time in sorted(set(zip(strata[failed], data.time[failed], strict=True))):
        rows = np.flatnonzero((strata == stratum) & (start < time) & (time <= data.time))
        yield rows, failed[rows] & (data.time[rows] == time)


def linear_predictor(data, beta):
    return data.X @ beta + (0 if data.offset is None else data.offset)


def approximate(data, beta, ties):
    """Log-likelihood, score, information and each row's weighted score residual."""
    data = data.repeated()
    n, p = data.X.shape
    weights = np.ones(n) if data.weights is None else data.weights
    eta = linear_predictor(data, beta)
    loglik, information, residuals = 0.0, np.zeros((p, p)), np.zeros((n, p))
    for rows, fails in risk_sets(data):
        x, w, d = data.X[rows], weights[rows], fails.sum()
        for k in range(d):
            still_at_risk = 1 - fails * k / d if ties == "efron" else 1
            log_risk = eta[rows] + np.log(w * still_at_risk)
            chance = softmax(log_risk)
            deviation = x - chance @ x
            observed, expected = fails * w / d, chance * w[fails].mean()
            loglik += observed @ (eta[rows] - logsumexp(log_risk))
            information += deviation.T @ (expected[:, None] * deviation)
            residuals[rows] += (observed - expected)[:, None] * deviation
    return loglik, residuals.sum(axis=0), information, residuals


def over_orderings(eta, x, fails):
    """Each ordering of the failures: its log-probability, with that log's two derivatives."""
    for order in permutations(np.flatnonzero(fails)):
        left, log, gradient, hessian = np.ones(len(eta), bool), 0.0, 0.0, 0.0
        for row in order:
            chance = softmax(eta[left])
            deviation = x[left] - chance @ x[left]
            log += eta[row] - logsumexp(eta[left])
            gradient += x[row] - chance @ x[left]
            hessian -= deviation.T @ (chance[:, None] * deviation)
            left[row] = False
        yield log, gradient, hessian


def over_subsets(eta, x, fails):
    """Each subset of the risk set of the right size: the log of its Π r over the failures' own."""
    for subset in map(list, combinations(range(len(eta)), fails.sum())):
        gradient = x[subset].sum(axis=0) - x[fails].sum(axis=0)
        yield eta[subset].sum() - eta[fails].sum(), gradient, np.zeros((x.shape[1],) * 2)


def enumerated(data, beta, ties):
    """The exact likelihood is a sum over orderings, and the discrete one over a sum of subsets."""
    data = data.repeated()
    eta, p = linear_predictor(data, beta), len(beta)
    terms, sign = (over_orderings, 1) if ties == "exact" else (over_subsets, -1)
    loglik, score, information = 0.0, np.zeros(p), np.zeros((p, p))
    for rows, fails in risk_sets(data):
        logs, gradients, hessians = map(
            np.array, zip(*terms(eta[rows], data.X[rows], fails), strict=True)
        )
        share = softmax(logs)
        deviation = gradients - share @ gradients
        loglik += sign * logsumexp(logs)
        score += sign * share @ gradients
        information -= sign * (np.tensordot(share, hessians, 1) + deviation.T * share @ deviation)
    return loglik, score, information


def evaluate(data, beta, ties):
    method = enumerated if ties in ("exact", "discrete") else approximate
    return method(data, beta, ties)[:3]


def fit(data, ties, fixed=None):
    """Newton's method with short steps. `fixed` maps columns to the values they are held at."""
    beta = np.zeros(data.X.shape[1])
    free = [j for j in range(len(beta)) if j not in (fixed or {})]
    for j, value in (fixed or {}).items():
        beta[j] = value
    for _ in range(200):
        _, score, information = evaluate(data, beta, ties)
        step = np.zeros(len(beta))
        step[free] = np.linalg.solve(information[np.ix_(free, free)], score[free])
        if step @ score < 1e-22:
            return beta
        beta = beta + step / max(1, 2 * np.abs(step).max())
    raise AssertionError("The oracle did not converge.")


def score_variance(data, beta, ties):
    residuals, cluster = approximate(data, beta, ties)[3], data.repeated().cluster
    if cluster is not None:
        residuals = np.array([residuals[cluster == c].sum(axis=0) for c in np.unique(cluster)])
    return residuals.T @ residuals


def covariance(data, beta, ties, robust):
    inverse = np.linalg.inv(evaluate(data, beta, ties)[2])
    return inverse @ score_variance(data, beta, ties) @ inverse if robust else inverse


def hazard_steps(data, beta, ties, stratum=None):
    """(time, rise in the cumulative hazard at x = 0, its variance) for a stratum's event times."""
    data = data.repeated()
    weights = np.ones(len(data.time)) if data.weights is None else data.weights
    risk, steps = weights * np.exp(linear_predictor(data, beta)), []
    for rows, fails in risk_sets(data):
        if stratum is None or data.strata[rows[0]] == stratum:
            d, mean_weight = fails.sum(), weights[rows][fails].mean()
            totals = np.array(
                [risk[rows] @ (1 - fails * k / d * (ties == "efron")) for k in range(d)]
            )
            time = data.time[rows][fails][0]
            steps.append(
                (time, mean_weight * np.sum(1 / totals), mean_weight * np.sum(totals**-2.0))
            )
    return np.array(steps).T


def penalised(data, beta, ties):
    """Firth's log-likelihood."""
    loglik, _, information = evaluate(data, beta, ties)
    return loglik + np.linalg.slogdet(information)[1] / 2


def maximise(function, start):
    """Newton's method on finite differences of the function. Returns the point and value."""

    def slopes(f, x, h):
        steps = h * np.eye(len(x))
        return np.array(
            [8 * (f(x + s) - f(x - s)) - f(x + 2 * s) + f(x - 2 * s) for s in steps]
        ) / (12 * h)

    point = np.array(start, float)
    for iteration in range(60):
        if iteration % 4 == 0:
            hessian = slopes(lambda x: slopes(function, x, 1e-2), point, 1e-2)
        step = np.linalg.solve(-hessian, slopes(function, point, 2e-3))
        point = point + step / max(1, np.abs(step).max())
        if np.abs(step).max() < 1e-9:
            return point, function(point)
    raise AssertionError("The oracle did not converge.")
