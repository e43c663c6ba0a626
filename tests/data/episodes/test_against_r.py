"""Against tables that tests/fixtures/r/episodes.R recorded from survSplit and tmerge."""

import json

import narwhals as nw
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import fastsurv as fs
from tests.support import FIXTURES, r_dataset, textbook, textbook_data

R = json.loads((FIXTURES / "r_episodes.json").read_text())
KINDS = pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, pa.table])


def assert_as_in_r(table, name, like):
    assert type(table) is type(like)
    table = nw.from_native(table).to_pandas()
    for column, values in R[name].items():
        np.testing.assert_array_equal(table[column].astype(float), np.array(values, float), column)


@KINDS
def test_split(convert):
    lung, heart = convert(r_dataset("cancer")[:60]), convert(r_dataset("heart")[:60])
    split = fs.split_follow_up("Surv(time, status == 2)", lung, [310, 60, 455, 5000])
    assert_as_in_r(split, "split_lung", lung)
    split = fs.split_follow_up("Surv(start, stop, event)", heart, [0, 1, 16, 50.5, 365])
    assert_as_in_r(split, "split_heart", heart)


@KINDS
def test_merge_of_laboratory_values(convert):
    patients = convert(r_dataset("pbc")[["id", "time", "status"]][:25])
    visits = r_dataset("pbcseq").sample(frac=1, random_state=0)
    merged = fs.merge_measurements(
        "Surv(time, status == 2)",
        patients,
        visits,
        subject="id",
        time="day",
        columns=["bili", "chol"],
    )
    assert_as_in_r(merged, "pbc", patients)


@KINDS
def test_merge_with_gaps_and_late_entry(convert):
    rows, tests = convert(pd.DataFrame(R["rows"])), pl.DataFrame(R["tests"])
    options = {"subject": "id", "time": "day", "initial": {"b": -1}, "indicator": "seen"}
    merged = fs.merge_measurements("Surv(start, stop, status)", rows, tests, **options)
    assert_as_in_r(merged, "awkward", rows)


def test_ex8_3b():
    data, expected = textbook("ex8.3b")
    visits = textbook_data("lbrdata0.csv")
    rows = fs.merge_measurements("Surv(time, status)", data, visits, subject="patient", time="time")
    fit = fs.coxph("Surv(start, time, status) ~ lbr + treat", rows, ties="breslow")
    np.testing.assert_allclose(fit.coef, expected["beta"], rtol=2e-6)
    assert -2 * fit.loglik == pytest.approx(expected["minus2loglik"][-1], abs=1e-7)


def test_ex8_4():
    data, expected = textbook("ex8.4")
    visits = textbook_data("lbrdata0.csv")
    rows = fs.merge_measurements("Surv(time, status)", data, visits, subject="patient", time="time")
    first = rows.query("patient == 1").rename(columns={"time": "stop", "lbr": "lbrt"})
    assert first[list(expected)].to_dict("list") == expected
