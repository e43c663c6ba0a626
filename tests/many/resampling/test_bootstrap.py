import dataclasses
import pickle
import warnings
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fastsurv as fs
from fastsurv._models.cox.refits import CoxRefits
from tests import oracle
from tests.support import OPTIONS, assert_close, fit_data, simulate

TIES = ["efron", "breslow", "exact", "discrete"]
allow_failures = pytest.mark.filterwarnings("ignore::fastsurv.ResamplingWarning")


def refit(data, rows, ties):
    drawn = dataclasses.replace(data, frequency=None, cluster=None).take(rows)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fs.FastsurvWarning)
        return fit_data(drawn, ties=ties, robust=False)


@pytest.mark.parametrize("ties", TIES)
@pytest.mark.parametrize("grid", [None, 12])
@pytest.mark.parametrize(
    "options",
    [(), ("frequency",), ("strata", "offset"), ("start", "cluster", "frequency"), OPTIONS],
    ids="+".join,
)
def test_each_replicate_is_a_fit_to_its_rows(options, grid, ties):
    options = [o for o in options if o != "weights" or ties in TIES[:2]]
    data = simulate(1, n=300, options=options, grid=grid)
    boot = fs.bootstrap(fit_data(data, ties=ties, robust=False), n_resamples=9, rng=2)
    for k, replicate in enumerate(boot.replicates):
        np.testing.assert_allclose(
            replicate, refit(data, boot.indices(k), ties).coef, rtol=0, atol=1e-7
        )


@pytest.mark.parametrize("options", [(), OPTIONS])
@pytest.mark.parametrize("method", ["resample", "bayesian"])
@pytest.mark.parametrize("ties", TIES[:2])
def test_the_lanes_serve_ordinary_data_and_agree_with_the_general_route(
    monkeypatch, ties, method, options
):
    fit = fit_data(simulate(3, n=900, p=6, options=options, grid=40), ties=ties)
    with monkeypatch.context() as patch:
        patch.setattr(CoxRefits, "refit", None)
        lanes = fs.bootstrap(fit, n_resamples=10, method=method, rng=1)
    monkeypatch.setattr(
        "fastsurv_kernels.cox.many.lane_fits.LaneFitter.fit",
        lambda self, part: np.full((part.stop - part.start, 6), np.nan),
    )
    general = fs.bootstrap(fit, n_resamples=10, method=method, rng=1)
    np.testing.assert_allclose(lanes.replicates, general.replicates, rtol=0, atol=1e-7)


@allow_failures
@pytest.mark.parametrize("ties", TIES)
@pytest.mark.parametrize("seed", [0, 1])
def test_samples_of_thirty_rows(seed, ties):
    data = simulate(seed, n=30, grid=9)
    by_time = np.argsort(data.time)
    data.X[:, 1] = np.isin(np.arange(30), by_time[data.event[by_time] == 1][[3, 8, 12]])
    boot = fs.bootstrap(fit_data(data, ties=ties), n_resamples=250, rng=seed)
    for k, replicate in enumerate(boot.replicates):
        fit = refit(data, boot.indices(k), ties)
        expected = np.where(np.isinf(fit.se), np.copysign(np.inf, fit.coef), fit.coef)
        np.testing.assert_allclose(
            replicate, expected if fit.df == 3 else np.nan, rtol=0, atol=1e-6
        )
        assert boot.converged[k] == (fit.converged and fit.df == 3)
    assert boot.failures["collinear"] > 0
    assert boot.n_failed == sum(boot.failures.values()) == 250 - boot.converged.sum()


def test_a_replicate_against_the_oracle():
    data = simulate(4, n=60, grid=5)
    boot = fs.bootstrap(fit_data(data), n_resamples=2, rng=0)
    assert_close(boot.replicates[1], oracle.fit(data.take(boot.indices(1)), "efron"), 1e-7)


def test_failures_are_reported():
    fit = fs.coxph_arrays([1, 2, 3, 4, 5, 6], [1, 1, 0, 0, 0, 0], [1, 0, 1, 0, 0, 0])
    with pytest.warns(fs.ResamplingWarning, match=r"replicates failed \(infinite: .*no events: "):
        boot = fs.bootstrap(fit, n_resamples=200, rng=0)
    assert boot.confint().tolist() == [[-np.inf, np.inf]]
    assert "replicates failed" in str(boot)


