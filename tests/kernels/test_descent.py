import os
import subprocess
import sys
from itertools import islice
from types import SimpleNamespace

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

from benchmarks.problems import random_state, sample_paulis
from qiskit_projfgd.kernels.pure_search import PureSearch
from qiskit_projfgd.measurements.expectations import PauliTable
from qiskit_projfgd.models.low_rank.problem import sharded_problem
from qiskit_projfgd.models.options import FitOptions
from qiskit_projfgd.optimize.constraints import Ball, Sphere, project
from qiskit_projfgd.optimize.descent import relative_change
from qiskit_projfgd.optimize.objective import Objective
from qiskit_projfgd.optimize.paper import constant_steps
from qiskit_projfgd.optimize.starts import lanczos, spectral_start
from qiskit_projfgd.optimize.steps import PlainSearch, _Curvature, accelerated_steps
from tests.kernels import dense


def distance_to(matrix):
    """½‖A A† - matrix‖², whose M is the identity."""

    def evaluate(factor):
        residual = factor @ factor.conj().T - matrix
        return np.linalg.norm(residual) ** 2 / 2, 2 * residual @ factor

    return Objective(evaluate, len(matrix), curvature=1.0, calibrated=False)


@pytest.mark.parametrize("inputs", [1, 4])
@pytest.mark.parametrize("scale", [0.05, 0.3, 3])
def test_projection_clips_singular_values(rng, inputs, scale):
    factor = scale * dense.random_matrix((8, 2), rng)
    left, values, right = np.linalg.svd(factor.reshape(inputs, -1), full_matrices=False)
    expected = (left * values.clip(max=1)) @ right
    np.testing.assert_allclose(project(factor, inputs), expected.reshape(8, 2), atol=1e-12)


def test_steps_on_the_sphere_stay_feasible(rng):
    sphere = Sphere(4, (16, 2))
    point = sphere.enter(dense.random_matrix((16, 2), rng))
    moved = sphere.factor(sphere.move(point, dense.random_matrix(point.shape, rng), True))
    assert np.linalg.norm(moved.reshape(4, -1), 2) <= 1 + 1e-12


@pytest.mark.parametrize("size", [1, 1e-10])
@pytest.mark.parametrize("rank", [1, 2])
def test_the_relative_change_keeps_its_digits(rng, size, rank):
    old, step = random_state(3, rng, rank), size * random_state(3, rng, rank)
    change = old @ step.conj().T + step @ old.conj().T + step @ step.conj().T
    expected = np.linalg.norm(change) / np.linalg.norm(old @ old.conj().T + change)
    assert relative_change(old, old + step) == pytest.approx(expected, rel=1e-5)


def test_lanczos_finds_repeated_eigenvalues(rng):
    values = np.array([3.0, 3, 1, 0, 0, -5])
    found, _ = lanczos(lambda column: values[:, None] * column, 6, 6, rng)
    np.testing.assert_allclose(found, values, atol=1e-9)


def test_the_spectral_start_takes_the_largest_positive_eigenpair(rng):
    start = spectral_start(distance_to(np.diag([-2, 0.5, 0.1, 0])), 1, rng)
    np.testing.assert_allclose(np.abs(start[:, 0]) ** 2, [0, 0.5, 0, 0], atol=1e-6)


@pytest.mark.parametrize(("qubits", "ratio"), [(4, 6), (5, 10), (6, 3), (6, 6), (7, 20)])
def test_a_start_shortened_for_ample_paulis_is_near_the_dense_one(rng, qubits, ratio):
    paulis, values = sample_paulis(random_state(qubits, rng), ratio << qubits, rng)
    exact = np.linalg.eigh(SparsePauliOp(paulis, values).to_matrix())[1][:, -1]
    with sharded_problem(PauliTable.from_values(paulis, values, None), FitOptions()) as (
        data,
        _,
    ):
        starts = np.hstack([spectral_start(data.objective, 1, rng) for _ in range(21)])
    assert np.median(np.abs(exact.conj() @ starts) / np.linalg.norm(starts, axis=0)) > 0.98


