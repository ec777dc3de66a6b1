"""A good gate's fidelity, the angles of its error, and the layer of noise on a channel."""

from itertools import product

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit import quantum_info as qi
from qiskit.circuit.library import CZGate, RZZGate
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, amplitude_damping_error, depolarizing_error
from qiskit_experiments.library.tomography.basis import PauliPreparationBasis
from scipy.linalg import expm

from benchmarks.process import default_circuits, sampled_counts
from qiskit_projfgd import (
    MitigatedProcessTomography,
    ProcessTomography,
    StateTomography,
    fit_process,
    plot_fit,
)
from tests.experiments.helpers import reanalysed, round_trip, seeded, table, value


def with_error(gate, depolarizing=0.0, damping=0.0, **angles):
    """The first letter of an angle's name is on qubit 0."""
    channel, width = qi.SuperOp(gate), gate.num_qubits
    if angles:
        terms = qi.SparsePauliOp.from_list([(k[::-1].upper(), v) for k, v in angles.items()])
        channel = channel.compose(qi.SuperOp(qi.Operator(expm(-0.5j * terms.to_matrix()))))
    for qubit in range(width):
        channel = channel.compose(qi.SuperOp(amplitude_damping_error(damping)), [qubit])
    return channel.compose(qi.SuperOp(depolarizing_error(depolarizing, width)))


def good_cz():
    model = NoiseModel(["rz", "sx", "x", "cz"])
    model.add_all_qubit_quantum_error(depolarizing_error(0.004267, 2), "cz")
    return model


def test_a_good_cz_gets_a_narrow_bar_that_covers(rng):
    channel, circuits = with_error(CZGate(), 0.0021, 0.002), default_circuits(CZGate())
    truth = qi.process_fidelity(channel, qi.Operator(CZGate()))
    assert len(circuits) <= 200
    fits = (sampled_counts(channel, circuits, 1000, rng) for _ in range(30))
    misses = [fit_process(counts, target=CZGate(), rank=1).estimate() - truth for counts in fits]
    assert max(miss.s for miss in misses) < 0.0007
    assert 0.65 < np.sqrt(np.mean([(miss.n / miss.s) ** 2 for miss in misses])) < 1.35


@pytest.mark.parametrize(("width", "seed"), [(1, 0), (2, 1), (2, 2), (3, 3)])
def test_the_fidelity_to_any_clifford_gate_is_unbiased_for_any_channel(width, seed, rng, quiet):
    gate = qi.random_clifford(width, seed=seed).to_circuit()
    other = qi.SuperOp(qi.random_quantum_channel(2**width, rank=2, seed=seed))
    channel = 0.7 * qi.SuperOp(gate) + 0.3 * other
    counts = sampled_counts(channel, default_circuits(gate), 10**7, rng)
    fidelity = fit_process(counts, target=gate, rank=3).estimate()
    assert abs(fidelity.n - qi.process_fidelity(channel, qi.Operator(gate))) < 4 * fidelity.s < 4e-4


def test_all_six_preparations_give_the_narrow_bar_too(rng):
    labels = ["".join(pair) for pair in product("01+-rl", repeat=2)]
    bases = ["".join(pair) for pair in product("XYZ", repeat=2)]
    counts = sampled_counts(with_error(CZGate(), 0.004), product(labels, bases), 1000, rng)
    assert fit_process(counts, target=CZGate()).estimate().s < 0.0005


@pytest.mark.parametrize("kind", [ProcessTomography, MitigatedProcessTomography])
def test_an_experiments_data_give_a_result_with_the_fidelity_of_its_analysis(kind):
    model = good_cz()
    if kind is MitigatedProcessTomography:
        model.add_all_qubit_readout_error([[0.99, 0.01], [0.02, 0.98]])
    data = seeded(kind(CZGate(), AerSimulator(noise_model=model)))
    published = value(data, "fidelity")
    assert abs(published.n - 0.996) < 3 * published.s < 3 * 0.003
    for fit in fit_process(data), fit_process(round_trip(data)):
        assert (fit.estimate().n, fit.estimate().s) == pytest.approx((published.n, published.s))
        assert np.allclose(fit.choi.data, value(data, "state").data)
        assert fit.choi.is_cptp(atol=1e-6)
    assert fit_process(data, target=np.eye(4), rank=1).estimate().n == pytest.approx(0.25, abs=0.02)


