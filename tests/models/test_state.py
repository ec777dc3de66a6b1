from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import (
    DensityMatrix,
    SparsePauliOp,
    Statevector,
    entropy,
    partial_trace,
    random_density_matrix,
    random_pauli_list,
    state_fidelity,
)

from benchmarks.problems import random_state
from qiskit_projfgd import LowRankState
from tests.kernels import dense


@given(st.integers(2, 5), st.integers(1, 5), st.floats(0, 1), st.integers(0, 2**32))
def test_every_quantity_matches_the_dense_state(qubits, rank, weight, seed):
    rng = np.random.default_rng(seed)
    state = LowRankState(np.sqrt(weight) * random_state(qubits, rng, rank))
    matrix, some = DensityMatrix(dense.density(state.factor)), rng.permutation(qubits)[1:].tolist()
    assert state.to_density_matrix() == matrix
    assert state.purity() == pytest.approx(matrix.purity().real)
    assert state.entropy() == pytest.approx(entropy(matrix), abs=1e-9)
    np.testing.assert_allclose(state.eigenvalues(), np.linalg.eigvalsh(matrix)[::-1], atol=1e-12)
    np.testing.assert_allclose(state.probabilities(some), matrix.probabilities(some), atol=1e-12)
    assert state.partial_trace(some[1:] or some) == partial_trace(matrix, some[1:] or some)
    terms = SparsePauliOp(random_pauli_list(len(some), 4, seed=seed), rng.normal(size=4))
    assert state.expectation_value(terms, some) == pytest.approx(
        matrix.expectation_value(terms, some)
    )
    pure = Statevector(random_state(qubits, rng)[:, 0])
    mixed = random_density_matrix(2**qubits, rank=3, seed=seed)
    white = LowRankState(0.7 * random_state(qubits, rng))
    for target, twin in ((pure, pure), (mixed, mixed), (white, white.to_density_matrix())):
        assert state.fidelity(target) == pytest.approx(state_fidelity(matrix, twin), abs=1e-6)


def test_a_dense_matrix_that_is_too_large_is_refused(rng):
    with pytest.raises(MemoryError, match="GiB"):
        LowRankState(random_state(20, rng)).to_density_matrix()


def test_saving_and_loading(rng, tmp_path):
    state = LowRankState(0.9 * random_state(4, rng, 2))
    state.save(path := tmp_path / "state.any")
    np.testing.assert_array_equal(LowRankState.load(path).factor, state.factor)
    assert list(tmp_path.iterdir()) == [path]


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def fail(file, **_):
        file.write(b"half")
        raise OSError("the disk is full")

    (path := tmp_path / "state").write_text("old")
    monkeypatch.setattr(np, "savez", fail)
    with pytest.raises(OSError, match="full"):
        LowRankState([1, 0]).save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("arrays", "words"),
    [
        ({"version": 3}, "upgrade"),
        ({"format": "other"}, "not a state"),
        ({"factor": np.array([{}, {}])}, "pickle"),
        ({"factor": [1, 1]}, "at most 1"),
    ],
)
def test_other_files_are_refused(tmp_path, arrays, words):
    valid = {"format": "qiskit-projfgd state", "version": 1, "factor": [1, 0]}
    np.savez(path := tmp_path / "state.npz", **{**valid, **arrays})
    with pytest.raises(ValueError, match=words):
        LowRankState.load(path)


def test_version_1_states_still_open():
    state = LowRankState.load(Path(__file__).parents[1] / "stored" / "state-v1.npz")
    assert state.factor.tolist() == [[0.5, 0], [0.5j, 0], [0, 0.25], [-0.5, 0.25j]]
    assert state.background == 0.125
