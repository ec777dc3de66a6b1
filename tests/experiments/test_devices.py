"""Paid shots: reaching the device, IBM's limits, outages, resuming and planning."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_experiments.framework import BatchExperiment, ExperimentData, ParallelExperiment
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.executor_sampler import Sampler

import qiskit_projfgd as ours
from benchmarks.calibration import planned_error
from benchmarks.noisy_chains import brickwork
from benchmarks.problems import ghz_circuit, su2_circuit
from qiskit_projfgd import StateTomography, TomographyWarning
from qiskit_projfgd.backends import tracking, upstream
from tests.experiments.devices import Cloud, OtherVendor
from tests.experiments.helpers import finished, reanalysed, value

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")
BELL = ghz_circuit(2)


@pytest.fixture(autouse=True)
def _no_waiting(monkeypatch):
    monkeypatch.setattr(tracking, "BACK_OFF", (0, 0, 0))


def run_on(cloud, experiment, **options):
    return experiment.run(sampler=Sampler(cloud.backend), shots=500, **options).block_for_results()


@pytest.mark.parametrize("keeps_metadata", [True, False])
@pytest.mark.parametrize("kind", [StateTomography, ours.MitigatedStateTomography])
def test_another_vendor_is_called_with_its_own_shots_and_keywords(kind, keeps_metadata):
    data = finished(kind(BELL, device := OtherVendor(keeps_metadata)), verbatim=True)
    assert value(data, "fidelity").n == pytest.approx(0.85, abs=0.03)
    assert device.calls == [{"shots": 1500, "verbatim": True}]


@pytest.mark.parametrize("composite", [BatchExperiment, ParallelExperiment])
def test_a_composite_reaches_the_device_or_stops(composite):
    device = OtherVendor()
    parts = [StateTomography(BELL, physical_qubits=qubits) for qubits in ([0, 1], [2, 3])]
    experiment = composite(parts, device, flatten_results=False)
    with pytest.raises(ValueError, match="backend_run=True"):
        experiment.run()
    assert not device.calls
    for child in finished(experiment, backend_run=True).child_data():
        assert value(child, "fidelity").n == pytest.approx(0.85, abs=0.03)


def test_separate_jobs_reach_the_device():
    experiment = ours.MitigatedStateTomography(BELL, device := OtherVendor())
    experiment.set_experiment_options(separate_jobs=True)
    assert value(finished(experiment), "fidelity").n == pytest.approx(0.85, abs=0.03)
    assert len(device.calls) == 2


def test_a_composite_above_ibms_limit_submits_nothing():
    batch = BatchExperiment([StateTomography(BELL)] * 2, (cloud := Cloud()).backend)
    with pytest.raises(ValueError, match="max_circuits=10"):
        batch.run(shots=1_000_000)
    assert not cloud.requests


def test_a_dropped_connection_loses_nothing():
    (cloud := Cloud()).script["job0"] = ["Queued", ConnectionError(), ConnectionError()]
    assert value(run_on(cloud, StateTomography(BELL)), "fidelity").n > 0.98
    assert len(cloud.requests) == 1


def test_a_long_outage_keeps_its_cause_and_the_way_back():
    (cloud := Cloud()).script["job0"] = [ConnectionError("no route")] * 500
    data = run_on(cloud, experiment := StateTomography(BELL))
    assert "no route" in data.job_errors()
    assert "resume" in data.errors()
    cloud.script.clear()
    assert value(experiment.resume(cloud.jobs()).block_for_results(), "fidelity").n > 0.98


@pytest.mark.parametrize("kind", ["State", "MitigatedState", "Process", "MitigatedProcess"])
def test_resuming_uses_the_bases_of_the_jobs_in_any_order(kind, rng):
    cloud, circuit = Cloud(), su2_circuit(3 if "State" in kind else 1, rng)
    build = getattr(ours, f"{kind}Tomography")
    count = 20 if "State" in kind else "auto"
    first = build(circuit, cloud.backend, num_bases=count, seed=1)
    first.set_experiment_options(max_circuits=8)
    run_on(cloud, first, analysis=None)
    submitted, cloud.script["job0"] = len(cloud.requests), ["Queued", "Running"]
    data = build(circuit, num_bases=count, seed=2).resume(cloud.jobs()[::-1]).block_for_results()
    assert value(data, "fidelity").n > 0.93
    assert not value(data, "warnings")
    assert len(cloud.requests) == submitted > 1
    with pytest.raises(ValueError, match="another experiment"):
        build(su2_circuit(circuit.num_qubits, rng)).resume(cloud.jobs())


def test_data_from_job_ids_wait_for_the_queue():
    cloud, experiment = Cloud(), StateTomography(BELL)
    experiment.set_experiment_options(max_circuits=5)
    run_on(cloud, experiment, analysis=None)
    cloud.script["job1"] = ["Queued"] * 4
    data = ExperimentData(experiment, job_ids=list(cloud.requests), provider=cloud.service)
    assert not value(again := reanalysed(experiment, data), "warnings")
    assert len(again.data()) == 9


@pytest.mark.parametrize(
    ("bases", "shots", "twirl"),
    [(200, 50_000, {}), (125, 1000, {"num_randomizations": 100, "shots_per_randomization": 1000})],
)
def test_twirled_jobs_stay_within_ibms_limit(bases, shots, twirl):
    cloud = Cloud()
    cloud.script = {f"job{i}": ["Failed"] for i in range(9)}
    sampler = Sampler(cloud.backend, options={"twirling": {"enable_measure": True, **twirl}})
    experiment = StateTomography(ghz_circuit(5), num_bases=bases, analysis=None)
    experiment.set_run_options(shots=shots)
    experiment.run(sampler=sampler).block_for_results()
    info = experiment.job_info(sampler=sampler)
    assert max(cloud.executions()) <= 10_000_000 < sum(cloud.executions())
    assert info["Total number of shots"] == sum(cloud.executions())


def test_twirled_shots_get_a_wider_error_bar():
    noise, circuit = NoiseModel(), QuantumCircuit(1)
    noise.add_all_qubit_readout_error(ReadoutError([[0.99, 0.01], [0.07, 0.93]]))
    sampler = Sampler(Cloud(noise).backend, options={"twirling": {"enable_measure": True}})
    data = finished(StateTomography(circuit), sampler=sampler, shots=20_000)
    # Each of 32 randomisations reads 0.99 or 0.93, beside the noise of the shots.
    expected = np.hypot(0.03 / np.sqrt(32), np.sqrt(0.96 * 0.04 / 20_000))
    for name in ("fidelity", "direct_fidelity"):
        assert value(data, name).s == pytest.approx(expected, rel=0.3)


def test_timing_options_reach_the_server_and_spare_the_sampler():
    sampler = Sampler((cloud := Cloud()).backend)
    finished(StateTomography(BELL), sampler=sampler, shots=100, rep_delay=3e-4, init_qubits=False)
    assert '"rep_delay": 0.0003' in cloud.requests["job0"]
    assert '"init_qubits": false' in cloud.requests["job0"]
    assert sampler.options.execution.rep_delay != 3e-4


def test_a_failed_job_is_named_and_the_rest_are_fitted():
    (cloud := Cloud()).script["job1"] = ["Failed"]
    experiment = StateTomography(ghz_circuit(3))
    experiment.set_experiment_options(max_circuits=24)
    with pytest.warns(TomographyWarning):
        data = run_on(cloud, experiment)
    assert "3 of the 27 circuits" in value(data, "warnings")[0]


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize(("qubits", "model"), [(2, "low_rank"), (6, "low_rank"), (14, "chain")])
def test_the_error_bar_is_the_one_asked_for(qubits, model, rng):
    assert 0.5 < planned_error(brickwork(qubits, 2, rng), model, 0.012, 0.02, rng)[0] / 0.012 < 1.3


def test_a_precision_out_of_reach_is_refused_with_its_shots():
    with pytest.raises(ValueError, match=r"out of reach.*[\d,]{11,} shots"):
        StateTomography(BELL, precision=1e-5)


def test_a_missing_private_name_stops_the_run_before_any_job(monkeypatch):
    monkeypatch.setattr(upstream, "_NEEDED", [("qiskit-aer", AerSimulator, ("_gone",))])
    upstream.check_private_names.cache_clear()
    with pytest.raises(ImportError, match=r"AerSimulator\._gone.*qiskit-aer"):
        StateTomography(BELL, device := OtherVendor()).run()
    assert not device.calls


def test_results_without_any_header_are_kept():
    class Bare(OtherVendor):
        def run(self, circuits, **options):
            job = super().run(circuits, **options)
            for part in job.result().results:
                del part.header
            return job

    assert value(finished(StateTomography(BELL, Bare(False))), "fidelity").n == pytest.approx(
        0.85, abs=0.03
    )


class Unanswered:
    """A finished job whose results do not come."""

    def __init__(self, reply):
        self.reply, self.calls = reply, 0

    def job_id(self):
        return "lost"

    def status(self):
        return "DONE"

    def result(self):
        self.calls += 1
        if self.reply is not None:
            raise self.reply


@pytest.mark.parametrize(
    ("reply", "words", "calls"),
    [
        (None, "holds no results", 8),
        (RequestsApiError("gone", 404), "will not help", 1),
        (AttributeError("header"), "will not help", 1),
        (RequestsApiError("busy", 503), "connection is back", 8),
    ],
)
def test_only_what_can_pass_is_retried(reply, words, calls):
    data = (
        StateTomography(BELL, AerSimulator()).resume([job := Unanswered(reply)]).block_for_results()
    )
    assert words in data.analysis_errors()
    assert job.calls == calls


def test_resume_refuses_two_devices_and_a_stranger_after_an_outage():
    experiment, second = StateTomography(BELL), OtherVendor()
    second.name = "another"
    jobs = [
        job for device in (OtherVendor(), second) for job in finished(experiment, device).jobs()
    ]
    with pytest.raises(ValueError, match="different devices, another and other"):
        experiment.resume(jobs)
    cloud, stranger = Cloud(), BELL.compose(BELL)
    run_on(cloud, StateTomography(stranger))
    cloud.script["job0"] = [ConnectionError()] * 8
    with pytest.raises(ValueError, match="another experiment"):
        experiment.resume(cloud.jobs())


QUEUED = """
import threading
from qiskit.providers import JobStatus
from benchmarks.problems import ghz_circuit
from qiskit_projfgd import StateTomography
from tests.experiments.devices import OtherVendor, _Finished

cancelled = threading.Semaphore(0)
_Finished.status = lambda job: JobStatus.QUEUED
_Finished.result = lambda job: threading.Event().wait()
_Finished.cancel = lambda job: cancelled.release()
experiment = StateTomography(ghz_circuit(4), OtherVendor())
experiment.set_experiment_options(max_circuits=2)
data = experiment.run(analysis=None, shots=1, timeout=0.1)
print(sum(cancelled.acquire(timeout=20) for _ in data.job_ids))
"""


@pytest.mark.untraced
def test_a_script_can_leave_its_queued_jobs_and_a_timeout_cancels_them_all():
    done = subprocess.run(
        [sys.executable, "-c", QUEUED],
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert (done.returncode, done.stdout) == (0, "41\n")
