"""Errors after a robust fit, against the infinitesimal jackknife taken by differences."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.special import log_ndtr

import fastsurv as fs
from fastsurv._data.sources.local_blocks import FileSource
from tests.support import FIXTURES, assert_close, simulate

TIMES = [1.0, 2, 4, 7]
NEW = pd.DataFrame({"a": [0.3, -1, 1.2, 0], "b": [1, 0, 0, 1], "s": [0, 1, 2, 0], "o": 2.2})


def table(seed, grid=12, n=60):
    data = simulate(seed, n, 2, ("start", "strata", "offset", "weights", "frequency"), grid)
    stretch, rng = 1 if grid else 4, np.random.default_rng(seed)
    return pd.DataFrame(
        {"start": data.start * stretch, "time": data.time * stretch, "status": data.event}
        | {"a": data.X[:, 0], "b": data.X[:, 1], "s": data.strata, "o": data.offset}
        | {"w": data.weights, "f": data.frequency, "id": rng.integers(15, size=n)}
        | {"cause": data.event * rng.integers(1, 4, n)}
    )


def jackknife(estimate, data, cluster=None, frequency=None):
    """The root of the sum of squared slopes in each unit's log weight."""
    units, total = np.arange(len(data)) if cluster is None else data[cluster], 0.0
    for unit in np.unique(units):
        up, down = (
            estimate(data.assign(w=data.w * np.exp(h * (units == unit)))) for h in (1e-4, -1e-4)
        )
        people = data[frequency][unit] if frequency and not cluster else 1
        total = total + ((up - down) / 2e-4) ** 2 / people
    return np.sqrt(total)


def paths():
    """Two change their covariates and one its stratum too; the last has a single late row."""
    rows = NEW.iloc[[0, 3, 1, 2, 1, 0, 2]].assign(who=[1, 1, 2, 2, 2, 2, 3])
    return rows.assign(start=[0, 2, 0, 1, 3, 5, 1.5], time=[2, 9, 1, 3, 4, 9, 9])


def every_curve(fit, data, field):
    curves = [
        fit.predict_survival(NEW, TIMES),
        fit.predict_survival(NEW, TIMES, method="breslow"),
        fit.predict_survival(NEW, TIMES, given=1.5),
        fit.predict_survival(NEW, [6], given=[1, 2, 3, 4]),
        fit.adjusted_survival(data, TIMES, by="b"),
        fit.adjusted_survival(data, np.linspace(0, 7, 70)),
    ]
    if "start" in fit.formula:
        curves.append(fit.predict_survival(paths(), TIMES, subject="who"))
    return np.concatenate([getattr(each, field).ravel() for each in curves])


@pytest.mark.filterwarnings("ignore:Follow-up")
@pytest.mark.parametrize(
    ("formula", "grid", "options"),
    [
        ("Surv(time, status) ~ a + b", None, {}),
        ("Surv(time, status) ~ a + b + strata(s)", 12, {"frequency": "f"}),
        ("Surv(time, status) ~ offset(b) + strata(s)", 12, {"cluster": "id"}),
        ("Surv(start, time, status) ~ a + b + offset(o)", None, {"cluster": "id"}),
        ("Surv(start, time, status) ~ a + b + strata(s)", 12, {"cluster": "id", "frequency": "f"}),
        ("Surv(start, time, status) ~ a + b + strata(s)", 12, {"cluster": "id", "ties": "breslow"}),
    ],
)
def test_every_curve_has_the_jackknifes_error(formula, grid, options):
    data = table(1, grid, 60 if "cluster" in options else 36)

    def estimate(changed):
        fit = fs.coxph(formula, changed, weights="w", robust=False, tol=1e-12, **options)
        return every_curve(fit, data, "survival")

    se = every_curve(fs.coxph(formula, data, weights="w", **options), data, "se")
    assert_close(
        se, jackknife(estimate, data, options.get("cluster"), options.get("frequency")), 1e-6
    )
    scaled = fs.coxph(formula, data.assign(w=data.w * 1234.5), weights="w", **options)
    assert_close(every_curve(scaled, data, "se"), se, 1e-8)


