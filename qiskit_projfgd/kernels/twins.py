"""The choice between the compiled kernels and their NumPy twins."""

from importlib import import_module
from types import ModuleType

import numpy as np

HADAMARD = np.array([[1.0, 1.0], [1.0, -1.0]])
# Up to this dimension NumPy is about as fast, and needs no time to compile.
PLAIN_UP_TO = 16


def kernels_for(dimension: int) -> ModuleType:
    """The module with the estimators' loops for a state vector of this size."""
    return import_module(".plain" if dimension <= PLAIN_UP_TO else ".compiled", __package__)
