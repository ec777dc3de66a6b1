"""The public functions. Each checks its arguments, reads its data, and hands them to the fit."""

import warnings
from collections.abc import Mapping, Sequence
from functools import cache, partial
from typing import TYPE_CHECKING, Any, TypeAlias, Unpack, cast

from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from qiskit import QuantumCircuit
from qiskit.primitives import BitArray, PrimitiveResult
from qiskit.providers import Backend
from qiskit.quantum_info import PauliList
from qiskit.result import Result
from qiskit.transpiler import CouplingMap
from qiskit_aer.noise import NoiseModel
from qiskit_experiments.framework import ExperimentData
from uncertainties import UFloat

from .backends.providers import ChannelTarget
from .backends.upstream import has_noise_passes
from .checks import TomographyWarning, check_integer
from .execution.memory import require_memory
from .experiments.as_run import (
    Source,
    check_one_device,
    device_of,
    pauli_counts,
    source_of_counts,
    source_of_experiment,
)
from .experiments.noise import fit_probes, has_probes
from .experiments.runs import TomographyData, tomographies_of
from .experiments.sweep import one_for_each
from .experiments.sweep_analysis import fitted_sweep
from .files.entries import Expectations
from .fitting.bases import drawn_labels
from .fitting.figure import summary_figure, sweep_figure
from .fitting.inputs import read_counts, read_postselected, swept_counts
from .fitting.pipeline import Run, ScoredFit, fit_state
from .fitting.process import ProcessCounts, ProcessResult, error_angles, fitted_process, process_run
from .fitting.publishing import measured_fidelity, with_true_advice
from .fitting.result import FitResult, result_of, scored_fit_of
from .fitting.sweep import Point, SweepResult, fit_points
from .measurements.expectations import PauliTable
from .measurements.given import Bases, Counts, from_mapping
from .measurements.histograms import Histogram
from .measurements.labels import pauli_labels
from .measurements.pooling import pooled_paulis
from .measurements.readout import Readout
from .models.options import (
    NOT_GIVEN,
    Loss,
    ModelName,
    Observable,
    Rank,
    SolverOptions,
    Target,
    checked_options,
)
from .noise.comparison import Agreement, against_counts, against_fit, against_model, against_state
from .noise.device import DeviceFacts
from .noise.figure import noise_figure
from .noise.fit import fit_rates
from .noise.programs import Program, steps_and_order
from .noise.result import NoiseFit, learnt_noise
from .noise.schedule import without_barriers
from .stats.estimate import Estimate
from .storage.disk import FilePath
from .targets.orders import best_order, target_orders

if TYPE_CHECKING:
    from distributed import Client


AnyCounts: TypeAlias = (
    Counts
    | BitArray
    | Sequence[Histogram]
    | Sequence[FilePath]
    | PrimitiveResult
    | Result
    | ExperimentData
)
# Stands for the length of a time step, where no result depends on it.
_ANY_DT = 1e-9
# No run has the shots to tell just when a static ZZ of so many radians acted.
_UNSEEN_ANGLE = 0.005


