"""The direct fidelity against stim, and against twins that follow the manual's formulas."""

import json
from itertools import product

import numpy as np
import pytest
from qiskit import transpile
from qiskit.quantum_info import Clifford, Pauli, PauliList, StabilizerState, Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from scipy.optimize import minimize
from scipy.special import softmax

from benchmarks.hard_cases import shadows
from benchmarks.noisy_chains import PauliTrain
from benchmarks.noisy_lattices import (
    NoisyClifford,
    clifford_rounds,
    ghz_tree,
    graph_state,
    heavy_hex,
    ring,
    square,
)
from benchmarks.problems import ghz_circuit, random_state, sample_counts, uniform_bases
from qiskit_projfgd import StateTomography, direct_fidelity, fit_counts, sample_bases
from qiskit_projfgd.direct.probes import Misses
from qiskit_projfgd.direct.stabilizer_scores import StabilizerScores
from qiskit_projfgd.measurements.detector import SETTING_OF_LETTER
from qiskit_projfgd.targets.target import as_target
from tests.experiments.helpers import seeded, table


def mean_sign(counts, label):
    """Each outcome's value of a Pauli."""
    return np.array(
        [
            (-1) ** sum(int(bit) for bit, letter in zip(key, label, strict=True) if letter != "I")
            for key in counts
        ]
    )


def drawn_twin(counts, paulis):
    """ "Bases that were drawn for the target", for the {label: value} of a stabiliser state."""
    n, rows = len(next(iter(counts))), []
    letters = np.array([list(label) for label in paulis])
    for basis, histogram in counts.items():
        held = [
            "".join(row)
            for row in letters[((letters == "I") | (letters == list(basis))).all(axis=1)]
        ]
        w, shots = (
            np.array([n - label.count("I") for label in held]),
            np.array(list(histogram.values())),
        )
        ratio = np.sum(3.0**w) / 2**n
        scores = (
            sum(
                3.0**k * paulis[label] * mean_sign(histogram, label)
                for label, k in zip(held, w, strict=True)
            )
            / 2**n
            / ratio
        )
        each = np.repeat(scores, shots)
        rows.append(
            [
                ratio,
                1.5**n * ("Z" not in basis),
                w @ 3.0**w / 2**n / ratio,
                each.mean(),
                each.var(ddof=1) / len(each),
                len(each),
            ]
        )
    ratios, equatorial, weights, y, v, shots = np.transpose(rows)
    densities = np.column_stack([ratios, equatorial, np.ones(len(y))])
    shares = softmax(
        minimize(lambda x: -np.log(densities @ softmax(x)).sum(), np.zeros(3), tol=1e-10).x
    )
    u = ratios / (densities @ shares)
    u /= u.sum()
    # The true mean weight, which the manual gets from the Bloch vectors.
    mean_weight = np.mean([n - label.count("I") for label in paulis])
    o = u @ weights - mean_weight
    c = weights - mean_weight - o
    spread = 1 + u @ c**2
    s = u * (1 - o * c / spread)
    e, h = y - u @ y - c * (u * c @ y) / spread, np.minimum(u * (1 + c**2 / spread), 0.9)
    return s @ y, np.sqrt(
        max(np.sum(s**2 * e**2 / (1 - h)), s**2 @ v, (2 * np.sum(s**2 / shots)) ** 2)
    )


def strata_twin(counts, state):
    """ "Any Pauli bases", with no readout error."""
    n, d, bases = state.num_qubits, state.dim, list(counts)
    labels = ["".join(row) for row in product("IXYZ", repeat=n)][1:]
    t = np.array([state.expectation_value(Pauli(label)).real for label in labels])
    strata = np.eye(2 * n + 2)[[n - p.count("I") + (n + 1) * bool(p.strip("IZ")) for p in labels]]
    held = np.array(
        [
            [all(a in ("I", b) for a, b in zip(p, basis, strict=True)) for p in labels]
            for basis in bases
        ]
    )
    histograms = np.array([counts[basis] for basis in bases])
    shots, signs = (
        histograms.sum(axis=1),
        np.array([mean_sign([f"{k:0{n}b}" for k in range(d)], p) for p in labels]),
    )
    s, m = (
        held * shots[:, None] / np.maximum(shots @ held, 1),
        histograms @ signs.T / shots[:, None],
    )
    u = (t**2 * ~held.any(axis=0)) @ strata / d
    rare, x, measured = (
        (s**power * t * other) @ strata for power, other in ((3, t), (3, m), (1, t))
    )
    seen, total = rare.sum(axis=0) > 1e-10, np.maximum(rare.sum(axis=0), 1e-300)
    w = np.arange(2 * n + 2) % (n + 1)
    prior = 100 + 0.01 * np.minimum.outer(w, w) + 0.16 * np.eye(len(w))
    noise = np.sum((s**6 * t**2) @ strata / shots[:, None], axis=0)[seen] / total[seen] ** 2
    c, effective = np.zeros(len(w)), np.ones(len(w))
    c[seen] = np.linalg.solve(prior[seen][:, seen] + np.diag(noise), prior[seen] @ u)
    effective[seen] = total[seen] ** 2 / np.sum(rare[:, seen] ** 2, axis=0)
    gains, damping = c / total, x.sum(axis=0) / total
    scores = ((s / d + s**3 * (strata @ gains)) * t) @ signs
    y = np.sum(scores * histograms, axis=1) / shots
    squares = (scores - y[:, None]) ** 2
    e, h = x - rare * damping, np.minimum(rare / total, 0.9)
    variances = [
        np.sum((np.sum(squares * histograms, axis=1) + squares.mean(axis=1)) / shots / (shots - 1)),
        np.sum((e / (1 - h) @ gains) ** 2)
        + np.sum(e**2 / (1 - h), axis=0) @ (abs(gains) * measured.sum(axis=0) / d / total),
        np.sum((y - (measured / d + rare * gains) @ damping) ** 2),
    ]
    blind = (u - c) @ prior @ (u - c) + np.sum((0.4 * c * np.exp(-2.5 * (effective - 1))) ** 2)
    return 1 / d + y.sum(), np.sqrt(max(variances) + min(blind, 0.25))


