"""Files of counts that are read only where, and when, they are needed."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from .counts import Measurements
from .expectations import PauliTable


@dataclass(frozen=True, eq=False)
class CountFiles:
    """``read`` turns one of the paths into measurements, on this machine or on a worker."""

    paths: tuple[str | os.PathLike[str], ...]
    read: Callable[[str | os.PathLike[str]], Measurements]
    width: int | None = None

    @property
    def num_qubits(self) -> int:
        return self.width or self.read(self.paths[0]).num_qubits

    def read_all(self) -> Measurements:
        parts = list(map(self.read, self.paths))
        check_one_width([part.num_qubits for part in parts])
        return Measurements.join(parts)


# Every form of data that can be fitted.
Data: TypeAlias = Measurements | PauliTable | CountFiles


def check_one_width(widths: list[int]) -> None:
    if len(set(widths)) > 1:
        raise ValueError(
            f"counts must all have the same number of qubits, got {sorted(set(widths))}."
        )
