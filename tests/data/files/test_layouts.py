"""Text as R, TCGA, cBioPortal and programs that align their columns write it."""

import itertools
import lzma

import pandas as pd
import pytest

import fastsurv as fs
from tests.data.files.samples import assert_same, cohort

PLAIN = cohort(12)
NOTES = ['say "no"', '5"', '"a" b', "a, b", "a; b", "two words", "C:\\dir\\", 'x "y", z', "it's"]
TABLES = {
    "one column": PLAIN[["time"]],
    "gaps": PLAIN.assign(x=PLAIN.x.mask(PLAIN.index % 4 == 0), arm=["a", None, "b"] * 4),
    "quotes": PLAIN.assign(note=[*NOTES, "two\nlines", '"', "#1"]),
    "empty last column": PLAIN.assign(note=None),
    "filled late": cohort(260).assign(note=[None] * 250 + ['a"b'] + [None] * 9),
}


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "data").write_bytes(text.encode() if isinstance(text, str) else text)
        return fs.read_table(tmp_path / "data", **options)

    return read


def write_table(table, sep=" ", quote=True, names=True, na="NA", dec=".", mark='\\"', eol="\n"):
    """As R's. `names` is None for col.names=NA."""

    def cell(value):
        if isinstance(value, str):
            return '"' + value.replace('"', mark) + '"' if quote else value
        return na if pd.isna(value) else f"{value:g}".replace(".", dec)

    rows = [[""] * (names is None) + list(table)]
    rows += [[str(k + 1)] * (names is not False) + row for k, *row in table.itertuples()]
    return "".join(sep.join(map(cell, row)) + eol for row in rows)


@pytest.mark.parametrize("sep", " \t,;|")
@pytest.mark.parametrize("kind", TABLES)
def test_whatever_write_table_gives(read, kind, sep):
    ways = [(True, '\\"', "\n"), (True, '""', "\r\n"), (False, "", "\n")][: 2 + (kind != "quotes")]
    grid = itertools.product(ways, [True, False, None], ["NA", ""], ".," if sep != "," else ".")
    for (quote, mark, eol), names, na, dec in grid:
        text = write_table(TABLES[kind], sep, quote, names, na, dec, mark, eol)
        if (kind, quote, names, na) == ("empty last column", False, True, ""):
            with pytest.raises(fs.DataError, match="row names and a column is empty, or"):
                read(text)
        else:
            assert_same(read(text), TABLES[kind])


@pytest.mark.parametrize("sep", " \t,")
def test_an_escaped_quote_far_down(read, sep):
    table = cohort(300).assign(note=["a"] * 291 + NOTES)
    assert_same(read(write_table(table, sep, names=False)), table)


@pytest.mark.parametrize("options", [{"sep": ":"}, {"sep": ", "}, {"sep": "  "}, {"eol": " \n"}])
def test_rarer_options_of_write_table(read, options):
    for quote, names in itertools.product([True, False], repeat=2):
        assert_same(read(write_table(PLAIN, quote=quote, names=names, **options)), PLAIN)


def test_quotation_marks_that_are_only_text(read):
    table = PLAIN.assign(note=['"a" b', '"open', "x", 'shut"', *"abcdefg", '"'])
    assert_same(read(write_table(table, "\t", quote=False)), table)


def test_no_header(read):
    text = write_table(PLAIN.assign(arm=["a", "b"] * 6)[2:], names=False).partition("\n")[2]
    with pytest.raises(fs.DataError, match="has no header"):
        read(text)
    with pytest.warns(fs.DataWarning, match="looks like a row of data"):
        read(text.replace('"a"', '"c"', 1))


def test_a_doubtful_first_cell_is_never_settled_in_silence(read):
    some = PLAIN.iloc[[7, 2, 9, 4]]
    with pytest.warns(fs.DataWarning, match="such as '8', were taken as R's row names"):
        assert_same(read(write_table(some, quote=False)), some)
    with pytest.warns(fs.DataWarning, match="taken as the column 'id'"):
        assert read("id,time\n1,5,\n2,7,\n3,5,\n").time.tolist() == [5, 7, 5]
    with pytest.warns(fs.DataWarning, match="If they are the column 'id'"):
        read("id,time\n1,5,0\n2,7,1\n3,6,1\n")


