import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import fastsurv as fs
from tests.models.competing import oracle
from tests.models.competing.data import simulate

MODEL = "Surv(time, cause) ~ b"


def test_eight_liver_transplants():
    """Collett's Table 12.4."""
    data = {"time": [18, 27, 63, 80, 143, 255, 294, 370], "cause": [1, 2, 2, 1, 2, 2, 1, 1]}
    curves = fs.cumulative_incidence("Surv(time, cause) ~ 1", data)
    assert_allclose(
        curves.summary().incidence * 8, [1, 1, 1, 2, 2, 2, 3, 4, 0, 1, 2, 2, 3, 4, 4, 4]
    )
    assert_allclose(curves.at([0, 999]).incidence, [0, 0.5, 0, 0.5])


def test_one_cause_is_kaplan_meier_turned_over():
    data = simulate(0).assign(
        entry=lambda d: np.floor(d.time * d.site / 5), event=lambda d: d.cause > 0
    )
    formula, options = "Surv(entry, time, event) ~ b", {"variance": "greenwood", "start_time": 2}
    ours, km = (
        f(formula, data, **options).at([1, 3, 5, 99])
        for f in (fs.cumulative_incidence, fs.kaplan_meier)
    )
    assert_allclose(ours.incidence, 1 - km.survival, atol=1e-14)
    assert_allclose(ours.se[km.survival > 0], km.se[km.survival > 0], atol=1e-14)


def test_clustered_weighted_errors():
    data = simulate(1, n=45)
    time, target, alive = (
        data.time.to_numpy(),
        data.cause.replace(0, -1).to_numpy(),
        np.zeros(45, int),
    )

    def estimate(weight):
        return oracle.aalen_johansen(alive, time, alive, target, weight, 4, 6)[1:]

    table = fs.cumulative_incidence(
        "Surv(time, cause) ~ 1", data, weights="w", cluster="family"
    ).at(6)
    assert_allclose(table.incidence, estimate(data.w.to_numpy()))
    assert_allclose(
        table.se**2, oracle.jackknife_variance(estimate, data.w.to_numpy(), data.family.to_numpy())
    )


@pytest.mark.parametrize("options", [{}, {"variance": "greenwood"}, {"weights": "w"}])
def test_frequencies_are_repeated_rows(options):
    data = simulate(2)
    repeated = data.loc[data.index.repeat(data.f)]
    counted = fs.cumulative_incidence(MODEL, data, frequency="f", **options).summary()
    assert_allclose(
        counted, fs.cumulative_incidence(MODEL, repeated, **options).summary(), atol=1e-8
    )
    for test in (fs.gray_test, fs.pepe_mori_test):
        assert_allclose(test(MODEL, data, frequency="f").cov, test(MODEL, repeated).cov)


@pytest.mark.parametrize("robust", [False, True])
def test_a_cause_or_a_group_with_no_events(robust):
    data = simulate(3).assign(cause=lambda d: d.cause * d.b)
    data["cause"] = pd.Categorical.from_codes(data.cause, ["Censored", "a", "b", "c", "never"])
    curves = fs.cumulative_incidence(MODEL, data, robust=robust)
    table = curves.at(3)
    assert curves.causes == ["a", "b", "c", "never"]
    assert not table[(table.cause == "never") | (table.b == 0)].iloc[:, 3:].to_numpy().any()
    assert "No row fails from 'never'" in str(curves)
    fit = fs.cause_specific("Surv(time, cause) ~ x", data)
    assert fit.causes == ["a", "b", "c"]
    assert "fails from 'never', which has no model" in str(fit)
    with pytest.raises(fs.DataError, match="No row fails from the cause 'never'"):
        fs.gray_test(MODEL, data, cause="never")


def test_pepe_mori_against_its_definition():
    data = simulate(4, n=50)
    groups = [data[data.b == k] for k in (0, 1)]
    grid, sizes = np.arange(1, min(group.time.max() for group in groups)), [len(g) for g in groups]
    kept = [
        np.cumprod(
            [
                1 - sum(lost := (g.time == t) & (g.cause == 0)) / sum((g.time > t) | lost)
                for t in grid
            ]
        )
        for g in groups
    ]
    weight = 50 * kept[0] * kept[1] / (sizes[0] * kept[0] + sizes[1] * kept[1])
    areas, variance = [], 0
    for group, n in zip(groups, sizes, strict=True):
        rows = (
            np.zeros(n),
            group.time.to_numpy(),
            np.zeros(n, int),
            group.cause.replace(0, -1).to_numpy(),
        )

        def area(w, rows=rows):
            return weight @ [oracle.aalen_johansen(*rows, w, 4, t)[1] for t in grid]

        areas.append(area(np.ones(n)))
        variance += oracle.jackknife_variance(area, np.ones(n), np.arange(n))
    test = fs.pepe_mori_test(MODEL, data)
    assert test.score[1] == pytest.approx((areas[1] - areas[0]) * np.sqrt(np.prod(sizes) / 50))
    assert test.statistic == pytest.approx((areas[1] - areas[0]) ** 2 / variance, rel=1e-6)


def test_pepe_mori_has_its_size_and_some_power():
    data = [simulate(seed, n=400, grid=None) for seed in range(150)]
    null, real = (
        np.array([fs.pepe_mori_test(f"Surv(time, cause) ~ {group}", d).pvalue for d in data])
        for group in ("centre", "b")
    )
    assert null.mean() == pytest.approx(0.5, abs=0.07)
    assert np.mean(null < 0.05) < 0.1 < 0.3 < np.mean(real < 0.05)


def test_tests_that_cannot_be_made():
    data = simulate(5)
    with pytest.raises(fs.DataError, match="two groups, but the formula makes 3"):
        fs.pepe_mori_test("Surv(time, cause) ~ site", data)
    with pytest.raises(fs.FormulaError, match="delayed entry"):
        fs.gray_test("Surv(-o, time, cause) ~ b", data)
    with pytest.warns(fs.InferenceWarning, match="not at risk together"):
        assert np.isnan(fs.gray_test(MODEL + " + strata(b)", data).pvalue)


def test_plots():
    data = simulate(8)
    curves = fs.cumulative_incidence(MODEL, data)
    ax = curves.plot([1, 2])
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [
        "0, 1",
        "0, 2",
        "1, 1",
        "1, 2",
    ]
    assert ax.lines[0].get_ydata()[-1] == curves.at(99, extend=True).incidence[0]
    with pytest.raises(fs.OptionError, match="one group or row, not 2"):
        curves.plot(stacked=True)
    assert (
        len(fs.cumulative_incidence("Surv(time, cause) ~ 1", data).plot(stacked=True).collections)
        == 3
    )
    fit = fs.fine_gray(MODEL, data)
    predicted = fit.predict_incidence({"b": [0, 1]})
    assert_allclose(predicted.plot().lines[1].get_ydata(), [0, *predicted.incidence[1]])
    assert fit.plot().get_xlabel() == "Subhazard ratio (95% interval)"
    pyplot.close("all")
