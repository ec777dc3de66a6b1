"""Whether data agree with a noise model, a state or other data, with no fit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations, pairwise

import numpy as np
from qiskit_aer.noise import NoiseModel
from scipy import sparse

from ..backends.upstream import error_after, readout_after
from ..measurements.counts import Measurements
from ..measurements.detector import Detector
from ..measurements.labels import pauli_values
from ..stats.thresholds import NOISE_DRAWS
from ..targets.target import IdealState
from .blocks import Catalogue
from .misfit import Misfit
from .observed import Observed, WindowPaulis, weights_of, windows_on
from .prediction import Prediction
from .programs import BASIS_PULSE, Gate, NoisyRun, Program, basis_rotations, with_qubits_swapped
from .rates import Channels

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
        more = ", ..." * (len(self.pairs) > 3)
        figures = f"misfit={self.misfit:.4f}, p_value={self.p_value:.2g}"
        return f"Agreement({figures}, pairs={{{worst}{more}}})"


def against_model(run: NoisyRun, model: NoiseModel) -> Agreement:
    """Basis pulses that are not known may be perfect, or have the model's noise."""
    program, counts = run
    programs = [program]
    if any(step.gate.name == BASIS_PULSE for steps in program.rotations[0] for step in steps):
        pulse = "sx" if "sx" in model.basis_gates else "h"
        programs.append(
            replace(program, rotations=[basis_rotations(q, pulse) for q in program.read])
        )
    predictions = [_predicted(each, model) for each in programs]
    windows = predictions[0][0]
    observed = _observed(counts, windows, 0)
    found = [
        _agreement(observed, values[observed.slots], windows, program.joined, program.read)
        for _, values in predictions
    ]
    return max(found, key=lambda agreement: (agreement.p_value, -agreement.misfit))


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
        members[row, [numbers[frozenset(own)] for k in (1, 2) for own in combinations(pair, k)]] = 1
    members[-1] = 1
    supports = np.repeat(np.arange(len(numbers)), [3 ** len(own) for own in windows.acting])
    groups = sparse.csr_array(members.tocsc()[:, supports[observed.slots]])
    if weights is None:
        weights, observed = weights_of(observed.shots, predicted), _doubted(observed, predicted)
    found = Misfit.of(
        groups, weights, observed.values - predicted, observed.variances, observed.noise
    )
    labels = [(min(names[a], names[b]), max(names[a], names[b])) for a, b in pairs]
    worst = {labels[at]: float(found.sizes[at]) for at in np.argsort(-found.sizes[:-1])}
    return Agreement(float(found.sizes[-1]), float(found.p_values[-1]), worst)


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


def _predicted(program: Program, model: NoiseModel) -> tuple[WindowPaulis, np.ndarray]:
    catalogue = Catalogue()
    prediction = Prediction(program, catalogue)
    channel: Callable[[Gate], np.ndarray] = cache(lambda gate: _channel(model, gate))
    channels = []
    for size, gates in (4, catalogue.singles), (16, catalogue.doubles):
        values = np.reshape(list(map(channel, gates)), (len(gates), size, size))
        channels.append(
            Channels(values, np.zeros((*values.shape, 0)), np.zeros((len(gates), 0), int))
        )
    return prediction.windows, prediction(channels[0], channels[1], 0)[0]


def _channel(model: NoiseModel, gate: Gate) -> np.ndarray:
    """The transfer matrix of the error that Aer applies with a gate."""
    channel = error_after(model, gate.label or gate.name, gate.qubits, gate.seconds)
    if len(gate.qubits) == 2:
        return with_qubits_swapped(channel)
    if gate.name != "measure":
        return channel
    up, down = readout_after(model, gate.qubits[0])
    reading = np.eye(4)
    reading[3] = [down - up, 0, 0, 1 - up - down]
    return reading @ channel
