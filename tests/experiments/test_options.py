"""Options have one owner, and a plan is made once."""

from unittest.mock import patch

import pytest
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator

from benchmarks.problems import su2_circuit
from qiskit_projfgd import StateTomography, fit_counts
from qiskit_projfgd.experiments import sampled

from .helpers import seeded

pytestmark = pytest.mark.usefixtures("quiet")


def test_one_run_plans_once_when_it_is_built_and_once_when_it_runs(rng):
    with patch.object(sampled, "make_plan", wraps=sampled.make_plan) as plans:
        experiment = StateTomography(su2_circuit(6, rng), AerSimulator(), rank=1)
        assert plans.call_count == 1
        seeded(experiment, shots=100)
    assert plans.call_count == 2


def test_a_keyword_that_equals_its_default_overrules_the_experiment():
    mixed = QuantumCircuit(4)
    mixed.ry(1.2, [0, 1]), mixed.cx([0, 1], [2, 3])
    data = seeded(StateTomography(mixed, AerSimulator(), measurement_indices=[0, 1], rank=1))
    assert fit_counts(data).rank == 1
    assert fit_counts(data, rank="auto").state.rank > 1


def test_a_part_does_not_inherit_the_rank_of_the_whole(rng):
    data = seeded(StateTomography(su2_circuit(3, rng), AerSimulator(), rank=3))
    assert fit_counts(data, qubits=[0]).state.num_qubits == 1


def test_later_fitter_options_keep_the_coupling_map(rng):
    experiment = StateTomography(su2_circuit(3, rng), coupling_map=[(0, 1), (1, 2)])
    experiment.analysis.set_options(fitter_options={"max_iterations": 50})
    assert experiment.job_info()["Model"] == "network"


def test_the_plan_follows_the_options_without_an_analysis():
    experiment = StateTomography(
        QuantumCircuit(8), analysis=None, fitter_options={"model": "chain"}
    )
    assert (experiment.job_info()["Model"], experiment.job_info()["Bases"]) == ("chain", 900)


def test_a_permutation_renumbers_the_coupling_map(rng):
    circuit, pairs = QuantumCircuit(4), [(0, 1), (1, 2), (2, 3)]
    for qubit in range(4):
        circuit.u(*rng.uniform(1, 2, 3), qubit)
    for pair in pairs:
        circuit.cz(*pair)
    data = seeded(StateTomography(circuit, AerSimulator(), coupling_map=pairs))
    assert fit_counts(data, qubits=[2, 0, 3, 1]).fitted_fidelity > 0.98
