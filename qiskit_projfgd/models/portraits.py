"""What a model hands over to be drawn: plain numbers, few enough whatever the qubits."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np


@dataclass(frozen=True, eq=False)
class Comparison:
    """A sample of observed values beside the predicted ones."""

    quantity: str
    observed: np.ndarray
    predicted: np.ndarray


@dataclass(frozen=True, eq=False)
class MatrixPortrait:
    """A state, or a channel's Choi state, on its likeliest basis states.

    Attributes:
        dimension: The size of the whole matrix.
        shown: The basis states.
        blocks: The fit's matrix on them, and then the target's if there is one.
        eigenvalues: The largest ones.
        white: The eigenvalue of all the directions that no component holds, or 0.
    """

    dimension: int
    shown: np.ndarray
    blocks: list[np.ndarray]
    eigenvalues: np.ndarray
    white: float


@dataclass(frozen=True, eq=False)
class ChainPortrait:
    """For each pair of neighbours, the 4 × 4 Pauli values of the fit and of its target."""

    pairs: np.ndarray
    target_pairs: np.ndarray | None


Portrait: TypeAlias = MatrixPortrait | ChainPortrait
