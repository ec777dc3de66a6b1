"""The built-in basis objects of an experiment, and their arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from qiskit_experiments.library.tomography.basis import (
    LocalMeasurementBasis,
    MeasurementBasis,
    PauliMeasurementBasis,
    PreparationBasis,
)

from ..backends.upstream import LocalBasis, special_elements
from ..measurements.detector import Detector
from .records import Records


@dataclass(frozen=True)
class Apparatus:
    """An experiment's bases and their physical qubits, named as in a built-in fitter's call."""

    measurement_basis: MeasurementBasis
    measurement_qubits: Sequence[int]
    preparation_basis: PreparationBasis | None = None
    preparation_qubits: Sequence[int] = ()
    conditional_measurement_indices: Sequence[int] = ()
    conditional_preparation_indices: Sequence[int] = ()

    @classmethod
    def of(
        cls, options: Mapping[str, Any], metadata: Mapping[str, Any], records: Records | None = None
    ) -> Self:
        """From an analysis's options. Where they name no qubits, the data do."""
        measured = options.get("measurement_qubits") or metadata.get("m_qubits")
        prepared = options.get("preparation_qubits") or metadata.get("p_qubits")
        if records is not None:
            measured = measured or range(records.measurements.shape[1])
            prepared = prepared or range(records.preparations.shape[1])
        measured, prepared = list(map(int, measured or ())), list(map(int, prepared or ()))
        return cls(
            options.get("measurement_basis") or PauliMeasurementBasis(),
            measured,
            options.get("preparation_basis"),
            prepared,
            _positions(options.get("conditional_measurement_indices"), len(measured)),
            _positions(options.get("conditional_preparation_indices"), len(prepared)),
        )

    @property
    def has_conditions(self) -> bool:
        """Whether some qubits are not fitted, and only tell the results apart."""
        return bool(self.conditional_measurement_indices or self.conditional_preparation_indices)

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


def _positions(chosen: Sequence[int] | bool | None, count: int) -> list[int]:
    """The built-in options take True for all."""
    if chosen is True:
        return list(range(count))
    return list(chosen or ())


def check_side(side: str, basis: object) -> None:
    """Refuse an object that is no basis of this side, "measurement" or "preparation"."""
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
    """How many settings a basis has on one qubit."""
    # A basis defined only through per-qubit POVMs does not know its own size.
    return basis.index_shape((qubit,))[0] or len(special_elements(basis)[qubit,])


def _is_product_of_qubits(basis: LocalBasis, qubits: tuple[int, ...]) -> bool:
    measures = isinstance(basis, LocalMeasurementBasis)
    if len(qubits) > 1 and qubits in special_elements(basis):
        return False
    shapes = [basis.matrix_shape(qubits), *([basis.outcome_shape(qubits)] if measures else [])]
    return all(size == 2 for shape in shapes for size in shape)
