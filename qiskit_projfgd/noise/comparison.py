"""Whether data agree with a noise model, a state or other data, with no fit."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations, pairwise

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import library as gates
from qiskit.transpiler import TranspilerError
from qiskit_aer.noise import NoiseModel
from scipy import sparse

from ..backends.upstream import error_after, readout_matrix
from ..measurements.counts import Measurements
from ..measurements.detector import Detector
from ..measurements.labels import pauli_values
from ..stats.thresholds import NOISE_DRAWS
from ..targets.target import IdealState
from .blocks import Catalogue
from .channels import Channels
from .learnt import LearntNoise
from .misfit import Misfit
from .observed import Observed, WindowPaulis, weights_of, windows_on
from .prediction import Prediction
from .programs import (
    BASIS_PULSE,
    Gate,
    GateStep,
    NoisyRun,
    Program,
    basis_rotations,
    perfect_rotations,
    step_of,
    steps_of,
    with_qubits_swapped,
)

# Up to this width every measured Pauli is compared, and above it those of three neighbours.
_ALL_PAULIS_UP_TO = 10
# A p-value needs the noise within each basis, and not only that of all bases together.
_REWEIGHTINGS = 16
_RECALIBRATIONS = 32

Pairs = Sequence[tuple[int, int]]


@dataclass(frozen=True)
class Agreement:
    """What `compare` found.

    Attributes:
        misfit: The typical miss of a Pauli value, as a root mean square, beyond shot noise.
        p_value: The chance of so large a miss if the reference is right. Below about 0.001, the
            data disagree with it.
        pairs: The same miss for the Paulis of each pair of qubits, worst first.
    """

    misfit: float
    p_value: float
    pairs: dict[tuple[int, int], float]

    def __repr__(self) -> str:
        worst = ", ".join(f"{pair}: {miss:.4f}" for pair, miss in list(self.pairs.items())[:3])
        more = ", ..." if len(self.pairs) > 3 else ""
        figures = f"misfit={self.misfit:.4f}, p_value={self.p_value:.2g}"
        return f"Agreement({figures}, pairs={{{worst}{more}}})"


def against_model(run: NoisyRun, model: NoiseModel) -> Agreement:
    """Basis pulses that are not known may be perfect, or be gates that the model has noise for."""
    program, programs = run.program, [run.program]
    if _has_unknown_pulses(program):
        for way in _noisy_ways(model):
            rotations = [[_moved(steps, qubit) for steps in (*way, [])] for qubit in program.read]
            programs.append(replace(program, rotations=rotations))
    return _best_agreement(run.counts, programs, partial(_channels_of_model, model))


def against_fit(run: NoisyRun, noise: LearntNoise) -> Agreement:
    """Basis pulses that are not known may be perfect, be SX gates, or be as the fit found them.

    Raises:
        ValueError: If the run has a gate that was not learnt.
    """
    program = run.program
    noise.check(GateStep(Gate("measure", (qubit,))) for qubit in program.read)
    choices = [program.rotations]
    if _has_unknown_pulses(program):
        choices = [[perfect_rotations(qubit) for qubit in program.read]]
        for pulse in ("sx", BASIS_PULSE):
            if all(noise.knows(Gate(pulse, (qubit,))) for qubit in program.read):
                choices.append([basis_rotations(qubit, pulse) for qubit in program.read])
    noise.check(step for ways in choices[0] for steps in ways for step in steps)

    def channels(catalogue: Catalogue) -> list[Channels]:
        return [errors.at(noise.rates) for errors in catalogue.errors(noise.table)]

    programs = [Program(noise.noisy(program.steps), program.read, choice) for choice in choices]
    return _best_agreement(run.counts, programs, channels)


def _has_unknown_pulses(program: Program) -> bool:
    return any(step.gate.name == BASIS_PULSE for steps in program.rotations[0] for step in steps)


def _noisy_ways(model: NoiseModel) -> list[list[list[GateStep]]]:
    """The usual ways to set the bases X and Y on qubit 0, as far as the model has noise in them."""
    quarter = np.pi / 2
    ways = [
        [[step_of(gate, 0) for gate in listed] for listed in way]
        for way in (
            ([gates.RZGate(quarter), gates.SXGate()], [gates.SXGate()]),
            ([gates.HGate()], [gates.SdgGate(), gates.HGate()]),
            ([gates.RYGate(-quarter)], [gates.RXGate(quarter)]),
            ([gates.UGate(quarter, 0, np.pi)], [gates.UGate(quarter, 0, quarter)]),
        )
    ]
    ways += _transpiled_ways(model)
    noisy = set(model.noise_instructions) & set(model.basis_gates)
    distinct: dict[Hashable, list[list[GateStep]]] = {}
    for way in ways:
        names = tuple(tuple(s.gate.name for s in steps if s.gate.name in noisy) for steps in way)
        if any(names):
            distinct.setdefault(names, way)
    return list(distinct.values())


def _transpiled_ways(model: NoiseModel) -> Iterator[list[list[GateStep]]]:
    """What the transpiler makes of Qiskit's own rotations, in the model's gates."""
    to_x, to_y = QuantumCircuit(1), QuantumCircuit(1)
    to_x.h(0)
    to_y.sdg(0)
    to_y.h(0)
    known = set(model.basis_gates) & gates.get_standard_gate_name_mapping().keys()
    for level in (0, 1):
        try:
            way = [
                transpile(circuit, basis_gates=list(known), optimization_level=level)
                for circuit in (to_x, to_y)
            ]
        except TranspilerError:
            return
        yield [steps_of(circuit, circuit.data, None) for circuit in way]


def _moved(steps: Sequence[GateStep], qubit: int) -> list[GateStep]:
    return [step._replace(gate=step.gate._replace(qubits=(qubit,))) for step in steps]


def _best_agreement(
    counts: Measurements,
    programs: Sequence[Program],
    channels: Callable[[Catalogue], list[Channels]],
) -> Agreement:
    """The programs differ only in their rotations, and so have the same windows."""
    agreements, observed = [], None
    for program in programs:
        catalogue = Catalogue()
        prediction = Prediction(program, catalogue)
        singles, doubles = channels(catalogue)
        values, windows = prediction(singles, doubles, 0)[0], prediction.windows
        if observed is None:
            observed = _observed(counts, windows, 0)
        agreements.append(
            _agreement(observed, values[observed.slots], windows, program.joined, program.read)
        )
    return max(agreements, key=lambda agreement: (agreement.p_value, -agreement.misfit))


def against_state(
    counts: Measurements, state: IdealState, pairs: Pairs | None, names: Sequence[int]
) -> Agreement:
    """The state is read by the counts' own detector, whose calibration adds to the noise."""
    pairs = state.edges if pairs is None else pairs
    windows = _windows(counts.num_qubits, pairs)
    observed = _observed(counts, windows, 0)
    ideal = [pauli_values(state.restricted(window[::-1]).matrix()) for window in windows.qubits]

    def read_by(detector: Detector) -> np.ndarray:
        return _as_read(ideal, windows, detector)[observed.slots]

    predicted = read_by(counts.detector)
    if counts.calibration is not None:
        rng = np.random.default_rng(1)
        others = [
            counts.detector.recalibrated(counts.calibration, rng) for _ in range(_RECALIBRATIONS)
        ]
        moves = (np.array(list(map(read_by, others))) - predicted).T / np.sqrt(_RECALIBRATIONS)
        noise = observed.noise + moves @ rng.normal(size=(_RECALIBRATIONS, NOISE_DRAWS))
        observed = observed._replace(
            noise=noise, variances=observed.variances + np.sum(moves**2, 1)
        )
    return _agreement(observed, predicted, windows, pairs, names)


