"""Sweeps, observables and post-selection, against Aer's exact states."""

import csv
import pickle

import numpy as np
import pandas as pd
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import (
    DensityMatrix,
    Operator,
    Pauli,
    SparsePauliOp,
    Statevector,
    partial_trace,
    purity,
    random_pauli_list,
    state_fidelity,
)
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_experiments.framework import BatchExperiment
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import qiskit_projfgd as ours
from benchmarks.problems import random_state, sample_counts, su2_circuit, uniform_bases
from qiskit_projfgd import StateTomographySweep, fit_counts, fit_sweep, plot_fit, sample_bases

from .devices import Cloud
from .helpers import finished, misreading_simulator, round_trip, seeded, table

pytestmark = pytest.mark.usefixtures("quiet")


def quench(width):
    circuit, time = QuantumCircuit(width), Parameter("time")
    circuit.s(0)
    for _ in range(2):
        for qubit in range(width):
            circuit.rx(time * (1 + qubit / 5), qubit)
        for qubit in range(width - 1):
            circuit.rzz(time, qubit, qubit + 1)
    return circuit


def noisy_simulator():
    noise = NoiseModel(["rx", "rz", "rzz"])
    noise.add_all_qubit_quantum_error(depolarizing_error(0.02, 2), "rzz")
    return AerSimulator(noise_model=noise, method="density_matrix")


def exact_state(circuit, simulator):
    circuit = transpile(circuit, simulator, optimization_level=0)
    circuit.save_density_matrix()
    return DensityMatrix(simulator.run(circuit).result().data()["density_matrix"])


def test_a_quench_is_within_its_bars():
    circuit, simulator, times = quench(4), noisy_simulator(), [0.2, 0.5, 0.9]
    sweep = fit_sweep(seeded(StateTomographySweep(circuit, simulator, values=times, seed=1)))
    quantities = {"F": "fidelity", "S": ("renyi_entropy", [0, 1]), "YZ": "IIYZ"}
    found = sweep.table(quantities)
    assert list(found) == ["point", "quantity", "value", "error", "time"]
    for row in found.itertuples():
        ideal = circuit.assign_parameters([row.time])
        state = exact_state(ideal, simulator)
        truth = {
            "F": state_fidelity(state, Statevector(ideal)),
            "S": -np.log2(purity(partial_trace(state, [2, 3])).real),
            "YZ": state.expectation_value(Pauli("IIYZ")).real,
        }
        assert abs(row.value - truth[row.quantity]) < 3.5 * row.error < 0.1
    panels = plot_fit(sweep, quantities=quantities).axes
    assert [axes.get_ylabel() for axes in panels] == ["F", "S", "YZ"]
    assert panels[-1].get_xlabel() == "time"


def test_binding_after_transpiling_gives_the_stock_circuits(rng):
    circuit, values = quench(3), rng.uniform(0, 3, 2)
    sweep = StateTomographySweep(circuit, FakeManilaV2(), [2, 1, 0], values=values, num_bases=4)
    plain = {(c.metadata["sweep_point"], *c.metadata["m_idx"]): c for c in sweep.circuits()}
    sent = sweep._transpiled_circuits()
    assert len(sent) == len(plain) == 8
    assert [c.metadata["sweep_point"] for c in sent] != [0] * 4 + [1] * 4
    for own in sent:
        stock = plain[own.metadata["sweep_point"], *own.metadata["m_idx"]]
        first, second = (Statevector(c.remove_final_measurements(False)) for c in (own, stock))
        np.testing.assert_allclose(
            first.probabilities([2, 1, 0]), second.probabilities(), atol=1e-9
        )


def test_points_share_one_job_and_one_calibration(rng):
    circuit = su2_circuit(3, rng)
    circuits, simulator = {"a": circuit, "b": circuit}, misreading_simulator(3, rng)
    experiment = StateTomographySweep(circuits, simulator, mitigate=True)
    experiment.set_experiment_options(calibration_repeats=1)
    data = seeded(experiment, shots=500)
    assert (len(data.jobs()), len(data.data())) == (1, 2 * 27 + 2)
    sweep = fit_sweep(data)
    first, second = sweep.estimate("fidelity")
    assert sweep["b"] is sweep[1]
    assert (first - second).s < 0.75 * np.hypot(first.s, second.s)
    assert 1 - first.n < 3 * first.s
    assert list(table(data, "fidelity").point) == ["a", "b"]


