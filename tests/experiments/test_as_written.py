"""What runs and what is scored is what the user wrote, whatever it is called."""

import json

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2
from qiskit.circuit.library import SwapGate, UnitaryGate, XGate
from qiskit.quantum_info import (
    DensityMatrix,
    Kraus,
    Statevector,
    random_quantum_channel,
    random_unitary,
)
from qiskit_aer import AerSimulator
from qiskit_aer.noise import (
    NoiseModel,
    QuantumError,
    ReadoutError,
    amplitude_damping_error,
    depolarizing_error,
)
from qiskit_experiments.data_processing import LocalReadoutMitigator
from scipy.stats import chisquare

from benchmarks.noisy_chains import PauliTrain, brickwork
from benchmarks.problems import sample_counts, su2_circuit, uniform_bases
from qiskit_projfgd import (
    ProcessTomography,
    StateTomography,
    TomographyWarning,
    fit_counts,
    plot_fit,
    read_measurements,
    sample_bases,
)
from tests.experiments.helpers import seeded, value

BODY = "ry(1.9) a; cx a,b; rx(0.4) b;"


@pytest.mark.parametrize(
    "name", ["save_qubit", "kraus", "delay", "cz", "rzz", "my_loop", "measure", "reset", "box"]
)
def test_a_gate_is_what_it_holds_whatever_its_name(name, rng):
    plain = qasm2.loads(
        f'OPENQASM 2.0; include "qelib1.inc"; gate own a,b {{ {BODY} }} qreg q[2]; own q[0],q[1];'
    )
    (gate := plain.decompose().to_gate()).name = name
    circuit, outer = QuantumCircuit(2), QuantumCircuit(2)
    circuit.append(gate, [0, 1])
    outer.append(circuit.to_gate(), [0, 1])
    counts = sample_counts(Statevector(plain).data[:, None], uniform_bases(2, 9, rng), 2000, rng)
    assert fit_counts(counts, target=circuit).estimate("fidelity").n > 0.98
    for given in (gate, outer):
        data = seeded(StateTomography(given, AerSimulator()))
        assert value(data, "fidelity").n > 0.97
        assert value(data, "low_rank_state").fidelity(plain) > 0.97


@pytest.mark.parametrize("name", ["store", "save_qubit", "swap"])
def test_a_gate_of_a_qasm_file_is_what_the_file_defines(name, command, tmp_path, rng):
    text = (
        f'OPENQASM 2.0; include "qelib1.inc"; gate own a,b {{ {BODY} }} qreg q[2]; own q[0],q[1];'
    )
    state = Statevector(qasm2.loads(text)).data[:, None]
    counts = sample_counts(state, uniform_bases(2, 9, rng), 2000, rng)
    (tmp_path / "counts.json").write_text(json.dumps({k: v.tolist() for k, v in counts.items()}))
    (tmp_path / "target.qasm").write_text(text.replace("own", name))
    found = command("fit", tmp_path / "counts.json", "--target", tmp_path / "target.qasm", "--json")
    assert found[1]["fidelity_to_report"]["value"] > 0.98


def test_a_mitigator_is_matched_by_the_names_of_its_qubits(rng):
    noise, rates = NoiseModel(), [0.01, 0.06, 0.15, 0.03]
    matrices = [np.array([[1 - rate / 2, rate], [rate / 2, 1 - rate]]) for rate in rates]
    for qubit, matrix in enumerate(matrices):
        noise.add_readout_error(ReadoutError(matrix.T), [qubit])
    simulator = AerSimulator(noise_model=noise)
    data = seeded(StateTomography(su2_circuit(3, rng), simulator, [2, 1, 0]), shots=4000)
    for count in (3, 4):
        mitigator = LocalReadoutMitigator(matrices[:count], list(range(count)))
        assert fit_counts(data, readout=mitigator).direct_fidelity.n == pytest.approx(1, abs=0.025)
    with pytest.raises(ValueError, match="give them as a list"):
        fit_counts(data, readout=LocalReadoutMitigator(matrices[2::-1], [7, 8, 9]))
    fit = fit_counts(data, readout=list(matrices[2::-1]))
    assert fit.direct_fidelity.n == pytest.approx(1, abs=0.025)


@pytest.mark.parametrize("in_backend", [False, True])
@pytest.mark.parametrize(
    ("gate", "truth"),
    [
        (UnitaryGate(random_unitary(4, seed=1), "noisy"), 0.8125),
        (XGate(label="noisy"), 0.85),
        (su2_circuit(2, np.random.default_rng(0)).decompose().to_gate(label="noisy"), 0.8125),
    ],
)
def test_noise_on_a_label_strikes_once(gate, truth, in_backend):
    noise, circuit = NoiseModel(), QuantumCircuit(gate.num_qubits)
    noise.add_all_qubit_quantum_error(depolarizing_error(0.2, gate.num_qubits), "noisy")
    circuit.append(gate, circuit.qubits[::-1])
    experiment = ProcessTomography(circuit, AerSimulator(noise_model=noise if in_backend else None))
    found = value(seeded(experiment, **{} if in_backend else {"noise_model": noise}), "fidelity")
    assert abs(found.n - truth) < 3 * found.s < 0.05


