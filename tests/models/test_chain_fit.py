"""Chain fits against exact simulations."""

from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_ibm_runtime.fake_provider import FakeSherbrooke

import qiskit_projfgd as ours
from benchmarks.autodiff import autodiff_fit
from benchmarks.chain import HARD_CASES, hard_case
from benchmarks.noisy_chains import PauliTrain, brickwork, cluster
from benchmarks.noisy_lattices import NoisyClifford
from benchmarks.problems import ghz_circuit
from qiskit_projfgd import ChainState, TomographyWarning, fit_counts, plot_fit, sample_bases
from tests.experiments.helpers import misreading_simulator, reanalysed, round_trip, seeded, value


def measure(circuit, noise, rng, count=400, shots=500, readout=None):
    truth = PauliTrain(circuit, noise, rng)
    bases = sample_bases(circuit.num_qubits, count, target=circuit, seed=1)
    return truth, dict(zip(bases, truth.counts(bases, shots, rng, readout), strict=True))


@pytest.fixture(scope="module")
def small():
    circuit = brickwork(10, 2, rng := np.random.default_rng(1))
    return circuit, *measure(circuit, 0.02, rng, 300, 300)


@pytest.mark.parametrize(
    ("build", "noise"),
    [
        (lambda rng: brickwork(40, 2, rng), 0.012),
        (lambda rng: brickwork(40, 2, rng), 0),
        (lambda rng: brickwork(12, 4, rng), 0.012),
        (lambda _: cluster(40), 0.008),
        (lambda _: ghz_circuit(24), 0.012),
    ],
)
def test_the_state_and_its_estimates_are_right(build, noise, rng):
    circuit = build(rng)
    readout = np.tile([[0.99, 0.03], [0.01, 0.97]], (circuit.num_qubits, 1, 1))
    truth, counts = measure(circuit, noise, rng, 900, readout=readout)
    with pytest.warns(TomographyWarning, match="Readout mitigation adds"):
        fit = fit_counts(counts, target=circuit, readout=readout, model="chain")
    fidelity, purity = truth.overlap(PauliTrain(circuit)), truth.overlap(truth)
    assert abs(fit.fitted_fidelity - fidelity) < 0.025
    assert abs(fit.state.purity() - purity) < 0.04
    for name, exact, widest in (("fidelity", fidelity, 0.016), ("purity", purity, 0.05)):
        assert abs(fit.estimate(name).n - exact) < 3 * fit.estimate(name).s < 3 * widest
    assert fit.state.expectation_value("YX", [3, 4]) == pytest.approx(
        truth.pairs()[3, 1, 2], abs=0.015
    )
    assert (fit.state.kraus == 1) == (noise == 0)


@pytest.mark.untraced
def test_the_error_bar_is_the_scatter_of_runs(rng):
    circuit, scores = brickwork(8, 2, rng), []
    for _ in range(25):
        truth, counts = measure(circuit, 0.03, rng, 200, 200)
        found = fit_counts(counts, target=circuit, model="chain").estimate("fidelity")
        scores.append((found.n - truth.overlap(PauliTrain(circuit))) / found.s)
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.4


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize("name", HARD_CASES)
@pytest.mark.untraced
def test_a_state_that_is_no_short_chain_is_right_or_warns(name, rng):
    fit, truth = hard_case(name, 25 if "GHZ" in name else 16, rng, 200)
    found = fit.estimate("fidelity")
    assert abs(fit.fitted_fidelity - truth) < 0.04 or any("qubits=" in w for w in fit.warnings)
    assert abs(found.n - truth) < 3 * found.s
    assert bool(fit.warnings) != ("chosen" in name)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"bond": 1}, "does not explain"),
        ({"kraus": 1}, "Kraus size of 1 is too low"),
        ({"max_iterations": 2}, "did not converge"),
        ({"callback": lambda step, *_: step == 5}, "callback ended"),
    ],
)
def test_a_hobbled_fit_warns(small, options, words, quiet):
    assert words in " ".join(fit_counts(small[2], model="chain", **options).warnings)


@pytest.mark.parametrize(
    ("count", "shots", "words"),
    [(30, 3000, "Too few bases"), (400, 5, "Too few shots"), (400, 5, "see too little")],
)
def test_thin_data_warn(small, rng, count, shots, words, quiet):
    counts = measure(small[0], 0.1, rng, count, shots)[1]
    assert words in " ".join(fit_counts(counts, model="chain", target=small[0]).warnings)


def test_options_fix_the_size_and_the_target_stays_out(small):
    circuit, _, counts = small
    fit = fit_counts(counts, bond=3, kraus=2, window=5, target=circuit)
    assert (fit.model, fit.state.bond, fit.state.kraus) == ("chain", 3, 2)
    assert 0.001 < fit.fidelity_error < 0.03
    blind = fit_counts(counts, bond=3, kraus=2, window=5)
    assert all(map(np.array_equal, fit.state.tensors, blind.state.tensors))
    again = fit_counts(counts, model="chain", init=fit.state, target=circuit)
    assert again.fitted_fidelity == pytest.approx(fit.fitted_fidelity, abs=0.01)
    assert "bond 3" in plot_fit(fit).get_suptitle()
    assert fit.estimate(lambda state: state.expectation_value("Z", [0])).s < 0.02