def against_counts(
    counts: Measurements, others: Measurements, pairs: Pairs | None, names: Sequence[int]
) -> Agreement:
    """Both as they were read, on the Paulis that both measured."""
    if counts.num_qubits != others.num_qubits:
        raise ValueError(
            f"The data are of {counts.num_qubits} qubits, and the reference of {others.num_qubits}."
        )
    windows = _windows(counts.num_qubits, pairs)
    first, second = _observed(counts, windows, 0), _observed(others, windows, 1)
    slots, mine, theirs = np.intersect1d(first.slots, second.slots, return_indices=True)
    if not len(slots):
        raise ValueError("The data and the reference have no Pauli in common. Use the same bases.")
    noise = first.noise[mine] - second.noise[theirs]
    shots = 1 / (1 / first.shots[mine] + 1 / second.shots[theirs])
    variances = first.variances[mine] + second.variances[theirs]
    both = Observed(slots, first.values[mine], shots, variances, noise, noise)
    # Weights that followed the second data's noise would bias the sum.
    return _agreement(both, second.values[theirs], windows, pairs, names, shots)


def _windows(width: int, pairs: Pairs | None) -> WindowPaulis:
    if width <= _ALL_PAULIS_UP_TO:
        return WindowPaulis.of([tuple(range(width))])
    return windows_on(width, list(pairs or pairwise(range(width))), 3)


