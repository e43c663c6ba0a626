import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

import fastsurv as fs

BASELINES = {
    "exponential": ({"rate": 0.7}, lambda t: 0.7 * t),
    "weibull": ({"rate": 0.5, "shape": 1.7}, lambda t: 0.5 * t**1.7),
    "gompertz": ({"rate": 0.2, "shape": 0.9}, lambda t: 0.2 * np.expm1(0.9 * t) / 0.9),
    "piecewise": (
        {"rate": [0.5, 0, 2], "cuts": [0.6, 1.5]},
        lambda t: 0.5 * np.minimum(t, 0.6) + 2 * np.maximum(t - 1.5, 0),
    ),
}


def assert_law(values, law):
    assert stats.kstest(values, law).pvalue > 0.001


@pytest.mark.parametrize("baseline", BASELINES)
@pytest.mark.parametrize("delay", [0, 0.4])
def test_cumulative_hazards_are_exponential(baseline, delay):
    options, cumulative = BASELINES[baseline]
    data = fs.simulate(
        20_000,
        {"arm": -1.0, "age": 0.5},
        covariates={"arm": "arm"},
        delay={"arm": delay},
        baseline=baseline,
        rng=1,
        **options,
    )
    early = cumulative(np.minimum(data.time, delay))
    assert_law(
        np.exp(0.5 * data.age) * (early + (cumulative(data.time) - early) * np.exp(-data.arm)),
        "expon",
    )
    assert (data.status.sum(), data.arm.sum(), list(data)) == (
        20_000,
        10_000,
        ["time", "status", "arm", "age"],
    )


@pytest.mark.parametrize("end", [None, np.inf])
def test_accrual_without_end(end):
    data = fs.simulate(100, [0.1], accrual=18, follow_up=end, rng=1)
    assert data.status.all()
    assert data.equals(fs.simulate(100, [0.1], accrual=18, follow_up=1e9, rng=1))


def test_accrual_dropout_and_rounding():
    options = {"rate": 0.3, "accrual": 2, "follow_up": 1, "dropout": 0.2, "rng": 2}
    data = fs.simulate(100_000, **options)
    assert_law(data.entry / 2, "uniform")
    assert (data.entry + data.time).max() == pytest.approx(3)
    expected = 0.3 / 0.5 * (1 - (np.exp(-0.5) - np.exp(-1.5)) / (0.5 * 2))
    assert data.status.mean() == pytest.approx(expected, abs=0.005)
    np.testing.assert_array_equal(
        fs.simulate(100_000, round_to=0.25, **options).time, np.ceil(4 * data.time) / 4
    )


def test_a_falling_gompertz_hazard_cures_some():
    options = {"baseline": "gompertz", "rate": 1, "shape": -2, "rng": 3}
    assert fs.simulate(50_000, follow_up=99, **options).status.mean() == pytest.approx(
        1 - np.exp(-0.5), abs=0.007
    )
    with pytest.raises(fs.OptionError, match="never fail"):
        fs.simulate(100, **options)


def test_frailty():
    pairs = fs.simulate(20_000, frailty=0.8, cluster_size=2, rng=4).time.to_numpy().reshape(-1, 2)
    assert_law(pairs[:, 0], lambda t: 1 - (1 + 0.8 * t) ** (-1 / 0.8))
    assert stats.kendalltau(*pairs.T).statistic == pytest.approx(0.8 / 2.8, abs=0.02)
    time = fs.simulate(50_000, frailty=0.8, frailty_dist="lognormal", rng=4).time
    assert np.log(time).var() == pytest.approx(np.pi**2 / 6 + 0.8, abs=0.06)


def test_ways_to_give_covariates():
    X = np.arange(10.0).reshape(5, 2)
    for given in (X, lambda rng, n: X, pd.DataFrame({"x1": X[:, 1], "x0": X[:, 0]})):
        np.testing.assert_array_equal(fs.simulate(5, [0.1, 0], covariates=given)[["x0", "x1"]], X)
    for table in (
        pl.DataFrame({"b": X[:, 1], "a": X[:, 0]}),
        pd.DataFrame({"b": X[:, 1], "a": X[:, 0]}),
    ):
        data = fs.simulate(5, pd.Series({"a": 0.1, "b": 0}), covariates=table)
        np.testing.assert_array_equal(data[["a", "b"]], X)
        with pytest.raises(fs.FastsurvError, match="no column 'c'"):
            fs.simulate(5, {"a": 0.1, "c": 0}, covariates=table)
    means = fs.simulate(40_000, [0, 0], covariates=[0.1, "binary"], rng=0)[["x0", "x1"]].mean()
    np.testing.assert_allclose(means, [0.1, 0.5], atol=0.008)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"baseline": "weibull"}, "needs shape"),
        ({"shape": 2}, "takes no shape"),
        ({"baseline": "piecewise", "cuts": [1]}, "one more value"),
        ({"rate": -1}, "rate must be"),
        ({"follow_up": 0}, "cannot both be zero"),
        ({"covariates": np.ones((3, 1))}, "10 by 1"),
        ({"delay": {"x": 1}}, "no coefficient"),
        ({"covariates": "uniform"}, "covariates must be one of"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(fs.OptionError, match=message):
        fs.simulate(10, [1.0], **options)


@pytest.mark.parametrize("options", [{}, {"ties": "exact"}, {"robust": True}])
def test_a_study_holds_the_fits_to_its_data(options):
    design = {"round_to": 0.2, "frailty": 0.5, "cluster_size": 3, "follow_up": 2, "rng": 5}
    study = pickle.loads(
        pickle.dumps(fs.simulation_study(3000, [0.3, 0], n_replicates=25, **design, **options))
    )
    for k in (0, 9, 10, 24):
        cluster = "cluster" if "robust" in options else None
        fit = fs.coxph("Surv(time, status) ~ x0 + x1", study.data(k), cluster=cluster, **options)
        np.testing.assert_allclose([study.coef[k], study.se[k]], [fit.coef, fit.se], rtol=1e-9)
    np.testing.assert_array_equal(
        fs.simulation_study(3000, [0.3, 0], n_replicates=12, **design, **options).coef,
        study.coef[:12],
    )


def test_bias_coverage_and_power():
    study = fs.simulation_study(400, {"a": 0.15, "null": 0}, follow_up=1, n_replicates=4000, rng=6)
    table = study.summary()
    assert (abs(table.bias) < 3.5 * table.bias_mc_error).all()
    assert (abs(table.coverage - 0.95) < 3.5 * table.coverage_mc_error).all()
    assert (abs(table.empirical_se - table.mean_se) < 3.5 * table.empirical_se_mc_error).all()
    assert table.power["null"] == pytest.approx(1 - table.coverage["null"])
    assert table.power["a"] == np.mean(abs(study.coef / study.se)[:, 0] > stats.norm.isf(0.025))
    assert table.bias_mc_error.tolist() == pytest.approx(stats.sem(study.coef))
    assert f"{table.power['a']:.4f} ({table.power_mc_error['a']:.4f})" in str(study)


def test_failed_replicates_are_reported():
    with pytest.warns(fs.ResamplingWarning, match="left out of the summary"):
        study = fs.simulation_study(
            12, [1.0], covariates="arm", follow_up=0.1, n_replicates=200, rng=0
        )
    assert 0 < study.n_failed < 200
    assert np.isfinite(study.summary()).all(axis=None)
    with pytest.raises(fs.OptionError, match="Did you mean 'follow_up'"):
        fs.simulation_study(12, [1.0], followup=1)
