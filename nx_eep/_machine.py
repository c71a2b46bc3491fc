"""How much memory and how many cores this process may use."""

import math
import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

_UNKNOWN = 2**40  # refuse only the absurd


def usable_memory() -> int:
    """In bytes: the least of the machine's, its container's, and what ``ulimit -v`` leaves."""
    return min(_installed(), memory_quota(), _address_space_left())


def usable_cores() -> int:
    """The cores that this process may run on, or fewer if its container has a quota of CPU time."""
    if hasattr(os, "sched_getaffinity"):
        return min(len(os.sched_getaffinity(0)), cpu_quota())
    return min(os.cpu_count() or 1, cpu_quota())


@cache
def _installed() -> int:
    if sys.platform == "win32":
        import ctypes

        # MEMORYSTATUSEX is 64 bytes. It starts with its own size, and the total follows at byte 8.
        status = (ctypes.c_uint64 * 8)(64)
        return status[1] if ctypes.windll.kernel32.GlobalMemoryStatusEx(status) else _UNKNOWN
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (ValueError, OSError):
        return _UNKNOWN


@cache
def memory_quota(root: Path = Path("/")) -> int:
    """The tightest limit in bytes that a control group sets, in version 2 or 1."""
    limits = [_UNKNOWN]
    for folder in _control_groups("memory", root):
        for name in "memory.max", "memory.limit_in_bytes":
            with suppress(OSError, ValueError):  # "max" means no limit
                limits.append(int((folder / name).read_text()))
    return min(limits)


@cache
def cpu_quota(root: Path = Path("/")) -> int:
    """The fewest cores whose time a control group grants, rounded up, in version 2 or 1."""
    limits = [_UNKNOWN]
    for folder in _control_groups("cpu", root):
        for names in ["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]:
            with suppress(OSError, ValueError):  # "max" means no limit
                text = " ".join((folder / name).read_text() for name in names)
                quota, period = map(int, text.split())
                if quota > 0:  # version 1 has -1 for no limit
                    limits.append(math.ceil(quota / period))
    return min(limits)


def _control_groups(controller: str, root: Path) -> list[Path]:
    """Return the folders in which this process's control group, or one above it, may lie."""
    groups = {PurePosixPath("/")}
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                groups |= {PurePosixPath(name), *PurePosixPath(name).parents}
    mounts = [root / "sys/fs/cgroup", root / "sys/fs/cgroup" / controller]
    return [mount / f".{group}" for mount in mounts for group in groups]


def _address_space_left() -> int:
    """Libraries and threads take much of the address space without using memory."""
    if sys.platform == "win32":
        return _UNKNOWN
    import resource

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if limit == resource.RLIM_INFINITY:
        return _UNKNOWN
    used = 0
    with suppress(OSError):
        used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    return max(limit - used, 0)
