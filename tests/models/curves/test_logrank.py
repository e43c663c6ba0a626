"""Log-rank tests: permutations, degenerate comparisons and options."""

from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fastsurv as fs
from tests.models.curves import oracle

BY_GROUP = "Surv(time, status) ~ group"


def every_arrangement(data):
    blocks = [rows.group for _, rows in data.groupby("site")]
    for choice in product(*(set(permutations(block)) for block in blocks)):
        labels = [pd.Series(new, old.index) for new, old in zip(choice, blocks, strict=True)]
        yield data.assign(group=pd.concat(labels))


@pytest.mark.parametrize(
    ("options", "groups", "test"),
    [
        ((), [0, 0, 0, 1, 1, 1, 1], {}),
        (("start",), [0, 0, 1, 1, 2, 2], {"method": "gehan-wilcoxon"}),
        (("site",), [0, 1, 2, 0, 1, 0, 1], {"rho": 1}),
        ((), [0, 0, 1, 1, 2, 2], {"trend": [0, 1, 5], "alternative": "less"}),
        (("start", "site"), [0, 1, 0, 1, 0, 1, 1], {"alternative": "greater"}),
    ],
    ids=str,
)
def test_enumeration(options, groups, test):
    data = oracle.simulate(7, len(groups), options).assign(group=groups)
    data = data.assign(site=(data.index > 3) * 1) if "site" in options else data
    result = fs.logrank(**oracle.arguments(data), **test, n_resamples=999)
    sign = {"less": -1, "greater": 1}.get(test.get("alternative"))

    def statistic(rows):
        sums = oracle.logrank(rows, result.method, rho=test.get("rho", 0))
        if sign is None:
            return oracle.chi_squared(*sums)
        scores = np.array(test.get("trend", [0, 1]))
        spread = scores @ sums[2] @ scores
        return scores @ (sums[0] - sums[1]) / spread**0.5 if spread > 1e-12 else 0

    rows = oracle.written_out(data)
    null = np.array([statistic(arranged) for arranged in every_arrangement(rows)])
    np.testing.assert_allclose(np.sort(result.null_distribution), np.sort(null), atol=1e-11)
    assert result.pvalue == np.mean((sign or 1) * (null - statistic(rows)) > -1e-9)
    assert (result.enumerated, result.mc_error) == (True, 0)


def test_random_permutations():
    data = oracle.simulate(1, 150, ("frequency", "site"))
    options = {"n_resamples": 4000, "rng": 3}
    test = fs.logrank(**oracle.arguments(data), **options)
    assert not test.enumerated
    assert test.pvalue == (1 + np.sum(test.null_distribution >= test.statistic)) / 4001
    assert stats.kstest(test.null_distribution, "chi2", (2,)).statistic < 0.03
    people = oracle.written_out(data)[["time", "status", "group", "site"]][::-1]
    again = fs.logrank(**oracle.arguments(people), **options)
    np.testing.assert_array_equal(again.null_distribution, test.null_distribution)
    assert "From 4,000 permutations" in str(test)


def test_direction():
    data = oracle.simulate(0, 400, n_groups=2)
    less, both, greater = (
        fs.logrank(BY_GROUP, data, alternative=side) for side in ("less", "two-sided", "greater")
    )
    assert less.z < -1  # The second group was simulated to live longer.
    assert less.pvalue == pytest.approx(both.pvalue / 2) == pytest.approx(1 - greater.pvalue)
    assert both.pvalue == pytest.approx(stats.chi2.sf(both.statistic, 1), rel=1e-12)
    assert fs.logrank("Surv(time, status) ~ C(group, ref=1)", data).z == pytest.approx(-both.z)


def test_scores_for_a_trend():
    data = oracle.simulate(0, 120)
    expected = fs.logrank(BY_GROUP, data, trend=True).z
    data["dose"] = np.array(["low", "medium", "high"])[data.group]
    scores, order = {"low": 10, "high": 30, "medium": 20}, ["low", "medium", "high"]
    data["ordered"] = pd.Categorical(data.dose, order)
    for right, trend in [
        ("dose", scores),
        ("dose", pd.Series(scores)),
        ("ordered", True),
        (f"C(dose, levels={order}, ref='high')", True),
        ("I(group + 1e15)", True),
    ]:
        test = fs.logrank(f"Surv(time, status) ~ {right}", data, trend=trend)
        assert test.z == pytest.approx(expected, rel=1e-12)
    for right in ("dose", "C(dose)", "group + status"):
        with pytest.raises(fs.OptionError, match="levels in order"):
            fs.logrank(f"Surv(time, status) ~ {right}", data, trend=True)


