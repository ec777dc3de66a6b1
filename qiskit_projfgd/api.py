"""The public fit functions."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias, Unpack

from numpy.typing import ArrayLike
from qiskit.primitives import PrimitiveResult
from qiskit.quantum_info import PauliList
from qiskit.result import Result
from qiskit.transpiler import CouplingMap
from qiskit_experiments.framework import ExperimentData
from uncertainties import UFloat

from ..checks import TomographyWarning
from ..estimators import jitter
from ..estimators.direct import direct_estimate
from ..estimators.stuck_qubits import stuck_qubits
from ..execution.memory import require_memory
from ..files.measurements import Expectations
from ..measurements.count_files import CountFiles
from ..measurements.counts import Measurements
from ..measurements.expectations import PauliTable
from ..measurements.given import Bases, Counts, from_mapping
from ..measurements.histograms import Histogram
from ..measurements.labels import pauli_labels
from ..measurements.pooling import pooled_paulis
from ..measurements.readout import Readout
from ..models.protocol import Situation
from ..models.registry import ModelName, checked_options, choose_model
from ..models.settings import Loss, Rank
from ..models.states import Target
from ..stats import diagnostics, thresholds
from ..stats.estimate import UnseenTargetError
from ..storage.atomic import FilePath
from ..targets.orders import best_order, target_orders
from .inputs import read_counts
from .options import SolverOptions
from .pipeline import Findings, Request, fit_state
from .result import FitResult, result_of

if TYPE_CHECKING:
    from distributed import Client


AnyCounts: TypeAlias = (
    Counts | Sequence[Histogram] | Sequence[FilePath] | PrimitiveResult | Result | ExperimentData
)


def fit_counts(
    counts: AnyCounts,
    *,
    rank: Rank = "auto",
    target: Target | None = None,
    readout: Readout | None = None,
    model: ModelName | None = None,
    coupling_map: CouplingMap | Sequence[Sequence[int]] | None = None,
    qubits: Sequence[int] | None = None,
    bases: Bases | None = None,
    loss: Loss = "likelihood",
    bootstrap_samples: int = 0,
    seed: int | None = None,
    client: "Client | None" = None,
    **options: Unpack[SolverOptions],
) -> FitResult:
    """Fit a state to counts of local measurements.

    Args:
        counts: Maps a basis label such as `"XZY"` to a counts dict, a `BitArray` or an array of
            length d. Qubit 0 is rightmost, and bit 0 is the +1 eigenvalue. It may also be a
            sequence of histograms with `bases`, a `PrimitiveResult`, a `Result`, the
            `ExperimentData` of a state experiment, or a list of files of counts, which the
            workers of a cluster read for themselves.
        rank: How many pure states the low-rank model mixes, in addition to white noise. With
            `"auto"` the data choose it.
        target: The state that you meant to prepare: a circuit, a `Statevector`, a `DensityMatrix`,
            a `Clifford`, a `StabilizerState` or a fitted state. It only scores the result, and
            tells the network which qubits are coupled.
        readout: One 2 × 2 matrix of P(read row | prepared column) per qubit, qubit 0 first, or a
            `LocalReadoutMitigator`. It becomes part of the model, and counts are not inverted.
        model: `"low_rank"` for any state of up to about 20 qubits, `"chain"` for a shallow circuit
            on a line, or `"network"` for one on any sparse graph. By default the model is low rank
            up to 20 qubits. Above that it is a chain, or a network if the target's gates join
            qubits that are far apart in the listed order.
        coupling_map: The pairs of qubits that a network joins, numbered as in the state. By
            default they are the pairs that the gates of the target circuit join.
        qubits: Fit only these, with `qubits[0]` as qubit 0. The target may be of them or of all.
        bases: For each histogram, a label, or the unitaries that were applied before reading in
            Z, as an array of shape (settings, qubits, 2, 2).
        loss: `"likelihood"`, or the paper's `"least_squares"`.
        bootstrap_samples: How many refits of resampled shots give `fidelity_error`.
        seed: Seeds the start and the held-out shots. `None` is a fixed seed, so a fit repeats.
        client: A `dask.distributed.Client` on whose workers to fit.
        **options: See `SolverOptions`.

    Raises:
        TypeError: For an unknown option, or counts of an unknown form.
        ValueError: If the counts, the target or an option break a rule, which the message names.
        MemoryError: If the fit cannot be held in memory.
        ConnectionError: If the cluster is lost.

    Warns:
        TomographyWarning: For each entry of the result's `warnings`.

    Examples:
        >>> from qiskit.quantum_info import Statevector
        >>> counts = {"X": {"0": 500, "1": 500}, "Y": {"0": 950, "1": 50}, "Z": [500, 500]}
        >>> result = fit_counts(counts, target=Statevector.from_label("r"))
        >>> print(f"{result.estimate('fidelity'):.3f}")
        0.950+/-0.007
    """
    shared = {"rank": rank, "seed": seed, "client": client, "bootstrap_samples": bootstrap_samples}
    chosen = {**shared, "loss": loss, "model": model, "coupling_map": coupling_map, **options}
    request = Request(checked_options(chosen, "target", "readout", "qubits", "bases"), target)
    return _announce(fit_state(*read_counts(counts, request, bases, readout), qubits))


def direct_fidelity(
    counts: AnyCounts, target: Target, *, bases: Bases | None = None, readout: Readout | None = None
) -> UFloat:
    """The fidelity to a pure target straight from counts, with no fit and no model of the noise.

    Up to about 20 qubits any pure target will do. Above that the target must be a stabiliser
    state, or near to one, and the bases must come from `sample_bases(..., target=target)`. A GHZ
    state may also be measured as its populations and a parity scan.

    Args:
        counts: As for `fit_counts`.
        target: As for `fit_counts`.
        bases: As for `fit_counts`.
        readout: As for `fit_counts`.

    Returns:
        The fidelity with its standard error. It is unbiased, so noise can take it above 1.

    Raises:
        ValueError: If the target is mixed, or the bases see too little of it.

    Examples:
        >>> from qiskit.quantum_info import Statevector
        >>> counts = {"X": [500, 500], "Y": [950, 50], "Z": [500, 500]}
        >>> print(f"{direct_fidelity(counts, Statevector.from_label('r')):.3f}")
        0.950+/-0.007
    """
    data, request = read_counts(counts, Request({}, target), bases, readout)
    data = data.read_all() if isinstance(data, CountFiles) else data
    if isinstance(data, Measurements) and (stuck := stuck_qubits(data)):
        raise ValueError(diagnostics.stuck_readout(list(stuck), list(stuck.values())))
    estimates, refusal = {}, None
    for state in (orders := target_orders(request.target, data.num_qubits)).values():
        try:
            estimates[state] = direct_estimate(data, state)
        except UnseenTargetError as error:
            refusal = error
    if refusal is not None and not estimates:
        raise refusal
    seen = {name: state for name, state in orders.items() if state in estimates}
    best, note = best_order(seen, lambda state: estimates[state].value)
    if (
        isinstance(data, Measurements)
        and (data.is_complete or data.num_qubits <= jitter.MAX_QUBITS)
        and data.detector.is_pauli_like
    ):
        # Few bases share the estimate here, so only a fit can show a drift between them.
        drift = choose_model(Situation(data.num_qubits), {}).fit(data).drift_error(best)
        estimates[best] = estimates[best]._replace(error=max(estimates[best].error, drift))
    if estimates[best].error > thresholds.HOPELESS_ERROR:
        raise UnseenTargetError(
            f"their bases and shots see too little of the target, and give {estimates[best]}"
        )
    for message in filter(None, [note, diagnostics.missed_target(estimates[best])]):
        warnings.warn(message, TomographyWarning, stacklevel=2)
    return estimates[best].as_ufloat()


def fit_expectations(
    paulis: Sequence[str] | PauliList,
    values: ArrayLike,
    *,
    stderr: ArrayLike | None = None,
    rank: Rank = "auto",
    target: Target | None = None,
    bootstrap_samples: int = 0,
    seed: int | None = None,
    client: "Client | None" = None,
    **options: Unpack[SolverOptions],
) -> FitResult:
    """Fit a state to Pauli expectation values by least squares: the paper's problem.

    Args:
        paulis: Labels such as `"IXZ"`, with qubit 0 rightmost, or a `PauliList`. Repeated
            Paulis are averaged, and the identity is ignored.
        values: Plain Tr(P ρ) for each Pauli.
        stderr: Their standard errors. Without them, the noise is taken from the residuals.
            They are taken as independent, unless the values are all those of whole bases, as
            `pauli_expectations` gives them. Then the error bars allow for the shared shots.
        rank: As for `fit_counts`.
        target: As for `fit_counts`.
        bootstrap_samples: As for `fit_counts`.
        seed: As for `fit_counts`.
        client: As for `fit_counts`.
        **options: See `SolverOptions`.

    Raises:
        TypeError: For an unknown option.
        ValueError: If the values, the target or an option break a rule, which the message names.
        MemoryError: If the fit cannot be held in memory.

    Examples:
        >>> result = fit_expectations(["X", "Y", "Z"], [0.6, 0.0, 0.8])
        >>> round(result.state.purity(), 4)
        1.0
    """
    shared = {"rank": rank, "seed": seed, "client": client, "bootstrap_samples": bootstrap_samples}
    if "loss" in options:
        raise TypeError("loss is not an option of fit_expectations, which uses least squares.")
    request = Request(checked_options({**shared, **options}, "target", "stderr"), target)
    return _announce(fit_state(PauliTable.from_values(paulis, values, stderr), request))


def pauli_expectations(counts: Counts, *, readout: Readout | None = None) -> Expectations:
    """Turn counts into Pauli expectation values, pooled over every basis that measures each.

    A basis on n qubits measures 2^n − 1 Paulis besides the identity, so the result is large for
    many qubits. `fit_counts` does not need it.

    Args:
        counts: As for `fit_counts`.
        readout: As for `fit_counts`. The values are then unbiased for the state before readout.

    Returns:
        The labels, the values and their standard errors. An error is never zero: a value of
            ±1 from N shots gets about 2/N.

    Raises:
        ValueError: If the counts are malformed.
        MemoryError: If the Paulis are too many to list.

    Examples:
        >>> paulis, values, stderr = pauli_expectations({"XZ": {"00": 75, "01": 25}})
        >>> dict(zip(paulis, values.tolist()))
        {'IZ': 0.5, 'XI': 1.0, 'XZ': 0.5}
    """
    data = from_mapping(counts, readout)
    require_memory(
        200.0 * len(data.settings) * 2.0 ** min(data.num_qubits, 100),
        "Listing every measured Pauli",
        "Pass the counts to fit_counts, which needs no such list.",
    )
    x, z, values, errors = pooled_paulis(data)
    return Expectations(pauli_labels(x, z, data.num_qubits), values, errors)


def _announce(findings: Findings) -> FitResult:
    for message in findings.warnings:
        warnings.warn(message, TomographyWarning, stacklevel=3)
    return result_of(findings)
