"""The network against dense matrices and exact samplers."""

import json
from functools import reduce
from itertools import combinations

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import (
    Clifford,
    DensityMatrix,
    Kraus,
    Pauli,
    SparsePauliOp,
    Statevector,
    partial_trace,
    state_fidelity,
)
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator
from qiskit_aer.noise import depolarizing_error
from qiskit_experiments.framework import ExperimentEncoder
from scipy import stats

from benchmarks.hard_cases import CASES
from benchmarks.network import measured, pair_error
from benchmarks.noisy_chains import PauliTrain, brickwork
from benchmarks.noisy_lattices import (
    NoisyClifford,
    NoisyRound,
    clifford_rounds,
    ghz_tree,
    graph_state,
    heavy_hex,
    ring,
    square,
    width_of,
)
from benchmarks.problems import uniform_bases
from qiskit_projfgd import (
    ChainState,
    NetworkState,
    StateTomography,
    fit_counts,
    plot_fit,
    sample_bases,
)
from qiskit_projfgd.measurements.given import from_sequence
from qiskit_projfgd.models.local.candidate import WindowLoss
from qiskit_projfgd.models.network.lattice import Lattice, even_settings
from qiskit_projfgd.models.network.state import network_of
from qiskit_projfgd.targets.target import as_target
from qiskit_projfgd.windows.graph import Graph
from qiskit_projfgd.windows.reduction import Shots
from tests.experiments.helpers import reanalysed, round_trip, seeded, value
from tests.kernels.dense import random_matrix

TREE = [(0, 3), (3, 1), (3, 5), (5, 2), (5, 6), (4, 6)]
# A loop, a branch, a separate pair and a lone qubit.
MIXED_GRAPH = [*ring(7), (2, 7), (8, 9)]


def random_network(rng, edges, count=None, bond=2, kraus=2):
    around = Graph.of(count or width_of(edges), edges).neighbours
    return NetworkState(
        [random_matrix((2, kraus, *[bond] * len(others)), rng) for others in around], edges
    )


def dense(state):
    """By the documented index order alone."""
    count, operands = state.num_qubits, []
    for qubit, site in enumerate(state.tensors):
        bonds = sorted(
            (sum(edge) - qubit, place) for place, edge in enumerate(state.edges) if qubit in edge
        )
        operands += [site, [qubit, count + qubit, *(2 * count + place for _, place in bonds)]]
    factor = np.einsum(
        *operands, [*range(count)[::-1], *range(count, 2 * count)], optimize=True
    ).reshape(2**count, -1)
    return DensityMatrix(factor @ factor.conj().T / np.linalg.norm(factor) ** 2)


@pytest.mark.parametrize("edges", [TREE, square(2)])
def test_a_network_has_the_quantities_of_its_matrix(rng, edges):
    state, other, pure = (random_network(rng, edges, kraus=kraus) for kraus in (2, 2, 1))
    matrix, observable = dense(state), SparsePauliOp(["XY", "YI", "ZZ"], [1, 2j, 0.5])
    assert state.to_density_matrix() == matrix
    assert state.purity() == pytest.approx(matrix.purity().real)
    assert state.partial_trace([1, 3]) == partial_trace(matrix, [1, 3])
    assert state.expectation_value(observable, [2, 1]) == pytest.approx(
        matrix.expectation_value(observable, [2, 1])
    )
    np.testing.assert_allclose(state.probabilities([3, 0, 2]), matrix.probabilities([3, 0, 2]))
    for target in (other, pure):
        assert state.fidelity(target) == pytest.approx(
            state_fidelity(matrix, dense(target)), abs=1e-6
        )


