"""Shared frailty models beside R's coxph with a frailty() term."""

import numpy as np
import pytest

import fastsurv as fs

COVARIATES = 10


def centres(n, groups, grid=3650, seed=0):
    """As `workloads.cohort`, in centres whose frailties are gamma with a variance of 0.25."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, COVARIATES))
    X[:, 1::2] = X[:, 1::2] > 0.5
    centre = rng.integers(groups, size=n)
    risk = np.exp(X @ np.linspace(0.9, -0.9, COVARIATES) / np.sqrt(COVARIATES))
    risk *= rng.gamma(4, 0.25, groups)[centre]
    failure = (rng.exponential(size=n) / risk) ** (1 / 1.2) * 0.9
    censoring = np.minimum(rng.uniform(0, 1.6, n), 1.0)
    columns = {f"x{j}": X[:, j].copy() for j in range(COVARIATES)}
    time = np.ceil(np.minimum(failure, censoring) * grid)
    return {"time": time, "status": (failure <= censoring) * 1, "centre": centre, **columns}


@pytest.mark.parametrize(("dist", "goal"), [("gamma", "5x"), ("lognormal", "")])
def test_shared_frailty(race, r, dist, goal):
    data = centres(200_000, 1_000)
    for name, values in data.items():
        r.assign(name, values)
    formula = f"Surv(time, status) ~ {' + '.join(f'x{j}' for j in range(COVARIATES))}"
    term = f"frailty(centre, dist = '{dist.replace('lognormal', 'gaussian')}')"
    call = (
        f"{{f <- coxph({formula} + {term}); c(f$history[[1]]$theta, coef(f), sqrt(diag(f$var)))}}"
    )

    def ours():
        fit = fs.frailty(formula, data, group="centre", dist=dist)
        return np.concatenate([[fit.variance], fit.coef, fit.se])

    workload = f"shared {dist} frailty, 200,000 rows in 1,000 centres"
    found, expected = race(workload, goal, ours, "R coxph", lambda: r.numbers(call))
    # R ends its search for the variance early.
    assert found[0] == pytest.approx(expected[0], rel=0.05)
    np.testing.assert_allclose(found[1:], expected[1:], rtol=1e-3, atol=1e-4)
