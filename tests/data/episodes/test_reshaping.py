import datetime

import narwhals as nw
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import fastsurv as fs
from tests.support import assert_same_fit

RESPONSE = "Surv(time, status)"
KINDS = pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, pa.table])


def people(**changes):
    return pd.DataFrame({"id": ["b", "a"], "time": [10, 4], "status": [1, 0]} | changes)


def visits(**changes):
    return pd.DataFrame({"id": ["a", "b", "b"], "day": [1, 7, 2], "x": [5, 6, 7]} | changes)


def merge(data, measurements, **options):
    options = {"subject": "id", "time": "day"} | options
    return fs.merge_measurements(RESPONSE, data, measurements, **options)


def values(table, name):
    return [None if pd.isna(v) else v for v in nw.from_native(table)[name].to_list()]


def test_splitting_changes_no_fit(myeloma):
    myeloma.loc[3, "time"] = myeloma.loc[8, "status"] = np.nan
    before = myeloma.copy()
    rows = fs.split_follow_up(RESPONSE, myeloma, [5, 10, 10, 17.5, -1])
    split = fs.coxph("Surv(start, time, status) ~ bun + hb", rows)
    assert_same_fit(split, fs.coxph("Surv(time, status) ~ bun + hb", myeloma))
    assert split.n_dropped == 2
    assert list(rows) == [*myeloma, "start", "episode"]
    pd.testing.assert_frame_equal(myeloma, before)


def test_a_cut_within_rounding_of_an_event_leaves_no_sliver():
    data = {"time": [0.1 + 0.2], "status": [True]}
    assert fs.split_follow_up(RESPONSE, data, 0.3).status.tolist() == [True]
    assert fs.split_follow_up(RESPONSE, data, 0.3, merge_times=False).status.tolist() == [
        False,
        True,
    ]


def test_cuts_take_the_type_of_the_times():
    single = people(time=np.float32([0.1, 0.3]))
    assert fs.split_follow_up(RESPONSE, single, [0.1]).episode.tolist() == [1, 1, 2]
    days = np.array(["2019-06-01", "2020-03-01"], "datetime64[D]")
    data, response = (
        {"entry": days[:1], "exit": days[1:], "status": [1]},
        "Surv(entry, exit, status)",
    )
    cut = datetime.date(2020, 1, 1)
    assert fs.split_follow_up(response, pl.LazyFrame(data), [cut])["exit"][0] == cut
    assert fs.split_follow_up(response, data, "2020").exit[0] == pd.Timestamp(cut)


def test_an_expression_for_the_event_replaces_its_columns():
    rows = fs.split_follow_up("Surv(time / 2, status == 1)", people(), [3], episode=None)
    assert rows.to_dict("list") == {
        "id": ["b", "b", "a"], "time": [10, 10, 4], "start": [0, 3, 0], "stop": [3, 5, 2],
        "event": [False, True, False],
    }  # fmt: skip


def test_time_zero_needs_an_earlier_origin():
    with pytest.raises(fs.DataError, match=r"row 2 .*origin=-1"):
        fs.split_follow_up(RESPONSE, people(time=[3, 0]), [2])
    rows = fs.split_follow_up(RESPONSE, people(time=[3, 0]), [2], origin=-1, names=["a", "b", "c"])
    assert rows[["a", "b", "c"]].to_numpy().tolist() == [[-1, 2, 0], [2, 3, 1], [-1, 0, 0]]


@KINDS
def test_dates(convert):
    day = pd.to_datetime
    data = convert(
        people(entry=day(["2019-06-01", "2020-02-01"]), time=day(["2021-03-01", "2020-05-01"]))
    )
    response = "Surv(entry, time, status)"
    rows = fs.split_follow_up(response, data, ["2020-01-01", "2021-01-01"])
    assert [t.year for t in values(rows, "entry")] == [2019, 2020, 2021, 2020]
    assert values(rows, "episode") == [1, 2, 3, 2]
    tests = visits(day=[datetime.date(2020, month, 1) for month in (1, 7, 2)])
    rows = fs.merge_measurements(response, data, tests, subject="id", time="day")
    assert values(rows, "x") == [None, 7, 6, 5]
    assert values(fs.split_follow_up("Surv(time - entry, status)", data, 365), "stop") == [
        365,
        639,
        90,
    ]
    with pytest.raises(fs.DataError, match="one holds dates"):
        fs.split_follow_up(response, data, [365])


