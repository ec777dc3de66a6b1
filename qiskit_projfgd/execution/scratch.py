"""Working memory that a thread reuses from one shard to the next.

Fresh memory costs a page fault per page, which on a Dask worker is as much as the arithmetic.
"""

import threading
import weakref
from math import prod

import numpy as np
from numpy.typing import DTypeLike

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

    @classmethod
    def of_this_thread(cls) -> "Scratch":
        scratch = _current.reference() if hasattr(_current, "reference") else None
        if scratch is None:
            _current.reference = weakref.ref(scratch := cls())
        return scratch

    def array(self, name: str, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        """An array with whatever its last user left in it."""
        size = prod(shape) * dtype.itemsize
        if len(self._buffers.get(name, ())) < size:
            self._buffers[name] = aligned_zeros((size + 7) // 8, float).view(np.uint8)
        return self._buffers[name][:size].view(dtype).reshape(shape)

    def zeros(self, name: str, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        array = self.array(name, shape, dtype)
        array.fill(0)
        return array
