import resource
import time
from functools import partial

import numpy as np
import pytest

from benchmarks.harness import GIB, CapExceeded, isolated
from benchmarks.problems import relative_error
from benchmarks.races import SOLVERS, convex_race, make_problem, race
from tests.kernels import dense


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize("start", ["spectral", "random"])
@pytest.mark.parametrize("name", SOLVERS)
def test_each_solver_recovers_a_small_state(name, start, rng):
    assert race(name, make_problem(rng, 4, 10), 0.01, 60, start).reached


@pytest.mark.parametrize("minimise_trace", [True, False])
def test_each_convex_program_recovers_a_small_state(minimise_trace, rng):
    assert convex_race(make_problem(rng, 4, 7), minimise_trace)[1] < 1e-3


def test_the_error_is_the_frobenius_distance(rng):
    estimate, truth = 0.1 * dense.random_matrix((2, 8, 2), rng)
    goal, background = truth @ truth.conj().T, 1 - np.vdot(estimate, estimate).real
    expected = np.linalg.norm(dense.density(estimate) - goal) / np.linalg.norm(goal)
    assert relative_error(estimate, truth, background) == pytest.approx(expected)


def test_a_rival_past_its_cap_is_reported():
    with pytest.raises(CapExceeded, match=r"over 0\.2 s"):
        isolated(time.sleep, 60, seconds=0.2)


def test_a_stricter_cap_from_outside_is_kept():
    asks_for_more = partial(isolated, resource.getrlimit, resource.RLIMIT_AS, gib=14)
    assert isolated(asks_for_more, gib=4) == (4 * GIB, 4 * GIB)
