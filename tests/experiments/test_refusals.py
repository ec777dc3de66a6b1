"""Input that once gave a wrong number or a crash: now the right number, or a refusal in time."""

import json
import os
import subprocess
import sys
from collections import namedtuple
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import PTM, SparsePauliOp, random_pauli_list, random_statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import amplitude_damping_error
from qiskit_experiments.data_processing import LocalReadoutMitigator
from qiskit_experiments.framework import ExperimentDecoder, ExperimentEncoder
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from uncertainties import correlation_matrix

from benchmarks.noisy_chains import PauliTrain
from benchmarks.noisy_devices import ising_steps
from benchmarks.problems import ghz_circuit, random_state, sample_counts, su2_circuit, uniform_bases
from qiskit_projfgd import (
    MitigatedStateTomography,
    NoiseFit,
    NoiseTomography,
    ProcessTomography,
    StateTomography,
    StateTomographySweep,
    TomographyWarning,
    fit_counts,
    fit_sweep,
    sample_bases,
)
from qiskit_projfgd.backends import tracking
from qiskit_projfgd.experiments.base import RESTORING
from tests.experiments.devices import fractional_device
from tests.experiments.helpers import (
    misreading_simulator,
    reanalysed,
    round_trip,
    seeded,
    unbound,
    value,
)


@pytest.mark.untraced
@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize("model", ["low_rank", "chain", "network"])
def test_an_unsound_fit_keeps_its_results_and_can_be_analysed_again(model, rng):
    circuit = su2_circuit(6, rng)
    experiment = StateTomography(circuit, AerSimulator(), model=model, num_bases=4, seed=1)
    data = seeded(experiment, shots=200)
    assert value(data, "warnings")
    assert value(reanalysed(*round_trip([experiment, data])), "warnings")


def measured_bell():
    circuit = ghz_circuit(2)
    circuit.measure_all()
    return circuit


@pytest.mark.parametrize("kind", [StateTomography, MitigatedStateTomography, ProcessTomography])
def test_final_measurements_are_refused_unless_they_are_conditioned_on(kind):
    wrapped = QuantumCircuit(2, 2)
    wrapped.append(measured_bell().to_instruction(), [0, 1], [0, 1])
    for circuit in measured_bell(), wrapped:
        with pytest.raises(ValueError, match="ends in measurements"):
            kind(circuit, AerSimulator())
    for conditioned in True, [1]:
        assert kind(measured_bell(), conditional_circuit_clbits=conditioned).circuits()


def test_a_mitigated_run_needs_no_analysis():
    data = seeded(MitigatedStateTomography(ghz_circuit(2), AerSimulator(), analysis=None))
    assert data.data()
    assert data.analysis_results(dataframe=True).empty


def test_a_stored_experiment_that_is_now_refused_opens_and_does_not_run():
    token = RESTORING.set(True)
    text = json.dumps(StateTomography(measured_bell()), cls=ExperimentEncoder)
    RESTORING.reset(token)
    with pytest.raises(ValueError, match="ends in measurements"):
        json.loads(text, cls=ExperimentDecoder).run(AerSimulator())


def test_a_mitigator_of_other_qubits_is_refused():
    data = seeded(StateTomography(ghz_circuit(2), AerSimulator(), physical_qubits=[3, 1]))
    matrices = [np.array([[0.9, 0.1], [0.1, 0.9]])] * 2
    with pytest.raises(ValueError, match=r"names the qubits \[0, 1\].*read \[3, 1\]"):
        fit_counts(data, readout=LocalReadoutMitigator(matrices))


def test_a_number_gives_the_point_of_its_label_or_is_refused():
    counts = {k: {"X": [50, 50], "Y": [50, 50], "Z": [100 - 10 * k, 10 * k]} for k in (1, 2, 3)}
    sweep = fit_sweep(counts)
    with pytest.raises(ValueError, match="label of the point at position 0"):
        sweep[1]
    assert sweep[3] is sweep[-1] is list(sweep)[2] is next(reversed(sweep))
    assert [fit.estimate("Z").n for fit in sweep] == pytest.approx([0.8, 0.6, 0.4])


