"""Error bars on states and noise that the models do not describe well, against exact truth."""

from collections import Counter
from collections.abc import Callable, Iterator
from copy import copy
from functools import partial, reduce
from itertools import product
from typing import Any

import numpy as np
from qiskit.circuit.library import CZGate, RXGate, RYGate, RZGate
from qiskit.quantum_info import (
    PTM,
    Choi,
    Clifford,
    DensityMatrix,
    Operator,
    PauliList,
    Statevector,
    SuperOp,
    entropy,
    negativity,
    partial_trace,
    random_clifford,
    random_unitary,
    state_fidelity,
)
from qiskit_aer.noise import amplitude_damping_error
from uncertainties import UFloat

from qiskit_projfgd import (
    FitResult,
    direct_fidelity,
    fit_counts,
    fit_expectations,
    fit_process,
    sample_bases,
)

from .harness import Run
from .noisy_chains import PauliTrain, brickwork
from .noisy_lattices import (
    NoisyClifford,
    NoisyRound,
    Pair,
    as_counts,
    clifford_rounds,
    ghz_tree,
    graph_state,
    heavy_hex,
    ring,
    square,
)
from .problems import (
    ROTATIONS,
    cx_noise,
    exact_state,
    ghz_circuit,
    matrix_root,
    probabilities,
    random_state,
    sample_counts,
    sample_paulis,
    su2_circuit,
    uniform_bases,
)

Misses = dict[str, UFloat]
Case = Callable[[np.random.Generator], Misses]


def run(run: Run) -> None:
    repeats = 3 if run.quick else 30
    header = [
        "Data",
        "Quantity",
        "Runs",
        "Within 2 bars",
        "Within 3 bars",
        "Median bar",
        "RMS miss",
    ]
    run.table("Hard cases", header, (row for name in CASES for row in rows(name, run, repeats)))


