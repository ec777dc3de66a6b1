"""Simulating a preparation once, and drawing the shots of every basis from its state.

Aer gives the state, and the channel of each qubit's own gates before and after it. Those are
contracted into the state one qubit at a time, so that bases which start alike share the work.
"""

import os
import uuid
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import datetime
from functools import cache, partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import Backend
from qiskit.result import Result
from qiskit.result.models import ExperimentResult, ExperimentResultData
from qiskit_aer import AerJob
from qiskit_aer.noise import NoiseModel

from ..execution.memory import available_bytes
from . import upstream
from .exact_states import Preparation, exact_states, gate_steps, placed
from .providers import runs_circuits_as_given
from .shared_parts import Family, Gates, Variant, families_of

# Any other method was chosen for what it approximates or for its speed on wide circuits.
_EXACT_METHODS = ("automatic", "statevector", "density_matrix")
_NOISY_STEPS = ("reset", "kraus", "quantum_channel")
# Beyond this Aer's compiled loops turn a vector to a basis faster than NumPy does.
_MAX_VECTOR_ENTRIES = 1 << 16
# What a gate costs Aer at the least, in entries of a state: in a circuit, and in a single shot.
_CIRCUIT_COST, _SHOT_COST = 5000, 500
# Aer's state, the copy that it returns, and the contraction's own.
_BYTES_PER_ENTRY = 4 * 16
# An identity with this label gets the error that comes before a measurement.
_MEASUREMENT: Gates = (("id", "measure", ()),)


class _Part(NamedTuple):
    """One simulation, and the circuits that are drawn from it."""

    preparation: Preparation
    clbits: dict[int, int]
    variants: list[Variant]


class _Site(NamedTuple):
    """The gates of one qubit, which either prepare it or come before its measurement."""

    qubit: int
    gates: Gates
    is_input: bool


