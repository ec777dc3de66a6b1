"""The fidelity that a device would give for a circuit, and what each of its errors costs.

Each error is a unitary and a random rest. The unitaries cost the overlap of the circuit's state
with them and without them. A rest with the Kraus operators K keeps the share Σ |Tr(K ρ)|², where ρ
is the ideal state of its qubits. So only pure states are needed.
"""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, state_fidelity
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..measurements.labels import PAULIS
from ..stats import thresholds
from ..stats.estimate import Estimate
from ..targets.circuits import NotSimulableError, check_bound, qubit_orders
from ..targets.orders import target_orders
from ..targets.target import DenseTarget, IdealState, as_target
from .device import key_of
from .ensembles import Ensemble, Trains, Vectors
from .learnt import LearntNoise
from .noisy_circuit import PAULIS_OF, NoisyCircuit
from .programs import SPECTATORS, STATIC_ZZ, GateStep, steps_of

# State vectors are quicker than trains up to the first width, and affordable up to the second.
_QUICK_VECTORS, _WIDEST_VECTORS = 12, 24
# Above this width, fewer vectors stand for the doubt about the angles and for pairs of errors.
_MANY_VECTORS_UP_TO, _FEW = 18, 4
# The density matrix is exact while its entries, and those times the blocks, stay below these.
_EXACT_ENTRIES, _EXACT_WORK = 4**10, 3e8
# A smaller angle of static ZZ is put off, which costs under its square.
_LEAST_ANGLE = 0.003


def circuit_steps(noise: LearntNoise, circuit: object) -> list[GateStep]:
    """The steps of a circuit whose gates were all learnt."""
    if not isinstance(circuit, QuantumCircuit):
        raise TypeError(f"circuit must be a QuantumCircuit, got {circuit!r:.80}.")
    check_bound(circuit, "circuit")
    return steps_of(circuit, circuit.data, noise.device.dt)


