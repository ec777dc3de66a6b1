"""Every use of another package's private names, so that a change there shows in one place."""

import copy
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from functools import cache
from importlib.metadata import version
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Delay, Instruction
from qiskit.primitives import PrimitiveJob
from qiskit.providers import Backend
from qiskit.quantum_info import PTM, SuperOp
from qiskit.transpiler import PassManager
from qiskit_aer import AerSimulator
from qiskit_aer.noise import LocalNoisePass, NoiseModel, QuantumError, reset_error
from qiskit_experiments.framework import (
    BaseAnalysis,
    BaseExperiment,
    CompositeAnalysis,
    ExperimentData,
)
from qiskit_experiments.library.tomography import TomographyAnalysis
from qiskit_experiments.library.tomography.basis import (
    LocalMeasurementBasis,
    LocalPreparationBasis,
    PauliMeasurementBasis,
    PauliPreparationBasis,
)

from .providers import Job, Sampler

LocalBasis: TypeAlias = LocalMeasurementBasis | LocalPreparationBasis

# For each package: how to make an object, and the names that it must have.
_NEEDED: list[tuple[str, Callable[[], object], tuple[str, ...]]] = [
    ("qiskit-experiments", TomographyAnalysis, ("_builtin_fitters", "_set_options")),
    (
        "qiskit-experiments",
        ExperimentData,
        (
            "_job_futures",
            "_analysis_futures",
            "_jobs",
            "_add_job_future",
            "_result_data",
            "_job_executor",
        ),
    ),
    ("qiskit-experiments", PauliMeasurementBasis, ("_qubit_povms",)),
    ("qiskit-experiments", PauliPreparationBasis, ("_qubit_states",)),
    ("qiskit-aer", AerSimulator, ("_configuration", "_options_configuration", "_target")),
    ("qiskit-aer", NoiseModel, ("_local_quantum_errors", "_default_quantum_errors")),
    ("qiskit-aer", NoiseModel, ("_local_readout_errors", "_default_readout_error")),
    ("qiskit-aer", NoiseModel, ("_custom_noise_passes", "_noise_instructions", "_noise_qubits")),
    ("qiskit-aer", lambda: LocalNoisePass(print), ("_ops",)),
    ("qiskit-aer", lambda: reset_error(1).to_instruction(), ("_quantum_error",)),
    ("qiskit", lambda: PrimitiveJob, ("_submit",)),
    ("qiskit", lambda: QuantumCircuit, ("_append",)),
    ("qiskit", QuantumCircuit, ("_data",)),
]


@cache
def check_private_names() -> None:
    """Raise an ImportError, before any job is submitted, if a name has gone."""
    for package, make, names in _NEEDED:
        _require(make(), names, package)


def _require(owner: object, names: Sequence[str], package: str) -> None:
    for name in names:
        if not hasattr(owner, name):
            kind = owner if isinstance(owner, type) else type(owner)
            raise ImportError(
                f"qiskit-projfgd needs {kind.__name__}.{name}, which {package} {version(package)} "
                f"lacks. Upgrade qiskit-projfgd, or install a {package} within its requirements."
            )


def fitter_registry() -> dict[str, Callable[..., object]]:
    """The built-in analysis's fitters, by name."""
    _require(TomographyAnalysis, ["_builtin_fitters"], "qiskit-experiments")
    return TomographyAnalysis._builtin_fitters


def options_set_on(analysis: BaseAnalysis) -> set[str]:
    """The names of the options that were set on an analysis."""
    return analysis._set_options


def special_elements(basis: LocalBasis) -> dict[tuple, list]:
    """The POVMs or states that a basis defines for particular qubits."""
    return basis._qubit_povms if isinstance(basis, LocalMeasurementBasis) else basis._qubit_states


def append_unchecked(circuit: QuantumCircuit, steps: Sequence[CircuitInstruction]) -> None:
    """Append instructions without Qiskit's checks, which cost more than the rest."""
    for step in steps:
        circuit._append(step)


def append_bound(circuit: QuantumCircuit, steps: Sequence[CircuitInstruction]) -> None:
    """The same in one call, for steps that have no unbound parameters."""
    circuit._data.extend(steps)


def noise_after(model: NoiseModel, name: str, qubits: tuple[int, ...]) -> QuantumError | None:
    """The error that Aer applies after a gate of this label or name, or None."""
    local = model._local_quantum_errors.get(name, {})
    return local.get(qubits, model._default_quantum_errors.get(name))


def error_id(instruction: Instruction) -> str:
    """The ID of the error that an instruction of Aer's applies, which its copies keep."""
    return instruction._quantum_error.id


def gate_errors(model: NoiseModel) -> Iterator[QuantumError]:
    """Every quantum error of a model."""
    yield from model._default_quantum_errors.values()
    for errors in model._local_quantum_errors.values():
        yield from errors.values()