def test_values_may_be_a_data_frame_with_its_columns_in_any_order():
    circuit = quench(2)
    circuit.rz(Parameter("angle"), 0)
    values = pd.DataFrame({"time": [0.1, 0.2], "angle": [0.3, 0.4]})
    data = seeded(StateTomographySweep(circuit, AerSimulator(), values=values), shots=100)
    assert fit_sweep(data).table()[["time", "angle"]].equals(values)


def test_the_report_names_a_calibration_that_found_no_error(rng):
    sweep = StateTomographySweep([su2_circuit(2, rng)], AerSimulator(), mitigate=True)
    assert "The calibration took" in fit_sweep(seeded(sweep, shots=100))[0].report()


def test_a_sweep_plans_stores_and_resumes(rng):
    cloud = Cloud()
    experiment = StateTomographySweep(
        quench(2), cloud.backend, values={"time": [0.3, 0.8]}, qpu_seconds=3, rank=2
    )
    assert 2.9 < experiment.job_info()["Estimated QPU time in seconds"] <= 3
    data = finished(experiment)
    again = round_trip(experiment)
    assert again.circuits() == experiment.circuits()
    resumed = fit_sweep(again.resume(cloud.jobs()))
    assert resumed.table().time.equals(fit_sweep(data).table().time)
    assert resumed.table().value.min() > 0.9
    assert [result.rank for result in resumed] == [2, 2]
    assert len(cloud.requests) == 1


def test_stored_data_keep_their_labels_and_targets(rng):
    circuits = {(1, "x"): su2_circuit(2, rng), 7: su2_circuit(3, rng)}
    data = seeded(StateTomographySweep(circuits, AerSimulator(), mitigate=True, observables=None))
    sweep = fit_sweep(round_trip(data))
    assert sweep.points == ((1, "x"), 7)
    assert sweep.table().equals(fit_sweep(data).table())
    assert pickle.loads(pickle.dumps(sweep)).table().equals(sweep.table())


def test_a_point_that_fails_loses_no_other(rng):
    state = random_state(2, rng)
    counts = sample_counts(state, uniform_bases(2, 9, rng), 1000, rng)
    sweep = fit_sweep({"good": counts, "bad": {"XX": {"012": 3}}}, target=state[:, 0])
    assert sweep[1] is None
    assert "bitstrings of length 2" in sweep.failures["bad"]
    assert sweep.table().value.isna().tolist() == [False, True]
    with pytest.raises(ValueError, match="bitstrings"):
        fit_sweep([{"XX": {"012": 3}}])


def test_a_batch_keeps_its_targets(rng):
    kinds = ours.StateTomography, ours.MitigatedStateTomography
    batch = BatchExperiment([kind(su2_circuit(2, rng)) for kind in kinds], AerSimulator())
    assert fit_sweep(finished(batch)).table().value.min() > 0.98


