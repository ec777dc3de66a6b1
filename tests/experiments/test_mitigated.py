import pytest
from qiskit import transpile
from qiskit.quantum_info import Statevector, state_fidelity
from qiskit_aer import AerSimulator
from qiskit_experiments import library as stock
from qiskit_experiments.framework import BatchExperiment, ParallelExperiment
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from benchmarks.problems import su2_circuit
from qiskit_projfgd import MitigatedProcessTomography, MitigatedStateTomography
from tests.experiments.helpers import finished, misreading_simulator, seeded, table, value


@pytest.mark.untraced
def test_seven_qubits_with_uneven_readout_errors(rng):
    experiment = MitigatedStateTomography(su2_circuit(7, rng), misreading_simulator(7, rng), seed=1)
    data = seeded(experiment, shots=8000)
    direct = value(data, "direct_fidelity")
    assert value(data, "state_fidelity") >= 0.98
    assert direct.nominal_value == pytest.approx(1, abs=3 * direct.std_dev)
    assert value(data, "warnings") == []


def test_a_noisy_ibm_backend_gives_the_exact_noisy_fidelity(rng):
    backend, circuit = FakeManilaV2(), su2_circuit(5, rng)
    experiment = MitigatedStateTomography(circuit, backend, seed=1)
    body = transpile(
        circuit, backend, initial_layout=range(5), optimization_level=0, seed_transpiler=0
    )
    body.save_density_matrix()
    simulator = AerSimulator.from_backend(backend, method="density_matrix")
    exact = simulator.run(body, shots=1).result().data()["density_matrix"]
    found = value(seeded(experiment, shots=4000), "state_fidelity")
    assert found == pytest.approx(state_fidelity(exact, Statevector(circuit)), abs=0.03)


def test_the_unmitigated_fit_on_request_with_permuted_qubits(rng):
    experiment = MitigatedStateTomography(
        su2_circuit(3, rng),
        misreading_simulator(4, rng),
        physical_qubits=[3, 0, 2],
        measurement_indices=[2, 0, 1],
    )
    experiment.analysis.set_options(unmitigated_fit=True)
    rows = table(seeded(experiment, shots=8000), "state_fidelity").set_index("mitigated").value
    assert rows[True] > 0.985
    assert rows[False] < 0.95


def test_a_mitigated_process(rng):
    experiment = MitigatedProcessTomography(su2_circuit(2, rng), misreading_simulator(2, rng))
    assert value(seeded(experiment, shots=8000), "process_fidelity") > 0.985


@pytest.mark.parametrize("kind", ["State", "Process"])
def test_the_stock_mitigated_classes_with_our_fitter(rng, kind):
    simulator = misreading_simulator(2, rng)
    experiment = getattr(stock, f"Mitigated{kind}Tomography")(su2_circuit(2, rng), simulator)
    experiment.analysis.set_options(fitter="projfgd")
    data = seeded(experiment, shots=8000, backend_run=True)
    assert value(data, f"{kind.lower()}_fidelity") > 0.985


@pytest.mark.parametrize("composite", [BatchExperiment, ParallelExperiment])
def test_inside_a_composite_experiment(rng, composite):
    parts = [
        MitigatedStateTomography(su2_circuit(2, rng), physical_qubits=qubits)
        for qubits in ([3, 0], [1, 2])
    ]
    data = finished(composite(parts, misreading_simulator(4, rng)), shots=20_000)
    assert [fidelity > 0.98 for fidelity in table(data, "state_fidelity").value] == [True] * 2
