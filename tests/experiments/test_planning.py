"""Trouble that is named before any shot, and runs that follow their plan."""

import json
import re
import warnings
from contextlib import nullcontext

import numpy as np
import pytest
import qiskit_experiments.library as stock
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.random import random_circuit
from qiskit.primitives import StatevectorSampler
from qiskit.transpiler import TranspilerError
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2, FakeKingston, FakeManilaV2, FakeTorino

import qiskit_projfgd as ours
from benchmarks.noisy_chains import brickwork, cluster
from benchmarks.noisy_lattices import ghz_tree, heavy_hex
from benchmarks.problems import ghz_circuit, su2_circuit
from qiskit_projfgd import StateTomography, TomographyWarning
from qiskit_projfgd.backends import submission
from qiskit_projfgd.targets.target import as_target
from tests.experiments.helpers import seeded, table, value

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def suggested(warning):
    return json.loads(re.search(r"physical_qubits=(\[.*?\])", str(warning.message))[1])


def test_routing_is_counted_and_qubits_without_it_are_suggested():
    with pytest.warns(TomographyWarning) as caught:
        experiment = StateTomography(cluster(24), device := FakeTorino())
    with pytest.warns(TomographyWarning, match="swap|broken"):
        info = experiment.job_info()
    assert f"adds {info['Swaps added by routing']} swap" in info["Warnings"][0]
    assert info["Swaps added by routing"] > 10
    assert info["Qubits that are read"] != list(range(24))
    better = StateTomography(cluster(24), device, physical_qubits=suggested(caught[0]))
    assert better.job_info()["Warnings"] == []
    assert better._transpiled_circuits()[0].count_ops()["cz"] == 23


def test_a_stale_coupler_and_a_missing_qubit_are_named():
    with pytest.warns(TomographyWarning, match="cz on 120-121, whose calibration is stale"):
        StateTomography(ghz_circuit(2), device := FakeKingston(), physical_qubits=[120, 121])
    with pytest.warns(TomographyWarning, match="qubit 200.* 0 to 155"):
        experiment = StateTomography(ghz_circuit(2), device, physical_qubits=[0, 200])
    with pytest.raises(TranspilerError, match="qubit 200"):
        experiment.run()


def test_a_transpiled_circuit_gets_its_measurement_indices():
    circuit = transpile(ghz_circuit(3), FakeGuadalupeV2(), seed_transpiler=1)
    own = circuit.layout.final_index_layout()
    with pytest.warns(TomographyWarning) as caught:
        StateTomography(circuit)
    assert f"measurement_indices={own}" in str(caught[0].message)
    with pytest.raises(ValueError, match=re.escape(f"measurement_indices={own}")):
        StateTomography(circuit, physical_qubits=own)
    assert StateTomography(circuit, measurement_indices=own).job_info()["Bases"] == 27


def test_hopeless_and_dear_plans_name_the_model_that_serves(rng):
    experiment = StateTomography(brickwork(17, 2, rng), AerSimulator())
    with pytest.warns(TomographyWarning, match="too few.*model='chain'"):
        experiment.job_info()
    with pytest.warns(TomographyWarning, match="needlessly.*model='chain'"):
        StateTomography(brickwork(20, 2, rng), precision=0.02)
    with pytest.warns(TomographyWarning, match="cannot give the fidelity.*qubits="):
        StateTomography(brickwork(40, 14, rng))


def test_a_stabiliser_state_needs_no_more_shots_for_more_qubits():
    shots = [
        StateTomography(ghz_tree(heavy_hex(8), count), precision=0.01).job_info()[
            "Total number of shots"
        ]
        for count in (15, 150)
    ]
    assert shots[1] <= shots[0] < 100_000


def test_the_planned_model_is_the_one_that_is_fitted():
    circuit = QuantumCircuit(21)
    circuit.h(range(0, 21, 2))
    experiment = StateTomography(circuit, AerSimulator(), num_bases=200)
    experiment.analysis.set_options(plot=False)
    data = experiment.run(analysis=None, shots=40).block_for_results()
    # Counts in the millions would otherwise be given to the low-rank model.
    for datum in data.data():
        datum["counts"] = {key: 300 * count for key, count in datum["counts"].items()}
    assert data.metadata["plan"]["model"] == experiment.job_info()["Model"] == "chain"
    with warnings.catch_warnings(action="ignore"):
        assert ours.fit_counts(data, max_iterations=1, bond=None).model == "chain"


def test_default_shots_yield_to_the_sampler_and_the_calibration_follows_the_shots():
    experiment = ours.MitigatedStateTomography(cluster(24), AerSimulator())
    assert (
        experiment.job_info(sampler=StatevectorSampler(default_shots=50))["Shots per circuit"] == 50
    )

    def calibration_shots():
        info = experiment.job_info()
        return info["Total number of shots"] - info["Bases"] * info["Shots per circuit"]

    usual = calibration_shots() / experiment.job_info()["Shots per circuit"]
    experiment.set_run_options(shots=4096)
    assert calibration_shots() == usual * 4096
    assert (
        experiment.job_info(sampler=StatevectorSampler(default_shots=50))["Shots per circuit"]
        == 4096
    )


