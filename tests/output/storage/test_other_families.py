"""What the files of the families beyond Cox and parametric hold, and what they say they lack."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastsurv as fs
from fastsurv._models.competing import fine_gray
from fastsurv._models.frailty import cox_hazards
from fastsurv._models.penalized import saving
from tests.api.families import TIMES, cohort, curves, fitted
from tests.output.storage.models import OTHERS, patients
from tests.support import FIXTURES

NEW = cohort(2)[:4]


@pytest.fixture
def reloaded(tmp_path):
    def through_a_file(fit):
        fit.save(tmp_path / "model.json")
        return fs.load(tmp_path / "model.json")

    return through_a_file


@cache
def validated_path():
    return fs.coxnet("Surv(time, status) ~ x + arm", cohort(1), n_penalties=12, folds=4, rng=1)


@pytest.mark.filterwarnings("ignore:.*lacks the rows")
@pytest.mark.parametrize("kind", OTHERS)
def test_version_1_still_opens(kind):
    """The fixtures must never be written again: they stand for the files that users have kept."""
    data = patients()
    loaded, fit = fs.load(FIXTURES / "saved" / f"{kind}-1.json"), OTHERS[kind](data)
    assert (type(loaded), str(loaded)) == (type(fit), str(fit))
    pd.testing.assert_frame_equal(loaded.predict_linear(data), fit.predict_linear(data), atol=1e-6)
    ours, theirs = (curves(model, data[:5], [5, 20])[0].summary() for model in (loaded, fit))
    # These errors are robust in the fit, and approximate without its rows.
    differing = ["se", "lower", "upper"] * (kind in ("multi-state", "cause-specific-robust"))
    pd.testing.assert_frame_equal(
        ours.drop(columns=differing), theirs.drop(columns=differing), atol=1e-6
    )


def assert_same_errors(fit, loaded, rows, **options):
    """The fit takes a pass over its rows for each time, and its file's table took one in all."""
    times = np.linspace(0, 14, 29)
    ours, theirs = (curves(model, rows, times, **options)[0].se for model in (loaded, fit))
    assert np.count_nonzero(theirs) > theirs.size / 2
    assert_allclose(ours, theirs, rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize("tied", [True, False])
@pytest.mark.parametrize(
    ("terms", "options"),
    [
        ("1", {}),
        ("x + arm + offset(w)", {"weights": "w", "frequency": "count"}),
        ("x + strata(arm)", {"cluster": "site", "ties": "efron"}),
        ("x + strata(ward)", {"cluster": "site", "weights": "w", "censoring_by": "arm"}),
        ("x", {"censoring_by": "site"}),
    ],
)
def test_fine_gray_errors_from_a_file(terms, options, tied, reloaded):
    data = cohort(3).assign(count=lambda d: 1 + d.id % 3)
    data["time"] -= 0 if tied else data.w / 3
    fit = fs.fine_gray(f"Surv(time, cause) ~ {terms}", data, **options)
    assert_same_errors(fit, reloaded(fit), NEW)


@pytest.mark.parametrize("kind", ["marginal", "group"])
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("Surv(time, status) ~ x + strata(arm)", {"frequency": "count"}),
        ("Surv(time * (w - 0.5) / 2, time, status) ~ x + strata(ward)", {"dist": "lognormal"}),
        ("Surv(time + w, status) ~ x + offset(w)", {"ties": "breslow", "sparse": True}),
    ],
)
def test_frailty_errors_from_a_file(formula, options, kind, reloaded):
    data = cohort(3).assign(count=lambda d: 1 + d.id % 3)
    fit = fs.frailty(formula, data, group="site", **options)
    assert fit.variance > 0.05
    assert_same_errors(fit, reloaded(fit), NEW, kind=kind)


@pytest.mark.parametrize("name", ["fine-gray", "frailty"])
def test_errors_that_were_too_costly_to_save_are_nan_with_a_warning(name, reloaded, monkeypatch):
    monkeypatch.setattr(fine_gray, "_MOST_SWEPT_GROUPS", 0)
    monkeypatch.setattr(fine_gray, "_MOST_WORK", 100)
    monkeypatch.setattr(cox_hazards, "_MOST_TABULATED", 100)
    fit, _ = fitted(name)
    loaded = reloaded(reloaded(fit))
    with pytest.warns(fs.InferenceWarning, match="errors and limits are NaN"):
        found, chance = curves(loaded, NEW)
    assert_allclose(chance, curves(fit, NEW)[1], rtol=1e-12)
    assert np.isnan([found.se, found.lower, found.upper]).all()
    pd.testing.assert_frame_equal(loaded.brier_score(TIMES, NEW), fit.brier_score(TIMES, NEW))


@pytest.mark.parametrize("name", ["frailty", "frailty lognormal"])
def test_a_loaded_frailty_fit(name, reloaded):
    fit, _ = fitted(name)
    loaded = reloaded(fit)
    pd.testing.assert_frame_equal(loaded.frailties(), fit.frailties())
    with pytest.warns(fs.InferenceWarning, match="variance's limits are NaN"):
        assert_array_equal(loaded.parameters().iloc[:, :2], fit.parameters().iloc[:, :2])
    assert loaded.frailty_test() == fit.frailty_test()
    for kind in ("marginal", "conditional", "group"):
        ours, theirs = (model.predict_survival(NEW, TIMES, kind=kind) for model in (loaded, fit))
        pd.testing.assert_frame_equal(ours.summary(), theirs.summary(), rtol=1e-10)
    for needy in (loaded.drop1, lambda: loaded.test("x", method="lr")):
        with pytest.raises(fs.OptionError, match="loaded from a file"):
            needy()


