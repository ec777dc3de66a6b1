"""The Pauli values that a noisy circuit gives on a few qubits, from their backward light cone."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from heapq import heappop, heappush
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .blocks import Blocks, Catalogue
from .channels import Channels
from .contraction import Legs, Order, arranged, best_order, contracted, derivatives
from .observed import WindowPaulis, windows_on
from .programs import Program

# Multiplications in one pass over all windows. The first takes seconds, and up to it the windows
# have three qubits, which gives narrower bars than pairs. The second takes minutes. Policy.
_QUICK_WORK, _MOST_WORK = 2e10, 1e12
# The entries of one array: what a batch aims at, and the most that a single window may need.
_BATCH_ENTRIES, _MOST_ENTRIES = 1 << 20, 1 << 26
# Most rates in a light cone hardly matter. With so small a slope, even a rate of 0.1 moves a value
# by less than the noise of 10¹² shots. Such slopes are dropped, and the values stay exact.
_NEGLIGIBLE_SLOPE = 1e-5

# Entries of the Jacobian, with their rows and their columns.
_Slopes = tuple[np.ndarray, np.ndarray, np.ndarray]


class _Shape(NamedTuple):
    """What the networks of one batch share. The first tensors are the window's ends.

    Attributes:
        kept: For each tensor, which of its legs are needed. The others are read at index 0.
        entries: The window's Paulis that are wanted.
    """

    legs: tuple[Legs, ...]
    kept: tuple[tuple[bool, ...], ...]
    entries: tuple[int, ...]

    @property
    def output(self) -> Legs:
        return tuple(range(sum(len(kept) == 2 and kept[0] for kept in self.kept)))

    @property
    def order(self) -> Order:
        return best_order(self.legs, self.output, _MOST_WORK / len(self.entries))


class _Network(NamedTuple):
    """The light cone of some values. ``members`` are its ends and blocks, by their numbers."""

    shape: _Shape
    members: list[int]


class LightCones:
    """Predicts values of a program from their light cones, for any errors of its gates.

    Attributes:
        work: The multiplications of one pass.
    """

    def __init__(self, program: Program, catalogue: Catalogue) -> None:
        self.blocks = Blocks(program, catalogue)
        self._groups: dict[_Shape, list[tuple[list[int], int]]] = defaultdict(list)
        self._size, self.work = 0, 0.0

    def _tensors(self, singles: Channels, doubles: Channels) -> tuple[Channels | None, Channels]:
        return self.blocks.tensors(singles, doubles)

    def __call__(
        self, singles: Channels, doubles: Channels, rates: int, each: Callable[..., Any] = map
    ) -> tuple[np.ndarray, sparse.csr_array]:
        """Each value, and its slope in each of the table's ``rates``, which may be none.

        ``each`` maps a function over the batches, and may do so on several threads.
        """
        blocks, ends = self._tensors(singles, doubles)
        values = np.zeros(self._size)

        def predict(batch: tuple[_Shape, np.ndarray, np.ndarray]) -> _Slopes | None:
            shape, members, rows = batch
            sources = [ends if len(kept) == 2 or blocks is None else blocks for kept in shape.kept]
            picks = [(members[:, [i]], _flat_indices(kept)) for i, kept in enumerate(shape.kept)]
            arrays = [
                source.values.reshape(len(source.values), -1)[pick].reshape(-1, *[4] * len(legs))
                for source, pick, legs in zip(sources, picks, shape.legs, strict=True)
            ]
            order, entries = shape.order, np.array(shape.entries)
            nodes = contracted(arrays, shape.legs, order)
            values[rows] = arranged(nodes[-1], shape.output).reshape(len(rows), -1)[:, entries]
            if not rates:
                return None
            slopes, columns = [], []
            for i, back in derivatives(nodes, order, shape.output, entries):
                count, width = sources[i].columns.shape
                slopes.append(back @ sources[i].slopes.reshape(count, -1, width)[picks[i]])
                columns.append(sources[i].columns[members[:, i]])
            return _summed(rows, np.hstack(columns), np.concatenate(slopes, axis=2))

        parts = list(each(predict, list(self._batches())))
        if not rates:
            return values, sparse.csr_array((len(values), 0))
        data, *places = map(np.concatenate, zip(*parts, strict=True))
        return values, sparse.csr_array((data, tuple(places)), (len(values), rates))

    def _planned(self, networks: Iterable[_Network], limit: float) -> bool:
        """Sort the networks by their shapes, unless they take too much work."""
        self._groups.clear()
        self._size, self.work = 0, 0.0
        for shape, members in networks:
            count = len(shape.entries)
            self.work += shape.order.work * count
            if self.work > limit or shape.order.peak * count > _MOST_ENTRIES:
                return False
            self._groups[shape].append((members, self._size))
            self._size += count
        return True

    def _light_cone(
        self, window: Sequence[int]
    ) -> tuple[tuple[Legs, ...], tuple[tuple[bool, ...], ...], list[int]]:
        """The tensors that the window depends on, from the last one back. Others trace out."""
        blocks, members = self.blocks.blocks, list(window)
        open_legs: dict[tuple[int, int], int] = {}
        waiting: list[int] = []
        made = len(window)

        def input_leg(block: int | None, qubit: int) -> int | None:
            nonlocal made
            if block is None:
                return None
            if all((block, other) not in open_legs for other in blocks[block].step.gate.qubits):
                heappush(waiting, -block)
            open_legs[block, qubit] = made
            made += 1
            return made - 1

        tensors: list[list[int | None]] = []
        for output, place in enumerate(window):
            qubit = self.blocks.read[place]
            tensors.append([output, input_leg(self.blocks.last.get(qubit), qubit)])
        while waiting:
            index = -heappop(waiting)
            qubits, before = blocks[index].step.gate.qubits, blocks[index].before
            outputs = [open_legs.get((index, qubit)) for qubit in qubits]
            tensors.append([*outputs, *map(input_leg, before, qubits)])
            members.append(index)
        legs = tuple(tuple(leg for leg in tensor if leg is not None) for tensor in tensors)
        return legs, tuple(tuple(leg is not None for leg in tensor) for tensor in tensors), members

    def _batches(self) -> Iterator[tuple[_Shape, np.ndarray, np.ndarray]]:
        for shape, windows in self._groups.items():
            members, starts = map(np.array, zip(*windows, strict=True))
            rows = starts[:, None] + np.arange(len(shape.entries))
            size = max(int(_BATCH_ENTRIES / shape.order.peak / len(shape.entries)), 1)
            for at in range(0, len(rows), size):
                yield shape, members[at : at + size], rows[at : at + size]


class Prediction(LightCones):
    """Predicts all the values of `windows`.

    Raises:
        ValueError: If the circuit is too deep for its width.
    """

    def __init__(self, program: Program, catalogue: Catalogue) -> None:
        super().__init__(program, catalogue)
        joined = program.joined
        for size, limit in (3, _QUICK_WORK), (2, _MOST_WORK):
            self.windows: WindowPaulis = windows_on(len(program.read), joined, size)
            if self._planned(self._networks(), limit):
                return
        raise ValueError(
            f"This circuit is too deep for its width: {self.blocks.depth} layers of two-qubit "
            "gates tie each pair to too many other qubits. Use about three rounds of gates on a "
            "heavy-hex lattice, one on a square one, or ten layers on a line. Any depth will do on "
            "up to 8 qubits. To learn every gate of a device, use NoiseTomography."
        )

    def _networks(self) -> Iterator[_Network]:
        for window, entries in zip(self.windows.qubits, self.windows.entries, strict=True):
            legs, kept, members = self._light_cone(window)
            yield _Network(_Shape(legs, kept, entries), members)


class PauliPrediction(LightCones):
    """Predicts the values of Paulis of any weight, each given by a row of letters.

    Attributes:
        is_affordable: Whether their light cones are narrow enough.
    """

    def __init__(self, program: Program, catalogue: Catalogue, letters: np.ndarray) -> None:
        super().__init__(program, catalogue)
        self.is_affordable = self._planned(map(self._network, letters), _QUICK_WORK)

    def _network(self, letters: np.ndarray) -> _Network:
        support = np.flatnonzero(letters).tolist()
        legs, kept, members = self._light_cone(support)
        count = len(support)
        # Each end reads its letter alone, and so has no output leg.
        legs = (*(end[1:] for end in legs[:count]), *legs[count:])
        kept = (*((False, end[1]) for end in kept[:count]), *kept[count:])
        members[:count] = [3 * place + letters[place] - 1 for place in support]
        return _Network(_Shape(legs, kept, (0,)), members)

    def _tensors(self, singles: Channels, doubles: Channels) -> tuple[Channels | None, Channels]:
        """Each qubit has an end for each letter, whose row 0 reads that letter."""
        blocks, (values, slopes, columns) = self.blocks.tensors(singles, doubles)
        count = 3 * len(values)
        values, slopes = values[:, 1:].reshape(count, 4), slopes[:, 1:].reshape(count, 4, -1)
        return blocks, Channels(values, slopes, columns.repeat(3, axis=0))


@cache
def _flat_indices(kept: tuple[bool, ...]) -> np.ndarray:
    indices = np.arange(4 ** len(kept)).reshape([4] * len(kept))
    return np.ravel(indices[tuple(slice(None) if keep else 0 for keep in kept)])


def _summed(rows: np.ndarray, columns: np.ndarray, slopes: np.ndarray) -> _Slopes:
    """A batch's part of the Jacobian. The slopes of a rate that several tensors have are added."""
    keys, places = np.unique(np.arange(len(rows))[:, None] << 32 | columns, return_inverse=True)
    adding = sparse.csc_array((np.ones(places.size), places.ravel(), np.arange(places.size + 1)))
    totals = adding @ slopes.swapaxes(1, 2).reshape(places.size, -1)
    key, entry = np.nonzero(np.abs(totals) > _NEGLIGIBLE_SLOPE)
    return totals[key, entry], rows[keys[key] >> 32, entry], keys[key] & 0xFFFFFFFF
