"""Seeds, samplers, IBM's limits, and jobs that fail."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.random import random_circuit
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.quantum_info import Statevector, state_fidelity
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import Batch, SamplerV2, Session
from qiskit_ibm_runtime.executor_sampler import Sampler
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2, FakeManilaV2

from benchmarks.problems import ghz_circuit, su2_circuit
from qiskit_projfgd import StateTomography, TomographyWarning
from qiskit_projfgd.backends.upstream import noise_on
from tests.experiments.helpers import finished, reanalysed, seeded, table, value

SAMPLERS = {
    "statevector": lambda: StatevectorSampler(seed=3),
    "aer": lambda: AerSampler(seed=3),
    "backend": lambda: BackendSamplerV2(backend=AerSimulator(), options={"seed_simulator": 3}),
    "runtime": lambda: SamplerV2(AerSimulator(), {"simulator": {"seed_simulator": 3}}),
}


def one_basis_many_times(backend=None):
    circuit = QuantumCircuit(3)
    circuit.h(range(3))
    experiment = StateTomography(circuit, backend, basis_indices=[[0, 0, 0]] * 8, analysis=None)
    experiment.set_experiment_options(max_circuits=3)
    return experiment


def histograms(data):
    return sorted(tuple(sorted(datum["counts"].items())) for datum in data.data())


@pytest.mark.parametrize("backend", [AerSimulator, FakeManilaV2])
def test_a_seeded_run_repeats_with_independent_noise(backend):
    first, second = (histograms(seeded(one_basis_many_times(backend()))) for _ in range(2))
    assert first == second
    assert len(set(first)) == 8


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_a_seeded_sampler_gives_independent_noise(sampler):
    first, second = (
        histograms(finished(one_basis_many_times(), sampler=SAMPLERS[sampler](), shots=500))
        for _ in range(2)
    )
    assert first == second
    assert len(set(first)) == 8


def test_circuits_simulated_shot_by_shot_share_no_shots():
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.1, 1), "h")
    simulator = AerSimulator(method="statevector", noise_model=noise)
    data = seeded(one_basis_many_times(simulator), shots=5000, memory=True)
    first, second = ("".join(datum["memory"]) for datum in data.data()[:2])
    assert {sum(datum["counts"].values()) for datum in data.data()} == {5000}
    assert second[:90] not in first


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_samplers_give_the_state(sampler, rng):
    data = finished(StateTomography(su2_circuit(2, rng)), sampler=SAMPLERS[sampler]())
    assert value(data, "state_fidelity") > 0.99


@pytest.mark.parametrize("mode", [lambda backend: backend, Batch, Session])
def test_ibm_modes_run_isa_circuits_on_the_chosen_qubits(mode, rng):
    backend, circuit = FakeManilaV2(), su2_circuit(2, rng)
    experiment = StateTomography(circuit, backend, physical_qubits=[4, 3])
    for native in experiment._transpiled_circuits():
        for step in (step for step in native.data if step.name != "barrier"):
            qubits = tuple(native.find_bit(qubit).index for qubit in step.qubits)
            assert set(qubits) <= {3, 4}
            assert backend.target.instruction_supported(step.name, qubits)
    options = {"default_shots": 700, "simulator": {"seed_simulator": 1}}
    data = finished(experiment, sampler=SamplerV2(mode(backend), options))
    assert {sum(datum["counts"].values()) for datum in data.data()} == {700}
    assert state_fidelity(value(data, "state"), Statevector(circuit)) > 0.8


def test_the_client_side_ibm_sampler(rng):
    experiment = StateTomography(su2_circuit(2, rng), physical_qubits=[3, 4])
    data = finished(experiment, sampler=Sampler(FakeManilaV2()), shots=1000)
    assert 0.8 < value(data, "state_fidelity") < 0.99


class RecordingSampler(SamplerV2):
    """Notes the size of each job, and runs one circuit of it."""

    def run(self, pubs, *, shots=None):
        self.executions = [*getattr(self, "executions", []), len(pubs) * shots]
        return super().run(pubs[:1], shots=1)


def test_a_large_run_is_split_under_the_executions_limit(quiet):
    backend = FakeGuadalupeV2()
    backend._conf_dict["max_experiments"] = 5000
    experiment = StateTomography(ghz_circuit(8), backend, num_bases=3000, analysis=None)
    experiment.set_run_options(shots=8000)
    finished(experiment, sampler=(sampler := RecordingSampler(backend)))
    assert experiment.job_info()["Total number of jobs"] == len(sampler.executions) >= 3
    assert max(sampler.executions) <= 10_000_000
    assert sum(sampler.executions) == 24_000_000


def test_the_order_of_the_jobs_does_not_matter(rng):
    experiment = StateTomography(su2_circuit(3, rng), AerSimulator())
    data, shuffled = seeded(experiment), experiment._initialize_experiment_data()
    shuffled.add_data(data.data()[::-1])
    assert value(reanalysed(experiment, shuffled), "state") == value(data, "state")


class FlakySimulator(AerSimulator):
    """Its second job fails, at once or when it runs."""

    calls, refuses = 0, False

    def run(self, circuits, **options):
        type(self).calls += 1
        if type(self).calls == 2 and self.refuses:
            raise ConnectionError("the queue is closed")
        return super().run(circuits, **options)

    def _execute_circuits_job(self, circuits, *args, **options):
        if not self.refuses and circuits[0].metadata["m_idx"] == self.doomed:
            raise RuntimeError("the device went offline")
        return super()._execute_circuits_job(circuits, *args, **options)


@pytest.mark.parametrize(("refuses", "missing"), [(False, 45), (True, 80)])
def test_a_failed_job_loses_no_other_shots(rng, refuses, missing):
    circuit = su2_circuit(5, rng)
    experiment = StateTomography(circuit, seed=1)
    doomed = experiment.circuits()[45].metadata["m_idx"]
    backend = type("Flaky", (FlakySimulator,), {"refuses": refuses, "doomed": doomed})()
    experiment.set_experiment_options(max_circuits=45)
    with pytest.warns(TomographyWarning):
        data = experiment.run(backend, shots=1000, seed_simulator=1).block_for_results()
    assert len(data.data()) == 125 - missing
    assert value(data, "state_fidelity") > 0.99
    assert f"{missing} of the 125 circuits are missing" in value(data, "warnings")[0]
    data.add_data(seeded(experiment, AerSimulator(), analysis=None).data())
    assert set(table(reanalysed(experiment, data, replace_results=True)).quality) == {"good"}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"shot": 10}, "'shots'"),
        ({"shots": 0}, "shots"),
        ({"sampler": StatevectorSampler(), "noise_model": NoiseModel()}, "AerSimulator"),
    ],
)
def test_bad_run_options_fail_before_any_job(options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        StateTomography(ghz_circuit(2), AerSimulator()).run(**options)


def test_a_reference_sampler_is_not_handed_a_wide_device():
    with pytest.raises(MemoryError, match="AerSimulator"):
        StateTomography(ghz_circuit(2), physical_qubits=[50, 3]).run(sampler=StatevectorSampler())


def test_the_users_simulator_is_left_as_it_was():
    simulator = AerSimulator()
    width = simulator.num_qubits
    seeded(StateTomography(ghz_circuit(2), simulator))
    assert simulator.num_qubits == simulator.configuration().n_qubits == width


def test_a_noise_model_given_to_run_acts_on_every_gate():
    circuit, noise = QuantumCircuit(2), NoiseModel()
    circuit.cy(0, 1)
    noise.add_all_qubit_quantum_error(depolarizing_error(0.4, 2), "cx")
    data = seeded(StateTomography(circuit, AerSimulator()), noise_model=noise)
    assert value(data, "state_fidelity") == pytest.approx(0.7, abs=0.03)


def test_routing_does_not_change_the_state(rng, quiet):
    circuit = su2_circuit(3, rng)
    circuit.cx(0, 2)
    backend = AerSimulator.from_backend(FakeManilaV2(), noise_model=NoiseModel())
    data = seeded(StateTomography(circuit, backend, physical_qubits=[4, 0, 2]))
    np.testing.assert_array_less(0.99, state_fidelity(value(data, "state"), Statevector(circuit)))


def test_a_noise_model_of_a_whole_device_acts_alike_without_its_other_qubits():
    model = NoiseModel.from_backend(FakeManilaV2())
    for seed in range(3):
        circuit = transpile(random_circuit(2, 6, seed=seed), FakeManilaV2(), initial_layout=[3, 2])
        circuit.save_density_matrix([2, 3])
        whole, part = (
            AerSimulator(method="density_matrix").run(circuit, noise_model=own).result().data()
            for own in (model, noise_on(model, {2, 3}))
        )
        assert whole["density_matrix"] == part["density_matrix"]
        assert whole["density_matrix"].purity().real < 0.999
    assert len(noise_on(model, {2, 3}).to_dict()["errors"]) < len(model.to_dict()["errors"]) / 2