def fit_counts(
    counts: AnyCounts,
    *,
    rank: Rank = NOT_GIVEN,
    target: Target | None = None,
    readout: Readout | None = None,
    model: ModelName | None = NOT_GIVEN,
    coupling_map: CouplingMap | Sequence[Sequence[int]] | None = NOT_GIVEN,
    qubits: Sequence[int] | None = None,
    bases: Bases | None = None,
    loss: Loss = NOT_GIVEN,
    seed: int | None = NOT_GIVEN,
    client: "Client | None" = NOT_GIVEN,
    postselect: Mapping[Any, int] | None = None,
    **options: Unpack[SolverOptions],
) -> FitResult:
    """Fit a state to counts of local measurements.

    An experiment's data bring its target, readout calibration and options. A keyword that you give
    overrules them.

    Args:
        counts: Maps a basis label such as `"XZY"` to a counts dict, a `BitArray` or an array of
            length d. Qubit 0 is rightmost, and bit 0 is the +1 eigenvalue. It may also be a
            sequence of histograms with `bases`, a `PrimitiveResult`, a `Result`, an
            Executor's result or a `BitArray` with an axis that runs over `bases`, the
            `ExperimentData` of a state experiment, or a list of files of counts, which the
            workers of a cluster read for themselves.
        rank: How many pure states the low-rank model mixes, in addition to white noise. With
            `"auto"`, the default, the data choose it, and up to 12 qubits also whether to add a
            layer of local noise.
        target: The state that you meant to prepare: a circuit, a `Statevector`, a `DensityMatrix`,
            a `Clifford`, a `StabilizerState` or a fitted state. It only scores the result, and
            tells the network which qubits are coupled.
        readout: One 2 × 2 matrix of P(read row | prepared column) per qubit, qubit 0 first, or a
            `LocalReadoutMitigator`, mthree's mitigator, or a `NoiseFit`. It becomes part of the
            model, and counts are not inverted.
        model: `"low_rank"` for any state of up to about 20 qubits, `"chain"` for a shallow circuit
            on a line, or `"network"` for one on any sparse graph. By default the model is low rank
            up to 20 qubits. Above that it is a chain, or a network if the target's gates join
            qubits that are far apart in the listed order.
        coupling_map: The pairs of qubits that a network joins, numbered as in the state. By
            default they are the pairs that the gates of the target circuit join.
        qubits: Fit only these, with `qubits[0]` as qubit 0. The target may be of them or of all.
        bases: For each histogram, a label, or the unitaries that were applied before reading in
            Z, as an array of shape (settings, qubits, 2, 2).
        loss: `"likelihood"`, the default, or the paper's `"least_squares"`.
        seed: Seeds the start and the held-out shots. `None` is a fixed seed, so a fit repeats.
        client: A `dask.distributed.Client` on whose workers to fit.
        postselect: Maps some of the circuit's own classical bits to the values that a shot must
            have, as in `{0: 0}`. In counts of your own, those bits follow the qubits' in each
            outcome, with bit 0 rightmost. The result's `acceptance` is the share that was kept.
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
    shared = {"rank": rank, "seed": seed, "client": client}
    chosen = {**shared, "loss": loss, "model": model, "coupling_map": coupling_map, **options}
    given = checked_options(chosen, ("target", "readout", "qubits", "bases", "postselect"))
    run = _read(counts, target, bases, readout, postselect=postselect)
    return _announce(fit_state(run, given, qubits), run.acceptance)


def fit_sweep(
    data: ExperimentData | PrimitiveResult | Sequence[AnyCounts] | Mapping[Any, AnyCounts],
    *,
    target: Target | Sequence[Target] | Mapping[Any, Target] | None = None,
    readout: Readout | None = None,
    qubits: Sequence[int] | None = None,
    bases: Bases | None = None,
    postselect: Mapping[Any, int] | None = None,
    **options: Any,
) -> SweepResult:
    """Fit a state to each point of a sweep. A point that fails loses no other.

    Args:
        data: The data of a `StateTomographySweep` or of a `BatchExperiment`, a list or a dict of
            what `fit_counts` takes, or a sampler's result with one pub for each basis and one set
            of parameter values for each point.
        target: One for all points, or a list or a dict with one for each.
        readout: As for `fit_counts`.
        qubits: As for `fit_counts`.
        bases: As for `fit_counts`. They are the same for every point.
        postselect: As for `fit_counts`.
        **options: The other keywords of `fit_counts`. With `client`, each point is one task.

    Raises:
        TypeError: For an unknown option, or data of an unknown form.
        ValueError: If no point can be fitted.

    Warns:
        TomographyWarning: For each entry of the result's `warnings`.

    Examples:
        >>> early = {"X": [500, 500], "Y": [500, 500], "Z": [950, 50]}
        >>> sweep = fit_sweep({"early": early, "late": {**early, "Z": [700, 300]}})
        >>> sweep.table(["Z"]).round(2)
           point quantity  value  error
        0  early        Z    0.9   0.01
        1   late        Z    0.4   0.03
    """
    given = checked_options(options, ("target", "readout", "qubits", "bases", "postselect"))
    sweep, keywords = None, (target, readout, qubits, bases, postselect)
    if isinstance(data, ExperimentData) and not options and all(x is None for x in keywords):
        sweep = fitted_sweep(data.block_for_results())
    if sweep is None:
        sources = _points(data, bases)
        targets = one_for_each(target, list(sources))
        points = [
            Point(
                label, partial(_read, counts, ideal, labels, readout, postselect=postselect), values
            )
            for (label, (counts, labels, values)), ideal in zip(
                sources.items(), targets, strict=True
            )
        ]
        sweep = fit_points(points, given, qubits)
    _warn(sweep.warnings, stacklevel=3)
    return sweep


def fit_process(
    counts: ProcessCounts | ExperimentData,
    *,
    target: ChannelTarget = None,
    readout: Readout | None = None,
    rank: Rank = NOT_GIVEN,
    seed: int | None = NOT_GIVEN,
    **options: Any,
) -> ProcessResult:
    """Fit a channel to the data of a process experiment, or to counts of your own.

    An experiment's data bring its target, readout calibration and options. A keyword that you give
    overrules them.

    Args:
        counts: An `ExperimentData`. Or it maps a preparation and a basis, such as `("+0", "XZ")`,
            to a histogram as `fit_counts` takes it.
            A preparation is a `Statevector` label, with one of `0`, `1`,
            `+`, `-`, `r` and `l` for each qubit. Qubit 0 is rightmost in both. Each qubit needs at
            least four preparations, such as `0`, `1`, `+` and `r`.
        target: The gate, circuit, unitary matrix or channel that you meant to apply.
        readout: As for `fit_counts`.
        rank: How many Kraus operators to fit, in addition to white noise. With `"auto"`, the
            default, the data choose it, and whether to add a layer of noise on the outputs.
        seed: As for `fit_counts`.
        **options: `loss` and `client` as for `fit_counts`, and those of `SolverOptions`.

    Raises:
        TypeError: For an unknown option, or counts of an unknown form.
        ValueError: If the counts, the target or an option break a rule, which the message names.
        MemoryError: If the fit cannot be held in memory.

    Warns:
        TomographyWarning: For each entry of the result's `warnings`.

    Examples:
        >>> from qiskit.circuit.library import IGate
        >>> axes = {"0": ("Z", 950), "1": ("Z", 50), "+": ("X", 950), "r": ("Y", 950)}
        >>> counts = {
        ...     (state, basis): [zeros, 1000 - zeros] if basis == axis else [500, 500]
        ...     for state, (axis, zeros) in axes.items()
        ...     for basis in "XYZ"
        ... }
        >>> print(f"{fit_process(counts, target=IGate()).estimate('fidelity'):.3f}")
        0.925+/-0.010
    """
    given = checked_options({"rank": rank, "seed": seed, **options}, ("target", "readout"))
    if isinstance(counts, ExperimentData):
        run = TomographyData.of(counts.block_for_results()).channel_run(readout)
    else:
        run = process_run(counts, readout, given)
    result = fitted_process(run, target, given)
    _warn(result.warnings, stacklevel=3)
    return result


def fit_noise(
    data: Any,
    *,
    circuit: QuantumCircuit | Sequence[QuantumCircuit] | None = None,
    bases: Bases | Sequence[Bases] | None = None,
    backend: Backend | None = None,
) -> NoiseFit:
    """Fit each gate's errors and the readout errors, from the counts of state tomography.

    It works at any width, because a few neighbouring qubits depend only on the gates near them.
    Runs of several circuits separate the rates better than one does.

    Args:
        data: The data of a state experiment, a sweep or a `NoiseTomography`, or a list of such.
            Or counts in any form that `fit_counts` takes, with `circuit`. A list of counts by
            basis holds several runs.
        circuit: The circuit as it ran, in the device's gates and without those that set a basis.
            If it is a list, `data` and `bases` are lists with an entry for each run.
        bases: As for `fit_counts`.
        backend: The device, for counts of your own or data that were loaded from a file. It gives
            the gates' durations, from which the fit knows when each qubit waited.

    Raises:
        TypeError: For data of an unknown form, or counts without their circuit.
        ValueError: If a circuit is too deep for its width, or has an operation that is no gate on
            one or two qubits. If the data were twirled or decoupled, or are of several devices. If
            the model does not explain them, as when the circuit is not the one that ran.

    Warns:
        TomographyWarning: For each entry of the result's `warnings`.

    Examples:
        >>> from qiskit import QuantumCircuit
        >>> counts = {"X": [500, 500], "Y": [500, 500], "Z": [980, 20]}
        >>> with warnings.catch_warnings(action="ignore"):
        ...     fit = fit_noise(counts, circuit=QuantumCircuit(1))
        >>> print(f"{fit.estimate('read_1_for_0', 0):.3f}")
        0.020+/-0.004
    """
    probes, sources = [], []
    for part, its_circuit, its_bases in _noise_sources(data, circuit, bases):
        if has_probes(part):
            probes.append(part.block_for_results())
        else:
            sources.append(_source(part, its_circuit, its_bases, backend, device_of(part, backend)))
    if probes:
        fit = fit_probes(probes, sources)
    else:
        check_one_device({name for source in sources for name in source.names})
        runs = [run for source in sources for run in (*source.runs(), *source.calibrations)]
        fit = fit_rates(runs, DeviceFacts.merged([source.device for source in sources]))
    _warn(fit.warnings, stacklevel=3)
    return fit


def compare(
    data: AnyCounts,
    reference: NoiseModel | NoiseFit | Target | AnyCounts,
    *,
    circuit: QuantumCircuit | None = None,
    bases: Bases | None = None,
    backend: Backend | None = None,
) -> Agreement:
    """Test whether the data agree with a noise model, a state or other data, with no fit.

    A drift between two runs counts as disagreement. A state is compared through the run's readout
    calibration if it has one, and otherwise readout errors count as disagreement too.

    Args:
        data: What `fit_counts` takes, in Pauli bases.
        reference: An Aer `NoiseModel` or a `NoiseFit`; a state in any form that a target may
            have; or a second data set.
        circuit: As for `fit_noise`. A noise model needs it, unless the data are an experiment's.
        bases: As for `fit_counts`. They serve the second data set too, if it names none.
        backend: As for `fit_noise`.

    Raises:
        ValueError: If the two do not have the same qubits, if a `NoiseFit` has not learnt a
            gate of the circuit, or as for `fit_noise`.

    Examples:
        >>> from qiskit.quantum_info import Statevector
        >>> counts = {"X": [500, 500], "Y": [500, 500], "Z": [950, 50]}
        >>> compare(counts, Statevector.from_label("0")).p_value < 0.001
        True
    """
    if isinstance(reference, NoiseModel | NoiseFit):
        return _against_noise(data, reference, circuit, bases, backend)
    run = _read(data, None, bases, None)
    counts, pairs = pauli_counts(run.data), run.plan.edges
    names: Sequence[int] = run.plan.read_qubits or range(counts.num_qubits)
    if circuit is not None:
        # Only the order of the qubits and the pairs matter here, and no delay's length.
        steps, names = steps_and_order(circuit, counts.num_qubits, _ANY_DT)
        pairs = Program(without_barriers(steps), names, []).joined
    if not isinstance(
        reference, ExperimentData | PrimitiveResult | Result | Mapping | list | tuple
    ):
        orders = target_orders(reference, counts.num_qubits, argument="reference")
        agreement = cache(lambda state: against_state(counts, state, pairs, names))
        state, note = best_order(
            orders,
            lambda state: -agreement(state).misfit,
            lambda score: f"the misfit would be {-score:.3f}",
        )
        if note is not None:
            _warn([note], stacklevel=3)
        return agreement(state)
    labelled = isinstance(reference, ExperimentData | Mapping)
    others = _read(reference, None, None if labelled else bases, None).data
    return against_counts(counts, pauli_counts(others), pairs, names)


def direct_fidelity(
    counts: AnyCounts, target: Target, *, bases: Bases | None = None, readout: Readout | None = None
) -> UFloat:
    """The fidelity to a pure target straight from counts, with no model of the state or its noise.

    Up to about 20 qubits any pure target will do. Above that the target must be a stabiliser
    state, or near to one, and the bases must come from `sample_bases(..., target=target)`. A GHZ
    state may also be measured as its populations and a parity scan.

    If any label holds the letter I, as in `"XIZ"`, each label names one Pauli that you drew with a
    chance in proportion to the square of its value in the target. Bits at an I are ignored.

    A few settings that together hold all the generators of a stabiliser state only bound its
    fidelity. The result then spans the proven range, and a warning gives the two ends.

    The value never rests on a fit. Up to 8 qubits, or if every basis was measured, the error bar
    uses a quick one: only its residuals show whether the state drifted from basis to basis.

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
    run = _read(counts, target, bases, readout, unread=True)
    data = run.data.read_counts() or run.data
    fidelity = measured_fidelity(data, target_orders(run.target, data.num_qubits))
    _warn(with_true_advice(fidelity.warnings, data, fidelity), stacklevel=3)
    return cast(Estimate, fidelity.direct).as_ufloat()