def noise_of(backend: Any) -> NoiseModel | None:
    """The noise with which a simulator or a fake device runs."""
    if getattr(backend, "sim", True) is None:
        backend._setup_sim()
    return getattr(backend.options, "noise_model", None)


def stands_for_device(simulator: AerSimulator) -> bool:
    """Whether a simulator was made from a device, and so has its layout."""
    return simulator.configuration().coupling_map is not None or simulator._target is not None


def resized(simulator: AerSimulator, width: int) -> AerSimulator:
    """A copy of this width, unless the simulator stands for a device."""
    if stands_for_device(simulator):
        return simulator
    twin = copy.copy(simulator)
    twin._configuration = copy.copy(simulator._configuration)
    twin._options_configuration = dict(simulator._options_configuration)
    twin.set_max_qubits(width)
    return twin


def with_noise_of(device: Any, qubits: set[int]) -> Backend:
    """A twin of a fake device that simulates these qubits alike, and knows no other gate errors.

    Building and passing on the noise model of a whole device takes far longer than a small run.
    """
    names = ("_props_dict", "_options", "sim")
    if not (device.target and all(hasattr(device, name) for name in names) and device._props_dict):
        return device
    twin = copy.copy(device)
    twin._options = copy.copy(device._options)
    if device.sim is None:
        gates = [gate for gate in device._props_dict["gates"] if qubits.issuperset(gate["qubits"])]
        twin._props_dict = {**device._props_dict, "gates": gates}
    else:
        twin.sim = AerSimulator()
        twin.set_options(noise_model=noise_on(device.options.noise_model, qubits))
    return twin


def noise_on(model: NoiseModel | None, qubits: set[int]) -> NoiseModel | None:
    """The same noise for circuits on these qubits, without the errors of the others' gates."""
    if model is None:
        return None
    part = copy.copy(model)
    part._local_quantum_errors = {
        name: {on: error for on, error in errors.items() if qubits.issuperset(on)}
        for name, errors in model._local_quantum_errors.items()
    }
    return part


def started(function: Callable[..., object], *args: object) -> PrimitiveJob:
    """A job that is already running this function."""
    job = PrimitiveJob(function, *args)
    job._submit()
    return job


def backend_of(sampler: Sampler | None) -> Backend | None:
    """The backend that a sampler runs on, if it has one."""
    backend = getattr(sampler, "_backend", None)
    return backend if isinstance(backend, Backend) else None


def seed_location(sampler: Sampler) -> tuple[object, str]:
    """The object and the attribute that hold a sampler's seed. The object is None without one."""
    if type(sampler).__module__.startswith(("qiskit.primitives.statevector", "qiskit_aer")):
        _require(sampler, ["_seed"], type(sampler).__module__.split(".")[0].replace("_", "-"))
    options = getattr(sampler, "options", None)
    for holder, name in (
        (sampler, "_seed"),
        (getattr(options, "simulator", None), "seed_simulator"),
        (options, "seed_simulator"),
    ):
        if hasattr(holder, name):
            return holder, name
    return None, "seed"


def with_own_options(sampler: Sampler) -> Any:
    """A copy of a sampler whose options can change without touching the user's."""
    twin = copy.copy(sampler)
    for name in {"options", "_options"} & set(vars(sampler)):
        vars(twin)[name] = copy.deepcopy(vars(sampler)[name])
    return twin


def fetch_listed_jobs(data: ExperimentData, wrap: Callable[[Job], Job]) -> None:
    """Start waiting for the jobs that the data know by their IDs alone."""
    for job_id in data.job_ids if data.provider is not None else ():
        if job_id not in data._jobs or data._jobs[job_id] is None:
            if any(datum.get("job_id") == job_id for datum in data._result_data):
                continue
            data._jobs[job_id] = job = wrap(data.provider.job(job_id))
            data._add_job_future(job)


def held_jobs(data: ExperimentData) -> list[Job]:
    """The jobs that an experiment's data still hold."""
    return [job for job in data._jobs.values() if job is not None]


def wait_in_background(data: ExperimentData) -> None:
    """Give each of the data's jobs a thread of its own, which does not keep Python from exiting.

    The framework's shared pool does. Once it is full of queued jobs, it also never starts the
    timer of ``timeout=``.
    """
    data._job_executor = _DaemonThreads()


class _DaemonThreads(Executor):
    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()

        def work() -> None:
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(function(*args, **kwargs))
                except BaseException as error:
                    future.set_exception(error)

        threading.Thread(target=work, name="projfgd-job", daemon=True).start()
        return future


