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


@pytest.mark.parametrize(
    ("dist", "n", "goal"), [("gamma", 200_000, "5x"), ("lognormal", 20_000, "")]
)
def test_shared_frailty(race, r, dist, n, goal):
    data = centres(n, 1_000)
    for name, values in data.items():
        r.assign(name, values)
    formula = f"Surv(time, status) ~ {' + '.join(f'x{j}' for j in range(COVARIATES))}"
    term = f"frailty(centre, dist = '{dist.replace('lognormal', 'gaussian')}')"
    tried = "tail(f$history[[1]]$history[, 1], 1)"
    call = f"{{f <- coxph({formula} + {term}); c({tried}, coef(f), sqrt(diag(f$var)))}}"

    def ours(**options):
        return fs.frailty(formula, data, group="centre", dist=dist, **options)

    workload = f"shared {dist} frailty, {n:,} rows in 1,000 centres"
    fit, expected = race(workload, goal, ours, "R coxph", lambda: r.numbers(call))
    # R ends its search early. Where it stopped we must agree, and our variance must be no worse.
    held = ours(variance=expected[0], sparse=True)
    np.testing.assert_allclose(np.concatenate([held.coef, held.se]), expected[1:], atol=1e-6)
    if dist == "gamma":
        assert fit.loglik >= held.loglik
    else:
        assert fit.variance == pytest.approx(expected[0], rel=0.01)
