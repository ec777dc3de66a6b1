"""Memory: refusing work that cannot fit before it starts, and scratch that a thread reuses.

Fresh memory costs a page fault per page, which on a Dask worker is as much as the arithmetic.
"""

import sys
import threading
import weakref
from contextlib import suppress
from math import prod
from pathlib import Path

import numpy as np
import psutil
from numpy.typing import DTypeLike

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
    """Raise a MemoryError with the remedy, unless so many bytes are free."""
    if needed > _ALWAYS_FITS and needed > (available := available_bytes()):
        size = f"{needed / _GIB:,.1f}" if needed < 1e6 * _GIB else f"{needed / _GIB:.1e}"
        raise MemoryError(
            f"{task} needs about {size} GiB of memory, and "
            f"{available / _GIB:,.1f} GiB is available. {remedy}"
        )


_current = threading.local()


def aligned_zeros(size: int, dtype: DTypeLike) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector straddles two."""
    raw = np.zeros(size + 16, dtype)
    skip = -raw.__array_interface__["data"][0] % 64 // raw.itemsize
    return raw[skip : skip + size]


class Scratch:
    """One thread's buffers. They live for as long as some shard holds them."""

    def __init__(self) -> None:
        self._buffers: dict[str, np.ndarray] = {}
        self._latest: dict[str, np.ndarray] = {}

    @classmethod
    def of_this_thread(cls) -> "Scratch":
        """The scratch arrays of the calling thread."""
        scratch = _current.reference() if hasattr(_current, "reference") else None
        if scratch is None:
            scratch = cls()
            _current.reference = weakref.ref(scratch)
        return scratch

    def array(self, name: str, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        """An array with whatever its last user left in it."""
        latest = self._latest.get(name)
        if latest is not None and latest.shape == shape and latest.dtype == dtype:
            return latest
        size = prod(shape) * dtype.itemsize
        if len(self._buffers.get(name, ())) < size:
            self._buffers[name] = aligned_zeros((size + 7) // 8, float).view(np.uint8)
        self._latest[name] = self._buffers[name][:size].view(dtype).reshape(shape)
        return self._latest[name]

    def zeros(self, name: str, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        """A scratch array that is set to zero."""
        array = self.array(name, shape, dtype)
        array.fill(0)
        return array
