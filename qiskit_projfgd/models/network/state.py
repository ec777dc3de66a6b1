"""A density matrix held as a tensor network on a graph of qubits."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...checks import checked_pairs
from ...execution.memory import require_memory
from ...measurements.labels import PAULIS
from ...storage.disk import FilePath
from ...storage.saved_states import StateFormat, check_version, split_tensors
from ...targets.circuits import NotSimulableError
from ...targets.factors import MAX_DENSE_QUBITS, MAX_MIXED_QUBITS, matrix_factor
from ...targets.target import CircuitTarget, DenseTarget, Edge, IdealState, ideal_form
from ...targets.trains import require_room
from ...windows.graph import Graph
from ..local.local_state import LocalState
from .contraction import Closed, contracted, log_overlap, region_values
from .legs import Legs
from .messages import site_traces, trace_messages
from .simulation import simulate_network

# The largest bond of a target that is simulated as a network.
MAX_BOND = 4


class NetworkState(LocalState):
    """A state of qubits on a graph, such as a device's, held as one small tensor for each qubit.

    The state is ρ = A A† with trace 1, where A is the tensor network. Its methods are those of
    `ChainState`. They are exact on a graph without loops, and for up to 10 qubits. Otherwise they
    use belief propagation, which is close if every loop has at least 7 qubits, as on IBM's devices.

    Args:
        tensors: One for each qubit from qubit 0 up, indexed (qubit, Kraus, then a bond to each
            neighbour in increasing order). They are scaled to trace 1.
        edges: The pairs of qubits that a bond joins.

    Raises:
        ValueError: If the shapes do not match the edges, or the entries are not finite.

    Examples:
        >>> import numpy as np
        >>> first, second = np.eye(2).reshape(2, 1, 2), np.diag([1, 1j]).reshape(2, 1, 2)
        >>> state = NetworkState([first, np.eye(2, 1), second], [(0, 2)])
        >>> round(state.expectation_value("XZY"), 2)
        1.0
    """

    FORMAT = StateFormat("qiskit-projfgd network", 1, "NetworkState")

    def __init__(self, tensors: Sequence[ArrayLike], edges: Iterable[Sequence[int]]) -> None:
        sites = [np.array(tensor, dtype=complex, order="C") for tensor in tensors]
        self._graph = Graph.of(len(sites), checked_pairs("edges", edges, len(sites)))
        self._sites = tuple(sites)
        if not sites or not all(map(self._matches, range(len(sites)))):
            raise ValueError(
                "tensors must each have the shape (2, Kraus, a bond for each neighbour), with "
                f"bonds that match across each edge, got {[site.shape for site in sites]!r:.120}."
            )
        if not all(np.isfinite(site).all() and site.any() for site in sites):
            raise ValueError("tensors must be finite, and must not multiply to zero.")
        legs = Legs(self._graph)
        traces, edge_parts = site_traces(legs, *self._closed_on(legs))
        if not (traces > 0).all() or not (edge_parts > 0).all():
            raise ValueError("tensors must be finite, and must not multiply to zero.")
        for site, scale in zip(sites, np.sqrt(edge_parts / traces), strict=True):
            # A state that is saved and loaded keeps its very numbers.
            site *= 1 if abs(scale - 1) < 1e-9 else scale
            site.flags.writeable = False

    @property
    def tensors(self) -> tuple[np.ndarray, ...]:
        """Read-only, indexed (qubit, Kraus, bonds to the neighbours in increasing order)."""
        return self._sites

    @property
    def edges(self) -> list[Edge]:
        """The pairs of qubits that a bond joins, each with its lower qubit first."""
        return list(self._graph.edges)

    @property
    def bond(self) -> int:
        """The largest bond size χ."""
        return max(max(site.shape[2:], default=1) for site in self._sites)

    @property
    def kraus(self) -> int:
        """The largest Kraus size κ. It is 1 for a pure state."""
        return max(site.shape[1] for site in self._sites)

    def save(self, path: FilePath) -> None:
        """Write the state to exactly this path. A failure leaves an existing file whole."""
        self.FORMAT.write(
            path,
            edges=np.array(self.edges, int).reshape(-1, 2),
            ranks=[site.ndim for site in self._sites],
            shapes=np.concatenate([site.shape for site in self._sites]),
            entries=np.concatenate([site.ravel() for site in self._sites]),
        )

    @classmethod
    def load(cls, path: FilePath) -> "NetworkState":
        """Read a state written by `save`. A `ValueError` refuses any other file."""

        def build(edges: Any, ranks: Any, shapes: Any, entries: Any) -> "NetworkState":
            listed = split_tensors(shapes, ranks.reshape(-1, 1).tolist())
            return cls(split_tensors(entries, [shape.tolist() for shape in listed]), edges.tolist())

        return cls.FORMAT.read(path, build, "edges", "ranks", "shapes", "entries")

    def __json_encode__(self) -> dict[str, Any]:
        return {"version": self.FORMAT.version, "tensors": list(self._sites), "edges": self.edges}

    @classmethod
    def __json_decode__(cls, value: dict[str, Any]) -> "NetworkState":
        check_version(value.get("version"), cls.FORMAT.version, "The stored network")
        return cls(value["tensors"], value["edges"])

    def _matches(self, qubit: int) -> bool:
        around, site = self._graph.neighbours, self._sites[qubit]
        if site.ndim != 2 + len(around[qubit]) or len(site) != 2 or site.size == 0:
            return False
        return all(
            self._sites[other].shape[2 + around[other].index(qubit) :][:1] == (size,)
            for other, size in zip(around[qubit], site.shape[2:], strict=True)
        )

    def _closed_on(self, legs: Legs) -> Closed:
        facing = legs.facing(legs.transfers(stacked_on(legs, self))[0])
        return Closed(facing, trace_messages(legs, facing))

    @cached_property
    def _contractible(self) -> tuple[Legs, np.ndarray, np.ndarray]:
        legs = Legs(self._graph)
        return legs, legs.transfers(stacked_on(legs, self))[0], self._closed_on(legs).messages

    def _values(self, qubits: Sequence[int], operators: np.ndarray) -> np.ndarray:
        return region_values(*self._contractible, dict.fromkeys(qubits, operators))

    def _overlap(self, other: "NetworkState") -> float:
        graph = Graph.of(self.num_qubits, self.edges + other.edges)
        if self.num_qubits <= MAX_MIXED_QUBITS and not graph.is_forest:
            return float(
                np.vdot(
                    self._matrix(range(self.num_qubits)), other._matrix(range(self.num_qubits))
                ).real
            )
        legs = Legs(graph)
        return float(np.exp(log_overlap(legs, self._closed_on(legs), other._closed_on(legs))[0]))

    def _fidelity(self, target: IdealState) -> float:
        if self.num_qubits <= MAX_MIXED_QUBITS and target.is_pure:
            vector = target.vector()
            return float(
                np.clip((vector.conj() @ self._matrix(range(self.num_qubits)) @ vector).real, 0, 1)
            )
        return super()._fidelity(target)

    def _like(self, target: IdealState) -> "NetworkState":
        return network_of(target)

    def _part(self, qubits: Sequence[int]) -> "NetworkState":
        """The bonds that are cut join the Kraus indices, weighted by their messages."""
        places = {qubit: place for place, qubit in enumerate(qubits)}
        (legs, _, messages) = self._contractible
        edges = [(places[a], places[b]) for a, b in self.edges if a in places and b in places]
        if (
            len(qubits) < self.num_qubits
            and np.isinf(
                Graph.of(len(qubits), edges).distances[
                    np.isfinite(self._graph.distances[np.ix_(qubits, qubits)])
                ]
            ).any()
        ):
            raise NotSimulableError(
                f"More than {MAX_DENSE_QUBITS} qubits of a network must be connected, got "
                f"{list(qubits)!r:.80}. Take fewer, or fit them with fit_counts(..., qubits=)."
            )
        values, vectors = np.linalg.eigh(legs.as_matrices(messages))
        roots, sites = vectors.conj() * np.sqrt(values.clip(0))[:, None], []
        for qubit in qubits:
            site, around = self._sites[qubit], self._graph.neighbours[qubit]
            cut = [2 + place for place, other in enumerate(around) if other not in places]
            for axis in cut:
                site = np.moveaxis(
                    np.tensordot(
                        site,
                        roots[legs.leg(qubit, around[axis - 2]), : site.shape[axis]],
                        (axis, 0),
                    ),
                    -1,
                    axis,
                )
            kept = sorted(
                set(range(2, site.ndim)) - set(cut), key=lambda axis: places[around[axis - 2]]
            )
            sites.append(
                site.transpose(0, 1, *cut, *kept).reshape(
                    2, -1, *(site.shape[axis] for axis in kept)
                )
            )
        return NetworkState(sites, edges)


class NetworkTarget(IdealState):
    """A network's state, in the form of a target."""

    def __init__(self, state: NetworkState) -> None:
        super().__init__(state.num_qubits)
        self.state, self.edges, self.is_pure = state, state.edges, state.kraus == 1

    @cached_property
    def factor(self) -> np.ndarray:
        if not self.is_pure:
            return matrix_factor(self.state.to_density_matrix().data, "target")
        count = self.num_qubits
        require_room(count, 2, "A state vector")
        operands, around = list[Any](), self.state._graph.neighbours
        for qubit, site in enumerate(self.state.tensors):
            operands += [
                site[:, 0],
                [qubit, *(count * (1 + min(qubit, n)) + max(qubit, n) for n in around[qubit])],
            ]
        vector = contracted(operands, list(range(count))[::-1]).reshape(-1, 1)
        return vector / np.linalg.norm(vector)

    def restricted(self, qubits: Sequence[int]) -> IdealState:
        if len(qubits) > MAX_DENSE_QUBITS:
            return NetworkTarget(self.state._part(qubits))
        return DenseTarget(matrix_factor(self.state._matrix(qubits), "target"))

    def pauli_value(self, letters: Mapping[int, int]) -> float:
        operators = {qubit: PAULIS[[letter]] for qubit, letter in letters.items()}
        return float(region_values(*self.state._contractible, operators).real.item())


