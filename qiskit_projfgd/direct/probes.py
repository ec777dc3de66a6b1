"""Checking that the bases would show an error of the state at its true size.

A direct fidelity lets the Paulis that were measured stand in for those that were not. That is fair
only if an error changes both alike. A *probe* is the target with one Pauli error E applied. Its
fidelity ⟨E⟩² is known, and so is what the estimator would read for it in these bases. The *miss* is
the difference. Random bases miss by chance, which their scatter covers. A larger miss biases the
estimate by the miss times the chance of that error, so the error bar must span that too.
"""

from functools import cache
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..kernels.pauli_shard import pauli_operator
from ..stats import thresholds
from ..stats.estimate import Estimate, UnseenTargetError
from ..targets.stabilizers import Stabilizers, binary_rank

# Single precision alone gives misses of nearly this size.
_ROUNDING = 1e-4
# Keeps the regression solvable where all bases read a probe alike.
_RIDGE = 1e-6
# Up to here NumPy finds the errors' values in a millisecond, and the kernel need not be compiled.
_PLAIN_UP_TO_QUBITS = 12


class ProbeReadings(NamedTuple):
    """What an estimator reads. Each row is a sampling unit, and the rows add up to the estimate.

    Attributes:
        ideal: For the target itself.
        probed: With a column for each probe. The first 3n are X, Y and Z on each qubit in turn.
        truths: What each column should add up to.
    """

    ideal: np.ndarray
    probed: np.ndarray
    truths: np.ndarray


@cache
def error_masks(num_qubits: int, pairs: bool) -> tuple[np.ndarray, np.ndarray]:
    """The masks x and z of the errors on one qubit, and with ``pairs`` of those on two."""
    letters = np.array([(1, 0), (1, 1), (0, 1)])
    masks = [letter << qubit for qubit in range(num_qubits) for letter in letters]
    for a, b in combinations(range(num_qubits), 2) if pairs else ():
        masks += [first << a | second << b for first, second in product(letters, repeat=2)]
    x, z = np.transpose(masks)
    return x, z


def error_values(vector: np.ndarray) -> np.ndarray:
    """⟨E⟩ in a state vector, for each error on one qubit or two, in the order of `error_masks`."""
    width = len(vector).bit_length() - 1
    if width > _PLAIN_UP_TO_QUBITS:
        operator = pauli_operator(*error_masks(width, pairs=True), width)
        return operator.expectations(vector[:, None])
    rows, bits = np.arange(len(vector)), 1 << np.arange(width)[:, None]
    flipped, signs = vector[rows ^ bits], np.where(rows & bits, -1, 1).astype(vector.real.dtype)
    # The vector after X, Y and Z on each qubit. Two of these overlap by ⟨E⟩ for their joint error.
    after = np.hstack([flipped, -1j * signs * flipped, signs * vector]).reshape(3 * width, -1)
    overlaps = (after.conj() @ after.T).real.reshape(width, 3, width, 3)
    first, second = np.triu_indices(width, 1)
    return np.append((after @ vector.conj()).real, overlaps[first, :, second])


def single_qubit_readings(
    shares: np.ndarray, letters: np.ndarray, supports: np.ndarray, bloch: np.ndarray
) -> ProbeReadings:
    """For units that each stand for one drawn Pauli.

    Args:
        shares: Each unit's weight in the estimate.
        letters: ``(units, qubits)``, 1 to 3 for X, Y and Z.
        supports: The chance that the unit's Pauli acts on each qubit.
        bloch: The target's Bloch vectors.
    """
    flipped = supports[..., None] * (letters[..., None] != [1, 2, 3])
    probed = shares[:, None] * (1 - 2 * flipped.reshape(len(shares), -1))
    return ProbeReadings(shares, probed, bloch.reshape(-1) ** 2)


def hoeffding_limit(weights: np.ndarray, count: int) -> float:
    """A miss that none of ``count`` weighted means of random signs exceeds, but by rare chance."""
    return float(np.sqrt(2 * np.log(2 * count / thresholds.SIGNIFICANT_P) * (weights @ weights)))


def check_even_draws(paulis: np.ndarray, weights: np.ndarray, group: Stabilizers) -> None:
    """Raise UnseenTargetError unless these stabilisers look like uniform draws from their group.

    They must span as much of it as random ones would, and see each error of two qubits half the
    time. ``paulis`` has a row of letters for each.
    """
    distinct, width = np.unique(paulis, axis=0), paulis.shape[1]
    rank = binary_rank(np.hstack([distinct & 1, distinct >> 1]))
    # Of all k × n binary matrices, a share of about 2^-(n - r)(k - r) has a rank as low as r.
    spanning = (width - rank) * (len(distinct) - 1 - rank) <= -np.log2(thresholds.SIGNIFICANT_P)
    # Errors that no stabiliser tells apart, or sees at all, count as one.
    syndromes = _anticommuting(group.generators)
    errors = np.unique(np.packbits(syndromes, axis=0), axis=1, return_index=True)[1]
    signs = 1 - 2 * _anticommuting(paulis)[:, errors].astype(np.float32)
    products = np.triu(signs.T * weights.astype(np.float32) @ signs, 1)
    if not spanning or np.abs(products).max() > hoeffding_limit(weights, products.size):
        raise UnseenTargetError("their bases do not spread evenly over the target's stabilisers")


