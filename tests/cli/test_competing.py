import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastsurv as fs
from tests.models.competing.data import simulate

MODEL = "Surv(time, cause) ~ b"
WORDS = "Surv(time, word) ~ b", "--censored", "alive"
DATA = simulate(9).assign(word=lambda d: np.array(["alive", "=a", "b", "c"])[d.cause])


@pytest.fixture
def file(tmp_path):
    DATA.to_csv(tmp_path / "data.csv", index=False)
    return tmp_path / "data.csv"


def test_fine_gray(run, file):
    flags = "--cause", 2, "--censoring-by", "centre", "--weights", "w", "--cluster", "family"
    record = json.loads(run("fine-gray", file, MODEL, *flags, "--ties", "efron", "--json").out)
    options = {"censoring_by": "centre", "weights": "w", "cluster": "family", "ties": "efron"}
    fit = fs.fine_gray(MODEL, DATA, cause=2, **options)
    for key in ("coef", "se", "cov", "loglik", "n", "n_events", "n_competing", "cause"):
        assert_allclose(record[key], getattr(fit, key))
    assert record["names"] == ["b"]
    assert "Fine-Gray model for cause b" in run("fine-gray", file, *WORDS, "--cause", "b").out


def test_incidence(run, file):
    record = json.loads(run("incidence", file, MODEL, "--times", "2,5", "--test", "--json").out)
    values = [value for curve in record["curves"] for value in curve["incidence"]]
    assert_allclose(values, fs.cumulative_incidence(MODEL, DATA).at([2, 5]).incidence)
    assert record["tests"][1]["pvalue"] == fs.gray_test(MODEL, DATA, cause=2).pvalue
    text = run("incidence", file, *WORDS, "--test", "--times", 2).out
    assert "Gray's test for the incidence of cause c" in text

    record = json.loads(run("incidence", file, MODEL, "--start-time", 2, "--json").out)
    values = [value for curve in record["curves"] for value in curve["se"]]
    assert_allclose(values, fs.cumulative_incidence(MODEL, DATA, start_time=2).summary().se)


def test_files_keep_text_as_text(run, file, tmp_path):
    run("incidence", file, *WORDS, "--output", tmp_path / "out.csv", "--plot", tmp_path / "out.png")
    assert pd.read_csv(tmp_path / "out.csv").cause[0] == "'=a"
    assert (tmp_path / "out.png").read_bytes()[1:4] == b"PNG"
    DATA.assign(word=DATA.word.replace("b", "<b>")).to_parquet(tmp_path / "data.parquet")
    page = tmp_path / "out.html"
    run("fine-gray", tmp_path / "data.parquet", *WORDS, "--cause", "<b>", "--output", page)
    assert "for cause &lt;b&gt;" in page.read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("fine-gray", *WORDS), "No row fails from the cause '1'"),
        (("fine-gray", WORDS[0]), "Say which of them means censored"),
        (("fine-gray", MODEL, "--censoring-by", "nowhere"), "'nowhere'"),
        (("incidence", MODEL, "--test", "--weights", "w"), "neither --weights"),
        (("incidence", MODEL, "--test", "--start-time", 2), "nor --start-time"),
        (("incidence", "Surv(time, cause) ~ 1", "--test"), "the formula makes 1"),
        (("incidence", MODEL, "--times", "soon"), "--times must be numbers"),
    ],
)
def test_bad_input(run, file, arguments, message):
    result = run(arguments[0], file, *arguments[1:])
    assert (result.status, result.out, result.err.count("\n")) == (1, "", 1)
    assert message in result.err