@dataclass(frozen=True, eq=False)
class SharedSimulation:
    """A job's circuits, as a few simulations. ``pure`` says whether vectors will do."""

    circuits: list[QuantumCircuit]
    parts: list[_Part]
    settings: Mapping[str, Any]
    pure: bool

    @classmethod
    def of(
        cls, backend: Backend, circuits: list[QuantumCircuit], options: Mapping[str, Any]
    ) -> "SharedSimulation | None":
        """None unless the outcomes would be distributed as Aer's own, and come sooner."""
        if not runs_circuits_as_given(backend, circuits):
            return None
        # Asking for a fake device's noise builds it.
        settings: dict[str, Any] = {"noise_model": upstream.noise_of(backend)}
        settings |= {**backend.options, **options}
        noise = settings["noise_model"] or NoiseModel()
        if not _are_exact(settings) or not upstream.has_local_endings(noise):
            return None
        is_quiet = not any(upstream.gate_errors(noise)) and not upstream.has_noise_passes(noise)
        limit = min(available_bytes(), (settings["max_memory_mb"] or np.inf) * 2**20)
        most = _MAX_VECTOR_ENTRIES if is_quiet else limit / _BYTES_PER_ENTRY
        # Reading every circuit of a wide job would be wasted.
        if (2 if is_quiet else 4) ** circuits[-1].count_ops().get("measure", 0) > most:
            return None
        families = families_of(circuits)
        if families is None:
            return None

        steps = (step for family in families for step in family.body)
        pure = is_quiet and not any(step.name in _NOISY_STEPS for step in steps)
        parts = [part for family in families for part in _parts(family, pure)]
        most = min(_MAX_VECTOR_ENTRIES if pure else np.inf, limit / _BYTES_PER_ENTRY)
        if max(part.preparation.entries(pure) for part in parts) > most:
            return None
        aers = sum(_cost_on_aer(part, pure, settings["shots"]) for part in parts)
        return cls(circuits, parts, settings, pure) if 2 * _cost(parts, pure) <= aers else None

    def submit(self, backend: Backend, seed: int) -> AerJob:
        """Start a job like any other of Aer's."""
        run = partial(self._result, backend, seed)
        job = AerJob(backend, str(uuid.uuid4()), run, self.circuits, executor=_worker(os.getpid()))
        job.submit()
        return job

    def chances(self) -> Iterator[tuple[int, list[int], np.ndarray]]:
        """Each circuit's index, its bits from an outcome's highest down, and outcomes' chances."""
        noise = self.settings["noise_model"] or NoiseModel()
        rows = [{v.position: _sites(part, v) for v in part.variants} for part in self.parts]
        sites = list({site: None for part in rows for row in part.values() for site in row})
        preparations = chain(map(_alone, sites), (part.preparation for part in self.parts))
        states = exact_states(preparations, noise, self.pure, self.settings["max_parallel_threads"])
        operators = {site: _operator(next(states), site.is_input) for site in sites}
        for part, paths, state in zip(self.parts, rows, states, strict=True):
            readouts = [upstream.readout_matrix(noise, qubit) for qubit in part.clbits]
            misreads = any(matrix[0, 1] or matrix[1, 0] for matrix in readouts)
            for indices, values in _contracted(_by_qubit(state), paths, operators):
                weights = np.abs(values) ** 2 if self.pure else values.real.clip(0)
                weights = weights.reshape(-1, 1 << len(readouts)).sum(axis=0)
                for matrix in readouts if misreads else ():
                    weights = _applied(matrix, weights)
                chances = weights / weights.sum()
                yield from ((index, list(part.clbits.values()), chances) for index in indices)

    def _result(self, backend: Backend, seed: int, *arguments: Any) -> Result:
        rng, shots, results = np.random.default_rng(seed), self.settings["shots"], {}
        # A stream of its own keeps the counts the same with and without the order of the shots.
        (shuffler,) = rng.spawn(1)
        method = "statevector" if self.pure else "density_matrix"
        for index, clbits, chances in self.chances():
            counts = rng.multinomial(shots, chances)
            seen = np.flatnonzero(counts)
            keys = _keys(tuple(clbits))[seen]
            data: dict[str, Any] = {"counts": dict(zip(keys, counts[seen].tolist(), strict=True))}
            if self.settings["memory"]:
                data["memory"] = shuffler.permutation(np.repeat(keys, counts[seen])).tolist()
            results[index] = ExperimentResult(
                shots,
                True,
                ExperimentResultData(**data),
                status="DONE",
                header=_header(self.circuits[index]),
                metadata={"method": method, "measure_sampling": True},
                seed_simulator=seed,
            )
        return Result(
            backend_name=backend.name,
            backend_version=backend.backend_version,
            job_id=arguments[-1],
            success=True,
            results=[results[index] for index in range(len(results))],
            date=datetime.now().isoformat(),
            status="COMPLETED",
        )


@cache
def _worker(process: int) -> ThreadPoolExecutor:
    """Aer's own thread must stay free for the states. A forked process needs a new one."""
    return ThreadPoolExecutor(1, "projfgd-aer")


def _are_exact(settings: Mapping[str, Any]) -> bool:
    is_here = settings.get("device") == "CPU" and settings["executor"] is None
    return is_here and settings["method"] in _EXACT_METHODS


def _parts(family: Family, pure: bool) -> list[_Part]:
    """One simulation for each opening, or one of the Choi state for all, whichever is cheaper."""
    outputs = list(family.clbits)
    body = placed(family.circuit, family.body, outputs)
    by_opening = defaultdict(list)
    for variant in family.variants:
        by_opening[tuple(variant.opening.items())].append(variant)
    inputs = sorted({qubit for opening in by_opening for qubit, _ in opening})
    whole = [_Part(Preparation(body, inputs, outputs), family.clbits, family.variants)]
    separate = []
    for opening, variants in by_opening.items():
        steps = [step for qubit, gates in opening for step in gate_steps(gates, qubit)]
        separate.append(_Part(Preparation(steps + body, [], outputs), family.clbits, variants))
    return min(separate, whole, key=partial(_cost, pure=pure))