def fit_expectations(
    paulis: Sequence[str] | PauliList,
    values: ArrayLike,
    *,
    stderr: ArrayLike | None = None,
    rank: Rank = "auto",
    target: Target | None = None,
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
    shared = {"rank": rank, "seed": seed, "client": client}
    if "loss" in options:
        raise TypeError("loss is not an option of fit_expectations, which uses least squares.")
    given = checked_options({**shared, **options}, ("target", "stderr"))
    return _announce(fit_state(Run(PauliTable.from_values(paulis, values, stderr), given, target)))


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


def sample_bases(
    num_qubits: int,
    count: int,
    *,
    target: Target | None = None,
    coupling_map: CouplingMap | Sequence[Sequence[int]] | None = None,
    seed: int | None = None,
    observables: Observable | Sequence[Observable] | None = None,
) -> list[str]:
    """Draw distinct Pauli bases to measure.

    With a target, up to half of the bases measure Paulis that are large in it. These give the
    direct fidelity at any width, and keep states with few large Paulis, such as GHZ and graph
    states, from being missed. Of all bases 6% hold only X and Y, or 15% without a target.

    The other bases are uniform. Above 20 qubits, or with a coupling map, they give every few
    neighbouring qubits each of their settings equally often. The first basis is all Z. The rest
    are shuffled: run them in this order, so that a drift of the device shows in the error bar.

    Args:
        num_qubits: The length of each label.
        count: How many bases, from 1 to 3^n. About 25 per qubit suits a low-rank fit, and 900
            a chain or a network of any size.
        target: The state that you expect.
        coupling_map: As for `fit_counts`.
        seed: Makes the draw repeatable.
        observables: Operators, such as a Hamiltonian, of which the bases must hold every term.

    Returns:
        Labels with qubit 0 rightmost.

    Raises:
        ValueError: If a number is out of range, or the target is no state of these qubits.

    Examples:
        >>> bases = sample_bases(6, 100, seed=1)
        >>> len(set(bases)), bases[0]
        (100, 'ZZZZZZ')
    """
    check_integer("count", count, 1)
    options = checked_options({"coupling_map": coupling_map, "seed": seed})
    return drawn_labels(num_qubits, count, target, options, observables)


def plot_fit(
    result: FitResult | ProcessResult | SweepResult | NoiseFit, *, quantities: Any = ("fidelity",)
) -> Figure:
    """Draw a fit: the state beside its target, the spectrum, the data and the convergence.

    For a chain or a network it shows how far each pair of coupled qubits is from the target.
    For a gate it also shows the angles of its error, with their bars.
    For a sweep it shows each of the `quantities`, which are as for `SweepResult.table`.
    For a `NoiseFit` it shows the device's map with its faults, and each gate's infidelity.
    The figure does not belong to pyplot. It shows in a notebook, and has `savefig`.

    Raises:
        TypeError: If `result` is no `FitResult`.

    Examples:
        >>> from qiskit_projfgd import fit_expectations
        >>> figure = plot_fit(fit_expectations(["X", "Y", "Z"], [0.6, 0.0, 0.7]))
        >>> figure.get_suptitle()
        '1 qubit, rank 2'
    """
    if isinstance(result, NoiseFit):
        return noise_figure(result)
    if isinstance(result, SweepResult):
        return sweep_figure(result.table(quantities))
    if isinstance(result, ProcessResult):
        return summary_figure(scored_fit_of(result), False, error_angles(result))
    if not isinstance(result, FitResult):
        raise TypeError(
            "result must be a FitResult, a ProcessResult, a SweepResult or a NoiseFit, got "
            f"{type(result).__name__}."
        )
    return summary_figure(scored_fit_of(result))


def _read(
    counts: object,
    target: Target | None,
    bases: Bases | None,
    readout: Readout | None,
    unread: bool = False,
    postselect: object = None,
) -> Run:
    """The data in any of their forms, with the user's target in place of an experiment's own."""
    if isinstance(counts, ExperimentData):
        counts = TomographyData.of(counts.block_for_results())
    if isinstance(counts, TomographyData):
        if bases is not None:
            raise ValueError("An experiment's data name their own bases. Leave bases unset.")
        return counts.state_run(target, readout, postselect)
    if postselect is None:
        return Run(read_counts(counts, bases, readout, unread), target=target)
    data, acceptance = read_postselected(counts, bases, readout, postselect)
    return Run(data, target=target, acceptance=acceptance)


def _points(data: object, bases: Bases | None) -> dict[Any, tuple[Any, Any, Mapping[str, float]]]:
    """For the label of each point: its counts, their bases, and the values of the parameters."""
    if isinstance(data, ExperimentData):
        states = tomographies_of(data.block_for_results())
        return {label: (state, bases, state.parameters) for label, state in states.items()}
    if isinstance(data, PrimitiveResult):
        return {label: (*point, {}) for label, point in enumerate(swept_counts(data, bases))}
    if not isinstance(data, Mapping | list | tuple) or not data:
        raise TypeError(
            "data must be a sweep's ExperimentData, a sampler's result, or a list or a dict of "
            f"what fit_counts takes, got {data!r:.80}."
        )
    listed = data.items() if isinstance(data, Mapping) else enumerate(data)
    return {label: (counts, bases, {}) for label, counts in listed}


def _noise_sources(data: Any, circuit: Any, bases: Any) -> list[tuple[Any, Any, Any]]:
    """The data, the circuit and the bases of each run."""
    several = isinstance(data, list | tuple) and len(data) > 0
    if not isinstance(circuit, list | tuple):
        # With bases, a list of mappings is the histograms of one run.
        runs = ExperimentData if bases is not None else ExperimentData | Mapping
        whole = several and all(isinstance(entry, runs) for entry in data)
        return [(entry, circuit, bases) for entry in (data if whole else [data])]
    listed = [None] * len(circuit) if bases is None else bases
    if not several or not len(data) == len(circuit) == len(listed):
        raise ValueError(
            f"circuit is a list of {len(circuit)}, so data and any bases must be lists with one "
            "entry for each."
        )
    return list(zip(data, circuit, listed, strict=True))


def _source(
    data: object,
    circuit: QuantumCircuit | None,
    bases: Bases | None,
    backend: Backend | None,
    device: DeviceFacts,
) -> Source:
    if isinstance(data, ExperimentData):
        return source_of_experiment(data, circuit, backend, device)
    return source_of_counts(read_counts(data, bases, None), circuit, device)


def _against_noise(
    data: object,
    reference: NoiseModel | NoiseFit,
    circuit: QuantumCircuit | None,
    bases: Bases | None,
    backend: Backend | None,
) -> Agreement:
    """A fit knows when qubits wait. An Aer model gives noise only to the circuit's own delays."""
    device = device_of(data, backend)
    if isinstance(reference, NoiseFit):
        device = DeviceFacts.merged([device, learnt_noise(reference).device])
    elif device.dt is None and not has_noise_passes(reference):
        device = device._replace(dt=_ANY_DT)
    source = _source(data, circuit, bases, backend, device)
    if len(source.states) > 1:
        raise ValueError("compare takes the data of one state, and these are of a sweep.")
    if isinstance(reference, NoiseModel):
        return against_model(source.runs(without_barriers)[0], reference)
    noise = learnt_noise(reference)
    return against_fit(source.runs(partial(noise.as_run, least_angle=_UNSEEN_ANGLE))[0], noise)


def _announce(scored: ScoredFit, acceptance: Estimate | None = None) -> FitResult:
    _warn(scored.warnings, stacklevel=4)
    return result_of(scored, acceptance)


def _warn(messages: Sequence[str], stacklevel: int) -> None:
    for message in messages:
        warnings.warn(message, TomographyWarning, stacklevel=stacklevel)