def test_a_wide_part_of_a_network_is_a_network(rng):
    state = random_network(rng, [(q // 2, q + 1) for q in range(19)], bond=3)
    part = state.partial_trace([19, 18, 8, 17])
    assert part.expectation_value("XY", [3, 15]) == pytest.approx(
        state.expectation_value("XY", [3, 16])
    )
    with pytest.raises(ValueError, match="connected"):
        state.partial_trace([0])


def test_networks_are_stored_whole(rng, tmp_path):
    state = random_network(rng, heavy_hex(2), 37)
    state.save(tmp_path / "state")
    for loaded in (NetworkState.load(tmp_path / "state"), round_trip(state)):
        assert all(map(np.array_equal, loaded.tensors, state.tensors))
        assert (loaded.edges, loaded) == (state.edges, state)
    with pytest.raises(ValueError, match=r"NetworkState\.load"):
        ChainState.load(tmp_path / "state")


@pytest.mark.parametrize(
    ("tensors", "edges"),
    [
        ([], []),
        ([np.ones((2, 1, 2)), np.ones((2, 1, 3))], [(0, 1)]),
        ([np.zeros((2, 1))], []),
        ([np.ones((2, 1))], [(0, 1)]),
    ],
)
def test_bad_tensors_are_refused(tensors, edges):
    with pytest.raises(ValueError, match=r"tensors must|edges has"):
        NetworkState(tensors, edges)


def test_windows_and_parities_of_a_tree_are_pauli_values(rng):
    state, lattice = (
        random_network(rng, [*TREE, (7, 8)], 10, kraus=1),
        Lattice(Graph.of(10, [*TREE, (7, 8)])),
    )
    axes, vector = rng.normal(size=(1, 10, 3)), Statevector(as_target(state).vector())
    (windows, parities), _ = lattice.predict(lattice.transfers(lattice.stack_of(state))[0], 4, axes)
    for qubits, values, real in zip(
        lattice.cover(4).sets, windows, lattice.cover(4).real, strict=True
    ):
        for index in rng.choice(np.flatnonzero(real), 10):
            label = "".join("IXYZ"[digit] for digit in np.unravel_index(index, [4] * 4))[
                : np.sum(qubits < 10)
            ]
            assert values[index] == pytest.approx(
                vector.expectation_value(Pauli(label[::-1]), qubits[qubits < 10].tolist()).real
            )
    turned = reduce(
        lambda v, q: v.evolve(SparsePauliOp(list("XYZ"), axes[0, q]).to_operator(), [q]),
        range(10),
        vector,
    )
    assert parities[0] == pytest.approx(vector.inner(turned).real)


@pytest.mark.parametrize(("edges", "count"), [(TREE, 7), (MIXED_GRAPH, 11)])
def test_the_gradient_is_the_slope_of_the_loss(rng, edges, count):
    bases, lattice = uniform_bases(count, 40, rng), Lattice(Graph.of(count, edges))
    shots = Shots(from_sequence(PauliTrain(brickwork(count, 2, rng)).counts(bases, 50, rng), bases))
    loss = WindowLoss(
        lattice,
        shots.windows(lattice.cover(5)),
        shots.parities().take(slice(20 * lattice.has_parities)),
        100,
    )
    sites = lattice.sites(2, 2)
    point, direction = random_matrix((2, *sites.shape), rng)
    direction = sites.reduce(point := sites.enter(point), direction)[0]
    change = loss(point + 1e-5 * direction)[0] - loss(point - 1e-5 * direction)[0]
    assert change / 2e-5 == pytest.approx(np.vdot(loss(point)[1], direction).real, rel=1e-4)


def test_the_benchmarks_truth_and_the_targets_network_are_qiskits(rng):
    truth = NoisyRound(TREE, rng, noise=(0.02, 0.1), overshoot=0.2)
    noisy = QuantumCircuit(7)
    for qubit in range(7):
        noisy.unitary(truth.first[qubit], qubit)
    for edge, angle in zip(TREE, truth.real_angles, strict=True):
        noisy.rzz(angle, *edge)
    for edge, strength in zip(TREE, truth.noise, strict=True):
        noisy.append(Kraus(depolarizing_error(strength, 2).to_quantumchannel()), edge)
    for qubit in range(7):
        noisy.unitary(truth.last[qubit], qubit)
    matrix, ideal = DensityMatrix(noisy), Statevector(truth.circuit)
    assert (truth.fidelity, truth.purity) == pytest.approx(
        (state_fidelity(matrix, ideal), matrix.purity().real)
    )
    np.testing.assert_allclose(
        truth.pair(3, 5), partial_trace(matrix, [0, 1, 2, 4, 6]).data, atol=1e-9
    )
    bits = truth.bits(np.tile(np.eye(2), (7, 1, 1)), 50_000, rng)
    assert (
        stats.chisquare(
            np.bincount(bits @ (1 << np.arange(7)), minlength=128), 50_000 * matrix.probabilities()
        ).pvalue
        > 1e-3
    )
    native = transpile(truth.circuit, basis_gates=["rz", "sx", "cz"], optimization_level=1)
    assert dense(network := network_of(as_target(native))) == DensityMatrix(ideal)
    assert network.bond == 2


def test_bases_give_every_window_all_its_settings_evenly(rng):
    graph = Graph.of(56, heavy_hex(3))
    settings = even_settings(graph, 5, 729, rng)
    for window in graph.connected_sets(5):
        assert set(np.unique(settings[:, window], axis=0, return_counts=True)[1]) == {3}


@pytest.mark.untraced
def test_a_device_is_fitted_and_its_bad_coupler_stands_out(rng):
    truth = NoisyRound(heavy_hex(2), rng)
    truth.noise[truth.edges.index((22, 23))] = 0.12
    fit = fit_counts(counts := measured(truth, rng, 300), target=truth.circuit)
    assert (fit.model, fit.fidelity_method, fit.state.edges) == (
        "network",
        "model",
        sorted(truth.edges),
    )
    for name, true in (("fidelity", truth.fidelity), ("purity", truth.purity)):
        assert abs(fit.estimate(name).n - true) < 3 * fit.estimate(name).s < 0.1
    assert pair_error(fit.state, truth) < 0.007
    assert next(iter(fit.pair_distances)) == (22, 23)
    assert "stand out: 22-23" in plot_fit(fit).axes[0].get_title()
    blind = fit_counts(counts, coupling_map=CouplingMap(truth.edges), init=fit.state)
    assert blind.state.fidelity(truth.circuit) == pytest.approx(fit.fitted_fidelity, abs=0.015)
    assert "negativity" in plot_fit(blind).axes[-1].get_ylabel()


def test_on_a_line_in_any_order_it_agrees_with_the_chain(rng):
    truth, order = NoisyRound(ring(10)[:-1], rng, noise=(0.01, 0.03)), rng.permutation(10).tolist()
    counts = measured(truth, rng, 300)
    chain = fit_counts(counts, model="chain")
    network = fit_counts(
        counts,
        qubits=order,
        coupling_map=[(order.index(a), order.index(b)) for a, b in truth.edges],
    )
    assert network.estimate("purity").n == pytest.approx(chain.estimate("purity").n, abs=0.01)
    found = network.estimate(
        lambda state: state.expectation_value("XY", [order.index(4), order.index(5)])
    )
    assert abs(found.n - chain.state.expectation_value("XY", [4, 5])) < 3 * found.s < 0.03


@pytest.mark.untraced
def test_a_ghz_tree_keeps_its_coherence_without_a_target(rng):
    truth = NoisyClifford(circuit := ghz_tree(heavy_hex(3), 22), 0.01)
    edges = as_target(circuit).edges
    fit = fit_counts(
        truth.counts(sample_bases(22, 500, coupling_map=edges, seed=1), 300, rng),
        coupling_map=edges,
    )
    assert fit.state.fidelity(circuit) == pytest.approx(truth.fidelity, abs=0.03)


def test_an_experiment_takes_its_graph_from_the_circuit_and_is_stored(command, tmp_path):
    circuit = graph_state(ring(8))
    experiment = StateTomography(
        circuit, AerSimulator(), model="network", num_bases=300, target=Clifford(circuit)
    )
    data = seeded(experiment)
    assert value(data, "network_state").edges == sorted(map(tuple, map(sorted, ring(8))))
    assert max(row[2] for row in value(data, "pair_distances")) < 0.05
    assert value(reanalysed(round_trip(experiment), round_trip(data)), "fidelity").n > 0.99
    (tmp_path / "data.json").write_text(json.dumps(data, cls=ExperimentEncoder))
    (tmp_path / "map.txt").write_text("\n".join(f"{a} {b}" for a, b in ring(8)))
    status, report, _ = command(
        "fit",
        tmp_path / "data.json",
        "--coupling-map",
        tmp_path / "map.txt",
        "--output",
        tmp_path / "state",
        "--json",
    )
    assert (status, report["model"], report["bond"]) == (0, "network", 2)
    assert NetworkState.load(tmp_path / "state").fidelity(circuit) > 0.99


def test_a_missing_wrong_or_dense_graph_is_refused_at_once():
    counts = {letter * 3: {"000": 5} for letter in "XYZ"}
    for call, error, words in (
        (lambda: fit_counts(counts, model="network"), ValueError, "coupling_map="),
        (lambda: fit_counts(counts, coupling_map=[(0, 3)]), ValueError, "only the qubits 0 to 2"),
        (lambda: fit_counts(counts, coupling_map=[0, 1]), TypeError, "pairs of qubits"),
        (lambda: fit_counts(counts, coupling_map=[(1, 1)]), ValueError, "two different"),
        (
            lambda: StateTomography(graph_state(list(combinations(range(24), 2))), model="network"),
            MemoryError,
            "GiB",
        ),
    ):
        with pytest.raises(error, match=words):
            call()


def two_rounds(width, noise, shots, seed):
    rng, edges = np.random.default_rng([0, seed]), ring(width)
    truth = NoisyClifford(clifford_rounds(edges, 2, rng), noise)
    counts = truth.counts(sample_bases(width, 1000, coupling_map=edges, seed=0), shots, rng)
    return truth, fit_counts(counts, target=truth.circuit)


@pytest.mark.untraced
def test_noise_that_a_pure_fit_hides_from_the_windows_is_in_the_bar(quiet):
    truth, fit = two_rounds(40, 0.002, 300, seed=7)
    assert fit.fidelity_method != "direct"
    for name, true in ("fidelity", truth.fidelity), ("purity", truth.purity):
        found = fit.estimate(name)
        assert abs(found.n - true) < 2 * found.s < 0.3
    assert any("Errors spread too far" in message for message in fit.warnings)


@pytest.mark.untraced
def test_spare_bonds_do_not_make_a_noiseless_state_look_noisy(quiet):
    found = two_rounds(30, 0.0, 1000, seed=4)[1].estimate("fidelity")
    assert 1 - found.n < 2 * found.s < 0.02


@pytest.mark.untraced
def test_a_fit_that_misses_one_long_stabiliser_gives_no_narrow_bar(quiet):
    misses = CASES["Two rounds of Cliffords on a ring of 40"](np.random.default_rng([0, 21, 9]))
    for miss in misses.values():
        assert abs(miss.n) < 3 * miss.s
