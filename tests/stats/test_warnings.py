"""Each warning, through the public call."""

import numpy as np
import pytest
from qiskit.quantum_info import Pauli, Statevector, pauli_basis, random_statevector

from benchmarks.alarms import ALARMS, noisy_fit, raised
from qiskit_projfgd import fit_expectations

pytestmark = pytest.mark.usefixtures("quiet")


@pytest.mark.parametrize("name", ALARMS)
def test_a_fault_raises_its_warning_and_a_near_case_does_not(name, rng):
    assert sum(raised(ALARMS[name], rng, True) for _ in range(3)) >= 2
    assert not any(raised(ALARMS[name], rng, False) for _ in range(2))


def test_two_states_that_fit_equally_well_are_not_missed_by_chance():
    state = Statevector.from_label("+") ^ random_statevector(8, seed=1) ^ Statevector([1, 0])
    # The only Z on qubit 0 has the value 0, so its 0 and its 1 give the same values.
    paulis = [pauli for pauli in pauli_basis(5) if pauli.to_label()[-1] != "Z"] + [Pauli("ZIIIZ")]
    values = [state.expectation_value(pauli).real for pauli in paulis]
    for seed in range(20):
        assert "independent fits" in str(
            fit_expectations(paulis, values, rank=1, seed=seed).warnings
        )


def test_values_that_lack_an_axis_of_a_qubit_are_named():
    state = random_statevector(16, seed=1)
    paulis = [pauli for pauli in pauli_basis(4) if pauli.to_label()[1] != "Y"]
    fit = fit_expectations(paulis, [state.expectation_value(pauli).real for pauli in paulis])
    assert "qubit(s) [2] are measured along fewer than three" in str(fit.warnings)


def test_a_noisy_fit_has_the_measured_fidelity_and_its_refits_scatter_as_runs_do(rng):
    fits = [noisy_fit(rng, 0.02) for _ in range(30)]
    fitted = [fit.fitted_fidelity for fit in fits]
    assert np.mean(fitted) == pytest.approx(np.mean([fit.fidelity for fit in fits]), abs=0.01)
    scored = fits[0]._scored
    samples = [state.fidelity(scored.target) for state in scored.fit.resampled(20)]
    assert np.mean(samples) == pytest.approx(fitted[0], abs=0.01)
    assert 0.55 < np.std(samples, ddof=1) / np.std(fitted, ddof=1) < 1.8


def test_a_callback_that_stops_the_last_descent_leaves_the_fit_unconverged():
    steps = []
    whole = noisy_fit(np.random.default_rng(1), 0.02, callback=lambda step, *_: steps.append(step))
    cut = noisy_fit(np.random.default_rng(1), 0.02, callback=lambda step, *_: step == steps[-2])
    assert whole.converged
    assert cut.stop_reason == "callback"
    assert "The callback ended the fit" in cut.warnings[0]