@pytest.mark.parametrize(
    "values",
    [
        [pd.Series({"b": 2.0, "a": 1.0})],
        [namedtuple("Row", "b a")(2.0, 1.0)],
        np.array([(2.0, 1.0)], [("b", float), ("a", float)]),
        [pd.Series([1.0, 2.0])],
    ],
)
def test_named_rows_are_read_by_their_names(values):
    circuit = QuantumCircuit(1)
    circuit.u(Parameter("a"), Parameter("b"), 0, 0)
    sweep = StateTomographySweep(circuit, AerSimulator(), values=values)
    assert sweep.component_experiment(0).written_circuit.data[0].params == [1, 2, 0]


@pytest.mark.parametrize(("steps", "angle"), [(4, 1.2), (6, 0.6)])
def test_a_precision_that_the_chain_cannot_give_is_refused(steps, angle):
    with pytest.raises(ValueError, match=r"precision=0\.02 is out of reach"):
        StateTomography(ising_steps(22, steps, angle), AerSimulator(), precision=0.02)


@pytest.mark.parametrize("model", [None, "network"])
def test_the_plan_tells_whether_a_wide_circuit_is_too_entangled(model, quiet):
    def warnings(steps, angle):
        return StateTomography(ising_steps(24, steps, angle), model=model).job_info()["Warnings"]

    assert warnings(1 if model else 6, 0.1) == []
    (message,) = warnings(3, 1.5)
    assert "cannot give the fidelity of the whole state" in message
    assert "model='network'" not in message


def test_a_more_entangled_circuit_gets_more_shots():
    mild, strong = (
        StateTomography(ising_steps(22, 2, angle), AerSimulator(), precision=0.02).job_info()
        for angle in (0.1, 1.2)
    )
    assert strong["Shots per circuit"] > 3 * mild["Shots per circuit"]


def test_postselecting_a_mitigated_run_says_that_the_flags_are_not_mitigated(rng):
    circuit = QuantumCircuit(2, 1)
    circuit.h([0, 1])
    circuit.measure(1, 0)
    experiment = MitigatedStateTomography(
        circuit, misreading_simulator(2, rng), measurement_indices=[0]
    )
    with pytest.warns(TomographyWarning, match="not mitigated"):
        fit = fit_counts(seeded(experiment), postselect={0: 0})
    assert "The bits by which the shots were kept are not mitigated" in fit.report()


def test_a_sweep_sends_only_angles_of_rzz_that_ibm_takes():
    circuit = QuantumCircuit(2)
    circuit.h([0, 1])
    circuit.rzz(Parameter("angle"), 0, 1)
    sweep = StateTomographySweep(circuit, fractional_device(), values=[-0.5, 0.3, 2.0])
    steps = [step for sent in sweep._transpiled_circuits() for step in sent.data]
    angles = {round(float(step.params[0]), 6) for step in steps if step.name == "rzz"}
    assert angles == {0.5, 0.3, round(np.pi - 2, 6)}


def test_a_sweep_over_a_delay_in_microseconds_runs():
    circuit = QuantumCircuit(1)
    circuit.x(0)
    circuit.delay(Parameter("wait"), 0, "us")
    sweep = StateTomographySweep(circuit, FakeManilaV2(), values=[0.1, 150.3])
    early, late = fit_sweep(seeded(sweep)).estimate("Z")
    assert late.n > early.n + 0.5


def test_a_state_vector_is_prepared_on_a_device_without_a_reset():
    device = fractional_device(reset=False)
    sent = StateTomography(random_statevector(4, seed=1), device)._transpiled_circuits()
    assert {step.name for step in sent[1].data} <= {"barrier", *device.operation_names}


def test_submissions_wait_out_the_limit_of_five_jobs_a_minute(monkeypatch):
    clock, accepted = [0.0], []
    monkeypatch.setattr("time.sleep", lambda seconds: clock.append(clock[-1] + seconds))

    def submit():
        if sum(clock[-1] - moment < 60 for moment in accepted) == 5:
            raise type("Busy", (Exception,), {"status_code": 429})
        accepted.append(clock[-1])

    for _ in range(9):
        tracking.submitted(submit)
    assert len(accepted) == 9


