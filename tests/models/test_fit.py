import copy
import dataclasses
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.primitives import BitArray
from qiskit.quantum_info import PauliList, Statevector
from qiskit_experiments.data_processing import LocalReadoutMitigator

from benchmarks.accuracy import PAPER_CASES, paper_error
from benchmarks.problems import random_state, sample_counts, sample_paulis, uniform_bases
from qiskit_projfgd import TomographyWarning, fit_counts, fit_expectations, pauli_expectations
from tests.kernels import dense


def problem(rng, qubits=4, bases=40, shots=1000, readout=None):
    state = random_state(qubits, rng)
    return state[:, 0], sample_counts(state, uniform_bases(qubits, bases, rng), shots, rng, readout)


@pytest.mark.parametrize(
    ("case", "limit"),
    list(zip(PAPER_CASES, [3.2e-8, 2.4e-2, 9.2e-6, 1e-4, 1e-4, 1e-4], strict=True)),
)
def test_the_papers_errors(case, limit, rng):
    repeats = 15 if "noise" in case else 3
    assert np.median([paper_error(case, rng) for _ in range(repeats)]) <= limit


@pytest.mark.parametrize(
    "options",
    [{}, {"rank": 1, "init": "random"}, {"loss": "least_squares"}, {"rank": 1, "method": "paper"}],
)
def test_every_solver_recovers_a_state(rng, options):
    state, counts = problem(rng, 5, 100)
    fit = fit_counts(counts, target=state, **options)
    assert fit.converged
    assert fit.fitted_fidelity > 0.99
    assert all(np.diff(fit.history) <= 1e-9)


def test_the_papers_objective_on_counts_is_that_on_their_paulis(rng):
    _, counts = problem(rng, 3, 20, 200)
    paulis, values, _ = pauli_expectations(counts)
    times = [
        sum(all(p in ("I", b) for p, b in zip(x, y, strict=True)) for y in counts) for x in paulis
    ]
    options = {"rank": 1, "tol": 1e-10}
    on_paulis = fit_expectations(paulis, values, stderr=(200 * np.array(times)) ** -0.5, **options)
    on_counts = fit_counts(counts, loss="least_squares", **options)
    np.testing.assert_allclose(on_counts.density_matrix, on_paulis.density_matrix, atol=1e-6)


@pytest.mark.parametrize("noisy", [False, True])
def test_pooled_expectations_are_unbiased_with_honest_errors(rng, noisy):
    readout = dense.random_readout(4, rng) if noisy else None
    state, counts = problem(rng, 4, 81, readout=readout)
    paulis, values, errors = pauli_expectations(counts, readout=readout)
    scores = (values - [dense.expectation(state, pauli) for pauli in paulis]) / errors
    assert len(paulis) == 255
    assert np.std(scores) == pytest.approx(1, abs=0.15)


def test_white_noise_stays_in_the_background(rng):
    state = random_state(5, rng)
    mixed = np.hstack([np.sqrt(0.7) * state, np.sqrt(0.3 / 32) * np.eye(32)])
    fit = fit_counts(sample_counts(mixed, uniform_bases(5, 125, rng), 2000, rng))
    assert (fit.rank, fit.state.background) == (1, pytest.approx(0.3, abs=0.01))


@pytest.mark.parametrize("rank", [1, 2, 3])
def test_the_rank_is_found(rng, rank):
    state = random_state(6, rng, rank)
    assert fit_counts(sample_counts(state, uniform_bases(6, 150, rng), 1000, rng)).rank == rank
    assert fit_expectations(*sample_paulis(state, 1500, rng)).rank == rank


def test_every_form_of_counts_gives_one_state_and_is_left_unchanged(rng):
    _, arrays = problem(rng, 9, 30, 3000)
    dicts = {b: {f"{i:09b}": int(n) for i, n in enumerate(row) if n} for b, row in arrays.items()}
    hexes = {b: {hex(int(k, 2)): n for k, n in tally.items()} for b, tally in dicts.items()}
    shots = {basis: BitArray.from_counts(tally, 9) for basis, tally in dicts.items()}
    before = copy.deepcopy((arrays, dicts))
    factors = [fit_counts(form, rank=1).state.factor for form in (arrays, dicts, hexes, shots)]
    np.testing.assert_array_equal(factors[1:], factors[:-1])
    np.testing.assert_equal((arrays, dicts), before)


def test_a_pauli_list_with_signs(rng):
    state = random_state(3, rng)
    paulis, values = sample_paulis(state, 63, rng)
    assert (
        fit_expectations(-PauliList(paulis), -values, target=state[:, 0]).fitted_fidelity > 1 - 1e-6
    )


def test_readout_matrices_or_a_mitigator(rng):
    state, counts = problem(rng, 4, 81, 8000, readout := dense.random_readout(4, rng))
    fits = [
        fit_counts(counts, target=state, readout=r)
        for r in (readout, LocalReadoutMitigator(list(readout)))
    ]
    assert fits[0].fitted_fidelity == pytest.approx(fits[1].fitted_fidelity)
    assert fits[0].fitted_fidelity > 0.99


def test_the_threads_do_not_change_the_answer(rng):
    _, counts = problem(rng, 11, 100, 4000)
    one, three = (fit_counts(counts, seed=5, threads=threads).state.factor for threads in (1, 3))
    np.testing.assert_array_equal(one, three)


