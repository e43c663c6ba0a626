"""Parquet as Spark, Hive and pandas leave it. A folder gives one model by every route."""

import datetime as dt
import json
from decimal import Decimal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import fastsurv as fs
from tests.data.files.samples import ROUTES, assert_same_model, cohort, write_parts

DATA = cohort()
every_route = pytest.mark.parametrize("route", ROUTES)


def repeated(values):
    return [values[k % len(values)] for k in range(len(DATA))]


@every_route
@pytest.mark.parametrize(
    ("values", "term"),
    [
        ([2019, 2020, 2021], "g"),
        ([0.5, 2.0, 10.0], "g"),
        ([9, 10, 11], "C(g)"),
        (["153.1", "153.10", "174", "174.0"], "C(g)"),
        (["a/b", "c d", "50%", "x=y", "é:1", "%41", "A"], "g"),
        (["Z", "a", "B b", "B!"], "g"),
        ([str(10**19 * 9 + k) for k in range(3)], "x + strata(g)"),
        ([True, False, False], "g"),
        (pd.Categorical([1, 2, 10]), "g"),
    ],
    ids=str,
)
def test_a_column_in_the_folders_names(tmp_path, route, values, term):
    data = DATA.assign(g=pd.Series(values).iloc[repeated(range(len(values)))].array)
    data.to_parquet(tmp_path, partition_cols=["g"])
    assert_same_model(route, term, tmp_path, data)


@pytest.mark.parametrize("route", ROUTES[:2])
def test_codes_that_are_one_integer_stay_apart(tmp_path, route):
    data = DATA.assign(g=repeated(["01", "1", "2"]))
    write_parts(tmp_path, {f"g={g}/p": own.drop(columns="g") for g, own in data.groupby("g")})
    assert_same_model(route, "C(g)", tmp_path, data)


def test_codes_that_dask_would_change(tmp_path):
    data = DATA.assign(g=repeated(["01", "1", "a"]))
    data.to_parquet(tmp_path, partition_cols=["g"])
    assert_same_model("dask", "C(g)", tmp_path, data)
    with pytest.raises(fs.DataError, match="Dask changes the folders' value '01'"):
        assert_same_model("dask, worked on", "C(g)", tmp_path, data)


def test_a_factor_that_the_user_asks_dask_for(tmp_path):
    DATA.assign(g=repeated([1, 2, 3])).to_parquet(tmp_path, partition_cols=["g"])
    frame = dd.read_parquet(tmp_path)
    assert len(fs.coxph("Surv(time, status) ~ g", frame.astype({"g": "category"})).names) == 2
    assert fs.coxph("Surv(time, status) ~ h", frame.rename(columns={"g": "h"})).names == ["h"]
    with pytest.warns(fs.DataWarning, match="'g' is taken as a factor"):
        fs.coxph("Surv(time, status) ~ g", frame.persist())
    chosen = dd.read_parquet(tmp_path, filters=[("g", ">", 1)])
    assert fs.coxph("Surv(time, status) ~ g", chosen).n == 40


@pytest.mark.parametrize("route", ROUTES[:3])
def test_what_spark_and_hive_leave_about(tmp_path, route):
    data = DATA.assign(_year=repeated([2019, 2020, None]))
    names = {2019: "2019", 2020: "2020", 0: "__HIVE_DEFAULT_PARTITION__"}
    parts = {f"_year={names[y]}/part-0": own for y, own in DATA.groupby(data._year.fillna(0))}
    parts |= {"_year=none/part-1": DATA.head(0), "_temporary/0/_year=2019/part-0": DATA}
    write_parts(tmp_path, parts | {"_year=2019/part-old": DATA})
    for name in ("_SUCCESS", "._SUCCESS.crc", "_year=2019_$folder$", "_year=2019/000001_0"):
        (tmp_path / name).touch()
    (tmp_path / "_year=2019/_committed_1").write_text('{"removed": ["part-old.parquet"]}')
    assert_same_model(route, "x + `_year`", tmp_path, data)
    (tmp_path / "_SUCCESS").unlink()
    with pytest.warns(fs.DataWarning, match="may not have finished"):
        fs.read_table(tmp_path)


def test_files_that_a_stream_never_committed(tmp_path):
    write_parts(tmp_path, {"g=1/part-0": DATA, "g=1/part-1": DATA})
    (tmp_path / "_spark_metadata").mkdir()
    entry = json.dumps({"path": "file:///elsewhere/g=1/part-1.parquet", "action": "add"})
    (tmp_path / "_spark_metadata/0").write_text(f"v1\n{entry}")
    assert len(fs.read_table(tmp_path)) == len(DATA)


