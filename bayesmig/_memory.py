"""How much memory this process may use, and how it gets it."""

import contextlib
import functools
import os
from pathlib import Path

# A container's limit, under either version of Linux's control groups.
_LIMIT_FILES = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def usable_bytes() -> float:
    """The machine's memory, or its container's. Infinite where the system does not say."""
    limits = [float("inf")]
    with contextlib.suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for name in _LIMIT_FILES:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(name).read_text()))
    return min(limit for limit in limits if limit > 0)


@functools.cache
def keep_freed_memory() -> None:
    """Have glibc reuse arrays of a few megabytes, where it would hand each back to the system.

    It keeps up to twice the largest block that was ever freed, if that was under 32 MB. Faulting
    the pages in again can double the cost of work in blocks.
    """
    bytes(30_000_000)