def test_nothing_of_size_d_squared_is_formed(rng):
    state, counts = problem(rng, 14, 60, 8000)
    tracemalloc.start()
    fit = fit_counts(counts, target=state, progress=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert fit.fitted_fidelity > 0.95
    assert peak < 4**14 / 2


@pytest.mark.usefixtures("quiet")
@given(st.integers(1, 4), st.integers(1, 9), st.integers(1, 30), st.integers(0, 2**32))
def test_any_counts_give_a_valid_state(qubits, bases, shots, seed):
    rng = np.random.default_rng(seed)
    labels = uniform_bases(qubits, min(bases, 3**qubits), rng)
    counts = {b: rng.multinomial(shots, rng.dirichlet([0.2] * 2**qubits)) for b in labels}
    fit = fit_counts(counts, target=random_state(qubits, rng)[:, 0])
    assert fit.density_matrix.is_valid()
    assert np.isfinite(
        [fit.direct_fidelity.n, fit.direct_fidelity.s, fit.goodness_of_fit.misfit]
    ).all()
    assert fit.warnings or len(labels) * shots > 20


def test_a_fit_says_why_it_stopped_and_can_go_on(rng):
    state, counts = problem(rng)
    with pytest.warns(TomographyWarning) as caught:
        short = fit_counts(counts, rank=1, max_iterations=2)
    assert [str(warning.message) for warning in caught] == list(short.warnings)
    assert (short.stop_reason, short.iterations, short.converged) == ("max_iterations", 2, False)
    assert fit_counts(counts, rank=1, init=short.state, target=state).fitted_fidelity > 0.99
    assert fit_counts(counts, rank=1, tol=1e-3).stop_reason == "tolerance"
    with pytest.warns(TomographyWarning):
        assert fit_counts(counts, callback=lambda step, *_: step == 3).stop_reason == "callback"


def test_the_callback_sees_the_fit_and_not_its_checks(rng):
    losses = []
    fit = fit_counts(
        problem(rng, bases=20)[1], rank=1, callback=lambda *step: losses.append(step[2])
    )
    assert tuple(losses) == fit.history


def test_an_interrupt_leaves_the_last_state(rng):
    def interrupt(step, state, loss):
        seen.append(state)
        if step == 4:
            raise KeyboardInterrupt

    seen = []
    with pytest.raises(KeyboardInterrupt) as caught:
        fit_counts(problem(rng)[1], callback=interrupt)
    np.testing.assert_array_equal(caught.value.last_state.factor, seen[-1].factor)


@pytest.mark.parametrize("progress", [True, False])
def test_progress_goes_to_standard_error(rng, capsys, progress):
    fit_counts(problem(rng)[1], progress=progress)
    out, err = capsys.readouterr()
    assert (out, "steps" in err) == ("", progress)


def test_a_result_is_frozen_and_shows_text_as_text(rng):
    fit = dataclasses.replace(fit_counts(problem(rng)[1]), warnings=("<b>mine</b>",))
    assert "&lt;b&gt;mine" in fit._repr_html_()
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.fitted_fidelity = 1


GOOD = {"XZ": {"01": 5}}


@pytest.mark.parametrize(
    ("counts", "options", "words"),
    [
        ({}, {}, "counts is empty"),
        ({"XZ": {}}, {}, "XZ.*empty"),
        ({**GOOD, "X": [1, 2]}, {}, "same length.*'X'"),
        ({"XQ": {"01": 5}}, {}, "letters.*'XQ'"),
        ({"XZ": {"01": -5}}, {}, "XZ.*negative.*-5"),
        ({"XZ": [1, 2, np.nan, 1]}, {}, "finite.*nan"),
        ({"XZ": {"011": 5}}, {}, "length 2.*'011'"),
        ({"XZ": [1, 2]}, {}, "length 4"),
        ({"XZ": [0.25, 0.5, 0.125, 0.125]}, {}, "probabilities.*shots"),
        (GOOD, {"rank": 0}, "rank.*1 to 4.*0"),
        (GOOD, {"rank": 5}, "rank.*1 to 4.*5"),
        (GOOD, {"target": Statevector.from_label("0")}, "target.*2 qubits"),
        (GOOD, {"rnak": 1}, "'rnak'.*'rank'"),
        (GOOD, {"method": "papers"}, "'paper'"),
        (GOOD, {"readout": [[[0.9, 0.1], [0.2, 0.8]]] * 2}, "Transpose"),
        (GOOD, {"bootstrap_samples": 5}, "no option"),
        (GOOD, {"client": "tcp://127.0.0.1:1"}, "Client"),
    ],
)
def test_bad_counts_and_options(counts, options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        fit_counts(counts, **options)


@pytest.mark.parametrize(
    ("paulis", "values", "words"),
    [
        (["XZ", "YY"], [0.1], "values.*2 paulis"),
        (["XZ"], [np.inf], "finite"),
        (["XZ"], [4.0], "scale"),
        (["II"], [1], "identity"),
        ([], [], "empty"),
    ],
)
def test_bad_expectations(paulis, values, words):
    with pytest.raises(ValueError, match=words):
        fit_expectations(paulis, values)


def test_a_fit_that_cannot_fit_in_memory_is_refused():
    with pytest.raises(MemoryError, match=r"GiB.*Reduce"):
        fit_counts({"Z" * 28: {"0" * 28: 9}}, rank=1000)


def test_labels_may_be_numpy_strings(quiet):
    counts = {basis: {"00": 60, "01": 30, "11": 10} for basis in ("XY", "ZX", "YZ", "ZZ")}
    from_numpy = dict(zip(np.array(list(counts)), counts.values(), strict=True))
    plain, other = (
        fit_counts(given, rank=1, seed=0).density_matrix for given in (counts, from_numpy)
    )
    np.testing.assert_allclose(other.data, plain.data)
