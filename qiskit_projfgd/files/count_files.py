"""Files of counts that are read only where, and when, they are needed."""

from dataclasses import dataclass

from ..measurements.counts import Measurements
from ..measurements.given import from_mapping
from ..measurements.readout import Readout
from ..storage.atomic import FilePath
from .measurements import Expectations
from .reader import read_measurements


@dataclass(frozen=True, eq=False)
class CountFiles:
    paths: tuple[FilePath, ...]
    readout: Readout | None

    def read(self, path: FilePath) -> Measurements:
        counts = read_measurements(path)
        if isinstance(counts, Expectations):
            raise ValueError(f"counts: {path} holds expectation values. Use fit_expectations.")
        return from_mapping(counts, self.readout)

    def read_all(self) -> Measurements:
        parts = list(map(self.read, self.paths))
        check_one_width([part.num_qubits for part in parts])
        return Measurements.join(parts)


def check_one_width(widths: list[int]) -> None:
    if len(set(widths)) > 1:
        raise ValueError(
            f"counts must all have the same number of qubits, got {sorted(set(widths))}."
        )