def test_a_link_back_to_the_folder(tmp_path):
    write_parts(tmp_path, {"a": DATA})
    (tmp_path / "again").symlink_to(tmp_path)
    with pytest.raises(fs.DataError, match="link to a folder that holds it"):
        fs.read_table(tmp_path)


@pytest.mark.parametrize("route", ROUTES[:3])
@pytest.mark.parametrize(
    "column",
    [
        pd.Categorical(repeated([3, 1, 10, None])),
        pd.Categorical(repeated([1, 2, 3]), ordered=True),
        pd.Categorical(repeated([0.5, 1.5, 2.5])),
        pd.Categorical(repeated([True, False, False])),
        pd.Categorical(repeated(["low", "high", "mid"]), ["low", "mid", "high"]),
        pd.array(repeated([1, 5, None, 2]), "Int8"),
        pd.array(repeated([True, None, False]), "boolean"),
        pd.array(repeated([0.5, None, 2.0]), "Float32"),
        pd.PeriodIndex(repeated(["2020Q1", "2019Q4", None, "2021Q2"]), freq="Q"),
    ],
    ids=lambda column: str(getattr(column, "categories", column).dtype),
)
def test_the_types_of_pandas(tmp_path, route, column):
    data = DATA.assign(g=column).sort_values("g", ascending=False)
    write_parts(tmp_path, {"a": data[:20], "b": data[20:45], "c": data[45:]})
    assert_same_model(route, "x + g", tmp_path, data)
    read = fs.read_table(tmp_path).g
    assert read.isna().tolist() == data.g.isna().tolist()
    assert read.dropna().tolist() == data.g.dropna().tolist()


def test_a_categorical_of_numbers_in_a_frame_that_was_worked_on(tmp_path):
    data = DATA.assign(g=pd.Categorical([10, 2] * 15 + [1, 2] * 15))
    write_parts(tmp_path, {"a": data[:30], "b": data[30:]})
    assert_same_model("dask, worked on", "g", tmp_path, data)
    frame = dd.read_parquet(tmp_path)
    for numbers in (frame.astype({"g": "int64"}), frame.assign(g=frame.x)):
        assert fs.coxph("Surv(time, status) ~ g", numbers).names == ["g"]


@pytest.mark.parametrize("route", ROUTES[:3])
def test_parts_that_list_different_levels(tmp_path, route):
    data = DATA.assign(g=pd.Categorical(["mid", "high"] * 15 + ["low", "mid"] * 15))
    data["g"] = data.g.cat.reorder_categories(["low", "mid", "high"])
    halves = {"a": data[:30], "b": data[30:]}
    write_parts(
        tmp_path, {k: v.assign(g=v.g.cat.remove_unused_categories()) for k, v in halves.items()}
    )
    assert_same_model(route, "g", tmp_path, data)


def test_intervals_are_a_factor_in_their_order(tmp_path):
    bands = pd.arrays.IntervalArray.from_tuples(repeated([(10, 20), (5, 10), None]))
    DATA.assign(g=bands).to_parquet(tmp_path / "a")
    assert fs.coxph("Surv(time, status) ~ g", tmp_path / "a").names == ["g[T.(10.0, 20.0]]"]


def test_an_index(tmp_path):
    DATA.assign(id=repeated(["a", "b"])).set_index("id").to_parquet(tmp_path / "named")
    DATA.sample(frac=1, random_state=0).to_parquet(tmp_path / "unnamed")
    DATA.set_axis(pd.RangeIndex(5, 125, 2, name="id")).to_parquet(tmp_path / "range")
    assert list(fs.read_table(tmp_path / "named")) == [*DATA, "id"]
    assert list(fs.read_table(tmp_path / "unnamed")) == [*DATA]
    assert fs.read_table(tmp_path / "range").reset_index().id.tolist() == [*range(5, 125, 2)]


