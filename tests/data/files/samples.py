"""One small table, and the ways that it may be saved."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import fastsurv as fs

FORMULA = "Surv(exit - entry, status) ~ age + cost + site"


def trial(n=40, seed=1):
    rng = np.random.default_rng(seed)
    entry = np.datetime64("2019-01-01", "us") + rng.integers(0, 700, n).astype("timedelta64[D]")
    return pd.DataFrame(
        {
            "id": [f"P{k:03}" for k in range(n)],
            "entry": entry,
            "exit": entry + rng.integers(5, 1500, n).astype("timedelta64[D]"),
            "status": rng.integers(0, 2, n),
            "age": np.where(np.arange(n) == 5, np.nan, rng.normal(60, 9, n).round(1)),
            "cost": rng.integers(200, 2_500_000, n),
            "site": rng.choice(["Zürich", "São Paulo", "Leeds, UK"], n),
        }
    )


def as_text(
    table, separator=",", decimal=".", thousands="", dates="%Y-%m-%d", missing="", pad="", quote=""
):
    def cell(value):
        if pd.isna(value):
            text = missing
        elif isinstance(value, pd.Timestamp):
            text = value.strftime(dates)
        elif isinstance(value, str):
            text = value
        else:
            text = f"{value:,}".translate({ord(","): thousands, ord("."): decimal})
        mark = '"' if set(text) & {separator, '"', "\n"} else quote
        return pad + mark + text.replace('"', '""') + mark + pad * (not mark)

    rows = [table.columns, *table.itertuples(index=False)]
    return "".join(separator.join(map(cell, row)) + "\n" for row in rows)


def write_xls(table, path):
    xlwt = pytest.importorskip("xlwt")
    book = xlwt.Workbook()
    sheet, dates = book.add_sheet("data"), xlwt.easyxf(num_format_str="yyyy-mm-dd")
    for i, row in enumerate([table.columns, *table.itertuples(index=False)]):
        for j, value in enumerate(row):
            if not pd.isna(value):
                sheet.write(i, j, value, *[dates] * isinstance(value, pd.Timestamp))
    book.save(path)


def _by_readstat(form, **options):
    def write(table, path):
        getattr(pytest.importorskip("pyreadstat"), f"write_{form}")(table, str(path), **options)

    return write


WRITERS = {
    "csv": lambda table, path: table.to_csv(path, index=False),
    "tsv": lambda table, path: table.to_csv(path, sep="\t"),
    "csv.gz": lambda table, path: table.to_csv(path, compression={"method": "gzip", "mtime": 0}),
    "csv.bz2": lambda table, path: table.to_csv(path),
    "parquet": lambda table, path: table.to_parquet(path),
    "xlsx": lambda table, path: table.to_excel(path, index=False),
    "xls": write_xls,
    "dta": lambda table, path: table.to_stata(path, write_index=False, version=118),
    "old.dta": lambda table, path: table.to_stata(path, write_index=False, version=114),
    "sav": _by_readstat("sav"),
    "zsav": _by_readstat("sav", compress=True),
    "xpt": _by_readstat("xport"),
}


def assert_same(table, expected):
    """In values and in kind: whole numbers may be floats, but never text."""
    assert list(table) == list(expected)
    for name in expected:
        ours, theirs = (
            [None if pd.isna(value) else value for value in each[name].tolist()]
            for each in (table, expected)
        )
        assert ours == theirs, name


def cohort(n=60):
    k = np.arange(n)
    return pd.DataFrame(
        {"time": k * 37 % 61 + 1, "status": (k * 7 % 10 < 7) * 1, "x": (k * 13 % 17 - 8) / 4}
    )


def write_parts(folder, tables):
    for name, table in tables.items():
        (path := folder / f"{name}.parquet").parent.mkdir(parents=True, exist_ok=True)
        is_pandas = isinstance(table, pd.DataFrame)
        pq.write_table(
            pa.Table.from_pandas(table, preserve_index=False) if is_pandas else table, path
        )


ROUTES = ["memory", "blocks", "dask", "dask, worked on"]


def fit_by(route, terms, source):
    if route.startswith("dask"):
        source = pytest.importorskip("dask.dataframe").read_parquet(source)
        source = source if route == "dask" else source[source.time > 0]
    limit = "1MB" if route == "blocks" else None
    return fs.coxph(f"Surv(time, status) ~ {terms}", source, memory_limit=limit)


def assert_same_model(route, terms, source, data):
    fit, expected = fit_by(route, terms, source), fit_by("memory", terms, data)
    assert (fit.names, fit.n) == (expected.names, expected.n)
    np.testing.assert_allclose(fit.coef, expected.coef, rtol=1e-8)
