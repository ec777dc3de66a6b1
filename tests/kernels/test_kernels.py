import copy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import Pauli
from scipy.special import kl_div

from benchmarks.problems import random_state, uniform_bases
from qiskit_projfgd.kernels import compiled, plain
from qiskit_projfgd.kernels.butterflies import transform
from qiskit_projfgd.kernels.count_shard import Histograms, PlainHistograms, plan_shards
from qiskit_projfgd.kernels.pauli_operator import PauliOperator
from qiskit_projfgd.kernels.pauli_shard import PauliValues, PlainOperator
from qiskit_projfgd.kernels.spectrum import flip_distribution, squared_expectations
from qiskit_projfgd.kernels.twins import kernels_for
from qiskit_projfgd.measurements.counts import Measurements
from qiskit_projfgd.measurements.detector import Detector
from qiskit_projfgd.measurements.given import from_mapping
from qiskit_projfgd.measurements.histograms import checked_histogram
from qiskit_projfgd.measurements.labels import (
    basis_labels,
    pack_bits,
    parse_bases,
    parse_paulis,
    pauli_labels,
)
from tests.kernels import dense

generators = st.integers(0, 2**32).map(np.random.default_rng)
PRECISIONS = [(np.complex128, 1e-10), (np.complex64, 2e-4)]


@pytest.mark.parametrize("qubits", [3, 4, 7, 12, 13, 16, 17, 19])
def test_butterflies_across_every_level_of_blocking(qubits, rng):
    gates = rng.normal(size=(qubits, 3, 2, 2))
    gates[:, 0] = np.eye(2)
    basis = rng.integers(3, size=qubits).astype(np.uint32)
    expected = (data := rng.normal(size=2 << qubits)).copy()
    for qubit in range(qubits):
        expected = gates[qubit, basis[qubit]] @ expected.reshape(-1, 2, 1 << qubit)
    transform(data, gates, basis)
    np.testing.assert_allclose(data, expected.reshape(-1), atol=1e-10 * np.abs(data).max())


def pauli_problem(qubits, rank, rng):
    """Half of the Paulis share one x, which takes the Walsh-Hadamard path."""
    x, z = rng.integers(2**qubits, size=(2, 30))
    x[:15] = x[0]
    labels = pauli_labels(x, z, qubits)
    kind = PlainOperator if qubits <= 4 and rng.random() < 0.5 else PauliOperator
    operator = kind(*map(pack_bits, parse_paulis(labels, "paulis")), qubits)
    return labels, operator, random_state(qubits, rng, rank)


@pytest.mark.parametrize(("dtype", "tolerance"), PRECISIONS)
@given(qubits=st.integers(1, 12), rank=st.integers(1, 3), rng=generators)
def test_pauli_operator_and_its_adjoint(dtype, tolerance, qubits, rank, rng):
    labels, operator, factor = pauli_problem(qubits, rank, rng)
    values, weights = operator.expectations(factor.astype(dtype)), rng.normal(size=len(labels))
    np.testing.assert_allclose(
        values, [dense.expectation(factor, p) for p in labels], atol=tolerance
    )
    image = operator.apply(weights, factor.astype(dtype))
    terms = (
        w * (Pauli(p).to_matrix(sparse=True) @ factor) for w, p in zip(weights, labels, strict=True)
    )
    np.testing.assert_allclose(image, sum(terms), atol=tolerance)
    assert np.vdot(factor, image).real == pytest.approx(weights @ values, abs=tolerance)


@given(qubits=st.integers(1, 12), rank=st.integers(1, 3), rng=generators)
def test_pauli_gradient(qubits, rank, rng):
    labels, operator, factor = pauli_problem(qubits, rank, rng)
    shard = PauliValues(
        operator, *map(pack_bits, parse_paulis(labels, "")), *rng.random((2, len(labels)))
    )
    dense.check_gradient(shard.loss_and_gradient, factor, rng)


@pytest.mark.parametrize("squares", [False, True])
@given(qubits=st.integers(1, 9), rank=st.integers(1, 3), noisy=st.booleans(), rng=generators)
def test_counts_kernel(squares, qubits, rank, noisy, rng):
    bases = uniform_bases(qubits, min(3**qubits, 20), rng)
    readout = dense.random_readout(qubits, rng) if noisy else None
    counts = rng.multinomial(50, np.full(2**qubits, 0.5**qubits), len(bases))
    data = from_mapping(dict(zip(bases, counts, strict=True)), readout)
    order = [bases.index(label) for label in basis_labels(data.settings)]
    kind = PlainHistograms if qubits <= 4 and rng.random() < 0.5 else Histograms
    shard, factor = (
        kind(data, plan_shards(data.settings, 1)[1]),
        0.9 * random_state(qubits, rng, rank),
    )
    chances = np.array([dense.probabilities(dense.density(factor), b, readout) for b in bases])
    if squares:
        loss = 2**qubits * 50 / 2 * np.sum((chances - counts / 50) ** 2)
    else:
        loss = kl_div(counts, 50 * chances).sum()
    gradient = shard.loss_and_gradient(factor, squares)[1]
    for dtype, tolerance in PRECISIONS:
        found = np.vstack([block for _, block in shard.probabilities(factor.astype(dtype))])
        np.testing.assert_allclose(found, chances[order], atol=tolerance)
        term = shard.loss_and_gradient(factor.astype(dtype), squares)
        assert term[0] == pytest.approx(loss, rel=max(tolerance, 1e-7), abs=1e-6)
        np.testing.assert_allclose(term[1], gradient, atol=10 * tolerance * np.abs(gradient).max())
    dense.check_gradient(lambda a: shard.loss_and_gradient(a, squares), factor, rng)


