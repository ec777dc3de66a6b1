"""The kinds of backend, sampler and job."""

import sys
from collections.abc import Callable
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
from qiskit_aer.backends.aerbackend import AerBackend

Sampler: TypeAlias = BaseSamplerV2
Fitter: TypeAlias = str | Callable[..., object]
Circuit: TypeAlias = QuantumCircuit | Instruction | BaseOperator | Statevector
ChannelTarget: TypeAlias = BaseOperator | QuantumCircuit | np.ndarray | str | None


class Job(Protocol):
    """What the jobs of backends and of samplers share."""

    def job_id(self) -> str: ...

    def result(self) -> Any: ...

    def status(self) -> object: ...


def _is_ibm_class(backend: object, module: str, name: str) -> bool:
    """IBM's client takes a second to import, and no backend is its own until it has been."""
    return module in sys.modules and isinstance(backend, getattr(sys.modules[module], name))


def is_ibm_device(backend: Backend | None) -> bool:
    return _is_ibm_class(backend, "qiskit_ibm_runtime", "IBMBackend")


def is_fake_device(backend: Backend | None) -> bool:
    return _is_ibm_class(backend, "qiskit_ibm_runtime.fake_provider.fake_backend", "FakeBackendV2")


def is_ibm(backend: Backend | None) -> bool:
    return is_ibm_device(backend) or is_fake_device(backend)


def runs_on_aer(backend: Backend | None) -> bool:
    return isinstance(backend, AerBackend) or is_fake_device(backend)


def is_foreign(backend: Backend | None) -> bool:
    """Whether it is a device that IBM's sampler would simulate in place of calling."""
    known = backend is None or isinstance(backend, AerBackend | BasicSimulator | GenericBackendV2)
    return not known and not is_ibm(backend)


def is_ibm_sampler(sampler: Sampler | None) -> bool:
    return any(kind.__module__.startswith("qiskit_ibm_runtime") for kind in type(sampler).__mro__)
