"""The circuits of `NoiseTomography`. A probe repeats a layer of gates that share no qubit."""

import hashlib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import rustworkx as rx
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction
from qiskit.circuit.library import RZGate, SXGate, get_standard_gate_name_mapping

from ..backends.upstream import append_unchecked
from ..measurements.detector import LETTER_OF_SETTING
from ..stats.thresholds import RATE_PRIOR
from .blocks import Catalogue
from .observed import weights_of
from .prediction import Prediction
from .programs import SX, Gate, GateStep, Program, basis_rotations, step_of
from .rates import RateTable

Pair = tuple[int, int]

BASES, USUAL_SHOTS = 9, 1000
# Each depth, and whether random one-qubit gates lie between the repeats. The plain depths rise
# slowly enough that each fixes the turn of an angle for the next.
_KINDS = [(1, False), (5, False), (17, False), (41, False), (16, True)]
# A probe is left out in turn for the error bars, so each kind needs two. No kind may rule.
_PROBES, _FEWEST, _MOST = 16, 2, 4
# From this depth on, a plain probe amplifies crosstalk and drift as much as the gate's own errors.
_LONG = 17
_TRIALS = 6


class Probe(NamedTuple):
    """All that is needed to build a probe again. Its circuits hold it in their metadata.

    Attributes:
        gates: The name of each pair's gate.
        mixed: Whether random one-qubit gates lie between the repeats.
        seed: Gives the random gates.
    """

    qubits: Sequence[int]
    pairs: Sequence[Pair]
    gates: Sequence[str]
    depth: int
    mixed: bool
    seed: str

    @classmethod
    def from_metadata(cls, stored: Mapping[str, Any]) -> "Probe":
        """JSON may have turned the tuples into lists."""
        pairs = [(int(first), int(second)) for first, second in stored["pairs"]]
        own = {"qubits": list(map(int, stored["qubits"])), "pairs": pairs}
        return cls(**{**stored, **own, "depth": int(stored["depth"])})

    @property
    def is_long(self) -> bool:
        """Whether it amplifies what the model lacks."""
        return self.depth >= _LONG and not self.mixed

    def program(self) -> Program:
        """The probe, for the fit."""
        standard = get_standard_gate_name_mapping()
        layer = [
            step_of(standard[name], *pair)
            for name, pair in zip(self.gates, self.pairs, strict=True)
        ]
        pulses, turns = ([Gate(name, (qubit,)) for qubit in self.qubits] for name in ("sx", "rz"))
        steps: list[GateStep] = []
        for angles in self._angles():
            if angles is not None:
                first, second, last = _z_turns(angles.T)
                for gates, matrices in (pulses, SX @ first), (pulses, SX @ second), (turns, last):
                    steps += map(GateStep, gates, matrices)
            steps += layer
        return Program(steps, self.qubits, [basis_rotations(qubit, "sx") for qubit in self.qubits])

    def circuits(self, width: int, colours: Mapping[int, int]) -> Iterator[QuantumCircuit]:
        """Its nine circuits on a device of this width. Qubits of two colours see all nine bases."""
        body, standard = QuantumCircuit(width, len(self.qubits)), get_standard_gate_name_mapping()
        wires = [(body.qubits[qubit],) for qubit in self.qubits]
        pulses = [CircuitInstruction(SXGate(), wire) for wire in wires]
        layer = [
            CircuitInstruction(standard[name], [body.qubits[qubit] for qubit in pair])
            for name, pair in zip(self.gates, self.pairs, strict=True)
        ]
        for angles in self._angles():
            for place, own in enumerate([] if angles is None else angles.tolist()):
                first, second, last = (CircuitInstruction(RZGate(a), wires[place]) for a in own)
                append_unchecked(body, [first, pulses[place], second, pulses[place], last])
            append_unchecked(body, layer)
            # Without it a later transpiler would cancel the repeats.
            body.barrier(self.qubits)
        ending = body.copy_empty_like()
        ending.barrier(self.qubits)
        ending.measure(self.qubits, range(len(wires)))
        turns = [CircuitInstruction(RZGate(np.pi / 2), wire) for wire in wires]
        own_colours = {qubit: colours.get(qubit, 0) for qubit in self.qubits}
        for first, second in self.pairs:
            own_colours[second] += own_colours[first] % 4 == own_colours[second] % 4
        for i, j in product(range(3), repeat=2):
            settings = [(i, j, i + j, i + 2 * j)[own_colours[q] % 4] % 3 for q in self.qubits]
            circuit = body.copy(f"probe_{self.seed}_{i}{j}")
            for place, letter in enumerate(LETTER_OF_SETTING[settings].tolist()):
                append_unchecked(circuit, [turns[place], pulses[place]][letter - 1 :])
            append_unchecked(circuit, ending.data)
            circuit.metadata = {"m_idx": settings, "probe": self._asdict()}
            yield circuit

    def _angles(self) -> list[np.ndarray | None]:
        """Before each repeat, the angles of each qubit's rz-sx-rz-sx-rz, if it has one.

        They come from a hash, since NumPy's streams may change, and stored data must still open.
        """
        count = self.depth if self.mixed else 1
        stream = hashlib.shake_128(self.seed.encode()).digest(12 * count * len(self.qubits))
        uniform = np.frombuffer(stream, "<u4").reshape(count, -1, 3) / 2.0**32
        angles = 2 * np.pi * uniform
        angles[..., 1] = np.pi + np.arccos(1 - 2 * uniform[..., 1])
        return [*angles, *[None] * (self.depth - count)]


