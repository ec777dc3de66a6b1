"""The process fidelity to a Clifford gate, from circuits whose outcomes are nearly certain.

The gate takes each Pauli P to another, ±P′, and the fidelity is the mean of how well the channel
does so. A *setting* is an axis for each input and a basis for each output. If it is run with both
eigenstates of every input's axis, it measures that without bias for each P and P′ that it holds.
"""

from itertools import product

import numpy as np
from qiskit.quantum_info import PTM, Operator

from ..kernels.count_shard import make_shard
from ..measurements.counts import Measurements
from ..measurements.detector import LETTER_OF_SETTING
from ..measurements.labels import unpack_bits
from ..stats.estimate import Estimate
from .process_design import input_paulis
from .readout import with_calibration

# A wider gate would need more such circuits than all the others.
MAX_QUBITS = 3


class CliffordGate:
    """For each Pauli but the identity, a row of its letters, those of its image, and that sign."""

    def __init__(self, paulis: np.ndarray, images: np.ndarray, signs: np.ndarray) -> None:
        self.paulis, self.images, self.signs = paulis, images, signs

    @classmethod
    def of(cls, gate: np.ndarray) -> "CliffordGate | None":
        """None for an operator that is no Clifford gate, or is too wide."""
        width = len(gate).bit_length() - 1
        if gate.shape[0] != gate.shape[1] or width > MAX_QUBITS:
            return None
        moved = PTM(Operator(gate)).data.real.T[1:]
        if np.abs(moved).max(axis=1).min() < 1 - 1e-9:
            return None
        images, letters = np.abs(moved).argmax(axis=1), 4 ** np.arange(width)
        paulis = np.arange(1, 4**width)[:, None] // letters % 4
        return cls(paulis, images[:, None] // letters % 4, np.sign(moved.sum(axis=1).round()))

    def held_by(self, axes: np.ndarray, bases: np.ndarray) -> np.ndarray:
        """For each setting, given by its letters, which of the Paulis it measures."""
        prepared = (self.paulis == axes[:, None]) | (self.paulis == 0)
        measured = (self.images == bases[:, None]) | (self.images == 0)
        return (prepared & measured).all(axis=2)

    def settings(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The letters of the axes and the bases of a few settings that hold every Pauli."""
        width = self.paulis.shape[1]
        # Z comes first, since the usual circuits already have both of its eigenstates.
        axes, bases = np.hsplit(np.array(list(product((3, 1, 2), repeat=2 * width))), 2)
        held, chosen = self.held_by(axes, bases), []
        while held.any():
            best = int(held.sum(axis=1).argmax())
            chosen.append((axes[best], bases[best]))
            held = held[:, ~held[best]]
        return chosen


def clifford_fidelity(
    counts: Measurements, gate: np.ndarray, fitted: np.ndarray
) -> Estimate | None:
    """None unless the gate is Clifford, and the circuits hold every Pauli with all its signs.

    ``fitted`` is the factor of a fitted channel. Circuits that scatter about it widen the bar.
    """
    clifford = CliffordGate.of(gate)
    if clifford is None or not counts.detector.is_pauli or counts.input_dimension != len(gate):
        return None
    weights = _weights(counts, clifford)
    if weights is None:
        return None

    # The score of each outcome of each circuit, with the readout error undone.
    width, size = counts.num_qubits, len(gate)
    duals = counts.detector.parity_duals[np.arange(width), counts.settings]
    bits = unpack_bits(np.arange(size), width)
    values = duals[:, np.arange(width), (clifford.images > 0).astype(int)[:, None], bits]
    scores = np.einsum("rp,rpo->ro", weights, values.prod(axis=3))

    entries = scores[counts.entry_rows, counts.outcomes[:, 0]]
    means = counts.row_sums(entries * counts.counts) / counts.shots
    chances = np.vstack([table for _, table in make_shard(counts, 0).probabilities(fitted)])
    scatter = np.sum((means - np.sum(chances * scores, axis=1)) ** 2)
    # One imagined shot that fails keeps the error of unanimous outcomes above zero.
    unseen = np.max(np.ptp(scores, axis=1) / counts.shots) ** 2
    error = np.sqrt(max(counts.score_variance(entries), scatter) + unseen)
    return with_calibration(Estimate(1 / size**2 + float(means.sum()), float(error)), counts)


def _weights(counts: Measurements, clifford: CliffordGate) -> np.ndarray | None:
    """For each circuit and Pauli, the weight of the image's value in the fidelity."""
    width = counts.num_qubits
    blochs = input_paulis(counts)[..., 1:].swapaxes(0, 1)[np.asarray(counts.sources)]
    axes, signs = np.abs(blochs).argmax(axis=2) + 1, np.sign(blochs.sum(axis=2))
    is_eigenstate = (np.abs(blochs).max(axis=2) > 1 - 1e-9).all(axis=1)
    bases = LETTER_OF_SETTING[counts.settings]
    _, settings = np.unique(np.hstack([axes, bases]), axis=0, return_inverse=True)
    is_whole = (np.bincount(settings.ravel(), is_eigenstate) == 2**width)[settings.ravel()]

    held = clifford.held_by(axes, bases) & (is_whole & is_eigenstate)[:, None]
    if not held.any(axis=0).all():
        return None
    eigenvalues = np.where(clifford.paulis > 0, signs[:, None], 1).prod(axis=2)
    return held * eigenvalues * clifford.signs / held.sum(axis=0) / 4**width
