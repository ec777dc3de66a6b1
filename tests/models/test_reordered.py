import pickle
from itertools import pairwise

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix
from qiskit_aer import AerSimulator

from benchmarks.jobs import Job, prepared
from benchmarks.noisy_lattices import NoisyRound
from qiskit_projfgd import (
    NetworkState,
    StateTomography,
    TomographyWarning,
    fit_counts,
    plot_fit,
    sample_bases,
)
from tests.experiments.helpers import seeded, value

ORDER = [start + step for start in range(0, 24, 8) for step in (0, 2, 4, 6, 1, 3, 5, 7)]


def test_a_line_gives_the_same_answer_in_any_listed_order(rng):
    truth = NoisyRound(list(pairwise(ORDER)), rng)
    counts = truth.counts(sample_bases(24, 900, target=truth.circuit), 400, rng)
    steps = []
    fit = fit_counts(
        counts, target=truth.circuit, callback=lambda _, state, __: steps.append(type(state))
    )
    with pytest.warns(TomographyWarning, match="permuted"):
        along = fit_counts(counts, target=truth.circuit, qubits=ORDER)
    found = fit.estimate("fidelity")
    assert (fit.model, along.model, set(steps)) == ("network", "chain", {NetworkState})
    assert found.n == pytest.approx(along.estimate("fidelity").n, abs=1e-3)
    assert abs(found.n - truth.fidelity) < 3 * found.s < 0.04
    assert fit.state.fidelity(truth.circuit) == pytest.approx(fit.fitted_fidelity, abs=1e-6)
    assert abs(fit.estimate("purity").n - truth.purity) < 3 * fit.estimate("purity").s
    pair = DensityMatrix(fit.state.partial_trace(sorted(set(range(24)) - {1, 6})))
    assert np.abs(pair.data - truth.pair(1, 6)).max() < 0.02
    assert set(fit.pair_distances) == {tuple(sorted(edge)) for edge in truth.edges}
    assert pickle.loads(pickle.dumps(fit)).state.purity() == fit.state.purity()
    assert "along the line" in plot_fit(fit).get_suptitle()


def test_an_experiment_plans_for_the_line(rng):
    circuit = QuantumCircuit(24)
    circuit.h(range(24))
    for edge in pairwise(ORDER):
        circuit.cz(*edge)
    data = seeded(StateTomography(circuit, AerSimulator(), num_bases=300), shots=200)
    assert value(data, "network_state").fidelity(circuit) > 0.97
    assert fit_counts(data).model == "network"


@pytest.mark.usefixtures("quiet")
def test_the_jobs_of_the_benchmarks_shuffle_their_data_with_their_circuit(rng):
    job = Job("fit_counts", 4, "brickwork of 2", "line", True, 0, 1000, True)
    assert prepared(job, rng)().estimate("fidelity").n > 0.97
