"""The chain's fast forms against dense matrices."""

from functools import reduce
from itertools import product

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import (
    DensityMatrix,
    Pauli,
    SparsePauliOp,
    Statevector,
    partial_trace,
    random_unitary,
    state_fidelity,
)

from benchmarks.noisy_chains import PauliTrain, brickwork, gate_noise
from benchmarks.problems import ghz_circuit
from qiskit_projfgd import ChainState, LowRankState
from qiskit_projfgd.measurements.given import from_sequence
from qiskit_projfgd.models.chain import chain_reach as reach
from qiskit_projfgd.models.chain import real_form
from qiskit_projfgd.models.chain.isometries import Isometries
from qiskit_projfgd.models.chain.line import Line, periodic_settings
from qiskit_projfgd.models.local.candidate import WindowLoss
from qiskit_projfgd.targets.target import as_target
from qiskit_projfgd.windows.reduction import Shots
from tests.experiments.helpers import round_trip
from tests.kernels.dense import random_matrix


def random_chain(rng, count=5, bond=3, kraus=2):
    bonds = [1, *[bond] * (count - 1), 1]
    return ChainState(
        [random_matrix((bonds[q], 2, kraus, bonds[q + 1]), rng) for q in range(count)]
    )


def dense(state):
    """By the documented index order alone."""
    factor = np.ones((1, 1, 1))
    for site in state.tensors:
        factor = np.einsum("akl,lsmr->sakmr", factor, site).reshape(
            2 * len(factor), -1, site.shape[3]
        )
    return DensityMatrix(factor[..., 0] @ factor[..., 0].conj().T)


def chain_of(circuit):
    return ChainState(as_target(circuit).train)


def transfers(state):
    return real_form.transfers_of(real_form.stacked(state.tensors))[0]


def test_a_chain_has_the_quantities_of_its_matrix(rng):
    state, other, pure = random_chain(rng), random_chain(rng), random_chain(rng, kraus=1)
    matrix, observable = dense(state), SparsePauliOp(["XY", "YI", "ZZ"], [1, 2j, 0.5])
    assert state.to_density_matrix() == matrix
    assert state.purity() == pytest.approx(matrix.purity().real)
    assert state.partial_trace([1, 3]) == partial_trace(matrix, [1, 3])
    assert state.expectation_value(observable, [4, 1]) == pytest.approx(
        matrix.expectation_value(observable, [4, 1])
    )
    np.testing.assert_allclose(state.probabilities([3, 0, 2]), matrix.probabilities([3, 0, 2]))
    for target in (other, pure):
        expected = pytest.approx(state_fidelity(matrix, dense(target)), abs=1e-6)
        assert state.fidelity(target) == expected
        assert state.fidelity(dense(target)) == expected
        assert (
            LowRankState(np.linalg.cholesky(matrix.data + 1e-14 * np.eye(32))).fidelity(target)
            == expected
        )


def test_a_long_part_of_a_chain_is_a_chain(rng):
    state = random_chain(rng, 20)
    part = state.partial_trace([0, 1, 19])
    assert part.expectation_value("XY", [0, 16]) == pytest.approx(
        state.expectation_value("XY", [2, 18])
    )
    with pytest.raises(ValueError, match="neighbours"):
        state.partial_trace([5])
    with pytest.raises(MemoryError, match="partial_trace"):
        random_chain(rng, 40).to_density_matrix()


@pytest.mark.parametrize("seed", range(6))
def test_the_chain_of_a_circuit_is_its_state(seed):
    circuit = random_circuit(6, 4, max_operands=4, reset=seed % 2, seed=seed)
    assert dense(chain_of(circuit)) == DensityMatrix(circuit)


def test_a_deep_target_is_refused_with_the_way_out(rng):
    with pytest.raises(ValueError, match="limit of 128"):
        chain_of(brickwork(40, 20, rng))


def test_chains_are_stored_whole(rng, tmp_path):
    state = random_chain(rng, 30)
    state.save(tmp_path / "state")
    for loaded in (ChainState.load(tmp_path / "state"), round_trip(state)):
        assert all(map(np.array_equal, loaded.tensors, state.tensors))
        assert loaded == state != random_chain(rng, 30)
    with pytest.raises(ValueError, match="ChainState"):
        LowRankState.load(tmp_path / "state")


@pytest.mark.parametrize(
    "tensors",
    [[], [np.ones((1, 2, 1, 2))], [np.zeros((1, 2, 1, 1))], [np.full((1, 2, 1, 1), np.nan)]],
)
def test_bad_tensors_are_refused(tensors):
    with pytest.raises(ValueError, match="tensors must"):
        ChainState(tensors)


