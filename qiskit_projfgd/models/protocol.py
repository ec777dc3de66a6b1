"""What a model must supply: a subclass of `Model`, and a subclass of `Fit` that it returns.

Planning, inference, the experiments, the plots and the command see a model through these two
classes alone. Most methods have a default, so a simple model overrides only a few.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np
from matplotlib.axes import Axes

from ..drawing.device import draw_device
from ..measurements.data import Data
from ..optimize.descent import Descent
from ..stats import thresholds
from ..stats.estimate import Estimate, bootstrapped
from ..stats.goodness import GoodnessOfFit
from ..stats.quantities import negativity
from ..targets.circuits import NotSimulableError
from ..targets.target import Edge, IdealState, ideal_form, pair_distances
from ..windows.graph import Graph
from .options import FitOptions, State

S = TypeVar("S", bound=State)

# The default shots of a whole run, for a model that needs no more as the qubits grow.
LOCAL_SHOTS = 1_000_000


class Comparison(NamedTuple):
    """A sample of observed values beside the ones that the fit predicts."""

    quantity: str
    observed: np.ndarray
    predicted: np.ndarray


class FitProblem(NamedTuple):
    """What is known when a model is chosen.

    Attributes:
        shots: All the shots, if they are known.
        edges: The pairs of qubits that the circuit's gates join, if the target does not say.
        planned: The name of the model for which the data were taken.
        planning: Whether the data are still to be taken.
        inputs: For a channel, how many of the ``width`` qubits of its Choi state are inputs.
    """

    width: int
    shots: float | None = None
    target: IdealState | None = None
    edges: Sequence[Edge] | None = None
    planned: str | None = None
    planning: bool = False
    inputs: int = 0

    @property
    def joined_pairs(self) -> Sequence[Edge] | None:
        """The pairs of qubits that gates join, if they are known."""
        return self.target.edges if self.edges is None and self.target is not None else self.edges


class ShotNeeds(NamedTuple):
    """A forecast of the fidelity's error: error² = per_shot / all shots + per_basis / bases.

    Below ``least`` shots in all, the fit itself is too noisy to trust. ``readout_slope`` is how
    far the quantity moves with the contrast of a typical qubit's readout.
    """

    per_shot: float
    per_basis: float = 0.0
    least: float = 0.0
    readout_slope: float = thresholds.SHARE_OF_PAULIS


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit(ABC, Generic[S]):
    """A fitted state, with all that is needed to put error bars on it.

    Attributes:
        state: The fitted state.
        data: What it was fitted to.
        descent: The final descent.
        goodness: How well the state explains the data.
        comparison: A sample of the data beside the predictions.
        warnings: Reasons to distrust the state.
        undetermined: Whether the data leave some of the state open.
        unsound: Whether the state is outside what the model can describe.
        correction: How far the largest eigenvalue was lowered after the descent.
    """

    # The panels of the figure, as for Matplotlib's subplot_mosaic. D and C are drawn for all fits.
    mosaic: ClassVar[str] = "DC"

    state: S
    data: Data
    descent: Descent
    goodness: GoodnessOfFit
    comparison: Comparison
    warnings: tuple[str, ...] = ()
    undetermined: bool = False
    unsound: bool = False
    correction: float = 0.0

    @abstractmethod
    def resampled(self, count: int, rng: np.random.Generator | None = None) -> Iterator[S]:
        """Fits of data as other runs might have given them."""

    @property
    def rank(self) -> int:
        """As `FitResult.rank`."""
        return 1

    @property
    def form(self) -> dict[str, Any]:
        """The other numbers that a report gives of the state's size."""
        return {}

    @property
    def description(self) -> str:
        """The state's size, in words."""
        return f"rank {self.rank}"

    @property
    def measured(self) -> Data:
        """The data, with errors from the residuals if they came with none."""
        return self.data

    def estimate(self, function: Callable[[S], float]) -> Estimate:
        """A function of the state. The error is infinite where the data do not determine it."""
        samples = np.array(list(map(function, self.resampled(thresholds.REFITS))))
        return bootstrapped(function(self.state), samples).widened(
            np.inf if self.undetermined else 0
        )

    def purity(self, target: IdealState | None = None) -> Estimate:
        """Tr ρ². A ``target`` may show that the model cannot hold such a state."""
        return self.estimate(lambda state: state.purity())

    def state_like(self, matrix: np.ndarray) -> S | None:
        """This density matrix as a state of the model's class, if the model holds any state."""
        return None

    def fidelity_of(self, state: S, target: IdealState) -> float:
        """The fidelity of the fitted state or of a refit."""
        return state.fidelity(target)

    def fitted_fidelity(self, target: IdealState) -> float | None:
        """The fidelity of the fitted state itself, or None if it cannot be computed."""
        try:
            return self.fidelity_of(self.state, target)
        except (NotSimulableError, MemoryError):
            return None

    def fidelity(self, target: IdealState) -> tuple[Estimate, list[str]]:
        """The model's own estimate of the true fidelity, and any reasons to distrust it."""
        return self.estimate(lambda state: self.fidelity_of(state, target)), []

    def measures_fidelity(self, target: IdealState) -> bool:
        """Whether its own `fidelity` is measured from the counts, and does not rest on the fit."""
        return False

    def may_replace(self, direct: Estimate) -> bool:
        """Whether the model's own fidelity is worth computing beside this direct one."""
        return False

    def drift_error(self, target: IdealState) -> float:
        """The error of a direct fidelity by the scatter of the bases about this fit, if known."""
        return 0.0

    def pair_distances(self, target: IdealState) -> dict[Edge, float]:
        """For each pair of coupled qubits, how far its state is from the target's."""
        pairs = target.edges or pairwise(range(target.num_qubits))
        return pair_distances(ideal_form(self.state, None, "state"), target, pairs)

    def draw(self, panels: Mapping[str, Axes], target: IdealState | None) -> None:
        """Draw the state in the model's own panels of `mosaic`."""
        return