@pytest.mark.parametrize("route", ROUTES[:3])
@pytest.mark.parametrize(
    ("first", "second", "term"),
    [
        (pa.array([1, 2], pa.int8()), pa.array([300, 70_000]), "g"),
        (pa.array([1, 2]), pa.array([0.5, 2.5], pa.float32()), "g"),
        (pa.array([True, False]), pa.array([2, 1]), "g"),
        (pa.array([Decimal("1.5"), Decimal("2.5")]), pa.array([7, 300]), "g"),
        (pa.array([None, None], pa.float64()), pa.array(["a", "b"]), "g"),
        (pa.nulls(2), pa.array(["a", "b"]), "g"),
        (pa.array(["b", "c"]).dictionary_encode(), pa.array(["a", "b"], pa.large_string()), "g"),
    ],
    ids=lambda value: str(getattr(value, "type", "")),
)
def test_parts_whose_types_differ(tmp_path, route, first, second, term):
    table, places = pa.table(DATA), [0, 1] * 15
    parts = {"a": table[:30].append_column("g", first.take(places)).append_column("more", [places])}
    parts["b"] = table[30:].append_column("g", second.take(places)).select([3, 2, 1, 0])
    write_parts(tmp_path, parts)
    values = first.to_pylist() * 15 + second.to_pylist() * 15
    expected = [v if v is None or isinstance(v, str) else float(v) for v in values]
    assert_same_model(route, term, tmp_path, DATA.assign(g=expected))
    with pytest.raises(fs.DataError, match=r"b\.parquet does not have the same columns.*'more'"):
        assert_same_model(route, "x + more", tmp_path, DATA)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (pa.array([2**64 - 1, 2**64 - 2], pa.uint64()), pa.array([-1])),
        (pa.array([dt.datetime(2020, 1, 1)], pa.timestamp("ns")), pa.array([dt.datetime.max])),
        (pa.array([1], pa.timestamp("ns")), pa.array([dt.datetime(2020, 1, 1)])),
        (pa.array([dt.timedelta(1)], pa.duration("s")), pa.array([dt.timedelta(0, 0, 1)])),
    ],
)
def test_no_part_is_changed_to_suit_another(tmp_path, first, second):
    write_parts(tmp_path, {"a": pa.table({"g": first}), "b": pa.table({"g": second})})
    assert fs.read_table(tmp_path).g.tolist() == first.to_pylist() + second.to_pylist()


def test_long_integers_are_not_rounded_to_suit_floats(tmp_path):
    write_parts(tmp_path, {"a": pa.table({"g": [2**60 + 1]}), "b": pa.table({"g": [0.5]})})
    with pytest.raises(fs.DataError, match=r"'g' is int64 in .*a\.parquet"):
        fs.read_table(tmp_path)


@every_route
def test_int96_dates_at_the_ends_of_their_range(tmp_path, route):
    ends = [dt.datetime.min, dt.datetime(2020, 1, 1, 0, 0, 0, 1), dt.datetime.max]
    data = DATA.assign(g=np.array(repeated(ends), "datetime64[us]"))
    pq.write_table(pa.table(data), tmp_path / "a.parquet", flavor="spark", store_schema=False)
    assert fs.read_table(tmp_path).g.tolist() == repeated(ends)
    if route == "dask, worked on":
        with pytest.warns(fs.DataWarning, match="outside 1678 to 2261"):
            fs.coxph("Surv(time, status) ~ g", dd.read_parquet(tmp_path).query("time > 0"))
    else:
        assert_same_model(route, "g", tmp_path, data)


def test_int96_keeps_its_nanoseconds(tmp_path):
    table = pa.table({"g": pa.array([1, 2], pa.timestamp("ns"))})
    pq.write_table(table, tmp_path / "a", flavor="spark", store_schema=False)
    assert fs.read_table(tmp_path / "a").g.astype("int64").tolist() == [1, 2]


def test_the_durations_of_spark(tmp_path):
    notes = json.dumps({"fields": [{"name": "g", "type": "interval day to second"}]})
    table = pa.table({"g": [97_200_000_000]})
    table = table.replace_schema_metadata({"org.apache.spark.sql.parquet.row.metadata": notes})
    pq.write_table(table, tmp_path / "a")
    assert fs.read_table(tmp_path / "a").g.tolist() == [dt.timedelta(hours=27)]


def test_dates_in_the_calendar_of_spark_2(tmp_path):
    # What Spark stores for these three dates when it writes in its legacy mode.
    table = pa.table({"g": pa.array([-719_164, -171_597, 0], pa.date32())})
    table = table.replace_schema_metadata({"org.apache.spark.legacyDateTime": ""})
    pq.write_table(table, tmp_path / "a")
    read = np.datetime_as_string(fs.read_table(tmp_path / "a").g.to_numpy(), "D")
    assert read.tolist() == ["0001-01-01", "1500-02-28", "1970-01-01"]


@every_route
def test_long_integers_with_blanks(tmp_path, route):
    small = repeated([0, 1, 2, None, 3])
    long = pa.array([k and 2**62 + k for k in small])
    write_parts(tmp_path, {"a": pa.table(DATA).append_column("g", long).replace_schema_metadata()})
    if route == "dask, worked on":
        with pytest.warns(fs.DataWarning, match="which Dask rounds"):
            fs.coxph("Surv(time, status) ~ x + strata(g)", dd.read_parquet(tmp_path).query("x < 9"))
    else:
        assert_same_model(route, "x + strata(g)", tmp_path, DATA.assign(g=small))
