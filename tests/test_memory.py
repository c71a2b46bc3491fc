import subprocess
import sys

import pytest

from nx_eep._memory import control_group_limit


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
    files = {f"sys/fs/cgroup/{name}": limit for name, limit in files.items()}
    for name, text in (files | {"proc/self/cgroup": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert control_group_limit(tmp_path) == 5000


@pytest.mark.skipif(sys.platform != "linux", reason="others do not enforce the limit")
def test_a_limit_on_the_address_space_counts():
    code = (
        "import resource; from nx_eep._memory import usable_memory;"
        "resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31)); print(usable_memory())"
    )
    assert 0 < int(subprocess.check_output([sys.executable, "-c", code])) < 2**31