def test_windows_and_parities_are_pauli_values(rng):
    state = random_chain(rng)
    matrix, values = dense(state), real_form.window_values(transfers(state), 3)[0]
    for site, (index, letters) in product(range(3), enumerate(product("IXYZ", repeat=3))):
        expected = matrix.expectation_value(
            Pauli("".join(letters[::-1])), [site, site + 1, site + 2]
        )
        assert values[site, index] == pytest.approx(expected.real, abs=1e-12)
    axes = rng.normal(size=(1, 5, 3))
    whole = reduce(SparsePauliOp.expand, [SparsePauliOp(["X", "Y", "Z"], axis) for axis in axes[0]])
    assert real_form.parity_values(transfers(state), axes)[0][0] == pytest.approx(
        matrix.expectation_value(whole).real
    )


@pytest.mark.parametrize("rotated", [False, True])
def test_counts_reduce_to_the_true_paulis_with_their_errors(rotated, rng):
    circuit, readout = brickwork(7, 3, rng), np.tile([[0.98, 0.06], [0.02, 0.94]], (7, 1, 1))
    bases = axes = ["".join(row) for row in rng.choice(list("XYZ"), (600, 7))]
    if rotated:
        bases = np.array([random_unitary(2, seed=rng).data for _ in range(4200)]).reshape(
            600, 7, 2, 2
        )
        paulis = np.array([Pauli(letter).to_matrix() for letter in "XYZ"])
        axes = np.einsum("sqa,pab,sqb->sqp", bases[:, :, 0], paulis, bases[:, :, 0].conj()).real
    counts = PauliTrain(circuit).counts(axes, 200, rng, readout)
    windows = Shots(from_sequence(counts, bases, readout)).windows(Line(7).cover(3))
    residuals = windows.values - real_form.window_values(transfers(chain_of(circuit)), 3)[0]
    assert 0.7 < np.vdot(residuals, windows.weigh(residuals)) / np.sum(windows.weights > 0) < 1.2


def test_the_gradient_is_the_slope_of_the_loss(rng):
    bases = ["".join(row) for row in rng.choice(list("XYZ"), (50, 7))]
    shots = Shots(from_sequence(PauliTrain(brickwork(7, 2, rng)).counts(bases, 50, rng), bases))
    loss, coordinates = (
        WindowLoss(Line(7), shots.windows(Line(7).cover(4)), shots.parities(), 100),
        Isometries(7, 3, 2),
    )
    point, direction = random_matrix((2, 7, 3, 2, 2, 3), rng)
    direction = coordinates.reduce(point := coordinates.enter(point), direction)[0]
    change = loss(point + 1e-6 * direction)[0] - loss(point - 1e-6 * direction)[0]
    assert change / 2e-6 == pytest.approx(np.vdot(loss(point)[1], direction).real, rel=1e-5)


def test_shared_information_is_that_of_the_matrix(rng):
    state = random_chain(rng, 6)
    joint, left, right = (
        partial_trace(dense(state), traced).purity().real
        for traced in ([2, 3], [2, 3, 4, 5], [0, 1, 2, 3])
    )
    assert reach.shared_information(transfers(state), 2)[1] == pytest.approx(
        np.log2(joint / left / right)
    )
    np.testing.assert_allclose(reach.shared_information(transfers(chain_of(ghz_circuit(9))), 5), 1)


def test_the_benchmarks_truth_is_qiskits(rng):
    circuit, noisy = brickwork(4, 3, rng), QuantumCircuit(4)
    strengths = 0.05 * np.random.default_rng(1).uniform(0.5, 1.5, 4)
    for step in circuit.data:
        noisy.append(step)
        if step.name == "cz":
            noisy.append(
                gate_noise(strengths[circuit.find_bit(step.qubits[0]).index], 0.02), step.qubits
            )
    truth, matrix = PauliTrain(circuit, 0.05, np.random.default_rng(1)), DensityMatrix(noisy)
    assert truth.overlap(PauliTrain(circuit)) == pytest.approx(
        state_fidelity(matrix, Statevector(circuit))
    )
    assert truth.pairs()[1, 1, 2] == pytest.approx(
        matrix.expectation_value(Pauli("YX"), [1, 2]).real
    )


@pytest.mark.parametrize("order", range(2, 7))
def test_periodic_bases_are_even_near_and_far(order, rng):
    period = (3**order - 1) // 2
    settings = periodic_settings(max(period, order), 3**order, rng)
    assert len(np.unique(settings[:, -order:], axis=0)) == 3**order
    assert all(len(np.unique(settings[:, [0, q]], axis=0)) == 9 for q in range(1, period))
