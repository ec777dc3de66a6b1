"""Submitting one job, so that it reaches the device and every circuit gets its own shot noise."""

import warnings
from collections.abc import Callable
from difflib import get_close_matches
from functools import partial
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2, PrimitiveResult, StatevectorSampler
from qiskit.providers import Backend, BackendV2, Options
from qiskit.transpiler import Target
from qiskit_aer.noise import NoiseModel

from ..checks import TomographyWarning, check_names
from ..execution.memory import require_memory
from . import providers, upstream
from .aer import SEED_STRIDE, AerRun, shares_seeds
from .providers import Job, Sampler
from .tracking import TrackedJob

Submit = Callable[[list[QuantumCircuit]], Job]

_TIMING = ("init_qubits", "rep_delay")
_COMMON = ("shots", "meas_level", "meas_return", *_TIMING, "seed_simulator", "noise_model")


def submitter(
    backend: Backend, sampler: Sampler | None, options: dict[str, Any], backend_run: bool
) -> Submit:
    """Check the run options, which hold the shots, and return what submits a list of circuits."""
    options = {name: value for name, value in options.items() if value is not None}
    if options.get("meas_level", 2) != 2:
        raise ValueError(f"meas_level must be 2, for counts, got {options['meas_level']!r}.")
    simulated = "seed_simulator" in options or "noise_model" in options
    if simulated and providers.is_ibm_device(backend):
        raise ValueError(
            f"seed_simulator and noise_model need a simulator, got the device {backend.name!r}. "
            "Use backend=AerSimulator.from_backend(device)."
        )
    through_ibm = providers.is_ibm_device(backend) or (
        providers.is_fake_device(backend) and not simulated
    )
    if backend_run or (sampler is None and not through_ibm):
        if providers.runs_on_aer(backend):
            return _aer_submitter(backend, options)
        return _backend_submitter(backend, options)
    if sampler is None and providers.is_fake_device(backend):
        check_names("run option", options, _COMMON)
        # IBM's sampler would simulate a fake device one circuit at a time, and copy it for each.
        simulator = _AerBehindSampler(
            backend, _aer_submitter(backend, {"shots": options["shots"], "memory": True})
        )
        return _sampler_submitter(BackendSamplerV2(backend=simulator), options["shots"], None)
    if sampler is None:
        from qiskit_ibm_runtime import SamplerV2

        sampler = SamplerV2(backend)
    _check_sampler(sampler, options)
    return _sampler_submitter(
        _timed(sampler, options), options["shots"], options.get("seed_simulator")
    )


class _AerBehindSampler(BackendV2):
    """Lets a sampler run a fake device as any other run on Aer does."""

    max_circuits = None

    def __init__(self, device: BackendV2, submit: Submit) -> None:
        super().__init__(name=device.name)
        self._device, self._submit = device, submit

    @property
    def target(self) -> Target:
        return self._device.target

    @classmethod
    def _default_options(cls) -> Options:
        return Options()

    def run(self, run_input: list[QuantumCircuit], **options: Any) -> Job:
        return self._submit(run_input)


def _seeds(backend: Backend, options: dict[str, Any]) -> tuple[bool, Callable[[], int]]:
    """Whether the run is seeded, and the source of each job's own seed."""
    seed = options.get("seed_simulator", getattr(backend.options, "seed_simulator", None))
    return seed is not None, partial(_next_seed, np.random.default_rng(seed))


def _for_used_qubits(
    backend: Backend, circuits: list[QuantumCircuit], options: dict[str, Any]
) -> tuple[Backend, dict[str, Any]]:
    """The simulator and its options, without the noise of the qubits that the circuits leave alone.

    Passing a whole device's noise to Aer takes longer than a small run.
    """
    is_fake = providers.is_fake_device(backend)
    noise = options.get("noise_model", None if is_fake else upstream.noise_of(backend))
    if not is_fake and not (isinstance(noise, NoiseModel) and noise.noise_qubits):
        return backend, options
    used: set[int] = set()
    for circuit in circuits:
        bits = {
            qubit
            for step in circuit.data
            if step.name not in ("barrier", "delay")
            for qubit in step.qubits
        }
        used.update(circuit.find_bit(qubit).index for qubit in bits)
    if isinstance(noise, NoiseModel):
        options = {**options, "noise_model": upstream.noise_on(noise, used)}
    return upstream.with_noise_of(backend, used) if is_fake else backend, options


def _aer_submitter(backend: Backend, options: dict[str, Any]) -> Submit:
    check_names("run option", options, [*backend.options, *_COMMON, "memory"])
    known = {*backend.options, "shots", "noise_model", "memory"} - {"seed_simulator"}
    passed = {name: value for name, value in options.items() if name in known}
    next_seed = _seeds(backend, options)[1]

    def submit(circuits: list[QuantumCircuit]) -> AerRun:
        simulator, narrowed = _for_used_qubits(backend, circuits, passed)
        return AerRun(simulator, circuits, narrowed, next_seed, backend)

    return submit