@given(inputs=st.integers(1, 2), outputs=st.integers(1, 4), mixed=st.booleans(), rng=generators)
def test_channel_kernel(inputs, outputs, mixed, rng):
    preparations = np.array([random_state(inputs, rng, 1 + mixed) for _ in range(3)])
    labels, sources = uniform_bases(outputs, 3, rng) * 2, np.array([0, 0, 1, 1, 2, 2])
    counts = list(rng.integers(1, 9, (6, 2**outputs)))
    histograms = [checked_histogram(row, outputs, "") for row in counts]
    detector, settings = Detector.pauli(outputs), parse_bases(labels, "")
    data = Measurements.gather(
        detector, settings, histograms, preparations=preparations, sources=sources
    )
    shard = (PlainHistograms if rng.random() < 0.5 else Histograms)(data)
    factor, labels = 0.9 * random_state(inputs + outputs, rng, 2), basis_labels(data.settings)
    expected = [
        dense.probabilities(
            dense.channel_output(factor, dense.density(preparations[source])), label
        )
        for source, label in zip(sources, labels, strict=True)
    ]
    np.testing.assert_allclose(next(shard.probabilities(factor))[1], expected, atol=1e-12)
    dense.check_gradient(lambda a: shard.loss_and_gradient(a, False), factor, rng)


def test_the_pauli_distribution_of_a_state(rng):
    vector, masks = random_state(4, rng)[:, 0], np.arange(16)
    labels = pauli_labels(np.repeat(masks, 16), np.tile(masks, 16), 4)
    squares = np.reshape([dense.expectation(vector, label) ** 2 for label in labels], (16, 16))
    np.testing.assert_allclose(
        squared_expectations(vector, masks, kernels_for(len(vector))), squares, atol=1e-12
    )
    np.testing.assert_allclose(flip_distribution(vector), squares.sum(axis=1) / 16, atol=1e-12)


@given(qubits=st.integers(1, 4), rng=generators)
def test_the_plain_kernels_are_the_compiled_ones(qubits, rng):
    size, strata = 2**qubits, 2 * qubits + 2
    ideal, shares, measured = rng.random((3, 5, size))
    masks, vector = rng.integers(size, size=5), random_state(qubits, rng)[:, 0]
    cases = {
        "tensor_power": [rng.random((2, 2)), ideal],
        "apply_by_basis": [rng.random((qubits, 3, 2, 2)), rng.integers(3, size=(5, qubits)), ideal],
        "flipped_products": [vector, masks, np.zeros((5, size))],
        "add_by_weight": [ideal, masks, np.zeros((5, qubits + 1))],
        "add_to_bins": [ideal.astype(np.float32).reshape(-1).view(np.uint32), np.zeros(1 << 15)],
        "add_agreements": [*rng.integers(size, size=(2, 2, 5)), rng.random(5), np.zeros((5, size))],
        "add_coverage": [ideal, shares, masks, 1, np.zeros((3, 6, strata))],
        "score": [ideal, shares, masks, measured, rng.random(strata), np.zeros((5, strata))],
    }
    for name, arguments in cases.items():
        outcomes = []
        for module in (plain, compiled):
            own = copy.deepcopy(arguments)
            returned = getattr(module, name)(*own)
            outcomes.append(own if returned is None else [returned])
        for ours, theirs in zip(*outcomes, strict=True):
            np.testing.assert_allclose(ours, theirs, atol=1e-12, err_msg=name)


@pytest.mark.parametrize(("dtype", "tolerance"), PRECISIONS)
@pytest.mark.parametrize(("qubits", "rank"), [(12, 1), (13, 3)])
def test_the_sparse_kernel_agrees_with_the_dense_one(dtype, tolerance, qubits, rank, rng):
    counts = {
        basis: rng.multinomial(60, np.ones(2**qubits) / 2**qubits)
        for basis in uniform_bases(qubits, 60, rng)
    }
    data, factor = from_mapping(counts), 0.8 * random_state(qubits, rng, rank).astype(dtype)
    sparse, whole = Histograms(data, 2), Histograms(data, 0)
    assert sparse._is_sparse
    assert not whole._is_sparse
    (loss, gradient), (expected, slope) = (
        s.loss_and_gradient(factor, False) for s in (sparse, whole)
    )
    assert loss == pytest.approx(expected, rel=max(tolerance, 1e-8))
    np.testing.assert_allclose(gradient, slope, atol=tolerance * np.abs(slope).max())