def test_risks_that_differ_by_many_powers_of_ten():
    rng = np.random.default_rng(3)
    o = np.linspace(-25, 25, 40)
    data = pd.DataFrame({"o": o, "time": np.exp(-o) * rng.exponential(size=40), "status": 1})
    data = data.assign(w=rng.uniform(1, 2, 40), id=np.arange(40) % 13)
    new, times = {"o": o[::6]}, np.exp(-o[::6]).clip(max=data.time.max())

    def curves(rows, **options):
        formula = "Surv(time, status) ~ offset(o)"
        fit = fs.coxph(formula, rows, weights="w", merge_times=False, **options)
        return fit.predict_survival(new, times)

    expected = jackknife(lambda rows: curves(rows, robust=False).survival.diagonal(), data, "id")
    assert_close(curves(data, cluster="id").se.diagonal(), expected, 1e-6)


@pytest.mark.parametrize("given", [None, 1.0])
def test_a_percentiles_limits_are_where_the_robust_band_crosses(given):
    fit = fs.coxph("Surv(time, status) ~ a + b", table(2, None, 200), weights="w", cluster="id")
    found, band = (
        fit.predict_quantile(NEW, 0.3, given=given),
        fit.predict_survival(NEW, given=given),
    )
    for side in ("lower", "upper"):
        assert_close(found[side], band.times[(getattr(band, side) <= 0.7).argmax(axis=1)], 1e-12)


@pytest.mark.filterwarnings("ignore:Follow-up")
@pytest.mark.parametrize(
    ("cluster", "method", "tolerance"),
    # The slope of a matrix exponential is taken by the midpoint rule.
    [(None, "product-limit", 1e-6), ("id", "product-limit", 1e-6), ("id", "exponential", 2e-3)],
)
def test_incidence_from_cause_specific_hazards(cluster, method, tolerance):
    data = table(4, 30, 150 if cluster else 50)
    formula = "Surv(start, time, cause) ~ a + strata(b)"

    def predict(rows, field, **options):
        fit = fs.cause_specific(formula, rows, weights="w", tol=1e-12, **options)
        both = (
            fit.predict_incidence(NEW.assign(a=NEW.a / 4), [3, 6], cause=2, method=method, given=t)
            for t in (None, 2)
        )
        return np.array([getattr(each, field) for each in both])

    expected = jackknife(lambda rows: predict(rows, "incidence", robust=False), data, cluster)
    assert_close(predict(data, "se", cluster=cluster), expected, tolerance)


@pytest.mark.parametrize("cluster", [None, "id"])
def test_incidence_from_parametric_hazards(cluster):
    data = table(4, None, 60 if cluster else 30).eval("cause = status * (1 + id % 2)")

    def predict(rows):
        options = {"weights": "w", "cluster": cluster, "robust": True, "tol": 1e-12}
        fit = fs.cause_specific("Surv(time, cause) ~ a", rows, dist="exponential", **options)
        return fit.predict_incidence(NEW[:2], [2, 6])

    expected = jackknife(lambda rows: predict(rows).incidence, data, cluster)
    assert_close(predict(data).se, expected, 1e-6)


def test_state_probabilities_from_a_multistate_model():
    rng, rows = np.random.default_rng(5), []
    for who in range(30):
        a, w, now, state = rng.normal(), rng.uniform(0.5, 2), 0, "well"
        while state != "dead" and now < 12:
            state = rng.choice(["ill" if state == "well" else "well", "dead"], p=[0.7, 0.3])
            now += rng.integers(1, 8)
            rows.append((who, a, w, min(now, 12), state if now < 12 else "censored"))
    data = pd.DataFrame(rows, columns=["id", "a", "w", "time", "to"])

    def predict(rows):
        options = {"subject": "id", "initial": "well", "weights": "w", "tol": 1e-12}
        fit = fs.multistate_coxph("Surv(time, to) ~ a", rows, **options)
        return fit.predict_states({"a": [0.2, -0.3]}, [7, 3, 5], method="product-limit")

    assert_close(predict(data).se, jackknife(lambda d: predict(d).probability, data, "id"), 1e-6)


def test_coverage_under_weights_and_clusters():
    rng, covered = np.random.default_rng(6), []
    for _ in range(300):
        # A shared normal score keeps each row's hazard as stated, but ties a cluster together.
        cluster, x = np.arange(400) // 4, rng.normal(size=400)
        score = np.sqrt(0.6) * rng.normal(size=100)[cluster] + np.sqrt(0.4) * rng.normal(size=400)
        time, end = -log_ndtr(score) * np.exp(-x / 2), rng.uniform(0, 3, 400)
        weights = 20 * rng.lognormal(0, 0.6, 400)
        fit = fs.coxph_arrays(
            np.minimum(time, end), time < end, x, weights=weights, cluster=cluster
        )
        curve = fit.predict_survival([0.0], [0.7], interval="log-log")
        covered.append(curve.lower.item() < np.exp(-0.7) < curve.upper.item())
    assert 0.91 < np.mean(covered) < 0.98


