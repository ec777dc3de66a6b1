"""An experiment's data as histograms, and its built-in basis objects as arrays."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit_experiments.library.tomography.basis import (
    LocalMeasurementBasis,
    MeasurementBasis,
    PreparationBasis,
)

from ..backends.providers import provenance_of
from ..backends.upstream import LocalBasis, special_elements
from ..measurements.detector import Detector
from ..measurements.histograms import SparseHistogram, select_bits
from ..measurements.labels import pack_words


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


@dataclass(frozen=True, eq=False)
class Records:
    """Outcomes hold the measured qubits in their low bits, then the conditional circuit bits.

    Attributes:
        batched: Whether the run was twirled. Each row is then one randomisation of its circuit.
        planned: How many distinct circuits the run had, if they say.
    """

    preparations: np.ndarray
    measurements: np.ndarray
    histograms: list[SparseHistogram]
    conditional_bits: int
    batched: bool = False
    planned: int = 0

    @property
    def circuits(self) -> int:
        """The number of distinct circuits."""
        return len(set(map(bytes, np.hstack([self.preparations, self.measurements]))))

    @classmethod
    def from_data(
        cls, data: Iterable[Mapping[str, Any]], flags: list[int] | None = None
    ) -> "Records":
        """From an experiment's results. ``flags`` replace the bits that it is conditioned on."""
        keys, histograms, batched, planned = [], [], False, 0
        conditional: list[int] = []
        for datum in data:
            metadata = datum.get("metadata") or {}
            if "m_idx" not in metadata or "counts" not in datum:
                raise ValueError(
                    "Each result of a tomography experiment must hold counts and the metadata "
                    f"'m_idx', got the keys {sorted(datum)} and the metadata {metadata!r:.80}."
                )
            key = [list(map(int, metadata.get(name, ()))) for name in ("p_idx", "m_idx")]
            conditional = flags or sorted(map(int, metadata.get("cond_clbits") or ()))
            clbits = list(map(int, metadata.get("clbits") or range(len(key[1]))))
            groups = list(shot_groups(datum, clbits + conditional))
            keys += [key] * len(groups)
            histograms += groups
            batched |= len(groups) > 1
            planned = max(planned, int(provenance_of(metadata).get("circuits", 0)))
        if len({(len(inputs), len(outputs)) for inputs, outputs in keys}) > 1:
            raise ValueError("The data mix circuits on different numbers of qubits.")
        preparations, measurements = (np.array(side, np.uint32) for side in zip(*keys, strict=True))
        return cls(preparations, measurements, histograms, len(conditional), batched, planned)

    @classmethod
    def from_arrays(
        cls, outcomes: np.ndarray, measurements: np.ndarray, preparations: np.ndarray
    ) -> "Records":
        """From the arrays that the stock analysis hands to a fitter."""
        if outcomes.shape[2] != 1 << measurements.shape[1]:
            raise ValueError(
                "projfgd needs two outcomes for each measured qubit, got "
                f"{outcomes.shape[2]} outcomes for {measurements.shape[1]} qubits."
            )
        rows = (outcomes[:, row].reshape(-1) for row in range(len(measurements)))
        return cls(
            preparations.astype(np.uint32),
            measurements.astype(np.uint32),
            [
                SparseHistogram(np.argwhere(row).astype(np.uint32), row[row != 0].astype(float))
                for row in rows
            ],
            len(outcomes).bit_length() - 1,
        )


def shot_groups(datum: Mapping[str, Any], clbits: list[int]) -> Iterator[SparseHistogram]:
    """A circuit's counts of these bits: whole, or for each randomisation if it was twirled."""
    count = int(provenance_of(datum["metadata"]).get("randomizations", 1))
    shots = datum.get("memory")
    if count > 1 and shots is not None and len(shots) % count == 0:
        for words in np.split(pack_words(select_bits(shots, clbits)), count):
            yield SparseHistogram(words, np.ones(len(words)))
        return
    counts = datum["counts"]
    values = np.fromiter(counts.values(), float, len(counts))
    yield SparseHistogram(pack_words(select_bits(counts, clbits)), values)