def test_a_group_with_no_events_still_counts():
    data = oracle.simulate(2).assign(status=lambda rows: rows.status * (rows.group > 0))
    test = fs.logrank(BY_GROUP, data)
    assert (test.df, test.summary().observed[0]) == (2, 0)
    sums = oracle.logrank(oracle.written_out(data))
    assert test.statistic == pytest.approx(oracle.chi_squared(*sums))


def test_a_group_that_is_never_at_risk_takes_no_degree_of_freedom():
    data = oracle.simulate(2).assign(time=lambda rows: rows.time + 1)
    expected = fs.logrank(BY_GROUP, data[data.group != 1])
    data.loc[data.group == 1, ["time", "status"]] = 0
    with pytest.warns(fs.InferenceWarning, match="only 1 df"):
        test = fs.logrank(BY_GROUP, data)
    assert (test.statistic, test.pvalue) == pytest.approx((expected.statistic, expected.pvalue))
    adjusted = test.pairwise().pvalue_adjusted
    np.testing.assert_allclose(adjusted, [np.nan, expected.pvalue, np.nan])


def test_groups_in_separate_strata():
    data = oracle.simulate(2, 100, n_groups=4).assign(site=lambda rows: rows.group // 2)
    with pytest.warns(fs.InferenceWarning, match="only 2 df"):
        test = fs.logrank(**oracle.arguments(data))
    parts = [fs.logrank(BY_GROUP, rows).statistic for _, rows in data.groupby("site")]
    assert (test.statistic, test.df) == (pytest.approx(sum(parts)), 2)
    for options in ({}, {"trend": True}, {"n_resamples": 9}, {"robust": True}):
        with pytest.warns(fs.InferenceWarning, match="not defined"):
            test = fs.logrank(BY_GROUP + " + strata(group)", data, **options)
        assert np.isnan([test.statistic, test.pvalue]).all()
        assert "not defined" in str(test)


def test_too_few_clusters():
    data = oracle.simulate(2).assign(cluster=lambda rows: rows.index % 2)
    with pytest.warns(fs.InferenceWarning, match="With 2 clusters"):
        fs.logrank(**oracle.arguments(data))


@pytest.mark.parametrize(
    ("right", "options", "error", "message"),
    [
        ("1", {}, fs.FormulaError, "Name the groups"),
        ("strata(group)", {}, fs.FormulaError, "Name the groups"),
        ("group + offset(time)", {}, fs.FormulaError, "offset"),
        ("I(group > 5)", {}, fs.DataError, "only one group"),
        ("weights", {}, fs.DataError, "2,100 groups"),
        ("group", {"method": "wilcoxon"}, fs.OptionError, "gehan-wilcoxon"),
        ("group", {"method": "peto-peto", "rho": 1}, fs.OptionError, "rho and gamma"),
        ("group", {"method": "fleming-harrington"}, fs.OptionError, "rho and gamma"),
        ("group", {"gamma": -1}, fs.OptionError, "gamma must be"),
        ("group", {"alternative": "less"}, fs.OptionError, "two groups or a trend"),
        ("group", {"trend": [1, 2]}, fs.OptionError, "each of the 3 groups"),
        ("group", {"trend": [1, 1, 1]}, fs.OptionError, "not all the same"),
        ("group", {"trend": {0: 1, 7: 2}}, fs.OptionError, "trend names 7"),
        ("group", {"variance": "approximate", "rho": 1}, fs.OptionError, "plain log-rank"),
        ("group", {"weights": "weights", "robust": False}, fs.OptionError, "need the robust"),
        ("group", {"weights": "weights", "n_resamples": 9}, fs.OptionError, "independent people"),
        ("group", {"frequency": [1e6] * 2100, "n_resamples": 9}, fs.DataError, "too many"),
    ],
)
def test_bad_input(right, options, error, message):
    with pytest.raises(error, match=message):
        fs.logrank(
            f"Surv(time, status) ~ {right}", oracle.simulate(0, 2100, ["weights"]), **options
        )
