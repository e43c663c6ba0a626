"""The kernel cache, on a copy of the package that has one small kernel."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import fastsurv_kernels

HELPER = """
from fastsurv_kernels.runtime.jit import helper
@helper
def step(): return {}
"""
KERNEL = """
from fastsurv_kernels.runtime.jit import kernel
from fastsurv_kernels.other import step
@kernel
def add(x): return x + step()
"""
CALL = """
from fastsurv_kernels.own import add
print(add(1), add(0.5), sum(add.stats.cache_hits.values()))
"""
COMPILED, LOADED = "2 1.5 0", "2 1.5 2"


class Package:
    def __init__(self, root):
        self.root, self.folder = root, root / "fastsurv_kernels"
        (self.folder / "runtime").mkdir(parents=True)
        for name in ("__init__.py", "runtime/__init__.py", "runtime/jit.py", "runtime/cache.py"):
            shutil.copy(Path(fastsurv_kernels.__file__).parent / name, self.folder / name)
        (self.folder / "other.py").write_text(HELPER.format(1))
        (self.folder / "own.py").write_text(KERNEL)

    def start(self, code=CALL, **variables):
        env = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
        env |= {"XDG_CACHE_HOME": str(self.root / "home"), **variables}
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        return subprocess.Popen([sys.executable, "-Bc", code], cwd=self.root, env=env, **pipes)

    def run(self, code=CALL, **variables):
        return self.start(code, **variables).communicate()[0].strip()

    def files(self):
        return sorted(path for path in self.root.rglob("fastsurv-kernels-*/*") if path.is_file())


@pytest.fixture
def package(tmp_path):
    return Package(tmp_path)


def test_an_edit_to_a_helper_or_a_setting_is_noticed(package):
    chosen = {"NUMBA_CACHE_DIR": str(package.root / "chosen")}
    assert package.run(**chosen) == COMPILED
    assert [path.parents[1].name for path in package.files()] == ["chosen"] * 2
    assert package.run(NUMBA_BOUNDSCHECK="1", **chosen) == COMPILED
    (package.folder / "other.py").write_text(HELPER.format(2))
    assert package.run(**chosen) == "3 2.5 0"


def test_code_from_a_source_that_changed_under_the_process_is_not_kept(package):
    edit = f"open('fastsurv_kernels/other.py', 'w').write({HELPER.format(2)!r})"
    assert package.run(f"import fastsurv_kernels.runtime.jit; {edit}{CALL}") == "3 2.5 0"
    assert not package.files()


def test_processes_share_it_and_damage_is_mended(package):
    racing = [package.start(code) for code in (CALL, CALL.replace("print", "add(0.5); print"))]
    assert [process.communicate()[0].split()[:2] for process in racing] == [["2", "1.5"]] * 2
    first, second = package.files()
    one, other = first.read_bytes(), second.read_bytes()
    flipped = bytearray(other)
    flipped[len(other) // 10] ^= 1
    # The wrong types' code and a flipped bit; then a cut file and an empty one.
    for contents in ((other, flipped), (one[:500], b"")):
        for path, content in zip((first, second), contents, strict=True):
            path.write_bytes(content)
        assert package.run() == COMPILED
    assert package.run() == LOADED


@pytest.mark.skipif(os.name != "posix", reason="needs resource limits")
def test_a_full_disk(package):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))"
    assert package.run(limit + CALL) == COMPILED
    assert not package.files()


def test_only_the_latest_versions_stay_and_a_read_only_cache_serves(package):
    old = [package.folder / "__pycache__" / f"fastsurv-kernels-{k:020}" for k in range(9)]
    stranger = old[0].with_name("fastsurv-kernels-notes")
    for age, folder in enumerate([*old, stranger]):
        folder.mkdir(parents=True)
        os.utime(folder, (1e9 - age, 1e9 - age))
    assert package.run(NUMBA_DISABLE_JIT="1") == COMPILED
    assert [folder.exists() for folder in [*old, stranger]] == [True] * 5 + [False] * 4 + [True]
    # No permission stops a privileged user.
    refuse = "import tempfile\ndef no(**_): raise PermissionError\ntempfile.TemporaryFile = no"
    assert package.run(refuse + CALL) == LOADED
