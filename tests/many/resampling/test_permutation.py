import dataclasses
from itertools import combinations, permutations, product

import numpy as np
import pytest
from scipy import stats

import fastsurv as fs
from tests import oracle
from tests.oracle import Data
from tests.support import fit_data, simulate

TIES = ["efron", "breslow", "exact", "discrete"]


def score_z(data, ties="efron"):
    """Of the first column, by the oracle."""
    beta = oracle.fit(data, ties, {0: 0.0})
    _, score, information = oracle.evaluate(data, beta, ties)
    return score[0] * np.sqrt(np.linalg.inv(information)[0, 0])


@pytest.mark.parametrize("ties", TIES)
@pytest.mark.parametrize("method", ["score", "wald", "lr"])
@pytest.mark.parametrize("terms", ["x1", ["x0", "x2"], None])
def test_the_statistic_is_the_models_own(terms, method, ties):
    fit = fit_data(simulate(0, n=150, options=("strata", "offset", "frequency")), ties=ties)
    test = fs.permutation_test(fit, terms, method=method, n_resamples=19, rng=0)
    expected = fit.test(terms, method=method)
    assert (test.statistic, test.df) == (pytest.approx(expected.statistic, rel=1e-7), expected.df)
    assert test.pvalue == (1 + np.sum(test.null_distribution >= test.statistic)) / 20
    assert test.mc_error == pytest.approx(np.sqrt(test.pvalue * (1 - test.pvalue) / 19))


@pytest.mark.parametrize("ties", TIES)
def test_enumeration_against_the_oracle(ties):
    time, event = np.array([1, 1, 2, 3, 3, 4, 5, 6.0]), np.array([1, 1, 1, 1, 0, 1, 1, 0])
    arms = [np.isin(np.arange(8), treated)[:, None] * 1.0 for treated in combinations(range(8), 3)]
    z = np.array([score_z(Data(time, event, arm), ties) for arm in arms])
    fit = fs.coxph_arrays(time, event, arms[8], ties=ties)
    beyond = {"two-sided": z**2 - z[8] ** 2, "greater": z - z[8], "less": z[8] - z}
    for alternative, excess in beyond.items():
        test = fs.permutation_test(fit, "x0", alternative=alternative)
        assert (test.enumerated, test.n_resamples, test.mc_error) == (True, 56, 0)
        assert test.pvalue == pytest.approx(np.mean(excess > -1e-9))
    np.testing.assert_allclose(np.sort(test.null_distribution), np.sort(z), atol=1e-10)


def test_enumeration_of_clusters_within_strata():
    data = simulate(1, n=21, p=1, options=("start",), grid=None)
    data.cluster = np.arange(21) // 3
    data.strata, dose = (data.cluster > 3) * 1, np.array([0, 1, 1, 2, 0, 0, 1.0])
    doses = [
        np.array(a + b)
        for a, b in product(set(permutations(dose[:4])), set(permutations(dose[4:])))
    ]
    z = [score_z(dataclasses.replace(data, X=d[data.cluster, None])) for d in doses]
    data.X = dose[data.cluster, None]
    test = fs.permutation_test(fit_data(data), alternative="greater")
    np.testing.assert_allclose(np.sort(test.null_distribution), np.sort(z), atol=1e-10)
    assert "All 36 arrangements by cluster within 2 strata" in str(test)


@pytest.mark.filterwarnings("ignore::fastsurv.FastsurvWarning")
@pytest.mark.parametrize("method", ["score", "lr", "wald"])
def test_residuals_are_what_is_permuted(method):
    time, event = np.array([3, 1, 4, 2, 5.0]), np.ones(5)
    x, z = np.array([0.3, 1.1, 2, -1, 0.2]), np.array([1, 0.5, 2, 0, 0.1])
    residual = x - np.polyval(np.polyfit(z, x, 1), z)
    fits = [fs.coxph_arrays(time, event, np.column_stack([e, z])) for e in permutations(residual)]
    expected = np.array([fit.test("x0", method=method).statistic for fit in fits])
    test = fs.permutation_test(
        fs.coxph_arrays(time, event, np.column_stack([x, z])), "x0", method=method
    )
    np.testing.assert_allclose(np.sort(test.null_distribution), np.sort(expected), atol=1e-5)
    assert test.n_failed == np.isnan(expected).sum()
    assert test.pvalue == pytest.approx(np.mean(~(expected < expected[0] - 1e-6)))


def test_random_permutations_are_uniform_and_keep_to_their_strata():
    data = Data(
        np.arange(1, 8.0),
        np.ones(7),
        np.array([[0.3, 9, 1.1, 4, 2, 0, 5]]).T,
        strata=np.arange(7) % 2,
    )
    fit = fit_data(data)
    every = np.sort(fs.permutation_test(fit, alternative="less").null_distribution)
    drawn = np.concatenate(
        [
            fs.permutation_test(fit, alternative="less", n_resamples=140, rng=k).null_distribution
            for k in range(60)
        ]
    )
    nearest = np.abs(drawn[:, None] - every).argmin(axis=1)
    np.testing.assert_allclose(drawn, every[nearest], atol=1e-10)
    assert len(every) == 144
    edges = every[np.flatnonzero(np.diff(every) > 1e-9)[::4]] + 5e-10
    counts = [np.bincount(np.searchsorted(edges, values)) for values in (drawn, every)]
    assert stats.chisquare(counts[0], counts[1] * len(drawn) / 144).pvalue > 0.001


