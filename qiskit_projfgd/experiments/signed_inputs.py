"""The further circuits that make a good Clifford gate's outcomes nearly certain.

Stored experiments name the class by this module.
"""

from collections.abc import Sequence
from itertools import product
from typing import Any, TypeAlias

import numpy as np
from qiskit import QuantumCircuit
from qiskit_experiments.library.tomography.basis import (
    LocalPreparationBasis,
    PauliPreparationBasis,
    PreparationBasis,
)

from ..direct.clifford_gates import CliffordGate
from ..measurements.detector import SETTING_OF_LETTER
from ..targets.channels import Channel
from .records import Datum

# The preparation indices and the measurement indices of each circuit.
BasisIndices: TypeAlias = list[tuple[list[int], list[int]]]
_USUAL_STATES = 4
# For the letters X, Y and Z, the indices of the two eigenstates.
_EIGENSTATES = {1: (2, 4), 2: (3, 5), 3: (0, 1)}


def _six_states() -> LocalPreparationBasis:
    usual = [PauliPreparationBasis().circuit([index]) for index in range(_USUAL_STATES)]
    flip = usual[1]
    return LocalPreparationBasis("SixStates", [*usual, *map(flip.compose, usual[2:])])


SIX_STATES = _six_states()


class DefaultPreparationBasis(PauliPreparationBasis):
    """The four usual states, which also takes the indices 4 and 5 for |−⟩ and |l⟩."""

    def circuit(self, index: Sequence[int], qubits: Sequence[int] | None = None) -> QuantumCircuit:
        """The circuit that prepares these states."""
        is_usual = max(index) < _USUAL_STATES
        return super().circuit(index, qubits) if is_usual else SIX_STATES.circuit(index, qubits)

    def matrix(self, index: Sequence[int], qubits: Sequence[int] | None = None) -> Any:
        """Their density matrix."""
        is_usual = max(index) < _USUAL_STATES
        return super().matrix(index, qubits) if is_usual else SIX_STATES.matrix(index, qubits)


def certain_circuits(target: Channel) -> BasisIndices:
    """Those that `clifford_fidelity` needs. There are none unless the target is a Clifford gate."""
    clifford = CliffordGate.of(target.kraus()[0]) if target.factor.shape[1] == 1 else None
    if clifford is None:
        return []
    return [
        (list(states), SETTING_OF_LETTER[bases].tolist())
        for axes, bases in clifford.settings()
        for states in product(*map(_EIGENSTATES.__getitem__, np.asarray(axes).tolist()))
    ]


def with_usual_inputs(results: list[Datum], basis: PreparationBasis | None) -> list[Datum]:
    """The results without those further circuits, for what counts on four states for each qubit."""
    if not isinstance(basis, DefaultPreparationBasis):
        return results
    return [datum for datum in results if max(datum["metadata"]["p_idx"]) < _USUAL_STATES]
