"""The chain of a circuit, gate by gate, with no state vector.

Aer's matrix-product method cuts a bond at its limit without saying so, and a target must be exact.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator

from .circuits import NotSimulableError, Recipe, Step, flat_steps, light_cone, purified
from .trains import bond_states, canonical, segment, split

_WIDEST_GATE = 3


def simulate(recipe: Recipe) -> list[np.ndarray]:
    """Raises NotSimulableError if a bond grows past the limit, or a step has no matrix."""
    gates, width = purified(light_cone(*recipe), recipe.kept)
    train = _Train(width)
    for matrix, qubits in _matrices(gates):
        train.apply(matrix, qubits)
    sites = canonical([site[:, :, None] for site in train.sites])
    return (
        sites
        if width == len(recipe.kept)
        else segment(sites, bond_states(sites), 0, len(recipe.kept))
    )


def _matrices(steps: Sequence[Step]) -> Iterator[tuple[np.ndarray, tuple[int, ...]]]:
    for operation, qubits in steps:
        if len(qubits) > _WIDEST_GATE and getattr(operation, "definition", None) is not None:
            yield from _matrices(list(flat_steps(operation.definition, qubits)))
            continue
        try:
            yield Operator(operation).data, qubits
        except QiskitError as error:
            raise NotSimulableError(f"its {operation.name} is not unitary") from error


class _Train:
    """Sites (left, qubit, right) that are isometries toward ``centre`` from both sides."""

    def __init__(self, width: int) -> None:
        self.sites = [np.eye(2, 1, dtype=complex)[None] for _ in range(width)]
        self.centre = 0

    def apply(self, matrix: np.ndarray, qubits: Sequence[int]) -> None:
        if len(qubits) == 1:
            self.sites[qubits[0]] = matrix @ self.sites[qubits[0]]
            return
        first, last = min(qubits), max(qubits)
        self._move(first)
        parts, bond = _operator_train(matrix, qubits), 1
        for qubit in range(first, last + 1):
            part = parts.get(qubit, np.einsum("ab,st->astb", np.eye(bond), np.eye(2)))
            site, bond = np.einsum("astb,ltr->lasrb", part, self.sites[qubit]), part.shape[3]
            self.sites[qubit] = site.reshape(site.shape[0] * site.shape[1], 2, -1)
        self._move(last)
        self._move(first)

    def _move(self, centre: int) -> None:
        """Going left also drops the bond directions that hold nothing."""
        sites = self.sites
        for qubit in range(self.centre, centre):
            columns, carried = np.linalg.qr(sites[qubit].reshape(-1, sites[qubit].shape[2]))
            sites[qubit] = columns.reshape(len(sites[qubit]), 2, -1)
            sites[qubit + 1] = np.tensordot(carried, sites[qubit + 1], 1)
        for qubit in range(self.centre, centre, -1):
            carried, rows = split(sites[qubit].reshape(len(sites[qubit]), -1))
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
