import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import fastsurv as fs
from tests.models.competing.oracle import jackknife_variance
from tests.support import assert_same_fit, r_dataset, textbook

RESPONSE = "Surv(time, status)"
TABLE = {"id": list("baaab"), "time": [4, 9, 2, 5, 4], "status": [0, 0, 1, 1, 1]}
RATIOS = ["hazard_ratio", "hr_lower", "hr_upper"]


def laid_out(model, table=TABLE, response=RESPONSE, **options):
    rows = fs.recurrent_rows(response, table, subject="id", model=model, **options)
    return [tuple(row) for row in rows[["id", "start", "stop", "event", "event_number"]].to_numpy()]


def test_each_layout():
    total = [("a", 0, 2, 1, 1), ("a", 2, 5, 1, 2), ("a", 5, 9, 0, 3), ("b", 0, 4, 1, 1)]
    assert laid_out("andersen-gill") == laid_out("pwp-total") == total
    assert laid_out("pwp-total", max_events=1) == [total[0], total[3]]
    assert laid_out("pwp-gap") == [total[0], ("a", 0, 3, 1, 2), ("a", 0, 4, 0, 3), total[3]]
    assert laid_out("wlw") == [total[0], ("a", 0, 2, 0, 2), total[1], total[3], ("b", 0, 4, 0, 2)]
    assert isinstance(fs.recurrent_rows(RESPONSE, pl.DataFrame(TABLE), subject="id"), pl.DataFrame)


def test_the_gap_clock_runs_from_the_last_event():
    table = {"id": [1] * 3, "t0": [10, 13, 15], "t1": [12, 15, 18], "status": [1, 0, 1]}
    found = laid_out("pwp-gap", table, "Surv(t0, t1, status)")
    assert found == [(1, 0, 2, 1, 1), (1, 1, 3, 0, 2), (1, 3, 6, 1, 2)]


def test_events_at_once_and_at_time_zero():
    table = {"id": [1, 1, 1, 2], "time": [3, 3, 5, 0], "status": [1, 1, 0, 1]}
    with pytest.warns(fs.DataWarning, match="1 of the events .* id 1, row 2"):
        assert laid_out("pwp-total", table) == [(1, -1, 3, 1, 1), (1, 3, 5, 0, 3), (2, -1, 0, 1, 1)]
    assert laid_out("pwp-gap", table)[1] == (1, -1, 0, 1, 2)
    assert laid_out("wlw", table)[:2] == [(1, -1, 3, 1, 1), (1, -1, 3, 1, 2)]


def test_bad_histories():
    with pytest.raises(fs.DataError, match=r"overlap: id 'a', row 4 .* starts at 0, but row 3"):
        laid_out("wlw", TABLE | {"t0": [0] * 5}, "Surv(t0, time, status)")
    with pytest.raises(fs.DataError, match="'id' has 1 missing value"):
        laid_out("wlw", TABLE | {"id": ["a", None, "a", "a", "b"]})
    with pytest.raises(fs.DataError, match="makes its own column 'event_number'"):
        fs.recurrent_coxph(
            f"{RESPONSE} ~ event_number", TABLE | {"event_number": [1] * 5}, subject="id"
        )


def test_names_that_clash_and_weights_by_row():
    data = r_dataset("cgd").sample(frac=1, random_state=1)
    data = data.assign(start=data.age, event=data.height, w=1 + data.id % 3 / 2)
    ours = fs.recurrent_coxph(
        "Surv(tstop, status) ~ start + event", data, subject="id", weights=data.w
    )
    assert_same_fit(
        ours,
        fs.coxph("Surv(tstart, tstop, status) ~ age + height", data, cluster="id", weights="w"),
    )


def test_the_mean_counts_every_event():
    rng = np.random.default_rng(0)
    end, who, time = rng.integers(3, 8, 20), rng.integers(20, size=90), rng.integers(0, 8, 90)
    who, time = who[time <= end[who]], time[time <= end[who]]
    table = {
        "id": np.append(who, range(20)),
        "time": np.append(time, end),
        "status": [1] * len(who) + [0] * 20,
    }

    def estimate(weight):
        return np.cumsum([weight[who[time == t]].sum() / weight[end >= t].sum() for t in range(8)])

    weight = rng.uniform(1, 2, 20)
    mean = fs.mean_cumulative(f"{RESPONSE} ~ 1", table, subject="id", weights=weight[table["id"]])
    found = mean.summary()
    assert_allclose(found["mean"], estimate(weight))
    assert_allclose(found.se**2, jackknife_variance(estimate, weight, np.arange(20)), rtol=1e-7)
    assert_allclose(found.n_risk, [weight[end >= t].sum() for t in range(8)])
    assert_allclose(found.lower * found.upper, found["mean"] ** 2)
    assert np.isnan(mean.at(8)["mean"][0])
    assert_allclose(mean.plot().lines[0].get_ydata()[-8:], found["mean"])
    pyplot.close("all")


def rats(terms, **options):
    data = textbook("ex13.2a")[0]
    return fs.recurrent_coxph(
        f"{RESPONSE} ~ {terms}", data, subject="rat", ties="breslow", **options
    )


def assert_ratio(fit, ratio, limits, tolerance=1e-6):
    assert_allclose(fit.summary()[RATIOS].iloc[0], [ratio, *limits], rtol=tolerance)