def test_the_mitigator_is_named_by_the_qubits_that_were_read(quiet):
    experiment = ours.MitigatedStateTomography(
        ghz_circuit(2), FakeManilaV2(), physical_qubits=[0, 3]
    )
    read = experiment.job_info()["Qubits that are read"]
    assert list(value(seeded(experiment), "Local Readout Mitigator").qubits) == read != [0, 3]


@pytest.mark.parametrize("kind", [StateTomography, ours.MitigatedStateTomography])
def test_a_stuck_qubit_is_named_and_widens_the_bar(kind, quiet):
    noise = NoiseModel()
    noise.add_readout_error(ReadoutError([[0, 1], [0, 1]]), [1])
    data = seeded(kind(ghz_circuit(3), AerSimulator(noise_model=noise)))
    assert "qubit(s) [1] seems to be stuck" in value(data, "warnings")[0]
    assert "Add bases" not in " ".join(value(data, "warnings"))
    assert value(data, "fidelity").s == 0.5


def test_each_conditional_outcome_gets_a_fidelity():
    circuit = QuantumCircuit(3, 1)
    circuit.ry(0.8, 2)
    circuit.h(0)
    circuit.cy(0, 1)
    circuit.cz(2, 0)
    circuit.measure(2, 0)
    target = QuantumCircuit(2)
    target.h(0)
    target.cy(0, 1)
    experiment = ours.MitigatedStateTomography(
        circuit,
        AerSimulator(),
        measurement_indices=[0, 1],
        conditional_circuit_clbits=True,
        target=target,
    )
    found = table(data := seeded(experiment), "fidelity")
    assert list(found.conditional_circuit_outcome) == [0, 1]
    assert [number.n for number in found.value] == pytest.approx([1, 0], abs=0.02)
    assert "not mitigated" in value(data, "warnings")[0]
    assert set(found.quality) == {"good"}


def test_a_warning_names_the_outcome_that_it_concerns(quiet):
    circuit = QuantumCircuit(3, 1).compose(ghz_circuit(2), [0, 1])
    circuit.ry(0.15, 2)
    circuit.measure(2, 0)
    experiment = StateTomography(
        circuit, AerSimulator(), measurement_indices=[0, 1], conditional_circuit_clbits=True
    )
    (message,) = value(seeded(experiment), "warnings")
    assert message.startswith("Too few shots")
    assert message.endswith("only conditional_circuit_outcome=1.")


@pytest.mark.parametrize(
    "kind", [StateTomography, ours.ProcessTomography, ours.MitigatedStateTomography]
)
def test_a_config_builds_the_same_config(kind):
    config = kind(ghz_circuit(2)).config()
    assert kind.from_config(config).config() == config


@pytest.mark.parametrize("seed", range(4))
def test_dynamic_circuits_agree_with_the_stock_path(seed, quiet):
    circuit = QuantumCircuit(3, 1).compose(su2_circuit(3, np.random.default_rng(seed)))
    circuit.compose(random_circuit(3, 6, reset=seed % 2, seed=seed), inplace=True)
    circuit.measure(seed % 3, 0)
    with circuit.if_test((0, 1)) if seed < 3 else nullcontext():
        circuit.ry(1.1, 1)
    circuit.rx(0.4, seed % 3)
    states = [
        value(seeded(kind(circuit, AerSimulator(), target=None), shots=2000), "state")
        for kind in (StateTomography, stock.StateTomography)
    ]
    assert np.abs(states[0].data - states[1].data).max() < 0.03


@pytest.mark.parametrize("used_before", [False, True])
def test_a_fake_device_keeps_the_noise_of_the_qubits_in_use(used_before):
    device, whole = FakeGuadalupeV2(), FakeGuadalupeV2()
    circuits = [
        transpile(
            random_circuit(3, 4, measure=True, seed=s),
            whole,
            initial_layout=[1, 4, 7],
            seed_transpiler=0,
        )
        for s in range(3)
    ]
    if used_before:
        device.run(circuits[0], shots=1).result()
    runs = (
        backend.run(circuits, shots=2000, seed_simulator=3)
        for backend in (submission._for_used_qubits(device, circuits, {})[0], whole)
    )
    assert next(runs).result().get_counts() == next(runs).result().get_counts()
    assert len(device._props_dict["gates"]) == len(whole._props_dict["gates"])


def test_a_mixed_part_of_a_clifford_circuit_is_a_target_without_its_matrix():
    target = StateTomography(cluster(16), measurement_indices=range(14)).analysis.options.target
    assert as_target(target, 14).factor.shape == (1 << 14, 2)
