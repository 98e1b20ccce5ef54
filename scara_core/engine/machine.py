"""The memory and the cores that this process may use, which a container or a job may limit."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_OWN_GROUPS = Path("/proc/self/cgroup")
_ALL_GROUPS = Path("/sys/fs/cgroup")

_LARGEST_BATCH_BYTES = 1.7e9
_BATCH_BYTES_IF_MEMORY_IS_UNKNOWN = 700e6
_SMALLEST_WORKER_BYTES = 600e6
"""A process needs up to 300 MB for its libraries, and a useful batch needs as much again."""


def batch_bytes(workers: int) -> float:
    """What the batch of each of so many processes may take: half of its share of the memory."""
    physical = _physical_memory()
    if math.isinf(physical):
        return _BATCH_BYTES_IF_MEMORY_IS_UNKNOWN
    # Other programs may run on the cores that this one leaves, and they need memory too.
    share = physical / max(os.cpu_count() or 1, workers)
    limit = _group_limit()
    if limit < physical:
        share = min(share, limit / max(usable_cores(), workers))
    return min(share / 2, _LARGEST_BATCH_BYTES)


def usable_cores() -> int:
    """The cores that this process may run on, as far as there is memory for a worker on each."""
    from joblib import cpu_count  # It reads the affinity, and a container's quota.

    memory = min(_physical_memory(), _group_limit())
    return max(int(min(cpu_count(), memory / _SMALLEST_WORKER_BYTES)), 1)


def _physical_memory() -> float:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):  # Windows has no sysconf.
        return math.inf


def _group_limit() -> float:
    """The lowest limit on the memory of the process's control groups; ∞ if there is none."""
    limit = math.inf
    for file in _limit_files():
        with contextlib.suppress(OSError, ValueError):  # No limit: no such file, or it says "max".
            limit = min(limit, int(file.read_text()))
    return limit


def _limit_files() -> Iterator[Path]:
    try:
        lines = os.fsdecode(_OWN_GROUPS.read_bytes()).splitlines()
    except OSError:  # Only Linux has control groups.
        return
    for line in lines:
        _, controllers, path = line.split(":", 2)
        group = PurePosixPath(path.lstrip("/"))
        # A limit on a group above holds too. A container may see its own group as the top one.
        for folder in (group, *group.parents):
            if not controllers:  # Version 2.
                yield _ALL_GROUPS / folder / "memory.max"
                yield _ALL_GROUPS / folder / "memory.high"
            elif "memory" in controllers.split(","):
                yield _ALL_GROUPS / controllers / folder / "memory.limit_in_bytes"
