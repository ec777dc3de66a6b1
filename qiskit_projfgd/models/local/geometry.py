"""What the chain and the network each supply, so that one procedure can fit both.

The factor is a *stack*: one tensor, or *site*, for each qubit, all padded to one shape. The
*transfers* are the same state in real numbers: each site times its conjugate, with a Pauli index.
Every prediction is a contraction of the transfers.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Protocol

import numpy as np

from ...optimize.constraints import Coordinates, Map
from ...targets.target import IdealState
from ...windows.cover import Cover
from ...windows.graph import Graph
from ...windows.values import Parities
from .local_state import LocalState

# Takes the gradient with respect to a function's value to that with respect to its argument.
Pullback = Callable[[np.ndarray], np.ndarray]
# The windows' Paulis and the parities, with the pullback of the two together.
Prediction = tuple[list[np.ndarray], Callable[[list[np.ndarray]], np.ndarray]]
# The share of uniform bases that measure I, X, Y and Z on a qubit.
LETTER_SHARES = np.array([1, 1 / 3, 1 / 3, 1 / 3])


class Sites(Coordinates, Protocol):
    """The coordinates in which a stack of one size moves."""

    shape: tuple[int, ...]

    @property
    def parameters(self) -> int:
        """The real numbers that it takes to fix the state."""

    def state(self, stack: np.ndarray) -> LocalState:
        """The state that a stack of this size holds."""

    def resized(self, stack: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """A stack of another size as a start for this one. ``noise`` fills the new directions."""

    def step_space(self, transfers: np.ndarray, width: int) -> tuple[Map, Map]:
        """For changes of the transfers: the projection on those allowed, and a preconditioner."""


class Geometry(ABC):
    """How the sites are joined.

    Attributes:
        name: The model's name, for messages.
        longest: The largest window.
        max_bond: The largest bond that is tried by default.
        counted_bond: The largest across which the windows can still count the errors.
        kraus_axis: Where a stack has its Kraus index.
        has_parities: Whether it can predict the product of all the qubits' outcomes.
    """

    name: ClassVar[str]
    kraus_axis: ClassVar[int]
    longest: int
    max_bond: int
    counted_bond: int
    has_parities: bool

    def __init__(self, graph: Graph) -> None:
        self.graph = graph

    @abstractmethod
    def cover(self, width: int) -> Cover:
        """The windows of this many qubits."""

    @abstractmethod
    def even_settings(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """At most ``count`` bases, which give each window all of its settings equally often."""

    @abstractmethod
    def sites(self, bond: int, kraus: int) -> Sites:
        """The coordinates of a stack of this size."""

    @abstractmethod
    def state_of(self, target: IdealState) -> LocalState:
        """The target in this model's form. Raises `NotSimulableError` if it has none."""

    @abstractmethod
    def stack_of(self, state: Any) -> np.ndarray:
        """A state's sites, padded to one shape."""

    @abstractmethod
    def transfers(self, stack: np.ndarray) -> tuple[np.ndarray, Pullback]:
        """The transfers of a stack, and their pullback."""

    @abstractmethod
    def predict(self, transfers: np.ndarray, width: int, axes: np.ndarray) -> Prediction:
        """The Paulis of the windows, and the whole parity along each row of ``axes``."""

    @abstractmethod
    def overlap(self, transfers: np.ndarray, other: Any) -> tuple[float, np.ndarray]:
        """Tr ρσ for another state σ, and its gradient in the transfers."""

    @abstractmethod
    def log_purity(self, transfers: np.ndarray) -> tuple[float, np.ndarray]:
        """log Tr ρ², and its gradient in the transfers."""

    @abstractmethod
    def kraus_weights(self, stack: np.ndarray) -> np.ndarray:
        """The density matrix of each site's Kraus index."""

    @abstractmethod
    def is_linked(self, transfers: np.ndarray, width: int) -> bool:
        """Whether the state ties distant qubits in a way that windows cannot determine."""

    @abstractmethod
    def measures_link(self, transfers: np.ndarray, parities: Parities, width: int) -> bool:
        """Whether that tie is a GHZ-like state's one coherence, which the parities measure."""

    @abstractmethod
    def target_transfers(self, target: IdealState) -> np.ndarray | str:
        """The transfers of a target, or else why the model cannot hold it."""

    @abstractmethod
    def lost_weight(self, target: IdealState, bond: int) -> float:
        """The sum of the target's Schmidt weights that bonds of this size leave out."""

    def flaw(self) -> str | None:
        """Why no fit on this graph can be trusted, if that is so."""
        return None
