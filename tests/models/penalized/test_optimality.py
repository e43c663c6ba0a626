"""Every route through the solver must meet the conditions for a maximum, by the oracle's score."""

from dataclasses import replace

import numpy as np
import pytest

import fastsurv as fs
from fastsurv_kernels.penalized.proximal import ProximalNewton
from tests import oracle
from tests.support import assert_close, fit_data, simulate

EVERY = ("start", "strata", "offset", "weights", "frequency")


def coxnet(data, **options):
    return fs.coxnet_arrays(**data.arguments(), **options)


def row_weights(data):
    ones = np.ones(len(data.time))
    return np.prod([ones if w is None else w for w in (data.weights, data.frequency)], axis=0)


def oracle_score(data, beta, ties):
    """In blocks of columns, as the oracle also forms the information."""
    offset, scores = oracle.linear_predictor(data, beta), []
    for block in np.array_split(data.X, data.X.shape[1] // 50 + 1, axis=1):
        part = replace(data, X=block, offset=offset)
        loglik, score, _ = oracle.evaluate(part, np.zeros(block.shape[1]), ties)
        scores.append(score)
    return loglik, np.concatenate(scores)


def assert_optimal(data, path, factors=None, standardize=True, every=1):
    weights, mix = row_weights(data), path.l1_ratio
    factors = np.ones(data.X.shape[1]) if factors is None else factors / np.mean(factors)
    mean = np.average(data.X, axis=0, weights=weights)
    spread = np.sqrt(np.average((data.X - mean) ** 2, axis=0, weights=weights))
    unit = spread if standardize else 1.0
    assert path.converged.all()
    for k in range(len(path.penalties) - 1, -1, -every):
        beta, strength = path.coef[k], path.penalties[k] * factors * unit
        loglik, score = oracle_score(data, beta, path.ties)
        slope = score / weights.sum() - strength * (1 - mix) * unit * beta
        excess = np.where(
            beta == 0, abs(slope) - mix * strength, abs(slope - mix * strength * np.sign(beta))
        )
        assert np.max(excess / spread) < 1e-6
        assert path.loglik[k] == pytest.approx(loglik, rel=1e-7, abs=1e-6)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("l1_ratio", [1, 0.3, 0])
@pytest.mark.parametrize("options", [(), *((name,) for name in EVERY), EVERY], ids=str)
def test_each_option(options, l1_ratio, ties):
    data = simulate(1, p=6, options=options)
    assert_optimal(data, coxnet(data, l1_ratio=l1_ratio, ties=ties, n_penalties=6, min_ratio=1e-3))


@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize("l1_ratio", [1, 0.5, 0.01, 0])
@pytest.mark.parametrize("options", [(), EVERY], ids=["plain", "every option"])
def test_more_columns_than_rows(monkeypatch, options, l1_ratio, standardize):
    if standardize:
        monkeypatch.setattr("fastsurv_kernels.penalized.proximal._MOST_UNFACTORED", 0)
    data = simulate(2, n=30, p=200, options=options, grid=5, n_strata=2)
    factors = np.r_[0, 0, np.linspace(0.5, 2, 198)]
    settings = {"l1_ratio": l1_ratio, "penalty_factor": factors, "standardize": standardize}
    path = coxnet(data, n_penalties=13, **settings)
    assert_optimal(data, path, factors, standardize, every=6)
    assert path.n_nonzero[0] == (2 if l1_ratio else 200)


@pytest.mark.parametrize("l1_ratio", [1, 0.5])
@pytest.mark.parametrize(("n", "p"), [(150, 20), (50, 150)])
def test_nearly_equal_and_repeated_columns(n, p, l1_ratio):
    data = simulate(3, n=n, p=p, grid=5)
    data.X = data.X[:, :1] + 0.02 * data.X
    data.X[:, 5], data.X[:, 6] = data.X[:, 4], data.X[:, 2] - data.X[:, 3]
    assert_optimal(data, coxnet(data, l1_ratio=l1_ratio, n_penalties=16, min_ratio=1e-4), every=3)


@pytest.mark.parametrize(
    ("n", "p", "options", "strength"),
    [(5000, 30, EVERY, 1), (4001, 37, (), 25), (4500, 301, (), 1)],
)
def test_penalties_solved_side_by_side(monkeypatch, n, p, options, strength):
    """With a strong effect, some steps are too long for that and must be taken singly."""
    data = simulate(4, n=n, p=p, options=options, grid=1, n_strata=2)
    data.X[:, 0] += (strength - 1) * (data.time > 1) / 8
    solve_many, solved = ProximalNewton.solve_many, []

    def spy(*arguments):
        estimates = solve_many(*arguments)
        solved.extend(estimates)
        return estimates

    monkeypatch.setattr(ProximalNewton, "solve_many", spy)
    path = coxnet(data, n_penalties=41, ties="breslow")
    assert len(solved) > 15
    if p > 100:
        assert_close(
            path.coef[5], coxnet(data, penalties=path.penalties[5], ties="breslow").coef[0], 1e-5
        )
    model, strengths = fit_data(data, ties="breslow", max_iter=0), row_weights(data)
    spread = np.sqrt(np.cov(data.X.T, aweights=strengths, ddof=0).diagonal())
    for penalty, beta in list(zip(path.penalties, path.coef, strict=True))[:: 1 + p // 40]:
        slope = model.evaluate(beta).score / strengths.sum() / spread
        assert np.all(np.abs(slope) < penalty + 1e-6)
        assert np.all(np.abs(slope - penalty * np.sign(beta))[beta != 0] < 1e-6)


def test_separated_data_have_a_finite_path():
    data = simulate(5, n=60, p=4, grid=None)
    data.X[:, 0] = -np.argsort(np.argsort(data.time))
    path = coxnet(data, n_penalties=9, min_ratio=1e-5)
    assert np.ptp(data.X @ path.coef[-1]) > 300
    assert_optimal(data, path, every=2)


def test_a_huge_risk_that_leaves_the_risk_set():
    data = simulate(6, n=60, p=120, options=("start", "offset"), grid=5)
    data.offset[data.start.argmax()] = 60
    assert_optimal(data, coxnet(data, n_penalties=5, min_ratio=0.1), every=2)


def test_a_tiny_penalty_gives_the_ordinary_fit():
    data = simulate(7, options=EVERY)
    assert_close(coxnet(data, penalties=1e-12).coef[0], fit_data(data).coef, 1e-8)


def test_one_penalty_alone_or_off_the_path():
    data = simulate(8, n=50, p=120, options=("strata", "weights"))
    path, arguments = coxnet(data, l1_ratio=0.8, n_penalties=20), data.arguments()
    alone = fs.coxnet_arrays(**arguments, penalties=path.penalties[15], l1_ratio=0.8)
    assert alone.converged
    assert_close(alone.coef[0], path.coef[15], 1e-5)
    assert alone.loglik == pytest.approx(path.loglik[15], rel=1e-6)
    between = coxnet(data, l1_ratio=0.8, penalties=0.0321)
    assert_optimal(data, between)
    assert_close(path.coef_at(0.0321), between.coef[0], 1e-9)


def test_units_origin_and_row_order_do_not_matter():
    data = simulate(9, p=5, options=("strata", "start"))
    units, order = np.array([1e-150, 1e150, 1, 1e-8, 1e8]), np.random.default_rng(0).permutation(80)
    changed = replace(data, X=(data.X + 1e3) * units).take(order)
    labels = np.arange(80) % 3
    first = coxnet(data, l1_ratio=0.5, n_penalties=8, folds=labels)
    second = coxnet(changed, l1_ratio=0.5, n_penalties=8, folds=labels[order])
    assert_close(second.coef * units, first.coef, 1e-8)
    assert_close(second.cv_deviance, first.cv_deviance, 1e-9)


def test_frequencies_are_repeated_rows():
    data = simulate(10, p=5, options=("frequency",))
    labels = np.arange(80) % 4
    counted = coxnet(data, n_penalties=8, folds=labels)
    repeated = coxnet(data.repeated(), n_penalties=8, folds=np.repeat(labels, data.frequency))
    for field in ("penalties", "coef", "cv_deviance", "cv_se"):
        assert_close(getattr(counted, field), getattr(repeated, field), 1e-7)


def test_threads_change_no_bit():
    data = simulate(11, n=20_000, p=30, grid=None)
    try:
        paths = []
        for count in (1, 3):
            fs.set_num_threads(count)
            paths.append(coxnet(data, n_penalties=15, folds=2, rng=1))
    finally:
        fs.set_num_threads(None)
    assert np.array_equal(paths[0].coef, paths[1].coef)
    assert np.array_equal(paths[0].cv_se, paths[1].cv_se)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("options", [(), EVERY], ids=["plain", "every option"])
def test_cross_validation_against_the_oracle(options, ties):
    data = simulate(12, p=4, options=options)
    path = coxnet(data, n_penalties=3, min_ratio=0.05, folds=np.arange(80) % 3, ties=ties)
    gain = np.zeros(3)
    for fold in range(3):
        rest = data.take(path.folds != fold)
        for k, beta in enumerate(coxnet(rest, penalties=path.penalties, ties=ties).coef):
            gain[k] += oracle.evaluate(data, beta, ties)[0] - oracle.evaluate(rest, beta, ties)[0]
    assert_close(path.cv_loglik, gain, 1e-8)
    events = row_weights(data) @ data.event
    assert_close(np.diff(path.cv_deviance), -2 * np.diff(gain) / events, 1e-6)
