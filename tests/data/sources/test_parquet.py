import json
import os
import pickle
import tempfile

import numpy as np
import pandas as pd
import pytest

import fastsurv as fs
from fastsurv._models.cox.blocks import rows as cox_rows
from tests.data.sources.cases import (
    MODELS,
    assert_same_fit,
    assert_same_table,
    pieces,
    registry,
    write_folder,
)

DATA = registry()
SMALL = {"memory_limit": "1MB"}
PLAIN = MODELS["plain"][0]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_folder(pieces(DATA), tmp_path_factory.mktemp("registry") / "parts")


@pytest.fixture
def file(tmp_path):
    DATA.to_parquet(tmp_path / "all.parquet")
    return tmp_path / "all.parquet"


@pytest.mark.parametrize("model", MODELS)
def test_a_folder_gives_the_fit_in_memory(folder, model, either_way):
    formula, options = MODELS[model]
    assert_same_fit(
        fs.coxph(formula, folder, **options, **SMALL), fs.coxph(formula, DATA, **options)
    )


def test_a_small_file_is_read_whole(file):
    fit = fs.coxph(PLAIN, str(file))
    np.testing.assert_allclose(fit.residuals(), fs.coxph(PLAIN, DATA).residuals())


def test_a_file_too_large_for_the_machine_is_read_in_blocks(file, monkeypatch):
    monkeypatch.setattr("fastsurv._data.files.parquet.dataset.available_memory", lambda: 1000)
    fit = fs.coxph(PLAIN, file)
    assert_same_fit(fit, fs.coxph(PLAIN, DATA))
    with pytest.raises(fs.FastsurvError, match="block by block"):
        fit.residuals()
    with pytest.raises(fs.DataError, match=r"all.parquet has 3,000 rows.*in blocks"):
        fs.coxnet(PLAIN, file)


@pytest.mark.parametrize("model", ["breslow", "start-stop", "weights", "learned"])
def test_predictions_and_saving(folder, model, tmp_path):
    formula, options = MODELS[model]
    fit, whole = (
        fs.coxph(formula, folder, memory_limit="20MB", **options),
        fs.coxph(formula, DATA, **options),
    )
    fit.save(tmp_path / "fit.json")
    new = DATA.iloc[::500]
    for own in (fit, fs.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        assert_same_table(own.baseline(), whole.baseline())
        np.testing.assert_allclose(own.predict(new), whole.predict(new), atol=1e-9)
        assert_same_table(*(f.predict_survival(new, times=[1, 5]).summary() for f in (own, whole)))


@pytest.mark.parametrize(
    "change",
    [
        lambda d: d.assign(x=d.x * 1e150),
        lambda d: d.assign(x=d.x + 1e6),
        lambda d: d.assign(dose=d.dose * 1e-160),
        lambda d: d.assign(time=d.time * np.where(d.sex, 0.1, 0.3 / 3)),
        lambda d: d.assign(time=d.time.astype("int64") + 1_700_000_000),
        lambda d: d.assign(status=d.status * (d.index % 1000 > 800)),
        lambda d: d.assign(x=d.x.where(d.index > 1000)),
        lambda d: d.assign(site=pd.Categorical(d.site, ["west", "unused", "east", "north"])),
    ],
)
def test_awkward_columns(change, tmp_path, either_way):
    data = change(DATA)
    fit = fs.coxph(PLAIN, write_folder(pieces(data), tmp_path / "parts"), **SMALL)
    assert_same_fit(fit, fs.coxph(PLAIN, data))


def test_warnings_are_those_of_the_fit_in_memory(folder, either_way):
    with pytest.warns(fs.FastsurvWarning, match="twice|2 \\* x") as caught:
        assert np.isnan(fs.coxph("Surv(time, status) ~ x + I(2 * x)", folder, **SMALL).coef[1])
    assert len(caught) == 1
    with pytest.warns(fs.InfiniteCoefficientWarning):
        assert not fs.coxph("Surv(time, status) ~ x + status", folder, **SMALL).converged


def test_columns_in_folder_names(tmp_path):
    DATA.to_parquet(tmp_path / "hive", partition_cols=["site", "sex"])
    (tmp_path / "hive" / "_SUCCESS").touch()
    formula = "Surv(time, status) ~ x + site + sex"
    for options in (SMALL, {}):
        assert_same_fit(fs.coxph(formula, tmp_path / "hive", **options), fs.coxph(formula, DATA))


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("Surv(time, status) ~ 1", {}),
        ("Surv(exact, status) ~ site + grade", {"frequency": "count"}),
        ("Surv(entry, time, status) ~ I(gaps > 0)", {"weights": "w", "robust": False}),
        ("Surv(time, status) ~ I(scale(x) > 0)", {"start_time": 4}),
        ("Surv(entry, time, status) ~ C(sex) + site", {"start_time": 50, "frequency": "count"}),
    ],
)
def test_curves(folder, formula, options):
    for estimate in (fs.kaplan_meier, fs.nelson_aalen):
        fit, whole = (
            estimate(formula, folder, memory_limit="2MB", **options),
            estimate(formula, DATA, **options),
        )
        assert_same_table(fit.summary(), whole.summary())
        assert str(fit) == str(whole)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("Surv(time, status) ~ site", {}),
        ("Surv(entry, time, status) ~ sex + strata(ward)", {"method": "peto-peto"}),
        ("Surv(time, status) ~ grade", {"trend": True, "frequency": "count"}),
    ],
)
def test_logrank(folder, formula, options):
    test, whole = (
        fs.logrank(formula, folder, **SMALL, **options),
        fs.logrank(formula, DATA, **options),
    )
    assert test.statistic == pytest.approx(whole.statistic, rel=1e-9)
    assert str(test) == str(whole)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: fs.coxph(PLAIN, f, ties="exact", **SMALL), "Use ties='efron'"),
        (lambda f: fs.coxph(PLAIN, f, firth=True, **SMALL), "one table"),
        (lambda f: fs.coxph(PLAIN + " + x:log(time())", f, **SMALL), "start-stop rows"),
        (lambda f: fs.coxph(PLAIN, f, weights=DATA.w, **SMALL), "weights must name a column"),
        (lambda f: fs.coxph(PLAIN, f, memory_limit="lots"), "such as '2GB'"),
        (lambda f: fs.coxph(PLAIN, DATA, **SMALL), "already in memory"),
        (lambda f: fs.coxph(PLAIN + " + dsoe", f, **SMALL), "dose"),
        (lambda f: fs.coxph("Surv(time, status > 1) ~ x", f, **SMALL), "no events"),
        (lambda f: fs.bootstrap(fs.coxph(PLAIN, f, **SMALL)), "block by block"),
        (
            lambda f: fs.kaplan_meier("Surv(time, status) ~ 1", f, cluster="family", **SMALL),
            "Leave out the cluster",
        ),
        (lambda f: fs.logrank("Surv(time, status) ~ sex", f, n_resamples=9, **SMALL), "one table"),
    ],
)
def test_what_cannot_run_says_so(file, call, message):
    with pytest.raises(fs.FastsurvError, match=message):
        call(file)


