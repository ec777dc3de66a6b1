"""The kinds of backend, sampler and job, and what each submitted circuit says of its run."""

import hashlib
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction
from qiskit.primitives import BaseSamplerV2
from qiskit.providers import Backend
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Statevector
from qiskit.quantum_info.operators.base_operator import BaseOperator
from qiskit_aer import AerSimulator
from qiskit_aer.backends.aerbackend import AerBackend

# The key in a circuit's metadata. Its value has "experiment", a fingerprint; "circuits", how many
# distinct ones were planned; "clbits"; "device", its name; under twirling, "randomizations"; and
# "rewrites", the options by which a sampler changed the gates.
PROVENANCE = "projfgd"
# IBM reports an error of 1 where its own figure is out of date.
STALE_ERROR = 0.99


def provenance_of(metadata: Mapping[str, Any] | None) -> dict[str, Any]:
    """What we noted in a circuit's metadata about the run that it belongs to."""
    return (metadata or {}).get(PROVENANCE) or {}


def fingerprint(circuit: QuantumCircuit, *details: object) -> str:
    """The same in every process, and whatever the names of the circuit's parts."""
    return hashlib.sha256(repr([details, *_contents(circuit)]).encode()).hexdigest()[:16]


def _contents(circuit: QuantumCircuit) -> Iterator[object]:
    for step in circuit.data:
        yield [circuit.find_bit(bit).index for bit in (*step.qubits, *step.clbits)]
        by_definition = not step.is_standard_gate() and not step.params
        if by_definition and getattr(step.operation, "definition", None) is not None:
            yield from _contents(step.operation.definition)
            continue
        yield (
            step.name
            if step.is_standard_gate() or not step.params
            else type(step.operation).__name__
        )
        for parameter in step.params:
            if isinstance(parameter, QuantumCircuit):
                yield from _contents(parameter)
            elif np.asarray(parameter).dtype.kind in "iufc":
                yield (np.round(np.asarray(parameter, complex), 9) + 0j).tobytes()
            else:
                yield str(parameter)


Sampler: TypeAlias = BaseSamplerV2
Fitter: TypeAlias = str | Callable[..., object]
Circuit: TypeAlias = QuantumCircuit | Instruction | BaseOperator | Statevector
ChannelTarget: TypeAlias = BaseOperator | QuantumCircuit | np.ndarray | str | None


class Job(Protocol):
    """What the jobs of backends and of samplers share."""

    def job_id(self) -> str:
        """The provider's name for the job."""

    def result(self) -> Any:
        """Wait for the job, and return what it gave."""

    def status(self) -> object:
        """The provider's own word or enum for the job's state."""


def checked_backend(backend: object) -> Backend | None:
    """Refuse anything but a backend or None. The built-in classes would ignore it."""
    if backend is not None and not isinstance(backend, Backend):
        raise TypeError(
            f"backend must be a device or a simulator, got {backend!r:.80}. For a device's name, "
            "use QiskitRuntimeService().backend(name)."
        )
    return backend


def _is_ibm_class(backend: object, module: str, name: str) -> bool:
    """IBM's client takes a second to import, and no backend is its own until it has been."""
    return module in sys.modules and isinstance(backend, getattr(sys.modules[module], name))


def is_ibm_device(backend: Backend | None) -> bool:
    """Whether this is a real IBM device."""
    return _is_ibm_class(backend, "qiskit_ibm_runtime", "IBMBackend")


def is_fake_device(backend: Backend | None) -> bool:
    """Whether this is one of IBM's fake backends."""
    return _is_ibm_class(backend, "qiskit_ibm_runtime.fake_provider.fake_backend", "FakeBackendV2")


def is_ibm(backend: Backend | None) -> bool:
    """Whether this is an IBM device, real or fake."""
    return is_ibm_device(backend) or is_fake_device(backend)


def runs_on_aer(backend: Backend | None) -> bool:
    """Whether Aer simulates this backend's circuits."""
    return isinstance(backend, AerBackend) or is_fake_device(backend)


def runs_circuits_as_given(backend: Backend, circuits: Sequence[QuantumCircuit]) -> bool:
    """Whether the backend is known to add nothing to Aer. A subclass may change anything."""
    if "run" in vars(backend):
        return False
    if is_fake_device(backend):
        return type(backend).run.__module__.startswith("qiskit_ibm_runtime.")
    if vars(type(backend)).get("only_drops_labels"):
        return not any(step.label for circuit in circuits for step in circuit.data)
    return type(backend) is AerSimulator


def names_a_simulator(name: str | None) -> bool:
    """Whether data that name this device came from Aer, where a qubit waits only in a delay."""
    return str(name).startswith(("aer_simulator", "fake_", "generic_backend", "qasm_simulator"))


def is_foreign(backend: Backend | None) -> bool:
    """Whether it is a device that IBM's sampler would simulate in place of calling."""
    known = backend is None or isinstance(backend, AerBackend | BasicSimulator | GenericBackendV2)
    return not known and not is_ibm(backend)


def is_ibm_sampler(sampler: Sampler | None) -> bool:
    """Whether this sampler comes from IBM's client."""
    return any(kind.__module__.startswith("qiskit_ibm_runtime") for kind in type(sampler).__mro__)
