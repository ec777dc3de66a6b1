"""A line of qubits that are listed out of order. It is fitted as a chain in the line's own order.

So the order of the list changes neither the time nor the answer. Users get the state as a network,
which can number its qubits in any way.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from itertools import pairwise
from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes

from ..checks import pairs_among
from ..measurements.data import Data
from ..stats.estimate import Estimate
from ..targets.circuits import NotSimulableError
from ..targets.target import Edge, IdealState
from ..windows.graph import Graph
from .options import FitOptions, State
from .protocol import LOCAL_SHOTS, Fit, FitProblem, Model, ShotNeeds, draw_pairs


@dataclass(frozen=True)
class ReorderedChain(Model):
    """The ``chain``, with its qubit i as the users' ``order[i]``, under the ``network``'s name."""

    chain: Model
    network: Model
    order: tuple[int, ...]
    _targets: dict[IdealState, IdealState] = field(default_factory=dict, compare=False)

    name = "network"
    is_dense = False
    default_shots = LOCAL_SHOTS

    def fit(self, data: Data, options: FitOptions) -> Fit:
        counts = None if data.is_values else data.marginal(self.order)
        if counts is None:
            return self.network.fit(data, options)
        try:
            inner = self.chain.fit(counts, self._chain_options(options))
        except KeyboardInterrupt as interrupt:
            if "last_state" in vars(interrupt):
                vars(interrupt)["last_state"] = self.as_network(vars(interrupt)["last_state"])
            raise
        shared = {part.name: getattr(inner, part.name) for part in fields(Fit)}
        shared.update(state=self.as_network(inner.state), data=data)
        return ReorderedFit(**shared, inner=inner, model=self)

    def as_network(self, chain: Any) -> State:
        """A chain's state, with each qubit under the users' number."""
        sites = {}
        for place, (qubit, site) in enumerate(zip(self.order, chain.tensors, strict=True)):
            # A chain's site is indexed (left bond, qubit, Kraus, right bond).
            bonds = {self.order[place - 1]: 0} if place else {}
            bonds |= {self.order[place + 1]: 3} if place + 1 < len(self.order) else {}
            used = [bonds[neighbour] for neighbour in sorted(bonds)]
            turned = site.transpose(1, 2, *used, *{0, 3}.difference(used))
            sites[qubit] = turned.reshape(turned.shape[: 2 + len(used)])
        return self.network.state_type(
            [sites[qubit] for qubit in sorted(sites)], list(pairwise(self.order))
        )

    def along_line(self, target: IdealState) -> IdealState:
        """The target with its qubits in the chain's order. It is kept, to be simulated once."""
        if target not in self._targets:
            self._targets[target] = target.restricted(self.order)
        return self._targets[target]

    def suits(self, problem: FitProblem, options: FitOptions) -> bool:
        return self.chain.suits(self._chain_problem(problem), options)

    def check(self, width: int, options: FitOptions) -> None:
        self.chain.check(width, self._chain_options(options))

    def check_target(self, target: IdealState) -> None:
        self.chain.check_target(self.along_line(target))

    def objection(self, target: IdealState, options: FitOptions) -> str | None:
        return self.chain.objection(self.along_line(target), options)

    def options_for(self, problem: FitProblem, options: FitOptions) -> FitOptions:
        chosen = self.chain.options_for(self._chain_problem(problem), options)
        return replace(chosen, coupling_map=options.coupling_map or problem.joined_pairs)

    def default_bases(self, problem: FitProblem) -> int:
        return self.chain.default_bases(problem)

    def favoured_bases(
        self, problem: FitProblem, count: int, options: FitOptions, rng: np.random.Generator
    ) -> np.ndarray:
        return self.chain.favoured_bases(problem, count, options, rng)[:, np.argsort(self.order)]

    def target_share(self, target: IdealState) -> float:
        return self.chain.target_share(target)

    def shot_needs(self, problem: FitProblem, bases: np.ndarray | None) -> ShotNeeds:
        return self.chain.shot_needs(self._chain_problem(problem), bases)

    def error_floor(self, problem: FitProblem, options: FitOptions) -> float:
        return self.chain.error_floor(self._chain_problem(problem), options)

    def takes(self, problem: FitProblem, options: FitOptions) -> bool:
        """Whether the start and the target can be put in the chain's order."""
        try:
            self._chain_problem(problem)
        except (NotSimulableError, MemoryError):
            return False
        return isinstance(options.init, str)

    def _chain_problem(self, problem: FitProblem) -> FitProblem:
        target = None if problem.target is None else self.along_line(problem.target)
        edges = None if problem.edges is None else pairs_among(problem.edges, self.order)
        return problem._replace(target=target, edges=edges)

    def _chain_options(self, options: FitOptions) -> FitOptions:
        callback = options.callback
        if callback is None:
            return replace(options, coupling_map=None)

        def shown(step: int, state: State, loss: float) -> Any:
            return callback(step, self.as_network(state), loss)

        return replace(options, coupling_map=None, callback=shown)


@dataclass(frozen=True, eq=False, kw_only=True)
class ReorderedFit(Fit):
    """The ``inner`` fit of the chain, which answers for the users' order of the qubits."""

    mosaic = "MMMM;MMMM;DDCC"

    inner: Fit
    model: ReorderedChain

    @property
    def rank(self) -> int:
        return self.inner.rank

    @property
    def form(self) -> dict[str, Any]:
        return self.inner.form

    @property
    def description(self) -> str:
        return f"{self.inner.description}, along the line of the gates"

    def resampled(self, count: int, rng: np.random.Generator | None = None) -> Iterator[State]:
        return map(self.model.as_network, self.inner.resampled(count, rng))

    def estimate(self, function: Callable[[Any], float]) -> Estimate:
        return self.inner.estimate(lambda state: function(self.model.as_network(state)))

    def purity(self, target: IdealState | None = None) -> Estimate:
        return self.inner.purity(target and self.model.along_line(target))

    def fitted_fidelity(self, target: IdealState) -> float | None:
        return self.inner.fitted_fidelity(self.model.along_line(target))

    def fidelity(self, target: IdealState) -> tuple[Estimate, list[str]]:
        return self.inner.fidelity(self.model.along_line(target))

    def may_replace(self, direct: Estimate) -> bool:
        return self.inner.may_replace(direct)

    def pair_distances(self, target: IdealState) -> dict[Edge, float]:
        found = self.inner.pair_distances(self.model.along_line(target))
        return {_renumbered(pair, self.model.order): distance for pair, distance in found.items()}

    def draw(self, panels: Mapping[str, Axes], target: IdealState | None) -> None:
        graph = Graph.of(len(self.model.order), pairwise(self.model.order))
        distances = {} if target is None else self.pair_distances(target)
        draw_pairs(panels["M"], self.state, graph, distances)


def _renumbered(pair: Edge, order: Sequence[int]) -> Edge:
    return cast(Edge, tuple(sorted(order[qubit] for qubit in pair)))
