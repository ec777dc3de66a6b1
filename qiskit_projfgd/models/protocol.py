"""What a model, and the state that it fits, must supply.

Inference, the experiments, the plots and the command see a model through these alone.
"""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, Pauli, SparsePauliOp, Statevector

from ..files.count_files import CountFiles
from ..measurements.counts import Measurements
from ..measurements.expectations import PauliTable
from ..optimize.descent import Descent
from ..stats.estimate import Estimate
from ..stats.goodness import GoodnessOfFit
from ..storage.atomic import FilePath
from ..targets.circuits import Recipe
from .portraits import Comparison, Portrait

if TYPE_CHECKING:
    from .options import Settings

Observable: TypeAlias = str | Pauli | SparsePauliOp
Evidence: TypeAlias = Measurements | PauliTable | CountFiles


class State(Protocol):
    """What `LowRankState` and `ChainState` have in common."""

    @property
    def num_qubits(self) -> int: ...

    def fidelity(self, target: "Target") -> float: ...

    def purity(self) -> float: ...

    def expectation_value(
        self, oper: Observable, qargs: Sequence[int] | None = None
    ) -> float | complex: ...

    def probabilities(self, qargs: Sequence[int] | None = None) -> np.ndarray: ...

    def partial_trace(self, qargs: Sequence[int]) -> "DensityMatrix | State": ...

    def to_density_matrix(self) -> DensityMatrix: ...

    def save(self, path: FilePath) -> None: ...


Target: TypeAlias = Statevector | DensityMatrix | QuantumCircuit | State | np.ndarray
S = TypeVar("S")


@dataclass(frozen=True, eq=False)
class Fit(Generic[S]):
    """A fitted state or channel, which has seen no target.

    Attributes:
        state: What the parameters stand for.
        rank: The columns of a dense factor, or the largest Kraus size of a chain.
        descent: The final descent, at whose parameters later refits start.
        goodness: How well they explain the data.
        warnings: Reasons to distrust the fit.
        comparison: A sample of the data beside the predictions.
        correction: How far the largest eigenvalue was lowered.
        notes: What the model keeps for its own later use.
    """

    state: S
    rank: int
    descent: Descent
    goodness: GoodnessOfFit
    warnings: tuple[str, ...]
    comparison: Comparison
    correction: float = 0.0
    notes: object = None


class Score(NamedTuple):
    """A fit against a target.

    Attributes:
        fitted: The fidelity of the fitted state.
        direct: The fidelity straight from the data, if there is one.
        published: The best estimate, or None if it takes the refits of `Problem.variations`.
        samples: The fitted fidelity of each bootstrap sample that was asked for.
        warnings: Reasons to distrust the fidelities.
    """

    fitted: float
    direct: Estimate | None
    published: Estimate | None
    samples: tuple[float, ...] = ()
    warnings: tuple[str, ...] = ()


class Variations(NamedTuple, Generic[S]):
    """Other states that the fit might have been.

    Attributes:
        centre: The state about which the resampled ones scatter, or None if the fit has had their
            bias taken out already.
        resampled: Fits of data as other runs might have given them.
        extremes: The ends, two error bars out, of what the model cannot resolve.
    """

    centre: S | None
    resampled: Iterator[S]
    extremes: list[S]


class Problem(Protocol[S]):
    """A model with its data in place, on this machine or on a cluster."""

    @property
    def num_qubits(self) -> int: ...

    def fit(self) -> Fit[S]:
        """Choose the model's size, descend, and check the outcome."""

    def score(self, fit: Fit[S], target: S) -> Score: ...

    def purity(self, fit: Fit[S]) -> Estimate: ...

    def variations(self, fit: Fit[S]) -> Variations[S]: ...


class Model(Protocol[S]):
    """A kind of state, and the way to fit it."""

    @property
    def name(self) -> str: ...

    def check(self, num_qubits: int, settings: "Settings") -> None:
        """Refuse options or a size that cannot be fitted, before any data exist."""

    def problem(
        self, evidence: Evidence, settings: "Settings"
    ) -> AbstractContextManager[Problem[S]]: ...

    def state_of(self, target: Target | Recipe, num_qubits: int, argument: str = "target") -> S:
        """Any accepted form of a state, in this model's form."""

    def restricted(self, state: S, qubits: Sequence[int]) -> State:
        """The state of these qubits, in this order."""

    def draw_paulis(self, state: S, count: int, rng: np.random.Generator) -> np.ndarray:
        """Rows of 0 to 3 for I, X, Y and Z, drawn in proportion to <P>²."""

    def describe(self, state: S) -> dict[str, float | list[float]]:
        """The numbers that a report gives of the state's form."""

    def portrait(self, state: S, target: S | None) -> Portrait: ...