class Forecast:
    """For one circuit. The ``target`` is by default its own ideal state.

    Raises:
        ValueError: If a gate was not learnt, or the state is beyond simulation.
    """

    def __init__(self, noise: LearntNoise, circuit: QuantumCircuit, target: object = None) -> None:
        steps = noise.as_run(circuit_steps(noise, circuit), _LEAST_ANGLE)
        self._noise, self._read, self._target = noise, *_scored_qubits(circuit, steps, target)
        self._circuit = NoisyCircuit(noise, steps, _register(steps, self._read))
        self._width = len(self._circuit.register)
        entries = 4.0**self._width
        self._is_exact = entries <= min(
            _EXACT_ENTRIES, _EXACT_WORK / len(self._circuit.blocks or [0])
        )
        self._is_whole = len(self._read) == self._width
        if self._target is not None:
            self._is_whole &= self._target.is_pure
        if not self._is_whole and entries > _EXACT_ENTRIES:
            raise ValueError(
                f"The fidelity of a part of {self._width} qubits, or to a mixed target, needs "
                "their whole density matrix, which is too large. Measure every qubit that has a "
                "gate, and give a pure target. Or predict an observable."
            )
        self._is_exact |= not self._is_whole
        _check_no_late_reset(steps)

    def value(self) -> float:
        """The fidelity alone."""
        return self._exact_fidelity() if self._is_exact else self.fidelity().value

    def fidelity(self) -> Estimate:
        """With the doubt about the rates, and about what the formula leaves out."""
        overlap, *others = self._overlaps[0]
        kept = float(np.prod(self._kept))
        by_angles = kept * np.sqrt(np.mean((np.array(others) - overlap) ** 2))
        if self._is_exact:
            value, omitted = self._exact_fidelity(), 0.0
        else:
            low, factor, high = self._cancelling_factors()
            value = overlap * kept * factor
            # One error may also undo a part of the coherent ones.
            undone = (1 - overlap) * kept * (1 - kept) / len(self._circuit.blocks)
            omitted = overlap * kept * np.hypot(factor - 1, high - low) / 2 + undone
        by_chances = value * self._relative_error_of_kept()
        return Estimate(value, float(np.linalg.norm([by_angles, by_chances, omitted]))).within(0, 1)

    def budget(self) -> pd.DataFrame:
        """What each gate, each qubit's waiting and all the coherent errors cost, dearest first."""
        kept: dict[tuple[str, tuple[int, ...]], float] = defaultdict(lambda: 1.0)
        for step, share in zip(self._circuit.steps, self._kept, strict=True):
            name, qubits = key_of(*step.gate[:2])
            if name not in (STATIC_ZZ, SPECTATORS) and not step.gate.is_frame_change:
                kept["idle" if name == "delay" else name, qubits] *= share
        kept["coherent", ()] = self._overlaps[0][0]
        rows = [(kind, qubits, max(1 - share, 0.0)) for (kind, qubits), share in kept.items()]
        table = pd.DataFrame(rows, columns=["kind", "qubits", "infidelity"])
        return table.sort_values("infidelity", ascending=False, ignore_index=True, kind="stable")

    @cached_property
    def _ideal(self) -> tuple[Ensemble, dict[int, np.ndarray]]:
        """The circuit's own state, and by width the ideal state of each step's qubits."""
        kinds: list[type[Ensemble]] = [] if self._width <= _QUICK_VECTORS else [Trains]
        if self._width <= _WIDEST_VECTORS:
            kinds.append(Vectors)
        for kind in kinds:
            with suppress(NotSimulableError):
                ensemble = kind(self._width, 1)
                before = self._circuit.run(ensemble, lambda at: self._circuit.unitary(at)[None])
                return ensemble, self._circuit.local_states(before)
        raise _too_entangled(self._width)

    @cached_property
    def _slopes_of_kept(self) -> dict[int, np.ndarray]:
        """By width, for each step, the W for which a transfer matrix R keeps the share Σ W R."""
        slopes = {}
        for width, states in self._ideal[1].items():
            moved = PAULIS_OF[width] @ states[:, None]
            slopes[width] = np.einsum("niab,njba->nij", moved, moved, optimize=True).real / 2**width
        return slopes

    @cached_property
    def _kept(self) -> np.ndarray:
        """For each step, the share of the fidelity that its random error keeps."""
        circuit, kept = self._circuit, np.ones(len(self._circuit.steps))
        for width, slopes in self._slopes_of_kept.items():
            errors = circuit.random_errors[width].values[circuit.numbers[circuit.widths == width]]
            kept[circuit.widths == width] = np.sum(slopes * errors, axis=(1, 2))
        return kept.clip(1e-300, 1)

    def _relative_error_of_kept(self) -> float:
        circuit, gradient = self._circuit, np.zeros(len(self._noise.rates))
        for width, slopes in self._slopes_of_kept.items():
            chosen, errors = circuit.widths == width, circuit.random_errors[width]
            by_gate = np.zeros(errors.values.shape)
            np.add.at(by_gate, circuit.numbers[chosen], slopes / self._kept[chosen, None, None])
            np.add.at(gradient, errors.columns, np.einsum("gij,gijr->gr", by_gate, errors.slopes))
        columns = np.flatnonzero(gradient * ~self._noise.table.signed)
        return self._noise.fitted.moved_by(columns, gradient[columns])[0]

    @cached_property
    def _overlaps(self) -> tuple[np.ndarray, np.ndarray]:
        """Under the coherent errors and draws of them; and for pairs of errors, how they cancel."""
        circuit, (ideal, _) = self._circuit, self._ideal
        count = thresholds.FORECAST_DRAWS
        if isinstance(ideal, Vectors) and self._width > _MANY_VECTORS_UP_TO:
            count = _FEW
        rates = self._noise.rates + np.vstack(
            [0 * self._noise.rates, self._noise.fitted.draws(count)]
        )
        pairs, by_chance = self._error_pairs(0 if self._is_exact else count)
        turns = circuit.turns(np.vstack([rates, np.zeros((len(pairs), rates.shape[1]))]))
        struck = defaultdict(list)
        for member, pair in enumerate(pairs, len(rates)):
            for index, letter in pair:
                struck[index].append((member, PAULIS_OF[circuit.widths[index]][letter]))

        def matrices(index: int) -> np.ndarray:
            each = turns[circuit.widths[index]][circuit.numbers[index]] @ circuit.unitary(index)
            for member, pauli in struck.get(index, ()):
                each[member] = pauli @ each[member]
            return each

        ensemble = type(ideal)(self._width, len(rates) + len(pairs))
        try:
            circuit.run(ensemble, matrices)
            overlaps = to_ideal = ensemble.overlaps(ideal)
            if self._target is not None and self._is_whole:
                order = [self._read.index(qubit) for qubit in circuit.register]
                overlaps = ensemble.overlaps(self._target.restricted(order))
        except (NotSimulableError, MemoryError):
            raise _too_entangled(self._width) from None
        harmless, harmful = by_chance.prod(axis=1), (1 - by_chance).prod(axis=1)
        return overlaps[: len(rates)], ((to_ideal[len(rates) :] - harmless) / harmful).clip(-1, 1)

    def _error_pairs(self, count: int) -> tuple[list[list[tuple[int, int]]], np.ndarray]:
        """Pairs of harmful Pauli errors, drawn by their chances: each error's step and letter.

        The array has the overlap that each error leaves by itself.
        """
        circuit = self._circuit
        chances, left = np.zeros((2, len(circuit.steps), 16))
        for width, states in self._ideal[1].items():
            paulis, chosen = PAULIS_OF[width], circuit.widths == width
            signs = np.einsum("iab,jbc,icd,jda->ij", *[paulis] * 4, optimize=True).real / 2**width
            errors = circuit.random_errors[width].values.diagonal(axis1=1, axis2=2) @ signs
            chances[chosen, : 4**width] = errors[circuit.numbers[chosen]].clip(0) / 4**width
            left[chosen, : 4**width] = np.einsum("iab,nba->ni", paulis, states).real ** 2
        harm = np.cumsum(chances * (1 - left).clip(0))
        if not count or harm[-1] < 1e-9:
            return [], np.zeros((0, 2))
        # A fixed lattice of quantiles picks nearly the same errors in circuits that are alike.
        golden = (1 + 5**0.5) / 2
        quantiles = (np.arange(count)[:, None] + 0.5) * [1 / count, golden] % 1
        steps, letters = np.divmod(np.searchsorted(harm, quantiles * harm[-1]), 16)
        pairs = [list(zip(*pair, strict=True)) for pair in zip(steps, letters, strict=True)]
        return pairs, left[steps, letters]

    def _cancelling_factors(self) -> np.ndarray:
        """What errors that undo each other add: a low, the likely and a high factor.

        If the share s of x expected errors are alike, an even number of those is harmless. That
        gives the factor cosh(s x), and two errors then cancel with the chance s².
        """
        samples, expected = self._overlaps[1], -np.log(self._kept).sum()
        if not len(samples):
            return np.ones(3)
        error = np.hypot(samples.std(), 1 / np.sqrt(len(samples))) / np.sqrt(len(samples))
        chances = np.clip(samples.mean() + error * np.array([-1, 0, 1]), 0, 1)
        return np.cosh(np.minimum(np.sqrt(chances) * expected, 700))

    def _exact_fidelity(self) -> float:
        register, values = list(self._circuit.register), self._circuit.pauli_values()
        places = [register.index(qubit) for qubit in self._read]
        others = [place for place in range(self._width) if place not in places]
        # Qiskit's matrices have qubit 0 last.
        values = values.transpose(*others, *places[::-1])[(0,) * len(others)]
        for _ in places:
            values = np.tensordot(values, PAULIS / 2, (0, 0))
        count = len(places)
        values = values.transpose(*range(0, 2 * count, 2), *range(1, 2 * count, 2))
        matrix = values.reshape(2**count, 2**count)
        target = self._target
        if target is None:
            target = DenseTarget(cast(Vectors, self._ideal[0]).first[:, None]).restricted(places)
        if target.is_pure:
            return float(np.vdot(target.vector(), matrix @ target.vector()).real)
        return state_fidelity(DensityMatrix(matrix), DensityMatrix(target.matrix()), validate=False)


