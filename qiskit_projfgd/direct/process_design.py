"""Checking that a channel's circuits are what its classical shadows take them to be.

Each qubit's preparations must span all of its operators, and the circuits must be all, or a
random sample, of the ways to combine one preparation and one basis for each qubit.
"""

from itertools import combinations
from math import prod
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from ..measurements.counts import Measurements
from ..measurements.labels import PAULIS

# A false alarm costs a sound run its fidelity, while tied choices give far smaller chances. Of
# 9,000 random designs of 20 to 2,400 circuits, the least chance was about 10⁻⁶.
_TIED_P = 1e-8
# Up to this many choices are tested together, which is all of them for a gate on two qubits.
_MOST_TIED = 4
# A table with more cells than this for each circuit is too empty to test.
_CELLS_PER_CIRCUIT = 4


class ProcessDesign(NamedTuple):
    """What the circuits lack.

    Attributes:
        unspanned: The input qubits whose preparations do not span all operators.
        is_uniform: Whether each qubit's preparation and basis were chosen on their own.
        tied: Whether some were chosen together, even among the circuits with the four usual states.
    """

    unspanned: list[int]
    is_uniform: bool
    tied: bool

    @classmethod
    def of(cls, counts: Measurements) -> "ProcessDesign":
        """From the preparation and the settings of each row."""
        inputs = input_paulis(counts)
        unspanned = [
            q for q, qubit in enumerate(inputs) if np.linalg.matrix_rank(qubit, tol=1e-3) < 4
        ]
        prepared = [_numbered(qubit.round(6))[counts.sources] for qubit in inputs]
        choices = np.array([*prepared, *counts.settings.T])
        if not _are_tied(list(map(_numbered, choices))):
            return cls(unspanned, True, False)
        # A Clifford gate gets a few further circuits, which prepare the eigenvalue -1 of X or Y.
        is_usual = inputs[..., 1:3].min(axis=(0, 2)) > -0.5
        usual = choices[:, is_usual[counts.sources]]
        stand_alone = (
            2 * usual.shape[1] > choices.shape[1]
            and all(np.linalg.matrix_rank(states[is_usual], tol=1e-3) == 4 for states in inputs)
            and all(len(set(bases)) >= 3 for bases in usual[len(inputs) :])
        )
        return cls(unspanned, False, not stand_alone or _are_tied(list(map(_numbered, usual))))


def input_paulis(counts: Measurements) -> np.ndarray:
    """For each input qubit and each preparation, the values of I, X, Y and Z."""
    factors, width = np.asarray(counts.preparations), counts.input_dimension.bit_length() - 1
    splits = (factors.reshape(len(factors), -1, 2, factors.shape[2] << q) for q in range(width))
    return np.array(
        [np.einsum("sxai,sxbi,pba->sp", split, split.conj(), PAULIS).real for split in splits]
    )


def _numbered(choices: np.ndarray) -> np.ndarray:
    return np.unique(choices, axis=0, return_inverse=True)[1].ravel()


def _are_tied(choices: list[np.ndarray]) -> bool:
    """Pearson's test of independence, on every few of the choices."""
    count = len(choices[0])
    shares = [np.bincount(choice) / count for choice in choices]
    varied = [index for index, choice in enumerate(shares) if len(choice) > 1]
    for size in range(2, _MOST_TIED + 1):
        for chosen in combinations(varied, size):
            levels = [len(shares[index]) for index in chosen]
            if prod(levels) > _CELLS_PER_CIRCUIT * count:
                continue
            cells = np.ravel_multi_index([choices[index] for index in chosen], levels)
            expected = count * np.prod([shares[index][choices[index]] for index in chosen], axis=0)
            chi_squared = np.sum(np.bincount(cells)[cells] / expected) - count
            if chdtrc(prod(levels) - sum(levels) + size - 1, max(chi_squared, 0)) < _TIED_P:
                return True
    return False
