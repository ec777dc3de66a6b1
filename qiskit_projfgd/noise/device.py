"""What a backend says of its gates."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from qiskit.providers import Backend

from ..backends.placement import is_device
from ..backends.providers import STALE_ERROR

Pair: TypeAlias = tuple[int, int]
# A gate's name and its ordered qubits.
GateKey: TypeAlias = tuple[str, tuple[int, ...]]
# These gates are the same in both orders of their qubits.
SYMMETRIC = ("cz", "rzz", "rxx", "ryy", "swap", "iswap", "cp", "cs", "csdg")
# A qubit's pulses share their rates.
PULSES = ("sx", "x")


def key_of(name: str, qubits: Sequence[int]) -> GateKey:
    """What a gate's rates belong to. Only a symmetric gate shares its two orders."""
    return name, tuple(sorted(qubits) if name in SYMMETRIC else qubits)


class DeviceFacts(NamedTuple):
    """Each gate's seconds and reported error, by its name and qubits, and the time step."""

    durations: Mapping[GateKey, float] = {}
    errors: Mapping[GateKey, float] = {}
    dt: float | None = None

    @classmethod
    def of(cls, backend: Backend | None) -> "DeviceFacts":
        """From a backend's target. An error that is marked as out of date is left out."""
        if not is_device(backend):
            return cls()
        target, durations, errors = backend.target, {}, {}
        for name in target.operation_names:
            for qubits, properties in target[name].items():
                if qubits is None or properties is None:
                    continue
                if properties.duration is not None:
                    durations[name, tuple(qubits)] = float(properties.duration)
                if properties.error is not None and properties.error < STALE_ERROR:
                    errors[name, tuple(qubits)] = float(properties.error)
        return cls(durations, errors, target.dt)

    @classmethod
    def merged(cls, parts: Sequence["DeviceFacts"]) -> "DeviceFacts":
        """All that several runs know of one device."""
        return cls(
            {key: seconds for part in parts for key, seconds in part.durations.items()},
            {key: error for part in parts for key, error in part.errors.items()},
            next((part.dt for part in parts if part.dt), None),
        )

    def on(self, qubits: Collection[int]) -> "DeviceFacts":
        """The facts of the gates that act only on these qubits."""
        inside = set(qubits).issuperset
        return DeviceFacts(
            {key: seconds for key, seconds in self.durations.items() if inside(key[1])},
            {key: error for key, error in self.errors.items() if inside(key[1])},
            self.dt,
        )

    def seconds(self, name: str, qubits: tuple[int, ...]) -> float:
        """A gate's duration, or that of the other pulse or order. It is 0 if none is known."""
        twin = {"sx": "x", "x": "sx"}.get(name, name), qubits[::-1]
        return self.durations.get((name, qubits)) or self.durations.get(twin, 0.0)

    @property
    def pair_gates(self) -> list[GateKey]:
        """The two-qubit gates that the backend lists."""
        return sorted({key_of(*key) for key in (*self.durations, *self.errors) if len(key[1]) == 2})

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
        current = {key: error for key, error in errors.items() if error < STALE_ERROR}
        return cls(durations, current, stored[2])
