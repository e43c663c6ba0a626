"""The exact and discrete likelihoods against enumeration and high-precision arithmetic."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastsurv_kernels.cox.discrete import likelihood as discrete
from fastsurv_kernels.cox.discrete.recursion import MOST_PEOPLE
from fastsurv_kernels.cox.exact import likelihood as exact
from fastsurv_kernels.cox.exact.subsets import MOST_FAILURES
from tests import oracle, precise
from tests.oracle import Data
from tests.support import assert_close, assert_same_evaluation, fit_data, simulate

pytestmark = pytest.mark.filterwarnings("ignore::fastsurv.CollinearityWarning")
both = pytest.mark.parametrize("ties", ["exact", "discrete"])
OPTIONS = ("start", "strata", "offset", "frequency")
COMBINATIONS = [c for size in range(5) for c in combinations(OPTIONS, size)]


def ours(data, beta, ties):
    return fit_data(data, ties=ties, max_iter=0).evaluate(beta)


def by_quadrature(data, beta, ties):
    """Without the algorithms for small sets."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(exact, "MOST_FAILURES", 0)
        patch.setattr(discrete, "MOST_PEOPLE", 0)
        return ours(data, beta, ties)


def check(data, beta, ties, reference):
    expected = reference.evaluate(data, np.array(beta, float), ties)
    assert_same_evaluation(ours(data, beta, ties), expected)
    assert_same_evaluation(by_quadrature(data, beta, ties), expected)


def one_time(x, failed, **extras):
    x = np.array(x, float).reshape(len(failed), -1)
    return Data(np.ones(len(x)), np.array(failed, int), x, **extras)


@both
def test_the_two_references_agree(ties):
    data, beta = simulate(1, n=11, p=2, options=("start", "offset"), grid=4), np.array([0.6, -1])
    assert_same_evaluation(
        precise.evaluate(data, beta, ties), oracle.evaluate(data, beta, ties), 1e-13
    )


@both
@pytest.mark.parametrize("options", COMBINATIONS, ids="+".join)
def test_every_option_against_enumeration(options, ties):
    n = (8 if "frequency" in options else 13) * (2 if "strata" in options else 1)
    data = simulate(COMBINATIONS.index(options), n=n, options=options, grid=8)
    if data.frequency is not None:
        data.frequency = 1 + data.frequency // 3
    assert max(fails.sum() for _, fails in oracle.risk_sets(data.repeated())) > 1
    check(data, [0.7, -1.1, 0.3], ties, oracle)


@both
@pytest.mark.parametrize("d", range(2, MOST_FAILURES + 3))
@pytest.mark.parametrize("survivors", [0, 1, 5])
@pytest.mark.parametrize("spread", [0, 1, 15, 230])
def test_one_small_set(d, survivors, spread, ties):
    """At a spread of 230, the risk scores run from 1e-100 to 1e100."""
    rng, n = np.random.default_rng([d, survivors]), d + survivors
    x = np.column_stack([rng.permutation(np.linspace(-1, 1, n)), rng.standard_normal(n)])
    check(one_time(x, np.arange(n) < d), [spread, 0.5 * (spread > 0)], ties, oracle)


@pytest.mark.parametrize("people", [MOST_PEOPLE - 1, MOST_PEOPLE, MOST_PEOPLE + 1])
@pytest.mark.parametrize("d", [2, 12, 22])
@pytest.mark.parametrize("spread", [1, 149, 151])
def test_both_sides_of_the_discrete_recursion(people, d, spread):
    rng = np.random.default_rng(d)
    x = np.column_stack([rng.permutation(np.linspace(-1, 1, people)), rng.random(people)])
    check(one_time(x, np.arange(people) < d), [spread, 0.1], "discrete", precise)


@pytest.mark.parametrize("options", [(), OPTIONS])
@pytest.mark.parametrize(("grid", "scale"), [(2, 1), (12, 0), (12, 1), (12, 4), (90, 1), (12, 80)])
def test_discrete_with_many_distinct_rows(options, grid, scale):
    data = simulate(grid, n=150, p=2, options=options, grid=grid, n_strata=2)
    beta = scale * np.array([0.8, -0.5])
    assert_same_evaluation(ours(data, beta, "discrete"), precise.evaluate(data, beta, "discrete"))


