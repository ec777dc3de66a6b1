"""The Paulis of every window, as a few batched products.

A window is cut at one edge into two *branches*. A branch is a site with the smaller branches that
hang from its other legs, and the branch of no sites is a message. It is held as an array indexed
(Paulis of its qubits, leg at the cut). Windows share branches, and those of one shape are
contracted together.
"""

from collections import Counter, defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...dense.kernels.simd import kernel
from ..local.statistics.cover import Cover
from .legs import Legs


class _Branch(NamedTuple):
    """``row`` is its place among the branches with as many qubits."""

    row: int
    qubits: tuple[int, ...]


class _Group(NamedTuple):
    """Branches or windows of one shape: where they go, and the size and rows of each part."""

    rows: np.ndarray
    parts: list[tuple[int, np.ndarray]]


# The pool of the facing transfers, beside those of the branches by size.
_SITES = -1


class WindowPlan:
    """The order in which to contract the windows of one width."""

    def __init__(self, legs: Legs, width: int) -> None:
        self._legs, self._width = legs, width
        self._known: dict[tuple[int, tuple[_Branch, ...]], _Branch] = {}
        self._totals = Counter({_SITES: len(legs.partner), 0: len(legs.partner)})
        self._members: dict[tuple[int, ...], list[list[int]]] = defaultdict(list)
        halves = [self._halves(window) for window in legs.graph.connected_sets(width)]
        halves.sort(key=lambda pair: [len(half.qubits) for half in pair])
        windows = defaultdict(list)
        for row, pair in enumerate(halves):
            windows[tuple(len(half.qubits) for half in pair)].append(
                [row, *(half.row for half in pair)]
            )
        padded = [[*a.qubits, *b.qubits, *[legs.count] * width][:width] for a, b in halves]
        self.cover = Cover(np.array(padded), legs.count)
        self._branches = [
            self._group(shape, self._members[shape]) for shape in sorted(self._members, key=sum)
        ]
        self._windows = [self._group(shape, members) for shape, members in windows.items()]

    def values(
        self, facing: np.ndarray, messages: np.ndarray
    ) -> tuple[np.ndarray, Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]]:
        """``(windows, 4^width)``, and its pullback to the facing transfers and the messages."""
        size = messages.shape[1]
        pools = {
            qubits: np.empty((total, 4**qubits, size))
            for qubits, total in self._totals.items()
            if qubits > 0
        }
        pools |= {_SITES: facing, 0: messages[:, None]}
        steps = [_grow(group, pools) for group in self._branches]
        values = np.zeros((len(self.cover.sets), 4**self._width))
        joins = [_join(group, pools, values) for group in self._windows]

        def pullback(slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            gradients = {qubits: np.zeros(pool.shape) for qubits, pool in pools.items()}
            for join in joins:
                join(slopes, gradients)
            for step in reversed(steps):
                step(gradients)
            return gradients[_SITES], gradients[0][:, 0]

        return values, pullback

    def _group(self, shape: tuple[int, ...], members: list[list[int]]) -> _Group:
        rows, *parts = zip(*members, strict=True)
        return _Group(
            np.array(rows),
            [(size, np.array(part)) for size, part in zip(shape, parts, strict=True)],
        )

    def _halves(self, window: tuple[int, ...]) -> tuple[_Branch, _Branch]:
        """The window's spanning tree, cut as evenly as it can be."""
        legs, tree, sizes = self._legs, {window[0]: -1}, dict.fromkeys(window, 1)
        for site in (order := [window[0]]):
            children = [n for n in legs.graph.neighbours[site] if n in sizes and n not in tree]
            tree |= dict.fromkeys(children, site)
            order += children
        if len(window) == 1:
            return self._branch(window[0] * legs.degree, tree), _Branch(window[0] * legs.degree, ())
        for site in order[:0:-1]:
            sizes[tree[site]] += sizes[site]
        cut = min(order[1:], key=lambda site: abs(2 * sizes[site] - len(window)))
        pair = [
            self._branch(leg, tree) for leg in (legs.leg(cut, tree[cut]), legs.leg(tree[cut], cut))
        ]
        first, second = sorted(pair, key=lambda half: len(half.qubits))
        return first, second

    def _branch(self, leg: int, tree: dict[int, int]) -> _Branch:
        legs = self._legs
        site, children = leg // legs.degree, []
        for other in legs.others[leg].tolist():
            beyond = int(legs.partner[other]) // legs.degree
            joined = legs.used[other] and (tree.get(beyond) == site or tree[site] == beyond)
            children.append(
                self._branch(int(legs.partner[other]), tree) if joined else _Branch(other, ())
            )
        if (key := (leg, tuple(children))) not in self._known:
            qubits = (*(qubit for child in children for qubit in child.qubits), site)
            self._known[key] = _Branch(row := self._totals[len(qubits)], qubits)
            self._totals[len(qubits)] += 1
            self._members[_SITES, *(len(child.qubits) for child in children)].append(
                [row, leg, *(child.row for child in children)]
            )
        return self._known[key]


def _grow(group: _Group, pools: dict[int, np.ndarray]) -> Callable[[dict[int, np.ndarray]], None]:
    """Contract the group's branches into their pool, and return the step that goes backward."""
    (_, sites), *children = group.parts
    count, qubits, size = len(group.rows), 1 + sum(part[0] for part in children), pools[0].shape[2]
    product, paulis, operands = pools[_SITES][sites], 1, []
    for child, rows in children:
        operands.append((pools[child][rows, None], product.reshape(count, paulis, size, -1)))
        product, paulis = operands[-1][0] @ operands[-1][1], paulis * 4**child
    pools[qubits][group.rows] = product.reshape(count, -1, size)

    def backward(gradients: dict[int, np.ndarray]) -> None:
        slopes = gradients[qubits][group.rows]
        for (child, rows), (left, right) in zip(children[::-1], operands[::-1], strict=True):
            slopes = slopes.reshape(count, right.shape[1], left.shape[2], -1)
            _add(rows, (slopes @ right.swapaxes(2, 3)).sum(axis=1), gradients[child])
            slopes = left.swapaxes(2, 3) @ slopes
        _add(sites, slopes, gradients[_SITES])

    return backward


def _join(
    group: _Group, pools: dict[int, np.ndarray], values: np.ndarray
) -> Callable[[np.ndarray, dict[int, np.ndarray]], None]:
    """Write the group's windows, each divided by its identity, and return the backward step."""
    left, right = (pools[size][rows] for size, rows in group.parts)
    traces = np.sum(left[:, :1] * right[:, :1], axis=2, keepdims=True)
    left = left / traces
    # A window of a small separate part of the graph leaves its padding alone.
    places = np.s_[
        group.rows[0] : group.rows[-1] + 1, :: values.shape[1] // (left.shape[1] * right.shape[1])
    ]
    np.matmul(
        left,
        np.ascontiguousarray(right.swapaxes(1, 2)),
        out=values[places].reshape(len(left), left.shape[1], -1),
    )

    def backward(slopes: np.ndarray, gradients: dict[int, np.ndarray]) -> None:
        own = slopes[places].reshape(len(left), left.shape[1], -1)
        to_left, to_right = own @ right, (left.swapaxes(1, 2) @ own).swapaxes(1, 2)
        through_trace = np.sum(to_left * left, axis=(1, 2))[:, None]
        to_left[:, 0] -= through_trace * right[:, 0]
        to_right[:, 0] -= through_trace * left[:, 0]
        for (size, rows), part in zip(group.parts, (to_left / traces, to_right), strict=True):
            _add(rows, part, gradients[size])

    return backward


def _add(rows: np.ndarray, slopes: np.ndarray, pool: np.ndarray) -> None:
    _add_rows(
        rows, np.ascontiguousarray(slopes).reshape(len(rows), -1), pool.reshape(len(pool), -1)
    )


@kernel
def _add_rows(rows: np.ndarray, slopes: np.ndarray, pool: np.ndarray) -> None:
    for place in range(len(rows)):
        for entry in range(slopes.shape[1]):
            pool[rows[place], entry] += slopes[place, entry]
