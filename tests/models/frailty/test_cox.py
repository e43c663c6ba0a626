"""Cox models with a frailty, against the dense oracle."""

import tracemalloc

import numpy as np
import pytest
from scipy import stats

import fastsurv as fs
from fastsurv._models.frailty import cox
from tests.models.frailty import oracle
from tests.models.frailty.data import FORMULA, grouped
from tests.oracle import Data
from tests.support import assert_close

METHODS = [("gamma", "ml"), ("lognormal", "ml"), ("lognormal", "reml")]
COLUMNS = {"start": "start", "strata": "site", "offset": "shift"}
COLUMNS |= {"weights": "count", "frequency": "count"}
LAYOUTS = [(), ("start",), ("strata", "weights"), ("start", "strata", "offset", "frequency")]


def both(table, layout, ties, dist, **options):
    """Our fit, and the oracle's as a function of the variance."""
    formula = FORMULA.replace("time", "start, time" if "start" in layout else "time")
    formula += " + strata(site)" * ("strata" in layout) + " + offset(shift)" * ("offset" in layout)
    options |= {name: "count" for name in ("weights", "frequency") if name in layout}
    extras = {name: table[COLUMNS[name]].to_numpy() for name in layout}
    data = Data(
        table.time.to_numpy(), table.status.to_numpy(), table[["x", "arm"]].to_numpy(), **extras
    )
    fit = fs.frailty(formula, table, group="group", ties=ties, dist=dist, **options)
    return fit, lambda variance: oracle.Cox(data, table.group.to_numpy(), ties, dist, variance)


def assert_matches(fit, at):
    dense, theta = at(fit.variance), fit.variance
    assert theta > 0.05
    assert_close(fit.coef, dense.coef, 1e-7)
    assert_close(fit.cov, dense.cov[:2, :2], 1e-7)
    assert fit.loglik == pytest.approx(dense.loglik, abs=1e-7)
    assert_close(fit.frailties().effect, dense.effects, 1e-7)
    assert_close(fit.frailties().se, np.sqrt(dense.cov.diagonal()[2:]), 1e-7)
    if fit.dist == "gamma":
        h = theta / 2000
        below, above = at(theta - h).loglik, at(theta + h).loglik
        information = (2 * dense.loglik - below - above) / h**2
        assert abs(above - below) / (2 * h) / information < 1e-6 * theta
    else:
        cov = dense.effects_cov(fit.method)
        assert theta == pytest.approx(np.mean(dense.effects**2 + cov.diagonal()), rel=1e-7)
        information = np.sum((np.eye(len(cov)) - cov / theta) ** 2) / (2 * theta**2)
    assert fit.variance_se == pytest.approx(information**-0.5, rel=1e-4)


@pytest.mark.parametrize(("dist", "method"), METHODS)
@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("layout", LAYOUTS, ids="-".join)
def test_estimates(layout, ties, dist, method):
    assert_matches(*both(grouped(1, n=70, groups=9, grid=4), layout, ties, dist, method=method))


@pytest.mark.parametrize(("dist", "method"), METHODS)
def test_groups_nested_in_strata_and_groups_without_events(dist, method):
    table = grouped(2, n=110, groups=15, variance=1.5, grid=4)
    table["site"] = np.searchsorted([1, 4, 7, 9], table.group, "right")
    table.loc[table.group.isin([2, 7, 8]), "status"] = 0
    table.loc[table.group == 14, "time"] = 0.01
    table.loc[table.group == 14, "status"] = 0
    assert_matches(*both(table, ("strata",), "efron", dist, method=method))


@pytest.mark.parametrize("dist", ["gamma", "lognormal"])
def test_risks_too_far_apart_for_plain_sums(dist):
    table = grouped(1, n=70, groups=9, grid=4)
    table["shift"] += np.where(table.index % 2, 300, 0)
    table.loc[1::2, ["start", "time"]] += 10
    assert_matches(*both(table, ("start", "offset"), "efron", dist))


