"""The choice between the compiled kernels and their NumPy twins, and of their precision."""

from importlib import import_module
from types import ModuleType

import numpy as np

from ..optimize.steps import PlainSearch, SearchType

HADAMARD = np.array([[1.0, 1.0], [1.0, -1.0]])
# Up to this dimension NumPy is about as fast, and needs no time to compile.
PLAIN_UP_TO = 16
_SINGLE_FROM_ROWS = 256
_SINGLE_UP_TO_SHOTS_PER_CELL = 1000
# Beyond this dimension the loss takes nearly all of a step's time.
_COMPILED_SEARCH_UP_TO = 2048


def kernels_for(dimension: int) -> ModuleType:
    """The module with the estimators' loops for a state vector of this size."""
    return import_module(".plain" if dimension <= PLAIN_UP_TO else ".compiled", __package__)


def counts_are_single(rows: int, shots_per_cell: float = 0) -> bool:
    """Whether single precision pays for so large a factor, and resolves all that the counts can."""
    return rows >= _SINGLE_FROM_ROWS and bool(shots_per_cell <= _SINGLE_UP_TO_SHOTS_PER_CELL)


def search_in_ball(shape: tuple[int, ...]) -> SearchType:
    """The quickest search for a factor of this shape that moves in the `Ball`."""
    rows, rank = shape
    if rank > 1 or not PLAIN_UP_TO < rows <= _COMPILED_SEARCH_UP_TO:
        return PlainSearch
    from .pure_search import PureSearch

    return PureSearch