@pytest.mark.parametrize("gate", [SwapGate(), UnitaryGate(SwapGate().to_matrix())])
def test_a_swap_runs_at_every_optimisation_level(gate):
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.05, 2), "cx")
    experiment = ProcessTomography(gate, AerSimulator(noise_model=noise))
    experiment.set_transpile_options(optimization_level=2)
    found = value(seeded(experiment), "fidelity")
    assert abs(found.n - (0.95**3 * 15 + 1) / 16) < 3 * found.s < 0.03


def test_gates_that_the_transpiler_removes_are_named():
    twice, swapped = QuantumCircuit(2), QuantumCircuit(2)
    twice.cz(0, 1), twice.cz(0, 1), swapped.h(0), swapped.swap(0, 1)
    for experiment, words in (
        (ProcessTomography(twice, AerSimulator()), "leaves 0 of the circuit's 2"),
        (StateTomography(swapped, AerSimulator()), "relabels the qubits"),
    ):
        assert experiment.job_info()["Warnings"] == []
        experiment.set_transpile_options(optimization_level=2)
        with pytest.warns(TomographyWarning, match=words):
            experiment.job_info()


DAMPING = amplitude_damping_error(0.5).tensor(amplitude_damping_error(0))


@pytest.mark.parametrize(
    ("width", "error", "pairs"),
    [
        (34, DAMPING, [(0, 1), (2, 3), (2, 1)]),
        (
            4,
            QuantumError(Kraus(random_quantum_channel(4, rank=2, seed=1))),
            [(0, 3), (3, 1), (1, 2)],
        ),
        (4, DAMPING, [(2, 0), (1, 3), (0, 1), (3, 0), (1, 2)]),
    ],
)
def test_the_matrix_product_method_applies_noise_as_written(width, error, pairs, rng):
    noise, circuit, state = (
        NoiseModel(["u"]),
        QuantumCircuit(width),
        DensityMatrix.from_label("0000"),
    )
    noise.add_all_qubit_quantum_error(error, "cx")
    circuit.ry(0.3, range(4, width)) if width > 4 else None
    for pair in pairs:
        step = QuantumCircuit(4)
        for qubit in pair:
            step.u(*rng.uniform(0, 3, 3), qubit)
        step.cx(*pair)
        circuit.compose(step, inplace=True)
        state = state.evolve(step).evolve(error.to_quantumchannel(), list(pair))
    method = "automatic" if width > 4 else "matrix_product_state"
    simulator = AerSimulator(noise_model=noise, method=method)
    options = {"basis_indices": [[0] * width], "analysis": None, "target": None}
    (datum,) = seeded(StateTomography(circuit, simulator, **options), shots=6000).data()
    outcomes = [int(key[-4:], 2) for key in datum["counts"]]
    seen = np.bincount(outcomes, list(datum["counts"].values()), 16)
    assert chisquare(seen, 6000 * state.probabilities()).pvalue > 1e-3


@pytest.mark.parametrize(
    ("noise", "bad_qubit", "words"),
    [(0, None, "No pair stands out"), (0.02, None, "No pair stands out"), (0.005, 7, "of qubit 7")],
)
def test_the_figure_names_only_what_stands_out(noise, bad_qubit, words, rng):
    truth = PauliTrain(circuit := brickwork(14, 2, rng), noise, rng)
    if bad_qubit:
        truth.apply(np.diag([1, 0.8, 0.8, 0.8]), bad_qubit)
    bases = sample_bases(14, 300, seed=1)
    fit = fit_counts(truth.counts(bases, 500, rng), bases=bases, target=circuit, model="chain")
    assert words in " ".join(axes.get_title() for axes in plot_fit(fit).axes)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (lambda key, count: f"{key},{'' if key == 'ZX,00' else count}", "'Anzahl'.*line 6"),
        (lambda key, count: f"{key},{count} Stück", "twice"),
    ],
)
def test_a_column_of_counts_under_an_unknown_name_is_refused(rows, words, command, tmp_path, rng):
    bases = [a + b for a in "XYZ" for b in "ZXY"][::-1]
    keys = [f"{basis},{k:02b}" for basis in bases for k in range(4)]
    lines = ["basis,outcome,Anzahl", *(rows(key, rng.integers(500)) for key in keys)]
    (tmp_path / "counts.csv").write_text("\n".join(lines), "utf-8")
    with pytest.raises(ValueError, match=words):
        read_measurements(tmp_path / "counts.csv")