def test_estimates_are_correlated_on_demand_and_alike_from_any_thread(rng):
    counts = sample_counts(random_state(3, rng), uniform_bases(3, 27, rng), 300, rng)
    paulis = random_pauli_list(3, 60, seed=1, phase=False).to_labels()
    alone, shared = fit_counts(counts), fit_counts(counts)
    expected = alone.estimate(paulis)
    assert [number.s for number in expected]
    assert alone._estimator.ledger._entries == []
    with ThreadPoolExecutor(4) as pool:
        threaded = list(pool.map(lambda pauli: 1.0 * shared.estimate(pauli), paulis))
    assert [number.n for number in threaded] == [number.n for number in expected]
    np.testing.assert_allclose(
        correlation_matrix(threaded), correlation_matrix(expected), atol=1e-4
    )


@pytest.mark.untraced
def test_decay_of_a_ghz_state_is_not_taken_for_shared_errors(rng):
    truth = PauliTrain(circuit := ghz_circuit(24))
    for qubit in range(24):
        truth.apply(PTM(amplitude_damping_error(0.02)).data.real, qubit)
    bases = sample_bases(24, 900, target=circuit, seed=1)
    assert fit_counts(truth.counts(bases, 400, rng), bases=bases, target=circuit).warnings == ()


def test_observables_are_checked_before_the_run():
    for weight, words in (1j, "real"), (np.nan, "finite"):
        with pytest.raises(ValueError, match=words):
            StateTomography(ghz_circuit(2), observables=SparsePauliOp(["XX"], [weight]))
    hermitian = SparsePauliOp(["XX", "XX"], [1 + 2j, 1 - 2j])
    data = seeded(StateTomography(ghz_circuit(2), AerSimulator(), observables=hermitian))
    assert fit_counts(data).estimate(hermitian).n == pytest.approx(2)


def test_only_the_gate_that_runs_is_called_stale():
    device, circuit = fractional_device(), QuantumCircuit(2)
    for pair in (0, 1), (1, 0):
        device.target["rzz"][pair].error = 1
    circuit.cz(0, 1)
    assert StateTomography(circuit, device).job_info()["Warnings"] == []
    circuit.rzz(0.3, 0, 1)
    with pytest.warns(TomographyWarning, match="rzz on 0-1, whose calibration is stale"):
        StateTomography(circuit, device)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: NoiseTomography(AerSimulator(), coupling_map=[(0, 10**9)]), "below 100,000"),
        (lambda: StateTomography(ghz_circuit(2), physical_qubits=[0, 10**9]), "below 100,000"),
        (lambda: StateTomographySweep(unbound(), values=range(10**6)), "fewer points"),
        (lambda: StateTomographySweep([ghz_circuit(4)] * 10**4), "fewer points"),
        (lambda: StateTomographySweep(unbound(), values="123"), "finite number"),
        (lambda: StateTomographySweep(unbound(), values=[1], mitigate="no"), "True or False"),
        (lambda: StateTomography(ghz_circuit(2), "ibm_fez"), "For a device's name"),
        (lambda: ProcessTomography(ghz_circuit(2)).run("ibm_fez"), "For a device's name"),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, words):
    with pytest.raises((TypeError, ValueError), match=words):
        call()


def test_a_saved_noise_fit_with_nan_is_refused(tmp_path):
    arrays = dict(np.load(Path(__file__).parents[1] / "stored" / "noise-v1.npz"))
    arrays["values"][0] = np.nan
    np.savez(tmp_path / "noise.npz", **arrays)
    with pytest.raises(ValueError, match="no finite number"):
        NoiseFit.load(tmp_path / "noise.npz")


@pytest.mark.untraced
def test_a_damaged_cache_is_named_and_mended(tmp_path):
    (tmp_path / "use.py").write_text(
        "from qiskit_projfgd.kernels.simd import kernel\nprint(kernel(lambda x: x + 1)(1))"
    )

    def run():
        environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, tmp_path / "use.py"]
        return subprocess.run(command, env=environment, capture_output=True, text=True, check=True)

    run()
    for path in tmp_path.glob("cache/*/*.nbc"):
        path.write_bytes(path.read_bytes()[:50])
    again = run()
    assert again.stdout == "2\n"
    assert f"Numba's cache in {tmp_path}" in again.stderr
