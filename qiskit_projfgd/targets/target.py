"""One object for a target, which takes each form only when a computation asks for it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial, singledispatch
from itertools import combinations
from typing import TypeAlias

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Clifford, DensityMatrix, StabilizerState

from ..kernels.spectrum import draw_masks
from ..measurements.labels import PAULIS, from_bits, unpack_bits
from ..optimize.objective import white_level
from ..optimize.starts import principal_columns
from . import trains
from .circuits import (
    NotSimulableError,
    Preparation,
    Step,
    flat_steps,
    has_noise,
    ideal_state,
    light_cone,
    purified,
    readings,
    readings_of_width,
)
from .clifford_frame import CliffordFrame
from .factors import (
    MAX_DENSE_QUBITS,
    VECTOR_QUBITS,
    checked_factor,
    keep_qubits,
    matrix_factor,
    narrowest,
)
from .stabilizers import Stabilizers
from .train_simulation import simulate, stabilizer_train

Edge: TypeAlias = tuple[int, int]

# A train that outgrows this on the way cannot end small enough for a fit or a direct estimate.
_SHORT_BOND = 32
# A mixed stabiliser state is factored as a matrix, which takes seconds above this width.
_QUICK_MATRIX_QUBITS = 10
# A pair that is nearly white noise would magnify the error of its fit. A pure one has 0.87.
_LEAST_PAIR_SIGNAL = 0.3


class IdealState:
    """A state of known width. A subclass supplies the forms that it has, and the rest follow.

    A form that is out of reach raises `NotSimulableError` or `MemoryError`. Letters are numbered
    0 to 3 for I, X, Y and Z.
    """

    def __init__(self, num_qubits: int) -> None:
        self.num_qubits = num_qubits

    @cached_property
    def factor(self) -> np.ndarray:
        """A dense A with ρ = A A†. What its squared norm lacks of 1 is white noise."""
        raise NotImplementedError

    @cached_property
    def train(self) -> list[np.ndarray]:
        """The tensor train along the listed qubits."""
        return self._train(trains.MAX_BOND)

    @cached_property
    def short_train(self) -> list[np.ndarray] | None:
        """The same if it is cheap to find, and otherwise None."""
        with suppress(NotSimulableError, MemoryError):
            return self._train(_SHORT_BOND)
        return None

    @cached_property
    def stabilizers(self) -> Stabilizers | None:
        """The stabilisers, if this is known to be a stabiliser state."""
        return None

    @cached_property
    def edges(self) -> list[Edge] | None:
        """The pairs of qubits that gates join, if the gates are known."""
        return None

    @cached_property
    def is_pure(self) -> bool:
        """Whether the state is pure."""
        return bool(np.linalg.norm(self.factor.conj().T @ self.factor) > 1 - 1e-8)

    @cached_property
    def bloch_vectors(self) -> np.ndarray:
        """The values of X, Y and Z on each qubit."""
        qubits = range(self.num_qubits)
        return np.array([[self.pauli_value({q: letter}) for letter in (1, 2, 3)] for q in qubits])

    def vector(self) -> np.ndarray:
        """The state vector of a pure state."""
        column = principal_columns(self.factor)[:, 0]
        return column / np.linalg.norm(column)

    def matrix(self) -> np.ndarray:
        """The dense density matrix."""
        factor = self.factor
        return factor @ factor.conj().T + white_level(factor) * np.eye(len(factor))

    def diagonal(self) -> np.ndarray:
        """The chance of each basis state."""
        return np.sum(np.abs(self.factor) ** 2, axis=1) + white_level(self.factor)

    def block(self, states: np.ndarray) -> np.ndarray:
        """The entries of the density matrix among these basis states."""
        rows = self.factor[states]
        return rows @ rows.conj().T + white_level(self.factor) * np.eye(len(states))

    def restricted(self, qubits: Sequence[int]) -> "IdealState":
        """The state of these qubits, in this order."""
        factor = keep_qubits(self.factor, qubits)
        return DenseTarget(narrowest(factor) if factor.any() else factor[:, :1])

    def pauli_value(self, letters: Mapping[int, int]) -> float:
        """The value of the Pauli that has these letters on these qubits."""
        moved = self.factor
        for qubit, letter in letters.items():
            moved = PAULIS[letter] @ moved.reshape(-1, 2, self.factor.shape[1] << qubit)
        return float(np.vdot(self.factor, moved).real)

    def draw_paulis(self, count: int, rng: np.random.Generator, dense: bool) -> np.ndarray:
        """Rows of letters, drawn in proportion to ⟨P⟩². There are none if no form allows it.

        ``dense`` says that a state vector is affordable.
        """
        if self.stabilizers is not None:
            return self.stabilizers.draw(count, rng)
        if dense:
            return from_bits(*unpack_bits(draw_masks(self.factor, count, rng), self.num_qubits))
        if self.short_train is not None:
            return trains.draw_paulis(self.short_train, count, rng)
        return np.zeros((0, self.num_qubits), int)

    def _train(self, max_bond: int) -> list[np.ndarray]:
        white = white_level(self.factor) * len(self.factor) > 1e-12
        return trains.from_factor(matrix_factor(self.matrix(), "target") if white else self.factor)


class DenseTarget(IdealState):
    """A state that is given by its factor."""

    def __init__(self, factor: np.ndarray) -> None:
        super().__init__(len(factor).bit_length() - 1)
        self.factor = factor


class TrainTarget(IdealState):
    """A state that is given as a tensor train."""

    def __init__(self, sites: Sequence[np.ndarray]) -> None:
        super().__init__(len(sites))
        self.train = self.short_train = list(sites)
        self.is_pure = all(site.shape[2] == 1 for site in sites)
        self._bonds = trains.bond_states(sites)

    @cached_property
    def factor(self) -> np.ndarray:
        if not self.is_pure:
            return self._dense(range(self.num_qubits)).factor
        trains.require_room(self.num_qubits, 2, "A state vector")
        return trains.to_vector(self.train)[:, None]

    def restricted(self, qubits: Sequence[int]) -> IdealState:
        if len(qubits) <= MAX_DENSE_QUBITS:
            return self._dense(qubits)
        first, last = min(qubits), max(qubits)
        if list(qubits) not in (list(range(first, last + 1)), list(range(last, first - 1, -1))):
            raise NotSimulableError(
                f"More than {MAX_DENSE_QUBITS} qubits of a chain must be neighbours, in order, got "
                f"{list(qubits)!r:.80}. Take fewer, or fit them with fit_counts(..., qubits=)."
            )
        sites = trains.segment(self.train, self._bonds, first, last + 1)
        return TrainTarget(
            sites if qubits[0] == first else trains.canonical(trains.mirrored(sites))
        )

    def pauli_value(self, letters: Mapping[int, int]) -> float:
        return trains.pauli_value(self.train, self._bonds, letters)

    def _dense(self, qubits: Sequence[int]) -> DenseTarget:
        matrix = trains.matrix_from(partial(trains.expectations, self.train, self._bonds), qubits)
        return DenseTarget(matrix_factor(matrix, "target"))


class FrameTarget(IdealState):
    """Some qubits of a state that Clifford gates prepare."""

    def __init__(self, frame: CliffordFrame, qubits: Sequence[int]) -> None:
        super().__init__(len(qubits))
        self._frame, self._qubits = frame, list(qubits)
        self.stabilizers = self._group = Stabilizers(frame, qubits)
        self.is_pure = self._group.is_pure

    @cached_property
    def factor(self) -> np.ndarray:
        trains.require_room(self.num_qubits, 2 if self.is_pure else 4, "A dense target")
        return (
            self._group.vector() if self.is_pure else matrix_factor(self._group.matrix(), "target")
        )

    def restricted(self, qubits: Sequence[int]) -> IdealState:
        return FrameTarget(self._frame, [self._qubits[qubit] for qubit in qubits])

    def pauli_value(self, letters: Mapping[int, int]) -> float:
        return self._frame.pauli_value({self._qubits[q]: letter for q, letter in letters.items()})

    def _train(self, max_bond: int) -> list[np.ndarray]:
        return stabilizer_train(self._group, max_bond) if self.is_pure else super()._train(max_bond)


class CircuitTarget(IdealState):
    """The state that a circuit prepares without noise.

    Attributes:
        gates: A unitary circuit on ``wires`` qubits, of which the first hold the target.
    """

    def __init__(self, preparation: Preparation) -> None:
        super().__init__(len(preparation.kept))
        self.preparation = preparation
        self.gates, self.wires = purified(light_cone(*preparation), preparation.kept)

    @cached_property
    def factor(self) -> np.ndarray:
        clifford = self._clifford if self.wires > max(self.num_qubits, MAX_DENSE_QUBITS) else None
        if clifford is not None and (clifford.is_pure or self.num_qubits <= _QUICK_MATRIX_QUBITS):
            return clifford.factor
        try:
            state = ideal_state(self.preparation)
        except MemoryError:
            # A few qubits of a wide circuit may still be in reach of a tensor train.
            if self.num_qubits > MAX_DENSE_QUBITS or (part := self._part_of_train()) is None:
                raise
            return part.factor
        dense = isinstance(state, DensityMatrix)
        return matrix_factor(np.asarray(state.data), "target") if dense else narrowest(state)

    @cached_property
    def stabilizers(self) -> Stabilizers | None:
        return None if self._clifford is None else self._clifford.stabilizers

    @cached_property
    def edges(self) -> list[Edge] | None:
        pairs = (pair for step in self.gates for pair in _joined_pairs(step))
        return sorted({(min(pair), max(pair)) for pair in pairs if max(pair) < self.num_qubits})

    @cached_property
    def is_pure(self) -> bool:
        if self.wires == self.num_qubits and not has_noise(self.gates):
            return True
        if self._clifford is not None:
            return self._clifford.is_pure
        if self.num_qubits > VECTOR_QUBITS:
            return self.short_train is not None and TrainTarget(self.short_train).is_pure
        return DenseTarget(self.factor).is_pure

    def restricted(self, qubits: Sequence[int]) -> IdealState:
        return CircuitTarget(self.preparation.restricted(qubits))

    def pauli_value(self, letters: Mapping[int, int]) -> float:
        if self._frame is not None:
            return self._frame.pauli_value(letters)
        if self.num_qubits <= VECTOR_QUBITS:
            return super().pauli_value(letters)
        if self._as_train is not None:
            return self._as_train.pauli_value(letters)
        return self.restricted(list(letters)).pauli_value(dict(enumerate(letters.values())))

    @cached_property
    def _frame(self) -> CliffordFrame | None:
        return CliffordFrame.of_gates(self.gates, self.wires)

    @cached_property
    def _clifford(self) -> FrameTarget | None:
        if self._frame is None or len(self._frame.amplitudes) > 1:
            return None
        return FrameTarget(self._frame, range(self.num_qubits))

    @cached_property
    def _as_train(self) -> TrainTarget | None:
        return None if self.short_train is None else TrainTarget(self.short_train)

    def _train(self, max_bond: int) -> list[np.ndarray]:
        if self._clifford is not None and self._clifford.is_pure:
            return self._clifford._train(max_bond)
        return simulate(self.preparation, max_bond)

    def _part_of_train(self) -> IdealState | None:
        steps, kept = self.preparation
        qubits = sorted({*kept, *(qubit for step in steps for qubit in step.qubits)})
        whole = CircuitTarget(Preparation(steps, qubits))._as_train
        return None if whole is None else whole.restricted(list(map(qubits.index, kept)))


@singledispatch
def ideal_form(target: object, width: int | None, argument: str) -> IdealState:
    """A target that has only one order of qubits. Each kind of fitted state registers itself."""
    if isinstance(target, IdealState):
        return target
    if isinstance(target, Preparation):
        return CircuitTarget(target)
    if isinstance(target, Clifford | StabilizerState):
        frame = CliffordFrame.of_clifford(getattr(target, "clifford", target))
        return FrameTarget(frame, range(frame.width))
    if hasattr(target, "to_density_matrix"):
        target = target.to_density_matrix()
    return DenseTarget(checked_factor(target, width, argument))


def as_target(target: object, width: int | None = None, argument: str = "target") -> IdealState:
    """Any accepted form of a state, checked to have ``width`` qubits if that is given."""
    if isinstance(target, QuantumCircuit):
        found = (
            readings(target, argument)
            if width is None
            else readings_of_width(target, width, argument)
        )
        return CircuitTarget(next(iter(found.values())))
    state = ideal_form(target, width, argument)
    if width not in (None, state.num_qubits):
        raise ValueError(f"{argument} must have {width} qubits, got {state.num_qubits}.")
    return state


def _joined_pairs(step: Step) -> Iterator[tuple[int, ...]]:
    definition = getattr(step.operation, "definition", None) if len(step.qubits) > 2 else None
    if definition is None:
        yield from combinations(step.qubits, 2)
    else:
        for inner in flat_steps(definition, step.qubits):
            yield from _joined_pairs(inner)


def pair_distances(
    state: IdealState, target: IdealState, pairs: Iterable[Edge]
) -> dict[Edge, float]:
    """For each pair, ‖ρ - σ‖ / ‖I/4 - σ‖ in the Frobenius norm. It is empty if σ is out of reach.

    Depolarising noise of strength p on a coupler gives p there, and less on the pairs beside it.
    """
    found = {}
    try:
        for pair in pairs:
            ours, ideal = (one.restricted(pair).matrix() for one in (state, target))
            found[pair] = float(
                np.linalg.norm(ours - ideal)
                / max(float(np.linalg.norm(np.eye(4) / 4 - ideal)), _LEAST_PAIR_SIGNAL)
            )
    except (NotSimulableError, MemoryError):
        return {}
    return found
