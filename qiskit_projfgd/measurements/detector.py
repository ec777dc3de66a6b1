"""Local two-outcome measurements."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

# The order of settings in Qiskit's Pauli basis.
LETTERS = "ZXY"
# In the label of one Pauli, an I is a further setting, whose outcome means nothing.
UNREAD = len(LETTERS)
# The letter of each setting and the setting of each letter, with 0 to 3 for I, X, Y and Z.
LETTER_OF_SETTING, SETTING_OF_LETTER = np.array([3, 1, 2, 0]), np.array([0, 1, 2, 0])
_PAULI_AXES = np.array([[0.0, 0.0, 1.0], [1.0, 0.0, 0.0], [0.0, 1.0, 0.0]])


@dataclass(frozen=True, eq=False)
class Detector:
    """What each setting measures on each qubit.

    Attributes:
        axes: ``(qubits, settings, 3)``, the Bloch vector of the ideal outcome 0.
        assignments: ``(qubits, settings, 2, 2)``, the chance of the row's outcome being
            reported for the column's.
        has_unread: Whether the labels name single Paulis, and so may have the setting `UNREAD`.
    """

    axes: np.ndarray
    assignments: np.ndarray
    has_unread: bool = False

    @classmethod
    def pauli(cls, num_qubits: int, readout: np.ndarray | None = None) -> "Detector":
        """The settings Z, X and Y, with one assignment matrix per qubit if given."""
        matrices = np.eye(2) if readout is None else readout[:, None]
        return cls(
            np.broadcast_to(_PAULI_AXES, (num_qubits, 3, 3)),
            np.broadcast_to(matrices, (num_qubits, 3, 2, 2)),
        )

    def with_unread(self) -> "Detector":
        """A Pauli detector with the further setting `UNREAD`."""
        settings = [*range(UNREAD), 0]
        return Detector(self.axes[:, settings], self.assignments[:, settings], has_unread=True)

    @classmethod
    def from_rotations(
        cls, unitaries: np.ndarray, readout: np.ndarray | None = None
    ) -> "tuple[Detector, np.ndarray]":
        """The detector and the settings for ``(rows, qubits, 2, 2)`` rotations before a Z reading.

        Rotations that measure the same axis share a setting, and Pauli axes get their own indices.
        """
        zero, one = unitaries[..., 0, 0].conj(), unitaries[..., 0, 1].conj()
        coherence = 2 * zero.conj() * one
        bloch = np.stack([coherence.real, coherence.imag, abs(zero) ** 2 - abs(one) ** 2], -1)
        bloch /= np.linalg.norm(bloch, axis=-1, keepdims=True)
        overlaps = bloch @ _PAULI_AXES.T
        if (overlaps.max(axis=-1) > 1 - 1e-10).all():
            return cls.pauli(bloch.shape[1], readout), overlaps.argmax(axis=-1).astype(np.uint32)
        found = [np.unique(q.round(7) + 0.0, True, True, axis=0) for q in bloch.swapaxes(0, 1)]
        count = max(len(first) for _, first, _ in found)
        axes = np.array([bloch[np.resize(f, count), q] for q, (_, f, _) in enumerate(found)])
        matrices = np.eye(2) if readout is None else readout[:, None]
        settings = np.column_stack([index.reshape(-1) for *_, index in found]).astype(np.uint32)
        return cls(axes, np.broadcast_to(matrices, (len(axes), count, 2, 2))), settings

    @classmethod
    def from_effects(cls, effects: np.ndarray) -> "Detector":
        """From the POVM elements of outcome 0, shaped ``(qubits, settings, 2, 2)``."""
        zero, one, coherence = effects[..., 0, 0].real, effects[..., 1, 1].real, effects[..., 1, 0]
        bloch = np.stack([coherence.real, coherence.imag, (zero - one) / 2], axis=-1)
        contrast = np.linalg.norm(bloch, axis=-1, keepdims=True)
        axes = np.where(contrast > 1e-12, bloch / np.maximum(contrast, 1e-12), _PAULI_AXES[0])
        reported_zero = ((zero + one)[..., None] / 2 + contrast * [1, -1]).round(14).clip(0, 1)
        return cls(axes.round(14), np.stack([reported_zero, 1 - reported_zero], axis=-2))

    @property
    def num_qubits(self) -> int:
        """The number of qubits."""
        return len(self.axes)

    @property
    def num_settings(self) -> int:
        """The number of settings that each qubit has."""
        return self.axes.shape[1]

    @cached_property
    def is_pauli_like(self) -> bool:
        """Whether each qubit has three perpendicular axes, each with some contrast."""
        return (
            self.num_settings == 3
            and np.allclose(self.axes @ self.axes.swapaxes(1, 2), np.eye(3), atol=5e-3)
            and bool((np.abs(np.linalg.det(self.assignments)) > 1e-3).all())
        )

    @cached_property
    def ideal(self) -> "Detector":
        """The same axes without readout error."""
        return replace(self, assignments=np.broadcast_to(np.eye(2), self.assignments.shape))

    @cached_property
    def effects(self) -> np.ndarray:
        """``(qubits, settings, 2, 4)``: an outcome's chance is this times (1, <X>, <Y>, <Z>)."""
        signed = self.axes[..., None, :] * np.array([[1], [-1]])
        return self.assignments @ np.concatenate([np.ones_like(signed[..., :1]), signed], -1) / 2

    @cached_property
    def parity_duals(self) -> np.ndarray:
        """Per qubit and setting, the matrix from frequencies to unbiased <I> and <P>."""
        return np.array([[1.0, 1.0], [1.0, -1.0]]) @ np.linalg.pinv(self.assignments)

    def blind_qubits(self, settings: np.ndarray) -> list[int]:
        """The qubits that these settings measure along fewer than three independent axes."""
        axes = self.axes * np.abs(np.linalg.det(self.assignments))[..., None]
        return [
            qubit
            for qubit, used in enumerate(settings.T)
            if np.linalg.matrix_rank(axes[qubit, np.unique(used)], tol=1e-3) < 3
        ]

    def dual(self, settings: np.ndarray) -> "Detector":
        """The detector whose "probabilities" of an operator O are the shots' scores for Tr(ρ O).

        With M the mean of a aᵀ over a qubit's measured axes a, the dual of an outcome is
        (I ± M⁻¹a·σ)/2. For uniform axes this is the classical shadow of Huang, Kueng and
        Preskill, Nat. Phys. 16, 1050.
        """
        used = self.axes[np.arange(self.num_qubits), settings]
        frames = np.einsum("rqi,rqj->qij", used, used) / len(used)
        stretched = self.axes @ np.linalg.pinv(frames, 1e-6)
        lengths = np.maximum(np.linalg.norm(stretched, axis=-1, keepdims=True), 1e-300)
        spread = (1 + lengths[..., None] * np.array([[1, -1], [-1, 1]])) / 2
        undone = np.linalg.pinv(self.assignments).swapaxes(-1, -2)
        return Detector(stretched / lengths, undone @ spread)

    def recalibrated(self, shots: np.ndarray | None, rng: np.random.Generator) -> "Detector":
        """As another readout calibration might have found it. ``shots`` is (qubits, 2)."""
        if shots is None:
            return self
        zeros = self.assignments[:, 0, 0]
        zeros = (zeros + rng.normal(0, np.sqrt(zeros * (1 - zeros) / shots))).clip(0, 1)
        matrices = np.stack([zeros, 1 - zeros], axis=1)[:, None]
        return Detector(self.axes, np.broadcast_to(matrices, self.assignments.shape))

    @cached_property
    def is_pauli(self) -> bool:
        """Whether the settings are exactly Z, X and Y, in this order."""
        return self.is_pauli_like and np.allclose(self.axes, _PAULI_AXES, atol=1e-9)

    @property
    def has_readout_error(self) -> bool:
        """Whether any outcome can be misread."""
        return not np.allclose(self.assignments, np.eye(2), rtol=0, atol=1e-12)

    def on(self, qubits: Sequence[int]) -> "Detector":
        """The detector of these qubits, in this order."""
        return Detector(self.axes[list(qubits)], self.assignments[list(qubits)])