@pytest.mark.parametrize("scale", [0.5, 3, 60])
def test_exact_with_many_distinct_rows(scale):
    rng = np.random.default_rng(0)
    check(one_time(rng.standard_normal(60), np.arange(60) < 11), [scale], "exact", precise)


@both
@pytest.mark.parametrize("as_rows", [True, False])
@pytest.mark.parametrize("beta", [-230, -6, 0, 0.4, 3, 9, 230])
@pytest.mark.parametrize(
    "counts",
    [
        (30, 45, 4000, 2500),
        (60, 50, 1, 0),
        (60, 50, 0, 1),
        (400, 3, 0, 200),
        (70, 60, 0, 0),
        (4, 5, 8, 9),
    ],
    ids=["few fail", "all but one", "all but the other", "one group", "all", "small counts"],
)
def test_large_sets_in_two_groups(counts, beta, as_rows, ties):
    """Counts are of failures in each group, then of survivors."""
    counts = np.array(counts)
    data = one_time([-1, 1, -1, 1], [1, 1, 0, 0], frequency=counts).take(counts > 0)
    actual = ours(data.repeated() if as_rows else data, [beta], ties)
    events = data.frequency @ data.event
    assert_same_evaluation(actual, precise.evaluate(data, [beta], ties), events=events)


@both
@pytest.mark.parametrize("as_rows", [True, False])
@pytest.mark.parametrize("beta", [-2, 0.3, 2, 12])
@pytest.mark.parametrize("survivors", [1, 300_000])
def test_twelve_thousand_tied_failures(survivors, beta, as_rows, ties):
    data = one_time([1, 0], [1, 0], frequency=np.array([12_000, survivors]))
    actual = ours(data.repeated() if as_rows else data, [beta], ties)
    events = data.frequency @ data.event
    assert_same_evaluation(actual, precise.evaluate(data, [beta], ties), events=events)


@both
@given(seed=st.integers(0, 10**6), size=st.sampled_from([0.3, 3, 30, 300, 1e4]))
def test_random_small_data(seed, size, ties):
    data = simulate(seed, n=9, p=2, options=("start", "offset"), grid=5)
    beta = size * np.random.default_rng(seed).standard_normal(2)
    check(data, beta, ties, precise)


@both
def test_a_spike_that_leaves_the_risk_set(ties):
    data = simulate(3, n=40, p=2, options=("start",), grid=25)
    data.X[5, 0], data.start[5], data.time[5] = 150, 3, 6
    check(data, [0.5, 0.2], ties, precise)


@both
@pytest.mark.parametrize("options", [(), ("start",), ("strata", "start", "frequency")])
@pytest.mark.parametrize("grid", [3, 300, 30_000])
def test_derivatives_of_a_large_data_set(options, grid, ties):
    """Along one direction, by Richardson's extrapolation."""
    fit = fit_data(simulate(0, 60_000, 5, options, grid, n_strata=40), ties=ties, max_iter=0)
    beta, direction = np.linspace(0.9, -0.5, 5), np.linspace(-1, 0.7, 5)
    _, score, information = fit.evaluate(beta)
    values = [fit.evaluate(beta + 2e-3 * k * direction) for k in (-2, -1, 1, 2)]
    weights = np.array([1, -8, 8, -1]) / (12 * 2e-3)
    assert weights @ [v.loglik for v in values] == pytest.approx(score @ direction, rel=1e-9)
    assert_close(weights @ [v.score for v in values], -information @ direction, 1e-9)


@pytest.mark.parametrize("survivors", [20, 60, 150, 400, 1500])
def test_exact_on_both_sides_of_its_series(survivors):
    """As the survivors grow, the failures turn light one after another."""
    x = np.append(np.linspace(-1, 1, 7), 0.0)
    data = one_time(x, np.arange(8) < 7, frequency=np.array([1, 2, 1, 6, 1, 1, 1, survivors]))
    assert_same_evaluation(
        ours(data, [1.5], "exact"), precise.evaluate(data, [1.5], "exact"), 1e-12
    )