def test_a_swept_sampler_result():
    circuit, times, bases, pubs = quench(2), [[0.3], [1.1], [2.0]], sample_bases(2, 9), []
    for basis in bases:
        turned = circuit.copy()
        for qubit, letter in enumerate(basis[::-1]):
            turned.append(
                Operator.from_label({"X": "H", "Y": "H", "Z": "I"}[letter]).dot(
                    Operator.from_label("S" if letter == "Y" else "I").adjoint()
                ),
                [qubit],
            )
        pubs.append((turned.measure_all(inplace=False), times))
    result = StatevectorSampler(seed=np.random.default_rng(1)).run(pubs).result()
    targets = [circuit.assign_parameters(time) for time in times]
    assert fit_sweep(result, bases=bases, target=targets).table().value.min() > 0.97


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"circuits": quench(2)}, "values= has a row"),
        ({"circuits": quench(2), "values": [[1, 2]]}, "a finite number for each"),
        ({"circuits": [QuantumCircuit(1)], "values": [1]}, "one circuit with parameters"),
        ({"circuits": [QuantumCircuit(1)], "target": [None, None]}, "one for each of the 1"),
        ({"circuits": []}, "a list or a dict"),
    ],
)
def test_a_bad_sweep_is_refused(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        StateTomographySweep(**arguments)


def test_the_command_fits_a_sweep_and_keeps_labels_as_text(command, tmp_path):
    rows = [
        f"{label},{basis},{outcome},{count}"
        for label, up in (("=SUM(A1)", 900), ("-0.5", 600), ("Bob's run (2)", 700))
        for basis, zeros in (("X", 500), ("Y", 500), ("Z", up))
        for outcome, count in enumerate((zeros, 1000 - zeros))
    ]
    source, saved = tmp_path / "sweep.csv", tmp_path / "table.csv"
    source.write_text("\n".join(["delay,basis,outcome,count", *rows]))
    options = "--by", "delay", "--estimate", "Z", "--output", saved, "--plot", tmp_path / "a.png"
    status, report, _ = command("fit", source, *options, "--json")
    assert status == 0
    assert [row["value"] for row in report["table"]] == pytest.approx([0.8, 0.2, 0.4])
    with saved.open() as file:
        points = [row["point"] for row in csv.DictReader(file)]
    assert points == ["'=SUM(A1)", "-0.5", "Bob's run (2)"]
    assert "no column or key is called 'time'" in command("fit", source, "--by", "time")[2]


def test_every_term_of_an_observable_is_measured(rng):
    energy = SparsePauliOp(random_pauli_list(7, 60, seed=1, phase=False), rng.normal(size=60))
    circuit = su2_circuit(7, rng)
    for basis_count in (70, 200):
        bases = sample_bases(7, basis_count, target=circuit, observables=energy, seed=1)
        assert len(set(bases)) == basis_count
        for term in energy.paulis.to_labels():
            assert any(
                all(t in "I" + b for t, b in zip(term, basis, strict=True)) for basis in bases
            )
    with pytest.raises(ValueError, match="observables need"):
        sample_bases(7, 10, observables=energy)
    experiment = ours.StateTomography(circuit, AerSimulator(), observables=energy, precision=0.2)
    assert round_trip(experiment).circuits() == experiment.circuits()
    found = fit_counts(finished(experiment, seed_simulator=1)).estimate(energy)
    assert 0.15 < found.s < 0.23
    assert abs(found.n - Statevector(circuit).expectation_value(energy).real) < 3 * found.s


def flagged_circuit():
    """The flag, on qubit 2, is 1 in a share sin²(0.5) of the shots, and then flips qubit 0."""
    circuit = QuantumCircuit(3, 2)
    circuit.ry(0.7, 0), circuit.cy(0, 1)
    circuit.ry(1.0, 2), circuit.cx(2, 0), circuit.measure(2, 1)
    return circuit


@pytest.mark.parametrize("conditional", [False, True])
@pytest.mark.parametrize("flag", [0, 1])
def test_postselection_gives_the_state_of_a_flag(conditional, flag):
    circuit, ideal = flagged_circuit(), QuantumCircuit(2)
    ideal.ry(0.7, 0), ideal.cy(0, 1), ideal.rx(np.pi * flag, 0)
    experiment = ours.StateTomography(
        circuit, AerSimulator(), measurement_indices=[0, 1], conditional_circuit_clbits=conditional
    )
    data = seeded(experiment, shots=2000)
    counts = {
        "".join("ZXY"[i] for i in datum["metadata"]["m_idx"][::-1]): datum["counts"]
        for datum in data.data()
    }
    for source, key in (data, 1), (data, circuit.clbits[1]), (counts, 1):
        found = fit_counts(source, postselect={key: flag}, target=ideal)
        assert found.estimate("fidelity").n > 0.97
        share = abs(1 - flag - np.sin(0.5) ** 2)
        assert abs(found.acceptance.n - share) < 3 * found.acceptance.s < 0.015
    with pytest.raises(ValueError, match="None of the 18,000 shots"):
        fit_counts(data, postselect={0: 1})
    with pytest.raises(ValueError, match="the circuit has 2"):
        fit_counts(data, postselect={2: 1})