def _anticommuting(paulis: np.ndarray) -> np.ndarray:
    """For each row of letters, whether X, Y and Z on each qubit in turn would flip its sign."""
    flipped = (paulis[..., None] != 0) & (paulis[..., None] != [1, 2, 3])
    return flipped.reshape(len(paulis), -1)


class Misses:
    """The probes' misses, each with the standard error that a random choice of units gives it.

    Noise may be faint on each qubit and still add up, so there are also probes for an X, a Y and a
    Z on a random qubit.
    """

    def __init__(self, readings: ProbeReadings, num_qubits: int) -> None:
        ideal, probed, truths = readings
        by_letter = np.zeros((len(truths), 3))
        by_letter[: 3 * num_qubits] = np.tile(np.eye(3), (num_qubits, 1)) / num_qubits
        probed = np.column_stack([probed, probed @ by_letter])
        self._truths = np.append(truths, truths @ by_letter)
        self._ideal = ideal
        self._roots = np.sqrt(np.maximum(np.abs(ideal), 1e-12))
        self._features = self._centred(probed)
        self.values = probed.sum(axis=0) - self._truths
        # The estimators allow for depolarising noise, so scatter of that pattern is no excuse.
        pattern = self._features[:, -3:].sum(axis=1)
        slopes = pattern @ self._features / (pattern @ pattern + _RIDGE)
        others = self._features - np.outer(pattern, slopes)
        self.errors = np.linalg.norm(others * self._roots[:, None], axis=0)

    def beyond(self, chance: float) -> np.ndarray:
        """The probes whose miss is so large that random units give ``chance`` such, on average."""
        limit = -ndtri(chance / len(self.values) / 2)
        return np.flatnonzero(np.abs(self.values) > limit * self.errors + _ROUNDING)

    def check(self) -> None:
        """Raise UnseenTargetError if the units cannot have been drawn from the target.

        Few units can agree by chance, so their own scatter is not trusted here. Hoeffding's
        inequality bounds the miss of a mean of independent signs.
        """
        limit = hoeffding_limit(self._ideal, len(self.values))
        if np.abs(self.values).max() > limit:
            raise UnseenTargetError("their bases measure only some kinds of the target's Paulis")

    def covered(self, found: Estimate, parts: np.ndarray, variances: np.ndarray) -> Estimate:
        """The estimate, spanning the bias that the misses allow.

        ``parts`` are the units' parts of the estimate, and ``variances`` their shot variances. A
        regression of the parts on the probes tells how much of each error the state has. Where it
        cannot tell, the error may be all that is wrong with the state.
        """
        # Chauvenet's criterion: what chance would give less than half a time is an outlier.
        suspects = self.beyond(0.5)
        if len(suspects) == 0:
            return found
        worst_case = found.widened(np.abs(self._extremes(found, suspects) - found.value).max())
        if len(suspects) > len(parts) / 2:
            return worst_case
        features, misses = self._features[:, suspects], self.values[suspects]
        gram = features.T @ features + _RIDGE * np.eye(len(suspects))
        observed = self._centred(parts[:, None])[:, 0]
        solved, chances = np.linalg.solve(gram, np.column_stack([misses, observed @ features])).T
        noise = np.maximum((observed - features @ chances) ** 2, variances / self._roots**2)
        variance = (features @ solved) ** 2 @ noise + np.sum((_RIDGE * solved) ** 2)
        regressed = found.spanning([found.value - misses @ chances]).widened(np.sqrt(variance))
        return min(regressed, worst_case, key=lambda estimate: estimate.error)

    def worst(self) -> float:
        """The largest share of an error that the units would clearly overlook or invent."""
        suspects = self.beyond(0.5)
        return float(np.abs(self._relative(suspects)).max(initial=0))

    def _extremes(self, found: Estimate, suspects: np.ndarray) -> np.ndarray:
        """The fidelities F that solve value = F + (1 - F) · relative miss."""
        shortfall = max(1 - found.value, 0) + found.error + _ROUNDING
        return np.clip(1 - shortfall / np.maximum(1 - self._relative(suspects), _ROUNDING), 0, 1)

    def _relative(self, probes: np.ndarray) -> np.ndarray:
        """The misses, as shares of the fidelity that their errors cost."""
        costs = self._ideal.sum() - self._truths[probes]
        return self.values[probes] / np.maximum(costs, _ROUNDING)

    def _centred(self, columns: np.ndarray) -> np.ndarray:
        """Less what all units share, and scaled for a regression that weighs them by their size."""
        shared = np.outer(self._ideal / max(self._ideal.sum(), 1e-300), columns.sum(axis=0))
        return (columns - shared) / self._roots[:, None]
