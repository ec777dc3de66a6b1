"""Fitting a process, and what that returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias, cast

import numpy as np
from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Choi, Kraus, Operator, Statevector, SuperOp
from qiskit.quantum_info.operators.channel.quantum_channel import QuantumChannel
from uncertainties import UFloat

from ..measurements.counts import Measurements
from ..measurements.given import checked_histograms, read_bases
from ..measurements.histograms import Histogram
from ..measurements.readout import Readout, calibration_shots
from ..models.options import FitOptions
from ..models.protocol import FitProblem
from ..models.registry import choose_model
from ..stats.goodness import GoodnessOfFit
from ..targets.channels import Channel, as_channel
from ..targets.circuits import check_bound
from .channel_estimates import ChannelQuantities
from .correlated import CorrelatedEstimator
from .pipeline import Run, ScoredFit, fit_channel

ProcessCounts: TypeAlias = Mapping[tuple[str, str], Histogram]

Quantity: TypeAlias = str | Callable[[Choi], Any]
_STATES = "01+-rl"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ProcessResult:
    """A fitted channel. It prints as a short summary.

    Attributes:
        choi: The channel, which is completely positive and preserves the trace.
        kraus: The same channel as Kraus operators, the strongest first.
        rank: How many operators were fitted, before white noise or a layer of noise.
        goodness_of_fit: As for a state.
        warnings: Reasons to distrust the result. It is empty when the fit is sound.
    """

    choi: Choi
    kraus: Kraus
    rank: int
    goodness_of_fit: GoodnessOfFit
    warnings: tuple[str, ...]
    _scored: ScoredFit
    _estimator: CorrelatedEstimator

    def estimate(self, quantity: Quantity | Sequence[Quantity] = "fidelity") -> Any:
        """A quantity with its standard error, as a `ufloat` that is computed on demand.

        All but the fidelities come from the same refits, and are correlated through those.

        Args:
            quantity: The process `"fidelity"` to the target, the `"average_gate_fidelity"` or the
                `"unitarity"`; a Pauli such as `"zz"` or `"xi"`, for that angle of the error after
                the target, with the first letter on qubit 0 and in radians as for `RZZGate`; or a
                function of a `Choi`. A function that returns an array gives an array of
                `ufloat`s, and a list of quantities gives a list.

        Raises:
            ValueError: For another quantity, for a fidelity or an angle without a target, and for
                any other quantity if the data do not determine the channel.
        """
        return self._estimator(quantity, None)

    def __repr__(self) -> str:
        inputs, outputs = (size.bit_length() - 1 for size in self.choi.dim)
        rows = [("qubits", f"{inputs} prepared, {outputs} measured")]
        if self._scored.fidelity is not None:
            value, error = self._scored.fidelity.published
            rows.append(("process fidelity", f"{value:.4f} ± {error:.4f}"))
        rows += [("rank", str(self.rank)), ("goodness of fit", str(self.goodness_of_fit))]
        rows += [("warning", text) for text in self.warnings] or [("warnings", "none")]
        return "\n".join(f"{name:<17}{text}" for name, text in rows)


def process_run(counts: ProcessCounts, readout: Readout | None, options: FitOptions) -> Run:
    """Check counts of the user's own, and the size of their channel."""
    states, bases = _keys_of(counts)
    problem = FitProblem(len(states[0]) + len(bases[0]), inputs=len(states[0]))
    chosen = choose_model(problem, options)
    chosen.model.check(problem.width, chosen.options)
    return Run(_prepared_counts(states, bases, list(counts.values()), readout))


def fitted_process(run: Run, target: object, options: FitOptions) -> ProcessResult:
    """Fit a channel. A ``target`` and the ``options`` that were given replace the run's own."""
    if target is not None:
        sizes = run.data.input_dimension, 1 << run.data.num_qubits
        run = replace(run, target=_channel_of(target, *sizes))
    return _result_of(fit_channel(run, options))


def error_angles(result: ProcessResult) -> dict[str, UFloat]:
    """Every angle of the error, or none if the fit does not give them."""
    quantities = ChannelQuantities(result._scored)
    if quantities.gate is None or result._scored.fit.undetermined:
        return {}
    labels = quantities.angle_labels
    return dict(zip(labels, result.estimate(labels), strict=True))


def _keys_of(counts: object) -> tuple[list[str], list[str]]:
    if not isinstance(counts, Mapping) or not counts:
        raise TypeError(
            "counts must map (preparation, basis) to a histogram, as in "
            f"{{('+0', 'XZ'): {{'00': 12}}}}, or be the data of a ProcessTomography, got "
            f"{counts!r:.80}."
        )
    for key in counts:
        if not (isinstance(key, tuple) and len(key) == 2 and all(isinstance(x, str) for x in key)):
            raise TypeError(f"Each key of counts must be (preparation, basis), got {key!r:.80}.")
    states, bases = map(list, zip(*counts, strict=True))
    for state in states:
        if not state or state.strip(_STATES) or len(state) != len(states[0]):
            raise ValueError(
                f"Each preparation must have {len(states[0])} of the characters {_STATES}, one for "
                f"each qubit with qubit 0 rightmost, as in a Statevector label, got {state!r:.60}."
            )
    return states, bases


def _prepared_counts(
    states: list[str], bases: list[str], histograms: list[Histogram], readout: Readout | None
) -> Measurements:
    """Each row of the counts, with the state that it was prepared in."""
    detector, settings = read_bases(bases, readout, "counts")
    keys = zip(states, bases, strict=True)
    distinct, sources = np.unique(states, return_inverse=True)
    vectors = np.array([Statevector.from_label(str(state)).data for state in distinct])
    return Measurements.gather(
        detector,
        settings,
        checked_histograms(histograms, list(keys), detector.num_qubits),
        preparations=vectors[..., None],
        sources=sources,
        calibration=calibration_shots(readout),
    )


def _channel_of(target: Any, inputs: int, outputs: int) -> Channel:
    """The target as a channel. A circuit may end in measurements, and may have been transpiled."""
    try:
        if isinstance(target, QuantumCircuit):
            check_bound(target, "target")
            bare = target.remove_final_measurements(inplace=False)
            resets = "reset" in bare.count_ops()
            target = SuperOp(bare) if resets else Operator.from_circuit(bare)
        elif not isinstance(target, QuantumChannel):
            target = Operator(target)
    except QiskitError as error:
        raise ValueError(
            f"target must be a gate, a circuit, a unitary matrix or a channel: {error}"
        ) from None
    if isinstance(target, Operator) and not _is_isometry(target.data):
        raise ValueError("target must be unitary. Give any other channel as a Choi or a Kraus.")
    return as_channel(target, inputs, outputs)


def _is_isometry(matrix: np.ndarray) -> bool:
    return np.allclose(matrix.conj().T @ matrix, np.eye(matrix.shape[1]), atol=1e-4)


def _result_of(scored: ScoredFit) -> ProcessResult:
    channel = cast(Any, scored.fit).channel
    return ProcessResult(
        choi=Choi(channel.choi(), channel.inputs, channel.outputs),
        kraus=Kraus(list(channel.kraus())),
        rank=scored.fit.rank,
        goodness_of_fit=scored.fit.goodness,
        warnings=scored.warnings,
        _scored=scored,
        _estimator=CorrelatedEstimator(scored, ChannelQuantities),
    )
