"""Every combination of options, against the definitions."""

import math
from itertools import combinations

import numpy as np
import pytest

import fastsurv as fs
from tests.models.curves import oracle
from tests.support import assert_close

# Small samples with delayed entry fall to zero early and have gaps, on purpose.
pytestmark = pytest.mark.filterwarnings("ignore:The curve of")

ROLES = ("start", "weights", "frequency", "cluster")
SUBSETS = [chosen for size in range(5) for chosen in combinations(ROLES, size)]
ESTIMATORS = {"kaplan-meier": fs.kaplan_meier, "nelson-aalen": fs.nelson_aalen}
METHODS = [
    {"method": "logrank"},
    {"method": "gehan-wilcoxon"},
    {"method": "tarone-ware"},
    {"method": "peto-peto"},
    {"method": "peto-prentice"},
    {"method": "fleming-harrington", "rho": 0.5, "gamma": 2},
]


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("grid", [12, None])
@pytest.mark.parametrize("options", SUBSETS, ids="+".join)
def test_curves(options, grid, estimator):
    data = oracle.simulate(len(options), 45, options, grid)
    fit = ESTIMATORS[estimator](**oracle.arguments(data))
    assert fit.robust == bool({"weights", "cluster"} & set(options))
    times = np.unique([*np.linspace(0, data.time.max(), 9), *data.time[:8]])
    table, at_risk = fit.at(times, extend=True), fit.at_risk(times)
    tau = data.time.quantile(0.7)
    mean = fit.restricted_mean(tau, extend=True)
    for group, rows in oracle.written_out(data).groupby("group"):
        weights, own = rows.weights.to_numpy(), table[table.group == group]

        def curve(w, rows=rows):
            return oracle.survival(rows, w, times, estimator)

        def area(w, rows=rows):
            return oracle.restricted_mean(rows, w, tau, estimator)

        assert_close(own.survival, curve(weights), 1e-13)
        assert mean.estimate[group] == pytest.approx(area(weights), rel=1e-12)
        expected = [weights @ ((rows.start < t) & (t <= rows.time)) for t in times]
        np.testing.assert_allclose(at_risk.n_risk[at_risk.group == group], expected, rtol=1e-13)
        if fit.robust:
            assert_close(own.se, oracle.sandwich_error(rows, curve), 1e-11)
            assert mean.se[group] == pytest.approx(oracle.sandwich_error(rows, area), rel=1e-10)
        else:
            with np.errstate(invalid="ignore"):
                se = curve(weights) * np.sqrt(oracle.greenwood(rows, times, estimator))
            np.testing.assert_allclose(own.se, se, rtol=1e-12)


@pytest.mark.parametrize("kind", ["difference", "ratio"])
@pytest.mark.parametrize("options", [(), ("weights", "frequency"), ("start", "cluster")], ids=str)
def test_restricted_means_are_compared_with_their_covariance(options, kind):
    data = oracle.simulate(5, 70, options)
    fit = fs.kaplan_meier(**oracle.arguments(data), robust=True, confidence_level=0.9)
    row = getattr(fit.restricted_mean(5), kind)(reference=2).iloc[1]
    rows = oracle.written_out(data)

    def contrast(w):
        one, two = (
            oracle.restricted_mean(rows[rows.group == k], w[rows.group == k], 5) for k in (1, 2)
        )
        return one - two if kind == "difference" else np.log(one / two)

    change, se = contrast(rows.weights.to_numpy()), oracle.sandwich_error(rows, contrast)
    back = np.exp if kind == "ratio" else float
    margin = 1.6448536269514722 * se
    expected = [1, back(change), se, back(change - margin), back(change + margin)]
    np.testing.assert_allclose(row.iloc[:5], expected, rtol=1e-10)

    assert row.pvalue == pytest.approx(math.erfc(abs(change / se) / 2**0.5))


