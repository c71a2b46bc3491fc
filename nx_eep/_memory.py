"""How much memory this process may use."""

import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

_UNKNOWN = 2**40  # refuse only the absurd


def usable_memory() -> int:
    """In bytes: the least of the machine's, its container's, and what ``ulimit -v`` leaves."""
    return min(_installed(), control_group_limit(), _address_space_left())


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
def control_group_limit(root: Path = Path("/")) -> int:
    """The tightest limit on this process's control group or one above it, in version 2 or 1."""
    groups = {PurePosixPath("/")}
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                groups |= {PurePosixPath(name), *PurePosixPath(name).parents}
    limits = [_UNKNOWN]
    for group in groups:
        for file in f".{group}/memory.max", f"memory{group}/memory.limit_in_bytes":
            with suppress(OSError, ValueError):  # "max" means no limit
                limits.append(int((root / "sys/fs/cgroup" / file).read_text()))
    return min(limits)


def _address_space_left() -> int:
    """Libraries and threads take much of the address space without using memory."""
    if sys.platform == "win32":
        return _UNKNOWN
    import resource

    limit, used = resource.getrlimit(resource.RLIMIT_AS)[0], 0
    if limit == resource.RLIM_INFINITY:
        return _UNKNOWN
    with suppress(OSError):
        used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    return max(limit - used, 0)