def test_a_stratum_within_one_cluster():
    data, formula = table(7), "Surv(time, status) ~ strata(s)"
    with pytest.warns(fs.InferenceWarning, match="within one cluster"):
        curves = fs.coxph(formula, data, cluster="s").predict_survival(NEW, [2])
    assert_close(
        curves.se, fs.coxph(formula, data, robust=True).predict_survival(NEW, [2]).se, 1e-12
    )


def test_a_saved_model_keeps_its_robust_errors_or_says_that_it_cannot(tmp_path):
    data, path = table(8), tmp_path / "model.json"
    fit = fs.coxph("Surv(start, time, status) ~ a + b + strata(s)", data, weights="w", cluster="id")
    fit.save(path)
    assert json.loads(path.read_text())["kind"] == "robust-cox"
    model = fs.load(path)
    for ask in (
        lambda m: m.predict_survival(NEW, TIMES).se,
        lambda m: m.predict_quantile(NEW, 0.3),
        lambda m: m.adjusted_survival(data, TIMES, by="s").se,
    ):
        np.testing.assert_array_equal(ask(model), ask(fit))
    for ask in (
        lambda m: m.predict_survival(NEW, TIMES, given=2),
        lambda m: m.predict_survival(paths(), TIMES, subject="who"),
        lambda m: m.adjusted_survival(data, TIMES),
    ):
        with pytest.warns(fs.InferenceWarning, match="need the fit's rows"):
            np.testing.assert_array_equal(ask(model).survival, ask(fit).survival)


def test_files_of_robust_fits_still_open(myeloma):
    fit = fs.coxph("Surv(time, status) ~ bun + hb + strata(sex)", myeloma, cluster="age")
    expected = fit.predict_survival(myeloma[:3], [6, 18])
    model = fs.load(FIXTURES / "saved" / "robust-cox-1.json")
    assert_close(model.predict_survival(myeloma[:3], [6, 18]).se, expected.se, 1e-8)
    model = fs.load(FIXTURES / "saved" / "cox-clustered-1.json")
    with pytest.warns(fs.InferenceWarning, match="its file does not hold"):
        assert_close(model.predict_survival(myeloma[:3], [6, 18]).survival, expected.survival, 1e-8)


@pytest.mark.filterwarnings("ignore:A stratum lies within one cluster")
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("Surv(time, status) ~ a + b + offset(o)", {"frequency": "f"}),
        ("Surv(start, time, status) ~ a + strata(s)", {"cluster": "pair", "frequency": "f"}),
        ("Surv(time, status) ~ a + strata(s)", {"cluster": "partly", "frequency": "f"}),
        ("Surv(time, status) ~ 1", {"cluster": "pair"}),
    ],
)
def test_a_fit_in_blocks_has_the_same_errors(tmp_path, monkeypatch, formula, options):
    data, path = table(9, n=600).assign(pair=np.arange(600) % 300), tmp_path / "rows.parquet"
    data["partly"] = np.where(data.s == 0, -1, data.pair)
    data.to_parquet(path)
    monkeypatch.setattr(FileSource, "block_rows", lambda *_: 150)
    fit = fs.coxph(formula, path, weights="w", memory_limit="200MB", **options)
    whole = fs.coxph(formula, data, weights="w", **options)
    for method in ("efron", "breslow"):
        errors = [each.predict_survival(NEW, TIMES, method=method).se for each in (fit, whole)]
        assert_close(*errors, 1e-8)
    for ours, theirs in zip(*(f._predictor.robust.nesting for f in (fit, whole)), strict=True):
        np.testing.assert_array_equal(ours, theirs)
    with pytest.warns(fs.InferenceWarning, match="need the fit's rows"):
        fit.predict_survival(NEW, TIMES, given=2)


def test_fits_whose_baseline_is_model_based_say_so(tmp_path, monkeypatch):
    data, path = table(9, n=600), tmp_path / "rows.parquet"
    with pytest.warns(fs.InferenceWarning, match=r"terms in time\(\)"):
        fs.coxph("Surv(time, status) ~ a:time()", data, weights="w").predict_survival(NEW, TIMES)
    data.to_parquet(path)
    monkeypatch.setattr(FileSource, "block_rows", lambda *_: 64)
    fit = fs.coxph("Surv(time, status) ~ a", path, cluster="b", memory_limit="200MB")
    with pytest.warns(fs.InferenceWarning, match="too large for a block"):
        fit.predict_survival(NEW, TIMES)