@contextmanager
def failures_hidden(data: ExperimentData) -> Iterator[None]:
    """An analysis that is started within waits for every job, and is cancelled by none."""
    # An earlier analysis that failed would cancel this one too.
    for callback_id, future in data._analysis_futures.items():
        if future.done():
            del data._analysis_futures[callback_id]
    originals = dict(data._job_futures.items())
    for job_id, future in originals.items():
        data._job_futures[job_id] = _forgiving(future, job_id)
    try:
        yield
    finally:
        for job_id, future in originals.items():
            data._job_futures[job_id] = future


def _forgiving(future: Future[object], job_id: str) -> Future[object]:
    forgiven: Future[object] = Future()
    forgiven.set_running_or_notify_cancel()
    future.add_done_callback(lambda _: forgiven.set_result((job_id, True)))
    return forgiven


class EnclosingRun(NamedTuple):
    """The experiments that are being finalised, outermost first, and how that one submits."""

    experiments: list[BaseExperiment]
    sampler: Sampler | None
    backend_run: bool


def enclosing_run() -> EnclosingRun | None:
    """The `run` that is calling `_finalize`. A component can learn of it from the stack alone."""
    frame, experiments = sys._getframe().f_back, list[BaseExperiment]()
    while frame is not None:
        owner = frame.f_locals.get("self") if frame.f_code.co_name == "_finalize" else None
        if isinstance(owner, BaseExperiment) and not any(owner is known for known in experiments):
            experiments.insert(0, owner)
        if frame.f_code is BaseExperiment.run.__code__ and experiments:
            return EnclosingRun(experiments, frame.f_locals["sampler"], experiments[0]._backend_run)
        frame = frame.f_back
    return None


def circuit_limit(experiment: BaseExperiment, backend: Backend | None) -> int | None:
    """The most circuits in one job, by the backend or by the experiment's options."""
    if backend is None:
        return experiment.experiment_options.max_circuits
    return experiment._max_circuits(backend)


def component_results(results: list[dict[str, Any]], index: int) -> list[dict[str, Any]]:
    """One component's part of these results of a composite, each of which must hold it."""
    if not results:
        return []
    present = sorted({i for datum in results for i in datum["metadata"]["composite_index"]})
    return CompositeAnalysis([])._marginalized_component_data(results)[present.index(index)]


def error_after(
    model: NoiseModel, name: str, qubits: tuple[int, ...], seconds: float
) -> np.ndarray:
    """The Pauli transfer matrix of a gate's error. A delay of ``seconds`` may relax as well."""
    channel, error = SuperOp(np.eye(4 ** len(qubits))), noise_after(model, name, qubits)
    if seconds and model._custom_noise_passes:
        idle = QuantumCircuit(qubits[0] + 1)
        idle.delay(seconds, qubits[0], "s")
        for step in PassManager(model._custom_noise_passes).run(idle).data:
            if step.name != "delay":
                channel = channel.compose(SuperOp(step.operation))
    return PTM(channel if error is None else channel.compose(error.to_quantumchannel())).data.real


def readout_matrix(model: NoiseModel, qubit: int) -> np.ndarray:
    """The chances that Aer reads the row's outcome of this qubit, for the column's state."""
    error = model._local_readout_errors.get((qubit,), model._default_readout_error)
    return np.eye(2) if error is None else error.probabilities.T


def has_local_endings(model: NoiseModel) -> bool:
    """Whether each qubit's last gates and readout get noise that depends on nothing else."""
    joint = [*model._local_readout_errors, *model._local_quantum_errors.get("measure", ())]
    # Aer runs these passes on the whole of any circuit that has a delay.
    only_on_delays = all(
        isinstance(noise, LocalNoisePass) and set(noise._ops) == {Delay}
        for noise in model._custom_noise_passes
    )
    return only_on_delays and all(len(qubits) == 1 for qubits in joint)


def noisy_pairs(model: NoiseModel, name: str) -> list[tuple[int, int]]:
    """The directed pairs on which this gate has an error of its own."""
    return sorted(model._local_quantum_errors.get(name, ()))


def add_noise_pass(model: NoiseModel, noise: LocalNoisePass) -> None:
    """Aer has no public way to give a delay an error that grows with its length."""
    model._custom_noise_passes.append(noise)


def set_error(
    model: NoiseModel, error: QuantumError, name: str, qubits: tuple[int, ...] | None = None
) -> None:
    """Give a gate or a label this error, on these qubits or on all that have none of their own.

    Aer's own methods would make it a basis gate, which the transpiler then need not translate.
    """
    model._noise_instructions.add(name)
    if qubits is None:
        model._default_quantum_errors[name] = error
    else:
        model._local_quantum_errors.setdefault(name, {})[qubits] = error
        model._noise_qubits.update(qubits)


def has_noise_passes(model: NoiseModel) -> bool:
    """Whether a delay's error may depend on its length."""
    return bool(model._custom_noise_passes)
