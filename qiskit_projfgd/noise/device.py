"""What a backend says of its gates."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

from qiskit.providers import Backend

from ..backends.placement import is_device

GateKey: TypeAlias = tuple[str, tuple[int, ...]]


class DeviceFacts(NamedTuple):
    """Each gate's seconds and reported error, by its name and qubits, and the time step."""

    durations: Mapping[GateKey, float] = {}
    errors: Mapping[GateKey, float] = {}
    dt: float | None = None

    @classmethod
    def of(cls, backend: Backend | None, qubits: Any = None) -> "DeviceFacts":
        """From a backend's target, for these qubits or for all."""
        if not is_device(backend):
            return cls()
        target, wanted = backend.target, None if qubits is None else set(qubits)
        found: list[dict[GateKey, float]] = [{}, {}]
        for name in target.operation_names:
            for places, properties in target[name].items():
                if places is not None and (wanted is None or wanted.issuperset(places)):
                    for known, field in zip(found, ("duration", "error"), strict=True):
                        value = getattr(properties, field, None)
                        if value is not None:
                            known[name, tuple(places)] = float(value)
        return cls(found[0], found[1], target.dt)

    def as_lists(self) -> list[Any]:
        """In types that JSON keeps."""
        return [*([[*key, value] for key, value in known.items()] for known in self[:2]), self.dt]

    @classmethod
    def from_lists(cls, stored: list[Any]) -> "DeviceFacts":
        """The inverse of `as_lists`."""
        durations, errors = (
            {(name, tuple(map(int, qubits))): value for name, qubits, value in listed}
            for listed in stored[:2]
        )
        return cls(durations, errors, stored[2])
