"""What a run costs on a device, which jobs are refused, and what survives a bad connection."""

import json
import time

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.classical import expr
from qiskit_aer import AerSimulator
from qiskit_experiments.framework import BatchExperiment, ParallelExperiment
from qiskit_ibm_runtime import RuntimeEncoder, SamplerV2
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.circuit import MidCircuitMeasure, MidCircuitReset
from qiskit_ibm_runtime.fake_provider import FakeFez, FakeManilaV2, FakeMiami, FakeSherbrooke

import qiskit_projfgd as ours
from benchmarks.problems import ghz_circuit, su2_circuit
from qiskit_projfgd import TomographyWarning, fit_counts, fit_sweep, read_measurements

from .devices import Cloud
from .helpers import finished, misreading_simulator, seeded, table, value

pytestmark = pytest.mark.usefixtures("quiet")
SECONDS, SHOTS = "Estimated QPU time in seconds", "Total number of shots"


@pytest.fixture
def cloud(monkeypatch):
    wait = time.sleep
    monkeypatch.setattr(time, "sleep", lambda seconds: wait(min(seconds, 0.01)))
    return Cloud()


def test_a_samplers_untouched_shots_leave_the_plan_alone(cloud, rng):
    experiment = ours.StateTomography(su2_circuit(2, rng), cloud.backend, precision=0.02)
    finished(experiment, sampler=SamplerV2(cloud.backend))
    assert cloud.executions() == [experiment.job_info()[SHOTS]]
    assert cloud.executions() != [9 * 4096]


@pytest.mark.parametrize("device", [FakeFez, FakeMiami, FakeSherbrooke])
@pytest.mark.untraced
def test_the_time_is_ibms_formula(device):
    backend, circuit = device(), ghz_circuit(2)
    circuit.delay(1, 0, "ms")
    experiment = ours.StateTomography(circuit, backend)
    experiment.set_run_options(shots=4000)
    reset = backend.target["reset"][0,].duration if "reset" in backend.target else 0
    for delay in (backend.default_rep_delay, 2e-3):
        each = [c.estimate_duration(backend.target) for c in experiment._transpiled_circuits()]
        expected = 2 + 4000 * np.sum(np.add(each, delay + reset))
        experiment.set_run_options(rep_delay=delay)
        assert experiment.job_info()[SECONDS] == pytest.approx(expected, rel=0.02)


def test_no_job_passes_three_hours():
    circuit = ghz_circuit(2)
    circuit.delay(100, 0, "ms")
    experiment = ours.StateTomography(circuit, FakeManilaV2())
    experiment.set_run_options(shots=40_000)
    info = experiment.job_info()
    assert info[SECONDS] > 10 * 3600
    assert info["Maximum number of circuits per job"] == 2


KINDS = [
    "StateTomography",
    "MitigatedStateTomography",
    "ProcessTomography",
    "MitigatedProcessTomography",
]


@pytest.mark.parametrize("kind", KINDS)
def test_a_budget_is_spent_and_not_passed(kind):
    info = getattr(ours, kind)(ghz_circuit(2), FakeManilaV2(), qpu_seconds=30).job_info()
    assert 29.5 < info[SECONDS] <= 30
    with pytest.raises(ValueError, match="too little"):
        getattr(ours, kind)(ghz_circuit(2), FakeManilaV2(), qpu_seconds=1)


def test_a_process_meets_its_precision_with_a_calibration_to_match(rng):
    gate = QuantumCircuit(2)
    gate.cz(0, 1)
    experiment = ours.MitigatedProcessTomography(gate, misreading_simulator(2, rng), precision=0.01)
    assert experiment.job_info()["Total number of circuits in the experiment"] > 144 + 10
    assert 0.003 < value(finished(experiment, seed_simulator=1), "fidelity").s < 0.0115


def test_no_doomed_job_is_sent(cloud):
    def experiment(circuit=None):
        return ours.StateTomography(circuit or ghz_circuit(2), cloud.backend)

    foreign, kerneled = experiment(), SamplerV2(cloud.backend)
    foreign.set_transpile_options(basis_gates=["u", "cz"])
    kerneled.options.execution.meas_type = "kerneled"
    for run, words in (
        (foreign.run, "reject"),
        (lambda: experiment().run(rep_delay=250), "rep_delay"),
        (lambda: experiment().run(sampler=kerneled), "kerneled"),
    ):
        with pytest.raises(ValueError, match=words):
            run()
    assert not cloud.requests


def test_the_plan_names_control_flow_that_the_device_lacks():
    circuit = QuantumCircuit(2, 1)
    circuit.measure(0, 0)
    with circuit.while_loop((0, 1)):
        circuit.x(0), circuit.measure(0, 0)
    with pytest.warns(TomographyWarning, match="no while_loop"):
        ours.StateTomography(circuit, FakeManilaV2(), measurement_indices=[1])


