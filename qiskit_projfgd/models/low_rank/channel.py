"""Fitting a channel: the same descent and checks, on stacked Kraus operators."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from qiskit.quantum_info import Choi, Operator
from qiskit.quantum_info.operators.channel.quantum_channel import QuantumChannel

from ...dense.histograms import Histograms
from ...estimators.pauli_sums import residual_scores
from ...execution.memory import require_memory
from ...measurements.counts import Measurements
from ...measurements.observables import PAULIS
from ...measurements.pooling import kronecker_rows
from ...optimize.constraints import slack
from ...optimize.starts import principal_columns
from ...stats import thresholds
from ...stats.estimate import combined, from_residuals
from ...targets.circuits import Recipe
from ...targets.factors import matrix_factor
from ..monitor import monitoring
from ..options import Settings
from ..portraits import MatrixPortrait
from ..protocol import Fit, Score, Variations
from .checked_fit import check_size, checked_fit, refits
from .count_data import CountData, placed_counts
from .estimates import fitted_estimate
from .model import portrait_of
from .solver import Solver
from .state import as_state, keep_qubits


@dataclass(frozen=True, eq=False)
class Channel:
    """Kraus operators whose slack goes to white noise, which makes the map exactly CPTP.

    The factor's rows are ``input * d_out + output``, as in Qiskit's Choi matrix.
    """

    factor: np.ndarray
    inputs: int

    @property
    def outputs(self) -> int:
        return len(self.factor) // self.inputs

    def choi(self) -> np.ndarray:
        matrix = self.factor @ self.factor.conj().T
        blocks = matrix.reshape(self.inputs, self.outputs, self.inputs, self.outputs)
        white = slack(self.factor, self.inputs) / self.outputs
        for output in range(self.outputs):
            blocks[:, output, :, output] += white
        return matrix

    def kraus(self) -> np.ndarray:
        """The fitted operators, strongest first, then those of the white noise."""
        values, vectors = np.linalg.eigh(slack(self.factor, self.inputs))
        roots = vectors[:, values > 1e-10] * np.sqrt(values[values > 1e-10] / self.outputs)
        columns = np.hstack([principal_columns(self.factor), np.kron(roots, np.eye(self.outputs))])
        return columns.reshape(self.inputs, self.outputs, -1).T

    def permuted(self, inputs: Sequence[int], outputs: Sequence[int]) -> "Channel":
        """With the listed input and output qubits in the first places."""
        order = [*outputs, *(len(outputs) + qubit for qubit in inputs)]
        return Channel(keep_qubits(self.factor, order), self.inputs)

    def fidelity(self, other: "Channel") -> float:
        """The process fidelity to a channel without white noise."""
        target = other.factor / np.sqrt(self.inputs)
        overlap = target.conj().T @ self.factor
        white = slack(self.factor, self.inputs) @ target.reshape(self.inputs, -1) / self.outputs
        sandwich = overlap @ overlap.conj().T + target.conj().T @ white.reshape(target.shape)
        values = np.linalg.eigvalsh(sandwich / self.inputs)
        return min(float(np.sqrt(values[values > 1e-15]).sum() ** 2), 1.0)


@dataclass(frozen=True, eq=False)
class ChannelData(CountData):
    """Counts whose rows are distinct (preparation, measurement) pairs.

    Attributes:
        spanning: Whether the input states span all operators.
        inputs_used: The number of distinct input states.
        classical_qubits: How many of the highest outputs are classical bits.
    """

    spanning: bool = False
    inputs_used: int = 0
    classical_qubits: int = 0

    @cached_property
    def complete(self) -> bool:
        bases = self.detector.num_settings**self._quantum_qubits
        all_pairs = self.circuits == self.inputs_used * bases
        return self.spanning and all_pairs and not self._blind_qubits

    @property
    def _quantum_qubits(self) -> int:
        return self.detector.num_qubits - self.classical_qubits

    @property
    def featureless(self) -> bool:
        return False

    def gaps(self, rank: int) -> list[str]:
        needed = self._circuits_needed(rank)
        messages = self._blindness()
        if not self.complete and self.circuits < needed:
            messages.append(
                f"Too few circuits: {self.circuits} cannot determine a channel of rank {rank}. "
                f"Run at least {needed}, and preferably the default number."
            )
        return messages


@dataclass(frozen=True)
class ChannelProblem:
    data: ChannelData
    counts: Measurements
    solver: Solver

    def fit(self) -> Fit[Channel]:
        descent, goodness, messages = checked_fit(self.data, self.solver, "channel")
        return Fit(
            self._channel(descent.factor),
            descent.factor.shape[1],
            descent,
            goodness,
            tuple(filter(None, messages)),
            self.data.compare(descent.factor),
        )

    def score(self, fit: Fit[Channel], target: Channel) -> Score:
        fitted, count = fit.state.fidelity(target), self.solver.settings.bootstrap_samples
        resampled = refits(self.data, fit.descent.factor, self.solver.resampler, count)
        samples = tuple(self._channel(factor).fidelity(target) for factor in resampled)
        if target.factor.shape[1] > 1:
            return Score(fitted, None, None, samples)
        duals = _input_duals(self.counts), self.counts.detector.dual(self.counts.settings).effects
        factor = self.data.objective.rounded(fit.descent.factor)
        parts = self.data.shards.map(_shadow_sums, target.kraus()[0], *duals, factor)
        direct = from_residuals(fitted, np.concatenate(parts, axis=1), self.data.complete)
        if self.data.gaps(1):
            return Score(fitted, None, direct.widened(0.5), samples)
        own = fitted_estimate(self.data, fit.descent, fitted)
        return Score(fitted, None, direct if fit.warnings else combined(direct, own), samples)

    def variations(self, fit: Fit[Channel]) -> Variations[Channel]:
        factor = fit.descent.factor
        resampled = map(self._channel, refits(self.data, factor, self.solver, thresholds.REFITS))
        # The white part is what the rank leaves unresolved, so one end has none of it.
        values, vectors = np.linalg.eigh(np.eye(fit.state.inputs) - slack(factor, fit.state.inputs))
        filling = (vectors / np.sqrt(values.clip(1e-12))) @ vectors.conj().T
        filled = (filling @ factor.reshape(fit.state.inputs, -1)).reshape(factor.shape)
        return Variations(fit.state, resampled, [self._channel(filled)])

    def _channel(self, factor: np.ndarray) -> Channel:
        return Channel(factor, self.data.input_dimension)


class ChannelModel:
    name = "channel"

    def check(self, inputs: int, outputs: int, settings: Settings) -> None:
        """``inputs`` and ``outputs`` are dimensions."""
        if settings.model == "chain":
            raise ValueError("model='chain' fits states only. A channel has the low-rank model.")
        require_memory(
            4 * 16.0 * (inputs * outputs) ** 2,
            f"A channel whose Choi matrix has {inputs * outputs:,} rows",
            "Prepare and measure fewer qubits, with preparation_indices and measurement_indices.",
        )
        check_size(settings, inputs * outputs, 0)

    @contextmanager
    def problem(
        self, counts: Measurements, settings: Settings, classical_qubits: int = 0
    ) -> Iterator[ChannelProblem]:
        inputs, outputs, initial = counts.input_dimension, 1 << counts.num_qubits, None
        self.check(inputs, outputs, settings)
        if not isinstance(settings.init, str):
            choi_state = as_state(settings.init, (inputs * outputs).bit_length() - 1, "init")
            initial = choi_state.factor * np.sqrt(inputs)
        preparations = np.asarray(counts.preparations)
        with placed_counts(counts, settings) as shards, monitoring(settings) as monitor:
            data = ChannelData(
                **vars(CountData.from_shards(shards, settings.least_squares)),
                spanning=_spans(preparations),
                inputs_used=len(preparations),
                classical_qubits=classical_qubits,
            )
            solver = Solver(settings, monitor, np.random.default_rng(settings.seed or 0), initial)
            yield ChannelProblem(data, counts, solver)

    def state_of(self, target: object, inputs: int, outputs: int) -> Channel:
        """An operator, a channel, or the recipe of a Choi state."""
        if isinstance(target, Recipe):
            return Channel(as_state(target, len(target.kept)).factor * np.sqrt(inputs), inputs)
        channel = Choi(target) if isinstance(target, QuantumChannel) else Operator(target)
        if channel.dim != (inputs, outputs):
            raise ValueError(
                f"target must have the (input, output) sizes {inputs, outputs}, got {channel.dim}."
            )
        if isinstance(channel, Choi):
            return Channel(matrix_factor(channel.data / inputs, "target") * np.sqrt(inputs), inputs)
        return Channel(channel.data.T.reshape(-1, 1), inputs)

    def portrait(self, state: Channel, target: Channel | None) -> MatrixPortrait:
        channels = [state] if target is None else [state, target]
        return portrait_of([channel.factor / np.sqrt(state.inputs) for channel in channels])


def _input_duals(counts: Measurements) -> np.ndarray:
    """Per input and qubit, the operator D with the mean over circuits of Tr(O ρ) D equal to O."""
    factors, width = np.asarray(counts.preparations), counts.input_dimension.bit_length() - 1
    duals = []
    for qubit in range(width):
        split = factors.reshape(len(factors), -1, 2, factors.shape[2] << qubit)
        bloch = np.einsum("sxai,sxbi,pba->sp", split, split.conj(), PAULIS).real
        used = bloch[counts.sources]
        duals.append(np.tensordot(bloch @ np.linalg.pinv(used.T @ used / len(used)), PAULIS, 1))
    return np.stack(duals, axis=1)


def _shadow_sums(
    shard: Histograms, gate: np.ndarray, inputs: np.ndarray, effects: np.ndarray, factor: np.ndarray
) -> np.ndarray:
    """Per row, the mean score of the process fidelity less the fitted one, and its variance."""
    data, size = shard.data, shard.dimension
    operators = np.tensordot(effects, PAULIS, 1)

    def scores(row: int) -> np.ndarray:
        dual = kronecker_rows(inputs[np.asarray(data.sources)[row], None])[0]
        matrix = gate @ dual @ gate.conj().T / data.input_dimension**2
        for qubit in reversed(range(data.num_qubits)):
            halves = matrix.reshape(-1, 2, 1 << qubit, 2, 1 << qubit)
            matrix = np.einsum(
                "xaibj,oba->xoij", halves, operators[qubit, data.settings[row, qubit]]
            )
        return matrix.reshape(size).real

    blocks = (np.array([scores(r) for r in range(b.start, b.stop)]) for b in shard.blocks())
    return residual_scores(shard, factor, blocks)


def _spans(preparations: np.ndarray) -> bool:
    count, size, _ = preparations.shape
    if count < size**2:
        return False
    states = (preparations @ preparations.conj().swapaxes(1, 2)).reshape(count, -1)
    return bool(np.linalg.eigvalsh(states.conj().T @ states)[0] > 1e-9)