def test_only_a_default_run_of_a_clifford_gate_gets_further_circuits():
    def count(gate=CZGate(), **options):  # noqa: B008
        experiment = ProcessTomography(gate, AerSimulator(), **options)
        assert len(experiment.circuits()) == experiment.job_info()["Bases"]
        return len(experiment.circuits())

    assert 144 < count() <= 200
    assert count(RZZGate(0.3)) == count(num_bases="all") == count(fitter="linear_inversion") == 144
    assert count(preparation_basis=PauliPreparationBasis()) == 144


def test_other_fitters_and_conditions_see_only_the_usual_circuits():
    experiment = ProcessTomography(CZGate(), AerSimulator())
    data = seeded(experiment)
    inverted = reanalysed(experiment, data, fitter="linear_inversion")
    assert value(inverted, "process_fidelity") > 0.95
    conditional = reanalysed(experiment, data, conditional_preparation_indices=[0])
    assert len(table(conditional, "state")) == 4


@pytest.fixture(scope="module")
def turned():
    channel = with_error(CZGate(), 0.015, 0.004, zz=0.08, xi=-0.05)
    counts = sampled_counts(channel, default_circuits(CZGate()), 1000, np.random.default_rng(1))
    return channel, fit_process(counts, target=CZGate())


def test_the_angles_of_the_error_and_the_unitarity_hold_the_truth(turned):
    channel, fit = turned
    unitarity = np.sum(qi.PTM(channel).data.real[1:, 1:] ** 2) / 15
    truths = {"zz": 0.08, "xi": -0.05, "ix": 0, "yz": 0, "unitarity": unitarity}
    for estimate, truth in zip(fit.estimate(list(truths)), truths.values(), strict=True):
        assert abs(estimate.n - truth) < 3 * estimate.s
    assert fit.estimate("zz").s < 0.006
    (axes,) = [axes for axes in plot_fit(fit).axes if "angle" in axes.get_ylabel()]
    assert axes.lines[1].get_ydata()[-1] == pytest.approx(fit.estimate("zz").n)


def test_estimates_are_correlated_and_take_functions_of_the_channel(turned):
    channel, fit = turned
    fidelity, average = fit.estimate(["fidelity", "average_gate_fidelity"])
    assert (5 * average - 4 * fidelity).s < 1e-9
    twice = fit.estimate(lambda choi: qi.PTM(choi).data.real[[3, 3], [3, 3]] * [1, 2])
    assert (twice[1] - 2 * twice[0]).s < 0.01 * twice[0].s
    assert abs(twice[0].n - qi.PTM(channel).data.real[3, 3]) < 3 * twice[0].s


@pytest.mark.untraced
def test_the_diamond_norm_works_inside_a_function(rng):
    gate = QuantumCircuit(1)
    gate.sx(0)
    channel = with_error(gate, 0.02, x=0.1)
    fit = fit_process(sampled_counts(channel, default_circuits(gate), 4000, rng), target=gate)
    distance = fit.estimate(lambda choi: qi.diamond_norm(choi - qi.Choi(gate)))
    truth = qi.diamond_norm(qi.Choi(channel) - qi.Choi(gate))
    assert abs(distance.n - truth) < 3 * distance.s < 0.06


def test_a_layer_on_the_outputs_is_nearer_to_a_damped_gate_than_any_rank(rng):
    gate = QuantumCircuit(2)
    gate.unitary(qi.random_unitary(4, seed=1), [0, 1])
    channel = with_error(gate, 0.02, 0.05)
    counts = sampled_counts(channel, default_circuits(gate), 1000, rng)
    fits = [fit_process(counts, **options) for options in ({}, {"rank": 3}, {"rank": 16})]
    layered, *plain = (np.linalg.norm(fit.choi.data - qi.Choi(channel).data) for fit in fits)
    assert layered < min(plain)
    assert fits[0].choi.is_cptp(atol=1e-6)
    assert np.allclose(qi.Choi(fits[0].kraus).data, fits[0].choi.data, atol=1e-6)


def test_what_cannot_be_estimated_is_refused(turned, rng):
    with pytest.raises(ValueError, match="small letters such as 'zz'"):
        turned[1].estimate("ZZ")
    counts = sampled_counts(turned[0], default_circuits(CZGate()), 100, rng)
    with pytest.raises(ValueError, match="needs a unitary target"):
        fit_process(counts).estimate("zz")
    with pytest.raises(ValueError, match="Use fit_counts"):
        fit_process(StateTomography(CZGate(), AerSimulator(), analysis=None).run(shots=10))
