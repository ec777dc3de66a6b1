"""Running on Aer with independent shots, and with as little work in Python as it can."""

import copy
from collections import Counter
from collections.abc import Callable
from concurrent.futures import CancelledError
from functools import cache, partial
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import Delay, Measure, Reset
from qiskit.providers import Backend, JobStatus
from qiskit.result import Result
from qiskit.result.models import ExperimentResult
from qiskit_aer.noise import NoiseModel

from ..targets.operations import is_measurement, is_reset, with_operations
from .matrix_product import with_ordered_channels
from .providers import is_fake_device
from .simulate_once import SharedSimulation
from .upstream import noise_of

# Aer seeds shot j of circuit i with seed + 2113 i + j when it simulates shots one by one.
SEED_STRIDE = 2113
_LISTED_UP_TO = 14
_TOO_WIDE = ("Insufficient memory", "requires more memory")
_MATRIX_PRODUCT = "matrix_product_state"


def _is_plain(circuit: QuantumCircuit) -> bool:
    names = circuit.count_ops()
    special = circuit.num_stretches or circuit.has_control_flow_op()
    return not special and not any(name.startswith(("measure_", "reset_")) for name in names)


def _as_aer_knows_it(noise: NoiseModel | None, operation: Any) -> Any:
    """IBM's own measurement and reset become the usual ones, and a stretch takes no time."""
    if is_measurement(operation) and not isinstance(operation, Measure):
        return Measure()
    if is_reset(operation) and not isinstance(operation, Reset):
        return Reset()
    if isinstance(operation, Delay) and operation.unit == "expr":
        if noise is not None and not noise.is_ideal():
            raise ValueError(
                "Aer cannot simulate the noise of a delay whose duration is a stretch, which only "
                "the device resolves. Give the delay a fixed duration."
            )
        return Delay(0)
    return operation


def shares_seeds(result: Result) -> bool:
    """Whether Aer reports so many separate shots that neighbouring circuits overlap."""
    return any(
        part.shots > SEED_STRIDE
        and (
            not part.metadata.get("measure_sampling") or part.metadata.get("shot_branching_enabled")
        )
        for part in result.results
        if part.success
    )


