"""Circuits that Aer's matrix-product method simulates rightly.

That method picks a Kraus operator of several qubits with the wrong chances unless the qubits stand
in ascending order in its train. It also moves qubits for a distant gate, and leaves them there. So
each such channel is put into the circuit with its qubits sorted, and distant gates get swaps there
and back, which keep the train in order.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, ControlFlowOp, Instruction
from qiskit.circuit.library import PermutationGate, SwapGate
from qiskit.quantum_info import Kraus, Operator
from qiskit_aer.noise import NoiseModel

from ..targets.operations import is_channel, is_passive
from . import upstream
from .exact_states import NOISELESS


def with_ordered_channels(
    circuits: list[QuantumCircuit], noise: NoiseModel | None
) -> list[QuantumCircuit]:
    """Circuits with the same outcomes under this noise: these very ones, if no channel is at risk.

    Raises:
        ValueError: If one is at risk within control flow.
    """
    errors = [] if noise is None else upstream.gate_errors(noise)
    inline = any(len(step.qubits) > 1 and is_channel(step.operation) for step in circuits[0].data)
    if not inline and not any(
        error.num_qubits > 1 and _is_order_sensitive(error) for error in errors
    ):
        return circuits
    channels = _Channels(noise)
    return [_rewritten(circuit, channels) for circuit in circuits]


def _is_order_sensitive(error: Any) -> bool:
    """A mixture of unitaries has the same chances in every state."""
    return any(
        is_channel(step.operation) or step.name == "reset"
        for part in error.circuits
        for step in part.data
    )


class _Channels:
    """The channels of a noise model, as instructions whose qubits are in a wanted order."""

    def __init__(self, noise: NoiseModel | None) -> None:
        self._noise = noise
        self.after = cache(self._after)

    def _after(self, name: str, qubits: tuple[int, ...]) -> Instruction | None:
        error = None if self._noise is None else upstream.noise_after(self._noise, name, qubits)
        return None if error is None else _sorted(Kraus(error.to_quantumchannel()), qubits)


def _sorted(channel: Kraus, qubits: Sequence[int]) -> Instruction:
    """The channel on these qubits, as one on the same qubits in ascending order."""
    moved = Operator(PermutationGate(np.argsort(qubits))).data
    return Kraus([moved @ operator @ moved.T for operator in channel.data]).to_instruction()


def _rewritten(circuit: QuantumCircuit, channels: _Channels) -> QuantumCircuit:
    index = {bit: place for place, bit in enumerate(circuit.qubits)}
    # Aer drops idle qubits, so they do not part their neighbours.
    used = {index[bit] for step in circuit.data if step.name != "barrier" for bit in step.qubits}
    train, rewritten = sorted(used), circuit.copy_empty_like()
    for step in circuit.data:
        if len(step.qubits) < 2 or is_passive(step.operation):
            upstream.append_unchecked(rewritten, [step])
        else:
            qubits = tuple(index[bit] for bit in step.qubits)
            for operation, wires in _among_neighbours(step, qubits, train, channels):
                rewritten.append(operation, wires, copy=False)
    return rewritten


def _among_neighbours(
    step: CircuitInstruction, qubits: tuple[int, ...], train: list[int], channels: _Channels
) -> Iterator[tuple[Instruction, Sequence[int]]]:
    """A step of several qubits and its noise, between swaps that bring them side by side."""
    if isinstance(step.operation, ControlFlowOp):
        raise ValueError(
            "Aer's matrix-product method would apply this noise wrongly within control flow on "
            "several qubits. Use fewer qubits, so that another method can run, or Pauli noise."
        )
    places = sorted(map(train.index, qubits))
    swaps = [
        pair
        for rank, place in enumerate(places)
        for pair in pairwise(train[places[0] + rank : place + 1][::-1])
    ]
    side_by_side = train[places[0] : places[0] + len(places)]
    yield from ((SwapGate(label=NOISELESS), pair) for pair in swaps)
    if is_channel(step.operation):
        yield _sorted(Kraus(step.operation), qubits), side_by_side
    else:
        gate = step.operation.to_mutable()
        gate.label = NOISELESS
        yield gate, [side_by_side[sorted(qubits).index(qubit)] for qubit in qubits]
        channel = channels.after(step.label or step.name, qubits)
        if channel is not None:
            yield channel, side_by_side
    yield from ((SwapGate(label=NOISELESS), pair) for pair in reversed(swaps))
