"""The noise fit, `compare` and `NoiseTomography`, against noise that is known."""

import json
import os
import subprocess
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import UGate
from qiskit.quantum_info import Statevector, state_fidelity
from qiskit_aer.noise import NoiseModel
from scipy.stats import kstest

from qiskit_projfgd import (
    CancelCoherentErrors,
    NoiseFit,
    NoiseTomography,
    compare,
    fit_noise,
    sample_bases,
)

from .harness import Run, isolated, peak_gib, timed, unit
from .noisy_devices import (
    PairedDevice,
    TrueNoise,
    disturbed,
    exact_counts,
    ising_steps,
    line_brickwork,
    state_under,
)
from .noisy_lattices import NoisyRound, Pair, heavy_hex, square

LINE = list(pairwise(range(6)))


def run(run: Run) -> None:
    seeds = 3 if run.quick else 20
    accuracy = ["ZZ, RMS miss", "ZZ, median bar", "Within two bars", "Planted fault leads"]
    costs = ["Seconds", "Units", "GiB"]
    run.table(
        f"fit_noise: four rounds on a line of 6, 288,000 shots, {seeds} devices",
        ["Planted", *accuracy[:3], "First fault is the planted one", "Miss of another state"],
        _line_rows(run, seeds),
    )
    run.table(
        f"fit_noise: Trotter runs on a line of 5 with crosstalk and idle phases, {seeds} devices",
        [*accuracy[:3], "Miss of another state, median", "Worst"],
        [_disturbed_row(run, seeds)],
    )
    lattices = {"6 x 6 square, 250,000 shots": (square(6), 250)}
    lattices["Heavy-hex 156, a million shots"] = heavy_hex(8), 1000
    run.table(
        "fit_noise: one round of gates, with unknown readout errors",
        ["Lattice", *accuracy, *costs],
        ([name, *isolated(_one_round, *case, run.rng(41))] for name, case in lattices.items()),
    )
    run.table(
        f"compare: 5 qubits, 243,000 shots, {5 * seeds} data sets",
        ["Reference", "p below 0.05", "Largest p", "Uniformity, KS p-value"],
        _compare_rows(run, 5 * seeds),
    )
    devices = {"One pair": [(0, 1)], "5 x 5 square": square(5), "Heavy-hex 156": heavy_hex(8)}
    devices |= {} if run.quick else {"Heavy-hex 996": heavy_hex(50)}
    header = ["Device", "Shots", "Infidelity, RMS miss", "ZZ, RMS miss", "Within three bars"]
    run.table(
        "NoiseTomography",
        [*header, "Planted faults lead", *costs],
        ([name, *isolated(_tomography, edges, run.rng(43))] for name, edges in devices.items()),
    )
    run.table(
        f"CancelCoherentErrors: eight Trotter steps on a line of 6, {min(seeds, 6)} devices",
        ["Angles", "Before", "After", "With no coherent error", "Least share won back"],
        (_cancelling_row(run, size, min(seeds, 6)) for size in (0.02, 0.05)),
    )
    run.table("The uses of a fit of a line of 60", ["Call", *costs[:2]], _uses(run.rng(46)))
    if python := os.environ.get("PYGSTI_PYTHON"):
        run.table("pyGSTi on the same pair", [*header[1:4], "Seconds"], [_gate_sets(python, run)])


def trace_distance(model: NoiseModel, truth: TrueNoise, rng: np.random.Generator) -> float:
    """How far a model misses a new circuit's state, over the miss of the incoherent errors."""
    circuit = line_brickwork(len(truth.t1), 4, rng)
    return _relative_miss(model, truth, circuit, circuit)


def disturbed_trial(rng: np.random.Generator) -> tuple[NoiseFit, TrueNoise, float]:
    """A fit of 2, 4, 6 and 8 Trotter steps under noise that it lacks, and its miss of 5 steps."""
    truth = TrueNoise.drawn(LINE[:4], rng)
    as_ran = partial(
        disturbed, detunings=rng.normal(0, 0.008, 5), crosstalk=rng.normal(0, 0.005, 4)
    )
    *circuits, unseen = (ising_steps(5, steps, 0.7) for steps in (2, 4, 6, 8, 5))
    bases = sample_bases(5, 243, seed=1)
    counts = [exact_counts(truth, as_ran(circuit), bases, 500, rng) for circuit in circuits]
    fit = fit_noise(counts, circuit=circuits)
    return fit, truth, _relative_miss(fit.noise_model(), truth, unseen, as_ran(unseen))