@pytest.mark.parametrize("options", [SMALL, {}])
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-100]), "cannot be read"),
        (lambda path: path.write_bytes(b""), "cannot be read"),
        (lambda path: DATA.drop(columns="dose").to_parquet(path), "same columns.*dose"),
        (lambda path: DATA.astype({"x": str}).to_parquet(path), ""),
    ],
)
def test_a_bad_file_is_named(tmp_path, spoil, message, options):
    folder = write_folder(pieces(DATA), tmp_path / "parts")
    spoil(folder / "part-4.parquet")
    with pytest.raises(fs.DataError, match=f"part-4.parquet.*{message}"):
        fs.coxph(PLAIN, folder, **options)


def test_a_bad_value_is_found_by_file_and_row(tmp_path):
    DATA.assign(time=DATA.time.mask(DATA.index == 2500, np.inf)).to_parquet(
        tmp_path / "bad.parquet"
    )
    with pytest.raises(fs.DataError, match=r"bad.parquet.*'time'.*2,?500"):
        fs.coxph(PLAIN, tmp_path / "bad.parquet", **SMALL)


@pytest.mark.parametrize("name", ["part-2.parquet", "part-5.parquet", "part-9.parquet"])
def test_a_file_that_changes_during_the_fit_is_named(tmp_path, monkeypatch, name):
    folder, prepare = write_folder(pieces(DATA), tmp_path / "parts"), cox_rows._prepare

    def interfere(request, layout, piece):
        if piece.number == 2:
            DATA.head(9).to_parquet(folder / name)
        return prepare(request, layout, piece)

    monkeypatch.setattr(cox_rows, "_prepare", interfere)
    with pytest.raises(fs.DataError, match=f"{name} (changed|appeared) while"):
        fs.coxph(PLAIN, folder, **SMALL)


def test_temporary_files_are_removed_and_progress_is_shown(file, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    fs.coxph(PLAIN, file, progress=True, **SMALL)
    assert "reading" in capsys.readouterr().err
    assert os.listdir(tmp_path) == [file.name]


@pytest.mark.parametrize("command", ["cox", "km", "logrank"])
def test_the_command_line(folder, file, command, run):
    arguments = "Surv(time, status) ~ site", "--json"
    streamed = json.loads(run(command, folder, *arguments, "--memory-limit", "1MB").out)
    whole = json.loads(run(command, file, *arguments).out)
    key = {"cox": "loglik", "km": "n_events", "logrank": "statistic"}[command]
    assert streamed.keys() == whole.keys()
    assert streamed[key] == pytest.approx(whole[key], rel=1e-9)


def test_risk_scores_too_large_for_plain_bins(tmp_path):
    data = DATA.assign(far=np.where(DATA.ward == "a", 900.0, 0.0) + DATA.dose / 5)
    formula = "Surv(time, status) ~ x + offset(far) + strata(ward)"
    source = write_folder(pieces(data), tmp_path / "parts")
    assert_same_fit(fs.coxph(formula, source, memory_limit="20MB"), fs.coxph(formula, data))


@pytest.mark.parametrize("formula", [PLAIN, MODELS["start-stop"][0]])
def test_whole_blocks_with_no_weight(formula, tmp_path, either_way):
    data = DATA.assign(w=DATA.w.where(DATA.index >= 1700, 0.0))
    source = write_folder(pieces(data), tmp_path / "parts")
    assert_same_fit(
        fs.coxph(formula, source, weights="w", memory_limit="20MB"),
        fs.coxph(formula, data, weights="w"),
    )
