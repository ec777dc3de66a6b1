"""Compiled kernels. They check no bounds, and each has a dense twin in the tests."""

from importlib import import_module
from types import ModuleType

import numpy as np

HADAMARD = np.array([[1.0, 1.0], [1.0, -1.0]])
# Up to this dimension NumPy is about as fast, and Numba need not even be imported.
PLAIN_UP_TO = 16


def kernels_for(dimension: int) -> ModuleType:
    return import_module(".plain" if dimension <= PLAIN_UP_TO else ".compiled", __name__)