def layers_of(pairs: Sequence[Pair]) -> tuple[list[list[Pair]], dict[int, int]]:
    """The pairs in layers that share no qubit, and colours that tell neighbouring qubits apart."""
    graph = rx.PyGraph()
    graph.extend_from_edge_list(list(pairs))
    sides = rx.two_color(graph)
    colouring = rx.graph_misra_gries_edge_color if sides is None else rx.graph_bipartite_edge_color
    colours = colouring(graph)
    layers = [
        [pair for i, pair in enumerate(pairs) if colours[i] == c]
        for c in sorted({*colours.values()})
    ]
    return layers, dict(sides or rx.graph_greedy_color(graph))


@lru_cache
def best_kinds(
    gate: str, infidelity: float, readout: float
) -> tuple[list[tuple[int, bool]], float]:
    """The probes of a layer for gates with about this error, and the variance that one shot of
    each circuit leaves in an infidelity.

    The Jacobian of one pair tells what each kind of probe adds. Each further probe is of the kind
    that lowers the variances of the infidelity and of the ZZ angle most.
    """
    catalogue = Catalogue()
    trials = [
        Probe([0, 1], [(0, 1)], [gate], *kind, str(i)) for kind in _KINDS for i in range(_TRIALS)
    ]
    predictions = [Prediction(probe.program(), catalogue) for probe in trials]
    table = RateTable(list(catalogue.singles), list(catalogue.doubles), {})
    usual = {"depolarizing": 5 / 4 * infidelity, "read_1_for_0": readout, "read_0_for_1": readout}
    rates = np.array([usual.get(kind, 0.0) for kind, _ in table.names])
    singles, doubles = table.channels(rates, 1), table.channels(rates, 2)
    # Three of the nine bases measure each Pauli of one qubit.
    shots, matrices = np.repeat([3, 1], [6, 9]), []
    for prediction in predictions:
        values, slopes = prediction(singles, doubles, len(rates))
        matrices.append((slopes.T * weights_of(shots, values) @ slopes).toarray())
    information = np.mean(np.reshape(matrices, (len(_KINDS), _TRIALS, *matrices[0].shape)), axis=1)
    wanted = np.zeros((2, len(rates)))
    wanted[0, doubles.columns[0]] = doubles.slopes[0].trace() / 20
    wanted[1, table.names.index(("zz", (0, 1)))] = 1

    def variances(counts: Counter[int]) -> np.ndarray:
        total = sum(count * information[kind] for kind, count in counts.items())
        prior = np.eye(len(rates)) / RATE_PRIOR**2 / USUAL_SHOTS
        return np.diag(wanted @ np.linalg.solve(total + prior, wanted.T))

    counts = Counter(dict.fromkeys(range(len(_KINDS)), _FEWEST))
    while counts.total() < _PROBES:
        options = [counts + Counter([kind]) for kind in counts if counts[kind] < _MOST]
        counts = min(options, key=lambda option: variances(option).sum())
    return [_KINDS[kind] for kind in sorted(counts.elements())], float(variances(counts)[0])


def _z_turns(angles: np.ndarray) -> np.ndarray:
    matrices = np.zeros((*angles.shape, 4, 4))
    matrices[..., 0, 0] = matrices[..., 3, 3] = 1
    matrices[..., 1, 1] = matrices[..., 2, 2] = np.cos(angles)
    matrices[..., 2, 1], matrices[..., 1, 2] = np.sin(angles), -np.sin(angles)
    return matrices
