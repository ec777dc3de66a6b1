"""A channel, as a fit returns it and as a target."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from qiskit.quantum_info import Choi, Operator
from qiskit.quantum_info.operators.channel.quantum_channel import QuantumChannel

from ..optimize.constraints import slack
from ..optimize.starts import principal_columns
from .circuits import Preparation
from .factors import keep_qubits, matrix_factor
from .target import as_target


@dataclass(frozen=True, eq=False)
class Channel:
    """Kraus operators whose slack goes to white noise, which makes the map exactly CPTP.

    The factor's rows are ``input * d_out + output``, as in Qiskit's Choi matrix.
    """

    factor: np.ndarray
    inputs: int

    @classmethod
    def of_choi_state(cls, factor: np.ndarray, inputs: int) -> "Channel":
        """From the factor of the Choi state, whose trace is 1."""
        return cls(factor * np.sqrt(inputs), inputs)

    @property
    def outputs(self) -> int:
        """The dimension of the output."""
        return len(self.factor) // self.inputs

    def choi(self) -> np.ndarray:
        """The Choi matrix, with the white noise."""
        matrix = self.factor @ self.factor.conj().T
        blocks = matrix.reshape(self.inputs, self.outputs, self.inputs, self.outputs)
        white = slack(self.factor, self.inputs) / self.outputs
        for output in range(self.outputs):
            blocks[:, output, :, output] += white
        return matrix

    def kraus(self) -> np.ndarray:
        """The fitted operators, strongest first, then those of the white noise."""
        values, vectors = np.linalg.eigh(slack(self.factor, self.inputs))
        roots = vectors[:, values > 1e-10] * np.sqrt(values[values > 1e-10] / self.outputs)
        columns = np.hstack([principal_columns(self.factor), np.kron(roots, np.eye(self.outputs))])
        return columns.reshape(self.inputs, self.outputs, -1).T

    def permuted(self, inputs: Sequence[int], outputs: Sequence[int]) -> "Channel":
        """With the listed input and output qubits in the first places."""
        order = [*outputs, *(len(outputs) + qubit for qubit in inputs)]
        return Channel(keep_qubits(self.factor, order), self.inputs)

    def fidelity(self, other: "Channel") -> float:
        """The process fidelity to a channel without white noise."""
        target = other.factor / np.sqrt(self.inputs)
        overlap = target.conj().T @ self.factor
        white = slack(self.factor, self.inputs) @ target.reshape(self.inputs, -1) / self.outputs
        sandwich = overlap @ overlap.conj().T + target.conj().T @ white.reshape(target.shape)
        values = np.linalg.eigvalsh(sandwich / self.inputs)
        return min(float(np.sqrt(values[values > 1e-15]).sum() ** 2), 1.0)


def as_channel(target: object, inputs: int, outputs: int) -> Channel:
    """An operator, a channel, or the preparation of a Choi state. The sizes are dimensions."""
    if isinstance(target, Channel):
        return target
    if isinstance(target, Preparation):
        return Channel(as_target(target).factor * np.sqrt(inputs), inputs)
    channel = Choi(target) if isinstance(target, QuantumChannel) else Operator(target)
    if channel.dim != (inputs, outputs):
        raise ValueError(
            f"target must have the (input, output) sizes {inputs, outputs}, got {channel.dim}."
        )
    if isinstance(channel, Choi):
        return Channel(matrix_factor(channel.data / inputs, "target") * np.sqrt(inputs), inputs)
    return Channel(channel.data.T.reshape(-1, 1), inputs)
