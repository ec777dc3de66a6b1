"""A circuit as a few large tensors: each two-qubit gate with the one-qubit gates before it."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .channels import Channels, GateErrors
from .programs import TO_ZERO, Gate, GateStep, Program, frame_change
from .rates import RateTable


class Catalogue:
    """Numbers the gates of each width, for all the circuits of one fit."""

    def __init__(self) -> None:
        self.singles: dict[Gate, int] = {}
        self.doubles: dict[Gate, int] = {}

    def number(self, gate: Gate) -> int:
        """The gate's place among those of its width."""
        known = self.singles if len(gate.qubits) == 1 else self.doubles
        return known.setdefault(gate, len(known))

    def errors(self, table: RateTable) -> tuple[GateErrors, GateErrors]:
        """The errors of the gates on one qubit, and of those on two."""
        return GateErrors(table, list(self.singles), 1), GateErrors(table, list(self.doubles), 2)


class Block(NamedTuple):
    """A gate that may be repeated. ``before`` has the last block on each of its qubits, or None."""

    step: GateStep
    repeats: int
    before: tuple[int | None, ...]


class Blocks:
    """The blocks of a circuit in order, and an end for each qubit that is read.

    An end holds a qubit's last gates, the pulses of its bases, and its readout.

    Attributes:
        last: The last block on each qubit that has one.
        depth: The most two-qubit gates in a row.
        longest_wait: The most seconds that one qubit waits in all.
    """

    def __init__(self, program: Program, catalogue: Catalogue) -> None:
        self.blocks: list[Block] = []
        self.last: dict[int, int] = {}
        self.read = program.read
        waiting: dict[int, list[GateStep]] = defaultdict(list)
        depths: dict[int, int] = defaultdict(int)
        waited: dict[int, float] = defaultdict(float)
        inner = []
        for step in program.steps:
            qubits = step.gate.qubits
            if len(qubits) == 1:
                waiting[qubits[0]].append(step)
                waited[qubits[0]] += step.gate.seconds
                continue
            depths.update(dict.fromkeys(qubits, 1 + max(depths[qubit] for qubit in qubits)))
            before = tuple(map(self.last.get, qubits))
            if self._repeats(step, before) and waiting.keys().isdisjoint(qubits):
                block = self.blocks[self.last[qubits[0]]]
                self.blocks[self.last[qubits[0]]] = block._replace(repeats=block.repeats + 1)
                continue
            inner += [(qubit, qubit not in self.last, waiting.pop(qubit, [])) for qubit in qubits]
            self.last.update(dict.fromkeys(qubits, len(self.blocks)))
            self.blocks.append(Block(step, 1, before))
        ends = [
            (qubit, qubit not in self.last, [*waiting[qubit], *steps, _measurement(qubit)])
            for qubit, rotations in zip(program.read, program.rotations, strict=True)
            for steps in rotations
        ]
        self.depth = max(depths.values(), default=0)
        self.longest_wait = max(waited.values(), default=0.0)
        self._inner, self._ends = _Stretches(inner, catalogue), _Stretches(ends, catalogue)
        kinds: dict[tuple[int, int, int], int] = {}
        self._kinds = np.array(
            [
                kinds.setdefault((catalogue.number(step.gate), id(step.ideal), repeats), index)
                for index, (step, repeats, _) in enumerate(self.blocks)
            ],
            int,
        )
        self._distinct = np.array([(index, gate, n) for (gate, _, n), index in kinds.items()], int)

    def tensors(self, singles: Channels, doubles: Channels) -> tuple[Channels | None, Channels]:
        """The blocks and the ends, under these errors of the catalogue's gates."""
        ends = self._ends.product(singles)
        count, rates = len(self.read), ends.columns.shape[1]
        # Each basis reads the Z of its own product, and the identity is always 1.
        values, slopes = np.zeros((count, 4, 4)), np.zeros((count, 4, 4, rates))
        values[:, 0, 0] = 1
        values[:, 1:] = ends.values[:, 3].reshape(count, 3, 4)
        slopes[:, 1:] = ends.slopes[:, 3].reshape(count, 3, 4, rates)
        blocks = self._block_tensors(singles, doubles) if self.blocks else None
        return blocks, Channels(values, slopes, ends.columns[::3])

    def _block_tensors(self, singles: Channels, doubles: Channels) -> Channels:
        inner, gates = self._inner.product(singles), self._gate_tensors(doubles)
        count, rates = len(self.blocks), inner.columns.shape[1]
        first, second = inner.values[::2], inner.values[1::2]
        both = np.einsum("nac,nbd->nabcd", first, second).reshape(count, 16, 16)
        moved = np.empty((count, 4, 4, 4, 4, 2 * rates))
        moved[..., :rates] = inner.slopes[::2, :, None, :, None] * second[:, None, :, None, :, None]
        moved[..., rates:] = inner.slopes[1::2, None, :, None] * first[:, :, None, :, None, None]
        of_pulses = gates.values @ moved.reshape(count, 16, 32 * rates)
        of_gate = both.swapaxes(1, 2)[:, None] @ gates.slopes
        return Channels(
            gates.values @ both,
            np.concatenate([of_gate, of_pulses.reshape(count, 16, 16, 2 * rates)], axis=3),
            np.hstack([gates.columns, inner.columns.reshape(count, 2 * rates)]),
        )

    def _gate_tensors(self, doubles: Channels) -> Channels:
        """Each block's gate with its error, raised to its repeats."""
        indices, gates, repeats = self._distinct.T
        ideal = np.array([self.blocks[index].step.ideal for index in indices])
        values = doubles.values[gates] @ ideal
        slopes = ideal.swapaxes(1, 2)[:, None] @ doubles.slopes[gates]
        for count in np.unique(repeats[repeats > 1]):
            alike = repeats == count
            values[alike], slopes[alike] = _power((values[alike], slopes[alike]), count)
        places = np.searchsorted(indices, self._kinds)
        return Channels(values[places], slopes[places], doubles.columns[gates[places]])

    def _repeats(self, step: GateStep, before: Sequence[int | None]) -> bool:
        if before[0] is None or before[0] != before[1]:
            return False
        earlier = self.blocks[before[0]].step
        return earlier.gate == step.gate and earlier.ideal is step.ideal