@pytest.mark.parametrize(("dist", "method"), METHODS)
def test_profile_limits_of_the_variance(dist, method):
    fit, at = both(grouped(1, groups=9, grid=4), (), "breslow", dist, method=method)

    def height(variance):
        dense = at(variance)
        return dense.loglik + (method == "reml") * np.linalg.slogdet(dense.cov[:2, :2])[1] / 2

    row = fit.parameters(confidence_level=0.9).loc["variance"]
    assert row.lower < fit.variance < row.upper
    for limit in (row.lower, row.upper):
        assert 2 * (height(fit.variance) - height(limit)) == pytest.approx(stats.chi2.ppf(0.9, 1))


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("dist", ["gamma", "lognormal"])
def test_predictions(dist, ties):
    table = grouped(3, n=60, groups=5, variance=1.0, grid=3)
    fit, at = both(table, ("start", "strata", "offset"), ties, dist, variance=0.8)
    dense, new = at(0.8), {"x": [0.7], "arm": [1], "site": [1], "group": [3], "shift": [0.0]}
    for kind, group in (("group", 3), ("conditional", None)):
        hazard, variance = dense.hazard([0.7, 1], group, 1.0, stratum=1)
        found = fit.predict_survival(new, [1.0], kind=kind)
        assert found.survival.item() == pytest.approx(np.exp(-hazard), rel=1e-7)
        assert found.se.item() == pytest.approx(np.exp(-hazard) * np.sqrt(variance), rel=1e-6)

    def moment(k, hazard):
        return np.exp(oracle.log_integral(k, hazard, dist, 0.8))

    found = fit.predict_survival(new, [1.0])
    assert found.survival.item() == pytest.approx(moment(0, hazard), rel=1e-7)
    assert found.se.item() == pytest.approx(moment(1, hazard) * np.sqrt(variance), rel=1e-6)
    ratio, other = np.exp(fit.coef[1]), hazard / np.exp(fit.coef[1])
    means = moment(1, hazard) / moment(0, hazard), moment(1, other) / moment(0, other)
    found = fit.marginal_hazard_ratio(new, [0.0, 1.0], reference=new | {"arm": [0]})
    assert_close(found.hazard_ratio, [ratio, ratio * means[0] / means[1]], 1e-7)
    assert_close(found.conditional, [ratio, ratio], 1e-12)


def test_the_gamma_likelihood_is_the_full_one_at_breslows_baseline():
    table = grouped(4, n=60, groups=8)
    fit, at = both(table, (), "breslow", "gamma")
    dense = at(fit.variance)
    times, steps, _ = oracle.oracle.hazard_steps(dense.data, dense.point, "breslow")
    eta = table[["x", "arm"]].to_numpy() @ fit.coef
    hazard = np.bincount(
        table.group, np.exp(eta) * ((table.time.to_numpy()[:, None] >= times) @ steps)
    )
    full = np.log(steps).sum() + eta @ table.status
    full += oracle.log_integral(dense.events, hazard, "gamma", fit.variance).sum()
    assert fit.loglik == pytest.approx(full + fit.n_events, abs=1e-7)


@pytest.mark.parametrize("dist", ["gamma", "lognormal"])
@pytest.mark.parametrize("layout", ["", " + strata(site)"])
def test_the_low_rank_inverse_is_near_the_exact_one(monkeypatch, dist, layout):
    table = grouped(5, n=1500, groups=250, grid=50)
    exact = fs.frailty(FORMULA + layout, table, group="group", dist=dist)
    monkeypatch.setattr(cox, "exact_blocks", lambda sums: None)
    rough = fs.frailty(FORMULA + layout, table, group="group", dist=dist)
    assert not np.array_equal(rough.frailties().se, exact.frailties().se)
    assert rough.variance == pytest.approx(exact.variance, rel=1e-3)
    assert rough.loglik == pytest.approx(exact.loglik, abs=0.02)
    np.testing.assert_allclose(rough.frailties().se, exact.frailties().se, rtol=5e-3)


@pytest.mark.parametrize(
    ("dist", "words"), [("gamma", "errors of frailties"), ("lognormal", "biases the variance")]
)
def test_a_poor_approximation_is_avoided_or_reported(monkeypatch, dist, words):
    table = grouped(6, n=2000, groups=520).assign(site=np.arange(2000) // 8)
    arguments = FORMULA + " + strata(site)", table
    fs.frailty(*arguments, group="group", dist=dist, variance=0.5)
    monkeypatch.setattr("fastsurv_kernels.frailty.inverse._WIDEST", 510)
    with pytest.warns(fs.InferenceWarning, match=words):
        fs.frailty(*arguments, group="group", dist=dist, variance=0.5)


@pytest.mark.parametrize("dist", ["gamma", "lognormal"])
@pytest.mark.parametrize("layout", ["", " + strata(site)"])
def test_many_groups_need_no_dense_matrix(dist, layout):
    table = grouped(7, n=15_000, groups=5000, dist=dist, grid=100)
    table["site"] = table.group // 20
    fs.frailty(FORMULA + layout, table[table.group < 100], group="group", dist=dist)
    tracemalloc.start()
    try:
        fit = fs.frailty(FORMULA + layout, table, group="group", dist=dist)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert fit.converged
    assert peak < 8 * 5000**2 / 3


def test_individual_frailties_are_groups_of_one_row():
    table = grouped(8, n=60, groups=60, variance=2.0)
    table.loc[3, "x"] = np.nan
    fit, kept = fs.frailty(FORMULA, table, variance=1.0), table.drop(3)
    data = Data(kept.time.to_numpy(), kept.status.to_numpy(), kept[["x", "arm"]].to_numpy())
    dense = oracle.Cox(data, kept.index.to_numpy(), "efron", "gamma", 1.0)
    assert list(fit.frailties().index) == list(kept.index)
    assert_close(fit.frailties().effect, dense.effects, 1e-7)
    assert "individual gamma frailty" in repr(fit)
