"""CSV and its kin, as people save them."""

import gzip
import io
import json
import subprocess
import sys
import unicodedata

import numpy as np
import pandas as pd
import pytest

import fastsurv as fs
from tests.data.files.samples import FORMULA, as_text, assert_same, trial

TABLE = trial()
CLEAN = as_text(TABLE)
GERMAN = as_text(TABLE, ";", ",", ".", "%d.%m.%Y")
LINES = CLEAN.splitlines(keepends=True)
BY_R = "".join(
    f'"{k}" ' * (k > 0) + line
    for k, line in enumerate(as_text(TABLE, " ", missing="NA", quote='"').splitlines(True))
)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        content = content.encode() if isinstance(content, str) else content
        (tmp_path / "data.csv").write_bytes(content)
        return fs.read_table(tmp_path / "data.csv", **options)

    return read


UNTIDY = {
    "clean": CLEAN,
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32")},
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "gzipped UTF-16": gzip.compress(GERMAN.encode("utf-16")),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "mixed line ends": CLEAN.replace("\n", "\r\n", 9).replace('Leeds, UK"\n', 'Leeds, UK"\r'),
    "no last line end": CLEAN.rstrip(),
    "end-of-file mark": CLEAN.rstrip() + "\x1a",
    "padded with NULs": CLEAN + "\0" * 9,
    "tabs": as_text(TABLE, "\t"),
    "bars": as_text(TABLE, "|"),
    "German": GERMAN,
    "French": as_text(TABLE, ";", ",", "\u202f", "%d/%m/%Y"),
    "Swiss": as_text(TABLE, ";", ".", "’"),
    "American": as_text(TABLE, ",", ".", ",", "%m/%d/%Y"),
    "quoted decimal commas": as_text(TABLE, ",", ","),
    "SAS dates": as_text(TABLE, dates="%d%b%Y", missing="."),
    "month names": as_text(TABLE, dates="%B %d, %Y"),
    "midnight": as_text(TABLE, dates="%m/%d/%Y 12:00:00 AM"),
    "spaces": as_text(TABLE, pad=" ", missing="NA"),
    "hard spaces": as_text(TABLE, ";", pad="\xa0"),
    "spaces before quotes": as_text(TABLE, pad=" ", quote='"'),
    "all quoted": as_text(TABLE, quote='"'),
    "title": "Trial 7, first look\n\n" + CLEAN,
    "title from a spreadsheet": "Studie 7;;;;;;\nStand;01.02.2024;;;;;\n;;;;;;\n" + GERMAN,
    "groups above the names": ",Dates,,Outcome,Covariates,,\n" + CLEAN,
    "a comment as wide as the table": "# Made by x, a, b, c, d, e, f\n" + CLEAN,
    "declared separator": "sep=;\n" + GERMAN,
    "empty rows": "".join([*LINES[:1], "\n", *LINES[1:9], ",,,,,,\n", "  \n", *LINES[9:], "\n\n"]),
    "rows of separators": CLEAN + ",,,,,,\n" * 3,
    "a separator ends each line": CLEAN.replace("\n", ",\n"),
    "a separator ends each row": LINES[0] + "".join(LINES[1:]).replace("\n", ",\n"),
    "R's write.table": BY_R,
}


@pytest.mark.parametrize("form", UNTIDY)
def test_an_untidy_file_gives_the_clean_table(read, form):
    assert_same(read(UNTIDY[form]), TABLE)


def test_a_code_page_is_guessed_aloud_or_given(read):
    with pytest.warns(fs.DataWarning, match="not UTF-8.*cp1252.*encoding="):
        assert_same(read(CLEAN.encode("cp1252")), TABLE)
    with pytest.warns(fs.DataWarning, match="not UTF-8"):
        assert read("a\nSão Zürich\nSão Z".encode() + b"\xfcrich\n").a.nunique() == 1
    assert_same(read(CLEAN.encode("cp1252"), encoding="cp1252"), TABLE)
    assert read("t;Łódź\n1;Kraków\n".encode("cp1250"), encoding="cp1250")["Łódź"][0] == "Kraków"
    with pytest.raises(fs.DataError, match=r"not utf-8 text.*encoding"):
        read(CLEAN.encode("cp1252"), encoding="utf-8")


@pytest.mark.parametrize(
    "footer", ["Total,,,19,,9,\n", ",Mean,,1,,,\n", "\nSource: the registry\n"]
)
def test_notes_and_totals_are_left_out_aloud(read, footer):
    with pytest.warns(fs.DataWarning, match="left out as notes or totals.*line 4[23]"):
        assert_same(read(CLEAN + footer), TABLE)