def rows(name: str, run: Run, repeats: int) -> Iterator[list]:
    trials = [
        CASES[name](run.rng(21, index))
        for index in range(repeats // 3 if name in WIDE else repeats)
    ]
    for quantity in trials[0]:
        misses, bars = np.transpose(
            [(abs(trial[quantity].n), trial[quantity].s) for trial in trials]
        )
        covered = (f"{np.mean(misses <= count * bars + 1e-9):.0%}" for count in (2, 3))
        yield [
            name,
            quantity,
            len(trials),
            *covered,
            f"{np.median(bars):.4f}",
            f"{np.sqrt(np.mean(misses**2)):.4f}",
        ]


def ghz(count: int, phase: float = 0.0) -> np.ndarray:
    vector = np.zeros(2**count, complex)
    vector[[0, -1]] = np.array([1, np.exp(1j * phase)]) / np.sqrt(2)
    return vector


def dicke(count: int, ones: int) -> np.ndarray:
    vector = (np.bitwise_count(np.arange(2**count)) == ones) * np.exp(0.3j * np.arange(2**count))
    return vector / np.linalg.norm(vector)


def flipped_ghz(count: int, chance: float) -> np.ndarray:
    return np.column_stack([np.sqrt(1 - chance) * ghz(count), np.sqrt(chance) * ghz(count, np.pi)])


def whitened(vector: np.ndarray, share: float) -> np.ndarray:
    return np.column_stack(
        [np.sqrt(1 - share) * vector, np.sqrt(share / len(vector)) * np.eye(len(vector))]
    )


def collectively_dephased(vector: np.ndarray, spread: float) -> np.ndarray:
    ones = np.bitwise_count(np.arange(len(vector))).astype(float)
    return matrix_root(
        DensityMatrix(
            np.outer(vector, vector.conj()) * np.exp(-((spread * (ones[:, None] - ones)) ** 2) / 2)
        )
    )


def damped(vector: np.ndarray, chance: float) -> np.ndarray:
    state = DensityMatrix(vector)
    for qubit in range(state.num_qubits):
        state = state.evolve(amplitude_damping_error(chance).to_quantumchannel(), [qubit])
    return matrix_root(state)


def misses(
    fit: FitResult, factor: np.ndarray, target: np.ndarray | None, qubits: list[int] | None = None
) -> Misses:
    """Each estimate less its truth."""
    state = DensityMatrix(factor @ factor.conj().T)
    found = (
        {}
        if target is None
        else {"fidelity": fit.estimate("fidelity") - state_fidelity(state, target, validate=False)}
    )
    if qubits is not None:
        state = partial_trace(state, sorted(set(range(state.num_qubits)) - set(qubits)))
    truths = {"purity": state.purity().real, "entropy": entropy(state)}
    truths |= {"negativity": negativity(state, [0])} if state.num_qubits > 1 else {}
    return found | {
        name: fit.estimate(name, qubits=qubits) - truth for name, truth in truths.items()
    }


def chosen_bases(target: np.ndarray, count: int | None, rng: np.random.Generator) -> list[str]:
    width = len(target).bit_length() - 1
    count = count or (3**width if width <= 4 else 25 * width)
    return sample_bases(width, count, target=target, seed=int(rng.integers(1 << 30)))


def steady(
    factor: np.ndarray, target: np.ndarray, bases: int | None, shots: int, rng: np.random.Generator
) -> Misses:
    counts = sample_counts(factor, chosen_bases(target, bases, rng), shots, rng)
    return misses(fit_counts(counts, target=target), factor, target)


def shadows(
    factor: np.ndarray, shots: int, chances: list[float], rng: np.random.Generator
) -> dict[str, np.ndarray]:
    letters = rng.choice(list("XYZ"), (shots, len(factor).bit_length() - 1), p=chances)
    return {
        basis: rng.multinomial(times, probabilities(factor, basis))
        for basis, times in Counter(map("".join, letters)).items()
    }


def _biased_shadows(rng: np.random.Generator) -> Misses:
    factor = flipped_ghz(4, 0.11)
    return misses(
        fit_counts(shadows(factor, 3000, [0.25, 0.25, 0.5], rng), target=ghz(4)), factor, ghz(4)
    )


def _part_of_ghz(rng: np.random.Generator) -> Misses:
    factor = ghz(6)[:, None]
    return misses(
        fit_counts(shadows(factor, 10_000, [1 / 3] * 3, rng)), factor, None, [0, 1, 2, 3, 4]
    )


def _moving_phase(count: int, drifts: bool, rng: np.random.Generator) -> Misses:
    """The truth is the mean state over the run."""
    bases = chosen_bases(ghz(count), None, rng)
    phases = np.linspace(0, 1, len(bases)) if drifts else rng.normal(0, 0.5, len(bases))
    states = np.column_stack([ghz(count, phase) for phase in phases])
    counts = {
        basis: rng.multinomial(1000, probabilities(states[:, [row]], basis))
        for row, basis in enumerate(bases)
    }
    return misses(fit_counts(counts, target=ghz(count)), states / np.sqrt(len(bases)), ghz(count))


def _mixed_target(factor: np.ndarray, rng: np.random.Generator) -> Misses:
    counts = sample_counts(factor, uniform_bases(5, 243, rng), 1000, rng)
    return {
        "fidelity": fit_counts(counts, target=DensityMatrix(factor @ factor.conj().T)).estimate(
            "fidelity"
        )
        - 1
    }


def _values(errors: float | None, rng: np.random.Generator) -> Misses:
    factor = whitened(target := ghz(4), 0.1)
    paulis, values = sample_paulis(factor, 255, rng)
    values = rng.binomial(200, (1 + values.clip(-1, 1)) / 2) / 100 - 1
    return misses(
        fit_expectations(
            paulis, values, stderr=None if errors is None else np.full(255, errors), target=target
        ),
        factor,
        target,
    )


def _no_y_bases(rng: np.random.Generator) -> Misses:
    factor = np.kron(ghz(3), np.array([1, 1j]) / np.sqrt(2))[:, None]
    return misses(
        fit_counts(sample_counts(factor, list(map("".join, product("XZ", repeat=4))), 1000, rng)),
        factor,
        None,
        [0],
    )


def _unequal_shots(rng: np.random.Generator) -> Misses:
    factor = damped(target := random_state(5, rng)[:, 0], 0.03)
    counts = {
        basis: rng.multinomial(round(10 ** rng.uniform(0.3, 3.3)), probabilities(factor, basis))
        for basis in chosen_bases(target, None, rng)
    }
    return misses(fit_counts(counts, target=target), factor, target)


def _clifford(
    edges: list[Pair],
    options: dict[str, Any],
    noise: dict[str, Any],
    rng: np.random.Generator,
    seen: bool = False,
) -> Misses:
    """Unless the target is ``seen`` by the bases, only the model can give its fidelity."""
    truth = NoisyClifford(circuit := graph_state(edges), **{"noise": 0.0, **noise})
    bases = sample_bases(
        circuit.num_qubits,
        900,
        target=circuit if seen else None,
        coupling_map=options.get("coupling_map"),
        seed=int(rng.integers(1 << 30)),
    )
    fit = fit_counts(truth.counts(bases, 300, rng), target=circuit, **options)
    return {
        "fidelity": fit.estimate("fidelity") - truth.fidelity,
        "purity": fit.estimate("purity") - truth.purity,
    }


def _spoilt_brickwork(share: float, rng: np.random.Generator) -> Misses:
    truth = PauliTrain(circuit := brickwork(24, 2, rng), 0.004, rng)
    bases = sample_bases(24, 900, target=circuit, seed=int(rng.integers(1 << 30)))
    counts = [Counter(row) for row in truth.counts(bases, round(300 * (1 - share)), rng)]
    for row in counts:
        row.update(as_counts(rng.integers(2, size=(round(300 * share), 24))))
    fit = fit_counts(counts, bases=bases, target=circuit)
    return {
        "fidelity": fit.estimate("fidelity") - (1 - share) * truth.overlap(PauliTrain(circuit)),
        "purity": fit.estimate("purity") - (1 - share) ** 2 * truth.overlap(truth),
    }


def _mixed_brickwork(
    changes: list[tuple[float, np.ndarray]], drifts: bool, rng: np.random.Generator
) -> Misses:
    """Each change is a chance, and the Pauli transfer matrix that then acts on every qubit.

    It is drawn for each shot, or if it ``drifts``, it lasts for that share of the bases.
    """
    base = PauliTrain(circuit := brickwork(30, 2, rng), 0.005, rng)
    bases = sample_bases(30, 600, target=circuit, seed=int(rng.integers(1 << 30)))
    counts, parts, first = [Counter[str]() for _ in bases], [], 0
    for chance, transfer in changes:
        parts.append((chance, part := copy(base)))
        part.sites = [transfer @ site for site in base.sites]
        rows = slice(first, first := first + round(600 * chance)) if drifts else slice(None)
        drawn = part.counts(bases[rows], round(420 * (1 if drifts else chance)), rng)
        for row, more in zip(counts[rows], drawn, strict=True):
            row.update(more)
    fit, ideal = fit_counts(counts, bases=bases, target=circuit), PauliTrain(circuit)
    return {
        "fidelity": fit.estimate("fidelity") - sum(p * one.overlap(ideal) for p, one in parts),
        "purity": fit.estimate("purity")
        - sum(p * q * one.overlap(other) for p, one in parts for q, other in parts),
    }


def _distant_rotation(rng: np.random.Generator) -> Misses:
    """ZZ(0.6) between qubits 4 and 16 of a cluster state, which no chain of small bond holds."""
    truth = NoisyRound([*_LINE, (4, 16)], rng, noise=(0, 0), overshoot=0)
    truth.first[:] = ROTATIONS["X"]
    truth.angles[:], truth.real_angles[:] = np.pi / 2, np.pi / 2
    truth.angles[-1], truth.real_angles[-1] = 0, 0.6
    fit = fit_counts(
        truth.counts(sample_bases(24, 900, seed=int(rng.integers(1 << 30))), 300, rng),
        target=truth.circuit,
        model="chain",
    )
    return {
        "fidelity": fit.estimate("fidelity") - truth.fidelity,
        "purity": fit.estimate("purity") - 1,
    }


def _generic_round(edges: list[Pair], options: dict[str, Any], rng: np.random.Generator) -> Misses:
    truth = NoisyRound(edges, rng)
    bases = sample_bases(truth.count, 900, target=truth.circuit, seed=int(rng.integers(1 << 30)))
    fit = fit_counts(truth.counts(bases, 200, rng), target=truth.circuit, **options)
    return {
        "fidelity": fit.estimate("fidelity") - truth.fidelity,
        "purity": fit.estimate("purity") - truth.purity,
    }


def _two_rounds(edges: list[Pair], rng: np.random.Generator) -> Misses:
    """The errors spread further than the network's windows reach."""
    truth = NoisyClifford(circuit := clifford_rounds(edges, 2, rng), 0.002)
    bases = sample_bases(
        circuit.num_qubits, 900, coupling_map=edges, seed=int(rng.integers(1 << 30))
    )
    fit = fit_counts(truth.counts(bases, 300, rng), target=circuit)
    return {
        "fidelity": fit.estimate("fidelity") - truth.fidelity,
        "purity": fit.estimate("purity") - truth.purity,
    }


def _unseen_ghz_tree(rng: np.random.Generator) -> Misses:
    truth = NoisyClifford(circuit := ghz_tree(heavy_hex(3), 24), 0.005, extra="Z_ERROR(0.2) 0")
    fit = fit_counts(
        truth.counts(uniform_bases(24, 500, rng), 200, rng), target=circuit, model="network"
    )
    return {
        "fidelity": fit.estimate("fidelity") - truth.fidelity,
        "purity": fit.estimate("purity") - truth.purity,
    }


def _rotated_ghz(cliffords: bool, rng: np.random.Generator) -> Misses:
    """Fifty random rotations often miss the coherence altogether."""
    factor = flipped_ghz(8, 0.45)
    draw = (
        (lambda: Operator(random_clifford(1, rng)))
        if cliffords
        else partial(random_unitary, 2, rng)
    )
    bases = np.array([[draw().data for _ in range(8)] for _ in range(50)])
    chances = (np.sum(np.abs(reduce(np.kron, row[::-1]) @ factor) ** 2, axis=1) for row in bases)
    fit = fit_counts([rng.multinomial(500, row) for row in chances], bases=bases, target=ghz(8))
    return {"fidelity": fit.estimate("fidelity") - 0.55, "purity": fit.estimate("purity") - 0.505}


def textbook_counts(
    truth: NoisyClifford, count: int, filler: str, rng: np.random.Generator
) -> tuple[list[str], list[dict[str, int]]]:
    """Random stabilisers as labels with I, and their counts, with each I read as ``filler``."""
    group = Clifford(truth.circuit)
    chosen = rng.integers(2, size=(count, group.num_qubits))
    labels = PauliList.from_symplectic(
        chosen @ group.stab_z % 2, chosen @ group.stab_x % 2
    ).to_labels()
    filled = [label.replace("I", filler) for label in labels]
    return labels, [truth.counts([basis], 100, rng)[basis] for basis in filled]


def _textbook(width: int, named: bool, rng: np.random.Generator) -> Misses:
    flips = f"Z_ERROR({1 - 0.5 ** (1 / width)}) " + " ".join(map(str, range(width)))
    truth = NoisyClifford(circuit := graph_state(ring(width)[:-1]), 0, extra=flips)
    labels, counts = textbook_counts(truth, 512, "Z", rng)
    bases = labels if named else [label.replace("I", "Z") for label in labels]
    return {"fidelity": direct_fidelity(counts, circuit, bases=bases) - 0.5}


def _bases_of_another_state(width: int, rng: np.random.Generator) -> Misses:
    truth = NoisyClifford(circuit := graph_state(ring(width)), 0, extra="Z_ERROR(0.2) 0")
    line = graph_state(ring(width)[:-1])
    bases = sample_bases(width, 900, target=line, seed=int(rng.integers(1 << 30)))
    fit = fit_counts(truth.counts(bases, 100, rng), target=circuit)
    return {"fidelity": fit.estimate("fidelity") - 0.8}


def grid(rows: int, columns: int) -> list[Pair]:
    count = rows * columns
    along = [(q, q + 1) for q in range(count) if (q + 1) % columns]
    return along + [(q, q + columns) for q in range(count - columns)]


def _trotter_round(edges: list[Pair], rng: np.random.Generator) -> Misses:
    """Weak entanglement, of which a chain takes the faintest part for noise."""
    truth = NoisyRound(edges, rng, noise=(0, 0), overshoot=0)
    truth.first[:], truth.last[:] = RYGate(1.0).to_matrix(), RXGate(0.4).to_matrix()
    truth.angles[:] = truth.real_angles[:] = rng.uniform(0.2, 0.6)
    bases = sample_bases(truth.count, 900, target=truth.circuit, seed=int(rng.integers(1 << 30)))
    fit = fit_counts(truth.counts(bases, 500, rng), target=truth.circuit)
    return {name: fit.estimate(name) - 1 for name in ("fidelity", "purity")}


def _own_noisy_state(width: int, rng: np.random.Generator) -> Misses:
    state = exact_state(circuit := su2_circuit(width, rng), cx_noise(0.02))
    bases = chosen_bases(Statevector(circuit).data, None, rng)
    fit = fit_counts(sample_counts(matrix_root(state), bases, 1000, rng), target=state)
    return {"fidelity": fit.estimate("fidelity") - 1}


def _ghz_with_gate_noise(width: int, strength: float, rng: np.random.Generator) -> Misses:
    """Each gate depolarises and decays, and the later gates spread its errors."""
    state = exact_state(ghz_circuit(width), cx_noise(strength))
    return steady(matrix_root(state), ghz(width), None, 1000, rng)


def _gate(damping: float, expected: float, rng: np.random.Generator) -> Misses:
    """The process fidelity to a gate that has the ``expected`` damping on one of its qubits."""
    truth, target = (
        SuperOp(CZGate()).compose(SuperOp(amplitude_damping_error(chance)), [0])
        for chance in (damping, expected)
    )
    counts: dict[tuple[str, str], np.ndarray] = {}
    for state in map("".join, product("01+r", repeat=2)):
        factor = matrix_root(DensityMatrix.from_label(state).evolve(truth))
        found = sample_counts(factor, sample_bases(2, 9), 1000, rng)
        counts |= {(state, basis): tally for basis, tally in found.items()}
    exact = state_fidelity(Choi(truth).data / 4, Choi(target).data / 4, validate=False)
    return {"fidelity": fit_process(counts, target=target).estimate("fidelity") - exact}


# Three angles with the first five moments of a normal one of 0.25 rad.
_SHARED_PHASE = [
    (chance, PTM(RZGate(0.25 * 3**0.5 * sign)).data.real)
    for chance, sign in ((1 / 6, -1), (2 / 3, 0), (1 / 6, 1))
]
_BAD_JOB = [(0.95, np.eye(4)), (0.05, PTM(amplitude_damping_error(0.15)).data.real)]
_LINE = ring(24)[:-1]
NARROW: dict[str, Case] = {
    "Dephased GHZ-4, 3,000 shadows with P(Z) = 0.5": _biased_shadows,
    "GHZ-8 with a 3.5% phase flip": partial(steady, flipped_ghz(8, 0.035), ghz(8), None, 1000),
    "Five qubits of GHZ-6, 10,000 shadows": _part_of_ghz,
    "GHZ-6 whose phase drifts by 1 rad": partial(_moving_phase, 6, True),
    "GHZ-4 with 0.5 rad of jitter": partial(_moving_phase, 4, False),
    "GHZ-5 with 10% white noise, as its own target": partial(_mixed_target, whitened(ghz(5), 0.1)),
    "A target of rank 4 on 5 qubits": lambda rng: _mixed_target(random_state(5, rng, 4), rng),
    "GHZ-4 with 20% white noise": partial(steady, whitened(ghz(4), 0.2), ghz(4), None, 1000),
    "Pauli values without errors": partial(_values, None),
    "Pauli values with errors of zero": partial(_values, 0),
    "X and Z bases only, one qubit": _no_y_bases,
    "W-6 with 3% damping": lambda rng: steady(
        damped(dicke(6, 1), 0.03), dicke(6, 1), None, 1000, rng
    ),
    "Dicke 3 of 6 with 15% white noise": partial(
        steady, whitened(dicke(6, 3), 0.15), dicke(6, 3), None, 1000
    ),
    "Random state of 5, collective dephasing": lambda rng: steady(
        collectively_dephased(vector := random_state(5, rng)[:, 0], 0.25), vector, None, 1000, rng
    ),
    "GHZ-5 with 8% damping": lambda rng: steady(
        damped(ghz(5, 1), 0.08), ghz(5, 1), None, 1000, rng
    ),
    "GHZ-7 with depolarising noise and decay on each gate": partial(_ghz_with_gate_noise, 7, 0.014),
    "Dephased GHZ-6, 20 shots a basis": partial(steady, flipped_ghz(6, 0.06), ghz(6), None, 20),
    "Damped random state of 5, 2 to 2,000 shots": _unequal_shots,
    "A pure pair of qubits, 100 shots": lambda rng: steady(
        state := random_state(2, rng), state[:, 0], None, 100, rng
    ),
    "A qubit with 1% white noise": lambda rng: steady(
        whitened(vector := random_state(1, rng)[:, 0], 0.01), vector, None, 1000, rng
    ),
    "A random state of rank 8 on 4 qubits": lambda rng: steady(
        random_state(4, rng, 8), random_state(4, rng)[:, 0], None, 1000, rng
    ),
    "Three qubits with 2% damping, 4,000 shots": lambda rng: steady(
        damped(vector := random_state(3, rng)[:, 0], 0.02), vector, None, 4000, rng
    ),
    "A random state of 7 with 2% damping": lambda rng: steady(
        damped(vector := random_state(7, rng)[:, 0], 0.02), vector, None, 1000, rng
    ),
    "A CZ with 3% damping, against the ideal gate": partial(_gate, 0.03, 0),
    "A CZ with 3% damping, against one with 10%": partial(_gate, 0.03, 0.1),
    "A perfect CZ, against one with 3% damping": partial(_gate, 0, 0.03),
    "GHZ-8, 50 settings of random Cliffords": partial(_rotated_ghz, True),
    "GHZ-8, 50 settings of random unitaries": partial(_rotated_ghz, False),
    "Four noisy qubits against their own state": partial(_own_noisy_state, 4),
    "Six noisy qubits against their own state": partial(_own_noisy_state, 6),
}
WIDE: dict[str, Case] = {
    "Cluster of 24, 5% of the shots spoilt": partial(_clifford, _LINE, {}, {"spoilt": 0.05}),
    "The same, from bases drawn for it": partial(_clifford, _LINE, {}, {"spoilt": 0.05}, seen=True),
    "Brickwork of 24, 5% of the shots spoilt": partial(_spoilt_brickwork, 0.05),
    "Brickwork of 24, 0.7% of the shots spoilt": partial(_spoilt_brickwork, 2 / 300),
    "Brickwork of 30, collective dephasing": partial(_mixed_brickwork, _SHARED_PHASE, False),
    "Brickwork of 30, damped in 5% of the bases": partial(_mixed_brickwork, _BAD_JOB, True),
    "Cluster of 24, a joint flip of three distant qubits": partial(
        _clifford, _LINE, {}, {"extra": "E(0.1) Z3 Z11 Z20"}
    ),
    "Cluster of 24, a 3% joint flip of two distant qubits": partial(
        _clifford, _LINE, {}, {"extra": "E(0.03) Z3 Z20"}
    ),
    "Cluster of 24, a joint flip of qubits 5 apart": partial(
        _clifford, _LINE, {}, {"extra": "E(0.05) Z8 Z13"}
    ),
    "Cluster of 24, ZZ(0.6) between qubits 4 and 16": _distant_rotation,
    "A ring state fitted as a chain": partial(_clifford, ring(24), {"model": "chain"}, {}),
    "A ring state as a network": partial(
        _clifford, ring(24), {"coupling_map": ring(24)}, {"noise": 0.008}
    ),
    "A generic ring of 8 as a network": partial(_generic_round, ring(8), {"model": "network"}),
    "A generic round on 36 heavy-hex qubits": partial(_generic_round, heavy_hex(2), {}),
    "The same, with an edge missing from the map": partial(
        _generic_round, heavy_hex(2), {"coupling_map": heavy_hex(2)[:16] + heavy_hex(2)[17:]}
    ),
    "A heavy-hex graph state, 3% of the shots spoilt": partial(
        _clifford, heavy_hex(2), {"coupling_map": heavy_hex(2)}, {"noise": 0.005, "spoilt": 0.03}
    ),
    "A generic round on a square lattice of 25": partial(_generic_round, square(5), {}),
    "Two rounds of Cliffords on a ring of 40": partial(_two_rounds, ring(40)),
    "A dephased GHZ tree of 24 from uniform bases": _unseen_ghz_tree,
    "Dephased cluster of 16, own stabilisers with Z for I": partial(_textbook, 16, False),
    "Dephased cluster of 22, own stabilisers with I kept": partial(_textbook, 22, True),
    "A ring state of 12 from bases drawn for the line": partial(_bases_of_another_state, 12),
    "A ring state of 24 from bases drawn for the line": partial(_bases_of_another_state, 24),
    "A noiseless Trotter round on a 7 x 3 grid": partial(_trotter_round, grid(7, 3)),
}
CASES = NARROW | WIDE
