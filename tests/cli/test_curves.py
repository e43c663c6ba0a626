"""`fastsurv km` and `fastsurv logrank`."""

import json
import sys

import numpy as np
import pandas as pd
import pytest

import fastsurv as fs

BY_SEX = "Surv(time, status) ~ sex"
BY_AGE = "Surv(time, status) ~ cut(age, [58, 67]) + strata(sex)"


def test_km_report(run, csv, myeloma):
    fit = fs.kaplan_meier(BY_SEX, myeloma, interval="log-log")
    assert run("km", csv, BY_SEX, "--interval", "log-log").out == f"{fit}\n"
    out = run("km", csv, BY_SEX, "--times", "12,24", "--tau", 60).out
    assert f"{fit.at(24).survival[1]:.4f}" in out
    assert str(fit.restricted_mean(60)).splitlines()[-1] in out


def test_km_json_and_csv(run, csv, myeloma, tmp_path):
    fit = fs.kaplan_meier(BY_SEX, myeloma)
    record = json.loads(run("km", csv, BY_SEX, "--json", "--times", "12,90", "--tau", 60).out)
    first, second = record["curves"]
    assert (record["n"], second["group"], second["n"]) == (48, {"sex": 2}, 19)
    assert first["median"]["time"] == fit.quantile().time[0]
    survival = np.array(first["survival"] + second["survival"], float)
    np.testing.assert_array_equal(survival, fit.at([12, 90]).survival)
    ratio = record["restricted_mean"]["ratio"]["ratio"]
    assert ratio == fit.restricted_mean(60).ratio().ratio.tolist()
    assert run("km", csv, BY_SEX, "--output", tmp_path / "km.csv").status == 0
    pd.testing.assert_frame_equal(
        pd.read_csv(tmp_path / "km.csv").iloc[:, 1:], fit.summary().iloc[:, 1:]
    )


@pytest.mark.parametrize(("name", "start"), [("a.png", b"\x89PNG"), ("a.PDF", b"%PDF")])
def test_km_plot(run, csv, tmp_path, name, start):
    pytest.importorskip("matplotlib")
    (tmp_path / name).write_text("old")
    assert "Kaplan-Meier" in run("km", csv, BY_SEX, "--plot", tmp_path / name).out
    assert (tmp_path / name).read_bytes().startswith(start)
    assert {path.name for path in tmp_path.iterdir()} == {"data.csv", name}


def test_km_plot_without_matplotlib(run, csv, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    result = run("km", csv, BY_SEX, "--plot", tmp_path / "a.png")
    assert (result.status, result.out) == (1, "")
    assert "fastsurv[plot]" in result.err


def test_logrank(run, csv, myeloma):
    test = fs.logrank(BY_AGE, myeloma, rho=1)
    out = run("logrank", csv, BY_AGE, "--rho", 1, "--pairwise").out
    assert out.startswith(str(test))
    assert "(58, 67] vs (67, inf]" in out
    options = "--scores", "0,1,4", "--n-resamples", 99, "--pairwise", "--json"
    record = json.loads(run("logrank", csv, BY_AGE, *options).out)
    test = fs.logrank(BY_AGE, myeloma, trend=[0, 1, 4], n_resamples=99, rng=record["rng"])
    assert [record[key] for key in ("statistic", "df", "pvalue")] == [
        test.statistic,
        1,
        test.pvalue,
    ]
    assert record["pairwise"] == test.pairwise().to_dict("list")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("km", "--times", "12;24"), "--times must be numbers"),
        (("km", "--plot", "a.docx"), "must end in one of .png"),
        (("km", "--plot", "nowhere/a.png"), "folder that exists"),
        (("km", "--plot", "data.csv"), "--plot data.csv would overwrite"),
        (("km", "--plot", "a.png", "--output", "a.png"), "same file"),
        (("km", "--plot", "a.png", "--plot-kind", "pie"), "--plot-kind must be"),
        (("logrank", "--scores", "1,2,3"), "each of the 2 groups"),
    ],
)
def test_bad_options(run, csv, monkeypatch, arguments, message):
    monkeypatch.chdir(csv.parent)
    result = run(arguments[0], csv, BY_SEX, *arguments[1:])
    assert (result.status, result.out, result.err.count("\n")) == (1, "", 1)
    assert message in result.err