def test_the_manual_gives_the_fidelity_of_drawn_bases_and_its_bar(rng, monkeypatch):
    # The twin leaves out what the check of the design adds, which test_designs.py covers.
    monkeypatch.setattr(Misses, "covered", lambda _, found, *__: found)
    circuit = clifford_rounds(ring(13), 3, rng)
    counts = NoisyClifford(circuit, 0.01).counts(
        sample_bases(13, 120, target=circuit, seed=1), 60, rng
    )
    group = PauliList(["I" * 13])
    for generator in PauliList(Clifford(circuit).to_labels(mode="S")):
        group += group.dot(generator)
    paulis = {label.lstrip("-"): -1 if label[0] == "-" else 1 for label in group.to_labels()}
    found = direct_fidelity(counts, circuit)
    assert (found.n, found.s) == pytest.approx(drawn_twin(counts, paulis), rel=2e-3)


def test_the_manual_gives_the_fidelity_of_any_bases_and_its_bar(rng):
    target = random_state(4, rng)
    counts = sample_counts(
        np.hstack([0.9 * target, 0.19**0.5 * random_state(4, rng, 2)]),
        uniform_bases(4, 40, rng),
        300,
        rng,
    )
    found = direct_fidelity(counts, target[:, 0])
    assert (found.n, found.s) == pytest.approx(
        strata_twin(counts, Statevector(target[:, 0])), rel=1e-3
    )


@pytest.mark.parametrize(
    "make",
    [
        lambda _: ghz_tree(heavy_hex(3), 40),
        lambda _: graph_state(square(6)),
        lambda rng: clifford_rounds(heavy_hex(2), 6, rng),
    ],
)
def test_wide_stabiliser_states_are_right_in_every_form(make, rng):
    truth = NoisyClifford(circuit := make(rng), 0.003, spoilt=0.1)
    flips = rng.uniform(0, 0.015, (circuit.num_qubits, 2))
    readout = [[[1 - up, down], [up, 1 - down]] for up, down in flips]
    counts = truth.counts(
        sample_bases(circuit.num_qubits, 200, target=circuit, seed=1), 200, rng, flips
    )
    found = direct_fidelity(counts, circuit, readout=readout)
    assert abs(found.n - truth.fidelity) < 3 * found.s < 0.05
    for target in (
        StabilizerState(circuit),
        transpile(circuit, basis_gates=["rz", "sx", "ecr"], optimization_level=1),
    ):
        assert direct_fidelity(counts, target, readout=readout).n == pytest.approx(
            found.n, abs=0.003
        )


def test_a_wide_ghz_state_with_a_phase_is_no_stabiliser_state_and_is_measured(rng):
    circuit = ghz_circuit(30)
    circuit.p(0.7, 11)
    truth, bases = PauliTrain(circuit, 0.01, rng), sample_bases(30, 300, target=circuit, seed=1)
    found = direct_fidelity(truth.counts(bases, 100, rng), circuit, bases=bases)
    assert abs(found.n - truth.overlap(PauliTrain(circuit))) < 3 * found.s < 0.05