class AerRun:
    """One job, made of Aer jobs that run the same circuits. The last answers for them all.

    Circuits whose shots overlapped, by Aer's own report, are run again in batches too small to.
    """

    def __init__(
        self,
        backend: Backend,
        circuits: list[QuantumCircuit],
        options: dict[str, Any],
        next_seed: Callable[[], int],
        device: Backend,
    ) -> None:
        self._backend, self._device, self._failure = backend, device, ""
        if not _is_plain(circuits[0]) or not _is_plain(circuits[-1]):
            noise = options.get("noise_model") or noise_of(backend)
            circuits = [with_operations(one, partial(_as_aer_knows_it, noise)) for one in circuits]
        self._circuits, self._options = circuits, options
        shared = SharedSimulation.of(backend, circuits, options)
        if shared is None:
            batched = _likely_shot_by_shot(backend, circuits[-1], options)
            self._jobs = self._submit(batched, next_seed)
        else:
            self._jobs = [shared.submit(backend, next_seed())]
        self._id = self._jobs[-1].job_id()

    def _submit(self, batched: bool, next_seed: Callable[[], int]) -> list[Any]:
        shots, jobs, circuits = self._options["shots"], [], self._circuits
        if self._method == _MATRIX_PRODUCT:
            noise = self._options.get("noise_model") or noise_of(self._backend)
            circuits = with_ordered_channels(circuits, noise)
        count = -(-shots // SEED_STRIDE) if batched else 1
        for index in range(count):
            self._last_seed = next_seed()
            options = {**self._options, "shots": shots // count + (index < shots % count)}
            # The high bits keep the batches' own ranges of seeds apart.
            seed = self._last_seed + (index << 40)
            jobs.append(self._backend.run(circuits, **options, seed_simulator=seed))
        return jobs

    @property
    def _method(self) -> str:
        return self._options.get("method", getattr(self._backend.options, "method", "automatic"))

    def _outgrew_memory(self, result: Result) -> bool:
        """Left to itself, Aer tries a state vector of any width, and never a tensor train."""
        return self._method == "automatic" and any(
            words in str(result.status) for words in _TOO_WIDE
        )

    def job_id(self) -> str:
        """The ID that the run keeps, even if its circuits are run again."""
        return self._id

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._jobs[-1], name)

    def backend(self) -> Backend:
        """The jobs of a fake device would name the simulator behind it."""
        return self._device

    def cancel(self) -> bool:
        """Cancel every batch, and say whether all were cancelled."""
        cancelled = [job.cancel() for job in self._jobs]
        return all(cancelled)

    def status(self) -> JobStatus:
        """The status of the last batch, or an error if the simulation failed."""
        return JobStatus.ERROR if self._failure else self._jobs[-1].status()

    def error_message(self) -> str:
        """Aer's own words, if the simulation failed."""
        return self._failure

    def result(self, *args: object, **kwargs: object) -> Result:
        """The counts of all the batches together."""
        try:
            results = [job.result(*args, **kwargs) for job in self._jobs]
            if self._outgrew_memory(results[0]):
                self._options = {**self._options, "method": _MATRIX_PRODUCT}
                self._jobs = self._submit(len(self._jobs) > 1, lambda: self._last_seed)
                results = [job.result(*args, **kwargs) for job in self._jobs]
            if len(self._circuits) > 1 and any(map(shares_seeds, results)):
                self._jobs = self._submit(True, lambda: self._last_seed)
                results = [job.result(*args, **kwargs) for job in self._jobs]
            failed = [result.status for result in results if not result.success]
            if failed:
                raise RuntimeError(f"The simulation failed: {failed[0]}")
        except (TimeoutError, CancelledError):
            raise
        except Exception as error:
            self._failure = str(error) or repr(error)
            raise
        pooled: Any = _QuickResult.__new__(_QuickResult)
        vars(pooled).update(vars(results[0]))
        pooled.results = [
            _pooled(*parts) for parts in zip(*(result.results for result in results), strict=True)
        ]
        return pooled


class _QuickResult(Result):
    """Qiskit formats each key on its own, which takes a third as long as the simulation."""

    def get_counts(self, experiment: Any = None) -> Any:
        if not isinstance(experiment, int):
            return super().get_counts(experiment)
        result = self.results[experiment]
        if len(result.header.get("creg_sizes", ())) != 1:
            return super().get_counts(experiment)
        counts, width = result.data.counts, result.header["memory_slots"]
        if width <= _LISTED_UP_TO:
            return dict(
                zip(map(_bitstrings(width).__getitem__, counts), counts.values(), strict=True)
            )
        return {f"{int(key, 16):0{width}b}": count for key, count in counts.items()}


@cache
def _bitstrings(width: int) -> dict[str, str]:
    return {hex(outcome): f"{outcome:0{width}b}" for outcome in range(1 << width)}


def _pooled(first: ExperimentResult, *others: ExperimentResult) -> ExperimentResult:
    pooled = copy.deepcopy(first) if others else first
    for other in others:
        pooled.data.counts = dict(Counter(pooled.data.counts) + Counter(other.data.counts))
        pooled.shots += other.shots
        if hasattr(pooled.data, "memory"):
            pooled.data.memory += other.data.memory
    return pooled


def _likely_shot_by_shot(
    backend: Backend, circuit: QuantumCircuit, options: dict[str, Any]
) -> bool:
    """A guess at whether Aer will simulate each shot separately. It only saves a second run."""
    settings = {**backend.options, **options}
    operations = circuit.count_ops()
    acted_on = {qubit for step in circuit.data if step.name != "barrier" for qubit in step.qubits}
    last_gate = max((i for i, step in enumerate(circuit.data) if step.name != "measure"), default=0)
    if any(step.name == "measure" for step in circuit.data[:last_gate]):
        return True
    method = settings.get("method") or "automatic"
    noise = settings.get("noise_model")
    noisy = is_fake_device(backend) or (
        noise is not None and bool(set(noise.noise_instructions) - {"measure"})
    )
    dense = noisy and method == "automatic" and options["shots"] > 2 ** len(acted_on)
    random = noisy or not {"reset", "kraus", "quantum_channel"}.isdisjoint(operations)
    return random and not dense and method != "density_matrix"
