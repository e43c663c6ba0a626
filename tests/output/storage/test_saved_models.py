"""Saving, loading and pickling."""

import copy
import hashlib
import json
import os
import pickle

import numpy as np
import pandas as pd
import pytest

import fastsurv as fs
from tests.support import FIXTURES, assert_close, fit_data, pitfall, simulate

FORMULA = (
    "Surv(time, status) ~ ns(hb, df=2) + scale(bun) * C(sex) + strata(protein) + offset(age / 99)"
)


@pytest.fixture
def path(myeloma, tmp_path):
    fs.coxph(FORMULA, myeloma).save(tmp_path / "model.json")
    return tmp_path / "model.json"


def rewrite(path, document):
    """As a careful forger would, with a checksum to match."""
    text = json.dumps(document["content"], separators=(",", ":"), sort_keys=True)
    path.write_text(json.dumps(document | {"sha256": hashlib.sha256(text.encode()).hexdigest()}))


def assert_same_model(loaded, fit, new, **beside):
    assert (str(loaded), loaded.terms, loaded.formula) == (str(fit), fit.terms, fit.formula)
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary(), check_exact=True)
    for method in ("breslow", "efron", "kalbfleisch-prentice"):
        ours, theirs = (
            model.predict_survival(new, method=method, **beside) for model in (loaded, fit)
        )
        pd.testing.assert_frame_equal(ours.summary(), theirs.summary(), check_exact=True)
        pd.testing.assert_frame_equal(loaded.baseline(method=method), fit.baseline(method=method))


@pytest.mark.parametrize("options", [{}, {"ties": "discrete"}, {"firth": True}, {"cluster": "age"}])
@pytest.mark.parametrize("formula", [FORMULA, "Surv(time, status) ~ 1"])
def test_a_round_trip_changes_nothing(myeloma, tmp_path, formula, options):
    fit = fs.coxph(formula, myeloma, **options)
    fit.save(str(tmp_path / "model.json"))
    loaded = fs.load(tmp_path / "model.json")
    loaded.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_bytes() == (tmp_path / "model.json").read_bytes()
    for model in (loaded, pickle.loads(pickle.dumps(loaded)), pickle.loads(pickle.dumps(fit))):
        assert_same_model(model, fit, myeloma[:3])


def test_arrays_and_estimates_that_are_not_finite(tmp_path):
    data = simulate(0, p=4, options=("strata",))
    data.X[:, 2], data.X[:, 3] = data.X[:, 0], data.event
    with pytest.warns(fs.FastsurvWarning):
        fit = fit_data(data)
    fit.save(tmp_path / "model.json")
    json.loads((tmp_path / "model.json").read_text(), parse_constant=pytest.fail)
    assert_same_model(fs.load(tmp_path / "model.json"), fit, data.X[:2], strata=1)


def test_what_a_loaded_fit_can_and_cannot_do(path, myeloma):
    fit, loaded = fs.coxph(FORMULA, myeloma), fs.load(path)
    assert loaded.test() == fit.test()
    assert loaded.test("hb", method="wald").statistic == pytest.approx(
        fit.test("hb", method="wald").statistic
    )
    assert loaded.concordance(myeloma).estimate == pytest.approx(fit.concordance().estimate)
    assert_close(
        loaded.adjusted_survival(myeloma, 12).survival,
        fit.adjusted_survival(times=12).survival,
        1e-12,
    )
    for call in (
        loaded.residuals,
        loaded.ph_test,
        loaded.predict,
        lambda: loaded.test("hb"),
        lambda: fs.bootstrap(loaded),
    ):
        with pytest.raises(fs.OptionError, match="loaded from a file and has none"):
            call()


def test_the_file_holds_no_rows(tmp_path):
    sizes = []
    for n in (500, 20_000):
        data = simulate(0, n=n, grid=1)
        data.time = np.minimum(data.time, 3)
        fit_data(data).save(tmp_path / "model.json")
        text = (tmp_path / "model.json").read_text()
        sizes.append(len(text))
        assert not any(repr(value)[:12] in text for value in data.X[:, 0].tolist())
    assert sizes[1] < 1.05 * sizes[0]


