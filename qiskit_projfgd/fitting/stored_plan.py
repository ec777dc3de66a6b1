"""What an experiment's data remember of the plan of their run."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Self

from ..checks import checked_pairs
from ..targets.target import Edge


@dataclass(frozen=True, kw_only=True)
class StoredPlan:
    """The defaults stand for data that have no plan, such as counts of the user's own.

    Attributes:
        model: The name of the model for which the data were taken.
        edges: The pairs of measured qubits that the circuit's gates join, if they are known.
        bases: The number of circuits besides those of the calibration.
        shots: The shots of each circuit.
        read_qubits: The physical qubits that were read, which routing may have changed.
        swaps: The swaps that routing added.
        warnings: The trouble that was foreseen.
        calibration_circuits: How many circuits measured the readout error.
    """

    model: str | None = None
    edges: list[Edge] | None = None
    bases: int = 0
    shots: int = 0
    read_qubits: tuple[int, ...] = ()
    swaps: int = 0
    warnings: tuple[str, ...] = ()
    calibration_circuits: int = 0

    @classmethod
    def of(cls, metadata: Mapping[str, Any]) -> Self:
        """From an experiment's metadata, in which JSON may have changed tuples and integers."""
        stored = metadata.get("plan") or {}
        edges = stored.get("edges")
        return cls(
            model=stored.get("model"),
            edges=None if edges is None else checked_pairs("edges", edges),
            bases=int(stored.get("bases", 0)),
            shots=int(stored.get("shots", 0)),
            read_qubits=tuple(map(int, stored.get("read_qubits", ()))),
            swaps=int(stored.get("swaps", 0)),
            warnings=tuple(stored.get("warnings", ())),
            calibration_circuits=int(stored.get("calibration_circuits", 0)),
        )

    def as_metadata(self) -> dict[str, Any]:
        """The entry of an experiment's metadata that `of` reads, in types that JSON keeps."""
        stored = asdict(self)
        stored.update(read_qubits=list(self.read_qubits), warnings=list(self.warnings))
        if self.edges is not None:
            stored["edges"] = [[int(first), int(second)] for first, second in self.edges]
        return {"plan": stored}