@pytest.mark.parametrize(
    ("text", "point", "comma"),
    [
        ("x;y\n1.234;a\n850;b\n", [1.234, 850], [1234, 850]),
        ("x\ty\n1,234\ta\n12\tb\n", [1234, 12], [1.234, 12]),
        ("x;y\n1,234;a\n5.678;b\n", [1234, 5.678], [1.234, 5678]),
        ('x,y\n1.234,"2,5"\n850,"3,5"\n', [1.234, 850], [1234, 850]),
        ('x,y\n0.567,a\n"1,234",b\n', [0.567, 1234], None),
    ],
)
def test_an_ambiguous_number_names_the_option(read, text, point, comma):
    with pytest.raises(fs.DataError, match=r"'x' holds '1.234' in row.*decimal='\.' or decimal="):
        read(text)
    assert read(text, decimal=".").x.tolist() == read(text, thousands=",").x.tolist() == point
    assert comma is None or read(text, decimal=",").x.tolist() == comma


def test_other_columns_settle_a_mark(read):
    assert read("x;y\n1,234;2,5\n").x.tolist() == [1.234]
    assert read("x,y\n1.234,2\n850,3\n").x.tolist() == [1.234, 850]
    with pytest.warns(fs.DataWarning, match="taken to mark thousands"):
        assert read("x;y\n1.234;2,5\n").x.tolist() == [1234]


def test_day_and_month_are_never_guessed(read):
    text = "a,b\n01/02/2024,1\n03/04/2024,2\n"
    with pytest.raises(fs.DataError, match=r"2024-02-01 or 2024-01-02.*date_order='dmy' or"):
        read(text)
    assert read(text, date_order="dmy").a[0] == pd.Timestamp("2024-02-01")
    assert read(text, date_order="mdy").a[0] == pd.Timestamp("2024-01-02")
    assert read(text + "13/04/2024,3\n").a[0] == pd.Timestamp("2024-02-01")
    assert read("a,b\n01/02/2024,01/13/2024\n").a[0] == pd.Timestamp("2024-01-02")
    assert read(text, columns=["b"]).b.tolist() == [1, 2]
    with pytest.raises(fs.DataError, match=r"'04/13/2024' in row 4.*'13/04/2024' in row 3"):
        read(text + "13/04/2024,3\n04/13/2024,4\n")
    with pytest.raises(fs.DataError, match=r"should hold dates, but has '31/02/2024' in row 3"):
        read(text + "31/02/2024,3\n")


def test_short_years_and_time_zones(read):
    with pytest.warns(fs.DataWarning, match="years of two digits"):
        assert read("a\n31-Jan-99\n01-Feb-05\n").a.dt.year.tolist() == [1999, 2005]
    moments = read("a\n2024-03-31T01:30:00+01:00\n2024-03-31T03:30:00+02:00\n").a
    assert moments[1] - moments[0] == pd.Timedelta(hours=1)


@pytest.mark.parametrize(("form", "order"), [("%Y%m%d", "ymd"), ("%d%m%Y", "dmy")])
def test_dates_written_as_numbers_are_not_subtracted_as_numbers(read, form, order):
    text = as_text(TABLE, dates=form)
    for formula in (FORMULA, "Surv(entry, exit, status) ~ age"):
        with pytest.raises(fs.DataError, match=f"dates written as numbers.*date_order='{order}'"):
            fs.coxph(formula, read(text))
    assert_same(read(text, date_order=order), TABLE)
    spoilt = text.replace(TABLE.exit[2].strftime(form), "99999999")
    with pytest.raises(fs.DataError, match=r"'exit'.*row 3 .* 99999999, which is no date"):
        fs.coxph(FORMULA, read(spoilt, date_order="mdy" if order == "ymd" else "ymd"))


def test_marks_of_missing_values(read):
    text = "x,g\n1.5,a\n,.\n NA ,NA\n-99.0,None\n?,-99\n"
    table = read(text, missing=[-99, "?"])
    assert (table.x.count(), table.x.dtype, table.g.dropna().tolist()) == (1, float, ["a", "None"])


def test_long_identifiers_stay_distinct(read):
    assert read(f"a,b\n{2**60},1\n{2**60 + 1},1\n,1\n").a.nunique() == 2
    assert read(f"a\n{10**25}\n{10**25 + 1}\n").a.nunique() == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("1,2\n3,4\n", "has no header.*header_row=1"),
        ("a,b,c\n1,2,3\n4,5\n", "Line 3 .* has 2 cells, but 3"),
        ("a,b,c\n1,2,3\n4,5,6,7\n", "Line 3 .* has 4 cells, but 3"),
        ("a\tb\n1\t5\tNA\n2\t6\tNA\n", "has 3 cells, but 2.*R's row names"),
        ('a,b,c\n1,"x,3\n4,y,6\n', "quotation mark that is not closed.*line 2"),
        ("a,a\n1,2\n", "2 columns named 'a'"),
        (bytes(range(9)) * 99, "neither text nor"),
        (gzip.compress(CLEAN.encode())[:-40], "cannot be read"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "bytes",
)
def test_a_broken_file_is_refused(read, text, message):
    with pytest.raises(fs.DataError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sheet": "a"}, "sheet does not apply to a text file"),
        ({"separator": "ab"}, "separator must be"),
        ({"decimal": ",", "thousands": ","}, "must differ"),
        ({"encoding": "klingon"}, "must name an encoding"),
        ({"header_row": 0}, "header_row"),
        ({"date_order": "ydm"}, "date_order"),
        ({"missing": {"a": 1}}, "missing must be a list"),
        ({"columns": []}, "columns must be a list"),
    ],
)
def test_bad_options(read, options, message):
    with pytest.raises(fs.OptionError, match=message):
        read(CLEAN, **options)


