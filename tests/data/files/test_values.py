"""No value changes on its way from a file."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

import fastsurv as fs
from tests.data.files.samples import assert_same_model, cohort

DATA = cohort()
HOURS = [0.5, 13, 24, 109, 1441.25]


def values_of(column):
    return [None if pd.isna(value) else value for value in column.tolist()]


def write_text(path, cells, quote=""):
    path.write_text("k,g\n" + "".join(f"{k},{quote}{c}{quote}\n" for k, c in enumerate(cells)))
    return path


@pytest.mark.parametrize("write", [pq.write_table, pa.csv.write_csv])
@pytest.mark.parametrize("kind", [f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64)])
def test_every_width_of_integer_with_a_blank(tmp_path, write, kind):
    ends = np.iinfo(kind)
    values = [ends.min, ends.min + 1, None, ends.max - 1, ends.max] * 12
    write(pa.table(DATA).append_column("g", pa.array(values, kind)), path := tmp_path / "data")
    assert values_of(fs.read_table(path).g) == values
    assert_same_model("memory", "x + strata(g)", path, DATA.assign(g=[0, 1, None, 2, 3] * 12))


@pytest.mark.parametrize(
    "column",
    [
        pa.array([Decimal(10**30 + 1), Decimal("0.10"), None], pa.decimal128(38, 2)),
        pa.array([dt.timedelta(days=99_999, microseconds=1), -dt.timedelta(hours=109)]),
        pa.array([dt.datetime.min, dt.datetime.max, None]),
        pa.array([0, 1], pa.timestamp("ns", "Asia/Kolkata")),
    ],
    ids=lambda column: str(column.type),
)
def test_parquet(tmp_path, column):
    pq.write_table(pa.table({"g": column}), tmp_path / "data")
    assert values_of(fs.read_table(tmp_path / "data").g) == column.to_pylist()


@pytest.mark.parametrize("before", [0, 300])
@pytest.mark.parametrize(
    "codes",
    [
        ["007", "7", "07"],
        ["0000000012", "0000000013"],
        ["0x1F", "31"],
        [str(9 * 10**19), str(9 * 10**19 + 1)],
        [f"{10**17}.00", f"{10**17 + 1}.00"],
    ],
)
def test_codes_that_numbers_would_spoil_stay_text(tmp_path, codes, before):
    cells = ["5.5" if "." in codes[0] else "5"] * before + codes
    assert fs.read_table(write_text(tmp_path / "data", cells)).g.tolist() == cells


def test_padded_numbers_are_numbers_unless_they_are_quoted_as_text(tmp_path):
    for cells in (["007", "012", "120"], ["153.1", "153.10", "174"], ["01.5"]):
        assert fs.read_table(write_text(tmp_path / "a", cells)).g.tolist() == [*map(float, cells)]
        assert fs.read_table(write_text(tmp_path / "a", cells, '"')).g.tolist() == cells
    assert fs.read_table(write_text(tmp_path / "a", [1, 2], '"')).g.tolist() == [1, 2]


def test_a_long_code_for_missing_takes_no_neighbour(tmp_path):
    table = fs.read_table(write_text(tmp_path / "a", [10**18 - 1, 10**18 - 2]), missing=10**18 - 1)
    assert values_of(table.g) == [None, 10**18 - 2]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["0001-01-01", "9999-12-31"], None),
        (["1-01-01", "999-12-31", "2020-01-01", "2021-01-01", "2022-01-01"], None),
        (["2020-01-01 00:00:00.000000001", "2020-01-01 00:00:00.000000002"], None),
        (["01JAN0001", "31DEC9999"], ["0001-01-01", "9999-12-31"]),
        (["9999-12-31T23:00-05:00", "2020-01-01T00:00Z"], ["10000-01-01T04", "2020-01-01"]),
    ],
)
def test_dates_in_text(tmp_path, cells, expected):
    read = fs.read_table(write_text(tmp_path / "a", cells)).g.to_numpy()
    assert read.dtype.kind == "M"
    assert list(read) == [np.datetime64(text.zfill(10)) for text in expected or cells]


def test_durations_as_pandas_writes_them(tmp_path):
    data = pd.DataFrame({"k": 1, "g": pd.to_timedelta([*HOURS, -30, None], "h")})
    data.to_csv(tmp_path / "a")
    assert values_of(fs.read_table(tmp_path / "a").g) == values_of(data.g)


@pytest.mark.parametrize(
    ("usual", "odd", "message"),
    [
        ("7/13/2010", "2010-12-00", "should hold dates"),
        ("7/13/2010", "13/7/2010", "not in the order"),
        ("2010-07-13", "01/02/2010", "ambiguous"),
        ("0.25", '"1,234"', "decimals or thousands"),
        ("12", '"1,234"', "decimals or thousands"),
    ],
)
def test_one_odd_cell_leaves_its_column_as_text(tmp_path, usual, odd, message):
    cells = [usual, usual.replace("13", "14")] * 125
    path = write_text(tmp_path / "a", [*cells, odd])
    with pytest.warns(fs.DataWarning, match=f"row 251 .*{message}|{message}.*row 251 "):
        assert fs.read_table(path).g.tolist() == [*cells, odd.strip('"')]


def test_formats_in_spss_sas_and_stata(tmp_path):
    readstat = pytest.importorskip("pyreadstat")
    ends = np.array(["0001-01-01", "9999-12-31", "NaT", "1960-01-01", "2020-02-29"], "M8[us]")
    spans, second = pd.to_timedelta(HOURS, "h").to_numpy(), np.timedelta64(1, "s")
    sas, spss = ((ends - np.datetime64(origin)) / second for origin in ("1960", "1582-10-14"))
    seconds = spans / second
    cases = {
        "sav": {"DTIME12": seconds, "TIME11.2": seconds, "MTIME8": seconds, "ADATE10": spss},
        "xport": {"TIME8": seconds, "HHMM5": seconds, "DATE9": sas / 86_400, "DATETIME20": sas},
        "dta": {"%tcHH:MM:SS": seconds * 1e3, "%tdDD/NN/CCYY": sas / 86_400, "%tc": sas * 1e3},
    }
    for form, columns in cases.items():
        formats = {f"c{k}": shown_as for k, shown_as in enumerate(columns)}
        data = pd.DataFrame(dict(zip(formats, columns.values(), strict=True)))
        getattr(readstat, f"write_{form}")(data, str(tmp_path / form), variable_format=formats)
        table = fs.read_table(tmp_path / form)
        for name, shown_as in formats.items():
            is_span = data[name].notna().all()
            np.testing.assert_array_equal(table[name], spans if is_span else ends, shown_as)


def test_a_number_that_is_no_date_in_a_column_of_dates(tmp_path):
    data, path = pd.DataFrame({"g": [5, 1e15]}), str(tmp_path / "a")
    pytest.importorskip("pyreadstat").write_dta(data, path, variable_format={"g": "%td"})
    with pytest.warns(fs.DataWarning, match="row 2 .* no date"):
        assert fs.read_table(path).g.tolist() == [5, 1e15]


def write_sheet(path, form, cells, shown_as="General"):
    if form == "xls":
        xlwt = pytest.importorskip("xlwt")
        book, style = xlwt.Workbook(), xlwt.easyxf(num_format_str=shown_as)
        sheet = book.add_sheet("data")
        for row, (first, cell) in enumerate([("k", "g"), *enumerate(cells)]):
            sheet.write(row, 0, first)
            sheet.write(row, 1, cell, style)
    else:
        book = pytest.importorskip("openpyxl").Workbook()
        for row, pair in enumerate([("k", "g"), *enumerate(cells)], 1):
            book.active.append(pair)
            book.active.cell(row, 2).number_format = shown_as
    book.save(path)
    return path


@pytest.mark.parametrize("form", ["xlsx", "xls"])
class TestExcel:
    @pytest.mark.parametrize("shown_as", ["[h]:mm:ss", "h:mm", "mm:ss", "[$-409]h:mm AM/PM", "[m]"])
    def test_durations(self, tmp_path, form, shown_as):
        path = write_sheet(tmp_path / "a", form, [hours / 24 for hours in HOURS], shown_as)
        assert fs.read_table(path).g.tolist() == [dt.timedelta(hours=hours) for hours in HOURS]

    @pytest.mark.parametrize("cells", [["007", "012"], [7, "007"], [5, str(2**60 + 1), str(2**60)]])
    def test_identifiers(self, tmp_path, form, cells):
        read = fs.read_table(write_sheet(tmp_path / "a", form, cells)).g
        assert list(map(str, read)) == list(map(str, cells))

    def test_the_last_date(self, tmp_path, form):
        path = write_sheet(tmp_path / "a", form, [61, 2_958_465], "yyyy-mm-dd")
        assert fs.read_table(path).g.tolist() == [
            dt.datetime(1900, 3, 1),
            dt.datetime(9999, 12, 31),
        ]

    def test_a_number_that_is_no_date(self, tmp_path, form):
        path = write_sheet(tmp_path / "a", form, [40_000, 40_001, 1e9], "yyyy-mm-dd")
        with pytest.warns(fs.DataWarning, match="should hold dates.*row 3 "):
            assert len(fs.read_table(path)) == 3
