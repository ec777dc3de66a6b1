"""A layer of local noise on a state: ρ = relax(depolarise(σ)).

Depolarising a set of qubits scales every Pauli that touches the set, in any local basis. Dephasing
scales the letters X and Y of one qubit, and damping also draws its Z toward 1.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations
from typing import Literal

import numpy as np

from ..measurements.labels import unpack_bits
from .twins import HADAMARD, kernels_for

# The last kind of rate that a layer has. Each kind comes with those before it.
Reach = Literal["depolarising", "dephasing", "damping"]

_CELLS_PER_BLOCK = 1 << 16
# The chances of I, X, Y and Z on one qubit in a typical state's large Paulis.
_TYPICAL_LETTERS = np.array([0.55, 0.15, 0.15, 0.15])


@cache
def depolarised_sets(num_qubits: int) -> np.ndarray:
    """The masks of the sets that have a rate: all the qubits, each one, each pair and each run.

    Gates spread an early error over a run of neighbours, which are usually listed in order.
    """
    singles = [1 << qubit for qubit in range(num_qubits)]
    pairs = [first | second for first, second in combinations(singles, 2)]
    runs = [sum(singles[first : last + 1]) for first, last in combinations(range(num_qubits), 2)]
    return np.array(list(dict.fromkeys([sum(singles), *singles, *pairs, *runs])))


@cache
def _touches(num_qubits: int) -> np.ndarray:
    """For each subset of the qubits and each depolarised set, 1 if they share a qubit."""
    return (np.arange(1 << num_qubits)[:, None] & depolarised_sets(num_qubits) > 0).astype(float)


@cache
def subset_members(num_qubits: int) -> np.ndarray:
    """For each subset of the qubits and each qubit, 1 if it is a member."""
    return unpack_bits(np.arange(1 << num_qubits), num_qubits).astype(float)


def rate_count(num_qubits: int, reach: Reach) -> int:
    """How many rates a layer has."""
    relaxing_kinds = ("depolarising", "dephasing", "damping").index(reach)
    return len(depolarised_sets(num_qubits)) + relaxing_kinds * num_qubits


@cache
def rate_metric(num_qubits: int, reach: Reach) -> np.ndarray:
    """The H for which a change r of the rates moves a typical state by ‖δρ‖² = r·Hr.

    The rates do much the same thing, so a descent needs this to tell them apart quickly.
    """
    # Each rate slows a Pauli by 1 - Π f(letter), where f is one of these rows for each qubit.
    depolarising, dephasing, damping = [1, 0, 0, 0], [1, 0, 0, 1], [1, 0.5, 0.5, 0]
    members = unpack_bits(depolarised_sets(num_qubits), num_qubits)[..., None]
    alone = np.eye(num_qubits)[..., None]
    kept = np.vstack(
        [
            np.where(members, depolarising, 1.0),
            np.where(alone, dephasing, 1.0),
            np.where(alone, damping, 1.0),
        ]
    )
    means = np.prod(kept @ _TYPICAL_LETTERS, axis=1)
    products = np.einsum("aql,bql,l->abq", kept, kept, _TYPICAL_LETTERS).prod(axis=2)
    metric = 1 - means[:, None] - means + products
    # Damping also moves the value of each Pauli without a Z on its qubit to the one with it.
    last = np.arange(-num_qubits, 0)
    metric[last, last] += _TYPICAL_LETTERS[0]
    count = rate_count(num_qubits, reach)
    return metric[:count, :count]


@dataclass(frozen=True, eq=False)
class NoiseLayer:
    """The noise, as rates that are not negative. A rate r scales a Pauli by exp(-r).

    Attributes:
        rates: Those of the `depolarised_sets`, and then, if the layer has them, each qubit's
            dephasing and each qubit's damping.
        known_decay: For a part of a wider layer, the `decay`, which its own sets could not give.
    """

    num_qubits: int
    rates: np.ndarray
    known_decay: np.ndarray | None = None

    @classmethod
    def of(cls, num_qubits: int, rates: np.ndarray | None) -> "NoiseLayer | None":
        """The layer of a fit, which has no rates if it has no layer."""
        return None if rates is None else cls(num_qubits, rates)

    @cached_property
    def decay(self) -> np.ndarray:
        """For each subset of the qubits, how depolarising scales the Paulis on just that subset."""
        if self.known_decay is not None:
            return self.known_decay
        touches = _touches(self.num_qubits)
        return np.exp(-(touches @ self.rates[: touches.shape[1]]))

    @cached_property
    def relaxation(self) -> np.ndarray:
        """``(qubits, 3, 2, 2)``: what relaxing does to the pair (1, ⟨letter⟩), for Z, X and Y."""
        dephasing, damping = self._relaxing_rates
        matrices = np.zeros((self.num_qubits, 3, 2, 2))
        matrices[:, :, 0, 0] = 1
        matrices[:, 0, 1, 0] = -np.expm1(-damping)
        matrices[:, 0, 1, 1] = np.exp(-damping)
        matrices[:, 1:, 1, 1] = np.exp(-damping / 2 - dephasing)[:, None]
        return matrices

    @property
    def relaxes(self) -> bool:
        """Whether it has rates besides those of depolarising."""
        return len(self.rates) > len(depolarised_sets(self.num_qubits))

    def pauli_scales(self, x: np.ndarray, z: np.ndarray) -> np.ndarray:
        """How a layer without damping scales these Paulis."""
        dephased = np.exp(-(subset_members(self.num_qubits) @ self._relaxing_rates[0]))
        return self.decay[x | z] * dephased[x]

    def gradient(self, by_subset: np.ndarray, in_z: np.ndarray, drawn: np.ndarray) -> np.ndarray:
        """The gradient of a loss by the rates, from its slopes by the values before relaxing.

        Args:
            by_subset: For each subset of the qubits, the sum of slope times value of its Paulis.
            in_z: For each qubit, that sum over the Paulis that have a Z on it.
            drawn: The same, with the value that each of those has without that Z.
        """
        off_diagonal = by_subset @ subset_members(self.num_qubits) - in_z
        by_sets = -(by_subset @ _touches(self.num_qubits))
        by_damping = drawn - in_z - off_diagonal / 2
        return np.concatenate([by_sets, -off_diagonal, by_damping])[: len(self.rates)]

    def restricted(self, qubits: Sequence[int]) -> "NoiseLayer":
        """What the layer does to the state of these qubits, in this order."""
        width = len(qubits)
        subsets = subset_members(width).astype(int) @ (1 << np.array(qubits))
        relaxing = self._relaxing_rates[:, list(qubits)].ravel()
        rates = np.append(np.zeros(len(depolarised_sets(width))), relaxing)
        return NoiseLayer(width, rates, self.decay[subsets])

    def beside(self, others: int) -> "NoiseLayer":
        """The layer on the lowest qubits of a state that has so many more, and spares those."""
        width = self.num_qubits + others
        relaxing = np.pad(self._relaxing_rates, ((0, 0), (0, others))).ravel()
        rates = np.append(np.zeros(len(depolarised_sets(width))), relaxing)
        return NoiseLayer(width, rates, np.tile(self.decay, 1 << others))

    def diagonals(
        self, factor: np.ndarray, flips: np.ndarray | None = None
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The noisy state of a factor of norm 1, as blocks of masks with their `flip_diagonals`."""
        size, kernels = len(factor), kernels_for(len(factor))
        gates = HADAMARD / 2 @ self.relaxation[:, :2]
        # Where a qubit is flipped, both of its letters are X or Y, and so both are scaled.
        gates[:, 1] = HADAMARD / 2 * self.relaxation[:, 1, 1, 1, None, None]
        flips = np.arange(size) if flips is None else flips
        for block in np.array_split(flips, -(-len(flips) * size // _CELLS_PER_BLOCK)):
            values = kernels.tensor_power(HADAMARD, flip_diagonals(factor, block))
            values *= self.decay.take(block[:, None] | np.arange(size))
            flipped = unpack_bits(block, self.num_qubits).astype(np.uint32)
            yield block, kernels.apply_by_basis(gates, flipped, values)

    def density_matrix(self, factor: np.ndarray) -> np.ndarray:
        """The noisy state of a factor of norm 1."""
        rows = np.arange(len(factor))
        folded = np.empty((len(factor), len(factor)))
        for flips, diagonals in self.diagonals(factor):
            folded[rows, rows ^ flips[:, None]] = diagonals
        folded /= 2
        matrix = np.empty(folded.shape, complex)
        np.add(folded, folded.T, out=matrix.real)
        np.subtract(folded, folded.T, out=matrix.imag)
        return matrix

    @cached_property
    def _relaxing_rates(self) -> np.ndarray:
        """A row for dephasing, and one for damping."""
        given = self.rates[len(depolarised_sets(self.num_qubits)) :]
        rates = np.zeros(2 * self.num_qubits)
        rates[: len(given)] = given
        return rates.reshape(2, -1)


def flip_diagonals(factor: np.ndarray, flips: np.ndarray) -> np.ndarray:
    """For each mask x, the real plus the imaginary part of the entries ρ[i, i ^ x] of A A†.

    Those real numbers determine a Hermitian matrix, and their dot product is Tr(ρ σ). Each row
    holds the Paulis that have X or Y on the mask.
    """
    kernels, columns = kernels_for(len(factor)), np.ascontiguousarray(factor.T, complex)
    total = np.empty((len(flips), len(factor)))
    kernels.flipped_products(columns[0], flips, total)
    for column in columns[1:]:
        kernels.flipped_products(column, flips, term := np.empty_like(total))
        total += term
    return total
