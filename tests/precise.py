"""The exact and discrete likelihoods of large tied sets, in high-precision arithmetic.

Only the log-likelihood is coded. Its derivatives are finite differences, which 100 digits allow.
"""

from collections import Counter
from itertools import product

import mpmath as mp
import numpy as np

from tests.oracle import risk_sets


def discrete_term(failed, survived):
    """Π r over e_d, by multiplying out Π (1 + r t). Both arguments count risk scores."""
    d = sum(failed.values())
    polynomial = [mp.mpf(1)]
    to_come = (failed + survived).total()
    for risk, count in (failed + survived).items():
        to_come -= count
        powers = [mp.mpf(1)]
        for k in range(min(count, d)):
            powers.append(powers[-1] * risk * (count - k) / (k + 1))
        polynomial = [
            mp.fdot(
                (polynomial[k - j], powers[j])
                for j in range(max(0, k - len(polynomial) + 1), min(k + 1, len(powers)))
            )
            if k + to_come >= d
            else 0
            for k in range(min(len(polynomial) + len(powers) - 1, d + 1))
        ]
    return sum(count * mp.log(risk) for risk, count in failed.items()) - mp.log(polynomial[d])


def exact_term(failed, survived):
    """The sum over orderings, gathered by how many with each risk score have yet to fail."""
    risks, rest = list(failed), sum(risk * count for risk, count in survived.items())
    chance = {}
    for left in product(*(range(count + 1) for count in failed.values())):
        rates = [risk * count for risk, count in zip(risks, left, strict=True)]
        ways = [
            rate * chance[(*left[:k], left[k] - 1, *left[k + 1 :])]
            for k, rate in enumerate(rates)
            if left[k]
        ]
        chance[left] = sum(ways) / (rest + sum(rates)) if ways else mp.mpf(1)
    return mp.log(chance[tuple(failed.values())])


def loglik(data, beta, ties):
    offset = np.zeros(len(data.time)) if data.offset is None else data.offset
    counts = np.ones(len(data.time)) if data.frequency is None else data.frequency
    risk = [
        mp.exp(mp.fdot(x, beta) + o) for x, o in zip(data.X.tolist(), offset.tolist(), strict=True)
    ]
    total = 0
    for rows, fails in risk_sets(data):
        groups = Counter(), Counter()
        for row, has_failed in zip(rows, fails, strict=True):
            groups[not has_failed][risk[row]] += int(counts[row])
        total += (exact_term if ties == "exact" else discrete_term)(*groups)
    return total


def evaluate(data, beta, ties):
    with mp.workdps(100):
        p, h = len(beta), mp.mpf(10) ** -25

        def at(*moves):
            moved = [mp.mpf(float(b)) for b in beta]
            for j, sign in moves:
                moved[j] += sign * h
            return loglik(data, moved, ties)

        centre, up = at(), [at((j, 1)) for j in range(p)]
        information = np.zeros((p, p))
        for i in range(p):
            for j in range(i + 1):
                second = at((i, 1), (j, 1)) - up[i] - up[j] + centre
                information[i, j] = information[j, i] = -second / h**2
        return float(centre), np.array([float((u - centre) / h) for u in up]), information