def test_a_few_qubits_are_scored_against_a_long_mixed_chain(rng):
    counts = measure(brickwork(12, 2, rng), 0.03, rng, 200, 300)[1]
    state = fit_counts(counts, model="chain").state
    assert fit_counts(counts, qubits=[4, 3], target=state).fitted_fidelity > 0.995
    with pytest.raises(ValueError, match="only to a pure one"):
        fit_counts(counts, model="chain", target=state)


def test_the_baseline_fits_the_same_model(small, rng):
    circuit, truth, counts = small
    assert autodiff_fit(counts, rng).fidelity(circuit) == pytest.approx(
        truth.overlap(PauliTrain(circuit)), abs=0.05
    )


def test_what_the_chain_cannot_do_is_said(small):
    for call, words in (
        (lambda: fit_counts(small[2], model="chain", client=object()), "client unset"),
        (lambda: fit_counts(small[2], model="chain", rank=2), "model='low_rank'"),
        (lambda: fit_counts(small[2], window=7), "at most 6"),
        (lambda: fit_counts({"Z" * 40: {"0" * 40: 9}}), "40 qubits"),
        (lambda: ours.fit_expectations(["X"], [1], model="chain"), "needs counts"),
        (
            lambda: ours.ProcessTomography(cluster(2), fitter_options={"model": "chain"}),
            "states only",
        ),
    ):
        with pytest.raises(ValueError, match=words):
            call()


@pytest.mark.parametrize("qubits", [1, 2, 3])
def test_the_shortest_chains(qubits, rng):
    truth, counts = measure(circuit := brickwork(qubits, 2, rng), 0.05, rng, 3**qubits, 3000)
    fit = fit_counts(counts, model="chain", target=circuit)
    assert fit.fitted_fidelity == pytest.approx(truth.overlap(PauliTrain(circuit)), abs=0.02)
    assert plot_fit(fit).axes


def test_a_wide_experiment_is_a_chain_and_is_stored(rng):
    experiment = ours.StateTomography(brickwork(32, 2, rng), AerSimulator(), num_bases=150)
    assert experiment.job_info()["Total number of shots"] == pytest.approx(1e6, rel=0.01)
    data = seeded(experiment, shots=200)
    assert value(data, "state_fidelity") > 0.96
    loaded = round_trip(data)
    assert value(reanalysed(loaded.experiment, loaded), "state") == value(data, "state")
    assert fit_counts(loaded).estimate("purity", qubits=[0, 1]).s < 0.03


def test_readout_error_is_mitigated_along_a_chain(rng):
    backend = misreading_simulator(22, rng)
    data = seeded(ours.MitigatedStateTomography(cluster(22), backend, num_bases=200), shots=300)
    assert value(data, "fidelity").n > 1 - 3 * value(data, "fidelity").s > 0.85


@pytest.mark.untraced
def test_a_line_of_an_ibm_device_gets_isa_circuits(quiet):
    device = FakeSherbrooke()
    line = [*range(13, -1, -1), 14, *range(18, 33)]
    experiment = ours.StateTomography(cluster(30), device, physical_qubits=line, num_bases=150)
    for step in experiment._transpiled_circuits()[1].data:
        qubits = tuple(qubit._index for qubit in step.qubits)
        assert step.name == "barrier" or device.target.instruction_supported(step.name, qubits)
    noise = NoiseModel(device.operation_names)
    noise.add_all_qubit_quantum_error(depolarizing_error(0.01, 2), "ecr")
    simulator = AerSimulator.from_backend(device, noise_model=noise, method="stabilizer")
    found = value(seeded(experiment, simulator, shots=100), "fidelity")
    truth = NoisyClifford(cluster(30), 0.01 * 15 / 16)
    assert abs(found.n - truth.fidelity) < 3 * found.s < 0.15


def test_the_command_fits_a_wide_file(command, tmp_path, rng):
    circuit = QuantumCircuit(34)
    circuit.rx(0.7, range(34))
    rows = [
        f"{b},{key},{n}"
        for b, row in measure(circuit, 0, rng, 150, 60)[1].items()
        for key, n in row.items()
    ]
    (path := tmp_path / "wide.csv").write_text("\n".join(["basis,outcome,count", *rows]))
    report = command("fit", path, "--json", "--output", tmp_path / "out", "--estimate", "Y:33")[1]
    assert report["model"] == "chain"
    assert report["estimates"]["Y:33"]["value"] == pytest.approx(-np.sin(0.7), abs=0.05)
    assert ChainState.load(tmp_path / "out").fidelity(circuit) > 0.9
    assert command("fit", path, "--json", "--qubits", "33,0")[1]["num_qubits"] == 2


def test_a_version_1_chain_still_opens():
    state = ChainState.load(Path(__file__).parents[1] / "stored/chain-v1.npz")
    assert state.expectation_value("YZ", [0, 1]) == pytest.approx(0.6 * 0.96)
    assert state.purity() == pytest.approx(0.68)
