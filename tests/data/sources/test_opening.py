"""A source is sniffed and listed once, and each part is opened once, wherever it then goes."""

from collections import Counter

import pytest

import fastsurv as fs
from fastsurv._data.files import formats
from fastsurv._data.files.parquet import dataset
from tests.data.sources.cases import pieces, registry, write_folder
from tests.support import run_python

DATA, FORMULA = registry(400), "Surv(time, status) ~ sex"
STEPS = {formats: ("is_parquet", "open_content"), dataset: ("list_parts", "ParquetFile")}
OPENINGS = {
    "data.csv": {"is_parquet": 1, "open_content": 1},
    "data.parquet": {"is_parquet": 1, "list_parts": 1, "ParquetFile": 1},
    "parts": {"is_parquet": 1, "list_parts": 1, "ParquetFile": 2},
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sources")
    DATA.to_csv(folder / "data.csv", index=False)
    DATA.to_parquet(folder / "data.parquet")
    write_folder(pieces(DATA, (0, 150)), folder / "parts")
    return folder


@pytest.fixture
def openings(monkeypatch):
    counts = Counter()

    def counted(name, step):
        return lambda *given: counts.update([name]) or step(*given)

    for module, names in STEPS.items():
        for name in names:
            monkeypatch.setattr(module, name, counted(name, getattr(module, name)))
    return counts


@pytest.mark.parametrize("name", OPENINGS)
@pytest.mark.parametrize("analysis", [fs.coxph, fs.kaplan_meier, fs.logrank, fs.read_table])
def test_into_memory(folder, openings, analysis, name):
    analysis(folder / name) if analysis is fs.read_table else analysis(FORMULA, folder / name)
    assert openings == OPENINGS[name]


@pytest.mark.parametrize("limit", ["20MB", None])
@pytest.mark.parametrize("analysis", [fs.coxph, fs.kaplan_meier])
def test_into_blocks(folder, openings, monkeypatch, analysis, limit):
    monkeypatch.setattr(dataset, "available_memory", lambda: 1000)
    analysis(FORMULA, folder / "parts", memory_limit=limit)
    # After the last pass, a second listing looks for parts that have appeared meanwhile.
    assert openings == OPENINGS["parts"] | {"list_parts": 2}


@pytest.mark.parametrize("name", OPENINGS)
@pytest.mark.parametrize(
    "words", [["cox"], ["km"], ["incidence", "--test"], ["bootstrap", "--n-resamples", 5]]
)
def test_from_the_command_line(folder, openings, run, words, name):
    assert run(words[0], folder / name, FORMULA, *words[1:]).status == 0
    assert openings == OPENINGS[name]


def test_options_for_text_are_refused_for_blocks(folder, run):
    result = run("cox", folder / "parts", FORMULA, "--memory-limit", "20MB", "--missing", 9)
    assert "--missing does not apply to Parquet" in result.err


def test_a_table_in_memory_loads_no_reader():
    code = """
import sys
from fastsurv._data.sources.opening import open_data
with open_data({"time": [1], "status": [1]}, "Surv(time, status) ~ 1", (), None, None):
    print([name for name in sys.modules if name.endswith(("pyarrow", "dask", "_blocks"))])
"""
    assert run_python(code).stdout == "[]\n"
