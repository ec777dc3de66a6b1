"""A density matrix held as a tensor train."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix

from ...checks import checked_qubits
from ...execution.memory import require_memory
from ...measurements.observables import PAULIS, pauli_terms, weighted_sum
from ...storage import saved_states
from ...storage.atomic import FilePath
from ...targets import trains as trains
from ...targets.circuits import NotSimulableError, Recipe, readings_of_width
from ...targets.factors import MAX_QUBITS, matrix_factor
from ...targets.orders import best_fidelity, candidates
from ...targets.train_simulation import simulate
from ..low_rank.state import MAX_DENSE_QUBITS, LowRankState, as_state
from ..protocol import Observable, Target
from .real_form import overlap, stacked, transfers_of

# The fidelity of two mixed states needs their matrices.
MAX_MIXED_QUBITS = 10
_UNITS = np.eye(4).reshape(4, 2, 2).swapaxes(1, 2)


class ChainState:
    """The state ρ = A A†, where A is a tensor train along the qubits. Its trace is 1.

    Only `to_density_matrix` forms anything of size 2^n.

    Args:
        tensors: One for each qubit from qubit 0 up, indexed (left bond, qubit, Kraus, right bond).
            The two outer bonds have size 1. They are scaled to trace 1.

    Raises:
        ValueError: If the shapes do not join up, or the entries are not finite.

    Examples:
        >>> import numpy as np
        >>> first, second = np.eye(2).reshape(1, 2, 1, 2), np.diag([1, 1j]).reshape(2, 2, 1, 1)
        >>> round(ChainState([first, second]).expectation_value("XY"), 2)
        1.0
    """

    def __init__(self, tensors: Sequence[ArrayLike]) -> None:
        sites = [np.array(tensor, dtype=complex, order="C") for tensor in tensors]
        shapes = [site.shape for site in sites]
        shaped = all(len(shape) == 4 and shape[1] == 2 and min(shape) for shape in shapes)
        if not (sites and shaped and [1] + [s[3] for s in shapes] == [s[0] for s in shapes] + [1]):
            raise ValueError(
                "tensors must each have the shape (left bond, 2, Kraus, right bond), with bonds "
                f"that match and are 1 at both ends, got {shapes!r:.120}."
            )
        if not all(map(_is_isometry, sites)):
            with np.errstate(all="ignore"):
                sites = trains.canonical(sites) if all(np.isfinite(s).all() for s in sites) else []
            if (
                not sites
                or not all(map(_is_isometry, sites))
                or not all(np.any(t) for t in tensors)
            ):
                raise ValueError("tensors must be finite, and must not multiply to zero.")
        for site in sites:
            site.flags.writeable = False
        self._sites = tuple(sites)

    @property
    def tensors(self) -> tuple[np.ndarray, ...]:
        """Read-only, indexed (left bond, qubit, Kraus, right bond), from qubit 0 up.

        Each is an isometry from its left bond to its other indices. Contract the bonds to get A,
        whose rows are the qubit indices and whose columns are the Kraus indices.
        """
        return self._sites

    @property
    def num_qubits(self) -> int:
        """The length of the chain."""
        return len(self._sites)

    @property
    def bond(self) -> int:
        """The largest bond size χ."""
        return max(len(site) for site in self._sites)

    @property
    def kraus(self) -> int:
        """The largest Kraus size κ. It is 1 for a pure state."""
        return max(site.shape[2] for site in self._sites)

    def fidelity(self, target: Target) -> float:
        """The fidelity to a state or a circuit, squared as in Qiskit's `state_fidelity`.

        Raises:
            ValueError: If the target has no chain, or if both states are mixed and wider than 10.
        """
        return best_fidelity(candidates(target, self.num_qubits, as_chain), self._fidelity)

    def purity(self) -> float:
        """Tr ρ²."""
        return 1.0 if self.kraus == 1 else self._overlap(self)

    def expectation_value(
        self, oper: Observable, qargs: Sequence[int] | None = None
    ) -> float | complex:
        """Tr(ρ O) for a Pauli or a sum of Paulis, on the qubits `qargs` or on all.

        The value is a float when the coefficients are real.
        """
        letters, coefficients = pauli_terms(oper, qargs, self.num_qubits)
        values = np.ones(len(letters))
        for index in np.flatnonzero(letters.any(axis=1)):
            first, last = np.flatnonzero(letters[index])[[0, -1]]
            bond = self._bonds[first]
            for qubit in range(first, last + 1):
                bond = trains.advanced(bond, self._sites[qubit], PAULIS[letters[index, [qubit]]])[0]
            values[index] = bond.trace().real
        return weighted_sum(coefficients, values)

    def probabilities(self, qargs: Sequence[int] | None = None) -> np.ndarray:
        """The outcome probabilities in the Z basis, of the qubits `qargs` or of all."""
        qubits = checked_qubits("qargs", qargs, self.num_qubits, empty=False)
        _require_room(len(qubits), 2, "The probabilities")
        return self._values(qubits[::-1], _UNITS[::3]).real.reshape(-1).clip(0)

    def partial_trace(self, qargs: Sequence[int]) -> "DensityMatrix | ChainState":
        """Trace out the qubits `qargs`.

        The result is a `DensityMatrix`, or a `ChainState` if more than 12 neighbours remain.

        Raises:
            ValueError: If no qubit remains, or more than 12 with a gap between them.
        """
        traced = set(checked_qubits("qargs", qargs, self.num_qubits))
        kept = [qubit for qubit in range(self.num_qubits) if qubit not in traced]
        if not kept:
            raise ValueError(f"qargs must leave at least one qubit, got {sorted(traced)}.")
        return (
            self._run(kept) if len(kept) > MAX_DENSE_QUBITS else DensityMatrix(self._matrix(kept))
        )

    def to_density_matrix(self) -> DensityMatrix:
        """The dense matrix. A `MemoryError` refuses one that is too large."""
        return DensityMatrix(self._matrix(range(self.num_qubits)))

    def save(self, path: FilePath) -> None:
        """Write the state to exactly this path. A failure leaves an existing file whole."""
        saved_states.write_tensors(path, self._sites)

    @classmethod
    def load(cls, path: FilePath) -> "ChainState":
        """Read a state written by `save`. A `ValueError` refuses any other file."""
        return cls(saved_states.read_tensors(path))

    def __eq__(self, other: object) -> bool:
        """Equal as matrices within the tolerances of `DensityMatrix`, whatever the tensors."""
        if not isinstance(other, ChainState):
            return NotImplemented
        if other.num_qubits != self.num_qubits:
            return False
        squared = self.purity() + other.purity() - 2 * self._overlap(other)
        return squared <= DensityMatrix.rtol**2 * other.purity()

    def __hash__(self) -> int:
        return hash(self.num_qubits)

    def __repr__(self) -> str:
        return f"ChainState(num_qubits={self.num_qubits}, bond={self.bond}, kraus={self.kraus})"

    def __json_encode__(self) -> dict[str, Any]:
        return {"version": saved_states.CHAIN_VERSION, "tensors": list(self._sites)}

    @classmethod
    def __json_decode__(cls, value: dict[str, Any]) -> "ChainState":
        saved_states.check_version(
            value.get("version"), saved_states.CHAIN_VERSION, "The stored chain"
        )
        return cls(value["tensors"])

    @cached_property
    def _bonds(self) -> list[np.ndarray]:
        return trains.bond_states(self._sites)

    def _values(self, qubits: Sequence[int], operators: np.ndarray) -> np.ndarray:
        return trains.expectations(self._sites, self._bonds, qubits, operators)

    def _matrix(self, qubits: Sequence[int]) -> np.ndarray:
        count = len(qubits)
        _require_room(count, 4, "A dense matrix")
        entries = self._values(list(qubits)[::-1], _UNITS).reshape([2] * 2 * count)
        return entries.transpose(*range(0, 2 * count, 2), *range(1, 2 * count, 2)).reshape(
            1 << count, -1
        )

    def _run(self, qubits: Sequence[int]) -> "ChainState":
        """The chain of neighbouring qubits, upward or downward."""
        first, last = min(qubits), max(qubits)
        if list(qubits) not in (list(range(first, last + 1)), list(range(last, first - 1, -1))):
            raise ValueError(
                f"More than {MAX_DENSE_QUBITS} qubits of a chain must be neighbours, in order, got "
                f"{list(qubits)!r:.80}. Take fewer, or fit them with fit_counts(..., qubits=)."
            )
        sites = trains.segment(self._sites, self._bonds, first, last + 1)
        return ChainState(sites if qubits[0] == first else trains.mirrored(sites))

    def _dense_factor(self) -> np.ndarray:
        if self.kraus > 1:
            return matrix_factor(self.to_density_matrix().data, "target")
        _require_room(self.num_qubits, 2, "A state vector")
        return trains.to_vector(self._sites)[:, None]

    def _overlap(self, other: "ChainState") -> float:
        if self.kraus == other.kraus == 1:
            bond = np.ones((1, 1))
            for ours, theirs in zip(self._sites, other._sites, strict=True):
                bond = np.tensordot(
                    np.tensordot(bond, ours, (0, 0)), theirs.conj(), ((0, 1, 2),) * 2
                )
            return float(abs(bond[0, 0]) ** 2)
        narrow, wide = sorted((self, other), key=lambda state: state.bond)
        require_memory(
            200.0 * self.num_qubits * (narrow.bond * wide.bond) ** 2,
            "The overlap of these chains",
            "Use fewer qubits.",
        )
        return overlap(transfers_of(stacked(narrow._sites))[0], wide._sites)[0]

    def _fidelity(self, other: "ChainState") -> float:
        if min(self.kraus, other.kraus) == 1:
            return float(np.clip(self._overlap(other), 0, 1))
        check_scorable(other)
        return LowRankState(self._dense_factor()).fidelity(other)


def as_chain(target: Target | Recipe, num_qubits: int, argument: str = "target") -> ChainState:
    """Any accepted form of a state, checked to have this many qubits."""
    if isinstance(target, QuantumCircuit):
        target = next(iter(readings_of_width(target, num_qubits, argument).values()))
    if isinstance(target, Recipe):
        return ChainState(simulate(target))
    if not isinstance(target, ChainState):
        if num_qubits > MAX_QUBITS:
            raise ValueError(
                f"{argument} must be a circuit or a ChainState of {num_qubits} qubits, got "
                f"{target!r:.60}."
            )
        state = as_state(target, num_qubits, argument)
        dense = state.to_density_matrix().data if state.background > 1e-12 else None
        return ChainState(
            trains.from_factor(state.factor if dense is None else matrix_factor(dense, argument))
        )
    if target.num_qubits != num_qubits:
        raise ValueError(f"{argument} must have {num_qubits} qubits, got {target.num_qubits}.")
    return target


def check_scorable(target: ChainState) -> None:
    if target.kraus > 1 and target.num_qubits > MAX_MIXED_QUBITS:
        raise NotSimulableError(
            f"the target is mixed, and a chain of over {MAX_MIXED_QUBITS} qubits has a fidelity "
            "only to a pure one. Measure all the entangled qubits, or fit fewer"
        )


def _require_room(width: int, base: int, subject: str) -> None:
    task = f"{subject} of {width} qubits"
    require_memory(
        48.0 * base ** min(width, 100), task, "Use qargs or partial_trace to take fewer."
    )


def _is_isometry(site: np.ndarray) -> bool:
    rows = site.reshape(len(site), -1)
    return bool(np.abs(rows @ rows.conj().T - np.eye(len(site))).max() < 1e-10)