@pytest.mark.parametrize("method", ["resample", "bayesian"])
def test_only_the_seed_decides_the_replicates(method):
    fit = fit_data(simulate(2, n=400))
    expected = fs.bootstrap(fit, n_resamples=50, method=method, rng=7).replicates
    try:
        for threads, batch, count in ((1, 1, 50), (3, 7, 33), (2, 1000, 50)):
            fs.set_num_threads(threads)
            boot = fs.bootstrap(
                fit, n_resamples=count, method=method, rng=np.random.default_rng(7), batch=batch
            )
            np.testing.assert_array_equal(boot.replicates, expected[:count])
    finally:
        fs.set_num_threads(None)
    assert not np.any(
        fs.bootstrap(fit, n_resamples=50, method=method, rng=8).replicates == expected
    )


def test_draws_are_multinomial_and_independent():
    boot = fs.bootstrap(fit_data(simulate(2, n=200, p=1)), n_resamples=500, rng=0)
    counts = np.array([boot.weights(k) for k in range(500)])
    assert set(counts.sum(axis=1)) == {200}
    assert stats.chisquare(counts.sum(axis=0)).pvalue > 0.001
    shares = np.bincount(counts.astype(int).ravel())[:4] / counts.size
    np.testing.assert_allclose(shares, stats.binom.pmf(range(4), 200, 1 / 200), atol=0.005)
    assert abs(np.corrcoef(counts[1:].ravel(), counts[:-1].ravel())[0, 1]) < 0.012


def test_clusters_strata_and_dropped_rows(myeloma):
    myeloma.loc[[0, 9], "hb"] = np.nan
    myeloma["family"], myeloma["site"] = myeloma.index // 2, myeloma.index // 16
    fit = fs.coxph("Surv(time, status) ~ hb + strata(sex)", myeloma)
    complete = myeloma.dropna()
    for k in range(3):
        rows = myeloma.iloc[fs.bootstrap(fit, n_resamples=3, strata=True, rng=1).indices(k)]
        assert rows.hb.notna().all()
        assert rows.sex.value_counts().equals(complete.sex.value_counts())
        boot = fs.bootstrap(
            fit, n_resamples=3, cluster="family", strata=myeloma.site, data=myeloma, rng=1
        )
        drawn = (
            complete.assign(times=boot.weights(k)[complete.index]).groupby(["site", "family"]).times
        )
        assert (drawn.nunique() == 1).all()
        assert drawn.first().groupby("site").sum().tolist() == [8, 8, 8]
    with pytest.raises(fs.DataError, match="more than one of the strata"):
        fs.bootstrap(fit, cluster=myeloma.family, strata=True)


def test_start_stop_rows_are_never_resampled_silently():
    fit = fit_data(simulate(2, n=200, options=("start",)))
    with pytest.raises(fs.OptionError, match="which rows belong to one subject"):
        fs.bootstrap(fit)
    assert "by row" in str(fs.bootstrap(fit, n_resamples=50, by="row", rng=0))


@pytest.mark.parametrize("cases", [1, 2])
def test_matched_sets_are_drawn_whole_and_stay_apart(cases):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"set": np.arange(300) // 5, "case": np.arange(300) % 5 < cases})
    frame["x"] = rng.standard_normal(300) + 0.5 * frame.case
    boot = fs.bootstrap(fs.clogit("case ~ x + strata(set)", frame), n_resamples=5, rng=1)
    for k in range(5):
        drawn = frame.iloc[boot.indices(k)]
        drawn = drawn.assign(copy=drawn.groupby(level=0).cumcount())
        expected = fs.clogit("case ~ x + strata(set, copy)", drawn).coef
        np.testing.assert_allclose(boot.replicates[k], expected, rtol=0, atol=1e-7)


@pytest.mark.parametrize("options", [(), ("frequency",), ("cluster", "start")])
@pytest.mark.parametrize("method", ["resample", "bayesian"])
def test_standard_errors_match_the_sandwich(method, options):
    data = simulate(5, n=1500, options=options, grid=200)
    fit = fit_data(data, robust=True)
    boot = fs.bootstrap(fit, n_resamples=6000, method=method, rng=3)
    np.testing.assert_allclose(boot.se, fit.se, rtol=0.07)
    if method == "bayesian":
        weighted = fit_data(dataclasses.replace(data, weights=boot.weights(4)))
        np.testing.assert_allclose(boot.replicates[4], weighted.coef, rtol=0, atol=1e-7)


