"""Lasso paths beside glmnet and scikit-survival."""

import numpy as np
import pytest

import fastsurv as fs
from benchmarks import peers, penalized_peers, workloads

SHAPES = {"cohort(20_000, 200)": (20_000, 200, "2x"), "cohort(300, 3_000)": (300, 3_000, "")}


def worst_violation(data, penalties, coef):
    """Of the conditions for a maximum, in units of the penalty. No times are tied."""
    order = np.argsort(-data["time"])
    X, event = peers.matrix(data)[order], data["status"][order, None]
    risk = np.exp(X @ coef.T)
    hazard = np.cumsum((event / np.cumsum(risk, axis=0))[::-1], axis=0)[::-1]
    slope = (event - risk * hazard).T @ X / len(X) / X.std(axis=0)
    level = penalties[: len(coef), None]
    return np.where(coef == 0, abs(slope) - level, abs(slope - level * np.sign(coef))).max()


@pytest.mark.parametrize("name", ["glmnet", "scikit-survival"])
@pytest.mark.parametrize("workload", SHAPES)
def test_lasso_path(request, race, results, workload, name):
    n, p, goal = SHAPES[workload]
    data = workloads.cohort(n, p)
    arrays = data["time"], data["status"], peers.matrix(data)
    penalties = fs.coxnet_arrays(*arrays, ties="breslow").penalties
    if name == "glmnet":
        peer = penalized_peers.glmnet(request.getfixturevalue("r"), data, penalties)
    else:
        peer = penalized_peers.scikit_survival(data, penalties)

    def path():
        return fs.coxnet_arrays(*arrays, ties="breslow", penalties=penalties).coef

    ours, theirs = race(f"{workload}, lasso path", goal, path, name, peer)
    errors = [worst_violation(data, penalties, coef) for coef in (ours, theirs)]
    assert len(ours) == 100
    assert errors[0] < min(errors[1], 1e-6)
    if n > p:
        np.testing.assert_allclose(theirs, ours[: len(theirs)], rtol=0, atol=1e-3)
    measured = f"{errors[0]:.0e} against {errors[1]:.0e} ({len(theirs)} penalties)"
    results.figures.append((f"{workload}: optimality error, beside {name}", measured, "no more"))