def _cost(parts: Sequence[_Part], pure: bool) -> int:
    return sum(max(part.preparation.entries(pure), _CIRCUIT_COST) for part in parts)


def _cost_on_aer(part: _Part, pure: bool, shots: int) -> int:
    """Aer may simulate each shot of a wide circuit, which is quick for a Clifford one."""
    entries = part.preparation._replace(inputs=[]).entries(pure)
    return len(part.variants) * max(min(entries, shots * _SHOT_COST), _CIRCUIT_COST)


def _sites(part: _Part, variant: Variant) -> list[_Site]:
    """In the order of the state's qubits."""
    return [
        *(_Site(qubit, variant.opening.get(qubit, ()), True) for qubit in part.preparation.inputs),
        *(_Site(qubit, variant.ending.get(qubit, ()), False) for qubit in part.clbits),
    ]


def _alone(site: _Site) -> Preparation:
    """What gives an input's state, or the Choi state of an ending."""
    if site.is_input:
        return Preparation(gate_steps(site.gates, site.qubit), [], [site.qubit])
    steps = gate_steps(site.gates + _MEASUREMENT, site.qubit)
    return Preparation(steps, [site.qubit], [site.qubit])


def _operator(state: np.ndarray, is_input: bool) -> np.ndarray:
    """A row for each outcome, which acts on one qubit's entries. Its scale does not matter."""
    if is_input:
        return state.reshape(1, -1)
    if state.ndim == 1:
        return state.reshape(2, 2).T
    return np.einsum("aobo->oab", state.reshape(2, 2, 2, 2)).reshape(2, 4)


def _by_qubit(state: np.ndarray) -> np.ndarray:
    """A vector, or a matrix whose row and column alternate from the highest qubit down."""
    if state.ndim == 1:
        return state
    width = len(state).bit_length() - 1
    # Aer stores a matrix by columns, so its transpose reshapes without a copy.
    alternating = np.arange(2 * width).reshape(2, width)[::-1].T.ravel()
    return state.T.reshape([2] * 2 * width).transpose(alternating).ravel()


def _applied(operator: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The operator takes the highest qubit, and its outcome becomes the lowest bit."""
    return np.dot(values.reshape(operator.shape[1], -1).T, operator.T).ravel()


def _contracted(
    values: np.ndarray,
    paths: Mapping[int, list[_Site]],
    operators: Mapping[_Site, np.ndarray],
    depth: int = 0,
) -> Iterator[tuple[list[int], np.ndarray]]:
    """For each distinct path of sites, the circuits that have it and what is left of the state."""
    if depth == len(next(iter(paths.values()))):
        yield list(paths), values
        return
    branches = defaultdict[_Site, dict[int, list[_Site]]](dict)
    for index, sites in paths.items():
        branches[sites[depth]][index] = sites
    for site, branch in branches.items():
        yield from _contracted(_applied(operators[site], values), branch, operators, depth + 1)


@cache
def _keys(clbits: tuple[int, ...]) -> np.ndarray:
    """Aer's name for each outcome of these bits."""
    words = [0]
    for clbit in clbits:
        words = [word | bit << clbit for word in words for bit in (0, 1)]
    return np.array(list(map(hex, words)), object)


def _header(circuit: QuantumCircuit) -> dict[str, Any]:
    return {
        "creg_sizes": [[register.name, register.size] for register in circuit.cregs],
        "global_phase": float(circuit.global_phase),
        "memory_slots": circuit.num_clbits,
        "n_qubits": circuit.num_qubits,
        "name": circuit.name,
        "qreg_sizes": [[register.name, register.size] for register in circuit.qregs],
        "metadata": circuit.metadata,
    }
