"""Reading the built-in basis objects into arrays."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from qiskit_experiments.library.tomography.basis import (
    LocalMeasurementBasis,
    MeasurementBasis,
    PreparationBasis,
)

from ...backends.upstream import LocalBasis, special_elements
from ...measurements.detector import Detector


@dataclass(frozen=True)
class Apparatus:
    """The bases of an experiment and their physical qubits, named as in a built-in fitter's call.

    ``calibration`` has the shots behind each qubit's readout matrix, as in `Measurements`.
    """

    measurement_basis: MeasurementBasis
    measurement_qubits: Sequence[int]
    preparation_basis: PreparationBasis | None = None
    preparation_qubits: Sequence[int] = ()
    conditional_measurement_indices: Sequence[int] = ()
    conditional_preparation_indices: Sequence[int] = ()
    calibration: np.ndarray | None = None

    def check(self) -> None:
        """Refuse bases that are not products of single-qubit, two-outcome operations."""
        sides = [("measurement", self.measurement_basis, self.measurement_qubits)]
        if self.preparation_qubits:
            sides.append(("preparation", self.preparation_basis, self.preparation_qubits))
        for side, basis, qubits in sides:
            check_side(side, basis)
            local = isinstance(basis, LocalBasis)
            if not local or not _is_product_of_qubits(basis, tuple(qubits)):
                raise ValueError(
                    f"{side}_basis must act on each qubit separately, with two levels and two "
                    f"outcomes, got {basis!r}. Use a built-in cvxpy fitter for any other basis."
                )
            conditional = list(getattr(self, f"conditional_{side}_indices"))
            if len(set(conditional) & set(range(len(qubits)))) < len(conditional):
                raise ValueError(
                    f"conditional_{side}_indices must be distinct and below {len(qubits)}, "
                    f"got {conditional}."
                )


def check_side(side: str, basis: object) -> None:
    kind = MeasurementBasis if side == "measurement" else PreparationBasis
    if not isinstance(basis, kind):
        raise TypeError(
            f"{side}_basis must be a {kind.__name__}, such as Pauli{kind.__name__}(), got "
            f"{basis!r:.80}."
        )


def read_detector(
    basis: LocalBasis, qubits: Sequence[int], settings: int, classical: int = 0
) -> Detector:
    """The detector on these qubits, then on ``classical`` bits that are simply read."""
    effects = np.zeros((len(qubits) + classical, settings, 2, 2), complex)
    effects[..., 0, 0] = 1
    for position, qubit in enumerate(qubits):
        effects[position] = [basis.matrix((i,), 0, (qubit,)) for i in range(settings)]
    return Detector.from_effects(effects)


def read_preparations(basis: LocalBasis, qubits: Sequence[int], indices: np.ndarray) -> np.ndarray:
    """For each row of indices, a factor L of the input state L L†."""
    factors = np.ones((len(indices), 1, 1), complex)
    for position, qubit in enumerate(qubits):
        states = [basis.matrix((i,), (qubit,)) for i in range(int(indices.max()) + 1)]
        values, vectors = np.linalg.eigh(np.array(states))
        roots = vectors * np.sqrt(values.clip(0))[:, None, :]
        roots = roots[..., 1:] if values[:, 0].max() < 1e-12 else roots
        product = np.einsum("sab,sij->saibj", roots[indices[:, position]], factors)
        factors = product.reshape(len(indices), 2 * factors.shape[1], -1)
    return factors


def setting_count(basis: LocalBasis, qubit: int) -> int:
    # A basis defined only through per-qubit POVMs does not know its own size.
    return basis.index_shape((qubit,))[0] or len(special_elements(basis)[qubit,])


def _is_product_of_qubits(basis: LocalBasis, qubits: tuple[int, ...]) -> bool:
    measures = isinstance(basis, LocalMeasurementBasis)
    if len(qubits) > 1 and qubits in special_elements(basis):
        return False
    shapes = [basis.matrix_shape(qubits), *([basis.outcome_shape(qubits)] if measures else [])]
    return all(size == 2 for shape in shapes for size in shape)