@pytest.mark.parametrize("grid", [12, None])
@pytest.mark.parametrize("site", [(), ("site",)], ids=["pooled", "stratified"])
@pytest.mark.parametrize("options", SUBSETS, ids="+".join)
def test_logrank(options, site, grid):
    data = oracle.simulate(len(options), 70, options + site, grid)
    rows = oracle.written_out(data)
    for method in METHODS:
        test = fs.logrank(**oracle.arguments(data), **method)
        observed, expected, variance = oracle.logrank(rows, **method, robust=test.robust)
        assert_close(test.observed, observed, 1e-12)
        assert_close(test.expected, expected, 1e-12)
        assert_close(test.cov, variance, 1e-12)
        assert test.statistic == pytest.approx(oracle.chi_squared(observed, expected, variance))
        assert test.df == 2


@pytest.mark.parametrize(
    "options", [(), ("start", "site"), ("site", "weights", "cluster")], ids=str
)
def test_trend_and_pairs(options):
    data = oracle.simulate(3, 90, options, n_groups=4)
    arguments, scores = oracle.arguments(data) | {"method": "peto-peto"}, np.array([0, 1, 3, 9])
    test = fs.logrank(**arguments, trend=scores)
    observed, expected, variance = oracle.logrank(
        oracle.written_out(data), "peto-peto", robust=test.robust
    )
    assert test.z == pytest.approx(
        scores @ (observed - expected) / (scores @ variance @ scores) ** 0.5
    )
    assert (test.df, test.statistic) == (1, test.z**2)
    pairs = test.pairwise(adjust="bonferroni")
    assert len(pairs) == 6
    for pair in pairs.itertuples():
        rows = oracle.written_out(data[data.group.isin([pair.first, pair.second])])
        observed, expected, variance = oracle.logrank(rows, "peto-peto", robust=test.robust)
        assert pair.z == pytest.approx((observed - expected)[1] / variance[1, 1] ** 0.5)
        assert pair.pvalue_adjusted == pytest.approx(min(6 * pair.pvalue, 1))


@pytest.mark.parametrize("options", [("site",), ("start", "weights", "site")], ids=str)
def test_many_groups_and_strata(options):
    """Few of the pairs of curve and time occur, so they are found by sorting."""
    data = oracle.simulate(1, 400, options, None, n_groups=25)
    data["site"] = np.arange(400) % 20
    test = fs.logrank(**oracle.arguments(data))
    sums = oracle.logrank(oracle.written_out(data), robust=test.robust)
    assert test.statistic == pytest.approx(oracle.chi_squared(*sums), rel=1e-9)
    table = fs.nelson_aalen(**oracle.arguments(data)).at(0.8, extend=True)
    expected = [
        oracle.survival(rows, rows.weights.to_numpy(), 0.8, "nelson-aalen")[0]
        for _, rows in oracle.written_out(data).groupby(["group", "site"])
    ]
    assert_close(table.survival, expected, 1e-13)


@pytest.mark.parametrize("last", [(0, 0), (1, 0), (0, 1), (1, 1)], ids=str)
@pytest.mark.parametrize("tied_end", [False, True])
@pytest.mark.parametrize("grid", [12, None])
def test_pseudo_values_equal_refits(grid, tied_end, last):
    """However the curve ends, as leaving out one of the last two people is the special case."""
    data = oracle.simulate(2, 30, (), grid, n_groups=2)
    ends = data.groupby("group").head(2).sort_values("group").index
    data.loc[ends, "time"] = [40, 40 if tied_end else 41] * 2
    data.loc[ends, "status"] = last * 2
    reaches_zero = all(last) if tied_end else last[1]
    times = [0, 1, 2.5, 40, 50 if reaches_zero else data.time.max()]
    for estimand, estimate in {"survival": oracle.survival, "rmst": oracle.restricted_mean}.items():
        values = fs.pseudo_values("Surv(time, status) ~ group", data, times, estimand=estimand)
        for _, rows in oracle.written_out(data).groupby("group"):
            expected = oracle.pseudo_values(
                rows, lambda r, w, estimate=estimate: np.ravel([estimate(r, w, t) for t in times])
            )
            assert_close(values[rows.index], expected, 1e-12)
