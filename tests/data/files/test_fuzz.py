import io
import warnings
import zipfile

import numpy as np
import pytest

import fastsurv as fs
from tests.data.files.samples import FORMULA, WRITERS, as_text, assert_same, trial
from tests.fuzzing import fuzz, spoil

EXTRAS = [
    *(bytes([code]) for code in b",;\t \"'\r\n\0\x1a.-+eE019\xff\x80<>/:"),
    *(
        b"\xef\xbb\xbf",
        b"\xff\xfe",
        b"\xff" * 4,
        b"\0" * 4,
        b"9" * 400,
        b"1e999",
        b"NA",
        b"sep=;\n",
    ),
    *(b"\n\n", b'""', b"\nTotal,", b"31/02/2020", b" 25:61", b"+99:99", "١٢²−".encode()),
]
OPTIONS = {
    "separator": [";", "tab", "space", "|"],
    "decimal": [".", ","],
    "thousands": [".", ",", " "],
    "encoding": ["utf-16", "cp1250", "shift_jis", "utf-7", "idna", "unicode_escape", "hex"],
    "header_row": [1, 2, 5, 10**9],
    "date_order": ["dmy", "mdy", "ymd"],
    "missing": [0, "1", ["P001", ""], float("nan")],
}


def read_and_fit(path, **options):
    fit = fs.coxph(FORMULA, fs.read_table(path, **options))
    assert np.isfinite(fit.loglik)


def test_damaged_text(tmp_path):
    table = trial(12)
    seeds = [
        as_text(table).encode(),
        as_text(table, quote='"', dates="%Y-%m-%d %H:%M:%S+01:00").encode(),
        ("Title\n\n" + as_text(table, ";", ",", ".", "%d.%m.%Y")).encode("cp1252"),
        as_text(table, "\t", dates="%d-%b-%y").encode("utf-16"),
        b"a\n1\n",
    ]

    def case(rng):
        (path := tmp_path / "data").write_bytes(bytes(spoil(rng, rng.choice(seeds), EXTRAS)))
        names = rng.sample(list(OPTIONS), rng.choice([0, 0, 0, 1, 2]))
        read_and_fit(path, **{name: rng.choice(OPTIONS[name]) for name in names})

    fuzz(case, 400)


def spoil_a_part(rng, stored):
    """Inside the archive, since a checksum stops any damage to the archive itself."""
    with (
        zipfile.ZipFile(io.BytesIO(stored)) as old,
        zipfile.ZipFile(out := io.BytesIO(), "w") as new,
    ):
        target = rng.choice([*old.namelist(), *["xl/worksheets/sheet1.xml"] * 20])
        for name in old.namelist():
            part = old.read(name)
            new.writestr(name, bytes(spoil(rng, part, EXTRAS)) if name == target else part)
    return out.getvalue()


@pytest.mark.parametrize(
    ("form", "count"),
    [
        ("csv.gz", 60),
        ("parquet", 100),
        ("xlsx", 50),
        ("xls", 80),
        ("dta", 2),
        ("sav", 2),
        ("xpt", 2),
    ],
)
def test_damaged_binary_files(tmp_path, form, count):
    WRITERS[form](trial(12), path := tmp_path / f"data.{form}")
    stored = path.read_bytes()
    # Every run has one file that is whole and one that is cut short.
    first = [stored, stored[:100]]

    def case(rng):
        if first:
            content = first.pop()
        elif form == "xlsx" and rng.random() < 0.9:
            content = spoil_a_part(rng, stored)
        elif rng.random() < 0.2:
            content = bytes(spoil(rng, stored, EXTRAS))
        else:
            content = bytearray(stored)
            for _ in range(rng.choice([1, 2, 6])):
                content[rng.randrange(len(content))] = rng.choice([0, 255, rng.randrange(256)])
        path.write_bytes(content)
        if rng.random() < 0.5:
            read_and_fit(path)
        else:
            fs.coxph(FORMULA, path)

    fuzz(case, count + 1)


def test_any_way_of_saving_is_read_rightly_or_refused(tmp_path):
    def case(rng):
        table = trial(n := rng.choice([2, 3, 8, 30, 260]), rng.randrange(1000))
        numbers = np.random.default_rng(rng.randrange(1000))
        table["x"] = (numbers.normal(size=n) * 10 ** rng.randrange(5)).round(rng.randrange(5))
        table["cost"] //= rng.choice([1, 10, 1000])
        table["note"] = numbers.choice(
            ["", "a; b", 'say "no"', "two\nlines"][: rng.randint(1, 4)], n
        )
        table["note"] = table["note"].replace("", None)
        table = table[rng.sample(list(table), rng.randint(3, 9))].dropna(how="all")
        decimal = rng.choice(".,")
        style = {
            "separator": rng.choice([",", ";", "\t", "|"]),
            "decimal": decimal,
            "thousands": rng.choice(["", "", ".,".replace(decimal, ""), " ", "\xa0", "'"]),
            "dates": rng.choice(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d%b%Y"]),
            "missing": rng.choice(["", "NA", "."]),
            "pad": rng.choice(["", "", " "]),
            "quote": rng.choice(["", '"']),
        }
        empty = style["separator"] * (table.shape[1] - 1) + "\n"
        before = rng.choice(["", "", "\n", "Trial 7\n", f"Trial 7{empty}{empty}"])
        text = before + as_text(table, **style) + rng.choice(["", "\n\n", empty])
        text = text if "two\n" in text else text.replace("\n", rng.choice(["\n", "\r\n", "\r"]))
        encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
        (path := tmp_path / "data").write_bytes(text.encode(encoding))
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("error", ".*taken to mark thousands")
                read = fs.read_table(path)
        except (fs.DataError, fs.DataWarning) as error:
            assert "decimal=" in str(error) or "date_order=" in str(error)  # noqa: PT017
            order = "mdy" if style["dates"].startswith("%m") else "dmy"
            assert_same(fs.read_table(path, decimal=decimal, date_order=order), table)
            raise fs.DataError from None
        try:
            assert_same(read, table)
        except AssertionError:
            # 1.234 is a decimal unless something in the file says otherwise.
            assert style["thousands"] == "."
            assert style["separator"] != ";"
            assert not any(table[name].dropna().mod(1).any() for name in {"age", "x"} & {*table})

    fuzz(case, 200)