@pytest.mark.parametrize("proved", [False, True])
def test_the_papers_iteration(rng, proved):
    truth, factor = dense.density(random_state(3, rng)), 0.8 * random_state(3, rng)
    steepest = np.linalg.norm(factor @ factor.conj().T - truth, 2)
    step = 1 / (128 * (0.64 + steepest)) if proved else 1 / (6.4 + steepest)
    iterates = constant_steps(distance_to(truth), factor, proved, rng)
    for _ in range(50):
        np.testing.assert_allclose(next(iterates).factor, factor, atol=1e-7)
        factor = factor - step * (factor @ factor.conj().T - truth) @ factor
        factor /= max(np.linalg.norm(factor), 1)


@pytest.mark.untraced
def test_kernels_compile_where_nothing_can_be_cached(tmp_path):
    # A file in the place of each cache folder blocks it even for the superuser.
    (blocked := tmp_path / "__pycache__").touch()
    (tmp_path / "trial.py").write_text(
        "from qiskit_projfgd.kernels.simd import kernel\n"
        "@kernel\n"
        "def double(x):\n"
        "    return 2 * x\n"
        "print(double(21), double.stats.cache_path)\n"
    )
    environment = {**os.environ, "XDG_CACHE_HOME": str(blocked), "NUMBA_CACHE_DIR": ""}
    output = subprocess.check_output([sys.executable, tmp_path / "trial.py"], env=environment)
    assert output.split() == [b"42", b"None"]


@pytest.mark.parametrize("pairs", [1, 5, 19])
def test_the_compact_direction_is_that_of_the_bfgs_updates(rng, pairs):
    def real(array):
        return array.ravel().view(float)

    root, stretch = rng.normal(size=(32, 32)), rng.uniform(0.5, 2, (8, 2))
    steps = [random_state(3, rng, 2) for _ in range(pairs)]
    changes = [(root @ root.T @ real(step)).view(complex).reshape(8, 2) for step in steps]
    gradient = random_state(3, rng, 2)
    memory = _Curvature(SimpleNamespace(curvature=3.0, single=False), gradient)
    for step, change in zip(steps, changes, strict=True):
        memory.learn(step, change)

    inverse, step, change = np.diag(stretch.repeat(2)), real(step), real(change)
    inverse *= step @ change / (change @ inverse @ change)
    for step, change in zip(map(real, steps[-8:]), map(real, changes[-8:]), strict=True):
        keep = np.eye(32) - np.outer(step, change) / (step @ change)
        inverse = keep @ inverse @ keep.T + np.outer(step, step) / (step @ change)
    found = memory.direction(gradient, lambda direction: stretch * direction)
    np.testing.assert_allclose(real(found), -inverse @ real(gradient), atol=1e-12)


@pytest.mark.parametrize("qubits", [5, 7])
@pytest.mark.parametrize("weight", [0.6, 1.3], ids=["inside", "on the boundary"])
def test_the_compiled_search_takes_the_steps_of_the_plain_one(rng, qubits, weight):
    paulis, values = sample_paulis(random_state(qubits, rng), 4 << qubits, rng)
    noisy = weight * values + rng.normal(0, 0.01, len(values))
    start = 0.7 * random_state(qubits, rng)
    with sharded_problem(PauliTable.from_values(paulis, noisy, None), FitOptions()) as (data, _):
        plain, compiled = (
            list(islice(accelerated_steps(data.objective, start, Ball(), search), 20))
            for search in (PlainSearch, PureSearch)
        )
    assert len(plain) == len(compiled) == 20
    assert (np.linalg.norm(plain[-1].factor) > 1 - 1e-9) == (weight > 1)
    for expected, found in zip(plain, compiled, strict=True):
        np.testing.assert_allclose(found.factor, expected.factor, atol=1e-8)


@pytest.mark.parametrize("search_type", [PlainSearch, PureSearch])
def test_a_search_that_forgets_goes_straight_downhill(rng, search_type):
    objective = distance_to(0.8 * dense.density(random_state(5, rng)))
    point = 0.5 * random_state(5, rng)
    search = search_type(objective, Ball(), point)
    search.aim(point, objective(point)[1])
    assert not search.forget()
    point = search.move(0.1) + 0.1 * point
    gradient = objective(point)[1]
    search.aim(point, gradient)
    assert search.forget()
    slope, length = search.aim(point, gradient)
    assert slope == pytest.approx(-length * np.linalg.norm(gradient))
    assert not search.forget()