def _relative_miss(
    model: NoiseModel, truth: TrueNoise, circuit: QuantumCircuit, as_ran: QuantumCircuit
) -> float:
    true = state_under(truth.model(), as_ran).data
    fitted, incoherent = (
        np.abs(np.linalg.eigvalsh(true - state_under(own, circuit).data)).sum()
        for own in (model, truth.model(False))
    )
    return float(fitted / incoherent)


def _disturbed_row(run: Run, seeds: int) -> list[str]:
    fits, truths, ratios = zip(
        *(disturbed_trial(run.rng(44, s)) for s in range(seeds)), strict=True
    )
    found = [
        _accuracy(fit, {edge: own["ZZ"] for edge, own in truth.angles.items()})
        for fit, truth in zip(fits, truths, strict=True)
    ]
    return [*_summary(np.vstack(found)), f"{np.median(ratios):.2f}", f"{max(ratios):.2f}"]


def _accuracy(fit: NoiseFit, angles: dict[Pair, float]) -> np.ndarray:
    """The miss and the bar of each ZZ angle."""
    misses = [fit.estimate("zz", edge) - angle for edge, angle in angles.items()]
    return np.array([(miss.n, miss.s) for miss in misses])


def _summary(found: np.ndarray) -> list[str]:
    misses, bars = found.T
    rms, within = np.sqrt(np.mean(misses**2)), np.mean(np.abs(misses) < 2 * bars)
    return [f"{rms:.4f}", f"{np.median(bars):.4f}", f"{within:.0%}"]


def _costs(seconds: float) -> list[str]:
    gib = peak_gib()
    return [f"{seconds:.2g}", f"{seconds / unit():.1f}", f"{gib:.1f}"]


def _line_rows(run: Run, seeds: int) -> Iterator[list]:
    planted = {
        "Nothing": {},
        "ZZ of 0.25": {"ZZ": 0.25},
        "XX + YY of 0.3": {"XX": 0.15, "YY": 0.15},
    }
    for name, angles in planted.items():
        found, named, distances = [], 0, []
        for seed in range(seeds):
            truth = TrueNoise.drawn(LINE, rng := run.rng(40, seed))
            if not angles:
                truth.angles = {edge: {"ZZ": 0.01} for edge in LINE}
            truth.angles[2, 3] |= angles
            circuit = line_brickwork(6, 4, rng)
            counts = exact_counts(truth, circuit, sample_bases(6, 288, seed=seed), 1000, rng)
            fit = fit_noise(counts, circuit=circuit)
            found.append(_accuracy(fit, {edge: own["ZZ"] for edge, own in truth.angles.items()}))
            named += list(fit.faults.qubits[:1]) == [(2, 3)] * bool(angles)
            distances.append(trace_distance(fit.noise_model(), truth, rng))
        ratio = f"{np.median(distances):.2f}"
        yield [name, *_summary(np.vstack(found)), f"{named} of {seeds}", ratio]


