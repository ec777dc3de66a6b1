"""The layer of noise, against Qiskit's channels."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import DensityMatrix, Kraus, Pauli, partial_trace, state_fidelity
from scipy.special import kl_div

from benchmarks.problems import random_state, sample_paulis, uniform_bases
from qiskit_projfgd.kernels.count_shard import Histograms, PlainHistograms, plan_shards
from qiskit_projfgd.kernels.noise_layer import NoiseLayer, depolarised_sets, rate_count
from qiskit_projfgd.kernels.pauli_shard import PauliValues, pauli_operator
from qiskit_projfgd.measurements.given import from_mapping
from qiskit_projfgd.measurements.labels import basis_labels, pack_bits, parse_paulis
from qiskit_projfgd.models.low_rank.state import fitted_state
from tests.kernels import dense

generators = st.integers(0, 2**32).map(np.random.default_rng)
reaches = st.sampled_from(["depolarising", "dephasing", "damping"])
WHITE = Kraus([Pauli(letter).to_matrix() / 2 for letter in "IXYZ"])


def true_state(factor, rates):
    state = DensityMatrix(factor @ factor.conj().T)
    width, sets = state.num_qubits, depolarised_sets(state.num_qubits)
    for members, rate in zip(sets, rates, strict=False):
        mixed = state
        for qubit in np.flatnonzero(members >> np.arange(width) & 1):
            mixed = mixed.evolve(WHITE, [qubit])
        state = np.exp(-rate) * state - np.expm1(-rate) * mixed
    relaxing = np.append(rates[len(sets) :], np.zeros(2 * width))
    for qubit in range(width):
        flip, decay = -np.expm1(-relaxing[qubit]) / 2, -np.expm1(-relaxing[width + qubit])
        dephasing = [(1 - flip) ** 0.5 * np.eye(2), flip**0.5 * np.diag([1, -1])]
        damping = [np.diag([1, (1 - decay) ** 0.5]), np.array([[0, decay**0.5], [0, 0]])]
        state = state.evolve(Kraus(dephasing), [qubit]).evolve(Kraus(damping), [qubit])
    return state


def problem(qubits, reach, rng):
    return random_state(qubits, rng, 2), rng.uniform(0, 0.05, rate_count(qubits, reach))


def check_joint_gradient(loss, factor, rates, rng):
    def objective(packed):
        return loss(packed[: factor.size].reshape(factor.shape), packed[factor.size :].real)

    dense.check_gradient(objective, np.append(0.99 * factor, rates), rng)


@settings(max_examples=20)
@given(qubits=st.integers(2, 6), reach=reaches, squares=st.booleans(), rng=generators)
def test_counts_through_a_layer(qubits, reach, squares, rng):
    factor, rates = problem(qubits, reach, rng)
    bases, readout = uniform_bases(qubits, 9, rng), dense.random_readout(qubits, rng)
    counts = dict(zip(bases, rng.multinomial(50, [0.5**qubits] * 2**qubits, 9), strict=True))
    data, rho = from_mapping(counts, readout), true_state(factor, rates).data
    labels, layer = basis_labels(data.settings), NoiseLayer(qubits, rates)
    chances = np.array([dense.probabilities(rho, label, readout) for label in labels])
    loss = kl_div([counts[label] for label in labels], 50 * chances).sum()
    for kind in [Histograms, PlainHistograms] if qubits <= 4 else [Histograms]:
        shard = kind(data, plan_shards(data.settings, 1)[1])
        for dtype, tolerance in (complex, 1e-9), (np.complex64, 1e-5):
            rounded = factor.astype(dtype)
            predicted = next(shard.probabilities(rounded, layer))[1]
            np.testing.assert_allclose(predicted, chances, atol=tolerance)
            assert shard.loss_and_gradient(rounded, False, layer)[0] == pytest.approx(loss, 1e-4)
        check_joint_gradient(
            lambda a, r, shard=shard: shard.loss_and_gradient(a, squares, NoiseLayer(qubits, r)),
            factor,
            rates,
            rng,
        )


@settings(max_examples=10)
@given(qubits=st.integers(2, 5), rng=generators)
def test_values_through_a_layer(qubits, rng):
    factor, rates = problem(qubits, "dephasing", rng)
    labels, state = sample_paulis(factor, 15, rng)[0], true_state(factor, rates)
    x, z = map(pack_bits, parse_paulis(labels, ""))
    values, weights = rng.random((2, 15))
    shard = PauliValues(pauli_operator(x, z, qubits), x, z, values, weights)
    misses = [state.expectation_value(Pauli(label)).real for label in labels] - values
    loss = shard.layered_loss(factor, NoiseLayer(qubits, rates))[0]
    assert loss == pytest.approx(weights @ misses**2 / 2)
    check_joint_gradient(
        lambda a, r: shard.layered_loss(a, NoiseLayer(qubits, r)), factor, rates, rng
    )


@settings(max_examples=15)
@given(qubits=st.integers(2, 5), reach=reaches, rng=generators)
def test_every_method_gives_the_state_after_its_layer(qubits, reach, rng):
    factor, rates = problem(qubits, reach, rng)
    state, truth = fitted_state(factor, rates), true_state(factor, rates)
    assert state.to_density_matrix() == truth
    assert (state.factor.shape, state.background) == ((2**qubits, state.rank), 0)
    np.testing.assert_allclose(state.factor @ state.factor.conj().T, truth.data, atol=1e-12)
    np.testing.assert_allclose(state.eigenvalues(), np.linalg.eigvalsh(truth)[::-1], atol=1e-12)
    assert state.purity() == pytest.approx(truth.purity().real)
    kept = rng.permutation(qubits)[1:].tolist()
    np.testing.assert_allclose(state.probabilities(kept), truth.probabilities(kept))
    assert state.partial_trace(kept[:1]) == partial_trace(truth, kept[:1])
    for label in sample_paulis(factor, 8, rng)[0]:
        assert state.expectation_value(label) == pytest.approx(
            truth.expectation_value(Pauli(label))
        )
    for rank in 1, 3:
        other = DensityMatrix(dense.density(random_state(qubits, rng, rank)))
        assert state.fidelity(other) == pytest.approx(state_fidelity(truth, other), abs=1e-6)
    shown = np.array([3, 0, 2])
    np.testing.assert_allclose(state._form.block(shown), truth.data[np.ix_(shown, shown)])
