"""The cores and the memory that this process may use, within a container's limits."""

from pathlib import Path

import psutil

_UNCHECKED_BYTES = 64 << 20  # smaller arrays are not worth a look at the free memory


def num_cores() -> int:
    from dask.system import cpu_count  # not before it is needed, since Dask is slow to import

    return cpu_count()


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
