"""The network of a circuit, gate by gate, by the simple update of Jiang et al., PRL 101, 090603."""

from collections.abc import Sequence

import numpy as np

from ...targets.circuits import NotSimulableError, gate_matrices
from ...targets.target import CircuitTarget, Edge

# A bond may be this large on the way, as within a rotation that is built from two CZ gates.
_WORKING_BOND = 16
_LARGEST_SITE = 1 << 18
# Schmidt weights below this are rounding, and a target may lose at most the second in all.
_NEGLIGIBLE, _ALLOWED_LOSS = 1e-12, 1e-3


def simulate_network(target: CircuitTarget, max_bond: int) -> tuple[list[np.ndarray], list[Edge]]:
    """The sites and the edges. Raises `NotSimulableError` if a bond must be above the limit."""
    network = _Network(target.wires)
    for matrix, qubits in gate_matrices(target.gates, 2):
        if len(qubits) > 2:
            raise NotSimulableError(
                "it has a gate on more than two qubits that cannot be decomposed"
            )
        network.apply(matrix, qubits)
    for pair in list(network.weights):
        network.truncate(pair, 1 if max(pair) >= target.num_qubits else max_bond)
    edges = sorted(pair for pair, weights in network.weights.items() if len(weights) > 1)
    return [network.site(qubit) for qubit in range(target.num_qubits)], edges


class _Network:
    """Sites indexed (qubit, neighbours in the order met), with Schmidt values between them."""

    def __init__(self, width: int) -> None:
        self.sites = [np.array([1, 0], complex) for _ in range(width)]
        self.neighbours: list[list[int]] = [[] for _ in range(width)]
        self.weights: dict[Edge, np.ndarray] = {}
        self._lost = 0.0

    def site(self, qubit: int) -> np.ndarray:
        site, around = self._weighted(qubit, -1, 0.5), self.neighbours[qubit]
        site = site.transpose(0, *(1 + np.argsort(around).astype(int)))
        return site.reshape(2, 1, *(size for size in site.shape[1:] if size > 1))

    def apply(self, matrix: np.ndarray, qubits: Sequence[int]) -> None:
        if len(qubits) == 1:
            self.sites[qubits[0]] = np.tensordot(matrix, self.sites[qubits[0]], 1)
        if len(qubits) != 2:
            return
        a, b = qubits
        pair = (min(a, b), max(a, b))
        if pair not in self.weights:
            self._connect(a, b)
        (rest_a, core_a), (rest_b, core_b) = self._split(a, b), self._split(b, a)
        joined = np.einsum(
            "vuts,lsm,m,rtm->luvr",
            matrix.reshape(2, 2, 2, 2),
            core_a,
            self.weights[pair],
            core_b,
            optimize=False,
        )
        left, values, right = np.linalg.svd(
            joined.reshape(2 * len(core_a), -1), full_matrices=False
        )
        kept = int(np.sum(values**2 > _NEGLIGIBLE * values[0] ** 2))
        self.weights[pair] = values[:kept] / np.linalg.norm(values)
        self._rejoin(a, b, np.tensordot(rest_a, left[:, :kept].reshape(-1, 2, kept), 1))
        self._rejoin(b, a, np.tensordot(rest_b, right[:kept].reshape(kept, 2, -1).T, 1))
        self.truncate(pair, _WORKING_BOND)

    def truncate(self, pair: Edge, bond: int) -> None:
        self._lost += np.sum(self.weights[pair][bond:] ** 2)
        if (
            self._lost > _ALLOWED_LOSS
            or max(self.sites[qubit].size for qubit in pair) > _LARGEST_SITE
        ):
            raise NotSimulableError(
                f"as a network the state needs too large a bond between qubits {pair[0]} and "
                f"{pair[1]}"
            )
        self.weights[pair] = self.weights[pair][:bond]
        for qubit, other in (pair, pair[::-1]):
            self.sites[qubit] = self.sites[qubit].take(
                range(len(self.weights[pair])), 1 + self.neighbours[qubit].index(other)
            )

    def _connect(self, a: int, b: int) -> None:
        self.weights[min(a, b), max(a, b)] = np.ones(1)
        for qubit, other in ((a, b), (b, a)):
            if self.sites[qubit].ndim > np.log2(_LARGEST_SITE):
                raise NotSimulableError(f"qubit {qubit} has too many neighbours for a network")
            self.sites[qubit] = self.sites[qubit][..., None]
            self.neighbours[qubit].append(other)

    def _weighted(self, qubit: int, but: int, power: float) -> np.ndarray:
        site = self.sites[qubit]
        around = self.neighbours[qubit]
        for place, other in enumerate(around):
            if other != but:
                weights = self.weights[min(qubit, other), max(qubit, other)] ** power
                site = site * weights.reshape(-1, *[1] * (len(around) - 1 - place))
        return site

    def _split(self, qubit: int, other: int) -> tuple[np.ndarray, np.ndarray]:
        """The site as an isometry on its other legs, times a core (inner, qubit, shared leg)."""
        site = np.moveaxis(
            self._weighted(qubit, other, 1), (0, 1 + self.neighbours[qubit].index(other)), (-2, -1)
        )
        rest, core = np.linalg.qr(site.reshape(-1, 2 * site.shape[-1]))
        return rest.reshape(*site.shape[:-2], -1), core.reshape(len(core), 2, -1)

    def _rejoin(self, qubit: int, other: int, site: np.ndarray) -> None:
        self.sites[qubit] = np.moveaxis(
            site, (-2, -1), (0, 1 + self.neighbours[qubit].index(other))
        )
        self.sites[qubit] = self._weighted(qubit, other, -1)
