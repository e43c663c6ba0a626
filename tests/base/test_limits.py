"""Threads and memory under a container's or a job's limits. The control groups are mocks."""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pytest
import threadpoolctl

import fastsurv as fs
from fastsurv._base.memory import available_memory
from fastsurv._many.replicates.run import Run
from fastsurv._many.replicates.task import Task
from fastsurv_kernels.runtime import limits, threads
from tests.support import run_python

GIB = 1 << 30


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """64 cores and 256 GiB. Returns the threads and GiB that some files and variables leave."""

    def limited(groups="0::/", files=(), mounts="", **variables):
        (tmp_path / "groups").write_text(groups)
        (tmp_path / "mounts").write_text(mounts.format(tmp_path))
        for name, text in dict(files).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")
        patch.setattr(os, "environ", variables)
        fs.set_num_threads(None)
        return fs.get_num_threads(), available_memory() / GIB

    with monkeypatch.context() as patch:
        for name, path in (("_GROUPS", "groups"), ("_MOUNTS", "mounts"), ("_USUAL_MOUNT", "fs")):
            patch.setattr(limits, name, str(tmp_path / path))
        patch.setattr(threads, "available_cores", lambda: 64)
        patch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(total=256 * GIB))
        yield limited
    fs.set_num_threads(None)


def test_version_2_with_ancestors(machine):
    files = {
        "fs/job/memory.max": 2 * GIB,
        "fs/job/cpu.max": "250000 100000",
        "fs/job/step/memory.max": "max",
        "fs/job/step/cpu.max": "max 100000",
        "fs/another/cpu.max": "1 100000",
    }
    assert machine("0::/job/step", files) == (3, 2)
    own = {"fs/job/step/memory.high": GIB, "fs/job/step/cpu.max": "10000 100000"}
    assert machine("0::/job/step", own) == (1, 1)


def test_version_1(machine):
    groups = "5:cpuset:/other\n4:memory:/slurm/job\n2:cpu,cpuacct:/slurm/job\n0::/"
    files = {
        "fs/memory/memory.limit_in_bytes": 9223372036854771712,
        "fs/memory/slurm/job/memory.limit_in_bytes": 4 * GIB,
        "fs/cpu,cpuacct/slurm/cpu.cfs_quota_us": 400000,
        "fs/cpu,cpuacct/slurm/cpu.cfs_period_us": 50000,
        "fs/cpu,cpuacct/slurm/job/cpu.cfs_quota_us": -1,
        "fs/cpu,cpuacct/slurm/job/cpu.cfs_period_us": 100000,
    }
    assert machine(groups, files) == (8, 4)
    hidden = {"fs/memory/memory.stat": f"cache 5\nhierarchical_memory_limit {3 * GIB}"}
    assert machine(groups, hidden) == (8, 3)


def test_a_branch_that_is_mounted_elsewhere(machine):
    mounts = (
        "36 32 0:33 /docker/a {0}/one rw shared:9 - cgroup cgroup rw,memory\n"
        "37 32 0:34 /docker/a {0}/two rw - cgroup2 cgroup2 rw"
    )
    files = {"one/b/memory.limit_in_bytes": GIB, "two/b/cpu.max": "500000 100000"}
    assert machine("4:memory:/docker/a/b\n0::/docker/a/b", files, mounts) == (5, 1)


def test_files_that_make_no_sense(machine):
    files = {"fs/cpu.max": "5 0", "fs/a/cpu.max": "x", "fs/memory.max": "", "fs/a/memory.max": -1}
    assert machine("nonsense\n0::/a", files) == (64, 256)


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        (
            {"SLURM_CPUS_PER_TASK": "4", "SLURM_CPUS_ON_NODE": "8", "SLURM_MEM_PER_CPU": "512"},
            (4, 2),
        ),
        ({"SLURM_CPUS_ON_NODE": "8", "SLURM_MEM_PER_NODE": "3072"}, (8, 3)),
        ({"SLURM_MEM_PER_NODE": "0", "OMP_NUM_THREADS": "some"}, (64, 256)),
        ({"OMP_NUM_THREADS": "6,2", "OPENBLAS_NUM_THREADS": "1"}, (6, 256)),
        ({"OMP_NUM_THREADS": "6", "NUMBA_NUM_THREADS": "3"}, (3, 256)),
        ({"OMP_NUM_THREADS": "500"}, (64, 256)),
        ({"MKL_NUM_THREADS": "2"}, (2, 256)),
        (
            {"FASTSURV_NUM_THREADS": "70", "OMP_NUM_THREADS": "1", "SLURM_CPUS_PER_TASK": "2"},
            (70, 256),
        ),
    ],
    ids=str,
)
def test_variables(machine, variables, expected):
    assert machine(**variables) == expected
    fs.set_num_threads(9)
    assert fs.get_num_threads() == 9


def test_arrow_is_held_to_the_limit_and_let_go(machine):
    machine()
    before = pa.cpu_count()
    pa.set_cpu_count(20)
    try:
        machine(files={"fs/cpu.max": "300000 100000"})
        assert pa.cpu_count() == 3
        fs.set_num_threads(50)
        assert pa.cpu_count() == 20
    finally:
        pa.set_cpu_count(before)


@pytest.mark.skipif(os.name != "posix", reason="needs resource limits")
def test_kernels_and_memory_obey_without_a_fit():
    code = """
import resource; resource.setrlimit(resource.RLIMIT_AS, (1 << 30, 1 << 30))
from fastsurv._base.memory import available_memory
from fastsurv_kernels.runtime.threads import thread_count
print(thread_count(), available_memory() <= 1 << 30)
"""
    assert run_python(code, env=os.environ | {"FASTSURV_NUM_THREADS": "7"}).stdout == "7 True\n"


def count_threads(part):
    pools = [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]
    return np.array([[fs.get_num_threads(), max(pools, default=1)]], float)


@pytest.mark.skipif(os.name != "posix", reason="needs fork")
def test_local_workers_share_the_threads(machine):
    machine(FASTSURV_NUM_THREADS="3")
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as executor:
        found = Run("", executor, None, False).fill(Task(lambda: count_threads, 4, 2, 1))
        assert executor.submit(fs.get_num_threads).result() == 3
    assert found.tolist() == [[1, 1]] * 4
