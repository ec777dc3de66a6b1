"""Planning a run for the observables that the user will ask for."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from ..measurements.detector import SETTING_OF_LETTER
from ..measurements.labels import from_bits, observable_terms, pauli_sum
from ..models.protocol import ShotNeeds
from ..targets.circuits import NotSimulableError
from ..targets.target import IdealState

# Beyond this many terms, the forecast does not work out the covariance of each pair.
_MOST_TERMS = 200


@dataclass(frozen=True, eq=False)
class Observables:
    """Sums of Paulis. Each is a row of letters for each term, and the terms' weights."""

    sums: list[tuple[np.ndarray, np.ndarray]]

    @classmethod
    def checked(cls, observables: Any, width: int) -> "Observables":
        """From one operator, or from a list or a dict of them."""
        listed = observables.values() if isinstance(observables, dict) else observables
        if not isinstance(observables, dict | list | tuple):
            listed = [listed]
        sums = []
        for observable in listed:
            try:
                letters, weights = observable_terms(observable, None, width)
            except ValueError as error:
                raise ValueError(
                    f"observables must be Pauli labels or SparsePauliOps on the {width} measured "
                    f"qubits. {error}"
                ) from None
            needed = letters.any(axis=1) & (weights != 0)
            if needed.any():
                sums.append((letters[needed], weights[needed]))
        return cls(sums)

    @cached_property
    def groups(self) -> tuple[np.ndarray, np.ndarray]:
        """Rows of letters that together hold every term, and the weight of each row's terms."""
        if not self.sums:
            return np.zeros((0, 0), int), np.zeros(0)
        letters, weights = map(np.concatenate, zip(*self.sums, strict=True))
        groups = pauli_sum(letters, np.abs(weights)).group_commuting(qubit_wise=True)
        rows = [from_bits(group.paulis.x, group.paulis.z).max(axis=0) for group in groups]
        return np.array(rows), np.array([np.linalg.norm(group.coeffs) for group in groups])

    def least_bases(self) -> int:
        """The fewest bases that hold every term, besides the first, which is all Z."""
        return 1 + int(np.sum((self.groups[0] % 3).any(axis=1)))

    def bases(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Settings that hold every term. Further rows, up to ``count``, repeat the heavier ones."""
        rows, weights = self.groups
        if not len(rows):
            return rows
        needed = (rows % 3).any(axis=1)
        more = rng.choice(len(rows), max(count - needed.sum(), 0), p=weights / weights.sum())
        rows = np.vstack([rows[needed], rows[more]])
        return np.where(rows, SETTING_OF_LETTER[rows], rng.integers(3, size=rows.shape))

    def shot_needs(
        self, bases: np.ndarray, state: IdealState | None, readout_errors: Iterable[float]
    ) -> ShotNeeds:
        """The forecast for the observable that is hardest to measure in these bases."""
        stretches = 1 / (1 - 2 * np.clip(list(readout_errors) or [0.0], 0, 0.4))
        needs = [ShotNeeds(1e-12)]
        for letters, weights in self.sums:
            held = np.array(
                [(bases == SETTING_OF_LETTER[t])[:, t > 0].all(axis=1) for t in letters]
            )
            if not held.any(axis=1).all():
                raise ValueError("basis_indices must hold every term of the observables.")
            stretched = weights * np.where(letters, stretches, 1).prod(axis=1)
            shares = held * (stretched / held.sum(axis=1))[:, None]
            # Noise can take a term's variance up to 1, and its covariances down to 0.
            variance = max(_variance(letters, shares, state), np.sum(shares**2))
            slopes = np.abs(weights) @ (letters > 0)
            needs.append(
                ShotNeeds(len(bases) * variance, readout_slope=float(np.sqrt(np.mean(slopes**2))))
            )
        return max(needs)


def _variance(letters: np.ndarray, shares: np.ndarray, state: IdealState | None) -> float:
    """Of one shot in each basis, with the state's covariances, or else with the worst ones."""
    if state is not None and len(letters) <= _MOST_TERMS:

        @cache
        def value(term: tuple[int, ...]) -> float:
            acting = {qubit: letter for qubit, letter in enumerate(term) if letter}
            return state.pauli_value(acting) if acting else 1.0

        with suppress(NotSimulableError, MemoryError):
            overlaps, total = shares @ shares.T, 0.0
            for i, j in np.argwhere(np.triu(overlaps, 1)):
                first, second, product = (
                    value(tuple(term.tolist()))
                    for term in (letters[i], letters[j], letters[i] ^ letters[j])
                )
                total += 2 * overlaps[i, j] * (product - first * second)
            return total + float(overlaps.trace())
    return float(np.sum(np.abs(shares).sum(axis=0) ** 2))
