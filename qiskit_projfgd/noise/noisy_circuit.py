"""A circuit with the learnt error of each step, fused into blocks so that it simulates quickly."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..measurements.labels import PAULIS
from .blocks import Catalogue
from .channels import Channels
from .ensembles import Ensemble
from .learnt import LearntNoise
from .programs import TWO_PAULIS, GateStep

# The Paulis on a step's qubits, by the number of those.
PAULIS_OF = {1: PAULIS, 2: TWO_PAULIS}


class Fused(NamedTuple):
    """Steps in a row that act on these one or two qubits alone, by their places among all."""

    qubits: tuple[int, ...]
    steps: list[int]


class NoisyCircuit:
    """The steps of a circuit as it runs.

    Attributes:
        register: The physical qubits that are simulated, in order.
        numbers: For each step, the place of its gate among those of its width.
    """

    def __init__(
        self, noise: LearntNoise, steps: Sequence[GateStep], register: Sequence[int]
    ) -> None:
        self.noise, self.steps, self.register = noise, steps, register
        self._places = {qubit: place for place, qubit in enumerate(register)}
        catalogue = Catalogue()
        self.numbers = np.array([catalogue.number(step.gate) for step in steps], int)
        self.widths = np.array([len(step.gate.qubits) for step in steps], int)
        self._errors = dict(enumerate(catalogue.errors(noise.table), 1))

    @cached_property
    def blocks(self) -> list[Fused]:
        """Each has the gates on one pair, and the steps on one qubit that come before them."""
        blocks: list[Fused] = []
        waiting: dict[int, list[int]] = defaultdict(list)
        last: dict[int, Fused] = {}
        for index, step in enumerate(self.steps):
            if len(step.gate.qubits) == 1:
                waiting[step.gate.qubits[0]].append(index)
                continue
            first, second = step.gate.qubits
            if first not in last or last[first] is not last.get(second):
                blocks.append(Fused((first, second), []))
                last[first] = last[second] = blocks[-1]
            last[first].steps.extend([*waiting.pop(first, []), *waiting.pop(second, []), index])
        return blocks + [Fused((qubit,), steps) for qubit, steps in waiting.items()]

    @cached_property
    def random_errors(self) -> dict[int, Channels]:
        """By width, the gates' errors without their coherent part."""
        rates = np.where(self.noise.table.signed, 0, self.noise.rates)
        return {width: errors.at(rates) for width, errors in self._errors.items()}

    def turns(self, rates: np.ndarray) -> dict[int, np.ndarray]:
        """By width, the unitaries of the coherent errors. ``rates`` has a row for each member."""
        return {width: errors.turns(rates).swapaxes(0, 1) for width, errors in self._errors.items()}

    def unitary(self, index: int) -> np.ndarray:
        """What a step should do."""
        unitary = self.steps[index].unitary
        return np.eye(2 ** self.widths[index]) if unitary is None else unitary

    def run(self, ensemble: Ensemble, matrices: Callable[[int], np.ndarray]) -> list[np.ndarray]:
        """Apply each step's ``matrices``, and return the first member's state before each block."""
        return [
            ensemble.apply(self._product(block, matrices), self._on(block)) for block in self.blocks
        ]

    def local_states(self, before: Sequence[np.ndarray]) -> dict[int, np.ndarray]:
        """By width, the ideal state of each step's qubits, from those before the blocks."""
        states: list[np.ndarray] = [np.empty(0)] * len(self.steps)
        for block, state in zip(self.blocks, before, strict=True):
            for index in block.steps:
                qubits = self.steps[index].gate.qubits
                if self.steps[index].unitary is not None:
                    unitary = _within(self.unitary(index), qubits, block.qubits)
                    state = unitary @ state @ unitary.conj().T
                states[index] = _part(state, qubits, block.qubits)
        return {
            width: np.reshape([s for s in states if len(s) == 2**width], (-1, 2**width, 2**width))
            for width in (1, 2)
        }

    def pauli_values(self) -> np.ndarray:
        """The exact noisy state: an axis of four Paulis for each qubit of the register."""
        errors = {width: each.at(self.noise.rates).values for width, each in self._errors.items()}

        def channel(index: int) -> np.ndarray:
            return errors[self.widths[index]][self.numbers[index]] @ self.steps[index].ideal

        values = np.ones(())
        for _ in self.register:
            values = np.multiply.outer(values, [1.0, 0, 0, 1])
        for block in self.blocks:
            axes, front = self._on(block), range(len(block.qubits))
            moved = np.moveaxis(values, axes, front)
            rows = self._product(block, channel) @ moved.reshape(4 ** len(axes), -1)
            values = np.moveaxis(rows.reshape(moved.shape), front, axes)
        return values

    def _on(self, block: Fused) -> list[int]:
        return [self._places[qubit] for qubit in block.qubits]

    def _product(self, block: Fused, matrices: Callable[[int], np.ndarray]) -> np.ndarray:
        """The steps' unitaries or transfer matrices, multiplied out."""
        total: np.ndarray | None = None
        singles: dict[int, np.ndarray] = {}
        for index in block.steps:
            qubits, matrix = self.steps[index].gate.qubits, matrices(index)
            if len(qubits) == 1:
                singles[qubits[0]] = matrix @ singles[qubits[0]] if qubits[0] in singles else matrix
                continue
            matrix = _within(matrix, qubits, block.qubits)
            for qubit in list(singles):
                matrix = matrix @ _within(singles.pop(qubit), (qubit,), block.qubits)
            total = matrix if total is None else matrix @ total
        return singles[block.qubits[0]] if total is None else total


def _within(matrix: np.ndarray, qubits: tuple[int, ...], pair: tuple[int, ...]) -> np.ndarray:
    """Matrices on some of a pair's qubits, as ones on the pair."""
    if qubits == pair:
        return matrix
    batch, size = matrix.shape[:-2], matrix.shape[-1]
    if len(qubits) == 2:
        split = matrix.reshape(*batch, *[round(size**0.5)] * 4)
        return split.swapaxes(-1, -2).swapaxes(-3, -4).reshape(matrix.shape)
    other = np.eye(size)
    first, second = (matrix, other) if qubits[0] == pair[0] else (other, matrix)
    product = first[..., :, None, :, None] * second[..., None, :, None, :]
    return product.reshape(*batch, size**2, size**2)


def _part(state: np.ndarray, qubits: tuple[int, ...], pair: tuple[int, ...]) -> np.ndarray:
    """The state of some of a pair's qubits."""
    if len(qubits) == len(pair):
        return _within(state, pair, qubits)
    if qubits[0] == pair[0]:
        return state[::2, ::2] + state[1::2, 1::2]
    return state[:2, :2] + state[2:, 2:]
