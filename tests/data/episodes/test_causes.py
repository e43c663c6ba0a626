"""Causes and states survive splitting and merging, and a first value is the one given."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import fastsurv as fs
from tests.support import assert_close

WHY = {"id": [1, 2, 3], "time": [30, 8, 25]}
VISITS = {"id": [1, 3], "day": [10, 10], "hb": [9.0, 8.0]}


def listed(column):
    values = column.to_pylist() if hasattr(column, "to_pylist") else column.to_list()
    return [None if pd.isna(value) else value for value in values]


@pytest.mark.parametrize("build", [pd.DataFrame, pl.DataFrame, pa.table])
@pytest.mark.parametrize(
    ("why", "censored", "expected"),
    [
        ([1, 2, 0], None, [0, 1, 2, 0, 0]),
        ([1, 2, 2], None, [0, 1, 2, 0, 2]),
        ([1, 2, 9], 9, [9, 1, 2, 9, 9]),
        ([1, 2, None], None, [0, 1, 2, None]),
        ([1, 2, None], "", [None, 1, 2, None, None]),
        (["a", "b", "censored"], None, ["censored", "a", "b", "censored", "censored"]),
        (["a", "alive", "lost"], ["alive", "lost"], ["alive", "a", "alive", "alive", "lost"]),
        (["a", None, "b"], np.nan, [None, "a", None, None, "b"]),
        (["a", "", "b"], [None], ["", "a", "", "", "b"]),
        (["a", "b", "b"], "", [None, "a", "b", None, "b"]),
        (["a", "b", "b"], [], ["censored", "a", "b", "censored", "b"]),
    ],
)
def test_only_the_last_piece_has_the_cause(build, why, censored, expected):
    data, options = build(WHY | {"why": why}), {"censored": censored}
    for response, name in (("Surv(time, why)", "why"), ("Surv(time, I(why))", "event")):
        split = fs.split_follow_up(response, data, [10], **options)
        merged = fs.merge_measurements(response, data, VISITS, subject="id", time="day", **options)
        assert listed(split[name]) == listed(merged[name]) == expected


def test_a_factor_of_states_stays_one():
    levels = ["censored", "ill", "dead"]
    why = ["dead", "ill", "dead"]
    for data in (
        pd.DataFrame(WHY | {"why": pd.Categorical(why, levels)}),
        pl.DataFrame(WHY | {"why": pl.Series(why, dtype=pl.Enum(levels))}),
    ):
        rows = fs.split_follow_up("Surv(time, why)", data, [10])
        assert rows["why"].dtype == data["why"].dtype
        assert listed(rows["why"]) == ["censored", "dead", "ill", "censored", "dead"]


@pytest.mark.parametrize("blank", ["", np.nan, [None], pd.NA, ["lost", ""]])
def test_a_blank_can_mean_censored_in_every_analysis(blank):
    rng, n = np.random.default_rng(0), 120
    coded = pd.DataFrame({"time": rng.integers(1, 50, n), "why": rng.integers(3, size=n)})
    coded = coded.assign(x=rng.integers(2, size=n), id=range(n))
    words = coded.assign(why=coded.why.map({1: "a", 2: "b"}))
    if isinstance(blank, list) and len(blank) == 2:
        words.loc[words.why.isna() & (words.x == 1), "why"] = "lost"
    formula, new = "Surv(time, why) ~ x", {"x": [1]}

    def results(data, cause, **options):
        rows = fs.split_follow_up("Surv(time, why)", data, [20], **options)
        later = "Surv(start, time, why) ~ x"
        each = fs.cause_specific(later, rows, **options)
        return np.hstack([
            fs.cumulative_incidence(formula, data, **options).at(30).incidence,
            fs.cumulative_incidence(later, rows, **options).at(30).incidence,
            fs.gray_test(formula, data, cause=cause, **options).statistic,
            fs.fine_gray(formula, data, cause=cause, **options).coef,
            fs.cause_specific(formula, data, dist="weibull", **options).summary().coef,
            each.predict_incidence(new, [30], cause=cause).incidence[0],
            fs.multistate_coxph(later, rows, subject="id", **options).coef,
            fs.state_probabilities(formula, data, subject="id", **options).at(30).probability,
        ])  # fmt: skip

    assert_close(results(words, "a", censored=blank), results(coded, 1), 1e-12)


def test_recurrent_rows_keep_the_kind_of_event():
    data = {"id": [1, 1, 1, 2], "time": [3, 7, 9, 4], "kind": ["fall", "stroke", "none", "fall"]}
    rows = fs.recurrent_rows("Surv(time, kind)", data, subject="id", censored="none")
    assert rows.event.tolist() == data["kind"]
    assert rows.event_number.tolist() == [1, 2, 3, 1]


def test_censoring_weights_keep_the_cause(myeloma):
    data = myeloma.assign(why=myeloma.status * myeloma.sex)
    plain, causes = (
        fs.censoring_weights(f"Surv(time, {event})", data, censoring="age")
        for event in ("status", "why")
    )
    assert_close(causes.weight, plain.weight, 1e-14)
    assert causes.event.tolist() == (plain.event * plain.sex).tolist()


PATIENT, TEST = {"id": [1], "time": [9], "status": [1]}, {"id": [1], "day": [4]}


@pytest.mark.parametrize(
    ("build", "column", "first"),
    [
        (pl.DataFrame, pl.Series(["a"], dtype=pl.Enum(["a"])), "none"),
        (pl.DataFrame, pl.Series(["a"], dtype=pl.Categorical), "none"),
        (pl.DataFrame, pl.Series([2], dtype=pl.UInt8), -1),
        (pl.DataFrame, pl.Series([2]), 0.5),
        (pd.DataFrame, pd.array([2], dtype="int64[pyarrow]"), 0.5),
        (pd.DataFrame, pd.array([2], dtype="Int64"), 0.5),
        (pd.DataFrame, np.array([2], np.uint8), -1),
        (pd.DataFrame, np.array([2], np.int8), 300),
        (pa.table, pa.array(["a"]).dictionary_encode(), "none"),
        (pa.table, pa.array([2], pa.int8()), 0.5),
    ],
)
def test_the_initial_value_is_kept(build, column, first):
    tests = build(TEST | {"v": column})
    rows = fs.merge_measurements(
        "Surv(time, status)", build(PATIENT), tests, subject="id", time="day", initial={"v": first}
    )
    assert listed(rows["v"]) == [first, *listed(tests["v"])]


@pytest.mark.parametrize("build", [pd.DataFrame, pl.DataFrame, pa.table])
def test_an_initial_value_of_another_kind_is_refused(build):
    options = {"subject": "id", "time": "day", "initial": {"v": "none"}}
    with pytest.raises(fs.OptionError, match="'none' does not suit the column 'v'"):
        fs.merge_measurements(
            "Surv(time, status)", build(PATIENT), build(TEST | {"v": [2]}), **options
        )


def test_a_dict_of_other_libraries_columns_keeps_their_values():
    seen = pd.date_range("2020-01-01", periods=3, tz="Asia/Tokyo")
    columns = {
        "arrow": pa.chunked_array([pa.array(["a", None, "b"]).dictionary_encode()]),
        "enum": pl.Series(["low", "high", "low"], dtype=pl.Enum(["low", "high"])),
        "seen": pl.from_pandas(pd.Series(seen)),
    }
    rows = fs.split_follow_up("Surv(time)", WHY | columns, [99])
    assert listed(rows.arrow) == ["a", None, "b"]
    assert rows.enum.cat.categories.tolist() == ["low", "high"]
    assert rows.seen.tolist() == seen.tolist()
