"""What a fit may ask of its data, whether they are counts, Pauli values, or files of counts."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .counts import Measurements


class Data(Protocol):
    """`Measurements`, a `PauliTable` or `CountFiles`."""

    @property
    def num_qubits(self) -> int:
        """The number of measured qubits."""

    @property
    def is_values(self) -> bool:
        """Whether these are expectation values, and not counts."""

    @property
    def total_shots(self) -> float:
        """All the shots. They count as infinite where they are not known."""

    @property
    def input_dimension(self) -> int:
        """The dimension of a channel's input, and 1 for a state."""

    @property
    def calibration(self) -> np.ndarray | None:
        """``(qubits, 2)`` shots behind each column of the readout matrices, if they are known."""

    @property
    def local_counts(self) -> Measurements | None:
        """The counts, if they were measured as such and are in this process's memory."""

    def read_counts(self) -> Measurements | None:
        """The counts, even if they must be read from files or worked out from the values."""

    def marginal(self, qubits: Sequence[int]) -> "Data | None":
        """The data of these qubits alone, if they can be told from the rest."""


@dataclass(frozen=True, eq=False)
class CountFiles:
    """Files that are read only where they are needed. ``read`` turns one into measurements."""

    paths: tuple[str | os.PathLike[str], ...]
    read: Callable[[str | os.PathLike[str]], Measurements]
    width: int | None = None

    is_values, total_shots, input_dimension = False, np.inf, 1
    calibration = local_counts = None

    @property
    def num_qubits(self) -> int:
        """The width, from the first file if it is not known."""
        return self.width or self.read(self.paths[0]).num_qubits

    def read_counts(self) -> Measurements:
        """Read all the files, and merge equal bases."""
        parts = list(map(self.read, self.paths))
        check_one_width([part.num_qubits for part in parts])
        return Measurements.join(parts)

    def marginal(self, qubits: Sequence[int]) -> Measurements:
        """The counts of these qubits alone."""
        return self.read_counts().marginal(qubits)


def check_one_width(widths: list[int]) -> None:
    """Refuse files of different numbers of qubits."""
    if len(set(widths)) > 1:
        raise ValueError(
            f"counts must all have the same number of qubits, got {sorted(set(widths))}."
        )
