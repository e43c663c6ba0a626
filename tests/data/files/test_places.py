"""~ and addresses. Nothing here leaves the machine."""

import json
import shutil
import sys

import fsspec
import pytest
from fsspec.implementations.memory import MemoryFileSystem

import fastsurv as fs
from tests.data.files.samples import ROUTES, WRITERS, assert_same, assert_same_model, cohort, trial

DATA = cohort().assign(g=[2019, 2020] * 30)
FORMULA = "Surv(time, status) ~ x + g"


@pytest.fixture
def address(tmp_path, monkeypatch, request):
    """Gives the address of a file or folder that was written to `tmp_path / "home"`."""
    (home := tmp_path / "home").mkdir()
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(home))
    memory = fsspec.filesystem("memory")

    def address(name):
        if request.param == "memory":
            memory.put(str(home), "/study", recursive=True)
            return f"memory://study/{name}"
        if request.param == "zip":
            return f"zip://{name}::{shutil.make_archive(tmp_path / 'all', 'zip', home)}"
        return f"~/{name}" if request.param == "~" else (home / name).as_uri()

    yield address
    if memory.exists("/study"):
        memory.rm("/study", recursive=True)


everywhere = pytest.mark.parametrize("address", ["~", "file", "memory", "zip"], indirect=True)


@everywhere
@pytest.mark.parametrize("form", ["csv.gz", "parquet", "xlsx"])
def test_a_file(tmp_path, address, form):
    WRITERS[form](trial(), tmp_path / f"home/my data.{form}")
    assert_same(fs.read_table(address(f"my data.{form}")), trial())


@everywhere
@pytest.mark.parametrize("route", ROUTES[:2])
def test_a_folder(tmp_path, address, route):
    DATA.to_parquet(tmp_path / "home/parts", partition_cols=["g"])
    assert_same_model(route, "x + g", address("parts"), DATA)


@pytest.mark.parametrize("address", ["~", "memory"], indirect=True)
@pytest.mark.parametrize("route", ROUTES[2:])
def test_a_folder_through_dask(tmp_path, address, route):
    DATA.to_parquet(tmp_path / "home/parts", partition_cols=["g"])
    assert_same_model(route, "x + g", address("parts"), DATA)


@everywhere
def test_a_log_is_found_from_a_subfolder(tmp_path, address):
    DATA.to_parquet(tmp_path / "home/table", partition_cols=["g"])
    (tmp_path / "home/table/.hoodie").mkdir()
    (tmp_path / "home/table/.hoodie/hoodie.properties").touch()
    with pytest.raises(fs.DataError, match="Hudi"):
        fs.read_table(address("table/g=2019"))


@everywhere
def test_commands_and_new_rows(tmp_path, address, run):
    DATA.to_csv(tmp_path / "home/d.csv", index=False)
    source, fit = address("d.csv"), fs.coxph(FORMULA, DATA)
    result = run("cox", source, FORMULA, "--json", "--save", tmp_path / "fit.json")
    assert json.loads(result.out)["coef"] == fit.coef.tolist()
    result = run("predict", tmp_path / "fit.json", source, "--json")
    assert json.loads(result.out)["linear"] == pytest.approx(fit.predict(source, kind="linear"))
    assert "cannot be read: No such file" in run("aft", source.replace("d.csv", "e"), FORMULA).err


@pytest.mark.parametrize("address", ["~", "file"], indirect=True)
def test_the_data_are_not_overwritten_under_another_name(tmp_path, address, run):
    DATA.to_csv(path := tmp_path / "home/d.csv")
    assert "would overwrite" in run("cox", address("d.csv"), FORMULA, "--output", path).err


def test_missing_packages(monkeypatch):
    entry = {"class": "no_such_package.System", "err": "Install mockfs"}
    monkeypatch.setitem(sys.modules["fsspec.registry"].known_implementations, "mock", entry)
    with pytest.raises(fs.MissingExtraError, match="Install mockfs"):
        fs.coxph(FORMULA, "mock://a.csv")
    with pytest.raises(fs.DataError, match="Protocol not known"):
        fs.read_table("unheard://a.csv")
    monkeypatch.setitem(sys.modules, "fsspec.core", None)
    with pytest.raises(fs.MissingExtraError, match="pip install fsspec"):
        fs.read_table("memory://a.csv")


def test_a_failing_server_gives_our_error_without_secrets(monkeypatch):
    def fail(self, path, **_):
        raise RuntimeError(f"refused memory:/{path}")

    monkeypatch.setattr(MemoryFileSystem, "info", fail)
    with pytest.raises(fs.DataError, match="cannot be read: refused") as caught:
        fs.coxph(FORMULA, "memory://me:hunter2@host/a.csv?signature=hunter2")
    assert "hunter2" not in str(caught.value)
