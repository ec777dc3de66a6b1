"""The chain as a model: its geometry is a line of the qubits in their listed order."""

import numpy as np

from ...checks import checked_pairs
from ...execution.memory import require_memory
from ...stats import thresholds
from ...targets import trains
from ...targets.factors import MAX_QUBITS
from ...targets.target import IdealState
from ...windows.cover import Cover
from ...windows.graph import Graph
from ...windows.values import Parities
from ..local.geometry import Geometry, Prediction, Pullback
from ..local.local_model import LocalModel
from ..options import MAX_WINDOW, FitOptions
from ..protocol import FitProblem, ShotNeeds
from .chain_reach import distant_links, measures_link, narrowed_target
from .isometries import Isometries, weights_of
from .real_form import log_purity, overlap, parity_values, stacked, transfers_of, window_values
from .state import ChainState

# x_k = Σ c_i x_(k - order + i) mod 3. Each has the longest period, 3^order - 1, so that distant
# qubits are independent as well.
_RECURRENCES = {
    1: (2,),
    2: (1, 1),
    3: (2, 1, 0),
    4: (1, 1, 0, 0),
    5: (2, 1, 0, 0, 0),
    6: (1, 1, 0, 0, 0, 0),
}


def periodic_settings(width: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """At most ``count`` rows, in blocks of 3^k. In a block, any k neighbours take every setting.

    A block starts the recurrence from each of its states, and any k values in a row fix the
    state. Each qubit's settings are then shuffled, so that no two blocks are alike.
    """
    blocks = [np.zeros((0, width), int)]
    for order in sorted(_RECURRENCES, reverse=True):
        while order <= width and count >= 3**order:
            columns = list(np.indices([3] * order).reshape(order, -1))
            while len(columns) < width:
                columns.append(np.array(_RECURRENCES[order]) @ columns[-order:] % 3)
            shuffled = [rng.permutation(3)[column] for column in columns]
            blocks.append(np.column_stack(shuffled))
            count -= 3**order
    return np.vstack(blocks)


_MAX_BOND = 8


class Line(Geometry):
    """The geometry of a chain."""

    name = "chain"
    kraus_axis = 3
    max_bond = _MAX_BOND
    counted_bond = 2 ** (MAX_WINDOW // 2 - 1)
    has_parities = True

    def __init__(self, count: int) -> None:
        super().__init__(Graph.line(count))
        self.longest, self._covers = min(MAX_WINDOW, count), dict[int, Cover]()

    def cover(self, width: int) -> Cover:
        count = self.graph.num_qubits
        if width not in self._covers:
            self._covers[width] = Cover(
                np.minimum(np.arange(count)[:, None] + np.arange(width), count), count
            )
        return self._covers[width]

    def even_settings(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return periodic_settings(self.graph.num_qubits, count, rng)

    def sites(self, bond: int, kraus: int) -> Isometries:
        return Isometries(self.graph.num_qubits, bond, kraus)

    def state_of(self, target: IdealState) -> ChainState:
        return ChainState(target.short_train or target.train)

    def stack_of(self, state: ChainState) -> np.ndarray:
        return stacked(state.tensors)

    def transfers(self, stack: np.ndarray) -> tuple[np.ndarray, Pullback]:
        return transfers_of(stack)

    def predict(self, transfers: np.ndarray, width: int, axes: np.ndarray) -> Prediction:
        windows, to_windows = window_values(transfers, width)
        if len(axes) == 0:
            return [windows, np.zeros(0)], lambda slopes: to_windows(slopes[0])
        parities, to_parities = parity_values(transfers, axes)
        return [windows, parities], lambda slopes: to_windows(slopes[0]) + to_parities(slopes[1])

    def overlap(self, transfers: np.ndarray, other: ChainState) -> tuple[float, np.ndarray]:
        return overlap(transfers, other.tensors)

    def log_purity(self, transfers: np.ndarray) -> tuple[float, np.ndarray]:
        return log_purity(transfers)

    def kraus_weights(self, stack: np.ndarray) -> np.ndarray:
        return weights_of(stack)[1]

    def is_linked(self, transfers: np.ndarray, width: int) -> bool:
        return bool(distant_links(transfers, width).any())

    def measures_link(self, transfers: np.ndarray, parities: Parities, width: int) -> bool:
        return measures_link(transfers, parities, width)

    def target_transfers(self, target: IdealState) -> np.ndarray | str:
        train = target.short_train
        if train is not None:
            transfers, lost = narrowed_target(train, _MAX_BOND)
            if lost <= thresholds.NOTABLE_LOSS:
                return transfers
        return (
            f"The target is too entangled for a chain: it needs a bond above {_MAX_BOND}, which "
            "neighbouring qubits cannot determine. The fit can give no fidelity."
        )

    def lost_weight(self, target: IdealState, bond: int) -> float:
        bonds = trains.bond_states(target.short_train or target.train)
        return float(sum(np.linalg.eigvalsh(matrix)[:-bond].sum() for matrix in bonds))


class ChainModel(LocalModel):
    """The model for a shallow circuit on a line."""

    name = "chain"
    state_type = ChainState

    def geometry(self, width: int, options: FitOptions) -> Line:
        return Line(width)

    def mismatch(self, problem: FitProblem, options: FitOptions) -> str | None:
        """A window of the listed order must hold each qubit with all its partners in gates."""
        target, pairs = problem.target, getattr(options.init, "edges", problem.joined_pairs)
        graph = Graph.of(problem.width, checked_pairs("init", pairs or (), problem.width))
        if max(max(star) - min(star) for star in graph.stars(graph.degree + 1)) >= MAX_WINDOW:
            return (
                "Its gates join qubits that lie further apart in the listed order than the "
                f"{MAX_WINDOW} neighbours that a chain fits together."
            )
        return None if target is None else self.objection(target, options)

    def shot_needs(self, problem: FitProblem, bases: np.ndarray | None) -> ShotNeeds:
        """Entanglement spreads a qubit over more Paulis, as many times as its two bonds' ranks."""
        needs, target = super().shot_needs(problem, bases), problem.target
        if target is None or not target.is_pure or target.short_train is None:
            return needs
        ranks = np.array(
            [np.linalg.norm(bond) ** -2 for bond in trains.bond_states(target.short_train)]
        )
        return needs._replace(per_shot=needs.per_shot * float(np.mean(ranks[1:] * ranks[:-1])))

    def suits(self, problem: FitProblem, options: FitOptions) -> bool:
        """Where no dense fit is possible, nothing serves a line better, however deep it is."""
        pairs = getattr(options.init, "edges", problem.joined_pairs)
        on_a_line = all(abs(first - second) == 1 for first, second in pairs or ())
        return (on_a_line and problem.width > MAX_QUBITS) or super().suits(problem, options)

    def check(self, width: int, options: FitOptions) -> None:
        bond = options.bond or options.max_bond or _MAX_BOND
        needed = width * (400.0 * bond**4 + 3e3 * bond**2 * (options.kraus or 1) + 6e5)
        require_memory(needed, f"A chain of {width} qubits", "Lower bond or max_bond.")
        super().check(width, options)
