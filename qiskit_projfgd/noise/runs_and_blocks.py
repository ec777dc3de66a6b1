"""A circuit as blocks of two-qubit gates on one pair, with runs of one-qubit gates between them."""

import cmath
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import cast

import numpy as np

from .learnt import LearntNoise
from .programs import GateStep

# Three gates and the turns between them give any unitary of a pair.
_LONGEST_BLOCK = 3


@dataclass(eq=False)
class GateRun:
    """One qubit's gates from one two-qubit gate to the next. Steps are given by their places.

    Attributes:
        opening: The step after which it starts, or -1.
        angles: The summed angle of the frame changes before each pulse, and after the last.
        unitary: What it should do.
        before: A turn that it must also give at its start.
        after: The same at its end.
    """

    qubit: int
    opening: int
    pulses: list[int] = field(default_factory=list)
    frames: list[int] = field(default_factory=list)
    angles: list[float] = field(default_factory=lambda: [0.0])
    unitary: np.ndarray = field(default_factory=lambda: np.eye(2, dtype=complex))
    before: np.ndarray = field(default_factory=lambda: np.zeros(3))
    after: np.ndarray = field(default_factory=lambda: np.zeros(3))

    def add(self, index: int, step: GateStep) -> None:
        """Take one more gate."""
        unitary = cast(np.ndarray, step.unitary)
        self.unitary = unitary @ self.unitary
        if step.gate.is_frame_change:
            self.frames.append(index)
            self.angles[-1] += cmath.phase(unitary[1, 1] / unitary[0, 0])
        else:
            self.pulses.append(index)
            self.angles.append(0.0)


@dataclass(eq=False)
class GateBlock:
    """Gates in a row on one pair. ``runs`` has both qubits' before each, and after the last."""

    qubits: tuple[int, ...]
    gates: list[int]
    runs: list[list[GateRun]]


def runs_and_blocks(
    steps: Sequence[GateStep | None], wires: Sequence[Sequence[int]], noise: LearntNoise
) -> tuple[list[GateRun], list[GateBlock], list[int]]:
    """The runs, the blocks, and the steps that cannot be followed, which part them.

    ``wires`` has the qubits of each step.
    """
    current = {qubit: GateRun(qubit, -1) for qubit in noise.table.qubits}
    runs, blocks, unknown = list(current.values()), list[GateBlock](), []
    last: dict[int, GateBlock] = {}

    def open_runs(qubits: Sequence[int], index: int) -> None:
        for qubit in current.keys() & qubits:
            current[qubit] = GateRun(qubit, index)
            runs.append(current[qubit])

    for index, (step, qubits) in enumerate(zip(steps, wires, strict=True)):
        if step is not None and step.gate.name in ("barrier", "delay", "id"):
            continue
        if step is None or step.unitary is None or not noise.knows(step.gate):
            if step is None or step.unitary is not None:
                unknown.append(index)
            open_runs(qubits, index)
            for qubit in qubits:
                last.pop(qubit, None)
        elif len(qubits) == 1:
            if qubits[0] in current:
                current[qubits[0]].add(index, step)
        else:
            block = last.get(qubits[0])
            is_open = block is not None and block is last.get(qubits[1])
            if block is None or not is_open or len(block.gates) == _LONGEST_BLOCK:
                block = GateBlock(tuple(qubits), [], [[current[qubit] for qubit in qubits]])
                blocks.append(block)
                last.update(dict.fromkeys(qubits, block))
            open_runs(qubits, index)
            block.gates.append(index)
            block.runs.append([current[qubit] for qubit in block.qubits])
    return runs, blocks, unknown