def _scored_qubits(
    circuit: QuantumCircuit, steps: Sequence[GateStep], target: object
) -> tuple[list[int], IdealState | None]:
    """The qubits whose fidelity is meant, and the target on them. Idle ones in |0⟩ are left out."""
    active = {qubit for step in steps for qubit in step.gate.qubits}
    orders = list(qubit_orders(circuit).values())
    if target is None:
        return [qubit for qubit in orders[0] if qubit in active], None
    if isinstance(target, QuantumCircuit):
        widths = [len(order) for order in qubit_orders(target).values()]
    else:
        widths = [as_target(target).num_qubits]
    read = next((order for order in orders if len(order) in widths), orders[0])
    state = next(iter(target_orders(target, len(read)).values()))
    kept = [
        place
        for place, qubit in enumerate(read)
        if qubit in active or state.restricted([place]).diagonal()[0] < 1 - 1e-9
    ]
    return [read[place] for place in kept], state if len(kept) == len(read) else state.restricted(
        kept
    )


def _register(steps: Sequence[GateStep], read: Sequence[int]) -> list[int]:
    """The qubits to simulate, in an order that keeps the gates' qubits near each other."""
    qubits = sorted({*read, *(qubit for step in steps for qubit in step.gate.qubits)})
    pairs = {step.gate.qubits for step in steps if len(step.gate.qubits) == 2}
    if not pairs:
        return qubits
    ends = np.searchsorted(qubits, list(pairs)).T
    joined = sparse.csr_matrix((np.ones(len(pairs)), tuple(ends)), (len(qubits),) * 2)
    return [qubits[place] for place in reverse_cuthill_mckee(joined)]


def _check_no_late_reset(steps: Sequence[GateStep]) -> None:
    used: set[int] = set()
    for gate, *_ in steps:
        if gate.name == "reset" and used.intersection(gate.qubits):
            raise ValueError(
                f"The circuit resets qubit {gate.qubits[0]} midway, so its state need not be pure. "
                "Predict an observable instead."
            )
        if gate.name not in ("reset", "delay"):
            used.update(gate.qubits)


def _too_entangled(width: int) -> ValueError:
    return ValueError(
        f"The state of these {width} qubits is too entangled to simulate, so its fidelity cannot "
        "be predicted. Predict an observable of a few qubits, or a part of the circuit."
    )
