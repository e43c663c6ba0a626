"""Every kind of table and column gives the same fit."""

import decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import fastsurv as fs
from tests.support import assert_same_fit

FORMULA = "Surv(time, status) ~ hb + arm + C(ca > 9) + C(sex) + flag + strata(protein)"

CONVERSIONS = {
    "pandas": lambda frame: frame,
    "nullable": lambda frame: frame.convert_dtypes(),
    "arrow-backed": lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda frame: frame.astype(object),
    "categorical": lambda frame: frame.astype({"arm": "category", "sex": "category"}),
    "polars": lambda frame: pl.from_pandas(frame.convert_dtypes()),
    "polars-categorical": lambda frame: pl.from_pandas(frame).cast({"arm": pl.Categorical}),
    "lazy": lambda frame: pl.from_pandas(frame).lazy(),
    "arrow": lambda frame: pa.table(frame.convert_dtypes()),
    "arrow-chunks": lambda frame: pa.Table.from_batches(pa.table(frame).to_batches(7)),
    "record-batch": lambda frame: pa.record_batch(frame),
    "arrays": lambda frame: {name: frame[name].to_numpy() for name in frame},
    "lists": lambda frame: frame.to_dict("list"),
    "records": lambda frame: frame.to_records(),
}


@pytest.fixture
def frame(myeloma):
    return myeloma.assign(arm=np.array(["z", "m", "b"])[myeloma.patient % 3], flag=myeloma.age > 62)


@pytest.mark.parametrize("kind", CONVERSIONS)
def test_missing_values_are_dropped_and_counted(frame, kind):
    for row, name in enumerate(["time", "status", "hb", "arm", "sex", "flag", "protein", "bun"]):
        frame[name] = frame[name].where(frame.index != row)
    fit = fs.coxph(FORMULA, CONVERSIONS[kind](frame))
    clean = fs.coxph(FORMULA, frame[7:].infer_objects())
    assert (fit.n, fit.n_dropped) == (41, 7)
    assert fit.names == ["hb", "arm[T.m]", "arm[T.z]", "C(ca > 9)[T.True]", "C(sex)[T.2]", "flag"]
    assert_same_fit(fit, clean)


def test_nan_in_polars_and_arrow_is_missing(frame):
    hb = frame.hb.where(frame.index != 4).to_numpy()
    columns = {"time": frame.time.to_numpy(), "status": frame.status.to_numpy(), "hb": hb}
    for table in (pl.DataFrame(columns), pa.table(columns)):
        assert fs.coxph("Surv(time, status) ~ hb", table).n_dropped == 1


def test_declared_order_of_levels_is_kept(frame):
    order = ["unused", "m", "z", "b"]
    ordered = frame.assign(arm=pd.Categorical(frame.arm, order, ordered=True))
    tables = [
        frame.assign(arm=pd.Categorical(frame.arm, order)),
        pl.from_pandas(frame).cast({"arm": pl.Enum(order)}),
        pa.table(ordered),
    ]
    for table in tables:
        for term in ("arm", "C(arm)"):
            names = fs.coxph(f"Surv(time, status) ~ {term}", table).names
            assert names == [f"{term}[T.z]", f"{term}[T.b]"]


@pytest.mark.parametrize(
    "words", [("No", "YES"), ("false", " True"), ("0", "1"), (False, True), (0.0, 1.0)]
)
def test_ways_to_write_an_event(frame, words):
    written = frame.assign(status=[words[status] for status in frame.status])
    assert_same_fit(fs.coxph(FORMULA, written), fs.coxph(FORMULA, frame))


@pytest.mark.parametrize("unit", ["s", "ms", "ns"])
@pytest.mark.parametrize("kind", ["pandas", "polars", "arrow", "objects", "arrow-backed"])
@pytest.mark.parametrize("zone", [None, "UTC"])
def test_differences_of_dates_are_days(frame, kind, unit, zone):
    entry = pd.Timestamp("2001-03-04", tz=zone) + pd.to_timedelta(frame.pcells, unit="D")
    leave = entry + pd.to_timedelta(frame.time, unit="D")
    table = CONVERSIONS[kind](frame.assign(entry=entry.dt.as_unit(unit), exit=leave))
    assert_same_fit(
        fs.coxph("Surv(exit - entry, status) ~ I(entry - '2001-01-01')", table),
        fs.coxph("Surv(time, status) ~ pcells", frame),
    )
    assert_same_fit(
        fs.coxph("Surv(entry, exit, status) ~ hb", table),
        fs.coxph("Surv(pcells, pcells + time, status) ~ hb", frame),
    )
    with pytest.raises(fs.DataError, match="'exit' holds dates"):
        fs.coxph("Surv(exit, status) ~ hb", table)


def test_decimals_are_numbers(frame):
    exact = frame.assign(hb=[decimal.Decimal(str(value)) for value in frame.hb])
    for kind in ("pandas", "arrow-chunks"):
        assert_same_fit(fs.coxph(FORMULA, CONVERSIONS[kind](exact)), fs.coxph(FORMULA, frame))


@pytest.mark.parametrize("kind", ["nullable", "polars", "arrow"])
def test_long_identifiers_stay_distinct_beside_a_missing_one(frame, kind):
    frame["id"] = pd.array([None, *(2**62 + frame.patient[1:] // 2)], dtype="Int64")
    fit = fs.coxph(FORMULA, CONVERSIONS[kind](frame), cluster="id")
    assert_same_fit(fit, fs.coxph(FORMULA, frame[1:], cluster=frame.patient[1:] // 2))


def test_repeated_names_matter_only_if_used(frame):
    doubled = pd.concat([frame, frame[["age"]]], axis=1)
    assert fs.coxph(FORMULA, doubled).n == 48
    with pytest.raises(fs.DataError, match="2 columns named 'age'"):
        fs.coxph("Surv(time, status) ~ age", doubled)