@ideal_form.register(NetworkState)
def _as_ideal(state: NetworkState, width: int | None, argument: str) -> IdealState:
    return NetworkTarget(state)


@lru_cache(maxsize=2)
def network_of(target: IdealState) -> NetworkState:
    """On the graph of a circuit's gates where that works, and otherwise along the listed qubits."""
    if isinstance(target, NetworkTarget):
        return target.state
    if isinstance(target, CircuitTarget):
        with suppress(NotSimulableError):
            return NetworkState(*simulate_network(target, MAX_BOND))
    train = target.short_train
    if train is None or max(map(len, train)) > 2 * MAX_BOND:
        raise NotSimulableError(
            f"as a network the state needs a bond above the limit of {MAX_BOND}"
        )
    edges = [(qubit - 1, qubit) for qubit, site in enumerate(train) if len(site) > 1]
    sites = [np.moveaxis(site, 0, 2) for site in train]
    return NetworkState(
        [
            site.reshape(*site.shape[:2], *(size for size in site.shape[2:] if size > 1))
            for site in sites
        ],
        edges,
    )


def stacked_on(legs: Legs, state: NetworkState) -> np.ndarray:
    """The state as a stack on a graph that has all of its edges."""
    size = 16.0 * legs.count * 4 * float(state.bond) ** (2 * legs.degree)
    require_memory(
        (4 + legs.degree) * size,
        f"A network with {legs.degree} neighbours at one qubit",
        "Use fewer edges or a smaller bond.",
    )
    stack = np.zeros((legs.count, 2, state.kraus, *[state.bond] * legs.degree), complex)
    for qubit, site in enumerate(state.tensors):
        sizes = dict(zip(state._graph.neighbours[qubit], site.shape[2:], strict=True))
        shape = [
            *site.shape[:2],
            *(sizes.get(other, 1) for other in legs.graph.neighbours[qubit]),
            *[1] * legs.degree,
        ][: stack.ndim - 1]
        stack[qubit][tuple(map(slice, shape))] = site.reshape(shape)
    return stack
