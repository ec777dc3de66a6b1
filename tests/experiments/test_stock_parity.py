"""The same counts through the stock analysis and through ours."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, Statevector, random_unitary, state_fidelity
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_experiments import library as stock
from qiskit_experiments.framework import BatchExperiment, ParallelExperiment
from qiskit_experiments.library.tomography.basis import (
    LocalMeasurementBasis,
    LocalPreparationBasis,
    PauliMeasurementBasis,
)

import qiskit_projfgd as ours
from benchmarks.problems import cx_noise, exact_state, su2_circuit
from tests.experiments.helpers import finished, reanalysed, seeded, table, value

CONDITIONS = [
    "conditional_circuit_outcome",
    "conditional_measurement_index",
    "conditional_measurement_outcome",
    "conditional_preparation_index",
]


def circuit(width, measured=()):
    whole = QuantumCircuit(width, len(measured))
    whole.unitary(random_unitary(2**width, seed=width), range(width))
    for bit, qubit in enumerate(measured):
        whole.measure(qubit, bit)
        whole.rx(0.9, qubit)
    return whole


def gates(count):
    return [random_unitary(2, seed=20 + index).to_instruction() for index in range(count)]


CASES = {
    "state": ("State", circuit(3), {}, {}),
    "subset": (
        "State",
        circuit(3),
        {"physical_qubits": [4, 0, 2], "measurement_indices": [2, 0]},
        {},
    ),
    "own basis": (
        "State",
        circuit(2),
        {"measurement_basis": LocalMeasurementBasis("b", gates(5))},
        {},
    ),
    "mid-circuit": ("State", circuit(2, [1]), {}, {}),
    "conditional bits": ("State", circuit(2, [1, 0]), {"conditional_circuit_clbits": True}, {}),
    "one conditional bit": ("State", circuit(2, [1, 0]), {"conditional_circuit_clbits": [1]}, {}),
    "conditional qubits": ("State", circuit(3), {}, {"conditional_measurement_indices": [2, 0]}),
    "both conditions": (
        "State",
        circuit(2, [0]),
        {"conditional_circuit_clbits": True},
        {"conditional_measurement_indices": [1]},
    ),
    "process": ("Process", circuit(2), {}, {}),
    "fewer inputs": (
        "Process",
        circuit(2),
        {"preparation_indices": [1], "measurement_indices": [1, 0]},
        {},
    ),
    "fewer outputs": ("Process", circuit(2), {"measurement_indices": [0]}, {}),
    "own process bases": (
        "Process",
        circuit(1),
        {
            "measurement_basis": LocalMeasurementBasis("m", gates(5)),
            "preparation_basis": LocalPreparationBasis("p", gates(6)),
        },
        {},
    ),
    "instrument": ("Process", circuit(1, [0]), {"conditional_circuit_clbits": True}, {}),
    "conditional output": ("Process", circuit(2), {}, {"conditional_measurement_indices": [1]}),
    "conditional input": ("Process", circuit(2), {}, {"conditional_preparation_indices": [0]}),
}


def weighted_states(data):
    rows = table(data, "state")
    keys = (
        rows[[name for name in CONDITIONS if name in rows]].dropna(axis=1).itertuples(False, None)
    )
    matrices = [row.conditional_probability * row.value.data for row in rows.itertuples()]
    return dict(zip(keys if len(rows) > 1 else [()], matrices, strict=True))


@pytest.mark.parametrize("case", CASES)
def test_results_match_the_stock_ones(case):
    kind, prepared, arguments, options = CASES[case]
    own = getattr(ours, f"{kind}Tomography")(prepared, AerSimulator(), **arguments)
    theirs = getattr(stock, f"{kind}Tomography")(prepared, AerSimulator(), **arguments)
    for experiment in (own, theirs):
        experiment.analysis.set_options(**options)
    data = seeded(own, shots=2000)
    reference = reanalysed(theirs, data)
    plugged = reanalysed(theirs, data, fitter="projfgd")
    sent = [circuit.metadata for circuit in own._transpiled_circuits()]
    without_ours = [{key: each[key] for key in each if key != "projfgd"} for each in sent]
    assert without_ours == [circuit.metadata for circuit in theirs.circuits()]
    expected = weighted_states(reference)
    for found in (data, plugged):
        assert set(table(reference).name) <= set(table(found).name)
        assert set(table(reference, "state").dropna(axis=1)) <= set(table(found, "state"))
        states = weighted_states(found)
        assert states.keys() == expected.keys()
        for key, matrix in expected.items():
            np.testing.assert_allclose(states[key], matrix, atol=0.06)
    for name in {"state_fidelity", "process_fidelity"} & set(table(reference).name):
        assert value(data, name) >= value(reference, name) - 0.005


def test_the_stock_class_with_our_fitter(rng):
    experiment = stock.StateTomography(su2_circuit(3, rng), AerSimulator())
    experiment.analysis.set_options(fitter="projfgd", target_bootstrap_samples=3)
    assert value(seeded(experiment, backend_run=True), "state_fidelity").nominal_value >= 0.99


@pytest.mark.usefixtures("quiet")
def test_the_stock_class_does_not_rescale_the_background_away(rng):
    prepared, noise = su2_circuit(4, rng), cx_noise(0.05)
    experiment = stock.StateTomography(prepared, AerSimulator(noise_model=noise))
    experiment.analysis.set_options(fitter="projfgd", fitter_options={"rank": 1})
    truth = state_fidelity(exact_state(prepared, noise), Statevector(prepared))
    found = value(seeded(experiment, backend_run=True), "state_fidelity")
    assert found == pytest.approx(truth, abs=0.08)


@pytest.mark.parametrize("fitter", ["linear_inversion", "cvxpy_gaussian_lstsq"])
def test_stock_fitters_in_our_class(fitter):
    data = seeded(ours.StateTomography(circuit(2), AerSimulator(), fitter=fitter))
    assert table(data, "state").fitter_metadata.iloc[0]["fitter"] == fitter
    assert value(data, "state_fidelity") > 0.97


def test_a_stock_fitter_gets_all_bases():
    assert len(ours.StateTomography(circuit(5), fitter="linear_inversion").circuits()) == 243


def test_linear_inversion_on_drawn_bases_warns_before_the_run():
    experiment = ours.StateTomography(
        circuit(2), AerSimulator(), fitter="linear_inversion", num_bases=5
    )
    with pytest.warns(ours.TomographyWarning, match="needs all 9 circuits.*has 5"):
        experiment.run(analysis=None).block_for_results()


def test_noisy_povms_enter_the_model():
    matrix, model = np.array([[0.9, 0.2], [0.1, 0.8]]), NoiseModel()
    model.add_readout_error(ReadoutError(matrix.T), [1])
    ideal = PauliMeasurementBasis()
    effects = [[ideal.matrix([i], outcome, [0]) for outcome in (0, 1)] for i in range(3)]
    noisy = [[DensityMatrix(np.tensordot(row, pair, 1)) for row in matrix] for pair in effects]
    rotations = [ideal.circuit([i], [0]).remove_final_measurements(inplace=False) for i in range(3)]
    basis = LocalMeasurementBasis("noisy", rotations, qubit_povms={(1,): noisy})
    simulator = AerSimulator(noise_model=model)
    experiment = ours.StateTomography(circuit(2), simulator, measurement_basis=basis)
    data = seeded(experiment, shots=8000)
    assert value(data, "state_fidelity") > 0.985
    assert value(data, "direct_fidelity").nominal_value == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("composite", [BatchExperiment, ParallelExperiment])
@pytest.mark.untraced
def test_eight_analyses_at_once_equal_each_alone(composite, rng):
    kinds = [ours.StateTomography] * 6 + [ours.ProcessTomography, stock.StateTomography]
    parts = []
    for index, kind in enumerate(kinds):
        qubits = [2 * index] if kind is ours.ProcessTomography else [2 * index, 2 * index + 1]
        prepared = QuantumCircuit(len(qubits))
        prepared.unitary(random_unitary(2 ** len(qubits), seed=rng), range(len(qubits)))
        parts.append(kind(prepared, physical_qubits=qubits))
    parts[-1].analysis.set_options(fitter="projfgd")
    data = finished(composite(parts, AerSimulator(), flatten_results=False), shots=2000)
    for part, child in zip(parts, data.child_data(), strict=True):
        alone = reanalysed(part, child)
        np.testing.assert_allclose(
            value(child, "state").data, value(alone, "state").data, atol=1e-9
        )
        name = "process_fidelity" if isinstance(part, ours.ProcessTomography) else "state_fidelity"
        assert value(child, name) > 0.97
