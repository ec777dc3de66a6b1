"""Ordinary jobs, drawn at random and run at default options, to find the ones that are slow."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit_aer import AerSimulator

from qiskit_projfgd import (
    CancelCoherentErrors,
    NoiseFit,
    ProcessTomography,
    StateTomography,
    fit_counts,
    fit_noise,
    fit_sweep,
    sample_bases,
)

from .harness import Run, timed, unit
from .noise import learnt_from
from .noisy_chains import PauliTrain, brickwork, cluster
from .noisy_devices import TrueNoise
from .noisy_lattices import NoisyClifford, NoisyRound, Pair, ghz_tree, graph_state, heavy_hex, ring
from .problems import ghz_circuit
from .studies import device_noise, finished

# What is called, on how many qubits, and how often it is drawn.
SIZES = [
    ("fit_counts", 3, 2),
    ("fit_counts", 6, 3),
    ("fit_counts", 10, 3),
    ("fit_counts", 24, 4),
    ("fit_counts", 36, 2),
    ("fit_sweep", 4, 1),
    ("fit_noise", 6, 1),
    ("fit_noise", 24, 1),
    ("StateTomography", 4, 1),
    ("StateTomography", 8, 2),
    ("ProcessTomography", 2, 1),
    ("ProcessTomography", 3, 1),
    ("predict", 24, 1),
    ("CancelCoherentErrors", 24, 1),
]
FAMILIES = ["brickwork of 2", "brickwork of 4", "GHZ", "cluster", "one round", "graph state"]
_EXPERIMENTS = {kind.__name__: kind for kind in (StateTomography, ProcessTomography)}
_USES = ("predict", "CancelCoherentErrors")
_POINTS, _SLOWEST, _DENSE_UP_TO = 8, 10, 20

Sampler = Callable[[Sequence[str], int, np.ndarray | None], list[dict[str, int]]]


class Job(NamedTuple):
    call: str
    width: int
    family: str
    layout: str
    shuffled: bool
    noise: float
    shots: int
    misread: bool

    @classmethod
    def drawn(cls, rng: np.random.Generator) -> "Job":
        weights = np.array([weight for *_, weight in SIZES])
        call, width, _ = SIZES[rng.choice(len(SIZES), p=weights / weights.sum())]
        family = str(rng.choice(FAMILIES))
        layouts = ["line", "ring", "heavy-hex"][: 3 if width > 8 and call not in _USES else 1]
        layout = (
            "line" if family in FAMILIES[:2] or family == "cluster" else str(rng.choice(layouts))
        )
        noise, shots = float(rng.choice([0, 0.003, 0.01])), int(rng.choice([300, 1000, 2000]))
        return cls(
            call, width, family, layout, rng.random() < 0.3, noise, shots, rng.random() < 0.5
        )

    def __str__(self) -> str:
        extras = ["shuffled"] * self.shuffled + ["readout error"] * self.misread
        parts = f"{self.family} on a {self.layout}", f"noise {self.noise:g}", f"{self.shots} shots"
        return ", ".join([*parts, *extras])


def run(run: Run) -> None:
    for layout in "line", "heavy-hex":
        # These compile the loops of the wide models before any clock starts.
        prepared(Job("fit_counts", 24, "GHZ", layout, False, 0.01, 100, True), run.rng(49))()
    found = []
    for index in range(30 if run.quick else 240):
        job = Job.drawn(rng := run.rng(50, index))
        found.append((index, job, *measured(job, rng)))
    groups = defaultdict(list)
    for _, job, model, seconds in found:
        groups[job.call, model, job.width].append(seconds)
    run.table(
        f"{len(found)} ordinary jobs",
        ["Call", "Model", "Qubits", "Jobs", "Median, s", "Median, units", "Slowest, s"],
        ([*key, len(own), *_times(own)] for key, own in sorted(groups.items())),
    )
    ratios = [
        seconds / np.median(groups[job.call, model, job.width]) for _, job, model, seconds in found
    ]
    over = sum(ratio > 3 for ratio in ratios)
    run.table(
        f"The slowest for their size. {over} take over three times the median",
        ["Job", "Call", "Model", "Qubits", "What", "Seconds", "Times the median"],
        _slowest(found, ratios),
    )


def _times(seconds: list[float]) -> list[str]:
    return [f"{x:.2g}" for x in (np.median(seconds), np.median(seconds) / unit(), max(seconds))]


def _slowest(found: list[tuple[int, Job, str, float]], ratios: list[Any]) -> Iterator[list]:
    for at in np.argsort(ratios)[::-1][:_SLOWEST]:
        index, job, model, seconds = found[at]
        yield [index, job.call, model, job.width, job, f"{seconds:.2g}", f"{ratios[at]:.1f}"]


def measured(job: Job, rng: np.random.Generator) -> tuple[str, float]:
    """The model that was fitted, and the seconds. A narrow job gets the better of two runs."""
    seconds, result = timed(prepared(job, rng), 2 if job.width <= _DENSE_UP_TO else 1)
    if job.call in _EXPERIMENTS:
        return "low_rank", seconds
    return getattr(result[0] if job.call == "fit_sweep" else result, "model", "noise"), seconds


def prepared(job: Job, rng: np.random.Generator) -> Callable[[], Any]:
    """The public call, with its data simulated."""
    order = rng.permutation(job.width) if job.shuffled else np.arange(job.width)
    if job.call in _EXPERIMENTS:
        circuit = QuantumCircuit(job.width).compose(_simulated(job, rng)[0], order.tolist())
        backend = AerSimulator(noise_model=device_noise(job.noise, job.misread))
        return partial(finished, _EXPERIMENTS[job.call], circuit, backend, shots=job.shots)
    if job.call in _USES:
        fit, circuit = _learnt_line(job.width), _simulated(job, rng)[0]
        native = transpile(circuit, basis_gates=["rz", "sx", "x", "cz"], optimization_level=1)
        return partial(fit.predict if job.call == "predict" else CancelCoherentErrors(fit), native)
    flips = rng.uniform(0.005, 0.025, (job.width, 2)) if job.misread else None
    runs = [
        _counts(job, order, flips, rng) for _ in range(_POINTS if job.call == "fit_sweep" else 1)
    ]
    counts, circuits = map(list, zip(*runs, strict=True))
    readout = None if flips is None else _assignments(flips)[np.argsort(order)]
    if job.call == "fit_noise":
        return partial(fit_noise, counts, circuit=circuits)
    if job.call == "fit_sweep":
        return partial(fit_sweep, counts, target=circuits, readout=readout)
    return partial(fit_counts, counts[0], target=circuits[0], readout=readout)


@cache
def _learnt_line(width: int) -> NoiseFit:
    rng = np.random.default_rng(width)
    return learnt_from(TrueNoise.drawn(list(pairwise(range(width))), rng), rng)


def _counts(
    job: Job, order: np.ndarray, flips: np.ndarray | None, rng: np.random.Generator
) -> tuple[dict[str, dict[str, int]], QuantumCircuit]:
    """The simulated qubit i is listed as ``order[i]``."""
    circuit, sample = _simulated(job, rng)
    listed = QuantumCircuit(job.width).compose(circuit, order.tolist())
    count = 900 if job.width > _DENSE_UP_TO else min(25 * job.width, 3**job.width)
    bases = sample_bases(job.width, count, target=listed, seed=int(rng.integers(1 << 30)))
    tallies = sample(_permuted(bases, order), job.shots, flips)
    tallies = [
        dict(zip(_permuted(list(own), np.argsort(order)), own.values(), strict=True))
        for own in tallies
    ]
    return dict(zip(bases, tallies, strict=True)), listed


def _permuted(labels: list[str], order: np.ndarray) -> list[str]:
    """With the letter of qubit ``order[i]`` at qubit i."""
    letters = np.array(labels, "S").view("S1").reshape(len(labels), -1)[:, ::-1]
    return (
        np.ascontiguousarray(letters[:, order[::-1]])
        .view(f"S{len(order)}")
        .astype(str)
        .ravel()
        .tolist()
    )


def _assignments(flips: np.ndarray) -> np.ndarray:
    return np.array([[[1 - up, down], [up, 1 - down]] for up, down in flips])


def _edges(job: Job) -> list[Pair]:
    if job.layout == "heavy-hex":
        return [edge for edge in heavy_hex(4, 8) if max(edge) < job.width]
    return ring(job.width) if job.layout == "ring" else list(pairwise(range(job.width)))


def _simulated(job: Job, rng: np.random.Generator) -> tuple[QuantumCircuit, Sampler]:
    edges = _edges(job)
    truth: NoisyRound | NoisyClifford
    if job.family == "one round":
        truth = NoisyRound(edges, rng, (job.noise / 2, 1.5 * job.noise), 0.02 * bool(job.noise))
    elif job.family == "graph state":
        truth = NoisyClifford(graph_state(edges), job.noise)
    elif job.layout != "line":
        truth = NoisyClifford(
            ghz_tree(heavy_hex(8) if job.layout == "heavy-hex" else edges, job.width), job.noise
        )
    else:
        depth = 4 if job.family == "brickwork of 4" else 2
        circuits = {"GHZ": ghz_circuit, "cluster": cluster}
        circuit = circuits.get(job.family, partial(brickwork, depth=depth, rng=rng))(job.width)
        train = PauliTrain(circuit, job.noise, rng)
        return circuit, lambda bases, shots, flips: train.counts(
            bases, shots, rng, None if flips is None else _assignments(flips)
        )
    return truth.circuit, lambda bases, shots, flips: list(
        truth.counts(bases, shots, rng, flips).values()
    )
