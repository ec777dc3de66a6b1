"""From fitted rates to a noise model for Aer."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import Delay
from qiskit.quantum_info import PTM, Choi, Kraus
from qiskit_aer.noise import LocalNoisePass, NoiseModel, QuantumError, ReadoutError
from scipy import sparse

from ..backends.upstream import add_noise_pass
from ..stats.thresholds import RATE_PRIOR
from .least_squares import factored
from .programs import BASIS_PULSE, Gate, seconds_of, with_qubits_swapped
from .rates import RateTable

_SHRINKING_ROUNDS, _TRACE_PROBES = 8, 32
# The size of a kind's rates until the data say otherwise. Most errors of today's devices are
# within a factor of ten of it, and 0.003 gave the same predictions.
_FIRST_SIZE = 0.01
# For so many rounds a rate that was held at zero may be let go again. Then the search must end.
_RELEASING_ROUNDS = 20
_SYMMETRIC = ("cz", "rzz", "rxx", "ryy", "swap", "iswap", "cp")


class BoundedRates(NamedTuple):
    """Finds the rates that predict best, from the free ones and the data's pull at them."""

    information: sparse.csr_array
    free: np.ndarray
    pull: np.ndarray

    def solved(self, kinds: np.ndarray, signed: np.ndarray) -> np.ndarray:
        """The best fit with no negative chance. Clipping them one by one would add noise.

        Rates that the data fix poorly are drawn to the mean that their kind has on this device.
        A rate of the kind -1 is left to the data alone.
        """
        count, means = len(kinds), kinds.max() + 1
        # The unknowns are the rates and then the means. Each rate deviates from its kind's mean.
        alike = np.flatnonzero((kinds >= 0) & ~signed)
        shape = (count + means, count + means)
        deviations = sparse.eye_array(count + means) - sparse.csr_array(
            (np.ones(len(alike)), (alike, count + kinds[alike])), shape
        )
        groups = np.append(kinds + 1, 1 + means + np.arange(means))
        information = sparse.block_diag([self.information, sparse.csr_array((means, means))])
        pull = np.pad(self.information @ self.free + self.pull, (0, means))
        matrix = _with_learnt_prior(information, pull, deviations, groups)
        return _non_negative(matrix, pull, np.pad(~signed, (0, means)))[:count]


def _with_learnt_prior(
    information: Any, pull: np.ndarray, deviations: Any, groups: np.ndarray
) -> sparse.csr_array:
    """The information, plus a prior that gives each group of deviations the size that it shows.

    The method is MacKay's (Neural Comput. 4, 415). Group 0 keeps the wide prior of the fit.
    """

    def with_prior(variances: np.ndarray) -> sparse.csr_array:
        prior = deviations.T @ sparse.diags_array(1 / variances) @ deviations
        return sparse.csr_array(information + prior)

    variances = np.where(groups == 0, RATE_PRIOR, _FIRST_SIZE) ** 2
    probes = np.random.default_rng(0).choice([-1.0, 1.0], (len(pull), _TRACE_PROBES))
    for _ in range(_SHRINKING_ROUNDS):
        solver, roots = factored(with_prior(variances)), np.sqrt(variances)[:, None]
        unfixed = deviations @ solver.solve(deviations.T @ (probes / roots)) / roots
        fixed = 1 - np.mean(probes * unfixed, axis=1)
        # One imagined deviation of the present size keeps a group from collapsing to zero.
        sizes = np.bincount(groups, (deviations @ solver.solve(pull)) ** 2)[groups] + variances
        counts = np.bincount(groups, fixed).clip(0)[groups] + 1
        variances = np.where(groups == 0, RATE_PRIOR**2, sizes / counts)
    return with_prior(variances)


def _non_negative(matrix: sparse.csr_array, pull: np.ndarray, bounded: np.ndarray) -> np.ndarray:
    """The best solution in which no ``bounded`` unknown is negative."""
    held = np.zeros(len(pull), bool)
    for turn in range(len(pull) + _RELEASING_ROUNDS):
        found = np.zeros(len(pull))
        if not held.all():
            found[~held] = factored(matrix[~held][:, ~held]).solve(pull[~held])
        stays = held & ((pull <= matrix @ found) | (turn >= _RELEASING_ROUNDS))
        before, held = held, stays | (bounded & (found < 0))
        if (before == held).all():
            break
    return found


def aer_model(table: RateTable, rates: np.ndarray, dt: float | None) -> NoiseModel:
    """A model of the table's gates. No chance among the ``rates`` may be negative."""
    ran = [gate for gate in table.singles if gate.name not in ("rz", "delay", BASIS_PULSE)]
    # A qubit's pulses share their rates, so each gets its error even if only the other one ran.
    twins = [
        gate._replace(name=name) for gate in ran if gate.name in ("sx", "x") for name in ("sx", "x")
    ]
    turned = [g._replace(qubits=g.qubits[::-1]) for g in table.doubles if g.name in _SYMMETRIC]
    singles, doubles = _distinct(ran + twins), _distinct([*table.doubles, *turned])
    model = NoiseModel(sorted({"rz", *(gate.name for gate in singles + doubles)} - {"measure"}))
    if not {"sx", "u", "u3", "rx", "ry", "h", "r"} & set(model.basis_gates):
        model.add_basis_gates(["sx"])
    for width, gates in enumerate((singles, doubles), 1):
        channels = table.channels(rates, width, gates).values
        for gate, channel in zip(gates, channels, strict=True):
            if gate.name == "measure":
                offset, gain = channel[3, [0, 3]]
                up, down = np.clip([(1 - gain - offset) / 2, (1 - gain + offset) / 2], 0, 1)
                model.add_readout_error(ReadoutError([[1 - up, up], [down, 1 - down]]), gate.qubits)
            else:
                model.add_quantum_error(_aer_error(channel), gate.name, gate.qubits)
    if table.gate_seconds or any(gate.name == "delay" for gate in table.singles):
        add_noise_pass(model, LocalNoisePass(partial(_idle_error, table, rates, dt), Delay))
    return model


def _distinct(gates: list[Gate]) -> list[Gate]:
    return list(dict.fromkeys(Gate(gate.name, gate.qubits) for gate in gates))


def _aer_error(channel: np.ndarray) -> QuantumError:
    """Qiskit's matrices have the first listed qubit as the less significant one."""
    if len(channel) > 4:
        channel = with_qubits_swapped(channel)
    # Qiskit's own conversion drops weights below 1e-8, which Aer then finds missing.
    weights, vectors = np.linalg.eigh(Choi(PTM(channel)).data)
    size, kept = int(np.sqrt(len(channel))), weights > 1e-14
    operators = (vectors[:, kept] * np.sqrt(weights[kept])).T.reshape(-1, size, size)
    return QuantumError(Kraus(list(operators[::-1].swapaxes(1, 2).copy())))


def _idle_error(
    table: RateTable, rates: np.ndarray, dt: float | None, delay: Delay, qubits: Any
) -> QuantumError | None:
    if qubits[0] not in table.qubits or not delay.duration:
        return None
    gate = Gate("delay", tuple(qubits), seconds_of(delay, dt))
    return _aer_error(table.channels(rates, 1, [gate]).values[0])
