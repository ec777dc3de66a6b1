from itertools import pairwise

import numpy as np
import pytest
from qiskit import transpile
from qiskit.quantum_info import average_gate_fidelity
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeFez, FakeManilaV2, FakeSherbrooke

from benchmarks.noise import trace_distance
from benchmarks.noisy_devices import PairedDevice, TrueNoise
from qiskit_projfgd import NoiseTomography, fit_noise
from tests.experiments.helpers import finished, round_trip, value

pytestmark = pytest.mark.usefixtures("quiet")


def learnt(backend, *args, plot=False, **options):
    experiment = NoiseTomography(backend, *args, seed=1, **options)
    experiment.analysis.set_options(plot=plot)
    return finished(experiment)


def misses(fit, truths):
    found = [fit.estimate("error", edge) - truth for edge, truth in truths.items()]
    return np.array([(abs(miss.n), miss.s) for miss in found]).T


def test_every_gate_is_learnt_and_the_planted_faults_lead(rng):
    truth = TrueNoise.drawn(list(pairwise(range(6))), rng)
    truth.depolarizing[0, 1], truth.angles[2, 3]["ZZ"], truth.t1[5] = 0.03, 0.2, 4e-6
    data = learnt(PairedDevice(truth, rng), plot=True)
    fit = value(data, "noise")
    sizes, bars = misses(fit, {edge: truth.infidelity(edge) for edge in truth.angles})
    assert (sizes < 3.5 * bars).all()
    assert np.median(bars) < 0.0005
    for edge, angles in truth.angles.items():
        assert fit.estimate("zz", edge).n == pytest.approx(angles["ZZ"], abs=0.002)
    planted = {("depolarizing", (0, 1)), ("zz", (2, 3)), ("damping", (5,))}
    assert set(zip(fit.faults.kind[:3], fit.faults.qubits[:3], strict=True)) == planted
    turned = fit.gates.iloc[2]
    assert turned.coherent == pytest.approx(turned.infidelity - turned.reported, abs=0.001)
    assert trace_distance(fit.noise_model(), truth, rng) < 0.4
    assert fit.warnings == ()
    assert "3 faults" in data.figure(0).figure.get_suptitle()


def test_an_exchange_error_is_no_misfit(rng):
    truth = TrueNoise.drawn(list(pairwise(range(4))), rng)
    truth.angles[1, 2] |= {"XX": 0.06, "YY": 0.06}
    fit = value(learnt(PairedDevice(truth, rng)), "noise")
    sizes, bars = misses(fit, {edge: truth.infidelity(edge) for edge in truth.angles})
    assert (sizes < 3.5 * bars).all()
    assert bars.max() < 0.0006


@pytest.mark.parametrize("extra", ["crosstalk", "wander"])
def test_bars_survive_noise_that_the_model_lacks(extra, noisy):
    noise = noisy.Noise(edges := list(pairwise(range(4))), seed=11)
    if extra == "crosstalk":
        noise.crosstalk = dict.fromkeys(edges, 0.01)
    else:
        noise.wander[:] = 0.005
    fit = value(learnt(noisy.NoisyDevice(noise)), "noise")
    sizes, bars = misses(fit, {e: 1 - average_gate_fidelity(noise.error(e)) for e in edges})
    assert (sizes < 3 * bars).all()
    assert bars.max() < 0.004
    assert bool(fit.crosstalk) == (extra == "crosstalk")


@pytest.mark.untraced
def test_directed_gates_give_the_errors_that_the_backend_reports():
    backend = FakeSherbrooke()
    gates = value(learnt(backend, [0, 1, 2]), "noise").gates
    assert list(gates.gate) == ["ecr", "ecr"]
    assert list(gates.reported) == [backend.target["ecr"][pair].error for pair in gates.qubits]
    assert ((gates.infidelity - gates.reported).abs() < 3.5 * gates.error).all()
    assert gates.error.max() < 0.001


def test_the_plan_of_a_whole_device_is_short_and_measures_what_is_stale():
    backend = FakeFez()
    experiment = NoiseTomography(backend)
    info = experiment.job_info()
    assert info["Total number of shots"] <= 500_000
    pairs = {tuple(pair) for _, *pair in experiment.experiment_options.gates}
    assert any(own.error == 1 for own in backend.target["cz"].values())
    assert len(pairs) == len(backend.target["cz"]) / 2


def test_no_transpiler_cancels_the_repeats():
    backend = FakeManilaV2()
    deepest = max(
        NoiseTomography(backend, [0, 1]).circuits(), key=lambda c: c.count_ops().get("cx", 0)
    )
    assert transpile(deepest, backend, optimization_level=3).count_ops()["cx"] == 41


@pytest.mark.parametrize("precision", [0.001, 0.0002])
def test_precision_sets_the_bar(precision, rng):
    truth = TrueNoise.drawn(list(pairwise(range(5))), rng)
    fit = value(learnt(PairedDevice(truth, rng), precision=precision), "noise")
    assert 0.4 * precision < fit.gates.error.median() <= precision


def test_a_budget_is_kept():
    info = NoiseTomography(FakeManilaV2(), qpu_seconds=30).job_info()
    assert 27 < info["Estimated QPU time in seconds"] <= 30


def test_it_stores_and_resumes_like_the_other_experiments(rng):
    simulator = AerSimulator(noise_model=TrueNoise.drawn([(0, 1)], rng).model())
    experiment = NoiseTomography(simulator, seed=3)
    experiment.analysis.set_options(plot=False)
    data = finished(experiment, shots=200)
    table = value(data, "noise").table
    stored = round_trip(data)
    assert np.allclose(value(stored, "noise").table[["value", "error"]], table[["value", "error"]])
    assert np.allclose(fit_noise(stored).table.value, table.value)
    resumed = round_trip(experiment).resume(data.jobs()).block_for_results()
    assert np.allclose(value(resumed, "noise").table.value, table.value)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((FakeManilaV2(), [0, 2]), "No working coupler"),
        ((FakeManilaV2(), [4, 5]), "5"),
        ((AerSimulator(),), "Give physical_qubits or coupling_map"),
    ],
)
def test_qubits_without_a_coupler_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        NoiseTomography(*arguments)
