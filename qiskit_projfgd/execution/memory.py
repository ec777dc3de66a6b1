"""Refusing work that cannot fit in memory, before it starts."""

import sys
from contextlib import suppress
from pathlib import Path

import psutil

_GIB = 1 << 30
# Smaller requests are not worth asking the system about.
_ALWAYS_FITS = 64 << 20
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_bytes() -> int:
    """Free memory, within the limits of this process and its container."""
    process = psutil.Process()
    used = process.memory_info()
    limits = [psutil.virtual_memory().available]
    if sys.platform == "linux":
        address_space = process.rlimit(psutil.RLIMIT_AS)[0]
        if address_space != psutil.RLIM_INFINITY:
            limits.append(address_space - used.vms)
        for path in _CONTAINER_LIMITS:
            # An absent file, or the word "max", means no limit.
            with suppress(OSError, ValueError):
                limits.append(int(Path(path).read_text()) - used.rss)
    return max(min(limits), 0)


def require_memory(needed: float, task: str, remedy: str) -> None:
    if needed > _ALWAYS_FITS and needed > (available := available_bytes()):
        raise MemoryError(
            f"{task} needs about {needed / _GIB:,.1f} GiB of memory, and "
            f"{available / _GIB:,.1f} GiB is available. {remedy}"
        )