def test_choosing_the_columns_and_the_header(read):
    assert list(read(CLEAN, columns=["age", "id"])) == ["age", "id"]
    with pytest.warns(fs.DataWarning, match="Line 1 .* taken as its header.*header_row=2"):
        assert list(read("a,b\nc,d\n1,2\n3,4\n5,6\n")) == ["a", "b"]
    assert list(read("a,b\nc,d\n1,2\n", header_row=2)) == ["c", "d"]
    with pytest.raises(fs.FormulaError, match=r"no column 'Agee'\. Did you mean 'age'"):
        read(CLEAN, columns=["Agee"])


@pytest.fixture(scope="module")
def long_lines():
    """More than one of Arrow's blocks."""
    return ["t,x,note\n", *(f'{k},{k / 8},"row {k % 7}"\n' for k in range(60_000))]


@pytest.mark.parametrize(
    ("line", "row"),
    [
        ('1.5,2,"z"\n', [1.5, 2, "z"]),
        ('1,"1,234.5",z\n', [1, 1234.5, "z"]),
        ('1,2,"two\nlines"\n', [1, 2, "two\nlines"]),
        ('1,2, "z"\n', [1, 2, "z"]),
        (",,\n1, 2 ,z\n", [1, 2, "z"]),
    ],
)
def test_an_odd_row_far_down(read, long_lines, line, row):
    table = read("".join([*long_lines[:-1], line, long_lines[-1]]))
    assert (len(table), table.iloc[-2].tolist()) == (60_001, row)
    assert np.array_equal(table.x[:-2], np.arange(59_999) / 8)


@pytest.mark.parametrize("cell", ["<0.1", "1..5", "1\0005", "#DIV/0!", "12 mg"])
def test_a_stray_cell_far_down_is_named(tmp_path, long_lines, cell):
    (tmp_path / "data.csv").write_text("".join([*long_lines, f"1,{cell},z\n"]))
    with pytest.raises(fs.DataError, match="'x' should hold numbers, but row 60001 "):
        fs.coxph("Surv(t, 1) ~ x", tmp_path / "data.csv")


def test_a_small_file_that_unpacks_to_a_huge_one_is_refused(read, monkeypatch):
    monkeypatch.setattr("fastsurv._data.files.content.ANY_RATIO_UP_TO", 10**6)
    with pytest.raises(fs.DataError, match="unpacks to over 500 times"):
        read(gzip.compress(b"a\n" + b"1\n" * 3_000_000))


def test_a_file_too_large_for_the_memory_is_refused(read, monkeypatch):
    monkeypatch.setattr("fastsurv._data.files.content.available_memory", lambda: 10**6)
    with pytest.raises(fs.DataError, match=r"too large to read.*Parquet"):
        read("a,b\n" + "1,2\n" * 200_000)


def test_a_real_pipe():
    command = [sys.executable, "-m", "fastsurv", "cox", "-", FORMULA, "--json"]
    done = subprocess.run(command, input=gzip.compress(GERMAN.encode()), capture_output=True)
    assert json.loads(done.stdout)["coef"] == fs.coxph(FORMULA, TABLE).coef.tolist()


@pytest.mark.parametrize("command", ["cox", "km", "logrank", "aft"])
def test_commands_take_the_reading_options(run, monkeypatch, command):
    def piped(text, *options):
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
        return run(command, "-", "Surv(exit - entry, status) ~ site", *options)

    firsts = TABLE.assign(entry=pd.Timestamp("2018-01-02"), exit=TABLE.exit.map(_first_of_month))
    text = as_text(firsts, ";", dates="%d/%m/%Y")
    assert "Give --date-order dmy or --date-order mdy" in piped(text).err
    given, clean = piped(text, "--date-order", "dmy"), piped(as_text(firsts))
    assert (given.status, given.out) == (0, clean.out)


def test_help_lists_the_reading_options(run):
    assert "--date-order" in run("permutation-test", "--help").out
    assert "--date-order" not in run("sample-size", "--help").out
    assert "logrank" in run("--help", "cox").out


def _first_of_month(day):
    return day.replace(day=1)