@pytest.mark.parametrize(
    "statistic", [None, lambda coef: [np.exp(coef[0]), coef[0] - coef[1] ** 2]]
)
def test_intervals_against_scipy(statistic):
    """SciPy gets our replicates, and a statistic whose jackknife is the oracle's influence."""
    data = simulate(6, n=150, p=2, grid=None)
    boot = pickle.loads(pickle.dumps(fs.bootstrap(fit_data(data), n_resamples=2000, rng=1)))
    apply = statistic or (lambda coef: coef)
    values = np.array([apply(row) for row in boot.replicates])
    _, _, information, residuals = oracle.approximate(data, boot.coef, "efron")
    slopes = (
        np.array([[np.exp(boot.coef[0]), 1], [0, -2 * boot.coef[1]]]) if statistic else np.eye(2)
    )
    influence = residuals @ np.linalg.solve(information, slopes)
    earlier = stats.bootstrap((np.arange(9.0),), np.mean, n_resamples=9, method="basic")
    for j, method in product(range(2), ("percentile", "basic", "bca")):
        expected = stats.bootstrap(
            (influence[:, j],),
            lambda drawn, j=j: apply(boot.coef)[j] + drawn.sum(),
            n_resamples=0,
            bootstrap_result=dataclasses.replace(earlier, bootstrap_distribution=values[:, j]),
            method=method,
            vectorized=False,
            confidence_level=0.9,
        )
        ours = boot.confint(method=method, confidence_level=0.9, statistic=statistic)[j]
        np.testing.assert_allclose(ours, expected.confidence_interval, rtol=1e-8)
    expected = stats.norm.interval(0.95, apply(boot.coef), values.std(axis=0, ddof=1))
    assert_close(boot.confint(method="normal", statistic=statistic).T, expected, 1e-12)


def test_acceleration_against_a_numerical_influence_function():
    data = simulate(6, n=40, p=2, options=("frequency",))
    boot = fs.bootstrap(fit_data(data, ties="breslow"), n_resamples=2, rng=1)
    rows = data.repeated()

    def ratio(row, change):
        weights = 1 + change * (np.arange(len(rows.time)) == row)
        coef = fit_data(
            dataclasses.replace(rows, weights=weights), ties="breslow", robust=False
        ).coef
        return coef[0] / (2 + coef[1])

    influence = np.array([ratio(row, 1e-4) - ratio(row, -1e-4) for row in range(len(rows.time))])
    expected = np.sum(influence**3) / (6 * np.sum(influence**2) ** 1.5)
    assert boot._acceleration(lambda coef: coef[0] / (2 + coef[1]))[0] == pytest.approx(
        expected, rel=1e-5
    )


def test_collinear_columns_stay_nan(myeloma):
    with pytest.warns(fs.CollinearityWarning):
        fit = fs.coxph("Surv(time, status) ~ hb + I(2 * hb) + age", myeloma)
    boot = fs.bootstrap(fit, n_resamples=400, rng=0)
    plain = fs.bootstrap(fs.coxph("Surv(time, status) ~ hb + age", myeloma), n_resamples=400, rng=0)
    assert boot.summary().loc["I(2 * hb)"].isna().all()
    assert_close(boot.confint(method="bca")[[0, 2]], plain.confint(method="bca"), 1e-9)


def test_progress_bar_and_too_few_replicates(capsys):
    boot = fs.bootstrap(fit_data(simulate(0)), n_resamples=20, progress=True, rng=0)
    assert "bootstrap" in capsys.readouterr().err
    with pytest.warns(fs.ResamplingWarning, match="Raise n_resamples"):
        boot.confint()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_resamples": 0}, "n_resamples"),
        ({"rng": -1}, "rng must be"),
        ({"batch": 0}, "batch"),
        ({"by": "cluster"}, "one subject"),
        ({"cluster": "id"}, "also needs data="),
        ({"cluster": [1, 2]}, "2 values.*80 rows"),
        ({"cluster": np.zeros(80)}, "nothing to resample"),
        ({"strata": np.full(80, np.nan)}, "missing value in row 1"),
        ({"method": "bayesian"}, "no meaning under random weights"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(fs.FastsurvError, match=message):
        fs.bootstrap(fit_data(simulate(0), ties="exact"), **options)


@pytest.mark.parametrize("unit", [1e-160, 1e200])
def test_extreme_units(unit):
    data = simulate(0)
    expected = fs.bootstrap(fit_data(data), n_resamples=300, rng=0)
    boot = fs.bootstrap(
        fit_data(dataclasses.replace(data, X=data.X * unit)), n_resamples=300, rng=0
    )
    assert_close(boot.se * unit, expected.se, 1e-7)
    assert_close(boot.confint(method="normal") * unit, expected.confint(method="normal"), 1e-7)


def test_breaking_up_matched_sets_gets_a_warning():
    rng, sets = np.random.default_rng(0), np.arange(400) // 2
    frame = pd.DataFrame({"case": np.arange(400) % 2, "x": rng.standard_normal(400), "set": sets})
    fit = fs.clogit("case ~ x + strata(set)", frame)
    for options in ({"cluster": np.append(sets[:-1], 0)}, {"by": "row"}):
        with pytest.warns(fs.ResamplingWarning, match="breaks up small strata"):
            fs.bootstrap(fit, n_resamples=5, rng=0, **options)