def _observed(counts: Measurements, windows: WindowPaulis, seed: int) -> Observed:
    least = min(_REWEIGHTINGS, -(-4_000_000 // (len(counts.settings) * len(windows.acting))))
    return Observed.of(counts, windows, np.random.default_rng(seed), least)


def _agreement(
    observed: Observed,
    predicted: np.ndarray,
    windows: WindowPaulis,
    pairs: Pairs | None,
    names: Sequence[int],
    weights: np.ndarray | None = None,
) -> Agreement:
    numbers = {frozenset(support): index for index, support in enumerate(windows.acting)}
    known = (support for support in windows.acting if len(support) == 2)
    pairs = [(a, b) for a, b in pairs or known if frozenset((a, b)) in numbers]
    members = sparse.lil_array((len(pairs) + 1, len(numbers)))
    for row, pair in enumerate(pairs):
        members[
            row, [numbers[frozenset(acting)] for k in (1, 2) for acting in combinations(pair, k)]
        ] = 1
    members[-1] = 1
    supports = np.repeat(np.arange(len(numbers)), [3 ** len(acting) for acting in windows.acting])
    groups = sparse.csr_array(members.tocsc()[:, supports[observed.slots]])
    if weights is None:
        weights, observed = weights_of(observed.shots, predicted), _doubted(observed, predicted)
    misfit = Misfit.of(
        groups, weights, observed.values - predicted, observed.variances, observed.noise
    )
    labels = [(min(names[a], names[b]), max(names[a], names[b])) for a, b in pairs]
    worst = {labels[at]: float(misfit.sizes[at]) for at in np.argsort(-misfit.sizes[:-1])}
    return Agreement(float(misfit.sizes[-1]), float(misfit.p_values[-1]), worst)


def _doubted(observed: Observed, predicted: np.ndarray) -> Observed:
    """Shots that all agree show none of their noise, so they get the noise that is predicted."""
    unanimous = (observed.variances == 0) & (np.abs(predicted) < 1)
    spreads = np.sqrt((1 - predicted[unanimous] ** 2) / observed.shots[unanimous])
    noise = observed.noise.copy()
    noise[unanimous] = spreads[:, None] * np.random.default_rng(2).normal(
        size=(len(spreads), NOISE_DRAWS)
    )
    return observed._replace(noise=noise)


def _as_read(ideal: Sequence[np.ndarray], windows: WindowPaulis, detector: Detector) -> np.ndarray:
    """Readout turns each Pauli σ of a qubit into gain × σ + offset."""
    signs = np.array([1, -1]) @ detector.assignments[:, 0]
    offsets, gains = (signs[:, 0] + signs[:, 1]) / 2, (signs[:, 0] - signs[:, 1]) / 2
    values = []
    for window, entries, array in zip(windows.qubits, windows.entries, ideal, strict=True):
        for qubit in window:
            reading = np.diag([1, *[gains[qubit]] * 3])
            reading[1:, 0] = offsets[qubit]
            array = (reading @ array.reshape(4, -1)).T
        values.append(array.ravel()[list(entries)])
    return np.concatenate(values)


def _channels_of_model(model: NoiseModel, catalogue: Catalogue) -> list[Channels]:
    channels = []
    for size, listed in (4, catalogue.singles), (16, catalogue.doubles):
        values = np.reshape([_channel(model, gate) for gate in listed], (len(listed), size, size))
        channels.append(
            Channels(values, np.zeros((*values.shape, 0)), np.zeros((len(listed), 0), int))
        )
    return channels


def _channel(model: NoiseModel, gate: Gate) -> np.ndarray:
    """The transfer matrix of the error that Aer applies with a gate."""
    channel = error_after(model, gate.label or gate.name, gate.qubits, gate.seconds)
    if len(gate.qubits) == 2:
        return with_qubits_swapped(channel)
    if gate.name != "measure":
        return channel
    (_, down), (up, _) = readout_matrix(model, gate.qubits[0])
    reading = np.eye(4)
    reading[3] = [down - up, 0, 0, 1 - up - down]
    return reading @ channel