def test_a_parity_scan_of_forty_qubits(rng):
    circuit = ghz_circuit(40)
    circuit.p(1.1, 3)
    truth, angles = PauliTrain(circuit, 0.008, rng), np.arange(41) * np.pi / 41
    axes = [[0, 0, 1], *np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])]
    turns = [
        np.eye(2),
        *(np.array([[1, np.exp(-1j * a)], [1, -np.exp(-1j * a)]]) / 2**0.5 for a in angles),
    ]
    counts = truth.counts([np.tile(axis, (40, 1)) for axis in axes], 1000, rng)
    found = direct_fidelity(counts, circuit, bases=np.array(turns)[:, None].repeat(40, axis=1))
    assert abs(found.n - truth.overlap(PauliTrain(circuit))) < 3 * found.s < 0.03


def test_data_that_determine_no_state_get_their_fidelity_and_only_a_brief_fit(rng, quiet):
    truth = NoisyClifford(circuit := ghz_circuit(15), 0.008)
    counts = truth.counts(sample_bases(15, 40, target=circuit, seed=1), 100, rng)
    fit = fit_counts(counts, target=circuit)
    found = fit.estimate("fidelity")
    assert abs(found.n - truth.fidelity) < 3 * found.s < 0.05
    assert fit.iterations <= 8 < fit_counts(counts, rank=1).iterations
    assert fit.warnings[0].startswith("Too few shots")
    assert fit.estimate("purity").s > 0.1


def test_bases_that_cannot_see_the_target_are_refused(rng):
    truth = NoisyClifford(circuit := graph_state(ring(24)), 0.008)
    # Bases of X and Y alone each hold a stabiliser, but never a typical one.
    for bases in (uniform_bases(24, 300, rng), sample_bases(24, 900, seed=1)):
        with pytest.raises(ValueError, match="sample_bases"):
            direct_fidelity(truth.counts(bases, 10, rng), circuit)


@pytest.mark.untraced
def test_a_state_that_no_model_holds_still_gets_a_good_fidelity(rng, quiet):
    truth, noise = NoisyClifford(circuit := clifford_rounds(ring(24), 5, rng), 0.003), NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.003 * 16 / 15, 2), "cz")
    experiment = StateTomography(circuit, AerSimulator(noise_model=noise), num_bases=120)
    experiment.set_transpile_options(optimization_level=0)
    data = seeded(experiment, shots=60)
    found = table(data, "fidelity").iloc[0]
    assert abs(found.value.n - truth.fidelity) < 3 * found.value.s < 0.06
    assert (found.quality, found.method, table(data, "state").quality.iloc[0]) == (
        "good",
        "direct",
        "bad",
    )


@pytest.mark.parametrize(
    ("name", "flags", "truth", "widest"),
    [
        ("dephased-shadows.json", [], 0.89, 0.06),
        ("values-without-errors.csv", [], 0.906, 0.03),
        ("parity-scan.json", ["--bases", "parity-scan-bases.npy"], 0.681, 0.008),
        ("bits-and-bases.json", [], 1, 0.06),
    ],
)
def test_files_that_once_gave_a_wrong_fidelity(
    shared, command, monkeypatch, name, flags, truth, widest
):
    if not (shared / "faults" / name).exists():
        pytest.skip("the file is absent")
    monkeypatch.chdir(shared / "faults")
    found = command("fit", name, *flags, "--target", "ghz4.qasm", "--json")[1]["fidelity_to_report"]
    assert abs(found["value"] - truth) < 3 * found["error"] < 3 * widest


def test_a_shadow_in_two_lists_and_advice_that_its_form_allows(command, tmp_path, rng):
    counts = shadows(state := random_state(3, rng), 3000, [1 / 3] * 3, rng)
    shots = [(f"{k:03b}", basis) for basis, row in counts.items() for k in np.repeat(range(8), row)]
    (tmp_path / "lists.json").write_text(json.dumps(list(zip(*shots, strict=True))))
    np.save(tmp_path / "target.npy", state)
    assert (
        command("fit", tmp_path / "lists.json", "--target", tmp_path / "target.npy", "--json")[1][
            "fitted_fidelity"
        ]
        > 0.97
    )
    # Wire 0 is the first column, so these are mirrored.
    np.save(
        tmp_path / "wires.npy",
        [
            [list(map(int, bits)) for bits, _ in shots],
            [list(map("XYZ".index, basis)) for _, basis in shots],
        ],
    )
    advice = command("fit", tmp_path / "wires.npy", "--target", tmp_path / "target.npy")[2]
    assert "reverse_bits" in advice
    assert "--basis-order" not in advice


def test_the_members_of_large_groups_are_drawn_fairly(rng):
    stabilizers = as_target(graph_state(heavy_hex(8))).stabilizers
    drawn = stabilizers.draw(1500, rng)
    settings = np.where(drawn, SETTING_OF_LETTER[drawn], rng.integers(3, size=drawn.shape))
    assert StabilizerScores(stabilizers, settings).supports.sum(axis=1).mean() == pytest.approx(
        np.count_nonzero(drawn) / 1500, abs=0.2
    )
