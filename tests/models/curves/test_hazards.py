"""Life tables and smoothed hazards."""

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import fastsurv as fs
from tests.models.curves import oracle

POOLED, BY_GROUP = "Surv(time, status) ~ 1", "Surv(time, status) ~ group"


def test_life_table_errors_follow_from_binomial_counts():
    """By the delta method, with numerical derivatives in each interval's probability."""
    width, effective = np.array([2, 3, 5]), np.array([96, 67, 44.5])
    table = fs.life_table_from_counts([0, 2, 5, 10], [20, 15, 9], [8, 10, 5], n=100).summary()
    q = np.array([20, 15, 9]) / effective

    def quantities(q):
        survival = np.cumprod([1, *(1 - q[:-1])])
        return np.array([survival, survival * q / width, 2 * q / (2 - q) / width])

    slopes = np.array([quantities(q + 1e-30j * step).imag * 1e30 for step in np.eye(3)])
    errors = np.sqrt(np.tensordot(q * (1 - q) / effective, slopes**2, 1))
    np.testing.assert_allclose(table[["survival", "density", "hazard"]].T, quantities(q))
    np.testing.assert_allclose(table[["se", "density_se", "hazard_se"]].T, errors)
    assert table.survival_end.iloc[-1] == pytest.approx(np.prod(1 - q))


def test_life_table_from_rows_equals_that_from_their_counts():
    data, breaks = oracle.simulate(0, 200, ["frequency"]), [0, 1, 3, 6]
    table = fs.life_table(BY_GROUP, data, breaks, frequency="frequency").summary()
    for group, rows in oracle.written_out(data).groupby("group"):
        counts = [np.histogram(rows.time[rows.status == k], [*breaks, np.inf])[0] for k in (1, 0)]
        own = table[table.group == group].drop(columns="group").reset_index(drop=True)
        assert_frame_equal(own, fs.life_table_from_counts(breaks, *counts).summary())


def test_life_table_where_the_data_run_out():
    data = {"time": [0.7 - 0.4, 0.5, 0.1, 0.5], "status": [1, 0, 1, 1], "group": list("aabb")}
    result = fs.life_table(BY_GROUP, data, [0, 0.3, 1, 2, 3])
    table = result.summary()
    assert table.n_event.tolist() == [0, 1, 0, 0, 1, 1, 0, 0]
    np.testing.assert_allclose(table.survival, [1, 1, 1 / 3, np.nan, 1, 0.5, 0, 0])
    assert table.hazard.isna().tolist() == [False, False, True, True] * 2
    assert "group=a [0.3, 1)" in str(result)


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (fs.life_table, (POOLED, [0, 2, 1]), "ascending"),
        (fs.life_table, (POOLED, 5), "ascending"),
        (fs.life_table, (POOLED, [2, 5]), "breaks start at 2"),
        (fs.life_table, ("Surv(start, time, status) ~ 1", [0, 5]), "delayed entry"),
        (fs.life_table_from_counts, ([0, 1, 2], [1, 2], [1]), "'censored' has 1"),
        (fs.life_table_from_counts, ([0, 1, 2], [1, -2], [1, 1]), "'events' has 1 negative"),
        (fs.life_table_from_counts, ([0, 1, 2], [1, 2], [1, np.nan]), "missing value"),
    ],
)
def test_bad_life_tables(function, arguments, message):
    if function is fs.life_table:
        arguments = arguments[0], oracle.simulate(0, 40, ["start"]), arguments[1]
    with pytest.raises(fs.FastsurvError, match=message):
        function(*arguments)


@pytest.mark.parametrize("options", [(), ("start", "weights", "cluster")], ids=str)
def test_smoothed_hazard_away_from_the_ends_is_the_plain_kernel_sum(options):
    data = oracle.simulate(3, 150, options, None, n_groups=1)
    fit, rows = fs.nelson_aalen(**oracle.arguments(data)), oracle.written_out(data)
    table = fit.smoothed_hazard([0.5, 0.9], bandwidth=0.4)
    times, at_risk, failing = oracle.processes(rows)
    kernel = 0.75 * np.maximum(1 - (np.subtract.outer([0.5, 0.9], times) / 0.4) ** 2, 0) / 0.4

    def smoothed(w):
        return kernel @ ((failing @ w) / (at_risk @ w))

    np.testing.assert_allclose(table.hazard, smoothed(rows.weights.to_numpy()), rtol=1e-12)
    plain = np.sqrt(kernel**2 @ (failing.sum(axis=1) / at_risk.sum(axis=1) ** 2))
    se = oracle.sandwich_error(rows, smoothed) if fit.robust else plain
    np.testing.assert_allclose(table.se, se, rtol=1e-10)
    assert fit.hazard().se.isna().all() == fit.robust


def test_smoothed_hazard_has_no_bias_at_the_ends_for_a_straight_line():
    """Times are the quantiles of the distribution with hazard 1 + 2t, censored at 1."""
    time = np.sqrt(0.25 - np.log((np.arange(100_000) + 0.5) / 100_000)) - 0.5
    fit = fs.kaplan_meier(POOLED, {"time": np.minimum(time, 1), "status": time < 1})
    table = fit.smoothed_hazard()
    assert (table.time.min(), table.time.max()) == (0, 1)
    np.testing.assert_allclose(table.hazard, 1 + 2 * table.time, rtol=2e-3)
    assert fit.smoothed_hazard([-0.1, 1.1]).hazard.isna().all()
