"""Sums and differences of estimates, and the report."""

import pickle

import numpy as np
import pytest
from qiskit import quantum_info
from qiskit.quantum_info import DensityMatrix, SparsePauliOp, Statevector, partial_trace

from benchmarks.problems import ghz_circuit, random_state, sample_counts, uniform_bases
from qiskit_projfgd import TomographyWarning, fit_counts


def noisy(vector, weight=0.9):
    size = len(vector)
    return np.column_stack([weight**0.5 * vector, ((1 - weight) / size) ** 0.5 * np.eye(size)])


@pytest.mark.untraced
def test_sums_and_differences_scatter_as_their_bars_say(rng, quiet):
    vector = Statevector(ghz_circuit(4)).data
    bases, runs = uniform_bases(4, 81, rng), []
    for _ in range(100):
        fit = fit_counts(sample_counts(noisy(vector), bases, 100, rng), target=vector, rank=1)
        z = [fit.estimate("Z", qubits=[qubit]) for qubit in range(4)]
        zz, xxxx, fidelity = fit.estimate(["IIZZ", "XXXX", "fidelity"])
        runs.append([sum(z), z[0] - z[1], zz + fit.estimate("IZZI"), fidelity - xxxx / 16])
    for column in np.transpose(runs):
        bar = np.sqrt(np.mean([found.s**2 for found in column]))
        assert 0.8 < bar / np.std([found.n for found in column]) < 1.25


@pytest.fixture
def mixed(rng):
    factor = noisy(random_state(4, rng)[:, 0], 0.8)
    counts = sample_counts(factor, uniform_bases(4, 81, rng), 2000, rng)
    return fit_counts(counts, target=factor[:, 0] / 0.8**0.5), DensityMatrix(
        factor @ factor.conj().T
    )


def test_an_estimate_less_itself_is_zero(mixed):
    fit = mixed[0]
    for quantity in ("fidelity", "purity", "entropy", "XYZI", quantum_info.purity):
        assert (fit.estimate(quantity) - fit.estimate(quantity)).s == 0
    first, second = fit.estimate("XY", qubits=[2, 3]), fit.estimate(SparsePauliOp("XYII", 2))
    assert (2 * first - second).s < 1e-4 * second.s
    copy = pickle.loads(pickle.dumps(fit))
    assert (copy.estimate("purity") - copy.estimate("purity")).s == 0


def test_the_scores_of_a_function_are_those_of_its_observable(mixed):
    fit, observable = mixed[0], SparsePauliOp(["XY", "ZI"], [1, 0.5])
    measured = fit.estimate(observable, qubits=[3, 1])
    fitted = fit.estimate(lambda state: state.expectation_value(observable).real, qubits=[3, 1])
    assert (measured - fitted).s < 0.5 * np.hypot(measured.s, fitted.s)


def test_a_function_may_return_an_array(mixed):
    fit, state = mixed
    found = fit.estimate(lambda pair: [pair.data.real, pair.data.imag], qubits=[1, 2])
    truth = partial_trace(state, [0, 3]).data
    assert found.shape == (2, 4, 4)
    for estimate, value in zip(found.flat, np.ravel([truth.real, truth.imag]), strict=True):
        assert abs(estimate.n - value) <= 4 * estimate.s + 1e-12 < 0.02
    assert (found[0, 0, 1] - found[0, 1, 0]).s < 1e-6


def test_qiskits_functions_and_our_states_methods_both_work(mixed):
    fit, state = mixed
    for function in (quantum_info.purity, lambda own: own.purity()):
        found = fit.estimate(function)
        assert abs(found.n - state.purity().real) < 3 * found.s < 0.1


def test_quantities_across_any_cut(mixed):
    fit, state = mixed
    apart = sum(quantum_info.entropy(partial_trace(state, side)) for side in ([0, 2], [1, 3]))
    truths = {
        "negativity": quantum_info.negativity(state, [0, 2]),
        "mutual_information": apart - quantum_info.entropy(state),
    }
    for name, truth in truths.items():
        found = fit.estimate(name, qubits=([0, 2], [1, 3]))
        assert abs(found.n - truth) < 3 * found.s < truth / 4


def test_terms_that_no_basis_held_are_named(rng):
    bases = [basis for basis in uniform_bases(3, 27, rng) if basis != "XYZ"]
    fit = fit_counts(sample_counts(random_state(3, rng), bases, 1000, rng))
    with pytest.warns(TomographyWarning, match="No basis measured 1 of the 2 terms"):
        fit.estimate(SparsePauliOp(["XYZ", "ZZZ"]))


def test_the_report_says_what_was_done_and_a_large_shift_warns(rng):
    state, readout = random_state(4, rng), [[[0.9, 0.12], [0.1, 0.88]]] * 4
    counts = sample_counts(state, uniform_bases(4, 81, rng), 500, rng, readout=readout)
    with pytest.warns(TomographyWarning, match="Readout mitigation adds 0.[45]"):
        report = fit_counts(counts, target=state[:, 0], readout=readout).report()
    for fact in ("81 Pauli bases", "40,500 shots", "`low_rank`", "`direct`", "from the shots"):
        assert fact in report
    assert "Readout mitigation adds" in report
    assert "Kyrillidis" in report
