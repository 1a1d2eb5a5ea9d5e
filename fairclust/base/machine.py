"""The cores and the memory that this process may use, within a container's limits."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

_UNCHECKED_BYTES = 64 << 20  # smaller arrays are not worth a look at the free memory


def num_cores(root: Path = Path("/")) -> int:
    """As Dask counts them. Importing Dask for that would slow the start of every command."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([count or 1, *map(math.ceil, _cpu_quotas(root))])


def available_memory() -> int:
    """Free bytes."""
    available = int(psutil.virtual_memory().available)
    try:
        limit = int(Path("/sys/fs/cgroup/memory.max").read_text())
    except (OSError, ValueError):  # no control group, or "max"
        return available
    return max(0, min(available, limit - int(psutil.Process().memory_info().rss)))


def require_memory(num_bytes: int) -> None:
    """Linux grants more than there is and then kills the process, which loses the plan."""
    if num_bytes > _UNCHECKED_BYTES and num_bytes > (available := available_memory()):
        raise MemoryError(
            f"a table of costs needs {num_bytes / 2**30:.1f} GiB, and {available / 2**30:.1f} GiB "
            "is free"
        )


def _cpu_quotas(root: Path) -> Iterator[float]:
    """In cores, of the process's control group and of those above it."""
    home, own = root / "sys/fs/cgroup", Path()
    with suppress(OSError):
        own = Path((root / "proc/self/cgroup").read_text().strip().rpartition(":")[2].lstrip("/"))
    version_2 = [[home / group / "cpu.max"] for group in (own, *own.parents)]
    version_1 = [
        [home / folder / f"cpu.cfs_{name}_us" for name in ("quota", "period")]
        for folder in ("cpu", "cpu,cpuacct", "cpuacct,cpu")
    ]
    for files in *version_2, *version_1:
        with suppress(OSError, ValueError):  # no such file, or "max"
            quota, period = map(int, " ".join(file.read_text() for file in files).split())
            if quota > 0 and period > 0:
                yield quota / period
