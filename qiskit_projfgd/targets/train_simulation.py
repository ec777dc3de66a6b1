"""The tensor train of a circuit, gate by gate, with no state vector.

Aer's matrix-product method cuts a bond at its limit without saying so, and a target must be exact.
"""

from collections.abc import Sequence

import numpy as np

from ..measurements.labels import PAULIS
from ..optimize.starts import random_factor
from .circuits import Preparation, gate_matrices, light_cone, purified
from .stabilizers import Stabilizers
from .trains import bond_states, canonical, check_bond, segment, split

_WIDEST_GATE = 3


def simulate(preparation: Preparation, max_bond: int) -> list[np.ndarray]:
    """Raises NotSimulableError if a bond grows past the limit, or a step has no matrix."""
    gates, width = purified(light_cone(*preparation), preparation.kept)
    train, kept = _Train(width, max_bond), len(preparation.kept)
    for matrix, qubits in gate_matrices(gates, _WIDEST_GATE):
        train.apply(matrix, qubits)
    sites = train.finished()
    return sites if width == kept else segment(sites, bond_states(sites), 0, kept)


def stabilizer_train(stabilizers: Stabilizers, max_bond: int) -> list[np.ndarray]:
    """The train of a pure stabiliser state: a random product state, projected by each generator."""
    check_bond(1 << stabilizers.entanglement(), max_bond)
    generators, rng = stabilizers.generators, np.random.default_rng(0)
    train = _Train(len(generators), max_bond**2)
    for qubit in range(len(generators)):
        train.apply(random_factor(2, 2, rng), [qubit])
    for letters, sign in zip(generators, stabilizers.signs(generators), strict=True):
        parts = {
            int(q): np.einsum("ab,ast->astb", np.eye(2), PAULIS[[0, letters[q]]])
            for q in np.flatnonzero(letters)
        }
        parts[min(parts)] = parts[min(parts)].sum(axis=0, keepdims=True)
        parts[max(parts)] = (parts[max(parts)] @ [1, sign])[..., None]
        train.apply_parts(parts)
    return train.finished()


class _Train:
    """Sites (left, qubit, right) that are isometries toward ``centre`` from both sides."""

    def __init__(self, width: int, max_bond: int) -> None:
        self.sites = [np.eye(2, 1, dtype=complex)[None] for _ in range(width)]
        self.centre, self.max_bond = 0, max_bond

    def finished(self) -> list[np.ndarray]:
        return canonical([site[:, :, None] for site in self.sites])

    def apply(self, matrix: np.ndarray, qubits: Sequence[int]) -> None:
        if len(qubits) == 1:
            self.sites[qubits[0]] = matrix @ self.sites[qubits[0]]
        else:
            self.apply_parts(_operator_train(matrix, qubits))

    def apply_parts(self, parts: dict[int, np.ndarray]) -> None:
        """Apply an operator that is given as a tensor (left, out, in, right) for each qubit."""
        first, last, bond = min(parts), max(parts), 1
        self._move(first)
        for qubit in range(first, last + 1):
            part = parts.get(qubit, np.einsum("ab,st->astb", np.eye(bond), np.eye(2)))
            site, bond = np.einsum("astb,ltr->lasrb", part, self.sites[qubit]), part.shape[3]
            self.sites[qubit] = site.reshape(site.shape[0] * site.shape[1], 2, -1)
        self._move(last)
        self._move(first)
        self.sites[first] /= np.linalg.norm(self.sites[first])

    def _move(self, centre: int) -> None:
        """Going left also drops the bond directions that hold nothing."""
        sites = self.sites
        for qubit in range(self.centre, centre):
            columns, carried = np.linalg.qr(sites[qubit].reshape(-1, sites[qubit].shape[2]))
            sites[qubit] = columns.reshape(len(sites[qubit]), 2, -1)
            sites[qubit + 1] = np.tensordot(carried, sites[qubit + 1], 1)
        for qubit in range(self.centre, centre, -1):
            carried, rows = split(sites[qubit].reshape(len(sites[qubit]), -1), self.max_bond)
            sites[qubit], sites[qubit - 1] = (
                rows.reshape(len(rows), 2, -1),
                sites[qubit - 1] @ carried,
            )
        self.centre = centre


def _operator_train(matrix: np.ndarray, qubits: Sequence[int]) -> dict[int, np.ndarray]:
    """For each of a gate's qubits, its part (left, out, in, right)."""
    count = len(qubits)
    axes = [count - 1 - place + side for place in np.argsort(qubits) for side in (0, count)]
    rest, parts, bond = matrix.reshape([2] * 2 * count).transpose(axes), {}, 1
    for qubit in sorted(qubits)[:0:-1]:
        rest, part = split(rest.reshape(-1, 4 * bond))
        parts[qubit], bond = part.reshape(-1, 2, 2, bond), len(part)
    return {**parts, min(qubits): rest.reshape(1, 2, 2, bond)}