def test_frequencies_are_permuted_as_people():
    data = Data(
        np.array([1, 2, 2, 3.0]),
        np.ones(4),
        np.array([[1, 0, 1, 0.0]]).T,
        frequency=np.array([2, 3, 1, 2]),
    )
    counted, repeated = (fs.permutation_test(fit_data(rows)) for rows in (data, data.repeated()))
    assert (counted.n_resamples, counted.pvalue) == (56, repeated.pvalue)


def test_only_the_seed_decides_and_the_pvalue_is_never_zero():
    fit = fit_data(simulate(2, n=500))
    expected = fs.permutation_test(fit, "x0", n_resamples=199, rng=4)
    assert expected.pvalue == 1 / 200
    try:
        for threads, batch in ((1, 1), (3, 50)):
            fs.set_num_threads(threads)
            test = fs.permutation_test(fit, "x0", n_resamples=199, rng=4, batch=batch)
            np.testing.assert_array_equal(test.null_distribution, expected.null_distribution)
    finally:
        fs.set_num_threads(None)


def confounded(rng, n=80):
    z = rng.standard_normal(n)
    failure, censoring = rng.exponential(size=n) * np.exp(-1.2 * z), rng.exponential(2, n)
    return z, np.minimum(failure, censoring), failure <= censoring


@pytest.mark.filterwarnings("ignore::fastsurv.InfiniteCoefficientWarning")
@pytest.mark.parametrize("kind", ["continuous", "binary", "clustered"])
def test_the_level_holds_for_a_term_correlated_with_a_strong_covariate(kind):
    rng, pvalues = np.random.default_rng(0), []
    for _ in range(1000):
        z, time, event = confounded(rng)
        x, cluster = z + 0.7 * rng.standard_normal(80), None
        if kind == "clustered":
            cluster = np.arange(80) // 2
            x = (z.reshape(-1, 2).mean(axis=1) + 0.5 * rng.standard_normal(40))[cluster]
            time = time * rng.lognormal(0, 0.6, 40)[cluster]
        fit = fs.coxph_arrays(
            time, event, np.column_stack([x if kind == "continuous" else x > 0.3, z])
        )
        pvalues.append(
            fs.permutation_test(
                fit, "x0", n_resamples=39, cluster=cluster, rng=rng, batch=39
            ).pvalue
        )
    for level in (0.05, 0.25):
        assert stats.binomtest(int(np.sum(np.array(pvalues) <= level)), 1000, level).pvalue > 0.002


def test_max_t_controls_the_family_wise_error():
    rng, rejections = np.random.default_rng(1), np.zeros(3)
    for _ in range(500):
        z, time, event = confounded(rng)
        X = np.column_stack([z[:, None] + rng.standard_normal((80, 4)), z])
        table = fs.permutation_test(
            fs.coxph_arrays(time, event, X), adjust="max-t", n_resamples=39, rng=rng, batch=39
        ).summary()
        assert (table.pvalue_adjusted >= table.pvalue).all()
        rejections += [
            values.min() <= 0.1
            for values in (table.pvalue_adjusted[:4], table.pvalue[:4], table.pvalue_adjusted[4:])
        ]
    assert stats.binomtest(int(rejections[0]), 500, 0.1).pvalue > 0.002
    assert rejections[1] > 125
    assert rejections[2] > 350


def test_max_t_over_terms_of_different_sizes(myeloma):
    fit = fs.coxph("Surv(time, status) ~ bun + cut(age, [55, 62, 68]) + hb", myeloma)
    test = fs.permutation_test(fit, adjust="max-t", n_resamples=999, rng=3)
    table = test.summary()
    assert table.df.tolist() == [1, 3, 1]
    assert (test.statistic, test.pvalue) == (table.statistic["bun"], table.pvalue_adjusted["bun"])
    for term in table.index:
        assert table.pvalue[term] == fs.permutation_test(fit, term, n_resamples=999, rng=3).pvalue
    assert "given the other covariates" in str(test)


@pytest.mark.parametrize(
    ("extras", "options", "message"),
    [
        (("start",), {}, "one subject"),
        (("cluster",), {}, "varies within a cluster"),
        ((), {"alternative": "less"}, "single coefficient"),
        ((), {"adjust": "holm"}, "adjust must be"),
        ((), {"terms": "y"}, "no term 'y'"),
        ((), {"strata": np.arange(80)}, "Nothing in"),
    ],
)
def test_bad_options(extras, options, message):
    with pytest.raises(fs.FastsurvError, match=message):
        fs.permutation_test(fit_data(simulate(0, options=extras)), **options)


def test_weights_get_a_warning():
    with pytest.warns(fs.InferenceWarning, match="weights stay"):
        fs.permutation_test(fit_data(simulate(0, options=("weights",))), n_resamples=9)
