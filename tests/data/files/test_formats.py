"""Parquet, Excel, SAS, Stata and SPSS."""

import datetime as dt
import io
import json
import sys

import numpy as np
import pandas as pd
import pytest

import fastsurv as fs
from tests.data.files.samples import FORMULA, WRITERS, assert_same, trial

TABLE = trial()


@pytest.mark.parametrize("form", WRITERS)
def test_a_format_is_known_by_its_content(run, tmp_path, monkeypatch, form):
    WRITERS[form](TABLE, tmp_path / f"data.{form}")
    path = (tmp_path / f"data.{form}").rename(tmp_path / "no suffix")
    assert_same(fs.read_table(path), TABLE)
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(path.read_bytes())))
    result = run("cox", "-", FORMULA, "--json")
    assert result.err == ""
    assert json.loads(result.out)["coef"] == fs.coxph(FORMULA, TABLE).coef.tolist()


@pytest.mark.parametrize(
    ("form", "module", "extra"), [("xlsx", "openpyxl", "excel"), ("dta", "pyreadstat", "stats")]
)
def test_a_missing_extra_says_how_to_install_it(tmp_path, monkeypatch, form, module, extra):
    WRITERS[form](TABLE, tmp_path / f"data.{form}")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(fs.FastsurvError, match=rf"fastsurv\[{extra}\]"):
        fs.read_table(tmp_path / f"data.{form}")


def test_an_option_that_would_do_nothing_is_refused(run, tmp_path):
    TABLE.to_parquet(tmp_path / "data.parquet")
    result = run("cox", tmp_path / "data.parquet", FORMULA, "--missing", "-99")
    assert "--missing does not apply to Parquet" in result.err


def test_parquet_whose_text_is_damaged(tmp_path):
    TABLE.to_parquet(path := tmp_path / "data.parquet", compression=None)
    path.write_bytes(path.read_bytes().replace(b"Leeds", b"Leed\xff"))
    for read in (fs.read_table, lambda path: fs.coxph(FORMULA, path)):
        with pytest.raises(fs.DataError, match="UTF"):
            read(path)


@pytest.fixture
def workbook(tmp_path):
    def write(**sheets):
        book = pytest.importorskip("openpyxl").Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "data.xlsx")
        return tmp_path / "data.xlsx"

    return write


def test_an_untidy_sheet(workbook):
    rows = [[], ["Trial 7"], [], [None, " x ", "g", "n"], [None, 1.5, " a", 1], []]
    rows += [[None, "2,5", "a ", 1], [None, "NA", 3, 1], [None, "Total", None, 3]]
    with pytest.warns(fs.DataWarning, match="'Total' on line 9"):
        table = fs.read_table(workbook(notes=[["Read me"], ["Then the data"]], data=rows))
    assert_same(table, pd.DataFrame({"x": [1.5, 2.5, None], "g": ["a", "a", "3"], "n": 1}))


def test_several_sheets(workbook):
    path = workbook(first=[["x", "y"], [1, 2]], second=[["x", "y"], [3, 4]])
    with pytest.warns(fs.DataWarning, match="'first' was read.*sheet='second'"):
        assert fs.read_table(path).x[0] == 1
    assert fs.read_table(path, sheet="second").x[0] == 3
    with pytest.raises(fs.OptionError, match="Did you mean 'second'"):
        fs.read_table(path, sheet="secnd")


@pytest.mark.parametrize("cell", ["#DIV/0!", "n.d.", dt.datetime(2024, 5, 1), True])
def test_a_stray_cell_in_a_sheet(workbook, cell):
    path = workbook(data=[["t", "x"], [1, 1.5], [2, cell], [3, 2.5], [4, 0.5]])
    with pytest.raises(fs.DataError, match="'x' should hold numbers, but row 2 "):
        fs.coxph("Surv(t, 1) ~ x", path)


def test_dates_that_excel_half_read(workbook):
    path = workbook(data=[["day"], [dt.datetime(2024, 1, 2)], ["13/02/2024"]])
    with pytest.raises(fs.DataError, match=r"may have swapped day and month.*date_order"):
        fs.read_table(path)
    assert fs.read_table(path, date_order="dmy").day.dt.day.tolist() == [2, 13]


@pytest.mark.parametrize("form", ["sav", "dta"])
def test_value_labels(tmp_path, form):
    data = TABLE[["cost", "status"]].assign(arm=np.arange(40) % 3, stage=np.arange(40) % 4)
    labels = {"status": {0: "Alive", 1: "Dead"}, "arm": {0: "placebo", 1: "low", 2: "high"}}
    labels["stage"] = {3: "unknown"}
    write = getattr(pytest.importorskip("pyreadstat"), f"write_{form}")
    write(data, str(path := tmp_path / "data"), variable_value_labels=labels)
    with pytest.warns(fs.DataWarning, match="'stage'.* 3 is 'unknown'.*missing="):
        table = fs.read_table(path)
    expected = fs.coxph("Surv(cost, status) ~ C(arm)", data)
    for event, source in [("status", path), ("status == 1", table), ("status == 'Dead'", table)]:
        fit = fs.coxph(f"Surv(cost, {event}) ~ arm", source)
        assert fit.names == ["arm[T.low]", "arm[T.high]"]
        assert fit.coef.tolist() == expected.coef.tolist()
    with pytest.raises(fs.DataError, match="value_labels=False"):
        fs.coxph("Surv(cost, status) ~ log(arm)", table)
    assert_same(fs.read_table(path, value_labels=False), data)


def test_values_that_spss_declares_missing(tmp_path):
    data, path = pd.DataFrame({"x": [1.0, 99.0, 0.0]}), tmp_path / "data.sav"
    pytest.importorskip("pyreadstat").write_sav(data, str(path), missing_ranges={"x": [99]})
    assert_same(fs.read_table(path), data.replace(99.0, np.nan))
