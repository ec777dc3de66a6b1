"""The learnt noise as a noise model for Aer, and as a simulator of the device."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Delay, Operation, Parameter
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.providers import BackendV2, JobV1, Options
from qiskit.quantum_info import PTM, Choi, Kraus
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import (
    LocalNoisePass,
    NoiseModel,
    QuantumError,
    ReadoutError,
    depolarizing_error,
)

from ..backends.upstream import add_noise_pass, set_error
from ..stats import thresholds
from ..targets.operations import with_operations
from .device import GateKey
from .learnt import LearntNoise
from .programs import BASIS_PULSE, Gate, seconds_of, with_qubits_swapped

# The gates with errors that Aer runs as they are. One that was not learnt gets a typical error.
_ONE_QUBIT_GATES = ("sx", "sxdg", "x", "y", "h", "r", "rx", "ry", "u", "u2", "u3")
_TWO_QUBIT_GATES = (
    *("cx", "cy", "cz", "ecr", "swap", "csx", "cp", "cu", "cu1", "cu3"),
    *("crx", "cry", "crz", "rxx", "ryy", "rzz", "rzx"),
)
_UNIVERSAL = {"sx", "u", "u3", "rx", "ry", "h", "r"}


def aer_model(noise: LearntNoise) -> NoiseModel:
    """A model in which each learnt gate has its own error, and any other a typical one."""
    keys = [key for key in noise.gates if key[0] not in ("measure", BASIS_PULSE)]
    names = {"rz", *(name for name, _ in keys)}
    model = NoiseModel(sorted(names if names & _UNIVERSAL else {*names, "sx"}))

    labels = defaultdict(set)
    for gate in noise.ran:
        labels[gate.name].add(gate.label or gate.name)
    for width in (1, 2):
        gates = [Gate(*key) for key in keys if len(key[1]) == width]
        channels = noise.errors(gates, width).at(noise.rates).values
        for gate, channel in zip(gates, channels, strict=True):
            error = _aer_error(channel)
            # Aer looks for a gate's noise under its label, if it has one.
            for label in labels[gate.name] | {gate.name}:
                set_error(model, error, label, gate.qubits)
    _add_typical_errors(model, noise, noise.infidelities(keys))

    misreadings = {on[0]: noise.misreading(on[0]) for name, on in noise.gates if name == "measure"}
    model.add_all_qubit_readout_error(_readout_error(np.median(list(misreadings.values()), axis=0)))
    for qubit, chances in misreadings.items():
        model.add_readout_error(_readout_error(chances), [qubit], warnings=False)
    if any(map(noise.knows_waits, noise.table.qubits)):
        add_noise_pass(model, LocalNoisePass(partial(_idle_error, noise), Delay))
    return model


def aer_simulator(noise: LearntNoise) -> AerSimulator:
    """A simulator whose target has the learnt gates and no others."""
    standard, device = get_standard_gate_name_mapping(), noise.device
    keys = [key for key in noise.gates if key[0] in standard]
    errors = noise.infidelities(keys)
    by_name: dict[str, dict[tuple[int, ...], InstructionProperties]] = defaultdict(dict)
    for name, qubits in keys:
        error = noise.misreading(qubits[0]).mean() if name == "measure" else errors[name, qubits]
        seconds = device.seconds(name, qubits) or None
        by_name[name][qubits] = InstructionProperties(seconds, float(error))

    singles = [(qubit,) for qubit in noise.table.qubits]
    target = Target(num_qubits=max(noise.table.qubits) + 1, dt=device.dt)
    target.add_instruction(standard["rz"], dict.fromkeys(singles, InstructionProperties(0, 0)))
    target.add_instruction(Delay(Parameter("duration")), dict.fromkeys(singles))
    for name, properties in by_name.items():
        target.add_instruction(standard[name], properties)
    return LearntSimulator.from_backend(_Blueprint(target), noise_model=aer_model(noise))


class LearntSimulator(AerSimulator):
    """Gives a labelled gate its error, as a device does. Aer would run it without noise."""

    # Circuits without labels may then share one simulation.
    only_drops_labels = True

    def run(
        self, circuits: QuantumCircuit | Sequence[QuantumCircuit], *args: Any, **options: Any
    ) -> JobV1:
        """Run the circuits without the labels of their gates."""
        listed = [circuits] if isinstance(circuits, QuantumCircuit) else circuits
        return super().run([with_operations(one, _unlabelled) for one in listed], *args, **options)


def _unlabelled(operation: Operation) -> Operation:
    is_gate = operation.name in (*_ONE_QUBIT_GATES, *_TWO_QUBIT_GATES, "reset")
    if not is_gate or operation.label is None:
        return operation
    plain = operation.to_mutable()
    plain.label = None
    return plain


class _Blueprint(BackendV2):
    """Aer takes a target only from a backend."""

    max_circuits = None

    def __init__(self, target: Target) -> None:
        super().__init__(name="noise_fit", backend_version="1")
        self._target = target

    @property
    def target(self) -> Target:
        return self._target

    @classmethod
    def _default_options(cls) -> Options:
        return Options()

    def run(self, run_input: object, **options: Any) -> JobV1:
        raise NotImplementedError


def _add_typical_errors(
    model: NoiseModel, noise: LearntNoise, infidelities: dict[GateKey, float]
) -> None:
    """Aer would run a gate that has no error of its own as a perfect one."""
    pulses = [loss for (name, on), loss in infidelities.items() if len(on) == 1 and name != "reset"]
    by_coupler = {frozenset(on): loss for (_, on), loss in infidelities.items() if len(on) == 2}
    pulse = _random_error(np.median(pulses or [thresholds.USUAL_PULSE_ERROR]), 1)
    gate = _random_error(np.median([*by_coupler.values()] or [thresholds.USUAL_GATE_ERROR]), 2)
    for name in _ONE_QUBIT_GATES:
        set_error(model, pulse, name)
    for name in _TWO_QUBIT_GATES:
        set_error(model, gate, name)

    # Another gate on a learnt coupler is likelier to be as good as that coupler's.
    names = {name for name, _ in (*noise.table.gates, *noise.device.pair_gates)}
    for coupler, infidelity in by_coupler.items():
        orders = tuple(sorted(coupler)), tuple(sorted(coupler, reverse=True))
        unlearnt = [(name, on) for name in names for on in orders if (name, on) not in noise.gates]
        error = _random_error(infidelity, 2) if unlearnt else None
        for name, qubits in unlearnt:
            set_error(model, error, name, qubits)


def _random_error(infidelity: float, width: int) -> QuantumError:
    size = 2**width
    return depolarizing_error(min(float(infidelity) * size / (size - 1), 1), width)


def _readout_error(chances: np.ndarray) -> ReadoutError:
    up, down = chances
    return ReadoutError([[1 - up, up], [down, 1 - down]])


def _aer_error(channel: np.ndarray) -> QuantumError:
    """Qiskit's matrices have the first listed qubit as the less significant one."""
    if len(channel) > 4:
        channel = with_qubits_swapped(channel)
    # Qiskit's own conversion drops weights below 1e-8, which Aer then finds missing.
    weights, vectors = np.linalg.eigh(Choi(PTM(channel)).data)
    size, kept = int(np.sqrt(len(channel))), weights > 1e-14
    operators = (vectors[:, kept] * np.sqrt(weights[kept])).T.reshape(-1, size, size)
    return QuantumError(Kraus(list(operators[::-1].swapaxes(1, 2).copy())))


def _idle_error(noise: LearntNoise, delay: Delay, qubits: Sequence[int]) -> QuantumError | None:
    """A qubit whose waits are not known relaxes as the one in the middle does."""
    if not delay.duration:
        return None
    seconds = seconds_of(delay, noise.device.dt)
    if noise.knows_waits(qubits[0]):
        gate = Gate("delay", (qubits[0],), seconds)
        return _aer_error(noise.errors([gate], 1).at(noise.rates).values[0])
    known = filter(noise.knows_waits, noise.table.qubits)
    gates = [Gate("delay", (qubit,), seconds) for qubit in known]
    channels = noise.errors(gates, 1).at(np.where(noise.table.signed, 0, noise.rates)).values
    return _aer_error(channels[np.argsort(channels.trace(axis1=1, axis2=2))[len(gates) // 2]])