def test_mammary_tumours():
    expected, fit = textbook("ex13.2a")[1], rats("treatment", max_events=1, robust=False)
    assert_ratio(fit, expected["hazard_ratio"], expected["ci95"])
    assert fit.test().pvalue == pytest.approx(expected["p"])

    expected, fit = textbook("ex13.2b")[1], rats("treatment")
    assert_ratio(fit, expected["hazard_ratio"], expected["ci95"])
    arms = {"treatment": [1, 0]}
    assert_allclose(
        fit.predict_survival(arms, 45).cumulative_hazard[:, 0],
        expected["cumulative_intensity_day45"],
    )
    assert fit.predict_quantile(arms).time.tolist() == expected["median_days"]

    first, fifth = textbook("ex13.2d")[1], textbook("ex13.2e")[1]
    fit, common = (
        rats(t, model="pwp-total") for t in ("treatment:C(clip(event_number, 1, 5))", "treatment")
    )
    for found, name in (
        (fit.coef, "beta"),
        (fit.se, "se_robust"),
        (fit.cov_model.diagonal() ** 0.5, "se_model"),
    ):
        assert_allclose(found, [*first[name], fifth[f"{name}_5plus"]], rtol=1e-6)
    assert_allclose([-2 * fit.loglik, -2 * common.loglik], fifth["minus2loglik"])
    assert_ratio(common, fifth["hr_common"], fifth["ci95_common"])


def test_event_number_as_a_factor():
    expected = textbook("ex13.2f")[1]
    with pytest.warns(fs.InfiniteCoefficientWarning, match=r"T\.13.*T\.14"):
        fit = rats("treatment + C(event_number)")
    # With two infinite coefficients R runs out of iterations, 0.01 short of the log-likelihood.
    assert_ratio(fit, *expected.values(), tolerance=1e-4)


def test_tamoxifen():
    data, expected = textbook("ex13.3")
    responses = {f"{k} {kind}": f"Surv({kind}surv, `{kind}s`)" for k, kind in enumerate("ladmt")}
    terms = "treat + age + size + C(hist) + hr + hb + andis"
    with pytest.warns(fs.InfiniteCoefficientWarning, match="hist"):
        fit = fs.marginal_coxph(responses, terms, data, ties="breslow")
    assert_allclose(fit.summary()[RATIOS][:5].T, list(expected.values())[:3], rtol=1e-6)


def test_visits_become_rows():
    visits, expected = textbook("ex13.1")
    patient = pd.DataFrame({"id": [1], "time": [226], "status": [1]})
    rows = fs.merge_measurements(RESPONSE, patient, visits.assign(id=1), subject="id", time="time")
    assert rows[["start", "time", "status", "stage"]].T.to_numpy().tolist() == list(
        expected.values()
    )


@pytest.mark.parametrize("model", ["andersen-gill", "pwp-gap"])
def test_values_by_row_are_in_the_order_of_the_input(model):
    data = r_dataset("cgd").sample(frac=1, random_state=2, ignore_index=True)
    empty = data[data.status == 0][:1].assign(tstart=lambda d: d.tstop)
    data = pd.concat([empty, data], ignore_index=True)
    data.loc[7, "age"] = np.nan
    fit = fs.recurrent_coxph(
        "Surv(tstop, status) ~ age + height", data, subject="id", model=model, max_events=3
    )
    data = data.assign(w=(data.enum <= 3) & (data.tstop > data.tstart))
    by_hand = "Surv(tstart, tstop, status) ~ age + height"
    if model == "pwp-gap":
        by_hand = "Surv(tstop - tstart, status) ~ age + height + strata(enum)"
    plain = fs.coxph(by_hand, data, cluster="id", weights="w")
    assert_allclose(fit.residuals("martingale"), plain.residuals("martingale"), atol=1e-9)
    assert_allclose(fit.predict(), plain.predict(), atol=1e-9)
    assert fit.n_dropped == 2
    assert "Dropped 1 row with no time at risk" in str(fit)
    ours, theirs = (
        fs.bootstrap(each, n_resamples=8, cluster="center", data=data, rng=0)
        for each in (fit, plain)
    )
    assert_allclose(ours.replicates, theirs.replicates, atol=1e-6)


def test_a_recurrent_fit_is_saved_as_any_cox_fit(tmp_path):
    data = r_dataset("cgd")
    fit = fs.recurrent_coxph("Surv(tstop, status) ~ age", data, subject="id", model="pwp-total")
    fit.save(tmp_path / "fit.json")
    new = {"age": [10], "event_number": [2]}
    ours, loaded = (f.predict_survival(new, 200) for f in (fit, fs.load(tmp_path / "fit.json")))
    assert ours.survival == loaded.survival < 1


def test_mammary_tumours_with_a_frailty():
    data, expected = textbook("ex13.2c")
    rows = fs.recurrent_rows(RESPONSE, data, subject="rat")
    fit = fs.frailty(
        "Surv(start, stop, event) ~ treatment", rows, group="rat", dist="lognormal", ties="breslow"
    )
    assert fit.variance == pytest.approx(expected["variance"], rel=1e-6)
    assert_ratio(fit, expected["hazard_ratio"], expected["ci95"])


def test_a_missing_response_is_counted():
    data = r_dataset("mgus2").assign(ptime=lambda d: d.ptime.where(d.id > 3))
    responses = {"pcm": "Surv(ptime, pstat)", "death": "Surv(futime, death)"}
    fit = fs.marginal_coxph(responses, "age", data)
    apart = [fs.coxph(f"{response} ~ age", data, robust=True) for response in responses.values()]
    assert_allclose(np.sort(fit.se), np.sort([own.se[0] for own in apart]))
    assert (fit.n, fit.n_dropped) == (2 * len(data) - 3, 3)
    assert_allclose(fit.residuals(), np.concatenate([own.residuals() for own in apart]), atol=1e-7)