def _one_round(edges: Sequence[Pair], bases: int, rng: np.random.Generator) -> list:
    """No qubit starts near |0⟩ or |1⟩, where a ZZ angle looks like its neighbour's phase."""
    truth = NoisyRound(edges, rng)
    tilts = rng.uniform(np.pi / 4, 3 * np.pi / 4, truth.count)
    truth.first = np.array([UGate(tilt, rng.uniform(0, 7), 0).to_matrix() for tilt in tilts])
    errors = rng.normal(0, 0.02, len(edges))
    errors[len(edges) // 2] = 0.25
    truth.real_angles = truth.angles + errors
    labels = sample_bases(truth.count, bases, coupling_map=edges, seed=1)
    counts = truth.counts(labels, 1000, rng, flips=rng.uniform(0.005, 0.025, (truth.count, 2)))
    seconds, fit = timed(lambda: fit_noise(counts, circuit=truth.circuit))
    leads = list(fit.faults.qubits[:1]) == [edges[len(edges) // 2]]
    return [
        *_summary(_accuracy(fit, dict(zip(edges, errors, strict=True)))),
        leads,
        *_costs(seconds),
    ]


def _compare_rows(run: Run, seeds: int) -> Iterator[list]:
    rng = run.rng(42)
    truth, circuit = TrueNoise.drawn(LINE[:4], rng), line_brickwork(5, 4, rng)
    data = [exact_counts(truth, circuit, sample_bases(5, 243), 1000, rng) for _ in range(seeds)]
    for name, change in ("The true model", 0), ("One ZZ angle off by 0.05", 0.05):
        truth.angles[1, 2]["ZZ"] += change
        model = truth.model()
        p = np.array([compare(counts, model, circuit=circuit).p_value for counts in data])
        yield [name, f"{np.mean(p < 0.05):.0%}", f"{p.max():.2g}", f"{kstest(p, 'uniform')[1]:.2g}"]


def _tomography(edges: Sequence[Pair], rng: np.random.Generator) -> list:
    truth = TrueNoise.drawn(edges, rng)
    planted = set()
    if len(edges) > 1:
        bad, turned, (short, _) = edges[3], edges[len(edges) // 2], edges[-2]
        truth.depolarizing[bad], truth.angles[turned]["ZZ"], truth.t1[short] = 0.03, 0.2, 4e-6
        planted = {("depolarizing", bad), ("zz", turned), ("damping", (short,))}
    experiment = NoiseTomography(PairedDevice(truth, rng), seed=1)
    data = experiment.run(analysis=None).block_for_results()
    seconds, fit = timed(lambda: fit_noise(data))
    misses = [fit.estimate("error", edge) - truth.infidelity(edge) for edge in edges]
    values, bars = np.array([(miss.n, miss.s) for miss in misses]).T
    angles = _accuracy(fit, {edge: own["ZZ"] for edge, own in truth.angles.items()})
    within = np.mean(np.abs([*values, *angles[:, 0]]) < 3 * np.append(bars, angles[:, 1]))
    first = set(zip(fit.faults.kind[:3], fit.faults.qubits[:3], strict=True))
    return [
        f"{experiment.job_info()['Total number of shots']:,}",
        *(f"{np.sqrt(np.mean(own**2)):.5f}" for own in (values, angles[:, 0])),
        f"{within:.1%}",
        first == planted,
        *_costs(seconds),
    ]


def learnt_from(truth: TrueNoise, rng: np.random.Generator) -> NoiseFit:
    return fit_noise(NoiseTomography(PairedDevice(truth, rng), seed=1).run(analysis=None))


def _cancelling_row(run: Run, size: float, seeds: int) -> list[str]:
    circuit, fidelities = ising_steps(6, 8, 0.3), []
    for seed in range(seeds):
        truth = TrueNoise.drawn(LINE, rng := run.rng(45, seed))
        for angles in truth.angles.values():
            angles.update({pauli: angle * size / 0.02 for pauli, angle in angles.items()})
        corrected = CancelCoherentErrors(learnt_from(truth, rng))(circuit)
        cases = (truth.model(), circuit), (truth.model(), corrected), (truth.model(False), circuit)
        fidelities.append([state_fidelity(state_under(*c), Statevector(circuit)) for c in cases])
    before, after, best = np.transpose(fidelities)
    won = np.min((after - before) / (best - before))
    return [f"{size}", *(f"{mean:.3f}" for mean in np.mean(fidelities, axis=0)), f"{won:.0%}"]


def _uses(rng: np.random.Generator) -> Iterator[list[str]]:
    fit = learnt_from(TrueNoise.drawn(list(pairwise(range(60))), rng), rng)
    short, long = ising_steps(60, 3, 0.7), ising_steps(60, 43, 0.3)
    calls = {
        "predict, three Trotter steps": partial(fit.predict, short),
        "The same for an observable": partial(fit.predict, short, "I" * 29 + "ZZ" + "I" * 29),
        "The pass on 5,074 two-qubit gates": partial(CancelCoherentErrors(fit), long),
    }
    for name, call in calls.items():
        yield [name, *_costs(timed(call)[0])[:2]]


def _gate_sets(python: str, run: Run) -> list:
    truth = TrueNoise.drawn([(0, 1)], run.rng(43))
    script = Path(__file__).with_name("pygsti_fit.py")
    pair = json.dumps(truth.as_transfer_matrices())
    done = subprocess.run([python, script], input=pair, text=True, capture_output=True, check=True)
    shots, infidelity, angle, seconds = json.loads(done.stdout.splitlines()[-1])
    misses = infidelity - truth.infidelity((0, 1)), angle - truth.angles[0, 1]["ZZ"]
    return [f"{shots:,}", *(f"{abs(miss):.5f}" for miss in misses), f"{seconds:.0f}"]
