import gzip
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from qiskit.qpy import QPY_VERSION
from qiskit_aer import AerSimulator
from qiskit_experiments.framework import ExperimentDecoder, ExperimentEncoder
from qiskit_experiments.library.tomography.basis import LocalMeasurementBasis

import qiskit_projfgd as ours
from benchmarks.problems import su2_circuit
from tests.experiments.helpers import reanalysed, round_trip, seeded, table, value
from tests.experiments.test_stock_parity import gates

STORED = Path(__file__).parents[1] / "stored"
KINDS = ["State", "MitigatedState", "Process", "MitigatedProcess"]

REFIT = """
import json, sys
import numpy as np
from qiskit_experiments.framework import ExperimentDecoder

experiment, data = json.load(open(sys.argv[1]), cls=ExperimentDecoder)
again = experiment.analysis.run(data).block_for_results()
tables = (d.analysis_results("low_rank_state", dataframe=True) for d in (data, again))
old, new = (table.iloc[0].value for table in tables)
bases = [circuit.metadata["m_idx"] for circuit in experiment.circuits()]
np.savez(sys.argv[2], old=old.factor, new=new.factor, bases=bases)
"""


@pytest.mark.untraced
def test_an_unseeded_run_opens_in_a_new_process(rng, tmp_path):
    experiment = ours.StateTomography(su2_circuit(5, rng), AerSimulator(), rank=2, num_bases=50)
    data = seeded(experiment)
    paths = tmp_path / "run.json", tmp_path / "out.npz"
    paths[0].write_text(json.dumps([experiment, data], cls=ExperimentEncoder))
    subprocess.run([sys.executable, "-c", REFIT, *paths], check=True)
    found, factor = np.load(paths[1]), value(data, "low_rank_state").factor
    assert found["bases"].tolist() == [datum["metadata"]["m_idx"] for datum in data.data()]
    np.testing.assert_array_equal(found["old"], factor)
    np.testing.assert_allclose(found["new"], factor, atol=1e-9)
    assert factor.shape[1] == 2


@pytest.mark.parametrize("kind", KINDS)
def test_experiments_and_data_round_trip(rng, kind):
    count = 100 if "Process" in kind else 8
    experiment = getattr(ours, f"{kind}Tomography")(
        su2_circuit(2, rng), AerSimulator(), rank=1, num_bases=count, fitter_options={"tol": 1e-4}
    )
    experiment.analysis.set_options(target_bootstrap_samples=2)
    data = seeded(experiment)
    loaded, loaded_data = round_trip(round_trip(experiment)), round_trip(data)
    for twin in (loaded, experiment.copy(), type(experiment).from_config(experiment.config())):
        assert [c.metadata for c in twin.circuits()] == [c.metadata for c in experiment.circuits()]
    assert list(table(loaded_data).name) == list(table(data).name)
    assert value(loaded_data, "state") == value(data, "state")
    assert loaded_data.figure_names == data.figure_names
    again = reanalysed(loaded, loaded_data)
    assert value(again, "state") == value(data, "state")
    assert value(again, f"{kind.removeprefix('Mitigated').lower()}_fidelity").std_dev > 0
    assert value(reanalysed(loaded_data.experiment, loaded_data), "state") == value(data, "state")


class OwnState(ours.StateTomography):
    def __init__(self, circuit):
        super().__init__(circuit, num_bases=8, rank=1)


class OwnMitigatedProcess(ours.MitigatedProcessTomography):
    def __init__(self, circuit):
        super().__init__(circuit, num_bases=100, rank=1)


@pytest.mark.parametrize("subclass", [OwnState, OwnMitigatedProcess])
def test_a_subclass_with_its_own_arguments_runs_and_keeps_its_bases(rng, subclass):
    experiment = subclass(su2_circuit(2, rng))
    data = seeded(experiment, backend=AerSimulator())
    # ExperimentDecoder itself loads classes only from registered packages.
    loaded = subclass.__json_decode__(experiment.__json_encode__())
    assert [c.metadata for c in loaded.circuits()] == [c.metadata for c in experiment.circuits()]
    assert value(reanalysed(loaded, data), "state") == value(data, "state")


def test_a_newer_experiment_is_refused():
    with pytest.raises(ValueError, match="upgrade"):
        ours.StateTomography.__json_decode__({"version": 6})


def test_saved_data_read_as_measurements(rng, tmp_path):
    circuit, path = su2_circuit(3, rng), tmp_path / "data.json"
    data = seeded(ours.StateTomography(circuit, AerSimulator()))
    path.write_text(json.dumps(data, cls=ExperimentEncoder))
    fidelity = ours.fit_counts(ours.read_measurements(path), target=circuit).fitted_fidelity
    assert fidelity == pytest.approx(value(data, "state_fidelity"), abs=1e-3)