def test_too_many_groups_lose_only_their_own_errors(reloaded, monkeypatch):
    monkeypatch.setattr(cox_hazards, "_MOST_SAVED", 100)
    fit, _ = fitted("frailty")
    loaded = reloaded(fit)
    assert_allclose(curves(loaded, NEW)[0].se, curves(fit, NEW)[0].se, rtol=1e-10)
    with pytest.warns(fs.InferenceWarning, match="errors and limits are NaN"):
        chance = curves(loaded, NEW, kind="group")[1]
    assert_allclose(chance, curves(fit, NEW, kind="group")[1], rtol=1e-12)


def test_a_loaded_path_has_its_own_penalties_and_no_others(reloaded):
    path = validated_path()
    loaded = reloaded(path)
    for penalty in ("min", "1se", *path.penalties[[0, 5]]):
        ours, theirs = (curves(model, NEW, penalty=penalty)[1] for model in (loaded, path))
        assert_allclose(ours, theirs, rtol=1e-12)
    with pytest.raises(fs.OptionError, match="loaded from a file"):
        loaded.predict(NEW, penalty=path.penalties[3:5].mean())


def test_a_long_path_keeps_the_baselines_of_its_choices(reloaded, monkeypatch):
    monkeypatch.setattr(saving, "_MOST_STEPS", 50)
    path = validated_path()
    loaded, first = reloaded(reloaded(path)), path.penalties[0]
    for penalty in ("min", "1se"):
        ours, theirs = (curves(model, NEW, penalty=penalty)[1] for model in (loaded, path))
        assert_allclose(ours, theirs, rtol=1e-12)
    assert_array_equal(loaded.predict(NEW, penalty=first), path.predict(NEW, penalty=first))
    with pytest.raises(fs.OptionError, match=r"Survival at this penalty.*fewer penalties"):
        curves(loaded, NEW, penalty=first)


class TestCommand:
    @pytest.fixture
    def predict(self, run, tmp_path):
        NEW.to_csv(tmp_path / "new.csv", index=False)

        def call(fit, *flags):
            fit.save(tmp_path / "model.json")
            return run("predict", tmp_path / "model.json", tmp_path / "new.csv", "--json", *flags)

        return call

    @pytest.mark.filterwarnings("ignore:.*lacks the rows")
    @pytest.mark.parametrize(
        ("name", "flags", "options"),
        [
            ("cause-specific", ["--cause", 2], {"cause": 2}),
            ("multi-state", ["--start-state", "ill"], {"start_state": "ill"}),
            ("multi-state", ["--given", 2], {"start_time": 2}),
            ("frailty", ["--kind", "group"], {"kind": "group"}),
            (
                "aft",
                ["--given", 2, "--confidence-level", 0.8],
                {"given": 2, "confidence_level": 0.8},
            ),
            ("path", ["--penalty", "1se"], {"penalty": "1se"}),
            ("penalized", ["--penalty", 0.02], {"penalty": 0.02}),
        ],
    )
    def test_each_option_reaches_the_model(self, predict, reloaded, name, flags, options):
        fit = validated_path() if name == "path" else fitted(name)[0]
        record = json.loads(predict(fit, "--times", "4,9", *flags).out)
        expected = curves(reloaded(fit), NEW, **options)[0]
        for key in {"survival", "incidence", "probability", "lower"} & set(record):
            assert_allclose(np.array(record[key], float), getattr(expected, key), rtol=1e-12)

    @pytest.mark.parametrize(
        ("name", "flags", "message"),
        [
            ("cox", ["--cause", 2], "--cause has no use"),
            ("fine-gray", ["--times", 4, "--penalty", "min"], "--penalty has no use"),
            ("frailty", ["--kind", "group"], "--kind has no use"),
            ("penalized", ["--confidence-level", 0.9], "--confidence-level has no use"),
            ("fine-gray", ["--quantile", 0.5], "--quantile is for"),
            ("cox", ["--id", "patient"], "no column 'patient'"),
        ],
    )
    def test_an_option_with_no_use_is_refused(self, predict, name, flags, message):
        assert message in predict(fitted(name)[0], *flags).err

    def test_limits_of_the_linear_predictor(self, predict):
        fit, _ = fitted("fine-gray")
        record = json.loads(predict(fit, "--confidence-level", 0.8).out)
        assert_allclose(record["upper"], fit.predict_linear(NEW, confidence_level=0.8).upper)

    def test_fine_gray_saves(self, run, tmp_path):
        fit, data = fitted("fine-gray")
        data.to_csv(tmp_path / "all.csv", index=False)
        run("fine-gray", tmp_path / "all.csv", fit.formula, "--save", tmp_path / "model.json")
        assert str(fs.load(tmp_path / "model.json")) == str(fit)
