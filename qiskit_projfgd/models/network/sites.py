"""The coordinates in which a network's descent moves.

Predictions do not depend on a site's scale, so a step needs no projection. Between descents the
bonds are brought to the gauge in which both messages of an edge are one diagonal matrix.
"""

import numpy as np

from ...optimize.constraints import Map
from ...stats import thresholds
from ..local.geometry import LETTER_SHARES
from .contraction import Closed, visible_grams
from .legs import Legs, along_each, outer
from .messages import trace_messages, unit
from .state import NetworkState

# Weak bond and Kraus directions move faster than the strongest by at most the inverse of these.
_BOND_DAMPING, _KRAUS_DAMPING = 0.1, 0.01
# The new directions of a larger site start with this share of its length, so as to have a gradient.
_NUDGE = 0.1
# Keeps the gauge invertible where a direction of a bond holds nothing.
_FLOOR = 1e-8


class Propagation:
    """Belief propagation that starts from the last messages, since a descent moves little."""

    def __init__(self, legs: Legs) -> None:
        self.legs, self.last = legs, np.zeros((0, 0))

    def closed(self, transfers: np.ndarray, warm: bool = False) -> Closed:
        """The transfers with their messages. If ``warm``, these start from the last ones."""
        facing = self.legs.facing(transfers)
        messages = trace_messages(
            self.legs,
            facing,
            self.last if warm and self.last.shape[1] == facing.shape[-1] else None,
        )
        self.last = messages
        return Closed(facing, messages)

    def environments(self, stack: np.ndarray) -> np.ndarray:
        """For each leg of a stack, the matrix that stands for all beyond it."""
        return self.legs.as_matrices(self.closed(self.legs.transfers(stack)[0]).messages)


class NetworkSites:
    """The coordinates of a network's stack, as `Sites` describes them."""

    def __init__(self, propagation: Propagation, bond: int, kraus: int) -> None:
        self._propagation, self._legs = propagation, propagation.legs
        self.shape: tuple[int, ...] = (self._legs.count, 2, kraus, *[bond] * self._legs.degree)
        self._mask = self._in_use(bond)[:, None, None]

    @property
    def parameters(self) -> int:
        """The entries, less each site's scale and Kraus unitary, and each edge's gauge."""
        graph, kraus, bond = self._legs.graph, self.shape[2], self.shape[3]
        sizes = 2 * bond ** np.array(list(map(len, graph.neighbours)))
        used = np.minimum(kraus, sizes)
        return max(
            int(np.sum(2 * sizes * used - used**2 - 1) - (2 * bond**2 - 2) * len(graph.edges)),
            graph.num_qubits,
        )

    def enter(self, factor: np.ndarray) -> np.ndarray:
        """The same state, in the gauge in which each edge's messages are diagonal."""
        legs, bond = self._legs, self.shape[3]
        stack = unit(factor * self._mask)
        values, vectors = np.linalg.eigh(self._propagation.environments(stack))
        # With M = R† R on the two legs of an edge, R R'ᵀ = U λ V† gives the gauges λ^-½ U† R and
        # λ^-½ Vᵀ R'.
        roots = np.sqrt(values.clip(_FLOOR))[:, :, None] * vectors.conj().swapaxes(1, 2)
        lower = np.flatnonzero(legs.used & ~legs.is_upper)
        upper = legs.partner[lower]
        gauges = np.tile(np.eye(bond, dtype=complex), (len(roots), 1, 1))
        left, weights, right = np.linalg.svd(roots[lower] @ roots[upper].swapaxes(1, 2))
        gauges[lower] = left.conj().swapaxes(1, 2) @ roots[lower] / np.sqrt(weights)[..., None]
        gauges[upper] = right.conj() @ roots[upper] / np.sqrt(weights)[..., None]
        stack = on_legs(legs, stack, gauges)
        traces = np.trace(
            _kraus_grams(legs, stack, self._propagation.environments(stack)), axis1=1, axis2=2
        ).real
        return stack / np.sqrt(traces).reshape(-1, *[1] * (stack.ndim - 1))

    def factor(self, point: np.ndarray) -> np.ndarray:
        return point

    def reduce(self, point: np.ndarray, gradient: np.ndarray) -> tuple[np.ndarray, bool]:
        return gradient * self._mask, False

    def move(self, point: np.ndarray, step: np.ndarray, bound: bool) -> np.ndarray:
        return point + step

    def length(self, step: np.ndarray) -> float:
        return float(np.linalg.norm(step.reshape(len(step), -1), axis=1).max()) / 2

    def preconditioner(self, point: np.ndarray) -> Map:
        """Divides by the weight of each bond and Kraus direction at the last evaluated point."""
        legs, (kraus, bond) = self._legs, self.shape[2:4]
        environments = legs.as_matrices(self._propagation.last)
        bonds = np.linalg.inv(environments + _BOND_DAMPING * np.eye(bond))
        mixing = np.linalg.inv(
            kraus_weights(legs, point, environments) + _KRAUS_DAMPING * np.eye(kraus)
        )
        maps = [np.eye(2)[None], mixing, *legs.by_leg(bonds)]
        return lambda direction: along_each(direction, maps).reshape(self.shape) * self._mask

    def state(self, stack: np.ndarray) -> NetworkState:
        """The network that a stack of this size holds."""
        graph = self._legs.graph
        spares = (self._legs.degree - len(around) for around in graph.neighbours)
        return NetworkState(
            [site[(..., *[0] * spare)] for site, spare in zip(stack, spares, strict=True)],
            graph.edges,
        )

    def resized(self, stack: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """A stack of another size as a start for this one."""
        old, start = unit(stack[tuple(map(slice, self.shape))]), noise * self._mask
        start[tuple(map(slice, old.shape))] = 0
        start = _NUDGE * unit(start)
        start[tuple(map(slice, old.shape))] = old
        return start

    def step_space(self, transfers: np.ndarray, width: int) -> tuple[Map, Map]:
        """Each site's block of the curvature is near a product of what each of its legs sees."""
        legs, size = self._legs, transfers.shape[2]
        mask = self._in_use(size)[:, None]
        grams = visible_grams(legs, self._propagation.closed(transfers), max(width // 2, 1))
        inverses = np.linalg.inv(grams + np.sqrt(thresholds.STEP_DAMPING) * np.eye(size))
        maps = [np.diag(1 / LETTER_SHARES)[None], *legs.by_leg(inverses)]
        return (lambda change: change * mask), (
            lambda change: along_each(change, maps).reshape(change.shape) * mask
        )

    def _in_use(self, size: int) -> np.ndarray:
        used = self._legs.used[:, None] | (np.arange(size) == 0)
        return outer(used.reshape(self._legs.count, -1, size)).reshape(
            -1, *[size] * self._legs.degree
        )


def on_legs(legs: Legs, stack: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """The stack with a matrix applied to each of its legs."""
    return along_each(stack, [np.eye(2 * stack.shape[2])[None], *legs.by_leg(matrices)]).reshape(
        stack.shape
    )


def kraus_weights(legs: Legs, stack: np.ndarray, environments: np.ndarray) -> np.ndarray:
    """The density matrix of each site's Kraus index."""
    grams = _kraus_grams(legs, stack, environments)
    return grams / np.trace(grams, axis1=1, axis2=2)[:, None, None]


def _kraus_grams(legs: Legs, stack: np.ndarray, environments: np.ndarray) -> np.ndarray:
    ours, theirs = (
        part.swapaxes(1, 2).reshape(len(stack), stack.shape[2], -1)
        for part in (on_legs(legs, stack, environments), stack)
    )
    return ours @ theirs.conj().swapaxes(1, 2)