@pytest.mark.parametrize("reply", ["", '{"data": [', "<html>Bad gateway</html>"])
def test_a_bad_reply_is_fetched_again(cloud, reply):
    replies, fetch = [reply], cloud.job_results
    cloud.job_results = lambda job_id: replies.pop() if replies else fetch(job_id)
    assert value(finished(ours.StateTomography(ghz_circuit(2), cloud.backend)), "fidelity").n > 0.97
    assert (replies, len(cloud.requests)) == ([], 1)


def test_a_busy_server_gets_each_job_once(cloud):
    busy, submit = [False, True, False, False], cloud.program_run

    def program_run(*arguments, **keywords):
        if busy.pop(0):
            raise RequestsApiError("Too many requests", 429)
        return submit(*arguments, **keywords)

    cloud.program_run = program_run
    experiment = ours.StateTomography(ghz_circuit(2), cloud.backend)
    experiment.set_experiment_options(max_circuits=3)
    assert len(finished(experiment, shots=100).data()) == 9
    assert (busy, cloud.executions()) == ([], [300] * 3)


def test_a_job_can_be_cancelled_after_an_outage(cloud):
    cloud.script["job0"], cancelled = ["Queued", *[RequestsApiError("down", 503)] * 40], []
    cloud.job_cancel = cancelled.append
    data = ours.StateTomography(ghz_circuit(2), cloud.backend).run(shots=10).block_for_results()
    cloud.script["job0"] = ["Queued"] * 20
    assert data.cancel_jobs()
    assert cancelled == ["job0"]


@pytest.mark.parametrize("composite", [BatchExperiment, ParallelExperiment])
def test_mitigated_experiments_run_inside_composites(composite, rng):
    parts = [
        ours.MitigatedStateTomography(su2_circuit(1, rng), physical_qubits=[q]) for q in (0, 3)
    ]
    data = finished(composite(parts, FakeManilaV2()), shots=2000)
    found = [fidelity.n for fidelity in table(data, "fidelity").value]
    assert min(found) > 0.97
    assert fit_sweep(data).table().value.tolist() == pytest.approx(found, abs=1e-3)


def test_twirled_shots_give_one_bar_by_every_route(cloud, rng, tmp_path):
    cloud.noise, circuit = misreading_simulator(2, rng).options.noise_model, su2_circuit(2, rng)
    sampler = SamplerV2(cloud.backend)
    sampler.options.twirling.enable_measure = True
    sampler.options.twirling.num_randomizations = 4
    results, fetch = {}, cloud.job_results
    cloud.job_results = lambda job_id: results.setdefault(
        job_id, results.get(job_id) or fetch(job_id)
    )
    data = finished(ours.StateTomography(circuit, cloud.backend), sampler=sampler, shots=2000)
    saved = tmp_path / "result.json"
    result = data.jobs()[0].result()
    saved.write_text(json.dumps(list(result), cls=RuntimeEncoder))
    for source in (data, result, read_measurements(saved)):
        found = fit_counts(source, target=circuit).estimate("fidelity")
        assert found.s == pytest.approx(value(data, "fidelity").s, rel=1e-3)


@pytest.mark.untraced
def test_a_fake_device_runs_what_can_be_run():
    backend, wide, reset = FakeFez(), QuantumCircuit(40), QuantumCircuit(2, 1)
    wide.x(range(40))
    data = finished(ours.StateTomography(wide, backend, num_bases=3, analysis=None), shots=10)
    assert len(data.data()) == 3
    for instruction in MidCircuitMeasure(), MidCircuitReset():
        if instruction.name not in backend.target:
            backend.target.add_instruction(instruction, {(0,): None, (1,): None})
    reset.x(0), reset.append(MidCircuitMeasure(), [0], [0]), reset.append(MidCircuitReset(), [0])
    data = finished(ours.StateTomography(reset, backend, target=QuantumCircuit(2)), shots=500)
    assert value(data, "fidelity").n > 0.9


def test_what_a_fake_device_cannot_run_is_named():
    stretched, flow = QuantumCircuit(1), QuantumCircuit(1, 1)
    stretched.delay(expr.mul(2, stretched.add_stretch("gap")), 0)
    data = ours.StateTomography(stretched, FakeManilaV2()).run(shots=10).block_for_results()
    assert "stretch" in data.job_errors()
    flow.measure(0, 0)
    with flow.if_test((0, 1)):
        flow.x(0)
    parts = [ours.StateTomography(flow, physical_qubits=[q], target=None) for q in (0, 1)]
    with pytest.raises(ValueError, match="if_else"):
        ParallelExperiment(parts, AerSimulator()).run()


def test_odd_but_harmless_input_runs(cloud):
    circuit = ghz_circuit(2)
    circuit.metadata = {3: "three"}
    finished(ours.StateTomography(circuit, cloud.backend), shots=10)
    data = seeded(ours.StateTomography(ghz_circuit(40), AerSimulator(), num_bases=5), shots=50)
    assert any("too few" in message.lower() for message in value(data, "warnings"))