@pytest.mark.parametrize(
    ("kind", "arguments"),
    [
        ("State", {"measurement_basis": LocalMeasurementBasis("own", gates(3))}),
        ("MitigatedState", {}),
        ("Process", {}),
    ],
)
def test_other_saved_data_are_not_misread_as_pauli_counts(rng, tmp_path, kind, arguments):
    experiment = getattr(ours, f"{kind}Tomography")(
        su2_circuit(1, rng), AerSimulator(), **arguments
    )
    (path := tmp_path / "data.json").write_text(
        json.dumps(seeded(experiment), cls=ExperimentEncoder)
    )
    with pytest.raises(ValueError, match="ExperimentDecoder"):
        ours.read_measurements(path)


@pytest.mark.parametrize("kind", KINDS)
def test_version_1_experiments_still_open(kind):
    text = (STORED / f"{kind}Tomography-v1.json").read_text()
    experiment, data = json.loads(text, cls=ExperimentDecoder)
    assert type(experiment) is getattr(ours, f"{kind}Tomography")
    assert len(experiment.circuits()) == len(data.data())
    again = reanalysed(experiment, data)
    assert table(again, "state").fitter_metadata.iloc[0]["rank"] == 1
    np.testing.assert_allclose(value(again, "state").data, value(data, "state").data, atol=5e-3)


@pytest.mark.skipif(QPY_VERSION < 18, reason="its circuit was saved by a later Qiskit")
def test_a_version_2_chain_experiment_still_opens():
    text = (STORED / "StateTomography-v2.json").read_text()
    experiment, data = json.loads(text, cls=ExperimentDecoder)
    again = reanalysed(experiment, data)
    assert value(again, "chain_state").fidelity(value(data, "chain_state")) > 0.995
    assert value(again, "fidelity").n == pytest.approx(value(data, "fidelity").n, abs=0.01)


@pytest.mark.skipif(QPY_VERSION < 18, reason="its circuit was saved by a later Qiskit")
def test_a_version_3_network_experiment_and_its_state_still_open():
    experiment, data = json.loads(
        (STORED / "StateTomography-v3.json").read_text(), cls=ExperimentDecoder
    )
    state = ours.NetworkState.load(STORED / "network-v1.npz")
    assert state == value(data, "network_state")
    assert value(reanalysed(experiment, data), "network_state").fidelity(state) > 0.995


@pytest.mark.skipif(QPY_VERSION < 18, reason="its circuit was saved by a later Qiskit")
def test_a_version_4_sweep_still_opens():
    text = (STORED / "StateTomographySweep-v4.json").read_text()
    experiment, data = json.loads(text, cls=ExperimentDecoder)
    assert len(experiment._transpiled_circuits()) == len(data.data())
    sweep = ours.fit_sweep(data).table(["Z"])
    assert sweep.angle.tolist() == [0.5, 2.0]
    np.testing.assert_allclose(sweep.value, np.cos([0.5, 2.0]), atol=0.06)


@pytest.mark.skipif(QPY_VERSION < 18, reason="its circuit was saved by a later Qiskit")
def test_a_version_5_process_with_further_circuits_still_opens():
    with gzip.open(STORED / "ProcessTomography-v5.json.gz", "rt") as file:
        experiment, data = json.load(file, cls=ExperimentDecoder)
    assert len(experiment.circuits()) == len(data.data()) > 144
    assert ours.fit_process(data).estimate().n == pytest.approx(value(data, "fidelity").n)


def test_a_version_2_noise_fit_still_opens():
    fit = ours.NoiseFit.load(STORED / "noise-v2.npz")
    assert fit.estimate("zz", (0, 1)).n == pytest.approx(0.1, abs=0.003)
    assert fit.estimate("t1", 0).n == pytest.approx(100e-6, rel=0.2)


def test_a_version_4_noise_tomography_and_its_fit_still_open():
    with gzip.open(STORED / "NoiseTomography-v4.json.gz", "rt") as file:
        experiment, data = json.load(file, cls=ExperimentDecoder)
    assert len(experiment.circuits()) == len(data.data())
    saved = ours.NoiseFit.load(STORED / "noise-v1.npz")
    for fit in saved, value(data, "noise"), ours.fit_noise(data):
        assert fit.estimate("zz", (0, 1)).n == pytest.approx(0.1, abs=0.003)
    assert "cz" in saved.noise_model().noise_instructions