class Model(ABC):
    """A kind of state, with the way to measure it and the way to fit it.

    Attributes:
        name: The value of ``model=`` that chooses it.
        own_options: The options that it takes, beyond those that all models take.
        is_dense: Whether it holds a number for each basis state, and so needs as many shots.
        state_type: The class of its states, if they can be saved and loaded.
        default_shots: The shots of a whole run. None leaves each circuit the backend's default.
    """

    name: ClassVar[str]
    own_options: ClassVar[tuple[str, ...]] = ()
    is_dense: ClassVar[bool] = True
    state_type: ClassVar[Any] = None
    default_shots: ClassVar[int | None] = None

    @abstractmethod
    def fit(self, data: Data, options: FitOptions) -> Fit:
        """Choose the model's size, descend, and check the outcome. The fit sees no target."""

    def suits(self, problem: FitProblem, options: FitOptions) -> bool:
        """Whether to choose this model when the user names none."""
        return False

    def check(self, width: int, options: FitOptions) -> None:
        """Refuse options or a size that cannot be fitted, before any data exist."""
        return

    def check_target(self, target: IdealState) -> None:
        """Refuse a target to which no fidelity can be given, before any work is done."""
        return

    def objection(self, target: IdealState, options: FitOptions) -> str | None:
        """Why the model cannot hold a state like the target, if it cannot."""
        return None

    def mismatch(self, problem: FitProblem, options: FitOptions) -> str | None:
        """The same, or else why it does not fit the way in which the qubits are joined."""
        return None if problem.target is None else self.objection(problem.target, options)

    def error_floor(self, problem: FitProblem, options: FitOptions) -> float:
        """The fidelity's error that no shots remove, because the target is too entangled."""
        return 0.0

    def options_for(self, problem: FitProblem, options: FitOptions) -> FitOptions:
        """The options, with what the user left open taken from the problem."""
        return options

    def prepare(self, width: int) -> None:
        """Do, while the jobs run, any work that needs no data."""
        return

    def default_bases(self, problem: FitProblem) -> int:
        """How many bases to measure, unless fewer exist."""
        return 25 * problem.width

    def favoured_bases(
        self, problem: FitProblem, count: int, options: FitOptions, rng: np.random.Generator
    ) -> np.ndarray:
        """At most ``count`` rows of settings that serve the fit better than uniform ones."""
        share = thresholds.EQUATORIAL_SHARES[problem.target is not None]
        return rng.integers(1, 3, (round(share * count), problem.width))

    def target_share(self, target: IdealState) -> float:
        """The share of the bases to draw from the target's Paulis."""
        return 0.5

    def shot_needs(self, problem: FitProblem, bases: np.ndarray | None) -> ShotNeeds:
        """For planning. ``bases`` has a row of Pauli settings for each, if they are known."""
        return ShotNeeds(float(problem.width))


def draw_pairs(axes: Axes, state: State, graph: Graph, distances: Mapping[Edge, float]) -> None:
    """The map of the coupled pairs: their distances from a target, or else their negativity."""
    if distances:
        label = "relative distance of the pair from the target"
        draw_device(axes, graph.as_rustworkx, distances, label)
        return
    whole = ideal_form(state, None, "state")
    entanglement = {pair: negativity(whole.restricted(pair).matrix()) for pair in graph.edges}
    draw_device(axes, graph.as_rustworkx, entanglement, "negativity of the pair", faulty=False)
