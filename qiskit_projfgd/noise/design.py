"""Which probes `NoiseTomography` runs."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np
import rustworkx as rx

from ..stats.thresholds import RATE_PRIOR
from .blocks import Catalogue
from .device import DeviceFacts, GateKey, Pair
from .observed import weights_of
from .prediction import Prediction
from .probes import GateProbe, Stage, WaitProbe
from .rates import MICROSECOND, RateName, RateTable

USUAL_SHOTS = 1000
# Each depth, and whether random one-qubit gates lie between the repeats. The plain depths rise
# slowly enough that each fixes the turn of an angle for the next.
_KINDS = [(1, False), (5, False), (17, False), (41, False), (16, True)]
# A probe is left out in turn for the error bars, so each kind needs two. No kind may rule.
_PROBES, _FEWEST, _MOST = 16, 2, 4
_TRIALS = 6
# The microseconds of the waits, the most useful first. Long ones fix T1 and T2, and each short one
# fixes the turn of a detuning for the next.
_WAITS = (100, 10, 2.5, 40, 0.5, 100, 10, 30)
# Up to here a neighbour in 1 shows the static ZZ. In a longer wait it would decay on the way.
_LONGEST_WITH_ONES = 10
# The share of the gate probes' QPU time that the waits may add. Policy.
_SHARE_OF_WAITS = 0.2


def gate_probes(
    qubits: Sequence[int], gates: Sequence[GateKey], kinds: Sequence[tuple[int, bool]], seed: int
) -> list[GateProbe]:
    """A probe of each kind, for each layer of gates that share no qubit."""
    by_coupler = defaultdict(list)
    for name, pair in gates:
        by_coupler[frozenset(pair)].append((name, pair))
    layers = []
    # A coupler's second gate, such as rzz beside cz, needs further layers.
    for turn in range(max(map(len, by_coupler.values()))):
        layers += _layers([listed[turn] for listed in by_coupler.values() if turn < len(listed)])
    return [
        GateProbe(qubits, pairs, names, *kind, f"{seed}_{i}_{j}", packed=True)
        for i, (names, pairs) in enumerate(layers)
        for j, kind in enumerate(kinds)
    ]


def wait_probes(
    beside: Sequence[GateProbe], stage: Stage, seconds_between: float, seed: int
) -> list[WaitProbe]:
    """As many rungs of the ladder of waits as the time allows, if the device has delays."""

    def cost(probes: Sequence[GateProbe | WaitProbe]) -> float:
        return sum(p.circuit_count * (p.seconds(stage.device) + seconds_between) for p in probes)

    qubits, rng = beside[0].qubits, np.random.default_rng(seed)
    colours = np.array([stage.colours.get(qubit, 0) for qubit in qubits])
    allowed, probes = _SHARE_OF_WAITS * cost(beside), list[WaitProbe]()
    for rung, microseconds in enumerate(_WAITS if stage.alignment else ()):
        if microseconds > _LONGEST_WITH_ONES:
            patterns = [np.where(colours == colour, "e", "0") for colour in np.unique(colours)]
            patterns.append(np.full(len(qubits), "1"))
        else:
            # Each other qubit is 1 in one of two probes. Random bits tell the neighbours apart.
            bits = rng.integers(2, size=len(qubits))
            patterns = [
                np.where(colours == colour, "e", (bits ^ flip).astype(str))
                for colour in np.unique(colours)
                for flip in (0, 1)
            ]
        more = [
            WaitProbe(
                qubits, "".join(states), microseconds * MICROSECOND, f"{seed}_wait_{rung}_{i}"
            )
            for i, states in enumerate(patterns)
        ]
        if cost(probes + more) <= allowed:
            probes += more
    return probes


def colours_of(pairs: Sequence[Sequence[int]]) -> Mapping[int, int]:
    """Colours that tell neighbouring qubits apart."""
    graph = _graph(pairs)
    return dict(rx.two_color(graph) or rx.graph_greedy_color(graph))


def _layers(gates: Sequence[GateKey]) -> list[tuple[list[str], list[Pair]]]:
    """The names and the pairs of layers that share no qubit."""
    graph = _graph([pair for _, pair in gates])
    if rx.two_color(graph) is None:
        colours = rx.graph_misra_gries_edge_color(graph)
    else:
        colours = rx.graph_bipartite_edge_color(graph)
    layers: dict[int, tuple[list[str], list[Pair]]] = defaultdict(lambda: ([], []))
    for index, (name, (first, second)) in enumerate(gates):
        layers[colours[index]][0].append(name)
        layers[colours[index]][1].append((first, second))
    return [layers[colour] for colour in sorted(layers)]


def _graph(pairs: Sequence[Sequence[int]]) -> rx.PyGraph:
    graph: rx.PyGraph = rx.PyGraph()
    graph.extend_from_edge_list([(first, second) for first, second in pairs])
    return graph


@lru_cache
def best_kinds(
    gate: str, infidelity: float, readout: float
) -> tuple[list[tuple[int, bool]], float]:
    """The probes of a layer for gates with about this error, and the variance that one shot of
    each circuit leaves in an infidelity.

    The Jacobian of one pair tells what each kind of probe adds. Each further probe is of the kind
    that lowers the variances of the infidelity and of the ZZ angle most.
    """
    catalogue, device = Catalogue(), DeviceFacts()
    trials = [
        GateProbe([0, 1], [(0, 1)], [gate], *kind, str(trial))
        for kind in _KINDS
        for trial in range(_TRIALS)
    ]
    predictions = [Prediction(probe.program(device, {}), catalogue) for probe in trials]
    table = RateTable.of([*catalogue.singles, *catalogue.doubles], device)
    usual = {"depolarizing": 5 / 4 * infidelity, "read_1_for_0": readout, "read_0_for_1": readout}
    rates = np.array([usual.get(name.kind, 0.0) for name in table.names])
    singles, doubles = (errors.at(rates) for errors in catalogue.errors(table))
    # Three of the nine bases measure each Pauli of one qubit.
    shots, matrices = np.repeat([3, 1], [6, 9]), []
    for prediction in predictions:
        values, slopes = prediction(singles, doubles, len(rates))
        matrices.append((slopes.T * weights_of(shots, values) @ slopes).toarray())
    information = np.mean(np.reshape(matrices, (len(_KINDS), _TRIALS, *matrices[0].shape)), axis=1)
    wanted = np.zeros((2, len(rates)))
    wanted[0, doubles.columns[0]] = doubles.slopes[0].trace() / 20
    wanted[1, table.places[RateName("zz", (0, 1), gate)]] = 1

    def variances(counts: Counter[int]) -> np.ndarray:
        total = sum(count * information[kind] for kind, count in counts.items())
        prior = np.eye(len(rates)) / RATE_PRIOR**2 / USUAL_SHOTS
        return np.diag(wanted @ np.linalg.solve(total + prior, wanted.T))

    counts = Counter(dict.fromkeys(range(len(_KINDS)), _FEWEST))
    while counts.total() < _PROBES:
        options = [counts + Counter([kind]) for kind in counts if counts[kind] < _MOST]
        counts = min(options, key=lambda option: variances(option).sum())
    return [_KINDS[kind] for kind in sorted(counts.elements())], float(variances(counts)[0])
