import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Choi, Operator, SuperOp, process_fidelity
from qiskit_aer import AerSimulator
from qiskit_aer.noise import amplitude_damping_error, depolarizing_error
from qiskit_experiments import library as stock

from benchmarks.problems import su2_circuit
from benchmarks.process import FAULTS, with_fault
from qiskit_projfgd import ProcessTomography, TomographyWarning
from tests.experiments.helpers import reanalysed, seeded, table, value


def test_a_four_qubit_unitary_from_600_circuits(rng):
    circuit = su2_circuit(4, rng)
    data = seeded(ProcessTomography(circuit, AerSimulator(), num_bases=600, seed=1))
    choi, fidelity = value(data, "state"), value(data, "process_fidelity")
    assert fidelity >= 0.99
    assert fidelity == pytest.approx(process_fidelity(choi, Operator(circuit)), abs=1e-6)
    assert choi.is_cptp(atol=1e-6)
    assert Choi(value(data, "kraus")) == choi
    assert set(table(data).quality) == {"good"}
    assert len(data.figure_names) == 1


@pytest.mark.parametrize("width", [2, 3])
@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.untraced
def test_noisy_gates_get_their_exact_fidelity(rng, width, fault):
    ideal = su2_circuit(width, rng)
    noisy = with_fault(ideal, fault, 1.3)
    simulator = AerSimulator(method="density_matrix")
    data = seeded(ProcessTomography(noisy, simulator, target=Operator(ideal), seed=1))
    truth = process_fidelity(SuperOp(noisy), Operator(ideal))
    assert value(data, "process_fidelity") == pytest.approx(truth, abs=0.02)
    assert value(data, "state").is_cptp(atol=1e-6)


@pytest.mark.parametrize("fault", ["reset", "damping", "depolarising"])
def test_channels_far_from_unitary_are_as_accurate_as_cvxpy(rng, fault):
    circuit = su2_circuit(2, rng)
    if fault == "reset":
        circuit.reset(0)
    elif fault == "damping":
        circuit.append(amplitude_damping_error(0.4).tensor(amplitude_damping_error(0.2)), [0, 1])
    else:
        circuit.append(depolarizing_error(1, 2), [0, 1])
    experiment = ProcessTomography(circuit, AerSimulator(method="density_matrix"))
    data = seeded(experiment)
    convex = reanalysed(experiment, data, fitter="cvxpy_gaussian_lstsq")
    truth = Choi(SuperOp(circuit)).data
    errors = [np.linalg.norm(value(fit, "state").data - truth) for fit in (data, convex)]
    assert errors[0] <= 1.05 * errors[1]


def test_the_stock_class_gets_a_channel_with_error_bars(rng):
    experiment = stock.ProcessTomography(su2_circuit(2, rng), AerSimulator())
    experiment.analysis.set_options(fitter="projfgd", target_bootstrap_samples=3)
    data = seeded(experiment, backend_run=True)
    assert value(data, "process_fidelity").nominal_value > 0.99
    assert value(data, "state").is_cptp(atol=1e-6)


@pytest.mark.parametrize(("width", "count"), [(2, 6), (3, 12), (4, 25)])
def test_too_few_circuits_warn(rng, width, count):
    experiment = ProcessTomography(su2_circuit(width, rng), AerSimulator(), num_bases=count, seed=1)
    with pytest.warns(TomographyWarning, match="determine"):
        assert set(table(seeded(experiment)).quality) == {"bad"}


def test_a_wide_circuit_is_refused_with_an_estimate():
    with pytest.raises(MemoryError, match="GiB"):
        ProcessTomography(QuantumCircuit(12), AerSimulator())
