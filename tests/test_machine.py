import subprocess
import sys

import pytest

from nx_eep import _machine
from nx_eep._inputs.options import read_runner


def container(root, membership, files):
    files = {f"sys/fs/cgroup/{name}": limit for name, limit in files.items()}
    for name, text in (files | {"proc/self/cgroup": membership}).items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{text}\n")
    return root


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/jobs/mine", {"jobs/memory.max": 5000, "jobs/mine/memory.max": "max"}),
        ("4:cpu:/\n3:memory:/job", {"memory/job/memory.limit_in_bytes": 5000}),
        ("3:memory:/outside", {"memory/memory.limit_in_bytes": 5000}),
    ],
    ids=["version 2", "version 1", "version 1 in a container"],
)
def test_the_limit_of_a_control_group_is_read(membership, files, tmp_path):
    assert _machine.memory_quota(container(tmp_path, membership, files)) == 5000


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/", {"cpu.max": "50000 100000"}, 1),
        ("0::/pod/me", {"pod/cpu.max": "250000 100000", "pod/me/cpu.max": "max 100000"}, 3),
        (
            "4:cpu,cpuacct:/job",
            {"cpu/job/cpu.cfs_quota_us": 40, "cpu/job/cpu.cfs_period_us": 10},
            4,
        ),
        ("4:cpu:/", {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000}, 2**40),
        ("0::/", {"cpu.max": "max 100000"}, 2**40),
    ],
)
def test_a_quota_of_cpu_time_is_read_as_whole_cores(membership, files, cores, tmp_path):
    assert _machine.cpu_quota(container(tmp_path, membership, files)) == cores


def test_the_quota_limits_the_threads_unless_they_are_given(monkeypatch):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr("nx_eep._runner._blas_threads", lambda: 64)
    monkeypatch.setattr(_machine, "cpu_quota", lambda: 3)
    assert [read_runner(n_jobs).threads for n_jobs in (None, -2, 8)] == [3, 2, 8]


@pytest.mark.skipif(sys.platform != "linux", reason="others do not enforce the limit")
def test_a_limit_on_the_address_space_counts():
    code = (
        "import resource; from nx_eep._machine import usable_memory;"
        "resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31)); print(usable_memory())"
    )
    assert 0 < int(subprocess.check_output([sys.executable, "-c", code])) < 2**31