@KINDS
def test_factors_baselines_and_a_second_merge(convert):
    stage = pd.Categorical(["low", "high", "low"], ["low", "high"], ordered=True)
    data = convert(people(x=[0.5, 1.5], arm=pd.Categorical(["z", "y"], ["z", "y"])))
    rows = merge(
        data, convert(visits(stage=stage, note=["p", None, "q"])), initial={"note": "none"}
    )
    assert values(rows, "x") == [0.5, 7, 6, 1.5, 5]
    assert values(rows, "stage") == [None, "low", "high", None, "low"]
    assert values(rows, "note") == ["none", "q", "q", "none", "p"]
    assert nw.from_native(rows).schema["arm"] == nw.from_native(data).schema["arm"]
    operations = {"id": ["b", "a"], "day": [5, np.nan]}
    rows = fs.merge_measurements(
        "Surv(start, time, status)",
        rows,
        operations,
        subject="id",
        time="day",
        indicator="operated",
    )
    assert values(rows, "operated") == [0, 0, 1, 1, 0, 0]
    assert values(rows, "status") == [0, 0, 0, 1, 0, 0]


@KINDS
@pytest.mark.parametrize(("initial", "x"), [(0.5, [5, 6, 7]), ("no", pd.Categorical(list("ppq")))])
def test_an_initial_value_that_the_column_does_not_have(convert, initial, x):
    rows = merge(convert(people()), visits(x=x), initial={"x": initial})
    assert values(rows, "x") == [initial, x[2], x[1], initial, x[0]]


def test_against_a_plain_look_up():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"id": rng.permutation(900) * 10**15, "time": rng.random(900), "status": 1})
    tests = pd.DataFrame(
        {"id": rng.choice(data.id, 4000), "day": rng.random(4000), "x": range(4000)}
    )
    rows = merge(data, tests).sort_values("start")
    expected = pd.merge_asof(
        rows[["id", "start"]], tests.sort_values("day"), left_on="start", right_on="day", by="id"
    )
    np.testing.assert_array_equal(rows.x, expected.x)
    assert len(rows) == 900 + len(tests.merge(data).query("day < time"))
    np.testing.assert_allclose((rows.time - rows.start).groupby(rows.id).sum()[data.id], data.time)


@KINDS
def test_no_measurements_and_no_cuts(convert):
    assert values(merge(convert(people()), visits()[:0]), "x") == [None, None]
    assert values(fs.split_follow_up(RESPONSE, convert(people()), []), "episode") == [1, 1]


def test_two_values_at_one_time():
    with pytest.warns(fs.DataWarning, match="'x' has different values.*row 2.*row 3"):
        assert merge(people(), visits(day=[1, 2, 2])).x[1] == 7
    assert merge(people(), visits(day=[1, 2, 2], x=[5, 6, np.nan])).x[1] == 6


@pytest.mark.parametrize(
    ("data", "measurements", "options", "message"),
    [
        (people(status=[1, 0.5]), visits(), {}, "must be 0/1"),
        (people(status=["dead", "alive"]), visits(), {}, "which of them means censored"),
        (people(time=[1, np.inf]), visits(), {}, "infinite value"),
        (people(start=0), visits(), {}, "two columns named 'start'"),
        (people(id=[1, 2]), visits(), {}, "No 'id' in the measurements"),
        (people(id=["a", None]), visits(), {}, "missing in row 2"),
        (people(x=["u", "v"]), visits(), {}, "numbers in one table and text"),
        (people(), visits(status=1), {}, "'status' has the name of"),
        (people(), visits(), {"time": "days"}, "Did you mean 'day'"),
        (people(), visits(), {"initial": {"y": 0}}, "not being merged"),
        (people(), visits(), {"initial": {"x": "none"}}, "does not suit"),
        (people(), visits(), {"columns": []}, "nothing to merge"),
        (people(), visits(), {"indicator": "x"}, "already has a column 'x'"),
    ],
)
def test_bad_merges(data, measurements, options, message):
    with pytest.raises(fs.FastsurvError, match=message):
        merge(data, measurements, **options)


def test_bad_splits():
    with pytest.raises(fs.DataError, match=r"row 2 .*before 'entry'"):
        fs.split_follow_up("Surv(entry, time, status)", people(entry=5), [1])
    with pytest.raises(fs.OptionError, match="no missing value"):
        fs.split_follow_up(RESPONSE, people(), [1, np.nan])
    with pytest.raises(fs.OptionError, match="already has a column 'id'"):
        fs.split_follow_up(RESPONSE, people(), [1], episode="id")
    with pytest.raises(fs.FormulaError, match="must look like"):
        fs.split_follow_up("Surv(time, status) ~ .", people(), [1])


def test_tables_may_be_files(tmp_path):
    people().to_csv(tmp_path / "people.csv", index=False)
    visits().to_parquet(tmp_path / "visits.parquet")
    rows = merge(tmp_path / "people.csv", tmp_path / "visits.parquet")
    pd.testing.assert_frame_equal(rows, merge(people(), visits()), check_dtype=False)