def test_version_1_still_opens(myeloma):
    """The fixture must never be written again: it stands for the files that users have kept."""
    loaded, fit = fs.load(FIXTURES / "saved" / "cox-1.json"), fs.coxph(FORMULA, myeloma)
    assert str(loaded) == str(fit)
    assert_close(
        loaded.predict_survival(myeloma).summary(), fit.predict_survival(myeloma).summary(), 1e-7
    )
    loaded = fs.load(FIXTURES / "saved" / "cox-time-1.json")
    fit = fs.coxph(loaded.formula, myeloma)
    assert_close(loaded.predict_survival(myeloma).se, fit.predict_survival(myeloma).se, 1e-7)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[: len(text) // 2], "damaged"),
        (lambda text: "", "not JSON"),
        (lambda text: "[" * 100_000, "not JSON"),
        (lambda text: '{"a": 1}', "not saved by fastsurv"),
        (lambda text: text.replace('"n":48', '"n":49'), "checksum"),
        (
            lambda text: text.replace('"version": 1', '"version": 2'),
            "version 2, which is newer.*Upgrade",
        ),
        (lambda text: text.replace('"kind": "cox"', '"kind": "os"'), "holds a 'os'"),
    ],
)
def test_damaged_and_newer_files(path, change, message):
    path.write_text(change(path.read_text()))
    with pytest.raises(fs.DataError, match=f"model.json.*{message}"):
        fs.load(path)


def test_a_file_may_be_indented(path):
    path.write_text(json.dumps(json.loads(path.read_text()), indent=2), encoding="utf-8-sig")
    assert fs.load(path).n == 48


def test_a_forged_formula_runs_no_code(path, tmp_path):
    document = json.loads(path.read_text())
    document["content"]["coding"]["recipe"]["formula"] = (
        f"Surv(time, status) ~ __import__('os').mkdir('{tmp_path}/x')"
    )
    rewrite(path, document)
    with pytest.raises(fs.DataError, match=r"recipe\.formula"):
        fs.load(path)
    assert not (tmp_path / "x").exists()


def places(value, trail=()):
    items = (
        value.items()
        if isinstance(value, dict)
        else enumerate(value[:1])
        if isinstance(value, list)
        else ()
    )
    for key, item in items:
        yield (*trail, key)
        yield from places(item, (*trail, key))


@pytest.mark.filterwarnings("ignore")
def test_any_field_spoilt_gives_a_result_or_our_error(path, myeloma):
    original, refused = json.loads(path.read_text()), 0
    for *trail, key in places(original["content"]):
        for value in (None, -1, 1e300, "nan", [], [[1.5]], {}, True):
            document = copy.deepcopy(original)
            parent = document["content"]
            for step in trail:
                parent = parent[step]
            parent[key] = value
            rewrite(path, document)
            try:
                loaded = fs.load(path)
                (
                    str(loaded),
                    loaded.terms,
                    loaded.predict_survival(myeloma[:2], [5, 20]),
                    loaded.baseline(),
                )
            except fs.FastsurvError:
                refused += 1
    assert refused > 500


def test_a_failed_save_leaves_the_old_file(path, myeloma, monkeypatch):
    before, fit = path.read_bytes(), fs.coxph("Surv(time, status) ~ hb", myeloma)

    def full(_):
        raise OSError(28, "No space left on device")

    with pytest.raises(fs.OptionError, match="cannot be written"):
        fit.save(path.parent / "absent" / "model.json")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(fs.OptionError, match="No space left"):
        fit.save(path)
    assert (path.read_bytes(), os.listdir(path.parent)) == (before, ["model.json"])
    with pytest.raises(fs.DataError, match="cannot be read"):
        fs.load(path.parent / "absent.json")


def test_the_command_line(run, csv, myeloma, tmp_path):
    model, fit = tmp_path / "model.json", fs.coxph(FORMULA, myeloma, firth=True)
    assert run("cox", csv, FORMULA, "--firth", "--save", model).status == 0
    record = json.loads(run("predict", model, csv, "--times", "12,24", "--json").out)
    assert_close(record["lower"], fit.predict_survival(myeloma, [12, 24]).lower, 1e-12)
    assert run("predict", model, csv, "--output", tmp_path / "risk.csv").status == 0
    table = pd.read_csv(tmp_path / "risk.csv")
    assert list(table) == ["row", "linear", "risk"]
    assert_close(table["linear"], fit.predict(), 1e-12)
    assert "lower" in run("predict", model, csv, "--quantile", 0.5).out
    assert "would overwrite" in run("cox", csv, FORMULA, "--save", csv).err
    pitfall("unseen_level")[0].to_csv(csv)
    assert "no column 'hb'" in run("predict", model, csv).err
