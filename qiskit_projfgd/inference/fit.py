"""The public fit functions."""

import os
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Unpack, cast

import numpy as np
from numpy.typing import ArrayLike
from qiskit.primitives import PrimitiveResult
from qiskit.quantum_info import PauliList
from qiskit.result import Result
from qiskit_experiments.framework import ExperimentData

from ..checks import TomographyWarning
from ..execution.memory import require_memory
from ..experiments.refitting import state_measurements
from ..files.count_files import CountFiles
from ..files.groups import check_one_state, tags_of
from ..files.measurements import Expectations
from ..measurements.expectations import PauliTable
from ..measurements.given import Bases, Counts, from_mapping, from_sequence, read_bases
from ..measurements.histograms import Histogram, checked_histogram
from ..measurements.labels import pauli_labels
from ..measurements.pooling import pooled_paulis
from ..measurements.readout import Readout
from ..measurements.results import bases_of, circuits_of
from ..models.options import Loss, ModelName, Rank, Settings, SolverOptions
from ..models.protocol import Evidence, Target
from ..stats.homogeneity import counts_differ
from ..storage.atomic import FilePath
from .pipeline import fit_state
from .result import FitResult

if TYPE_CHECKING:
    from distributed import Client


def fit_counts(
    counts: Counts
    | Sequence[Histogram]
    | Sequence[FilePath]
    | PrimitiveResult
    | Result
    | ExperimentData,
    *,
    rank: Rank = "auto",
    target: Target | None = None,
    readout: Readout | None = None,
    model: ModelName | None = None,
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
        rank: The number of components beside the white background. `"auto"` chooses it on
            held-out shots, and checks the largest eigenvalue against a direct measurement.
        target: The state or circuit to score the result against. It never enters the fit.
        readout: One 2 × 2 matrix of P(read row | prepared column) per qubit, qubit 0 first, or a
            `LocalReadoutMitigator`. It becomes part of the model, and counts are not inverted.
        model: `"low_rank"` or `"chain"`. `None` is low rank, unless that is too large, or there
            are over 20 qubits and fewer than 2^n shots.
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
        >>> round(result.fidelity, 3)
        0.95
    """
    shared = {"rank": rank, "seed": seed, "client": client, "bootstrap_samples": bootstrap_samples}
    chosen = {**shared, "loss": loss, "model": model, **options}
    settings = Settings.from_options(chosen, "target", "readout", "qubits", "bases")
    if not isinstance(counts, ExperimentData):
        return _announce(fit_state(_evidence(counts, bases, readout), settings, target, qubits))
    if bases is not None:
        raise ValueError("An experiment's data name their own bases. Leave bases unset.")
    return _announce(fit_state(*state_measurements(counts, settings, target, readout), qubits))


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
        stderr: Their standard errors, which weight the fit and calibrate its diagnostics.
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
    settings = Settings.from_options({**shared, **options}, "target", "stderr")
    return _announce(fit_state(PauliTable.from_values(paulis, values, stderr), settings, target))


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


def _evidence(counts: object, bases: Bases | None, readout: Readout | None) -> Evidence:
    if isinstance(counts, PrimitiveResult | Result):
        return _from_result(counts, bases, readout)
    listed = isinstance(counts, list | tuple) and len(counts) > 0
    if listed and all(isinstance(item, str | os.PathLike) for item in cast(list, counts)):
        if bases is not None:
            raise ValueError("For a file without labels, use read_measurements(path, bases=...).")
        return CountFiles(tuple(cast(list, counts)), readout)
    if bases is None:
        return from_mapping(cast(Counts, counts), readout)
    if isinstance(counts, Mapping):
        raise TypeError("With bases=, counts must be a sequence of histograms, got a mapping.")
    return from_sequence(cast(Sequence[Histogram], counts), bases, readout)


def _from_result(
    result: PrimitiveResult | Result, bases: Bases | None, readout: Readout | None
) -> Evidence:
    circuits = circuits_of(result)
    bases, histograms = bases_of(circuits, bases), [circuit.histogram for circuit in circuits]
    data = from_sequence(histograms, bases, readout)
    check_one_state(
        [np.asarray(basis).tobytes() for basis in bases],
        [tags_of(circuit.notes) for circuit in circuits],
        lambda groups: counts_differ(
            read_bases(bases, None, "bases")[1],
            [checked_histogram(histogram, data.num_qubits, "counts") for histogram in histograms],
            groups,
        ),
        "Give the counts of one of them as a list, with bases=.",
    )
    return data


def _announce(result: FitResult) -> FitResult:
    for message in result.warnings:
        warnings.warn(message, TomographyWarning, stacklevel=3)
    return result
