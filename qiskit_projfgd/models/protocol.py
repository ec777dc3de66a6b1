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

from ..measurements.count_files import Data
from ..optimize.descent import Descent
from ..stats import thresholds
from ..stats.estimate import Estimate, bootstrapped
from ..stats.goodness import GoodnessOfFit
from ..targets.circuits import NotSimulableError
from ..targets.target import Edge, IdealState, ideal_form, pair_distances
from .settings import Settings
from .states import State

S = TypeVar("S", bound=State)


class Comparison(NamedTuple):
    """A sample of observed values beside the ones that the fit predicts."""

    quantity: str
    observed: np.ndarray
    predicted: np.ndarray


class Situation(NamedTuple):
    """What is known when a model is chosen.

    Attributes:
        shots: All the shots, or None while a run is planned.
        edges: The pairs of qubits that the circuit's gates join, if the target does not say.
        planned: The name of the model for which the data were taken.
    """

    width: int
    shots: float | None = None
    target: IdealState | None = None
    edges: Sequence[Edge] | None = None
    planned: str | None = None

    @property
    def joined_pairs(self) -> Sequence[Edge] | None:
        return self.target.edges if self.edges is None and self.target is not None else self.edges


class ShotNeeds(NamedTuple):
    """A forecast of the fidelity's error: error² = per_shot / all shots + per_basis / bases.

    Below ``least`` shots in all, the fit itself is too noisy to trust.
    """

    per_shot: float
    per_basis: float = 0.0
    least: float = 0.0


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
    correction: float = 0.0

    @abstractmethod
    def resampled(self, count: int) -> Iterator[S]:
        """Fits of data as other runs might have given them."""

    @property
    def form(self) -> dict[str, Any]:
        """The numbers that a report gives of the state's size. ``rank`` is `FitResult.rank`."""
        return {"rank": 1}

    @property
    def description(self) -> str:
        """The state's size, in words."""
        return f"rank {self.form['rank']}"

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

    def purity(self) -> Estimate:
        return self.estimate(lambda state: state.purity())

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
        settings_type: Its options.
        state_type: The class of its states, if they can be saved and loaded.
        default_shots: The shots of a whole run. None leaves each circuit the backend's default.
    """

    name: ClassVar[str]
    settings_type: ClassVar[type[Settings]] = Settings
    state_type: ClassVar[Any] = None
    default_shots: ClassVar[int | None] = None

    @abstractmethod
    def fit(self, data: Data, settings: Any) -> Fit:
        """Choose the model's size, descend, and check the outcome. The fit sees no target."""

    def suits(self, situation: Situation, settings: Any) -> bool:
        """Whether to choose this model when the user names none."""
        return False

    def check(self, width: int, settings: Any) -> None:
        """Refuse options or a size that cannot be fitted, before any data exist."""
        return

    def check_target(self, target: IdealState) -> None:
        """Refuse a target to which no fidelity can be given, before any work is done."""
        return

    def objection(self, target: IdealState, settings: Any) -> str | None:
        """Why the model cannot hold a state like the target, if it cannot."""
        return None

    def completed(self, settings: Any, situation: Situation) -> Settings:
        """The settings, with what the user left open taken from the situation."""
        return settings

    def prepare(self, width: int) -> None:
        """Do, while the jobs run, any work that needs no data."""
        return

    def default_bases(self, width: int) -> int:
        return min(3**width, 25 * width)

    def favoured_bases(
        self, situation: Situation, count: int, settings: Any, rng: np.random.Generator
    ) -> np.ndarray:
        """At most ``count`` rows of settings that serve the fit better than uniform ones."""
        share = thresholds.EQUATORIAL_SHARES[situation.target is not None]
        return rng.integers(1, 3, (round(share * count), situation.width))

    def target_share(self, target: IdealState) -> float:
        """The share of the bases to draw from the target's Paulis."""
        return 0.5

    def shot_needs(self, situation: Situation, bases: np.ndarray | None) -> ShotNeeds:
        """For planning. ``bases`` has a row of Pauli settings for each, if they are known."""
        return ShotNeeds(float(situation.width))