class _Stretches:
    """Lists of gates on one qubit each, which are multiplied out side by side."""

    def __init__(
        self, stretches: Sequence[tuple[int, bool, list[GateStep]]], catalogue: Catalogue
    ) -> None:
        """Each has its qubit, whether it opens that qubit's wire, and its steps."""
        self._opening = np.array([opening for _, opening, _ in stretches], bool)
        # Every gate on a qubit has the same columns, so any one of them serves.
        self._owners = [catalogue.number(frame_change(qubit)) for qubit, _, _ in stretches]
        turns = defaultdict(list)
        for index, (_, _, steps) in enumerate(stretches):
            for turn, (gate, ideal, _) in enumerate(steps):
                turns[turn].append((index, catalogue.number(gate), ideal))
        self._turns = [tuple(map(np.array, zip(*turn, strict=True))) for turn in turns.values()]
        self._gates = np.unique([gate for turn in turns.values() for _, gate, _ in turn])

    def product(self, singles: Channels) -> Channels:
        used = singles.slopes[self._gates.astype(int)].any(axis=(0, 1, 2))
        # A wire's first tensor holds the state |0⟩ in its column 0, so its input leg is not needed.
        values = np.where(self._opening[:, None, None], TO_ZERO, np.eye(4))
        slopes = np.zeros((len(values), 4, 4, used.sum()))
        for rows, gates, ideal in self._turns:
            errors = singles.slopes[gates][..., used]
            noisy = singles.values[gates] @ ideal, ideal.swapaxes(1, 2)[:, None] @ errors
            values[rows], slopes[rows] = _times(noisy, (values[rows], slopes[rows]))
        return Channels(values, slopes, singles.columns[self._owners][:, used])


_Dual = tuple[np.ndarray, np.ndarray]


def _times(later: _Dual, earlier: _Dual) -> _Dual:
    """The product of matrices that come with their slopes."""
    count, size, _, rates = shape = earlier[1].shape
    slopes = (later[0] @ earlier[1].reshape(count, size, size * rates)).reshape(shape)
    return later[0] @ earlier[0], slopes + earlier[0].swapaxes(1, 2)[:, None] @ later[1]


def _power(matrix: _Dual, count: int) -> _Dual:
    if count == 1:
        return matrix
    half = _power(matrix, count // 2)
    return _times(matrix, _times(half, half)) if count % 2 else _times(half, half)


def _measurement(qubit: int) -> GateStep:
    return GateStep(Gate("measure", (qubit,)))
