"""The analysis, `fit_counts` and a sweep read an experiment's data in one way."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error

from benchmarks.problems import sample_counts
from qiskit_projfgd import (
    MitigatedStateTomography,
    ProcessTomography,
    StateTomography,
    StateTomographySweep,
    TomographyWarning,
    compare,
    direct_fidelity,
    fit_counts,
    fit_noise,
    fit_sweep,
    sample_bases,
)
from qiskit_projfgd.stats import diagnostics


def noisy_simulator(misread=0.04):
    noise = NoiseModel(["rz", "sx", "cx"])
    noise.add_all_qubit_quantum_error(depolarizing_error(0.02, 2), "cx")
    matrix = [[1 - misread / 2, misread / 2], [misread, 1 - misread]]
    noise.add_all_qubit_readout_error(ReadoutError(matrix))
    return AerSimulator(noise_model=noise)


def rows(data, name):
    return data.block_for_results().analysis_results(name, dataframe=True)


def assert_same(fit, state, fidelity):
    assert np.allclose(fit.density_matrix.data, state.value.data, atol=1e-9)
    assert (fit.fidelity, fit.fidelity_error) == pytest.approx((fidelity.value.n, fidelity.value.s))
    assert fit.fidelity_method == fidelity.method


def as_sweep_of_one(data, circuit, **options):
    """The very same results, in the data of a sweep."""
    sweep = StateTomographySweep([circuit], data.experiment.backend, **options)
    swept = sweep._initialize_experiment_data()
    for datum in data.data():
        metadata = datum["metadata"].get("composite_metadata", [datum["metadata"]])[0]
        point = {"sweep_point": 0} if "m_idx" in metadata else {}
        swept.add_data({**datum, "metadata": {**metadata, **point}})
    return sweep.analysis.run(swept).block_for_results()


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", [StateTomography, MitigatedStateTomography])
def test_all_ways_give_the_same_numbers(kind, seed):
    circuit = random_circuit(2 + seed % 2, 3, max_operands=2, seed=seed)
    data = kind(circuit, noisy_simulator(), seed=seed).run(shots=300, seed_simulator=seed)
    state, fidelity = rows(data, "state").iloc[0], rows(data, "fidelity").iloc[0]
    assert_same(fit_counts(data), state, fidelity)
    assert_same(fit_sweep(data)[0], state, fidelity)

    swept = as_sweep_of_one(data, circuit, seed=seed, mitigate=kind is MitigatedStateTomography)
    assert_same(fit_counts(data), rows(swept, "state").iloc[0], rows(swept, "fidelity").iloc[0])


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", [StateTomography, MitigatedStateTomography])
def test_all_ways_give_the_same_conditional_states(kind, seed):
    circuit = QuantumCircuit(3, 1).compose(random_circuit(3, 3, max_operands=2, seed=seed))
    circuit.ry(1.0, 2)
    circuit.measure(2, 0)
    options = {"measurement_indices": [1, 0], "conditional_circuit_clbits": True, "seed": seed}
    options["target"] = Statevector.from_label("+r")
    data = kind(circuit, noisy_simulator(), **options).run(shots=600, seed_simulator=seed)
    for outcome in (0, 1):
        state, fidelity = (
            rows(data, name).set_index("conditional_circuit_outcome").loc[outcome]
            for name in ("state", "fidelity")
        )
        fit = fit_counts(data, postselect={0: outcome})
        assert_same(fit, state, fidelity)
        assert fit.acceptance.n == pytest.approx(state.conditional_probability)
        assert_same(fit_sweep(data, postselect={0: outcome})[0], state, fidelity)


@pytest.mark.usefixtures("quiet")
def test_a_bootstrap_counts_the_calibration_once():
    circuit = QuantumCircuit(2)
    circuit.ry(1.0, 0)
    circuit.cx(0, 1)
    experiment = MitigatedStateTomography(circuit, noisy_simulator(0.1))
    experiment.analysis.set_options(target_bootstrap_samples=30, target_bootstrap_seed=1)
    row = rows(experiment.run(shots=500, seed_simulator=1), "state_fidelity").iloc[0]
    assert row.value.s == pytest.approx(np.std(row.bootstrap_samples, ddof=1))


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize(
    "settings",
    [
        [{"fitter_options": {"rank": 2}}, {"rank": 1}],
        [{"rank": 2}, {"fitter_options": {"rank": 1}}],
        [{"rank": 1}, {"fitter_options": {"max_iterations": 500}}],
    ],
)
def test_the_option_that_was_set_last_wins(settings):
    experiment = StateTomography(random_circuit(2, 3, seed=1), noisy_simulator())
    for options in settings:
        experiment.analysis.set_options(**options)
    data = experiment.run(shots=200, seed_simulator=1)
    assert rows(data, "state").iloc[0].fitter_metadata["rank"] == fit_counts(data).rank == 1


@pytest.mark.parametrize("label", ["10", "01"])
def test_a_circuit_has_one_rule_for_the_order_of_its_qubits(label, rng):
    circuit = QuantumCircuit(2, 2)
    circuit.x(0)
    circuit.measure([0, 1], [1, 0])
    state = Statevector.from_label(label).data[:, None]
    counts = sample_counts(state, sample_bases(2, 9), 500, rng)
    with pytest.warns(TomographyWarning, match="several orders"):
        assert direct_fidelity(counts, circuit).n == pytest.approx(1)
    with pytest.warns(TomographyWarning, match="several orders"):
        assert compare(counts, circuit).p_value > 0.001


def test_advice_does_not_ask_for_what_was_given():
    data = ProcessTomography(QuantumCircuit(1), AerSimulator(), analysis=None).run(shots=10)
    with pytest.raises(ValueError, match="these are of a process") as error:
        fit_noise(data)
    assert "postselect" not in str(error.value)

    data = StateTomography(QuantumCircuit(1), AerSimulator(), analysis=None).run(shots=10)
    data.block_for_results()._experiment = None
    with pytest.raises(ValueError, match="with circuit=") as error:
        compare(data, NoiseModel(), backend=AerSimulator())
    assert "backend=" not in str(error.value)


@pytest.mark.parametrize("drawn", [True, False])
def test_only_those_who_did_not_draw_their_bases_are_told_to(drawn, rng):
    ghz = np.zeros(256)
    ghz[[0, -1]] = 0.5**0.5
    bases = sample_bases(8, 60, target=Statevector(ghz) if drawn else None, seed=1)
    noisy = np.column_stack([0.7 * ghz, 0.51**0.5 * np.eye(256)[5]])
    with pytest.warns(TomographyWarning) as caught:
        fit_counts(sample_counts(noisy, bases, 2, rng), target=Statevector(ghz))
    assert any("hardly determine the fidelity" in str(warning.message) for warning in caught)
    assert any("sample_bases" in str(warning.message) for warning in caught) != drawn


def test_the_reasons_that_data_are_undetermined_make_one_warning():
    reasons = [diagnostics.too_few("bases", 3, 9, "state", 1), diagnostics.HIDDEN_COHERENCE]
    other, joined = diagnostics.joined([reasons[0], "Another.", reasons[1]])
    assert other == "Another."
    assert joined.count("do not determine") == 1
    assert "Too few bases" in joined
    assert "coherent error and a random one" in joined