@pytest.mark.parametrize(
    "text",
    [
        PLAIN.to_string(),
        PLAIN.to_string(index=False),
        "# " + PLAIN.to_csv(sep=" ", index=False),
        "Trial 7\n\n" + PLAIN.to_string(index=False),
        PLAIN.to_csv(sep=" ", index=False).replace(" 1 ", "   1\t").replace("5\n", "5  \n"),
        PLAIN.to_csv(sep="\t", index=False).replace("\t0\t", "\t\t0\t\t"),
        PLAIN.to_csv(sep=" ", index=False).replace("\n", "\n "),
    ],
    ids=["printed", "aligned", "savetxt", "title", "ragged", "tabs", "indented"],
)
def test_columns_parted_by_spaces(read, text):
    assert_same(read(text), PLAIN)


@pytest.mark.parametrize("row", ["5 New York 1", "5     1"])
def test_spaces_never_shift_a_row(read, row):
    with pytest.raises(fs.DataError, match=r"Line 4 .* has [24] cells, but 3"):
        read(f"time site status\n3 Leeds 1\n4  Bonn 0\n{row}\n6 Rome 1\n")


@pytest.mark.parametrize(
    "cells",
    [["New York", "Leeds", "San Luis Obispo"], ["10 mg", "20 mg", "5 mg"], ["a:b", "c:d", "e:f"]],
)
def test_one_column_stays_one(read, cells):
    assert read("\n".join(["g", *cells])).g.tolist() == cells


def test_one_column_that_may_be_several_is_pointed_out(read):
    with pytest.warns(fs.DataWarning, match="one column.*separator=' '"):
        read("name site\nAnn Lee Leeds\nBo Rome\nCy New York City\n")
    with pytest.warns(fs.DataWarning, match="one column.*separator=';'"):
        read(PLAIN.to_csv(sep=";"), separator=",")


BODY = "".join(f"P-{k}\t{('[Not Available]', 5 * k)[k > 0]}\t[Not Applicable]\n" for k in range(9))
HEADS = {
    "cBioPortal": '#Patient\tDays\tNote\n#Who.\t"How long\t\n#STRING\tNUMBER\tSTRING\n#1\t1\t1\n{}',
    "many comments": "#version gdc-1.0, of today\n" * 400 + "{}",
    "biotab": "{}barcode\tdays_to_death\tnote\nCDE_ID:2003301\tCDE_ID:\tCDE_ID:5\n",
    "biotab with two lines": "{}CDE_ID:2003301\tCDE_ID:\tCDE_ID:5\n",
}


@pytest.mark.parametrize("head", HEADS)
def test_the_headers_of_cancer_archives(read, head):
    table = read(HEADS[head].format("id\tdays\tmore\n") + BODY)
    days = [None, *range(5, 45, 5)]
    assert_same(
        table, pd.DataFrame({"id": [f"P-{k}" for k in range(9)], "days": days, "more": None})
    )


def test_other_names_and_other_marks(read):
    table = read(HEADS["biotab"].format("id\tdays\tmore\n") + BODY, header_row=2)
    assert table.days_to_death.sum() == 180
    for mark in ("'--", "--"):
        assert read(f"case_submitter_id\tdays\na\t{mark}\nb\t5\n").days.sum() == 5
    assert read("id\tgrade\n1\t--\n2\t++\n").grade.tolist() == ["--", "++"]
    assert list(read("#id\tdays\na\t1\nb\t2\n")) == ["#id", "days"]
    assert len(read("id\tdays\n#1\t1\n#2\t2\n")) == 2


def test_a_row_of_units_is_left_out_aloud(read):
    head, _, body = PLAIN.to_csv(index=False).partition("\n")
    with pytest.warns(fs.DataWarning, match="Line 2 .* units or labels.*'days'"):
        assert_same(read(f"{head}\ndays,,mg/m2\n{body}"), PLAIN)
    assert len(read(f"{head}\n>5,,<0.1\n{body}")) == len(read(f"{head}\n5,?,?\n{body}")) == 13


def test_xz(read):
    assert_same(read(lzma.compress(write_table(PLAIN).encode())), PLAIN)
