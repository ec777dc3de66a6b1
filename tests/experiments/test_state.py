import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Qubit
from qiskit.quantum_info import DensityMatrix, Statevector, partial_trace, state_fidelity
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeSherbrooke

from benchmarks.problems import cx_noise, exact_state, ghz_circuit, su2_circuit
from qiskit_projfgd import LowRankState, StateTomography, TomographyWarning
from tests.experiments.helpers import reanalysed, seeded, table, unbound, value


def test_ten_qubits_from_a_few_hundred_circuits(rng):
    circuit = su2_circuit(10, rng)
    data = seeded(StateTomography(circuit, AerSimulator(), fitter="projfgd", seed=1))
    state = value(data, "state")
    assert len(data.data()) <= 400
    assert isinstance(state, DensityMatrix)
    assert state.is_valid()
    assert value(data, "state_fidelity") >= 0.99
    assert value(data, "state_fidelity") == pytest.approx(
        state_fidelity(state, Statevector(circuit)), abs=1e-6
    )
    assert set(table(data).quality) == {"good"}
    assert len(data.figure_names) == 1


def test_a_noisy_circuit_gets_its_true_fidelity(rng):
    circuit, noise = su2_circuit(6, rng), cx_noise(0.03)
    truth = state_fidelity(exact_state(circuit, noise), Statevector(circuit))
    data = seeded(StateTomography(circuit, AerSimulator(), seed=1), noise_model=noise)
    direct = value(data, "direct_fidelity")
    assert truth < 0.7
    assert value(data, "state_fidelity") == pytest.approx(truth, abs=0.03)
    assert direct.nominal_value == pytest.approx(truth, abs=3 * direct.std_dev)


def test_a_wide_state_stays_factored(rng):
    experiment = StateTomography(su2_circuit(5, rng), AerSimulator(), seed=1)
    experiment.analysis.set_options(max_dense_qubits=4)
    assert isinstance(value(seeded(experiment), "state"), LowRankState)


def test_twenty_qubits_are_set_up_without_listing_the_bases():
    experiment = StateTomography(ghz_circuit(20), AerSimulator(), num_bases=30, seed=1)
    assert len(experiment.circuits()) == 30


def test_warnings_reach_the_results():
    indices = [[0] * 5, [1] * 5]
    with pytest.warns(TomographyWarning):
        data = seeded(StateTomography(ghz_circuit(5), AerSimulator(), basis_indices=indices))
    assert "Too few bases" in value(data, "warnings")[0]
    assert (
        set(table(data, "state").quality) == set(table(data, "state_fidelity").quality) == {"bad"}
    )


def test_a_circuit_without_registers():
    circuit = QuantumCircuit([Qubit(), Qubit()])
    circuit.rx(0.7, 0)
    circuit.cy(0, 1)
    state = value(seeded(StateTomography(circuit, AerSimulator())), "state")
    assert state_fidelity(state, Statevector(circuit)) > 0.99


@pytest.mark.parametrize("method", ["matrix_product_state", "automatic"])
def test_a_circuit_transpiled_for_a_wide_device(rng, method):
    circuit = su2_circuit(3, rng)
    circuit.cx(0, 2)
    wide = transpile(circuit, FakeSherbrooke(), seed_transpiler=3, optimization_level=1)
    experiment = StateTomography(
        wide, AerSimulator(method=method), measurement_indices=wide.layout.final_index_layout()
    )
    assert state_fidelity(experiment.analysis.options.target, Statevector(circuit)) > 1 - 1e-9
    assert value(seeded(experiment), "state_fidelity") > 0.98


def test_a_subset_in_any_order(rng):
    circuit = su2_circuit(4, rng)
    experiment = StateTomography(
        circuit, AerSimulator(), physical_qubits=[5, 1, 3, 2], measurement_indices=[3, 0]
    )
    data = seeded(experiment, shots=8000)
    truth = partial_trace(Statevector(circuit), [1, 2]).reverse_qargs()
    np.testing.assert_allclose(value(data, "state").data, truth.data, atol=0.015)
    assert value(data, "state_fidelity") > 0.99


def test_finished_data_can_be_analysed_again_and_extended(rng):
    circuit = su2_circuit(5, rng)
    experiment = StateTomography(circuit, AerSimulator(), num_bases=40, seed=1)
    data = seeded(experiment, shots=100)
    assert value(reanalysed(experiment, data, rank=3), "low_rank_state").rank == 3
    before = value(data, "state_fidelity")
    data.add_data(seeded(StateTomography(circuit, AerSimulator(), seed=2), analysis=None).data())
    after = value(reanalysed(experiment, data, replace_results=True), "state_fidelity")
    assert 1 - after < (1 - before) / 4


def test_bootstrap_gives_the_fidelity_an_error(rng):
    experiment = StateTomography(su2_circuit(3, rng), AerSimulator(noise_model=cx_noise(0.03)))
    experiment.analysis.set_options(target_bootstrap_samples=12)
    assert 1e-3 < value(seeded(experiment), "state_fidelity").std_dev < 1e-2


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"circuit": unbound()}, "theta.*assign_parameters"),
        ({"fitter_options": {"max_iteration": 5}}, "'max_iterations'"),
        ({"fitter": "projfdg"}, "'projfgd'"),
        ({"num_bases": 28}, "at most 27.*28"),
        ({"num_bases": "al"}, "'all'"),
        ({"rank": 9}, "1 to 8.*9"),
        ({"rank": 2, "fitter": "linear_inversion"}, "needs fitter='projfgd'"),
        ({"target": Statevector.from_label("00")}, "3 qubits"),
        ({"basis_indices": [[0, 1, 3]]}, "basis_indices"),
        ({"measurement_indices": [0, 0]}, "distinct"),
        ({"circuit": ghz_circuit(14), "num_bases": "all"}, "circuits"),
    ],
)
def test_bad_arguments_fail_in_the_constructor(arguments, words):
    with pytest.raises((ValueError, TypeError), match=words):
        StateTomography(**{"circuit": ghz_circuit(3), "backend": AerSimulator(), **arguments})
