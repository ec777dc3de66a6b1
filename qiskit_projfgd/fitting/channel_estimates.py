"""The quantities of a fitted channel. They come from the same refits as those of a state."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np
from qiskit.quantum_info import Choi, pauli_basis
from scipy.linalg import polar, schur

from ..measurements.labels import pauli_values
from ..optimize.starts import principal_columns
from ..stats.estimate import Estimate
from ..targets.channels import Channel
from .estimates import LoggedFunction, Quantities, Qubits, TracedEstimate

NAMES = ("fidelity", "average_gate_fidelity", "unitarity")


class ChannelQuantities(Quantities):
    """The fit's states are Choi states."""

    # The shots' own scores are known only for a state.
    counts = None

    def __call__(self, wanted: Any, qubits: Qubits | None) -> TracedEstimate | np.ndarray:
        if callable(wanted) and not hasattr(wanted, "num_qubits"):
            return self._of_channel(lambda channel: wanted(_as_choi(channel)))
        if isinstance(wanted, str) and wanted in NAMES:
            return self._unitarity if wanted == "unitarity" else self._gate_fidelity(wanted)
        if isinstance(wanted, str) and wanted in self.angle_labels:
            return self.angles[self.angle_labels.index(wanted)]
        example = "z" * (self._inputs.bit_length() - 1)
        raise ValueError(
            f"quantity must be one of {', '.join(map(repr, NAMES))}, a Pauli in small letters such "
            f"as {example!r}, or a function of the channel, got {wanted!r:.80}."
        )

    @cached_property
    def angle_labels(self) -> list[str]:
        """The Paulis of the outputs. The first letter is on qubit 0."""
        outputs = len(self._all) - (self._inputs.bit_length() - 1)
        return [label[::-1].lower() for label in pauli_basis(outputs).to_labels()[1:]]

    @property
    def gate(self) -> np.ndarray | None:
        """The target, if it is unitary."""
        target = self._scored.target
        if target is None or not target.is_pure or self._inputs**2 != 2 ** len(self._all):
            return None
        return self._channel(target).kraus()[0]

    @cached_property
    def angles(self) -> np.ndarray:
        """The estimates of the θ for which the coherent error after the gate is exp(-iΣθP/2)."""
        gate = self.gate
        if gate is None:
            raise ValueError(
                "An angle of the error needs a unitary target. Fit again with target=."
            )
        return cast(np.ndarray, self._of_channel(lambda channel: _error_angles(channel, gate)))

    @cached_property
    def _unitarity(self) -> TracedEstimate:
        traced = cast(TracedEstimate, self._of_channel(_unitarity))
        return replace(traced, estimate=traced.estimate.within(0, 1))

    @property
    def _inputs(self) -> int:
        return self._fit.data.input_dimension

    def _channel(self, choi: Any) -> Channel:
        return Channel.of_choi_state(choi.factor, self._inputs)

    def _of_channel(self, function: Callable[[Channel], Any]) -> TracedEstimate | np.ndarray:
        values = LoggedFunction(lambda state: function(self._channel(state)))
        return self._from_refits(self._fit, values, self._all)

    def _gate_fidelity(self, name: str) -> TracedEstimate:
        if self._scored.fidelity is None:
            raise ValueError("A fidelity needs a target. Fit again with target=.")
        value, error = self._scored.fidelity.published
        slope = 1.0 if name == "fidelity" else self._inputs / (self._inputs + 1)
        estimate = Estimate(1 - slope * (1 - value), slope * error)
        return TracedEstimate(estimate, name, source="fidelity", rest=np.ones(1))


def _as_choi(channel: Channel) -> Choi:
    return Choi(channel.choi(), channel.inputs, channel.outputs)


def _unitarity(channel: Channel) -> float:
    """How much of a traceless input's squared length the channel keeps, on average.

    See Wallman, Granade, Harper and Flammia, New J. Phys. 17, 113020.
    """
    inputs, outputs = channel.inputs, channel.outputs
    choi = channel.choi()
    # What the identity becomes, and the part of every output that is white, do not count.
    of_identity = np.einsum("iaib->ab", choi.reshape(inputs, outputs, inputs, outputs))
    kept = np.vdot(choi, choi).real - np.vdot(of_identity, of_identity).real / inputs
    return float(kept / (inputs**2 - 1))


def _error_angles(channel: Channel, gate: np.ndarray) -> np.ndarray:
    """From the unitary that is nearest to the strongest Kraus operator."""
    strongest = principal_columns(channel.factor)[:, 0].reshape(gate.shape).T
    error = polar(strongest @ gate.conj().T)[0]
    triangle, vectors = schur(error * np.exp(-1j * np.angle(error.trace())), "complex")
    generator = vectors * (-2 * np.angle(triangle.diagonal())) @ vectors.conj().T
    return pauli_values(generator).ravel()[1:] / len(gate)
