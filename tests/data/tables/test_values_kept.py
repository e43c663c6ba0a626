"""No value changes between a table and a model, whatever its type and library."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import fastsurv as fs
from tests.support import assert_close

N = 40
ROW = np.arange(N)
BASE = {"time": ROW * 37 % 41 + 1, "status": (ROW * 7 % 10 < 7) * 1, "x": (ROW * 13 % 17 - 8) / 4}


def pandas_table(columns):
    return pd.DataFrame(
        {name: pd.Series(v, dtype=getattr(v, "dtype", object)) for name, v in columns.items()}
    )


def arrow_table(columns, kind=None):
    return pa.table(
        {k: pa.array(v, kind if isinstance(v, list) else None) for k, v in columns.items()}
    )


def in_every_library(columns, kind):
    """Those of the columns that are lists get the Arrow type `kind`."""
    yield dict(columns)
    yield pandas_table(columns)
    if kind is not None:
        yield (arrow := arrow_table(columns, kind))
        yield arrow.to_pandas(types_mapper=pd.ArrowDtype)
        yield pl.from_arrow(arrow)
        yield pl.from_arrow(arrow).lazy()


def sizes(term, table):
    return fs.kaplan_meier(f"Surv(time) ~ {term}", table).groups.n.tolist()


def values_of(table, name):
    column = table[name]
    return column.to_pylist() if hasattr(column, "to_pylist") else column.to_list()


WIDTHS = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
IDENTIFIERS = {
    **{
        f"top of {w}": ([np.iinfo(w).max - k for k in range(5)], pa.type_for_alias(w))
        for w in WIDTHS
    },
    **{
        f"foot of {w}": ([np.iinfo(w).min + k for k in range(5)], pa.type_for_alias(w))
        for w in WIDTHS
    },
    "both signs": ([-1, *(2**63 + k for k in range(4))], None),
    "20 digits": ([9 * 10**19 + k for k in range(5)], None),
    "18-digit decimals": ([Decimal(10**17 + k) for k in range(5)], pa.decimal128(38, 0)),
    "30-digit decimals": ([Decimal(f"{10**29 + k}.00") for k in range(5)], pa.decimal128(38, 2)),
}


@pytest.mark.parametrize("blank", [False, True])
@pytest.mark.parametrize("name", IDENTIFIERS)
def test_identifiers_stay_apart(name, blank):
    ids, kind = IDENTIFIERS[name]
    column = [None if blank and k == 0 else ids[k % 5] for k in range(N)]
    plain = BASE | {"id": np.where((ROW == 0) & blank, np.nan, ROW % 5)}
    formula, clustered = "Surv(time, status) ~ x + strata(id)", "Surv(time) ~ x + cluster(id)"
    expected, robust = fs.coxph(formula, plain), fs.coxph(clustered, plain).se
    for table in in_every_library(BASE | {"id": column}, kind):
        fit = fs.coxph(formula, table)
        assert_close([fit.coef, fs.coxph(clustered, table).se], [expected.coef, robust], 1e-12)
        assert_close(
            fit.predict_survival({"x": [0], "id": [ids[3]]}, [20]).survival,
            expected.predict_survival({"x": [0], "id": [3]}, [20]).survival,
            1e-12,
        )
        curves = fs.kaplan_meier("Surv(time) ~ id", table)
        assert [int(value) for value in curves.groups.id] == sorted(ids)
        assert sizes(f"I(id == {int(ids[2])})", table) == [32 - blank, 8]
        assert sizes(f"I(id %in% c({int(ids[1])}, {int(ids[4])}))", table) == [24, 16]
        assert len(sizes("I(id % 7)", table)) == len({int(k) % 7 for k in ids})
        assert len(sizes(f"ifelse(is.na(id), {int(ids[0])}, id)", table)) == 5


@pytest.mark.parametrize("name", IDENTIFIERS)
def test_identifiers_join_and_come_back_whole(name):
    ids, kind = IDENTIFIERS[name]
    people = {"id": ids[:3], "time": np.full(3, 9), "status": np.ones(3, int)}
    tests = {"id": ids[::-1], "day": np.full(5, 4), "hb": np.arange(5.0), "sample": ids}
    for data in in_every_library(people, kind):
        for measured in in_every_library(tests, kind):
            rows = fs.merge_measurements(
                "Surv(time, status)", data, measured, subject="id", time="day"
            )
            assert values_of(rows, "id") == [own for own in ids[:3] for _ in range(2)]
            assert values_of(rows, "hb")[1::2] == [4, 3, 2]
            assert [int(k) for k in values_of(rows, "sample")[1::2]] == ids[:1:-1]


def test_identifiers_of_128_bits():
    ids = pl.Series([10**30 + k % 5 for k in range(N)], dtype=pl.Int128)
    assert sizes("id", pl.DataFrame(BASE).with_columns(id=ids)) == [8] * 5


@pytest.mark.skipif(not hasattr(pa, "uuid"), reason="Arrow has had UUIDs since version 18")
def test_identifiers_that_are_uuids():
    ids = pa.array([bytes([200 + k % 5] * 16) for k in range(N)], pa.binary(16)).cast(pa.uuid())
    assert sizes("id", pa.table(BASE | {"id": ids})) == [8] * 5


def test_a_composite_identifier_keeps_its_last_digits():
    table = BASE | {"site": ROW % 2 + 90, "patient": ROW % 5}
    assert sizes("I(site * 10 ** 16 + patient)", table) == [4] * 10


@pytest.mark.parametrize("kind", [pa.decimal128(5, 2), pa.decimal128(38, 18)])
def test_decimals_equal_their_literals(kind):
    doses = [Decimal(k) / 100 for k in (7, 30, 57, 110, 435)]
    for table in in_every_library(BASE | {"dose": doses * 8}, kind):
        for rank, dose in enumerate(doses[1:], 1):
            assert sizes(f"I(dose == {dose})", table) == [32, 8]
            assert sizes(f"I(dose >= {dose})", table) == [8 * rank, 40 - 8 * rank]
        assert fs.coxph("Surv(time, status) ~ dose", table).names == ["dose"]


def test_decimals_beyond_a_double():
    codes = [Decimal(f"1.{'0' * 20}{k % 4}") + k % 2 for k in range(N)]
    for table in in_every_library(BASE | {"code": codes}, pa.decimal128(38, 21)):
        assert sizes("code", table) == [10] * 4
        fit = fs.coxph("Surv(time, status) ~ code", table)
        assert_close(fit.coef, fs.coxph_arrays(BASE["time"], BASE["status"], ROW % 2).coef, 1e-12)
        with pytest.raises(fs.DataError, match="Several values of 'code' round to 2"):
            sizes("I(code == 2.0)", table)


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/Los_Angeles", "Pacific/Auckland"])
def test_text_and_plain_dates_are_local_beside_a_zone(zone):
    entered = pd.date_range("2020-03-10", periods=N, tz=zone)
    days = [stamp.date() for stamp in entered]
    columns = BASE | {"entered": list(entered.to_pydatetime()), "day": np.array(days, "M8[s]")}
    native = pd.DataFrame(BASE | {"entered": entered, "day": days})
    for table in (native, *in_every_library(columns, pa.timestamp("us", zone))):
        assert sizes("I(entered >= '2020-04-10')", table) == [31, 9]
        assert sizes("I(entered > as.Date('2020-04-10'))", table) == [32, 8]
        assert sizes(f"I(entered == '{entered[3].isoformat()}')", table) == [39, 1]
        assert sizes("I(entered == day)", table) == [N]
        assert sizes("I(entered - day)", table) == [N]
        assert sizes("I(pmin(entered, '2020-04-10') < day)", table) == [32, 8]


def test_pieces_keep_their_zone_and_are_cut_in_it():
    zone = "America/New_York"
    entry, cut, end = (pd.Timestamp(f"2020-0{month}-01", tz=zone) for month in (1, 4, 6))
    columns = {
        "entry": [entry.to_pydatetime()],
        "exit": [end.to_pydatetime()],
        "status": np.ones(1),
    }
    for table in in_every_library(columns, pa.timestamp("us", zone)):
        for given in ("2020-04-01", dt.date(2020, 4, 1), cut.tz_convert("Asia/Tokyo")):
            rows = fs.split_follow_up("Surv(entry, exit, status)", table, [given])
            assert values_of(rows, "exit") == [cut, end]
            assert values_of(rows, "entry")[1].hour == 0


def test_dates_with_and_without_a_zone_in_one_column_are_refused():
    mixed = [dt.datetime(2020, 1, 1), dt.datetime(2020, 1, 2, tzinfo=dt.timezone.utc)]
    with pytest.raises(fs.DataError, match="some dates have a time zone"):
        sizes("I(day > '2020-01-01')", {"time": [1, 2], "day": mixed})


def test_dates_at_the_ends_of_their_range():
    first, last = dt.date(1, 1, 1), dt.date(9999, 12, 31)
    entry = np.datetime64("2020-01-01", "ns") + ROW * np.timedelta64(1, "D")
    ends = [last if k % 4 else dt.date(2021, 1, 1) for k in range(N)]
    columns = BASE | {"entry": entry, "exit": ends, "born": [first] * N}
    for table in in_every_library(columns, pa.date32()):
        times = fs.kaplan_meier("Surv(exit - entry) ~ 1", table).summary().time
        assert times.max() == (last - dt.date(2020, 1, 2)).days
        ages = fs.kaplan_meier("Surv(entry - born) ~ 1", table).summary().time
        assert ages.min() == (dt.date(2020, 1, 1) - first).days
        assert sizes("I(entry < exit & entry < '9999-12-31' & entry > '0001-01-01')", table) == [N]
        closed = fs.kaplan_meier("Surv(pmin(exit, '2022-01-01') - entry) ~ 1", table)
        assert closed.summary().time.max() == 730
        rows = fs.split_follow_up("Surv(entry, exit, status)", table, ["2020-06-01"])
        assert str(values_of(rows, "exit")[3])[:10] == "9999-12-31"


def test_nanosecond_dates_five_centuries_apart():
    table = pd.DataFrame({"first": [pd.Timestamp.min], "last": [pd.Timestamp.max]})
    days = fs.kaplan_meier("Surv(last - first) ~ 1", table).summary().time
    assert_close(days, [(2**64 - 2) / 86_400e9], 1e-13)


def test_dates_a_millisecond_apart_are_not_tied():
    entry = np.full(N, np.datetime64("2020-01-01", "ms"))
    table = BASE | {"entry": entry, "exit": entry + BASE["time"]}
    expected = fs.coxph("Surv(time, status) ~ x", BASE).coef
    for response in ("entry, exit", "exit - entry"):
        assert_close(fs.coxph(f"Surv({response}, status) ~ x", table).coef, expected, 1e-12)


def test_whole_nanoseconds_are_subtracted_exactly():
    entry = 1_700_000_000_000_000_000 + ROW * 1001
    table = BASE | {"entry": entry, "exit": entry + BASE["time"]}
    times = fs.kaplan_meier("Surv(exit - entry) ~ 1", table).summary().time
    assert times.tolist() == sorted(BASE["time"])


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
def test_durations_are_days(unit):
    hours = [dt.timedelta(hours=109 * int(k)) for k in BASE["time"]]
    for table in in_every_library({"time": hours}, pa.duration(unit)):
        times = fs.kaplan_meier("Surv(time) ~ 1", table).summary().time
        assert_close(times, np.sort(BASE["time"]) * 109 / 24, 1e-15)


def test_the_longest_duration():
    times = fs.kaplan_meier("Surv(time) ~ 1", {"time": [dt.timedelta(1), dt.timedelta.max]})
    assert_close(times.summary().time, [1, 1e9], 1e-15)


def test_a_choice_of_dates_is_a_date():
    entry = np.datetime64("2020-01-01") + ROW
    end, dead = entry + BASE["time"], BASE["status"] == 1
    never = np.datetime64("NaT", "D")
    table = BASE | {
        "entry": entry,
        "died": np.where(dead, end, never),
        "seen": np.where(dead, never, end),
    }
    expected = fs.coxph("Surv(time, status) ~ x", BASE).coef
    for last in (
        "ifelse(status, died, seen)",
        "coalesce(died, seen)",
        "pmax(died, seen, na.rm=TRUE)",
    ):
        for response in (f"{last} - entry", f"as.numeric({last} - entry) / 365.25"):
            fit = fs.coxph(f"Surv({response}, !is.na(died)) ~ x", table)
            assert_close(fit.coef, expected, 1e-12)


@pytest.mark.parametrize("twin", ["Smith Jr.", "Ｓｍｉｔｈ Ｊｒ", "smith  jr"])
@pytest.mark.parametrize("term", ["site", "x + strata(site)", "x + cluster(site)"])
def test_levels_that_look_alike(term, twin):
    table = BASE | {"site": ["Smith Jr", twin, "a", "b", "c", "d", "e", "f"] * 5}
    with pytest.warns(fs.FastsurvWarning) as caught:
        fs.coxph(f"Surv(time, status) ~ {term}", table)
    assert any("differ only" in str(warning.message) for warning in caught)