def _backend_submitter(backend: Backend, options: dict[str, Any]) -> Submit:
    """A provider's `run` may take keywords that its options lack, so only near misses stop."""
    known = [*backend.options, *_COMMON]
    unsure = [name for name in options if get_close_matches(name, known, cutoff=0.85)]
    check_names("run option", unsure if providers.is_foreign(backend) else options, known)
    implied = {"meas_level", "meas_return"} - set(backend.options)
    passed = {name: value for name, value in options.items() if name not in implied}
    seeded, next_seed = _seeds(backend, options)

    def submit(circuits: list[QuantumCircuit]) -> Job:
        job = backend.run(circuits, **passed | ({"seed_simulator": next_seed()} if seeded else {}))
        return TrackedJob(job, [circuit.metadata for circuit in circuits])

    return submit


def _check_sampler(sampler: Sampler, options: dict[str, Any]) -> None:
    if "noise_model" in options:
        raise ValueError(
            "noise_model cannot be combined with a sampler. Put it in the backend: "
            "run(backend=AerSimulator(noise_model=...))."
        )
    check_names("run option", options, _COMMON)
    kind = getattr(getattr(getattr(sampler, "options", None), "execution", None), "meas_type", None)
    if isinstance(kind, str) and kind != "classified":
        raise ValueError(
            f"The sampler's execution.meas_type is {kind!r}, which gives no counts. Set it to "
            "'classified'."
        )
    if providers.is_ibm_sampler(sampler) and providers.is_foreign(
        backend := upstream.backend_of(sampler)
    ):
        raise ValueError(
            f"IBM's sampler would simulate {getattr(backend, 'name', '')!r} and never call it. "
            "Give the backend with no sampler, or pass backend_run=True."
        )


def _timed(sampler: Sampler, options: dict[str, Any]) -> Sampler:
    """A copy of the sampler with the run's `rep_delay` and `init_qubits`."""
    timing = {name: options[name] for name in _TIMING if name in options}
    if not timing:
        return sampler
    twin = upstream.with_own_options(sampler)
    settings = getattr(twin, "options", None)
    if hasattr(settings, "execution"):
        for name, value in timing.items():
            setattr(twin.options.execution, name, value)
    elif hasattr(settings, "run_options") and not providers.runs_on_aer(upstream.backend_of(twin)):
        twin.options.run_options = {**(twin.options.run_options or {}), **timing}
    else:
        message = f"A {type(sampler).__name__} has no {' or '.join(timing)}, so it has no effect."
        warnings.warn(message, TomographyWarning, stacklevel=2)
    return twin


def _sampler_submitter(sampler: Sampler, shots: int, seed: int | None) -> Submit:
    holder, name = upstream.seed_location(sampler)
    if seed is not None and holder is None:
        raise ValueError(
            f"seed_simulator cannot seed a {type(sampler).__name__}. Seed the sampler itself, or "
            "use run(backend=AerSimulator(), seed_simulator=...)."
        )
    seed = getattr(holder, name, None) if seed is None else seed
    backend = upstream.backend_of(sampler)
    # A seeded simulating sampler starts every circuit from the same seed.
    seeded = isinstance(seed, int | np.integer) and not providers.is_ibm_device(backend)
    rng = np.random.default_rng(seed if seeded else None)

    def submit(circuits: list[QuantumCircuit]) -> Job:
        if isinstance(sampler, StatevectorSampler):
            _require_room(circuits[0].num_qubits)
        if seeded or (holder is not None and _would_share_seeds(sampler, circuits[-1], shots)):
            twins = [_reseeded(sampler, _next_seed(rng)) for _ in circuits]
            return upstream.started(_run_one_by_one, twins, circuits, shots)
        return TrackedJob(sampler.run(circuits, shots=shots), [c.metadata for c in circuits])

    return submit


def _would_share_seeds(sampler: Sampler, circuit: QuantumCircuit, shots: int) -> bool:
    """A sampler hides Aer's report, so one circuit is tried on the simulator behind it."""
    backend = upstream.backend_of(sampler)
    if shots <= SEED_STRIDE or backend is None or not providers.runs_on_aer(backend):
        return False
    options = getattr(getattr(sampler, "options", None), "run_options", None) or {}
    return shares_seeds(backend.run(circuit, **{**options, "shots": shots}).result())


def _require_room(width: int) -> None:
    require_memory(
        64 * 2.0**width,
        f"StatevectorSampler simulates idle qubits too, and for {width} it",
        "Use run(backend=AerSimulator()) with no sampler.",
    )


def _reseeded(sampler: Sampler, seed: int) -> Sampler:
    twin = upstream.with_own_options(sampler)
    setattr(*upstream.seed_location(twin), seed)
    return twin


def _next_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(1, 1 << 31))


def _run_one_by_one(
    samplers: list[Sampler], circuits: list[QuantumCircuit], shots: int
) -> PrimitiveResult:
    pairs = zip(samplers, circuits, strict=True)
    return PrimitiveResult([one.run([circuit], shots=shots).result()[0] for one, circuit in pairs])
